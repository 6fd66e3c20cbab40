"""Bluetooth's standard heart-rate measurement."""

from typing import NamedTuple

from firmware_bridge.protocols.base import standard_uuid

SERVICE, MEASUREMENT = standard_uuid("180d"), standard_uuid("2a37")
WIDE_RATE, CONTACT, REPORTS_CONTACT, HAS_ENERGY, HAS_INTERVALS = 0x01, 0x02, 0x04, 0x08, 0x10


class HeartRate(NamedTuple):
    bpm: int
    contact: bool | None  # None where the strap cannot tell
    energy_kj: int | None
    intervals_s: list[float]


def decode_heart_rate(data: bytes) -> HeartRate | None:
    flags = data[0] if data else 0
    rate_end = 3 if flags & WIDE_RATE else 2
    energy_end = rate_end + (2 if flags & HAS_ENERGY else 0)
    if len(data) < energy_end:
        return None
    intervals = range(energy_end, len(data) - 1, 2) if flags & HAS_INTERVALS else ()
    return HeartRate(
        int.from_bytes(data[1:rate_end], "little"),
        bool(flags & CONTACT) if flags & REPORTS_CONTACT else None,
        int.from_bytes(data[rate_end:energy_end], "little") if flags & HAS_ENERGY else None,
        [int.from_bytes(data[at : at + 2], "little") / 1024 for at in intervals],
    )
