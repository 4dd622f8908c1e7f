"""Units as files and people spell them, and the one conversion between them."""

import re
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from astropy import units as u

from paired._core.errors import InputError, quietly

_BODIES = {"solMass": "sun|sol(ar)?|☉|⊙|o", "jupiterMass": "j(up(iter)?)?", "earthMass": "earth|⊕"}
# In lower case, and without spaces or underscores.
_SPELLINGS = {
    "d": "days?",
    "h": "h(ou)?rs?",
    "min": "mins|minutes?",
    "s": "sec(ond)?s?",
    "yr": "y(ea)?rs?",
    "deg": "degrees?|°",
    "km/s": "kms|km/sec",
    "m/s": "m/sec",
    "mag": "mags",
    **{unit: f"m(ass)?({body})|({body})mass(es)?" for unit, body in _BODIES.items()},
}
_LOGARITHM = re.compile(r"(?:log|lg|dex)(?:10)? ?[(\[](.+)[)\]]", re.I)
_HEADING = re.compile(r"(.*\S)\s*[(\[]((?:[^()\[\]]|\([^()]{1,20}\)){1,20})[)\]]\s*")


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Any:
    """The unit that `text` names, unrecognised if need be; None if it names none."""
    text = text.strip()
    if not text.strip("-"):
        return None
    # Gaia quotes the units that the VO standard lacks.
    spelling = _spelt(_SPELLINGS, text) or text.replace("'", "")
    for standard in ("generic", "cds"):
        try:
            with quietly():
                return u.Unit(spelling, format=standard, parse_strict="raise")
        except (ValueError, TypeError, ArithmeticError):
            continue
    return u.UnrecognizedUnit(text)


def _spelt(spellings: dict[str, str], text: str) -> str | None:
    squeezed = re.sub(r"[\s_]", "", text.lower())
    return next((unit for unit, like in spellings.items() if re.fullmatch(like, squeezed)), None)


def is_unit(unit: Any) -> bool:
    """Whether `parse_unit` recognised a unit."""
    return unit is not None and not isinstance(unit, u.UnrecognizedUnit)


def spell_unit(unit: Any, standard: str) -> str:
    """The unit as a standard spells it, or as astropy does if the standard lacks it."""
    try:
        with quietly():
            spelling = unit.to_string(standard)
            return str(spelling if parse_unit(spelling) == unit else unit)
    except (ValueError, TypeError):
        return str(unit)


def split_heading(heading: str, wanted: str | None) -> tuple[str, str | None]:
    """The name and unit in a heading such as ``e_RV (m/s)``, if the unit converts to `wanted`."""
    if wanted and (parts := _HEADING.fullmatch(heading)) and unit_like(parts[2], wanted):
        return parts[1], parts[2]
    return heading, None


def is_stated(unit: Any) -> bool:
    """Whether there is a unit, and not one of the ways to write that there is none."""
    return unit is not None and bool(str(unit).strip("- "))


def unit_like(given: Any, wanted: str) -> Any:
    """The astropy unit that `given` is or spells, if it converts to `wanted`; else None."""
    if isinstance(given, str | u.UnrecognizedUnit):
        given = _read_spelling(str(given).strip(), wanted)
    with suppress(ValueError, TypeError):
        return given if is_unit(given) and given.is_equivalent(wanted) else None
    return None


@lru_cache(maxsize=1024)
def _read_spelling(text: str, wanted: str) -> Any:
    """Parse what other readers leave unparsed: ``km.s**-1``, ``KM/S``, ``log10(Solar)``."""
    if inner := _LOGARITHM.fullmatch(text):
        return (unit := unit_like(inner[1], wanted)) and u.dex(unit)
    text = text.strip("[]()")
    # To the Exoplanet Archive, "solar" is whatever the Sun has of the quantity.
    body = _spelt(_BODIES, text) if wanted == "solMass" and len(text) > 1 else None
    parsed = parse_unit(body or text)
    if not is_unit(parsed):
        parsed = parse_unit(re.sub(r"\*\*|\^", "", text.lower()).replace("sec-", "s-"))
    return parsed


def convert(values: np.ndarray, given: Any, wanted: str | None, name: str) -> np.ndarray:
    """Floats in the unit `given`, which may be logarithmic, in `wanted`. No unit means `wanted`."""
    if wanted is None or not is_stated(given) or (isinstance(given, u.MagUnit) and wanted == "mag"):
        return values
    if (unit := unit_like(given, wanted)) is None:
        raise InputError(
            f"{name!r} is in '{given}', which cannot be converted to "
            f"{'a pure number' if wanted == '1' else wanted}. "
            "Correct its unit or, in a table, choose another column with --column (columns=)."
        )
    with np.errstate(over="ignore"):
        return values if unit == wanted else np.asarray(unit.to(wanted, values))


def unit_factor(given: Any, wanted: str | None, name: str) -> float:
    """What turns a value in the unit `given` into one in `wanted`, where a factor must do."""
    origin, factor = convert(np.array([0.0, 1.0]), given, wanted, name)
    if origin:
        raise InputError(f"{name!r} is in '{given}', a logarithm. Give it in {wanted}.")
    return float(factor)
