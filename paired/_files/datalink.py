"""DataLink's zip of epoch velocities, in which each star may have a file of its own."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import numpy as np
from astropy.table import MaskedColumn, Table

from paired._core import dr4
from paired._core.errors import InputError
from paired._files import arrow
from paired._files.notes import Contents
from paired._files.reading import read_table
from paired._files.source import Source, check_expansion, files_in
from paired._tables.gaia_epochs import one_row_each
from paired._tables.identifiers import DR4, parse_identifiers
from paired._tables.schema import list_names, plain_name
from paired._tables.values import read_numbers, read_switches

MOST_FILES, MOST_BYTES = 20_000, 1_000_000_000  # unpacked; DataLink sends 5,000 stars at most

TRANSIT = np.dtype(
    [
        ("source_id", "i8"),
        (dr4.EPOCH_TIME, "f8"),
        ("radial_velocity", "f8"),
        ("radial_velocity_error", "f8"),
        (dr4.EPOCH_VALIDITY, "?"),
        (dr4.ASSUMED_SB2, "?"),
    ]
)
_UNITS = {dr4.EPOCH_TIME: "d", "radial_velocity": "km / s", "radial_velocity_error": "km / s"}
_ID_IN_NAME = re.compile(r"(?<!\d)\d{10,19}(?!\d)")


class NoTransitsError(InputError):
    """A file is no table of Gaia's transits."""


def read(source: Source) -> Contents:
    """The transits of all the files in a zip."""
    with source.open() as stream:
        try:
            transits = read_transits(stream)
        except NoTransitsError as error:
            raise InputError(
                f"it is a zip of {source.zipped_files} files. Unpack it and name the table. If "
                f"they are DataLink's epoch velocities: {error}"
            ) from None
    columns = {
        name: MaskedColumn(transits[name], unit=_UNITS.get(name)) for name in TRANSIT.names or ()
    }
    return arrow.contents_of(*arrow.to_arrow(Table(columns, meta={"release": DR4})))


def read_transits(stream: IO[bytes], *, are_double: bool = False) -> np.ndarray:
    """Records of `TRANSIT` from a zip, or from one bare file, in any of DataLink's formats."""
    parts = [np.zeros(0, TRANSIT)]
    with TemporaryDirectory() as folder:
        # Never under a member's own name, which could point anywhere.
        path = Path(folder) / "member"
        for name, content in _members(stream):
            path.write_bytes(content)
            try:
                table = read_table(path)
            except InputError as error:
                why = str(error).replace(str(path), repr(name[:80]))
                raise NoTransitsError(why) from None
            parts.append(_transits(table, name, are_double or "DOUBLE" in name.upper()))
    return np.concatenate(parts)


def _members(stream: IO[bytes]) -> Iterator[tuple[str, bytes]]:
    is_zip = stream.read(2) == b"PK"
    packed = stream.seek(0, 2)
    stream.seek(0)
    if not is_zip:
        yield from [("the reply", stream.read())] * bool(packed)
        return
    with zipfile.ZipFile(stream) as archive:
        members = [archive.getinfo(name) for name in files_in(archive)]
        # zipfile gives no more of a member than its stated size.
        unpacked = sum(member.file_size for member in members)
        if len(members) > MOST_FILES or unpacked > MOST_BYTES:
            raise InputError(
                f"it is a zip of {len(members):,} files and {unpacked:,} bytes; the limits are "
                f"{MOST_FILES:,} and {MOST_BYTES:,}."
            )
        check_expansion(unpacked, packed)
        for member in (member for member in members if member.file_size):
            with archive.open(member) as opened:
                yield member.filename, opened.read(member.file_size)


def _transits(table: Table, name: str, is_double: bool) -> np.ndarray:
    """Of a double-lined transit we read only that it is one: its columns are not known."""
    table.rename_columns(table.colnames, [plain_name(own) for own in table.colnames])
    if "source_id" not in table.columns and (found := _ID_IN_NAME.search(name)):
        table["source_id"] = np.full(len(table), int(found[0]))
    needed = ["source_id", *(() if is_double else _UNITS)]
    if lacking := [own for own in needed if own not in table.columns]:
        raise NoTransitsError(
            f"{name[:80]!r} lacks {', '.join(lacking)}; its columns are "
            f"{list_names(table.colnames, 40)}."
        )
    if not is_double:
        table, _ = one_row_each(table, dr4.EPOCH_TIME, TRANSIT.names or ())
    transits = np.zeros(len(table), TRANSIT)
    transits["source_id"] = parse_identifiers(table["source_id"], "source_id", DR4).dr4
    for own, unit in _UNITS.items():
        transits[own] = np.nan if is_double else read_numbers(table[own], own, unit)
    for own, usual in ((dr4.EPOCH_VALIDITY, not is_double), (dr4.ASSUMED_SB2, is_double)):
        is_said = own in table.columns and not is_double
        transits[own] = read_switches(table[own], own) if is_said else usual
    return transits
