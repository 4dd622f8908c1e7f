"""Names as Gaia ids, or as positions, through SIMBAD."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from paired._archive.adql import Lookup, RefusedError
from paired._archive.client import DAY, Client
from paired._archive.crossmatch import Matches, match_dr2_ids
from paired._archive.gaia import Gaia
from paired._archive.mirrors import SIMBAD_LIMITS
from paired._core.arrays import Ints
from paired._core.errors import warn
from paired._core.settings import conf
from paired._tables.identifiers import DR2, DR3, parse_designation
from paired._tables.positions import Positions

_CACHE_SECONDS = 30 * DAY  # unlike a Gaia release, SIMBAD changes
_LONGEST_NAME = 200
# In the Durchmusterungen a small letter marks a star.
_PLANET = re.compile(r"(?!BD|CD|CPD)(.*\d(?: ?[A-C])? ?|.* \w{3,} (?:[A-C] )?)[b-i]")
_LATIN_LETTER = re.compile(r"(?:\* )?([A-Za-z])(?: ?0?\d)? [A-Za-z]{3}")  # as in "k Tau"

# SIMBAD ignores spacing, and case for the most part, so a reply may spell a name otherwise. That
# is why names that cannot be uploaded go one at a time.
GAIA_NAMES = Lookup(
    {"designation": ("other.id", "S40")},
    "ident AS given",
    "given.id",
    rest="JOIN ident AS other ON other.oidref = given.oidref",
    condition="other.id LIKE 'Gaia DR%'",
    key_type="O",
    inline_size=1,
)
POSITIONS = Lookup(
    {"ra": ("star.ra", "f8"), "dec": ("star.dec", "f8")},
    "ident AS given",
    "given.id",
    rest="JOIN basic AS star ON star.oid = given.oidref",
    key_type="O",
    inline_size=1,
)


def open_simbad(retries: int = 3) -> Client:
    """The configured SIMBAD service."""
    from paired._archive.service import Service

    return Client(
        Service(conf.simbad_url, "SIMBAD", SIMBAD_LIMITS, retries=retries), "ident", _CACHE_SECONDS
    )


def match_names(gaia: Gaia, names: Sequence[str]) -> Matches:
    """The DR3 source of each name.

    SIMBAD knows "k Tau" and not "K Tau", so the other case of such a letter is tried. That match
    is doubtful: "k Cen" and "K Cen" are two stars.
    """
    matches = _match_as_written(gaia, names)
    others = {
        row: names[row][: found.start(1)] + found[1].swapcase() + names[row][found.end(1) :]
        for row in np.flatnonzero(matches.is_unmatched).tolist()
        if (found := _LATIN_LETTER.fullmatch(names[row]))
    }
    if others:
        guesses = _match_as_written(gaia, list(others.values()))
        guesses.is_doubtful[:] = ~guesses.is_unmatched
        matches.fill(np.array(list(others)), guesses)
    return matches


def _match_as_written(gaia: Gaia, names: Sequence[str]) -> Matches:
    """The DR3 source that SIMBAD gives each name, or else the one that its DR2 source became."""
    target, rows = _look_up(GAIA_NAMES, names)
    parsed = [parse_designation(text.decode()) for text in rows["designation"].tolist()]
    dr3, dr2 = (
        np.array([value if kind == release else 0 for kind, value in parsed], np.int64)
        for release in (DR3, DR2)
    )
    matches = Matches.best(len(names), target[dr3 > 0], dr3[dr3 > 0])
    older = Matches.best(len(names), target[dr2 > 0], dr2[dr2 > 0])
    only_older = np.flatnonzero(matches.is_unmatched & ~older.is_unmatched)
    if len(only_older):
        try:
            matches.fill(only_older, match_dr2_ids(gaia, older.source_id[only_older]))
        except RefusedError as error:
            warn(f"SIMBAD has only a DR2 id for {names[only_older[0]]!r}. {error}")
        matches.is_doubtful[only_older] |= older.is_doubtful[only_older]
    return matches


def locate(name: str) -> Positions | None:
    """Where SIMBAD puts an object, which need not be a star."""
    _, rows = _look_up(POSITIONS, [name])
    rows = rows[np.isfinite(rows["ra"])][:1]
    return Positions(rows["ra"], rows["dec"]) if len(rows) else None


def name_variants(name: str) -> list[str]:
    """What to ask SIMBAD for, likeliest first. Nothing, if it cannot have the name."""
    name = " ".join("".join(map(_in_ascii, name)).split())
    if not (0 < len(name) <= _LONGEST_NAME and name.isascii() and name.isprintable()):
        return []
    spellings = [name, name.replace("_", " ").strip()]
    if planet := _PLANET.fullmatch(spellings[-1]):
        # The star comes first: where case is ignored, "HD 1 b" is its companion "HD 1B".
        spellings.insert(0, str(parse_designation(planet[1])[1]))
    if not re.search(r"\d", name):
        spellings += [f"NAME {spelling}" for spelling in spellings]
    return list(dict.fromkeys(filter(None, spellings)))


def _in_ascii(character: str) -> str:
    """All of SIMBAD's names are ASCII: τ Ceti is tau Ceti, and Boötis is Bootis."""
    if character.isascii():
        return character
    if character in "‘’":
        return "'"
    title = unicodedata.name(character, "")
    if title.startswith("GREEK SMALL LETTER"):
        return title.split()[-1].lower().replace("lamda", "lambda")
    return unicodedata.normalize("NFKD", character)[0]


def _look_up(lookup: Lookup, names: Sequence[str]) -> tuple[Ints, np.ndarray]:
    """The rows of the first spelling of each name that has any."""
    spellings = [
        (row, spelling) for row, name in enumerate(names) for spelling in name_variants(name)
    ]
    with open_simbad() as simbad:
        places, rows = simbad.look_up(lookup, [spelling for _, spelling in spellings], "Names")
    target = np.array([row for row, _ in spellings], np.int64)[places]
    _, first, inverse = np.unique(target, return_index=True, return_inverse=True)
    is_first = places == places[first][inverse]
    return target[is_first], rows[is_first]
