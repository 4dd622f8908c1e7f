"""Gaia's own tables of transits: cells that are arrays, and what is said of a whole star."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy.table import MaskedColumn, Table

from paired._core import dr4
from paired._core.arrays import Ints
from paired._core.errors import InputError
from paired._core.flags import Flag, bits
from paired._tables.record import FLAGS_COLUMN, read_flags
from paired._tables.values import MISSING_WORDS, read_switches, split_mask

MARK_COLUMNS = (dr4.ASSUMED_SB2, FLAGS_COLUMN)
HAS_NO_EPOCHS = int(Flag.NOT_FOUND | Flag.NO_VELOCITY)
"""The flags of a row that only stands for its star."""

_OF_THE_STAR = HAS_NO_EPOCHS | int(Flag.AMBIGUOUS_MATCH | Flag.DOUBLE_LINED)
_LISTED = re.compile(r"\s*[(\[{](.*)[)\]}]\s*", re.S)
_WORDS = {"true": 1.0, "t": 1.0, "false": 0.0, "f": 0.0}


def one_row_each(table: Table, time: str, names: Iterable[str]) -> tuple[Table, Ints | None]:
    """A row for each transit, and the row that it came from; None if the table is so already.

    In DataLink's one file for many stars, a star's transits may be arrays in the cells of one row.
    Only the columns in `names` are kept.
    """
    if (times := _arrays(table[time], time)) is None:
        return table, None
    counts = np.array([max(len(cell), 1) for cell in times], np.int64)
    rows, columns = np.repeat(np.arange(len(table)), counts), {}
    for name in (name for name in dict.fromkeys(names) if name in table.columns):
        if (cells := times if name == time else _arrays(table[name], name)) is None:
            columns[name] = table[name][rows]
            continue
        if any(len(cell) not in (0, count) for cell, count in zip(cells, counts, strict=True)):
            raise InputError(f"The arrays in column {name!r} are not as long as those in {time!r}.")
        whole = [c if len(c) else np.full(n, np.nan) for c, n in zip(cells, counts, strict=True)]
        values = np.concatenate([np.zeros(0), *whole])
        unit = getattr(table[name], "unit", None)
        columns[name] = MaskedColumn(values, mask=np.isnan(values), unit=unit)
    return Table(columns, copy=False), rows


def _arrays(column: Any, name: str) -> list[np.ndarray] | None:
    """Each cell as floats, if the cells are arrays: real ones, or written as ``(1.5, 2.5)``."""
    if getattr(column, "dtype", np.dtype(float)).kind not in "OSUT" and np.ndim(column) < 2:
        return None
    values, mask = split_mask(column)
    if values.ndim > 1:
        return list(np.where(mask, np.nan, values.astype(float)).reshape(len(values), -1))
    first = next((cell for cell in values[~mask][:100] if np.size(cell) and np.any(cell != "")), "")
    if not (np.ndim(first) or _LISTED.fullmatch(_text(first))):
        return None
    try:
        return [
            np.zeros(0) if gone else _floats(cell) for cell, gone in zip(values, mask, strict=True)
        ]
    except ValueError as error:
        raise InputError(f"Column {name!r} must hold arrays of numbers: {error}.") from None


def _text(cell: object) -> str:
    return cell.decode() if isinstance(cell, bytes) else str(cell)


def _floats(cell: Any) -> np.ndarray:
    if np.ndim(cell):
        return np.ma.filled(np.ma.array(cell).astype(float), np.nan)
    listed = _LISTED.fullmatch(_text(cell))
    words = re.findall(r"[^\s,]+", listed[1].lower()) if listed else []
    return np.array([np.nan if w in MISSING_WORDS else _WORDS.get(w, w) for w in words], float)


def marks_of_stars(table: Table, star: Ints, count: int) -> Ints:
    """The flags that any of a star's rows gives it. `star` is each row's, or -1."""
    marks = np.zeros(count + 1, np.int64)
    if not set(MARK_COLUMNS).isdisjoint(table.colnames):
        flags = read_flags(table) & _OF_THE_STAR
        if dr4.ASSUMED_SB2 in table.columns:
            flags |= bits(read_switches(table[dr4.ASSUMED_SB2], dr4.ASSUMED_SB2), Flag.DOUBLE_LINED)
        np.bitwise_or.at(marks, star, flags)
    return marks[:-1]
