"""Take files through to one output: share out their chunks, and keep what is finished."""

import hashlib
import math
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import NamedTuple

from astropy.table import Table

from paired import _files
from paired._api.orbits import OrbitsTask
from paired._api.pipeline import Counts, Task
from paired._batch.chunks import (
    MOST_ROWS,
    InputFile,
    Job,
    Span,
    fetch_file,
    fingerprint,
    is_compressed,
    run_span,
    stored_parts,
)
from paired._batch.output import (
    Checkpoint,
    Outcome,
    Store,
    check_target,
    list_inputs,
    publish_folder,
)
from paired._batch.regroup import regroup
from paired._core.errors import PairedError, warn
from paired._core.paths import PathLike
from paired._core.runtime import progress_bar
from paired._results.scores import MOST_NOTED_ROWS
from paired._results.summary import in_lines

_SPAN_CHUNKS = 2
_WHOLE = 1 << 30  # rows in a chunk
_SMALL_BYTES = 20_000_000


class Result(NamedTuple):
    """What a run found. `table` is the output itself, if it was small enough to hold."""

    summary: Counts
    table: Table | None = None
    sources: str = ""  # which columns were read


def run_files(
    inputs: Iterable[PathLike],
    output: PathLike,
    task: Task,
    *,
    overwrite: bool = False,
    chunk_rows: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> Result:
    """Work through files and folders, in order. `say` is told what an earlier run finished."""
    store = replace(check_target(output, overwrite=overwrite), summary=task.summary)
    paths = list_inputs(inputs, store)
    task = task.with_notes(_is_within(paths, MOST_NOTED_ROWS))
    cluster = None if workers is None and scheduler is None else (workers, scheduler)
    is_one_table = len(paths) == 1 and not (store.as_folder or chunk_rows or cluster)
    if is_one_table and _is_within(paths, MOST_ROWS, task.cost):
        task = task.for_table(table := _files.read_table(paths[0]))
        table = task(table)
        _files.write_table(table, output, overwrite=overwrite)
        return Result(task.summary.of(table), table, in_lines(task.sources(table)))

    settings = repr((fingerprint(task), chunk_rows, store.as_folder))
    files = [InputFile.of(path, settings) for path in paths]
    # A star's epochs may lie in any of the files, so a change to one is a change to all.
    joint = hashlib.sha256(repr(files).encode()).hexdigest()[:20]
    try:
        with (
            store.opened({joint, *(file.key for file in files)}),
            closing(_files.ChunkWriter(store.target, store.folder / "draft")) as writer,
        ):
            job, pieces = Job(task, store, chunk_rows), files
            if isinstance(task, OrbitsTask):
                task, pieces = regroup(task, paths, store.folder / joint, chunk_rows)
                job = Job(task, store, _WHOLE)
            done = _complete(job, pieces, id if store.as_folder else writer.add, cluster, say)
            for file in files:
                if InputFile.of(file.path, settings) != file:
                    raise PairedError(f"{file.path} changed while it was being read.")
            publish = partial(publish_folder, store) if store.as_folder else writer.finish
            publish([store.path_of(part.name) for part in done], overwrite=overwrite)
    except OSError as error:
        raise PairedError(_with_hint(f"Cannot write {output}: {error.strerror}.", store)) from error
    except PairedError as error:
        error.args = (_with_hint(str(error), store),)
        raise
    sources = in_lines(chain.from_iterable(part.sources for part in done))
    return Result(sum((part.summary for part in done), task.summary()), None, sources)


def _with_hint(message: str, store: Store) -> str:
    hint = f" Finished parts are kept in {store.folder}: run the command again to go on."
    return message + hint if store.has_parts else message


def _is_within(paths: list[Path], rows: int, cost: int = 1) -> bool:
    """Whether the inputs are small on the disk, and state no more than so many rows."""
    files = [path for path in paths if path.is_file()]  # not a pipe, which can be read only once
    size = sum(path.stat().st_size * (10 if is_compressed(path) else 1) for path in files)
    return (
        size * cost < _SMALL_BYTES
        and sum(_files.count_rows(path) or 0 for path in files) * cost <= rows
    )


def _complete(
    job: Job,
    files: list[InputFile],
    on_part: Callable[[Path], object],
    cluster: tuple[int | None, str | None] | None,
    say: Callable[[str], None],
) -> list[Checkpoint]:
    """All the parts, in order. Those that the store lacks are made here or on the `cluster`."""
    closed = {file: job.store.closed_file(file.key) for file in files}
    totals = {file: file.stars or _files.count_rows(file.path) for file in files}
    spans = {
        file: _spans(job, file, totals[file] if cluster else None)
        for file in files
        if not closed[file]
    }
    left = list(chain(*spans.values()))
    kept = [part for span in left for part in stored_parts(job, span).values()]
    kept += [part for found in closed.values() if found for part in found.parts]
    if done := sum(part.summary.rows for part in kept):
        say(f"Resuming: {done:,} rows were finished by an earlier run.")

    total = None if None in totals.values() else sum(totals[file] or 0 for file in files)
    by_file = total is None and len(files) > 1
    amount, unit = (len(files), "files") if by_file else (total, "stars")
    every: list[Checkpoint] = []
    warned: set[str] = set()
    with progress_bar(amount, job.task.activity, unit) as bar:

        def advance(part: Checkpoint) -> None:
            on_part(job.store.path_of(part.name))
            bar.update(0 if by_file else part.summary.rows)

        if cluster and left:
            from paired._batch.cluster import run_on_dask

            outcomes = run_on_dask(job, left, advance, *cluster)
        else:
            outcomes = (run_span(job, span, advance) for span in left)
        with closing(outcomes):
            for file in files:
                if found := closed[file]:
                    for part in found.parts:
                        advance(part)
                else:
                    found = _close_file(job, file, list(islice(outcomes, len(spans[file]))))
                closed[file] = found
                every += found.parts
                for message in found.warnings:
                    if message not in warned:
                        warned.add(message)
                        warn(message)
                bar.update(by_file)
    return every


def _spans(job: Job, file: InputFile, rows: int | None) -> list[Span]:
    """Text and compressed files must be read from their start, so they are never divided."""
    if not rows or is_compressed(file.path):
        return [Span(file)]
    chunks = math.ceil(rows / job.rows_in_chunk(file.path))
    edges = [*range(0, chunks, _SPAN_CHUNKS), None]
    return [Span(file, first or 0, stop) for first, stop in pairwise(edges)]


def _close_file(job: Job, file: InputFile, outcomes: list[Outcome]) -> Outcome:
    """Record the parts and the warnings of a file, given the outcomes of all its spans."""
    if any(outcome.needs_archive for outcome in outcomes):
        # From this process alone: it has the user's login, and the archive limits each user.
        outcomes = [fetch_file(job, file)]
    parts = [part for outcome in outcomes for part in outcome.parts]
    told = [part.warnings for part in parts] + [each.warnings for each in outcomes]
    whole = Outcome(parts, list(dict.fromkeys(chain(*told))))
    job.store.close_file(file.key, whole)
    return whole
