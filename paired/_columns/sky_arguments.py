"""The ``radius``, ``epoch`` and ``coordinates`` arguments, in each form that users give them."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import Table

from paired._columns.positions import Positions, from_sky_coord, parse_epoch, read_positions
from paired._core.errors import InputError


def read_radius(radius: Any, *, bare_unit: str | None = None, most: str = "180 deg") -> float:
    """Degrees, from an angle or from text such as ``"2 arcsec"``. A number is in `bare_unit`."""
    from astropy.coordinates import Angle

    try:
        is_bare = not isinstance(radius, u.Quantity) and _is_number(radius)
        degrees = float((Angle(float(radius), bare_unit) if is_bare else Angle(radius)).deg)
    except (ValueError, TypeError):
        raise InputError(
            f"radius must be one angle with its unit, such as '2 arcsec', not {radius!r}."
        ) from None
    if not 0 < degrees <= Angle(most).deg:
        raise InputError(f"radius must be above 0 and at most {most}, not {radius}.")
    return degrees


def read_epoch(epoch: Any) -> float:
    """The Julian year in a number, in text such as ``"J2015.5"``, or in a `~astropy.time.Time`."""
    year = parse_epoch(str(getattr(epoch, "jyear", getattr(epoch, "value", epoch))))
    if np.isnan(year):
        raise InputError(f"epoch must be one year, such as 2000 or 'J2015.5', not {epoch!r}.")
    return year


def read_coordinates(coordinates: Any) -> Positions | None:
    """The positions in a `~astropy.coordinates.SkyCoord`, or in text; None if it holds none."""
    if hasattr(coordinates, "transform_to"):
        from astropy.coordinates import SkyCoord

        found: Positions | None = from_sky_coord(SkyCoord(coordinates))
    elif isinstance(coordinates, str):
        try:
            found = read_positions(Table({"coordinates": [coordinates]}))
        except InputError:
            return None
    else:
        return None
    return found if found is not None and np.isfinite(found.ra).all() else None


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return False
    return True
