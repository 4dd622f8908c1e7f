"""A table in pieces, as a writer sees it: one set of types, and rows that can be read twice."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.table import Table

from paired._core.errors import InputError, warn
from paired._files import arrow
from paired._files.arrow import TEXT, as_text
from paired._files.notes import Meta, Notes, parse_header
from paired._files.source import check_padding
from paired._tables.meanings import quantity_named
from paired._tables.record import read_provenance
from paired._tables.schema import GAIA_COLUMNS, QUANTITIES, find_column, list_names

_SLICE_CELLS = 2_000_000
_NOTES_KEY = b"notes"


@dataclass(frozen=True)
class Part:
    """Some rows of a table. ``load(names)`` reads the named columns."""

    schema: pa.Schema
    notes: Notes
    rows: int
    load: Callable[[list[str]], pa.Table]

    @classmethod
    def in_memory(cls, data: pa.Table, notes: Notes) -> Self:
        """A part that is already loaded."""
        return cls(data.schema, notes, len(data), data.select)

    def save(self, path: Path) -> None:
        """Keep the part on disk, in Arrow's own format, which takes no encoding."""
        yaml = "\n".join(self.notes.to_yaml(arrow.dtypes_of(self.schema)))
        data = self.load(self.schema.names).replace_schema_metadata({_NOTES_KEY: yaml})
        with path.open("wb") as stream, pa.ipc.new_file(stream, data.schema) as file:
            file.write_table(data)

    @classmethod
    def saved_at(cls, path: Path) -> Self:
        """The part that `save` kept."""

        def load() -> pa.Table:
            with pa.memory_map(str(path)) as mapped:
                return pa.ipc.open_file(mapped).read_all()

        data = load()
        header = parse_header(data.schema.metadata[_NOTES_KEY].decode().split("\n"))
        notes = Notes.from_header(header)
        return cls(data.schema, notes, len(data), lambda names: load().select(names))


class Parts:
    """Parts as one table. Each column gets a type that holds the values of all the parts."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.listed = parts
        self._escaped: list[str] = []
        self.rows = sum(part.rows for part in parts)
        holders: dict[str, list[Part]] = {}
        for part in parts:
            for name in part.schema.names:
                holders.setdefault(name, []).append(part)
        if patchy := [name for name, found in holders.items() if len(found) < len(parts)]:
            warn(f"Only some inputs have the columns {list_names(patchy)}; the rest are masked.")
        columns = {name: _common_notes(name, found) for name, found in holders.items()}
        self.notes = Notes(columns, parts[0].notes.meta)
        self.schema = pa.schema(
            {name: _common_type(name, found) for name, found in holders.items()}
        )

    def text_unless(self, is_held: Callable[[pa.DataType], bool]) -> None:
        """Turn the columns of any other type into text."""
        self.schema = pa.schema(
            {column.name: column.type if is_held(column.type) else TEXT for column in self.schema}
        )

    def escape_text(self, format: str) -> list[str]:
        """Spell in printable ASCII the columns that have other text, and say which they are."""
        self._escaped = [
            field.name
            for field in self.schema
            if arrow.shape_of(field.type)[1] == TEXT
            and any(arrow.any_matches(cells, "[^ -~]") for cells in self.column(field.name))
        ]
        if self._escaped:
            warn(
                f"{format} holds only plain ASCII, so other characters in "
                f"{list_names(self._escaped)} are written as escapes, such as \\u03c4 for a tau. "
                "Only paired.read restores them."
            )
        return self._escaped

    def header(self) -> list[str]:
        """The types and notes, as the lines of a YAML header."""
        return self.notes.to_yaml(arrow.dtypes_of(self.schema))

    def load(self, part: Part, names: list[str] | None = None) -> pa.Table:
        """One part, in the common types."""
        kinds = {name: self.schema.field(name).type for name in names or self.schema.names}
        data = part.load([name for name in part.schema.names if name in kinds])
        found, absent = dict(zip(data.column_names, data.columns, strict=True)), pa.nulls(part.rows)
        columns = {name: _cast(found.get(name, absent), kind) for name, kind in kinds.items()}
        for name in columns.keys() & self._escaped:
            columns[name] = _escaped(columns[name])
        return pa.table(columns)

    def __iter__(self) -> Iterator[pa.Table]:
        return map(self.load, self.listed)

    def slices(self) -> Iterator[pa.Table]:
        """The rows in pieces that are small enough to turn into text."""
        step = _SLICE_CELLS // len(self.schema) + 1
        for data in self:
            for start in range(0, len(data), step):
                yield data.slice(start, step)

    def column(self, name: str) -> Iterator[pa.Array]:
        """The elements of one column, part by part."""
        return (arrow.elements(self.load(part, [name])[name]) for part in self.listed)

    def span(self, name: str) -> tuple[int, int, bool]:
        """The least and greatest value of an integer column, and whether it has nulls."""
        least, greatest, has_nulls = 0, 0, False
        for array in self.column(name):
            low, high = _ends(array)
            least, greatest = min(least, low), max(greatest, high)
            has_nulls |= array.null_count > 0
        return least, greatest, has_nulls

    def padded_width(self, name: str, measure: arrow.Measure = pc.binary_length) -> int:
        """The width of a column as text, for a format that gives all cells one width."""
        width, needed = 1, 0
        for cells in map(as_text, self.column(name)):
            width, needed = max(width, arrow.longest(cells, measure)), needed + cells.nbytes
        check_padding(name, width, self.rows, needed)
        return width


def gaia_name_of(name: str) -> str | None:
    """The Gaia column that a column of this name would be taken for."""
    return next((known for known in GAIA_COLUMNS if find_column([name], known)), None)


def usual_unit(name: str, notes: Notes) -> str | None:
    """The unit that a column is taken to have if it states none; None unless it is one we read."""
    steps = [
        step
        for step in read_provenance(Table(meta=notes.meta, copy=False)).values()
        if isinstance(step, dict)
    ]
    taken = (one for one in ("mass", "period") for s in steps if s.get(f"{one}_column") == name)
    quantity = next(taken, None) or quantity_named(name) or gaia_name_of(name)
    return QUANTITIES[quantity].unit if quantity else None


def _common_notes(name: str, parts: list[Part]) -> Meta:
    stated = [part.notes.columns.get(name, {}) for part in parts]
    chosen = next((notes for notes in stated if "unit" in notes), stated[0])
    unit = chosen.get("unit")
    for other in {str(notes.get("unit")): notes.get("unit") for notes in stated}.values():
        if str(other) == str(unit):
            continue
        usual = usual_unit(name, parts[0].notes)
        if other is None and usual is None:
            warn(f"Only some inputs state that {name!r} is in {unit}. All are labelled so.")
        elif (other if other is not None else usual) != unit:
            raise InputError(
                f"the unit of {name!r} is {unit} in some rows and {other or 'missing'} in others."
            )
    return chosen


def _common_type(name: str, parts: list[Part]) -> pa.DataType:
    kinds = [part.schema.field(name).type for part in parts]
    if len(set(kinds)) == 1:
        return kinds[0]
    # A part without values has no say: its type was a guess.
    used, largest = set(), 0
    for part, kind in zip(parts, kinds, strict=True):
        array = part.load([name])[name]
        if array.null_count < len(array):
            used.add(kind)
            if pa.types.is_integer(kind):
                largest = max(largest, *map(abs, _ends(array)))
    if len(used) <= 1:
        return used.pop() if used else kinds[0]
    if all(map(pa.types.is_integer, used)):
        return pa.int64() if largest < 2**63 else TEXT
    # An id must not pass through a float.
    return pa.float64() if all(map(arrow.is_number, used)) and largest < 2**53 else TEXT


def _escaped(column: arrow.Cells) -> pa.Array:
    shape, _ = arrow.shape_of(column.type)
    cells = arrow.elements(column).to_pylist()
    escaped = np.array([(cell or "").encode("unicode_escape").decode() for cell in cells], str)
    is_null = np.array([cell is None for cell in cells], bool)
    return arrow.from_numpy(escaped.reshape(-1, *shape), is_null.reshape(-1, *shape))


def _ends(array: arrow.Cells) -> tuple[int, int]:
    ends = pc.min_max(array).as_py()
    return ends["min"] or 0, ends["max"] or 0


def _cast(array: arrow.Cells, kind: pa.DataType) -> arrow.Cells:
    if array.type == kind:
        return array
    if array.null_count == len(array):
        return pa.nulls(len(array), kind)
    return as_text(array) if kind == TEXT else array.cast(kind)
