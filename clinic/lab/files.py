"""Picks the reader for a lab's file."""

from pathlib import Path

from clinic.lab.c3d import read_c3d
from clinic.lab.tables import read_text
from clinic.lab.text_files import read_csv, read_mot, read_trc
from clinic.lab.trial import Trial


def read_trial(path: Path) -> Trial:
    suffix = path.suffix.lower()
    if suffix == ".c3d":
        return read_c3d(path)
    reader = {".trc": read_trc, ".mot": read_mot, ".sto": read_mot}.get(suffix, read_csv)
    return reader(path, read_text(path))
