"""The clock for a sensor that times each sample itself. Good times pass through unchanged."""

from math import inf

from firmware_bridge.clocks.base import Clock, TimedRow, Timeline
from firmware_bridge.protocols.base import Packet

LONGEST_STEP_S = 0.25
LARGEST_TIME_S = 1e11  # beyond this a float cannot hold a sample's step well


class OwnTimeClock(Clock):
    """A jump in time counts once the next line agrees with it; otherwise its line was damaged."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._last_s = -inf
        self._doubted: TimedRow | None = None
        self._jumps_in_a_row = 0

    def push(self, packet: Packet, arrival_s: float) -> list[TimedRow]:
        timeline = self._timeline
        timed: list[TimedRow] = []
        for row in packet.rows:
            doubted, self._doubted = self._doubted, None
            if not 0 <= row[0] - self._last_s <= LONGEST_STEP_S:
                if doubted is None or not _follows(doubted[0], row[0]):
                    self._doubt(row)
                    continue
                self._jump_to(doubted[0], arrival_s - (packet.rows[-1][0] - doubted[0]))
                timed.append(self._shifted(doubted))
            timed.append(self._shifted(row))
            self._last_s, self._jumps_in_a_row, self.complaint = row[0], 0, None
            timeline.end_s = timed[-1][0]
        if timed:
            timeline.end_arrival_s = arrival_s
        return timed

    def _shifted(self, row: TimedRow) -> TimedRow:
        offset_s = self._timeline.own_time_offset_s
        return (row[0] + offset_s, *row[1:]) if offset_s else row

    def _doubt(self, row: TimedRow) -> None:
        self._doubted = row
        self._jumps_in_a_row += 1
        if self._jumps_in_a_row >= 3:
            self.complaint = (
                "the first number of each line is not a time in seconds that rises by less than "
                f"{LONGEST_STEP_S} a line; if it is in milliseconds, divide it by 1000.0"
            )

    def _jump_to(self, own_s: float, taken_s: float) -> None:
        timeline = self._timeline
        if timeline.end_s is not None and own_s + timeline.own_time_offset_s <= timeline.end_s:
            timeline.own_time_offset_s = timeline.resume_s(taken_s) - own_s


def _follows(earlier_s: float, later_s: float) -> bool:
    return 0 < later_s - earlier_s <= LONGEST_STEP_S and abs(later_s) < LARGEST_TIME_S
