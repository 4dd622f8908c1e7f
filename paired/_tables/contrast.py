"""Contrast curves from a table: which column is which, in what unit, and in which band."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import TypeAlias

import numpy as np
from astropy import units as u
from astropy.table import Table

from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.units import split_heading, unit_factor
from paired._model.contrast import Contrast
from paired._tables.schema import list_names, plain_name
from paired._tables.values import cell_text, read_numbers, split_mask

Band: TypeAlias = "str | float | u.Quantity"

# Central wavelengths in nm. The model is too smooth for one system's R to differ from another's.
_BANDS = {
    **{"B": 440, "g": 480, "V": 550, "r": 620, "G": 640, "R": 650, "Kepler": 640, "LP600": 720},
    **{"i": 760, "I": 800, "Ic": 800, "TESS": 800, "z": 900, "Y": 1020},
    **{"J": 1250, "Jcont": 1210, "PaBeta": 1280, "H": 1650, "Hcont": 1600, "FeII": 1640},
    **{"K": 2200, "Ks": 2150, "Kshort": 2150, "K'": 2120, "Kprime": 2120, "Kcont": 2270},
    **{"BrGamma": 2170, "BrG": 2170},
}
_AMBIGUOUS = {"kp": "Kepler or Kprime"}
_WAVELENGTHS = (400, 2400)  # nm: where the model knows a dwarf's light
_WAVELENGTH = re.compile(r"(\d+\.?\d*) ?(nm|[uµμ]m|microns?)?", re.I)
_SAME_BAND = 0.15  # in ln wavelength
_STATED = re.compile(r"\W*(?:filter|band|wavelength)\s*(?:[(\[](\w+)[)\]])?\s*[:=]\s*(.+)", re.I)

_SEPARATION = re.compile(
    r"(?:(?:ang(?:ular)?_?)?sep(?:aration)?|rho|radius|r|angle|(?=arcsec|mas))"
    r"_?(?P<unit>arcsec|mas)?(?:onds?|s)?"
)
_DELTA_MAG = re.compile(
    r"(?:(?:delta|d|Δ)[ _-]?m(?:ag(?:nitude)?)?|contrast)(?:[ _-]?(?P<band>\w+?))??(?:_mag)?"
    r"|(?:delta|d|Δ)[ _-]?(?P<bare>\w+)",
    re.I,
)
_LEVEL = re.compile(r"[ _(]*\d ?-?(sigma|σ)[ _)]*", re.I)
_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]])?\s*")
_ARCSEC = ('"', "''", "″", "as", "arcsecs", "arcseconds")


def read_contrasts(table: Table, band: "Band | None", is_shared: bool = False) -> list[Contrast]:
    """A curve for each of the table's bands.

    `band` stands in where the table names none that is known. It may contradict the table only if
    it `is_shared` with other tables.
    """
    given = None if band is None else _known_band(band)
    separation, found = _read_separation(table), []
    for name, rows, stated in _parts(table):
        own = next((each for each in stated if _wavelength(each)), None)
        if own is None and given is None and not stated:
            raise InputError(
                "the curve names no band, and a companion's faintness depends on it. Give one with "
                "--band (band=), such as Ks, I or 832nm."
            )
        text, wavelength = given if own is None and given else _known_band(own or stated[0])
        if given and not is_shared and abs(np.log(given[1] / wavelength)) > _SAME_BAND:
            raise InputError(f"the curve says that its band is {text}, not {given[0]}.")
        points = _points(separation[rows], read_numbers(table[name], name, "mag")[rows], name)
        if plain_name(name).startswith("contrast") and not _is_in_mag(table, name, points[1]):
            raise InputError(
                f"{name!r} is never over 1, so it may be a ratio of fluxes. Give magnitudes, "
                "-2.5 log10(ratio), in a column named delta_mag."
            )
        found.append(Contrast(*points, wavelength, text))
    return found


def _is_in_mag(table: Table, name: str, values: Floats) -> bool:
    return bool(values.max() > 1 or table[name].unit or "mag" in name.lower())


def _wavelength(band: str) -> float | None:
    """In nm, if it is one that the model knows. Case tells only g from G, r from R and i from I."""
    if number := _WAVELENGTH.fullmatch(band):
        nm = float(number[1]) * (1 if (number[2] or "nm").lower() == "nm" else 1000)
        return nm if _WAVELENGTHS[0] <= nm <= _WAVELENGTHS[1] else None
    key = re.sub(r"[ _-]|band$", "", band).replace("γ", "Gamma").replace("′", "'")
    alike = [nm for name, nm in _BANDS.items() if name.lower() == key.lower()]
    return _BANDS.get(key, alike[0] if alike else None)


def _known_band(band: Band) -> tuple[str, float]:
    """Its name and its wavelength."""
    text = str(band).strip()
    if isinstance(band, u.Quantity) and band.isscalar and band.unit.is_equivalent(u.nm):
        text = f"{band.to_value(u.nm):g} nm"
    if wavelength := _wavelength(text):
        return text, float(wavelength)
    raise InputError(
        f"the band {text!r} is not known. With --band (band=), give its wavelength, from "
        f"{_WAVELENGTHS[0]} to {_WAVELENGTHS[1]} nm, or one of these: "
        f"{_AMBIGUOUS.get(text.lower(), ', '.join(_BANDS))}."
    )


def _split(heading: str) -> tuple[str, str]:
    """A column's name, and what follows it in brackets."""
    parts = _BRACKETED.fullmatch(heading.strip('\ufeff"# '))
    return (parts[1], (parts[2] or "").strip()) if parts else (heading, "")


def _lacking(table: Table, what: str) -> InputError:
    return InputError(
        f"no column of {what} was found among {list_names(table.colnames)}. A contrast curve has "
        "a header such as 'separation (arcsec), delta_mag'."
    )


def _read_separation(table: Table) -> Floats:
    """In arcseconds."""
    matches = {own: _SEPARATION.fullmatch(plain_name(_split(own)[0])) for own in table.colnames}
    found = {own: match["unit"] for own, match in matches.items() if match}
    if not found:
        raise _lacking(table, "separations")
    name, *others = found
    if others:
        raise InputError(f"{name!r} and {others[0]!r} could each be the separation. Keep one.")
    unit = str(getattr(table[name], "unit", None) or _split(name)[1] or found[name] or "")
    if unit:
        with suppress(InputError):
            factor = unit_factor("arcsec" if unit.lower() in _ARCSEC else unit, "arcsec", name)
            return read_numbers(table[name], name) * factor
    cause = f"is in {unit!r}, which is no angle" if unit else "has no unit"
    raise InputError(
        f"{name!r} {cause}. Give the column a unit, or a name such as 'separation (arcsec)' or "
        "'separation (mas)'."
    )


def _parts(table: Table) -> Iterator[tuple[str, Bools, list[str]]]:
    """Each curve's column and rows, and what the table calls its band, the surest first."""
    columns = {}
    for own in table.colnames:
        bare, in_brackets = _split(_LEVEL.sub("", split_heading(own, "mag")[0]))
        if match := _DELTA_MAG.fullmatch(bare):
            band = match["band"] or match["bare"] or in_brackets
            if not band or _wavelength(band):  # or else it is an error, a date or the like
                columns[own] = [band] * bool(band)
    if not columns:
        raise _lacking(table, "magnitude differences")
    if len(columns) > 1 and not all(columns.values()):
        raise InputError(f"{list_names(columns)} could each be the curve. Keep one.")
    of_table = [str(value) for key, value in table.meta.items() if _is_band(key)]
    for line in map(_STATED.fullmatch, map(str, table.meta.get("comments", ()))):
        of_table += [f"{line[2].strip()} {line[1] or ''}".strip()] if line else []
    labels = np.full(len(table), "")
    if of_rows := [own for own in table.colnames if _is_band(own)]:
        values, mask = split_mask(table[of_rows[0]])
        unit = getattr(table[of_rows[0]], "unit", None) or _split(of_rows[0])[1]
        cells = [text and f"{text} {unit}".strip() for text in map(cell_text, values.tolist())]
        first = {_wavelength(cell) or cell: cell for cell in reversed(cells)}  # of its spellings
        labels = np.where(mask, "", [first[_wavelength(cell) or cell] for cell in cells])
    for name, of_column in columns.items():
        for label in dict.fromkeys(labels.tolist() or [""]):
            yield name, labels == label, of_column or ([label] if label else of_table)


def _is_band(name: object) -> bool:
    return plain_name(_split(str(name))[0]) in ("band", "filter", "wavelength")


def _points(separation: Floats, delta_mag: Floats, name: str) -> tuple[Floats, Floats]:
    """In order, from the first at which the image would show anything."""
    if (bad := np.isinf(separation) | np.isinf(delta_mag) | (separation < 0)).any():
        raise InputError(
            f"point {bad.argmax() + 1} of the curve has a negative separation, or a cell that is "
            "no finite number."
        )
    known = ~np.isnan(separation + delta_mag)
    order = np.argsort(separation[known])
    separation, delta_mag = separation[known][order], delta_mag[known][order]
    repeats = np.diff(separation) == 0
    if np.diff(delta_mag)[repeats].any():
        raise InputError(
            f"the curve has two limits at {separation[1:][repeats][0]:g} arcsec. If it holds "
            "several curves, tell them apart in a column named band."
        )
    # Curves are drawn from (0, 0), but no image splits a twin at no separation.
    shown = np.maximum.accumulate((separation > 0) & (delta_mag > 0))
    if shown.sum() < 2:
        raise InputError(
            f"a curve needs two points with a separation and {name!r} above 0. A fainter companion "
            "has a larger, positive magnitude difference."
        )
    return separation[shown], delta_mag[shown]
