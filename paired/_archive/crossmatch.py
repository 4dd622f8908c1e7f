"""Which Gaia source each target is: by another catalogue's id, or by its position."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np
from astropy.table import Table

from paired._archive.adql import UPLOADED, Key, Lookup, Query, RefusedError
from paired._archive.gaia import Gaia, star_fields
from paired._archive.mirrors import Shape
from paired._core import dr4
from paired._core.arrays import Bools, Floats, Ints
from paired._core.errors import warn
from paired._core.gaia import RELEASE, Release
from paired._tables.matching import (
    MAS_IN_DEGREE,
    OTHER_STAR_MAGNITUDES,
    spreadsheet_rounding,
    warn_of_spreadsheet,
)
from paired._tables.positions import FASTEST_MOTION, separation_from_star, years_to_move

_BEHIND_ALL_OTHERS = 1e9

_NEIGHBOUR_TABLES = (
    ("hipparcos2_best_neighbour", r"HIP (\d{1,9})", "i8"),
    ("tycho2tdsc_merge_best_neighbour", r"TYC (\d+-\d+-\d)", "O"),
    ("tmass_psc_xsc_best_neighbour", r"2MASS J(\d{8}[+-]\d{7})", "O"),
)

_EXACT_IN_FLOAT = 2**53
_FEWEST_TO_TELL = 5

_ASTROMETRY = ("ra", "dec", "pmra", "pmdec")
_USUAL_EPOCHS = (2000.0, 2015.5, RELEASE.epoch)  # and that of the release


@dataclass(frozen=True)
class Matches:
    """For each target: its id and the next best one (0 for none), and whether to doubt it."""

    source_id: Ints
    rival: Ints
    is_doubtful: Bools

    @classmethod
    def none(cls, count: int) -> Self:
        """No match for any of `count` targets."""
        return cls(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, bool))

    @classmethod
    def best(
        cls,
        count: int,
        target: Ints,
        source_id: Ints,
        rank: np.ndarray | None = None,
        is_doubtful: Bools | None = None,
    ) -> Self:
        """Of each target's candidates, the one of lowest rank. Any second one casts doubt."""
        order = np.lexsort((source_id, np.zeros(len(target)) if rank is None else rank, target))
        # A source that is listed twice is not its own rival.
        _, distinct = np.unique(np.stack([target, source_id])[:, order], axis=1, return_index=True)
        order = order[np.sort(distinct)]
        found, first, candidates = np.unique(target[order], return_index=True, return_counts=True)

        matches = cls.none(count)
        matches.source_id[found] = source_id[order[first]]
        matches.rival[found[candidates > 1]] = source_id[order[first[candidates > 1] + 1]]
        if is_doubtful is not None:
            matches.is_doubtful[found] = is_doubtful[order[first]]
        matches.is_doubtful[matches.rival > 0] = True
        return matches

    @property
    def is_unmatched(self) -> Bools:
        """Which targets have no match so far."""
        return self.source_id == 0

    def fill(self, rows: Ints, found: "Matches") -> None:
        """Take over what was found for some of the targets."""
        self.source_id[rows] = found.source_id
        self.rival[rows] = found.rival
        self.is_doubtful[rows] = found.is_doubtful


def match_dr2_ids(gaia: Gaia, dr2_ids: Ints) -> Matches:
    """The nearest DR3 source of about the same brightness as each DR2 source."""
    try:
        target, rows = gaia.look_up(dr2_lookup(gaia), dr2_ids.tolist(), "DR2 ids")
    except RefusedError as error:
        raise RefusedError(
            f"DR2 ids need the table dr2_neighbourhood, as ESA has. {error}"
        ) from None
    is_unlike = np.abs(rows["fainter_by"]) > OTHER_STAR_MAGNITUDES
    rank = rows["distance"] + _BEHIND_ALL_OTHERS * is_unlike
    return Matches.best(len(dr2_ids), target, rows["source_id"], rank, is_unlike)


def neighbourhood_lookup(gaia: Gaia) -> Lookup:
    """The look-up of the sources near each source of the other of DR3 and DR4."""
    ids = dict(dr4.NEIGHBOUR_IDS)
    own, (other,) = ids.pop(gaia.release.name), ids.values()
    fields = {"source_id": (f"x.{own}", "i8")}
    fields |= {role: (f"x.{name}", "f8") for role, name in dr4.NEIGHBOUR_COLUMNS.items()}
    return Lookup(fields, f"{gaia.release_table(dr4.NEIGHBOURHOOD, dr4.DR4)} AS x", f"x.{other}")


def match_across(gaia: Gaia, other_ids: Ints) -> Matches:
    """The client's source for each DR3 id, if it is DR4's client, or for each DR4 id.

    The table lists mere neighbours too, so only a probable match is another one's rival.
    """
    try:
        target, rows = gaia.look_up(neighbourhood_lookup(gaia), other_ids.tolist(), "DR3 and DR4")
    except RefusedError as error:
        raise RefusedError(
            f"Going between DR3's ids and DR4's needs the table {dr4.NEIGHBOURHOOD}. {error}"
        ) from None
    is_unlikely = (rows["is_probable"] == 0) | (np.abs(rows["fainter_by"]) > OTHER_STAR_MAGNITUDES)
    kept = ~(is_unlikely & np.isin(target, target[~is_unlikely]))
    ranked = (rows["source_id"][kept], rows["distance"][kept], is_unlikely[kept])
    return Matches.best(len(other_ids), target[kept], *ranked)


def from_dr3(gaia: Gaia, matches: Matches) -> Matches:
    """Matches in DR3, carried into the client's release with their doubts."""
    rows = np.flatnonzero(~matches.is_unmatched)
    if gaia.release == RELEASE or not len(rows):
        return matches
    carried = Matches.none(len(matches.source_id))
    carried.fill(rows, match_across(gaia, matches.source_id[rows]))
    carried.is_doubtful[matches.is_doubtful & ~carried.is_unmatched] = True
    return carried


def match_catalogue_names(gaia: Gaia, names: Sequence[str]) -> Matches:
    """Those of the names that are in a catalogue that Gaia was matched to."""
    matches = Matches.none(len(names))
    for lookup, keys in neighbour_lookups(gaia, names):
        # SIMBAD stands in for a table that a mirror lacks.
        with suppress(RefusedError):
            target, rows = gaia.look_up(lookup, list(keys.values()), "Catalogue ids")
            ranked = (rows["source_id"], rows["distance"], rows["neighbours"] > 1)
            matches.fill(np.array(list(keys), np.int64), Matches.best(len(keys), target, *ranked))
    return matches


def dr2_lookup(gaia: Gaia) -> Lookup:
    """The look-up of the DR3 sources near each DR2 source."""
    fields = {
        "source_id": ("x.dr3_source_id", "i8"),
        "distance": ("x.angular_distance", "f8"),
        "fainter_by": ("x.magnitude_difference", "f8"),
    }
    return Lookup(fields, f"{gaia.release_table('dr2_neighbourhood')} AS x", "x.dr2_source_id")


def neighbour_lookups(gaia: Gaia, names: Sequence[str]) -> Iterator[tuple[Lookup, dict[int, Key]]]:
    """For each catalogue: its look-up, and the key of each of its names, by the name's place."""
    fields = {
        "source_id": ("x.source_id", "i8"),
        "distance": ("x.angular_distance", "f8"),
        "neighbours": ("x.number_of_neighbours", "i4"),
    }
    for table, pattern, key_type in _NEIGHBOUR_TABLES if gaia.mirror.schema else ():
        keys = {
            place: int(found[1]) if key_type == "i8" else found[1]
            for place, name in enumerate(names)
            if (found := re.fullmatch(pattern, name, re.A))
        }
        source = f"{gaia.release_table(table)} AS x"
        yield Lookup(fields, source, "x.original_ext_source_id", key_type=key_type), keys


def check_digits(name: str, given: Ints, found: Matches) -> Matches:
    """The matches of a column's ids, withdrawn or doubted, with a warning, if those are damaged.

    Stars close on the sky have ids that differ only in their last digits, so a damaged id can be a
    neighbour's. Some true ids are round too: only a list in which round ids go missing is suspect.
    """
    is_long, is_round = spreadsheet_rounding(given)
    missing = is_round & found.is_unmatched
    if missing.any() and missing.sum() >= is_round.sum() / 2:
        if (is_round == is_long).all():
            found.source_id[is_round] = found.rival[is_round] = 0
        found.is_doubtful[is_round] = ~found.is_unmatched[is_round]
        warn_of_spreadsheet(f"Ids in column {name!r} such as {given[missing][0]} are not in Gaia")
        return found

    large = given > _EXACT_IN_FLOAT
    # At most one in two of these large ids survives a float unharmed.
    telling = np.unique(given[given >= 2**60])
    is_float = (
        len(telling) >= _FEWEST_TO_TELL
        and (telling.astype(float).astype("u8") == telling.astype("u8")).all()
    )
    if is_float and found.is_unmatched[large].mean() > 0.2:
        found.is_doubtful[large] = ~found.is_unmatched[large]
        warn(
            f"Ids in column {name!r} seem to have been through floating-point numbers, which round "
            "them: many are not in Gaia, and the rest are flagged. Read them again as integers."
        )
    return found


def match_positions(gaia: Gaia, ra: Floats, dec: Floats, epoch: Floats, radius: float) -> Matches:
    """The nearest source within `radius` degrees at each position's epoch (NaN if unstated)."""
    gaia.require(_ASTROMETRY)
    matches = Matches.none(len(ra))
    years = np.ceil(years_to_move(epoch, gaia.release))
    for span in np.unique(years):
        rows = np.flatnonzero(years == span)
        lookup = cone_lookup(gaia, gaia.columns, radius, span)
        target, stars = gaia.look_up(lookup, position_keys(ra[rows], dec[rows]), "Positions")
        at = rows[target]
        separation = separation_from_star(ra[at], dec[at], epoch[at], stars, gaia.release)
        near = separation <= radius
        target, stars, at = target[near], stars[near], at[near]
        usual = _at_usual_epochs(ra[at], dec[at], epoch[at], stars, gaia.release)
        # A star that only passed by between the usual epochs may be there by chance.
        is_passing = usual > radius
        rank = np.where(is_passing, radius + separation[near], usual)
        matches.fill(rows, Matches.best(len(rows), target, stars["source_id"], rank, is_passing))
    return matches


def _at_usual_epochs(
    ra: Floats, dec: Floats, epoch: Floats, stars: np.ndarray, release: Release
) -> Floats:
    """The separation at the stated epoch, or else the least at those that catalogues use."""
    epochs = (np.where(np.isnan(epoch), year, epoch) for year in {*_USUAL_EPOCHS, release.epoch})
    return np.min([separation_from_star(ra, dec, year, stars, release) for year in epochs], axis=0)


def cone_condition(
    columns: Mapping[str, str], ra: str, dec: str, radius: float, shape: Shape | None
) -> str:
    """ADQL for being within `radius` of a position, with the catalogue's own as `shape`.

    Without a shape it is Q3C's function. Around a position in figures, "point" suits any server.
    """
    star, target = f"{columns['ra']}, {columns['dec']}", f"{ra}, {dec}"
    if shape is None:
        return f"'t' = q3c_radial_query({star}, {target}, {radius:.10f})"
    point, centre = (star, target) if shape == "point" else (target, star)
    return f"1 = CONTAINS(POINT('ICRS', {point}), CIRCLE('ICRS', {centre}, {radius:.10f}))"


@dataclass(frozen=True)
class _ConeLookup(Lookup):
    """The stars that are, or within `years` have been, inside `radius` of each ``"ra dec"``.

    The cone is wide enough for the fastest star, but the server sends only those that can have
    crossed the distance, so a crowded field gives no more rows than an empty one.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    radius: float = 0.0
    years: float = 0.0
    shapes: tuple[Shape, ...] = ()

    @property
    def identity(self) -> str:
        return f"{super().identity} {self.radius:.10f} {self.years}"

    def upload_forms(self) -> list[Callable[[Sequence[Key]], Query]]:
        return [partial(self._upload_as, shape) for shape in self.shapes]

    def _upload_as(self, shape: Shape, keys: Sequence[Key]) -> Query:
        ra, dec = np.array([str(key).split() for key in keys], float).T
        upload = Table({"place": np.arange(len(keys)), "at_ra": ra, "at_dec": dec})
        cone, within_reach = self._conditions("t.at_ra", "t.at_dec", shape)
        source = f"FROM {UPLOADED} JOIN {self.table} ON {cone} WHERE {within_reach}"
        return Query({"place": ("t.place", "i8"), **self.fields}, source, upload)

    def inline(self, keys: Sequence[Key]) -> Query:
        places = (str(key).partition(" ") for key in keys)
        shape: Shape | None = "point" if self.shapes else None
        cones = [" AND ".join(self._conditions(ra, dec, shape)) for ra, _, dec in places]
        return Query(self.fields, f"FROM {self.table} WHERE ({') OR ('.join(cones)})")

    def pair(self, keys: Sequence[Key], reply: np.ndarray) -> tuple[Ints, np.ndarray]:
        if "place" in (reply.dtype.names or ()):
            return reply["place"], reply
        # Without an upload the reply does not say whose star a row is, so each key gets them all.
        return np.repeat(np.arange(len(keys)), len(reply)), np.tile(reply, len(keys))

    def _conditions(self, ra: str, dec: str, shape: Shape | None) -> list[str]:
        # A little wide, so that it is our own arithmetic that decides at the edge.
        radius = 1.01 * self.radius
        widest = radius + FASTEST_MOTION * self.years
        cone = cone_condition(self.columns, ra, dec, widest, shape)
        if shape is None:
            return [cone]
        star_ra, star_dec, pmra, pmdec = (self.columns[name] for name in _ASTROMETRY)
        distance = f"DISTANCE(POINT('ICRS', {star_ra}, {star_dec}), POINT('ICRS', {ra}, {dec}))"
        moved = f"{self.years / MAS_IN_DEGREE:.12f} * SQRT({pmra} * {pmra} + {pmdec} * {pmdec})"
        return [cone, f"({distance} <= {radius:.10f} OR {distance} <= {radius:.10f} + {moved})"]


def cone_lookup(gaia: Gaia, columns: Mapping[str, str], radius: float, years: float) -> Lookup:
    """The look-up of the stars that came within `radius` degrees of each of `position_keys`."""
    return _ConeLookup(
        star_fields(columns, ("source_id", *_ASTROMETRY)),
        gaia.sources,
        key="",
        upload_size=1000 if years > 1 else 5000,
        inline_size=10 if gaia.mirror.has_geometry else 1,
        columns=columns,
        radius=radius,
        years=years,
        shapes=gaia.mirror.shapes,
    )


def position_keys(ra: Floats, dec: Floats) -> list[str]:
    """Positions as the keys of a look-up."""
    return [f"{a:.8f} {d:.8f}" for a, d in zip(ra, dec, strict=True)]
