"""Simulated epoch velocities of known K, and a slow plain posterior from their two summaries.

Velocities are km/s, times days.
"""

import numpy as np

from tests.reference import companions
from tests.reference.semiamplitude import ERROR_FLOOR


def transit_times(n, duration, size, rng, per_bunch):
    """The first is at 0 and the last at `duration`. A bunch's transits are hours apart."""
    times = rng.uniform(0, duration, (size, n))
    times[:, 0], times[:, -1] = 0, duration
    for k in range(1, n - 1):
        follows = rng.random(size) > 1 / per_bunch
        times[follows, k] = times[follows, k - 1] + rng.choice([106.5 / 1440, 0.25], follows.sum())
    return times


def summaries(velocities, clip=True):
    """The scatter, and the range of those within 3 interquartile ranges of the quartiles."""
    low, high = np.percentile(velocities, [25, 75], axis=1, keepdims=True)
    reach = 3 * (high - low) if clip else np.inf
    kept = np.where((velocities >= low - reach) & (velocities <= high + reach), velocities, np.nan)
    return velocities.std(axis=1, ddof=1), np.nanmax(kept, axis=1) - np.nanmin(kept, axis=1)


def error_of(scatter, n):
    return np.sqrt(np.pi / 2 * scatter**2 / n + ERROR_FLOOR**2)


def binaries(n, duration, size, rng, per_bunch=None, gains=True):
    """K and the velocities of Suns with the prior's companions at 1 to 800 days.

    The noise is about 1 km/s. Transits are bunched as the model's are, unless `per_bunch` is given.
    """
    orbits = companions.Orbits(companions.draw_periods(1, 800, size, rng), rng)
    mass, shines, _ = companions.draw_masses(1.0, size, rng)
    if per_bunch:
        times = transit_times(n, duration, size, rng, per_bunch)
    else:
        times = companions.draw_times(n, duration, size, rng)
    gain = companions.draw_gains(size, rng) if gains else 1
    k, motion = companions.measured_velocities(orbits, 1.0, 0.0, mass, shines, times, gain)
    return k, motion + rng.lognormal(0, 0.15, (size, 1)) * rng.standard_normal((size, n))


def rejection_sampled(scatter, amplitude, k, scatters, amplitudes):
    """The K of the simulated stars whose two summaries are like this star's."""
    alike = np.abs(np.log(scatters / scatter)) < 0.15
    alike &= np.abs(np.log(amplitudes / scatters * scatter / amplitude)) < 0.015
    return k[alike] * scatter / scatters[alike]
