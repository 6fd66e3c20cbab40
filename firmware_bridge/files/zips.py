"""The members of a zip file. Nothing is unpacked to the disk."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO

from firmware_bridge.errors import SourceError
from firmware_bridge.files.blobs import Blob, check_expansion

MAX_MEMBERS = 1000

_FAULTS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    OSError,
    OverflowError,
    ValueError,
)


def zip_blobs(archive: Blob) -> list[Blob]:
    if archive.gzipped:
        raise SourceError("it is a zip file inside gzip. Unpack it first")
    with _opened(archive) as opened:
        members = opened.infolist()
    if len(members) > MAX_MEMBERS:
        raise SourceError(f"it holds more than {MAX_MEMBERS} files. Unpack the recording from it")
    check_expansion(archive.size, sum(member.file_size for member in members))
    for member in members:
        if member.flag_bits & 1:
            raise SourceError("it is protected by a password. Unpack it first")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise SourceError("it is packed by an unusual method. Unpack it first")
    return [
        Blob(member.filename, member.file_size, partial(_member, archive, member), gunzip=False)
        for member in members
        if member.file_size and not member.filename.rpartition("/")[2].startswith(".")
    ]


@contextmanager
def _opened(archive: Blob) -> Iterator[zipfile.ZipFile]:
    try:
        with archive.open() as file, zipfile.ZipFile(file) as opened:
            yield opened
    except _FAULTS as error:
        raise SourceError(
            f"the zip file is damaged or incomplete ({error}). Copy or export it again"
        ) from error


@contextmanager
def _member(archive: Blob, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with _opened(archive) as opened, opened.open(member) as file:
        yield file
