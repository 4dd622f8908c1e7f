"""Work through one file in chunks. The same code runs here and on a Dask worker."""

import hashlib
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, fields
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from astropy.table import Table

from paired import _files
from paired._api.pipeline import Task
from paired._batch.output import Receipt, Store
from paired._core import __version__
from paired._core.errors import InputError, PairedWarning, naming
from paired._core.settings import conf
from paired._tables.layout import HEAD_ROWS

MOST_ROWS = 1 << 19  # a power of two, as Parquet's row groups are
_MOST_CELLS = 12_000_000


def fingerprint(work: Task) -> str:
    """Text that changes with anything that could change a result."""
    values = {item.name: getattr(work.settings, item.name) for item in fields(work.settings)}
    values["noise_map"] = work.settings.noise_map.checksum
    values["columns"] = sorted((work.settings.columns or {}).items())
    options = {item.name: getattr(work, item.name) for item in fields(work)} | {"settings": values}
    service = conf.tap_url.rpartition("@")[2]  # without any password
    return repr((__version__, type(work).__name__, options, service, conf.tap_table))


@dataclass(frozen=True)
class InputFile:
    """An input. Its `key`, which names its parts, changes with the file and with the settings."""

    path: Path
    key: str

    @classmethod
    def of(cls, path: Path, recipe: str) -> Self:
        """The file as it is now."""
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        if not path.is_file():
            raise InputError(
                f"Cannot read {path} in chunks: it is a pipe. Save it to a file first."
            )
        # No program can set the change time back, as cp -p and rsync do the modification time.
        state = (path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns, recipe)
        return cls(path.absolute(), hashlib.sha256(repr(state).encode()).hexdigest()[:20])


class Span(NamedTuple):
    """The chunks of a file from `first` to before `stop`, or to the end."""

    file: InputFile
    first: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know, besides its span."""

    work: Task
    store: Store
    chunk_rows: int | None
    version: str = __version__

    def rows_in_chunk(self, columns: int) -> int:
        """The rows to hold at once, of a table with so many columns."""
        fitting = 1 << (_MOST_CELLS // columns).bit_length() - 1
        return self.chunk_rows or min(MOST_ROWS, fitting)


def is_packed(path: Path) -> bool:
    """Whether a file is compressed, going by its name."""
    return path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")


@dataclass
class Outcome:
    """What came of a span. A file that needs the archive is left for `fetch_file`."""

    receipts: list[Receipt] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    needs_archive: bool = False


def stored_parts(job: Job, span: Span) -> dict[int, Receipt]:
    """The span's chunks that are stored already, by number. Workers finish them in any order."""
    numbers = job.store.chunk_numbers(span.file.key) if span.stop is None else range(span.stop)
    found = {n: job.store.receipt(f"{span.file.key}/{n}") for n in numbers if n >= span.first}
    return {number: receipt for number, receipt in found.items() if receipt}


def run_span(job: Job, span: Span, advance: Callable[[int], object] = int) -> Outcome:
    """Annotate and store what is left of a span. `advance` is told the rows of each chunk."""
    receipts, path = stored_parts(job, span), span.file.path
    first = next(number for number in count(span.first) if number not in receipts)
    work = None
    saves: dict[int, Future[Receipt]] = {}
    # One chunk goes to the disk while the next is read and scored.
    with caught_warnings() as warnings, ThreadPoolExecutor(1) as saver:
        rows = job.rows_in_chunk(len(_files.column_names(path)))
        with closing(_files.read_chunks(path, rows=rows, start=first * rows)) as chunks:
            wanted = islice(chunks, None if span.stop is None else span.stop - first)
            for number, chunk in enumerate(wanted, first):
                if number in receipts or (number and not len(chunk)):
                    continue
                with naming(path):
                    if work is None:
                        # The file's first rows decide which column is which, for every chunk.
                        has_head = number == 0 and (rows >= HEAD_ROWS or len(chunk) < rows)
                        head = chunk[:HEAD_ROWS] if has_head else _first_rows(path)
                        work = job.work.for_table(head)
                    result = _score(work, chunk)
                if result is None:
                    return Outcome(needs_archive=True)
                if saves:
                    saves[max(saves)].result()
                name = f"{span.file.key}/{number}"
                saves[number] = saver.submit(job.store.save, name, result, list(warnings))
                advance(len(chunk))
                del chunk, result  # or they would be held while the next is scored
    receipts |= {number: save.result() for number, save in saves.items()}
    return Outcome([receipts[number] for number in sorted(receipts)], warnings)


def fetch_file(job: Job, file: InputFile) -> Outcome:
    """Annotate a file whole. The archive's client has batches, and a cache to resume from."""
    with caught_warnings() as warnings:
        table = _files.read_table(file.path)
        with naming(file.path):
            result = job.work(table)
        return Outcome([job.store.save(f"{file.key}/whole", result, warnings)], warnings)


def _score(work: Task, chunk: Table) -> Table | None:
    """The chunk with its results; None if that takes the archive."""
    work = work.for_rows(chunk)
    return None if work.needs_archive(chunk) else work.add_results(chunk)


def _first_rows(path: Path) -> Table:
    with closing(_files.read_chunks(path, rows=HEAD_ROWS)) as chunks:
        return next(chunks)


# Python's warning settings are global, so the threads of a Dask worker share one catcher.
_lock = threading.Lock()
_catcher = ExitStack()
_caught: dict[int, list[str]] = {}


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each distinct `PairedWarning` that this thread issues."""
    thread = threading.get_ident()
    with _lock:
        if not _caught:
            _catcher.enter_context(_catching())
        messages = _caught[thread] = []
    try:
        yield messages
    finally:
        with _lock:
            del _caught[thread]
            if not _caught:
                _catcher.close()


@contextmanager
def _catching() -> Iterator[None]:
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Warning | str, category: type[Warning], *place: Any) -> None:
            messages = _caught.get(threading.get_ident())
            if messages is None or not issubclass(category, PairedWarning):
                show(message, category, *place)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.simplefilter("always", PairedWarning)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield
