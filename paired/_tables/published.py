"""The ``nss_*`` columns of a table, read into `PublishedOrbits`."""

import numpy as np
from astropy.table import Table

from paired._core.arrays import Ints
from paired._core.errors import InputError, warn
from paired._core.gaia import RELEASE
from paired._model.published import PublishedOrbits
from paired._tables.physical import exact_ids
from paired._tables.record import PUBLISHED_STEP, SIMULATION_STEP, own_columns
from paired._tables.schema import ORBIT_COLUMNS, find_column
from paired._tables.values import read_numbers
from paired._tables.view import GaiaView


def has_published(table: Table) -> bool:
    """Whether the table has columns for Gaia's orbits, filled or not."""
    return find_column(table.colnames, "nss_period", unit="d") is not None


def ids_to_look_up(view: GaiaView) -> Ints:
    """The ids of the rows that may have an orbit, and 0 for the others; all 0 if none lacks one.

    A user's own orbits are all that is used, and simulated stars have none.
    """
    table, none = view.table, np.zeros(len(view.table), np.int64)
    is_users = has_published(table) and not own_columns(table, PUBLISHED_STEP)
    if is_users or own_columns(table, SIMULATION_STEP):
        return none
    try:
        is_non_single = view["non_single_star"] > 0
    except InputError:  # scoring warns of it
        return none
    if view.release != RELEASE:  # the orbits that we fetch are DR3's, under its ids
        is_non_single[:] = False
    ids = exact_ids(view) if (is_non_single & ~read_published(table).exists).any() else None
    return none if ids is None else np.where(is_non_single, ids.filled(0), 0)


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
