"""How every kernel is compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Record: TypeAlias = Any  # one element of a structured array, whose fields read as attributes

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba checks a cached kernel against its own file only, not against the kernels that it calls.
# A digest of the whole package in the cache's name keeps an upgrade from running old code.
_SOURCES = sorted(Path(__file__).parent.rglob("*.py"))
_DIGEST = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: _Function) -> _Function:
    """Compile to machine code that is cached on disk and cannot allocate."""
    function.__qualname__ += f"_{_DIGEST:08x}"
    compiled = numba.njit(
        cache=True,
        error_model="numpy",
        fastmath={"reassoc", "contract", "nsz", "arcp"},  # lets sums vectorise; keeps NaN
        no_cfunc_wrapper=True,
        _nrt=False,  # no allocator, and so no reference counts on the arrays passed around
    )(function)
    return cast(_Function, compiled)


def new_record(layout: np.dtype[Any]) -> Record:
    """Zeroed state for kernels to work on."""
    return np.zeros(1, layout).view(np.recarray)[0]


def layout(**fields: Any) -> np.dtype[Any]:
    """A record type. A field is a type, or a type and a shape."""
    return np.dtype(list(fields.items()), align=True)
