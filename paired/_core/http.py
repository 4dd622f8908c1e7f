"""The one way to talk to a server: named, timed, with bounded retries and no leaked passwords.

This module imports requests, so import it only when a request is about to be made.
"""

import copy
import re
import time
from typing import Any, Self

import requests
from requests.adapters import HTTPAdapter
from urllib3 import BaseHTTPResponse, Retry
from urllib3.exceptions import InvalidHeader, MaxRetryError, NewConnectionError
from urllib3.exceptions import TimeoutError as Urllib3Timeout

from paired._core import __version__
from paired._core.runtime import announce
from paired._core.settings import conf

USER_AGENT = f"paired/{__version__}"  # Zenodo refuses one that names python-requests
BUSY = (429, 503)
BACKOFF_SECONDS = 0.5
_PAUSE_GROWTH = 1.5
_LONGEST_PAUSE_SECONDS = 60.0
_URL_CREDENTIALS = re.compile(r"(?<=://)[^/\s]*@|^[^/\s:]+:[^/\s]*@")


class Session(requests.Session):
    """Requests to the server `title`, each with ``conf.timeout``, repeated on a passing fault.

    A fault is repeated `retries` times, and a stalled or dropped request once. A busy server is
    waited for, up to ``conf.busy_wait``, unless `retries` is 0. The last reply is given as it is.
    """

    def __init__(self, title: str, *, retries: int = 3, elsewhere: str = "try later") -> None:
        super().__init__()
        self.title, self.retries, self.elsewhere = title, retries, elsewhere
        self.headers["User-Agent"] = USER_AGENT
        retry = _PatientRetry(
            total=retries,
            read=min(retries, 1),
            other=0,
            allowed_methods=None,  # TAP's queries go by POST
            status_forcelist=(*BUSY, 500, 502, 504),
            respect_retry_after_header=False,  # or a 413 that has one would be repeated
            raise_on_status=False,
        )
        retry.session = self
        for scheme in ("http://", "https://"):
            self.mount(scheme, HTTPAdapter(max_retries=retry))

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        """Send one request, or one step of a redirect."""
        self.before_attempt()
        timeout = options.pop("timeout", None) or conf.timeout
        return super().send(request, timeout=timeout, **options)

    def before_attempt(self) -> None:
        """Called as each attempt begins, after any pause."""

    def check_fault(self, response: BaseHTTPResponse) -> None:
        """Called before a 500, 502 or 504 is repeated. Raise if repeating it cannot help."""


class _PatientRetry(Retry):
    """Counts faults, as urllib3 does, but gives a busy server a time instead of a count."""

    session: Session
    pause = waited = 0.0
    busy_pause = _PAUSE_GROWTH

    def new(self, **changes: Any) -> Self:
        retry = copy.copy(self)
        vars(retry).update(changes)
        return retry

    def increment(self, method: Any = None, url: Any = None, *args: Any, **kwargs: Any) -> Self:
        session, response = self.session, kwargs.get("response")
        if response is None or response.status not in BUSY:
            retry = super().increment(method, url, *args, **kwargs)
            if response is not None:
                with response:
                    session.check_fault(response)
            return retry.new(pause=BACKOFF_SECONDS * 2 ** len(self.history))

        asked, left = _seconds_asked(response), conf.busy_wait - self.waited
        if not (session.retries and left > 0 and left >= asked):
            raise MaxRetryError(kwargs["_pool"], url)
        if not self.waited:
            announce(
                f"{session.title} is busy ({describe_status(response)}). Trying again for up to "
                f"{conf.busy_wait:g} s; or stop with Ctrl-C, and {session.elsewhere}."
            )
        response.close()  # urllib3 would read it to its end, however slowly that comes
        pause = min(max(self.busy_pause, asked), left)
        longer = min(self.busy_pause * _PAUSE_GROWTH, _LONGEST_PAUSE_SECONDS)
        return self.new(pause=pause, waited=self.waited + pause, busy_pause=longer)

    def sleep(self, response: BaseHTTPResponse | None = None) -> None:
        time.sleep(self.pause)
        self.session.before_attempt()


def hide_passwords(text: object) -> str:
    """A URL or message without the ``user:password@`` of any URL in it."""
    return _URL_CREDENTIALS.sub("", str(text))


def timed_out(error: BaseException) -> bool:
    """Whether a request failed because the server was silent for ``conf.timeout``."""
    return any(
        isinstance(cause, (TimeoutError, Urllib3Timeout, requests.Timeout))
        # urllib3 files a refused connection under timeouts.
        and not isinstance(cause, NewConnectionError)
        for cause in _causes(error)
    )


def describe_failure(error: BaseException) -> str:
    """Why a request got no reply, in a few words instead of requests' nested message."""
    if timed_out(error):
        return f"no answer within {conf.timeout:g} s (the setting paired.conf.timeout)"
    root = _causes(error)[-1]
    return hide_passwords(getattr(root, "strerror", None) or root)[:200]


def describe_status(response: BaseHTTPResponse) -> str:
    """A reply's status, with the wait that the server asks for if it is busy."""
    text = f"HTTP {response.status} {response.reason or ''}".rstrip()
    if response.status in BUSY and (wait := _seconds_asked(response)):
        return f"{text}; it asks for a wait of {wait:.0f} s"
    return text


def _seconds_asked(response: BaseHTTPResponse) -> float:
    try:
        return Retry().get_retry_after(response) or 0
    except (InvalidHeader, ValueError, OverflowError):
        return 0


def _causes(error: BaseException) -> list[BaseException]:
    chain = [error]
    while (cause := chain[-1].__cause__ or chain[-1].__context__) and cause not in chain:
        chain.append(cause)
    return chain


_TimedAdapter = HTTPAdapter  # a client pickled by release 0.1.0 holds one, which it no longer uses
