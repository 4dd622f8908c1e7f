"""The paper's posterior of the semi-amplitude K, without sampling.

An orbit of semi-amplitude K moves a star by an rms velocity A = K exp(γ). The distribution of γ
depends only on the number of transits and their duration, and the likelihood of A only on the
star's scatter and noise. Both are tabulated, so the posterior's cumulative distribution is one
product of a row (the likelihood at some nodes) with a matrix (the orbits).
"""

from functools import cache
from itertools import pairwise

import numpy as np

from paired._core.arrays import Floats
from paired._core.runtime import for_blocks
from paired._core.stars import Evidence
from paired._model import paper_grids as grids
from paired._model.grids import PERCENTILES, each_times, groups_of, load_table
from paired._model.paper_grids import K_RANGE
from paired._model.tail import ln_scatter_ratio, signed_root, variance_ratio

Array = np.ndarray  # in single precision
Likelihood = tuple[Array, Array]

_TILE = 1024
_CELLS = grids.DURATION_NODES - 1  # for each step in degrees of freedom
_LN_K_RANGE = np.log(K_RANGE)
_DOF_INDEX = np.interp(
    np.log(np.arange(grids.DOF_NODES[-1] + 1).clip(1)),
    np.log(grids.DOF_NODES),
    np.arange(len(grids.DOF_NODES)),
)


def paper_percentiles(stars: Evidence) -> Floats:
    """K at `PERCENTILES`, for stars that can be scored and whose duration is known."""
    result, cell = np.empty((len(stars), len(PERCENTILES))), _cell(stars.n_transits, stars.duration)
    tiles = list(groups_of(cell, _TILE))

    def fill(block: slice) -> None:
        for tile in tiles[block]:
            nodes = divmod(int(cell[tile[0]]), _CELLS)
            result[tile] = _in_one_cell(stars[tile], *nodes)

    # A few stars are mostly Python's work, which threads only slow down.
    for_blocks(fill, len(tiles), 4 if len(cell) > 4 * _TILE else len(tiles) + 1)
    return result


def _cell(n: Floats, duration: Floats) -> np.ndarray:
    by_dof = np.minimum(_DOF_INDEX.astype(np.int16), len(grids.DOF_NODES) - 2)
    return by_dof[n.astype(np.intp) - 1] * _CELLS + grids.duration_index(duration).astype(np.int16)


def _in_one_cell(stars: Evidence, dof_node: int, duration_node: int) -> Floats:
    dof, ln_sigma, ln_sigma_err = stars.n_transits - 1, stars.ln_sigma, stars.ln_sigma_err
    ln_ratio = ln_scatter_ratio(stars.error, stars.n_transits, ln_sigma, stars.release)
    root, ln_excess = signed_root(ln_ratio, dof, variance_ratio(dof, ln_sigma_err))
    by_dof = _DOF_INDEX[dof.astype(np.intp)] - dof_node
    by_duration = grids.duration_index(stars.duration) - duration_node
    corners = [(dof_node + i, duration_node + j) for i in (0, 1) for j in (0, 1)]
    places = (
        by_dof,
        by_duration,
        grids.variance_ratio_index(dof, np.minimum(ln_sigma_err, grids.MAX_LN_SIGMA_ERR)),
        grids.ROOT.index(root),
        np.clip(grids.ln_level(ln_ratio + ln_sigma, ln_excess), -100, 100),
        *_centre_range(corners, by_dof, by_duration),
    )
    likelihoods = [_likelihood(dof_node + i) for i in (0, 1)]
    matrix = np.concatenate([_orbit_matrix(*corner) for corner in corners])
    ln_k = _percentiles(np.array(places, np.float32), likelihoods, matrix).astype(np.float64)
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
def _likelihood(dof_node: int) -> Likelihood:
    """ln L and the centres, as rows by variance ratio and root, with a border for cubics."""
    table = load_table("likelihood")
    ln_likelihood = _with_border(table["ln_likelihood"][dof_node])
    ln_likelihood *= grids.LIKELIHOOD_UNIT
    centres = _with_border(table["centre"][dof_node])
    return ln_likelihood, centres


@cache
def _orbit_matrix(dof_node: int, duration_node: int) -> Array:
    """What turns L at the nodes of ln A into the posterior's integral up to each node of ln K."""
    below = np.interp(_FINE_SHAPE, grids.SHAPE.nodes, _shape_cdf(dof_node, duration_node))
    above = 1 - (below[1:] + below[:-1]) / 2
    # The integral of the chance that γ is greater, from each value upwards.
    excess = np.cumsum(above[::-1])[::-1] * _FINE_STEP
    step, past, basis = _spline_pieces()
    at_edges = excess.take(step) - above.take(step) * past
    # A stack of small products: a threaded BLAS takes ten times as long over one large one.
    integral = (-np.diff(at_edges).reshape(-1, 8, len(basis)) @ basis).reshape(len(step), -1)
    return np.ascontiguousarray((integral - integral[0]).T, np.float32)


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
    """Mirror the variance ratio about 0, where all is even in it; elsewhere go straight on."""
    ratios, roots, *rest = values.shape
    wider = np.empty((ratios + 2, roots + 2, *rest), np.float32)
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
_SHARES = np.array(PERCENTILES, np.float32) / 100


def _percentiles(stars: Array, likelihoods: list[Likelihood], matrix: Array) -> Array:
    """ln K at each percentile, of shape (stars, 5).

    `likelihoods` are the tables at the cell's two ends in degrees of freedom, and `matrix` has the
    orbits at its four corners, of shape (4 × nodes of ln A, nodes of ln K).
    """
    by_dof, by_duration, ratio, root, level, lowest_centre, highest_centre = stars[:, :, None]
    ln_likelihood, centre = _interpolate(likelihoods, by_dof, ratio, root)
    centre = np.clip(level + centre, lowest_centre, highest_centre)

    shares = [a * b for a in (1 - by_dof, by_dof) for b in (1 - by_duration, by_duration)]
    by_corner = np.stack(shares, axis=1) * np.exp(ln_likelihood)[:, None, :]
    integral = each_times(by_corner.reshape(len(level), -1), matrix)

    ends = grids.SEMIAMPLITUDE.index(_LN_K_RANGE.astype(np.float32) - centre)
    node = np.minimum(np.floor(ends), grids.SEMIAMPLITUDE.size - 2)
    at_ends = _cubic(_step_after(integral, node.astype(np.int32)), ends - node)
    wanted = _between(at_ends[:, :1], at_ends[:, 1:], _SHARES)
    return centre + grids.SEMIAMPLITUDE.value(_invert(integral, wanted))


def _between(start: Array, stop: Array, share: Array) -> Array:
    return start + share * (stop - start)


def _interpolate(tables: list[Likelihood], by_dof: Array, ratio: Array, root: Array) -> Likelihood:
    """Cubic in the variance ratio and the root, and linear between the two tables."""
    first_ratio, ratio_weights = _lagrange(ratio, grids.VARIANCE_RATIO_NODES)
    first_root, root_weights = _lagrange(root, grids.ROOT.size)
    rows = first_ratio * _ROW + first_root + _NEIGHBOURS
    weights = (ratio_weights[:, :, None] * root_weights[:, None, :]).reshape(rows.shape)
    few, many = (each_times(weights, values.take(rows, axis=0)) for values, _ in tables)
    few_centres, many_centres = (centres.take(rows) for _, centres in tables)
    centre = (weights * _between(few_centres, many_centres, by_dof)).sum(axis=1, keepdims=True)
    return _between(few, many, by_dof), centre


def _lagrange(index: Array, size: int) -> tuple[Array, Array]:
    """The first of four nodes of a bordered axis, and their weights."""
    first = np.minimum(np.floor(index), size - 2)
    return first.astype(np.int32), _cubic(list(_LAGRANGE_TERMS), index - first)


def _at(integral: Array, node: Array) -> Array:
    """Each star's integral at its own nodes."""
    return np.take_along_axis(integral, node.clip(0, integral.shape[1] - 1), axis=1)


def _step_after(integral: Array, node: Array) -> list[Array]:
    """The terms of a cubic that never falls, through the integral from `node` to the next."""
    values = [_at(integral, node + step) for step in (-1, 0, 1, 2)]
    before, rise, after = (high - low for low, high in pairwise(values))
    rise = np.maximum(rise, 1e-30)
    first = np.clip((2 * before + 5 * rise - after) / 6, 0, 3 * rise)
    last = np.clip((2 * after + 5 * rise - before) / 6, 0, 3 * rise)
    return [values[1], first, 3 * rise - 2 * first - last, first + last - 2 * rise]


def _cubic(terms: list[Array], t: Array) -> Array:
    return terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3]))


def _invert(integral: Array, wanted: Array) -> Array:
    """The fractional index at which the integral reaches each wanted value."""
    node = (integral[:, None, 1:-1] <= wanted[:, :, None]).sum(axis=2)
    start, a, b, c = _step_after(integral, node)
    goal = wanted - start
    t = np.clip(goal / np.maximum(a + b + c, 1e-30), 0.1, 0.9)
    for _ in range(3):
        miss, slope = t * (a + t * (b + t * c)) - goal, a + t * (2 * b + 3 * t * c)
        t = np.clip(t - miss / np.maximum(slope, 1e-30), 0, 1)
    return node.astype(np.float32) + t
