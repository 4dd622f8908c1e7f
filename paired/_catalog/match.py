"""Look stars up in the store by id or position, and make ``catalog_*`` columns of its records.

The sky index gives candidates; astropy's separation decides. Every angle here is in degrees.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import NamedTuple, Self

import numpy as np
from astropy.table import MaskedColumn, Table

from paired._catalog.store import (
    KNOWN_COLUMNS,
    PREFIX,
    ZONES,
    Store,
    expand_runs,
    is_missing,
    key_runs,
)
from paired._core.arrays import Bools, Floats, Ints
from paired._core.errors import InputError, warn
from paired._core.flags import Flag
from paired._core.gaia import RELEASE
from paired._core.settings import Centre, Choices, Epoch, Radius, TableSettings
from paired._results.attach import attach, flags_column, result_column
from paired._tables.identifiers import LostDigitsError, read_source_ids, why_no_source_ids
from paired._tables.matching import (
    MAS_IN_DEGREE,
    MATCH_RADIUS,
    OTHER_STAR_MAGNITUDES,
    spreadsheet_rounding,
    warn_of_spreadsheet,
)
from paired._tables.positions import (
    UNSTATED_EPOCHS,
    read_coordinates,
    read_epoch,
    read_positions,
    read_radius,
)
from paired._tables.record import FLAGS_COLUMN, read_flags
from paired._tables.schema import GaiaColumn, list_names
from paired._tables.values import read_numbers
from paired._tables.view import GaiaView, check_choices

SEPARATION, RIVALS = f"{PREFIX}separation", f"{PREFIX}rivals"

_ARCSEC = 3600
_SAME_EPOCH_DEGREES = 0.1 / _ARCSEC  # so close a match shows that the star has not drifted
_SAME_STAR_MAGNITUDES = 0.05
_ROUGH_POSITION_DEGREES = 1 / _ARCSEC

_FETCH_IDS = "Get their Gaia DR3 ids first, with with_gaia() or `paired annotate`."

_MARGIN = 1e-6  # far more than rounding can take from the edge of a cone
_BATCH = 500_000  # runs or candidates held at once


class _Targets(NamedTuple):
    """Each row's id or, only if it has none, its right ascension and declination."""

    ids: np.ma.MaskedArray
    place: Floats
    other_place: Floats  # of a fast star with no stated epoch, if that is J2000; otherwise NaN
    drifted: Bools  # the star may have left the search radius between the two epochs


class Hits(NamedTuple):
    """For each target: its row (-1 if none), the separation, and how many other rows fit."""

    rows: Ints
    separation: Floats
    rivals: Ints

    @classmethod
    def none(cls, count: int) -> "Hits":
        """No match for any of `count` targets."""
        return cls(np.full(count, -1), np.full(count, np.nan), np.zeros(count, np.int64))


def match_table(
    store: Store, table: Table, settings: TableSettings, *, is_chunk: bool = False
) -> Table:
    """`table` with the catalogue's columns added. Warnings about a chunk count no rows."""
    radius, epoch, choices = settings.radius, settings.epoch, settings.columns
    check_choices(choices)
    degrees = MATCH_RADIUS if radius is None else read_radius(radius, bare_unit="arcsec")
    targets = _read_targets(table, choices, degrees, epoch, is_chunk)
    matches = _match_positions(store, targets, degrees)
    _match_ids(store, targets.ids, matches)
    if doubtful := np.sum(targets.drifted & ~(matches.separation < _SAME_EPOCH_DEGREES)):
        how_many = "some" if is_chunk else f"{doubtful:,}"
        warn(
            f"The catalogue's positions are for {RELEASE.epoch}, and {how_many} of the table's "
            "could not be moved there, so fast stars may be missed or mistaken. Give pmra, pmdec "
            "and the epoch (--epoch, epoch=), or get Gaia DR3 ids first with with_gaia()."
        )

    records = store.take(matches.rows)
    is_doubtful = (matches.rivals > 0) | _may_be_neighbour(
        GaiaView(table, choices), targets, matches, records, degrees
    )
    columns = _catalog_columns(store, records)
    columns[SEPARATION] = _separation_column(matches.separation, "the catalogue's star")
    columns[RIVALS] = result_column(
        matches.rivals.astype(np.int32),
        "How many other stars of the catalogue fit; above 0 the match is ambiguous",
        "meta.number",
        mask=matches.rows < 0,
    )
    columns[FLAGS_COLUMN] = flags_column(_flags(table, targets, is_doubtful, choices))
    record = {
        **_origin(store),
        "radius_arcsec": round(degrees * _ARCSEC, 9),
        "epoch": None if epoch is None else str(epoch),
    }
    # Our two columns show that the others are ours too, where a CSV has lost the record of it.
    ours = columns if {SEPARATION, RIVALS} <= set(table.colnames) else ()
    return attach(
        table,
        columns,
        step="catalog",
        settings=record,
        ours=ours,
        overwrite=settings.overwrite_columns,
    )


def cone(store: Store, coordinates: Centre, radius: Radius) -> Table:
    """The catalogue's stars within `radius` of one position, nearest first."""
    centre = read_coordinates(coordinates)
    if centre is None or len(centre.ra) != 1:
        raise InputError(
            f"The centre must be one SkyCoord, or text like '56.75 +24.12', not {coordinates!r}."
        )
    ((_, rows, separation),) = _pairs_within(store, centre.ra, centre.dec, read_radius(radius))
    published = _catalog_columns(store, store.take(rows))
    stars = Table({name: published[PREFIX + name] for name in ("source_id", "ra", "dec")})
    stars["separation"] = _separation_column(separation, "the centre")
    return attach(stars, published, step="catalog", settings=_origin(store))


@dataclass(frozen=True)
class MatchCounts:
    """How the rows of a matched table fared. It prints as a line."""

    rows: int = 0
    found: int = 0
    by_position: int = 0
    with_rival: int = 0
    doubtful: int = 0

    @classmethod
    def of(cls, table: Table) -> Self:
        """The counts of a result of `match_table`."""
        found = ~np.ma.getmaskarray(table[RIVALS])
        kinds = (
            found,
            ~np.ma.getmaskarray(table[SEPARATION]),
            table[RIVALS][found],
            read_flags(table)[found] & Flag.AMBIGUOUS_MATCH,
        )
        return cls(len(table), *(int(np.count_nonzero(kind)) for kind in kinds))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        return (
            f"{self.found:,} of {self.rows:,} stars are in the catalogue: "
            f"{self.found - self.by_position:,} matched by id, {self.by_position:,} by position; "
            f"{self.with_rival:,} with a rival, {self.doubtful:,} flagged AMBIGUOUS_MATCH."
        )


def _origin(store: Store) -> dict[str, object]:
    source = store.source
    return {"source": source["name"], "record": source.get("record"), "rows": len(store)}


def _match_positions(store: Store, targets: _Targets, radius: float) -> Hits:
    """The nearest star to either place where a target may be."""
    matches, others = (
        _nearest(store, ra, dec, radius) if np.isfinite(ra).any() else Hits.none(len(ra))
        for ra, dec in (targets.place, targets.other_place)
    )
    contested = (matches.rows >= 0) & (others.rows >= 0) & (matches.rows != others.rows)
    nearer = (others.rows >= 0) & ~(matches.separation <= others.separation)
    for ours, theirs in zip(matches, others, strict=True):
        ours[nearer] = theirs[nearer]
    matches.rivals[contested] = np.maximum(matches.rivals[contested], 1)
    return matches


def _may_be_neighbour(
    gaia: GaiaView, targets: _Targets, matches: Hits, records: np.ndarray, radius: float
) -> Bools:
    """Which matches by position may be to a neighbour of a target that the catalogue lacks.

    The archive would find the target itself, and flag the pair. Here only distance and
    brightness can tell.
    """
    separation = matches.separation
    if not (is_placed := np.isfinite(separation)).any():
        return is_placed
    fainter_by = np.full(len(separation), np.nan)
    if "phot_g_mean_mag" in (records.dtype.names or ()):
        with suppress(InputError):  # a G that cannot be read is no evidence
            fainter_by = np.abs(records["phot_g_mean_mag"] - gaia["phot_g_mean_mag"])
    # A wide radius says that the positions are rough.
    is_far = separation > 1.001 * max(_ROUGH_POSITION_DEGREES, radius / 2)
    is_far |= targets.drifted & (separation >= _SAME_EPOCH_DEGREES)
    is_unlike = is_placed & (fainter_by > OTHER_STAR_MAGNITUDES)
    return is_unlike | (is_far & ~(fainter_by <= _SAME_STAR_MAGNITUDES))


def _flags(table: Table, targets: _Targets, is_doubtful: Bools, choices: Choices | None) -> Ints:
    """The table's flags, with a caution where the match is doubtful."""
    flags = read_flags(table)
    # The archive's look-up sets the same bit, but only on rows to which it gives an id.
    if {SEPARATION, RIVALS} <= set(table.colnames) and "source_id" not in (choices or {}):
        was_ours = np.ma.getmaskarray(targets.ids) & (read_numbers(table[RIVALS], RIVALS) >= 0)
        flags[was_ours] &= ~int(Flag.AMBIGUOUS_MATCH)
    flags[is_doubtful] |= Flag.AMBIGUOUS_MATCH
    return flags


def _match_ids(store: Store, ids: np.ma.MaskedArray, matches: Hits) -> None:
    """Fill in `matches` for the rows that have an id."""
    asked = np.flatnonzero(~np.ma.getmaskarray(ids))
    keys = ids.data[asked]
    start, count = store.spans("source_id", keys, keys)
    found = count > 0
    matches.rows[asked[found]] = store.rows_at("source_id", start[found])
    matches.rivals[asked[found]] = count[found] - 1
    # Some true ids are round, so only a list with no other kind, and misses, is suspect.
    is_long, is_round = spreadsheet_rounding(keys)
    if len(missed := keys[is_long & ~found]) and (is_round == is_long).all():
        warn_of_spreadsheet(f"Ids such as {missed[0]} are not in the catalogue")


def _catalog_columns(store: Store, records: np.ndarray) -> dict[str, MaskedColumn]:
    columns = {}
    for name in store.names:
        info = KNOWN_COLUMNS.get(name) or GaiaColumn("f8", None, "stat.value", name)
        values = records[name].copy()
        columns[PREFIX + name] = result_column(
            values,
            f"{info.description} (published catalogue)",
            info.ucd.removesuffix(";meta.main"),
            store.units[name],
            mask=is_missing(values),
        )
    return columns


def _separation_column(degrees: Floats, origin: str) -> MaskedColumn:
    return result_column(degrees * _ARCSEC, f"Distance from {origin}", "pos.angDistance", "arcsec")


def _read_targets(
    table: Table, choices: Choices | None, radius: float, epoch: "Epoch | None", is_chunk: bool
) -> _Targets:
    """The targets of a table, for a search within `radius` degrees."""
    stated_epoch = None if epoch is None else read_epoch(epoch)
    ids, objection = _usable_ids(table, choices)
    lacks_id = np.ones(len(table), bool) if ids is None else np.ma.getmaskarray(ids)
    positions = read_positions(table, choices) if ids is None or lacks_id.any() else None
    if ids is None and positions is None:
        raise InputError(
            objection
            or f"The table has neither Gaia DR3 ids nor positions; its columns are "
            f"{list_names(table.colnames)}. Say which is which with --column source_id=NAME "
            f"(columns=). Or are the stars named? {_FETCH_IDS}"
        )
    if objection:
        warn(f"{objection} The catalogue is matched by position instead.")

    if ids is None:
        ids = np.ma.masked_all(len(table), np.int64)
    place = np.full((2, len(table)), np.nan)
    if positions is None:
        targets = _Targets(ids, place, place, np.zeros(len(table), bool))
    else:
        place[:, lacks_id] = positions.ra[lacks_id], positions.dec[lacks_id]
        years = stated_epoch or (np.nan if positions.epoch is None else positions.epoch)
        targets = _Targets(ids, *_at_catalog_epoch(place, years, GaiaView(table, choices), radius))
    # A masked row must not pass for "not in the catalogue" if its star was never looked for.
    unplaced = lacks_id & np.isnan(place).any(axis=0) & (read_flags(table) & Flag.NOT_FOUND == 0)
    if unplaced.any():
        which = f"{unplaced.sum():,} of the rows, starting with row {unplaced.argmax() + 1:,},"
        warn(
            f"{'Some rows' if is_chunk else which} have no DR3 id or readable position, and are "
            f"not matched. Are they named? {_FETCH_IDS}"
        )
    return targets


def _usable_ids(table: Table, choices: Choices | None) -> tuple[np.ma.MaskedArray | None, str]:
    """The table's DR3 ids, or why those that it has will not do."""
    try:
        ids = read_source_ids(table, choices)
    except LostDigitsError as error:
        return None, str(error)
    return ids, why_no_source_ids(table, choices) if ids is None else ""


def _at_catalog_epoch(
    place: Floats, years: Floats | float, gaia: GaiaView, radius: float
) -> tuple[Floats, Floats, Bools]:
    """The last three fields of `_Targets`, for positions at the epoch `years` (NaN if unstated)."""
    motion = np.array([gaia["pmra"], gaia["pmdec"]]) / MAS_IN_DEGREE
    speed = np.hypot(*motion)
    interval = np.broadcast_to(RELEASE.epoch - years, speed.shape)
    longest = RELEASE.epoch - UNSTATED_EPOCHS[0]
    is_fast_and_undated = np.isnan(interval) & (speed * longest > radius)
    moved = _move(place, motion * interval)
    drifted = is_fast_and_undated | (~np.isfinite(speed) & (np.abs(interval) > 1))
    return (
        np.where(np.isnan(moved), place, moved),
        _move(place, motion * np.where(is_fast_and_undated, longest, np.nan)),
        drifted & np.isfinite(place).all(axis=0),
    )


def _move(place: Floats, offset: Floats) -> Floats:
    """Positions after offsets east and north, all in degrees; NaN where any is unknown."""
    from astropy.coordinates import offset_by

    known = np.isfinite(place + offset).all(axis=0)
    east, north = np.radians(offset[:, known])
    angles = offset_by(*np.radians(place[:, known]), np.arctan2(east, north), np.hypot(east, north))
    moved = np.full(place.shape, np.nan)
    moved[:, known] = [angle.to_value("deg") for angle in angles]
    return moved


def _nearest(store: Store, ra: Floats, dec: Floats, radius: float) -> Hits:
    """The nearest star within `radius` of each position, if there is one."""
    matches = Hits.none(len(ra))
    for targets, rows, separation in _pairs_within(store, ra, dec, radius):
        found, first, count = np.unique(targets, return_index=True, return_counts=True)
        matches.rows[found] = rows[first]
        matches.separation[found] = separation[first]
        matches.rivals[found] = count - 1
    return matches


def _pairs_within(
    store: Store, ra: Floats, dec: Floats, radius: float
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Batches of (target, row, separation), by target and then nearest first.

    All of one target's pairs are in one batch.
    """
    from astropy.coordinates import angular_separation

    if "sky" not in store.indexes:
        raise InputError(
            f"The catalogue {store.source['name']} has no ra and dec, so it can be matched by "
            "source_id only."
        )
    for targets, rows in _candidates(store, ra, dec, radius):
        records = store.take(rows)
        stars = [records[name].astype(np.float64) for name in ("ra", "dec")]
        separation = np.degrees(
            angular_separation(*np.radians([ra[targets], dec[targets], *stars]))
        )
        inside = np.flatnonzero(separation <= radius)
        inside = inside[np.lexsort((rows[inside], separation[inside], targets[inside]))]
        yield targets[inside], rows[inside], separation[inside]


def _candidates(
    store: Store, ra: Floats, dec: Floats, radius: float
) -> Iterator[tuple[Ints, Ints]]:
    """Batches of (target, row) that include every pair within `radius`."""
    placed = np.flatnonzero(np.isfinite(ra) & (np.abs(dec) <= 90))
    step = max(1, int(_BATCH / (2 + 2 * radius * ZONES / 180)))
    for begin in range(0, len(placed), step):
        batch = placed[begin : begin + step]
        owner, first, last = key_runs(ra[batch] % 360, dec[batch], radius + _MARGIN)
        start, count = store.spans("sky", first, last)
        totals = np.cumsum(np.bincount(owner, count, len(batch)))
        group = (totals // _BATCH)[owner]
        for runs in (group == number for number in np.unique(group)):
            run, places = expand_runs(start[runs], count[runs])
            yield batch[owner[runs][run]], store.rows_at("sky", places)
