"""Finds a port's baud and protocol by listening, and keeps the samples heard meanwhile."""

import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field

from firmware_bridge.protocols.base import Decoder, Line, Packet
from firmware_bridge.protocols.table import SERIAL_SENSORS

BAUDS = (115200, 9600, 230400, 57600, 38400, 19200, 460800, 921600, 4800)  # likeliest first
LISTEN_S = 0.5  # five cycles of a factory WitMotion
POLL_S = 0.02
CONVINCING_SAMPLES = 3


@dataclass
class Candidate:
    protocol: str
    decoder: Decoder
    heard: list[tuple[list[Packet], float]] = field(default_factory=list)  # with their arrival
    samples: int = 0

    def hear(self, data: bytes) -> None:
        if packets := self.decoder.feed(data):
            self.heard.append((packets, time.monotonic()))
            self.samples += sum(len(packet.rows) for packet in packets)


class Detector:
    def __init__(self, protocols: Sequence[str]) -> None:
        self._candidates = [Candidate(name, SERIAL_SENSORS[name].decoder()) for name in protocols]
        self._sample_of_bytes = b""

    def listen(self, line: Line) -> Generator[float, None, Candidate | None]:
        """Listen at the line's baud. Nothing is written to a device that is not yet known."""
        until_s = time.monotonic() + LISTEN_S
        while time.monotonic() < until_s:
            if data := line.read():
                if _is_text(data) or not _is_text(self._sample_of_bytes):
                    self._sample_of_bytes = (self._sample_of_bytes + data)[-200:]
                for candidate in self._candidates:
                    before = candidate.samples
                    candidate.hear(data)
                    if candidate.samples >= CONVINCING_SAMPLES:
                        return candidate
                    if candidate.samples > before:
                        until_s += LISTEN_S
            yield POLL_S
        return None

    def verdict(self, path: str) -> str:
        """Why nothing has been found so far."""
        if not self._sample_of_bytes:
            return f"{path} is silent: check that the sensor has power and is on this port"
        for candidate in self._candidates:
            is_legible = candidate.protocol != "text" or _is_text(self._sample_of_bytes)
            if candidate.decoder.complaint and is_legible:
                return f"{path} gives no samples: {candidate.decoder.complaint}"
        names = " or ".join(candidate.protocol for candidate in self._candidates)
        return f"{path} sends bytes that are not the {names} protocol: check the port and the baud"


def _is_text(data: bytes) -> bool:
    return bool(data) and all(32 <= byte < 127 or byte in b"\t\r\n" for byte in data[-40:])
