"""Take any kind of table in, and give the same kind back."""

import sys
from collections.abc import Hashable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar, cast

import numpy as np
from astropy.table import Column, MaskedColumn, Row, Table
from astropy.table.meta import YamlParseError, get_header_from_yaml

from paired._core.arrays import Bools, Floats, Ints, is_duration
from paired._core.errors import InputError
from paired._core.units import parse_unit
from paired._tables.record import PROVENANCE_KEY
from paired._tables.values import ColumnLike, split_mask

if TYPE_CHECKING:
    import narwhals as nw
    import pandas as pd
    import pyarrow as pa

# Marks a column as the DataFrame's own. Unlike the column's identity, meta survives a copy.
_POSITION = "paired_frame_position"


class TableLike(Protocol):
    """An astropy table, a DataFrame of pandas or polars, or an Arrow table."""

    @property
    def columns(self) -> object: ...


TableT = TypeVar("TableT", bound=TableLike)
"""The kind of table that a public function takes, and gives back."""


def as_table(given: object) -> Table:
    """An astropy table that shares the data of a table, DataFrame, row or dict of columns."""
    if isinstance(given, Table):
        return given
    if _is_frame(given):
        return _from_frame(given)
    if _is_columnar(given):
        return _from_columnar(given)
    is_records = isinstance(given, np.ndarray) and given.dtype.names is not None
    if is_records or isinstance(given, Mapping | Row):
        try:
            return Table(given, copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"These columns do not make a table: {error}.") from None
    hint = " For a file, use paired.read(path)." if hasattr(given, "__fspath__") else ""
    if isinstance(given, str):
        hint = " For a file, use paired.read(path); for a star, Paired.query_object(name)."
    kind = type(given).__name__
    raise InputError(f"Expected a Table, QTable, DataFrame or Arrow table, not {kind}.{hint}")


def like_input(result: Table, original: TableT) -> TableT:
    """`result`, made row for row from ``as_table(original)``, as the kind that `original` is."""
    if _is_columnar(original):
        return cast(TableT, _to_columnar(result, original))
    return cast(TableT, _to_frame(result, original) if _is_frame(original) else result)


def some_rows(given: Any, rows: Ints) -> Any:
    """These rows of a DataFrame or Arrow table, as one of its kind; None for any other table."""
    if _is_frame(given):
        levels = [name for name in given.index.names if name and name not in given.columns]
        return given.iloc[rows].reset_index(levels).reset_index(drop=True)
    if not _is_columnar(given):
        return None
    native = _collected(given)[rows].to_native()
    return native if isinstance(given, type(native)) else native.lazy()


def as_frame(result: Table) -> "pd.DataFrame":
    """A table of our own columns alone as a DataFrame, with its record."""
    import pandas as pd

    frame = pd.DataFrame({name: _to_pandas(column) for name, column in result.columns.items()})
    frame.attrs.update(result.meta)
    return frame


def edited_column(column: Column, cells: Floats) -> MaskedColumn:
    """A column like the one given, with new `cells` that `like_input` will not undo.

    NaN is masked. The type is kept if it can hold the cells.
    """
    mask, dtype = np.isnan(cells), getattr(column, "dtype", cells.dtype)
    if dtype.kind in "iu":
        whole = np.where(mask, 0, cells).astype(dtype)
        values = whole if ((whole == cells) | mask).all() else cells
    else:
        values = cells.astype(dtype) if dtype.kind == "f" else cells
    return _like(column, values, mask)


def masked_at(column: ColumnLike, rows: Bools) -> MaskedColumn:
    """A copy of a column without its values in some rows, which `like_input` will not undo."""
    values, mask = split_mask(column)
    values = values.copy()
    values[rows] = {"f": np.nan, "U": "", "S": b"", "O": ""}.get(values.dtype.kind, 0)
    return _like(column, values, mask | rows)


def _like(column: Any, values: np.ndarray, mask: Bools) -> MaskedColumn:
    return MaskedColumn(
        values,
        mask=mask,
        unit=getattr(column, "unit", None),
        description=column.info.description,
        meta={key: value for key, value in (column.info.meta or {}).items() if key != _POSITION},
    )


def _column_names(labels: Iterable[Hashable]) -> list[str]:
    names = [str(label) or f"col{place}" for place, label in enumerate(labels)]
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"The table has more than one column named {repeated[0]!r}.")
    return names


def is_instance(given: object, library: str, *kinds: str) -> bool:
    """Nobody holds an instance of a library that is not imported, so it need not be."""
    return any(isinstance(given, getattr(sys.modules.get(library), kind, ())) for kind in kinds)


def _is_frame(given: object) -> bool:
    return is_instance(given, "pandas", "DataFrame")


def _from_frame(frame: "pd.DataFrame") -> Table:
    names = _column_names(frame.columns)
    columns = {name: _from_pandas(frame.iloc[:, at], at) for at, name in enumerate(names)}
    # People index by source_id or by name, and still expect it to be found.
    for level, name in enumerate(frame.index.names):
        if isinstance(name, str) and name and name not in columns:
            columns[name] = _from_pandas(frame.index.get_level_values(level), "index")
    meta = {key: value for key, value in frame.attrs.items() if key == PROVENANCE_KEY}
    return Table(columns, meta=meta, copy=False)


def _from_pandas(series: "pd.Series | pd.Index", position: int | str) -> Column:
    meta = {_POSITION: position}
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return Column(series.to_numpy(), meta=meta, copy=False)
    if series.dtype.name == "category":
        series = series.astype(object)
    mask = np.asarray(series.isna())
    plain = getattr(series.dtype, "numpy_dtype", np.dtype(object))
    if plain.kind in "iufb":
        values = series.to_numpy(plain, na_value=plain.type(0))
    else:
        values = series.to_numpy(object)
    return MaskedColumn(values, mask=mask, meta=meta, copy=False)


def _to_pandas(column: ColumnLike) -> "np.ndarray | pd.api.extensions.ExtensionArray":
    import pandas as pd

    values, mask = split_mask(column)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if not hasattr(column, "mask"):
        return values
    if values.dtype.kind == "f":
        return np.where(mask, np.nan, values)
    if values.dtype.kind in "iu":
        return pd.arrays.IntegerArray(values, mask.copy())
    if values.dtype.kind == "b":
        return pd.arrays.BooleanArray(values, mask.copy())
    cells = (values.astype(str) if values.dtype.kind == "S" else values).astype(object)
    cells[mask] = None
    return cells


def _to_frame(result: Table, original: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    labels: list[Hashable] = []
    columns = {}
    for name, column in result.columns.items():
        position = (column.info.meta or {}).get(_POSITION)
        if position == "index":
            continue
        if position is None:
            columns[len(labels)] = _to_pandas(column)
        else:
            columns[len(labels)] = original.iloc[:, position].reset_index(drop=True)
        labels.append(name if position is None else original.columns[position])
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(result)))
    frame.index = original.index
    frame.columns = pd.Index(labels, name=original.columns.name, tupleize_cols=False)
    frame.attrs = {**original.attrs, **result.meta}
    return (
        frame
        if type(original) is pd.DataFrame
        else original._constructor(frame).__finalize__(frame)
    )


@dataclass(frozen=True, eq=False)
class _Home:
    """The frame that a column came from. A lazy one might give its rows anew in another order."""

    frame: "nw.DataFrame[Any]"
    name: str

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _is_columnar(given: object) -> bool:
    is_polars = is_instance(given, "polars", "DataFrame", "LazyFrame")
    return is_polars or is_instance(given, "pyarrow", "Table")


def _collected(given: Any) -> "nw.DataFrame[Any]":
    import narwhals as nw

    _column_names(getattr(given, "column_names", ()))  # only Arrow allows a name twice
    frame = nw.from_native(given)
    return frame.collect() if isinstance(frame, nw.LazyFrame) else frame


def _from_columnar(given: object) -> Table:
    frame = _collected(given)
    columns = {
        name: _from_series(frame.get_column(own), _Home(frame, own))
        for name, own in zip(_column_names(frame.columns), frame.columns, strict=True)
    }
    if not frame.implementation.is_pyarrow():
        return Table(columns, copy=False)
    schema = frame.to_native().schema
    for column, stated in zip(columns.values(), field_notes(schema), strict=True):
        if not is_duration(column):
            column.unit = parse_unit(stated.get("unit", ""))
        column.description = stated.get("description")
        column.meta["ucd"] = stated.get("ucd")
    record = (schema.metadata or {}).get(PROVENANCE_KEY.encode())
    return Table(columns, meta={PROVENANCE_KEY: record.decode()} if record else {}, copy=False)


def field_notes(schema: "pa.Schema") -> list[dict[str, str]]:
    """Each field's unit, description and UCD: its own, or those in astropy's notes on the table."""
    of_astropy = {}
    if text := (schema.metadata or {}).get(b"table_meta_yaml"):
        with suppress(YamlParseError, KeyError, TypeError):
            header = get_header_from_yaml(text.decode().split("\n"))
            of_astropy = {column["name"]: column for column in header["datatype"]}
    found = []
    for field in schema:
        own = {
            key.decode(errors="replace").lower(): note.decode(errors="replace")
            for key, note in (field.metadata or {}).items()
        }
        stated = of_astropy.get(field.name, {}) | {key.removesuffix("s"): own[key] for key in own}
        found.append(
            {
                key: str(stated[key])
                for key in ("unit", "description", "ucd")
                if isinstance(stated.get(key), str)
            }
        )
    return found


def _from_series(series: "nw.Series[Any]", home: _Home) -> Column:
    import narwhals as nw

    kind, meta = series.dtype, {_POSITION: home}
    is_decimal = kind == nw.Decimal
    # NumPy has no exact type for the wide numbers that ids may come as.
    if kind in (nw.Categorical, nw.Enum, nw.Decimal, nw.Int128, nw.UInt128):
        series, kind = series.cast(nw.String), nw.String()
        series = series.str.replace(r"\.0*$", "") if is_decimal else series
    if kind == nw.Duration:
        return Column(series.to_numpy(), meta=meta, copy=False)
    is_text = kind in (nw.String, nw.Binary)
    if not (is_text or kind.is_numeric() or kind == nw.Boolean):
        # Dates, lists and the like are never read, only handed back.
        return MaskedColumn(np.zeros(len(series), np.int8), mask=True, meta=meta)
    if not series.null_count():
        return Column(series.to_numpy(), meta=meta, copy=False)
    # With a gap in them, integers would come as floats.
    filled = series if is_text else series.fill_null(False if kind == nw.Boolean else 0)
    return MaskedColumn(filled.to_numpy(), mask=series.is_null().to_numpy(), meta=meta, copy=False)


def _to_columnar(result: Table, original: object) -> object:
    import narwhals as nw
    import pyarrow as pa

    homes = {name: (one.info.meta or {}).get(_POSITION) for name, one in result.columns.items()}
    frame = next((home.frame for home in homes.values() if home), None)
    frame = _collected(original) if frame is None else frame
    ours = {name: _to_arrow(result[name]) for name, home in homes.items() if home is None}
    added = nw.from_arrow(pa.table(ours), backend=frame.implementation)
    order = [home.name if home else name for name, home in homes.items()]
    native = frame.with_columns(*added.iter_columns())[:, order].to_native()
    if frame.implementation.is_pyarrow():
        return _with_notes(native, result, ours.keys())
    return native if isinstance(original, type(native)) else native.lazy()


def _to_arrow(column: ColumnLike) -> "pa.Array":
    import pyarrow as pa

    values, mask = split_mask(column)
    if values.dtype.kind in "SUOT":
        return pa.array(values.astype(str), pa.string(), mask=np.ascontiguousarray(mask))
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    return pa.array(values, mask=np.ascontiguousarray(mask))


def _with_notes(data: "pa.Table", result: Table, ours: Iterable[str]) -> "pa.Table":
    """Arrow has room for our columns' units and descriptions, and for the record of the run."""
    for name in ours:
        info, place = result[name].info, data.schema.get_field_index(name)
        notes = {"unit": info.unit, "description": info.description, **(info.meta or {})}
        field = data.field(place).with_metadata({k: str(note) for k, note in notes.items() if note})
        data = data.set_column(place, field, data.column(place))
    record = {PROVENANCE_KEY.encode(): result.meta.get(PROVENANCE_KEY, "")}
    return data.replace_schema_metadata({**(data.schema.metadata or {}), **record})
