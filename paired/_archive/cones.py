"""The Gaia source at each position, allowing for proper motion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy.table import Table

from paired._archive.adql import UPLOADED, Lookup, Query
from paired._archive.gaia import Gaia, star_fields
from paired._archive.matches import Matches
from paired._columns.motion import FASTEST_MOTION, separation_from_star, years_to_move
from paired._core.arrays import Floats, Ints

_ASTROMETRY = ("ra", "dec", "pmra", "pmdec")
_MAS_IN_DEGREE = 3.6e6


def match_positions(gaia: Gaia, ra: Floats, dec: Floats, epoch: Floats, radius: float) -> Matches:
    """The nearest source within `radius` degrees at each position's epoch (NaN if unstated)."""
    gaia.require(_ASTROMETRY)
    matches = Matches.none(len(ra))
    years = np.ceil(years_to_move(epoch))
    for span in np.unique(years):
        rows = np.flatnonzero(years == span)
        keys = [f"{a:.8f} {d:.8f}" for a, d in zip(ra[rows], dec[rows], strict=True)]
        lookup = cone_lookup(gaia.sources, gaia.columns, radius, span)
        target, stars = gaia.look_up(lookup, keys, "Positions")
        at = rows[target]
        separation = separation_from_star(ra[at], dec[at], epoch[at], stars)
        near = separation <= radius
        candidates = (target[near], stars["source_id"][near], separation[near])
        matches.fill(rows, Matches.best(len(rows), *candidates))
    return matches


def inside(columns: Mapping[str, str], ra: Any, dec: Any, radius: float) -> str:
    """ADQL for being inside a circle. The catalogue's position comes first, to use its index."""
    star = f"POINT('ICRS', {columns['ra']}, {columns['dec']})"
    return f"1 = CONTAINS({star}, CIRCLE('ICRS', {ra}, {dec}, {radius:.10f}))"


@dataclass(frozen=True)
class _ConeLookup(Lookup):
    """The stars that are, or within `years` have been, inside `radius` of each ``"ra dec"``.

    The cone is wide enough for the fastest star, but the server sends only those that can have
    crossed the distance, so a crowded field gives no more rows than an empty one.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    radius: float = 0.0
    years: float = 0.0

    @property
    def identity(self) -> str:
        return f"{super().identity} {self.radius:.10f} {self.years}"

    def by_upload(self, keys: Sequence[Any]) -> Query:
        ra, dec = _degrees(keys)
        upload = Table({"place": np.arange(len(keys)), "at_ra": ra, "at_dec": dec})
        cone, within_reach = self._conditions("t.at_ra", "t.at_dec")
        source = f"FROM {UPLOADED} JOIN {self.table} ON {cone} WHERE {within_reach}"
        return Query({"place": ("t.place", "i8"), **self.fields}, source, upload)

    def inline(self, keys: Sequence[Any]) -> Query:
        cones = [" AND ".join(self._conditions(*key.split())) for key in keys]
        return Query(self.fields, f"FROM {self.table} WHERE ({') OR ('.join(cones)})")

    def pair(self, keys: Sequence[Any], reply: np.ndarray) -> tuple[Ints, np.ndarray]:
        if "place" in (reply.dtype.names or ()):
            return reply["place"], reply
        # Without an upload the reply does not say whose star a row is, so each key gets them all.
        return np.repeat(np.arange(len(keys)), len(reply)), np.tile(reply, len(keys))

    def _conditions(self, ra: str, dec: str) -> tuple[str, str]:
        star_ra, star_dec, pmra, pmdec = (self.columns[name] for name in _ASTROMETRY)
        distance = f"DISTANCE(POINT('ICRS', {star_ra}, {star_dec}), POINT('ICRS', {ra}, {dec}))"
        moved = f"{self.years / _MAS_IN_DEGREE:.12f} * SQRT({pmra} * {pmra} + {pmdec} * {pmdec})"
        # A little wide, so that it is our own arithmetic that decides at the edge.
        radius = 1.01 * self.radius
        return (
            inside(self.columns, ra, dec, radius + FASTEST_MOTION * self.years),
            f"({distance} <= {radius:.10f} OR {distance} <= {radius:.10f} + {moved})",
        )


def cone_lookup(sources: str, columns: Mapping[str, str], radius: float, years: float) -> Lookup:
    """The look-up of the stars that may be at each position."""
    return _ConeLookup(
        star_fields(columns, ("source_id", *_ASTROMETRY)),
        sources,
        key="",
        upload_size=1000 if years > 1 else 5000,
        inline_size=10,
        columns=columns,
        radius=radius,
        years=years,
    )


def _degrees(keys: Sequence[str]) -> Floats:
    return np.array([key.split() for key in keys], float).T
