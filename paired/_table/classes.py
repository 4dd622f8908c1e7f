"""Table classes that have the mixin, and that read and write files as the command line does."""

import os
from typing import Any

from astropy.io.registry import UnifiedReadWriteMethod
from astropy.table import QTable, Table
from astropy.table.connect import TableRead, TableWrite

from paired import _io
from paired._core.files import PathLike
from paired._table.mixin import PairedMixin


class _Read(TableRead):
    """Read a file as `paired.read` does, or with astropy's reader if any option is given."""

    def __call__(self, *args: Any, **options: Any) -> Any:
        if _is_one_path(args) and not options:
            return self._cls(_io.read_table(args[0]), copy=False)
        return super().__call__(*args, **options)


class _Write(TableWrite):
    """Write the format that the suffix names, whole or not at all.

    With any option but ``overwrite``, astropy's writer does the work.
    """

    def __call__(self, *args: Any, **options: Any) -> None:
        if _is_one_path(args) and set(options) <= {"overwrite"}:
            _io.write_table(self._instance, args[0], **options)
        else:
            super().__call__(*args, **options)


def _is_one_path(args: tuple[Any, ...]) -> bool:
    return len(args) == 1 and isinstance(args[0], str | os.PathLike) and "://" not in str(args[0])


class PairedTable(PairedMixin, Table):
    """A `~astropy.table.Table` with the methods of `PairedMixin`."""

    read = UnifiedReadWriteMethod(_Read)
    write = UnifiedReadWriteMethod(_Write)


class PairedQTable(PairedMixin, QTable):
    """A `~astropy.table.QTable` with the methods of `PairedMixin`."""

    read = UnifiedReadWriteMethod(_Read)
    write = UnifiedReadWriteMethod(_Write)


def read(path: PathLike, *, format: str | None = None) -> PairedTable:
    """Read a table of stars, or a bare list of ids or names, with every id exact.

    Parameters
    ----------
    path : str or path
        CSV, TSV, ECSV, FITS, VOTable, Parquet, HDF5, IPAC, CDS/MRT or xlsx; it may be gzipped.
    format : str, optional
        The format, where the file's contents and name do not settle it.

    Returns
    -------
    `PairedTable`

    Raises
    ------
    PairedError
        If the file is missing, cut short, or could be read in more than one way.
    """
    return PairedTable(_io.read_table(path, format=format), copy=False)
