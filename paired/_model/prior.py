"""The prior on orbits behind the semi-amplitude, and the range of stars that its tables cover."""

K_RANGE = (0.05, 500.0)  # km/s, uniform in ln K
PERIOD_RANGE = (1.0, 800.0)  # days, uniform in ln P
MAX_ECCENTRICITY = 0.9  # uniform from 0

PERCENTILES = (5, 16, 50, 84, 95)

DURATION_RANGE = (0.02, 4000.0)  # days
MAX_LN_SIGMA_ERR = 3.0
