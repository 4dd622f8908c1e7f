"""DR4's epoch velocities from DataLink: in batches that it takes, with each star cached."""

import html
import io
import re
import time
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import requests
import urllib3
from urllib3 import BaseHTTPResponse

from paired._archive.adql import RefusedError, TooMuchError, TooSlowError
from paired._archive.client import DAY, Cache
from paired._archive.login import datalink_account
from paired._core import dr4, http
from paired._core.errors import InputError, PairedError, warn
from paired._core.runtime import announce, progress_bar
from paired._core.settings import conf
from paired._files.datalink import MOST_BYTES, TRANSIT, read_transits

MOST_IDS, MOST_IDS_SIGNED_IN = 50, 5000
ROWS_A_SECOND, USUAL_TRANSITS = 29, 37  # as another project measured; and DR3's count, scaled

_WORTH_SAYING_SECONDS = 30
_MOST_PAGE_BYTES = 1 << 16
_MOST_TIMEOUTS_IN_A_ROW = 3
_TOO_MANY = re.compile(r"maximum number of source ids", re.I)
_MESSAGE = re.compile(r"Message:?\s*(?:</\w+>)?([^<\n]*)")
# Of a server's page only such plain words are shown: it also holds our address and cookie.
_PRIVATE = re.compile(
    r"cookie|session|address|\bip\b|\buser\b|\d+\.\d+\.\d+|[=@]|\w{28}|:\w*:", re.I
)
_OUR_MISTAKE = re.compile(
    r"retriev|release|data.?structure|format|parameter|invalid|not (valid|supported|allowed)", re.I
)


class DataLink(http.Session):
    """The configured DataLink service, signed in if this process is. Use in a ``with`` block."""

    def __init__(self, retries: int = 3) -> None:
        self._url = str(conf.datalink_url).strip()
        self.address = http.hide_passwords(self._url)
        if not re.match(r"https?://[^/\s]", self._url, re.I):
            raise InputError(
                f"DataLink needs a URL that begins with https://, not {self.address!r}."
            )
        super().__init__(f"DataLink at {self.address}", retries=retries)
        self.account = datalink_account()
        if self.account:
            self.cookies.update(self.account.cookies)
        self._most = MOST_IDS_SIGNED_IN if self.account else MOST_IDS
        self._size = MOST_IDS
        self._has_double = True

    def transits(self, source_ids: Sequence[int]) -> dict[int, np.ndarray]:
        """Each star's records of `TRANSIT`. A run that was stopped goes on where it was."""
        cache = Cache(self.address, f"{dr4.DATALINK_RELEASE} {dr4.SINGLE_LINED} {TRANSIT}")
        distinct = sorted(set(source_ids))
        stored = cache.get(distinct)
        wanted = [star for star in distinct if star not in stored]
        if (seconds := len(wanted) * USUAL_TRANSITS / ROWS_A_SECOND) > _WORTH_SAYING_SECONDS:
            announce(
                f"Fetching the epochs of {len(wanted):,} stars ({len(stored):,} are here already). "
                f"That should take about {_in_words(seconds)}. If stopped, it goes on next time."
            )
        with progress_bar(len(wanted), "Epochs") as bar:
            while wanted:
                batch, rows = self._next_batch(wanted)
                found = {star: rows[rows["source_id"] == star].tobytes() for star in batch}
                # Without the double-lined transits the answer is not whole, so it is not for good.
                cache.put(dict(found.items()), None if self._has_double else DAY)
                stored.update(found.items())
                wanted = wanted[len(batch) :]
                bar.update(len(batch))
        return {star: np.frombuffer(stored[star], TRANSIT) for star in distinct}

    def _next_batch(self, wanted: list[int]) -> tuple[list[int], np.ndarray]:
        """As many of the first stars as the service will give at once, and their transits."""
        timeouts = 0
        while True:
            batch, began = wanted[: self._size], time.monotonic()
            try:
                rows = self.fetch(batch, dr4.SINGLE_LINED)
                rows = np.concatenate([rows, self._double_lined(batch)])
            except TooMuchError as error:
                timeouts += isinstance(error, TooSlowError)
                if len(batch) == 1 or timeouts > _MOST_TIMEOUTS_IN_A_ROW:
                    raise
                self._size = self._most = len(batch) // 2
                continue
            if time.monotonic() - began < conf.timeout / 4:
                self._size = min(2 * self._size, self._most)
            return batch, rows

    def _double_lined(self, batch: list[int]) -> np.ndarray:
        if self._has_double:
            try:
                return self.fetch(batch, dr4.DOUBLE_LINED)
            except RefusedError as error:
                self._has_double = False
                warn(f"{error} Double-lined stars are known only by {dr4.ASSUMED_SB2}.")
        return np.zeros(0, TRANSIT)

    def fetch(self, source_ids: Sequence[int], kind: str) -> np.ndarray:
        """One request's transits, past the cache."""
        self._kind = kind
        form = {"ID": ",".join(map(str, source_ids)), "RETRIEVAL_TYPE": kind}
        body = self._post(form | {"RELEASE": dr4.DATALINK_RELEASE, **dr4.DATALINK_FORM})
        if re.match(rb"\s*<(!doctype html|html)", body, re.I):
            raise PairedError(f"{self.title} answered with a web page. It may be down: try later.")
        try:
            rows = read_transits(io.BytesIO(body), are_double=kind == dr4.DOUBLE_LINED)
        except (zipfile.BadZipFile, zlib.error, EOFError):
            raise PairedError(f"{self.title} sent a damaged zip. {_KEPT}") from None
        except InputError as error:
            raise RefusedError(f"{self.title} sent {kind} that we cannot use: {error}") from None
        if strangers := set(rows["source_id"].tolist()).difference(source_ids):
            raise PairedError(
                f"{self.title} answered about {strangers.pop()}, which it was not asked."
            )
        return rows

    def _post(self, form: dict[str, Any]) -> bytes:
        # The service is silent while it makes the zip. A redirect could carry the cookie away.
        patience = conf.timeout + (form["ID"].count(",") + 1) * USUAL_TRANSITS / ROWS_A_SECOND
        options: dict[str, Any] = {"stream": True, "timeout": patience, "allow_redirects": False}
        try:
            with self.post(self._url, form, **options) as reply:
                if reply.status_code != 200:
                    raise self._error_in(reply.raw)
                return self._download(reply.raw, time.monotonic() + 2 * patience)
        except (requests.RequestException, OSError, urllib3.exceptions.HTTPError) as failure:
            fault = TooSlowError if http.timed_out(failure) else PairedError
            raise fault(f"{self.title} failed: {http.describe_failure(failure)}. {_KEPT}") from None

    def _download(self, reply: BaseHTTPResponse, deadline: float) -> bytes:
        body = io.BytesIO()
        while piece := reply.read1(1 << 16, decode_content=True):
            if body.tell() + body.write(piece) > MOST_BYTES:
                raise TooMuchError(f"{self.title} sent over {MOST_BYTES:,} bytes, the limit.")
            if time.monotonic() > deadline:
                raise TimeoutError
        return body.getvalue()

    def check_fault(self, response: BaseHTTPResponse) -> None:
        """Every mistake is a 500 there, and would be one again."""
        if isinstance(error := self._error_in(response), TooMuchError | RefusedError):
            raise error

    def _error_in(self, reply: BaseHTTPResponse) -> PairedError:
        page = reply.read(_MOST_PAGE_BYTES, decode_content=True).decode(errors="replace")
        status, found = f"HTTP {reply.status}", _MESSAGE.search(page)
        message = " ".join(html.unescape(found[1] if found else "").split())
        shown = re.split(r"[.;,(] ", message)[0][:120]
        is_shown = shown and not _PRIVATE.search(shown.replace(self._kind, ""))
        said = f"{status}: {shown}" if is_shown else status
        if _TOO_MANY.search(page):
            return TooMuchError(f"{self.title} takes no more ids ({status}). {_KEPT}")
        if reply.status in (408, 504):
            return TooSlowError(f"{self.title} ran out of time ({status}). {_KEPT}")
        if reply.status in (401, 403):
            return PairedError(f"{self.title} refused ({status}). Sign in with --login.")
        if (reply.status < 500 and reply.status not in http.BUSY) or _OUR_MISTAKE.search(message):
            return RefusedError(
                f"{self.title} refused {self._kind} of {dr4.DATALINK_RELEASE!r} ({said}). Check "
                "paired.conf.datalink_url; or download the files from the archive, and give those."
            )
        return PairedError(f"{self.title} is busy or at fault ({said}). {_KEPT}")


_KEPT = "Try later: what was fetched is kept."


def _in_words(seconds: float) -> str:
    return f"{seconds / 3600:.1f} hours" if seconds > 7200 else f"{max(seconds / 60, 1):.0f} min"
