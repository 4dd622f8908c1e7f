"""FITS tables, read and written as a stream.

``fits.open`` would hold a gzipped table whole, and the published catalogue is 2.4 GB gzipped. It
also reads a blank integer as 0, a null logical as false, and integers with an offset as floats.

It works on NumPy arrays, so that a small table does not wait for Arrow to load. The notes are laid
out as astropy lays them out: what a header cannot hold goes into comments as YAML.
"""

import io
import math
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, TYPE_CHECKING

import numpy as np
from astropy.io import fits
from astropy.table import Table

from paired._core.arrays import Bools
from paired._core.errors import InputError, quietly
from paired._core.units import spell_unit
from paired._files.notes import (
    MIXINS_KEY,
    Contents,
    Meta,
    Notes,
    Values,
    build_table,
    described,
    parse_header,
    unescaped,
    unique_names,
    without_marks,
)
from paired._files.source import (
    Source,
    check_columns,
    check_header,
    check_padding,
    warn_of_other_tables,
)
from paired._tables.releases import releases_in

if TYPE_CHECKING:
    from paired._files.parts import Parts

_BLOCK_BYTES = 2880
_PIECE_BYTES = 1 << 20  # rows are turned into columns fastest within the processor's cache
_MOST_COLUMNS = 999
_CODES = {"L": "S1", "B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8"}
_FORM = re.compile(r"(\d*)([LBIJKEDA])\d*")
_END_CARD = b"END".ljust(80)
_TRUNCATED = "it is truncated: it is shorter than its header says."

_BEGIN = "--BEGIN-ASTROPY-SERIALIZED-COLUMNS--"
_END = "--END-ASTROPY-SERIALIZED-COLUMNS--"
_YAML_WIDTH = 70
_CARD_TEXT = 68
_NAMES_KEY = "__column_names__"
_ESCAPED_KEY = "__escaped_columns__"
_LISTS = {"COMMENT": "comments", "HISTORY": "HISTORY"}
_STRUCTURAL = re.compile(
    r"SIMPLE|EXTEND|END|CONTINUE|LONGSTRN|CHECKSUM|DATASUM|BSCALE|BZERO|BLANK|GROUPS|ZIMAGE|ZTABLE"
    r"|XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|UCD_+\d+|T(TYPE|FORM|UNIT|NULL|SCAL|ZERO"
    r"|DISP|BCOL|DIM|CTYP|CUNI|CRPX|CRVL|CDLT|RPOS|UCD|COMM|UTYP|[ADL]MIN|[ADL]MAX)\d+|"
)
_STOCK_COMMENT = re.compile(r"(label|name) (for|of) (field|column) *\d*|(column|field) name", re.I)


def read(source: Source) -> Contents:
    """The first table in a FITS file."""
    with source.open() as stream, quietly():
        header = next(_tables(stream), None)
        if header is None:
            raise InputError("it is a FITS file without a table, or a truncated one.")
        if header.get("ZTABLE"):
            raise InputError("it is a tile-compressed FITS table. Unpack it with funpack.")
        if source.is_plain and source.size < stream.tell() + header.data_size:
            raise InputError(_TRUNCATED)
        check_columns(header["TFIELDS"])
        notes = _read_notes(header)
    if not releases_in(str(notes.meta)) and (said := _releases_in_primary(source)):
        notes.meta["comments"] = [*notes.comments, *said]
    escaped = notes.meta.pop(_ESCAPED_KEY, ())
    numbers = {name: at + 1 for at, name in enumerate(notes.columns)}
    row_type, total = _row_type(header), header["NAXIS2"]

    def tables(names: list[str], rows: int | None, start: int) -> Iterator[Table]:
        start = min(start, total)
        with source.open() as stream:
            next(headers := _tables(stream))
            if row_type is None:
                yield from _read_with_astropy(source, notes).read(names, rows, start)
            else:
                _skip(stream, start * row_type.itemsize)
                for first in range(start, max(total, start + 1), step := rows or total + 1):
                    keys = [str(numbers[name]) for name in names]
                    stored = _read_rows(stream, row_type, keys, min(step, total - first))
                    columns = {n: _decode(stored.pop(0), numbers[n], header) for n in names}
                    for name in columns.keys() & escaped:
                        columns[name] = unescaped(columns[name][0]), columns[name][1]
                    yield build_table(columns, notes)
            if next(headers, None) is not None:
                warn_of_other_tables(source.path)

    return Contents(list(numbers), notes, tables, total)


def _releases_in_primary(source: Source) -> list[str]:
    """The cards of the primary header that speak of a Gaia release."""
    said = []
    with source.open() as stream:  # as bytes, since a card may be faulty
        while (card := stream.read(80)) and not card.startswith(_END_CARD):
            if releases_in(line := card.decode("ascii", "replace")):
                said.append(" ".join(line.removeprefix("COMMENT").split()))
    return said


def unread(source: Source) -> str:
    """What the file holds besides the table that is read."""
    with source.open() as stream, quietly():
        headers = [header for header, _, _ in _hdus(stream)]
    if not any(map(_is_table, headers)):
        return ""
    is_alone = len(headers) == 2 and all(map(_STRUCTURAL.fullmatch, headers[0]))
    return "" if is_alone and not headers[0].data_size else "other extensions or headers"


def update(source: Source, written: Source, stream: IO[bytes]) -> None:
    """Copy the file byte for byte, but for its first table."""
    with source.open() as old, quietly():
        hdus = list(_hdus(old))
    with source.open() as old, written.open() as new:
        primary = new.read(_BLOCK_BYTES)
        table = next(hdu for hdu in hdus if _is_table(hdu[0]))
        for hdu in hdus:
            header, start, stop = hdu
            if hdu is table:
                shutil.copyfileobj(new, stream)
            elif header.get("VOTMETA"):  # TOPCAT's second description of the old columns
                stream.write(primary)
            for at in range(start, stop, _PIECE_BYTES):
                piece = old.read(min(_PIECE_BYTES, stop - at))
                if not (hdu is table or header.get("VOTMETA")):
                    stream.write(piece)
        shutil.copyfileobj(old, stream)


def _hdus(stream: IO[bytes]) -> Iterator[tuple[fits.Header, int, int]]:
    """Each header, with the bytes at which its HDU starts and stops. Its data are next to read."""
    start = stream.tell()
    while (header := _next_header(stream)) is not None:
        stop = stream.tell() + max(header.data_size_padded, 0)
        yield header, start, stop
        _skip(stream, stop - stream.tell())
        start = stop


def _is_table(header: fits.Header) -> bool:
    return header.get("XTENSION") in ("BINTABLE", "TABLE", "A3DTABLE") and not header.get("ZIMAGE")


def _tables(stream: IO[bytes]) -> Iterator[fits.Header]:
    return (header for header, _, _ in _hdus(stream) if _is_table(header))


def _next_header(stream: IO[bytes]) -> fits.Header | None:
    blocks: list[bytes] = []
    while len(block := stream.read(_BLOCK_BYTES)) == _BLOCK_BYTES:
        if not (blocks or block.startswith((b"SIMPLE", b"XTENSION"))):
            continue
        blocks.append(block)
        check_header(len(blocks) * _BLOCK_BYTES)
        if any(block.startswith(_END_CARD, at) for at in range(0, _BLOCK_BYTES, 80)):
            with quietly():
                return fits.Header.fromstring(b"".join(blocks))
    return None


def _skip(stream: IO[bytes], size: int) -> None:
    if stream.seekable():
        stream.seek(size, io.SEEK_CUR)
        return
    while size > 0 and (piece := stream.read(min(size, _PIECE_BYTES))):
        size -= len(piece)


def _row_type(header: fits.Header) -> np.dtype | None:
    """The type of a row; None for the rare kinds of column that astropy must read."""
    numbers = range(1, header["TFIELDS"] + 1)
    if header["XTENSION"] == "TABLE":
        widths = [re.findall(r"\d+", header[f"TFORM{number}"])[0] for number in numbers]
        return np.dtype(
            {
                "names": list(map(str, numbers)),
                "formats": [f"S{width}" for width in widths],
                "offsets": [header[f"TBCOL{number}"] - 1 for number in numbers],
                "itemsize": header["NAXIS1"],
            }
        )
    fields = []
    for number in numbers:
        form = _FORM.fullmatch(header[f"TFORM{number}"].strip())
        if not form or form[1] == "0":
            return None
        count, code = int(form[1] or 1), form[2]
        axes = [int(size) for size in re.findall(r"\d+", header.get(f"TDIM{number}", ""))]
        if not axes or math.prod(axes) != count:
            axes = [count] if count > 1 or code == "A" else []
        element = f"S{axes.pop(0)}" if code == "A" else _CODES[code]
        fields.append((str(number), element, tuple(reversed(axes))))
    row_type = np.dtype(fields)
    return row_type if row_type.itemsize == header["NAXIS1"] else None


def _read_rows(stream: IO[bytes], kind: np.dtype, keys: list[str], rows: int) -> list[np.ndarray]:
    """Some fields of the next rows, in this machine's byte order."""
    columns = [np.empty(rows, kind[key].newbyteorder("=")) for key in keys]
    step = max(_PIECE_BYTES // kind.itemsize, 1)
    for first in range(0, rows, step):
        size = min(step, rows - first) * kind.itemsize
        if len(data := stream.read(size)) < size:
            raise InputError(_TRUNCATED)
        records = np.frombuffer(data, kind)
        for key, column in zip(keys, columns, strict=True):
            column[first : first + step] = records[key]
    return columns


def _decode(values: np.ndarray, number: int, header: fits.Header) -> Values:
    form, null = header[f"TFORM{number}"].strip().upper(), header.get(f"TNULL{number}")
    mask: Bools
    if "A" in form:
        values = _decode_text(values)
        mask = (values == "") & (values.ndim == 1)
    elif "L" in form:
        letters = values.view("S1")
        values, mask = letters == b"T", (letters != b"T") & (letters != b"F")
    else:
        if header["XTENSION"] == "TABLE":
            values, mask = _parse_numbers(
                values, form, str(null or ""), header.get(f"TTYPE{number}")
            )
        elif values.dtype.kind == "f":
            mask = np.isnan(values)
        else:
            mask = values == null if isinstance(null, int) else np.zeros(0, bool)
        values = _scaled(values, header.get(f"TSCAL{number}", 1), header.get(f"TZERO{number}", 0))
        if mask.any():
            np.putmask(values, mask, np.nan if values.dtype.kind == "f" else 0)
    return values, mask if mask.any() else None


def _decode_text(values: np.ndarray) -> np.ndarray:
    codes = values.reshape(-1).view(np.uint8).reshape(-1, values.itemsize)
    if np.count_nonzero(codes) < np.strings.str_len(values).sum():  # what follows a NUL is not text
        codes[np.logical_or.accumulate(codes == 0, axis=1)] = 0
    values = np.strings.rstrip(values, b" ")
    width = max(int(np.strings.str_len(values).max(initial=0)), 1)
    values = values.astype(f"S{width}", copy=False)
    if codes.max(initial=0) > 127:
        with suppress(UnicodeDecodeError):
            return np.strings.decode(values, "utf-8")
    return values.view(np.uint8).astype(np.uint32).view(f"U{width}")  # as Latin-1


def _parse_numbers(cells: np.ndarray, form: str, null: str, name: str) -> tuple[np.ndarray, Bools]:
    """A column of an ASCII table."""
    cells = np.strings.strip(cells)
    mask = (np.strings.strip(cells, b"-") == b"") | (cells == null.strip().encode())
    cells[mask] = b"0"
    codes = cells.view(np.uint8)
    codes[(codes == ord("D")) | (codes == ord("d"))] = ord("E")  # Fortran's exponents
    try:
        values = cells.astype(np.int64 if form.startswith("I") else np.float64)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"column {name!r} is declared as {form}, but has other values ({error})."
        ) from None
    return values, mask | np.isnan(values)


def _scaled(values: np.ndarray, scale: float, zero: float) -> np.ndarray:
    if (scale, zero) == (1, 0):
        return values
    if scale == 1 and values.dtype.kind == "i" and zero == 2 ** (8 * values.itemsize - 1):
        unsigned = values.view(f"u{values.itemsize}")
        return unsigned ^ unsigned.dtype.type(int(zero))
    if scale == 1 and values.dtype.kind in "iu" and zero == int(zero):
        return values.astype(np.int64) + int(zero)
    return values.astype(np.float64) * scale + zero


def _read_with_astropy(source: Source, notes: Notes) -> Contents:
    """A table with bits, complex numbers or arrays of varying length. astropy decodes those."""
    from paired._files import arrow

    columns: dict[str, Values] = {}
    with quietly(), fits.open(io.BytesIO(source.read())) as file:
        table = next(hdu for hdu in file if type(hdu) is fits.BinTableHDU)
        for number in range(1, len(notes.columns) + 1):
            table.header[f"TTYPE{number}"] = f"c{number}"  # astropy refuses a repeated name
        for number, name in enumerate(notes.columns, start=1):
            stored = np.asarray(table.data)[f"c{number}"]
            if stored.itemsize and table.columns[number - 1].format.format in "LBIJKEDA":
                native = stored.astype(stored.dtype.newbyteorder("="))
                columns[name] = _decode(native, number, table.header)
            else:
                columns[name] = np.asarray(table.data[f"c{number}"]), None
    return arrow.contents_of(arrow.table_of(columns), notes)


@dataclass
class _Field:
    """How one column is stored."""

    code: str
    shape: tuple[int, ...]
    width: int = 1
    null: int | None = None

    @property
    def element(self) -> str:
        return f"S{self.width}" if self.code == "A" else _CODES[self.code]

    def cards(self, number: int) -> list[tuple[str, object]]:
        count = math.prod(self.shape) * self.width
        cards: dict[str, object] = {"TFORM": f"{count if count != 1 else ''}{self.code}"}
        if self.shape:
            axes = [self.width] * (self.code == "A") + list(reversed(self.shape))
            cards["TDIM"] = f"({','.join(map(str, axes))})"
        if self.null is not None:
            cards["TNULL"] = self.null
        return [(f"{key}{number}", value) for key, value in cards.items()]

    def encode(self, values: np.ndarray, mask: Bools | None) -> np.ndarray:
        if self.code == "L":
            values = np.where(values, b"T", b"F")
        if mask is not None and mask.any():
            blank = {"A": b"", "L": b"", "E": np.nan, "D": np.nan}.get(self.code, self.null)
            values = np.where(mask, np.array(blank, self.element), values.astype(self.element))
        return values.reshape(-1, *self.shape)


def is_plain(columns: Mapping[str, Values]) -> bool:
    """Whether `write_plain` takes these columns: numbers, booleans and printable ASCII."""
    return bool(columns) and all(
        _is_printable(values)
        if values.dtype.kind == "U"
        else values.dtype.kind in "biu" or values.dtype.char in "fd"
        for values, _ in columns.values()
    )


def _is_printable(text: np.ndarray) -> bool:
    codes = np.ascontiguousarray(text, text.dtype.newbyteorder("=")).view(np.uint32)
    return bool(codes.max(initial=0) <= ord("~") and not ((codes > 0) & (codes < ord(" "))).any())


def write_plain(columns: Mapping[str, Values], notes: Notes, stream: IO[bytes]) -> None:
    """Write columns that are in memory, as `write` would."""
    dtypes, fields, stored = {}, [], []
    for name, (values, mask) in columns.items():
        dtype = dtypes[name] = np.dtype((values.dtype.newbyteorder("="), values.shape[1:]))
        if values.dtype.kind == "U":
            values = _encode_text(values if mask is None else np.where(mask, "", values), name)
            fields.append(_Field("A", dtype.shape, values.itemsize))
        else:
            fields.append(_field(name, dtype, partial(_span, values, mask)))
        stored.append((values, mask))
    _write(dtypes, notes, fields, len(stored[0][0]), [stored], stream)


def _span(values: np.ndarray, mask: Bools | None) -> tuple[int, int, bool]:
    kept = values if mask is None else values[~mask]
    return int(kept.min(initial=0)), int(kept.max(initial=0)), kept.size < values.size


def _encode_text(values: np.ndarray, name: str) -> np.ndarray:
    lengths = np.strings.str_len(values)
    width = max(int(lengths.max(initial=0)), 1)
    check_padding(name, width, values.size, int(lengths.sum()) + 8 * values.size)
    codes = np.ascontiguousarray(values, f"U{width}").view(np.uint32)
    return codes.astype(np.uint8).view(f"S{width}")


def write(parts: "Parts", stream: IO[bytes]) -> None:
    """Write an empty primary HDU and one binary table."""
    from paired._files import arrow

    parts.text_unless(lambda kind: arrow.is_scalar(arrow.shape_of(kind)[1]))
    dtypes = arrow.dtypes_of(parts.schema)
    escaped = parts.escape_text("FITS")
    notes = Notes(
        parts.notes.columns, parts.notes.meta | ({_ESCAPED_KEY: escaped} if escaped else {})
    )

    fields = [
        _Field("A", dtype.shape, parts.padded_width(name))
        if dtype.base.kind == "U"
        else _field(name, dtype, partial(parts.span, name))
        for name, dtype in dtypes.items()
    ]

    def stored(field: _Field, column: arrow.Cells) -> Values:
        if field.code == "A":
            return arrow.to_bytes(arrow.elements(column), field.width), None
        return arrow.to_numpy(column, writable=False)

    pieces = (list(map(stored, fields, data.columns)) for data in parts.slices())
    _write(dtypes, notes, fields, parts.rows, pieces, stream)


def _field(name: str, dtype: np.dtype, span: Callable[[], tuple[int, int, bool]]) -> _Field:
    if dtype.base.kind not in "iu":
        return _Field({"?": "L", "f": "E", "d": "D"}[dtype.base.char], dtype.shape)
    least, greatest, has_nulls = span()
    for code in "BIJK":
        if code != "K" and not np.can_cast(dtype.base, _CODES[code]):
            continue
        # A missing value is stored as one that the column does not use.
        room = np.iinfo(_CODES[code])
        unused = [end for end in (room.min, room.max) if not least <= end <= greatest]
        if greatest <= room.max and (unused or not has_nulls):
            return _Field(code, dtype.shape, null=unused[0] if has_nulls else None)
    raise InputError(f"column {name!r} has integers too large for FITS. Write Parquet or ECSV.")


def _write(
    dtypes: dict[str, np.dtype],
    notes: Notes,
    fields: list[_Field],
    rows: int,
    pieces: Iterable[list[Values]],
    stream: IO[bytes],
) -> None:
    if len(fields) > _MOST_COLUMNS:
        raise InputError(f"FITS holds at most {_MOST_COLUMNS} columns. Write Parquet or ECSV.")
    row_type = np.dtype([(str(at), f.element, f.shape) for at, f in enumerate(fields)])
    cards: list[tuple[str, object]] = [("XTENSION", "BINTABLE"), ("BITPIX", 8), ("NAXIS", 2)]
    cards += [("NAXIS1", row_type.itemsize), ("NAXIS2", rows), ("PCOUNT", 0), ("GCOUNT", 1)]
    cards.append(("TFIELDS", len(fields)))
    named = zip(dtypes, _stored_names(list(dtypes)), fields, strict=True)
    for number, (name, stored, field) in enumerate(named, start=1):
        cards += [(f"TTYPE{number}", stored), *field.cards(number)]
        cards += _column_cards(number, name, notes)
    for header in (fits.PrimaryHDU().header, fits.Header(cards + _meta_cards(dtypes, notes))):
        stream.write(header.tostring().encode("ascii"))
    step = max(_PIECE_BYTES // row_type.itemsize, 1)
    for piece in pieces:
        columns = [field.encode(*values) for field, values in zip(fields, piece, strict=True)]
        for first in range(0, len(columns[0]), step):
            records = np.empty(min(step, len(columns[0]) - first), row_type)
            for at, column in enumerate(columns):
                records[str(at)] = column[first : first + step]
            stream.write(records.view(np.uint8).data)
    stream.write(bytes(-rows * row_type.itemsize % _BLOCK_BYTES))


def _read_notes(header: fits.Header) -> Notes:
    """The notes, with an entry for each column in order."""
    numbers = range(1, header["TFIELDS"] + 1)
    stored = unique_names(str(header.get(f"TTYPE{n}", "")).strip() for n in numbers)
    meta, remarks = _read_cards(header)
    serialized = _take_yaml(meta)
    meta |= serialized.meta
    renamed = meta.pop(_NAMES_KEY, {})
    columns = {}
    for number, name in zip(numbers, stored, strict=True):
        remark = remarks.get(f"TTYPE{number}", "")
        remark = "" if _STOCK_COMMENT.fullmatch(remark) else remark
        stated = described(
            description=header.get(f"TCOMM{number}") or without_marks(remark),
            ucd=header.get(f"TUCD{number}") or header.get(f"UCD{number:_>3}"),
        )
        stated |= serialized.columns.get(name, {})
        # A program that converts a column changes TUNIT and leaves the comments alone.
        stated["unit"] = str(header.get(f"TUNIT{number}", ""))
        columns[renamed.get(name, name)] = described(**stated)
    return Notes(columns, meta)


def _read_cards(header: fits.Header) -> tuple[Meta, dict[str, str]]:
    """The table's meta, and the comment on each card."""
    meta: Meta = {}
    remarks, last = {}, ""
    for card in header.cards:
        try:
            key, value = card.keyword, card.value
            if key:
                remarks[last := key] = card.comment
        except fits.VerifyError:
            continue
        if key in _LISTS:
            meta.setdefault(_LISTS[key], []).append(value)
        # VizieR goes on with a comment, or gives a title, in cards without a keyword.
        elif not key and last.startswith("TTYPE"):
            remarks[last] = f"{remarks[last]} {value.strip()}".strip()
        elif not key and last.startswith("CDS-") and value.strip():
            meta.setdefault("comments", []).append(value.strip())
        elif not _STRUCTURAL.fullmatch(key) and not isinstance(value, fits.card.Undefined):
            meta[key] = value
    return meta, remarks


def _take_yaml(meta: Meta) -> Notes:
    comments = meta.get("comments", [])
    if _BEGIN not in comments or _END not in comments:
        return Notes()
    first, last = comments.index(_BEGIN), comments.index(_END)
    text = "".join(
        piece[:_YAML_WIDTH] if len(piece) > _YAML_WIDTH else f"{piece}\n"
        for piece in comments[first + 1 : last]
    )
    del comments[first : last + 1]
    if not comments:
        del meta["comments"]
    return Notes.from_header(parse_header(text.split("\n")))


def _stored_names(names: list[str]) -> list[str]:
    """The names as a header can hold them."""
    return unique_names(name if _fits(name) else _ascii(name)[:30].strip() for name in names)


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]", "_", text)


def _fits(text: str, most: int = _CARD_TEXT) -> bool:
    return text == _ascii(text).strip() and len(text) + text.count("'") <= most


def _column_cards(number: int, name: str, notes: Notes) -> list[tuple[str, str]]:
    """The cards that describe a column to other programs."""
    unit, ucd = notes.get(name, "unit"), notes.get(name, "ucd")
    description = _ascii(str(notes.get(name, "description") or "")).replace("'", "")
    cards = {
        "TUNIT": "" if unit is None else _ascii(spell_unit(unit, "fits")),
        "TUCD": ucd if isinstance(ucd, str) and _fits(ucd) else "",
        "TCOMM": description[:_CARD_TEXT],
    }
    return [(f"{key}{number}", value) for key, value in cards.items() if value]


def _meta_cards(dtypes: dict[str, np.dtype], notes: Notes) -> list[fits.Card]:
    """The cards for the table's meta, and for whatever the columns' own cards cannot hold."""
    cards, rest = [], {}
    for key, value in notes.meta.items():
        if found := _as_cards(key, value):
            cards += found
        else:
            rest[key] = value
    if any(len(card.image) > fits.Card.length for card in cards):
        cards.insert(0, fits.Card("LONGSTRN", "OGIP 1.0"))
    stored = dict(zip(_stored_names(list(dtypes)), dtypes, strict=True))
    if renamed := {name: own for name, own in stored.items() if name != own}:
        rest[_NAMES_KEY] = renamed
    columns = {name: notes.columns.get(own, {}) for name, own in stored.items()}
    if not rest and all(stated.keys() <= {"unit"} for stated in columns.values()):
        return cards
    rest.setdefault(MIXINS_KEY, {})  # astropy 7.0's reader needs it
    lines = Notes(columns, rest).to_yaml({name: dtypes[own] for name, own in stored.items()})
    pieces = []
    for line in lines:
        cut = [line[at : at + _YAML_WIDTH] for at in range(0, len(line) or 1, _YAML_WIDTH)]
        pieces += [f"{piece}\\" for piece in cut[:-1]] + cut[-1:]
    return cards + [fits.Card("COMMENT", piece) for piece in (_BEGIN, *pieces, _END)]


def _as_cards(key: object, value: object) -> list[fits.Card]:
    """The cards for one entry; none unless they would read back as exactly that entry."""
    for keyword, name in _LISTS.items():
        if key == name and isinstance(value, list):
            is_plain = all(isinstance(line, str) and _fits(line, 72) for line in value)
            return [fits.Card(keyword, line) for line in value] if is_plain else []
    if not (isinstance(key, str) and re.fullmatch(r"[A-Z0-9_-]{1,8}", key)):
        return []
    if key in _LISTS or _STRUCTURAL.fullmatch(key):
        return []
    if not isinstance(value, str | int | float) or (
        key == "EXTNAME" and not isinstance(value, str)
    ):
        return []
    try:
        card = fits.Card(key, value)
        read_back = fits.Card.fromstring(card.image)
        return [card] if (read_back.keyword, read_back.value) == (key, value) else []
    except (ValueError, fits.VerifyError):
        return []
