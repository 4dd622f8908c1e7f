"""The HTTP under pyvo: each request ends in its whole reply, in time, or in one short error.

pyvo alone sets no deadline, and hides the status that tells a busy server from a bad query.
"""

import gzip
import html
import io
import re
import threading
import time
import zlib
from typing import Any

import requests
import urllib3
from urllib3 import BaseHTTPResponse

from paired._archive.adql import DroppedError, RefusedError, TooLongError, TooSlowError
from paired._archive.mirrors import Account, Limits
from paired._core import http
from paired._core.errors import PairedError
from paired._core.http import describe_failure, describe_status, hide_passwords, timed_out
from paired._core.settings import conf

OUT_OF_TIME = re.compile(r"time ?out|timed out|too long|time limit", re.I)

_SIGN_IN = "Sign in with --login (Paired.login()), or choose another mirror with --tap-url."
_TIMEOUTS_TO_DOWNLOAD = 2
_ERROR = re.compile(rb"<(?:\w+:)?INFO[^>]*value=[\"']ERROR[^>]*>(?:\s*<!\[CDATA\[)?([^<]*)")
_HTML_MESSAGE = re.compile(rb"Message:\s*(?:</\w+>)?([^<]*)")

# When each service was last asked, by any thread: a limit on the rate is one for the whole host.
_last_asked: dict[str, float] = {}
_rate_lock = threading.Lock()


class BrokenReplyError(PairedError):
    """The reply stopped before its end."""


class ServerFaultError(RefusedError):
    """HTTP 500, which some servers answer to whatever they do not like."""


class TapSession(http.Session):
    """Requests to one TAP service, signed in with `account`."""

    def __init__(self, title: str, limits: Limits, account: Account | None, retries: int) -> None:
        super().__init__(title, retries=retries, elsewhere=limits.elsewhere)
        self.advice = f"Try later (what was fetched is kept), or {limits.elsewhere}."
        self._interval, self._began = limits.seconds_between_requests, 0.0
        if account is not None:
            self.cookies.update(account.cookies)
            self.headers.update(account.headers)

    @property
    def seconds_taken(self) -> float:
        """The time since the last attempt began."""
        return time.monotonic() - self._began

    def before_attempt(self) -> None:
        """Keep to the service's rate."""
        if self._interval:
            with _rate_lock:
                since = time.monotonic() - _last_asked.get(self.title, -self._interval)
                time.sleep(max(self._interval - since, 0))
                _last_asked[self.title] = time.monotonic()
        self._began = time.monotonic()

    def check_fault(self, response: BaseHTTPResponse) -> None:
        """A query that ran out of time would do so again."""
        if isinstance(error := self._error_in(response, _download(response)), TooSlowError):
            raise error

    def request(self, method: str, url: str, **options: Any) -> requests.Response:  # type: ignore[override]
        """The reply, which has arrived whole and holds no complaint."""
        options |= {
            "stream": True,
            # A job's redirect gives its address as the server sees it, which may be another host.
            "allow_redirects": method == "GET" or url.endswith("/sync"),
            # pyvo's own is how long it asks the server to hold back the reply to a poll.
            "timeout": conf.timeout + options.get("timeout", 0),
        }
        response = None
        try:
            with super().request(method, url, **options) as response:
                body = _download(response.raw)
        except (OSError, urllib3.exceptions.HTTPError) as failure:
            fault = DroppedError if response is None else BrokenReplyError
            raise (TooSlowError if timed_out(failure) else fault)(
                f"{self.title} failed: {describe_failure(failure)}. {self.advice}"
            ) from None
        if error := self._error_in(response.raw, body):
            raise error
        response.raw = urllib3.HTTPResponse(io.BytesIO(body), preload_content=False)
        return response

    def _error_in(self, response: BaseHTTPResponse, body: bytes) -> PairedError | None:
        status, is_ok = response.status, response.status < 400
        found = _ERROR.search(body) or (None if is_ok else _HTML_MESSAGE.search(body))
        if is_ok and not found:
            return None
        complaint = found[1] if found else b"" if b"<" in body else body
        text = one_line(complaint[:2000].decode(errors="replace"))
        said = ": ".join(filter(None, ["" if is_ok else describe_status(response), text]))
        if status in (408, 504) or (status not in http.BUSY and OUT_OF_TIME.search(text)):
            return TooSlowError(f"{self.title} ran out of time ({said}). {self.advice}")
        if status in (*http.BUSY, 502):
            return PairedError(f"{self.title} is busy or down ({said}). {self.advice}")
        refused = f"{self.title} refused the query ({said})."
        if status in (413, 414):
            return TooLongError(f"{refused} Try another mirror.")
        if status == 500:
            return ServerFaultError(f"{refused} {self.advice}")
        advice = {401: _SIGN_IN, 403: _SIGN_IN, 404: "Is the URL right?"}.get(status, "")
        return RefusedError(f"{refused} {advice}".rstrip())


def one_line(said: str) -> str:
    """A server's words, fit for a message."""
    text = html.unescape(said).removesuffix("]]>")
    return hide_passwords(" ".join(text.split()))[:200].rstrip(".")


def _download(response: BaseHTTPResponse) -> bytes:
    """The body. A timeout bounds each silence, so a reply that trickles needs a deadline too."""
    deadline = time.monotonic() + _TIMEOUTS_TO_DOWNLOAD * conf.timeout
    pieces = []
    while piece := response.read1(1 << 16, decode_content=True):
        pieces.append(piece)
        if time.monotonic() > deadline:
            raise TimeoutError
    body = b"".join(pieces)
    try:
        return gzip.decompress(body) if body.startswith(b"\x1f\x8b") else body
    except (EOFError, zlib.error) as error:
        raise OSError("the reply was cut short") from error


def post_password(tap_url: str, user: str, password: str) -> Account:
    """Trade a password for a session's cookie, in the way of ESA's archive."""
    url = f"{tap_url.removesuffix('/tap')}/login"
    try:
        with http.Session(hide_passwords(url)) as session:
            # A redirect could carry the password to another host.
            form = {"username": user, "password": password}
            reply = session.post(url, form, allow_redirects=False)
    except requests.RequestException as error:
        fault = describe_failure(error)
    else:
        if reply.status_code == 200 and session.cookies:
            return Account(cookies=session.cookies)
        wrong = "check the user name and password"
        hints = {200: "no session cookie", 401: wrong, 403: wrong}
        fault = "; ".join(filter(None, [describe_status(reply.raw), hints.get(reply.status_code)]))
    raise PairedError(f"Could not sign in at {hide_passwords(url)}: {fault}.")
