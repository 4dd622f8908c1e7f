"""The mirrors of Gaia DR3: what is known of each, who is signed in, and `Gaia`, their client."""

import base64
import getpass
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from http.cookiejar import CookieJar
from typing import Literal
from urllib.parse import unquote, urlsplit

import numpy as np
from astropy.table import MaskedColumn

from paired._archive.adql import NULL_INTEGER, Fields, Lookup, Query, RefusedError
from paired._archive.client import DAY, FOREVER, Client
from paired._core.arrays import Ints
from paired._core.errors import InputError, PairedError, warn
from paired._core.gaia import RELEASE
from paired._core.settings import conf
from paired._results.attach import result_column
from paired._tables.schema import GAIA_COLUMNS, REQUIRED_COLUMNS

STAR_COLUMNS = tuple(
    name for name in GAIA_COLUMNS if name not in ("phot_bp_mean_mag", "phot_rp_mean_mag")
)
"""What we fetch of each star."""

STAR_TYPE = np.dtype([(name, GAIA_COLUMNS[name].dtype) for name in STAR_COLUMNS])

Shape = Literal["point", "circle"]
"""What the catalogue's position is in a cross-match. The target's is the other."""

_VIZIER_TABLE = '"I/355/gaiadr3"'
_VIZIER_NAMES = {name: GAIA_COLUMNS[name].aliases[0] for name in STAR_COLUMNS} | {
    "random_index": "RandomI"
}
_THIS_MACHINE = ("localhost", "127.0.0.1", "::1")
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


@dataclass(frozen=True)
class Limits:
    """A service's limits and quirks. The defaults are safe where they are unknown."""

    job_seconds: float = FOREVER  # how long an asynchronous job may run
    signed_in_job_seconds: float = FOREVER
    job_options: Mapping[str, str] = field(default_factory=dict)
    cuts_at_max_rows: bool = False  # and at no other length, unless it says so
    fails_when_slow: bool = False  # a time-out comes as a broken reply or a bare HTTP 500
    seconds_between_requests: float = 0
    elsewhere: str = ""  # what to do if it is down


@dataclass(frozen=True)
class Mirror:
    """Where one service keeps Gaia's sources and the release's other tables, and how to ask it."""

    url: str
    table: str = RELEASE.source_table
    schema: str | None = RELEASE.schema
    limits: Limits = field(default_factory=Limits)
    # Only one form uses the index. Where it is unknown each is tried; none means Q3C's functions.
    shapes: tuple[Shape, ...] = ("point", "circle")
    may_round: bool = False
    takes_password: bool = True
    variables: str | None = None  # how the environment's names for its credentials begin

    @property
    def has_geometry(self) -> bool:
        """Whether it knows ADQL's POINT and CIRCLE."""
        return bool(self.shapes)

    def usual_columns(self) -> dict[str, str]:
        """What `column_adql` should find, for showing a query without asking the service."""
        return column_adql(_VIZIER_NAMES.values() if self.table == _VIZIER_TABLE else STAR_COLUMNS)


# docs/services.rst gives the source of each fact.
MIRRORS = {
    "esa": Mirror(
        "https://gea.esac.esa.int/tap-server/tap",
        limits=Limits(job_seconds=60, signed_in_job_seconds=7200, cuts_at_max_rows=True),
        shapes=("circle",),
        variables="PAIRED_ESA",
    ),
    "ari": Mirror("https://gaia.ari.uni-heidelberg.de/tap", takes_password=False),
    "aip": Mirror(
        "https://gaia.aip.de/tap",
        limits=Limits(300, 300, {"QUEUE": "5m"}, cuts_at_max_rows=True, fails_when_slow=True),
        shapes=("point",),
        takes_password=False,
        variables="PAIRED_AIP",
    ),
    "noirlab": Mirror(
        "https://datalab.noirlab.edu/tap",
        "gaia_dr3.gaia_source",
        "gaia_dr3",
        shapes=(),
        takes_password=False,
    ),
    "vizier": Mirror(
        "https://tapvizier.cds.unistra.fr/TAPVizieR/tap",
        _VIZIER_TABLE,
        schema=None,
        may_round=True,
        takes_password=False,
    ),
}

SIMBAD_LIMITS = Limits(
    seconds_between_requests=0.25,  # above five or six a second, it blocks the host for an hour
    elsewhere="set paired.conf.simbad_url to its mirror at simbad.harvard.edu",
)


def choose_mirror(tap_url: str | None) -> Mirror:
    """The mirror with this short name or URL, or else the configured one."""
    given = str(tap_url or conf.tap_url).strip().rstrip("/").removesuffix("/sync")
    by_address = {_address(mirror.url): mirror for mirror in MIRRORS.values()}
    if given.lower() in MIRRORS:
        mirror = MIRRORS[given.lower()]
    elif "://" in given:
        # The path is that of ESA's software, which other hosts run too.
        is_like_esa = given.endswith("/tap-server/tap")
        unknown = Mirror(given, shapes=("circle", "point")) if is_like_esa else Mirror(given)
        mirror = replace(by_address.get(_address(given), unknown), url=given)
    else:
        raise InputError(
            f"The TAP service must be a URL that begins with https://, or one of "
            f"{', '.join(MIRRORS)}; {given.rpartition('@')[2]!r} is neither."
        )
    table = conf.tap_table.strip()
    if "/" in table and '"' not in table:
        table = f'"{table}"'
    return replace(mirror, table=table or mirror.table)


def column_adql(available: Iterable[str]) -> dict[str, str]:
    """The ADQL for each Gaia column that a table with these columns has."""
    have = {name.strip('"').lower() for name in available}
    if "source_id" in have:
        return {name: f"g.{name}" for name in _VIZIER_NAMES if name in have}
    return {name: f'g."{own}"' for name, own in _VIZIER_NAMES.items() if own.lower() in have}


def _without_password(url: str) -> str:
    return re.sub(r"(?<=://)[^/]*@", "", url, count=1)


def _address(url: str) -> str:
    return _without_password(url).partition("://")[2].lower()


@dataclass(frozen=True, repr=False)
class Account:
    """What shows a service who we are."""

    cookies: CookieJar = field(default_factory=CookieJar)
    headers: Mapping[str, str] = field(default_factory=dict)


# By the service's URL. Settings and jobs are printed and pickled, so they never hold one.
_accounts: dict[str, Account] = {}


def sign_in(
    tap_url: str | None,
    user: str | None = None,
    password: str | None = None,
    token: str | None = None,
) -> str:
    """Sign this process in to one service, and give its URL.

    What is not given is taken from that mirror's own environment variables, or else asked for.
    """
    from paired._archive.session import post_password

    mirror = choose_mirror(tap_url)
    url, parts = _without_password(mirror.url), urlsplit(mirror.url)
    if parts.scheme != "https" and parts.hostname not in _THIS_MACHINE:
        raise InputError(f"Signing in needs an https:// URL, not {url}.")

    def stored(what: str) -> str | None:
        return os.environ.get(f"{mirror.variables}_{what}") if mirror.variables else None

    if token is None and not mirror.takes_password and (password or not mirror.variables):
        raise InputError(f"{url} takes no password. ESA's archive does, and AIP's takes a token.")
    try:
        if token is None and mirror.takes_password:
            user = user or stored("USER") or input(f"User at {parts.hostname}: ")
            password = password or stored("PASSWORD") or getpass.getpass(f"Password for {user}: ")
            _accounts[url] = post_password(mirror.url, user, password)
            return mirror.url
        if token is None:
            token = stored("TOKEN") or getpass.getpass(f"API token for {parts.hostname}: ")
    except EOFError:
        raise InputError(
            "There is no terminal at which to ask who you are. Set PAIRED_ESA_USER and "
            "PAIRED_ESA_PASSWORD for ESA's archive, or PAIRED_AIP_TOKEN for AIP's."
        ) from None
    if not (token.strip().isascii() and token.strip().isprintable()):
        raise InputError("The token has characters that no token has. Copy it again.")
    _accounts[url] = Account(headers={"Authorization": f"Token {token.strip()}"})
    return mirror.url


def sign_out(tap_url: str | None) -> None:
    """Forget this process's account at one service."""
    _accounts.pop(_without_password(choose_mirror(tap_url).url), None)


def set_password_aside(tap_url: str) -> str:
    """A URL without its ``user:password@``, which becomes the account at that service."""
    if not (found := re.search(r"://([^/:]*):?([^/]*)@", tap_url)):
        return tap_url
    url = _without_password(choose_mirror(tap_url).url)
    secret = base64.b64encode(":".join(map(unquote, found.groups())).encode()).decode()
    _accounts[url] = Account(headers={"Authorization": f"Basic {secret}"})
    return url


class Gaia(Client):
    """The client of one mirror, signed in if this process is."""

    def __init__(self, tap_url: str | None, retries: int = 3) -> None:
        from paired._archive.service import Service

        self.mirror = choose_mirror(tap_url)
        self.sources = f"{self.mirror.table} AS g"
        self.account = _accounts.get(_without_password(self.mirror.url))
        here = _address(self.mirror.url)
        others = [name for name, mirror in MIRRORS.items() if _address(mirror.url) != here]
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
        cache, table = self.cache("columns", lifetime=0), self.mirror.table
        if not (stored := cache.get([table]).get(table)):
            try:
                names = self.service.column_names(table)
            except PairedError:
                if not (stored := cache.get([table], even_stale=True).get(table)):
                    raise
            else:
                is_whole = set(STAR_COLUMNS) <= set(self.usable_columns(names))
                stored = "\n".join(names).encode()
                cache.put({table: stored}, FOREVER if is_whole else DAY)
        return column_adql(stored.decode().split("\n"))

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
            telling = np.unique(values[values % 1 > 0]).astype(float)
            can_tell = self.mirror.may_round or len(telling) >= _VALUES_TO_TELL_ROUNDING
            if can_tell and np.allclose(telling, telling.round(decimals), rtol=2e-7, atol=0):
                self._rounded.add(name)
                warn(
                    f"{self.service.title} rounds {loss} ({affected:,} here). For all the digits "
                    "use --tap-url esa, ari or aip (tap_url=)."
                )

    def usable_columns(self, names: Iterable[str]) -> dict[str, str]:
        """As `columns`, for a table with these; it is refused if its stars cannot be scored."""
        columns = column_adql(names)
        self.require(("source_id", *REQUIRED_COLUMNS), columns)
        return columns

    def require(self, names: Iterable[str], columns: Mapping[str, str] | None = None) -> None:
        """Refuse a mirror that lacks any of these Gaia columns."""
        have = self.columns if columns is None else columns
        if lacking := [name for name in names if name not in have]:
            raise PairedError(
                f"{self.service.title} has no {', '.join(lacking)} in {self.mirror.table}. Choose "
                "a full copy with --tap-url (tap_url=) or the setting paired.conf.tap_table."
            )

    def release_table(self, name: str) -> str:
        """The full name of another of the release's tables."""
        if self.mirror.schema is None:
            raise RefusedError(
                f"{self.service.title} does not have {RELEASE.name}'s {name} table. "
                "Use --tap-url esa (tap_url='esa')."
            )
        return f"{self.mirror.schema}.{name}"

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


def star_fields(columns: Mapping[str, str], names: Iterable[str] = STAR_COLUMNS) -> Fields:
    """What selects those of the Gaia columns that a mirror has."""
    return {name: (columns[name], GAIA_COLUMNS[name].dtype) for name in names if name in columns}


def star_lookup(sources: str, columns: Mapping[str, str]) -> Lookup:
    """The look-up of stars by their ids."""
    return Lookup(star_fields(columns), sources, columns["source_id"], is_unique=True)


def blank_stars(count: int) -> np.ndarray:
    """Records in which everything is missing."""
    blank = tuple(np.nan if STAR_TYPE[name].kind == "f" else NULL_INTEGER for name in STAR_COLUMNS)
    return np.full(count, np.array(blank, STAR_TYPE))


def as_stars(rows: np.ndarray) -> np.ndarray:
    """Whole records, from rows that may lack some of the columns."""
    stars = blank_stars(len(rows))
    for name in set(STAR_COLUMNS).intersection(rows.dtype.names or ()):
        stars[name] = rows[name]
    return stars


def gaia_columns(stars: np.ndarray, names: Iterable[str] = STAR_COLUMNS) -> dict[str, MaskedColumn]:
    """Fields of some records as table columns, with their masks, units and descriptions."""
    columns = {}
    for name in names:
        known, values = GAIA_COLUMNS[name], stars[name].copy()
        mask = None if values.dtype.kind == "f" else values == NULL_INTEGER
        columns[name] = result_column(values, known.description, known.ucd, known.unit, mask)
    return columns
