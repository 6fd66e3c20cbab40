"""One MQTT connection that comes back by itself, trying each of the broker's addresses."""

import logging
import select
import socket
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from paho.mqtt.client import MQTT_ERR_SUCCESS, Client, MQTTMessage

log = logging.getLogger(__name__)

_KEEPALIVE_S = 15
_RETRY_S = 0.5
_RETRY_REFUSED_S = 2.0  # each refusal costs the broker a handshake and a line in its log


@dataclass(frozen=True)
class Broker:
    """One address of the broker, as the command line has set it up."""

    host: str
    port: int
    make_client: Callable[..., Client]  # from a client id and the keyword `clean_session`
    explain: Callable[[Any], str]  # an error or a refusing reason code, as a sentence


class Lost(Exception):
    """The connection has ended. The message says why."""


class Session:
    """One connection, driven from one thread, so that no acknowledgement outlives it."""

    def __init__(self, broker: Broker, client_id: str, *, persistent: bool) -> None:
        self._broker = broker
        self._inbox: list[MQTTMessage] = []
        self.refusal: str | None = None
        self._granted: set[int] = set()
        self._client = broker.make_client(client_id, clean_session=not persistent)
        self._client.manual_ack_set(True)
        self._client.on_message = lambda _client, _data, message: self._inbox.append(message)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe

    def connect(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port, _KEEPALIVE_S)
        except OSError as error:
            raise Lost(self._broker.explain(error)) from None
        link: Any = self._client.socket()
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or acknowledgements linger
        while not self._client.is_connected():  # the keep-alive bounds this
            self.pump(0.1)

    def subscribe(self, topic: str, qos: int) -> int:
        """Asks for a subscription. `granted` tells when the broker has agreed."""
        return self._client.subscribe(topic, qos)[1] or 0

    def granted(self, request: int) -> bool:
        return request in self._granted

    def unsubscribe(self, topic: str) -> None:
        self._client.unsubscribe(topic)

    def receive(self, wait_s: float, limit: int) -> list[MQTTMessage]:
        """Waits for a first message, then takes what else has arrived."""
        self.pump(0 if self._inbox else wait_s)
        for _ in range(limit):
            if not self._readable():
                break
            self.pump(0)
        received, self._inbox = self._inbox, []
        return received

    def acknowledge(self, received: Sequence[MQTTMessage]) -> None:
        for message in received:
            self._client.ack(message.mid, message.qos)

    def pump(self, wait_s: float) -> None:
        try:
            result = self._client.loop(wait_s)
        except OSError as error:
            raise Lost(self._broker.explain(error)) from None
        if self.refusal or result != MQTT_ERR_SUCCESS:
            where = f"{self._broker.host}:{self._broker.port}"
            raise Lost(self.refusal or f"the connection to the broker at {where} has ended")

    def close(self) -> None:
        self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def _readable(self) -> bool:
        link: Any = self._client.socket()
        if hasattr(link, "pending") and link.pending():  # TLS has read ahead
            return True
        return bool(select.select([link], [], [], 0)[0])

    def _on_connect(self, _client: Client, _data: Any, _flags: Any, code: Any, _: Any) -> None:
        if code.is_failure:
            self.refusal = self._broker.explain(code)

    def _on_subscribe(self, _client: Client, _data: Any, request: int, codes: Any, _: Any) -> None:
        if any(code.is_failure for code in codes):
            self.refusal = "the broker refused the subscription: allow reading gaitbelt/#"
        else:
            self._granted.add(request)


def stay_connected(
    brokers: Sequence[Broker],
    client_id: str,
    work: Callable[[Session], None],
    stopping: threading.Event,
    *,
    persistent: bool,
) -> None:
    """Calls `work` with a new session each time that it has lost one, until `stopping`."""
    told: set[str] = set()
    for broker in cycle(brokers):
        session = Session(broker, client_id, persistent=persistent)
        try:
            session.connect()
            if told and persistent:
                log.info("connected to the broker at %s:%s", broker.host, broker.port)
            told.clear()
            work(session)
        except Lost as loss:
            if str(loss) not in told and persistent:  # the live connection fares the same
                log.warning("%s; trying again", loss)
            told.add(str(loss))
        finally:
            session.close()
        if stopping.wait(_RETRY_REFUSED_S if session.refusal else _RETRY_S):
            return
