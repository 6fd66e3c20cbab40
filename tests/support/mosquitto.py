"""A real Mosquitto on loopback, certificates for it, and an ordinary subscriber."""

import json
import os
import pwd
import socket
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition, what="the condition", timeout_s=60):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0 and probe.getsockname()[1] != port


@dataclass
class Certificates:
    """An authority in `folder`, with a certificate for a broker at 127.0.0.1."""

    folder: Path
    openssl: str = "openssl"

    def __post_init__(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        self.ca, self._ca_key = self._make("ca", "-addext", "keyUsage=critical,keyCertSign")
        self.cert, self.key = self.issue("broker", "IP:127.0.0.1")

    def issue(self, name, alt_name=None):
        """The paths of a certificate and its key."""
        return self._make(
            name,
            *("-CA", self.ca, "-CAkey", self._ca_key),
            *("-addext", "basicConstraints=CA:FALSE"),
            *("-addext", f"subjectAltName={alt_name or f'DNS:{name}'}"),
        )

    def _make(self, name, *options):
        cert, key = self.folder / f"{name}.crt", self.folder / f"{name}.key"
        command = [self.openssl, "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec"]
        command += ["-pkeyopt", "ec_paramgen_curve:P-256", "-out", cert, "-keyout", key]
        command += ["-subj", f"/O={self.folder.name}/CN={name}", *options]
        subprocess.run(command, check=True, capture_output=True)
        return cert, key


class Mosquitto:
    """Keeps its port when started again. `users` maps names to passwords."""

    def __init__(self, folder, program="mosquitto", *, users=None, acl=None, tls=None, extra=""):
        self.folder, self._program = Path(folder), str(program)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"{'mqtts' if tls else 'mqtt'}://127.0.0.1:{self.port}"
        self.process = None
        lines = [
            f"user {pwd.getpwuid(os.getuid()).pw_name}",
            f"allow_anonymous {'false' if users else 'true'}",
            "max_queued_messages 1000000",
            "set_tcp_nodelay true",
        ]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
            lines.append(f"password_file {passwords}")
        if acl:
            (self.folder / "acl").write_text(acl + "\n")
            lines.append(f"acl_file {self.folder / 'acl'}")
        lines.append(f"listener {self.port} 127.0.0.1")
        if tls:
            lines += [f"cafile {tls.ca}", f"certfile {tls.cert}", f"keyfile {tls.key}"]
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, extra, ""]))

    def start(self):
        with (self.folder / "log").open("a") as log:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self.process.poll() is not None or is_listening(self.port), "Mosquitto")
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Subscriber:
    """Collects `(topic, payload, Unix time of arrival)`. Subscribed once made."""

    def __init__(self, port, topic="gaitbelt/#", *, login=None, ca=None, qos=1):
        self.received = []
        self.subscribed = threading.Event()
        client = self.client = Client(CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if ca:
            client.tls_set(str(ca))
        client.on_connect = lambda *_: client.subscribe(topic, qos)
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = lambda _client, _userdata, message: self.received.append(
            (message.topic, message.payload, time.time())
        )
        client.reconnect_delay_set(0.05, 0.2)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert self.subscribed.wait(30), "could not subscribe"

    def messages(self, *kinds):
        """The parsed payloads whose topics end in one of these words."""
        return [
            json.loads(payload)
            for topic, payload, _ in list(self.received)
            if topic.rpartition("/")[2] in kinds
        ]

    @property
    def events(self):
        return self.messages("step", "stride", "gait", "turn", "bout", "wear")

    @property
    def status(self):
        """The latest, or an empty dict."""
        return ([{}, *self.messages("status")])[-1]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


@pytest.fixture
def mosquitto(tmp_path, program):
    with Mosquitto(tmp_path / "mosquitto", program("mosquitto")) as broker:
        yield broker
