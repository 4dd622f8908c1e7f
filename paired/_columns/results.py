"""Attach our columns to a user's table, and record where they came from."""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from paired._columns.names import plain_name
from paired._columns.values import read_numbers, split_mask
from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError, warn
from paired._core.version import __version__

# One short key with one string: the only shape of meta that FITS and HDF5 keep unchanged.
PROVENANCE_KEY = "PAIRED"
RESULT_FORMAT = 1
FLAGS_COLUMN = "paired_flags"
GAIA_STEP = "gaia"
LIMITS_STEP = "limits"


def read_provenance(table: Table) -> dict[str, Any]:
    """What earlier steps recorded in the table's meta; empty if it has no record."""
    try:
        record = json.loads(table.meta.get(PROVENANCE_KEY, ""))
    except (TypeError, ValueError):
        return {}
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return {}
    if record["format"] > RESULT_FORMAT:
        raise InputError(
            f"The table was written by paired {record.get('version')} in result format "
            f"{record['format']}; this version reads up to {RESULT_FORMAT}. Upgrade paired."
        )
    return record


def own_columns(table: Table, step: str) -> list[str]:
    """The columns that an earlier run of `step` recorded as its own, and that are still there."""
    recorded = read_provenance(table).get(step, {}).get("columns", [])
    return [name for name in recorded if name in table.colnames]


def attach(
    table: Table,
    columns: Mapping[str, Any],
    *,
    step: str,
    settings: Mapping[str, Any],
    ours: Iterable[str] = (),
    rivals: Collection[str] = (),
    overwrite: bool = False,
) -> Table:
    """A table of the same class with `columns` added. It shares the data of the other columns.

    Columns from an earlier run of `step` are replaced in place, or dropped if the step no longer
    gives them. `ours` names more such columns, for tables whose file format lost the record.
    `rivals` are columns of the user's that clash with the new ones under other names.
    """
    earlier = {*own_columns(table, step), *ours}
    wanted = {plain_name(name): name for name in columns}
    # Case is ignored because FITS ignores it.
    clashing = [name for name in table.colnames if plain_name(name) in wanted or name in rivals]
    foreign = [name for name in clashing if name not in earlier and name != FLAGS_COLUMN]
    if foreign and not overwrite:
        raise InputError(
            f"The table has columns of its own named {', '.join(foreign)}. Rename them, or "
            "replace them with --overwrite-columns (overwrite_columns=True)."
        )

    result = table.copy(copy_data=False)
    result.meta = table.meta.copy()
    for name, column in columns.items():
        result[name] = column
    stale = [name for name in table.colnames if name in earlier or name in clashing]
    result.remove_columns([name for name in stale if name not in (*columns, FLAGS_COLUMN)])

    record = {**read_provenance(table), "format": RESULT_FORMAT, "version": __version__}
    record[step] = {**settings, "columns": list(columns)}
    _write_provenance(result, record)
    return result


def detach(table: Table, steps: Iterable[str]) -> None:
    """Remove, in place, the columns and the records of earlier `steps`."""
    for step in steps:
        if step in (record := read_provenance(table)):
            table.remove_columns(own_columns(table, step))
            del record[step]
            _write_provenance(table, record)


def _write_provenance(table: Table, record: Mapping[str, Any]) -> None:
    table.meta[PROVENANCE_KEY] = json.dumps(record, sort_keys=True, separators=(",", ":"))


def result_column(
    values: np.ndarray, description: str, ucd: str, unit: str | None = None, mask: Any = None
) -> MaskedColumn:
    """A described column, masked by `mask` or else where its floats are NaN."""
    is_float = values.dtype.kind == "f"
    if mask is None:
        mask = np.isnan(values) if is_float else np.zeros(len(values), bool)
    column = MaskedColumn(
        values, mask=mask, unit=unit, description=description, meta={"ucd": ucd}, copy=False
    )
    if is_float:
        column.fill_value = np.nan
    return column


def flags_column(flags: np.ndarray) -> Column:
    """The ``paired_flags`` column."""
    return Column(
        flags.astype(np.int32, copy=False),
        description="Why a value is missing or deserves caution: the bits of paired.Flag",
        meta={"ucd": "meta.code.qual"},
        copy=False,
    )


def read_flags(table: Table) -> Ints:
    """The table's ``paired_flags``; zero where it has none."""
    if FLAGS_COLUMN not in table.colnames:
        return np.zeros(len(table), np.int64)
    flags = read_numbers(table[FLAGS_COLUMN], FLAGS_COLUMN)
    return np.where(np.isfinite(flags), flags, 0).astype(np.int64)


def warn_of_unscored_rows(table: Table) -> None:
    """Say so if rows were stacked or joined on to a result: they would pass for quiet stars."""
    if FLAGS_COLUMN in table.colnames and (count := split_mask(table[FLAGS_COLUMN])[1].sum()):
        warn(
            f"{count:,} of {len(table):,} rows were added after the table was scored, and have no "
            "p-value. Annotate it again to include them."
        )


def read_result(table: Table, name: str, unit: str | None = None) -> Floats:
    """A column that `annotate` added, as floats with NaN where it is masked."""
    if name not in table.colnames:
        raise InputError(f"The table has no {name}. Annotate it first.")
    return read_numbers(table[name], name, unit)
