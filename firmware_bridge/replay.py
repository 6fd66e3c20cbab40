"""The source `file:PATH[?speed=N]`: exactly the samples that `gaitbelt analyze` reads."""

from pathlib import Path

from firmware_bridge.errors import SourceError
from firmware_bridge.files.reader import open_recording
from firmware_bridge.playback import Playback, split_speed
from firmware_bridge.source import Source


def open_replay(rest: str) -> Source:
    name, speed = split_speed(rest)
    if not name:
        raise SourceError("file: needs a path, as in file:walk.csv")
    recording = open_recording(Path(name))
    return Playback(recording.blocks, speed, recording.rate_hz)
