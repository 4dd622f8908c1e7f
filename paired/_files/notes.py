"""A table taken apart: plain arrays, and notes of its units, descriptions and meta.

The notes are stored in astropy's YAML form. Nothing here needs Arrow.
"""

import copy
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
from astropy.table import Column, MaskedColumn, Table, represent_mixins_as_columns, serialize
from astropy.table.meta import YamlParseError, get_header_from_yaml, get_yaml_from_table
from astropy.utils.data_info import serialize_context_as

from paired._core.arrays import Bools
from paired._core.errors import InputError, warn
from paired._core.units import parse_unit, unit_like
from paired._tables.values import split_mask

Meta = dict[str, Any]
"""Whatever a header holds."""

Values = tuple[np.ndarray, Bools | None]
"""A column's values, and its mask if it has one."""

MIXINS_KEY = "__serialized_columns__"
"""Where astropy records how a Time or a SkyCoord was split into plain columns."""

_ATTRIBUTES = ("unit", "format", "description", "meta")
_MOST_ENTRIES = 100_000
_ESCAPE = re.compile(r"\\([\\nrt]|x[0-9a-f]{2}|u[0-9a-f]{4}|U00(0[0-9a-f]|10)[0-9a-f]{4})")
_IN_META = ("ucd", "epoch", "system")
CDS_MARKS = re.compile(
    r"^\*?(?:[\[\]][^\[\]]*[\[\]])?\?(?:=(?P<null>\S*))?[-+=]*"
    r"|^\*?[\[\]][-+\d./,eE]*[\[\]][-+=]*(?= |$)"
)
"""What opens an explanation by the CDS's rules: a note, a range, the value of a blank, an order."""


@dataclass
class Notes:
    """For each column, the keywords that describe a `Column`; and the table's meta."""

    columns: dict[str, Meta] = field(default_factory=dict)
    meta: Meta = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> Self:
        """The notes of a table of plain columns."""
        columns = {
            name: described(**{key: getattr(column, key) for key in _ATTRIBUTES})
            for name, column in table.columns.items()
        }
        return cls(columns, dict(table.meta))

    @classmethod
    def from_header(cls, header: Meta) -> Self:
        """The notes in a parsed YAML header."""
        columns = {
            str(column["name"]): described(**{key: column.get(key) for key in _ATTRIBUTES})
            for column in header.get("datatype", ())
        }
        meta = dict(header.get("meta") or {})
        meta.pop("__table_indices__", None)
        return cls(columns, meta)

    def get(self, name: str, attribute: str) -> Any:
        """One attribute of a column, or None. Its UCD and epoch count as attributes."""
        if attribute in _IN_META:
            return (self.get(name, "meta") or {}).get(attribute)
        return self.columns.get(name, {}).get(attribute)

    @property
    def comments(self) -> list[str]:
        """The table's comments, one line in each."""
        comments = self.meta.get("comments") or []
        listed = comments if isinstance(comments, list) else [comments]
        return [line for comment in listed for line in str(comment).splitlines()]

    def groups(self, stored_names: Iterable[str]) -> dict[str, list[str]]:
        """Each of the table's columns, with the stored columns that it is built from."""
        mixins = self.meta.get(MIXINS_KEY, {})
        owners = {part: name for name, recipe in mixins.items() for part in _parts(recipe)}
        groups: dict[str, list[str]] = {}
        for name in stored_names:
            groups.setdefault(owners.get(name, name), []).append(name)
        return groups

    def to_yaml(self, dtypes: Mapping[str, np.dtype]) -> list[str]:
        """The lines of a YAML header, less any meta that YAML cannot hold."""
        columns = [
            Column(np.empty(0, dtype), name=name, **self.columns.get(name, {}))
            for name, dtype in dtypes.items()
        ]
        template = Table(columns, meta=dict(self.meta), copy=False)
        if (lines := _dump(template)) is not None:
            return lines
        for holder in (template, *template.itercols()):
            holder.meta = storable(holder.meta)
        return list(get_yaml_from_table(template))


class Contents(NamedTuple):
    """What a reader knows of a file from its header, and how to read the rest.

    ``read(names, rows, start)`` yields those columns from the row `start` on, in tables of `rows`
    rows and a last one with the rest, or in one table if `rows` is None. It yields at least one.
    """

    names: list[str]
    notes: Notes
    read: Callable[[list[str], int | None, int], Iterator[Table]]
    rows: int | None = None


def split_table(table: Table, *, exact_times: bool = True) -> tuple[dict[str, Values], Notes]:
    """The table's values, which are not copied, and its notes."""
    table = Table(table, copy=False)  # makes plain columns of quantities
    if not all(isinstance(c, Column) and c.dtype.names is None for c in table.itercols()):
        with serialize_context_as("fits" if exact_times else "ecsv"):
            table = represent_mixins_as_columns(table)
    columns: dict[str, Values] = {}
    for name, column in table.columns.items():
        values, mask = split_mask(column)
        columns[name] = values, mask if hasattr(column, "mask") else None
    return columns, Notes.of(table)


def build_table(columns: Mapping[str, Values], notes: Notes) -> Table:
    """An astropy table of these values, which are not copied."""
    meta = copy.deepcopy(notes.meta)
    present = notes.groups(columns)
    mixins = {name: how for name, how in meta.pop(MIXINS_KEY, {}).items() if name in present}
    built = [_column(*values, name, notes) for name, values in columns.items()]
    table = Table(built, meta=meta, copy=False)
    if not mixins:
        return table
    table.meta[MIXINS_KEY] = mixins
    # astropy has no public inverse of represent_mixins_as_columns.
    return Table(serialize._construct_mixins_from_columns(table), copy=False)


def _column(values: np.ndarray, mask: Bools | None, name: str, notes: Notes) -> Column:
    attributes = dict(notes.columns.get(name, {}))
    display = attributes.pop("format", None)
    if "meta" in attributes:
        attributes["meta"] = copy.deepcopy(attributes["meta"])
    if mask is None:
        column = Column(values, name=name, copy=False, **attributes)
    else:
        fill = np.nan if values.dtype.kind == "f" else None
        column = MaskedColumn(
            values, name=name, mask=mask, fill_value=fill, copy=False, **attributes
        )
    if display is not None:
        try:
            column.format = display
        except ValueError:
            column.format = None  # it was meant for another type
    return column


def unique_names(header: Iterable[str]) -> list[str]:
    """The header's names, with a name for each blank and a number after each repeat."""
    header = list(header)
    taken, numbers, names = set(header), dict.fromkeys(header, -1), []
    for at, stated in enumerate(header):
        name = stem = stated or f"col{at + 1}"
        numbers[stem] = numbers.get(stem, -1) + 1
        if numbers[stem] or (not stated and name in taken):
            while name in taken:
                name = f"{stem}_{max(numbers[stem], 1)}"
                numbers[stem] += 1
        taken.add(name)
        names.append(name)
    return names


def described(**attributes: object) -> Meta:
    """Keywords for a `Column`, from what a file states. A UCD and an epoch go into the meta."""
    unit = attributes.pop("unit", None)
    if not isinstance(attributes.get("format"), str):
        attributes.pop("format", None)
    if meta := {key: value for key in _IN_META if (value := attributes.pop(key, None))}:
        attributes["meta"] = meta
    stated = {key: value for key, value in attributes.items() if value}
    if isinstance(unit, str):
        # To the CDS, brackets mean a logarithm. But nobody takes that of a velocity's error.
        inner = unit.strip().removeprefix("[").removesuffix("]")
        is_linear = any(unit_like(inner, like) for like in ("km / s", "mag", "mas"))
        is_linear &= "log" not in str(stated.get("description")).lower()
        unit = parse_unit(inner if is_linear else unit)
    return stated if unit is None else {**stated, "unit": unit}


def unescaped(values: np.ndarray) -> np.ndarray:
    """Text as it was before `Parts.escape_text`."""
    cells = [
        _ESCAPE.sub(lambda found: found[0].encode().decode("unicode_escape"), cell)
        for cell in values.ravel().tolist()
    ]
    return np.array(cells, str).reshape(values.shape)


def without_marks(explanation: str) -> str:
    """A CDS explanation, less the marks at its start that give a range, blanks or an order."""
    return CDS_MARKS.sub(
        "", explanation.replace("[NULL integer written as an empty string]", "")
    ).strip()


def storable(meta: Meta) -> Meta:
    """The entries that YAML can hold. The others are named in a warning."""
    lost = [key for key, value in meta.items() if _dump(Table(meta={key: value})) is None]
    for key in lost:
        warn(f"The meta entry {key!r} cannot be stored in a file, and is left out.")
    return {key: value for key, value in meta.items() if key not in lost}


def parse_header(lines: Iterable[str]) -> Meta:
    """A YAML header as a dictionary."""
    return copy.deepcopy(_parse_once(tuple(lines)))


# The files of one survey share a header, and parsing Gaia's takes as long as 10,000 of its rows.
@lru_cache(maxsize=4)
def _parse_once(lines: tuple[str, ...]) -> Meta:
    try:
        header = get_header_from_yaml(lines)
    except YamlParseError:
        header = None
    if not isinstance(header, dict):
        raise InputError("the header that describes its columns is truncated or damaged.")
    # YAML's aliases let a few lines stand for billions of entries, or for themselves.
    waiting, room = [header], _MOST_ENTRIES + sum(map(len, lines))
    while waiting:
        if isinstance(entry := waiting.pop(), dict | list | tuple):
            waiting += entry.values() if isinstance(entry, dict) else entry
            if (room := room - len(entry)) < 0:
                raise InputError("its header repeats itself, through aliases, beyond all measure.")
    return header


def _dump(template: Table) -> list[str] | None:
    from yaml import YAMLError

    try:
        return list(get_yaml_from_table(template))
    except YAMLError:
        return None


def _parts(recipe: Meta) -> Iterator[str]:
    for key, value in recipe.items():
        if isinstance(value, dict) and key != "__info__":
            yield from _parts(value)
        elif key == "name":
            yield value
