from dataclasses import replace

import pytest
from pyvo.dal import tap

from paired import conf
from paired._archive import login, mirrors, session
from paired._core import http
from tests.archive.datalink import serve
from tests.archive.proxy import Clock, Proxy


@pytest.fixture
def clock(monkeypatch):
    """The client's own clock, on which a wait takes no time."""
    clock = Clock()
    for module in (http, session, tap):
        monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(tap, "sleep", lambda seconds: clock.sleep(seconds))
    monkeypatch.setattr(session, "_last_asked", {})
    return clock


@pytest.fixture(autouse=True)
def _fresh_and_quick(empty_cache, clock, monkeypatch):
    monkeypatch.setattr(http, "BACKOFF_SECONDS", 0.001)
    monkeypatch.setattr(login, "_accounts", {})


@pytest.fixture
def posing_as(archive, monkeypatch):
    """Makes `archive` the mirror of that name, with all that is known of it."""

    def pose(name):
        known = replace(mirrors.MIRRORS[name], url=archive.url)
        monkeypatch.setitem(mirrors.MIRRORS, name, known)

    return pose


def _configured(upstream):
    with (
        Proxy(upstream) as proxy,
        conf.set_temp("tap_url", proxy.url),
        conf.set_temp("simbad_url", proxy.url),
        Proxy() as datalink,
        conf.set_temp("datalink_url", datalink.url.replace("127.0.0.1", "localhost")),
    ):
        datalink.behave = serve  # under another host's name, so that no login goes to it
        yield proxy


@pytest.fixture
def archive(tap_url):
    """The configured archive and SIMBAD: a proxy in front of the real TAP server."""
    yield from _configured(tap_url)


@pytest.fixture
def broken():
    """The configured archive and SIMBAD, with no server behind them."""
    yield from _configured(None)
