"""Sky positions: read from any columns or arguments, and compared with stars that move.

The geometry is done with unit vectors, so RA 0 and the poles are places like any other.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn, Table

from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release
from paired._core.settings import Choices
from paired._tables.layout import HEAD_ROWS, SAME_PLACE
from paired._tables.releases import EPOCHS, described_epoch
from paired._tables.schema import find_column, plain_name, spell_choices
from paired._tables.values import (
    ColumnLike,
    cell_text,
    description_of,
    holds_text,
    note_of,
    read_angles,
    read_numbers,
    split_mask,
    split_pairs,
)
from paired._tables.view import GaiaView

if TYPE_CHECKING:
    from astropy.coordinates import SkyCoord

EPOCH_RANGE = (1800.0, 2200.0)

UNSTATED_EPOCHS = (2000.0, RELEASE.epoch)
"""A position with no stated epoch is taken to be from some time between these."""

FASTEST_MOTION = 10.5 / 3600
"""Degrees a year. Barnard's star, the fastest, moves 10.4″."""

_RADIANS_IN_MAS = np.radians(1 / 3.6e6)

# Tried in turn, after Gaia's own names. Whatever stands around the word must suit both columns.
_AROUND = (
    r"(_?\(?(j?2000(_0)?|icrs)\)?)?"
    r"(_?[(\[]?(deg|degrees?|str|[hd]{1,2}[:_]?mm?[:_]?ss?|sex|rad|hours?|hrs?|h)[)\]]?)?"
)
_OWNER = r"(target|star|obj(ect)?|host|src|source|st?|tic|kic)_"
_KIND = r"_?(mean|epoch2000|j?2016|j?2015_5)|_d"
_OTHER_NAMES = (
    (rf"_?(r_?a|right_?ascension){_AROUND}_?", rf"_?(dec?l?|declination){_AROUND}_?"),
    (r"(sky_?)?(coord|pos)\w*_ra", r"(sky_?)?(coord|pos)\w*_dec"),
    (rf"(α|alpha(?=.)){_AROUND}", rf"(δ|delta(?=.)){_AROUND}"),
    (
        rf"{_OWNER}(ra|right_ascension){_AROUND}|ra({_KIND})",
        rf"{_OWNER}(dec?|declination){_AROUND}|dec?({_KIND})",
    ),
)
# SIMBAD's heading gives the frame, the epoch and the equinox.
_PAIR_COLUMN = (
    r"coord(inate)?s?|pos(ition)?|ra_?dec|coord\d(_?\((icrs|fk5),_?j?\d{4}[\d_]*/2000\))?"
)
# Whole numbers alone, as in "1234-567", are more likely a label.
_WRITTEN_POSITION = re.compile(
    r"(?=.*[.:h]|(\S+ ){5})\d[\d.:hdms°'′\"″ ]*[ ,+-][\d.:dms°'′\"″ +-]+"
)
_B1950 = re.compile(r"(?<!Ep=)(?<!poch[= ])B1950|\(1950(\.0)?\)|[Ee]quinox[= ]1950")
_JOURNAL_COLUMNS = (("RAh", "RAm", "RAs"), ("DE-", "DEd", "DEm", "DEs"))


@dataclass(frozen=True)
class Positions:
    """ICRS degrees, NaN where missing, and the Julian year of each if the table states it."""

    ra: Floats
    dec: Floats
    epoch: Floats | None = None
    hours_hint: str = ""  # what to say if they match nothing, where they could be in hours


def read_positions(table: Table, choices: Choices | None = None) -> Positions | None:
    """The table's positions; None if it has none."""
    view = GaiaView(table, choices)
    choices = view.choices
    if any(choices.get(key, key) is None for key in ("ra", "dec")):
        return None
    if "ra" not in choices and not choices.get("ra_hours"):
        for column in table.columns.values():
            if hasattr(column, "transform_to"):
                found = from_sky_coord(column)
                epoch = _read_epoch(table, choices) if found.epoch is None else found.epoch
                return Positions(found.ra, found.dec, epoch)
    if (columns := _find_columns(view)) is None:
        return _from_galactic(table, choices)

    (ra_name, ra_cells), (dec_name, dec_cells) = columns
    ra = read_angles(ra_cells, ra_name, is_longitude=True)
    dec = read_angles(dec_cells, dec_name, is_longitude=False)
    given = ~np.isnan(ra) & ~np.isnan(dec) & ~_is_filler(ra, dec)
    ra, dec, given_dec = *_on_sky(ra, dec), dec[given]
    if given.sum() > 1 and np.isfinite(ra).sum() < given.sum() / 2 and (abs(given_dec) < 360).all():
        raise InputError(
            f"Columns {ra_name!r} and {dec_name!r} do not hold right ascensions and declinations: "
            "most are out of range. Are they swapped? Choose with --column ra=NAME (columns=)."
        )
    # Gaia's ref_epoch says nothing of another catalogue's positions beside it.
    epoch = _read_epoch(table, choices, gaia_too="2000" not in ra_name)
    if epoch is None and "epoch" not in choices and (year := _noted_epoch(view, ra_name)):
        epoch = np.full(len(table), year)
    hours_hint = _hours_hint(ra, ra_name, ra_cells)
    if _is_b1950(table.columns.get(ra_name)):
        from astropy.coordinates import SkyCoord

        icrs = from_sky_coord(SkyCoord(ra, dec, unit="deg", frame="fk4"))
        ra, dec, epoch = icrs.ra, icrs.dec, np.full(len(table), 1950.0) if epoch is None else epoch
    return Positions(ra, dec, epoch, hours_hint)


def _is_b1950(column: ColumnLike | None) -> bool:
    """Whether a VOTable's COOSYS, or the description, gives the equinox of old catalogues."""
    text = f"{note_of(column, 'system')} {description_of(column)}"
    return bool(_B1950.search(text)) and not re.search("2000|ICRS|FK5", text)


def from_sky_coord(coordinates: "SkyCoord") -> Positions:
    """The positions in a `~astropy.coordinates.SkyCoord`, whose ``obstime`` is their epoch."""
    icrs = coordinates.icrs.spherical
    ra, dec = (
        read_numbers(np.ravel(angle), "coordinates", "deg") for angle in (icrs.lon, icrs.lat)
    )
    obstime = getattr(coordinates, "obstime", None)
    if obstime is None:
        return Positions(ra, dec)
    return Positions(ra, dec, np.broadcast_to(np.ravel(obstime.jyear), ra.shape).astype(float))


def take_positions(names: np.ndarray) -> Positions | None:
    """The positions that stand in a list of names, from which they are blanked; None if none do."""
    rows = np.flatnonzero([_WRITTEN_POSITION.fullmatch(name) is not None for name in names])
    ra, dec = np.full((2, len(names)), np.nan)
    for row in rows:
        # One by one, since each may be in a notation of its own.
        with suppress(InputError):
            halves = split_pairs(names[row : row + 1])
            ra[row] = read_angles(halves[0], "name", is_longitude=True)[0]
            dec[row] = read_angles(halves[1], "name", is_longitude=False)[0]
    ra, dec = _on_sky(ra, dec)
    names[np.isfinite(ra)] = ""
    return Positions(ra, dec) if np.isfinite(ra).any() else None


def _on_sky(longitude: Floats, latitude: Floats) -> tuple[Floats, Floats]:
    """Both angles, or NaN for both where either is impossible, or they are a filler."""
    valid = (np.abs(longitude) <= 360) & (np.abs(latitude) <= 90) & ~_is_filler(longitude, latitude)
    return np.where(valid, longitude, np.nan) % 360, np.where(valid, latitude, np.nan)


def _is_filler(longitude: Floats, latitude: Floats) -> Bools:
    """Catalogues write 0, -1, -9.99 or the like in both columns of a star that has no position."""
    is_twice, is_zero = longitude == latitude, longitude == 0
    # The origin is a place too, but not one that several stars share.
    return is_twice & (
        (longitude < 0) | (longitude > 90) | (is_zero & ((is_twice & is_zero).sum() > 1))
    )


def parse_epoch(text: str) -> float:
    """The year in ``2015.5`` or ``J2015.5``; NaN for anything else, such as a transit's date."""
    match = re.fullmatch(r"[JB]?(\d{4}(\.\d*)?)", text.strip(), re.I | re.A)
    year = float(match[1]) if match else np.nan
    return year if EPOCH_RANGE[0] <= year <= EPOCH_RANGE[1] else np.nan


def _noted_epoch(view: GaiaView, ra_name: str) -> float | None:
    """The epoch that a VOTable's COOSYS or the column's description gives, or else the release."""
    column = view.table.columns.get(ra_name)
    for text in (note_of(column, "epoch"), described_epoch(column)):
        if np.isfinite(year := parse_epoch(text)):
            return year
    origin = view.layout.origin
    is_later = origin and origin.release == "DR4" and ra_name == view.layout.names.get("ra")
    return EPOCHS["DR4"] if is_later else None


def _hours_hint(ra: Floats, name: str, cells: ColumnLike) -> str:
    is_bare = cells.dtype.kind in "fiu" and not getattr(cells, "unit", None)
    # One position in fifteen is below 24 degrees, so one alone says little.
    if not is_bare or np.isfinite(ra).sum() < 2 or np.nanmax(ra) > 24:
        return ""
    how = spell_choices({"ra_hours": name})
    return f"Every right ascension in {name!r} is below 24. If they are hours, say so with {how}."


def _find_columns(view: GaiaView) -> list[tuple[str, ColumnLike]] | None:
    """The name and cells of the right ascensions, then of the declinations."""
    table, hours = view.table, view.choices.get("ra_hours") and view.name_of("ra_hours")
    names = [hours or view.name_of("ra"), view.name_of("dec")]
    for patterns in _OTHER_NAMES:
        names = [
            name or _first_named(table, pattern)
            for name, pattern in zip(names, patterns, strict=True)
        ]
    if names[0] == "RAh" and "RAm" in table.columns:
        names = [None, None]
    if not any(names):
        names = _from_join(table)
    if not any(names):
        names = [_with_ucd(table, f"pos.eq.{axis};meta.main") for axis in ("ra", "dec")]
    if names[0] and names[1] and names[0] != names[1]:
        ra = table[names[0]]
        if hours:
            values, mask = split_mask(ra)
            ra = MaskedColumn(values, mask=mask, unit="hourangle")
        return [(names[0], ra), (names[1], table[names[1]])]

    if all(name in table.colnames for parts in _JOURNAL_COLUMNS for name in parts):
        return [(parts[-3], _joined(table, parts)) for parts in _JOURNAL_COLUMNS]
    both = names[0] if names[0] == names[1] and names[0] else _first_named(table, _PAIR_COLUMN)
    if both and holds_text(table[both]):
        halves = split_pairs(table[both])
        return [(both, half) for half in halves] if halves[0].any() else None
    return None


def _from_join(table: Table) -> list[str | None]:
    """The first of the pairs that a join has renamed, as ``RAJ2000_1``, if they agree."""
    pairs = []
    for suffix in "12xy":
        pair = [_first_named(table, f"{pattern}_{suffix}") for pattern in _OTHER_NAMES[0]]
        if pair[0] and pair[1]:
            pairs.append((pair[0], pair[1]))
    if len(pairs) < 2:
        return [None, None]
    head = table[:HEAD_ROWS]
    with np.errstate(invalid="ignore"):  # a cell that is no angle is infinite
        first, second = (
            unit_vectors(
                *(read_angles(head[name], name, is_longitude=name == ra) for name in (ra, dec))
            )
            for ra, dec in pairs[:2]
        )
    apart = np.degrees(np.linalg.norm(first - second, axis=1))
    if np.count_nonzero(apart > SAME_PLACE) > np.count_nonzero(apart <= SAME_PLACE):
        raise InputError(
            f"Columns {pairs[0][0]!r} and {pairs[1][0]!r} could each be ra, and are of different "
            f"stars. Choose with {spell_choices({'ra': pairs[0][0], 'dec': pairs[0][1]})}."
        )
    return [*pairs[0]]


def _first_named(table: Table, pattern: str) -> str | None:
    """Numbers come before text, which tends to be the same position with fewer digits."""
    names = [name for name in table.colnames if re.fullmatch(pattern, plain_name(name))]
    return min(names, key=lambda name: table[name].dtype.kind != "f", default=None)


def _with_ucd(table: Table, ucd: str) -> str | None:
    """B1950's positions have the same UCD, but say so in their names."""
    names = (name for name in table.colnames if note_of(table[name], "ucd").lower() == ucd)
    return next((name for name in names if not re.search(r"1[89]\d\d", name)), None)


def _joined(table: Table, parts: tuple[str, ...]) -> np.ndarray:
    """Journals print the sign, degrees, minutes and seconds as a column each."""
    rows = zip(*(table[name].tolist() for name in parts), strict=True)
    return np.array(
        [
            "".join(cell or "" for cell in row[:-3]) + ":".join(map(cell_text, row[-3:]))
            for row in rows
        ],
        object,
    )


def _from_galactic(table: Table, choices: Choices) -> Positions | None:
    names = [_first_named(table, pattern) for pattern in (r"_?glon", r"_?glat")]
    if not (names[0] and names[1]):
        return None
    from astropy.coordinates import SkyCoord

    lon, lat = _on_sky(*(read_numbers(table[name], str(name), "deg") for name in names))
    found = from_sky_coord(SkyCoord(lon, lat, unit="deg", frame="galactic"))
    return Positions(found.ra, found.dec, _read_epoch(table, choices))


def _read_epoch(table: Table, choices: Choices, gaia_too: bool = False) -> Floats | None:
    if "epoch" in choices:
        name = find_column(table.colnames, "epoch", choices)
    else:
        name = _first_named(table, r"(ref_|pos_|coord_)?epoch" if gaia_too else r"(pos_)?epoch")
    if name is None:
        return None
    if hasattr(table[name], "jyear"):
        return np.asarray(table[name].jyear, float)
    values, mask = split_mask(table[name])
    if values.dtype.kind in "fiu":
        years = read_numbers(values, name)
        years[(years < EPOCH_RANGE[0]) | (years > EPOCH_RANGE[1])] = np.nan
    else:
        years = np.array([parse_epoch(cell_text(cell)) for cell in values.tolist()], float)
    years[mask] = np.nan
    # A column of transit times or of visit numbers is often called "epoch" too.
    if np.isfinite(years).sum() > (~mask).sum() / 2:
        return years
    if "epoch" in choices and not mask.all():
        raise InputError(f"Column {name!r}, chosen as epoch, must hold years such as 2015.5.")
    return None


def unit_vectors(ra: Floats, dec: Floats) -> Floats:
    """Shape (n, 3), from degrees."""
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def separation_from_star(
    ra: Floats, dec: Floats, epoch: Floats, star: np.ndarray, release: Release = RELEASE
) -> Floats:
    """Degrees from each position to where its star was at `epoch`.

    `star` has Gaia's ``ra``, ``dec``, ``pmra`` and ``pmdec``; without a proper motion it stands
    still. Where `epoch` is NaN, the star's closest approach between 2000 and Gaia's epoch counts.
    """
    target, start = unit_vectors(ra, dec), unit_vectors(star["ra"], star["dec"])
    east = unit_vectors(star["ra"] + 90, np.zeros(len(start)))
    pmra, pmdec = (np.nan_to_num(star[name])[:, None] for name in ("pmra", "pmdec"))
    velocity = (pmra * east + pmdec * np.cross(start, east)) * _RADIANS_IN_MAS

    speed_squared = np.maximum(np.square(velocity).sum(axis=1), np.finfo(float).tiny)
    closest = release.epoch + ((target - start) * velocity).sum(axis=1) / speed_squared
    years = np.where(np.isnan(epoch), closest.clip(UNSTATED_EPOCHS[0], release.epoch), epoch)
    years -= release.epoch
    moved = start + velocity * years[:, None]
    sine = np.linalg.norm(np.cross(target, moved), axis=1)
    return np.degrees(np.arctan2(sine, (target * moved).sum(axis=1)))


def years_to_move(epoch: Floats, release: Release = RELEASE) -> Floats:
    """The longest time that may lie between each position and Gaia's."""
    return np.abs(np.where(np.isnan(epoch), UNSTATED_EPOCHS[0], epoch) - release.epoch)


def read_radius(radius: object, *, bare_unit: str | None = None, most: str = "180 deg") -> float:
    """Degrees, from an angle or from text such as ``"2 arcsec"``. A number is in `bare_unit`."""
    from astropy.coordinates import Angle

    try:
        is_bare = not isinstance(radius, u.Quantity) and _is_number(radius)
        degrees = float((Angle(float(str(radius)), bare_unit) if is_bare else Angle(radius)).deg)
    except (ValueError, TypeError):
        raise InputError(
            f"radius must be one angle with its unit, such as '2 arcsec', not {radius!r}."
        ) from None
    if not 0 < degrees <= Angle(most).deg:
        raise InputError(f"radius must be above 0 and at most {most}, not {radius}.")
    return degrees


def read_epoch(epoch: object) -> float:
    """The Julian year in a number, in text such as ``"J2015.5"``, or in a `~astropy.time.Time`."""
    year = parse_epoch(str(getattr(epoch, "jyear", getattr(epoch, "value", epoch))))
    if np.isnan(year):
        raise InputError(f"epoch must be one year, such as 2000 or 'J2015.5', not {epoch!r}.")
    return year


def read_coordinates(coordinates: object) -> Positions | None:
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


def _is_number(value: object) -> bool:
    try:
        float(str(value))
    except ValueError:
        return False
    return True
