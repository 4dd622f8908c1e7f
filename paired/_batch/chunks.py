"""Work through one file in chunks. The same code runs here and on a Dask worker."""

import hashlib
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, fields
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple, Self

from astropy.table import Table

from paired import _files
from paired._api.pipeline import Task
from paired._batch.output import Checkpoint, Outcome, Store
from paired._core import __version__
from paired._core.errors import InputError, PairedWarning, naming
from paired._core.settings import conf
from paired._tables.layout import HEAD_ROWS

MOST_ROWS = 1 << 18  # a power of two, as Parquet's row groups are
_MOST_CELLS = 12_000_000


def fingerprint(task: Task) -> str:
    """Text that changes with anything that could change a result."""
    values = {item.name: getattr(task.settings, item.name) for item in fields(task.settings)}
    values["noise_map"] = task.settings.noise_map.checksum
    values["columns"] = sorted((task.settings.columns or {}).items())
    options = {item.name: getattr(task, item.name) for item in fields(task)} | {"settings": values}
    service = conf.tap_url.rpartition("@")[2]  # without any password
    return repr((__version__, type(task).__name__, options, service, conf.tap_table))


@dataclass(frozen=True)
class InputFile:
    """An input. Its `key`, which names its parts, changes with the file and with the settings."""

    path: Path
    key: str
    stars: int | None = None  # if its rows are not its stars

    @classmethod
    def of(cls, path: Path, settings: str) -> Self:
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
        state = (path.resolve(), status.st_size, status.st_mtime_ns, status.st_ctime_ns, settings)
        return cls(path.absolute(), hashlib.sha256(repr(state).encode()).hexdigest()[:20])


class Span(NamedTuple):
    """The chunks of a file from `first` to before `stop`, or to the end."""

    file: InputFile
    first: int = 0
    stop: int | None = None


@dataclass(frozen=True)
class Job:
    """All that a worker needs to know, besides its span."""

    task: Task
    store: Store
    chunk_rows: int | None
    version: str = __version__

    def rows_in_chunk(self, path: Path) -> int:
        """The rows of a file to hold at once."""
        fitting = 1 << (_MOST_CELLS // len(_files.column_names(path))).bit_length() - 1
        return self.chunk_rows or min(MOST_ROWS, fitting)


def is_compressed(path: Path) -> bool:
    """Whether a file is compressed, going by its name."""
    return path.suffix.lower() in (".gz", ".bz2", ".xz", ".zip")


def stored_parts(job: Job, span: Span) -> dict[int, Checkpoint]:
    """The span's chunks that are stored already, by number. Workers finish them in any order."""
    numbers = job.store.chunk_numbers(span.file.key) if span.stop is None else range(span.stop)
    found = {n: job.store.checkpoint(f"{span.file.key}/{n}") for n in numbers if n >= span.first}
    return {number: part for number, part in found.items() if part}


def run_span(job: Job, span: Span, on_part: Callable[[Checkpoint], object] = id) -> Outcome:
    """Annotate and store what is left of a span. `on_part` is told of each part, in order."""
    stored, path = stored_parts(job, span), span.file.path
    first = next(number for number in count(span.first) if number not in stored)
    parts = [stored[number] for number in range(span.first, first)]
    for part in parts:
        on_part(part)

    def accept(save: Future[Checkpoint]) -> None:
        parts.append(save.result())
        on_part(parts[-1])

    task = accepted = None
    # One chunk goes to the disk while the next is read and scored.
    with caught_warnings() as warnings, ThreadPoolExecutor(1) as saver:
        rows = job.rows_in_chunk(path)
        with closing(_files.read_chunks(path, rows=rows, start=first * rows)) as chunks:
            wanted = islice(chunks, None if span.stop is None else span.stop - first)
            for number, chunk in enumerate(wanted, first):
                if number and not len(chunk):
                    continue
                if number in stored:
                    save = partial(stored.__getitem__, number)
                else:
                    with naming(path):
                        if task is None:
                            # The file's first rows decide which column is which, for every chunk.
                            has_head = number == 0 and (rows >= HEAD_ROWS or len(chunk) < rows)
                            head = chunk[:HEAD_ROWS] if has_head else first_rows(path)
                            task = job.task.for_table(head)
                        result = _score(task, chunk)
                    if result is None:
                        return Outcome(needs_archive=True)
                    name, sources = f"{span.file.key}/{number}", task.sources(result)
                    save = partial(job.store.save, name, result, [*warnings], sources)
                    del result
                if accepted:
                    accepted.result()
                accepted = saver.submit(accept, saver.submit(save))
                del chunk, save  # or they would be held while the next is scored
    if accepted:
        accepted.result()
    return Outcome(parts, warnings)


def fetch_file(job: Job, file: InputFile) -> Outcome:
    """Annotate a file whole. The archive's client has batches, and a cache to resume from."""
    with caught_warnings() as warnings:
        table = _files.read_table(file.path)
        with naming(file.path):
            result = (task := job.task.for_table(table))(table)
        part = job.store.save(f"{file.key}/whole", result, warnings, task.sources(result))
        return Outcome([part], warnings)


def _score(task: Task, chunk: Table) -> Table | None:
    """The chunk with its results; None if that takes the archive."""
    task = task.for_rows(chunk)
    return None if task.needs_archive(chunk) else task.add_results(chunk)


def first_rows(path: Path) -> Table:
    """The rows that decide which of a file's columns is which."""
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
