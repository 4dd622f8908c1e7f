"""A table of epoch velocities as typed values."""

from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table
from astropy.time import Time, TimeDelta

from paired._core import dr4
from paired._core.arrays import Bools, Floats, Ints
from paired._core.epochs import Epochs
from paired._core.errors import InputError, quietly, warn
from paired._tables.epoch_columns import (
    ERROR,
    SECOND_ERROR,
    SECOND_VELOCITY,
    VELOCITY,
    EpochLayout,
)
from paired._tables.gaia_epochs import MARK_COLUMNS, marks_of_stars, one_row_each
from paired._tables.identifiers import LostDigitsError
from paired._tables.values import cell_text, holds_text, read_numbers, split_mask

_FASTEST, _ROUGHEST = 5000.0, 99.0  # km/s: a star's velocity, and an error that says anything
_NINES = np.array([10.0**digits - 10.0**-places for digits in range(3, 10) for places in range(5)])
_EARLIEST_DATE = 15_000  # as a modified Julian date: beside a later one, 0 or less is a filler
_JULIAN_1970 = 2440587.5
_COMPONENTS = {
    **dict.fromkeys(("", "1", "1.0", "a", "aa", "p", "pri", "primary"), 0),
    **dict.fromkeys(("2", "2.0", "b", "ab", "s", "sec", "secondary"), 1),
}
# Gaia's own marks on a transit, and the value that rejects it.
VALIDITY_COLUMNS = {dr4.EPOCH_VALIDITY: False, "rejected_by_variability": True}
_TRUE = ("true", "t", "1", "1.0")


class OpenEpochs(NamedTuple):
    """A table's epochs, with what is needed to name their stars and instruments."""

    epochs: Epochs
    first_rows: Ints  # where each star first appears
    instruments: list[str]
    marks: Ints  # the flags that the table gives each star


def open_epochs(table: Table, layout: EpochLayout) -> OpenEpochs:
    """The epochs of all rows that name a star. A second star's velocity is an epoch of its own."""
    names = layout.names
    read = (*names.values(), *VALIDITY_COLUMNS, *MARK_COLUMNS)
    table, given_rows = one_row_each(table, names["time"], read)
    count = len(table)
    star, first_rows = _stars(table, names.get("star"))
    instrument, instruments = _labels(table, names.get("instrument"))
    component, components = _labels(table, names.get("component"))
    component = np.array([_COMPONENTS.get(each.lower(), -1) for each in components], int)[component]
    time = _days(table[names["time"]], names["time"])
    time[(component < 0) | _rejected(table)] = np.nan
    dated = np.zeros(len(first_rows) + 1, bool)
    dated[star[time > _EARLIEST_DATE]] = True
    time[(time <= 0) & dated[star]] = np.nan

    def speeds(role: str, limit: float) -> Floats:
        values = read_numbers(table[names[role]], names[role])
        scaled = values * layout.factors[role]
        # A filler is no number at all, where a blank is a missing one.
        return np.where(_is_filler(values) | (np.abs(scaled) >= limit), np.inf, scaled)

    measured = speeds(VELOCITY, _FASTEST), speeds(ERROR, _ROUGHEST)
    epochs = Epochs(star, time, *measured, instrument, component == 1)
    if SECOND_VELOCITY in names:
        measured = speeds(SECOND_VELOCITY, _FASTEST), speeds(SECOND_ERROR, _ROUGHEST)
        second = Epochs(star, time, *measured, instrument, np.ones(count, bool))
        epochs = Epochs.joined([epochs, second[~np.isnan(second.velocity)]])
    marks = marks_of_stars(table, star, len(first_rows))
    first_rows = first_rows if given_rows is None else given_rows[first_rows]
    epochs = epochs[epochs.star >= 0] if -1 in star else epochs
    return OpenEpochs(epochs, first_rows, instruments, marks)


def _stars(table: Table, name: str | None) -> tuple[Ints, Ints]:
    """Each row's star, in order of first appearance or else -1, and each star's first row."""
    if name is None:
        return np.zeros(len(table), np.int64), np.zeros(min(len(table), 1), np.int64)
    values, mask = split_mask(table[name])
    if values.dtype.kind == "f" and np.any(
        np.abs(values[~mask]) > 2 ** np.finfo(values.dtype).nmant
    ):
        raise LostDigitsError(
            f"Column {name!r} holds ids as floats, which have lost their last digits, so that "
            "stars could be confused. Read it as 64-bit integers or as text."
        )
    label, labels = _labels(table, name)
    first_rows = np.full(len(labels), len(table))
    np.minimum.at(first_rows, label, np.arange(len(table)))
    named = np.flatnonzero(np.array(labels, object) != "")
    named = named[np.argsort(first_rows[named])]
    number = np.full(len(labels), -1)
    number[named] = np.arange(len(named))
    if len(named) < len(labels):
        warn(f"Some rows have no star in column {name!r}, and are left out.")
    return number[label], first_rows[named]


def _labels(table: Table, name: str | None) -> tuple[Ints, list[str]]:
    """Each row's place among a column's distinct cells, which are sorted as text. A blank is ""."""
    if name is None:
        return np.zeros(len(table), np.int64), [""]
    import pyarrow as pa

    values, mask = split_mask(table[name])
    if values.ndim != 1:
        raise InputError(f"Column {name!r} must hold one value in each row.")
    if values.dtype.kind in "OT":
        values = np.array([cell_text(cell) for cell in values.tolist()], object)
    # Arrow hashes, where NumPy would sort every row.
    native = values.astype(values.dtype.newbyteorder("="), copy=False)
    coded = pa.chunked_array([pa.array(native, mask=np.ascontiguousarray(mask))]).combine_chunks()
    coded = coded.dictionary_encode(null_encoding="encode")
    cells = np.array([cell_text(cell) for cell in coded.dictionary.to_pylist()], str)
    labels, place = np.unique(cells, return_inverse=True)
    return place[coded.indices.to_numpy()], labels.tolist()


def _days(column: Any, name: str) -> Floats:
    """Times in days from the column's own origin. Calendar dates become Julian dates."""
    if isinstance(column, Time | TimeDelta):
        days = column.mjd if column.format == "mjd" else column.jd
        return read_numbers(days, name)
    values, mask = split_mask(column)
    if values.dtype.kind == "M":
        days = (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D") + _JULIAN_1970
        return np.where(mask, np.nan, days)
    if holds_text(values) and (dates := _from_calendar(values, mask)) is not None:
        return dates
    days = read_numbers(column, name, "d")
    if values.dtype.kind == "f" and values.itemsize < 8 and np.any(days[np.isfinite(days)] > 1e6):
        warn(f"Column {name!r} holds Julian dates in single precision, good to only six hours.")
    return np.where(_is_filler(days) & ((days < 0) | (days > 99_000)), np.nan, days)


def _from_calendar(values: np.ndarray, mask: Bools) -> Floats | None:
    cells = np.array([cell_text(cell) for cell in values.tolist()], str)
    known = ~mask & (cells != "")
    days = np.full(len(cells), np.nan)
    try:
        with quietly():
            days[known] = Time(np.strings.replace(cells[known], " ", "T"), format="isot").jd
    except ValueError:
        return None
    return days


def _is_filler(values: Floats) -> Bools:
    """Which values are a row of three nines or more, such as -999 or 9999.99."""
    filler = np.abs(values) > _NINES[0] - 1
    large = np.abs(values[filler])
    nearest = _NINES[np.searchsorted(_NINES, large * (1 - 1e-7)).clip(max=len(_NINES) - 1)]
    filler[filler] = np.abs(nearest - large) <= 1e-7 * large  # as single precision has it
    return filler


def _rejected(table: Table) -> Bools:
    rejected = np.zeros(len(table), bool)
    for name in VALIDITY_COLUMNS.keys() & table.colnames:
        label, labels = _labels(table, name)
        says = [text != "" and (text.lower() in _TRUE) == VALIDITY_COLUMNS[name] for text in labels]
        rejected |= np.array(says, bool)[label]
    return rejected
