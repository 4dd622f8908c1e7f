"""The simulated experiments behind the docs' figures.

``python -m tests.inference.experiments [NAME ...]`` prints them; the tests run smaller ones.
"""

import sys

import numpy as np
from astropy.table import Table
from scipy import stats

import paired
from paired._model.kepler import mass_ratio_of

PERCENTILES = np.array([5, 16, 50, 84, 95])
PAPER = {"method": "paper"}


def suns(size, g=10.0, **columns):
    """Sun-like stars, single unless a column says otherwise."""
    values = {"bp_rp": 0.82, "phot_g_mean_mag": g, "mass": 1.0, "mass_ratio": 0.0} | columns
    return Table({name: np.broadcast_to(value, size).copy() for name, value in values.items()})


def numbers(column):
    return np.ma.filled(np.ma.asarray(column).astype(float), np.nan).view(np.ndarray)


def score(table, **options):
    return paired.PairedTable(table).with_pvalues(**options)


def single_star_distance(size, spread):
    """The KS distance of single stars' p-values from uniform."""
    systems = paired.simulated_sky(size, seed=1, binary_fraction=0, **PAPER)
    options = {"spread": spread, "method": "paper"}
    p = numbers(score(paired.simulate(systems, seed=2, **options), **options)["rv_pval"])
    return stats.kstest(p, "uniform", nan_policy="omit").statistic


def with_semiamplitude(k, rng, g=None, method="all", **columns):
    """Simulated orbits of the given K, with the periods and eccentricities of the K prior."""
    size = len(k)
    period, e = 800 ** rng.random(size), 0.9 * rng.random(size)
    systems = suns(
        size,
        rng.uniform(6, 13, size) if g is None else g,
        mass_ratio=mass_ratio_of(k * np.sqrt(1 - e**2), 1.0, period),
        period=period,
        eccentricity=e,
        inclination=90.0,
        **columns,
    )
    return paired.simulate(systems, seed=rng, companion_light="none", method=method)


def prior_binaries(size):
    rng = np.random.default_rng(3)
    return with_semiamplitude(0.05 * 1e4 ** rng.random(size), rng, method="paper")


def percentile_coverage(size):
    """How often, in per cent, the true K lies below each percentile; and among how many stars."""
    scored = score(prior_binaries(size), method="paper").with_semiamplitudes()
    scored = scored[~scored["rv_semiamp_p50"].mask]
    below = [scored["true_semiamplitude"] < scored[f"rv_semiamp_p{p}"] for p in PERCENTILES]
    return 100 * np.mean(below, axis=1), len(scored)


def recovery_with_wrong_noise(size, factor):
    """By range of K/σ: the median of p50/K, and the share inside p16 to p84, with σ × `factor`."""
    stars = prior_binaries(size)
    ln_sigma, error = paired.NoiseMap.default()(stars["bp_rp"], stars["phot_g_mean_mag"])
    given = [numbers(stars[name]) for name in ("radial_velocity_error", "rv_nb_transits")]
    given += [ln_sigma + np.log(factor), error]
    ratio = paired.semiamplitude(*given, numbers(stars["rv_time_duration"]))
    ratio /= numbers(stars["true_semiamplitude"])[:, None]
    strength = numbers(stars["true_semiamplitude"] / stars["true_noise"])
    rows = {}
    for low, high in ((1, 3), (3, 10), (10, 100)):
        kept = ratio[(paired.pvalue(*given) < 0.01) & (strength > low) & (strength < high)]
        rows[low, high] = np.median(kept[:, 2]), np.mean((kept[:, 1] < 1) & (kept[:, 3] > 1))
    return rows


def fraction_trials(truth, trials, size, seed, method, **nuisances):
    """The median and the 68% interval from each of many independent samples."""
    sky = paired.simulated_sky(
        trials * size, seed=seed, binary_fraction=truth, method=method, **nuisances
    )
    parts = (sky[start : start + size] for start in range(0, len(sky), size))
    results = (paired.binary_fraction(part, method=method) for part in parts)
    return np.array([(result.median, *result.interval()) for result in results]).T


def shifted_map(factor):
    """The packaged map, with every σ multiplied by `factor`."""
    grid = paired.NoiseMap.default()._grid
    shifted = type(grid)(**vars(grid) | {"ln_sigma": grid.ln_sigma + np.float32(np.log(factor))})
    return paired.NoiseMap(shifted, {})


def print_singles():
    for spread in (True, False):
        print(f"spread={spread}: KS distance {single_star_distance(50_000, spread):.4f}")


def print_semiamplitudes():
    below, stars = percentile_coverage(200_000)
    print(f"{stars:,} stars; below percentiles {PERCENTILES}: {below.round(1)}")
    for factor in (1, 1.5, 1 / 1.5):
        for strength, (ratio, inside) in recovery_with_wrong_noise(200_000, factor).items():
            print(f"σ × {factor:.2f}, K/σ {strength}: p50/K {ratio:.2f}, inside {inside:.0%}")


def print_sensitivity():
    bright = suns(200, np.linspace(5, 7, 200))
    print("noise", np.exp(paired.NoiseMap.default()(0.82, 6.0)[0]).round(3), "km/s at G = 6")
    cases = {
        "the paper's set-up": {},
        "circular": {"eccentricity": 0},
        "edge-on": {"inclination": 90},
        "circular and edge-on": {"eccentricity": 0, "inclination": 90},
    }
    for spread in (True, False):
        print(f"spread={spread}; q = 0.1 at 0.1, 0.3, 1, 2, 3 and 5 AU")
        for name, options in cases.items():
            options = options | {"mass_ratio": 0.1, "injections": 200_000, "spread": spread} | PAPER
            shares = [
                paired.completeness(bright, semimajor_axis=axis, **options)["recovered"][0]
                for axis in (0.1, 0.3, 1, 2, 3, 5)
            ]
            print(f"  {name:<22}", *(f"{share:7.1%}" for share in shares))
        options = {"mass_ratio": 0.1, "semimajor_axis": (0.01, 3), "by": [], "spread": spread}
        share = paired.completeness(bright, **options, **PAPER)["recovered"][0]
        print(f"  all of 0.01 to 3 AU    {share:7.1%}")
    for factor in (1 / 2, 1 / 4, 1 / 8, 1 / 16):
        options = {"mass_ratio": 0.1, "semimajor_axis": 3, "noise_map": shifted_map(factor)}
        share = paired.completeness(bright, injections=200_000, spread=False, **options, **PAPER)
        print(f"spread=False, σ × {factor}: {share['recovered'][0]:.1%} at 3 AU")


def print_fractions(truths=(0.1, 0.3, 0.6)):
    for truth in truths:
        nuisances = {"fast_rotators": 0.1, "outlier_transits": 0.02}
        median, low, high = fraction_trials(truth, 50, 1000, round(100 * truth), "all", **nuisances)
        print(
            f"{truth:.0%}: mean {median.mean():.1%} ± {median.std():.1%}, "
            f"half-width {np.mean(high - low) / 2:.1%}, "
            f"covered {np.mean((low < truth) & (truth < high)):.1%}",
            flush=True,
        )


def print_cool_dwarfs():
    """What allowing for restless stars costs a sample that has none."""
    orbits = paired.simulated_sky(10_000, seed=8, binary_fraction=0.2)
    dwarfs = suns(len(orbits), 11.0, bp_rp=2.5, mass=0.37, parallax=65.0)
    dwarfs.update(orbits["mass_ratio", "period", "eccentricity"])
    result = paired.binary_fraction(paired.simulate(dwarfs, seed=9))
    print(f"{np.mean(dwarfs['mass_ratio'] > 0):.1%} injected: {result!r}")


def print_limits():
    for k in (2.0, 20.0):
        stars = with_semiamplitude(np.full(20_000, k), np.random.default_rng(1), g=10)
        above = np.mean(paired.semiamplitude_limits(stars)["rv_semiamp_max"] > k)
        print(f"K = {k:g}: below the limit for {above:.1%}")


def print_methods():
    bright, options = suns(200, np.linspace(5, 7, 200)), {"mass_ratio": 0.1, "semimajor_axis": 3}
    share = paired.completeness(bright, injections=200_000, **options)["recovered"][0]
    print(f"q = 0.1 at 3 AU, by all the evidence: {share:.1%}")


def print_populations():
    """One sky, analysed under populations that it was not drawn from."""
    sky = paired.simulated_sky(50_000, seed=6, **PAPER)
    orbits = sky[sky["mass_ratio"] > 0]["period", "mass_ratio"]
    rarity = np.exp(((np.log10(numbers(orbits["period"])) - 5.03) / 2.28) ** 2 / 2)
    weights = {
        "the true population": 1.0,
        "equal numbers in each decade of period": rarity,
        "mass ratios weighted by 1/q": 1 / orbits["mass_ratio"],
    }
    for name, weight in weights.items():
        orbits["weight"] = weight
        print(f"{name}: {paired.binary_fraction(sky, population=orbits, **PAPER).median:.1%}")


def print_agreement():
    """How often p lies within 0.1 of a p-value that knows each star's own noise."""
    sky = paired.simulated_sky(50_000, seed=7, **PAPER)
    sky = sky[sky["rv_method_used"].filled(0) == 1]
    ln_sigma = np.log(numbers(sky["true_noise"]))
    own = paired.pvalue(sky["radial_velocity_error"], sky["rv_nb_transits"], ln_sigma)
    for spread in (True, False):
        close = np.abs(numbers(score(sky, spread=spread)["rv_pval"]) - own) <= 0.1
        print(f"spread={spread}: {close.mean():.0%}")


def print_noise_errors(truths=(0.1, 0.3, 0.6)):
    for truth in truths:
        for factor in (0.9, 1, 1.1):
            systems = paired.simulated_sky(50_000, seed=4, binary_fraction=truth, **PAPER)
            sky = paired.simulate(systems, seed=5, noise_map=shifted_map(factor), **PAPER)
            fitted, fixed = (paired.binary_fraction(sky, noise_error=e, **PAPER) for e in (0.1, 0))
            print(f"{truth:.0%}, σ × {factor}: {fitted.median:.1%}; map exact {fixed.median:.1%}")


if __name__ == "__main__":
    printers = {name[6:]: run for name, run in list(globals().items()) if name[:6] == "print_"}
    for chosen in sys.argv[1:] or printers:
        print(chosen, flush=True)
        printers[chosen]()
