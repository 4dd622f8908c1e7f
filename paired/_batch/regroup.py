"""Epochs come in any order, so they are sorted on the disk into files of whole stars."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import closing
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table

from paired import _files
from paired._api.orbits import OrbitsTask
from paired._batch.chunks import MOST_ROWS, InputFile, first_rows
from paired._core.epochs import Epochs
from paired._core.errors import naming, warn
from paired._core.runtime import progress_bar
from paired._tables.epoch_columns import ERROR, VELOCITY, EpochLayout
from paired._tables.epochs import VALIDITY_COLUMNS
from paired._tables.gaia_epochs import MARK_COLUMNS
from paired._tables.record import FLAGS_COLUMN
from paired._tables.values import cell_text, split_mask

_MOST_STARS = 1024  # in a file: some seconds of work, which is all that a stopped run loses
_USUAL_EPOCHS = 30
_PARTS = [field.name for field in fields(Epochs)]
_RECORD = np.dtype({"names": _PARTS, "formats": ["i8", "f8", "f8", "f8", "i4", "?"]})
_PLAIN = {role: role for role in ("time", VELOCITY, ERROR, "instrument", "component")}
PLAIN_LAYOUT = EpochLayout(_PLAIN, {VELOCITY: 1.0, ERROR: 1.0})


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
    marks: defaultdict[int, int] = defaultdict(int)
    ids, first = [], None
    with progress_bar(None, "Reading", "epochs") as bar:
        for own_task, chunk in chunks_of_epochs(task, paths, chunk_rows):
            first = first or own_task
            opened, name = own_task.open(chunk), own_task.star_column
            cells = split_mask(chunk[name])[0][opened.first_rows] if name else opened.first_rows
            known = len(stars)
            star = _numbers(stars, cells.tolist())
            ids.append(cells[star >= known])
            for place in np.flatnonzero(opened.marks):
                marks[int(star[place])] |= int(opened.marks[place])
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
        table = plain_table(Epochs(*(records[part] for part in _PARTS)), every_instrument)
        if first.star_column:
            table[first.star_column] = every_id[records["star"]]
        if marks:
            table[FLAGS_COLUMN] = np.array(
                [marks.get(n, 0) for n in records["star"].tolist()], "i8"
            )
        _files.write_table(table, spilt.with_suffix(".parquet"))
        spilt.unlink(missing_ok=True)
        count = min(size, len(stars) - number * size)
        files.append(InputFile(spilt.with_suffix(".parquet"), f"{folder.name}/{number}", count))
    layout = replace(PLAIN_LAYOUT, names=names)
    return replace(task, layout=layout, origin=first.layout, is_all=len(files) == 1), files


def chunks_of_epochs(
    task: OrbitsTask, paths: list[Path], rows: int | None = None
) -> Iterator[tuple[OrbitsTask, Table]]:
    """The columns that matter, chunk by chunk, each with the task that reads it.

    Among several files, one that names no star is a star of its own, called after the file.
    """
    stems_differ = len({path.stem for path in paths}) == len(paths)
    times = set()
    for path in paths:
        head = first_rows(path)
        with naming(path):
            layout = task.for_table(head).layout
        assert layout
        wanted = {*layout.names.values(), *VALIDITY_COLUMNS, *MARK_COLUMNS}
        if by_file := len(paths) > 1 and "star" not in layout.names:
            layout = replace(layout, names={**layout.names, "star": "star"})
        else:
            times.add(layout.names["time"].lower())
        chunks = _files.read_chunks(path, rows=rows or MOST_ROWS, keep=wanted.__contains__)
        with closing(chunks):
            for chunk in chunks:
                if by_file:
                    chunk["star"] = np.full(len(chunk), path.stem if stems_differ else str(path))
                yield replace(task, layout=layout), chunk
    if len(times) > 1:
        warn(
            f"The files call their times {' and '.join(sorted(times))}. They are used as given, so "
            "a star that is in several files must have them from one origin."
        )


def _numbers(known: dict[str, int], cells: Collection[Any]) -> np.ndarray:
    return np.array([known.setdefault(cell_text(cell), len(known)) for cell in cells], np.int64)


def _append(records: np.ndarray, size: int, folder: Path) -> None:
    records = records[np.argsort(records["star"], kind="stable")]
    numbers, starts = np.unique(records["star"] // size, return_index=True)
    for number, part in zip(numbers, np.split(records, starts[1:]), strict=False):
        with (folder / f"epochs-{number}.bin").open("ab") as file:
            file.write(part.tobytes())


def plain_table(epochs: Epochs, instruments: np.ndarray) -> Table:
    """Typed epochs as a table that `PLAIN_LAYOUT` reads."""
    values = epochs.time, epochs.velocity, epochs.error, instruments[epochs.instrument]
    return Table([*values, 1 + epochs.secondary], names=list(_PLAIN))
