"""The semi-amplitude against the paper's sampler, and the p-value against a plain χ² tail."""

import numpy as np
from scipy import stats

import paired
from tests.benchmarks.harness import Figure, best_seconds
from tests.reference.semiamplitude import sampled, sum_of_squares


def flagged_stars(count):
    """Simulated stars with p < 0.01, as the arguments of `semiamplitude`."""
    sky = paired.annotate(paired.simulated_sky(7 * count, seed=1), semiamplitude_below=0)
    sky = sky[sky["rv_pval"].filled(1) < 0.01]
    names = ("radial_velocity_error", "rv_nb_transits", "rv_ln_uncert", "rv_ln_uncert_err")
    return [np.resize(np.array(sky[name], float), count) for name in (*names, "rv_time_duration")]


def measure(folder, scale):
    count = int(100_000 * scale)
    stars = flagged_stars(count)
    paired.semiamplitude(*stars)
    ours = best_seconds(lambda: paired.semiamplitude(*stars), 5) / count
    rng, few = np.random.default_rng(0), np.array(stars).T[:60]
    slow = best_seconds(lambda: [sampled(e, int(n), *rest, rng) for e, n, *rest in few]) / len(few)
    yield Figure(
        f"K for {count:,} stars, warm, faster than sampling 5,000 orbits a star",
        slow / ours,
        at_least=6500,
        detail=f"{ours * 1e6:.2f} µs a star against {slow * 1e3:.1f} ms",
    )

    error, n, ln_sigma, ln_sigma_err, _ = (np.tile(column, 10) for column in stars)
    ours = best_seconds(lambda: paired.pvalue(error, n, ln_sigma, ln_sigma_err))
    plain = best_seconds(
        lambda: stats.chi2.sf(sum_of_squares(error, n) / np.exp(2 * ln_sigma), n - 1)
    )
    yield Figure(
        "p averaged over the noise, as long as SciPy's χ² tail at one noise",
        ours / plain,
        detail=f"{ours / len(n) * 1e6:.2f} µs a star",
    )
