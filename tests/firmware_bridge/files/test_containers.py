"""Gzip, zip files, folders, spreadsheets, loggers' files and the daemon's raw recordings."""

import gzip
import json
import os
from datetime import datetime, timedelta

import numpy as np
import pytest

from firmware_bridge.errors import SourceError
from firmware_bridge.files import blobs, spreadsheets
from tests.firmware_bridge.files import makers
from tests.firmware_bridge.files.makers import (
    ACC,
    GYR,
    PLAIN,
    PLAIN_HEADER,
    G,
    T,
    assert_is_the_walk,
    read,
    saved,
    table,
    zipped,
)

GRAVITY = np.tile(ACC.mean(axis=0), (len(T), 1))
HALF_A_COUNT = G / 512 + 1e-6


def sensor_logger(values, t=T):
    nanoseconds = 17 * 10**17 + np.round(t * 1e9).astype(int)
    return table("time,seconds_elapsed,z,y,x", nanoseconds, t, values[:, ::-1])


def phone(platform, standardised, sign):
    return {
        "Accelerometer.csv": sensor_logger(sign * (ACC - GRAVITY)),
        "Gravity.csv": sensor_logger(sign * GRAVITY),
        "GyroscopeUncalibrated.csv": sensor_logger(GYR),
        "Gyroscope.csv": sensor_logger(np.radians(GYR)),
        "Magnetometer.csv": sensor_logger(ACC),
        "WristMotion.csv": PLAIN,
        "Annotation.csv": "",
        "Metadata.csv": f"device name,platform,standardisation\nTab1,2,{platform},{standardised}",
    }


@pytest.mark.parametrize(
    "members",
    [
        phone("ios", "false", -1),
        phone("ios", "true", 1),
        phone("android", "false", 1),
        phone("android", "false", 0.5) | {"TotalAcceleration.csv": sensor_logger(ACC)},
        {"export/walk.csv": PLAIN, "__MACOSX/export/._walk.csv": b"\0\5", "photo.png": b"\1" * 99},
    ],
)
def test_zip_file_of_an_app(tmp_path, members):
    assert_is_the_walk(read(saved(tmp_path, zipped(members)))[0], gyro=True)


def test_unpacked_export_is_read_as_its_folder(tmp_path):
    for name, content in phone("ios", "false", -1).items():
        saved(tmp_path, content, name)
    assert_is_the_walk(read(tmp_path)[0], gyro=True)
    assert_is_the_walk(read(tmp_path, gyro=False)[0], gyro=False)


def test_gyroscope_with_its_own_times_is_interpolated_but_not_invented(tmp_path, monkeypatch):
    monkeypatch.setattr(blobs, "CHUNK_BYTES", 9000)
    t = np.arange(0, 9, 0.0037)
    members = {
        "TotalAcceleration.csv": sensor_logger(ACC),
        "Gyroscope.csv": sensor_logger(np.radians(np.outer(t, [1, 2, 3])), t),
    }
    gyr = read(saved(tmp_path, zipped(members)))[0].gyr
    np.testing.assert_allclose(gyr[:899], np.outer(T[:899], [1, 2, 3]), atol=1e-4)
    assert np.isnan(gyr[930:]).all()


@pytest.mark.parametrize("write", [makers.xlsx, makers.xls, makers.ods])
def test_workbook_with_a_sheet_for_each_sensor(tmp_path, monkeypatch, write):
    monkeypatch.setattr(spreadsheets, "_BLOCK_ROWS", 250)

    def sheet(name, unit, values):
        header = ["Time (s)", *(f"{name} {axis} ({unit})" for axis in "xyz")]
        return [["My walk"], [], header, *np.column_stack([T, values]).tolist()]

    sheets = {
        "Metadata": [["property", "value"], ["version", 1.1]],
        "Gyroscope": sheet("Gyroscope", "rad/s", np.radians(GYR)),
        "Accelerometer": sheet("Acceleration", "m/s^2", ACC),
    }
    assert_is_the_walk(read(saved(tmp_path, write(sheets)))[0], gyro=True)


def test_workbook_with_dates_or_with_all_in_one_column(tmp_path):
    start = datetime(2024, 1, 31, 23, 59, 58)
    rows = [[start + timedelta(seconds=t), *acc] for t, acc in zip(T, ACC.tolist(), strict=True)]
    dated = makers.xlsx({"a": [["when", "x", "y", "z"], *rows]})
    assert_is_the_walk(read(saved(tmp_path, dated))[0], gyro=False)
    pasted = makers.xlsx({"a": [[line] for line in PLAIN.splitlines()]})
    assert_is_the_walk(read(saved(tmp_path, pasted))[0], gyro=True)


LONG = np.tile(ACC, (50, 1))  # of several pieces


@pytest.mark.parametrize(
    "write",
    [
        lambda: makers.cwa(LONG),
        lambda: gzip.compress(makers.cwa(LONG), 1),
        lambda: zipped({"a.cwa": makers.cwa(LONG)}),
        lambda: makers.geneactiv(LONG),
        lambda: makers.geneactiv(LONG).replace(b".", b","),
        lambda: makers.gt3x("packed", LONG),
        lambda: makers.gt3x("wide", LONG),
        lambda: makers.gt3x("activity.bin", LONG),
    ],
)
def test_loggers_file_is_read_in_pieces_without_a_seam(tmp_path, write):
    samples, recording = read(saved(tmp_path, write()))
    np.testing.assert_allclose(samples.acc, LONG, rtol=0, atol=HALF_A_COUNT)
    np.testing.assert_allclose(samples.t, np.arange(len(LONG)) / 100, rtol=0, atol=1e-3)
    assert recording.warnings == []
    assert recording.progress() == 1


def test_axivity_follows_its_block_clock_and_drops_a_bad_sector(tmp_path):
    content = bytearray(makers.cwa(true_hz=98.5))
    content[1024 + 5 * 512 + 100] ^= 1
    samples, recording = read(saved(tmp_path, content))
    wanted = np.delete(np.arange(len(T)), slice(400, 480)) / 98.5
    np.testing.assert_allclose(samples.t, wanted, atol=1e-3)
    assert "Damaged" in recording.warnings[0]


def test_actigraphs_sleep_is_a_gap(tmp_path):
    samples, _ = read(saved(tmp_path, makers.gt3x("wide", seconds=[*range(6), *range(66, 72)])))
    np.testing.assert_allclose(samples.t, T + 60 * (T >= 6))


@pytest.mark.parametrize(("size", "rate_hz"), [(11, 100), (11, None), (20, 100), (28, None)])
def test_witmotion_card(tmp_path, size, rate_hz):
    path = saved(tmp_path, makers.witmotion(size, time_frames=not rate_hz))
    assert_is_the_walk(read(path, rate_hz=rate_hz)[0], gyro=True, acc_within=0.003, gyr_within=0.04)
    if rate_hz:
        with pytest.raises(SourceError, match="--rate"):
            read(path)


def test_gzip_that_is_cut_short_gives_its_whole_lines_and_says_so(tmp_path):
    packed = gzip.compress(PLAIN.encode())
    assert_is_the_walk(read(saved(tmp_path, packed))[0], gyro=True)
    samples, recording = read(saved(tmp_path, packed[: len(packed) // 2]))
    assert 500 < len(samples.t) < 700
    np.testing.assert_array_equal(samples.gyr, GYR[: len(samples.t)])
    assert "cut short" in recording.warnings[0]


def part(rows, version=1):
    lines = PLAIN.splitlines(keepends=True)[1:][rows]
    batches = ["".join(lines[at : at + 100]) for at in range(0, len(lines), 100)]
    batches[0] = f"# gaitbelt recording {version}\n# height_m: 1.6\n{PLAIN_HEADER}\n{batches[0]}"
    return b"".join(gzip.compress(batch.encode()) for batch in batches)


def test_parts_of_a_raw_recording_are_one_stream(tmp_path):
    saved(tmp_path, b"", "000002.csv.gz")
    saved(tmp_path, part(slice(700)) + bytes(500), "000003.csv.gz")
    saved(tmp_path, part(slice(700, None)), "000004.csv.gz")
    samples, recording = read(tmp_path)
    assert_is_the_walk(samples, gyro=True, acc_within=0, t_within=0)
    assert recording.settings == {"height_m": "1.6"}
    assert recording.warnings == []


@pytest.mark.parametrize("zeros", [0, 4096])
def test_power_cut_anywhere_keeps_the_whole_batches_and_invents_nothing(tmp_path, zeros):
    whole = part(slice(300))
    two_batches = len(part(slice(200)))
    for cut in range(two_batches, len(whole), 53):
        samples, _ = read(saved(tmp_path, whole[:cut] + bytes(zeros)))
        assert len(samples.t) >= 200
        np.testing.assert_array_equal(samples.acc, ACC[: len(samples.t)])


def test_newer_raw_recording_is_refused(tmp_path):
    with pytest.raises(SourceError, match=r"version 2.*Upgrade"):
        read(saved(tmp_path, part(slice(200), version=2)))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda: zipped({"a.csv": PLAIN, "b.csv": PLAIN}), "several accelerations"),
        (lambda: zipped({"notes.txt": "hello", "more.txt": "there"}), "no table"),
        (lambda: zipped({"Accelerometer.csv": sensor_logger(ACC - GRAVITY)}), "no gravity"),
        (lambda: zipped({"a.csv": PLAIN})[:-30], "damaged"),
        (lambda: zipped({"a.csv": PLAIN.encode() + bytes(50 << 20)}), "unpacks to more"),
        (lambda: gzip.compress(PLAIN.encode() + bytes(60 << 20)), "unpacks to more"),
        (lambda: zipped({f"{n}.csv": "1" for n in range(1001)}), "more than 1000 files"),
        (lambda: PLAIN + "\n" * 3_000_000, "no sample after line"),
        (lambda: bytes(range(256)) * 9, "not a table"),
        (lambda: b"SQLite format 3\0", "activity counts"),
    ],
)
def test_refusal(tmp_path, write, cause):
    with pytest.raises(SourceError, match=cause):
        read(saved(tmp_path, write()))


def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SourceError, match="pipe"):
        read(tmp_path / "pipe")


def test_real_exports_are_read_or_refused_as_expected(data_dir):
    folder = data_dir / "exports"
    cases = json.loads((folder / "expected.json").read_text())
    assert cases
    for name, case in cases.items():
        if "refuse" in case["expect"]:
            cause = next(c for c in ("no gravity", "too low", "counts") if c in case["expect"])
            with pytest.raises(SourceError, match=cause):
                read(folder / name)
            continue
        needs_rate = "--rate" in case["expect"]
        if needs_rate:
            with pytest.raises(SourceError, match="--rate"):
                read(folder / name)
        samples, recording = read(folder / name, rate_hz=100 if needs_rate else None)
        sign = -1 if "Apple" in recording.understood else 1
        rate_hz = case.get("rate_by_block_clock_hz") or case["rate_hz"] or 100
        assert (sign == -1) == ("_ios_" in name), name
        assert len(samples.t) == case["samples"], name
        assert (samples.gyr is not None) == case["has_gyro"], name
        assert recording.rate_hz == pytest.approx(rate_hz, rel=0.01), name
        assert sign * samples.acc[0] == pytest.approx(case["first_acc_m_s2"], abs=1e-3), name
        magnitude = np.median(np.linalg.norm(samples.acc, axis=1))
        assert magnitude == pytest.approx(case["median_magnitude_m_s2"], abs=0.01), name
        if "duration_s" in case:
            assert np.ptp(samples.t) == pytest.approx(case["duration_s"], abs=0.002), name
        if case.get("gyro_units") in ("deg/s", "rad/s"):
            assert f"in {case['gyro_units']}" in recording.understood, name
