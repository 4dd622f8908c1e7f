"""Magnitudes that follow from Gaia's broad-band photometry."""

import numpy as np
from numpy.typing import ArrayLike

from paired._core.arrays import Floats

_REDDEST_COLOUR = 5.0  # the relation holds up to here


def estimate_grvs(bp_rp: ArrayLike, g: ArrayLike) -> Floats:
    """G_RVS, which sets the velocity noise."""
    colour = np.minimum(np.asarray(bp_rp, np.float64), _REDDEST_COLOUR)
    return np.asarray(g, np.float64) - (0.075 + colour * (0.82 - 0.063 * colour))


def absolute_magnitude(g: Floats, parallax: Floats) -> Floats:
    """With no allowance for dust; not finite unless the parallax, in mas, is positive."""
    with np.errstate(all="ignore"):
        return g + 5 * (np.log10(parallax) - 2)
