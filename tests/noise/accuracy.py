"""Check the method on real stars left out of the fit: ``python -m tests.noise.accuracy FOLDER``.

The stars are dealt into folds. Each fold is scored by a map fitted, as the packaged one is, to all
the other stars.
"""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.table import Table
from scipy.stats import chi2

import paired

FOLDS = 5
ASSUMED_TRANSITS = 17
CANDIDATE = 0.001
TYPICAL_DURATION = 900.0  # days


@dataclass
class Check:
    """One figure in percent, the range in which it must lie, and how many stars it rests on."""

    label: str
    value: float
    stars: int
    low: float = -np.inf
    high: float = np.inf

    @property
    def met(self):
        return bool(self.low <= self.value <= self.high)

    def __str__(self):
        line = f"{self.label:<58}{self.value:6.2f}% of {self.stars:>6,}"
        if np.isinf([self.low, self.high]).all():
            return line
        target = f"{self.low:g} to {self.high:g}".replace("-inf to", "≤")
        target = f"≥ {self.low:g}" if np.isinf(self.high) else target
        return f"{line}  (target {target}%: {'met' if self.met else 'MISSED'})"


def read(folder, name):
    """A table whose missing numbers are NaN."""
    table = Table.read(folder / name, format="ascii.csv")
    for column in table.colnames:
        if table[column].dtype.kind in "if" and column != "source_id":
            table[column] = np.ma.filled(table[column].astype(float), np.nan)
    return table


def look_up(noise_map, stars):
    where = stars["bp_rp"], stars["phot_g_mean_mag"], stars["parallax"]
    return np.column_stack([*noise_map(*where), noise_map(*where, spread=False)[1]])


def cross_validate(folder, seed=0):
    """Both tables of stars, with the noise from maps that have not seen them."""
    tables = [read(folder, name) for name in ("stars.csv", "stars_without_transits.csv.gz")]
    # A star that is in both tables has one fold.
    ids = np.unique(np.concatenate([table["source_id"] for table in tables]))
    fold_of_id = np.random.default_rng(seed).permutation(len(ids)) % FOLDS
    folds = [fold_of_id[np.searchsorted(ids, table["source_id"])] for table in tables]
    noise = [np.empty((len(table), 3)) for table in tables]
    for held_out in range(FOLDS):
        noise_map = paired.NoiseMap.fit(
            [table[fold != held_out] for table, fold in zip(tables, folds, strict=True)],
            folder / "noise_cells.csv",
            assume_transits=ASSUMED_TRANSITS,
        )
        for table, fold, values in zip(tables, folds, noise, strict=True):
            values[fold == held_out] = look_up(noise_map, table[fold == held_out])
    for table, values in zip(tables, noise, strict=True):
        table["ln_sigma"], table["error"], table["map_error"] = values.T
    stars, others = (table[np.isfinite(table["ln_sigma"])] for table in tables)
    others["rv_nb_transits"] = ASSUMED_TRANSITS
    return stars[(stars["rv_nb_transits"] >= 3) & (stars["radial_velocity_error"] > 0)], others


def pvalues(stars, error="error"):
    names = "radial_velocity_error", "rv_nb_transits", "ln_sigma", error
    return np.asarray(paired.pvalue(*(stars[name] for name in names)))


def share(label, outcomes, **target):
    return Check(label, 100 * np.mean(outcomes), len(outcomes), **target)


def detection_checks(folder, stars):
    constant = np.isin(stars["source_id"], read(folder, "constant_stars.csv")["source_id"])
    calm = stars["rv_chisq_pvalue"] > 0.1
    variable = (stars["rv_chisq_pvalue"] < 0.01) & (stars["rv_renormalised_gof"] > 4)
    variable &= stars["rv_nb_transits"] >= 10
    colour = stars["bp_rp"]
    estimated = stars["phot_g_mean_mag"] - (0.075 + 0.82 * colour - 0.063 * colour**2)
    bright = np.where(np.isnan(stars["grvs_mag"]), estimated, stars["grvs_mag"]) < 12

    p = pvalues(stars)
    yield share("Known-quiet stars flagged", p[constant] < CANDIDATE, high=3)
    yield share("Stars that Gaia finds constant flagged", p[calm] < CANDIDATE, high=2.5)
    yield share("Gaia's variables found", p[variable] < CANDIDATE, low=85)
    yield share("Stars of G_RVS < 12 with p > 0.99", p[bright] > 0.99, low=0.2, high=2)
    p = pvalues(stars, "map_error")
    yield share("Without spread: known-quiet stars flagged", p[constant] < CANDIDATE)
    yield share("Without spread: Gaia's constant stars flagged", p[calm] < CANDIDATE)
    yield share("Without spread: Gaia's variables found", p[variable] < CANDIDATE, low=95)
    yield share("Without spread: G_RVS < 12 with p > 0.99", p[bright] > 0.99)


def orbit_checks(folder, stars):
    orbits = read(folder, "known_orbits.csv")
    orbits = orbits[np.isnan(orbits["k2_km_s"]) & (orbits["period_days"] < 1000)]
    _, in_stars, in_orbits = np.intersect1d(
        stars["source_id"], orbits["source_id"], return_indices=True
    )
    stars, true_k = stars[in_stars], orbits["k1_km_s"][in_orbits]
    strong = true_k > 3 * np.exp(stars["ln_sigma"])
    stars, true_k = stars[strong], true_k[strong]
    found = pvalues(stars) < CANDIDATE
    yield share("Single-lined orbits found (P < 1000 d, K > 3σ)", found, low=90)
    names = "radial_velocity_error", "rv_nb_transits", "ln_sigma", "error"
    duration = np.nan_to_num(stars["rv_time_duration"], nan=TYPICAL_DURATION)
    k = np.asarray(paired.semiamplitude(*(stars[name] for name in names), duration))
    inside = (k[:, 0] <= true_k) & (true_k <= k[:, 4])
    yield share("Of those found, true K inside p5 to p95", inside[found], low=50)


def scatter_check(label, stars, **target):
    """How far the median scatter is above that expected of single stars. Binaries are left in."""
    n = stars["rv_nb_transits"]
    variance = 2 * n / np.pi * np.maximum(stars["radial_velocity_error"] ** 2 - 0.113**2, 0)
    ratio = np.sqrt(variance / (chi2.median(n - 1) / (n - 1))) / np.exp(stars["ln_sigma"])
    return Check(
        f"Median scatter above the map: {label}", 100 * (np.median(ratio) - 1), len(n), **target
    )


def colour_and_absolute_g(stars):
    with np.errstate(all="ignore"):
        return stars["bp_rp"], stars["phot_g_mean_mag"] + 5 * np.log10(stars["parallax"] / 100)


def red_stars(stars):
    """M dwarfs and red giants, by cuts that owe nothing to the map's own."""
    colour, absolute = colour_and_absolute_g(stars)
    return stars[(colour > 1.8) & (absolute > 7)], stars[(colour > 1.5) & (absolute < 3)]


def level_checks(folder, stars, others):
    dwarfs, giants = red_stars(stars)
    yield scatter_check("M dwarfs", dwarfs, low=-10, high=10)
    yield scatter_check("red giants", giants, low=-10, high=10)
    yield scatter_check("red giants, N assumed", red_stars(others)[1], low=-10, high=10)
    cells = read(folder, "noise_cells.csv")[:26]
    ln_sigma, _ = paired.NoiseMap.default()(cells["bp_rp"], cells["phot_g_mean_mag"])
    worst = 100 * np.abs(np.expm1(ln_sigma - cells["ln_sigma"])).max()
    yield Check("Packaged map against the field dwarfs' cells, worst", worst, len(cells), high=12)


def weak_spots(others):
    """Stars that are noisier than most of their colour, and ordinary giants to compare with."""
    colour, absolute = colour_and_absolute_g(others)
    flagged = pvalues(others) < CANDIDATE
    kinds = {
        "red giants": (colour > 1.5) & (absolute < 3),
        "bp_rp 0.6 to 1.0, M_G < 2": (colour > 0.6) & (colour < 1) & (absolute < 2),
        "bp_rp 2.2 to 3, M_G 5.5 to 7": (abs(colour - 2.6) < 0.4) & (abs(absolute - 6.25) < 0.75),
    }
    for kind, chosen in kinds.items():
        yield share(f"Flagged, N assumed: {kind}", flagged[chosen])


def checks(folder, seed=0):
    stars, others = cross_validate(folder, seed)
    return [
        *detection_checks(folder, stars),
        *orbit_checks(folder, stars),
        *level_checks(folder, stars, others),
        *weak_spots(others),
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.noise.accuracy")
    parser.add_argument("folder", type=Path, help="the folder of real Gaia stars")
    parser.add_argument("--seed", type=int, default=0, help="how the stars are dealt into folds")
    arguments = parser.parse_args()
    results = checks(arguments.folder, arguments.seed)
    print(*results, sep="\n")
    return 0 if all(check.met for check in results) else 1


if __name__ == "__main__":
    sys.exit(main())
