"""The public lower-back recordings of level walking, each put through the engine once."""

import json
import os
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from dsp.engine import analyze

SETS = ("clinical", "retest", "imu_forces", "optical")


def data_folder() -> Path:
    if "GAITBELT_RECORDINGS" not in os.environ:
        raise SystemExit("set GAITBELT_RECORDINGS to the folder of public recordings")
    return Path(os.environ["GAITBELT_RECORDINGS"])


@dataclass
class BeltTrial:
    path: Path
    about: dict

    @property
    def subject(self) -> str:
        return self.about["subject"]

    @property
    def cohort(self) -> str:
        return self.about["cohort"]

    @property
    def mock(self) -> bool:
        """A healthy person who imitates a stiff knee."""
        return "stiff" in self.about["task"]

    @cached_property
    def table(self) -> np.ndarray:
        return np.loadtxt(self.path, delimiter=",", skiprows=1, usecols=range(7))

    def events(self, gyro: bool = False) -> list[dict]:
        height_m = self.about.get("height_m")
        found = analyze(
            self.table[:, 0],
            self.table[:, 1:4],
            self.table[:, 4:7] if gyro else None,
            height_m=height_m if height_m and np.isfinite(height_m) else None,
        )
        return [event.to_dict() for event in found]

    @cached_property
    def summary(self) -> dict:
        """From the accelerometer alone."""
        return self.events()[-1]


@cache
def belt_trials() -> list[BeltTrial]:
    paths = [path for name in SETS for path in sorted((data_folder() / name).glob("*.json"))]
    return [BeltTrial(path.with_suffix(".csv"), json.loads(path.read_text())) for path in paths]
