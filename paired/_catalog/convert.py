"""From the files of a record or a zip to a store: find the catalogue, unpack it, convert it.

The authors' pipeline writes several tables with the same columns: the catalogue, an earlier
stage of it without semi-amplitudes, cross-matched subsets, and a simulation with the same name.
"""

import gzip
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
from astropy.table import Column, Table

from paired import _files
from paired._catalog.disk import require_space, safe_name
from paired._catalog.store import (
    ENTRY,
    KNOWN_COLUMNS,
    NO_KEY,
    StoreWriter,
    is_missing,
    known_names,
    missing_value,
)
from paired._core.arrays import Ints
from paired._core.errors import InputError, warn
from paired._core.paths import atomic_path
from paired._core.runtime import progress_bar
from paired._core.settings import Choices
from paired._tables.identifiers import DR3, parse_identifiers
from paired._tables.schema import list_names, plain_name
from paired._tables.values import MISSING_WORDS, cell_text, read_numbers, split_mask

CHOOSE = "Choose with --member NAME (member=)."

_TABLE_SUFFIX = re.compile(r"\.(fits?|fts|e?csv|tsv|parquet|parq|pq|h5|hdf5?)(\.gz)?$", re.I)
_SIMULATED = re.compile(r"simulat|(?<![a-z])(sims?|mocks?|inject[a-z]*)(?![a-z])", re.I)
_AUTHORS_SIMULATION = re.compile(r"(^|/)simulations/inferred\.[^/]*$", re.I)
_CROSS_MATCH = re.compile(r"(x|cross[-_]?)match", re.I)
_NO_DATA = re.compile(r"(^|/)(__MACOSX/|\._)|^figures?\.zip$", re.I)

_NEEDS_SEEKING = (b"PAR1", b"\x89HDF")
_BLOCK_BYTES = 1 << 20
_DAMAGE = (zlib.error, EOFError, OSError)

CHUNK_ROWS = 250_000


@dataclass(frozen=True)
class SourceTable:
    """A table on disk, under the name that the user knows it by."""

    name: str
    path: Path
    columns: list[str]


def could_hold_catalog(name: str, *, zips: bool) -> bool:
    """Whether a file of a record or zip is worth opening, to judge by its name."""
    readable = _TABLE_SUFFIX.search(name) or (zips and name.lower().endswith(".zip"))
    return bool(readable) and not (_SIMULATED.search(name) or _NO_DATA.search(name))


def is_cross_match(name: str) -> bool:
    """Whether a name is that of a subset of the catalogue, matched with some other."""
    return _CROSS_MATCH.search(name) is not None


def table_stem(name: str) -> str:
    """A name without the suffixes that give its format."""
    return _TABLE_SUFFIX.sub("", name)


def choose_table(
    files: Mapping[str, Path],
    scratch: Path,
    *,
    needs: tuple[str, ...],
    member: str | None = None,
    choices: Choices | None = None,
) -> SourceTable:
    """The one table with the columns `needs`. A zip's member is unpacked into `scratch`."""
    best: SourceTable | None = None
    best_rank = (False, False)
    tied: list[str] = []
    passed_over = []
    for name, path, is_only in _candidates(files, scratch, member):
        try:
            table = SourceTable(name, path, _files.column_names(path))
            rank = _rank(table, files, needs, choices)
        except InputError as error:
            if is_only:
                raise
            passed_over.append(str(error).replace(str(path), name))
            unused: Path | None = path
        else:
            if best is None or rank > best_rank:
                unused, best, best_rank, tied = best.path if best else None, table, rank, []
            else:
                unused = path
            tied += [name] if rank == best_rank else []
        if unused and unused.parent == scratch:
            unused.unlink()

    if best is None:
        reasons = " ".join(passed_over[:5]) or f"It holds {list_names(_all_names(files))}."
        raise InputError(f"Found no catalogue in {', '.join(files)}. {reasons} {CHOOSE}")
    if len(tied) > 1:
        raise InputError(f"Each of {', '.join(map(repr, tied))} could be the catalogue. {CHOOSE}")
    if passed_over and is_cross_match(best.name):
        raise InputError(
            f"{best.name!r} may be only part of the catalogue. {passed_over[0]} {CHOOSE}"
        )
    return best


def _rank(
    table: SourceTable, files: Mapping[str, Path], needs: tuple[str, ...], choices: Choices | None
) -> tuple[bool, bool]:
    places = [table.name] + (
        [files[table.name].resolve().as_posix()] if table.name in files else []
    )
    has_truth = any(plain_name(name).startswith("sim_") for name in table.columns)
    if has_truth or any(map(_AUTHORS_SIMULATION.search, places)):
        raise InputError(
            f"{table.name} is a table of simulated stars, not the catalogue. The catalogue is "
            "expected at archive/inference/inferred.fits.gz."
        )
    known = known_names(table.columns, choices)
    if lacking := [name for name in needs if name not in known]:
        raise InputError(
            f"{table.name} lacks {', '.join(lacking)}; its columns are "
            f"{list_names(table.columns)}. If one is there under another name, say so: "
            f"columns={{{lacking[0]!r}: NAME}} in Catalog(), or --column {lacking[0]}=NAME in "
            "`paired catalog download`."
        )
    return not is_cross_match(table.name), "rv_semiamp_p50" in known


def _candidates(
    files: Mapping[str, Path], scratch: Path, member: str | None
) -> Iterator[tuple[str, Path, bool]]:
    """Each table worth opening: its name, its path, and whether it is the only one."""
    entries = _entries(files)
    if member is not None and member not in files:
        exact = {name: entry for name, entry in entries.items() if member in (name, entry[1])}
        entries = exact or {n: entry for n, entry in entries.items() if n.endswith(f"/{member}")}
        if not entries:
            raise InputError(f"There is no {member!r} among {', '.join(_all_names(files))}.")
    else:
        entries = {
            name: (path, inner)
            for name, (path, inner) in entries.items()
            if inner is None or could_hold_catalog(inner, zips=False)
        }
    for number, (name, (path, inner)) in enumerate(entries.items()):
        if inner is not None:
            # A name of ours: the member's own name and type never reach the file system.
            target = scratch / f"{number}-{safe_name(inner)}"
            with _unpacking(repr(name)), zipfile.ZipFile(path) as archive:
                size = archive.getinfo(inner).file_size
                path = _copy(partial(archive.open, inner), size, target, inner)
        if _is_gzipped_container(packed := path):
            target = scratch / f"{number}.unpacked"
            with _unpacking(repr(name)):
                path = _copy(partial(gzip.open, packed), packed.stat().st_size, target, name)
            if inner is not None:
                packed.unlink()
        yield name, path, len(entries) == 1


def _entries(files: Mapping[str, Path]) -> dict[str, tuple[Path, str | None]]:
    """Every plain file and zip member by its full name, with the file and the name inside it."""
    entries: dict[str, tuple[Path, str | None]] = {}
    for name, path in files.items():
        with path.open("rb") as file:
            is_zip = file.read(4) in (b"PK\3\4", b"PK\5\6") and path.suffix.lower() != ".xlsx"
        if not is_zip:
            entries[name] = (path, None)
            continue
        with _unpacking(str(path)), zipfile.ZipFile(path) as archive:
            members = [info.filename for info in archive.infolist() if not info.is_dir()]
        entries |= {f"{name}/{inner}": (path, inner) for inner in members}
    return entries


def _all_names(files: Mapping[str, Path]) -> list[str]:
    return [inner or name for name, (_, inner) in _entries(files).items()]


@contextmanager
def _unpacking(what: str) -> Iterator[None]:
    try:
        yield
    # RuntimeError is zipfile's word for a password or an unknown compression.
    except (*_DAMAGE, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"Cannot unpack {what}: {error}. Fetch it again if it is damaged or unfinished, or "
            "unpack it with another program and name the table itself."
        ) from error


def _copy(open_source: Callable[[], Any], size: int, target: Path, name: str) -> Path:
    require_space(target.parent, size, f"Unpacking {name!r}")
    with open_source() as source, target.open("wb") as copy:
        shutil.copyfileobj(source, copy, _BLOCK_BYTES)
    return target


def _is_gzipped_container(path: Path) -> bool:
    """Whether a file is gzipped Parquet or HDF5, which cannot be read as a stream."""
    with suppress(*_DAMAGE), gzip.open(path) as file:
        return file.read(4) in _NEEDS_SEEKING
    return False


def convert(
    table: SourceTable, target: Path, source: dict[str, object], choices: Choices | None = None
) -> None:
    """Write the store for `table`. It appears at `target` whole or not at all."""
    chunks = read_in_chunks(table)
    first = next(chunks, None)
    if first is None:
        raise InputError(f"{table.name} has no rows, so it is not the catalogue.")
    names = _stored_names(first, table.name, choices)
    dtype = np.dtype([(ours, _stored_type(ours, first[theirs])) for ours, theirs in names.items()])
    units = {ours: _stored_unit(ours, first[theirs]) for ours, theirs in names.items()}
    if rows := _files.count_rows(table.path):
        # Two indexes, each of which is on disk twice while it is sorted.
        size = rows * (dtype.itemsize + 4 * ENTRY.itemsize)
        require_space(target.parent, size, f"The store for {table.name}")

    unreadable: dict[str, str] = {}
    with (
        atomic_path(target) as temporary,
        temporary.open("w+b") as file,
        ExitStack() as spills,
        progress_bar(rows, "Indexing the catalogue") as bar,
    ):
        # Beside the store, since the system's temporary folder is often small or in memory.
        folder = target.parent
        writer = StoreWriter(file, dtype, lambda: spills.enter_context(TemporaryFile(dir=folder)))
        for chunk in chain([first], chunks):
            records = np.empty(len(chunk), dtype)
            for ours, theirs in names.items():
                records[ours] = _stored_values(chunk, ours, theirs, dtype[ours])
                if theirs not in unreadable and (cell := _unreadable(chunk[theirs], records[ours])):
                    unreadable[theirs] = cell
            writer.add(records)
            bar.update(len(chunk))
        writer.finish(units, {**source, "name": table.name})
    if unreadable:
        cells = ", ".join(f"{cell!r} in {name!r}" for name, cell in unreadable.items())
        warn(f"Cells of {table.name} that hold no number are stored as missing, such as {cells}.")


def read_in_chunks(table: SourceTable, names: Collection[str] | None = None) -> Iterator[Table]:
    """The table's rows. Each chunk is emptied when the next is asked for."""
    keep = None if names is None else names.__contains__
    for chunk in _files.read_chunks(table.path, rows=CHUNK_ROWS, keep=keep):
        if len(chunk):
            yield chunk
        # A Table refers to itself, so its data would pile up until the garbage collector's turn.
        chunk.remove_columns(chunk.colnames)


def _stored_names(chunk: Table, source_name: str, choices: Choices | None) -> dict[str, str]:
    """Our name to the file's for each column that is kept, in the file's order."""
    known = {theirs: ours for ours, theirs in known_names(chunk.colnames, choices).items()}
    names: dict[str, str] = {}
    left_out = []
    for theirs, column in chunk.columns.items():
        ours = known.get(theirs, plain_name(theirs))
        is_number = column.ndim == 1 and column.dtype.kind in "fiub"
        is_free = ours and ours not in (*names, *KNOWN_COLUMNS, "separation", "rivals")
        if theirs in known or (is_number and is_free):
            names[ours] = theirs
        else:
            left_out.append(theirs)
    if left_out:
        warn(
            f"The store keeps single numbers under names of their own, so it leaves out "
            f"{list_names(left_out)} of {source_name}."
        )
    return names


def _stored_type(name: str, column: Column) -> np.dtype:
    """The file's own type where it can mark a missing value, so that values come back exactly."""
    kind, size = column.dtype.kind, column.dtype.itemsize
    if name == "source_id":
        return np.dtype("<i8")
    if kind == "f":
        return np.dtype("<f4" if size <= 4 else "<f8")
    if kind in "iub" and (name not in KNOWN_COLUMNS or KNOWN_COLUMNS[name].dtype.startswith("i")):
        return np.dtype(f"<i{min(2 * size, 8) if kind == 'u' else size}")
    return np.dtype("<f8")


def _stored_unit(name: str, column: Column) -> str | None:
    if name in KNOWN_COLUMNS:
        return KNOWN_COLUMNS[name].unit
    return str(getattr(column, "unit", None) or "") or None


def _stored_values(chunk: Table, ours: str, theirs: str, dtype: np.dtype) -> np.ndarray:
    if ours == "source_id":
        return _source_ids(chunk, theirs)
    if dtype.kind == "f":
        known = KNOWN_COLUMNS.get(ours)
        return read_numbers(chunk[theirs], theirs, known.unit if known else None)
    values, mask = split_mask(chunk[theirs])
    return np.where(mask, missing_value(dtype), values.astype(dtype, casting="same_kind"))


def _unreadable(column: Column, stored: np.ndarray) -> str | None:
    """The first text in a column that was meant as a value, but was stored as none."""
    values, mask = split_mask(column)
    if values.dtype.kind in "fiub":
        return None
    cells = (cell_text(cell) for cell in values[is_missing(stored) & ~mask].tolist())
    return next((cell[:40] for cell in cells if cell and cell.lower() not in MISSING_WORDS), None)


def _source_ids(chunk: Table, name: str) -> Ints:
    cells = parse_identifiers(chunk[name], name, DR3)
    if cells.dr2.any() or (not cells.dr3.any() and cells.names.any()):
        raise InputError(f"The catalogue's column {name!r} does not hold Gaia DR3 ids.")
    return np.where(cells.dr3 == 0, NO_KEY, cells.dr3)
