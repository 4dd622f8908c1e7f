"""The ``nss_*`` columns of a table, read into `PublishedOrbits`."""

import numpy as np
from astropy.table import Table

from paired._core.errors import warn
from paired._model.published import PublishedOrbits
from paired._tables.schema import ORBIT_COLUMNS, find_column
from paired._tables.values import read_numbers


def has_published(table: Table) -> bool:
    """Whether the table has columns for Gaia's orbits, filled or not."""
    return find_column(table.colnames, "nss_period", unit="d") is not None


def read_published(table: Table) -> PublishedOrbits:
    """Each row's orbit. Without a period it has none, and an impossible value is missing."""
    known = {}
    for name, column in ORBIT_COLUMNS.items() if has_published(table) else ():
        if (own := find_column(table.colnames, name, unit=column.unit)) is None:
            continue
        values = read_numbers(table[own], own, column.unit)
        is_possible = column.limits.holds(values)
        if (~is_possible & (values > 0)).any():
            warn(f"Column {own!r} must be {column.limits}. Its other values count as missing.")
        known[column.field] = np.where(is_possible, values, np.nan)
        known[column.field][np.isnan(known["period"])] = np.nan
    if "inclination" in known:
        known["inclination"] = 90 - np.abs(90 - known["inclination"])
    return PublishedOrbits.of(len(table), **known)
