"""The prior on orbits behind the semi-amplitude, and the range of stars that its tables cover."""

import numpy as np

from paired._core.arrays import Floats, Ints

K_RANGE = (0.05, 500.0)  # km/s, uniform in ln K
PERIOD_RANGE = (1.0, 800.0)  # days, uniform in ln P
MAX_ECCENTRICITY = 0.9  # uniform from 0

PERCENTILES = (5, 16, 50, 84, 95)

DURATION_RANGE = (0.02, 4000.0)  # days
MAX_LN_SIGMA_ERR = 3.0


def typical_duration(n_transits: Floats | Ints) -> Floats:
    """Days; it follows the median ``rv_time_duration`` of 1,134 real stars."""
    return 930 * (1 - 0.5 / np.maximum(n_transits - 1, 1))
