"""Read and write tables."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from astropy.table import Table, vstack

from paired._core.files import PathLike, atomic_path, check_writable


def read_table(path: PathLike, *, format: str | None = None) -> Table:
    """The whole table in a file."""
    if str(path).endswith(".parquet"):
        import pyarrow.parquet as pq

        from paired._io.arrow import from_arrow

        return from_arrow(pq.read_table(path))
    is_csv = str(path).endswith((".csv", ".csv.gz"))
    return Table.read(path, format=format or ("ascii.csv" if is_csv else None))


def read_chunks(
    path: PathLike, *, rows: int = 500_000, keep: Callable[[str], bool] | None = None
) -> Iterator[Table]:
    """The table in a file, some rows at a time."""
    table = read_table(path)
    table = table[[name for name in table.colnames if keep is None or keep(name)]]
    for start in range(0, max(len(table), 1), rows):
        yield table[start : start + rows]


def column_names(path: PathLike) -> list[str]:
    """The names of the columns in a file."""
    return read_table(path).colnames


def count_rows(path: PathLike) -> int | None:
    """The number of rows, where the file states it."""
    return None


def list_inputs(paths: Iterable[PathLike]) -> list[Path]:
    """The files named, with folders expanded."""
    return [f for p in map(Path, paths) for f in (sorted(p.iterdir()) if p.is_dir() else [p])]


def check_output(path: PathLike, *, overwrite: bool) -> Path:
    """Refuse an output path before the work is done."""
    return check_writable(path, overwrite=overwrite)


def write_table(table: Table, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table in the format that the suffix names."""
    with atomic_path(path, overwrite=overwrite) as temporary:
        if temporary.suffix == ".parquet":
            import pyarrow.parquet as pq

            from paired._io.arrow import to_arrow

            pq.write_table(to_arrow(table), temporary)
        else:
            Table(table, copy=False).write(temporary)


@contextmanager
def table_writer(path: PathLike, *, overwrite: bool = False) -> Iterator[Any]:
    """Yield an object whose ``write(chunk)`` adds rows to the file."""
    chunks: list[Table] = []
    yield SimpleNamespace(write=chunks.append)
    write_table(vstack(chunks, metadata_conflicts="silent"), path, overwrite=overwrite)
