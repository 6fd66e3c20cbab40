"""WitMotion over a serial port: WT901, JY901, HWT901, BWT901CL."""

import struct

from firmware_bridge.protocols import witmotion
from firmware_bridge.protocols.base import Decoder, Line, Packet, Row, Untimed, Waits
from firmware_bridge.protocols.witmotion import RATE_50_HZ, RATE_100_HZ, UNLOCK, command

FRAME_BYTES = 11
ACC, GYR = 0x51, 0x52
SCALES = {ACC: witmotion.M_S2_PER_COUNT, GYR: witmotion.DEG_S_PER_COUNT}

FAST_BAUD = 115200
BAUD_FOR_100_HZ = 100 * 2 * FRAME_BYTES * 10  # two frames a sample, ten bits a byte
SET_FAST_BAUD = command(0x04, 0x06)
SEND_ACC, SEND_ACC_AND_GYR = command(0x02, 0x02), command(0x02, 0x06)
BANDWIDTH_42_HZ = command(0x1F, 0x03)
SAVE = command(0x00, 0x00)


class Framer:
    """Finds the frames. One checksum byte passes by chance, so a frame needs a good neighbour."""

    def __init__(self) -> None:
        self._tail = b""
        self._in_step = False

    def feed(self, data: bytes) -> list[bytes]:
        data = self._tail + data
        frames = []
        at = 0
        while len(data) - at >= FRAME_BYTES * (1 if self._in_step else 2):
            self._in_step = _is_frame(data, at) and (
                self._in_step or _is_frame(data, at + FRAME_BYTES)
            )
            if self._in_step:
                frames.append(data[at : at + FRAME_BYTES])
                at += FRAME_BYTES
            else:
                found = data.find(0x55, at + 1)
                at = found if found >= 0 else len(data)
        self._tail = data[at:]
        return frames


def _is_frame(data: bytes, at: int) -> bool:
    return (
        data[at] == 0x55
        and 0x50 <= data[at + 1] <= 0x5F
        and sum(data[at : at + 10]) & 0xFF == data[at + 10]
    )


def vector(frame: bytes) -> tuple[float, ...]:
    """An acceleration frame in m/s², or a gyroscope frame in deg/s."""
    x, y, z = struct.unpack_from("<3h", frame, 2)
    scale = SCALES[frame[1]]
    return x * scale, y * scale, z * scale


class WitMotionSerialDecoder(Decoder):
    """Pairs each acceleration frame with the gyroscope frame that follows it."""

    timing = Untimed(100)  # the optional time frame is too unsteady to be a sample clock

    def __init__(self) -> None:
        self._framer = Framer()
        self._acc: Row | None = None
        self._cycles_without_gyr: int | None = None  # None until the first sample
        self._lost = 0

    def feed(self, data: bytes) -> list[Packet]:
        packets: list[Packet] = []
        for frame in self._framer.feed(data):
            row = self._complete(frame) if frame[1] in SCALES else None
            if row is None:
                continue
            if packets and not self._lost and len(row) == len(packets[-1].rows[0]):
                packets[-1].rows.append(row)
            else:
                packets.append(Packet([row], lost_before=self._lost))
                self._lost = 0
        return packets

    def _complete(self, frame: bytes) -> Row | None:
        acc, self._acc = self._acc, vector(frame) if frame[1] == ACC else None
        if frame[1] == GYR:
            if acc is not None:
                self._cycles_without_gyr = 0
                return (*acc, *vector(frame))
            self._lose("it leaves out the acceleration; restore its factory settings")
        elif acc is not None:
            if self._cycles_without_gyr is None or self._cycles_without_gyr >= 3:
                return acc  # the gyroscope's frames are switched off
            self._cycles_without_gyr += 1
            self._lose("some of its frames arrive damaged; check the cable")
        return None

    def _lose(self, complaint: str) -> None:
        self._lost += 1
        self.reject(complaint)


def speed_up(line: Line) -> Waits:
    """From the factory's 10 Hz at 9600 baud to 100 Hz, or to the most that the baud carries."""
    old_baud = line.baud
    if old_baud < FAST_BAUD:
        yield from _send(line, SET_FAST_BAUD)
        line.baud = FAST_BAUD
        line.read()
        yield 0.5
        if not Framer().feed(line.read()):
            line.baud = old_baud
    if line.baud >= BAUD_FOR_100_HZ:
        yield from _send(line, SEND_ACC_AND_GYR, BANDWIDTH_42_HZ, RATE_100_HZ, SAVE)
    else:
        yield from _send(line, SEND_ACC, RATE_50_HZ, SAVE)


def _send(line: Line, *commands: bytes) -> Waits:
    for each in commands:
        for data in (UNLOCK, each):
            line.write(data)
            yield witmotion.COMMAND_PAUSE_S
