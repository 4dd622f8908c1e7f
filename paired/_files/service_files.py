"""The services' own downloads: VizieR's text, SIMBAD's lists, and the archives' JSON."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import islice

import pyarrow as pa

from paired._core.errors import InputError, warn
from paired._files import arrow
from paired._files.delimited import read_text
from paired._files.notes import Contents, Meta, Notes, described, unique_names, without_marks
from paired._files.source import (
    Lines,
    Source,
    check_columns,
    check_header,
    decode_whole,
    excerpt,
    is_wasteful,
    open_lines,
    read_lines,
    warn_of_other_tables,
)
from paired._files.text_rows import Dialect
from paired._files.text_values import (
    as_declared,
    count_known,
    is_gaia_column,
    is_star,
    list_name,
    typed_table,
)

_NEXT_TABLE = ("#RESOURCE=", "#Table\t", "#Table;", "#Table|", "#Table ")
_RULE = re.compile(r"#?(?=.*---)[-\s;|,]+")
_COLUMN = re.compile(
    r"(?:#Column[\s;|,]|#?\s)\s*+(?P<name>[^\s;|]+)[\s;|,]++(?:\((?P<unit>\S+)\)\s++)?"
    r'"?\(\d*[AIFEDLaifedl][\d.]*\)"?[\s;|,]*+(?P<text>.*)'
)
_UCD = re.compile(r"\[ucd=([^\[\]]*)\]")

_SIMBAD_HEADER = re.compile(
    r'(^|[|;\t,"]|# |  )[ "]{0,80}(identifier|coord\d \([^()]*\))[ "]*([|;\t,]|$|  )', re.I
)
_SIMBAD_BLANK = re.compile(r"[~\s]*|No Coord\.")

_NOT_JSON = re.compile(r"^(?:```|//).*|\x1a\Z", re.M)
_FIELD_KEYS = ("metadata", "fields", "Fields", "columns", "info")
_ROW_KEYS = ("data", "Rows", "results", "rows")
_TYPES = {
    **dict.fromkeys(("long", "bigint", "integer", "unsignedbyte"), pa.int64()),
    **dict.fromkeys(("double", "number"), pa.float64()),
    **dict.fromkeys(("char", "unicodechar", "varchar", "string", "date"), arrow.TEXT),
    "short": pa.int16(),
    "int": pa.int32(),
    "float": pa.float32(),
    "boolean": pa.bool_(),
}


@dataclass
class _Heading:
    """What VizieR says above one table."""

    comments: list[str] = field(default_factory=list)
    columns: dict[str, Meta] = field(default_factory=dict)
    start: int = 0  # the line after the one that begins the table
    first_line: int | None = None  # of the names
    rules: list[tuple[int, str]] = field(default_factory=list)
    is_aligned: bool = False  # whether only the comments name the columns in full

    def add(self, line: str) -> None:
        if column := _COLUMN.match(line):
            text, *ucd = _UCD.split(column["text"])
            self.columns[column["name"]] = described(
                description=without_marks(text.strip("\t;|, ")),
                ucd=ucd and ucd[0],
                unit=column["unit"],
            )
        elif line.startswith("#---Details"):
            self.is_aligned = True
        elif line.strip("#\t;, ") and not self.rules:
            self.comments.append(line.removeprefix("#").strip("\t;, "))


def read_vizier(source: Source) -> Contents:
    """The first table that has rows in a download from VizieR."""
    heading = _first_heading(source)
    notes = Notes(heading.columns, {"comments": heading.comments})
    if heading.is_aligned:
        return _read_aligned(source, heading, notes)

    @contextmanager
    def one_table() -> Iterator[Lines]:
        with open_lines(source) as lines:
            for _ in islice(lines, heading.start):
                pass
            lines.stop_at = _NEXT_TABLE
            yield lines

    return read_text(one_table, str(source.path), notes=notes)


def unread_vizier(source: Source) -> str:
    """What the file holds besides the table that is read."""
    with open_lines(source) as lines:
        count = sum(line.startswith(_NEXT_TABLE[1:]) for line in lines)
    return "other tables" if count > 1 else ""


def _first_heading(source: Source) -> _Heading:
    heading = resource = _Heading()
    empty, size = None, 0
    with open_lines(source) as lines:
        for number, line in enumerate(lines):
            check_header(size := size + len(line) + 20)
            if line.startswith(_NEXT_TABLE):
                empty = empty or (heading if heading.first_line is not None else None)
                # What stands above a resource is about the query, which may name other catalogues.
                if line.startswith("#RESOURCE"):
                    heading = resource = _Heading(start=number + 1)
                else:
                    heading = _Heading(list(resource.comments), start=number + 1)
            if _RULE.fullmatch(line):
                heading.rules.append((number, line))
            elif line.startswith("#") or (heading.is_aligned and not heading.rules):
                heading.add(line)
            elif line.strip():
                if heading.first_line is None:
                    heading.first_line = number
                # Names and units may come before the rule. Someone may have deleted the rule.
                is_below = len(heading.rules) > heading.is_aligned
                if is_below or (not heading.is_aligned and number > heading.first_line + 1):
                    return heading
    if not heading.rules and heading.first_line is None and empty is None:
        raise InputError("it is a download from VizieR without a table: the query found nothing.")
    return heading if heading.first_line is not None else empty or heading


def _read_aligned(source: Source, heading: _Heading, notes: Notes) -> Contents:
    """VizieR's "ascii" layouts, whose names are broken across lines to fit their columns."""
    number, rule = heading.rules[-1] if heading.rules else (0, "")
    dialect, rows = Dialect.ruled_by(rule), []
    if (marked := len(dialect.starts) if rule else 0) != len(heading.columns):
        raise InputError(
            f"it describes {len(heading.columns)} columns, but its rule marks {marked}. "
            "Download it as TSV, FITS or VOTable."
        )
    for line in read_lines(source)[0][number + 1 :]:
        if line.startswith(_NEXT_TABLE):
            warn_of_other_tables(source.path)
            break
        if line.strip() and not (line.startswith("#") or _RULE.fullmatch(line)):
            rows.append([cell.rstrip("| ") for cell in dialect.split(line)])
    return arrow.contents_of(typed_table(list(heading.columns), rows), notes)


def read_simbad(source: Source) -> Contents:
    """A list of objects, with bars, tabs, semicolons or spaces between its columns."""
    lines, _ = read_lines(source)
    top = next((at for at, line in enumerate(lines[:1000]) if _SIMBAD_HEADER.search(line)), None)
    if top is None:
        raise InputError(
            f"it is a page from SIMBAD, but no list of objects: {excerpt(' '.join(lines[1:9]))!r}."
        )
    dialect = _simbad_dialect(lines[top], "".join(lines[top + 1 : top + 2]))
    names = dialect.split(lines[top].rstrip("\t;, "))
    check_columns(len(names))
    rows: list[list[str]] = []
    others, is_closed = [], False
    for line in lines[top + 1 :]:
        cells = dialect.split(line)
        filled = [cell for cell in cells if cell.strip("-=`")]
        is_closed |= "=====" in line
        if _SIMBAD_HEADER.search(line) and len(filled) > 2:
            if cells[: len(names)] != names:
                raise InputError("it holds several lists with unlike columns. Keep each in a file.")
        elif not _is_object(cells, names):
            others += [line.strip()] * (bool(filled) and "---" not in line and not is_closed)
        elif len(cells) < len(names) or any(cells[len(names) :]):
            raise InputError(
                f"row {len(rows) + 1:,} has {len(cells)} cells, but the header has {len(names)}."
                + " The file may be truncated." * (len(cells) < len(names))
            )
        else:
            rows.append(["" if _SIMBAD_BLANK.fullmatch(cell) else cell for cell in cells])
    comments = [line.strip('\t;," ') for line in lines[:top] if line.strip('-`\t;," ')]
    stated = re.search(r"Number of objects *: *(\d+)", "\n".join(comments))
    if stated and len(rows) < int(stated[1]):
        cause = "SIMBAD limits its lists" if is_closed else "it is truncated, or was edited"
        warn(f"{source.path} has only {len(rows):,} of its {int(stated[1]):,} objects: {cause}.")
    if others:
        warn(f"In {source.path}, lines that are no object are left out: {others[0][:80]!r}.")
    data = typed_table(unique_names(names), rows)
    return arrow.contents_of(data, Notes(meta={"comments": comments} if comments else {}))


def _is_object(cells: list[str], names: list[str]) -> bool:
    if "#" in names:
        return "".join(cells[names.index("#") :][:1]).isdecimal()
    return sum(bool(cell.strip("-=")) for cell in cells) > 1


def _simbad_dialect(header: str, rule: str) -> Dialect:
    if mark := next((mark for mark in "|\t;," if mark in re.sub(r"\([^()]*\)", "", header)), None):
        return Dialect(mark)
    dialect = Dialect.ruled_by(rule.replace("#", " "))
    if not _RULE.fullmatch(rule) or len(dialect.starts) < 2:
        raise InputError("nothing marks its columns. Download it with bars or tabs between them.")
    return dialect


def read_json(source: Source) -> Contents:
    """Rows beside a list of fields, as TAP services and MAST give; or records, or columns."""
    text = _NOT_JSON.sub("", decode_whole(source))
    document = _parse_json(text)
    fields, rows = _find_rows(document, str(source.path))
    if rows and all(isinstance(row, dict) for row in rows):
        fields, rows = _from_records(fields, rows)
    elif not fields and all(isinstance(row, str | int) for row in rows):
        cells = [str(row) for row in rows]
        fields = [{"name": list_name(cells)}] if any(map(is_star, cells)) else []
        rows = [[row] for row in rows]
    names = unique_names(str(stated["name"] or "") for stated in fields)
    # A service's error is JSON too, and only its names tell it from a table without types.
    if not (count_known(names) or any(len(stated) > 1 for stated in fields)):
        raise InputError(f"it holds JSON, not a table: {excerpt(text)!r}.")
    check_columns(len(names))
    for number, row in enumerate(rows, start=1):
        if not isinstance(row, list) or len(row) != len(names):
            raise InputError(f"row {number:,} lacks a value for each of its {len(names)} fields.")
    arrays, columns = {}, {}
    for at, (name, stated) in enumerate(zip(names, fields, strict=True)):
        arrays[name] = _json_column([row[at] for row in rows], stated, name)
        texts = {key: stated.get(key) for key in ("unit", "ucd", "description")}
        columns[name] = described(**{k: v for k, v in texts.items() if isinstance(v, str)})
    return arrow.contents_of(pa.table(arrays), Notes(columns))


def _parse_json(text: str) -> object:
    try:
        return json.loads(text, strict=False)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            with suppress(json.JSONDecodeError):  # one record on each line
                return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise InputError(f"its JSON is truncated or damaged ({error}).") from None
    except RecursionError:
        raise InputError("it holds JSON that is nested deeper than any table.") from None


def _find_rows(document: object, label: str) -> tuple[list[Meta], list]:
    """The fields that are declared, if any, and the rows."""
    if not isinstance(document, dict):
        return [], document if isinstance(document, list) else []
    if (status := document.get("status")) in ("ERROR", "EXECUTING"):
        raise InputError(f"it holds JSON with the status {status}: {document.get('msg')!r:.200}.")
    data = document.get("data")
    if isinstance(data, dict) and isinstance(tables := data.get("Tables"), list) and tables:
        if len(tables) > 1:
            warn_of_other_tables(label)
        return _find_rows(tables[0], label)
    rows = next((document[key] for key in _ROW_KEYS if isinstance(document.get(key), list)), None)
    if rows is None:
        return _from_columns(document)
    total = (document.get("paging") or {}).get("rowsFiltered") or document.get("totalResults")
    if isinstance(total, int) and total > len(rows):
        warn(f"{label} is not complete: it is one page, with {len(rows):,} of {total:,} rows.")
    holder = document["schema"] if isinstance(document.get("schema"), dict) else document
    for listed in (holder.get(key) for key in _FIELD_KEYS):
        if isinstance(listed, list) and listed:
            fields = [item if isinstance(item, dict) else {"name": item} for item in listed]
            fields = [{"name": item.get("column_name"), **item} for item in fields]
            is_described = all(isinstance(item, dict) for item in listed)
            if any(item["name"] for item in fields) and (is_described or "columns" in holder):
                return fields, rows
    return [], rows


def _from_columns(document: Meta) -> tuple[list[Meta], list]:
    """A list of values for each name or, as pandas writes, a mapping from the index."""
    columns = list(document.values())
    if all(isinstance(c, dict) and c.keys() == columns[0].keys() for c in columns):
        columns = [[column[key] for key in columns[0]] for column in columns]
    if not all(isinstance(c, list) and len(c) == len(columns[0]) for c in columns):
        return [], [document] * any(map(is_gaia_column, document))
    return [{"name": name} for name in document], list(map(list, zip(*columns, strict=True)))


def _from_records(fields: list[Meta], records: list[Meta]) -> tuple[list[Meta], list]:
    declared = {stated["name"]: stated for stated in fields}
    names = list(declared | dict.fromkeys(name for record in records for name in record))
    check_columns(len(names))
    if is_wasteful(len(names) * len(records), sum(map(len, records))):
        raise InputError("its records have few names in common, so it is no table.")
    rows = [[record.get(name) for name in names] for record in records]
    return [declared.get(name, {"name": name}) for name in names], rows


def _json_column(values: list[object], stated: Meta, name: str) -> pa.Array:
    cells = ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values]
    kind = _TYPES.get(str(stated.get("datatype") or stated.get("type")).lower())
    # MAST says "float" of numbers that have all the digits of a double.
    if kind is not None and ("datatype" in stated or kind != pa.float32()):
        with suppress(pa.ArrowInvalid):
            return as_declared(arrow.texts(cells), kind)
    return typed_table([name], [[cell] for cell in cells])[name]
