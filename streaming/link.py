"""Gets a connection from whichever broker answers, without making its owner wait."""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from queue import Empty, SimpleQueue

from streaming.broker import Address, BrokerSettings
from streaming.connection import Connection, LinkError, NoAnswer, OlderBroker
from streaming.messages import topic

log = logging.getLogger("gaitbelt")

_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0
_PAUSE_AFTER_REFUSAL_S = 15.0
_SAME_NEWS_EVERY_S = 600.0


class Dialler:
    """Offers MQTT 5 first, since only there can a broker say that it refused a message.

    Under 3.1.1 Mosquitto acknowledges what its access rules discard.
    """

    def __init__(
        self, settings: BrokerSettings, client_id: str, will: tuple[str, bytes] | None
    ) -> None:
        self._settings, self._client_id, self._will = settings, client_id, will
        self._known_mqtt5: set[Address] = set()

    def dial(self, address: Address) -> Connection:
        try:
            if self._will and not self._settings.username and address not in self._known_mqtt5:
                # amqtt takes an MQTT 5 will for a cut-off packet and never answers; ask without.
                Connection(self._settings, address, self._client_id, None, mqtt5=True).close()
                self._known_mqtt5.add(address)
            connection = self._connect(address, mqtt5=True)
        except OlderBroker:
            return self._connect(address, mqtt5=False)
        except NoAnswer:
            if address in self._known_mqtt5:
                raise
            return self._connect(address, mqtt5=False)
        self._known_mqtt5.add(address)
        return connection

    def _connect(self, address: Address, *, mqtt5: bool) -> Connection:
        return Connection(self._settings, address, self._client_id, self._will, mqtt5=mqtt5)


class Link:
    """Tries the addresses in turn, for ever. Each try runs in a thread, as look-ups block."""

    def __init__(
        self, addresses: tuple[Address, ...], dialler: Dialler, wake: Callable[[], None]
    ) -> None:
        self._addresses, self._dialler, self._wake = addresses, dialler, wake
        self._turn = 0
        self._results: SimpleQueue[Connection | LinkError] = SimpleQueue()
        self._dialling = False
        self._pause_s = _FIRST_PAUSE_S
        self._next_try_s = 0.0
        self._failures: dict[Address, LinkError] = {}
        self._logged_s: dict[str, float] = {}
        self._is_working = False

    @property
    def all_failed(self) -> bool:
        """Whether every address has been tried in vain since one last worked."""
        return len(self._failures) == len(self._addresses)

    @property
    def refusal(self) -> LinkError | None:
        """The cause, if every address has refused us."""
        refused = self.all_failed and all(error.refused for error in self._failures.values())
        return self._failures[self._addresses[0]] if refused else None

    @property
    def wait_s(self) -> float:
        """How long until `poll` has something to do without being woken."""
        return _LONGEST_PAUSE_S if self._dialling else self._next_try_s - time.monotonic()

    def poll(self) -> Connection | None:
        """Call while there is no connection."""
        if not self._dialling and self.wait_s <= 0:
            self._dialling = True
            threading.Thread(target=self._dial, name="dial", daemon=True).start()
        try:
            result = self._results.get_nowait()
        except Empty:
            return None
        self._dialling = False
        if isinstance(result, Connection):
            return result
        self.failed(result)
        return None

    def worked(self) -> None:
        """The broker has accepted a message."""
        if not self._is_working:
            self._is_working = True
            self._failures.clear()
            self._pause_s = _FIRST_PAUSE_S
            self._log(logging.INFO, f"publishing to {self._addresses[self._turn]}")

    def failed(self, error: LinkError) -> None:
        address = self._addresses[self._turn]
        known = self._failures.get(address)
        self._failures[address] = error
        self._is_working = False
        if str(known) != str(error):
            self._log(logging.WARNING, f"{error}; events wait in the outbox")
        self._turn = (self._turn + 1) % len(self._addresses)
        if self.all_failed:
            pause_s = _PAUSE_AFTER_REFUSAL_S if self.refusal else self._pause_s
            self._next_try_s = time.monotonic() + pause_s
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)

    def _dial(self) -> None:
        address = self._addresses[self._turn]
        try:
            self._results.put(self._dialler.dial(address))
        except LinkError as error:
            self._results.put(error)
        except Exception as error:  # without a result the link would wait for ever
            self._results.put(LinkError(f"cannot connect to {address} ({error!r})"))
        self._wake()

    def _log(self, level: int, text: str) -> None:
        """At the edge of Wi-Fi the same lines would otherwise repeat all day."""
        now_s = time.monotonic()
        self._logged_s = {
            line: at_s for line, at_s in self._logged_s.items() if now_s - at_s < _SAME_NEWS_EVERY_S
        }
        if text not in self._logged_s:
            self._logged_s[text] = now_s
            log.log(level, "%s", text)


def check_broker(settings: BrokerSettings, belt: str) -> list[tuple[bool, str]]:
    """Logs in at each address and writes under the belt's topics, leaving a running daemon be."""
    dialler = Dialler(settings, f"gaitbelt-check-{secrets.token_hex(4)}", will=None)
    findings = []
    for address in settings.addresses:
        try:
            findings.append((True, _probe(dialler.dial(address), belt)))
        except LinkError as error:
            findings.append((False, str(error)))
    return findings


def _probe(connection: Connection, belt: str) -> str:
    try:
        connection.publish(topic(belt, "check"), b"{}", None)
        while not (answers := connection.exchange(1.0)):
            pass
    finally:
        connection.close()
    if answers[0].error:
        raise answers[0].error
    if connection.mqtt5:
        return f"{connection.address} accepts messages from the belt {belt}"
    return f"{connection.address} accepts the login; under MQTT 3.1.1 a refused topic is not told"
