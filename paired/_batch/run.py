"""Take files through to one output: share out their chunks, and keep what is finished."""

import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

from astropy.table import Table

from paired import _files
from paired._api.pipeline import Counts, Task
from paired._batch.chunks import (
    MOST_ROWS,
    InputFile,
    Job,
    Outcome,
    Span,
    fetch_file,
    fingerprint,
    is_packed,
    run_span,
    stored_parts,
)
from paired._batch.output import Receipt, Store, check_target, list_inputs, publish
from paired._core.errors import PairedError, warn
from paired._core.paths import PathLike
from paired._core.runtime import progress_bar
from paired._results.scores import MOST_NOTED_ROWS

_SPAN_CHUNKS = 2
_SMALL_BYTES = 20_000_000


class Result(NamedTuple):
    """What a run found. `table` is the output itself, if it was small enough to hold."""

    summary: Counts
    table: Table | None = None


def run_files(
    inputs: Iterable[PathLike],
    output: PathLike,
    work: Task,
    *,
    overwrite: bool = False,
    chunk_rows: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> Result:
    """Work through files and folders, in order. `say` is told what an earlier run finished."""
    store = replace(check_target(output, overwrite=overwrite), summary=work.summary)
    paths = list_inputs(inputs, store)
    work = work.with_notes(_will_be_read(paths))
    uses_dask = workers is not None or scheduler is not None
    if not (store.as_folder or chunk_rows or uses_dask) and _is_small(paths):
        table = work(_files.read_table(paths[0]))
        _files.write_table(table, output, overwrite=overwrite)
        return Result(work.summary.of(table), table)

    job = Job(work, store, chunk_rows)
    recipe = repr((fingerprint(work), chunk_rows, store.as_folder))
    files = [InputFile.of(path, recipe) for path in paths]
    try:
        with store.opened({file.key for file in files}):
            schedule = Schedule(job, files)
            schedule.complete(workers, scheduler, say)
            for file in files:
                if InputFile.of(file.path, recipe) != file:
                    raise PairedError(f"{file.path} changed while it was being read.")
            receipts = [receipt for file in files for receipt in schedule.parts[file.key]]
            publish(store, receipts, overwrite=overwrite)
    except OSError as error:
        raise PairedError(_with_hint(f"Cannot write {output}: {error.strerror}.", store)) from error
    except PairedError as error:
        error.args = (_with_hint(str(error), store),)
        raise
    return Result(sum((receipt.summary for receipt in receipts), work.summary()))


def _with_hint(message: str, store: Store) -> str:
    hint = f" Finished parts are kept in {store.folder}: run the command again to go on."
    return message + hint if store.has_parts else message


def _will_be_read(paths: list[Path]) -> bool:
    """Whether the inputs are few enough for a person to read, however they are cut up."""
    files = [path for path in paths if path.is_file()]
    if sum(path.stat().st_size * (10 if is_packed(path) else 1) for path in files) >= _SMALL_BYTES:
        return False
    return sum(_files.count_rows(path) or 0 for path in files) <= MOST_NOTED_ROWS


def _is_small(paths: list[Path]) -> bool:
    """Whether the input is one small file, or a pipe, or missing, which the reader will say."""
    if len(paths) > 1 or not paths[0].is_file():
        return len(paths) == 1
    most = _SMALL_BYTES // 10 if is_packed(paths[0]) else _SMALL_BYTES
    return paths[0].stat().st_size < most and (_files.count_rows(paths[0]) or 0) <= MOST_ROWS


class Schedule:
    """The parts of each input file, gathered from the store, this process and Dask."""

    def __init__(self, job: Job, files: list[InputFile]) -> None:
        self._job = job
        self._files = {file.key: file for file in files}
        self._warned: set[str] = set()
        self._outcomes: dict[str, dict[Span, Outcome | None]] = {}
        self.parts: dict[str, list[Receipt]] = {}

    def complete(
        self, workers: int | None, scheduler: str | None, say: Callable[[str], None]
    ) -> None:
        """Do whatever is not in the store."""
        for key in self._files:
            if closed := self._job.store.closed_file(key):
                self._accept(key, *closed)
        left = [file for key, file in self._files.items() if key not in self.parts]
        counts = {file: _files.count_rows(file.path) for file in left}
        uses_dask = workers is not None or scheduler is not None
        spans = [span for file in left for span in self._spans(file, counts[file], uses_dask)]
        kept = {span: _rows(stored_parts(self._job, span).values()) for span in spans}
        if done := sum(kept.values()) + sum(map(_rows, self.parts.values())):
            say(f"Resuming: {done:,} rows were finished by an earlier run.")

        total = None if None in counts.values() else sum(filter(None, counts.values()))
        by_file = total is None and len(left) > 1
        amount = len(left) if by_file else total and total - sum(kept.values())
        with progress_bar(amount, "Annotating", "files" if by_file else "stars") as bar:
            advance = int if by_file else bar.update
            if uses_dask and spans:
                from paired._batch.cluster import run_on_dask

                outcomes = run_on_dask(self._job, spans, workers, scheduler)
            else:
                outcomes = ((span, run_span(self._job, span, advance)) for span in spans)
            with closing(outcomes):
                for span, outcome in outcomes:
                    if uses_dask:
                        advance(max(_rows(outcome.receipts) - kept[span], 0))
                    if self._gather(span, outcome) and by_file:
                        bar.update()

    def _spans(self, file: InputFile, total: int | None, divide: bool) -> list[Span]:
        """Text and compressed files must be read from their start, so they are never divided."""
        spans = [Span(file)]
        if divide and total and not is_packed(file.path):
            chunks = math.ceil(total / self._job.rows_in_chunk(len(_files.column_names(file.path))))
            edges = [*range(0, chunks, _SPAN_CHUNKS), None]
            spans = [Span(file, first or 0, stop) for first, stop in pairwise(edges)]
        self._outcomes[file.key] = dict.fromkeys(spans)
        return spans

    def _gather(self, span: Span, outcome: Outcome) -> bool:
        """Take in a span's outcome, and tell whether it was the last of its file."""
        file = span.file
        self._outcomes[file.key][span] = outcome
        if None in self._outcomes[file.key].values():
            return False
        outcomes = list(filter(None, self._outcomes.pop(file.key).values()))
        if any(outcome.needs_archive for outcome in outcomes):
            # From this process alone: it has the user's login, and the archive limits each user.
            outcomes = [fetch_file(self._job, file)]
        receipts = [receipt for outcome in outcomes for receipt in outcome.receipts]
        told = [receipt.warnings for receipt in receipts] + [each.warnings for each in outcomes]
        warnings = list(dict.fromkeys(chain(*told)))
        self._job.store.close_file(file.key, [receipt.name for receipt in receipts], warnings)
        self._accept(file.key, receipts, warnings)
        return True

    def _accept(self, key: str, receipts: list[Receipt], warnings: list[str]) -> None:
        self.parts[key] = receipts
        for message in warnings:
            if message not in self._warned:
                self._warned.add(message)
                warn(message)


def _rows(receipts: Iterable[Receipt]) -> int:
    return sum(receipt.summary.rows for receipt in receipts)
