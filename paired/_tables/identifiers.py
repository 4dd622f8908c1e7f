"""Gaia ids and star names: how they are spelt, and which columns hold them."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release
from paired._core.settings import Choices
from paired._tables.layout import HEAD_ROWS, Layout, read_layout
from paired._tables.record import GAIA_STEP, MATCHED_ID, own_columns, recorded_release
from paired._tables.releases import DR1, described_release, release_in_name
from paired._tables.schema import chosen_column, plain_name, read_heading
from paired._tables.values import ColumnLike, cell_text, description_of, split_mask

DR3 = "Gaia DR3"
DR2 = "Gaia DR2"
DR4 = "Gaia DR4"
NAME = "name"
_RELEASES = (DR3, DR2, DR4)

_LARGEST_ID = 2**63 - 1
# Above every TIC number, and below all but a handful of Gaia's ids.
_SURELY_GAIA = 2 * 10**10
_PRINTED_DIGITS, _TELLING_ZEROS = 6, 4
_NUMBER = re.compile(r"[+-]?\d{1,40}(?P<fraction>[.,]\d*)?(?P<power>e[+-]?\d{1,2})?", re.I | re.A)
_GAIA = re.compile(r"(?:gaia[ _-]?)?(?:e?dr(?P<release>[234])[ _:-]*|(?<=gaia ))(?P<id>\S+)", re.I)
_DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))

# The number after "TOI-700." or "KOI-7." counts planets, and they share the star.
_CATALOGUES = {
    "HIP {}": r"HIP[ _-]*0*(\d+)",
    "TIC {}": r"TIC(?: ?ID)?[ _-]*0*(\d+)",
    "KIC {}": r"(?:KIC|KPLR)[ _-]*0*(\d+)",
    "EPIC {}": r"EPIC[ _-]*0*(\d+)",
    "HD {}": r"HD[ _-]*0*(\d+)",
    "TYC {}-{}-{}": r"TYC[ _]*0*(\d+)[ -]+0*(\d+)[ -]+(\d)",
    "2MASS J{}": r"2MASS[ _]*J?(\d{8}[+-]\d{7})",
    "TOI-{}": r"TOI[ _-]*0*(\d+)(?:\.\d+)?",
    "KOI-{}": r"(?:KOI[ _-]*K?|K(?=\d{5}\.))0*(\d+)(?:\.\d+)?",
}
_PATTERNS = {form: re.compile(pattern, re.I | re.A) for form, pattern in _CATALOGUES.items()}
_WELL_KNOWN = re.compile(
    r"(HIP|TIC|KIC|EPIC|HD|TYC|2MASS|TOI|KOI|HR|GJ|Gl|BD|CD|CPD|SAO|LHS|Kepler|K2|WASP|HAT-P)"
    r"[ +-]*J?\d",
    re.I,
)


def parse_designation(
    text: str, catalogue: str | None = None, exact_below: int = 2**53
) -> tuple[str, int | str]:
    """``(release, id)`` or ``(NAME, name)``; the name is empty if `text` names nothing.

    A bare number belongs to `catalogue`. An id that was written as a float, and cannot have
    survived that, raises `FloatingPointError`.
    """
    if not (text.isascii() and text.isdigit()):
        text = " ".join(unicodedata.normalize("NFKC", text).translate(_DASHES).split())
        # Spreadsheet users protect an id as '123 or ="123".
        text = re.sub(r"^(?:'(\d+)'?|=?\"(\d+)\")$", r"\1\2", text)
        if (gaia := _GAIA.fullmatch(text)) and _NUMBER.fullmatch(gaia["id"]):
            catalogue, text = f"Gaia DR{gaia['release'] or 3}", gaia["id"]

    number = _NUMBER.fullmatch(text)
    size = float(text.replace(",", ".")) if number else 0.0
    if number and catalogue is None and size >= _SURELY_GAIA:
        catalogue = DR3
    if number and catalogue in _RELEASES:
        is_float = bool(number["fraction"] or number["power"])
        return str(catalogue), _gaia_id(size, text, exact_below) if is_float else _in_range(
            int(text)
        )
    if number and (catalogue is None or size <= 0):
        return NAME, ""
    if number and (size >= exact_below or (number["power"] and _is_cut_short(text))):
        if number["fraction"] or number["power"]:
            raise FloatingPointError(text)
    elif number and size.is_integer():
        text = str(int(size))
    if catalogue not in (None, *_RELEASES) and re.match(r"[JK]?\d", text):
        return NAME, _standard_name(f"{catalogue} {text}") or _standard_name(text) or text
    return NAME, _standard_name(text) or text


def is_well_known(name: str) -> bool:
    """Whether a name is from a standard catalogue, and so cannot be someone's private label."""
    return _WELL_KNOWN.match(name) is not None


def _gaia_id(size: float, text: str, exact_below: int) -> int:
    # 3.87E+10 is small enough to be exact, but was printed without its last digits.
    if size >= exact_below or (size > 0 and "e" in text.lower()):
        raise FloatingPointError(text)
    return _in_range(int(size)) if size.is_integer() else 0


def _is_cut_short(text: str) -> bool:
    """Whether a number such as 9.12346e+08 stops before its units."""
    return int(Decimal(text.replace(",", ".")).as_tuple().exponent) > 0


def _were_printed_short(ids: Floats) -> bool:
    """Whether floats end in more zeros than chance allows, as ``%g`` leaves them."""
    ids = np.unique(ids[np.isfinite(ids) & (ids >= 10**_PRINTED_DIGITS)])
    lost = np.floor(np.log10(ids)) + 1 - _PRINTED_DIGITS
    return bool(lost.sum() >= _TELLING_ZEROS and not (ids % 10**lost).any())


def _in_range(number: int) -> int:
    return number if 0 < number <= _LARGEST_ID else 0


def _standard_name(text: str) -> str | None:
    for form, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            return form.format(*match.groups())
    return None


_ID = r"(_?(source)?_?(id|name|num|number|no))?"
_WORD = r"(gaia|source|id|identifier|name|designation|num|number|no)"


def _ids_of(release: str) -> str:
    """The words for an id in any order around a release, as in ``Gaia ID (DR2)``."""
    return rf"({_WORD}_?){{0,3}}\(?g?{release}\)?(_?{_WORD}){{0,3}}|gaia{release[-1]}{_ID}"


# Most trusted first: the key for ``columns=``, the catalogue of a bare number, the usual names.
_ID_COLUMNS = (
    ("source_id", DR3, rf"{_ids_of('e?dr3')}|sourceid"),
    ("dr2_source_id", DR2, _ids_of("dr2")),
    ("dr4_source_id", DR4, _ids_of("dr4")),
    ("source_id", DR3, rf"gaia{_ID}|id_gaia|gaia_?(source|designation)"),
    ("hip", "HIP", rf"hip(parcos)?{_ID}"),
    ("tic", "TIC", rf"tic{_ID}|tid|tess_id"),
    ("kic", "KIC", rf"kic{_ID}|kep(ler)?_?id"),
    ("epic", "EPIC", rf"epic{_ID}"),
    ("hd", "HD", rf"hd{_ID}"),
    ("tyc", "TYC", rf"tyc(ho2?)?{_ID}"),
    ("2mass", "2MASS", rf"_?(2|t|two)mass{_ID}"),
    ("toi", "TOI", rf"(full_)?toi{_ID}"),
    ("koi", "KOI", rf"(kep)?koi{_ID}|kepoi_name"),
    ("name", None, r"designation"),
    ("name", None, r"main_id|simbad(_?(name|id))?|host_?(name|star)?"),
    ("name", None, rf"(star|target|object|obj)s?{_ID}|names?|identifiers?|typed_ident|source_name"),
    ("name", None, r"pl_name|(planet|system|sy)_?name|planet|system"),
    ("name", None, r"ids?"),
)
ID_KEYS = tuple(key for key, _, _ in _ID_COLUMNS)
_ANY_ID_COLUMN = re.compile("|".join(pattern for _, _, pattern in _ID_COLUMNS))
_DESCRIBED_ID = re.compile(
    r"(Gaia\W*E?DR\d (unique )?(source[ _]?)?(id|identifier|designation)"
    r"|(unique )?(source[ _]?)?(id|identifier|designation) (in|from) (the )?Gaia\W*E?DR\d)"
    r"( catalog(ue)?)?([ ,(]+(source_id|Cat\. I/3\d\d|G?\d))*\W*$",
    re.I,
)
_LIKE_ID = re.compile(r"^[\d.,eE+'=\"]+$|\d{5}|\d[+-]\d")
_LONE_COLUMN = re.compile(r"col_?\d|\d")


class LostDigitsError(InputError):
    """Ids that have been through a float."""


@dataclass(frozen=True)
class Identifiers:
    """What each cell of one column names: an id in one release (0 for none) or a name ("")."""

    dr3: Ints
    dr2: Ints
    names: np.ndarray
    dr4: Ints

    @property
    def has_others(self) -> bool:
        """Whether any cell names a star otherwise than by its DR3 id."""
        return bool(self.dr2.any() or self.dr4.any() or self.names.any())

    def of_release(self, release: Release) -> tuple[Ints, Ints]:
        """The ids in DR3 or DR4, and those in the other of the two."""
        return (self.dr3, self.dr4) if f"Gaia {release.name}" == DR3 else (self.dr4, self.dr3)

    def is_all_of(self, release: Release) -> bool:
        """Whether no cell names a star otherwise than by its id in this release."""
        return not (self.dr2.any() or self.of_release(release)[1].any() or self.names.any())


def read_source_ids(
    table: Table, choices: Choices | None = None, release: Release = RELEASE
) -> np.ma.MaskedArray | None:
    """Exact ids of a release, masked where a row has none; None if no column holds such ids."""
    wanted = f"Gaia {release.name}"
    for name, catalogue in identifier_columns(table, choices):
        if catalogue in (wanted, None):
            cells = parse_identifiers(table[name], name, catalogue)
            ids = cells.of_release(release)[0]
            if ids.any() or (catalogue == wanted and cells.is_all_of(release)):
                return np.ma.MaskedArray(ids, mask=ids == 0)
    return None


def why_no_source_ids(table: Table, choices: Choices | None = None) -> str:
    """A sentence on the other release that leaves the table without DR3 ids, if one does."""
    layout = read_layout(table, choices)
    for name, catalogue in identifier_columns(table, layout):
        if catalogue in (DR2, DR4):
            if layout.origin is None or release_in_name(name):
                return f"The ids in column {name!r} are {catalogue}'s, not DR3's."
            return (
                f"The table's ids may be {catalogue}'s, since {layout.origin.reason}. If they are "
                f"DR3's, say so with --column source_id={name.strip()} (columns=)."
            )
    return f"The table is from {layout.origin}, and has no DR3 ids." if layout.origin else ""


def is_identifier_name(name: str) -> bool:
    """Whether stars would be looked for in a column of this name."""
    heading, spelt = read_heading(name), plain_name(name)
    is_source = heading is not None and heading.gaia_name == "source_id" and not heading.affix
    return (
        is_source
        or name == MATCHED_ID
        or any(pattern.fullmatch(spelt) for pattern in (_ANY_ID_COLUMN, _LONE_COLUMN))
    )


def identifier_columns(
    table: Table, choices: Choices | None = None
) -> list[tuple[str, str | None]]:
    """The columns that may name the stars, most trusted first, each with its catalogue."""
    layout = read_layout(table, choices)
    chosen: dict[str, str | None] = {}
    for key, catalogue, _ in _ID_COLUMNS:
        if name := chosen_column(table.colnames, key, layout.get(key)):
            chosen.setdefault(name, catalogue)
    found = dict(chosen)
    if MATCHED_ID in table.colnames and not layout.get("source_id"):
        found = {MATCHED_ID: DR3, **found}

    taken = {plain_name(name) for name in layout.values() if name}
    plain = {name: plain_name(name) for name in table.colnames if plain_name(name) not in taken}
    named = [
        (name, catalogue)
        for key, catalogue, pattern in _ID_COLUMNS
        for name, spelling in plain.items()
        if key not in layout and re.fullmatch(pattern, spelling)
    ]
    if "source_id" not in layout:
        named = _with_source_ids(table, layout, named)
    for name, catalogue in named:
        # The TESS Input Catalog's "GAIA" column is from DR2.
        is_tic = plain.get(name) == "gaia" and "tmag" in plain.values()
        found.setdefault(name, DR2 if is_tic and not described_release(table[name]) else catalogue)
    if len(table.colnames) == 1 and any(map(_LONE_COLUMN.fullmatch, plain.values())):
        found.setdefault(table.colnames[0], None)
    if layout.origin and layout.origin.release == DR1:  # no table leads from its ids to DR3's
        ours = (MATCHED_ID, *own_columns(table, GAIA_STEP))
        found = {
            name: catalogue
            for name, catalogue in found.items()
            if name in ours or release_in_name(name) or not _has_long_numbers(table[name])
        }
    return [
        (name, _release_of_ids(table, layout, name, catalogue, is_chosen=name in chosen))
        for name, catalogue in found.items()
    ]


def _with_source_ids(
    table: Table, layout: Layout, named: list[tuple[str, str | None]]
) -> list[tuple[str, str | None]]:
    """Put the archive's ``source_id`` after any column that says DR3, and before all others."""
    # A float has lost digits that source_id may still have.
    said = [
        (name, DR3)
        for name, catalogue in named
        if catalogue == DR3 and release_in_name(name) and _has_long_numbers(table[name])
    ]
    if "source_id" in layout.rivals and not said and MATCHED_ID not in table.columns:
        raise InputError(layout.question("source_id"))
    has_own = "source_id" in layout.names and not names_no_stars(table, layout)
    own = [layout.names["source_id"]] if has_own else []
    own += [name for name, release in layout.other_ids.items() if f"Gaia {release}" in (DR2, DR4)]
    described = [
        name for name in table.colnames if _DESCRIBED_ID.match(description_of(table[name]))
    ]
    fetched = [(name, DR3) for name in own if name in own_columns(table, GAIA_STEP)]
    return [*fetched, *said, *((name, DR3) for name in own), *named, *((n, DR3) for n in described)]


def names_no_stars(table: Table, layout: Layout) -> bool:
    """Whether ``Source`` says where a row came from, as ExoFOP's does, beside the real ids."""
    own = layout.names.get("source_id", "")
    if plain_name(own) != "source" or "source_id" in layout:
        return False
    values, mask = split_mask(table[own][:HEAD_ROWS])
    cells = set(map(cell_text, values[~mask].tolist())) - {""}
    if not cells or any(_LIKE_ID.search(cell) or is_well_known(cell) for cell in cells):
        return False
    others = (name for name in table.colnames if name != own)
    return any(map(is_identifier_name, others)) or "ra" in layout.names


def _release_of_ids(
    table: Table, layout: Layout, name: str, catalogue: str | None, *, is_chosen: bool
) -> str | None:
    """The catalogue of a column's bare numbers, once the rest of the table has had its say."""
    if catalogue not in (DR3, None):
        return catalogue
    if name in (MATCHED_ID, *own_columns(table, GAIA_STEP)):
        return DR4 if catalogue and recorded_release(table) == "DR4" else catalogue
    origin = layout.origin
    if is_chosen and origin and not (origin.is_firm and origin.release == "DR4"):
        origin = None
    told = layout.other_ids.get(name) or release_in_name(name) or described_release(table[name])
    release = (None if is_chosen and told == "DR2" else told) or (origin and origin.release)
    if f"Gaia {release}" not in (DR2, DR4):
        return catalogue
    return f"Gaia {release}" if catalogue or _has_long_numbers(table[name]) else None


def _has_long_numbers(column: ColumnLike) -> bool:
    """Whether the first cells hold bare numbers that are whole, and of the size of Gaia's ids."""
    values, mask = split_mask(column[:1000])
    return any(re.fullmatch(r"\d{11,19}", cell_text(cell)) for cell in values[~mask].tolist())


def parse_identifiers(column: ColumnLike, name: str, catalogue: str | None) -> Identifiers:
    """Read a column whose bare numbers belong to `catalogue`, if that is known."""
    values, mask = split_mask(column)
    if values.ndim != 1:
        raise InputError(f"Column {name!r} must hold one identifier in each row.")
    ids = {release: np.zeros(len(values), np.int64) for release in _RELEASES}
    names = np.full(len(values), "", object)
    if values.dtype.kind in "iu" and catalogue in ids:
        ids[catalogue] = np.where(mask, 0, values.astype(np.int64).clip(min=0))
        return Identifiers(ids[DR3], ids[DR2], names, ids[DR4])

    # A float32 drops digits long before a float64 does.
    exact_below = 2 ** (np.finfo(values.dtype).nmant + 1) if values.dtype.kind == "f" else 2**53
    if values.dtype.kind == "f" and catalogue and _were_printed_short(values[~mask]):
        exact_below = 10**_PRINTED_DIGITS
    for row, cell in zip(np.flatnonzero(~mask), values[~mask].tolist(), strict=True):
        text = cell_text(cell)
        if isinstance(cell, Decimal):  # a database's id is exact, whatever its scale
            text = re.sub(r"\.0*$", "", text)
        try:
            kind, value = parse_designation(text, catalogue, exact_below)
        except FloatingPointError:
            raise LostDigitsError(
                f"Column {name!r} holds ids as floating-point numbers, such as {text}, which have "
                "lost their last digits. Read the original file again with that column as "
                f"integers or text (paired.read does; in pandas use dtype={{{name!r}: 'Int64'}}; "
                "in a spreadsheet, import it as text)."
            ) from None
        ids.get(kind, names)[row] = value
    return Identifiers(ids[DR3], ids[DR2], names, ids[DR4])


def names_of_rows(table: Table, rows: np.ndarray) -> list[str]:
    """What a reader would call some rows: a planet's name, else a star's, else the row's place."""
    columns = [
        (name, "" if catalogue in (None, *_RELEASES) else catalogue)
        for key, catalogue, pattern in sorted(_ID_COLUMNS, key=lambda kind: _readability(*kind))
        for name in table.colnames
        if re.fullmatch(pattern, plain_name(name)) or (key == name == "source_id")
    ]
    names = [f"row {row}" for row in rows]
    for name, prefix in reversed(columns):
        cells, is_blank = split_mask(table[name][rows])
        for place in np.flatnonzero(~is_blank):
            cell = cells[place].decode() if isinstance(cells[place], bytes) else str(cells[place])
            if (cell := cell.strip()) not in ("", "nan"):
                names[place] = f"{prefix} {cell}".strip() if cell[0].isdigit() else cell
    return names


def _readability(key: str, catalogue: str | None, pattern: str) -> int:
    if key in ("toi", "koi") or re.fullmatch(pattern, "pl_name"):
        return 0
    return 2 if catalogue in _RELEASES or re.fullmatch(pattern, "designation") else 1
