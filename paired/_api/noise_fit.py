"""Read what a map is fitted to: stars, a chunk at a time, and cells of known noise."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np
from astropy.table import Table

from paired import _files
from paired._core.errors import InputError, naming, warn
from paired._core.gaia import MAX_TRANSITS, MIN_TRANSITS, RELEASE, Release
from paired._core.paths import PathLike
from paired._core.settings import Choices
from paired._core.stars import Stars
from paired._noise import cells
from paired._noise.fitted import Record
from paired._noise.fitting import KnownCells, fit_map
from paired._noise.grid import Grid
from paired._noise.own import OwnNoise
from paired._noise.process import Points
from paired._tables.frames import as_table
from paired._tables.schema import DR4_COLUMNS, REQUIRED_COLUMNS, list_names
from paired._tables.view import GaiaView, check_choices

if TYPE_CHECKING:
    from pandas import DataFrame

_CHUNK_ROWS = 250_000
_HEAD_ROWS = 1000
_STAR_COLUMNS = (*REQUIRED_COLUMNS, "parallax")
_OWN_NOISE_COLUMNS = (
    "rv_method_used",
    "grvs_mag",
    "rv_template_teff",
    "teff_gspphot",
    "ag_gspphot",
    "vbroad",
    "rv_chisq_pvalue",
)
_BANDS = ("phot_bp_mean_mag", "phot_rp_mean_mag")
_CELL_COLUMNS = ("bp_rp", "phot_g_mean_mag", "ln_sigma", "ln_sigma_err")
_LN_SIGMA_RANGE = (-5.0, 7.0)  # from 7 m/s to 1,000 km/s
_MOST_CELLS = 3000  # the process takes memory as the square of this
_IN_MEMORY = "a table"


@dataclass(frozen=True)
class NamedTables:
    """Tables under Gaia's own column names, and what the map's record is to call them."""

    name: str
    tables: Iterable[Table]
    release: Release = RELEASE


def archive_sample(
    release: Release, tap_url: str | None, per_cell: int | None = None
) -> NamedTables:
    """The stars of `calibration_sample`, which are fetched as they are read."""
    from paired._archive import calibration_sample

    tables = calibration_sample(tap_url=tap_url, per_cell=per_cell, release=release)
    return NamedTables("the Gaia archive", tables, release)


Source: TypeAlias = "Table | DataFrame | NamedTables | PathLike"


def fit_tables(
    stars: "Source | Iterable[Source] | None",
    known_cells: "Source | None",
    assume_transits: int | None,
    choices: Choices | None,
    release: Release | None = None,
) -> tuple[Grid, Record, OwnNoise]:
    """The work of `NoiseMap.fit`."""
    assume_transits = _checked_transits(assume_transits)
    known = KnownCells.none() if known_cells is None else _read_cells(known_cells)
    chunks = _star_chunks(
        () if stars is None else stars, choices, release, need_transits=assume_transits is None
    )
    return fit_map(chunks, known, assume_transits, release)


def _checked_transits(given: object) -> int | None:
    if given is None:
        return None
    if not (isinstance(given, Real) and given in range(MIN_TRANSITS, MAX_TRANSITS + 1)):
        raise InputError(
            f"--assume-transits (assume_transits=) must be a whole number from {MIN_TRANSITS} "
            f"to {MAX_TRANSITS}, not {given!r}."
        )
    return int(float(given))


def _star_chunks(
    stars: "Source | Iterable[Source]",
    choices: Choices | None,
    release: Release | None,
    *,
    need_transits: bool,
) -> Iterator[tuple[str, Stars]]:
    """The source's name and the stars of each chunk of a table, a path, or many of either."""
    check_choices(choices)
    is_table = isinstance(stars, Table | np.ndarray | Mapping) or hasattr(type(stars), "columns")
    many = not (is_table or _is_path(stars))
    for source in stars if many and isinstance(stars, Iterable) else [stars]:
        if _is_path(source):
            for path in _files.list_inputs([source]):
                for chunk in _file_chunks(path, choices, release, need_transits):
                    yield path.name, chunk
        elif isinstance(source, NamedTables):
            yield from (
                (source.name, _open(table, None, source.release)) for table in source.tables
            )
        else:
            table = as_table(source)
            _check_stars(whole := GaiaView(table, choices, release), need_transits)
            names = _names(GaiaView(table[:_HEAD_ROWS], choices, whole.release))
            for start in range(0, len(table), _CHUNK_ROWS):
                yield _IN_MEMORY, _open(table[start : start + _CHUNK_ROWS], names, whole.release)


def _is_path(given: object) -> TypeGuard[PathLike]:
    return isinstance(given, str | os.PathLike)


def _file_chunks(
    path: Path, choices: Choices | None, release: Release | None, need_transits: bool
) -> Iterator[Stars]:
    # The first rows are read whole, to judge the table; after that, only the columns needed.
    with closing(_files.read_chunks(path, rows=_HEAD_ROWS)) as chunks:
        head = GaiaView(next(chunks), choices, release)
    with naming(path):
        _check_stars(head, need_transits)
        names = _names(head)
    for chunk in _files.read_chunks(path, rows=_CHUNK_ROWS, keep=set(names.values()).__contains__):
        with naming(path):
            stars = _open(chunk, names, head.release)
        chunk.remove_columns(chunk.colnames)  # or a reference cycle keeps them in memory
        yield stars


def _check_stars(view: GaiaView, need_transits: bool) -> None:
    if reason := view.layout.other_release:
        raise InputError(
            f"A noise map is fitted to Gaia {view.release.name} values, but the table is from "
            f"{reason}."
        )
    view.require(tuple(name for name in REQUIRED_COLUMNS if name != "rv_nb_transits"))
    if need_transits:
        cure = "Or assume a count, with --assume-transits (assume_transits=)."
        view.require(("rv_nb_transits",), cure)


def _names(head: GaiaView) -> Choices:
    """The table's name for each column that a fit reads. It can do without those of own noise."""
    wanted = _STAR_COLUMNS if head.name_of("bp_rp") else _STAR_COLUMNS + _BANDS
    names = {column: head.name_of(column) for column in wanted}
    if head.release != RELEASE:
        names |= {column: head.name_of(column) for column in DR4_COLUMNS}
    for column in _OWN_NOISE_COLUMNS:
        try:
            head[column]
            names[column] = head.name_of(column)
        except InputError as error:
            if column in (head.choices or {}):
                raise
            warn(f"{error} Meanwhile {column} counts as unknown.")
            names[column] = None
    return names


def _open(chunk: Table, choices: Choices | None, release: Release) -> Stars:
    return GaiaView(chunk, choices, release).stars(_STAR_COLUMNS + _OWN_NOISE_COLUMNS)


def _read_cells(given: Source) -> KnownCells:
    """The cells in a table or file."""
    table = _files.read_table(given) if _is_path(given) else as_table(given)
    name = Path(given).name if _is_path(given) else _IN_MEMORY
    view = GaiaView(table)
    if lacking := view.lacking(_CELL_COLUMNS):
        raise InputError(
            f"The cells in {name} lack {', '.join(lacking)}. They need the columns "
            f"{', '.join(_CELL_COLUMNS)}, and have {list_names(table.colnames)}."
        )
    if not len(table):
        raise InputError(f"There are no cells in {name}: it has no rows.")
    if len(table) > _MOST_CELLS:
        raise InputError(
            f"There are {len(table):,} cells in {name}, and at most {_MOST_CELLS:,} can be "
            "fitted. Merge neighbouring cells."
        )
    bp_rp, g, ln_sigma, error, stars = (view[column] for column in (*_CELL_COLUMNS, "count"))
    possible = (ln_sigma > _LN_SIGMA_RANGE[0]) & (ln_sigma < _LN_SIGMA_RANGE[1])
    faults = {
        "needs a number for both bp_rp and phot_g_mean_mag": ~np.isfinite([bp_rp, g]).all(axis=0),
        f"is not within {cells.COVERAGE}": ~cells.in_range(bp_rp, g),
        "needs an ln_sigma that is the ln of a noise in km/s": ~possible,
        "needs an ln_sigma_err above 0": ~((error > 0) & np.isfinite(error)),
        "has a count that is no whole number of stars": abs(stars - stars.round().clip(0, 1e9)) > 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"Row {rows.argmax() + 1} of the cells in {name} {fault}.")
    return KnownCells(name, Points(bp_rp, g, ln_sigma, error, np.ones(len(table), bool)), stars)
