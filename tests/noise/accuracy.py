"""Check the method on real stars left out of the fit: ``python -m tests.noise.accuracy FOLDER``.

The stars are dealt into folds. Each fold is scored by a map fitted, as the packaged one is, to all
the other stars.
"""

import argparse
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from astropy.table import Table, join, vstack
from scipy.stats import binomtest, chi2

import paired

FOLDS = 5
FITTED = ("stars.csv", "stars_without_transits.csv.gz")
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
    count: int | None = None

    @property
    def met(self):
        return bool(self.low <= self.value <= self.high)

    def __str__(self):
        line = f"{self.label:<62}{self.value:6.2f}% of {self.stars:>6,}"
        if self.count is not None:
            interval = binomtest(self.count, self.stars).proportion_ci(method="wilson")
            line += f"  {self.count:>5,}, 95%: {100 * interval.low:.1f}-{100 * interval.high:.1f}"
        if np.isinf([self.low, self.high]).all():
            return line
        target = f"{self.low:g} to {self.high:g}".replace("-inf to", "≤")
        target = f"≥ {self.low:g}" if np.isinf(self.high) else target
        return f"{line}  (target {target}%: {'met' if self.met else 'MISSED'})"


def read(folder, name):
    """A table whose missing numbers are NaN."""
    return unmasked(Table.read(folder / name, format="ascii.csv"))


def unmasked(table):
    for column in table.colnames:
        if table[column].dtype.kind in "if" and column not in ("source_id", "paired_flags"):
            table[column] = np.ma.filled(table[column].astype(float), np.nan)
    return table


def scored(stars, noise_map, **options):
    """The stars with their results, and the map's noise under the names that the checks use."""
    result = paired.annotate(stars, noise_map=noise_map, fetch=False, notes=False, **options)
    where = stars["bp_rp"], stars["phot_g_mean_mag"], stars["parallax"]
    result["ln_sigma"], result["error"] = noise_map(*where)
    result["map_error"] = noise_map(*where, spread=False)[1]
    result.meta.clear()
    return unmasked(result)


@cache
def held_out_maps(folder, seed):
    """A map for each fold, and a function that gives the fold of each of a table's stars."""
    tables = [read(folder, name) for name in FITTED]
    # A star that is in both tables has one fold. No map has seen one that is in neither.
    ids = np.unique(np.concatenate([table["source_id"] for table in tables]))
    fold_of_id = np.random.default_rng(seed).permutation(len(ids)) % FOLDS

    def folds_of(table):
        return fold_of_id[np.searchsorted(ids, table["source_id"]) % len(ids)]

    maps = [
        paired.NoiseMap.fit(
            [table[folds_of(table) != held_out] for table in tables],
            folder / "noise_cells.csv",
            assume_transits=ASSUMED_TRANSITS,
        )
        for held_out in range(FOLDS)
    ]
    return maps, folds_of


def cross_validate(folder, seed=0):
    """Both tables of stars, scored with maps that have not seen them."""
    tables, more_columns = [read(folder, name) for name in FITTED], read(folder, "more_columns.csv")
    maps, folds_of = held_out_maps(folder, seed)
    stars, others = [], []
    for held_out, noise_map in enumerate(maps):
        some, more = (table[folds_of(table) == held_out] for table in tables)
        more["rv_nb_transits"] = ASSUMED_TRANSITS
        stars.append(scored(join(some, more_columns, join_type="left"), noise_map))
        others.append(scored(more, noise_map, semiamplitude_below=0))
    return [table[np.isfinite(table["rv_pval"])] for table in map(vstack, (stars, others))]


def pvalues(stars, error="error"):
    names = "radial_velocity_error", "rv_nb_transits", "ln_sigma", error
    return np.asarray(paired.pvalue(*(stars[name] for name in names)))


def share(label, outcomes, **target):
    count = int(np.sum(outcomes))
    return Check(label, 100 * count / len(outcomes), len(outcomes), count=count, **target)


def is_among(stars, table):
    return np.isin(stars["source_id"], table["source_id"])


def is_gaia_variable(stars):
    """The usual cut on Gaia's own columns."""
    variable = (stars["rv_chisq_pvalue"] < 0.01) & (stars["rv_renormalised_gof"] > 4)
    return np.asarray(variable & (stars["rv_nb_transits"] >= 10))


def headline_checks(folder, stars):
    """Labels that owe nothing to Gaia's velocities, and each method on the same stars."""
    orbits, bright = read(folder, "known_orbits.csv"), np.isfinite(stars["rv_chisq_pvalue"])
    known = is_among(stars, orbits[orbits["period_days"] < 3000])
    quiet = is_among(stars, read(folder, "constant_stars.csv"))
    methods = {
        "paired_pval": stars["paired_pval"] < CANDIDATE,
        "binary": stars["paired_verdict"] == "binary",
        "rv_pval": stars["rv_pval"] < CANDIDATE,
        "Gaia's cut": is_gaia_variable(stars),
    }
    for name, found in methods.items():
        low, high = ({"low": 90}, {"high": 1.1}) if name == "paired_pval" else ({}, {})
        yield share(f"Bright orbits under 3,000 days: {name}", found[known & bright], **low)
        yield share(f"Faint orbits under 3,000 days: {name}", found[known & ~bright])
        yield share(f"Known-quiet stars: {name}", found[quiet], **high)
        yield share(f"Bright known-quiet stars: {name}", found[quiet & bright])


def verdict_checks(stars):
    p, n, amplitude = stars["paired_pval"], stars["rv_nb_transits"], stars["rv_amplitude_robust"]
    impossible = scatter_variance(stars) > amplitude**2 / 4 * n / (n - 1)
    calm, variable = stars["rv_chisq_pvalue"] > 0.1, is_gaia_variable(stars) & ~impossible
    yield share("Agreement: Gaia's constant stars flagged", p[calm] < CANDIDATE, high=0.5)
    yield share("Agreement: its variables with no outlier found", p[variable] < CANDIDATE, low=92)

    inflated = stars[impossible & (stars["rv_pval"] < CANDIDATE)]
    marked = inflated["paired_flags"] & paired.Flag.OUTLIER_TRANSIT != 0
    yield share("Impossible scatter: marked", marked, low=100)
    yield share("Impossible scatter: binary", inflated["paired_verdict"] == "binary", high=25)
    too_large = inflated["rv_semiamp_p5"] > inflated["rv_amplitude_robust"]
    yield share("Impossible scatter: K's p5 above the amplitude", too_large, high=0)

    bright, faint = np.isfinite(stars["rv_chisq_pvalue"]), ~is_bright(stars)
    yield share("Bright stars with paired_pval > 0.99", p[bright] > 0.99, low=0.2, high=3)
    yield share("Faint stars with paired_pval > 0.9", p[faint] > 0.9, low=6, high=16)
    yield share("Faint stars with rv_pval > 0.9", stars["rv_pval"][faint] > 0.9)
    flagged = stars[p < CANDIDATE]
    doubtful = flagged["paired_verdict"] == "doubtful"
    # An active star is doubtful by design, and most of the flagged ones here are M dwarfs.
    is_calm = flagged["paired_flags"] & paired.Flag.ACTIVE_STAR == 0
    yield share("Of those flagged, doubtful", doubtful)
    yield share("Of those flagged and not active, doubtful", doubtful[is_calm], high=35)
    fast = stars[stars["vbroad"] > 15]
    for name in ("rv_pval", "paired_pval"):
        yield share(f"vbroad over 15 km/s, flagged: {name}", fast[name] < CANDIDATE)


def is_bright(stars):
    colour = stars["bp_rp"]
    estimated = stars["phot_g_mean_mag"] - (0.075 + 0.82 * colour - 0.063 * colour**2)
    return np.where(np.isnan(stars["grvs_mag"]), estimated, stars["grvs_mag"]) < 12


def detection_checks(folder, stars):
    """The paper's method, which rests on the map alone."""
    constant = is_among(stars, read(folder, "constant_stars.csv"))
    calm, variable, bright = (
        stars["rv_chisq_pvalue"] > 0.1,
        is_gaia_variable(stars),
        is_bright(stars),
    )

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


def scatter_variance(stars):
    excess = np.maximum(stars["radial_velocity_error"] ** 2 - 0.113**2, 0)
    return 2 * stars["rv_nb_transits"] / np.pi * excess


def scatter_check(label, stars, **target):
    """How far the median scatter is above that expected of single stars. Binaries are left in."""
    n = stars["rv_nb_transits"]
    variance = scatter_variance(stars)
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
    kinds = {
        "red giants": (colour > 1.5) & (absolute < 3),
        "bp_rp 0.6 to 1.0, M_G < 2": (colour > 0.6) & (colour < 1) & (absolute < 2),
        "bp_rp 2.2 to 3, M_G 5.5 to 7": (abs(colour - 2.6) < 0.4) & (abs(absolute - 6.25) < 0.75),
    }
    for kind, chosen in kinds.items():
        some = others[chosen]
        yield share(f"N assumed, {kind}: rv_pval", some["rv_pval"] < CANDIDATE)
        high = {"high": 20} if "M_G < 2" in kind else {}
        yield share(f"N assumed, {kind}: paired_pval", some["paired_pval"] < CANDIDATE, **high)
        yield share(f"N assumed, {kind}: binary", some["paired_verdict"] == "binary", high=10)


def checks(folder, seed=0):
    stars, others = cross_validate(folder, seed)
    return [
        *headline_checks(folder, stars),
        *verdict_checks(stars),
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
