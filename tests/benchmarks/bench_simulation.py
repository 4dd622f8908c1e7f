"""The forward model against plain NumPy, a large binary fraction, and a long list vetted."""

import sys
from subprocess import DEVNULL

import numpy as np
from astropy.table import Table

import paired
from tests.benchmarks.harness import Figure, best_seconds, run_process
from tests.reference import plain

PLAIN_BLOCK = 5000  # systems at once: NumPy is quickest while its arrays stay in the cache
FRACTION_SCRIPT = """
import sys, paired
print(paired.binary_fraction(paired.read(sys.argv[1]), include_faint=True).n_stars)
"""


def papers_systems(size):
    rng = np.random.default_rng(0)
    return Table(
        {
            "bp_rp": rng.uniform(0.7, 1.2, size),
            "phot_g_mean_mag": rng.uniform(6, 14, size),
            "mass": np.ones(size),
            "mass_ratio": 10 ** rng.uniform(-4, 0, size),
            "semimajor_axis": 10 ** rng.uniform(-2, 3, size),
        }
    )


def ours(systems):
    simulated = paired.simulate(systems, seed=1, companion_light="none", method="paper")
    return (
        paired.PairedTable(simulated, copy=False).with_pvalues(method="paper")["rv_pval"].filled(1)
    )


def plain_numpy(systems):
    """It borrows the package's noise map and p-value, so that only the simulation differs."""
    rng, noise_map = np.random.default_rng(1), paired.NoiseMap.default()
    pvalues = []
    for start in range(0, len(systems), PLAIN_BLOCK):
        bp_rp, g, mass, q, axis = (
            np.asarray(c[start : start + PLAIN_BLOCK]) for c in systems.itercols()
        )
        n = 3 + rng.negative_binomial(3.58, 0.181, len(g))
        period = 365.25 * np.sqrt(axis**3 / (mass * (1 + q)))
        e, cos_i = rng.random((2, len(g)))
        k = plain.semiamplitude(mass, q, period, e, np.sqrt(1 - cos_i**2))
        ln_sigma, ln_sigma_err = noise_map(bp_rp, g)
        error = plain.velocity_error(k, period, e, rng.lognormal(ln_sigma, ln_sigma_err), n, rng)
        pvalues.append(np.where(error > 40, 1, paired.pvalue(error, n, ln_sigma, ln_sigma_err)))
    return np.concatenate(pvalues)


def measure(folder, scale):
    # First, since a child's peak memory is never less than its parent's at the fork.
    stars = round(100_000 * scale)
    paired.simulated_sky(stars, seed=0).write(folder / "sky.fits")
    with (folder / "used.txt").open("w") as out:
        command = [sys.executable, "-c", FRACTION_SCRIPT, folder / "sky.fits"]
        seconds, gigabytes = run_process(command, stdout=out)
    used = int((folder / "used.txt").read_text())
    detail = f"{used:,} of them published and used; {seconds:.1f} s in a fresh process"
    yield Figure(f"binary fraction of {stars:,} stars", gigabytes, "GB", at_most=2, detail=detail)

    command = [sys.executable, "-m", "paired", "vet", "-q", folder / "sky.fits", "--period", "5"]
    seconds, gigabytes = run_process([*command, "-o", folder / "vetted.fits"], stderr=DEVNULL)
    yield Figure(f"{stars:,} candidates vetted", seconds, "s", detail=f"in {gigabytes:.2f} GB")

    systems = papers_systems(round(1_000_000 * scale))
    shares = [np.mean(run(systems) < 0.001) for run in (ours, plain_numpy)]
    if abs(shares[0] - shares[1]) > 3 / np.sqrt(len(systems)):
        raise AssertionError(f"The two versions flag different shares: {shares}")
    fast, slow = best_seconds(lambda: ours(systems)), best_seconds(lambda: plain_numpy(systems), 2)
    yield Figure(
        f"{len(systems):,} systems simulated and scored, against plain NumPy",
        slow / fast,
        at_least=5,
        detail=f"{fast:.2f} s against {slow:.2f} s; they flag {shares[0]:.2%} and {shares[1]:.2%}",
    )
    seconds = best_seconds(lambda: paired.simulate(systems, seed=1), 2)
    yield Figure(f"{len(systems):,} systems simulated transit by transit", seconds, "s")
