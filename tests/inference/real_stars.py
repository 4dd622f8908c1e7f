"""The forward model, limits and binary fractions, tried on real stars.

``python -m tests.inference.real_stars FOLDER`` prints the docs' figures.
"""

import sys
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.table import Table, join
from scipy import stats

import paired
from paired._model.cadence import draw_transits, draw_visits
from paired._model.kepler import mass_ratio_of
from tests.inference.experiments import numbers, score


def all_stars(folder):
    """Every real star, with every column."""
    tables = (paired.read(folder / name) for name in ("stars.csv", "more_columns.csv"))
    return join(*tables, "source_id", join_type="left")


def known(folder, name):
    """The scored stars of a list, with their Gaia columns."""
    stars = score(join(paired.read(folder / name), all_stars(folder), "source_id"))
    return stars[~stars["rv_pval"].mask]


def is_bright(stars):
    return stars["paired_flags"] & paired.Flag.FAINT_METHOD == 0


def vetted_quiet_stars(folder):
    stars = known(folder, "constant_stars.csv")
    return stars[is_bright(stars) & (stars["rv_nb_transits"] >= 10)].vet(period=5, fetch=False)


def vetted_binaries(folder):
    """Bright single-lined ones, under 100 days and over 12 km/s."""
    stars = single_lined(folder)
    close = (stars["period_days"] < 100) & (stars["k1_km_s"] > 12)
    return stars[is_bright(stars) & close].vet(fetch=False)


def double_lined_ruled_out(folder, **options):
    """Whether each is ruled out by its mass limit and by its K limit, and is left no twin."""
    orbits = known(folder, "known_orbits.csv")
    orbits = orbits[~orbits["k2_km_s"].mask]
    masses = paired.companion_limits(orbits, period="period_days", **options)
    speeds = paired.semiamplitude_limits(orbits, **options)
    too_heavy = masses["mass"] * numbers(orbits["k1_km_s"] / orbits["k2_km_s"])
    too_heavy = numbers(too_heavy) > numbers(masses["companion_mass_max"])
    too_fast = (orbits["k1_km_s"] > numbers(speeds["rv_semiamp_max"])) & (
        orbits["period_days"] <= 800
    )
    return [
        (np.asarray(out), np.asarray(out & ~limits.columns.get("twin_allowed", np.False_)))
        for out, limits in ((too_heavy, masses), (too_fast, speeds))
    ]


def visit_ratios(folder):
    """The mean number of visibility periods, drawn over real, in three ranges of N."""
    stars = all_stars(folder)
    n, real = (numbers(stars[name]) for name in ("rv_nb_transits", "rv_visibility_periods_used"))
    n, real = n[real >= 1].astype(int), real[real >= 1]
    drawn = draw_visits(n, np.full(len(n), np.nan), np.random.default_rng(0))
    groups = np.digitize(n, [13, 22])
    return np.bincount(groups, drawn) / np.bincount(groups, real)


def single_lined(folder):
    orbits = known(folder, "known_orbits.csv")
    return orbits[orbits["k2_km_s"].mask]


def real_transits(folder):
    """N of the samples that cover the sky. The others are clusters, or the Kepler field."""
    stars = paired.read(folder / "stars.csv")
    all_sky = np.isin(stars["sample"], ["m_dwarfs", "benchmark", "toi_hosts"])
    n = numbers(stars["rv_nb_transits"])[all_sky]
    return n[n >= 3]


def transits_distance(folder):
    drawn = draw_transits(100_000, np.random.default_rng(0))
    return stats.ks_2samp(drawn, real_transits(folder)).statistic


def chances_of_a_flag(orbits, repeats=500):
    """For each real orbit, how often the forward model has it flagged."""
    rows = orbits[np.repeat(np.arange(len(orbits)), repeats)]
    systems = Table(rows)["bp_rp", "phot_g_mean_mag", "parallax", "rv_nb_transits"]
    k, period, e = (numbers(rows[name]) for name in ("k1_km_s", "period_days", "eccentricity"))
    systems["rv_time_duration"] = rows["rv_time_duration"]
    systems["mass"], systems["inclination"] = 1.0, 90.0
    systems["period"], systems["eccentricity"] = period, e
    systems["mass_ratio"] = mass_ratio_of(k * np.sqrt(1 - e**2), 1.0, period)
    p = numbers(
        score(paired.simulate(systems, seed=0, companion_light="none", method="paper"))["rv_pval"]
    )
    return np.mean(p.reshape(-1, repeats) < 0.001, axis=1)


def within_limits(orbits):
    """Whether each orbit of at most 800 days has its K below our upper limit."""
    short = orbits[orbits["period_days"] <= 800]
    return numbers(paired.semiamplitude_limits(short)["rv_semiamp_max"]) > short["k1_km_s"]


def main(folder):
    n = real_transits(folder)
    print(f"N of {len(n):,} stars: mean {n.mean():.1f}, variance {n.var():.1f}")
    print(f"KS distance of the drawn N: {transits_distance(folder):.3f}")
    orbits = single_lined(folder)
    chances, flagged = chances_of_a_flag(orbits), np.sum(orbits["rv_pval"] < 0.001)
    error = np.sqrt(np.sum(chances * (1 - chances)))
    print(f"{flagged} of {len(orbits)} flagged; predicted {chances.sum():.1f} ± {error:.1f}")
    print(f"K below the limit: {within_limits(orbits).sum()} of {len(within_limits(orbits))}")

    print(f"Visibility periods, drawn over real: {visit_ratios(folder).round(2)}")
    for method in ("all", "paper"):
        pairs = double_lined_ruled_out(folder, method=method)
        counts = [(int(out.sum()), int(flat.sum()), len(out)) for out, flat in pairs]
        print(f"{method}: double-lined (ruled out, with no twin allowed, of) {counts}")
    for vetted in (vetted_quiet_stars(folder), vetted_binaries(folder)):
        print(
            Counter(
                zip(
                    *(vetted[c].tolist() for c in ("paired_vetting", "vetting_reason")), strict=True
                )
            )
        )

    quiet, stars = known(folder, "constant_stars.csv"), all_stars(folder)
    samples = {f"quiet, tier {tier}": quiet[quiet["tier"] == tier] for tier in "AB"}
    samples["known orbits"] = known(folder, "known_orbits.csv")
    samples |= {name: stars[stars["sample"] == name] for name in ("m_dwarfs", "open_cluster")}
    for name, sample in samples.items():
        print(name, *(repr(paired.binary_fraction(sample, method=m)) for m in ("all", "paper")))
    dwarfs = samples["m_dwarfs"]
    dwarfs.remove_column("ipd_frac_multi_peak")
    print("M dwarfs with the partly resolved", repr(paired.binary_fraction(dwarfs)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
