"""From a sensor's packets to timed, calibrated samples and its health, for any transport."""

from collections import deque
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from firmware_bridge.clocks.arrival import ArrivalClock
from firmware_bridge.clocks.base import Clock, TimedRow, Timeline
from firmware_bridge.clocks.own_time import OwnTimeClock
from firmware_bridge.clocks.stamped import StampedClock
from firmware_bridge.monitor import Monitor
from firmware_bridge.protocols.base import Decoder, OwnTime, Packet, Stamped, Timing
from firmware_bridge.source import Floats, Samples, SensorHealth

LUMP_S = 0.08  # waking for each sample would cost more than all the analysis
SILENCE_S = 5.0  # well over the two seconds that can pass between a Verity Sense's packets
QUIET_S = 1.5  # after this long the clock stops waiting for what would settle its doubts


def _clock_for(timing: Timing, timeline: Timeline) -> Clock:
    if isinstance(timing, OwnTime):
        return OwnTimeClock(timeline)
    if isinstance(timing, Stamped):
        return StampedClock(timeline, timing)
    return ArrivalClock(timeline, timing)


class Connection:
    """The state that starts afresh each time the sensor is found."""

    def __init__(self, decoder: Decoder, timeline: Timeline, now_s: float) -> None:
        timing = decoder.timing
        self.decoder = decoder
        self.clock = _clock_for(timing, timeline)
        self.monitor = Monitor(None if isinstance(timing, OwnTime) else timing.rate_hz)
        self.heard_s = now_s  # when a packet last came
        self.rejected = decoder.rejected
        self.second: list[Floats] = []


class SensorStream:
    """One sensor's samples, on one clock through all its connections. For one thread."""

    def __init__(self, data_dir: Path | None) -> None:
        self.health = SensorHealth()
        self._data_dir = data_dir
        self._timeline = Timeline()
        self._connection: Connection | None = None
        self._rows: list[TimedRow] = []
        self._ready: deque[Samples] = deque()

    def connect(self, decoder: Decoder, sensor_id: str, now_s: float, learn: bool = True) -> None:
        self._connection = Connection(decoder, self._timeline, now_s)

    def disconnect(self, detail: str) -> None:
        if self._connection is not None:
            self._rows += self._connection.clock.flush()
            self._gather(self._connection)
            self._connection = None
        self.health = SensorHealth(
            "connecting" if self.health.state == "connecting" else "reconnecting",
            detail,
            battery_percent=self.health.battery_percent,
        )

    def set_battery(self, percent: float | None) -> None:
        if percent is not None and percent != self.health.battery_percent:
            self.health = replace(self.health, battery_percent=percent)

    def push(self, packets: list[Packet], arrival_s: float) -> None:
        connection = self._connection
        if connection is None:
            return
        for packet in packets:
            self._rows += connection.clock.push(packet, arrival_s)
        if connection.clock.complaint:
            self.health = replace(self.health, detail=connection.clock.complaint)
        if packets:
            connection.heard_s = arrival_s
        elif arrival_s - connection.heard_s > QUIET_S:
            self._rows += connection.clock.flush()

    def take(self) -> Samples | None:
        if self._rows and self._connection is not None:
            self._gather(self._connection)
        return self._ready.popleft() if self._ready else None

    def _gather(self, connection: Connection) -> None:
        rows, self._rows = self._rows, []
        if rows and self.health.state != "streaming":
            self.health = replace(self.health, state="streaming", detail=None)
        for width, alike in groupby(rows, len):
            lump = np.array(list(alike))
            self._watch(connection, lump)
            gyr = lump[:, 4:].copy() if width == 7 else None
            self._ready.append(Samples(lump[:, 0].copy(), lump[:, 1:4].copy(), gyr))

    def _watch(self, connection: Connection, lump: Floats) -> None:
        if connection.second and connection.second[0].shape[1] != lump.shape[1]:
            connection.second.clear()
        connection.second.append(lump)
        if lump[-1, 0] - connection.second[0][0, 0] < 1.0 and len(connection.second) < 100:
            return
        second = np.concatenate(connection.second)
        connection.second.clear()
        monitor = connection.monitor
        monitor.watch(second)
        self.health = replace(
            self.health, rate_hz=monitor.rate_hz, loss=monitor.loss, detail=monitor.warning
        )
