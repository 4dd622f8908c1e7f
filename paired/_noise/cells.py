"""The cells of 0.1 in colour by 0.4 in magnitude, and any number of stars reduced to counts there.

A count is of the stars that share a cell, a layer, about the same number of transits and the same
scatter to 1%. Counts are integers, so they do not depend on the order or chunking of the rows,
and there is a limit to how many there can be.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import chdtri

from paired._core.arrays import Bools, Floats, Ints
from paired._core.gaia import MAX_TRANSITS, usable_transits
from paired._core.stars import Stars
from paired._noise.grid import COLOUR_RANGE, G_RANGE, choose_layer
from paired._noise.process import Trend

STEPS = (0.1, 0.4)
SHAPE = (60, 38)
COUNT = SHAPE[0] * SHAPE[1]
COVERAGE = "bp_rp {:g} to {:g} and G {:g} to {:g}".format(*COLOUR_RANGE, *G_RANGE)

_ROW, _COLUMN = np.divmod(np.arange(COUNT), SHAPE[1])
COLOUR = COLOUR_RANGE[0] + (_ROW + 0.5) * STEPS[0]
G = G_RANGE[0] + (_COLUMN + 0.5) * STEPS[1]
"""The centre of each cell. Arrays of one value for each cell are flat, in this order."""


def in_range(bp_rp: Floats, g: Floats) -> Bools:
    """Whether each star is within what a map covers."""
    in_colour = (bp_rp >= COLOUR_RANGE[0]) & (bp_rp <= COLOUR_RANGE[1])
    return in_colour & (g >= G_RANGE[0]) & (g <= G_RANGE[1])


def cell_of(bp_rp: Floats, g: Floats) -> Ints:
    """The cell of each star, which must be in range."""
    row = np.minimum(((bp_rp - COLOUR_RANGE[0]) / STEPS[0]).astype(np.int64), SHAPE[0] - 1)
    return row * SHAPE[1] + ((g - G_RANGE[0]) / STEPS[1]).astype(np.int64)


def total(cell: Ints, values: np.ndarray) -> Floats:
    """The sum of the values in each cell."""
    return np.bincount(cell, values, COUNT).astype(np.float64)


def nearby(counts: Floats) -> Floats:
    """The sum within 0.25 in colour and 0.6 in magnitude of each cell's centre."""
    from scipy.ndimage import convolve  # only a fit needs it, and it is slow to import

    return convolve(counts.reshape(SHAPE), np.ones((5, 3)), mode="constant").ravel()


def blur(sums: np.ndarray, colour_width: float, g_width: float) -> Floats:
    """The sum around each cell, with Gaussian weights that are 1 at the cell itself."""
    by_colour, by_g = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) * step / width) ** 2)
        for size, step, width in zip(SHAPE, STEPS, (colour_width, g_width), strict=True)
    )
    return (by_colour @ sums.reshape(-1, *SHAPE) @ by_g).reshape(sums.shape)


CLASS_TRANSITS = np.array([3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 42, 64, 120])
"""A star's χ² distribution is taken as that of the nearest of these counts, its class."""

_TRANSITS = np.arange(MAX_TRANSITS + 1).clip(2)
_CLASS_OF = np.abs(np.log(_TRANSITS[:, None] / CLASS_TRANSITS)).argmin(axis=1)
_MEDIAN_VARIANCE = chdtri(_TRANSITS - 1, 0.5) / (_TRANSITS - 1)

_STEP = 0.01
_MOST_STEPS = 800  # to either side of the trend
_KEY_SHAPE = (COUNT, 2 * _MOST_STEPS + 1, len(CLASS_TRANSITS), 3, 2)
_KIND_SHAPE = (COUNT, 3, 2)  # cell, layer, and whether the transits were assumed
_PLACE_STEP = 1e-3  # mag


@dataclass(frozen=True)
class Groups:
    """Groups of like stars, sorted by cell and then by scatter."""

    cell: Ints
    excess: Floats  # ln s less the default trend; its median for single stars is that of ln σ
    transit_class: np.ndarray
    layer: np.ndarray
    assumed: Bools  # whether the number of transits was assumed
    count: Floats
    place: np.ndarray  # the mean colour and magnitude of the cell's stars of this kind

    def __getitem__(self, chosen: Bools) -> "Groups":
        return Groups(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def centroids(self) -> tuple[Floats, Floats]:
        """The mean colour and magnitude of the stars in each cell; NaN in an empty one."""
        count = total(self.cell, self.count)
        count[count == 0] = np.nan
        bp_rp, g = (total(self.cell, self.count * axis) / count for axis in self.place.T)
        return bp_rp, g


class Tally:
    """The counts so far."""

    def __init__(self, assume_transits: int | None) -> None:
        self._assume_transits = assume_transits
        self._keys = np.zeros(0, np.int32)
        self._counts = np.zeros(0, np.int64)
        self._place_sums = np.zeros((3, np.prod(_KIND_SHAPE)))  # whole numbers, so exact
        self.rows = self.usable = self.assumed = 0

    def add(self, stars: Stars) -> Bools:
        """Count those of some stars that can be used, and say which they are."""
        error, n_transits, bp_rp, g = stars.error, stars.n_transits, stars.bp_rp, stars.g
        usable = stars.release.possible_error(error) & in_range(bp_rp, g)
        missing = usable & np.isnan(n_transits)
        if self._assume_transits is not None:
            n_transits = np.where(missing, self._assume_transits, n_transits)
        usable &= usable_transits(n_transits)
        self.rows += len(error)
        self.usable += int(usable.sum())
        self.assumed += int(missing[usable].sum())

        bp_rp, g, transits = bp_rp[usable], g[usable], n_transits[usable].astype(np.intp)
        variance = (
            stars.release.sample_variance(error[usable], transits) / _MEDIAN_VARIANCE[transits]
        )
        with np.errstate(divide="ignore"):  # an error at the floor means no scatter at all
            steps = np.rint((0.5 * np.log(variance) - Trend()(bp_rp, g)) / _STEP)
        level = steps.clip(-_MOST_STEPS, _MOST_STEPS).astype(np.intp) + _MOST_STEPS
        cell, assumed = cell_of(bp_rp, g), missing[usable]
        layer = choose_layer(bp_rp, g, stars.parallax[usable])
        keys = np.ravel_multi_index((cell, level, _CLASS_OF[transits], layer, assumed), _KEY_SHAPE)
        self._merge(*np.unique(keys.astype(np.int32), return_counts=True))

        kind = np.ravel_multi_index((cell, layer, assumed), _KIND_SHAPE)
        terms = (None, np.rint(bp_rp / _PLACE_STEP), np.rint(g / _PLACE_STEP))
        for sums, term in zip(self._place_sums, terms, strict=True):
            sums += np.bincount(kind, term, len(sums))
        return usable

    def _merge(self, keys: np.ndarray, counts: np.ndarray) -> None:
        place = np.searchsorted(self._keys, keys)
        known = np.append(self._keys, np.int32(-1))[place] == keys
        self._counts[place[known]] += counts[known]
        self._keys = np.insert(self._keys, place[~known], keys[~known])
        self._counts = np.insert(self._counts, place[~known], counts[~known])

    def groups(self) -> Groups:
        """All that has been counted."""
        cell, level, transit_class, layer, assumed = np.unravel_index(self._keys, _KEY_SHAPE)
        places = _PLACE_STEP * self._place_sums[1:] / np.maximum(self._place_sums[0], 1)
        return Groups(
            cell.copy(),
            (level.astype(np.float64) - _MOST_STEPS) * _STEP,
            transit_class.astype(np.uint8),
            layer.astype(np.uint8),
            assumed.astype(bool),
            self._counts.astype(np.float64),
            places.T.astype(np.float32)[np.ravel_multi_index((cell, layer, assumed), _KIND_SHAPE)],
        )
