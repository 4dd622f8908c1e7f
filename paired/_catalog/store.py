"""The store: the catalogue's columns in one memory-mapped file, laid out for look-ups.

docs/services.rst gives its format. A look-up reads only the pages that it needs, and checks the
CRC of each, so a damaged store gives an error and never a wrong value.
"""

import json
import mmap
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.errors import InputError
from paired._core.settings import Choices
from paired._tables.schema import GAIA_COLUMNS, GaiaColumn, find_column

PREFIX = "catalog_"

STORE_FORMAT = 1
MAGIC = b"paired catalogue store "
HEAD_BYTES = 32
PAGE_BYTES = 4096
TAIL = struct.Struct("<II")
KEY, ROW, CRC = np.dtype("<i8"), np.dtype("<u4"), np.dtype("<u4")
NO_KEY = np.iinfo(np.int64).min  # of a row that an index leaves out

ZONES = 3600
_RA_STEPS = 1 << 32

_LONGEST_FOOTER = 1 << 24
_BLOCK_ROWS = 500_000

ENTRY = np.dtype([("key", KEY), ("row", ROW)])

_MERGE_ENTRIES = 500_000  # held at once, from all the runs together

# The published columns have no units, so they come from here.
KNOWN_COLUMNS = {
    **GAIA_COLUMNS,
    "rv_ln_uncert": GaiaColumn("f8", None, "stat.stdev", "ln of the per-transit noise in km/s"),
    "rv_ln_uncert_err": GaiaColumn("f8", None, "stat.error", "Error of rv_ln_uncert"),
    "rv_pval": GaiaColumn("f8", None, "stat.probability", "p-value for a single star"),
    "rv_pval_err": GaiaColumn("f8", None, "stat.error", "Error of rv_pval"),
    **{
        f"rv_semiamp_p{level}": GaiaColumn(
            "f8", "km / s", "phys.veloc;stat.value", f"Percentile {level} of the semi-amplitude"
        )
        for level in (5, 16, 50, 84, 95)
    },
}


def known_names(names: Iterable[str], choices: Choices | None = None) -> dict[str, str]:
    """Our name to the file's, for those of a file's columns that we recognise."""
    names = list(names)
    found = {ours: find_column(names, ours, choices) for ours in KNOWN_COLUMNS}
    return {ours: theirs for ours, theirs in found.items() if theirs is not None}


def check_catalog_choices(choices: object) -> None:
    """Refuse a ``columns=`` for the catalogue's own file that would be ignored."""
    if choices is None:
        return
    if not isinstance(choices, Mapping):
        raise InputError(f"columns must be a dict such as {{'rv_pval': 'p'}}, not {choices!r}.")
    if unknown := [name for name in choices if name not in KNOWN_COLUMNS]:
        raise InputError(
            f"The catalogue has no column that is known as {unknown[0]!r}. Give the paper's name "
            "first and the file's second, as in --column rv_pval=p (columns={'rv_pval': 'p'})."
        )


class DamagedStore(InputError):
    """A store that was cut short or written over."""


def missing_value(dtype: np.dtype) -> float:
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


def sky_keys(ra: Floats, dec: Floats) -> Ints:
    """The key of each position in the sky index: its zone of declination, then its RA.

    A cone is thus a few runs of the sorted keys, and needs no tree in memory.
    """
    keys = np.full(len(ra), NO_KEY)
    known = np.isfinite(ra) & (np.abs(dec) <= 90)
    keys[known] = _zone(dec[known]) * _RA_STEPS + _ra_step(ra[known] % 360) % _RA_STEPS
    return keys


def key_runs(ra: Floats, dec: Floats, radius: float) -> tuple[Ints, Ints, Ints]:
    """The runs of keys that cover each cone: whose run it is, its first key and its last."""
    holds_pole = np.abs(dec) + radius >= 90
    sine = np.sin(np.radians(radius)) / np.cos(np.radians(dec))
    half_width = np.degrees(np.arcsin(np.clip(sine, 0, 1)))
    west = np.where(holds_pole, 0, _ra_step(ra - half_width))
    east = np.where(holds_pole, _RA_STEPS - 1, _ra_step(ra + half_width))

    south = _zone(dec - radius)
    owner, zone = expand_runs(south, _zone(dec + radius) - south + 1)
    runs = []
    for turn in (-_RA_STEPS, 0, _RA_STEPS):  # a cone across RA 0 continues at the other end
        first = np.maximum(west + turn, 0)[owner]
        last = np.minimum(east + turn, _RA_STEPS - 1)[owner]
        runs.append(
            np.stack([owner, zone * _RA_STEPS + first, zone * _RA_STEPS + last])[:, first <= last]
        )
    owner, first, last = np.concatenate(runs, axis=1)
    return owner, first, last


def _zone(dec: Floats) -> Ints:
    return np.clip((dec + 90) * (ZONES / 180), 0, ZONES - 1).astype(np.int64)


def _ra_step(ra: Floats) -> Ints:
    return np.floor(ra * (_RA_STEPS / 360)).astype(np.int64)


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


class IndexSorter:
    """Sorts an index on disk, in memory that does not grow with the catalogue.

    `add` the keys of consecutive rows; each block goes to the file `spill` as a sorted run.
    """

    def __init__(self, spill: BinaryIO) -> None:
        self.count = 0
        self._spill = spill
        self._runs: list[tuple[int, int]] = []

    def add(self, keys: Ints, first_row: int) -> None:
        """Take the keys of the rows from `first_row` on, leaving out `NO_KEY`."""
        order = np.argsort(keys, kind="stable")[np.count_nonzero(keys == NO_KEY) :]
        run = np.empty(len(order), ENTRY)
        run["key"], run["row"] = keys[order], order + first_row
        self._spill.write(run.tobytes())
        self._runs.append((self.count, self.count + len(run)))
        self.count += len(run)

    def merged(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Blocks of keys and of their rows, in order of key and then of row."""
        window = max(_MERGE_ENTRIES // max(len(self._runs), 1), 1)
        runs = [_Run(self._spill, start, stop, window) for start, stop in self._runs]
        while runs := [run for run in runs if len(run.keys)]:
            # Nothing that is still on disk comes before the end of the window that ends first.
            limit, bounding = min((run.keys[-1], number) for number, run in enumerate(runs))
            parts = [run.pop(limit, ties=number <= bounding) for number, run in enumerate(runs)]
            keys, rows = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
            order = np.argsort(keys, kind="stable")
            yield keys[order], rows[order]


class _Run:
    """A window on one sorted run."""

    def __init__(self, spill: BinaryIO, start: int, stop: int, window: int) -> None:
        self._spill, self._start, self._stop, self._window = spill, start, stop, window
        self._read()

    def pop(self, limit: int, *, ties: bool) -> tuple[np.ndarray, np.ndarray]:
        """Give up the keys below `limit`, with those equal to it if `ties`, and their rows."""
        count = int(self.keys.searchsorted(limit, "right" if ties else "left"))
        popped = self.keys[:count], self.rows[:count]
        if count:
            self._start += count
            self._read()
        return popped

    def _read(self) -> None:
        self._spill.seek(self._start * ENTRY.itemsize)
        size = min(self._window, self._stop - self._start) * ENTRY.itemsize
        entries = np.frombuffer(self._spill.read(size), ENTRY)
        self.keys, self.rows = entries["key"].copy(), entries["row"].copy()


class StoreWriter:
    """Write a store to a file open for update: `add` blocks of records, then `finish`.

    `new_spill` gives an empty temporary file, in which an index is sorted.
    """

    def __init__(self, file: BinaryIO, dtype: np.dtype, new_spill: Callable[[], BinaryIO]) -> None:
        self._file = file
        self._dtype = dtype
        self._rows = 0
        has_sky = {"ra", "dec"} <= set(dtype.names or ())
        indexes = ("source_id", "sky") if has_sky else ("source_id",)
        self._sorters = {name: IndexSorter(new_spill()) for name in indexes}
        file.write((MAGIC + b"%d" % STORE_FORMAT).ljust(HEAD_BYTES - 1) + b"\n")

    def add(self, records: np.ndarray) -> None:
        """Append records, and index them."""
        self._file.write(records.view(np.uint8).data)
        self._sorters["source_id"].add(records["source_id"].copy(), self._rows)
        if sky := self._sorters.get("sky"):
            sky.add(sky_keys(records["ra"].astype(float), records["dec"].astype(float)), self._rows)
        self._rows += len(records)

    def finish(self, units: dict[str, str | None], source: dict[str, object]) -> None:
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
        while page := self._file.read(PAGE_BYTES):
            crcs += zlib.crc32(page).to_bytes(CRC.itemsize, "little")
        offset = self._file.tell()
        self._file.write(crcs)
        return offset
