"""`companions` against plain importance sampling of the same accuracy."""

import sys
import time
from subprocess import DEVNULL

import numpy as np

import paired
from tests.benchmarks.harness import Figure, best_seconds, run_process
from tests.inference import systems
from tests.reference import companions as reference

STARS, BATCHES, DRAWS = 12, 12, 40_000


def flagged_stars(count):
    """Simulated stars with p < 0.001."""
    sky = paired.simulated_sky(3 * count, seed=1, binary_fraction=1)
    sky = sky[paired.annotate(sky, semiamplitude_below=0)["paired_pval"].filled(1) < 0.001]
    return sky[np.arange(count) % len(sky)]


def sample(measured, rng):
    """One star's percentiles from each batch of draws, and from all of them together."""
    star = systems.reference_star(measured, int(measured.hosts.n_transits))
    batches = []
    for _ in range(BATCHES):
        drawn = reference.draw_systems(star, DRAWS, rng, by_scatter=True)
        weight = reference.likelihood(drawn, *systems.measurements(measured))
        batches.append([drawn["period"], drawn["mass"], weight])
    each = [reference.percentiles(*batch) for batch in batches]
    return each, reference.percentiles(*np.hstack(batches))


def measure(folder, scale):
    stars = flagged_stars(int(100_000 * scale))
    few = stars[: max(int(STARS * scale**0.5), 3)]
    found = systems.results_of(paired.companions(few))[:, :10]
    ours = best_seconds(lambda: paired.companions(stars), 2) / len(stars)

    measured, rng, start = systems.measured_of(few), np.random.default_rng(0), time.perf_counter()
    each, pooled = zip(*(sample(measured[row], rng) for row in range(len(few))), strict=True)
    of_batch = (time.perf_counter() - start) / (len(few) * BATCHES)
    # The pooled draws' own noise counts against us, so the sampler is asked for too little.
    our_error = np.median(np.abs(np.log(found / pooled)))
    batch_error = np.median(np.abs(np.log(np.array(each) / np.array(pooled)[:, None])))
    needed = (batch_error / our_error) ** 2
    yield Figure(
        f"Companions of {len(stars):,} flagged stars, faster than sampling as accurately",
        needed * of_batch / ours,
        at_least=1000,
        detail=(
            f"{ours * 1e6:.0f} µs a star against {needed * of_batch:.1f} s for "
            f"{needed * DRAWS:,.0f} draws; percentiles differ by {our_error:.1%} in the median"
        ),
    )

    paired.PairedTable(stars).write(folder / "stars.parquet")
    words = [
        "companions",
        folder / "stars.parquet",
        "-o",
        folder / "out.parquet",
        "--offline",
        "-q",
    ]
    seconds, gigabytes = run_process([sys.executable, "-m", "paired", *words], stderr=DEVNULL)
    yield Figure(
        "Memory of the command on them", gigabytes, "GB", at_most=2, detail=f"{seconds:.1f} s"
    )
