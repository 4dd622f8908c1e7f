"""Ask a service for any amount, in pieces that it can answer, each cached as it arrives."""

import hashlib
import sqlite3
import time
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from paired._archive.adql import (
    DroppedError,
    Key,
    Lookup,
    Query,
    RefusedError,
    TooLongError,
    TooMuchError,
    TooSlowError,
    record_type,
)
from paired._core.arrays import Ints
from paired._core.errors import PairedError, warn
from paired._core.paths import cache_folder
from paired._core.runtime import progress_bar

if TYPE_CHECKING:
    from paired._archive.service import Service

CACHE_FORMAT = 2
"""Part of each file's name, so that no version writes to another's files."""

DAY = 86400.0
FOREVER = float("inf")

_FOLDER = "archive"
_KEYS_AT_ONCE = 900  # below the limit of any SQLite
_LOCK_PATIENCE_SECONDS = 60
# An empty value means "no such star", which a server that is half restored may say of any.
_UNKNOWN_SECONDS = 30 * DAY
_CREATE = (
    "CREATE TABLE IF NOT EXISTS answers "
    "(key PRIMARY KEY, expires REAL, checksum INTEGER, value BLOB) WITHOUT ROWID"
)

_FEW_KEYS = 20  # not worth a progress bar
_SMALLEST_UPLOAD = 2
_MOST_TIMEOUTS_IN_A_ROW = 6
_SUCCESSES_BEFORE_GROWING = 4
_MOST_ROWS_TO_GROW = 20_000  # rows; twice this is still within ESA's limit


class Cache:
    """The answers of one server to one kind of question, by key, each kept for `lifetime` seconds.

    SQLite makes each batch atomic and lets processes share a file. A value is the raw bytes of
    some records, with a checksum; nothing is ever unpickled. A cache that is damaged starts again,
    and one that cannot be used is done without.
    """

    def __init__(self, server: str, question: str, lifetime: float = FOREVER) -> None:
        self._digest = hashlib.sha256(f"{server}\n{question}".encode()).hexdigest()[:24]
        self._lifetime = lifetime
        self._has_warned = False

    def get(self, keys: Sequence[Key], *, even_stale: bool = False) -> dict[Key, bytes]:
        """The values of those keys that are there."""
        found: dict[Key, bytes] = {}
        now = 0 if even_stale else time.time()
        with self._tolerating_faults(), self._connect() as database:
            for start in range(0, len(keys), _KEYS_AT_ONCE):
                some = keys[start : start + _KEYS_AT_ONCE]
                rows = database.execute(
                    "SELECT key, checksum, value FROM answers "
                    f"WHERE expires > ? AND key IN ({','.join('?' * len(some))})",
                    [now, *some],
                )
                found.update(
                    (key, value)
                    for key, checksum, value in rows
                    if isinstance(value, bytes) and _checksum(value) == checksum
                )
        return found

    def put(self, values: Mapping[Key, bytes], lifetime: float | None = None) -> None:
        """Store all of the values, or none."""
        now = time.time()
        rows = [
            (key, self._expiry(now, value, lifetime), _checksum(value), value)
            for key, value in values.items()
        ]
        with self._tolerating_faults(), self._connect() as database:
            database.executemany("INSERT OR REPLACE INTO answers VALUES (?, ?, ?, ?)", rows)

    def _expiry(self, stored: float, value: bytes, lifetime: float | None = None) -> float:
        return stored + min(lifetime or self._lifetime, FOREVER if value else _UNKNOWN_SECONDS)

    def _path(self, version: int = CACHE_FORMAT) -> Path:
        return cache_folder(_FOLDER) / f"v{version}-{self._digest}.sqlite"

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        path = self._path()
        is_new = not path.exists()
        with closing(sqlite3.connect(path, timeout=_LOCK_PATIENCE_SECONDS)) as database, database:
            database.execute(_CREATE)
            if is_new and self._path(1).exists():
                rows = self._answers_of_format_1()
                database.executemany("INSERT OR IGNORE INTO answers VALUES (?, ?, ?, ?)", rows)
            yield database

    def _answers_of_format_1(self) -> Iterator[tuple[Key, float, int, bytes]]:
        """Format 1 noted when an answer was stored, not when it expires. Its file is only read."""
        address = f"{self._path(1).absolute().as_uri()}?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as older:
            for key, stored, checksum, value in older.execute("SELECT * FROM answers"):
                if isinstance(stored, int):
                    yield key, self._expiry(stored, value), checksum, value

    @contextmanager
    def _tolerating_faults(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.OperationalError, PairedError) as error:
            if not self._has_warned:
                self._has_warned = True
                warn(f"The archive's answers are not being cached: {error}")
        except sqlite3.DatabaseError:
            self._path().unlink(missing_ok=True)


def clear_cache() -> None:
    """Forget every server's answers."""
    for path in cache_folder(_FOLDER).glob("v*.sqlite*"):
        path.unlink(missing_ok=True)


def _checksum(value: bytes) -> int:
    # Never 0, which is what a file that was cut short reads as.
    return zlib.crc32(value) + 1


@dataclass
class _Uploads:
    """What a service has shown of uploads for one kind of look-up."""

    form: int = 0  # which of the look-up's forms is in use; lists stand in after the last
    has_worked: bool = False
    is_in_doubt: bool = False  # one timed out, and its size may not be why


class Client:
    """Requests to one service. `probe_table` is one that it surely has. Use in a ``with`` block."""

    def __init__(
        self, service: "Service", probe_table: str, cache_lifetime: float = FOREVER
    ) -> None:
        self.service = service
        self.probe_table = probe_table
        self._cache_lifetime = cache_lifetime
        self._takes_uploads: bool | None = None  # until it has been tried
        self._uploads: dict[tuple[str, str], _Uploads] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.service.close()

    def cache(self, question: str, lifetime: float = FOREVER) -> Cache:
        """This service's answers to one kind of question."""
        return Cache(self.service.address, question, min(lifetime, self._cache_lifetime))

    def look_up(self, lookup: Lookup, keys: Sequence[Key], task: str) -> tuple[Ints, np.ndarray]:
        """Every row of each key: the key's place in `keys`, ascending, and the rows."""
        cache = self.cache(lookup.identity)
        distinct = sorted(set(keys))
        answers = cache.get(distinct) if distinct else {}
        if wanted := [key for key in distinct if key not in answers]:
            is_long = len(wanted) > _FEW_KEYS
            with progress_bar(len(wanted), task) if is_long else nullcontext() as bar:
                for batch in self._fetch_batches(lookup, wanted):
                    cache.put(batch)
                    answers.update(batch)
                    if bar is not None:
                        bar.update(len(batch))
        dtype = record_type(lookup.fields)
        values = [answers[key] for key in keys]
        counts = np.array([len(value) for value in values], np.int64) // dtype.itemsize
        return np.repeat(np.arange(len(keys)), counts), np.frombuffer(b"".join(values), dtype)

    def sweep(
        self, between: Callable[[int, int], Query], start: int, stop: int, step: int
    ) -> Iterator[tuple[int, np.ndarray]]:
        """The rows from `start` up to `stop`, slice by slice, each with where its slice ends.

        `between` gives the query for a slice. It may change as the slices arrive.
        """
        cache = self.cache("slices")
        batch_size = _BatchSize(self, step, largest=stop - start)
        while start < stop:
            remainder = between(start, stop)
            key = f"{remainder.adql} {record_type(remainder.fields)}"
            if stored := cache.get([key]).get(key):
                end = int.from_bytes(stored[:8], "little", signed=True)
                rows = np.frombuffer(stored[8:], record_type(remainder.fields))
                batch_size.value = end - start
            else:
                end = min(start + batch_size.value, stop)
                try:
                    rows = self.fetch(between(start, end))
                except TooMuchError as error:
                    batch_size.shrink(end - start, error)
                    continue
                cache.put({key: end.to_bytes(8, "little", signed=True) + rows.tobytes()})
            batch_size.succeed(has_room=len(rows) < _MOST_ROWS_TO_GROW)
            yield end, rows
            start = end

    def fetch(self, query: Query, *, may_take_long: bool = True) -> np.ndarray:
        """One query's rows, past the cache."""
        return self.service.fetch(query, may_take_long=may_take_long)

    def _fetch_batches(self, lookup: Lookup, keys: list[Key]) -> Iterator[dict[Key, bytes]]:
        """Upload the keys where that works, and else list them in the query's text."""
        forms = [] if self._takes_uploads is False else lookup.upload_forms()
        uploads = self._uploads.setdefault((lookup.table, lookup.key), _Uploads())
        batch_size = _BatchSize(self, lookup.upload_size, largest=lookup.upload_size)
        start, was_refused = 0, False
        while start < len(keys):
            can_upload = uploads.form < len(forms)
            if can_upload:
                size = _SMALLEST_UPLOAD if uploads.is_in_doubt else batch_size.value
            else:
                size = min(batch_size.value, lookup.inline_size)
            batch = keys[start : start + size]
            is_upload = can_upload and len(batch) >= _SMALLEST_UPLOAD
            is_trial = is_upload and not uploads.has_worked
            query = forms[uploads.form](batch) if is_upload else lookup.inline(batch)
            try:
                # In the wrong form an upload scans the catalogue, and no job is long enough.
                reply = self.fetch(query, may_take_long=not is_trial)
            except PairedError as error:
                if is_upload and self._is_refusal(error):
                    uploads.form, was_refused = len(forms), True
                elif is_trial and isinstance(error, TooSlowError):
                    batch_size.shrink(len(batch), error)
                    uploads.is_in_doubt = True
                    if len(batch) == _SMALLEST_UPLOAD:
                        uploads.form, batch_size.value = uploads.form + 1, lookup.upload_size
                elif isinstance(error, TooMuchError | TooLongError):
                    batch_size.shrink(len(batch), error)
                else:
                    raise
                continue
            if is_upload:
                uploads.has_worked, uploads.is_in_doubt, self._takes_uploads = True, False, True
            elif was_refused and not self._takes_uploads:
                # Only an answer without the upload shows that it was refused, and not the query.
                self._takes_uploads = False
            batch_size.succeed(has_room=True)
            start += len(batch)
            yield _by_key(lookup, batch, reply)

    def _is_refusal(self, error: PairedError) -> bool:
        """Servers that take no uploads say so, or hang up."""
        is_hang_up = isinstance(error, DroppedError) and not self._takes_uploads
        return is_hang_up or isinstance(error, RefusedError)


class _BatchSize:
    """How much to ask for at once: less after a failure, and slowly more again."""

    def __init__(self, client: Client, size: int, largest: int) -> None:
        self.value = size
        self._client = client
        self._largest = largest
        self._timeouts = self._wait = 0
        self._successes_to_grow = _SUCCESSES_BEFORE_GROWING

    def shrink(self, failed_size: int, error: PairedError) -> None:
        is_slow = isinstance(error, TooSlowError)
        self._timeouts += is_slow
        if failed_size <= 1 or self._timeouts > _MOST_TIMEOUTS_IN_A_ROW:
            raise error
        if is_slow and self._timeouts == 1:
            # If even this fails, the server is down and smaller queries will not help.
            self._client.service.column_names(self._client.probe_table)
        self.value = max(1, failed_size // (4 if is_slow else 2))
        self._wait = self._successes_to_grow

    def succeed(self, *, has_room: bool) -> None:
        self._timeouts = 0
        if self._wait == 1:
            self._successes_to_grow *= 2
        self._wait = max(self._wait - 1, 0)
        if has_room and not self._wait:
            self.value = min(2 * self.value, self._largest)


def _by_key(lookup: Lookup, keys: list[Key], reply: np.ndarray) -> dict[Key, bytes]:
    """The bytes of each key's records; none for a key that the server does not know."""
    places, rows = lookup.pair(keys, reply)
    order = np.argsort(places, kind="stable")
    packed = rows[list(lookup.fields)][order].astype(record_type(lookup.fields))
    edges = (np.searchsorted(places[order], np.arange(len(keys) + 1)) * packed.itemsize).tolist()
    data = packed.tobytes()
    return {key: data[edges[place] : edges[place + 1]] for place, key in enumerate(keys)}
