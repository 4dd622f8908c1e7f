"""Which Gaia source each row of a table is: by its ids, then its names, then its position."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from paired._archive.adql import RefusedError
from paired._archive.crossmatch import (
    Matches,
    check_digits,
    from_dr3,
    match_across,
    match_catalogue_names,
    match_dr2_ids,
    match_positions,
)
from paired._archive.gaia import Gaia
from paired._archive.simbad import match_names
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError, PairedError, warn
from paired._core.gaia import Release
from paired._tables.identifiers import (
    DR2,
    DR3,
    Identifiers,
    LostDigitsError,
    identifier_columns,
    is_well_known,
    parse_identifiers,
)
from paired._tables.positions import Positions, read_positions, separation_from_star, take_positions
from paired._tables.releases import described_release, release_in_name
from paired._tables.schema import REQUIRED_COLUMNS, list_names
from paired._tables.values import ColumnLike, cell_text, holds_text, split_mask
from paired._tables.view import GaiaView

# Degrees. Even a rough position is closer than this to the star that is named beside it.
_NAME_TO_POSITION = 1 / 60
_LEAST_ID = 2**32  # DR3's ids begin above this
_BY_CHANCE = 0.2  # at most this fraction of wrong positions have a source within the radius


class NoTargetsError(InputError):
    """Nothing in the table says who its stars are."""


@dataclass(frozen=True)
class Targets:
    """All that a table says about who its stars are."""

    count: int
    columns: list[tuple[str, Identifiers]]
    ra: Floats
    dec: Floats
    epoch: Floats  # NaN where it is not stated
    uses_positions: bool
    has_id_column: bool  # of the release's; it is then alone in `columns`, and positions check it
    release: Release
    hours_hint: str = ""

    @property
    def is_exact(self) -> bool:
        """Whether the stars are given by the release's ids alone, so that nothing is to match."""
        columns = (cells for _, cells in self.columns)
        return not self.uses_positions and all(cells.is_all_of(self.release) for cells in columns)

    def at(self, positions: Positions, epoch: float | None) -> "Targets":
        """The same targets with these positions, at `epoch` if that is given."""
        stated = self.epoch if positions.epoch is None else positions.epoch
        epochs = stated if epoch is None else np.full(self.count, epoch)
        return replace(
            self, ra=positions.ra, dec=positions.dec, epoch=epochs, hours_hint=positions.hours_hint
        )


def read_targets(view: GaiaView, epoch: float | None) -> Targets:
    """Read a table's ids, names and positions."""
    table, layout = view.table, view.layout
    nowhere = np.full(len(table), np.nan)
    unplaced = Targets(len(table), [], nowhere, nowhere, nowhere, False, False, view.release)
    columns: list[tuple[str, Identifiers]] = []
    lost_digits = counters = None
    candidates, wanted = identifier_columns(table, layout), f"Gaia {view.release.name}"
    if wanted != DR3:
        candidates.sort(key=lambda candidate: candidate[1] != wanted)
    for name, catalogue in candidates:
        # To choose a column says which one holds the ids, not that they are DR3's.
        origin = layout.other_release if name == layout.get("source_id") else None
        is_dr2 = origin and origin.is_firm and origin.release == "DR2"
        if is_dr2 and catalogue == DR3 and "dr3" not in name.lower():
            catalogue = DR2
        try:
            cells = parse_identifiers(table[name], name, catalogue)
        except LostDigitsError as error:
            lost_digits = lost_digits or error
            continue
        own, other = cells.of_release(view.release)
        if wanted != DR3 and catalogue in (DR3, None) and not layout.origin:
            cells = _in_either_release(cells, table[name], name)
        if catalogue == wanted and (own.any() or not len(table)):
            by_id = replace(unplaced, columns=[(name, cells)], has_id_column=True)
            if len(table) and own.max() < _LEAST_ID and name not in layout.values():
                counters = counters or by_id  # a paper's "Source" may be 1, 2, 3
                continue
            if not other.any():
                return _checked_by_position(by_id, view, epoch)
        if cells.dr3.any() or cells.has_others:
            columns.append((name, cells))

    positions = read_positions(table, layout)
    if positions is None and not lost_digits and len(columns) == 1:
        positions = take_positions(columns[0][1].names)
    if lost_digits and positions is None:
        raise lost_digits
    if lost_digits:
        warn(f"{lost_digits} Meanwhile the stars are found by their positions.")
    targets = replace(unplaced, columns=columns)
    if positions is not None:
        targets = replace(targets.at(positions, epoch), uses_positions=True)
    elif counters and not columns:
        return counters
    # A column of ids may be blank, but "id" with 1, 2, 3 names no stars.
    is_meant = any(catalogue or name == layout.get("name") for name, catalogue in candidates)
    if positions is None and not columns and len(table) and not is_meant:
        why = " ".join(layout.objections.get(name, "") for name in REQUIRED_COLUMNS).strip()
        lack = f"is from {layout.other_release}" if layout.other_release else "lacks Gaia's columns"
        raise NoTargetsError(
            f"The table {lack}, and has no ids, names or positions to fetch Gaia's by; its columns "
            f"are {list_names(table.colnames)}. {why and why + ' '}Say which is which with "
            "--column source_id=NAME, name=NAME, tic=NAME, or ra=NAME and dec=NAME (columns=)."
        )
    return targets


def _in_either_release(cells: Identifiers, column: ColumnLike, name: str) -> Identifiers:
    """Bare numbers are DR3's ids. Where DR4 is asked for, one that is not may be DR4's."""
    if release_in_name(name) or described_release(column):
        return cells
    is_bare = np.ones(len(cells.dr3), bool)
    if holds_text(column):
        is_bare[:] = [
            "dr" not in cell_text(cell).lower() for cell in split_mask(column)[0].tolist()
        ]
    return replace(cells, dr4=np.where(is_bare & (cells.dr3 > 0), cells.dr3, cells.dr4))


def _checked_by_position(targets: Targets, view: GaiaView, epoch: float | None) -> Targets:
    """Ids are enough to go by, so positions that cannot be read are no fault."""
    with suppress(InputError):
        positions = read_positions(view.table, view.layout)
        if positions is not None:
            return targets.at(positions, epoch)
    return targets


def identify(gaia: Gaia, targets: Targets, radius: float) -> tuple[Matches, np.ndarray, Floats]:
    """Each target's match, its record, and the degrees between it and its position."""
    matches = Matches.none(targets.count)
    has_position = ~np.isnan(targets.ra) & targets.uses_positions
    is_settled = np.zeros(targets.count, bool)
    for name, cells in targets.columns:
        is_settled |= _match_ids(gaia, matches, name, cells, ~is_settled, has_position)
    for _, cells in targets.columns:
        _match_names(gaia, matches, cells.names, ~is_settled & matches.is_unmatched, has_position)
    rows = np.flatnonzero(~is_settled & matches.is_unmatched & has_position)
    if len(rows):
        places = (targets.ra[rows], targets.dec[rows], targets.epoch[rows])
        matches.fill(rows, match_positions(gaia, *places, radius))
        found = np.count_nonzero(~matches.is_unmatched[rows])
        if targets.hours_hint and found < _BY_CHANCE * len(rows):
            warn(f"{found or 'None'} of {len(rows):,} positions matched. {targets.hours_hint}")

    stars = gaia.stars(matches.source_id)
    if np.isnan(targets.ra).all():
        return matches, stars, np.full(targets.count, np.nan)
    separation = separation_from_star(targets.ra, targets.dec, targets.epoch, stars, gaia.release)
    is_far = separation > max(radius, _NAME_TO_POSITION)
    matches.is_doubtful[is_far] = True
    if targets.hours_hint and is_far.any() and is_far[np.isfinite(separation)].all():
        warn(f"Every star is far from the position beside its id or name. {targets.hours_hint}")
    return matches, stars, separation


def _match_ids(
    gaia: Gaia,
    matches: Matches,
    name: str,
    cells: Identifiers,
    wanted: Bools,
    has_position: Bools,
) -> Bools:
    """Match one column's Gaia ids, and say which rows that settles, found or not."""
    own, other = cells.of_release(gaia.release)
    is_settled = np.zeros(len(wanted), bool)
    for ids, match in (
        (cells.dr2, lambda ids: from_dr3(gaia, match_dr2_ids(gaia, ids))),
        (other, partial(match_across, gaia)),
    ):
        if len(rows := np.flatnonzero(wanted & (ids > 0))):
            try:
                found = match(ids[rows])
                is_only = ids is cells.dr2 or not own.any()
                matches.fill(rows, check_digits(name, ids[rows], found) if is_only else found)
                is_settled[rows] = True
            except RefusedError as error:
                _fall_back(error, has_position[rows])
    rows = np.flatnonzero(wanted & (own > 0))
    if len(rows):
        found = Matches.none(len(rows))
        found.source_id[:] = gaia.stars(own[rows])["source_id"].clip(min=0)
        is_either = other[rows] > 0
        if is_either.any():  # DR3's reading stands, but is in doubt if the number is also a star's
            first = matches.source_id[rows]
            clash = (first > 0) & ~found.is_unmatched & (first != found.source_id)
            matches.rival[rows[clash]], matches.is_doubtful[rows[clash]] = own[rows[clash]], True
            matches.source_id[rows] = np.where(first > 0, first, found.source_id)
            return (is_settled | (own > 0)) & ~(matches.is_unmatched & has_position)
        if found.is_unmatched.all() and has_position.any():
            return is_settled  # Long numbers under a name like "id" were some other survey's.
        matches.fill(rows, check_digits(name, own[rows], found))
    return is_settled | (own > 0)


def _match_names(
    gaia: Gaia, matches: Matches, names: np.ndarray, wanted: Bools, has_position: Bools
) -> None:
    """Beside a position only a standard name counts: "M1" or "A" may be someone's own label."""
    rows = np.flatnonzero(wanted & (names != ""))
    rows = rows[~has_position[rows] | np.array(list(map(is_well_known, names[rows])), bool)]
    if len(rows):
        matches.fill(rows, from_dr3(gaia, match_catalogue_names(gaia, names[rows].tolist())))
    rows = rows[matches.is_unmatched[rows]]
    if not len(rows):
        return
    try:
        matches.fill(rows, from_dr3(gaia, match_names(gaia, names[rows].tolist())))
    except PairedError as error:
        _fall_back(error, has_position[rows])


def _fall_back(error: PairedError, has_position: Bools) -> None:
    """Go on by position after a failed look-up, if each of its rows has one."""
    if not has_position.all():
        raise error
    warn(f"{error} Meanwhile the stars are found by their positions.")
