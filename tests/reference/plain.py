"""A plain NumPy forward model that reads like the paper: the truth for tests, and the baseline."""

import numpy as np
from astropy import constants
from astropy import units as u
from scipy import stats

ERROR_FLOOR = 0.113


def semiamplitude(mass, mass_ratio, period, eccentricity, sin_inclination):
    """K of the primary in km/s, from solar masses and days."""
    total = mass * (1 + mass_ratio) * u.solMass
    relative = np.cbrt(2 * np.pi * constants.G * total / (period * u.d)).to_value("km/s")
    return relative * mass_ratio / (1 + mass_ratio) * sin_inclination / np.sqrt(1 - eccentricity**2)


def unit_velocity(mean_anomaly, e, omega, steps):
    mean = mean_anomaly % (2 * np.pi)
    anomaly = mean + 0.85 * e * np.sign(np.pi - mean)
    for _ in range(steps):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
    return np.cos(true + omega) + e * np.cos(omega)


def velocity_error(k, period, eccentricity, sigma, n, rng, duration=None, steps=6):
    """Gaia's error from noisy velocities at every transit; no transit is computed in vain.

    Times are uniform over 1038 days, or with a `duration` between a first and a last transit.
    """
    k, period, eccentricity, sigma, n = np.broadcast_arrays(k, period, eccentricity, sigma, n)
    star, first = np.repeat(np.arange(len(n)), n), np.cumsum(n) - n
    times = rng.random(len(star))
    if duration is not None:
        times[first], times[first + 1] = 0, 1
    cycles = (1038 if duration is None else duration) / period
    phase, omega = rng.uniform(0, 2 * np.pi, (2, len(n)))
    mean_anomaly = phase[star] + 2 * np.pi * cycles[star] * times
    velocity = k[star] * unit_velocity(mean_anomaly, eccentricity[star], omega[star], steps)
    velocity += sigma[star] * rng.standard_normal(len(star))
    residual = velocity - (np.add.reduceat(velocity, first) / n)[star]
    variance = np.add.reduceat(residual**2, first) / (n - 1)
    return np.sqrt(np.pi / 2 * variance / n + ERROR_FLOOR**2)


def bunched_days(n, visits, duration, rng):
    """One star's times: `visits` bunches, which the other transits follow within hours."""
    starts = np.append([0, duration], rng.uniform(0, duration, visits - 2))
    delays = rng.choice([106.5, 360, 466.5], n - visits) / 1440
    return np.append(starts, rng.choice(starts, n - visits) + delays)


def summaries(k, period, e, sigma, days, rng):
    """Gaia's error, robust amplitude and p-value, from a row of `days` for each star."""
    size, n = days.shape
    phase, omega = rng.uniform(0, 2 * np.pi, (2, size, 1))
    k, e, sigma = (np.broadcast_to(each, size)[:, None] for each in (k, e, sigma))
    velocity = k * unit_velocity(phase + 2 * np.pi * days / period, e, omega, 12)
    velocity += sigma * rng.standard_normal((size, n))
    variance = velocity.var(1, ddof=1)
    low, high = np.percentile(velocity, [25, 75], axis=1, keepdims=True)
    kept = np.where(np.abs(velocity - (low + high) / 2) <= 3.5 * (high - low), velocity, np.nan)
    epoch_error = sigma[:, 0] * rng.lognormal(0, 0.1, size)
    return {
        "radial_velocity_error": np.sqrt(np.pi / 2 * variance / n + ERROR_FLOOR**2),
        "rv_amplitude_robust": np.nanmax(kept, 1) - np.nanmin(kept, 1),
        "rv_chisq_pvalue": stats.chi2.sf((n - 1) * variance / epoch_error**2, n - 1),
    }
