"""Queries in plain ADQL, and the records that their replies become."""

import base64
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from paired._core.arrays import Ints
from paired._core.errors import PairedError, quietly

MAX_ROWS = 50_000
"""The most that ESA sends to an anonymous user."""

NULL_INTEGER = -1
"""What a record holds for a missing integer. None that we ask for can be negative."""

UPLOAD_NAME = "targets"  # each request adds a random ending
UPLOADED = f"TAP_UPLOAD.{UPLOAD_NAME} AS t"

Key = int | str
Fields = Mapping[str, tuple[str, str]]
"""For each field of a record: the ADQL that selects it, and its NumPy type."""

_END = re.compile(rb"</(\w+:)?VOTABLE\s*>")
_STREAM = re.compile(rb"<(?:\w+:)?BINARY(2?)>\s*<(?:\w+:)?STREAM encoding=.base64.\s*>([^<]*)")

Columns = list[tuple[str, np.ma.MaskedArray]]
"""The name and the values of each column, in order."""


class TooMuchError(PairedError):
    """The reply would have more rows than the server sends."""


class TooSlowError(TooMuchError):
    """The query takes longer than the server, or we, will wait."""


class DroppedError(PairedError):
    """The connection failed before any reply."""


class RefusedError(PairedError):
    """The server is there, but will not run the query."""


class TooLongError(RefusedError):
    """The request itself has more bytes than the server takes."""


@dataclass(frozen=True)
class Query:
    """What to select, and the rest of the query from its ``FROM`` on."""

    fields: Fields
    source: str
    upload: Table | None = None
    # From a reply, the query for whatever it could have left out; None if there is nothing.
    remainder: "Callable[[np.ndarray], Query | None] | None" = None

    @property
    def adql(self) -> str:
        """The query's text."""
        return f"SELECT {', '.join(adql for adql, _ in self.fields.values())} {self.source}"


@dataclass(frozen=True)
class Lookup:
    """How to ask for the rows that belong to each of many keys."""

    fields: Fields
    table: str
    key: str
    rest: str = ""  # further joins
    condition: str = ""
    key_type: str = "i8"
    is_unique: bool = False  # a key has one row at most
    upload_size: int = 10_000
    inline_size: int = 1000

    @property
    def identity(self) -> str:
        """Text that differs between look-ups that may give different rows."""
        return repr((dict(self.fields), self.table, self.key, self.rest, self.condition))

    def by_upload(self, keys: Sequence[Key]) -> Query:
        """The query that joins the table to the uploaded keys."""
        wanted = np.array(keys, np.int64 if self.key_type == "i8" else bytes)
        source = f"FROM {UPLOADED} JOIN {self.table} ON {self.key} = t.wanted {self.rest}"
        where = f" WHERE {self.condition}" if self.condition else ""
        return self._query("t.wanted", source.rstrip() + where, keys, Table({"wanted": wanted}))

    def upload_forms(self) -> list[Callable[[Sequence[Key]], Query]]:
        """The ways to write an upload, likeliest first. A server may be quick with one alone."""
        return [self.by_upload]

    def inline(self, keys: Sequence[Key]) -> Query:
        """The query that lists the keys in its text."""
        test = f"IN ({', '.join(map(literal, keys))})" if keys[1:] else f"= {literal(keys[0])}"
        conditions = " AND ".join(filter(None, [f"{self.key} {test}", self.condition]))
        source = f"FROM {self.table} {self.rest}".rstrip()
        return self._query(self.key, f"{source} WHERE {conditions}", keys)

    def pair(self, keys: Sequence[Key], reply: np.ndarray) -> tuple[Ints, np.ndarray]:
        """For each row of a reply, the place of its key; and the rows."""
        if len(keys) == 1:  # SIMBAD answers with its own spelling of a name
            return np.zeros(len(reply), np.int64), reply
        place_of = {key: place for place, key in enumerate(keys)}
        echoed = reply["key"].tolist()
        if self.key_type != "i8":  # an uploaded text may come back padded
            echoed = [(key.decode() if isinstance(key, bytes) else key).rstrip() for key in echoed]
        try:
            return np.array([place_of[key] for key in echoed], np.int64), reply
        except KeyError as error:
            # Dropping the row would report its star as not found.
            raise PairedError(
                f"The service answered about {error}, which it was not asked. Try another mirror."
            ) from None

    def _query(
        self, key: str, source: str, keys: Sequence[Key], upload: Table | None = None
    ) -> Query:
        fields = {"key": (f"{key} AS asked", self.key_type), **self.fields}

        def remainder(rows: np.ndarray) -> Query | None:
            absent = sorted(set(keys).difference(rows["key"].tolist()))
            return (self.inline if upload is None else self.by_upload)(absent) if absent else None

        return Query(fields, source, upload, remainder if self.is_unique else None)


def literal(value: Key) -> str:
    """An integer or a text as it stands in a query. Whatever the text holds, it stays text."""
    if isinstance(value, str):
        # Some parsers strip comments before they look for strings.
        pieces = re.split(r"(?<=-)(?=-)", value.replace("'", "''"))
        return " || ".join(f"'{piece}'" for piece in pieces)
    return str(int(value))


def record_type(fields: Fields) -> np.dtype:
    """The structured type of a query's rows."""
    return np.dtype([(name, dtype) for name, (_, dtype) in fields.items()])


def to_records(reply: Columns, fields: Fields) -> np.ndarray:
    """A reply's columns, taken by their order since servers change the case of names."""
    if len(reply) != len(fields):
        raise ValueError(f"there are {len(reply)}, not {len(fields)}")
    records = np.zeros(len(reply[0][1]), record_type(fields))
    for name, (given, column) in zip(fields, reply, strict=True):
        values, wanted = np.ma.getdata(column), records.dtype[name]
        if wanted == np.int64 and values.dtype.kind == "f":
            raise ValueError(f"{given} has come as floating-point numbers")
        missing = np.ma.getmaskarray(column)
        records[name][~missing] = values[~missing]
        records[name][missing] = {"f": np.nan, "i": NULL_INTEGER}.get(wanted.kind, "")
    return records


def read_reply(body: bytes) -> Columns:
    """The first table's columns. A damaged reply raises `ValueError`."""
    from astropy.io.votable import parse

    if not _END.search(body[-4096:]):
        raise ValueError("the reply stops before its end")
    try:
        with quietly():
            table = parse(io.BytesIO(body), verify="ignore").get_first_table()
    except (IndexError, EOFError) as error:
        raise ValueError("the reply holds no table") from error
    columns = [table.array[key] for key in table.array.dtype.names or ()]
    # astropy drops a last row that is cut short. Rows of numbers have one width, which shows it.
    if (stream := _STREAM.search(body)) and all(column.dtype.kind in "iuf" for column in columns):
        null_flags = (len(columns) + 7) // 8 if stream[1] else 0
        if len(base64.b64decode(stream[2])) % (null_flags + table.array.itemsize):
            raise ValueError("the stream's length is no multiple of a row's")
    return [(field.name, column) for field, column in zip(table.fields, columns, strict=True)]
