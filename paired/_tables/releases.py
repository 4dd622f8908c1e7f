"""What a table says of the Gaia release that it is from: in its cells, columns and header."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from paired._core import dr4
from paired._core.errors import InputError
from paired._core.gaia import RELEASE
from paired._tables.record import PROVENANCE_KEY, recorded_release
from paired._tables.schema import plain_name, read_heading
from paired._tables.values import cell_text, description_of, holds_text, read_numbers, split_mask

DR2, EDR3, DR3, DR4 = "DR2", "EDR3", "DR3", "DR4"
DR1 = "DR1"
SAME_IDS = frozenset({EDR3, DR3})
EPOCHS = {DR2: 2015.5, DR3: 2016.0, DR4: 2017.5}

_DR1_SOLUTION_ID, _DR1_EPOCH = "1635378410781933568", "2015.0"
_DR2_SOLUTION_ID = "1635721458409799680"
_OWN_COLUMNS = {
    DR2: {
        *(
            f"{quantity}_{estimate}"
            for quantity in ("teff", "a_g", "e_bp_min_rp", "radius", "lum")
            for estimate in ("val", "percentile_lower", "percentile_upper")
        ),
        "astrometric_pseudo_colour",
        "astrometric_matched_observations",
        "priam_flags",
        "flame_flags",
        "frame_rotator_object_type",
        "astrometric_weight_al",
        "mean_varpi_factor_al",
    },
    DR4: dr4.TELLING_COLUMNS,
}
_VIZIER_DR2_LABELS = {"Source", "Dup", "Rad", "Lum"}
# The labels of I/355/gaiadr3, some by their beginnings, and what VizieR and X-Match add.
_VIZIER_DR3_LABEL = re.compile(
    r"_.*|recno|angDist|errHalfM\w+|errPosAng|(?:[eobnf]_)?(?:"
    r"DR3Name|Source|SolID|RandomI|Epoch|(?:RA|DE)(?:_ICRS|deg|J2000|2000)|\w+cor(?:r|J2000)?|R?Plx"
    r"|PM(?:RA|DE)?|N[gb]?A[LC]|gofAL|chi2AL|s?epsi|Solved|APF|nueff|pscol|\w*MatchObs\w*|Nper|amax"
    r"|IPD\w+|RUWE|SD[SM]k\d|Dup|R?F(?:G|BP|RP)|(?:G|BP|RP|GRVS)mag|(?:E.)?(?:BP.RP|BP.G|G.RP).?"
    r"|N[BR]P\w+|Mode|RV(?:d|Nper|SS?.N|gof|chi2|Tdur|amp|temp.+|S)?|Vatmparam|Vbroad|VarFlag"
    r"|[GE]L(?:ON|AT)|QSO|Gal|NSS|XP\w+|Epoch(?:Ph|RV)|MCMC\w+|And|PQSO|PGal|PSS|Teff|logg|.?Fe.H.?"
    r"|Dist|A[0G]|Lib|[dn]?(?:HIP|PS1|SDSS13|SKYM2|TYC2|URAT1|AllWISE|APASS9|GSC23|RAVE[56]|2MASS"
    r"|TDSC)(?:coid|moid)?)",
    re.I,
)
_VIZIER_CATALOGUES = {"345": DR2, "350": EDR3, "355": DR3}

_IN_NAME = re.compile(r"(?:^|_|gaia|rv|mag)g?(e?dr[1-4])(?![0-9])|(?:^|_)gaia([2-4])(?:_|$)")
_IN_PROSE = re.compile(
    r"(?:gaia(?:['’]s| catalog(?:ue)?| archive| mission)?[\W_]{0,3}|\bG)"
    r"(?:(e)(?:arly\W)?)?(?:DR|data release)[ _-]?([2-4])(?!\d)",
    re.I,
)
_ORDINALS = {"second": DR2, "2nd": DR2, "third": DR3, "3rd": DR3, "fourth": DR4, "4th": DR4}
_IN_WORDS = re.compile(
    r"gaia(?:['’]s)? (\w{3,6}) data release|\b(\w{3,6}) (?:gaia data release"
    r"|data release of (?:the )?gaia(?!.eso))",
    re.I,
)
_BARE = re.compile(r"\bE?DR[2-4]\b", re.I)
_AT_EPOCH = re.compile(r"\bEp(?:och)? ?[=:]? ?([JB]?\d{4}(?:\.\d+)?)", re.I)
_CATALOGUE = re.compile(r"\bI[/_](3\d\d)(?!\d)|\bgaia_?(e?dr[2-4])[./]gaia_source", re.I)
_OTHER_CATALOGUE = re.compile(r"\b(J[/_][A-Za-z+_]+[/_]\d+[/_][AL]?\d+|(?:I{1,3}|I?V|IX)/\d{2,3})")
_MARKER = re.compile(r"(?:(.+)_)?(designation|ref_epoch|solution_id|solid|e?dr[1-4]name)(?:_(.+))?")
_DESIGNATION = re.compile(r"gaia[ _]?(e?dr[2-4])[ _]\d", re.I)
_HOLDS_IDS = re.compile(
    r"(?:[_()]|gaia|g?e?dr\d|source|id|name|designation|identifier|target|star|main|matched|[\dxy])+"
)
_CELLS_READ = 1000
_BEYOND_DR3 = 1.02 * RELEASE.observing_days
_HEADER_LINES = 2000


@dataclass(frozen=True)
class Origin:
    """A release that a table is from, and what shows that."""

    release: str
    reason: str
    is_firm: bool = True  # if not, the user's choice of a column outweighs it

    def __str__(self) -> str:
        return f"Gaia {self.release} ({self.reason})"


def release_in_name(name: str) -> str | None:
    """The release in a column name such as ``GaiaDR2`` or ``e_RV_dr3``."""
    found = _IN_NAME.search(re.sub(r"[()\[\]]", "_", plain_name(name)))
    return None if found is None else (found[1] or f"dr{found[2]}").upper()


def releases_in(text: str) -> set[str]:
    """The releases that a description or a comment speaks of."""
    spelt_out = {_ORDINALS.get("".join(words).lower(), "") for words in _IN_WORDS.findall(text)}
    short = {f"{early}DR{number}".upper() for early, number in _IN_PROSE.findall(text)}
    return short | spelt_out - {""}


def described_release(column: object) -> str | None:
    """The release that a column's description names. Beside another, DR3 is the likelier."""
    text = description_of(column)
    if not text:
        return None
    named = releases_in(text) or catalogue_releases(text)
    # "DR2 source identifier" is Gaia's in a column that is called so, and after no other name.
    is_gaias = re.search(r"\bgaia\b(?!.eso)", text, re.I) or (
        _BARE.match(text) and re.match("gaia|source", getattr(column, "name", None) or "", re.I)
    )
    if not named and is_gaias:
        named = set(map(str.upper, _BARE.findall(text)))
    return DR3 if DR3 in named else EDR3 if EDR3 in named else max(named, default=None)


def described_epoch(column: object) -> str:
    """The epoch in a description such as "Right ascension (ICRS) at Ep=2015.5"."""
    found = _AT_EPOCH.search(description_of(column))
    return found[1] if found else ""


def header_lines(table: Table) -> list[str]:
    """The comments, names and keywords that came with the table."""

    def texts(value: object) -> Iterator[str]:
        if isinstance(value, str):
            yield from value[:100_000].splitlines()
        elif isinstance(value, dict | list | tuple):
            for part in value.values() if isinstance(value, dict) else value[:_HEADER_LINES]:
                yield from texts(part)

    # Comments that explain one column speak for that column alone.
    tagged = [name for name in table.colnames if release_in_name(name)]
    return [
        line
        for line in texts([value for key, value in table.meta.items() if key != PROVENANCE_KEY])
        if not any(_explains(line, name) for name in tagged)
    ]


def _explains(line: str, name: str) -> bool:
    return name in line and name in re.split(r"[\s:=,;#]+", line)


def other_catalogue(header: Iterable[str]) -> str | None:
    """The VizieR catalogue that the header names, unless it names Gaia's own."""
    text = "\n".join(header)
    found = _OTHER_CATALOGUE.search(text)
    return found[1] if found and not catalogue_releases(text) else None


def header_releases(header: Iterable[str]) -> set[str]:
    """The releases whose catalogues the header names or, failing that, that it speaks of."""
    text = "\n".join(header)
    return catalogue_releases(text) or releases_in(text)


def catalogue_releases(text: str) -> set[str]:
    """The releases whose tables, at VizieR or in the archive, the text names."""
    found = _CATALOGUE.findall(text)
    return {_VIZIER_CATALOGUES.get(number, schema.upper()) for number, schema in found} - {""}


@dataclass(frozen=True)
class Mark:
    """A column whose cells tell a release, as ``designation`` and ``ref_epoch`` do."""

    release: str
    reason: str
    kind: str
    affix: str  # what a join added to the name, and to those of the columns beside it


def find_marks(table: Table) -> list[Mark]:
    """Every release that the table's designations, epochs and solution ids tell of."""
    marks = []
    for name in table.colnames:
        spelt = plain_name(name)
        parts = _MARKER.fullmatch(spelt)
        if spelt == "epoch" and "o_RV" in table.columns:
            kind, affix = "ref_epoch", ""
        elif parts and not release_in_name(affix := parts[1] or parts[3] or ""):
            kind = parts[2]
        else:
            continue
        marks += [Mark(*told, kind, affix) for told in _told(table, name, kind)]
    return marks


def _told(table: Table, name: str, kind: str) -> list[tuple[str, str]]:
    """The releases in one column's cells, each with the words for it."""
    if kind in ("solution_id", "solid"):
        return [(DR2, f"its {name} is DR2's")] * (_DR2_SOLUTION_ID in _cells(table, name))
    if kind != "ref_epoch":
        return [(one, f"its column {name!r} says 'Gaia {one}'") for one in _designated(table, name)]
    values, mask = split_mask(getattr(table[name], "jyear", table[name]))
    if values.dtype.kind in "fiu":
        years = {year for year in EPOCHS.values() if np.any((values == year) & ~mask)}
    else:
        cells = {cell.lstrip("J").rstrip("0") for cell in _cells(table, name)}
        years = {year for year in EPOCHS.values() if str(year).rstrip("0") in cells}
    return [(one, f"its {name} is {year}") for one, year in EPOCHS.items() if year in years]


def _designated(table: Table, name: str, most: int = _CELLS_READ) -> list[str]:
    found = map(_DESIGNATION.match, _cells(table, name, most))
    return sorted({match[1].upper() for match in found if match})


def only_ids(table: Table) -> tuple[str, str] | None:
    """DR2 or DR4 and the column, if the table names its stars in that release and not in DR3."""
    told = {}
    for name, column in table.columns.items():
        if not _HOLDS_IDS.fullmatch(plain_name(name)):
            continue
        is_text = holds_text(column)
        stated = release_in_name(name) or described_release(column)
        is_bare_id = not is_text and re.search("gaia|source", name, re.I)
        found = _designated(table, name, most=20) if is_text else []
        for release in found or [stated or (DR3 if is_bare_id else "")]:
            told[release] = name
    other = max({DR2, DR4} & told.keys(), default=None)
    return (other, told[other]) if other and SAME_IDS.isdisjoint(told) else None


def _cells(table: Table, name: str, most: int = _CELLS_READ) -> set[str]:
    """The text of some cells, spread over the column and with the last among them."""
    rows = np.linspace(0, len(table) - 1, min(most, len(table))).astype(int)
    values, mask = split_mask(table[name][rows])
    return set(map(cell_text, values[~mask].tolist()))


def find_origin(
    table: Table, marks: list[Mark], described: Iterable[str], *, has_dr3_values: bool
) -> Origin | None:
    """The release other than DR3 that the table's ids and values are from, if anything says so.

    `described` are the columns whose descriptions speak for the whole table.
    """
    if firm := _firm_origin(table, marks, DR4):
        return firm
    designated = {mark.release for mark in marks if mark.kind != "ref_epoch" and not mark.affix}
    joined = {mark.release for mark in marks if mark.affix}
    # A cross-match of the two has DR2's marks beside DR3's. DR4 keeps most of DR3's columns.
    is_dr3 = has_dr3_values or bool(
        SAME_IDS & (joined | (set() if DR2 in designated else designated))
    )
    if not is_dr3 and (firm := _dr1_origin(table) or _firm_origin(table, marks, DR2)):
        return firm

    if SAME_IDS & {mark.release for mark in marks}:
        return None
    hints = dict(_hints(table, described))
    if SAME_IDS & hints.keys():
        return None
    release = max(hints, default=None)
    if release is None or (is_dr3 and release != DR4):
        return None
    if release in catalogue_releases("\n".join(header_lines(table))):
        return Origin(release, "its header names that catalogue")
    return Origin(release, hints[release], is_firm=False)


def _dr1_origin(table: Table) -> Origin | None:
    """DR1 has some of the columns that otherwise tell DR2, but no velocities."""
    names = {plain_name(name): name for name in table.colnames}
    signs = dict.fromkeys(("solution_id", "solid"), _DR1_SOLUTION_ID)
    if "source_id" in names and "rv_nb_transits" not in names:
        signs["ref_epoch"] = _DR1_EPOCH
    for key, sign in signs.items():
        if key in names and _cells(table, names[key]) & {sign, sign.removesuffix(".0")}:
            return Origin(DR1, f"its {names[key]} is DR1's")
    return None


def beyond_vizier_dr3(names: Iterable[str]) -> list[str]:
    """Those of the column names that no download of VizieR's I/355 has."""
    return [name for name in names if not _VIZIER_DR3_LABEL.fullmatch(name.strip())]


def _firm_origin(table: Table, marks: list[Mark], release: str) -> Origin | None:
    reasons = [
        mark.reason for mark in marks if mark.release == release and mark.kind != "dr4name"
    ] + [
        f"only {release} has the column {name!r}"
        for name in table.colnames
        if plain_name(name) in _OWN_COLUMNS[release]
    ]
    if release == DR4 and recorded_release(table) == DR4:
        reasons.append("its record says so")
    if release == DR4 and (name := _span_beyond_dr3(table)):
        reasons.append(f"its {name} is longer than DR3 lasted")
    if release == DR2 and _VIZIER_DR2_LABELS.issubset(table.colnames):
        reasons.append("it has the columns Dup, Rad and Lum of VizieR's DR2")
    return Origin(release, reasons[0]) if reasons else None


def _span_beyond_dr3(table: Table) -> str | None:
    """The column of spans, if most of them are too long for DR3 and right for DR4."""
    for name in table.colnames:
        heading = read_heading(name)
        if heading and heading.gaia_name == "rv_time_duration" and not heading.affix:
            with suppress(InputError):
                days = read_numbers(table[name], name, "d")
                days = days[(days > 0) & (days < 1.02 * dr4.DR4.observing_days)]
                if np.count_nonzero(days > _BEYOND_DR3) > len(days) / 2:
                    return name
    return None


def find_dr3_origin(table: Table, marks: list[Mark], *, is_dr4: bool) -> Origin | None:
    """What shows a table to be DR3's, where DR4's values are wanted.

    If it `is_dr4` by other signs, only its own cells can outweigh those.
    """
    own = (mark for mark in marks if mark.kind in ("designation", "ref_epoch") and not mark.affix)
    if mark := next((mark for mark in own if mark.release in SAME_IDS), None):
        return Origin(DR3, mark.reason)
    if is_dr4:
        return None
    if recorded_release(table) == DR3:
        return Origin(DR3, "its record says so")
    if SAME_IDS & catalogue_releases("\n".join(header_lines(table))):
        return Origin(DR3, "its header names that catalogue")
    for name in table.colnames:
        heading = read_heading(name)
        if heading and heading.gaia_name in dr4.DR4.dropped and heading.stem.lower() != "n_rv":
            return Origin(DR3, f"DR4 has no column {name!r}", is_firm=False)
    return None


def _hints(table: Table, described: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Releases that are only spoken of."""
    for release in header_releases(header_lines(table)):
        yield release, "its header says so"
    for name in described:
        year = described_epoch(table[name]).lstrip("J")
        at_epoch = [
            one for one, epoch in EPOCHS.items() if year[:4].isdigit() and float(year) == epoch
        ]
        for release in filter(None, (described_release(table[name]), *at_epoch)):
            yield release, f"the description of {name!r} says so"
    for key, value in table.meta.items():
        if plain_name(key) in ("ref_epoch", "refepoch") and str(value).lstrip("J") == "2017.5":
            yield DR4, f"its header gives {key} as 2017.5"
    if (ids := only_ids(table)) and ids[0] == DR4 and release_in_name(ids[1]):
        yield DR4, f"its only ids, in {ids[1]!r}, are DR4's"
    for name, column in table.columns.items():
        is_cross_id = release_in_name(name) and plain_name(name) != "dr4name"
        if holds_text(column) and not is_cross_id and DR4 in _designated(table, name, most=20):
            yield DR4, f"its column {name!r} says 'Gaia DR4'"
