"""The cells of 0.1 in colour by 0.4 in magnitude in which stars are compared."""

import numpy as np
from scipy.ndimage import convolve

from paired._core.arrays import Bools, Floats, Ints
from paired._noise.grid import COLOUR_RANGE, G_RANGE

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
    return convolve(counts.reshape(SHAPE), np.ones((5, 3)), mode="constant").ravel()


def blur(sums: np.ndarray, colour_width: float, g_width: float) -> Floats:
    """The sum around each cell, with Gaussian weights that are 1 at the cell itself."""
    by_colour, by_g = (
        np.exp(-0.5 * (np.subtract.outer(np.arange(size), np.arange(size)) * step / width) ** 2)
        for size, step, width in zip(SHAPE, STEPS, (colour_width, g_width), strict=True)
    )
    return (by_colour @ sums.reshape(-1, *SHAPE) @ by_g).reshape(sums.shape)
