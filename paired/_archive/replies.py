"""The table in a VOTable reply.

astropy decodes a binary stream cell by cell, which takes a third of a large look-up's time. Rows of
plain numbers all have one width, so NumPy reads those at once; astropy reads all else.
"""

import base64
import io
import re
from typing import Any

import numpy as np

_END = re.compile(rb"</(\w+:)?VOTABLE\s*>")
_STREAM = re.compile(rb"<DATA>\s*<BINARY(2?)>\s*<STREAM encoding=[\"']base64[\"']\s*>")
_NUMBERS = {"short": ">i2", "int": ">i4", "long": ">i8", "float": ">f4", "double": ">f8"}

Columns = list[tuple[str, np.ma.MaskedArray]]
"""The name and the values of each column, in order."""


def read_reply(body: bytes) -> Columns:
    """The first table's columns. A damaged reply raises `ValueError`."""
    if not _END.search(body[-4096:]):
        raise ValueError("the reply stops before its end")
    if (stream := _STREAM.search(body)) and body.count(b"<DATA>") == 1:
        before, (text, _, rest) = body[: stream.start()], body[stream.end() :].partition(b"<")
        fields = _first_table(before + rest.partition(b"</DATA>")[2]).fields
        if all(field.datatype in _NUMBERS and field.arraysize in (None, "1") for field in fields):
            return _read_numbers(base64.b64decode(text), fields, has_flags=bool(stream[1]))
    table = _first_table(body)
    keys = table.array.dtype.names or ()
    return [(field.name, table.array[key]) for field, key in zip(table.fields, keys, strict=True)]


def _first_table(body: bytes) -> Any:
    from astropy.io.votable import parse

    try:
        return parse(io.BytesIO(body), verify="ignore").get_first_table()
    except (IndexError, EOFError) as error:
        raise ValueError("the reply holds no table") from error


def _read_numbers(data: bytes, fields: list[Any], *, has_flags: bool) -> Columns:
    """A row of BINARY2 begins with one bit for each cell, set if it is null."""
    flag_bytes = (len(fields) + 7) // 8 if has_flags else 0
    cells = [(str(place), _NUMBERS[field.datatype]) for place, field in enumerate(fields)]
    rows = np.frombuffer(data, [("flags", "u1", (flag_bytes,)), *cells])
    flags = np.unpackbits(rows["flags"], axis=1).astype(bool)
    columns = []
    for place, field in enumerate(fields):
        values = rows[str(place)]
        is_null = np.isnan(values) | (flags[:, place] if has_flags else False)
        if field.values.null is not None:
            is_null |= values == field.values.null
        columns.append((field.name, np.ma.MaskedArray(values, is_null)))
    return columns
