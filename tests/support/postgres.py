"""A real PostgreSQL in a temporary folder."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import psycopg
import pytest

from tests.support.mosquitto import free_port, wait_until


def find_programs():
    """The folder of initdb, which Debian keeps off the PATH; or None."""
    found = [
        shutil.which("initdb"),
        *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))[::-1],
    ]
    return next((Path(path).resolve().parent for path in found if path), None)


class Postgres:
    """Keeps its port and its data when started again."""

    def __init__(self, folder, *, durable):
        self._folder, self._programs, self._numbers = folder, find_programs(), count(1)
        self._durable = durable
        self._owner = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to be root
        if self._owner:
            shutil.chown(folder, "postgres")
        self.port = free_port()
        command = [self._programs / "initdb", "-D", folder / "data", "-U", "gaitbelt", "--no-sync"]
        command += ["-A", "trust", "-E", "UTF8", "--no-locale"]
        subprocess.run(command, check=True, capture_output=True, cwd=folder, **self._owner)

    def start(self):
        command = [self._programs / "postgres", "-D", self._folder / "data", "-k", ""]
        command += ["-h", "127.0.0.1", "-p", str(self.port), "-c", f"fsync={self._durable}"]
        with (self._folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, cwd=self._folder, **self._owner)
        wait_until(lambda: self.process.poll() is not None or self._answers(), "PostgreSQL")
        assert self.process.poll() is None, (self._folder / "log").read_text()

    def stop(self):
        self.process.send_signal(signal.SIGINT)  # does not wait for clients to leave
        self.process.wait()

    def new_database(self):
        name = f"test_{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://gaitbelt@127.0.0.1:{self.port}/{name}"

    def _answers(self):
        try:
            psycopg.connect(self._url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True


@contextmanager
def running_postgres(*, durable=True):
    # Not under pytest's folder, which only its own user may enter.
    with tempfile.TemporaryDirectory(prefix="gaitbelt-postgres-") as folder:
        server = Postgres(Path(folder), durable=durable)
        server.start()
        try:
            yield server
        finally:
            server.stop()


@pytest.fixture(scope="session")
def postgres_server():
    if find_programs() is None:
        pytest.skip("needs PostgreSQL's initdb")
    with running_postgres(durable=False) as server:
        yield server


@pytest.fixture
def postgres_url(postgres_server):
    return postgres_server.new_database()
