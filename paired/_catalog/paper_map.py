"""The paper's own noise map, from a catalogue's table, zip or store."""

from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from paired import _files
from paired._catalog.convert import choose_table, read_in_chunks
from paired._catalog.disk import catalog_folder
from paired._catalog.local import existing_file, open_store
from paired._catalog.store import is_store, known_names
from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError, warn
from paired._core.paths import PathLike
from paired._core.runtime import progress_bar
from paired._noise import FittedNoise
from paired._noise.grid import Grid
from paired._tables.view import GaiaView

_COLUMNS = ("bp_rp", "phot_g_mean_mag", "rv_ln_uncert", "rv_ln_uncert_err")
_WORST_MISFIT = 0.02  # in ln σ: half the catalogue's own error

# Wider than any Gaia star with a velocity. The map is cut down to where the stars are.
_COLOUR, _G = np.linspace(-2, 9, 221), np.linspace(0, 21, 211)
_SHAPE = (len(_COLOUR), len(_G))
_NODES = len(_COLOUR) * len(_G)
_CORNERS = (0, 1, len(_G), len(_G) + 1)  # of a square, counted from its first node
_NEARBY = (11, 13)  # nodes: within 0.25 in colour and 0.6 in G
_THIN_STARS = 10
# In stars' worth: enough to carry the map smoothly over gaps, too little to bend it elsewhere.
_STIFFNESS, _TENSION = 0.01, 1e-6
_LEAST_ERROR = 1e-6


def recover_noise_map(path: PathLike | None, *, member: str | None = None) -> FittedNoise:
    """Grid the noise columns of a catalogue, without converting it. None is the downloaded one."""
    file = existing_file(path)
    if is_store(file):
        store = open_store(file, member, None)
        if lacking := [name for name in _COLUMNS if name not in store.names]:
            raise InputError(f"{file} lacks {', '.join(lacking)}, so it holds no noise map.")
        blocks = ([block[name].astype(float) for name in _COLUMNS] for block in store.blocks())
        return _regrid(blocks, len(store), store.source["name"])

    with TemporaryDirectory(dir=catalog_folder()) as scratch:
        table = choose_table({file.name: file}, Path(scratch), needs=_COLUMNS, member=member)
        theirs = {known_names(table.columns)[name] for name in _COLUMNS}
        views = map(GaiaView, read_in_chunks(table, theirs))
        blocks = ([view[name] for name in _COLUMNS] for view in views)
        return _regrid(blocks, _files.count_rows(table.path), table.name)


def _regrid(blocks: Iterable[list[Floats]], rows: int | None, name: str) -> FittedNoise:
    """The map behind the value that each star was given.

    The map interpolates between its nodes: y = A x, with A (stars, nodes). So the nodes' values
    solve (AᵀA + R) x = Aᵀy, where R is the roughness. Both products are summed block by block.
    """
    normal, sums = sparse.csr_array((_NODES, _NODES)), np.zeros((_NODES, 2))
    counts, sum_of_squares = np.zeros(_NODES, np.int64), 0.0
    with progress_bar(rows, "Reading the catalogue") as bar:
        for bp_rp, g, ln_sigma, error in blocks:
            usable = np.isfinite(ln_sigma) & np.isfinite(error) & (error >= 0)
            for axis, value in ((_COLOUR, bp_rp), (_G, g)):
                usable &= (value > axis[1]) & (value < axis[-2])
            # The error is fitted as its logarithm, which keeps it positive between the stars.
            values = ln_sigma[usable], np.log(np.maximum(error[usable], _LEAST_ERROR))
            design, nearest = _bilinear(bp_rp[usable], g[usable])
            normal += design.T @ design
            sums += design.T @ np.column_stack(values)
            counts += np.bincount(nearest, minlength=_NODES)
            sum_of_squares += np.square(values[0]).sum()
            bar.update(len(g))
    if not (stars := int(counts.sum())):
        raise InputError(f"No star of {name} has all of {', '.join(_COLUMNS)}: it holds no map.")
    ln_sigma, ln_error = splu((normal + _roughness()).tocsc()).solve(sums).T
    residual = sum_of_squares + ln_sigma @ (normal @ ln_sigma - 2 * sums[:, 0])
    if (misfit := np.sqrt(max(residual, 0) / stars)) > _WORST_MISFIT:
        warn(
            f"The map misses the rv_ln_uncert of {name} by {misfit:.2f} (rms). The paper's values "
            "depend on colour and magnitude alone, so this may not be its catalogue."
        )
    grid = _near_stars(counts, ln_sigma.reshape(_SHAPE), ln_error.reshape(_SHAPE))
    return FittedNoise(grid, {"method": "catalog", "inputs": [name], "stars": stars})


def _bilinear(bp_rp: Floats, g: Floats) -> tuple[sparse.csr_array, Ints]:
    """Each star's weights on the nodes, (stars, nodes), and its nearest node."""
    x, row = np.modf((bp_rp - _COLOUR[0]) / (_COLOUR[1] - _COLOUR[0]))
    y, column = np.modf((g - _G[0]) / (_G[1] - _G[0]))
    first = (row * len(_G) + column).astype(np.int64)
    weights = np.column_stack([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y]).ravel()
    nodes, starts = (first[:, None] + _CORNERS).ravel(), len(_CORNERS) * np.arange(len(g) + 1)
    design = sparse.csr_array((weights, nodes, starts), (len(g), _NODES))
    return design, first + (x > 0.5) * len(_G) + (y > 0.5)


def _near_stars(counts: Ints, ln_sigma: Floats, ln_error: Floats) -> Grid:
    """The map, cut down to the nodes that have stars nearby."""
    stars = ndimage.convolve(counts.reshape(_SHAPE), np.ones(_NEARBY), mode="constant")
    (box,) = ndimage.find_objects((stars > 0).astype(int))
    zero_or_nan = np.where(stars > 0, 0, np.nan)
    values = {
        "ln_sigma": ln_sigma + zero_or_nan,
        "map_err": np.exp(ln_error + zero_or_nan),
        "spread": zero_or_nan,
        "stars": stars,
        "thin": stars < _THIN_STARS,
    }
    # The paper has one map for dwarfs and giants.
    layers = {name: np.stack([value[box]] * 2) for name, value in values.items()}
    return Grid(_COLOUR[box[0]], _G[box[1]], **layers)


def _roughness() -> sparse.csr_array:
    """The penalty on the map's curvature and, so that even one star has an answer, its slope."""
    matrix = sparse.csr_array((_NODES, _NODES))
    for weight, orders in (
        (_STIFFNESS, (2, 0)),
        (2 * _STIFFNESS, (1, 1)),
        (_STIFFNESS, (0, 2)),
        (_TENSION, (1, 0)),
        (_TENSION, (0, 1)),
    ):
        by_colour, by_g = (
            sparse.csr_array(np.diff(np.eye(size), order, axis=0))
            for size, order in zip(_SHAPE, orders, strict=True)
        )
        differences = sparse.kron(by_colour, by_g, format="csr")
        matrix += weight * (differences.T @ differences)
    return matrix
