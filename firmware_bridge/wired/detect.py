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

    def hear(self, data: bytes) -> bool:
        if packets := self.decoder.feed(data):
            self.heard.append((packets, time.monotonic()))
            self.samples += sum(len(packet.rows) for packet in packets)
        return bool(packets)


class Detector:
    """Writes nothing, since the device may be anything."""

    def __init__(self, protocols: Sequence[str]) -> None:
        self._candidates = [Candidate(name, SERIAL_SENSORS[name].decoder()) for name in protocols]
        self._latest_bytes = b""
        self._complaint: str | None = None

    def search(self, line: Line, bauds: Sequence[int]) -> Generator[float, None, Candidate | None]:
        """Listen at each baud in turn, yielding the seconds to wait. The line stays at the last."""
        for baud in bauds:
            line.baud = baud
            until_s = time.monotonic() + LISTEN_S
            while True:
                if data := line.read():
                    for candidate in self._candidates:
                        if candidate.hear(data):
                            until_s = time.monotonic() + LISTEN_S
                        if candidate.samples >= CONVINCING_SAMPLES:
                            return candidate
                    self._note_complaint(data)
                if time.monotonic() >= until_s:
                    break
                yield POLL_S
        return None

    def verdict(self, path: str) -> str:
        """Why nothing has been found so far."""
        if not self._latest_bytes:
            return f"{path} is silent: check that the sensor has power and is on this port"
        if self._complaint:
            return f"{path} gives no samples: {self._complaint}"
        names = " or ".join(candidate.protocol for candidate in self._candidates)
        return f"{path} sends bytes that are not the {names} protocol: check the port and the baud"

    def _note_complaint(self, data: bytes) -> None:
        self._latest_bytes = (self._latest_bytes + data)[-40:]
        is_text = len(self._latest_bytes) == 40 and self._latest_bytes.isascii()
        is_text = is_text and b"\0" not in self._latest_bytes
        for candidate in self._candidates:
            if candidate.protocol != "text" or is_text:  # any bytes at all make bad lines
                self._complaint = candidate.decoder.complaint or self._complaint
