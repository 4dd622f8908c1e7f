"""Gaia ids and star names, from whichever columns hold them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from paired._columns.designations import DR2, DR3, parse_designation
from paired._columns.names import Choices, find_column, plain_name
from paired._columns.text import cell_text
from paired._columns.values import split_mask
from paired._core.arrays import Ints
from paired._core.errors import InputError

MATCHED_ID = "matched_source_id"
"""Where a look-up puts the DR3 id if the table's own ``source_id`` holds something else."""

_ID = r"(_?(source)?_?(id|name|num|number|no))?"
# Most trusted first: the key for ``columns=``, the catalogue of a bare number, the usual names.
_ID_COLUMNS = (
    ("source_id", DR3, rf"(gaia_?)?e?dr3{_ID}|(source_?)?id_(gaia_?)?e?dr3|sourceid"),
    ("dr2_source_id", DR2, rf"(gaia_?)?dr2{_ID}|(source|source_?id|id)_(gaia_?)?dr2"),
    ("source_id", DR3, rf"gaia{_ID}|id_gaia"),
    ("hip", "HIP", rf"hip(parcos)?{_ID}"),
    ("tic", "TIC", rf"tic{_ID}|tid|tess_id"),
    ("kic", "KIC", rf"kic{_ID}|kep(ler)?_?id"),
    ("epic", "EPIC", rf"epic{_ID}"),
    ("hd", "HD", rf"hd{_ID}"),
    ("tyc", "TYC", rf"tyc(ho2?)?{_ID}"),
    ("2mass", "2MASS", rf"_?(2|t|two)mass{_ID}"),
    ("toi", "TOI", rf"toi{_ID}"),
    ("koi", "KOI", rf"(kep)?koi{_ID}|kepoi_name"),
    ("name", None, r"designation"),
    ("name", None, r"main_id|simbad(_?(name|id))?|host_?(name|star)?"),
    ("name", None, rf"(star|target|object|obj)s?{_ID}|names?|identifiers?|source_name"),
    ("name", None, r"ids?"),
)
ID_KEYS = tuple(key for key, _, _ in _ID_COLUMNS)
_LONE_COLUMN = re.compile(r"col_?\d|\d")


class LostDigitsError(InputError):
    """Gaia ids that have been through a float."""


@dataclass(frozen=True)
class Identifiers:
    """What each cell of one column names: a DR3 id, a DR2 id (0 for none) or a name ("")."""

    dr3: Ints
    dr2: Ints
    names: np.ndarray


def read_source_ids(table: Table, choices: Choices | None = None) -> np.ma.MaskedArray | None:
    """Exact DR3 ids, masked where a row has none; None if no column holds DR3 ids."""
    for name, catalogue in identifier_columns(table, choices):
        if catalogue in (DR3, None):
            cells = parse_identifiers(table[name], name, catalogue)
            is_blank = not (cells.dr2.any() or cells.names.any())
            if cells.dr3.any() or (catalogue == DR3 and is_blank):
                return np.ma.MaskedArray(cells.dr3, mask=cells.dr3 == 0)
    return None


def identifier_columns(
    table: Table, choices: Choices | None = None
) -> list[tuple[str, str | None]]:
    """The columns that may name the stars, most trusted first, each with its catalogue."""
    choices = choices or {}
    found: dict[str, str | None] = {}
    for key, catalogue, _ in _ID_COLUMNS:
        if choices.get(key) and (name := find_column(table.colnames, key, choices)):
            found.setdefault(name, catalogue)
    if MATCHED_ID in table.colnames and not choices.get("source_id"):
        found = {MATCHED_ID: DR3, **found}
    if name := find_column(table.colnames, "source_id", choices):
        found.setdefault(name, DR3)

    taken = {plain_name(name) for name in choices.values() if name}
    plain = {name: plain_name(name) for name in table.colnames if plain_name(name) not in taken}
    for key, catalogue, pattern in _ID_COLUMNS:
        for name, spelling in plain.items():
            if key not in choices and re.fullmatch(pattern, spelling):
                # The TESS Input Catalog's "GAIA" column is from DR2.
                is_tic = spelling == "gaia" and "tmag" in plain.values()
                found.setdefault(name, DR2 if is_tic else catalogue)
    if len(table.colnames) == 1 and any(map(_LONE_COLUMN.fullmatch, plain.values())):
        found.setdefault(table.colnames[0], None)
    return list(found.items())


def parse_identifiers(column: Any, name: str, catalogue: str | None) -> Identifiers:
    """Read a column whose bare numbers belong to `catalogue`, if that is known."""
    values, mask = split_mask(column)
    if values.ndim != 1:
        raise InputError(f"Column {name!r} must hold one identifier in each row.")
    ids = {DR3: np.zeros(len(values), np.int64), DR2: np.zeros(len(values), np.int64)}
    names = np.full(len(values), "", object)
    if values.dtype.kind in "iu" and catalogue in ids:
        ids[catalogue] = np.where(mask, 0, values.astype(np.int64).clip(min=0))
        return Identifiers(ids[DR3], ids[DR2], names)

    # A float32 drops digits long before a float64 does.
    exact_below = 2 ** (np.finfo(values.dtype).nmant + 1) if values.dtype.kind == "f" else 2**53
    for row, cell in zip(np.flatnonzero(~mask), values[~mask].tolist(), strict=True):
        text = cell_text(cell)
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
    return Identifiers(ids[DR3], ids[DR2], names)
