"""What is wrong now, for the status topic and the log."""

import logging
import threading

log = logging.getLogger("gaitbelt")


class Problems:
    """Logs only changes: a line for every retry would wear out the card."""

    def __init__(self) -> None:
        self._details: dict[str, str] = {}
        self._lock = threading.Lock()

    def report(self, code: str, detail: str) -> None:
        with self._lock:
            is_news = self._details.get(code) != detail
            self._details[code] = detail
        if is_news:
            log.warning("%s", detail)

    def clear(self, code: str) -> None:
        with self._lock:
            self._details.pop(code, None)

    def current(self) -> list[dict[str, str]]:
        with self._lock:
            return [{"code": code, "detail": detail} for code, detail in self._details.items()]
