"""Gather the typed values of a whole sample, from a table, from its partitions or from files."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from astropy.table import Column, Table

from paired import _files
from paired._api.pipeline import FollowUp, Options, empty_partition, is_lazy, open_stars
from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError, naming
from paired._core.gaia import RELEASE, Release
from paired._core.paths import PathLike
from paired._core.stars import Stars
from paired._results.summary import in_lines
from paired._tables.frames import TableLike, as_table
from paired._tables.layout import HEAD_ROWS, read_layout
from paired._tables.named import joined_columns, read_named
from paired._tables.physical import exact_ids

_CHUNK_ROWS = 1 << 17


@dataclass(frozen=True)
class Sample:
    """All that a question on a whole sample reads of its table."""

    known: dict[str, np.ndarray]  # those fields of `Stars` that the table has
    mass: Floats
    ids: np.ma.MaskedArray | None
    named: dict[str, Column] = field(default_factory=dict)  # the columns that the user asked for
    release: Release = RELEASE

    @classmethod
    def of(cls, stars: Stars, mass: Floats, ids: np.ma.MaskedArray | None) -> Self:
        """The sample, without the fields that `Stars` only broadcasts."""
        arrays = {name: each for name, each in vars(stars).items() if isinstance(each, np.ndarray)}
        known = {name: each for name, each in arrays.items() if each.strides[0]}
        return cls(known, mass, ids, release=stars.release)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The stars of one or more parts, in order. What one of them lacks is unknown there."""
        if len(parts) == 1:
            return parts[0]
        known = {
            name: np.concatenate([getattr(part.stars, name) for part in parts])
            for name in {name for part in parts for name in part.known}
        }
        ids = [
            np.ma.masked_all(len(part.mass), np.int64) if part.ids is None else part.ids
            for part in parts
        ]
        has_ids = any(part.ids is not None for part in parts)
        mass = np.concatenate([part.mass for part in parts])
        named = {
            name: joined_columns([part.named[name] for part in parts], name)
            for name in parts[0].named
        }
        return cls(
            known, mass, np.ma.concatenate(ids) if has_ids else None, named, parts[0].release
        )

    def __getitem__(self, rows: Ints) -> Self:
        known, named = ({k: v[rows] for k, v in each.items()} for each in (self.known, self.named))
        ids = None if self.ids is None else self.ids[rows]
        return type(self)(known, self.mass[rows], ids, named, self.release)

    @property
    def stars(self) -> Stars:
        """What Gaia publishes on them."""
        return Stars.of(len(self.mass), self.known, self.release)


class Files(NamedTuple):
    """Files and folders that hold one sample between them, and are read a chunk at a time."""

    inputs: Sequence[PathLike]
    chunk_rows: int | None = None
    tell: Callable[[str], object] = str  # is told which columns were read


@dataclass(frozen=True)
class SampleTask(FollowUp):
    """The task of reading a sample of measured stars."""

    named: tuple[str, ...] = field(default=(), kw_only=True)  # more columns, of any kind

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that a function's arguments ask for."""
        return cls.having(options)

    def for_table(self, table: Table) -> Self:
        """The parts of a sample share one noise map, so no part's marks can choose it."""
        release = self.settings.release or RELEASE
        if (
            found := read_layout(table, self.settings.columns, self.settings.release).release
        ) != release:
            raise InputError(
                f"The table is from Gaia {found.name}. To use it as a sample, say so with "
                f"--release {found.name.lower()} (release=)."
            )
        return super().for_table(table)

    def read(self, table: Table) -> Sample:
        """The values of a table that has Gaia's."""
        view = self.view(table)
        stars = open_stars(view, self.settings.method)
        sample = Sample.of(stars, self.mass.read(table), exact_ids(view))
        named = {name: read_named(view, name, stars, sample.mass) for name in self.named}
        return replace(sample, named=named)

    def gather(self, stars: TableLike | Files) -> Sample:
        """The values of any kind of table. One that is lazy, or on disk, is never held whole."""
        if isinstance(stars, Files):
            paths = _files.list_inputs([Path(path).expanduser() for path in stars.inputs])
            rows = stars.chunk_rows or _CHUNK_ROWS
            parts = [part for path in paths for part in self._read_file(path, rows)]
            stars.tell(in_lines(line for _, sources in parts for line in sources))
            return Sample.joined([sample for sample, _ in parts])
        if is_lazy(stars):
            from dask import compute, delayed

            task = self.for_partitions(as_table(empty_partition(stars)))
            read = delayed(partial(_read_partition, task=task))
            return Sample.joined(compute(*map(read, stars.to_delayed())))  # type: ignore[attr-defined]
        return self._read_whole(as_table(stars))[0]

    def _read_whole(self, table: Table) -> tuple[Sample, list[str]]:
        task = self.for_table(table)
        table = task.fill_gaps(table)
        return task.read(table), task.sources(table)

    def _read_file(self, path: Path, rows: int) -> list[tuple[Sample, list[str]]]:
        """The file's chunks; or the file whole, if it is a pipe or needs the archive."""
        parts: list[tuple[Sample, list[str]]] = []
        with closing(self._tasks_for_chunks(path, rows)) as chunks:
            for task, chunk in chunks:
                with naming(path):
                    if task.needs_archive(chunk):
                        parts = []
                        break
                    parts.append((task.read(chunk), task.sources(chunk)))
        if parts:
            return parts
        table = _files.read_table(path)
        with naming(path):
            return [self._read_whole(table)]

    def _tasks_for_chunks(self, path: Path, rows: int) -> Generator[tuple[Self, Table], None, None]:
        if not path.is_file():
            return
        # The file's first rows decide which column is which, for every chunk.
        with closing(_files.read_chunks(path, rows=HEAD_ROWS)) as chunks:
            head = next(chunks)
        with naming(path):
            task = self.for_table(head)
        with closing(_files.read_chunks(path, rows=rows)) as chunks:
            for chunk in chunks:
                yield task.for_rows(chunk), chunk


def _read_partition(part: TableLike, *, task: SampleTask) -> Sample:
    rows = as_table(part)
    return task.for_rows(rows).read(rows)
