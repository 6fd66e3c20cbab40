"""Fails, with the daemon's own message, if the daemon would refuse this configuration file."""

import sys
from pathlib import Path

from firmware_bridge.errors import SourceError
from firmware_bridge.registry import open_source
from streaming.config import load_config
from streaming.errors import DaemonError

try:
    source = load_config(Path(sys.argv[1])).source or ""
    open_source(source).close()
except (DaemonError, SourceError, OSError) as error:
    sys.exit(f"gaitbelt: {error}")
