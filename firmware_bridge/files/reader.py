"""Opens a recording."""

from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_bridge.source import Samples


@dataclass
class Recording:
    blocks: Generator[Samples, None, None]
    rate_hz: float
    understood: str


def open_recording(path: Path, *, rate_hz: float | None = None, gyro: bool = True) -> Recording:
    d = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
    gyr = d[:, 4:7].copy() if gyro and d.shape[1] >= 7 else None
    blocks = (s for s in [Samples(d[:, 0].copy(), d[:, 1:4].copy(), gyr)])
    return Recording(blocks, float(1 / np.median(np.diff(d[:, 0]))), "plain CSV")
