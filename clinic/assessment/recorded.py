"""The walks in a recording, whose samples give the symmetry of exactly each walk's middle."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clinic.assessment.walks import Passage, Span, find_passages
from dsp.inspection import body_frame, trunk_symmetry

_FEWEST_STRIDES = 2.2  # a fast walker's middle can be shorter, and is then widened to this


def recorded_passages(
    events: Iterable[Mapping[str, Any]],
    t: NDArray[np.float64],
    acc: NDArray[np.float64],
    axes: str | None,
) -> list[Passage]:
    """`t` counts from the first sample, as the events' times do."""

    def trunk(walk: Span, middle: Span, stride_s: float) -> Mapping[str, Any] | None:
        inside = (t >= walk[0]) & (t <= walk[1]) & np.isfinite(acc).all(axis=1)
        steps_s = np.diff(t[inside], prepend=walk[0], append=walk[1])
        if not ((steps_s[1:-1] > 0).all() and steps_s.max() < 0.2):
            return None
        times, body = body_frame(t[inside], acc[inside], axes)
        half_s = max(middle[1] - middle[0], _FEWEST_STRIDES * stride_s) / 2
        return trunk_symmetry(body[np.abs(times - sum(middle) / 2) <= half_s], stride_s)

    return find_passages(events, trunk)
