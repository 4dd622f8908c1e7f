"""Add the Gaia columns that a table lacks, and check those that it has against Gaia's.

A column called ``e_RV`` or ``Gmag`` may be from another survey or release.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from astropy.table import Column, Table

from paired._archive.crossmatch import Matches
from paired._archive.gaia import STAR_TYPE, Gaia, gaia_columns
from paired._archive.identify import NoTargetsError, Targets, identify, read_targets
from paired._archive.mirrors import STAR_COLUMNS
from paired._archive.variables import add_variables
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError, PairedError, warn
from paired._core.flags import Flag
from paired._core.gaia import Release
from paired._core.settings import Radius, TableSettings
from paired._results.attach import attach, detach, flags_column, result_column
from paired._tables.identifiers import names_no_stars
from paired._tables.layout import ERROR, HEAD_ROWS, TRANSITS, Layout
from paired._tables.matching import MATCH_RADIUS
from paired._tables.positions import read_epoch, read_radius
from paired._tables.record import (
    FLAGS_COLUMN,
    GAIA_STEP,
    MATCHED_ID,
    STEPS,
    fetched_name,
    own_columns,
    read_flags,
    read_provenance,
    recorded_release,
)
from paired._tables.releases import DR2, Origin
from paired._tables.schema import (
    EVIDENCE_COLUMNS,
    GAIA_COLUMNS,
    REQUIRED_COLUMNS,
    SCORED_COLUMNS,
    VARIABLE_COLUMNS,
    agree,
    fetched_columns,
    plain_name,
)
from paired._tables.values import read_numbers
from paired._tables.view import GaiaView

_WIDEST_MATCH = "1 arcmin"
_ROWS_CHECKED = 1000
# A table's own id and position say which star is meant, so they are never replaced.
_VALUE_COLUMNS = tuple(name for name in STAR_COLUMNS if name not in ("source_id", "ra", "dec"))
# Another estimate of the extinction, or of RUWE, serves as well as DR3's.
_COMPARED = tuple(name for name in SCORED_COLUMNS if name not in ("ag_gspphot", "ruwe"))


def add_gaia(table: Table, settings: TableSettings) -> Table:
    """The table with the Gaia columns that it lacked, and flags for stars not surely found."""
    degrees, year = read_match(settings)
    matching = {"radius": f"{degrees * 3600:g} arcsec", "epoch": str(year or "")}
    release, targets = GaiaView(table, settings.columns, settings.release).release, None
    if own_columns(table, GAIA_STEP) and recorded_release(table) != release.name:
        targets = read_targets(GaiaView(table, settings.columns, release), year)
        table = _without_fetched(table)
    elif settings.radius is not None or settings.epoch is not None:
        table = _without_other_match(table, matching)
    view, overwrite = GaiaView(table, settings.columns, release), settings.overwrite_columns
    origin = view.layout.other_release
    wanted = _lacking(view, overwrite)
    asked_for = view.fetchable(fetched_columns(release) if settings.fetch_all else SCORED_COLUMNS)
    worth_asking = {"source_id", *asked_for, *view.layout.rivals.keys() & set(SCORED_COLUMNS)}
    if origin:
        wanted += _replacing_release(view, origin, overwrite)
    elif not (worth_asking.intersection(wanted) or view.layout.doubts or targets):
        return table.copy(copy_data=False)

    is_refetched = targets is not None
    try:
        targets = targets or read_targets(view, year)
    except NoTargetsError:
        if view.lacks_gaia:
            raise
        return table.copy(copy_data=False)
    with Gaia(settings.tap_url, release=release) as gaia:
        matches, stars, separation = identify(gaia, targets, degrees)
        if not set(wanted).isdisjoint(VARIABLE_COLUMNS):
            add_variables(gaia, stars)
        offered = gaia.star_columns
    is_found = stars["source_id"] > 0
    if not origin:
        wanted += _replacing_own(view, stars, is_found & ~matches.is_doubtful, overwrite)

    added = {name: table[name] for name in own_columns(table, GAIA_STEP)}
    found_ids = gaia_columns(stars, ["source_id"], release)["source_id"]
    lacks_ids = view.absent(["source_id"]) or names_no_stars(table, view.layout)
    if lacks_ids and not _has_column(table, "source_id"):
        added["source_id"] = found_ids
    elif is_refetched or not (targets.has_id_column and targets.is_exact):
        added[MATCHED_ID] = found_ids
    added |= _match_columns(targets, matches, separation)
    # A column that the release lacks comes blank, if the table's own must not be read.
    names = [
        n for n in STAR_TYPE.names or () if n in wanted and (n in offered or not view.absent([n]))
    ]
    for name, column in gaia_columns(
        stars, [n for n in names if n != "source_id"], release
    ).items():
        own = release.own_name(name) if view.absent([name]) else name
        must_stay = _has_column(table, own) and own not in added and not overwrite
        added[fetched_name(own, release) if must_stay else own] = column
    # An earlier run's doubt stays: the id that it added looks sure, but is no surer than it was.
    flags = read_flags(table) & ~int(Flag.NOT_FOUND)
    flags[~is_found] |= Flag.NOT_FOUND
    flags[is_found & matches.is_doubtful] |= Flag.AMBIGUOUS_MATCH
    added[FLAGS_COLUMN] = flags_column(flags)

    source = {"release": release.name, "url": gaia.service.address, "table": gaia.mirror.table}
    if targets.uses_positions:
        source |= matching
    if origin:
        source["replaces"] = origin.release
        if targets.uses_positions or not view.absent([ERROR]):
            _warn_of_release(origin, release)
    return attach(
        table,
        added,
        step=GAIA_STEP,
        settings=source | settings.record_of_columns,
        overwrite=overwrite,
    )


def check_unsure(view: GaiaView, settings: TableSettings) -> Layout:
    """The table's layout once DR3 has had its say on the columns that are in doubt, or that tie.

    Only some of the first rows are looked up. If DR3 cannot be asked, the layout stays as it is.
    """
    layout, head = view.layout, view.table[:HEAD_ROWS]
    degrees, year = read_match(settings)
    # A table that mixes its sources may have values of its own under the names that seem sure.
    needed = {key: [layout.names[key]] for key in REQUIRED_COLUMNS if key in layout.names}
    asked = {key: names for key, names in needed.items() if key not in layout} | layout.unsure
    values = {
        (gaia_name, name): _numbers(head, name, gaia_name)
        for gaia_name, names in asked.items()
        for name in names
    }
    rows = np.flatnonzero(np.isfinite(list(values.values())).any(axis=0))
    rows = rows[:: -(-len(rows) // _ROWS_CHECKED) or 1]
    if not len(rows):
        return layout
    try:
        targets = read_targets(GaiaView(head[rows], layout), year)
        with Gaia(settings.tap_url, release=view.release) as gaia:
            matches, stars, _ = identify(gaia, targets, degrees)
    except NoTargetsError:
        return layout
    except PairedError as error:
        warn(f"The table's columns could not be compared with Gaia's. {error}")
        return layout
    is_sure = (stars["source_id"] > 0) & ~matches.is_doubtful
    if not is_sure.any():
        return layout

    checked: dict[str, str] = {}
    for (gaia_name, name), own in values.items():
        differs, compared = _compare(gaia_name, own[rows], stars, is_sure)
        if compared.any() and not differs.any():
            checked.setdefault(gaia_name, name)
    is_settled = checked.keys() == asked.keys()
    return layout.confirmed(checked) if is_settled else replace(layout, is_refuted=True)


def read_match_radius(radius: "Radius | None") -> float:
    """The ``radius`` of a match by position, in degrees."""
    if radius is None:
        return MATCH_RADIUS
    return read_radius(radius, bare_unit="arcsec", most=_WIDEST_MATCH)


def read_match(settings: TableSettings) -> tuple[float, float | None]:
    """The radius of a match by position, in degrees, and the year of the positions."""
    epoch = None if settings.epoch is None else read_epoch(settings.epoch)
    return read_match_radius(settings.radius), epoch


def _without_other_match(table: Table, matching: dict[str, str]) -> Table:
    """Undo an earlier match by position if its radius or epoch was another, or is not known."""
    record = read_provenance(table)
    if earlier := record.get(GAIA_STEP):
        is_same = all(earlier.get(key, value) == value for key, value in matching.items())
    else:
        is_same = "match_separation" not in own_columns(table, GAIA_STEP)
    # Values that were put in place of another release's cannot be taken back.
    if is_same or "replaces" in (earlier or ()) or GaiaView(table).layout.origin:
        return table
    return _without_fetched(table)


def _without_fetched(table: Table) -> Table:
    """What later steps worked out goes too: it belongs to the values that were fetched then."""
    table, record = table.copy(copy_data=False), read_provenance(table)
    table.meta = table.meta.copy()
    detach(table, {*STEPS, *(step for step, part in record.items() if isinstance(part, dict))})
    return table


def _lacking(view: GaiaView, overwrite: bool) -> list[str]:
    """The columns to add. Where several of the table's could be one, DR3's own settles it."""
    layout = view.layout
    names = [name for name in SCORED_COLUMNS if name in layout.rivals]
    names += view.absent(SCORED_COLUMNS)
    for name in view.absent(
        {*STAR_COLUMNS, *fetched_columns(view.release)}.difference(SCORED_COLUMNS)
    ):
        if overwrite or not _has_column(view.table, name):
            names.append(name)
    return names


def _has_column(table: Table, name: str) -> bool:
    return name in map(plain_name, table.colnames)


def _replacing_release(view: GaiaView, origin: Origin, overwrite: bool) -> list[str]:
    """Every value of a table from another release must give way to DR3's."""
    layout = view.layout
    names = [name for name in _VALUE_COLUMNS if name not in view.absent([name])]
    clashing = [name for name in names if name in map(str.lower, view.table.colnames)]
    if clashing and origin.release == DR2 and origin.is_firm and not overwrite:
        raise InputError(
            f"The table is from {origin}, and cannot be scored as it is. To fetch "
            f"{view.release.name}'s values in place of its {', '.join(clashing)}, use "
            "--overwrite-columns (overwrite_columns=True)."
        )
    return names + [name for name in _VALUE_COLUMNS if name in layout.objections]


def _warn_of_release(origin: Origin, release: Release) -> None:
    if origin.release != DR2 or not origin.is_firm:
        warn(
            f"The table is from {origin}. Its stars were matched to {release.name}, and it is "
            f"{release.name}'s values that are used."
        )


def _replacing_own(view: GaiaView, stars: np.ndarray, is_sure: Bools, overwrite: bool) -> list[str]:
    """Those of the table's columns that differ from DR3's, and for which DR3's are added."""
    names, layout = [], view.layout
    for name in _COMPARED:
        if name in layout.rivals or view.absent([name]):
            continue
        try:
            how = _disagreement(view, name, stars, is_sure)
        except InputError:
            if name not in EVIDENCE_COLUMNS or layout.get(name):
                raise
            names.append(name)
            continue
        if not how:
            continue
        is_in_the_way = _has_column(view.table, name)
        cure = "Rename it, or replace it with --overwrite-columns (overwrite_columns=True)."
        if layout.get(name) and name not in own_columns(view.table, GAIA_STEP):
            warn(f"{how} It is used all the same, since it was chosen with --column (columns=).")
        elif is_in_the_way and overwrite:
            names.append(name)
        elif not is_in_the_way or name in EVIDENCE_COLUMNS or name in layout.doubts:
            names.append(name)
            warn(
                f"{how} {view.release.name}'s values are added as "
                f"{fetched_name(name, view.release) if is_in_the_way else name} and used "
                f"instead. To do that without this warning, use --column {name}= "
                f"(columns={{{name!r}: None}})."
            )
        elif name in (ERROR, TRANSITS):
            raise InputError(f"{how} It cannot be scored with Gaia's other values. {cure}")
        else:
            warn(f"{how} It is used all the same. {cure}")
    return names


def _disagreement(view: GaiaView, name: str, stars: np.ndarray, is_sure: Bools) -> str:
    """How a column of the table's differs from DR3's; empty if it does not."""
    own = view[name]
    differs, compared = _compare(name, own, stars, is_sure)
    if not differs.any():
        return ""
    row = np.flatnonzero(differs)[:1]
    return (
        f"Column {view.name_of(name) or 'BP - RP'!r} is not Gaia {view.release.name}'s {name} in "
        f"{differs.sum()} "
        f"of {compared.sum()} rows (star {stars['source_id'][row][0]}: {own[row][0]:.6g}, where "
        f"{view.release.name} has {_published(stars[row], name)[0]:.6g})."
    )


def _compare(name: str, own: Floats, stars: np.ndarray, is_sure: Bools) -> tuple[Bools, Bools]:
    """Which of the surely matched stars have a value that is not DR3's, and which have one."""
    published = _published(stars, name)
    compared = is_sure & np.isfinite(own)
    if name not in REQUIRED_COLUMNS:
        compared &= np.isfinite(published)
    return compared & ~agree(name, own, published), compared


def _published(stars: np.ndarray, name: str) -> Floats:
    return read_numbers(gaia_columns(stars, [name])[name], name)


def _numbers(table: Table, name: str, gaia_name: str) -> Floats:
    with suppress(InputError):
        return read_numbers(table[name], name, GAIA_COLUMNS[gaia_name].unit)
    return np.full(len(table), np.nan)


def _match_columns(targets: Targets, matches: Matches, separation: Floats) -> dict[str, Column]:
    columns = {}
    if targets.uses_positions:
        columns["match_separation"] = result_column(
            separation * 3600,
            "From the given position to the Gaia source, at one epoch",
            "pos.angDistance",
            "arcsec",
        )
    if not targets.is_exact:
        columns["rival_source_id"] = result_column(
            matches.rival,
            f"Another Gaia {targets.release.name} source that could be the target",
            "meta.id.cross",
            mask=np.equal(matches.rival, 0),
        )
    return columns
