"""Write a store: records as they come, then the indexes, the checksums and the footer."""

import json
import zlib
from typing import Any, BinaryIO

import numpy as np

from paired._catalog.store import CRC, HEAD_BYTES, KEY, MAGIC, PAGE_BYTES, ROW, STORE_FORMAT, TAIL
from paired._core.arrays import Ints

NO_KEY = np.iinfo(np.int64).min
"""The key of a row that an index leaves out."""

INDEX_BYTES = KEY.itemsize + ROW.itemsize
"""What one row takes in one index."""

_READ_BYTES = 1024 * PAGE_BYTES


class StoreWriter:
    """Write a store to a file open for update: `add` blocks of records, then `finish`."""

    def __init__(self, file: BinaryIO, dtype: np.dtype) -> None:
        self._file = file
        self._dtype = dtype
        self._rows = 0
        self._keys: dict[str, list[Ints]] = {}
        file.write((MAGIC + b"%d" % STORE_FORMAT).ljust(HEAD_BYTES - 1) + b"\n")

    def add(self, records: np.ndarray, keys: dict[str, Ints]) -> None:
        """Append records, with their key in each index."""
        self._file.write(records.view(np.uint8).data)
        self._rows += len(records)
        for name, block in keys.items():
            self._keys.setdefault(name, []).append(block)

    def finish(self, units: dict[str, str | None], source: dict[str, Any]) -> None:
        """Write what follows the records. Without the footer, a store does not open."""
        contents = {
            "rows": self._rows,
            "columns": self._dtype.descr,
            "units": units,
            "source": source,
            "indexes": {name: self._write_index(name) for name in list(self._keys)},
            "crcs": self._write_crcs(),
            "footer": self._file.tell(),
        }
        footer = json.dumps(contents).encode()
        self._file.write(footer + TAIL.pack(zlib.crc32(footer), len(footer)))

    def _write_index(self, name: str) -> tuple[int, int]:
        keys = np.concatenate(self._keys.pop(name))
        order = np.argsort(keys)[np.count_nonzero(keys == NO_KEY) :].astype(ROW)
        keys.sort()
        keys = keys[len(keys) - len(order) :]
        # Equal keys stay in the source's order. Sorting just those beats a stable sort of all.
        repeated = np.flatnonzero(keys[1:] == keys[:-1])
        tied = np.union1d(repeated, repeated + 1)
        order[tied] = order[tied][np.lexsort((order[tied], keys[tied]))]

        self._file.write(bytes(-self._file.tell() % KEY.itemsize))
        offset = self._file.tell()
        self._file.write(keys.astype(KEY, copy=False).data)
        self._file.write(order.data)
        return offset, len(order)

    def _write_crcs(self) -> int:
        self._file.seek(0)
        crcs: list[int] = []
        while block := memoryview(self._file.read(_READ_BYTES)):
            starts = range(0, len(block), PAGE_BYTES)
            crcs += (zlib.crc32(block[start : start + PAGE_BYTES]) for start in starts)
        offset = self._file.tell()
        self._file.write(np.array(crcs, CRC).data)
        return offset
