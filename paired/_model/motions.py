"""The table of what a prior's orbits do to a star's velocity and to its position, together.

The two are tied by the tilt, the shape and the phase that they share. Each cadence and cell of
period has a histogram of the rms velocity, its shape and the wobble, for one star's motion about
the other with a total mass of 1. Other masses only shift it.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from paired._core.arrays import Floats, Ints
from paired._core.gaia import RELEASE, Release
from paired._core.npz import read_array
from paired._model import likelihood
from paired._model.cadence import Cadence
from paired._model.cells import THIRD_STAR_PERIODS, cells_of
from paired._model.forward import centre_of_light, relative_motion, relative_wobble
from paired._model.grids import table_path
from paired._model.likelihood import LN_SHAPES, LN_WOBBLES, STEP, nearest
from paired._model.prior import DEFAULT_PRIOR, OrbitPrior, Orbits, quasi_random
from paired._model.stellar import light_ratio_in_g

SPEED_STEPS, WOBBLE_STEPS = 4, 5
"""The widths of the cells, in steps of the likelihoods' axes."""

SPEED_CELLS = -3.4 + STEP * SPEED_STEPS * np.arange(64)  # ln of the rms velocity, in km/s
WOBBLE_CELLS = -7.8 + STEP * WOBBLE_STEPS * np.arange(42)  # ln of the wobble, in AU

LAYERS = len(LN_SHAPES) + 1
"""One for each shape, and a last for all orbits as a star that shows an outlier would see them."""

_LOG2_ORBITS = 13  # in each cell of period
_INNER_MASS = 1.5  # of the close pair that a third star circles, over its primary's


@dataclass(frozen=True)
class Motions:
    """The cells of one histogram that hold any orbit."""

    periods: int
    layer: Ints
    cell: Ints  # of period, speed and wobble together
    count: np.ndarray

    def weighted(self, by_layer: Floats) -> np.ndarray:
        """The sum over the layers, of shape (periods, `SPEED_CELLS`, `WOBBLE_CELLS`)."""
        shape = self.periods, len(SPEED_CELLS), len(WOBBLE_CELLS)
        total = np.bincount(self.cell, self.count * by_layer.take(self.layer), np.prod(shape))
        return (total.reshape(shape) / 2**_LOG2_ORBITS).astype(np.float32)


def is_packaged(prior: OrbitPrior, release: Release) -> bool:
    """Whether the package holds the table of these orbits."""
    return prior._of_orbits == DEFAULT_PRIOR and release == RELEASE


def motions(prior: OrbitPrior, release: Release, transit_node: int, span_node: int) -> Motions:
    """The histogram at one cadence, from the package or else worked out, which takes a second."""
    return _motions(prior._of_orbits, release, transit_node, span_node)


@lru_cache(maxsize=64)
def _motions(prior: OrbitPrior, release: Release, *node: int) -> Motions:
    if is_packaged(prior, release):
        counts = read_array(table_path("motions"), name_of(*node))
    else:
        counts = count_orbits(prior, release, *node)
    filled = np.flatnonzero(counts)
    layer, cell = np.divmod(filled, counts[0].size)
    count = counts.ravel()[filled].astype(np.float32)
    return Motions(counts.shape[1], layer.astype(np.int8), cell.astype(np.int32), count)


def name_of(transit_node: int, span_node: int) -> str:
    """The name of a cadence's array in the packaged file."""
    return f"counts_{transit_node}_{span_node}"


def count_orbits(prior: OrbitPrior, release: Release, *node: int) -> np.ndarray:
    """Counts of shape (`LAYERS`, periods, `SPEED_CELLS`, `WOBBLE_CELLS`)."""
    cadence, rng = Cadence.at(node[0], node[1], release), np.random.default_rng(node)
    wobbles = _wobble_cells(prior, release)
    counts = np.zeros((LAYERS, len(wobbles), len(SPEED_CELLS), len(WOBBLE_CELLS)), np.uint16)
    for cell, wobble in enumerate(wobbles):
        motion = relative_motion(_orbits_in(prior, cell), cadence, rng)
        speed = nearest(SPEED_CELLS, np.log(motion.rms))
        np.add.at(counts[:, cell], (likelihood.shape_cells(motion), speed, wobble), np.uint16(1))
        seeming, weight = likelihood.with_outlier(motion, cadence.n_transits)
        speed = nearest(SPEED_CELLS, np.log(seeming))
        np.add.at(counts[-1, cell], (speed, wobble), np.rint(weight).astype(np.uint16))
    return counts


def _orbits_in(prior: OrbitPrior, cell: int) -> Orbits:
    uniform, ends = quasi_random(_LOG2_ORBITS), cells_of(prior).period_edges[cell : cell + 2]
    # Each cell has its own shift of the points, so that the cells' errors are not alike.
    uniform = (uniform + np.random.default_rng(cell).random((len(uniform), 1))) % 1
    return prior._orbits(uniform, prior._period_at(uniform[0], ends))


@lru_cache(maxsize=4)
def _wobble_cells(prior: OrbitPrior, release: Release) -> list[Ints]:
    return [
        nearest(WOBBLE_CELLS, np.log(relative_wobble(_orbits_in(prior, cell), release)))
        for cell in range(len(cells_of(prior).period_edges) - 1)
    ]


def third_star_cdf(release: Release) -> Floats:
    """Along `LN_WOBBLES`, the distribution function of a main-sequence third star's wobble."""
    uniform = quasi_random(_LOG2_ORBITS + 2)
    orbits = OrbitPrior(period=THIRD_STAR_PERIODS)._orbits(uniform)
    mass = 0.1 + 0.9 * uniform[-1]
    scale = centre_of_light(mass / _INNER_MASS, light_ratio_in_g(1.0, mass, 0))
    scale *= np.cbrt(_INNER_MASS + mass)
    wobble = np.sort(np.log(scale * relative_wobble(orbits, release)))
    return np.searchsorted(wobble, LN_WOBBLES) / len(wobble)


@cache
def with_third_star(share: float, release: Release) -> np.ndarray:
    """What turns a likelihood along `LN_WOBBLES` into that of a pair that may have a third star."""
    is_held = release == RELEASE
    cdf = read_array(table_path("motions"), "third") if is_held else third_star_cdf(release)
    return likelihood.adding_wobble(LN_WOBBLES, share, lambda at: np.interp(at, LN_WOBBLES, cdf, 0))
