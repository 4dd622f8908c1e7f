"""Tables to and from Arrow."""

import json

import numpy as np
import pyarrow as pa
from astropy.table import Column, MaskedColumn, Table

from paired._columns.values import split_mask


def to_arrow(table: Table) -> pa.Table:
    """The table as Arrow, with real nulls for masked cells."""
    arrays, notes = {}, {}
    for name, column in table.columns.items():
        values, mask = split_mask(column)
        values = values.astype(str if values.dtype.kind == "S" else values.dtype.newbyteorder("="))
        arrays[name] = pa.array(values, mask=np.array(mask))
        unit = getattr(column, "unit", None)
        notes[name] = {
            "unit": None if unit is None else str(unit),
            "description": column.info.description,
            "meta": dict(column.info.meta or {}),
        }
    return pa.table(arrays, metadata={"paired": json.dumps([notes, table.meta], default=str)})


def from_arrow(arrow_table: pa.Table) -> Table:
    """An Arrow table as an astropy one."""
    notes, meta = json.loads((arrow_table.schema.metadata or {}).get(b"paired", "[{}, {}]"))
    table = Table(meta=meta)
    for name, array in zip(arrow_table.column_names, arrow_table.columns, strict=True):
        is_text = pa.types.is_string(array.type) or pa.types.is_large_string(array.type)
        filler = "" if is_text else pa.scalar(0).cast(array.type)
        values = array.fill_null(filler).to_numpy()
        values = values.astype(str) if is_text else values
        if array.null_count:
            table[name] = MaskedColumn(
                values, mask=array.is_null().to_numpy(), **notes.get(name, {})
            )
        else:
            table[name] = Column(values, **notes.get(name, {}))
    return table
