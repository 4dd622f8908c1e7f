"""The queries that we send, for inspection: shown without a request, or tried past the cache."""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypedDict

import numpy as np
from astropy.table import Table

from paired._archive.adql import MAX_ROWS, UPLOAD_NAME, Key, Lookup, Query
from paired._archive.client import Client
from paired._archive.crossmatch import (
    cone_lookup,
    dr2_lookup,
    neighbour_lookups,
    neighbourhood_lookup,
    position_keys,
)
from paired._archive.epochs import pulsator_lookup
from paired._archive.gaia import Gaia, star_fields, star_lookup
from paired._archive.mirrors import SOURCE_COLUMNS, column_adql
from paired._archive.orbits import published_lookup
from paired._archive.simbad import GAIA_NAMES, POSITIONS, name_variants, open_simbad
from paired._archive.sweeps import cone_query, orbit_query, sample_query
from paired._archive.variables import variables_lookup
from paired._core import dr4
from paired._core.errors import PairedError
from paired._core.gaia import MIN_TRANSITS, RELEASE
from paired._noise import cells
from paired._tables.identifiers import Identifiers
from paired._tables.matching import MATCH_RADIUS
from paired._tables.positions import UNSTATED_EPOCHS, Positions, take_positions
from paired._tables.schema import list_names

_USUAL_YEARS = RELEASE.epoch - UNSTATED_EPOCHS[0]
# Barnard's star, in each catalogue.
_ID = 4472832130942575872
_CATALOGUE_NAMES = ("HIP 87937", "TYC 425-2502-1", "2MASS J17574849+0441405")
_NAMES = ("GJ 699", "HD 114762")
_IN_THE_SOUTH = (80.0, -69.0)
_STARS_TRIED = 20
_OF_VELOCITIES = re.compile(r"rv|radial|vbroad|lined|origin", re.I)
_FIRST_ORBITS = 1 << 50
_FIRST_OF_SAMPLE = 10_000


class Payload(TypedDict, total=False):
    """The parameters of a TAP request."""

    REQUEST: str
    LANG: str
    MAXREC: int
    QUERY: str
    UPLOAD: dict[str, Table]


def targets_payload(gaia: Gaia, targets: Identifiers) -> Payload:
    """The first look-up that some targets need: of DR2 ids, the stars, names or positions."""
    own, other = targets.of_release(gaia.release)
    columns, written = gaia.expected_columns(), targets.names.copy()
    positions = take_positions(written)
    names = [name for name in written if name]
    steps: list[tuple[Lookup, Sequence[Key]]] = []
    if targets.dr2.any():
        steps.append((dr2_lookup(gaia), targets.dr2[targets.dr2 > 0].tolist()))
    if other.any():
        steps.append((neighbourhood_lookup(gaia), other[other > 0].tolist()))
    steps.append((star_lookup(gaia.sources, columns), own[own > 0].tolist()))
    steps += [(lookup, list(keys.values())) for lookup, keys in neighbour_lookups(gaia, names)]
    steps.append((GAIA_NAMES, [spelling for name in names for spelling in name_variants(name)]))
    if positions is not None:
        placed = np.isfinite(positions.ra)
        keys = position_keys(positions.ra[placed], positions.dec[placed])
        steps.append((cone_lookup(gaia, columns, MATCH_RADIUS, _USUAL_YEARS), keys))
    for lookup, wanted in steps:
        if distinct := sorted(set(wanted)):
            if distinct[1:] and (forms := lookup.upload_forms()):
                return _payload(forms[0](distinct))
            return _payload(lookup.inline(distinct[: lookup.inline_size]))
    return {}


def region_payload(gaia: Gaia, centres: Positions, radius: float) -> Payload:
    """The query for the first cone, before it is cut into bands."""
    columns = gaia.expected_columns()
    return _payload(cone_query(gaia, columns, centres.ra[0], centres.dec[0], radius))


def _payload(query: Query) -> Payload:
    payload = Payload(REQUEST="doQuery", LANG="ADQL", MAXREC=MAX_ROWS, QUERY=query.adql)
    if query.upload is not None:
        payload["UPLOAD"] = {UPLOAD_NAME: query.upload}
    return payload


class Trial(NamedTuple):
    """How one kind of query fared."""

    kind: str
    seconds: float
    fault: str  # empty if it works
    words: str  # what came back, or else the query that failed
    is_vital: bool  # nothing can stand in for it


class Checkup:
    """Trials of one service, and a few words on it."""

    def __init__(self, client: Client, notes: list[str]) -> None:
        self._client = client
        self.notes = notes
        self.trials: list[Trial] = []

    @property
    def works(self) -> bool:
        """Whether ids, positions and regions, or at SIMBAD names, can be looked up somehow."""
        return not any(trial.fault and trial.is_vital for trial in self.trials)

    def attempt(
        self, kind: str, ask: Callable[[], str], query: Query | str, *, is_vital: bool = False
    ) -> bool:
        """Note whether `ask`, which sends `query`, works."""
        began, fault = time.monotonic(), ""
        try:
            words = ask()
        except PairedError as error:
            fault = str(error).removeprefix(self._client.service.title).strip()
            words = query if isinstance(query, str) else query.adql
        self.trials.append(Trial(kind, time.monotonic() - began, fault, words, is_vital))
        return not fault

    def fetch(
        self, kind: str, query: Query, ids: Sequence[Key] = (), *, is_vital: bool = False
    ) -> bool:
        """Note whether a query works, and gives the stars `ids` that it must."""

        def ask() -> str:
            rows = self._client.fetch(query, may_take_long=False)
            if ids and (missed := set(ids).difference(rows["source_id"].tolist())):
                raise PairedError(f"did not find its own star {missed.pop()}.")
            return f"{len(rows):,} row{'' if len(rows) == 1 else 's'}"

        return self.attempt(kind, ask, query, is_vital=is_vital)


def check_archive(tap_url: str | None = None) -> Checkup:
    """Try each kind of query. A `PairedError` says why not even the smallest works."""
    with Gaia(tap_url, retries=0) as gaia:
        gaia.columns = gaia.usable_columns(gaia.service.column_names(gaia.mirror.table))
        checkup = Checkup(gaia, [f"{gaia.mirror.table} at {gaia.service.address}"])
        if gaia.account:
            checkup.notes.append("signed in")
        if lacking := [name for name in SOURCE_COLUMNS if name not in gaia.columns]:
            checkup.notes.append(f"it lacks {', '.join(lacking)}")
        stars = gaia.service.sample(star_fields(gaia.columns), gaia.sources, 2)
        if not len(stars):
            raise PairedError(f"{gaia.service.title} has no rows in {gaia.mirror.table}.")
        _try_ids(checkup, gaia, stars["source_id"].tolist())
        if {"ra", "dec", "pmra", "pmdec"} <= set(gaia.columns):
            _try_positions(checkup, gaia, stars)
        for kind, query in _other_queries(gaia):
            checkup.fetch(kind, query)
    return checkup


def _try_ids(checkup: Checkup, gaia: Gaia, ids: list[int]) -> None:
    lookup, service = star_lookup(gaia.sources, gaia.columns), gaia.service
    listed = lookup.inline(ids)
    checkup.fetch("ids, listed", listed, ids, is_vital=True)
    if not checkup.fetch("ids, uploaded", lookup.by_upload(ids), ids):
        checkup.notes.append("it refuses uploads, so long lists will be slow")
    checkup.attempt("a count of rows", lambda: f"counted {service.count(listed)}", listed)
    checkup.attempt(
        "an asynchronous job", lambda: f"{len(service.run_job(listed.adql)[0][1])} rows", listed
    )


def _try_positions(checkup: Checkup, gaia: Gaia, stars: np.ndarray) -> None:
    ids, keys = stars["source_id"].tolist(), position_keys(stars["ra"], stars["dec"])
    lookup = cone_lookup(gaia, gaia.columns, MATCH_RADIUS, _USUAL_YEARS)
    some = slice(lookup.inline_size)
    checkup.fetch("positions, listed", lookup.inline(keys[some]), ids[some], is_vital=True)
    for shape, form in zip(gaia.mirror.shapes, lookup.upload_forms(), strict=True):
        # The wrong form searches the whole catalogue, so it is spared where it can be.
        if checkup.fetch(f"positions, uploaded (Gaia as {shape})", form(keys), ids):
            break
    region = cone_query(gaia, gaia.columns, *_IN_THE_SOUTH, 5 * MATCH_RADIUS)
    checkup.fetch("a southern region", region, is_vital=True)


def _other_queries(gaia: Gaia) -> Iterator[tuple[str, Query]]:
    if gaia.mirror.schema:
        yield "DR2 ids", dr2_lookup(gaia).inline([_ID])
        for lookup, keys in neighbour_lookups(gaia, _CATALOGUE_NAMES):
            ((place, key),) = keys.items()
            yield f"{_CATALOGUE_NAMES[place].split()[0]} ids", lookup.inline([key])
        yield "variable stars", variables_lookup(gaia).inline([_ID])
        yield "a star's orbits", published_lookup(gaia).inline([_ID])
        yield "pulsators' epochs", pulsator_lookup(gaia).inline([_ID])
        yield "orbits", orbit_query(gaia, 0, _FIRST_ORBITS)
    if {"random_index", "parallax"} <= set(gaia.columns):
        is_full = np.arange(2 * cells.COUNT).reshape(2, -1) % cells.COUNT == 0
        yield "a sample for a noise map", sample_query(gaia, 0, _FIRST_OF_SAMPLE, is_full)


def check_dr4(tap_url: str | None = None) -> Checkup:
    """What the service has of DR4, beside what we expect; then its queries, and DataLink."""
    with Gaia(tap_url, retries=0, release=dr4.DR4) as gaia:
        names = gaia.source_columns()
        checkup = Checkup(gaia, [f"{gaia.mirror.table} at {gaia.service.address}"])
        checkup.attempt("its tables", lambda: list_names(gaia.tables(), 200), "TAP_SCHEMA.tables")
        of_velocities = [name for name in names if _OF_VELOCITIES.search(name)]
        checkup.notes.append(f"its columns on velocities are {list_names(of_velocities, 200)}")
        have = column_adql(names, dr4.DR4)
        if lacking := [
            dr4.DR4.own_name(name) for name in gaia.expected_columns() if name not in have
        ]:
            checkup.notes.append(f"it lacks {', '.join(lacking)}")
        gaia.columns = gaia.usable_columns(names)
        stars = f"{gaia.sources} WHERE {gaia.columns['rv_nb_transits']} >= {MIN_TRANSITS}"
        if not len(found := gaia.service.sample(star_fields(gaia.columns), stars, _STARS_TRIED)):
            raise PairedError(f"{gaia.service.title} has no velocities in {gaia.mirror.table}.")
        if dr4.VELOCITY_ORIGIN in gaia.columns:
            origins = sorted({origin.decode() for origin in found[dr4.VELOCITY_ORIGIN]})
            checkup.notes.append(f"{dr4.VELOCITY_ORIGIN} is such as {list_names(origins)}")
        ids = found["source_id"].tolist()
        checkup.fetch(
            "ids, listed", star_lookup(gaia.sources, gaia.columns).inline(ids), ids, is_vital=True
        )
        checkup.fetch("DR3 ids", neighbourhood_lookup(gaia).inline([_ID]))
        checkup.fetch("variable stars", variables_lookup(gaia).inline(ids))
        # Only the brighter stars have epoch velocities.
        brightest = found["source_id"][np.argsort(found["phot_g_mean_mag"])][:2].tolist()
        _try_datalink(checkup, brightest)
    return checkup


def _try_datalink(checkup: Checkup, ids: list[int]) -> None:
    from paired._archive.datalink import DataLink

    with DataLink(retries=0) as service:
        checkup.notes.append(f"{service.title}{', signed in' * bool(service.account)}")

        def ask(kind: str) -> str:
            rows = service.fetch(ids, kind)
            if kind == dr4.SINGLE_LINED and not len(rows):
                raise PairedError("it sent no transits.")
            return f"{len(rows):,} transits, {rows[dr4.EPOCH_VALIDITY].sum():,} valid"

        for kind, label in ((dr4.SINGLE_LINED, "single"), (dr4.DOUBLE_LINED, "double")):
            request = f"ID={','.join(map(str, ids))} RETRIEVAL_TYPE={kind}"
            is_vital = kind == dr4.SINGLE_LINED
            checkup.attempt(
                f"DataLink, {label}-lined", partial(ask, kind), request, is_vital=is_vital
            )


def check_simbad() -> Checkup:
    """As `check_archive`, for SIMBAD."""
    with open_simbad(retries=0) as simbad:
        checkup = Checkup(simbad, [f"names at {simbad.service.address}"])
        if checkup.fetch("one name", GAIA_NAMES.inline(_NAMES[:1]), is_vital=True):
            checkup.fetch("names, uploaded", GAIA_NAMES.by_upload(_NAMES))
            checkup.fetch("an object's position", POSITIONS.inline(["M 67"]))
    return checkup
