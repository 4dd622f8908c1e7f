"""Attach our columns to a user's table, and record where they came from."""

import json
from collections.abc import Collection, Iterable, Mapping

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from paired._core import __version__
from paired._core.arrays import Bools
from paired._core.errors import InputError, warn
from paired._core.settings import Method
from paired._tables.record import (
    FLAGS_COLUMN,
    PROVENANCE_KEY,
    RESULT_FORMAT,
    STEPS,
    is_newer,
    own_columns,
    read_provenance,
)
from paired._tables.schema import plain_name


def attach(
    table: Table,
    columns: Mapping[str, Column],
    *,
    step: str,
    settings: Mapping[str, object],
    ours: Iterable[str] = (),
    rivals: Collection[str] = (),
    overwrite: bool = False,
) -> Table:
    """A table of the same class with `columns` added. It shares the data of the other columns.

    Columns from an earlier run of `step` are replaced in place, or dropped if the step no longer
    gives them. `ours` names more such columns, beyond those that `own_columns` knows.
    `rivals` are columns of the user's that clash with the new ones under other names.
    """
    earlier = {*own_columns(table, step), *ours}
    columns = dict(columns) if overwrite else _giving_way(table, columns, step, earlier)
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
    for before, (name, column) in zip([None, *columns], columns.items(), strict=False):
        if before and is_newer(step, name) and name not in result.columns:
            # Its place is what shows it to be ours, once a CSV has lost the record.
            result.add_column(column, result.index_column(before) + 1, name, copy=False)
        else:
            result[name] = column
    stale = [name for name in table.colnames if name in earlier or name in clashing]
    result.remove_columns([name for name in stale if name not in (*columns, FLAGS_COLUMN)])

    record = {**read_provenance(table), "format": RESULT_FORMAT, "version": __version__}
    record[step] = {**settings, "columns": list(columns)}
    _write_provenance(result, record)
    return result


def _giving_way(
    table: Table, columns: Mapping[str, Column], step: str, ours: Collection[str]
) -> dict[str, Column]:
    """Less those that are new since the last release, and whose names the user has taken."""
    theirs = {plain_name(name): name for name in table.colnames if name not in ours}
    taken = [name for name in columns if plain_name(name) in theirs and is_newer(step, name)]
    for name in taken:
        warn(
            f"The table's own column {theirs[plain_name(name)]!r} is kept, so the result of that "
            "name is left out. To get it, rename yours, or replace yours with --overwrite-columns "
            "(overwrite_columns=True)."
        )
    return {name: column for name, column in columns.items() if name not in taken}


def detach(table: Table, steps: Iterable[str]) -> None:
    """Remove, in place, the columns and the records of earlier `steps`."""
    # All are listed first: the columns of one step may be the sign of another.
    names = {step: own_columns(table, step) for step in steps}
    table.remove_columns({name for own in names.values() for name in own})
    record = read_provenance(table)
    if not record.keys().isdisjoint(names):
        _write_provenance(table, {key: part for key, part in record.items() if key not in names})


def remove_results(table: Table) -> None:
    """Remove, in place, all that was worked out from velocities that are about to be replaced."""
    detach(table, [name for name, step in STEPS.items() if step.reads_velocities])


def amend_record(table: Table, step: str, **facts: Mapping[str, object]) -> None:
    """Add, in place, those of the facts that are not empty to the record of `step`."""
    if facts := {key: fact for key, fact in facts.items() if fact}:
        record = read_provenance(table)
        _write_provenance(table, {**record, step: {**record[step], **facts}})


def _write_provenance(table: Table, record: Mapping[str, object]) -> None:
    table.meta[PROVENANCE_KEY] = json.dumps(record, sort_keys=True, separators=(",", ":"))


def result_column(
    values: np.ndarray,
    description: str,
    ucd: str,
    unit: str | None = None,
    mask: Bools | None = None,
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


def flags_column(flags: np.ndarray, method: Method = "all", release: str = "DR3") -> Column:
    """The ``paired_flags`` column. On DR3 the paper's method sets no bit beyond 30: it is int32."""
    return Column(
        flags.astype(np.int32 if (method, release) == ("paper", "DR3") else np.int64, copy=False),
        description="Why a value is missing or deserves caution: the bits of paired.Flag",
        meta={"ucd": "meta.code.qual"},
        copy=False,
    )
