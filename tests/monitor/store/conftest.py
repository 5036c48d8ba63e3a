import pytest

from monitor.store.writer import Store
from testkit.postgresql import fresh_database


@pytest.fixture
def url():
    with fresh_database() as url:
        yield url


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "var"


@pytest.fixture(params=["folder", "url"], ids=["sqlite", "postgresql"])
def location(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def store(location):
    with Store(location, "TG1") as store:
        yield store
