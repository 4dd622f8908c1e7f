"""A list's transit depths and planets' radii, under the names that the archives give them."""

import numpy as np
from astropy import units as u
from astropy.table import Table

from paired._core.arrays import Floats
from paired._core.errors import InputError, warn
from paired._core.settings import Choices
from paired._tables.schema import QUANTITIES, TRANSIT_COLUMNS, find_column, plain_name
from paired._tables.values import read_numbers

# The Exoplanet Archive's pl_trandep is in per cent, but in ppm in its list of TESS's candidates.
_OF_TESS_LIST = {"toipfx", "tfopwg_disp", "ctoi_alias", "tid"}


def transit_column(table: Table, quantity: str, choices: Choices | None) -> tuple[str | None, str]:
    """The column of "depth" or of "planet_radius", and the unit of its values if it states none."""
    units = TRANSIT_COLUMNS[quantity]
    if quantity in (choices or ()):
        own = find_column(table.colnames, quantity, choices)
        return own, units.get(plain_name(own), units[quantity])
    for name, unit in units.items():
        if own := find_column(table.colnames, name, choices, unit=unit):
            return own, unit
    return None, ""


def read_transits(table: Table, quantity: str, choices: Choices | None) -> Floats:
    """Depths as shares of the light, or radii in the Sun's; NaN where there is none."""
    own, unit = transit_column(table, quantity, choices)
    known = QUANTITIES[quantity]
    if own is None:
        return np.full(len(table), np.nan)
    try:
        values = read_numbers(table[own], own, unit) * u.Unit(unit).to(known.unit)
    except InputError as error:
        if quantity in (choices or ()):
            raise
        warn(f"{error} Meanwhile the column is left out.")
        return np.full(len(table), np.nan)
    if plain_name(own) == "pl_trandep" and not getattr(table[own], "unit", None):
        is_tess = not _OF_TESS_LIST.isdisjoint(map(plain_name, table.colnames))
        values = np.where(is_tess | (values >= 1), values / 1e4, values)
    is_possible = known.limits.holds(values)
    if (~is_possible & (values > 0)).any():
        warn(
            f"Column {own!r} has values that are no {quantity.replace('_', ' ')}. They count as "
            "missing. Check the column and its unit."
        )
    return np.where(is_possible, values, np.nan)
