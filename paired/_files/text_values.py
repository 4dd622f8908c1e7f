"""What cells of text hold: stars, the names of columns, or numbers.

A column becomes numbers only where nothing is lost and nothing is guessed.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from paired._core.errors import InputError
from paired._files.arrow import TEXT, any_matches, longest, matches, text, texts
from paired._files.source import check_cell
from paired._tables.identifiers import is_identifier_name, is_well_known
from paired._tables.meanings import quantity_named
from paired._tables.schema import GAIA_COLUMNS, plain_name
from paired._tables.values import MISSING_WORDS

_NUMBER = re.compile(r"[+\-−]?[.,]?\d[\d.,:\s]*(?:[eE][+-]?\d+)?")
_GAIA_ID = re.compile(r"\d{11,19}", re.A)
_GAIA_NAME = re.compile(r"Gaia[ _]?E?DR\d[ _]\d", re.I)
_EVERYDAY = re.compile(r"(star|target|object|source|host|name|id|gaia|tic|hip|hd|toi|koi)s?")
_GAIA_NAMES = {
    plain_name(spelling)
    for name, column in GAIA_COLUMNS.items()
    for spelling in (name, *column.aliases)
}
# After a name, "(A)" or "(J2000)" would parse as a unit too, so only these are believed.
COMMON_UNIT = re.compile(
    r"k?m ?[/. ] ?s.{0,5}|deg(rees)?|°|rad|mas(.{1,2}yr.{0,4})?|arc(sec|min)|d(ays?)?|yr|mag"
)
_ID_SEARCH_CELLS = 200  # telling the name of an id column is slow
BRACKETED = re.compile(r"(.*?)\s?[\[(]([^\[\]()]{1,30})[\])]")


SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
_WORDS = {*MISSING_WORDS, *SPREADSHEET_ERRORS, "NaN", "-nan", "\\N", "–", "—", "−", "..."}
_MISSING = texts([case(word) for word in _WORDS for case in (str, str.upper, str.title)])
_SIGN = "[+−-]?"
_GROUPING = "\u00a0\u202f\u2009'’"
_DIGITS = rf"^{_SIGN}\d+$"
_BOOLEAN = "^(True|TRUE|true|False|FALSE|false)$"
# A leading zero marks a code, and -0 the degrees of a declination.
_INTEGER = rf"^(\+?0|{_SIGN}[1-9]\d{{0,18}})$"
_LONG_INTEGER = rf"^{_SIGN}(\d{{16}}|\d{{17,}}([.,]0*)?|\d+([.,{_GROUPING}]\d{{3}}){{5,}})$"


def _number(point: str, comma: str) -> str:
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}([{comma}{_GROUPING}]\d{{3}})+"  # 007 is a code
    digits = rf"({whole})([{point}]\d*)?|\d*[{point}]\d+"
    return rf"^{_SIGN}(({digits})([eE]{_SIGN}\d+)?|(?i:inf|infinity))$"


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


def is_number(cell: str) -> bool:
    """Whether the cell is a number in any convention, sexagesimal included."""
    return _NUMBER.fullmatch(cell) is not None


def is_gaia_id(cell: str) -> bool:
    """Whether the cell is a whole number too large for any other catalogue."""
    return _GAIA_ID.fullmatch(cell) is not None


def is_star(cell: str) -> bool:
    """Whether the cell is surely a star's id or name."""
    return is_gaia_id(cell) or is_well_known(cell) or _GAIA_NAME.match(cell) is not None


def is_gaia_column(name: str) -> bool:
    """Whether the name is one of Gaia's, with or without a unit in brackets."""
    if len(name) < 80 and (with_unit := BRACKETED.fullmatch(name)):
        name = with_unit[1]
    return plain_name(name) in _GAIA_NAMES


@lru_cache(maxsize=4096)
def is_known_column(name: str) -> bool:
    """Whether the package would look for stars, or for Gaia's values, under this name."""
    if not 0 < len(name) < 80 or is_number(name):
        return False
    return is_gaia_column(name) or is_identifier_name(name)


def count_known(cells: list[str]) -> int:
    """How many known names a row has. Everyday words, which may be values, count once in all."""
    found = chain(filter(is_known_column, cells[:_ID_SEARCH_CELLS]), filter(is_gaia_column, cells))
    known = set(map(plain_name, found))
    everyday = set(filter(_EVERYDAY.fullmatch, known))
    return len(known - everyday) + bool(everyday)


def list_name(cells: list[str]) -> str:
    """The name for a column of stars that has none."""
    return "source_id" if all(map(is_gaia_id, filter(None, cells))) else "target"


class Reading(NamedTuple):
    """The type of a column, and its decimal mark."""

    kind: pa.DataType
    mark: str = "."


def _all_match(cells: pa.Array, pattern: str) -> bool:
    return bool(pc.all(matches(cells, pattern), min_count=0).as_py())


def without_missing(cells: pa.Array) -> pa.Array:
    """Nulls for the ways to write "no value"."""
    return nulled(cells, pc.is_in(cells, value_set=_MISSING))


def without_blanks(cells: pa.Array) -> pa.Array:
    """Nulls for empty cells."""
    return nulled(cells, pc.equal(cells, text("")))


def nulled(cells: pa.Array, where: pa.Array) -> pa.Array:
    """Nulls where `where` is true."""
    return pc.if_else(where, pa.nulls(1, cells.type)[0], cells) if pc.any(where).as_py() else cells


@dataclass
class TypeGuess:
    """What the cells of a column, seen so far, could all be."""

    is_integer: bool = True
    is_digits: bool = True
    is_boolean: bool = True
    has_long_integer: bool = False
    holds_ids: bool = False  # if so, 9.12346e+08 must stay text, to show that it has lost digits
    marks: str = ".,"  # the decimal marks with which every cell is a number
    example: str = ""  # a cell with a point or a comma

    def add(self, cells: pa.Array) -> None:
        """Take more cells into account."""
        if not (self.marks or self.is_boolean):
            return
        cells = without_missing(cells)
        self.is_boolean = self.is_boolean and _all_match(cells, _BOOLEAN)
        if not self.has_long_integer and (pc.max(pc.binary_length(cells)).as_py() or 0) > 15:
            self.has_long_integer = any_matches(cells, _LONG_INTEGER)
        if self.is_integer and _all_match(cells, _INTEGER) and _fits(cells):
            return
        self.is_integer = False
        self.has_long_integer |= self.holds_ids and any_matches(cells, r"^[\d.,]+[eE]\+?0?\d$")
        self.is_digits = self.is_digits and _all_match(cells, _DIGITS)
        self.marks = "".join(mark for mark in self.marks if _all_match(cells, _NUMBERS[mark]))
        if len(self.marks) == 2 and not self.example:
            marked = cells.filter(matches(cells, "[.,]"))
            self.example = marked[0].as_py() if len(marked) else ""

    @property
    def is_text(self) -> bool:
        """Whether no type of number holds the cells unharmed."""
        return not self.is_integer and (not self.marks or self.is_digits or self.has_long_integer)


def guesses_for(names: Iterable[str]) -> dict[str, TypeGuess]:
    """A fresh guess for each column."""
    return {
        name: TypeGuess(holds_ids=at < _ID_SEARCH_CELLS and is_identifier_name(name))
        for at, name in enumerate(names)
    }


def _fits(cells: pa.Array) -> bool:
    try:
        convert(cells, Reading(pa.int64()))
    except pa.ArrowInvalid:
        return False
    return True


def decide(columns: dict[str, TypeGuess], delimiter: str) -> dict[str, Reading]:
    """How to read each column. One that shows its decimal mark speaks for those that do not."""
    shown = {seen.marks for seen in columns.values() if len(seen.marks) == 1 and not seen.is_text}
    return {name: _reading(name, seen, shown, delimiter) for name, seen in columns.items()}


def _reading(name: str, seen: TypeGuess, shown: set[str], delimiter: str) -> Reading:
    if seen.is_integer:
        return Reading(pa.int64())
    if seen.is_boolean:
        return Reading(pa.bool_())
    has_commas = shown == {","} or (not shown and delimiter == ";")
    if seen.is_text and (is_gaia_column(name) or quantity_named(name)):
        # A word among the numbers. They are read later, when the other columns cannot be asked.
        return Reading(TEXT, "," if has_commas else ".")
    # Among decimal points, "1,2" is more likely a list of references.
    if seen.is_text or (seen.marks == "," and "." in shown and not is_gaia_column(name)):
        return Reading(TEXT)
    if len(seen.marks) == 1 or not seen.example:
        return Reading(pa.float64(), seen.marks[0])
    # What is left reads both ways, like 5.750 or 5,750.
    if "." in seen.example and shown != {","}:
        return Reading(pa.float64())
    if "," in seen.example and has_commas:
        return Reading(pa.float64(), ",")
    if not is_gaia_column(name):
        return Reading(TEXT)
    if "," in seen.example and shown == {"."}:
        return Reading(pa.float64())
    raise InputError(
        f"{seen.example!r} in column {name!r} could have a decimal mark or a thousands separator. "
        "Save the file with decimal points and without thousands separators."
    )


def convert(cells: pa.Array, reading: Reading) -> pa.Array:
    """The cells in their type. Raises ``ArrowInvalid`` if one is not of that type."""
    if reading.kind == TEXT:
        if reading.mark == ",":
            cells = pc.replace_substring_regex(cells, rf"^({_SIGN}\d*),(\d+)$", r"\1.\2")
        return without_blanks(cells)
    cells = without_missing(cells)
    if reading.mark == ",":
        cells = pc.replace_substring(pc.replace_substring(cells, ".", ""), ",", ".")
    try:
        return cells.cast(reading.kind)
    except pa.ArrowInvalid:
        plain = pc.replace_substring_regex(cells, rf"^\+|[,{_GROUPING}]", "")
        return pc.replace_substring(plain, "−", "-").cast(reading.kind)


def as_declared(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    """The cells in the type that a header states. Raises ``ArrowInvalid`` if one is of another."""
    if kind == TEXT:
        return without_blanks(cells)
    return pc.ascii_ltrim(without_missing(cells), characters="+").cast(kind)


def typed_table(names: list[str], rows: list[list[str]]) -> pa.Table:
    """Rows that are divided into cells already, with each column in the type that it shows."""
    columns = {name: texts([row[at] for row in rows]) for at, name in enumerate(names)}
    guesses = guesses_for(names)
    for name, cells in columns.items():
        check_cell(longest(cells))
        guesses[name].add(cells)
    readings = decide(guesses, "")
    return pa.table({name: convert(cells, readings[name]) for name, cells in columns.items()})
