"""Columns in Arrow, the form that readers give and writers take: to and from NumPy, and as text.

pyarrow's own converters, and any compute call that is given a Python value, import pandas if it
is installed. That takes longer than scoring a small table, so the common types go by buffer.
"""

import json
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import IO, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import Table

from paired._core.arrays import Bools
from paired._files.notes import Contents, Notes, Values, build_table, split_table
from paired._files.source import is_wasteful

Cells: TypeAlias = pa.Array | pa.ChunkedArray
Measure: TypeAlias = Callable[[Cells], Cells]

TEXT = pa.large_string()
_TEXT_TYPES = (pa.string(), pa.string_view(), TEXT)
BYTES_TYPES = (pa.binary(), pa.binary_view(), pa.large_binary())


def contents(
    names: list[str],
    notes: Notes,
    pieces: Callable[[list[str], int | None, int], Iterable[pa.Table]],
    rows: int | None = None,
    starts: Sequence[int] = (0,),
) -> Contents:
    """Contents from ``pieces(names, rows, start)``, which yields one or more Arrow tables.

    They have the same types and any length: its `rows` is only the length that suits the caller.
    Its `start` is one of the `starts`, the rows at which the reader can begin.
    """

    def read(wanted: list[str], length: int | None, start: int) -> Iterator[Table]:
        nearest = starts[bisect_right(starts, start) - 1]
        found = _without_first(pieces(wanted, length, nearest), start - nearest)
        for data in [pa.concat_tables(found)] if length is None else _in_chunks(found, length):
            yield from_arrow(data, notes)

    return Contents(names, notes, read, rows)


def contents_of(data: pa.Table, notes: Notes) -> Contents:
    """The contents of a table that has been read whole."""
    return contents(data.column_names, notes, lambda names, *_: [data.select(names)])


def _without_first(pieces: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    for piece in pieces:
        yield piece.slice(min(rows, len(piece)))
        rows -= min(rows, len(piece))


def _in_chunks(pieces: Iterable[pa.Table], rows: int) -> Iterator[pa.Table]:
    """The same rows in tables of `rows` rows, and a last one with the rest."""
    held, is_first = None, True
    for piece in pieces:
        held = piece if held is None or not len(held) else pa.concat_tables([held, piece])
        while len(held) >= rows:
            yield held.slice(0, rows)
            held, is_first = held.slice(rows), False
    if held is not None and (len(held) or is_first):
        yield held


def to_arrow(table: Table, *, exact_times: bool = True) -> tuple[pa.Table, Notes]:
    """The table's values, with nulls for masked cells, and its notes. Numbers are not copied."""
    columns, notes = split_table(table, exact_times=exact_times)
    return table_of(columns), notes


def table_of(columns: dict[str, Values]) -> pa.Table:
    """The columns, with nulls for masked cells. Numbers are not copied."""
    return pa.table({name: from_numpy(*values) for name, values in columns.items()})


def from_arrow(data: pa.Table, notes: Notes) -> Table:
    """An astropy table. Numbers without nulls are not copied."""
    arrays = zip(data.column_names, data.columns, strict=True)
    return build_table({name: to_numpy(array) for name, array in arrays}, notes)


def dtypes_of(schema: pa.Schema) -> dict[str, np.dtype]:
    """The NumPy type and shape of a cell of each column, as a header declares them."""
    dtypes = {}
    for field in schema:
        shape, kind = shape_of(field.type)
        other = {TEXT: "U1", pa.bool_(): "?"}.get(kind, "O")
        dtypes[field.name] = np.dtype((kind.to_pandas_dtype() if is_number(kind) else other, shape))
    return dtypes


def texts(cells: Sequence[str], mask: Bools | None = None) -> pa.Array:
    """Python strings as an Arrow array."""
    encoded = [cell.encode("utf-8", "replace") for cell in cells]
    lengths = np.fromiter(map(len, encoded), np.int64, len(encoded))
    offsets = np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])
    buffers = [_validity(mask), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(TEXT, len(lengths), buffers)


@cache
def text(value: str | None) -> pa.Scalar:
    """A constant for a compute call."""
    return (pa.nulls(1, TEXT) if value is None else texts([value]))[0]


def whole(array: Cells) -> pa.Array:
    """A column in one piece."""
    if not isinstance(array, pa.ChunkedArray):
        return array
    if array.num_chunks == 0:
        return pa.nulls(0, array.type)
    return array.chunk(0) if array.num_chunks == 1 else pa.concat_arrays(array.chunks)


def longest(array: Cells, measure: Measure = pc.binary_length) -> int:
    """The length of the longest cell of text, in bytes unless `measure` says otherwise."""
    return pc.max(measure(array)).as_py() or 0


def shape_of(kind: pa.DataType) -> tuple[tuple[int, ...], pa.DataType]:
    """The shape of one cell, and the type of its elements."""
    shape: tuple[int, ...] = ()
    while pa.types.is_fixed_size_list(kind):
        shape, kind = (*shape, kind.list_size), kind.value_type
    return shape, kind


def elements(array: Cells) -> pa.Array:
    """The elements of all cells of a column, end to end."""
    array = whole(array)
    while pa.types.is_fixed_size_list(array.type):
        size = array.type.list_size
        array = array.values.slice(array.offset * size, len(array) * size)
    return array


def is_number(kind: pa.DataType) -> bool:
    """Whether the type is a plain integer or float."""
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def standard(array: Cells) -> Cells:
    """The column in one of the few types that the rest of the package handles."""
    kind = array.type
    if pa.types.is_dictionary(kind):
        return standard(array.cast(kind.value_type))
    if pa.types.is_null(kind):
        return array.cast(pa.int64())
    if pa.types.is_float16(kind):
        return array.cast(pa.float32())
    if kind in _TEXT_TYPES or pa.types.is_time(kind):
        return array.cast(TEXT)
    if pa.types.is_decimal(kind):
        # Databases export ids as decimals, with or without a fraction of zeros.
        is_id = kind.scale <= 0 or (pc.max(array).as_py() or 0) >= 2**53
        return _cast_or(array, pa.int64() if is_id else pa.float64(), array.cast(TEXT))
    if kind in BYTES_TYPES:
        return _cast_or(array, TEXT, array)
    return array


def _cast_or(array: Cells, kind: pa.DataType, otherwise: Cells) -> Cells:
    try:
        return array.cast(kind)
    except pa.ArrowInvalid:
        return otherwise


def from_numpy(values: np.ndarray, mask: Bools | None = None) -> pa.Array:
    """An Arrow array with nulls where `mask` is true."""
    if values.ndim > 1:
        array = from_numpy(values.reshape(-1), None if mask is None else mask.reshape(-1))
        for axis in range(values.ndim - 1, 0, -1):
            kind, cells = pa.list_(array.type, values.shape[axis]), np.prod(values.shape[:axis])
            array = pa.Array.from_buffers(kind, int(cells), [None], children=[array])
        return array
    letter = values.dtype.kind
    if letter in "US":
        return _from_fixed_text(values, mask)
    if letter == "b":
        return pa.Array.from_buffers(pa.bool_(), len(values), [_validity(mask), _bits(values)])
    if letter in "iuf":
        size = min(max(values.itemsize, 4), 8) if letter == "f" else values.itemsize
        values = np.ascontiguousarray(values, f"{letter}{size}")
        buffers = [_validity(mask), pa.py_buffer(values)]
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)
    return _from_objects(values, np.zeros(len(values), bool) if mask is None else np.array(mask))


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def _validity(mask: Bools | None) -> pa.Buffer | None:
    return _bits(~mask) if mask is not None and mask.any() else None


def _from_fixed_text(values: np.ndarray, mask: Bools | None) -> pa.Array:
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    is_unicode = values.dtype.kind == "U"
    width = values.itemsize // (4 if is_unicode else 1)
    codes = values.view(np.uint32 if is_unicode else np.uint8).reshape(len(values), width)
    if is_unicode and codes.max(initial=0) > 127:
        return texts(values.tolist(), mask)
    offsets = np.arange(len(values) + 1, dtype=np.int64) * width
    padded = [_validity(mask), pa.py_buffer(offsets), pa.py_buffer(codes.astype(np.uint8))]
    array = pc.ascii_rtrim(pa.Array.from_buffers(TEXT, len(values), padded), characters="\0")
    try:
        array.validate(full=not is_unicode)
    except pa.ArrowInvalid:
        return texts([cell.decode("latin-1") for cell in values.tolist()], mask)
    return array


def _from_objects(values: np.ndarray, mask: Bools) -> pa.Array:
    cells: Sequence[object] | np.ndarray = values
    if values.dtype.kind in "OT":
        cells = [None if gone else cell for cell, gone in zip(values.tolist(), mask, strict=True)]
        mask = np.array([cell is None or cell is np.ma.masked for cell in cells], bool)
        if all(gone or isinstance(cell, str) for cell, gone in zip(cells, mask, strict=True)):
            return texts([cell if isinstance(cell, str) else "" for cell in cells], mask)
        cells = [cell.tolist() if isinstance(cell, np.ndarray) else cell for cell in cells]
    try:
        return standard(pa.array(cells, mask=mask, from_pandas=True))
    except (pa.ArrowException, OverflowError, TypeError):
        return texts([str(cell) for cell in cells], mask)


def to_numpy(array: Cells, *, writable: bool = True) -> Values:
    """The values, and their mask if any is null. If not `writable`, masked values are arbitrary."""
    array = whole(standard(array))
    kind = array.type
    if shape := shape_of(kind)[0]:
        values, mask = to_numpy(elements(array))
        shape = (len(array), *shape)
        return values.reshape(shape), None if mask is None else mask.reshape(shape)
    mask = ~_flags(array, 0) if array.null_count else None
    if kind == TEXT:
        return _to_text(array), mask
    if pa.types.is_boolean(kind):
        return _flags(array, 1), mask
    if is_number(kind):
        dtype = np.dtype(kind.to_pandas_dtype())
        data = array.buffers()[1] or b""
        values = np.frombuffer(data, dtype, len(array), array.offset * dtype.itemsize)
        if not writable:
            return values, mask
        if mask is not None:
            return np.where(mask, dtype.type(np.nan if dtype.kind == "f" else 0), values), mask
        return (values if values.flags.writeable else values.copy()), None
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or pa.types.is_duration(kind):
        return array.to_numpy(zero_copy_only=False, writable=True), mask
    return np.fromiter(array.to_pylist(), object, len(array)), mask


def _flags(array: pa.Array, buffer: int) -> Bools:
    packed = np.frombuffer(array.buffers()[buffer] or b"", np.uint8)[array.offset // 8 :]
    skipped = array.offset % 8
    return np.unpackbits(packed, count=skipped + len(array), bitorder="little")[skipped:].view(bool)


def to_bytes(array: Cells, width: int) -> np.ndarray:
    """Text as UTF-8 in cells of `width` bytes."""
    filled = pc.coalesce(whole(array), text(""))
    padded = pc.ascii_rpad(filled, width=width, padding="\0")
    return np.frombuffer(padded.buffers()[2] or b"", f"S{width}", len(array))


def _to_text(array: pa.Array) -> np.ndarray:
    width = max(longest(array), 1)
    if is_wasteful(width * len(array), array.nbytes):
        return np.fromiter((cell or "" for cell in array.to_pylist()), object, len(array))
    codes = to_bytes(array, width).view(np.uint8)
    if codes.max(initial=0) > 127:
        return np.array([cell or "" for cell in array.to_pylist()], str)
    return codes.astype(np.uint32).view(f"U{width}")


def is_scalar(kind: pa.DataType) -> bool:
    """Whether every format has a type for it: a number, a boolean or text."""
    return is_number(kind) or kind in (TEXT, pa.bool_())


def as_text(array: Cells) -> pa.Array:
    """Cells that read back as the same values. Nulls stay null; arrays become JSON."""
    array = whole(array)
    kind = array.type
    if kind == TEXT or pa.types.is_integer(kind):
        return array.cast(TEXT)
    if pa.types.is_boolean(kind):
        return pc.if_else(array, text("True"), text("False"))
    if pa.types.is_floating(kind):
        cells = array.cast(TEXT)
        is_whole = pc.ascii_is_decimal(pc.ascii_ltrim(cells, characters="-"))
        return join(cells, pc.if_else(is_whole, text(".0"), text("")))
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return pc.replace_substring(array.cast(TEXT), " ", "T")
    if pa.types.is_duration(kind):
        return join(array.cast(pa.int64()).cast(TEXT), f" {kind.unit}")
    spell = _json if pa.types.is_nested(kind) else str
    values = array.to_pylist()
    mask = np.array([value is None for value in values], bool)
    return texts([spell(value) for value in values], mask)


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), default=str)


def join(*pieces: Cells | str, between: str = "") -> pa.Array:
    """Columns of text and plain strings, joined row by row."""
    operands = [text(piece) if isinstance(piece, str) else piece for piece in pieces]
    return pc.binary_join_element_wise(*operands, text(between))


def filled(cells: pa.Array, blank: str = "") -> pa.Array:
    """The cells, with `blank` for each null."""
    return pc.coalesce(cells, text(blank))


def matches(cells: Cells, pattern: str) -> Cells:
    """Which cells hold a match of the regular expression."""
    return pc.match_substring_regex(cells, pattern)


def any_matches(cells: Cells, pattern: str) -> bool:
    """Whether any cell holds a match of the regular expression."""
    return bool(pc.any(matches(cells, pattern)).as_py())


def write_lines(stream: IO[bytes], lines: pa.Array) -> None:
    """Write each cell as a line."""
    if len(lines):
        ended = join(lines, "\n")
        stream.write(ended.buffers()[2][: pc.sum(pc.binary_length(ended)).as_py()])
