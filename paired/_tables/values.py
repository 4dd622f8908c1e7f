"""A column of any type as plain floats in a known unit, as angles, or as text."""

import re
import unicodedata
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u
from astropy.table import Column

from paired._core.arrays import Bools, Floats, as_floats, is_duration
from paired._core.errors import InputError
from paired._core.units import convert, is_stated, split_heading, unit_factor, unit_like
from paired._tables.schema import plain_name, split_name

ColumnLike: TypeAlias = Column | u.Quantity | np.ndarray

MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "null", "nan", "na", "n/a", "#n/a", "none", "<na>"}
)
"""How people and programs write "no value", in lower case."""

_DEGREES_IN_HOUR = 15.0
_HOUR_UNITS = ("h", "hr", "hrs", "hour", "hours", "hourangle")
# Periods and masses come in so many units that people put them in names and descriptions.
_SPELT_OUT = ("d", "solMass")
_DESCRIBED_UNIT = re.compile(
    r"(?:\bin (?:units of )?|[(\[])(?:the )?([\w☉⊙⊕]{2,12}(?: mass(?:es)?)?|[dh](?=[)\]]))", re.I
)
_DESCRIBED_LOG = re.compile(r"(?:the )?(?:base.10 |decimal )?log(?:arithm|_?10)?(?![a-z])", re.I)
_VALUE = re.compile(
    r"([+-]?[\d.,]+(?:e[+-]?\d+)?) ?(?:(?:±|\+/?-) ?[\d.,]+)? ?([^\d\s].{0,15})?", re.I
)
_ONLY_DECIMAL_COMMA = re.compile(r"[+-]?(0?,\d+|\d{4,},\d+|\d+,(\d{1,2}|\d{4,}))(?![\d.,])")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+\.\d*")
_FIELD = r"(\d{1,3}(?:\.\d*)?|\.\d+)"
_SEXAGESIMAL = re.compile(
    rf"([+-]?) ?{_FIELD} ?(deg|[hd°: ])"
    rf"(?: ?{_FIELD} ?[m'′’: ]?(?: ?(?<![\d.]){_FIELD} ?(?:[s\"″”]|'')?)?)?",
    re.I | re.A,
)
_MARKS = str.maketrans("−–—,ʰᵐˢº", "---.hms°")


def split_mask(column: ColumnLike) -> tuple[np.ndarray, Bools]:
    """The bare values of a Column, Quantity or array, and which of them are masked."""
    mask = getattr(column, "mask", None)
    values = np.asarray(getattr(column, "unmasked", column))
    return values, np.broadcast_to(False if mask is None else np.asarray(mask), values.shape)


def holds_text(column: object) -> bool:
    """Whether the cells may be text. A `~astropy.time.Time` has no type at all."""
    return getattr(column, "dtype", np.dtype(float)).kind in "USOT"


def read_numbers(column: ColumnLike, name: str, unit: str | None = None) -> Floats:
    """Values in `unit`, NaN where missing, and infinite where a cell is no number at all.

    A column with no unit, even in its name, is taken to be in `unit`. The result is a copy.
    """
    if np.ndim(column) != 1:
        raise InputError(f"Column {name!r} must hold one number in each row.")
    if is_duration(column):
        return as_floats(column, unit or "d", name)
    values, mask = split_mask(column)
    stated = stated_unit(column, name, unit)
    if holds_text(values):
        return _parse_text(values, mask, name, stated, unit)
    if values.dtype.kind not in "fiu":
        raise InputError(f"Column {name!r} must hold numbers, not {values.dtype.name} values.")
    with np.errstate(invalid="ignore"):  # signalling NaNs under a mask
        numbers = values.astype(np.float64)
    if mask.any():
        numbers[mask] = np.nan
    return convert(numbers, stated, unit, name)


def read_switches(column: ColumnLike, name: str) -> Bools:
    """True or false, however a file has kept them. A blank is false."""
    values, mask = split_mask(column)
    if values.dtype.kind in "bfiu":
        return (values > 0) & ~mask
    words = np.char.lower(np.char.strip(values.astype(str)))
    is_true = np.isin(words, ("true", "t", "yes", "1", "1.0"))
    if (
        bad := ~(mask | is_true | np.isin(words, ("false", "f", "no", "0", "0.0", *MISSING_WORDS)))
    ).any():
        raise InputError(f"Column {name!r} must hold true or false, not {str(words[bad][0])!r}.")
    return is_true & ~mask


def stated_unit(column: object, name: str, wanted: str | None) -> Any:
    """The unit like `wanted` that a column states: its own, its name's or its description's.

    None if nothing states one.
    """
    own = getattr(column, "unit", None)
    own = own if is_stated(own) else None
    if wanted not in _SPELT_OUT:
        return own or split_heading(name, wanted)[1]
    parts, description = split_name(name, wanted), description_of(column)
    is_dex = str(own) == "dex"
    described = (text for text in _DESCRIBED_UNIT.findall(description) if unit_like(text, wanted))
    stated = (None if is_dex else own) or parts.unit or next(described, None)
    if not stated and parts.doubtful_unit:
        raise InputError(
            f"{name!r} has no unit, and its name may or may not say {parts.doubtful_unit!r}. Give "
            "it a unit, or a name with one in brackets, such as 'period (yr)' or 'period (d)'."
        )
    unit = unit_like(stated or wanted, wanted)
    if isinstance(unit, u.UnitBase) and (
        is_dex or parts.is_log or _DESCRIBED_LOG.match(description)
    ):
        return u.dex(unit)
    return stated


def with_unit(column: object, name: str, wanted: str | None) -> str:
    """A column's name and the unit that it is read in, for a summary."""
    if is_duration(column):
        return f"{name} (durations)"
    stated = stated_unit(column, name, wanted)
    return name if wanted is None else f"{name} ({stated or wanted})"


def _parse_text(
    values: np.ndarray, mask: Bools, name: str, stated: Any, unit: str | None
) -> Floats:
    """Each cell by itself. One may be a duration, or have a unit of its own or an error."""
    numbers, odd = np.full(len(values), np.nan), {}
    for row, cell in enumerate(values.tolist()):
        if not mask[row] and (text := cell_text(cell)):
            try:
                numbers[row] = float(text)
            except ValueError:
                odd[row] = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    # 4,312 reads both ways, unless another cell shows what a comma is.
    has_commas = any(map(_ONLY_DECIMAL_COMMA.match, odd.values())) and not (numbers % 1 > 0).any()
    numbers = convert(numbers, stated, unit, name)
    for row, text in odd.items():
        numbers[row] = np.inf
        with suppress(ValueError):
            if is_duration(cell := values[row]) or isinstance(cell, u.Quantity):
                numbers[row] = as_floats(cell, unit or "d", name)
            elif (parts := _VALUE.fullmatch(text)) and (unit or not parts[2]):
                digits = parts[1].replace(",", "") if _THOUSANDS.fullmatch(parts[1]) else parts[1]
                if has_commas or _ONLY_DECIMAL_COMMA.match(digits):
                    digits = digits.replace(",", ".")
                numbers[row] = convert(np.array(float(digits)), parts[2] or stated, unit, name)
    if len(odd) > 1 and not np.isfinite(numbers).any():
        raise InputError(
            f"Column {name!r} must hold numbers, but has text like {next(iter(odd.values()))!r}."
        )
    return numbers


def cell_text(cell: object) -> str:
    """The cell without its padding; empty if it is one of the ways to write "no value"."""
    text = (cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)).strip()
    text = text if text.isascii() else " ".join(text.split())  # a web page's spaces
    return "" if text.lower() in MISSING_WORDS else text


def description_of(column: object) -> str:
    """The column's description, if it has one."""
    return str(getattr(getattr(column, "info", None), "description", None) or "")


def note_of(column: object, key: str) -> str:
    """What the column's meta says under `key`, such as its UCD."""
    meta = getattr(getattr(column, "info", None), "meta", None) or {}
    return str(meta.get(key) or "")


def read_angles(column: ColumnLike, name: str, *, is_longitude: bool) -> Floats:
    """Degrees, NaN where a cell is missing and infinite where it is no angle.

    A number is in the column's unit, or else in degrees. A sexagesimal longitude is in hours
    unless it is marked as degrees. astropy's parser takes 100 µs a cell and stops at the first bad
    one; here a bad cell is a bad row.
    """
    values, mask = split_mask(column)
    if not holds_text(values) or values.ndim != 1:
        numbers = read_numbers(np.ma.MaskedArray(values, mask), name)
        return numbers * _degrees_in_unit(column, name)

    cells = [
        _parse_angle("" if gone else cell_text(cell))
        for cell, gone in zip(values.tolist(), mask, strict=True)
    ]
    angles = np.array([angle for angle, _ in cells], float)
    marks = np.array([mark for _, mark in cells], "U3")
    if np.isinf(angles).any() and not np.isfinite(angles).any():
        raise InputError(
            f"Column {name!r} must hold angles such as 12.5 or 12:30:00, but has text like "
            f"{cell_text(values[np.isinf(angles)][0])[:40]!r}."
        )
    if (marks == "").any() and np.isfinite(angles[marks == ""]).any():
        angles[marks == ""] *= _degrees_in_unit(column, name)
    in_hours = marks == "h"
    unmarked = np.isin(marks, (":", " "))
    # A few beyond 24 are mistakes. Many mean that the column is in degrees.
    if is_longitude and (angles[unmarked] > 24).sum() <= unmarked.sum() / 2:
        in_hours |= unmarked
    angles[in_hours] *= _DEGREES_IN_HOUR if is_longitude else np.nan
    return angles


def split_pairs(column: ColumnLike) -> tuple[np.ndarray, np.ndarray]:
    """The two halves of cells such as ``12 30 00 -05 10 00`` or ``187.5, -5.17``."""
    values, mask = split_mask(column)
    halves = np.full((2, len(values)), "", object)
    for row in np.flatnonzero(~mask):
        text = cell_text(values[row]).replace("\N{MINUS SIGN}", "-")
        words = re.sub(r"(?<=[^\seE])(?=[+-])|[,;]", " ", text).split()
        signed = [place for place, word in enumerate(words) if place and word[0] in "+-"]
        middle = signed[0] if signed else len(words) // 2
        if signed or (words and len(words) % 2 == 0):
            halves[:, row] = " ".join(words[:middle]), " ".join(words[middle:])
    return halves[0], halves[1]


def _parse_angle(text: str) -> tuple[float, str]:
    """The angle in its leading unit, and the mark after its first field ("" for a plain number)."""
    text = " ".join(text.translate(_MARKS).split())
    if not text:
        return np.nan, ""
    try:
        return float(text), ""
    except ValueError:
        match = _SEXAGESIMAL.fullmatch(text)
    if match is None:
        return np.inf, ""
    sign, whole, mark, minutes, seconds = match.groups()
    fields = [float(field) for field in (whole, minutes, seconds) if field]
    # Rounding does print 60 seconds. Only the last field may have a fraction.
    if max(fields[1:], default=0) > 60 or not all(field.is_integer() for field in fields[:-1]):
        return np.inf, ""
    angle = sum(field / 60**place for place, field in enumerate(fields))
    return -angle if sign == "-" else angle, mark.lower()


def _degrees_in_unit(column: ColumnLike, name: str) -> float:
    """The column's unit may be its own, or the end of its name, as in ``ra_rad``, or described."""
    unit = getattr(column, "unit", None)
    # Papers put the equinox in the row of units, where it passes for a power of the joule.
    if unit is None or str(unit).strip("()") in ("", "J2000", "ICRS"):
        named = re.search(
            r"(?<=..)(rad|hours?|hrs?|(?<=[(\[_])h|(?<=^ra)h)[)\]]?$", plain_name(name)
        )
        described = re.search(r"(?:in |decimal |[(\[])(hours)\b", description_of(column))
        unit = found[1] if (found := named or described) else None
    if str(unit).lower() in _HOUR_UNITS:
        return _DEGREES_IN_HOUR
    return 1.0 if str(unit).lower() in ("degrees", "d") else unit_factor(unit, "deg", name)
