"""Parquet, with real nulls, and with the notes that astropy and pandas look for."""

import json
from base64 import b64encode
from collections.abc import Iterator
from contextlib import closing
from itertools import accumulate
from pathlib import Path
from typing import IO
from xml.etree import ElementTree

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from paired._files import arrow
from paired._files.arrow import TEXT
from paired._files.notes import Contents, Notes, described, parse_header
from paired._files.parts import Part, Parts
from paired._files.source import Source
from paired._tables.frames import field_notes

_ASTROPY_KEY = b"table_meta_yaml"
_VOTABLE_KEY = b"IVOA.VOTable-Parquet.content"
_WIDTH_KEY = b"table::len::"
_GROUP_ROWS = 1 << 19
_SAMPLE_ROWS = 2048
_BATCH_VALUES = 1 << 14
_READ_BUFFER_BYTES = 1 << 18


def read(source: Source) -> Contents:
    """The table in a Parquet file."""
    place = source.seekable()
    with pq.ParquetFile(place) as file:
        schema, total = file.schema_arrow, file.metadata.num_rows
        sizes = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
    starts = [0, *accumulate(sizes[:-1])]

    def pieces(names: list[str], rows: int | None, start: int) -> Iterator[pa.Table]:
        if not start and (rows is None or total <= rows):
            yield _load(place, names)
            return
        # Unbuffered, Arrow would hold a whole row group, which may be the whole file.
        with pq.ParquetFile(place, buffer_size=_READ_BUFFER_BYTES, pre_buffer=False) as file:
            groups = list(range(starts.index(start), len(starts)))
            for batch in file.iter_batches(rows or total, groups, names):
                yield _standard(pa.Table.from_batches([batch]), names)

    return arrow.contents(schema.names, _notes(schema), pieces, total, starts)


def part_of(path: Path) -> Part:
    """A Parquet file as one part of a larger table."""
    with pq.ParquetFile(path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
    kinds = _standard(pa.Table.from_batches([], schema), schema.names).schema
    for at, field in enumerate(schema):
        # Only their cells tell whether these are text, or ids.
        if field.type in arrow.BYTES_TYPES or pa.types.is_decimal(field.type):
            kinds = kinds.set(at, _load(path, [field.name]).field(0))
    return Part(kinds, _notes(schema), rows, lambda names: _load(path, names))


def read_folder(files: list[Path]) -> Contents:
    """The one table that several Parquet files hold."""
    listed = [part_of(file) for file in files]
    parts = Parts(listed)

    def pieces(names: list[str], *_: object) -> Iterator[pa.Table]:
        return (parts.load(part, names) for part in listed)

    return arrow.contents(parts.schema.names, parts.notes, pieces, parts.rows)


def _load(place: Path | IO[bytes], names: list[str]) -> pa.Table:
    with pq.ParquetFile(place) as file:
        return _standard(file.read(names), names)


def _standard(data: pa.Table, names: list[str]) -> pa.Table:
    return pa.table({name: arrow.standard(data[name]) for name in names})


def _notes(schema: pa.Schema) -> Notes:
    metadata = schema.metadata or {}
    notes = Notes()
    if _ASTROPY_KEY in metadata:
        notes = Notes.from_header(parse_header(metadata[_ASTROPY_KEY].decode().split("\n")))
    elif _VOTABLE_KEY in metadata:
        for field in ElementTree.fromstring(metadata[_VOTABLE_KEY]).iterfind(".//{*}FIELD"):
            notes.columns[field.get("name", "")] = described(
                unit=field.get("unit"),
                ucd=field.get("ucd"),
                description=field.findtext("{*}DESCRIPTION"),
            )
    # pandas keeps a DataFrame's attrs here, and our provenance with them.
    notes.meta = {**json.loads(metadata.get(b"PANDAS_ATTRS", "{}")), **notes.meta}
    for name, stated in zip(schema.names, field_notes(schema.remove_metadata()), strict=True):
        notes.columns[name] = described(**stated) | notes.columns.get(name, {})
    return notes


def write(parts: Parts, stream: IO[bytes]) -> None:
    """Write the table with one or more row groups for each part."""
    with closing(Writer(stream, parts.load(parts.listed[0]))) as writer:
        for data in parts:
            writer.add(data)
        writer.describe(parts)


class Writer:
    """Takes tables with the types of the `first`. The metadata can wait until the last is in."""

    def __init__(self, place: Path | IO[bytes], first: pa.Table) -> None:
        self._schema = pa.schema(
            field.with_type(pa.string()) if field.type == TEXT else field for field in first.schema
        )
        # In measurements and ids there are no repeats to find, and little to compress.
        varied = {name for name in first.column_names if _is_varied(first[name])}
        self._file = pq.ParquetWriter(
            place,
            self._schema,
            use_dictionary=[name for name in first.column_names if name not in varied],
            compression=_codecs(self._schema, varied),
            write_batch_size=_BATCH_VALUES,
            write_page_index=False,
            store_schema=False,  # `describe` stores it, with the metadata in it
        )

    def add(self, data: pa.Table) -> None:
        """Write the next rows."""
        if len(data):
            self._file.write_table(data.cast(self._schema), _GROUP_ROWS)

    def describe(self, parts: Parts) -> None:
        """Store the metadata of the whole table."""
        metadata = {_ASTROPY_KEY: "\n".join(parts.header()), b"pandas": _for_pandas(parts.schema)}
        for field in parts.schema:
            if arrow.shape_of(field.type)[1] == TEXT:  # astropy cuts its text to this length
                widths = (arrow.longest(c, pc.utf8_length) for c in parts.column(field.name))
                metadata[_WIDTH_KEY + field.name.encode()] = str(max(1, *widths))
        schema = b64encode(self._schema.with_metadata(metadata).serialize())
        self._file.add_key_value_metadata({**metadata, b"ARROW:schema": schema})

    def close(self) -> None:
        """Write the footer."""
        self._file.close()


def _is_varied(column: pa.ChunkedArray) -> bool:
    if not arrow.is_number(column.type) or column.type.byte_width < 4:
        return False
    sample = column.slice(0, _SAMPLE_ROWS)
    return bool(4 * pc.count_distinct(sample).as_py() >= len(sample) - sample.null_count)


def _codecs(schema: pa.Schema, varied: set[str]) -> str | dict[str, str]:
    if any(map(pa.types.is_nested, schema.types)):  # their parts go by other names
        return "snappy"
    noisy = {field.name for field in schema if pa.types.is_floating(field.type)} & varied
    return {name: "none" if name in noisy else "snappy" for name in schema.names}


def _for_pandas(schema: pa.Schema) -> str:
    """Ask for nullable integers: left to itself, pandas reads ids with gaps as floats."""
    columns = [
        {
            "name": field.name,
            "field_name": field.name,
            "pandas_type": str(field.type),
            "numpy_type": str(field.type).capitalize().replace("Ui", "UI"),
            "metadata": None,
        }
        for field in schema
        if pa.types.is_integer(field.type)
    ]
    return json.dumps({"index_columns": [], "column_indexes": [], "columns": columns})
