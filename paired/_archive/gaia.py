"""`Gaia`, the client of one mirror, and the records in which it gives stars."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from astropy.table import MaskedColumn, Table

from paired._archive.adql import NULL_INTEGER, Fields, Lookup, Query, RefusedError
from paired._archive.client import DAY, FOREVER, Client
from paired._archive.login import account_at
from paired._archive.mirrors import (
    MIRRORS,
    SOURCE_COLUMNS,
    STAR_COLUMNS,
    address_of,
    choose_mirror,
    column_adql,
)
from paired._core.arrays import Ints, looks_rounded
from paired._core.errors import PairedError, warn
from paired._core.gaia import RELEASE, Release
from paired._results.attach import result_column
from paired._tables.schema import DR4_COLUMNS, GAIA_COLUMNS, REQUIRED_COLUMNS, list_names

_KNOWN = {name: GAIA_COLUMNS[name] for name in STAR_COLUMNS} | DR4_COLUMNS
# A switch is kept as an integer, which can be missing.
_TYPES = {name: column.dtype.replace("?", "i1") for name, column in _KNOWN.items()}
STAR_TYPE = np.dtype(list(_TYPES.items()))

_BLANKS = {"f": np.nan, "i": NULL_INTEGER, "S": b""}
_NEGATIVE_ARGUMENT = re.compile(r"(?<=, )-([\d.]+)(?=,)")
# By column: the decimals that VizieR keeps, the value below which the loss matters, and why.
_ROUNDINGS = {
    # There an error's third decimal can be over 5% of the variance.
    "radial_velocity_error": (
        2,
        0.25,
        "velocity errors to 0.01 km/s. That shifts the p-value of a star with an error under "
        "0.25 km/s",
    ),
    "rv_chisq_pvalue": (
        6,
        5e-7,
        "rv_chisq_pvalue to six decimals. That can change the verdict of a star for which it is 0",
    ),
}
_VALUES_TO_TELL_ROUNDING = 5


class Gaia(Client):
    """The client of one release at one mirror, signed in if this process is."""

    def __init__(self, tap_url: str | None, retries: int = 3, release: Release = RELEASE) -> None:
        from paired._archive.service import Service

        self.release, self.mirror = release, choose_mirror(tap_url, release)
        self.sources = f"{self.mirror.table} AS g"
        self.account = account_at(self.mirror)
        here = address_of(self.mirror.url)
        others = [name for name, mirror in MIRRORS.items() if address_of(mirror.url) != here]
        elsewhere = f"use another mirror: --tap-url (tap_url=) {', '.join(others)}"
        limits = replace(self.mirror.limits, elsewhere=elsewhere)
        service = Service(self.mirror.url, "The Gaia archive", limits, self.account, retries)
        super().__init__(service, self.mirror.table)
        # Matching asks for a star more than once. Sorted by id, and 0 stands for no star.
        self._known_ids, self._known_stars = np.zeros(1, np.int64), blank_stars(1)
        self._rounded: set[str] = set()  # columns that have been warned of

    @cached_property
    def columns(self) -> dict[str, str]:
        """The ADQL for each Gaia column that this mirror has.

        The columns are part of each look-up's identity, so a star that was cached with fewer is
        fetched again. A table that lacks some may gain them, and is looked at again after a day.
        """
        cache, table = self.cache(f"columns {SOURCE_COLUMNS}", lifetime=0), self.mirror.table
        if not (stored := cache.get([table]).get(table)):
            try:
                names = self.source_columns()
            except PairedError:
                if not (stored := cache.get([table], even_stale=True).get(table)):
                    raise
            else:
                is_whole = self.expected_columns().keys() <= self.usable_columns(names).keys()
                stored = "\n".join(names).encode()
                cache.put({table: stored}, FOREVER if is_whole else DAY)
        return column_adql(stored.decode().split("\n"), self.release)

    def expected_columns(self) -> dict[str, str]:
        """What `columns` is, if the mirror has all that it should."""
        return self.mirror.usual_columns(self.release)

    def source_columns(self) -> list[str]:
        """The names in the table of sources, past the cache."""
        try:
            return self.service.column_names(self.mirror.table)
        except RefusedError as error:
            if self.release == RELEASE:
                raise
            raise RefusedError(
                f"Gaia {self.release.name} needs the table {self.mirror.table}. {error} "
                f"{self.describe_schema()} Name the right one in the setting "
                "paired.conf.dr4_table, or choose another mirror with --tap-url (tap_url=)."
            ) from None

    def tables(self) -> list[str]:
        """Those of the service's tables that have the release in their names."""
        like = f"table_name LIKE '%{self.release.name.lower()}%'"
        query = Query({"name": ("table_name", "S120")}, f"FROM TAP_SCHEMA.tables WHERE {like}")
        return sorted(name.decode() for name in self.fetch(query, may_take_long=False)["name"])

    def describe_schema(self) -> str:
        """A sentence on what the service has of the release, if it will say."""
        try:
            tables = sorted(self.tables(), key=lambda name: "source" not in name)
        except PairedError:
            return ""
        return f"Its tables of {self.release.name} are {list_names(tables)}."

    @property
    def star_columns(self) -> tuple[str, ...]:
        """What a star is given: all that the release should have, and any more that it has."""
        if self.release == RELEASE:
            return STAR_COLUMNS
        gone = set(self.release.dropped).difference(self.columns)
        return tuple(name for name in _KNOWN if name not in gone)

    def as_table(self, stars: np.ndarray, names: Iterable[str] | None = None) -> Table:
        """Some records, under the release's own names."""
        columns = gaia_columns(stars, names or self.star_columns, self.release)
        return Table(
            {self.release.own_name(name): each for name, each in columns.items()}, copy=False
        )

    def fetch(self, query: Query, *, may_take_long: bool = True) -> np.ndarray:
        """One query's rows, past the cache."""
        try:
            return super().fetch(query, may_take_long=may_take_long)
        except RefusedError:
            # NOIRLab is said to stumble on a negative number among a function's arguments.
            source = _NEGATIVE_ARGUMENT.sub(r"(0.0 - \1)", query.source)
            if self.mirror.has_geometry or source == query.source:
                raise
        return super().fetch(replace(query, source=source), may_take_long=may_take_long)

    def check_rounding(self, stars: np.ndarray) -> None:
        """Warn, once for each column, if its values have lost digits that matter."""
        for name, (decimals, small, loss) in _ROUNDINGS.items():
            values = stars[name][np.isfinite(stars[name])]
            affected = np.count_nonzero(values < small)
            if not affected or name in self._rounded:
                continue
            fewest = 0 if self.mirror.may_round else _VALUES_TO_TELL_ROUNDING
            if looks_rounded(values, decimals, fewest):
                self._rounded.add(name)
                warn(
                    f"{self.service.title} rounds {loss} ({affected:,} here). For all the digits "
                    "use --tap-url esa, ari or aip (tap_url=)."
                )

    def usable_columns(self, names: Iterable[str]) -> dict[str, str]:
        """As `columns`, for a table with these; it is refused if its stars cannot be scored."""
        columns = column_adql(names, self.release)
        self.require(("source_id", *REQUIRED_COLUMNS), columns)
        return columns

    def require(self, names: Iterable[str], columns: Mapping[str, str] | None = None) -> None:
        """Refuse a mirror that lacks any of these Gaia columns."""
        have = self.columns if columns is None else columns
        if lacking := [name for name in names if name not in have]:
            setting = "tap_table" if self.release == RELEASE else "dr4_table"
            raise PairedError(
                f"{self.service.title} has no {', '.join(lacking)} in {self.mirror.table}. Choose "
                f"a full copy with --tap-url (tap_url=) or the setting paired.conf.{setting}."
            )

    def release_table(self, name: str, release: Release = RELEASE) -> str:
        """The full name of another table of a release, which need not be this client's."""
        if (schema := self.mirror.schema_of(release)) is None:
            raise RefusedError(
                f"{self.service.title} does not have {release.name}'s {name} table. "
                "Use --tap-url esa (tap_url='esa')."
            )
        return f"{schema}.{name}"

    def stars(self, source_ids: Ints) -> np.ndarray:
        """One record for each id. All of it is missing if the id is 0 or unknown."""
        new = np.setdiff1d(source_ids, self._known_ids)
        if len(new := new[new > 0]):
            lookup = star_lookup(self.sources, self.columns)
            places, rows = self.look_up(lookup, new.tolist(), "Gaia stars")
            stars = blank_stars(len(new))
            stars[places] = as_stars(rows)
            self.check_rounding(stars)
            at = np.searchsorted(self._known_ids, new)
            self._known_ids = np.insert(self._known_ids, at, new)
            self._known_stars = np.insert(self._known_stars, at, stars)
        return self._known_stars[np.searchsorted(self._known_ids, source_ids)]


def star_fields(columns: Mapping[str, str], names: Iterable[str] = _KNOWN) -> Fields:
    """What selects those of the Gaia columns that a mirror has."""
    return {name: (columns[name], _TYPES[name]) for name in names if name in columns}


def star_lookup(sources: str, columns: Mapping[str, str]) -> Lookup:
    """The look-up of stars by their ids."""
    return Lookup(star_fields(columns), sources, columns["source_id"], is_unique=True)


def blank_stars(count: int) -> np.ndarray:
    """Records in which everything is missing."""
    blank = tuple(_BLANKS[STAR_TYPE[name].kind] for name in _KNOWN)
    return np.full(count, np.array(blank, STAR_TYPE))


def as_stars(rows: np.ndarray) -> np.ndarray:
    """Whole records, from rows that may lack some of the columns."""
    stars = blank_stars(len(rows))
    for name in set(_KNOWN).intersection(rows.dtype.names or ()):
        stars[name] = rows[name]
    return stars


def gaia_columns(
    stars: np.ndarray, names: Iterable[str] = STAR_COLUMNS, release: Release = RELEASE
) -> dict[str, MaskedColumn]:
    """Fields of some records as table columns, with their masks, units and descriptions."""
    columns = {}
    for name in names:
        known, values = _KNOWN[name], stars[name].copy()
        mask = None if values.dtype.kind == "f" else values == _BLANKS[values.dtype.kind]
        values = values > 0 if known.dtype == "?" else values
        values = values.astype(str) if values.dtype.kind == "S" else values
        description = known.description.replace(RELEASE.name, release.name)
        columns[name] = result_column(values, description, known.ucd, known.unit, mask)
    return columns
