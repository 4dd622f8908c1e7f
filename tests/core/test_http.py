import socket
import threading
import time
import tomllib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
import requests
from packaging.requirements import Requirement

from paired import __version__, conf
from paired._core import http


class Scripted(BaseHTTPRequestHandler):
    """Answers with the next (status, headers) of the server's script; the last one repeats."""

    def do_GET(self):
        self.rfile.read(int(self.headers.get("Content-Length", 0)))
        seen, script = self.server.seen, self.server.script
        status, headers = script[min(len(seen), len(script) - 1)]
        seen.append(self.headers)
        if status is None:
            self.server.finished.wait()
            return
        self.send_response(status)
        for name, value in {**headers, "Content-Length": "0"}.items():
            self.send_header(name, value)
        self.end_headers()

    do_POST = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Scripted) as server:
        server.seen, server.finished = [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


@pytest.fixture
def waits(monkeypatch):
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    return slept


@pytest.fixture
def session(waits):
    with http.Session("The server") as session:
        yield session


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_passing_faults_are_retried_under_our_name(server, session, method):
    server.script = [(503, {}), (500, {}), (200, {})]
    assert session.request(method, server.url, data="query").status_code == 200
    assert [headers["User-Agent"] for headers in server.seen] == [f"paired/{__version__}"] * 3


@pytest.mark.parametrize(("status", "requests_made"), [(500, 4), (404, 1), (408, 1)])
def test_retries_are_bounded_and_the_last_reply_is_kept(server, session, status, requests_made):
    server.script = [(status, {})]
    assert session.get(server.url).status_code == status
    assert len(server.seen) == requests_made


def test_retry_after_is_obeyed_on_refusals_only(server, session, waits):
    server.script = [(429, {"Retry-After": "7"}), (200, {"Retry-After": "60"})]
    assert session.get(server.url).status_code == 200
    assert waits == [7]


@pytest.mark.parametrize(("asked", "expected"), [("3600", []), ("140", [140, 140])])
def test_too_long_a_wait_is_reported_instead(server, session, waits, asked, expected):
    server.script = [(429, {"Retry-After": asked})]
    assert f"a wait of {asked} s" in http.describe_status(session.get(server.url).raw)
    assert waits == expected


def test_an_unreadable_retry_after_is_ignored(server, session):
    server.script = [(429, {"Retry-After": "soon"}), (200, {})]
    assert session.get(server.url).status_code == 200


def test_the_yanked_releases_of_requests_are_not_allowed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    (needed,) = (r for r in map(Requirement, project["dependencies"]) if r.name == "requests")
    assert not list(needed.specifier.filter(["2.32.0", "2.32.1"]))


def test_a_stall_ends_at_the_configured_timeout(server, session):
    server.script = [(None, {})]
    with conf.set_temp("timeout", 0.2):
        with pytest.raises(requests.RequestException) as caught:
            session.get(server.url)
        assert "no answer within 0.2 s" in http.describe_failure(caught.value)


def test_a_refused_connection_is_no_timeout(session):
    with socket.socket() as not_listening:
        not_listening.bind(("127.0.0.1", 0))
        with pytest.raises(requests.ConnectionError) as caught:
            session.get(f"http://127.0.0.1:{not_listening.getsockname()[1]}/")
    assert not http.timed_out(caught.value)
    assert "refused" in http.describe_failure(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("at https://me:p@ss@host.example/tap?a=b@c", "at https://host.example/tap?a=b@c"),
        ("me:secret@host.example/tap", "host.example/tap"),
        ("https://host.example:8080/a@b", "https://host.example:8080/a@b"),
    ],
)
def test_passwords_are_hidden(text, expected):
    assert http.hide_passwords(text) == expected
