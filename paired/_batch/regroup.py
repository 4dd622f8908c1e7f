"""Epochs come in any order, so they are sorted on the disk into files of whole stars."""

from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from paired import _files
from paired._api.epoch_fit import EpochFit
from paired._api.orbits import OrbitsTask
from paired._batch.chunks import MOST_ROWS, InputFile, first_rows
from paired._core.epochs import Epochs
from paired._core.errors import naming
from paired._core.flags import Flag
from paired._core.runtime import progress_bar
from paired._core.stars import Verdict
from paired._results.scores import has_verdict
from paired._tables.epoch_columns import ERROR, VELOCITY, EpochLayout
from paired._tables.epochs import VALIDITY_COLUMNS
from paired._tables.record import read_flags, read_result
from paired._tables.values import cell_text, split_mask

_MOST_STARS = 1024  # in a file: some seconds of work, which is all that a stopped run loses
_USUAL_EPOCHS = 30
_RECORD = np.dtype(
    list(
        zip(
            (field.name for field in fields(Epochs)),
            ("i8", "f8", "f8", "f8", "i4", "?"),
            strict=True,
        )
    )
)
_PLAIN = {role: role for role in ("time", VELOCITY, ERROR, "instrument", "component")}
_KM_S = {VELOCITY: 1.0, ERROR: 1.0}


def regroup(
    task: OrbitsTask, paths: list[Path], folder: Path, chunk_rows: int | None
) -> tuple[OrbitsTask, list[InputFile]]:
    """Files in `folder` that hold the inputs' stars in order, and the task that reads them."""
    folder.mkdir(exist_ok=True)
    for left in folder.glob("epochs-*"):
        left.unlink()
    size = min(max((chunk_rows or MOST_ROWS) // _USUAL_EPOCHS, 1), _MOST_STARS)
    stars: dict[str, int] = {}
    instruments: dict[str, int] = {}
    ids, first = [], None
    with progress_bar(None, "Reading", "epochs") as bar:
        for own_task, chunk in chunks_of_epochs(task, paths, chunk_rows):
            first = first or own_task
            opened, name = own_task.open(chunk), own_task.star_column
            cells = split_mask(chunk[name])[0][opened.first_rows] if name else opened.first_rows
            known = len(stars)
            star = _numbers(stars, cells.tolist())
            ids.append(cells[star >= known])
            epochs = opened.epochs
            instrument = _numbers(instruments, opened.instruments)[epochs.instrument]
            parts = star[epochs.star], epochs.time, epochs.velocity, epochs.error, instrument
            _append(np.rec.fromarrays([*parts, epochs.secondary], _RECORD), size, folder)
            bar.update(len(chunk))
    assert first
    names = _PLAIN | ({"star": first.star_column} if first.star_column else {})
    every_id, every_instrument = np.concatenate(ids), np.array(list(instruments), str)
    files = []
    for number in range(max(-(-len(stars) // size), 1)):
        spilt = folder / f"epochs-{number}.bin"
        records = np.fromfile(spilt, _RECORD) if stars else np.zeros(0, _RECORD)
        table = _plain_table(
            Epochs(*(records[part] for part in _RECORD.names or ())), every_instrument
        )
        if first.star_column:
            table[first.star_column] = every_id[records["star"]]
        _files.write_table(table, spilt.with_suffix(".parquet"))
        spilt.unlink(missing_ok=True)
        count = min(size, len(stars) - number * size)
        files.append(InputFile(spilt.with_suffix(".parquet"), f"{folder.name}/{number}", count))
    layout = EpochLayout(names, _KM_S)
    return replace(task, layout=layout, origin=first.layout, is_all=len(files) == 1), files


def chunks_of_epochs(
    task: OrbitsTask, paths: list[Path], rows: int | None = None
) -> Iterator[tuple[OrbitsTask, Table]]:
    """The columns that matter, chunk by chunk, each with the task that reads it.

    Among several files, one that names no star is a star of its own, called after the file.
    """
    for path in paths:
        head = first_rows(path)
        with naming(path):
            own = task.for_table(head)
        assert own.layout
        wanted = {*own.layout.names.values(), *VALIDITY_COLUMNS}
        if by_file := len(paths) > 1 and not own.star_column:
            own = replace(
                own, layout=replace(own.layout, names={**own.layout.names, "star": "star"})
            )
        with closing(
            _files.read_chunks(path, rows=rows or MOST_ROWS, keep=wanted.__contains__)
        ) as chunks:
            for chunk in chunks:
                if by_file:
                    chunk["star"] = np.full(len(chunk), path.stem)
                yield own, chunk


def _numbers(known: dict[str, int], cells: Collection[Any]) -> np.ndarray:
    return np.array([known.setdefault(cell_text(cell), len(known)) for cell in cells], np.int64)


def _append(records: np.ndarray, size: int, folder: Path) -> None:
    records = records[np.argsort(records["star"], kind="stable")]
    numbers, starts = np.unique(records["star"] // size, return_index=True)
    for number, part in zip(numbers, np.split(records, starts[1:]), strict=False):
        with (folder / f"epochs-{number}.bin").open("ab") as file:
            file.write(part.tobytes())


def best_fits(task: OrbitsTask, paths: list[Path], output: Path, count: int) -> dict[str, EpochFit]:
    """The fits of a result's best `count` stars, by name: those with the surest periods."""
    best: list[tuple[tuple[bool, float, float], str]] = []
    for chunk in _files.read_chunks(output):
        name = chunk.colnames[0]
        sure, evidence = (
            read_result(chunk, f"orbit_{it}") for it in ("prob_period", "ln_bayes_factor")
        )
        is_binary = has_verdict(chunk, Verdict.BINARY)
        rank = np.nan_to_num([is_binary, sure.round(1), evidence], nan=-1)
        can_draw = read_flags(chunk) & (Flag.FEW_TRANSITS | Flag.SEARCH_TOO_LARGE) == 0
        rows = np.flatnonzero(can_draw & (read_result(chunk, "epochs_span") > 0))
        for row in rows[np.lexsort(rank[::-1, rows])[-count:]]:
            best.append(
                (tuple(rank[:, row]), "" if name == "paired_pval" else cell_text(chunk[name][row]))
            )
    best = sorted(best, reverse=True)[:count]
    # Quiet stars are drawn only if no star varies.
    wanted = [star for rank, star in best if rank[1] >= 0 or best[0][0][1] < 0]
    parts: dict[str, list[Table]] = {star: [] for star in wanted}
    for own, chunk in chunks_of_epochs(task, paths):
        opened, name = own.open(chunk), own.star_column
        for number, row in enumerate(opened.first_rows):
            if (star := cell_text(chunk[name][row]) if name else "") in parts:
                epochs = opened.epochs[opened.epochs.star == number]
                parts[star].append(_plain_table(epochs, np.array(opened.instruments)))
    plain = replace(task, layout=EpochLayout(_PLAIN, _KM_S))
    return {star: EpochFit.of(vstack(tables), plain) for star, tables in parts.items()}


def _plain_table(epochs: Epochs, instruments: np.ndarray) -> Table:
    values = epochs.time, epochs.velocity, epochs.error, instruments[epochs.instrument]
    return Table([*values, 1 + epochs.secondary], names=list(_PLAIN))
