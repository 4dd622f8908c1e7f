"""The mirrors of Gaia's releases: what is known of each, and what it calls things."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from http.cookiejar import CookieJar
from typing import Literal

from paired._archive.client import FOREVER
from paired._core.dr4 import DR4
from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release
from paired._core.settings import conf
from paired._tables.schema import DR4_COLUMNS, GAIA_COLUMNS, VARIABLE_COLUMNS

STAR_COLUMNS = tuple(
    name for name in GAIA_COLUMNS if name not in ("phot_bp_mean_mag", "phot_rp_mean_mag")
)
"""What we fetch of each star."""

SOURCE_COLUMNS = tuple(name for name in STAR_COLUMNS if name not in VARIABLE_COLUMNS)
"""Those of them that are in ``gaia_source``."""

Shape = Literal["point", "circle"]
"""What the catalogue's position is in a cross-match. The target's is the other."""

_VIZIER_TABLE = '"I/355/gaiadr3"'
_VIZIER_NAMES = {name: GAIA_COLUMNS[name].aliases for name in SOURCE_COLUMNS} | {
    "random_index": ("RandomI",)
}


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

    def schema_of(self, release: Release) -> str | None:
        """Where it keeps a release's tables. Mirrors name DR4's as they did DR3's, we assume."""
        if release == DR4 and "." in conf.dr4_table:
            return str(conf.dr4_table).strip().rpartition(".")[0]
        return self.schema and self.schema.replace("dr3", release.name.lower())

    def usual_columns(self, release: Release = RELEASE) -> dict[str, str]:
        """What `column_adql` should find, for showing a query without asking the service."""
        if release != RELEASE:
            names = [name for name in SOURCE_COLUMNS if name not in release.dropped]
            return column_adql([*map(release.own_name, names), *DR4_COLUMNS], release)
        labels = [aliases[0] for aliases in _VIZIER_NAMES.values()]
        return column_adql(labels if self.table == _VIZIER_TABLE else SOURCE_COLUMNS)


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


def choose_mirror(tap_url: str | None, release: Release = RELEASE) -> Mirror:
    """The mirror with this short name or URL, or else the configured one."""
    given = str(tap_url or conf.tap_url).strip().rstrip("/").removesuffix("/sync")
    by_address = {address_of(mirror.url): mirror for mirror in MIRRORS.values()}
    if given.lower() in MIRRORS:
        mirror = MIRRORS[given.lower()]
    elif "://" in given:
        # The path is that of ESA's software, which other hosts run too.
        is_like_esa = given.endswith("/tap-server/tap")
        unknown = Mirror(given, shapes=("circle", "point")) if is_like_esa else Mirror(given)
        mirror = replace(by_address.get(address_of(given), unknown), url=given)
    else:
        raise InputError(
            f"The TAP service must be a URL that begins with https://, or one of "
            f"{', '.join(MIRRORS)}; {given.rpartition('@')[2]!r} is neither."
        )
    table = (conf.tap_table if release == RELEASE else conf.dr4_table).strip()
    if not table and release != RELEASE:
        if mirror.schema is None:
            raise InputError(
                f"We do not know the table of Gaia {release.name} at {mirror.url}. Use --tap-url "
                "esa (tap_url=), or name it in the setting paired.conf.dr4_table."
            )
        table = f"{mirror.schema_of(release)}.{release.source_table.rpartition('.')[2]}"
    if "/" in table and '"' not in table:
        table = f'"{table}"'
    return replace(mirror, table=table or mirror.table)


def column_adql(available: Iterable[str], release: Release = RELEASE) -> dict[str, str]:
    """The ADQL for each Gaia column that a table with these columns has."""
    have = {name.strip('"').lower() for name in available}
    if "source_id" in have:
        names = (*_VIZIER_NAMES, *(DR4_COLUMNS if release == DR4 else ()))
        own_names = {name: name if name in have else release.own_name(name) for name in names}
        return {name: f"g.{own}" for name, own in own_names.items() if own in have}
    found = {
        name: [own for own in labels if own.lower() in have]
        for name, labels in _VIZIER_NAMES.items()
    }
    return {name: f'g."{labels[0]}"' for name, labels in found.items() if labels}


def without_password(url: str) -> str:
    """A URL without its ``user:password@``."""
    return re.sub(r"(?<=://)[^/]*@", "", url, count=1)


def address_of(url: str) -> str:
    """What tells one service from another, however its URL is written."""
    return without_password(url).partition("://")[2].lower()


@dataclass(frozen=True, repr=False)
class Account:
    """What shows a service who we are."""

    cookies: CookieJar = field(default_factory=CookieJar)
    headers: Mapping[str, str] = field(default_factory=dict)
