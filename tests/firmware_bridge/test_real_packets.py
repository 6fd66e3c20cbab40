"""Bytes captured from real sensors or printed by their makers, against their known values."""

import json
import struct
from itertools import pairwise

import numpy as np
import pytest

from firmware_bridge.protocols import polar, polar_frames, witmotion_serial
from firmware_bridge.protocols.heart_rate import decode_heart_rate
from firmware_bridge.protocols.movella_dot import DotDecoder
from firmware_bridge.protocols.movesense import DATA, REFERENCE, MovesenseDecoder
from firmware_bridge.protocols.witmotion_ble import WitMotionBleDecoder
from tests.support.motion import G


def near(got, expected, tolerance=1e-4):
    assert np.shape(got) == np.shape(expected)
    np.testing.assert_allclose(got, expected, atol=tolerance, rtol=0)


def splits(data):
    yield [bytes([byte]) for byte in data]
    for first in range(len(data) + 1):
        for second in range(first, len(data) + 1, 7):
            yield [data[:first], data[first:second], data[second:]]


def rows_of(decoder, pieces):
    return [row for piece in pieces for packet in decoder.feed(piece) for row in packet.rows]


def check_witmotion_serial(case, known, notifications):
    frames = known["frames"]
    samples = [
        [*np.multiply(acc["acc_g"], G), *gyr["gyr_deg_s"]]
        for acc, gyr in pairwise(frames)
        if acc["type"] == "0x51"
    ]
    for pieces in splits(notifications[0]):
        framer = witmotion_serial.Framer()
        found = [frame for piece in pieces for frame in framer.feed(piece)]
        assert [hex(frame[1]) for frame in found] == [frame["type"] for frame in frames]
        near(rows_of(witmotion_serial.WitMotionSerialDecoder(), pieces), samples)
    for frame, values in zip(found, frames, strict=True):
        if "acc_g" in values:
            near(witmotion_serial.vector(frame), np.multiply(values["acc_g"], G))
        if "gyr_deg_s" in values:
            near(witmotion_serial.vector(frame), values["gyr_deg_s"])


def check_witmotion_ble(case, known, notifications):
    samples = [[*np.multiply(each["acc_g"], G), *each["gyr_deg_s"]] for each in known["samples"]]
    stream = b"".join(notifications)
    for pieces in [notifications, *splits(stream if samples else stream * 4)]:
        near(rows_of(WitMotionBleDecoder(), pieces), samples)


def check_polar_pmd(case, known, notifications):
    (data,) = notifications
    if case["kind"] == "control_read":
        measurements = {"ecg": 0, "ppg": 1, "acc": 2, "ppi": 3, "gyro": 5, "mag": 6}
        assert {name: polar.offers(data, bit) for name, bit in measurements.items()} == known
    elif case["kind"] == "control_reply":
        reply = polar.decode_reply(data)
        settings = polar.decode_settings(reply.parameters)
        got = {
            **reply._asdict(),
            "op": reply.command,
            "rates_hz": settings.get(polar.RATE),
            "resolution_bits": settings.get(polar.RESOLUTION),
            "ranges_g": settings.get(polar.RANGE),
            "channels": settings.get(polar.CHANNELS),
            "factor": settings.get(polar.FACTOR, [1.0])[0],
        }
        assert {key: got[key] for key in known} == known
    else:
        decoder = polar_frames.PolarDecoder()
        decoder.started(data[0], 52, case.get("factor", 1.0))
        if "error" in known:
            assert decoder.feed(data) == []
            assert "MTU" in decoder.complaint
            return
        frame = polar_frames.decode_frame(data)
        assert frame.last_ns == known["timestamp_ns"]
        assert list(map(list, frame.counts)) == known["raw"]
        is_acc = frame.measurement == polar_frames.ACC
        rows = rows_of(decoder, [data]) if is_acc else polar_frames.scaled(frame, case["factor"])
        unit = G / 1000 if is_acc else 1
        near(np.divide([rows[0], rows[-1]], unit), [known["first_scaled"], known["last_scaled"]])


def check_movesense(case, known, notifications):
    if case["kind"] == "payload":
        notifications = [bytes([DATA, REFERENCE]) + notifications[0]]
    decoder = MovesenseDecoder(case["path"])
    (packet,) = [packet for data in notifications for packet in decoder.feed(data)]
    assert packet.stamp == known["timestamp_ms"]
    near(packet.rows, np.hstack([known[key] for key in ("acc_m_s2", "gyr_deg_s") if key in known]))


def check_movella_dot(case, known, notifications):
    decoder = DotDecoder()
    if "free_acc_m_s2" in known:
        # Too short for the mode that keeps gravity, so refused; padded, it shows the byte order.
        assert decoder.feed(notifications[0]) == []
        assert "MTU" in decoder.complaint
        (packet,) = decoder.feed(struct.pack("40s", notifications[0]))
        assert packet.stamp == known["timestamp_us"]
        near(packet.rows[0][:3], known["free_acc_m_s2"])
        return
    packets = [packet for data in notifications for packet in decoder.feed(data)]
    assert [packet.stamp for packet in packets] == known["timestamps_us"]
    assert all(packet.rows == [known["acc_m_s2"] + known["gyr_deg_s"]] for packet in packets)


def check_heart_rate(case, known, notifications):
    reading = decode_heart_rate(notifications[0])
    got = {
        **reading._asdict(),
        "contact_supported": reading.contact is not None,
        "rr_1024ths": [interval_s * 1024 for interval_s in reading.intervals_s],
    }
    assert {key: got[key] for key in known} == known


CHECKS = {
    "witmotion_serial": check_witmotion_serial,
    "witmotion_ble": check_witmotion_ble,
    "polar_pmd": check_polar_pmd,
    "movesense": check_movesense,
    "movella_dot": check_movella_dot,
    "heart_rate": check_heart_rate,
}


@pytest.fixture(scope="module")
def cases(data_dir):
    cases = json.loads((data_dir.parent / "device_packets.json").read_text())["packets"]
    assert {case["device"] for case in cases} == set(CHECKS)
    return cases


@pytest.mark.parametrize("device", CHECKS)
def test_every_case_decodes_to_its_values_however_it_is_split(cases, device):
    for case in cases:
        if case["device"] == device:
            print(case["id"])
            texts = case["hex"] if isinstance(case["hex"], list) else [case["hex"]]
            known = case["stated"] | case["worked_out"]
            CHECKS[device](case, known, list(map(bytes.fromhex, texts)))
