"""A progress bar on standard error, shown only on a terminal and only for long work."""

import sys
import time
from typing import Self

_QUIET_S = 1.0
_WIDTH = 30


class ProgressBar:
    def __init__(self, wanted: bool = True):
        self._wanted = wanted and sys.stderr.isatty()
        self._started = time.monotonic()
        self._shown = ""

    def update(self, done: float) -> None:
        if not self._wanted or time.monotonic() - self._started < _QUIET_S:
            return
        bar = f"[{'#' * int(done * _WIDTH):{_WIDTH}}] {int(100 * done):3} %"
        if bar != self._shown:
            print(f"\r{bar}", end="", file=sys.stderr, flush=True)
            self._shown = bar

    def clear(self) -> None:
        if self._shown:
            print(f"\r{' ' * len(self._shown)}\r", end="", file=sys.stderr, flush=True)
            self._shown = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.clear()
