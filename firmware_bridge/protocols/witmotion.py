"""The scales and commands that WitMotion's serial and BLE sensors share."""

import struct

from firmware_bridge.protocols.base import GRAVITY_M_S2

M_S2_PER_COUNT = 16 * GRAVITY_M_S2 / 32768  # whatever the range register holds
DEG_S_PER_COUNT = 2000 / 32768
COMMAND_PAUSE_S = 0.1


def command(register: int, value: int) -> bytes:
    return struct.pack("<BBBH", 0xFF, 0xAA, register, value)


UNLOCK = command(0x69, 0xB588)
RATE_50_HZ = command(0x03, 0x08)
RATE_100_HZ = command(0x03, 0x09)
