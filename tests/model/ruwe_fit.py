"""Measure the constants of ``ruwe`` in ``paired._model.calibration`` on real stars.

Run ``python -m tests.model.ruwe_fit FOLDER``, with the folder of real Gaia stars.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from paired._model.calibration import RUWE_BY_MAGNITUDE
from paired._model.ruwe import red_dwarf_share

MAGNITUDES = RUWE_BY_MAGNITUDE[0]
_MOST_IN_A_MAGNITUDE = 1500


def read_stars(folder):
    """Stars with a ruwe, and whether each is known to be quiet in velocity."""
    stars = pd.read_csv(folder / "stars.csv").merge(
        pd.read_csv(folder / "more_columns.csv"), on="source_id", how="left"
    )
    stars["quiet"] = stars.source_id.isin(pd.read_csv(folder / "constant_stars.csv").source_id)
    return stars.dropna(subset=["ruwe", "phot_g_mean_mag", "bp_rp", "parallax"])


def fit_core(stars):
    """A normal in ln ruwe, beside a free tail on its high side that takes up the binaries."""
    g, x = stars.phot_g_mean_mag.to_numpy(), np.log(stars.ruwe.to_numpy())
    red = red_dwarf_share(stars.bp_rp.to_numpy(), g, stars.parallax.to_numpy())
    hats = np.array([np.interp(g, MAGNITUDES, row) for row in np.eye(len(MAGNITUDES))]).T

    def cost(values):
        centre, ln_width, of_red, odds = values[:-1].reshape(4, -1)
        width, share = np.exp(hats @ ln_width), special.expit(hats @ odds)
        core = {"loc": hats @ centre + red * (hats @ of_red), "scale": width}
        tail = stats.exponnorm.pdf(x, np.exp(values[-1]) / width, **core)
        density = (1 - share) * stats.norm.pdf(x, **core) + share * tail
        # Red dwarfs are missing at the bright end, so neighbouring nodes are tied loosely.
        rough = np.sum(np.diff(of_red) ** 2) / 0.1**2 + np.sum(np.diff(odds) ** 2) / 0.3**2
        return rough / 2 + np.sum(of_red[:2] ** 2) / 0.01**2 - np.log(density + 1e-4).sum()

    start = np.append(np.repeat([0, -2.3, 0.1, -1], len(MAGNITUDES)), -0.3)
    found = optimize.minimize(cost, start, method="L-BFGS-B", options={"ftol": 1e-7})
    centre, ln_width, of_red, _ = found.x[:-1].reshape(4, -1)
    return centre, np.exp(ln_width), of_red


def noise_of(stars):
    """The excess noise, in mas, that adds 1 to ruwe², for stars that have plenty of it."""
    loud = stars[(stars.ruwe > 2) & (stars.astrometric_excess_noise > 0)]
    return loud.phot_g_mean_mag, loud.astrometric_excess_noise / np.sqrt(loud.ruwe**2 - 1)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    stars = read_stars(folder)
    field = pd.read_csv(folder / "stars_without_transits.csv.gz").dropna(subset=["ruwe", "bp_rp"])
    field = field.sample(frac=1, random_state=0)
    field = field.groupby(field.phot_g_mean_mag.round()).head(_MOST_IN_A_MAGNITUDE)
    core = fit_core(pd.concat([stars[~stars.quiet], field[~field.source_id.isin(stars.source_id)]]))
    g, noise = noise_of(stars)
    print("G, ln of the centre, its width, the red dwarfs' offset, noise in mas, its width, stars")
    for node, *values in zip(MAGNITUDES, *core, strict=True):
        near = np.log(noise[abs(g - node) < 0.6])
        spread = stats.median_abs_deviation(near, scale="normal") if len(near) else np.nan
        print(np.round([node, *values, np.exp(near.median()), spread], 3).tolist(), len(near))
