"""The semi-amplitude against the paper's sampler, and the p-value against a plain χ² tail."""

from functools import partial

import numpy as np
from scipy import stats

import paired
from tests.benchmarks.harness import Figure, best_seconds
from tests.reference.semiamplitude import sampled, sum_of_squares


def flagged_stars(count):
    """Simulated bright stars with p < 0.01, as the arguments of `semiamplitude`."""
    sky = paired.simulated_sky(10 * count, seed=1)
    sky = paired.annotate(sky[sky["rv_amplitude_robust"].filled(0) > 0], semiamplitude_below=0)
    sky = sky[sky["rv_pval"].filled(1) < 0.01]
    names = ["radial_velocity_error", "rv_nb_transits", "rv_ln_uncert", "rv_ln_uncert_err"]
    names += ["rv_time_duration", "rv_amplitude_robust"]
    return [np.resize(np.array(sky[name], float), count) for name in names]


def measure(folder, scale):
    count = max(int(100_000 * scale), 20_000)
    *stars, amplitude = flagged_stars(count)
    rng, few = np.random.default_rng(0), np.array(stars).T[:60]
    slow = best_seconds(lambda: [sampled(e, int(n), *rest, rng) for e, n, *rest in few]) / len(few)
    for source, given in (("the scatter", None), ("the scatter and amplitude", amplitude)):
        work = partial(paired.semiamplitude, *stars, given)
        work()
        ours = best_seconds(work, 5) / count
        yield Figure(
            f"K from {source} for {count:,} stars, warm, faster than sampling 5,000 orbits a star",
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
