"""The layout of text that declares none: its delimiter, header, units and first row."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import multimode
from typing import Self

from astropy.units import UnitBase

from paired._core.errors import InputError
from paired._core.units import is_unit, parse_unit
from paired._files.source import check_cell, check_columns, check_header
from paired._files.text_rows import (
    ONE_COLUMN,
    SPACES,
    WIDE_SPACES,
    Dialect,
    Kind,
    Layout,
    is_comment,
)
from paired._files.text_values import (
    BRACKETED,
    COMMON_UNIT,
    count_known,
    is_gaia_column,
    is_gaia_id,
    is_known_column,
    is_number,
    is_star,
    list_name,
)
from paired._tables.values import MISSING_WORDS

_MOST_TITLE_ROWS = 30
_TITLE = re.compile(
    r"\b(targets|stars|objects|sources|candidates|names|ids|list|sample)\b|:$", re.I
)
_RDB_TYPE = re.compile(r"\d*[NS]")
_MOST_UNITS_TRIED = 20  # astropy takes long to turn down a word that is no unit


_MOST_COMMENTED_UNITS = 500
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 2_000_000
# The comma is last because it may be a decimal mark among the others.
_DELIMITERS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\s]*', re.I)
_FRACTION = re.compile(r"[+\-−]?\d*[.,]\d+(?:[eE][+-]?\d+)?|[+-]?\d+:\d+:[\d.]+")


@dataclass
class Row:
    """A row of the sample, and what came between it and the row before."""

    cells: list[str]
    first_line: int
    next_line: int
    after_blank: bool
    after_rule: bool

    @property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return list(filter(None, self.cells))


@dataclass
class Sample:
    """The first lines of a file, divided in one way."""

    dialect: Dialect
    rows: list[Row]
    comments: list[str]  # those above the first row
    ends_with_rule: bool
    length: int  # in lines
    error: InputError | None

    @classmethod
    def of(cls, lines: list[str], dialect: Dialect, start: int = 0) -> Self:
        """Divide the lines from `start` on, as far as they can be."""
        rows: list[Row] = []
        between: set[Kind] = set()
        comments, error = [], None
        numbers = iter(range(start, len(lines)))
        read: list[int] = []

        def counted() -> Iterable[str]:
            for number in numbers:
                read.append(number)
                yield lines[number]

        try:
            for kind, cells in dialect.records(counted()):
                if kind is Kind.ROW:
                    after = (Kind.BLANK in between, Kind.RULE in between)
                    rows.append(Row(cells, read[0], read[-1] + 1, *after))
                    between.clear()
                elif kind is Kind.COMMENT and not rows:
                    comments.append(cells[0].lstrip("#"))
                between.add(kind)
                read.clear()
        except InputError as caught:
            error = caught
        return cls(dialect, rows, comments, Kind.RULE in between, len(lines), error)

    @property
    def width(self) -> int:
        """The commonest number of cells in a row."""
        return commonest(len(row.cells) for row in self.rows)

    @property
    def evenness(self) -> float:
        """The share of the rows that have that many."""
        width = self.width
        even = sum(len(row.cells) == width for row in self.rows) if width > 1 else 0
        return even / (len(self.rows) + bool(self.error) or 1)


def commonest(counts: Iterable[int]) -> int:
    """The commonest value; the largest of them if several are."""
    return max(multimode(counts), default=0)


def first_lines(lines: Iterable[str]) -> list[str]:
    """Enough lines to tell the layout by, after any number of comments."""
    found, rows, row_size, other_size = [], 0, 0, 0
    for line in lines:
        found.append(line)
        if line.strip(",;\t ") and not is_comment(line.lstrip()):
            rows, row_size = rows + 1, row_size + len(line)
        else:
            check_header(other_size := other_size + len(line) + 20)
        if rows >= _SAMPLE_LINES or row_size > _SAMPLE_CHARACTERS:
            break
    return found


def sniff(lines: list[str], delimiters: str | None = None) -> Sample:
    """The likeliest way to divide the lines, at one of the `delimiters` if they are given."""
    start = 0
    if lines and (declared := _DECLARED.fullmatch(lines[0])):
        delimiters, start = declared[1], 1
    present = [mark for mark in _DELIMITERS if any(mark in line for line in lines)]
    samples = [Sample.of(lines, Dialect(mark), start) for mark in delimiters or present]
    tables = [sample for sample in samples if _is_table(sample)]
    best = max(tables, key=lambda sample: sample.evenness, default=None)
    if delimiters is None and (best is None or _may_be_spaced(best)):
        best = _sniff_spaces(lines) or best
    return best or Sample.of(lines, Dialect(ONE_COLUMN), start)


def _is_table(sample: Sample) -> bool:
    rows = sample.rows
    divided = [row for row in rows if len(row.filled) > 1]
    if not divided:
        return any(count_known(sample.dialect.split_comment(c)) > 1 for c in sample.comments[-1:])
    if _is_one_column_with_decimal_commas(sample):
        return False
    if 2 * sum(len(row.cells) > 1 for row in rows) > len(rows):
        return True
    known = count_known(divided[0].cells)
    is_header = divided[0] is rows[0] and (len(divided) > 1 or is_gaia_column(rows[0].cells[0]))
    return known > 1 or (known == 1 and is_header)


def _is_one_column_with_decimal_commas(sample: Sample) -> bool:
    heading, *rows = (row.cells for row in sample.rows)
    if sample.dialect.delimiter != "," or len(heading) > 1 or not is_gaia_column(heading[0]):
        return False
    return all(re.fullmatch(r"-?\d{1,10}(,\d+(E[+-]\d+)?)?", ",".join(cells)) for cells in rows)


def _may_be_spaced(sample: Sample) -> bool:
    """Whether the delimiter is absent from a first line that has known names between spaces."""
    first = sample.rows[0].cells if sample.rows else []
    return len(first) == 1 and count_known(first[0].split()) > 1 and not is_known_column(first[0])


def _sniff_spaces(lines: list[str]) -> Sample | None:
    """A table with spaces between its columns, unless the lines are names with spaces in them."""
    for line in lines:
        if re.fullmatch(r" *-+( +-+)+ *", line) and "---" in line:
            return Sample.of(lines, Dialect.ruled_by(line))
    samples = [Sample.of(lines, Dialect(gap)) for gap in (SPACES, WIDE_SPACES)]
    return max(samples, key=lambda sample: sample.evenness) if _has_columns(samples[0]) else None


def _has_columns(sample: Sample) -> bool:
    rows = [row.cells for row in sample.rows if len(row.cells) > 1]
    if 2 * len(rows) <= len(sample.rows) or is_known_column(" ".join(sample.rows[0].cells)):
        return False
    if count_known(rows[0]) > 1 and not is_star(" ".join(rows[0])):
        return True
    if is_known_column(rows[0][0]) and not any(map(is_number, rows[0])) and "_" in rows[0][0]:
        return True
    return 2 * sum(map(_holds_values, rows)) >= len(rows)


def _holds_values(words: list[str]) -> bool:
    if is_gaia_id(words[0]) or all(map(is_number, words)):
        return True
    # The fraction in "TOI 700.01" is part of the name.
    rest = words[2:] if is_star(" ".join(words[:2])) and not is_star(words[0]) else words
    return any(map(_FRACTION.fullmatch, rest))


def find_layout(sample: Sample, *, is_cds: bool = False) -> Layout:
    """The layout of the table, or of the bare list, that the sample begins."""
    if not sample.rows:
        return _without_rows(sample)
    check_columns(max(len(row.cells) for row in sample.rows))
    check_cell(max(len(cell) for row in sample.rows for cell in row.cells))
    if sample.dialect.delimiter == ONE_COLUMN:
        return _list_layout(sample)

    rows = sample.rows
    at = _header_row(rows)
    commented = _commented_header(sample)
    if commented and (at is None or count_known(commented) > count_known(rows[at].cells)):
        header, body, lines_above = commented, rows, rows[0].first_line
    elif at is None:
        return _without_header(sample)
    else:
        header, body, lines_above = rows[at].cells, rows[at + 1 :], rows[at].next_line

    units = {at: unit for at, name in enumerate(header) if (unit := _unit_in_name(name))}
    if header is commented:
        units |= _commented_units(sample, header)
    is_ruled = body[1].after_rule if len(body) > 1 else sample.ends_with_rule
    spoilt = next((row for row in body[:2] if _is_spoilt_rule(row.cells)), None)
    if spoilt and (spoilt is body[0] or not _is_values(body[0].cells)):
        body, is_ruled, lines_above = body[: body.index(spoilt)], True, spoilt.next_line
    if body and all(map(_RDB_TYPE.fullmatch, body[0].cells)) and sample.dialect.delimiter == "\t":
        lines_above = body[0].next_line
    elif body and _holds_units(body, header, is_ruled and not body[0].after_rule):
        stated = enumerate(_unit_in_cell(cell, is_cds=is_cds) for cell in body[0].cells)
        units |= {at: unit for at, unit in stated if unit is not None}
        lines_above = max(lines_above, body[0].next_line)
    return Layout(sample.dialect, header, lines_above, units)


def _is_spoilt_rule(cells: list[str]) -> bool:
    """Whether a row is a ruled line that was saved with quotes, or with a column added."""
    dashes = [len(cell) for cell in cells if set(cell) == {"-"}]
    return 2 * len(dashes) > len(cells) and max(dashes) > 4 and not _is_values(cells)


def _without_rows(sample: Sample) -> Layout:
    if sample.error:
        raise sample.error
    names = sample.dialect.split_comment(sample.comments[-1]) if sample.comments else []
    if not count_known(names):
        raise InputError("it has no header and no rows.")
    return Layout(sample.dialect, names, sample.length)


def _is_values(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return any(map(is_number, filled)) or any(map(is_star, filled[:1]))


def _filled_width(row: Row) -> int:
    return max((at + 1 for at, cell in enumerate(row.cells) if cell), default=0)


def _header_row(rows: list[Row]) -> int | None:
    """The row that best names the columns, among those above the first row of values."""
    body = rows[len(rows) // 2 :]
    used = {at for row in body for at, cell in enumerate(row.cells) if cell}
    width = commonest(map(_filled_width, body))
    scores = {}
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        filled = row.filled
        if _is_values(row.cells) and not _has_numbers_as_names(rows, at):
            # "Rows,3" may be a line of export details.
            if len(filled) > 2 or is_number(filled[0]) or any(map(is_star, filled)):
                break
            continue
        known = count_known(filled)
        is_full = 2 * sum(bool(row.cells[n]) for n in used if n < len(row.cells)) >= len(used)
        if len(row.cells) >= width and (is_full or (known and len(filled) > 1)):
            # Without a known name to go by, only a row of repeated group names is passed over.
            distinct = len(set(filled)) if known else min(len(set(filled)), (len(used) + 3) // 2)
            above_values = any(_is_values(below.cells) for below in rows[at + 1 : at + 2])
            opens_section = bool(known) and row.after_blank and above_values
            scores[at] = (is_full, known, distinct, opens_section, -at)
    best = max(scores, key=scores.__getitem__, default=None)
    if best is None or scores[best][1] or rows[best].after_blank:
        return best
    return None if any(_is_values(row.cells) for row in rows[:best]) else best


def _has_numbers_as_names(rows: list[Row], at: int) -> bool:
    filled = rows[at].filled
    if at == 0 and filled == [str(number) for number in range(len(filled))]:
        return rows[0].cells[0] == ""  # pandas' default names, after its index
    if any(is_gaia_id(cell) or "." in cell for cell in filled if is_number(cell)):
        return False
    known = [cell for cell in filled if is_known_column(cell)] if count_known(filled) else []
    others = {cell for row in rows if row.cells != rows[at].cells for cell in row.cells}
    is_first = not any(count_known(row.cells) for row in rows[:at] if len(row.filled) > 2)
    return is_first and len(filled) > 2 and any(cell not in others for cell in known)


def _commented_header(sample: Sample) -> list[str] | None:
    width = sample.width
    near = sample.comments[:1] + sample.comments[-_MOST_TITLE_ROWS:]
    lines = [sample.dialect.split_comment(line) for line in reversed(near)]
    fitting = [cells for cells in lines if len(cells) == width and not _is_values(cells)]
    return max(fitting, key=count_known, default=None)


def _commented_units(sample: Sample, header: list[str]) -> dict[int, UnitBase]:
    """The units in the comment under a commented header."""
    lines = [sample.dialect.split_comment(line) for line in sample.comments[-3:]]
    below = lines[lines.index(header) + 1 :][:1] if header in lines else []
    if not below or len(below[0]) != len(header):
        return {}
    units = enumerate(map(_unit_in_cell, below[0][:_MOST_COMMENTED_UNITS]))
    found = {at: unit for at, unit in units if unit is not None and is_unit(unit)}
    return found if any(COMMON_UNIT.fullmatch(str(unit)) for unit in found.values()) else {}


def _without_header(sample: Sample) -> Layout:
    rows = sample.rows
    at = next((at for at, row in enumerate(rows) if _is_values(row.cells)), 0)
    body = rows[at:]
    width = max(len(row.cells) for row in body)
    if at and (len(names := rows[at - 1].filled) > 1 or any(map(is_gaia_column, names))):
        numbered = [row.cells[0] for row in body] == [str(n + 1) for n in range(len(body))]
        if numbered and len(names) == width - 1 and len(body) > 1:  # R leaves its index unnamed
            return Layout(sample.dialect, ["", *names], rows[at - 1].next_line)
        # The rows will be refused, with their number of cells.
        return Layout(sample.dialect, rows[at - 1].cells, rows[at - 1].next_line)
    if all(is_gaia_id(cell) for row in body for cell in row.filled):
        raise InputError(
            "it has several ids on each line and no header. Put one id on each line, or name the "
            "columns in a first line."
        )
    first = [row.cells[0] for row in body]
    name = list_name(first) if any(map(is_star, first)) else ""
    return Layout(sample.dialect, [name] + [""] * (width - 1), body[0].first_line)


def _unit_in_cell(cell: str, *, is_cds: bool = False) -> UnitBase | None:
    unit = parse_unit(cell) if len(cell) < 40 and cell != "1" else None
    if inner := re.fullmatch(r"[\[(](.{0,40})[\])]", cell):
        # To CDS, [cm/s2] is a logarithm; to everyone else, [km/s] is km/s.
        return unit if is_cds or inner[1] in ("cm/s2", "cm.s-2") else parse_unit(inner[1])
    return unit


def _unit_in_name(name: str) -> UnitBase | None:
    match = BRACKETED.fullmatch(name) if len(name) < 80 else None
    unit = parse_unit(match[2]) if match and COMMON_UNIT.fullmatch(match[2]) else None
    return unit if is_unit(unit) else None


def _holds_units(body: list[Row], header: list[str], is_ruled: bool) -> bool:
    """Whether the first row under the header gives units."""
    cells = body[0].cells
    if set(body[0].filled) == {"-"}:
        return True
    is_values = _is_values([cell for cell in cells if cell != "1"])
    if is_ruled and not is_values:
        return True
    if is_values and not is_ruled:
        return False
    stated = {at: cell for at, cell in enumerate(cells) if cell.lower() not in MISSING_WORDS}
    gaia = {at for at, name in enumerate(header) if is_gaia_column(name)}
    numeric = gaia | {
        at for row in body[1:9] for at, cell in enumerate(row.cells) if is_number(cell)
    }
    tried = sorted(numeric & stated.keys(), key=lambda at: at not in gaia)[:_MOST_UNITS_TRIED]
    units = {at for at in tried if is_unit(_unit_in_cell(cells[at]))}
    if any(is_ruled or (at in gaia and "/" in cells[at]) for at in units):
        return True
    labels = {at for at, cell in stated.items() if re.match(r"[\[(]|units?$", cell, re.I)}
    if 2 * len((units | labels).intersection(tried)) < max(len(tried), 1):
        return False
    # Any other text above a column of text is a star's name.
    others = sorted(stated.keys() - numeric - labels)[:_MOST_UNITS_TRIED]
    return all(is_unit(_unit_in_cell(cells[at])) for at in others)


def _list_layout(sample: Sample) -> Layout:
    cells = [row.cells[0] for row in sample.rows]
    top = cells[: next((n for n, cell in enumerate(cells) if _is_values([cell])), len(cells))]
    headings = [at for at, cell in enumerate(top[:5]) if is_known_column(cell)]
    is_title = bool(top) and _TITLE.search(top[0]) is not None
    tops_values = bool(headings) and headings[-1] + 1 == len(top) < len(cells)
    if headings and (headings[0] == 0 or is_title or tops_values):
        at = headings[-1] if tops_values or is_title else headings[0]
        return Layout(sample.dialect, [cells[at]], sample.rows[at].next_line)
    if not is_title and _is_heading(cells):
        return Layout(sample.dialect, cells[:1], sample.rows[0].next_line)
    commented = [line.strip() for line in sample.comments if is_known_column(line.strip())]
    name = commented[-1] if commented else list_name(cells[is_title:])
    return Layout(sample.dialect, [name], sample.rows[0].next_line if is_title else 0)


def _is_heading(cells: list[str]) -> bool:
    """Whether a first line that is no known name still heads the list, and is not a star."""
    first, rest = cells[0], [cell for cell in cells[1:] if cell.lower() not in MISSING_WORDS]
    if first == "0":  # pandas' name for an unnamed series
        return bool(rest) and all(map(is_star, rest))
    if not first or _is_values([first]):
        return False
    if re.fullmatch(r"[a-z]+(_[a-z]+)+|[a-z]", first):
        return True
    could_be_star = first[0].isupper() and all(map(is_gaia_id, rest))
    return bool(rest) and all(map(is_number, rest)) and not could_be_star
