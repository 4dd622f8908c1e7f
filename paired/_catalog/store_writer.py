"""Write a store: records as they come, then the indexes, the checksums and the footer."""

import json
import zlib
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np

from paired._catalog.index_sort import IndexSorter
from paired._catalog.store import CRC, HEAD_BYTES, KEY, MAGIC, PAGE_BYTES, ROW, STORE_FORMAT, TAIL
from paired._core.arrays import Ints

_READ_BYTES = 1024 * PAGE_BYTES


class StoreWriter:
    """Write a store to a file open for update: `add` blocks of records, then `finish`.

    `spills` has an empty temporary file for each index.
    """

    def __init__(self, file: BinaryIO, dtype: np.dtype, spills: Mapping[str, BinaryIO]) -> None:
        self._file = file
        self._dtype = dtype
        self._rows = 0
        self._sorters = {name: IndexSorter(spill) for name, spill in spills.items()}
        file.write((MAGIC + b"%d" % STORE_FORMAT).ljust(HEAD_BYTES - 1) + b"\n")

    def add(self, records: np.ndarray, keys: dict[str, Ints]) -> None:
        """Append records, with their key in each index."""
        self._file.write(records.view(np.uint8).data)
        for name, sorter in self._sorters.items():
            sorter.add(keys[name], self._rows)
        self._rows += len(records)

    def finish(self, units: dict[str, str | None], source: dict[str, Any]) -> None:
        """Write what follows the records. Without the footer, a store does not open."""
        contents = {
            "rows": self._rows,
            "columns": self._dtype.descr,
            "units": units,
            "source": source,
            "indexes": {name: self._write_index(sorter) for name, sorter in self._sorters.items()},
            "crcs": self._write_crcs(),
            "footer": self._file.tell(),
        }
        footer = json.dumps(contents).encode()
        self._file.write(footer + TAIL.pack(zlib.crc32(footer), len(footer)))

    def _write_index(self, sorter: IndexSorter) -> tuple[int, int]:
        """All the keys, and then all their rows."""
        self._file.write(bytes(-self._file.tell() % KEY.itemsize))
        offset, done = self._file.tell(), 0
        for keys, rows in sorter.merged():
            self._file.seek(offset + done * KEY.itemsize)
            self._file.write(keys.astype(KEY, copy=False).data)
            self._file.seek(offset + sorter.count * KEY.itemsize + done * ROW.itemsize)
            self._file.write(rows.astype(ROW, copy=False).data)
            done += len(keys)
        return offset, done

    def _write_crcs(self) -> int:
        self._file.seek(0)
        crcs = bytearray()
        while block := memoryview(self._file.read(_READ_BYTES)):
            starts = range(0, len(block), PAGE_BYTES)
            pages = [zlib.crc32(block[start : start + PAGE_BYTES]) for start in starts]
            crcs += np.array(pages, CRC).tobytes()
        offset = self._file.tell()
        self._file.write(crcs)
        return offset
