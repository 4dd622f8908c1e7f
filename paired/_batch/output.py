"""Where the result goes: parts in a hidden folder, and then one file or a folder of Parquet files.

A part is finished once its checkpoint exists, so a rerun need not redo it. Its folder is a hash of
the input, the settings and the package's version, so nothing stale is read and the layout needs no
version of its own. The output appears whole, and never in place of an input that it lacks.
"""

import json
import os
import re
import shutil
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy.table import Table, vstack

from paired import _files
from paired._api.pipeline import Counts
from paired._core.errors import InputError, PairedError
from paired._core.paths import PathLike, atomic_path, check_links, copy_access, is_same_file
from paired._core.settings import Choices
from paired._results.summary import Summary
from paired._tables.identifiers import is_identifier_name
from paired._tables.record import FLAGS_COLUMN
from paired._tables.schema import plain_name, read_heading
from paired._tables.values import split_mask

_LOCK = "lock"

_PART = re.compile(r"part-\d+\.parquet")
_MOST_KEYS = 4
_CHECKED_ROWS = 20_000  # of each chunk of an earlier output
_MOST_ROWS = 500_000
_PLOTTED = (
    "rv_pval",
    "paired_pval",
    "paired_verdict",
    "paired_flags",
    "paired_vetting",
    "vetting_",
    "companion_",
)


@dataclass(frozen=True)
class Checkpoint:
    """The record of a finished part."""

    name: str
    checksum: int
    summary: Counts
    warnings: list[str]
    sources: list[str]


@dataclass
class Outcome:
    """What came of a file, or of a span of it. One that needs the archive is left undone."""

    parts: list[Checkpoint] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    needs_archive: bool = False


@dataclass(frozen=True)
class Store:
    """The parts of one output."""

    target: Path
    as_folder: bool
    summary: type[Counts] = Summary

    @property
    def folder(self) -> Path:
        """Beside the output, so on the same disk."""
        return self.target.with_name(f".{self.target.name}.parts")

    def path_of(self, name: str) -> Path:
        """Where a part's rows are."""
        return self.folder / f"{name}.{'parquet' if self.as_folder else 'arrow'}"

    def save(self, name: str, table: Table, warnings: list[str], sources: list[str]) -> Checkpoint:
        """Keep a part."""
        path = self.path_of(name)
        path.parent.mkdir(exist_ok=True)
        if self.as_folder:
            _files.write_table(table, path, overwrite=True)
        else:
            with atomic_path(path) as temporary:
                _files.save_chunk(table, temporary, self.target)
        checkpoint = Checkpoint(name, _checksum(path), self.summary.of(table), warnings, sources)
        self._write(name, asdict(checkpoint))
        return checkpoint

    def checkpoint(self, name: str) -> Checkpoint | None:
        """The checkpoint of a part, if the part is whole."""
        record, path = self._read(name), self.path_of(name)
        if record is None or not path.exists() or _checksum(path) != record.get("checksum"):
            return None
        return Checkpoint(**{**record, "summary": self.summary(**record["summary"])})

    def chunk_numbers(self, key: str) -> list[int]:
        """The chunks of an input file that have a checkpoint."""
        return [int(path.stem) for path in (self.folder / key).glob("[0-9]*.json")]

    def close_file(self, key: str, whole: Outcome) -> None:
        """Record that these parts, in this order, are all of an input file."""
        self._write(key, {"parts": [part.name for part in whole.parts], "warnings": whole.warnings})

    def closed_file(self, key: str) -> Outcome | None:
        """All the parts of an input file and its warnings, if none is missing."""
        if (record := self._read(key)) is None:
            return None
        parts = [part for name in record["parts"] if (part := self.checkpoint(name))]
        return Outcome(parts, record["warnings"]) if len(parts) == len(record["parts"]) else None

    @property
    def has_parts(self) -> bool:
        """Whether a rerun would have anything to keep."""
        return any(self.folder.glob("*/[!.]*.json"))

    @contextmanager
    def opened(self, keys: Collection[str]) -> Iterator[None]:
        """Hold the folder for one run, with only the parts that have these keys in it."""
        from filelock import FileLock, Timeout

        self.folder.mkdir(exist_ok=True)
        lock = FileLock(self.folder / _LOCK, blocking=False)
        try:
            lock.acquire()
        except Timeout:
            raise PairedError(f"Another run is writing {self.target}. Wait for it.") from None
        except NotImplementedError:
            pass  # some cluster file systems have no locks
        is_needed = False
        try:
            self._remove_all_but(keys)
            yield
        except BaseException:
            is_needed = self.has_parts
            raise
        finally:
            lock.release()
            if not is_needed:
                shutil.rmtree(self.folder, ignore_errors=True)

    def _remove_all_but(self, keys: Collection[str]) -> None:
        stale = [
            path for path in self.folder.iterdir() if path.name != _LOCK and path.stem not in keys
        ]
        # What a run left if it was killed while it joined its parts.
        for path in self.target.parent.glob(".????????.partial.*"):
            rest = path.name.partition(".partial.")[2]
            if (rest.rpartition(".")[0] if path.is_dir() else rest) == self.target.name:
                stale.append(path)
        for path in stale:
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)

    def _write(self, name: str, record: dict[str, object]) -> None:
        with atomic_path(self.folder / f"{name}.json") as temporary:
            temporary.write_text(json.dumps(record))

    def _read(self, name: str) -> Any:
        try:
            return json.loads((self.folder / f"{name}.json").read_text())
        except (FileNotFoundError, ValueError):
            return None


def _checksum(path: Path) -> int:
    """A crash can leave a file of the right size, with zeros in it."""
    checksum = 0
    with path.open("rb") as stream:
        while piece := stream.read(1 << 20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def check_target(output: PathLike, *, overwrite: bool) -> Store:
    """Refuse an output before the work is done. A folder is any name without a suffix."""
    path = Path(output).expanduser()
    check_links(path)
    if not (path.is_dir() or not path.suffix or os.fspath(output).endswith(("/", os.sep))):
        _files.check_output(path, overwrite=overwrite)
        return Store(path.absolute(), as_folder=False)
    folder = path.resolve()
    if not folder.parent.is_dir():
        raise InputError(f"Cannot write {path}: the folder {folder.parent} does not exist.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{path} is no folder. To write one file, give it a suffix such as .ecsv.")
    if folder == Path.cwd() or folder.is_mount():
        raise InputError(f"The output cannot replace {folder}. Name a new folder inside it.")
    names = [entry.name for entry in folder.iterdir()] if folder.exists() else []
    if not all(map(_PART.fullmatch, names)):
        raise InputError(f"{path} is a folder with other files in it. Name a file or a new folder.")
    if names and not overwrite:
        raise InputError(f"{path} exists. Use --overwrite to replace it.")
    return Store(folder, as_folder=True)


def list_inputs(inputs: Iterable[PathLike], store: Store) -> list[Path]:
    """The input files, less an earlier output in an input folder, if its stars are the others'."""
    paths, passed_over, target = [], [], store.target.resolve()
    for given in (Path(path).expanduser() for path in inputs):
        found = _files.list_inputs([given])
        if given.is_dir() and given.resolve() != target:
            passed_over += [path for path in found if path.resolve().is_relative_to(target)]
            found = [path for path in found if not path.resolve().is_relative_to(target)]
        if not found:
            raise InputError(
                f"The folder {given} holds no tables but the output. To replace that with its "
                "own result, name it as the input."
            )
        paths += found
    read = {path.resolve() for path in paths}
    if target.is_dir() and read & (held := {path.resolve() for path in target.iterdir()}):
        passed_over += sorted(held)
    lost = [path for path in passed_over if path.resolve() not in read]
    if lost and not _is_result_of(lost, paths):
        raise InputError(
            f"The output would replace {lost[0]}, which holds stars that are not among the other "
            "inputs. Name another output, or delete that file if it is an old result."
        )
    if not store.as_folder:
        is_input = any(is_same_file(store.target, path) for path in paths + lost)
        _files.check_output(store.target, overwrite=True, is_input=is_input)
    return paths


def _is_result_of(results: list[Path], paths: list[Path]) -> bool:
    """Whether the files are a result of ours, with no star that the inputs lack."""
    names = _files.column_names(results[0])
    given = set(_files.column_names(paths[0]))
    shared = [name for name in names if name in given]
    if FLAGS_COLUMN not in names or not shared:
        return False
    keys = [name for name in shared if is_identifier_name(name)][:2] or shared[:_MOST_KEYS]
    missing: dict[str, set[str]] = {name: set() for name in keys}
    for name, cells in _cells_of(results, keys):
        missing[name].update(cells[:: len(cells) // _CHECKED_ROWS + 1].tolist())
    for name, cells in _cells_of(paths, keys):
        missing[name].difference_update(cells.tolist())
        if not any(missing.values()):
            return True
    return False


def _cells_of(paths: list[Path], names: list[str]) -> Iterator[tuple[str, np.ndarray]]:
    """The values of some columns, chunk by chunk, as text that no format changes."""
    for path in paths:
        for chunk in _files.read_chunks(path, keep=names.__contains__):
            for name in chunk.colnames:
                values, mask = split_mask(chunk[name])
                values = values[~mask]
                if values.dtype.kind == "f":
                    values = values.astype(np.float32)
                yield name, np.strings.strip(values.astype(str))


def publish_folder(store: Store, parts: list[Path], *, overwrite: bool) -> None:
    """Make the output from the parts. They stay as they are, in case this fails."""
    staged = store.folder / "new"
    staged.mkdir()
    digits = max(5, len(str(len(parts))))
    files = [staged / f"part-{number:0{digits}}.parquet" for number in range(len(parts))]
    for part, file in zip(parts, files, strict=True):
        try:
            file.hardlink_to(part)
        except OSError:
            shutil.copyfile(part, file)
    _files.unify_schemas(files)
    check_target(f"{store.target}/", overwrite=overwrite)
    if store.target.exists():
        copy_access(store.target, staged)
        store.target.rename(store.folder / "old")
    staged.rename(store.target)


def read_sample(output: PathLike, rows: int, choices: Choices | None) -> Table:
    """Gaia's columns and the p-values, for a random sample of the output's `rows` rows."""
    chosen = {plain_name(name) for name in (choices or {}).values() if name}

    def is_needed(name: str) -> bool:
        is_named = name.startswith(_PLOTTED) or plain_name(name) in chosen
        return is_named or read_heading(name) is not None

    rng = np.random.default_rng(0)
    chunks = _files.read_chunks(output, keep=is_needed)
    taken = [chunk[rng.random(len(chunk)) * rows < _MOST_ROWS] for chunk in chunks]
    return vstack(taken, metadata_conflicts="silent")
