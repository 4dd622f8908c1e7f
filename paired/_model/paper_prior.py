"""Orbits: what is assumed of them, and their Keplerian velocity curve."""

from types import ModuleType

import numpy as np

from paired._core.arrays import Floats, Ints

K_RANGE = (0.05, 500.0)  # km/s, uniform in ln K
PERIOD_RANGE = (1.0, 800.0)  # days, uniform in ln P
MAX_ECCENTRICITY = 0.9  # uniform from 0

# Sun-like stars' companions, which populations and companions' priors follow: Raghavan et al.
# (2010). Shorter orbits than `CIRCULAR_PERIOD` are circular.
LOG_PERIOD_MEAN, LOG_PERIOD_WIDTH, CIRCULAR_PERIOD = 5.03, 2.28, 12.0
LIGHTEST_STAR = 0.075  # solar masses

PERCENTILES = (5, 16, 50, 84, 95)

DURATION_RANGE = (0.02, 4000.0)  # days
MAX_LN_SIGMA_ERR = 3.0


def typical_duration(n_transits: Floats | Ints) -> Floats:
    """Days; it follows the median ``rv_time_duration`` of 1,134 real stars."""
    return 930 * (1 - 0.5 / np.maximum(n_transits - 1, 1))


def period_quantiles(shares: Floats, shortest: float, longest: float) -> Floats:
    """The periods below which these `shares` of the companions between two periods lie."""
    from scipy.special import ndtr, ndtri

    low, high = ndtr((np.log10([shortest, longest]) - LOG_PERIOD_MEAN) / LOG_PERIOD_WIDTH)
    return 10 ** (LOG_PERIOD_MEAN + LOG_PERIOD_WIDTH * ndtri(low + (high - low) * shares))


def unit_velocity(
    xp: ModuleType, mean_anomaly: np.ndarray, eccentricity: np.ndarray, omega: np.ndarray
) -> np.ndarray:
    """v/K about the centre of mass, for 0 <= e < 1. `xp` is ``numpy`` or ``jax.numpy``."""
    e = eccentricity
    mean = mean_anomaly - 2 * np.pi * xp.round(mean_anomaly / (2 * np.pi))
    half = xp.copysign(eccentric_anomaly(xp, xp.abs(mean), e), mean) / 2
    # Half angles, so that nothing cancels at the periastron of a very eccentric orbit.
    along, across = xp.sqrt(1 - e) * xp.cos(half), xp.sqrt(1 + e) * xp.sin(half)
    radius = along**2 + across**2
    cos_true, sin_true = (along**2 - across**2) / radius, 2 * along * across / radius
    return xp.cos(omega) * (cos_true + e) - xp.sin(omega) * sin_true


def eccentric_anomaly(xp: ModuleType, mean: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Solve Kepler's equation on 0..π: Markley's (1995) cubic, then one step of Halley's method."""
    alpha = (3 * np.pi**2 + 1.6 * np.pi * (np.pi - mean) / (1 + e)) / (np.pi**2 - 6)
    d = 3 * (1 - e) + alpha * e
    q = 2 * alpha * d * (1 - e) - mean**2
    r = 3 * alpha * d * (d - 1 + e) * mean + mean**2 * mean
    w = xp.exp(xp.log(r + xp.sqrt(xp.maximum(q**2 * q + r**2, 0)) + 1e-20) * (2 / 3))
    guess = (2 * r * w / (w**2 + w * q + q**2) + mean) / d
    half_sin, half_cos = xp.sin(guess / 2), xp.cos(guess / 2)
    e_sin = 2 * e * half_sin * half_cos
    miss, slope = guess - e_sin - mean, (1 - e) + 2 * e * half_sin**2
    # In float32 the miss is all rounding where the slope vanishes; there the cubic is exact.
    return guess - xp.where(guess > 0.02, miss / (slope - miss * e_sin / (2 * slope) + 1e-30), 0)
