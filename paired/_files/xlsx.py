"""Excel workbooks.

A sheet is read as text is, so titles and rows of units work the same way. In what is written, text
is never a formula and an id is never a number, and a second sheet keeps the types and notes.
"""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import IO

import openpyxl
import pyarrow as pa
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.utils.escape import unescape
from openpyxl.worksheet.worksheet import Worksheet

from paired._core.errors import InputError, quietly, warn
from paired._files import arrow
from paired._files.arrow import as_text, is_scalar
from paired._files.delimited import declared_type, opener_of, read_text
from paired._files.notes import MIXINS_KEY, Contents, Meta, Notes, parse_header
from paired._files.parts import Parts
from paired._files.source import (
    Source,
    check_columns,
    check_expansion,
    check_unstreamed,
    is_wasteful,
)
from paired._files.text_values import as_declared, count_known, is_star

Rows = list[list[str]]
_FILLED = re.compile(rb"<(\w+:)?(v|is|f)[ >]")
_EXTRA = re.compile(r"xl/(chart|media|comments|threadedComments|pivot|vbaProject)")
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_MOST_ROWS = 1_048_575
_MOST_COLUMNS = 16_384
# A spreadsheet shows a longer integer as 1.2E+11, and saves it to CSV that way.
_LEAST_AS_TEXT = 10**11
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_NOTES_TITLE = "paired notes"
_MOST_CHARACTERS = 32_767
_FORMAT = 1
_HEADING = "Types, units and provenance for paired.read, format {}"


def read(source: Source) -> Contents:
    """The table on the first sheet that has stars."""
    content = io.BytesIO(source.read())
    _check_archive(content, source)
    sheets = _read_sheets(content)
    header = _read_header(sheets.pop(_NOTES_TITLE, []))
    sheets = {title: rows for title, rows in sheets.items() if any(rows)}
    if not sheets:
        raise InputError("it is an empty workbook.")
    likely = sorted(sheets, key=lambda title: -_sheet_rank(sheets[title]))
    rows = sheets[likely[0]]
    if others := [title for title in likely[1:] if _sheet_rank(sheets[title]) > 1]:
        warn(f"Only {likely[0]!r} is read from {source.path}, not {', '.join(map(repr, others))}.")

    declared = {str(column["name"]): column["datatype"] for column in header.get("datatype", ())}
    notes = Notes.from_header(header)
    if (data := _as_written(rows, declared)) is not None:
        return arrow.contents_of(data, notes)
    return _as_text(rows, str(source.path), notes if header else None)


def unread(source: Source) -> str:
    """What the workbook holds besides the table that is read. openpyxl could not copy it all."""
    with zipfile.ZipFile(io.BytesIO(source.read())) as archive:
        names = archive.namelist()
        sheets = [name for name in names if re.fullmatch(r"xl/worksheets/[^/]+", name)]
        filled = sum(_FILLED.search(archive.read(name)) is not None for name in sheets)
        has_notes = f'name="{_NOTES_TITLE}"'.encode() in archive.read("xl/workbook.xml")
    if filled > 1 + has_notes:
        return "other sheets"
    return "charts, pictures, comments or macros" if any(map(_EXTRA.match, names)) else ""


def _check_archive(content: io.BytesIO, source: Source) -> None:
    with zipfile.ZipFile(content) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        check_expansion(unpacked, source.size)
        check_unstreamed(unpacked)
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        if any(_UNCALCULATED.search(archive.read(name)) for name in sheets):
            warn(
                f"{source.path} has formulas without a saved result, which are read as missing. "
                "Open it in a spreadsheet and save it."
            )


def _read_sheets(content: io.BytesIO) -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    with quietly():
        book = openpyxl.load_workbook(content, read_only=True, data_only=True, keep_links=False)
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible" or sheet.title == _NOTES_TITLE:
                sheet.reset_dimensions()  # some programs state them wrongly
                sheets[sheet.title] = list(_rows(sheet))
        book.close()
    return sheets


def _rows(sheet: Worksheet) -> Iterator[list[str]]:
    cells = characters = 0
    for values in sheet.iter_rows(values_only=True):
        row = [_cell_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        check_columns(len(row))
        cells, characters = cells + len(values), characters + sum(map(len, row))
        if is_wasteful(cells, characters):
            raise InputError("it has millions of empty cells. Copy the table to a new workbook.")
        yield row


def _cell_text(value: object) -> str:
    if isinstance(value, str):
        return str(unescape(value)) if "_x" in value else value
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    # A spreadsheet keeps 15 digits. As a float, a longer number cannot pass for an exact id.
    if isinstance(value, float) and abs(value) >= 1e15:
        return f"{value:.16e}"
    return "" if value is None else str(value)


def _sheet_rank(rows: Rows) -> int:
    """2 for a sheet with stars or their columns, 1 for another table, 0 for notes."""
    top = [row for row in rows if row][:30]
    if any(count_known(row) > 1 or any(map(is_star, row)) for row in top):
        return 2
    is_table = sum(len(row) > 1 for row in top) > 1
    return int(is_table or any(map(count_known, top[:1])))


def _as_written(rows: Rows, declared: dict[str, str]) -> pa.Table | None:
    """The sheet in the types that we wrote it with, unless it has been edited out of them."""
    if not declared or rows[0] != list(declared) or max(map(len, rows)) > len(declared):
        return None
    body = [row for row in rows[1:] if row]
    columns = {}
    for at, (name, datatype) in enumerate(declared.items()):
        cells = arrow.texts([row[at] if at < len(row) and row[at] != " " else "" for row in body])
        try:
            columns[name] = as_declared(cells, declared_type(datatype))
        except pa.ArrowInvalid:
            return None
    return pa.table(columns)


def _as_text(rows: Rows, label: str, notes: Notes | None) -> Contents:
    width = max(map(len, rows))
    if width == 1:  # a list, or the lines of a CSV that the spreadsheet did not divide
        return read_text(opener_of("".join(row) for row in rows), label, None, notes)
    if is_wasteful(width * sum(map(bool, rows)), sum(map(len, rows))):
        raise InputError("it has millions of empty cells. Copy the table to a new workbook.")
    lines = (
        "\t".join(map(_quoted, row + [""] * (width - len(row)))) if row else "" for row in rows
    )
    return read_text(opener_of(lines), label, "\t", notes)


def _quoted(cell: str) -> str:
    needs_quotes = re.search(r'["\t\r\n]|^#\S', cell)
    return '"' + cell.replace('"', '""') + '"' if needs_quotes else cell


def write(parts: Parts, stream: IO[bytes]) -> None:
    """Write the table on one sheet and its notes on another."""
    parts.text_unless(is_scalar)
    _check_size(parts)
    types = [_cell_type(parts, field) for field in parts.schema]
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("stars")
    sheet.freeze_panes = "A2"
    for number, name in enumerate(parts.schema.names, start=1):
        sheet.column_dimensions[get_column_letter(number)].width = min(max(len(name) + 2, 21), 60)
    sheet.append([_cell(sheet, name, "s") for name in parts.schema.names])
    for row in _text_rows(parts):
        cells = [_cell(sheet, value, kind) for value, kind in zip(row, types, strict=True)]
        # A row with nothing in it would be read as a gap, not as a star with no values.
        sheet.append(cells if any(row) else [_cell(sheet, " ", "s")])
    notes = book.create_sheet(_NOTES_TITLE)
    for line in _notes_rows(parts):
        notes.append([_cell(notes, piece, "s") for piece in line])
    book.save(stream)


def _check_size(parts: Parts) -> None:
    if parts.rows > _MOST_ROWS or len(parts.schema) > _MOST_COLUMNS:
        raise InputError(
            f"a sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns. "
            "Write Parquet or FITS."
        )
    for field in parts.schema:
        is_text = field.type == arrow.TEXT
        if is_text and max(map(arrow.longest, parts.column(field.name))) > _MOST_CHARACTERS:
            raise InputError(f"column {field.name!r} has text too long for a spreadsheet's cell.")


def _cell_type(parts: Parts, field: pa.Field) -> str:
    if pa.types.is_integer(field.type):
        least, greatest, _ = parts.span(field.name)
        return "n" if max(-least, greatest) < _LEAST_AS_TEXT else "s"
    return "n" if pa.types.is_floating(field.type) else "b" if field.type == pa.bool_() else "s"


def _text_rows(parts: Parts) -> Iterator[tuple[str | None, ...]]:
    for data in parts.slices():
        yield from zip(*(as_text(column).to_pylist() for column in data.columns), strict=True)


def _cell(sheet: Worksheet, value: str | None, kind: str) -> object:
    if value is None or kind == "b":
        return value and value == "True"
    if kind == "s":
        value = _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", value)
    cell = WriteOnlyCell(sheet, value)
    # Left to itself, openpyxl makes a formula of "=1+1" and rounds a float to 16 digits.
    cell.data_type = "s" if value.endswith(("inf", "nan")) else kind
    return cell


def _notes_rows(parts: Parts) -> Iterator[list[str]]:
    """The rows of the sheet: a heading, then one line of YAML in each."""
    meta = {key: value for key, value in parts.notes.meta.items() if key != MIXINS_KEY}
    yield [_HEADING.format(_FORMAT)]
    for line in Notes(parts.notes.columns, meta).to_yaml(arrow.dtypes_of(parts.schema)):
        step = _MOST_CHARACTERS // 2
        # The bar keeps the indentation from being trimmed.
        yield [f"|{line[at : at + step]}|" for at in range(0, len(line) or 1, step)]


def _read_header(rows: list[list[str]]) -> Meta:
    """The YAML header on the sheet."""
    heading = re.fullmatch(_HEADING.format(r"(\d+)"), rows[0][0] if rows and rows[0] else "")
    if not heading:
        return {}
    if int(heading[1]) > _FORMAT:
        raise InputError(
            f"its notes are in format {heading[1]}; this version reads up to {_FORMAT}. "
            "Upgrade paired."
        )
    return parse_header("".join(cell[1:-1] for cell in row) for row in rows[1:])
