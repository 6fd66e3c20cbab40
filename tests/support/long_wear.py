"""Days of wear through the real daemon, as fast as it goes, watching what the process holds."""

import gc
import sys
from pathlib import Path
from unittest import mock

import numpy as np

from firmware_bridge.playback import Playback
from firmware_bridge.source import Samples
from streaming.daemon import Daemon

RATE_HZ = 100


def holdings():
    gc.collect()
    resident_pages = int(Path("/proc/self/statm").read_text().split()[1])
    return {
        "resident_mb": round(resident_pages * 4096 / 1e6, 1),
        "objects": sys.getallocatedblocks(),
        "descriptors": len(list(Path("/proc/self/fd").iterdir())),
    }


def wear(config, day, days, each_evening=lambda: None):
    """`day` is a list of (n, 3) accelerations. Returns the holdings at the end of each."""
    evenings = []

    def blocks():
        done = 0
        for _ in range(days):
            for acc in day:
                yield Samples((done + np.arange(len(acc))) / RATE_HZ, acc)
                done += len(acc)
            evenings.append(holdings())
            each_evening()

    with mock.patch("streaming.daemon.open_source", return_value=Playback(blocks(), 0, RATE_HZ)):
        Daemon(config).run()
    return evenings
