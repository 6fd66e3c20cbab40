"""Stores what the broker delivers, and acknowledges it only then."""

import logging
import threading
import time
from collections.abc import Sequence

from paho.mqtt.client import MQTTMessage
from sqlalchemy import Engine
from sqlalchemy.exc import SQLAlchemyError

from clinic.history.database import cause, database_id
from clinic.history.shares import Share
from clinic.history.store import count_refused, store
from clinic.history.subscriber import Broker, Lost, Session, stay_connected
from clinic.history.validation import Accepted, Refused, accept
from streaming.messages import ALL_TOPICS, parse_topic

log = logging.getLogger(__name__)

_BATCH = 500
_DATABASE_RETRY_S = 2.0
_NOT_HISTORY = ("latest",)  # the belt's digest for Home Assistant


class Ingest:
    def __init__(self, database: Engine, brokers: Sequence[Broker], share: Share) -> None:
        self._database = database
        self._brokers = brokers
        self._share = share
        self.subscribed = threading.Event()
        self.failure: str | None = None  # why the database takes nothing just now
        with database.connect() as db:
            # The broker queues under this name while we are away.
            self._client_id = f"gaitbelt-{database_id(db)}-{share.number}"

    def run(self, stopping: threading.Event) -> None:
        def work(session: Session) -> None:
            try:
                self._drain(session, stopping)
            finally:
                self.subscribed.clear()

        stay_connected(self._brokers, self._client_id, work, stopping, persistent=True)

    def _drain(self, session: Session, stopping: threading.Event) -> None:
        request = session.subscribe(ALL_TOPICS, qos=1)
        while not stopping.is_set():
            received = session.receive(0.2, _BATCH)
            if session.granted(request):
                self.subscribed.set()
            accepted, refused = self._sort(received)
            while (accepted or refused) and not self._stored(accepted, refused):
                if stopping.wait(_DATABASE_RETRY_S):
                    raise Lost("stopping with messages unstored; the broker keeps them")
                session.pump(0)
            session.acknowledge(received)

    def _sort(
        self, received: Sequence[MQTTMessage]
    ) -> tuple[list[Accepted], list[tuple[str, Refused]]]:
        accepted, refused = [], []
        for message in received:
            topic = _topic(message)
            belt, kind = parse_topic(topic) or ("", "")
            # An empty payload only clears a retained message.
            if not self._share.owns(belt) or kind in _NOT_HISTORY or not message.payload:
                continue
            try:
                accepted.append(accept(topic, message.payload, message.retain))
            except Refused as refusal:
                refused.append((topic, refusal))
        return accepted, refused

    def _stored(self, accepted: list[Accepted], refused: list[tuple[str, Refused]]) -> bool:
        try:
            with self._database.begin() as db:
                store(db, accepted, time.time())
                count_refused(db, refused, time.time())
        except SQLAlchemyError as error:
            if self.failure is None:
                log.warning("cannot store messages, so the broker keeps them: %s", cause(error))
            self.failure = cause(error)
            return False
        if self.failure is not None:
            log.info("storing messages again")
        self.failure = None
        return True


def _topic(message: MQTTMessage) -> str:
    try:
        return message.topic
    except UnicodeDecodeError:
        return "?"
