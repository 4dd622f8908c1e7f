"""Delimited text: CSV, TSV, aligned columns and bare lists, and ECSV, which declares its types."""

import io
import json
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import Column

from paired._core.errors import InputError, warn
from paired._files import arrow
from paired._files.arrow import (
    TEXT,
    as_text,
    filled,
    is_scalar,
    join,
    matches,
    text,
    write_lines,
)
from paired._files.notes import (
    MIXINS_KEY,
    Contents,
    Meta,
    Notes,
    described,
    parse_header,
    unique_names,
)
from paired._files.parts import Parts, usual_unit
from paired._files.source import (
    Lines,
    Source,
    check_header,
    open_lines,
    warn_of_encoding,
    warn_of_other_tables,
)
from paired._files.text_layout import Sample, find_layout, first_lines, sniff
from paired._files.text_rows import ONE_COLUMN, Blocks, Dialect, Kind, Layout
from paired._files.text_values import (
    as_declared,
    convert,
    count_known,
    decide,
    guesses_for,
    is_star,
    nulled,
)
from paired._tables.values import read_numbers, stated_unit

_KEPT_BLOCKS = 4
_MOST_COMMENTS = 1000  # they are copied with every chunk
_DESCRIPTION = re.compile(r" *COLUMN (\S+): (.*)")
_NUMBER_TYPES = re.compile(r"bool|u?int(8|16|32|64)|float(32|64)")
_OTHER_FLOATS = {"float16": "float32", "float128": "float64", "float": "float64"}


def read(source: Source) -> Contents:
    """The table in a text file of any layout."""
    return read_text(partial(open_lines, source), str(source.path))


def write_csv(parts: Parts, stream: IO[bytes], delimiter: str = ",") -> None:
    """Write the names and the values, and nothing else."""
    _warn_of_lost_units(parts)
    write_rows(parts, stream, delimiter)


write_tsv = partial(write_csv, delimiter="\t")


def _warn_of_lost_units(parts: Parts) -> None:
    """A column that we read is taken, without its unit, to have the usual one."""
    for name in parts.schema.names:
        attributes = {key: parts.notes.get(name, key) for key in ("unit", "description")}
        if parts.notes.meta.get(MIXINS_KEY, {}).get(name, {}).get("format") == "sec":
            attributes["unit"] = "s"  # a TimeDelta
        if not any(attributes.values()) or (usual := usual_unit(name, parts.notes)) is None:
            continue
        now, later = Column([2.0], **attributes), Column([2.0])
        with suppress(InputError):
            if not np.isclose(*(read_numbers(each, name, usual)[0] for each in (now, later))):
                warn(
                    f"This format keeps no units, so {name!r}, which is in "
                    f"{stated_unit(now, name, usual)}, would be read back as "
                    f"{stated_unit(later, name, usual) or usual}. To keep its unit, write .ecsv."
                )


Opener = Callable[[], AbstractContextManager[Lines]]


def opener_of(lines: Iterable[str]) -> Opener:
    """An opener for lines that are in memory."""
    text = "".join(f"{line}\n" for line in lines)
    return lambda: nullcontext(Lines(io.StringIO(text, newline=None)))


def read_text(
    open_text: Opener, label: str, delimiters: str | None = None, notes: Notes | None = None
) -> Contents:
    """The table in some text, which warnings call `label`, and of which `notes` are known."""
    with open_text() as lines:
        sample = sniff(first_lines(lines), delimiters)
    if _is_list_on_one_line(sample):
        return read_text(opener_of(sample.rows[0].filled), label, None, notes)
    if delimiters is None and _has_quoted_lines(sample):
        with open_text() as lines:
            rows = [cells[0] for kind, cells in sample.dialect.records(lines) if kind is Kind.ROW]
        return read_text(opener_of(rows), label, ",;\t", notes)
    table = _TextTable(open_text, label, find_layout(sample, is_cds=notes is not None))
    notes, units = notes or _notes_in(sample, table.layout.header), table.layout.units
    columns = {
        name: notes.columns.get(name, {}) | ({"unit": units[at]} if at in units else {})
        for name, at in table.positions.items()
    }
    return arrow.contents(list(columns), Notes(columns, notes.meta), table.pieces)


def _notes_in(sample: Sample, header: list[str]) -> Notes:
    """The comments above a table, among which the Exoplanet Archive describes its columns."""
    notes, comments = Notes(), []
    for line in sample.comments[:_MOST_COMMENTS]:
        if column := _DESCRIPTION.match(line):
            notes.columns[column[1]] = described(description=column[2].strip(" ,"))
        elif line.strip("`,;\t ") and sample.dialect.split_comment(line) != header:
            comments.append(line.strip(",;\t "))
    notes.meta = {"comments": comments} if comments else {}
    return notes


def _is_list_on_one_line(sample: Sample) -> bool:
    if len(sample.rows) != 1 or sample.comments or len(cells := sample.rows[0].filled) == 1:
        return False
    is_names = all(is_star(cell) or re.match("[A-Z][a-z]{2}", cell) for cell in cells)
    return bool(cells) and is_names and not count_known(cells)


def _has_quoted_lines(sample: Sample) -> bool:
    """Whether a spreadsheet took each line of a CSV for one cell, and saved it in quotes."""
    if sample.dialect.delimiter != ONE_COLUMN or len(sample.rows) < 2:
        return False
    lines = [re.split("[,;\t]", row.cells[0].replace('"', "")) for row in sample.rows]
    return count_known(lines[0]) > 0 and all(len(cells) > 1 for cells in lines)


class _TextTable:
    def __init__(self, open_text: Opener, label: str, layout: Layout) -> None:
        self._open, self._label, self.layout = open_text, label, layout
        unused = self._unused_positions()
        names = unique_names(layout.header)
        self.positions = {name: at for at, name in enumerate(names) if at not in unused}

    def _unused_positions(self) -> set[int]:
        """The columns with neither a name nor a value, which spreadsheets leave at the edges."""
        unnamed = [at for at, name in enumerate(self.layout.header) if not name]
        unused = set(unnamed)
        for columns in self._blocks(unnamed) if unnamed else ():
            unused -= {at for at, c in zip(unnamed, columns, strict=True) if arrow.longest(c)}
            if not unused:
                break
        return unused

    def _blocks(self, positions: list[int], *, report: bool = False) -> Iterator[list[pa.Array]]:
        with self._open() as lines:
            blocks = Blocks(lines, self.layout, positions)
            yield from blocks
        if report:
            warn_of_encoding(lines, self._label)
            if lines.has_stopped:
                warn_of_other_tables(self._label)
            for warning in blocks.warnings.values():
                warn(f"In {self._label}, {warning}")

    def pieces(self, names: list[str], rows: int | None, _: int) -> Iterator[pa.Table]:
        """The last cell can change a column's type, so a large file is read twice."""
        guesses = guesses_for(self.positions)
        order = {name: at for at, name in enumerate(self.positions)}
        kept: list[list[pa.Array]] | None = []
        for columns in self._blocks(list(self.positions.values()), report=True):
            for seen, cells in zip(guesses.values(), columns, strict=True):
                seen.add(cells)
            if kept is not None and (rows is None or len(kept) < _KEPT_BLOCKS):
                kept.append([columns[order[name]] for name in names])
            else:
                kept = None
        readings = decide(guesses, self.layout.dialect.delimiter)
        for columns in kept or self._blocks([self.positions[name] for name in names]):
            typed = zip(names, columns, strict=True)
            yield pa.table({name: convert(cells, readings[name]) for name, cells in typed})


def write_rows(parts: Parts, stream: IO[bytes], delimiter: str) -> None:
    """Write the names and then the rows."""
    names = [_quoted(arrow.texts([name]), delimiter) for name in parts.schema.names]
    write_lines(stream, join(*names, between=delimiter))
    blank = '""' if delimiter == " " else ""
    for data in parts.slices():
        columns = []
        for column in data.columns:
            cells = as_text(column)
            is_plain = arrow.is_number(column.type)
            columns.append(filled(cells if is_plain else _quoted(cells, delimiter), blank))
        lines = join(*columns, between=delimiter)
        # Without the quotes, a row of missing values would be read as an empty line.
        is_empty = pc.equal(lines, arrow.text(delimiter * (len(columns) - 1)))
        if pc.any(is_empty).as_py():
            lines = pc.if_else(is_empty, join('""', lines), lines)
        write_lines(stream, lines)


def _quoted(cells: pa.Array, delimiter: str) -> pa.Array:
    """Quotes around any cell that a reader could divide, or take for a comment or a rule."""
    pattern = r'[",;|\t\r\n#]|^(`|[-=+:]+$)' + (r"|[\s\pZ]|^$" if delimiter == " " else "")
    needs_quotes = matches(cells, pattern)
    if not pc.any(needs_quotes).as_py():
        return cells
    return pc.if_else(needs_quotes, join('"', pc.replace_substring(cells, '"', '""'), '"'), cells)


def read_ecsv(source: Source) -> Contents:
    """The table, in the types that its header declares.

    astropy's reader gives no chunks, and its fast engine refuses what an editor leaves: a
    byte-order mark, another encoding, padded cells, a comment between the rows.
    """
    header, layout = _read_header(source)
    declared = {str(column["name"]): column for column in header["datatype"]}
    positions = {name: at for at, name in enumerate(declared)}
    # astropy writes the text "null" as it is; the archive, with commas, means a missing value.
    null_is_missing = layout.dialect.delimiter == "," and "schema" not in header

    def pieces(names: list[str], *_: object) -> Iterator[pa.Table]:
        with open_lines(source) as lines:
            for columns in Blocks(lines, layout, [positions[name] for name in names]):
                typed = zip(names, columns, strict=True)
                yield pa.table({n: _convert(c, declared[n], null_is_missing) for n, c in typed})
        warn_of_encoding(lines, str(source.path))
        if lines.ends_mid_line:
            warn(f"{source.path} may be truncated: its last line has no line end.")

    return arrow.contents(list(declared), Notes.from_header(header), pieces)


def _read_header(source: Source) -> tuple[Meta, Layout]:
    yaml, size = [], 0
    with open_lines(source) as lines:
        for line in lines:
            if line.strip() and not line.lstrip().startswith("#"):
                break
            yaml.append(line.lstrip()[1:].removeprefix(" "))
            check_header(size := size + len(line) + 1)
        else:
            raise InputError("it is truncated: it ends within its header.")
    header = parse_header(entry for entry in yaml if not entry.startswith(("%ECSV", "#")))
    dialect = Dialect(header.get("delimiter", " "), is_strict=True)
    names = [str(column["name"]) for column in header["datatype"]]
    # A name may hold a line break.
    breaks = sum(name.count("\n") for name in names)
    if not breaks and dialect.split(line) != [name.strip() for name in names]:
        raise InputError("the names above its rows are not those that its ECSV header declares.")
    return header, Layout(dialect, names, len(yaml) + 1 + breaks)


def declared_type(datatype: str) -> pa.DataType:
    """The Arrow type for an ECSV datatype."""
    datatype = _OTHER_FLOATS.get(datatype, datatype)
    return pa.from_numpy_dtype(np.dtype(datatype)) if _NUMBER_TYPES.fullmatch(datatype) else TEXT


def _convert(cells: pa.Array, column: Meta, null_is_missing: bool) -> pa.Array:
    kind = declared_type(column["datatype"])
    try:
        if kind == TEXT and null_is_missing:
            cells = nulled(cells, pc.equal(cells, text("null")))
        cells = as_declared(cells, kind)
        element, bracket, shape = column.get("subtype", "").partition("[")
        if kind == TEXT and bracket and element != "json":
            return _arrays(cells, declared_type(element), json.loads(bracket + shape))
        return cells
    except (ValueError, TypeError) as error:
        raise InputError(
            f"column {column['name']!r} is declared as {column.get('subtype', column['datatype'])}"
            f", but has other values ({str(error)[:100]})."
        ) from None


def _arrays(cells: pa.Array, kind: pa.DataType, shape: list[int | None]) -> pa.Array:
    for size in reversed(shape):
        kind = pa.list_(kind, -1 if size is None else size)
    return pa.array([cell and json.loads(cell) for cell in cells.to_pylist()], kind)


def write_ecsv(parts: Parts, stream: IO[bytes]) -> None:
    """Write the table as astropy does, with spaces between the values."""
    parts.text_unless(lambda kind: is_scalar(kind) or pa.types.is_nested(kind))
    header = ["%ECSV 1.0", "---", *parts.header(), "schema: astropy-2.0"]
    write_lines(stream, arrow.texts([f"# {line}" for line in header]))
    write_rows(parts, stream, " ")
