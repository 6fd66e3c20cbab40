"""`gaitbelt calibrate-sensor`: measures a sensor's offset and gain from six still poses."""

import argparse
import time
from collections.abc import Iterable
from pathlib import Path

from firmware_bridge.calibration.fit import Correction
from firmware_bridge.calibration.guide import Guide
from firmware_bridge.calibration.store import Calibration, calibration_path, save_calibration
from firmware_bridge.errors import SourceError
from firmware_bridge.registry import open_source
from firmware_bridge.source import Source
from firmware_bridge.stream import SensorSource
from streaming.config import load_config

SILENT_FOR_S = 30.0
NO_POSE_FOR_S = 180.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--source", help="serial:PORT or ble:ADDRESS, as gaitbelt scan prints it")
    parser.add_argument("--data-dir", type=Path, help="the data folder that gaitbelt run uses")
    parser.add_argument("--config", type=Path, help="take both from this TOML file")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config, {"source": args.source, "data_dir": args.data_dir})
    if config.source is None or not config.source.startswith(("serial:", "ble:")):
        raise SourceError("give the sensor as --source serial:PORT or --source ble:ADDRESS")
    # Found now, a folder that cannot be written does not cost the user six poses.
    (config.data_dir / "sensors").mkdir(parents=True, exist_ok=True)
    with open_source(config.source) as source:
        print(
            "Take the sensor off. Rest it on a table on each of its six faces, in any order,\n"
            "and keep your hands off it until the face is counted (about four seconds).",
            flush=True,
        )
        guide = _gather_poses(source)
        assert isinstance(source, SensorSource) and source.stream.sensor_id is not None
        sensor = source.stream.sensor_id
    correction, poses = guide.correction(), list(guide.poses.values())
    path = calibration_path(config.data_dir, sensor)
    save_calibration(path, Calibration(sensor, correction, guided=True, poses=poses))
    print(f"\nUncorrected, it misread gravity by {Correction().error_m_s2(poses):.3f} m/s².")
    print(f"{'':24}{'x':>8}{'y':>8}{'z':>8}")
    print(_row("offset, m/s²", correction.offset_m_s2))
    print(_row("gain", correction.gain))
    if any(pose.gyr_deg_s for pose in poses):
        print(_row("gyroscope offset, deg/s", correction.gyro_offset_deg_s))
    print(f"Saved in {path}. gaitbelt run uses it from its next start.")
    return 0


def _gather_poses(source: Source) -> Guide:
    guide = Guide()
    heard_s = remarked_s = time.monotonic()
    while guide.missing:
        samples = source.read(0.5)
        now_s = time.monotonic()
        if samples is not None:
            heard_s = now_s
            for remark in guide.watch(samples):
                print(remark, flush=True)
                remarked_s = now_s
        if now_s - heard_s > SILENT_FOR_S:
            raise SourceError(source.health.detail or "the sensor sends nothing")
        if now_s - remarked_s > NO_POSE_FOR_S:
            raise SourceError(
                "the sensor has not come to rest on a new face for three minutes, so nothing was "
                "saved: use a firm table, and see that its cable does not pull"
            )
    return guide


def _row(title: str, values: Iterable[float]) -> str:
    return f"{title:24}" + "".join(f"{value:8.3f}" for value in values)
