"""The daemon as a process: signals, systemd and the process list."""

import os
import re
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PASSWORD_IN_URL = re.compile(rb"://[^:/@\0]*:([^\0]+)@")
_ARG_START_FIELD = 48  # of /proc/self/stat, counted from 1 as in proc(5)


@contextmanager
def on_stop_signal(action: Callable[[], None]) -> Iterator[None]:
    """Calls `action` on SIGTERM or Ctrl-C. For the main thread."""
    before = {
        number: signal.signal(number, lambda *_: action())
        for number in (signal.SIGTERM, signal.SIGINT)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def exit_at_once() -> None:
    """For a stop while nothing is open: the compiler would swallow an exception."""
    os._exit(0)


def notify(state: str) -> None:
    """sd_notify(3). Does nothing outside systemd."""
    name = os.environ.get("NOTIFY_SOCKET")
    if not name:
        return
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.setblocking(False)
        channel.sendto(state.encode(), "\0" + name[1:] if name.startswith("@") else name)


def watchdog_interval_s() -> float | None:
    """How often to send WATCHDOG=1, or None if nobody listens for it."""
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    return int(limit_us) / 4e6 if limit_us.isdecimal() else None


def hide_passwords() -> bool:
    """Overwrites URLs' passwords in the process list (Linux). Returns whether there were any."""
    if not any(_PASSWORD_IN_URL.search(os.fsencode(argument)) for argument in sys.argv):
        return False
    with suppress(OSError):
        arguments = Path("/proc/self/cmdline").read_bytes()
        fields_after_name = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        start = int(fields_after_name[_ARG_START_FIELD - 3])
        with Path("/proc/self/mem").open("r+b", buffering=0) as memory:
            for found in _PASSWORD_IN_URL.finditer(arguments):
                memory.seek(start + found.start(1))
                memory.write(b"*" * len(found[1]))
    return True
