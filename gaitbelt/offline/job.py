"""One recording through the engine, its events passed on as they come."""

import sys
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firmware_bridge.errors import SourceError
from firmware_bridge.files.reader import open_recording, printable
from firmware_bridge.source import Samples

if TYPE_CHECKING:
    from dsp.engine import Engine

_SLOW_START_S = 5.0

Fields = dict[str, Any]

_SETTING_TYPES = {"height_m": float, "sensor_height_m": float, "axes": str, "stride_scale": float}


@dataclass(frozen=True)
class Options:
    engine: Mapping[str, Any] = field(default_factory=dict)  # its arguments, where given
    rate_hz: float | None = None
    gyro: bool = True


class Job:
    """Opens the file before Numba is imported, so that a bad one is refused at once."""

    def __init__(self, path: Path, options: Options):
        self.path = path
        self.recording = open_recording(path, rate_hz=options.rate_hz, gyro=options.gyro)
        self.settings = {**self._recorded_settings(), **options.engine}

    @property
    def notes(self) -> list[str]:
        """What was understood, then any warnings. Complete once the events have ended."""
        understood = f"Read as: {self.recording.understood}."
        return [printable(note) for note in (understood, *self.recording.warnings)]

    def events(
        self, types: Collection[str] | None, on_samples: Callable[[Samples], None]
    ) -> Iterator[list[Fields]]:
        """The events of each block, or only those of `types`; the summary comes last."""
        with closing(self.recording.blocks) as blocks:
            engine = new_engine(self.settings)
            for samples in blocks:
                on_samples(samples)
                yield [e.to_dict() for e in engine.push(*samples) if not types or e.type in types]
        last = [e.to_dict() for e in engine.flush() if not types or e.type in types]
        summary = engine.summary().to_dict()
        if self.recording.repeats and "low_rate" not in summary["quality"]["reasons"]:
            summary["quality"]["reasons"].append("low_rate")
        yield [*last, summary]

    def _recorded_settings(self) -> Fields:
        recorded = self.recording.settings or {}
        try:
            return {k: kind(recorded[k]) for k, kind in _SETTING_TYPES.items() if k in recorded}
        except ValueError as error:
            message = f"{self.path}: a setting in its first lines is damaged ({error})"
            raise SourceError(printable(message)) from error


def _explain_the_wait() -> None:
    if sys.stderr.isatty():
        print("The first run compiles the engine, which takes a minute or more.", file=sys.stderr)


def new_engine(settings: Mapping[str, Any]) -> "Engine":
    from dsp.engine import Engine

    notice = threading.Timer(_SLOW_START_S, _explain_the_wait)
    notice.start()
    try:
        return Engine(**settings)
    finally:
        notice.cancel()
        notice.join()  # no thread may be running when workers are forked
