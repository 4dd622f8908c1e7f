"""The table of K's percentiles under a prior, against all that a star's velocities say.

Each entry is a sum over the prior's orbits about a Sun-like star, weighed by the likelihood of the
scatter and of the amplitude. With the table, K takes a microsecond or two for a star.
"""

from functools import cache, lru_cache

import numpy as np

from paired._core.arrays import Floats, Ints
from paired._core.gaia import RELEASE, Release
from paired._core.runtime import progress_bar
from paired._model import likelihood
from paired._model.cadence import SPAN_NODES, TRANSIT_NODES, Cadence
from paired._model.cells import cells_of
from paired._model.forward import Scales, relative_motion, relative_semiamplitude
from paired._model.grids import PERCENTILES, Axis, load_table, percentiles_of
from paired._model.likelihood import LN_SHAPES, LN_SIGNALS, STEP, nearest
from paired._model.prior import DEFAULT_PRIOR, OrbitPrior, quasi_random

K_PERIODS = (1.0, 800.0)
"""Days. K is that of an orbit that Gaia has covered, unless the user's prior has other periods."""

# The axes after those of the cadence. A star beyond one is read at its end.
NOISE_ERRORS = np.array([0.0, 0.15, 0.35, 0.8])
DEVIATES = Axis(-3.0, 45.0, centre=3.0, scale=1.6, size=13)  # ln(s/σ) over `single_star_width`
LN_LEVELS = np.linspace(-1.8, 5.2, 11)  # ln of the rms velocity and the noise in quadrature
SHAPES = np.linspace(0.72, 1.5, 14)  # the observed ln(range/rms)
OUTLIER, NO_SHAPE, FIRST_SHAPE = 0, 1, 2  # along the last axis
_SHAPE = (len(NOISE_ERRORS), DEVIATES.size, len(LN_LEVELS), FIRST_SHAPE + len(SHAPES))

_LN_VELOCITIES = STEP * np.arange(-150.0, 190)  # the bins of the rms and of K, in km/s
_LOG2_ORBITS, _BLOCKS = 15, 16


def single_star_width(n: Floats | int, ln_sigma_err: Floats | float) -> Floats:
    """The standard deviation of a single star's ln(s/σ₀)."""
    return np.sqrt(np.square(ln_sigma_err) + 0.5 / (n - 1))


def table_for(prior: OrbitPrior, release: Release, cadences: Floats) -> np.ndarray:
    """ln(K/level) by transits, span, the four axes above and percentile.

    Unless the package holds it, it is filled only about `cadences`: two rows of fractional indices.
    """
    prior = prior._within(period=K_PERIODS)
    if prior == DEFAULT_PRIOR._within(period=K_PERIODS) and release == RELEASE:
        return _packaged()
    table = np.zeros((len(TRANSIT_NODES), len(SPAN_NODES), *_SHAPE, len(PERCENTILES)), np.float32)
    needed = np.zeros(table.shape[:2], bool)
    for transits in np.floor(cadences[0]), np.ceil(cadences[0]):
        for span in np.floor(cadences[1]), np.ceil(cadences[1]):
            needed[transits.astype(int), span.astype(int)] = True
    with progress_bar(int(needed.sum()), "Tabulating the prior", "cadences") as bar:
        for transit_node, span_node in np.argwhere(needed).tolist():
            table[transit_node, span_node] = tabulate(prior, release, transit_node, span_node)
            bar.update()
    return table


@cache
def _packaged() -> np.ndarray:
    return load_table("semiamplitudes")["ln_k_over_level"].astype(np.float32)


@lru_cache(maxsize=256)
def tabulate(prior: OrbitPrior, release: Release, transit_node: int, span_node: int) -> np.ndarray:
    """The table at one cadence."""
    cadence = Cadence.at(transit_node, span_node, release)
    n = cadence.n_transits
    weights = _weigh_orbits(prior, cadence, np.random.default_rng([transit_node, span_node]))
    edges = np.append(_LN_VELOCITIES, _LN_VELOCITIES[-1] + STEP) - STEP / 2
    table = np.empty((*_SHAPE, len(PERCENTILES)), np.float16)
    for at_error, error in zip(table, NOISE_ERRORS, strict=True):
        ln_excess = DEVIATES.nodes * single_star_width(n, error)
        size = len(ln_excess)
        of_scatter = likelihood.of_scatter(
            np.full(size, n), ln_excess + np.log(n - 1) / 2, np.full(size, error)
        )
        for out, excess, along in zip(at_error, ln_excess, of_scatter, strict=True):
            ln_rms = LN_LEVELS - np.logaddexp(0, -2 * excess) / 2
            by_rms = np.interp(_LN_VELOCITIES - ln_rms[:, None], LN_SIGNALS, along)
            # (levels, rms) with (rms, layers, K), and then (shapes, layers) with that.
            by_layer = np.tensordot(by_rms.astype(np.float32), weights, 1)
            by_k = _layer_weights(n, np.exp(-excess)) @ by_layer
            cumulative = np.cumsum(np.pad(by_k, ((0, 0), (0, 0), (1, 0))), axis=-1)
            out[:] = percentiles_of(cumulative, edges) - LN_LEVELS[:, None, None]
    return table


def _layer_weights(n: int, noise_fraction: Floats) -> Floats:
    """For each place along the last axis, the likelihood of each layer of orbits."""
    weights = np.zeros((_SHAPE[-1], len(LN_SHAPES) + 1))
    weights[OUTLIER, -1] = weights[NO_SHAPE, :-1] = 1
    weights[FIRST_SHAPE:, :-1] = likelihood.of_shape(n, SHAPES, noise_fraction)
    return weights


def _weigh_orbits(prior: OrbitPrior, cadence: Cadence, rng: np.random.Generator) -> np.ndarray:
    """The prior, of shape (measured rms, layers, K). The layers are those of `motions`."""
    cells, sun = cells_of(prior), np.ones(1)
    of_ratio = cells.mass_weights(sun, 0 * sun).total[0]
    held = np.flatnonzero(of_ratio)
    orbits = prior._orbits(quasi_random(_LOG2_ORBITS))
    motion, k = relative_motion(orbits, cadence, rng), relative_semiamplitude(orbits)
    seeming, if_outlier = likelihood.with_outlier(motion, cadence.n_transits)
    layer = likelihood.shape_cells(motion)[:, None]
    shape = len(_LN_VELOCITIES), len(LN_SHAPES) + 1, len(_LN_VELOCITIES)

    def bins(of_orbit: Floats, scale: Floats) -> Ints:
        return nearest(_LN_VELOCITIES, np.log(of_orbit[:, None] * scale + 1e-30))

    total = np.zeros(np.prod(shape))
    # Every orbit has a companion from each cell, and each block of them another place in the cells.
    for block, rows in enumerate(np.split(np.arange(len(orbits)), _BLOCKS)):
        scales = Scales.of(1.0, 0.0, cells.companions((block + 0.5) / _BLOCKS)[held], prior.light)
        measured, of_k = scales.measured(motion.rms[rows, None]), bins(k[rows], scales.primary)
        for rms, layers, weight in (
            (motion.rms[rows], layer[rows], np.ones(len(rows))),
            (seeming[rows], shape[1] - 1, if_outlier[rows]),
        ):
            index = (bins(rms, measured) * shape[1] + layers) * shape[2] + of_k
            np.add.at(total, index.ravel(), np.outer(weight, of_ratio[held]).ravel())
    return total.reshape(shape).astype(np.float32)
