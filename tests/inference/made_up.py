"""Gaia's summaries of simulated epochs. They share no code with the package but its map."""

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

from paired import NoiseMap

SUNLIKE = {"bp_rp": 0.82, "phot_g_mean_mag": 10.0, "parallax": 9.0, "rv_time_duration": 900.0}
CONSTANT_LIGHT = {"phot_g_n_obs": 400, "phot_g_mean_flux_over_error": 8000.0}
SIGMA = float(np.exp(NoiseMap.default()(0.82, 10.0)[0]))


def summaries(velocities, epoch_errors):
    """The columns of stars whose velocities are the rows of an array."""
    count = velocities.shape[1]
    low, high = np.quantile(velocities, [0.25, 0.75], axis=1)[:, :, None]
    is_kept = (velocities >= low - 3 * (high - low)) & (velocities <= high + 3 * (high - low))
    kept, variance = np.where(is_kept, velocities, np.nan), velocities.var(axis=1, ddof=1)
    return {
        "radial_velocity_error": np.sqrt(np.pi / 2 * variance / count + 0.113**2),
        "rv_nb_transits": np.full(len(velocities), count),
        "rv_amplitude_robust": np.nanmax(kept, axis=1) - np.nanmin(kept, axis=1),
        # As Gaia's does, this comes to 0 below 1e-16.
        "rv_chisq_pvalue": 1 - chi2.cdf((count - 1) * variance / epoch_errors**2, count - 1),
    }


def star(*, noise=1.0, wobble=0.0, outlier=0.0, count=20, **changes):
    """One Sun-like star, with its noise, its K and its outlier in units of the map's σ."""
    normal, phases = np.random.default_rng(3).normal(size=count), 2.4 * np.arange(count)
    velocities = noise * normal / normal.std(ddof=1) + wobble * np.sin(phases)
    velocities[0] += outlier
    columns = summaries(SIGMA * velocities[None], SIGMA * noise)
    row = {**{name: values[0] for name, values in columns.items()}, **SUNLIKE}
    row |= CONSTANT_LIGHT | changes
    return Table([{name: value for name, value in row.items() if value is not None}])


def single_stars(size, *, fast=0.1, outliers=0.02, seed=0):
    """Bright single stars, some spinning fast. An outlier counts in full in the χ² test."""
    rng = np.random.default_rng(seed)
    bp_rp, g = rng.uniform(0.7, 3, size), rng.uniform(7, 12, size)
    parallax = 10 ** ((2 + 3.2 * bp_rp - g) / 5 + 2)
    vbroad = np.where(rng.random(size) < fast, 15 * 10 ** rng.random(size), np.nan)
    ln_sigma = NoiseMap.default()(bp_rp, g, parallax)[0] + 0.2 * rng.normal(size=size)
    sigma = np.exp(ln_sigma) * np.nan_to_num(vbroad / 10, nan=1) ** 0.65
    jump = (rng.random(size) < outliers) * 3 * 70 ** rng.random(size)
    counts = np.rint(17 * np.exp(0.5 * rng.normal(size=size))).clip(3, 60).astype(int)
    stars = Table({"bp_rp": bp_rp, "phot_g_mean_mag": g, "parallax": parallax, "vbroad": vbroad})
    stars["jump"] = jump
    for count in np.unique(counts):
        rows = np.flatnonzero(counts == count)
        velocities = rng.normal(size=(len(rows), count))
        velocities[:, 0] += jump[rows]
        stated = sigma[rows] * np.exp(0.1 * rng.normal(size=len(rows)))
        for name, values in summaries(velocities * sigma[rows, None], stated).items():
            if name not in stars.colnames:
                stars[name] = np.zeros(size, values.dtype)
            stars[name][rows] = values
    return stars
