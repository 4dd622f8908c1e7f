"""VOTable: read by astropy, and written as a stream of TABLEDATA."""

import codecs
import io
import re
from collections.abc import Iterator
from typing import IO
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import votable
from astropy.io.votable.tree import CooSys, Field, Resource, TableElement

from paired._core.errors import InputError, quietly, warn
from paired._core.units import spell_unit
from paired._files import arrow
from paired._files.arrow import any_matches, as_text, filled, is_scalar, join, write_lines
from paired._files.notes import Contents, Notes, described, unique_names
from paired._files.parts import Parts, gaia_name_of
from paired._files.source import Source, warn_of_other_tables
from paired._files.text_values import without_blanks
from paired._tables.record import PROVENANCE_KEY

_CONTROLS = r"[\x00-\x08\x0b\x0c\x0e-\x1f]"
_LINK = re.compile(rb"<(?:\w+:)?(?:STREAM|PARQUET)\b[^<]*?\bhref\s*=")
_TABLE = re.compile(rb"<(?:\w+:)?TABLE[\s>]")
_POSITION = re.compile(r"pos[._](eq|galactic|ecliptic|gal|ec)[._](ra|dec|lon|lat)", re.I)
_YEAR = re.compile(r"[JB]?(\d{4}(?:\.\d*)?)")
_COMMENT = "comment"
_DATATYPES = {
    "bool": "boolean",
    "uint8": "unsignedByte",
    "int8": "short",
    "int16": "short",
    "uint16": "int",
    "int32": "int",
    "float": "float",
    "double": "double",
}


def read(source: Source) -> Contents:
    """The first table in a VOTable."""
    content = source.read()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        # An editor that saves as UTF-16 leaves the declared encoding as it was.
        content = re.sub(
            r"^<\?xml.*?\?>", '<?xml version="1.0"?>', content.decode("utf-16")
        ).encode()
    bare = content.replace(b"\0", b"")  # in case it is UTF-16 without a mark
    if _LINK.search(bare) or b"<!ENTITY" in bare:
        raise InputError("its rows are a link to another place, which is not fetched.")
    with quietly():
        document = votable.parse(io.BytesIO(content), verify="ignore", unit_format="generic")
    infos = list(document.iter_info())
    status = {info.value: info.content for info in infos if info.name == "QUERY_STATUS"}
    if "ERROR" in status:
        raise InputError(f"it holds a service's error message: {(status['ERROR'] or '')[:200]!r}.")
    tables = list(_tables_in(document.resources))
    if not tables:
        raise InputError("it is a VOTable without a table.")
    if "OVERFLOW" in status:
        warn(f"{source.path} is not complete: the service cut it off at its row limit.")
    if sum(len(table.array) > 0 for _, table in tables) > 1:
        warn_of_other_tables(source.path)
    resource, table = next((pair for pair in tables if len(pair[1].array)), tables[0])

    names = unique_names(field.name for field in table.fields)
    fields = dict(zip(names, table.fields, strict=True))
    arrays = {
        name: _array(table.array[key])
        for name, key in zip(names, table.array.dtype.names or (), strict=True)
    }
    systems = list(document.iter_coosys())
    columns = {
        name: described(
            unit=None if field.unit is None else str(field.unit),
            ucd=field.ucd,
            description=_one_line(field.description),
            **_frame_of(field, table, systems),
        )
        for name, field in fields.items()
    }
    meta = {info.name: info.value for info in infos if info.name == PROVENANCE_KEY}
    titles = {"Name": resource.name, "Title": _one_line(resource.description)}
    comments = [f"{key}: {title}" for key, title in titles.items() if title]
    comments += [info.value for info in resource.infos if info.name == _COMMENT]
    # The query that a service answered says which release the table is from.
    queries = (info.value or info.content for info in infos if info.name.upper() == "QUERY")
    comments += [f"Query: {_one_line(query)}" for query in queries if query]
    about = {"name": table.name, "description": _one_line(table.description), "comments": comments}
    meta |= {key: value for key, value in about.items() if value}
    return arrow.contents_of(pa.table(arrays), Notes(columns, meta))


def unread(source: Source) -> str:
    """What the file holds besides the table that is read."""
    return "other tables" if len(_TABLE.findall(source.read().replace(b"\0", b""))) > 1 else ""


def _tables_in(resources: list[Resource]) -> Iterator[tuple[Resource, TableElement]]:
    for resource in resources:
        yield from ((resource, table) for table in resource.tables)
        yield from _tables_in(resource.resources)


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def _frame_of(field: Field, table: TableElement, systems: list[CooSys]) -> dict[str, object]:
    """A position's Julian year, and an old equinox, from the COOSYS that it or its group names."""
    if field.ucd and not _POSITION.match(field.ucd):
        return {}
    groups = [g for g in table.groups if field.ID in [getattr(e, "ref", "") for e in g.entries]]
    references = {field.ref, *(group.ref for group in groups)}
    found = [system for system in systems if system.ID in references]
    is_only = len(systems) == 1 and not any(other.ref for other in table.fields)
    if not found and is_only and (field.ucd or gaia_name_of(field.name) in ("ra", "dec")):
        found = systems
    if not found:
        return {}
    year = _YEAR.fullmatch(str(found[0].epoch).strip())
    is_old = "FK4" in str(found[0].system) and "1950" in str(found[0].equinox or 1950)
    # A Besselian year differs by under a day, in which no star moves 0.03 arcseconds.
    return {"epoch": year and float(year[1]), "system": is_old and "FK4 B1950"}


def _array(values: np.ma.MaskedArray) -> pa.Array:
    array = arrow.from_numpy(values.data, np.ma.getmaskarray(values))
    return without_blanks(array) if array.type == arrow.TEXT else array


def write(parts: Parts, stream: IO[bytes]) -> None:
    """Write a VOTable of version 1.4."""
    parts.text_unless(lambda kind: is_scalar(kind) or pa.types.is_floating(arrow.shape_of(kind)[1]))
    head = [
        '<?xml version="1.0" encoding="utf-8"?>',
        '<VOTABLE version="1.4" xmlns="http://www.ivoa.net/xml/VOTable/v1.3">',
        '<RESOURCE type="results">',
    ]
    meta, names = parts.notes.meta, parts.schema.names
    infos = [(PROVENANCE_KEY, meta.get(PROVENANCE_KEY))]
    infos += [(_COMMENT, line) for line in parts.notes.comments]
    head += [f'<INFO name="{k}" value={quoteattr(v)}/>' for k, v in infos if isinstance(v, str)]
    systems = sorted({_system_of(parts, name) for name in names} - {""})
    head += [f'<COOSYS ID="{system}" epoch="{system}"/>' for system in systems]
    title = f" name={quoteattr(str(meta['name']))}" if meta.get("name") else ""
    head += [f"<TABLE{title}>{_description(meta.get('description'))}"]
    head += [*(_field(parts, name) for name in names), "<DATA><TABLEDATA>"]
    write_lines(stream, arrow.texts([re.sub(_CONTROLS, " ", line) for line in head]))
    for data in parts.slices():
        cells = [filled(_cells(data[name], name)) for name in data.column_names]
        write_lines(stream, join("<TR><TD>", join(*cells, between="</TD><TD>"), "</TD></TR>"))
    stream.write(b"</TABLEDATA></DATA>\n</TABLE>\n</RESOURCE>\n</VOTABLE>\n")


def _system_of(parts: Parts, name: str) -> str:
    """The ID of the COOSYS that states a column's epoch, if it has one."""
    year = _YEAR.fullmatch(str(parts.notes.get(name, "epoch")))
    return f"J{year[1]}" if year else ""


def _description(text: object) -> str:
    return f"<DESCRIPTION>{escape(str(text))}</DESCRIPTION>" if text else ""


def _field(parts: Parts, name: str) -> str:
    shape, kind = arrow.shape_of(parts.schema.field(name).type)
    if kind == pa.uint64() and parts.span(name)[1] >= 2**63:
        raise InputError(f"column {name!r} has integers too large for a VOTable.")
    unit = parts.notes.get(name, "unit")
    attributes = {
        "name": name,
        "datatype": _DATATYPES.get(str(kind), "long"),
        "arraysize": "x".join(map(str, reversed(shape))),
        "unit": None if unit is None else spell_unit(unit, "vounit"),
        "ucd": parts.notes.get(name, "ucd"),
        "ref": _system_of(parts, name),
    }
    if kind == arrow.TEXT:
        is_wide = any(any_matches(cells, r"[^\x00-\x7f]") for cells in parts.column(name))
        attributes |= {"datatype": "unicodeChar" if is_wide else "char", "arraysize": "*"}
    stated = " ".join(
        f"{key}={quoteattr(str(value))}" for key, value in attributes.items() if value
    )
    return f"<FIELD {stated}>{_description(parts.notes.get(name, 'description'))}</FIELD>"


def _cells(column: arrow.Cells, name: str) -> pa.Array:
    shape, kind = arrow.shape_of(column.type)
    cells = as_text(column)
    if shape:
        cells = pc.replace_substring_regex(pc.replace_substring(cells, ",", " "), r"[\[\]]", "")
        return pc.replace_substring(pc.replace_substring(cells, "null", "NaN"), "Infinity", "Inf")
    if pa.types.is_floating(kind) and any_matches(cells, "n"):
        for ours, theirs in (("^inf", "+Inf"), ("inf", "Inf"), ("nan", "NaN")):
            cells = pc.replace_substring_regex(cells, ours, theirs)
    if kind == arrow.TEXT:
        if any_matches(cells, _CONTROLS):
            raise InputError(f"column {name!r} has control characters, which XML cannot hold.")
        for character, entity in (("&", "&amp;"), ("<", "&lt;"), (">", "&gt;"), ("\r", "&#13;")):
            cells = pc.replace_substring(cells, character, entity)
    return cells
