"""A column of any type as plain floats in a known unit."""

from typing import Any

import numpy as np
from astropy import units as u

from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "null", "nan", "na", "n/a", "#n/a", "none", "<na>"}
)
"""How people and programs write "no value", in lower case."""

_UNIT_SPELLINGS = {"'": "", "**": "", "^": "", "sec": "s", "days": "d"}


def split_mask(column: Any) -> tuple[np.ndarray, Bools]:
    """The bare values of a Column, Quantity or array, and which of them are masked."""
    mask = getattr(column, "mask", None)
    values = np.asarray(getattr(column, "unmasked", column))
    return values, np.broadcast_to(False if mask is None else np.asarray(mask), values.shape)


def read_numbers(column: Any, name: str, unit: str | None = None) -> Floats:
    """Values in `unit`, NaN where missing, and infinite where a cell is no number at all.

    A column without a unit is taken to be in `unit`. The result is the caller's own copy.
    """
    values, mask = split_mask(column)
    if values.ndim != 1:
        raise InputError(f"Column {name!r} must hold one number in each row.")
    if values.dtype.kind in "fiu":
        with np.errstate(invalid="ignore"):  # signalling NaNs under a mask
            numbers = values.astype(np.float64)
    elif values.dtype.kind in "USOT":
        numbers = _parse_text(values, mask, name)
    else:
        raise InputError(f"Column {name!r} must hold numbers, not {values.dtype.name} values.")
    if mask.any():
        numbers[mask] = np.nan
    factor = unit_factor(getattr(column, "unit", None), unit, name)
    return numbers if factor == 1 else numbers * factor


def unit_factor(given: Any, wanted: str | None, name: str) -> float:
    """What turns a value in the unit `given` into one in `wanted`."""
    if given is None or wanted is None or str(given).strip() in ("", "-", "---"):
        return 1.0
    if isinstance(given, u.MagUnit) and wanted == "mag":
        return 1.0
    try:
        return float(_recognised(given).to(wanted))
    except (ValueError, TypeError):
        raise InputError(
            f"Column {name!r} is in '{given}', which cannot be converted to {wanted}. "
            "Correct its unit, or choose another column with --column (columns=)."
        ) from None


def _recognised(unit: Any) -> u.UnitBase:
    """Parse the spellings that FITS and VOTable readers leave unparsed, such as ``km.s**-1``."""
    if not isinstance(unit, (str, u.UnrecognizedUnit)):
        return unit
    text = str(unit).strip().strip("[]()")
    parsed = u.Unit(text, parse_strict="silent")
    if not isinstance(parsed, u.UnrecognizedUnit):
        return parsed
    text = text.lower()
    for spelling, standard in _UNIT_SPELLINGS.items():
        text = text.replace(spelling, standard)
    return u.Unit(text.replace(".", " "))


def _parse_text(values: np.ndarray, mask: Bools, name: str) -> Floats:
    numbers = np.full(len(values), np.nan)
    unreadable = []
    for row, cell in enumerate(values.tolist()):
        text = (cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip()
        if mask[row] or text.lower() in MISSING_WORDS:
            continue
        try:
            numbers[row] = float(text.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            numbers[row] = np.inf
            unreadable.append(text)
    if len(unreadable) > 1 and not np.isfinite(numbers).any():
        raise InputError(f"Column {name!r} must hold numbers, but has text like {unreadable[0]!r}.")
    return numbers
