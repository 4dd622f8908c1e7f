"""Units as files spell them."""

from functools import lru_cache
from typing import Any

from astropy import units as u

from paired._io.quiet import quietly

_SPELLINGS = {
    "days": "d",
    "degrees": "deg",
    "°": "deg",
    "kms": "km/s",
    "km/sec": "km/s",
    "m/sec": "m/s",
    "years": "yr",
    "mags": "mag",
}


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Any:
    """The unit that `text` names, unrecognised if need be; None if it names none."""
    text = text.strip()
    if not text.strip("-"):
        return None
    # Gaia quotes the units that the VO standard lacks.
    spelling = _SPELLINGS.get(text.lower(), text.replace("'", ""))
    for standard in ("generic", "cds"):
        try:
            with quietly():
                return u.Unit(spelling, format=standard, parse_strict="raise")
        except (ValueError, TypeError, ArithmeticError):
            continue
    return u.UnrecognizedUnit(text)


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
