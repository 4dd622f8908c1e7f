"""The posterior of the semi-amplitude K, without sampling.

An orbit of semi-amplitude K moves a star by an rms velocity A = K exp(γ). The distribution of γ
depends only on the number of transits and their duration, and the likelihood of A only on the
star's scatter and noise. Both are tabulated, so the posterior's cumulative distribution is one
product of a row (the likelihood at some nodes) with a matrix (the orbits).

Where Gaia also gives the range of the velocities, `paired._model.amplitude` takes over as the
signal grows.
"""

from collections.abc import Callable
from functools import cache, partial, reduce
from itertools import pairwise
from operator import add
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from paired._core.arrays import Floats, broadcast_numbers
from paired._core.public import public
from paired._core.runtime import for_blocks, load_jax
from paired._model import grids
from paired._model.amplitude import read_amplitude
from paired._model.grids import Array, load_table
from paired._model.paper_prior import DURATION_RANGE, K_RANGE, MAX_LN_SIGMA_ERR, PERCENTILES
from paired._model.tail import blur_of, is_scorable, ln_scatter_ratio, signed_root

__path__: list[str] = []  # pickles of release 0.1.0 look for a module within this one

Likelihood = tuple[Array, Array]

COMPILE_FROM = 50_000
"""This many stars for the kernel in one call go through JAX.

Compiling pays only over many such calls, but a full chunk of the real sky has this many.
"""

# With no scatter, K is a small difference of large sums, which the two paths round unlike.
_LEAST_COMPILED_ERROR = 0.114

_TILE = 256  # every compiled call takes this many stars, so the kernel is compiled once
_BLOCK = 16 * _TILE
_CELLS = grids.DURATION_NODES - 1  # for each step in degrees of freedom
_LN_K_RANGE = np.log(K_RANGE)
_DOF_INDEX = np.interp(
    np.log(np.arange(grids.DOF_NODES[-1] + 1).clip(1)),
    np.log(grids.DOF_NODES),
    np.arange(len(grids.DOF_NODES)),
)


@public
def semiamplitude(
    error: ArrayLike,
    n_transits: ArrayLike,
    ln_sigma: ArrayLike,
    ln_sigma_err: ArrayLike,
    duration: ArrayLike,
    amplitude: ArrayLike | None = None,
) -> Floats:
    """Percentiles 5, 16, 50, 84 and 95 of the posterior of the semi-amplitude K, in km/s.

    The prior is uniform in ln K from 0.05 to 500 km/s, in ln P from 1 to 800 days, and in
    eccentricity from 0 to 0.9. Nothing is sampled: the same star always gives the same numbers.
    The arguments broadcast against each other.

    Parameters
    ----------
    error, n_transits, ln_sigma, ln_sigma_err : array-like
        As for `pvalue`.
    duration : array-like or `~astropy.units.Quantity`
        Gaia's ``rv_time_duration``; days unless it has a unit.
    amplitude : array-like or `~astropy.units.Quantity`, optional
        Gaia's ``rv_amplitude_robust``; km/s unless it has a unit. It narrows K for a star that
        stands clear of its noise, and keeps K from resting on an outlier transit. Where it is
        missing, not positive, or far wider than the scatter allows, K comes from the scatter alone.

    Returns
    -------
    `~numpy.ndarray`
        Of shape (n, 5); a single star given as scalars has n = 1. A row is NaN where a value is
        missing or impossible, or is outside the tables: 3 to 500 transits, 0.02 to 4000 days, and
        an `ln_sigma_err` up to 3.

    Examples
    --------
    >>> from paired import semiamplitude
    >>> semiamplitude([2.0], [20], ln_sigma=0.0, ln_sigma_err=0.2, duration=900).round()
    array([[ 9., 10., 11., 16., 25.]])
    >>> semiamplitude([2.0], [20], 0.0, 0.2, 900, amplitude=21.0).round()
    array([[ 9.,  9., 10., 12., 17.]])
    """
    shape, arrays = broadcast_numbers(
        error=(error, "km / s"),
        n_transits=(n_transits, None),
        ln_sigma=(ln_sigma, None),
        ln_sigma_err=(ln_sigma_err, None),
        duration=(duration, "d"),
        amplitude=(np.nan if amplitude is None else amplitude, "km / s"),
    )
    *stars, amplitudes = arrays
    covered = _is_covered(*stars)
    result = np.full((len(covered), len(PERCENTILES)), np.nan)
    share = np.zeros(len(covered))  # of ln K that comes from the amplitude's table
    errors = stars[0].copy()
    with_amplitude = np.flatnonzero(covered & (amplitudes > 0) & (amplitudes < np.inf))

    def fill(block: slice) -> None:
        rows = with_amplitude[block]
        reading = read_amplitude(*(array[rows] for array in arrays))
        errors[rows], share[rows], result[rows] = reading.error, reading.share, reading.percentiles

    for_blocks(fill, len(with_amplitude), 2 * _BLOCK)

    wanted = covered & (share < 1)
    compiled = (wanted.sum() >= COMPILE_FROM) & (errors >= _LEAST_COMPILED_ERROR)
    for path in (False, True):
        if len(rows := np.flatnonzero(wanted & (compiled == path))):
            alone = _from_scatter([array[rows] for array in (errors, *stars[1:])], path)
            both = np.flatnonzero(share[rows])
            alone[both] *= (result[rows[both]] / alone[both]) ** share[rows[both], None]
            result[rows] = alone
    return result.reshape(*(shape or (1,)), len(PERCENTILES))


def _from_scatter(stars: list[Floats], compiled: bool) -> Floats:
    """Sort the stars into the cells of the tables, and run the kernel on each cell."""
    cell = _cell(stars[1], stars[4])
    order = np.argsort(cell, kind="stable")
    cell = cell[order]
    ends = np.union1d(np.flatnonzero(np.diff(cell)) + 1, [*range(0, len(cell), _BLOCK), len(cell)])
    result = np.empty((len(cell), len(PERCENTILES)))

    def fill(block: slice) -> None:
        for start, stop in pairwise(ends[block.start : block.stop + 1]):
            rows, nodes = order[start:stop], divmod(int(cell[start]), _CELLS)
            result[rows] = _in_one_cell(compiled, *nodes, *(array[rows] for array in stars))

    if compiled:
        load_jax()  # in a forked child this refuses, where the cached kernel would hang
        compiled_kernel()
    # A few stars are mostly Python's work, which threads only slow down.
    for_blocks(fill, len(ends) - 1, 1 if len(cell) > _BLOCK else len(ends))
    return result


def _is_covered(
    error: Floats, n: Floats, ln_sigma: Floats, ln_sigma_err: Floats, duration: Floats
) -> np.ndarray:
    in_time = (duration >= DURATION_RANGE[0]) & (duration <= DURATION_RANGE[1])
    in_tables = in_time & (n <= grids.DOF_NODES[-1] + 1) & (ln_sigma_err <= MAX_LN_SIGMA_ERR)
    return in_tables & is_scorable(error, n, ln_sigma, ln_sigma_err)


def _cell(n: Floats, duration: Floats) -> np.ndarray:
    by_dof = np.minimum(_DOF_INDEX.astype(np.int16), len(grids.DOF_NODES) - 2)
    return by_dof[n.astype(np.intp) - 1] * _CELLS + grids.duration_index(duration).astype(np.int16)


def _in_one_cell(
    compiled: bool,
    dof_node: int,
    duration_node: int,
    error: Floats,
    n: Floats,
    ln_sigma: Floats,
    ln_sigma_err: Floats,
    duration: Floats,
) -> Floats:
    dof, ln_ratio = n - 1, ln_scatter_ratio(error, n, ln_sigma)
    root, ln_excess = signed_root(ln_ratio, dof, blur_of(dof, ln_sigma_err))
    by_dof = _DOF_INDEX[dof.astype(np.intp)] - dof_node
    by_duration = grids.duration_index(duration) - duration_node
    corners = [(dof_node + i, duration_node + j) for i in (0, 1) for j in (0, 1)]

    stars = np.zeros((7, len(n) + (-len(n) % _TILE if compiled else 0)), np.float32)
    stars[:, : len(n)] = (
        by_dof,
        by_duration,
        grids.blur_index(dof, ln_sigma_err),
        grids.ROOT.index(root),
        np.clip(grids.ln_level(ln_ratio + ln_sigma, ln_excess), -100, 100),
        *_centre_range(corners, by_dof, by_duration),
    )
    kernel = compiled_kernel() if compiled else partial(_percentiles, np)
    likelihoods = [_likelihood(dof_node + i, compiled) for i in (0, 1)]
    matrices = [_orbit_matrix(*corner, compiled) for corner in corners]
    size = _TILE if compiled else 4 * _TILE
    tiles = [
        kernel(stars[:, start : start + size], likelihoods, matrices)
        for start in range(0, len(n), size)
    ]
    ln_k = np.concatenate(tiles, dtype=np.float64)[: len(n)]
    return np.clip(np.exp(np.maximum.accumulate(ln_k, axis=1)), *K_RANGE)


def _centre_range(corners: list[tuple[int, int]], by_dof: Floats, by_duration: Floats) -> Floats:
    """The amplitudes that the prior can reach.

    A star beyond them is moved to the nearer one, where its K already hugs the prior's end.
    """
    ranges = np.array([_shape_range(*corner) for corner in corners])[..., None]
    few, many = (start + by_duration * (stop - start) for start, stop in (ranges[:2], ranges[2:]))
    reach = few + by_dof * (many - few) + _LN_K_RANGE[:, None]
    return np.maximum(reach, _LN_K_RANGE[1] - grids.SEMIAMPLITUDE.high)


_PIECES = 6  # into which each step of the likelihood's spline is cut for its integral
_FAR_BELOW = -40.0  # below its first node the likelihood is level: that of a single star
_FINE_STEP = 0.002
_FINE_SHAPE = np.arange(grids.SHAPE.low - 0.01, grids.SHAPE.high + 0.01, _FINE_STEP)
_RAREST_ORBITS = 1e-4


@cache
def _likelihood(dof_node: int, compiled: bool) -> Likelihood:
    """ln L and the centres, as rows by blur and root, with a border for cubic interpolation."""
    table = load_table("likelihood")
    ln_likelihood = _with_border(table["ln_likelihood"][dof_node])
    ln_likelihood *= grids.LIKELIHOOD_UNIT
    centres = _with_border(table["centre"][dof_node])
    return _for_kernel(ln_likelihood, compiled), _for_kernel(centres, compiled)


@cache
def _orbit_matrix(dof_node: int, duration_node: int, compiled: bool) -> Array:
    """What turns L at the nodes of ln A into the posterior's integral up to each node of ln K."""
    below = np.interp(_FINE_SHAPE, grids.SHAPE.nodes, _shape_cdf(dof_node, duration_node))
    above = 1 - (below[1:] + below[:-1]) / 2
    # The integral of the chance that γ is greater, from each value upwards.
    excess = np.cumsum(above[::-1])[::-1] * _FINE_STEP
    step, past, basis = _spline_pieces()
    at_edges = excess.take(step) - above.take(step) * past
    # A stack of small products: a threaded BLAS takes ten times as long over one large one.
    integral = (-np.diff(at_edges).reshape(-1, 8, len(basis)) @ basis).reshape(len(step), -1)
    return _for_kernel((integral - integral[0]).T, compiled)


def _for_kernel(values: Floats, compiled: bool) -> Array:
    single = np.ascontiguousarray(values, np.float32)
    return load_jax().device_put(single) if compiled else single


@cache
def _shape_range(dof_node: int, duration_node: int) -> Floats:
    """The values of γ between which all but the rarest orbits lie."""
    cdf = _shape_cdf(dof_node, duration_node)
    return np.interp([_RAREST_ORBITS, 1 - _RAREST_ORBITS], cdf, grids.SHAPE.nodes)


def _shape_cdf(dof_node: int, duration_node: int) -> Floats:
    slices = slice(duration_node, duration_node + grids.PERIOD_SLICES)
    counts = load_table("orbits")["counts"][dof_node, slices].sum(axis=0)
    return np.append(0, np.cumsum(counts)) / counts.sum()


def _with_border(values: Array) -> Array:
    """Mirror the blur about 0, where all is even in it, and go straight on at the other ends."""
    blurs, roots, *rest = values.shape
    wider = np.empty((blurs + 2, roots + 2, *rest), np.float32)
    wider[1:-1, 1:-1], wider[0, 1:-1] = values, values[1]
    wider[-1, 1:-1] = 2 * wider[-2, 1:-1] - wider[-3, 1:-1]
    wider[:, 0] = 2 * wider[:, 1] - wider[:, 2]
    wider[:, -1] = 2 * wider[:, -2] - wider[:, -3]
    return wider.reshape(-1, *rest)


@cache
def _spline_pieces() -> tuple[np.ndarray, Floats, Floats]:
    """Cut the likelihood's spline into pieces.

    For each node of ln K and edge of a piece, it gives the fine step that γ lies in and how far
    past that step's start. Then it gives each piece's share of L at each node of ln A.
    """
    size = grids.AMPLITUDE.size
    edges = np.arange((size - 1) * _PIECES + 1) / _PIECES
    # Cubic B-splines with level ends, and the coefficients that take them through the nodes.
    knots = np.arange(-1, size + 1)
    folded = np.eye(size)[np.abs(size - 1 - np.abs(size - 1 - knots))]

    def splines(at: Floats) -> Floats:
        distance = np.abs(at[:, None] - knots)
        return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) @ folded

    basis = splines((edges[1:] + edges[:-1]) / 2) @ np.linalg.inv(splines(np.arange(float(size))))
    ln_amplitude = np.append(_FAR_BELOW, grids.AMPLITUDE.value(edges))
    shape = ln_amplitude - grids.SEMIAMPLITUDE.nodes[:, None]
    step = np.clip((shape - _FINE_SHAPE[0]) // _FINE_STEP, 0, len(_FINE_SHAPE) - 2).astype(np.intp)
    return step, shape - _FINE_SHAPE[step], np.vstack([np.eye(1, size), basis])


_ROW = grids.ROOT.size + 2  # with the border
_NEIGHBOURS = np.array([_ROW * i + j for i in range(4) for j in range(4)], np.int32)
_LAGRANGE_TERMS = np.linalg.inv(np.vander([-1, 0, 1, 2], increasing=True)).astype(np.float32)
_SEARCH = ((16, 6), (4, 4), (1, 4))  # strides through the 96 nodes of ln K, and how many of each
_SHARES = np.array(PERCENTILES, np.float32) / 100


@cache
def compiled_kernel() -> Callable[[Array, list[Likelihood], list[Array]], Array]:
    """`_percentiles` through JAX, compiled on its first call."""
    jax = load_jax()
    return jax.jit(partial(_percentiles, jax.numpy))


def _percentiles(
    xp: ModuleType, stars: Array, likelihoods: list[Likelihood], matrices: list[Array]
) -> Array:
    """The kernel: ln K at each percentile. `xp` is ``numpy`` or ``jax.numpy``.

    `likelihoods` are the tables at the cell's two ends in degrees of freedom, and `matrices` the
    orbits at its four corners.
    """
    by_dof, by_duration, blur, root, level, lowest_centre, highest_centre = stars[:, :, None]
    ln_likelihood, centre = _interpolate(xp, likelihoods, by_dof, blur, root)
    centre = xp.clip(level + centre, lowest_centre, highest_centre)

    shares = [a * b for a in (1 - by_dof, by_dof) for b in (1 - by_duration, by_duration)]
    by_corner = xp.stack(shares, axis=1) * _once(xp, xp.exp(ln_likelihood))[:, None, :]
    integral = _product(xp, by_corner.reshape(len(level), -1), xp.concatenate(matrices))

    ends = _once(xp, grids.SEMIAMPLITUDE.index(_LN_K_RANGE.astype(np.float32) - centre, xp))
    node = xp.minimum(xp.floor(ends), grids.SEMIAMPLITUDE.size - 2)
    at_ends = _cubic(_step_after(xp, integral, node.astype(np.int32)), ends - node)
    wanted = _once(xp, _between(at_ends[:, :1], at_ends[:, 1:], _SHARES))
    return centre + grids.SEMIAMPLITUDE.value(_once(xp, _invert(xp, integral, wanted)), xp)


def _once(xp: ModuleType, values: Array) -> Array:
    """Keep the compiler from working these values out again for each use."""
    return values if xp is np else load_jax().lax.optimization_barrier(values)


def _pick(xp: ModuleType, array: Array, rows: Array) -> Array:
    if xp is np:
        return array.take(rows, axis=0)
    return xp.asarray(array).at[rows].get(mode="promise_in_bounds")


def _product(xp: ModuleType, rows: Array, matrix: Array) -> Array:
    if xp is np:
        # Row by row, since BLAS rounds a row according to how many others there are.
        return (rows[:, None] @ matrix)[:, 0]
    return xp.dot(rows, matrix, precision="highest")


def _between(start: Array, stop: Array, share: Array) -> Array:
    return start + share * (stop - start)


def _interpolate(
    xp: ModuleType, tables: list[Likelihood], by_dof: Array, blur: Array, root: Array
) -> tuple[Array, Array]:
    """Cubic in blur and root, and linear between the two tables."""
    first_blur, blur_weights = _lagrange(xp, blur, grids.BLUR_NODES)
    first_root, root_weights = _lagrange(xp, root, grids.ROOT.size)
    rows = _once(xp, first_blur * _ROW + first_root + _NEIGHBOURS)
    weights = _once(xp, (blur_weights[:, :, None] * root_weights[:, None, :]).reshape(rows.shape))
    few, many = (_weighted_rows(xp, values, rows, weights) for values, _ in tables)
    few_centres, many_centres = (_pick(xp, centres, rows) for _, centres in tables)
    centre = (weights * _between(few_centres, many_centres, by_dof)).sum(axis=1, keepdims=True)
    return _between(few, many, by_dof), centre


def _weighted_rows(xp: ModuleType, table: Array, rows: Array, weights: Array) -> Array:
    if xp is np:
        return (weights[:, None] @ table.take(rows, axis=0))[:, 0]
    # Term by term, this compiles to one pass; as a sum over an axis it is five times slower.
    terms = (weights[:, k, None] * _pick(xp, table, rows[:, k]) for k in range(rows.shape[1]))
    return reduce(add, terms)


def _lagrange(xp: ModuleType, index: Array, size: int) -> tuple[Array, Array]:
    """The first of four nodes of a bordered axis, and their weights."""
    first = xp.minimum(xp.floor(index), size - 2)
    return first.astype(np.int32), _cubic(list(_LAGRANGE_TERMS), index - first)


def _at(xp: ModuleType, integral: Array, node: Array) -> Array:
    """Each star's integral at its own nodes."""
    stars, size = integral.shape
    starts = np.arange(0, stars * size, size, dtype=np.int32)[:, None]
    return _pick(xp, integral.ravel(), xp.minimum(xp.maximum(node, 0), size - 1) + starts)


def _step_after(xp: ModuleType, integral: Array, node: Array) -> list[Array]:
    """The terms of a cubic that never falls, through the integral from `node` to the next."""
    values = [_at(xp, integral, node + step) for step in (-1, 0, 1, 2)]
    before, rise, after = (high - low for low, high in pairwise(values))
    rise = xp.maximum(rise, 1e-30)
    first = xp.clip((2 * before + 5 * rise - after) / 6, 0, 3 * rise)
    last = xp.clip((2 * after + 5 * rise - before) / 6, 0, 3 * rise)
    return [values[1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]


def _cubic(terms: list[Array], t: Array) -> Array:
    return terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3]))


def _invert(xp: ModuleType, integral: Array, wanted: Array) -> Array:
    """The fractional index at which the integral reaches each wanted value."""
    node = xp.zeros(wanted.shape, np.int32)
    for stride, count in _SEARCH:
        ahead = (_at(xp, integral, node + stride * step) for step in range(1, count))
        node = _once(xp, node + stride * sum((value <= wanted).astype(np.int32) for value in ahead))
    node = xp.minimum(node, integral.shape[1] - 2)
    start, a, b, c = _step_after(xp, integral, node)
    goal = wanted - start
    t = xp.clip(goal / xp.maximum(a + b + c, 1e-30), 0.1, 0.9)
    for _ in range(3):
        miss, slope = t * (a + t * (b + t * c)) - goal, a + t * (2 * b + 3 * t * c)
        t = xp.clip(t - miss / xp.maximum(slope, 1e-30), 0, 1)
    return node.astype(np.float32) + t
