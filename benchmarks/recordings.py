"""Benchmark input, built from the public recordings in the folder GAITBELT_RECORDINGS."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

RATE_HZ = 100.0
HOUR_SAMPLES = round(3600 * RATE_HZ)


@dataclass(frozen=True)
class Trial:
    """An evenly sampled recording. `acc` is in m/s², and its columns are up, right, forward."""

    name: str
    about: dict[str, Any]
    start_s: float
    rate_hz: float
    acc: np.ndarray

    def cut(self, start_s: float, end_s: float) -> np.ndarray:
        """The acceleration between two times on the trial's clock, at RATE_HZ."""
        t = self.start_s + np.arange(len(self.acc)) / self.rate_hz
        return _interpolate(np.arange(start_s, min(end_s, t[-1]), 1 / RATE_HZ), t, self.acc)


def trials(data_set: str) -> Iterator[Trial]:
    """Every trial of one data set, in order of name."""
    root = os.environ.get("GAITBELT_RECORDINGS")
    paths = sorted((Path(root) / data_set).glob("*.csv")) if root else []
    if not paths:
        raise SystemExit(
            f"needs the recordings: set GAITBELT_RECORDINGS to the folder that holds {data_set}/"
        )
    for path in paths:
        about = json.loads(path.with_suffix(".json").read_text())
        table = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))
        table = table[np.isfinite(table).all(axis=1)]
        start_s, rate_hz = table[0, 0], float(about["rate_hz"])
        grid = start_s + np.arange(round((table[-1, 0] - start_s) * rate_hz) + 1) / rate_hz
        acc = _interpolate(grid, table[:, 0], table[:, 1:])
        yield Trial(path.stem, about, start_s, rate_hz, _in_body_axes(acc, about["axes"]))


def walking_hour() -> tuple[np.ndarray, np.ndarray]:
    """(t, acc): walks of people after a stroke, end to end. 100 Hz, up is +x, forward is +z."""
    return _join(
        trial.cut(start_s, end_s)
        for trial in trials("clinical")
        if trial.about["cohort"] == "stroke"
        for start_s, end_s in trial.about["reference"].get("bouts", [])
    )


def sitting_hour() -> tuple[np.ndarray, np.ndarray]:
    """(t, acc): seven minutes of real sitting, repeated. Rate and axes as in walking_hour()."""
    return _join(
        trial.cut(start_s, end_s)
        for trial in trials("daily")
        for start_s, end_s, activity in trial.about["reference"]["activities"]
        if activity == "sitting"
    )


def _join(pieces: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    hour: list[np.ndarray] = []
    samples = 0
    for piece in cycle(map(_upright, pieces)):
        hour.append(piece)
        samples += len(piece)
        if samples >= HOUR_SAMPLES:
            break
    return np.arange(HOUR_SAMPLES) / RATE_HZ, np.concatenate(hour)[:HOUR_SAMPLES]


def _upright(acc: np.ndarray) -> np.ndarray:
    # Each wearer has a tilt of their own. Left in, every join would look like a slipped belt,
    # and a tool that then withholds its measures would be timed on less work.
    up = acc.mean(axis=0)
    up /= np.linalg.norm(up)
    right = np.cross([0.0, 0.0, 1.0], up)
    right /= np.linalg.norm(right)
    return acc @ np.column_stack([up, right, np.cross(up, right)])


def _in_body_axes(acc: np.ndarray, axes: dict[str, str | None]) -> np.ndarray:
    up = _direction(str(axes["up"]))
    if axes.get("forward"):
        forward = _direction(str(axes["forward"]))
    else:
        # Forward and vertical jerk both repeat once a step; sideways jerk only once a stride.
        jerk = np.diff(acc, axis=0)
        level = [axis for axis in np.eye(3) if not axis @ up]
        forward = max(level, key=lambda axis: abs((jerk @ axis) @ (jerk @ up)))
    return acc @ np.column_stack([up, np.cross(forward, up), forward])


def _direction(name: str) -> np.ndarray:
    sign, letter = name
    return np.array([float(f"{sign}1") * (letter == axis) for axis in "xyz"])


def _interpolate(wanted_s: np.ndarray, t: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted_s, t, column) for column in values.T])
