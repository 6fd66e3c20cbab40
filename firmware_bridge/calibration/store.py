"""Each sensor's calibration, as one JSON file in the data folder."""

import hashlib
import json
import os
import re
from dataclasses import asdict, dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

from firmware_bridge.calibration.fit import Correction, Pose, Vector
from firmware_bridge.errors import SourceError

VERSION = 1
LARGEST_FILE_BYTES = 1 << 16


@dataclass
class Calibration:
    sensor: str
    correction: Correction | None = None
    guided: bool = False
    poses: list[Pose] = field(default_factory=list)  # uncorrected


def calibration_path(data_dir: Path, sensor: str) -> Path:
    legible = re.sub(r"[^A-Za-z0-9]+", "-", sensor)[-60:].strip("-")
    digest = hashlib.sha256(os.fsencode(sensor)).hexdigest()[:8]
    return data_dir / "sensors" / f"{legible}-{digest}.json"


def load_calibration(path: Path, sensor: str) -> Calibration:
    try:
        with path.open("rb") as file:
            stored = json.loads(file.read(LARGEST_FILE_BYTES))
        version = stored["version"]
        if version <= VERSION:
            return _parse(stored, sensor)
    except (FileNotFoundError, NotADirectoryError):
        return Calibration(sensor)
    except OSError as error:
        raise SourceError(f"cannot read the calibration {path}: {error.strerror}") from error
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
        raise SourceError(
            f"the calibration {path} is damaged: delete it, or run gaitbelt calibrate-sensor"
        ) from error
    raise SourceError(
        f"the calibration {path} has version {version}, and this gaitbelt reads up to {VERSION}: "
        "upgrade gaitbelt"
    )


def _parse(stored: dict[str, Any], sensor: str) -> Calibration:
    correction = None
    if (values := stored["correction"]) is not None:
        correction = Correction(*(_vector(values[key]) for key in asdict(Correction())))
        if not correction.is_plausible():
            raise ValueError("no working sensor needs this correction")
    poses = [
        Pose(_vector(pose["acc_m_s2"]), _vector(pose["gyr_deg_s"]) if pose["gyr_deg_s"] else None)
        for pose in stored["poses"]
    ]
    return Calibration(sensor, correction, bool(stored["guided"]), poses)


def _vector(values: list[float]) -> Vector:
    if len(values) != 3 or not all(isfinite(value) and abs(value) < 1e4 for value in values):
        raise ValueError("not three numbers")
    return tuple(map(float, values))


def save_calibration(path: Path, calibration: Calibration) -> None:
    """A power cut leaves the old file or the new one, never half of either."""
    stored = {"version": VERSION, **asdict(calibration)}
    stored["poses"] = [pose._asdict() for pose in calibration.poses]
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            json.dump(stored, file, indent=1)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
