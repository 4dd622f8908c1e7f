"""The store: one memory-mapped file, laid out for look-ups.

docs/catalog.rst gives its format. A look-up reads only the pages that it needs, and checks the
CRC of each, so a damaged store gives an error and never a wrong value.
"""

import json
import mmap
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from paired._core.arrays import Bools, Ints
from paired._core.errors import InputError

STORE_FORMAT = 1
MAGIC = b"paired catalogue store "
HEAD_BYTES = 32
PAGE_BYTES = 4096
TAIL = struct.Struct("<II")
KEY, ROW, CRC = np.dtype("<i8"), np.dtype("<u4"), np.dtype("<u4")
NO_KEY = np.iinfo(np.int64).min  # of a row that an index leaves out

_LONGEST_FOOTER = 1 << 24
_BLOCK_ROWS = 500_000


class DamagedStore(InputError):
    """A store that was cut short or written over."""


def missing_value(dtype: np.dtype) -> Any:
    """What stands for "no value" in a stored column."""
    return np.nan if dtype.kind == "f" else np.iinfo(dtype).min


def is_missing(values: np.ndarray) -> Bools:
    """Which values of a stored column are missing."""
    if values.dtype.kind == "f":
        return ~np.isfinite(values)
    return np.asarray(values == missing_value(values.dtype))


def is_store(path: Path) -> bool:
    """Whether a file begins as a store of any format does."""
    with path.open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def expand_runs(start: Ints, count: Ints) -> tuple[Ints, Ints]:
    """The number of the run that each integer is from, and every integer of each run."""
    run = np.repeat(np.arange(len(start)), count)
    return run, np.arange(len(run)) + (start - (np.cumsum(count) - count))[run]


class Store:
    """An open store. It stays readable even if another process replaces the file."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        with path.open("rb") as file:
            footer = _read_footer(file, path)
            self._map = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self.source: dict[str, Any] = footer["source"]
        self.units: dict[str, str | None] = footer["units"]
        self.indexes: dict[str, tuple[int, int]] = footer["indexes"]
        self._dtype = np.dtype([tuple(column) for column in footer["columns"]])
        self.names: tuple[str, ...] = self._dtype.names or ()
        # Records copy many times faster as plain bytes than field by field.
        as_bytes = np.dtype((np.void, self._dtype.itemsize))
        self._records = np.frombuffer(self._map, as_bytes, footer["rows"], HEAD_BYTES)
        self._body = memoryview(self._map)[: footer["crcs"]]
        pages = -(-len(self._body) // PAGE_BYTES)
        self._crcs = np.frombuffer(self._map, CRC, pages, footer["crcs"])
        self._checked = np.zeros(pages, bool)
        self._advise("MADV_RANDOM")  # reading ahead of scattered rows only wastes time

    def __len__(self) -> int:
        return len(self._records)

    def spans(self, index: str, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """Where an index's keys from `first` to `last`, inclusive, begin, and their count."""
        offset, count = self.indexes[index]
        keys = np.frombuffer(self._map, KEY, count, offset)
        order = np.argsort(first)  # searching in order visits each page of the file once
        start, stop = np.empty((2, len(first)), np.int64)
        start[order] = np.searchsorted(keys, first[order], "left")
        stop[order] = np.searchsorted(keys, last[order], "right")
        # A search is right if the keys on both sides of its answer are, whatever else it read.
        beside = np.concatenate([start - 1, start, stop - 1, stop])
        self._check_items(offset, KEY.itemsize, beside[(beside >= 0) & (beside < count)])
        return start, stop - start

    def rows_at(self, index: str, places: Ints) -> Ints:
        """The rows that belong to the keys at some places of an index."""
        offset, count = self.indexes[index]
        offset += count * KEY.itemsize
        self._check_items(offset, ROW.itemsize, places)
        return np.frombuffer(self._map, ROW, count, offset)[places].astype(np.int64)

    def take(self, rows: Ints) -> np.ndarray:
        """The records of `rows`, with every value missing where a row is negative."""
        found = rows >= 0
        self._check_items(HEAD_BYTES, self._dtype.itemsize, rows[found])
        blank = tuple(missing_value(self._dtype[name]) for name in self.names)
        taken = np.full(len(rows), np.array(blank, self._dtype).view(self._records.dtype))
        taken[found] = self._records[rows[found]]
        return taken.view(self._dtype)

    def blocks(self) -> Iterator[np.ndarray]:
        """Every record, a block at a time, in bounded memory."""
        self._advise("MADV_SEQUENTIAL")
        for start in range(0, len(self), _BLOCK_ROWS):
            yield self.take(np.arange(start, min(start + _BLOCK_ROWS, len(self))))
            self._advise("MADV_DONTNEED")

    def _advise(self, advice: str) -> None:
        if hasattr(mmap, advice):
            self._map.madvise(getattr(mmap, advice), 0, self._records.nbytes)

    def _check_items(self, offset: int, size: int, items: Ints) -> None:
        """Check the pages under some items of the array that begins at `offset`."""
        first = (offset + items * size) // PAGE_BYTES
        last = (offset + (items + 1) * size - 1) // PAGE_BYTES
        _, pages = expand_runs(first, last - first + 1)
        pages = np.unique(pages[~self._checked[pages]])
        starts = (pages * PAGE_BYTES).tolist()
        crcs = [zlib.crc32(self._body[start : start + PAGE_BYTES]) for start in starts]
        if crcs != self._crcs[pages].tolist():
            raise _damaged(self.path)
        self._checked[pages] = True


def _damaged(path: Path) -> DamagedStore:
    return DamagedStore(
        f"The catalogue store {path} is damaged or cut short. Delete it, and make it again with "
        "`paired catalog download` or from your own copy of the catalogue."
    )


def _read_footer(file: BinaryIO, path: Path) -> dict[str, Any]:
    head = file.read(HEAD_BYTES)
    version = head.removeprefix(MAGIC).strip()
    if len(head) < HEAD_BYTES or not head.startswith(MAGIC) or not version.isdigit():
        raise _damaged(path)
    if int(version) > STORE_FORMAT:
        raise InputError(
            f"The catalogue store {path} has format {int(version)}; this version of paired reads "
            f"up to {STORE_FORMAT}. Upgrade paired, or delete the store and make it again."
        )
    end = file.seek(-TAIL.size, 2)
    checksum, length = TAIL.unpack(file.read())
    if not 0 < length <= min(end, _LONGEST_FOOTER):
        raise _damaged(path)
    file.seek(end - length)
    text = file.read(length)
    if zlib.crc32(text) != checksum:
        raise _damaged(path)
    footer: dict[str, Any] = json.loads(text)
    if footer["footer"] != end - length:
        raise _damaged(path)
    return footer
