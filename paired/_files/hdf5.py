"""HDF5: a dataset of records, as astropy and PyTables write, or a dataset for each column."""

import shutil
from collections import Counter
from collections.abc import Iterator
from typing import IO

import h5py
import numpy as np
import pyarrow as pa

from paired._core.errors import InputError
from paired._files import arrow
from paired._files.arrow import from_arrow, is_scalar
from paired._files.notes import Contents, Notes, described, parse_header, storable, unique_names
from paired._files.parts import Parts
from paired._files.source import Source, warn_of_other_tables

_NOTES_SUFFIX = ".__table_column_meta__"
_PATH = "data"
_PIECE_BYTES = 1 << 26


def read(source: Source) -> Contents:
    """The first table in an HDF5 file."""
    place = source.seekable()
    with h5py.File(place, "r") as file:
        tables = [dataset for dataset in _datasets(file) if dataset.dtype.names]
        if len(tables) > 1:
            warn_of_other_tables(source.path, f"the first, {tables[0].name},")
        used = _table_in(file)
        paths = {dataset.name.rpartition("/")[2]: dataset.name for dataset in used}
        records = tables[0].name if tables else None
        all_names = list(tables[0].dtype.names if tables else paths)
        notes = _table_notes(tables[0]) if tables else _column_notes(used)
        total = len(used[0])
        row_bytes = sum(dataset.dtype.itemsize for dataset in used)

    def pieces(names: list[str], rows: int | None, start: int = 0) -> Iterator[pa.Table]:
        step = max(1, min(rows or total, _PIECE_BYTES // row_bytes))
        with h5py.File(place, "r") as file:
            for first in range(start, max(total, start + 1), step):
                span = slice(first, first + step)
                values = (
                    file[records][span] if records else {n: file[paths[n]][span] for n in names}
                )
                yield pa.table({name: _array(values[name]) for name in names})

    return arrow.contents(all_names, notes, pieces, total, range(total + 1))


def unread(source: Source) -> str:
    """What the file holds besides the table that is read."""
    with h5py.File(source.seekable(), "r") as file:
        read = {dataset.name[1:] for dataset in _table_in(file)}
        read |= {name + _NOTES_SUFFIX for name in read}
        return "other groups, datasets or attributes" if set(file) - read or file.attrs else ""


def update(source: Source, written: Source, stream: IO[bytes]) -> None:
    """Copy the file, and put the new table where the old one was."""
    with source.open() as old:
        shutil.copyfileobj(old, stream)
    with h5py.File(stream, "r+") as file, h5py.File(written.path, "r") as new:
        used = _table_in(file)
        path, attributes = used[0].name, dict(used[0].attrs)
        is_records = bool(used[0].dtype.names)
        for name in [dataset.name + end for dataset in used for end in ("", _NOTES_SUFFIX)]:
            file.pop(name, None)
        if not is_records:
            group = file[path.rpartition("/")[0] or "/"]
            path = f"{group.name.rstrip('/')}/{unique_names([*group, _PATH])[-1]}"
        for end in ("", _NOTES_SUFFIX):
            file.copy(new[_PATH + end], path + end)
        if is_records and "CLASS" not in attributes:  # PyTables' would describe the old columns
            file[path].attrs.update(attributes)


def _table_in(file: h5py.File) -> list[h5py.Dataset]:
    """The first dataset of records, or else a dataset for each column."""
    datasets = _datasets(file)
    return [dataset for dataset in datasets if dataset.dtype.names][:1] or _columns(datasets)


def _datasets(file: h5py.File) -> list[h5py.Dataset]:
    items: list[h5py.HLObject] = []
    file.visititems(lambda _, item: items.append(item))
    if any("pandas_type" in item.attrs for item in items):
        raise InputError(
            "it is in pandas' own HDF5 layout. Read it with pandas.read_hdf, and annotate the "
            "DataFrame or save it as Parquet."
        )
    return [item for item in items if isinstance(item, h5py.Dataset) and item.shape]


def _columns(datasets: list[h5py.Dataset]) -> list[h5py.Dataset]:
    """The largest set of datasets that have one length and lie in one group."""
    if not datasets:
        raise InputError("it is an HDF5 file without a table.")
    keys = [(dataset.parent.name, len(dataset)) for dataset in datasets]
    chosen = Counter(keys).most_common(1)[0][0]
    return [dataset for dataset, key in zip(datasets, keys, strict=True) if key == chosen]


def _plain(value: object) -> object:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def _table_notes(table: h5py.Dataset) -> Notes:
    if (lines := table.file.get(table.name + _NOTES_SUFFIX)) is not None:
        return Notes.from_header(parse_header(str(_plain(line)) for line in lines[()]))
    if "CLASS" in table.attrs:  # PyTables' own bookkeeping
        return Notes()
    attributes = {key: _plain(value) for key, value in table.attrs.items()}
    return Notes(meta={k: v for k, v in attributes.items() if isinstance(v, str | int | float)})


def _column_notes(datasets: list[h5py.Dataset]) -> Notes:
    return Notes(
        {
            dataset.name.rpartition("/")[2]: described(
                unit=_plain(dataset.attrs.get("unit", dataset.attrs.get("units"))),
                description=_plain(dataset.attrs.get("description")),
            )
            for dataset in datasets
        }
    )


def _array(values: np.ndarray) -> pa.Array:
    if values.dtype.kind == "O" and h5py.check_string_dtype(values.dtype) and values.ndim == 1:
        return arrow.texts([str(_plain(cell)) for cell in values])
    return arrow.from_numpy(values)


def write(parts: Parts, stream: IO[bytes]) -> None:
    """Write the table through astropy, which needs all of it in memory."""
    parts.text_unless(lambda kind: is_scalar(arrow.shape_of(kind)[1]))
    for field in parts.schema:
        if field.type == arrow.TEXT:
            parts.padded_width(field.name)
    notes = Notes(parts.notes.columns, storable(parts.notes.meta))
    table = from_arrow(pa.concat_tables(parts), notes)
    with h5py.File(stream, "w") as file:
        table.write(file, format="hdf5", path=_PATH, serialize_meta=True)
