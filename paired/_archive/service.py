"""One TAP service: send a query, and get its whole reply or one short error.

A query is synchronous until that proves too short. It then becomes a job, if the service gives
jobs more time, and the job is deleted however it ends.
"""

import io
import re
import secrets
from contextlib import suppress
from typing import cast
from urllib.parse import urlsplit

import numpy as np
import requests
from astropy.io import votable
from astropy.table import Table

from paired._archive.adql import (
    MAX_ROWS,
    UPLOAD_NAME,
    UPLOADED,
    Columns,
    Fields,
    Query,
    RefusedError,
    TooMuchError,
    TooSlowError,
    read_reply,
    to_records,
)
from paired._archive.mirrors import Account, Limits
from paired._archive.session import (
    OUT_OF_TIME,
    BrokenReplyError,
    ServerFaultError,
    TapSession,
    one_line,
)
from paired._core import http
from paired._core.errors import InputError, PairedError
from paired._core.settings import conf

_TIMEOUTS_FOR_A_JOB = 20
_SECONDS_TO_DELETE = 10
_OVERFLOW = re.compile(rb"<(\w+:)?INFO[^>]*value=[\"']OVERFLOW")


class _NoJobsError(PairedError):
    """The service does not run jobs for us."""


class Service:
    """A TAP service, and what we have learnt of its limits. Without `retries` it never waits."""

    def __init__(
        self, url: str, title: str, limits: Limits, account: Account | None = None, retries: int = 3
    ) -> None:
        self.address = http.hide_passwords(url).rstrip("/")
        if not re.match(r"https?://[^/\s]", url, re.I):
            raise InputError(
                f"{title} needs a URL that begins with https://, not {self.address!r}."
            )
        self.title = f"{title} at {self.address}"
        self._url, self._limits = url.rstrip("/"), limits
        self._session = TapSession(self.title, limits, account, retries)
        self._longest_reply = 0
        self._needs_jobs = False
        self._job_seconds = limits.signed_in_job_seconds if account else limits.job_seconds

    def close(self) -> None:
        """Hang up."""
        self._session.close()

    def fetch(self, query: Query, *, may_take_long: bool = True) -> np.ndarray:
        """All of the query's rows, as records."""
        reply = self._ask(query.adql, query.upload, may_take_long=may_take_long)
        rows = self._as_records(reply, query.fields)
        if self._is_cut(query, rows):
            raise self._overflow()
        return rows

    def column_names(self, table: str) -> list[str]:
        """A table's columns, by the smallest request that shows that the service works."""
        return [name for name, _ in self._ask(f"SELECT TOP 1 * FROM {table}", may_overflow=True)]

    def sample(self, fields: Fields, table: str, rows: int) -> np.ndarray:
        """Any few rows of a table."""
        adql = Query(fields, f"FROM {table}").adql.replace("SELECT", f"SELECT TOP {rows}", 1)
        return self._as_records(self._ask(adql, may_overflow=True), fields)

    def count(self, query: Query, *, may_take_long: bool = False) -> int:
        """How many rows the query has."""
        adql = f"SELECT COUNT(*) AS n {query.source}"
        reply = self._ask(adql, query.upload, may_overflow=True, may_take_long=may_take_long)
        return sum(int(rows) for rows in reply[0][1])

    def run_job(self, adql: str, upload: Table | None = None) -> Columns:
        """The result of an asynchronous job."""
        return self._parse(self._run_job(adql, upload), may_overflow=True)

    def _as_records(self, reply: Columns, fields: Fields) -> np.ndarray:
        try:
            return to_records(reply, fields)
        except (ValueError, TypeError) as error:
            raise PairedError(f"{self.title} sent columns that we cannot use: {error}.") from None

    def _is_cut(self, query: Query, rows: np.ndarray) -> bool:
        """A server may cut a reply without saying so, but not below a length that it has sent."""
        if len(rows) < max(self._longest_reply, 1):
            return False
        self._longest_reply = len(rows)
        if self._limits.cuts_at_max_rows and len(rows) >= MAX_ROWS:
            return True
        # Counting is as much work as the query, and a limit that has changed is still round.
        is_round = len(rows) % 100 == 0 or (len(rows) > 100 and len(rows).bit_count() == 1)
        if self._limits.cuts_at_max_rows and not is_round:
            return False
        whole, known = (query, len(rows)) if query.remainder is None else (query.remainder(rows), 0)
        try:
            return whole is not None and self.count(whole, may_take_long=True) > known
        except TooSlowError:
            if is_round:
                raise
            return False

    def _ask(
        self,
        adql: str,
        upload: Table | None = None,
        *,
        may_overflow: bool = False,
        may_take_long: bool = False,
    ) -> Columns:
        """One query, as a job if it may be one and needs to be."""
        if self._needs_jobs and may_take_long:
            with suppress(_NoJobsError):
                return self._parse(self._run_job(adql, upload), may_overflow)
            self._needs_jobs = False
        try:
            return self._ask_at_once(adql, upload, may_overflow)
        except TooSlowError:
            if may_take_long and self._job_seconds > 2 * self._session.seconds_taken:
                with suppress(_NoJobsError):
                    reply = self._run_job(adql, upload)
                    self._needs_jobs = True
                    return self._parse(reply, may_overflow)
                self._job_seconds = 0
            raise

    def _ask_at_once(self, adql: str, upload: Table | None, may_overflow: bool) -> Columns:
        try:
            with suppress(BrokenReplyError):  # The session retries only until a reply begins.
                return self._parse(self._submit("sync", adql, upload), may_overflow)
            return self._parse(self._submit("sync", adql, upload), may_overflow)
        except (BrokenReplyError, ServerFaultError) as error:
            if self._limits.fails_when_slow:
                raise TooSlowError(str(error)) from None
            raise

    def _submit(self, mode: str, adql: str, upload: Table | None) -> requests.Response:
        from pyvo.dal import TAPQuery  # slow to import, and a cached run needs none

        uploads = {}
        if upload is not None:
            # AIP keeps all users' uploads in one schema, each under the name that it was given.
            name = f"{UPLOAD_NAME}_{secrets.token_hex(8)}"
            adql = adql.replace(UPLOADED, UPLOADED.replace(UPLOAD_NAME, name), 1)
            uploads[name] = _as_votable(upload)
        query = TAPQuery(
            self._url, adql, mode=mode, maxrec=MAX_ROWS, uploads=uploads, session=self._session
        )
        query.update(self._limits.job_options if mode == "async" else {})
        return cast(requests.Response, query.submit())

    def _run_job(self, adql: str, upload: Table | None) -> requests.Response:
        """pyvo's ``run_async`` would leave the job behind after Ctrl-C or a failed download.

        It would also go, with our credentials, to any address that the server gives for the job
        or its result. Both are taken from the service's own URL instead.
        """
        try:
            location = self._submit("async", adql, upload).headers.get("Location", "")
        except PairedError as error:
            raise _NoJobsError(str(error)) from None
        if not (name := urlsplit(location).path.rstrip("/").rpartition("/")[2]):
            raise _NoJobsError(f"{self.title} makes no job.")
        job = f"{self._url}/async/{name}"
        try:
            if why := self._await(job):
                raise (TooSlowError if OUT_OF_TIME.search(why) else RefusedError)(
                    f"{self.title} did not finish a job ({why}). {self._session.advice}"
                )
            return self._session.get(f"{job}/results/result")
        finally:
            self._delete(job)

    def _await(self, url: str) -> str:
        """Run a job to its end, and say why it failed; nothing if it did not."""
        from pyvo.dal import AsyncTAPJob, DALServiceError

        try:
            running = AsyncTAPJob(url, session=self._session).run()
            with suppress(DALServiceError):  # the time is up, or the server has stopped the job
                running.wait(timeout=_TIMEOUTS_FOR_A_JOB * conf.timeout)
            job = running.job
        except (PairedError, ValueError) as error:
            why = one_line(str(error).removeprefix(self.title))
            raise _NoJobsError(f"{self.title} lost a job: {why}.") from None
        if job.phase != "ERROR":
            return "" if job.phase == "COMPLETED" else f"timed out, in phase {job.phase}"
        message = getattr(job.errorsummary, "message", None)
        return one_line(getattr(message, "content", None) or "") or "it gives no reason"

    def _delete(self, job: str) -> None:
        """Deleting a job also stops it. A failure here must not cost the result, nor much time."""
        with suppress(requests.RequestException), http.Session(self.title, retries=0) as session:
            session.cookies, session.headers = self._session.cookies, self._session.headers
            for method, form in (("DELETE", None), ("POST", {"ACTION": "DELETE"})):
                if session.request(
                    method, job, data=form, timeout=_SECONDS_TO_DELETE, allow_redirects=False
                ).ok:
                    return

    def _parse(self, reply: requests.Response, may_overflow: bool) -> Columns:
        body, advice = reply.content, self._session.advice
        if _OVERFLOW.search(body) and not may_overflow:
            raise self._overflow()
        if body and b"VOTABLE" not in body[:4096]:
            raise PairedError(
                f"{self.title} answered with {'a web page' if b'<' in body else 'something else'}, "
                f"not a table. It may be down for maintenance, or not be a TAP service. {advice}"
            )
        try:
            return read_reply(body)
        except ValueError:
            raise BrokenReplyError(f"{self.title} sent a damaged reply. {advice}") from None

    def _overflow(self) -> TooMuchError:
        return TooMuchError(f"{self.title} cuts even the smallest query short. Try another mirror.")


def _as_votable(table: Table) -> io.BytesIO:
    # pyvo would use Table.write, whose C writer overruns its buffer on a row of 256 bytes.
    votable.writeto(table, body := io.BytesIO())
    return io.BytesIO(body.getvalue())
