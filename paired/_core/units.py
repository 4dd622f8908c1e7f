"""Units as files and people spell them."""

import re
from contextlib import suppress
from typing import Any

from astropy import units as u

from paired._core.errors import InputError

_UNIT_SPELLINGS = {"'": "", "**": "", "^": "", "sec": "s", "days": "d"}
_HEADING = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]{1,20})[)\]]\s*")


def split_heading(heading: str, wanted: str | None) -> tuple[str, str | None]:
    """The name and unit in a heading such as ``e_RV (m/s)``, if the unit converts to `wanted`."""
    if wanted and (parts := _HEADING.fullmatch(heading)):
        with suppress(ValueError, TypeError):
            _recognised(parts[2]).to(wanted)
            return parts[1], parts[2]
    return heading, None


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
            f"{name!r} is in '{given}', which cannot be converted to {wanted or 'a pure number'}. "
            "Correct its unit or, in a table, choose another column with --column (columns=)."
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
