"""Sort an index's keys on disk, in memory that does not grow with the catalogue."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from paired._catalog.store import KEY, NO_KEY, ROW
from paired._core.arrays import Ints

ENTRY = np.dtype([("key", KEY), ("row", ROW)])

_MERGE_ENTRIES = 500_000  # held at once, from all the runs together


class IndexSorter:
    """`add` the keys of consecutive rows; each block goes to the file `spill` as a sorted run."""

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
