"""Fails, with the daemon's own message, if the daemon would refuse this file or this source."""

import sys
from pathlib import Path

from firmware_bridge.errors import SourceError
from firmware_bridge.registry import open_source
from streaming.config import load_config
from streaming.errors import DaemonError

try:
    load_config(Path(sys.argv[1]))
    if new_source := sys.argv[2]:  # an unchanged one is in the running daemon's hands
        open_source(new_source).close()
except (DaemonError, SourceError, OSError) as error:
    sys.exit(f"gaitbelt: {error}")
