import pytest

from paired import conf
from paired._core import http
from tests.archive.proxy import Proxy


@pytest.fixture(autouse=True)
def _fresh_and_quick(empty_cache, monkeypatch):
    monkeypatch.setattr(http, "BACKOFF_SECONDS", 0.001)


def _configured(upstream):
    with (
        Proxy(upstream) as proxy,
        conf.set_temp("tap_url", proxy.url),
        conf.set_temp("simbad_url", proxy.url),
    ):
        yield proxy


@pytest.fixture
def archive(tap_url):
    """The configured archive and SIMBAD: a proxy in front of the real TAP server."""
    yield from _configured(tap_url)


@pytest.fixture
def broken():
    """The configured archive and SIMBAD, with no server behind them."""
    yield from _configured(None)
