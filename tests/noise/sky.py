"""A simulated sky with a known noise. It shares no formula or code with the package."""

import numpy as np
from astropy.table import Table

DURATION = 1038.0
PATCH = {"colours": (0.7, 2.2), "magnitudes": (8.0, 12.0)}
"""A part of the map that is quick to fit."""


def true_ln_sigma(bp_rp, g, giant=False):
    """A noise like Gaia's, with a ripple that no simple formula would follow."""
    brightness = g - 0.55 * bp_rp - 0.25
    noise = np.hypot(0.17, 0.62 * 10 ** (0.27 * (brightness - 9)))
    hot = 1.2 / (1 + np.exp((bp_rp - 0.35) / 0.15))
    ripple = 0.1 * np.sin(2 * bp_rp + 0.5 * g)
    return np.log(noise) + hot + ripple - giant * 0.5 * np.tanh(np.maximum(bp_rp - 1.5, 0))


def parallax_of(bp_rp, g, giant):
    absolute = np.where(giant, 0.0, 2.0 + 3.2 * bp_rp)
    return 10 ** ((absolute - g) / 5 + 2)


def orbits(rng, shape):
    """Keplerian velocities for K = 1, a star to a row, drawn from the method's own priors."""
    size = (shape[0], 1)
    period, e = np.exp(rng.uniform(0, np.log(800), size)), rng.uniform(0, 0.9, size)
    phase, omega = rng.uniform(0, 2 * np.pi, (2, *size))
    mean = (2 * np.pi * rng.uniform(0, DURATION, shape) / period + phase) % (2 * np.pi)
    anomaly = np.full(shape, np.pi)
    for _ in range(6):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
    return np.cos(true + omega) + e * np.cos(omega)


def simulated_sky(
    size,
    *,
    binaries=0.2,
    transits=None,
    spread=0.0,
    amplitudes=(0.05, 500.0),
    colours=(0.0, 3.0),
    magnitudes=(6.0, 14.0),
    seed=0,
):
    """Stars with Gaia's columns, from velocities drawn epoch by epoch.

    K is even in its logarithm between `amplitudes`, so many binaries hide in the noise. Without
    `transits`, their number varies from star to star about as Gaia's does.
    """
    rng = np.random.default_rng(seed)
    bp_rp, g = rng.uniform(*colours, size), rng.uniform(*magnitudes, size)
    giant = (bp_rp > 1.5) & (rng.random(size) < 0.5)
    sigma = np.exp(true_ln_sigma(bp_rp, g, giant) + spread * rng.normal(size=size))
    binary = rng.random(size) < binaries
    amplitude = np.exp(rng.uniform(*np.log(amplitudes), size))
    counts = np.rint(17 * np.exp(0.5 * rng.normal(size=size))).clip(3, 100).astype(int)
    if transits:
        counts[:] = transits
    scatter = np.empty(size)
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        velocities = sigma[rows, None] * rng.normal(size=(len(rows), count))
        moving = binary[rows]
        velocities[moving] += amplitude[rows[moving], None] * orbits(rng, (moving.sum(), count))
        scatter[rows] = velocities.std(axis=1, ddof=1)
    error = np.sqrt(np.pi * scatter**2 / (2 * counts) + 0.113**2)
    stars = Table(
        {
            "radial_velocity_error": error.astype(np.float32),
            "rv_nb_transits": counts.astype(np.int16),
            "bp_rp": bp_rp.astype(np.float32),
            "phot_g_mean_mag": g.astype(np.float32),
            "parallax": parallax_of(bp_rp, g, giant),
            "binary": binary,
        }
    )
    return stars[error <= 40]  # Gaia withholds the others


def misfit(noise_map, colours=(0.1, 2.9), magnitudes=(6.3, 13.7)):
    """The fitted σ over the true one, less 1, on a grid over the stars and in both layers."""
    bp_rp, g, giant = np.meshgrid(np.linspace(*colours, 29), np.linspace(*magnitudes, 20), [0, 1])
    ln_sigma, _ = noise_map(bp_rp, g, parallax_of(bp_rp, g, giant))
    return np.expm1(ln_sigma - true_ln_sigma(bp_rp, g, giant))
