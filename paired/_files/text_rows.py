"""Lines as rows of cells, and blocks of rows as columns of text.

A regular block goes through Arrow's parser. Any other is taken line by line, to the same effect.
The csv module cannot do this: it has no comments, no aligned columns, and it either refuses a space
after a closing quote or swallows the rest of the file after a stray one.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import islice, pairwise
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.compute as pc
from astropy.units import UnitBase
from pyarrow import csv

from paired._core.errors import InputError
from paired._files import arrow
from paired._files.arrow import any_matches
from paired._files.source import Lines, check_cell, is_wasteful
from paired._files.text_values import SPREADSHEET_ERRORS, count_known

SPACES = " "
WIDE_SPACES = "  "
ONE_COLUMN = ""


_REMARK = r"(?<!\s)\s++#(?!\d|N/A).*"
_GAPS = {SPACES: r"\s+", WIDE_SPACES: r"\s{2,}|\t", ONE_COLUMN: _REMARK}
_OPENING = re.compile(r' *"')
_QUOTED = re.compile(r'((?:[^"]++|"")*+)"')
_RULE = re.compile(r"(?=.*(?:---|===))[-=+|:,;\s]+")
_KEPT_BLANK = re.compile(r'""[,\t]*')
BLOCK_CHARACTERS = 1 << 23
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)


class Kind(Enum):
    """What a line is."""

    ROW = auto()
    BLANK = auto()
    COMMENT = auto()
    RULE = auto()


class Record(NamedTuple):
    """One row of a file, which may span lines. A comment or a rule has its text as one cell."""

    kind: Kind
    cells: list[str]


@dataclass(frozen=True)
class Dialect:
    """How a line divides into cells: at a delimiter, or at fixed `starts`."""

    delimiter: str
    starts: tuple[int, ...] = ()
    # In a format with a specification, a line of dashes or of empty cells is a row like any other.
    is_strict: bool = False

    @classmethod
    def ruled_by(cls, rule: str) -> Self:
        """Aligned columns, each as wide as its dashes in a ruled line."""
        starts = [dashes.start() for dashes in re.finditer("[#-]+", rule)]
        return cls(SPACES, (0, *starts[1:]))

    @cached_property
    def _gap(self) -> re.Pattern[str]:
        return re.compile(_GAPS.get(self.delimiter) or re.escape(self.delimiter))

    @property
    def is_spaced(self) -> bool:
        """Whether an empty cell leaves no trace."""
        return self.delimiter in (SPACES, WIDE_SPACES) and not self.starts

    def records(self, lines: Iterable[str], more: Iterable[str] = ()) -> Iterator[Record]:
        """The records that begin in `lines`. The last may go on into `more`."""
        lines = iter(lines)
        for line in lines:
            bare = line.strip()
            if not bare:
                yield Record(Kind.BLANK, [])
            elif is_comment(bare):
                yield Record(Kind.COMMENT, [bare])
            elif not self.is_strict and bare[0] in "-=+|:" and _RULE.fullmatch(bare):
                yield Record(Kind.RULE, [line])
            else:
                cells = self.split(line, lines, more)
                # pandas, and our own writer, mark a row of missing values with one pair of quotes.
                is_row = any(cells) or self.is_strict or _KEPT_BLANK.fullmatch(line)
                yield Record(Kind.ROW if is_row else Kind.BLANK, cells)

    def split(self, line: str, *more: Iterable[str]) -> list[str]:
        """The cells of a line, without their padding and quotes."""
        if self.starts:
            return [line[a:b].strip() for a, b in pairwise((*self.starts, len(line)))]
        if self.is_spaced:
            line = line.lstrip()
            if "#" in line and '"' not in line and not self.is_strict:
                line = re.split(_REMARK, line, maxsplit=1)[0]
        elif self.delimiter == ONE_COLUMN:
            line = line.lstrip(",;\t ")
        cells = self._split_quoted(line, more) if '"' in line else self._split_plain(line)
        if self.delimiter == ONE_COLUMN:
            return [cells[0] if line.startswith('"') else cells[0].rstrip(",;\t ")]
        return cells

    def split_comment(self, comment: str) -> list[str]:
        """The cells of a comment, whose quotes need not be closed."""
        return self.split(comment.replace('"', ""))

    def _split_plain(self, line: str) -> list[str]:
        return [cell.strip() for cell in self._gap.split(line.rstrip() if self.is_spaced else line)]

    def _split_quoted(self, line: str, more: tuple[Iterable[str], ...]) -> list[str]:
        following = (extra for lines in more for extra in lines)
        padding = ",;\t " if self.delimiter == ONE_COLUMN else None
        cells, start = [], 0
        while True:
            quoted = None
            if opening := _OPENING.match(line, start):
                line, quoted = _close_quote(line, opening.end(), following)
            gap = self._gap.search(line, quoted.end() if quoted else start)
            stop = gap.start() if gap else len(line)
            if quoted and not line[quoted.end() : stop].strip(padding):
                cells.append(quoted[1].replace('""', '"').strip())
            elif quoted and "\n" in quoted[1]:
                raise InputError(f"a quote is out of place, at {line[start:][:40]!r}.")
            else:
                cells.append(line[start:stop].strip())
            if not gap or (self.is_spaced and gap.end() == len(line)):
                return cells
            start = gap.end()


def is_comment(bare_line: str) -> bool:
    """Whether a line is a comment, or the fence around text that was copied from a chat."""
    return bare_line.startswith(("#", "```")) and not bare_line.startswith(SPREADSHEET_ERRORS)


def _close_quote(line: str, start: int, following: Iterator[str]) -> tuple[str, re.Match[str]]:
    """The line, with as many more as it takes to close the quote before `start`."""
    if quoted := _QUOTED.match(line, start):
        return line, quoted
    pieces, size = [line], len(line) - start
    for extra in following:
        pieces.append(extra)
        check_cell(size := size + len(extra) + 1)
        if _QUOTED.match(extra) and (quoted := _QUOTED.match(joined := "\n".join(pieces), start)):
            return joined, quoted
    raise InputError(
        f"a quote is never closed, at {line[start - 1 :][:40]!r}. The file may be truncated."
    )


@dataclass
class Layout:
    """How to read the rows. `header` has an empty cell for each column without a name."""

    dialect: Dialect
    header: list[str]
    lines_above: int
    units: dict[int, UnitBase] = field(default_factory=dict)


class Blocks:
    """One pass over the rows. Afterwards `warnings` holds what the user should be told."""

    def __init__(self, lines: Lines, layout: Layout, positions: list[int]) -> None:
        self._lines, self._layout, self._positions = lines, layout, positions
        self._width = len(layout.header)
        self._rows = 0
        self.warnings: dict[str, str] = {}

    def __iter__(self) -> Iterator[list[pa.Array]]:
        for _ in islice(self._lines, self._layout.lines_above):
            pass
        last = ""
        while text := self._lines.block(BLOCK_CHARACTERS):
            columns = self._parse_regular(text) or self._parse_by_line(text)
            check_cell(max(map(arrow.longest, columns)))
            last = text[-2000:].rstrip(",;\t \n").rpartition("\n")[2] or last
            yield columns
        if not last:
            yield [arrow.texts([]) for _ in self._positions]
        label = re.split(r"[,;\t|]", last.replace('"', "").lstrip(",;\t| "))[0].strip()
        if _TOTAL.fullmatch(label) and not self._layout.dialect.is_strict:
            self.warnings["totals"] = f"its last row, {label!r}, looks like totals; it is kept."

    def _parse_regular(self, text: str) -> list[pa.Array] | None:
        dialect = self._layout.dialect
        mark = dialect.delimiter
        if dialect.starts or len(mark) > 1 or not mark.isascii():
            return None
        block = arrow.texts([text])
        if not self._is_regular(block, '"' in text):
            return None
        names = [str(at) for at in range(self._width)]
        wanted = [names[at] for at in self._positions]
        try:
            data = csv.read_csv(
                pa.BufferReader(block.buffers()[2]),
                csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 30),
                csv.ParseOptions(delimiter=mark or ",", newlines_in_values=True),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, arrow.TEXT),
                    include_columns=wanted,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        self._rows += len(data)
        return [pc.utf8_trim_whitespace(arrow.whole(column)) for column in data.columns]

    def _is_regular(self, block: pa.Array, has_quotes: bool) -> bool:
        """Whether every line is a row, and every quote is where CSV puts it."""
        dialect, header = self._layout.dialect, self._layout.header
        if dialect.delimiter == ONE_COLUMN:
            return any_matches(block, r"^(\d+\n)+$")
        odd = [r"(^|\n)[\s\pZ]*[#`]"]
        if not dialect.is_strict:
            odd.append(r'(^|\n)[-=+|:,;"\t\pZ]+\n')
            # The header comes again where files were joined.
            names = sorted(filter(None, header), key=len)[-2:]
            odd += [rf'(^|[\s|,;"]){_literal(name)}[\s|,;"]' for name in names if len(name) < 80]
            odd += ["#"] if dialect.is_spaced else []
        if any_matches(block, "|".join(odd)):
            return False
        if not (has_quotes or dialect.delimiter == SPACES):
            return True
        mark = _literal(dialect.delimiter)
        plain = r'[^"\s\pZ]+' if dialect.delimiter == SPACES else rf'[^"\n{mark}]*'
        return any_matches(block, rf'^(("([^"]|"")*"|{plain})[\n{mark}])*$')

    def _parse_by_line(self, text: str) -> list[pa.Array]:
        dialect, header = self._layout.dialect, self._layout.header
        rows, is_short, names = [], False, set(header) - {""}
        for kind, cells in dialect.records(text.split("\n")[:-1], self._lines):
            is_short = False
            if kind is Kind.COMMENT:
                self._note_comment(cells[0])
            elif kind is Kind.ROW and (cells != header or self._width == 1 or dialect.is_strict):
                self._rows += 1
                if not (names.isdisjoint(cells) or dialect.is_strict):
                    self._check_no_header(cells, names)
                is_short = len(cells) < self._width
                if len(cells) != self._width:
                    self._check_width(cells)
                rows.append(cells)
        if is_short and self._lines.ends_mid_line:
            raise InputError(
                f"it is truncated: its last line stops after {len(rows[-1])} of {self._width} "
                "cells. If that is all there is, end the line."
            )
        if is_wasteful(len(rows) * len(self._positions), len(text)):
            raise InputError(f"its rows have far fewer cells than its {self._width:,} names.")
        return [
            arrow.texts([row[at] if at < len(row) else "" for row in rows])
            for at in self._positions
        ]

    def _check_no_header(self, cells: list[str], names: set[str]) -> None:
        repeated = list(names.intersection(cells))
        if len(repeated) > max(1, len(names) / 2) and count_known(repeated):
            raise InputError(
                f"row {self._rows:,} is a second header, unlike the first. Keep each table in a "
                "file of its own."
            )

    def _check_width(self, cells: list[str]) -> None:
        dialect = self._layout.dialect
        row = f"row {self._rows:,} ({dialect.delimiter.join(cells)[:60]!r})"
        count = f"{len(cells)} cells, but the header has {self._width}"
        if any(cells[self._width :]):
            raise InputError(
                f"{row} has {count}. Put quotes around cells that hold the separator, such as "
                "names and numbers with a decimal comma."
            )
        if len(cells) > self._width:
            return
        if dialect.is_spaced or dialect.is_strict:
            raise InputError(
                f"{row} has {count}, and nothing shows which are missing. The file may be "
                "truncated; if it is not, mark each empty cell."
            )
        if any(self._layout.header[len(cells) :]):
            self.warnings.setdefault(
                "short", f"{row} has fewer cells than the header; its last columns are left empty."
            )

    def _note_comment(self, comment: str) -> None:
        if "truncated result" in comment:
            self.warnings["cut"] = f"VizieR says that rows are missing ({comment[:80]!r})."
        dialect = self._layout.dialect
        is_like_row = self._width > 1 and not (dialect.is_spaced or dialect.is_strict)
        is_like_row &= not comment.startswith("#INFO")
        if is_like_row and len(dialect.split_comment(comment)) == self._width:
            self.warnings.setdefault(
                "comment",
                f"lines that begin with #, such as {comment[:40]!r}, are left out as comments. "
                "To keep one, put its first cell in quotes.",
            )


def _literal(text: str) -> str:
    """A pattern that Arrow's regular expressions match with exactly this text."""
    return "".join(rf"\x{{{ord(character):x}}}" for character in text)
