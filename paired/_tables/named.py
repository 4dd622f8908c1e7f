"""A column that the user names, to bin or match stars by: numbers with a unit, or categories."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Column

from paired._core.errors import InputError
from paired._core.stars import Stars
from paired._model.ruwe import without_fillers
from paired._model.stellar import estimate_mass
from paired._tables.schema import GAIA_COLUMNS, list_names
from paired._tables.values import cell_text, holds_text, read_numbers, split_mask
from paired._tables.view import GaiaView

_LOGARITHM = "log10_"
_EXACT_FLOATS = 2**53


def read_named(view: GaiaView, name: str, stars: Stars, mass: np.ndarray) -> Column:
    """Floats with NaN for a gap, or text with "" for one.

    A Gaia column is found under any of its names. ``mass`` is the primary's, as it was given or
    else estimated. ``log10_`` before a name takes the logarithm.
    """
    if name == "mass":
        stars = without_fillers(stars)
        estimate = estimate_mass(stars.bp_rp, stars.g, stars.parallax)
        return Column(np.where(np.isnan(mass), estimate, mass), unit="solMass")
    if name in GAIA_COLUMNS and name != "source_id" and name in view:
        return _numbers(view[name], GAIA_COLUMNS[name].unit)
    if name in view.table.colnames:
        return _own(view.table[name], name)
    if name.startswith(_LOGARITHM):
        plain = read_named(view, name.removeprefix(_LOGARITHM), stars, mass)
        if not holds_text(plain):
            return logarithm(plain.value)
    raise InputError(
        f"The table has no column {name!r}. Its columns are {list_names(view.table.colnames)}."
    )


def logarithm(values: np.ndarray) -> Column:
    """To base 10, with a gap where there is none."""
    return _numbers(np.log10(np.where(values > 0, values, np.nan)), None)


def _numbers(values: np.ndarray, unit: object) -> Column:
    return Column(np.where(np.isfinite(values), values, np.nan), unit=unit)


def _own(column: Column, name: str) -> Column:
    values, mask = split_mask(column)
    if values.ndim != 1:
        raise InputError(f"Column {name!r} must hold one value in each row.")
    is_id = values.dtype.kind in "iu" and np.abs(values[~mask]).max(initial=0) > _EXACT_FLOATS
    if values.dtype.kind in "fiu" and not is_id:
        return _numbers(read_numbers(column, name), getattr(column, "unit", None))
    # "None" and "NA" may well name a class of stars, but not where they stand for a blank.
    is_text = values.dtype.kind in "US"
    words = np.strings.strip(values.astype(str)) if is_text else list(map(cell_text, values))
    return Column(np.where(mask, "", np.array(words, str)))


def joined_columns(parts: Sequence[Column], name: str) -> Column:
    """What `read_named` gave for several tables, end to end, in the first unit among them."""
    # A part that is all blank may have been read as either kind.
    filled = [part for part in parts if is_filled(part).any()] or parts[:1]
    if len({holds_text(part) for part in filled}) > 1:
        raise InputError(f"Column {name!r} holds numbers in one table and text in another.")
    if holds_text(filled[0]):
        words = [part.value if holds_text(part) else np.full(len(part), "") for part in parts]
        return Column(np.concatenate(words))
    unit = next((part.unit for part in filled if part.unit), None)
    numbers = [read_numbers(part, name, unit and str(unit)) for part in parts]
    return Column(np.concatenate(numbers), unit=unit)


def is_filled(column: Column) -> np.ndarray:
    """Which cells of a result of `read_named` have a value."""
    return column.value != "" if holds_text(column) else ~np.isnan(column.value)
