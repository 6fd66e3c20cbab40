import pytest

from clinic.history.database import open_database, sqlite_url
from tests.support.postgres import postgres_server, postgres_url  # noqa: F401


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return sqlite_url(tmp_path / "clinic.sqlite")
    return request.getfixturevalue("postgres_url")


@pytest.fixture
def database(database_url):
    opened = open_database(database_url)
    yield opened
    opened.dispose()


@pytest.fixture
def sqlite(tmp_path):
    opened = open_database(sqlite_url(tmp_path / "clinic.sqlite"))
    yield opened
    opened.dispose()
