"""Orbits from epochs: speed beside The Joker, a survey's time and memory, and the peers' answers.

The peers need the extra ``benchmarks``. Accuracy on real series needs ``PAIRED_TEST_DATA``.
"""

import os
import sys
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.time import Time

import paired
from paired import OrbitPrior, _files
from paired._api.epoch_simulation import has_right_period, simulated_epochs
from paired._inference.epochs.posterior import tolerance
from tests.benchmarks.harness import Figure, run_process
from tests.inference.epochs.series import real_series, recovery, series, thinned

DRAWS = 2**18
KM_S = u.km / u.s


def measure(folder, scale):
    yield from simulated(max(int(1000 * scale), 100))
    if data := os.environ.get("PAIRED_TEST_DATA"):
        yield from real(Path(data), max(int(10 * scale), 1))
    yield from survey(folder, max(int(100_000 * scale), 4000))
    with warnings.catch_warnings(action="ignore"):
        if find_spec("thejoker"):
            yield from beside_the_joker(max(int(50 * scale), 3))
        if find_spec("radvel"):
            yield from beside_radvel()


def cpu_seconds(work):
    start = time.process_time()
    return work(), time.process_time() - start


def simulated(stars):
    for count, least in ((12, 65), (20, 95), (40, 98)):
        epochs, truth = simulated_epochs(stars, count, 1, np.random.default_rng(count))
        result, seconds = cpu_seconds(lambda epochs=epochs: paired.orbits(epochs))
        right, of_sure, covered = recovery(result, truth["period"], truth["semiamp"])
        detail = f"{of_sure:.1%} of the sure ones right; {seconds / stars * 1e3:.1f} ms a star"
        label = f"{stars:,} simulated stars of {count} epochs"
        yield Figure(f"Periods found, {label}", 100 * right, "%", least, detail=detail)
        yield Figure("K inside p5 to p95", 100 * covered, "%", 83, 97)
    epochs, _ = simulated_epochs(10 * stars, 20, 0, np.random.default_rng(0))
    epochs["radial_velocity"][7 :: 20 * 25] += 30
    called = np.mean(paired.orbits(epochs)["paired_verdict"] == "binary")
    yield Figure("Single stars called binary, 4% with an outlier", 100 * called, "%", at_most=0.3)


def real(folder, repeats):
    epochs, systems = real_series(folder, "latham")
    known, result = (systems["period_days"], systems["k1_km_s"]), paired.orbits(epochs)
    yield Figure(
        f"Periods of {len(systems)} real series", 100 * recovery(result, *known)[0], "%", 96
    )
    off = np.ma.median(np.abs(result["orbit_semiamp"] / known[1] - 1))
    yield Figure("Median error of their K", 100 * off, "%", at_most=2)
    few = (thinned(epochs, 20, np.random.default_rng(seed)) for seed in range(repeats))
    right, of_sure, _ = np.mean([recovery(paired.orbits(each), *known) for each in few], axis=0)
    yield Figure("The same, thinned to 20 epochs", 100 * right, "%", 80)
    yield Figure("Right, of those over 90% sure", 100 * of_sure, "%", 88)
    called = paired.orbits(real_series(folder, "constant")[0])["paired_verdict"] == "binary"
    yield Figure(f"Of {len(called)} constant stars, binary", 100 * called.mean(), "%", at_most=2)


def survey(folder, stars):
    """A tenth of the stars vary, and the rows come in random order."""
    seconds = []
    for count in (stars // 4, stars):
        rng = np.random.default_rng(0)
        epochs, _ = simulated_epochs(count, 30, 0.1, rng)
        _files.write_table(epochs[rng.permutation(len(epochs))], folder / f"{count}.parquet")
        words = ["orbits", folder / f"{count}.parquet", "-o", folder / f"{count}.fits", "-q"]
        took, peak = run_process([sys.executable, "-m", "paired", *words, "--chunk-rows", 2**19])
        seconds.append(took)
    detail = f"{seconds[1]:.0f} s"
    yield Figure(f"Memory for {stars:,} stars of 30 epochs", peak, "GB", at_most=1.5, detail=detail)
    yield Figure("Time for four times the stars", seconds[1] / seconds[0], at_most=4.6)


def joker_sampler(shortest, longest, draws):
    """A function from a star's epochs to The Joker's samples. The prior is drawn only once."""
    import thejoker

    scales = {"sigma_K0": 30 * KM_S, "sigma_v": 100 * KM_S}
    prior = thejoker.JokerPrior.default(P_min=shortest * u.d, P_max=longest * u.d, **scales)
    rng = np.random.default_rng(0)
    drawn = prior.sample(size=draws, rng=rng)

    def sample(epochs):
        times = Time(epochs["time"] - epochs["time"].min() + 57000, format="mjd", scale="tcb")
        speeds = (np.asarray(epochs[f"radial_velocity{end}"]) * KM_S for end in ("", "_error"))
        data = thejoker.RVData(times, *speeds)
        return thejoker.TheJoker(prior, rng=rng).rejection_sample(data, drawn, in_memory=True)

    return sample


def beside_the_joker(stars):
    """The Joker is told the true range of periods. We search the default one, 400 times wider."""
    sample = joker_sampler(1, 1000, DRAWS)
    epochs, truth = simulated_epochs(stars, 20, 1, np.random.default_rng(1))
    paired.orbits(epochs[:20])
    theirs, found = 0, []
    for own in epochs.group_by("star").groups:
        samples, seconds = cpu_seconds(lambda own=own: sample(own))
        theirs += seconds / stars
        found.append(np.median(samples["P"].value))
    (result, *_), ours = cpu_seconds(lambda: [paired.orbits(epochs) for _ in range(5)])
    ours /= 5 * stars
    period = np.asarray(truth["period"])
    right = np.abs(found / period - 1) < tolerance(period, 2005)
    yield Figure(
        "CPU for a variable star of 20 epochs, less than The Joker's",
        theirs / ours,
        at_least=200,
        detail=f"{ours * 1e3:.1f} ms against {theirs:.1f} s; periods found: "
        f"{has_right_period(result, period).sum()} against {right.sum()} of {stars}",
    )
    yield from sparse_beside_the_joker(sample)


def sparse_beside_the_joker(sample):
    """The priors of K, e and the jitter differ, so the posteriors can agree only roughly."""
    prior, gaps = OrbitPrior(period=(1, 1000), period_distribution="loguniform"), []
    for count in (3, 4, 5):
        epochs = series(count, seed=count, error=2.0, period=130, span=400)
        theirs = np.sort(sample(epochs)["P"].value)
        ours = np.sort(paired.fit(velocities=epochs, prior=prior).samples["period"])
        below = np.searchsorted(ours, theirs) / len(ours)
        gaps.append(np.abs(below - np.linspace(0, 1, len(theirs))).max())
    detail = "at 3, 4 and 5 epochs: " + ", ".join(f"{gap:.2f}" for gap in gaps)
    label = "Greatest gap between the period's cumulative distribution and The Joker's"
    yield Figure(label, max(gaps), "", at_most=0.25, detail=detail)


def beside_radvel():
    """radvel's likelihood under flat priors, sampled by emcee, on one well-covered series."""
    import emcee
    import radvel

    epochs = series(60, seed=5)
    samples = paired.fit(velocities=epochs).samples
    names = {"per1": "period", "tp1": "time_periastron", "e1": "eccentricity", "w1": "omega"}
    names |= {"k1": "semiamp", "gamma": "gamma"}
    ours = np.array([samples[name] for name in names.values()]).T
    ours[:, 3] = np.radians(ours[:, 3])
    parameters = radvel.Parameters(1, basis="per tp e w k")
    for name, value in {
        **dict(zip(list(names)[:5], ours[0], strict=False)),
        "dvdt": 0,
        "curv": 0,
    }.items():
        parameters[name] = radvel.Parameter(value=value)
    model = radvel.RVModel(parameters)
    likelihood = radvel.likelihood.RVLikelihood(model, *map(np.asarray, epochs.itercols()))

    def ln_posterior(values):
        if not (0 <= values[2] < 1 and values[-1] > 0):
            return -np.inf
        for name, value in zip([*names, "jit"], values, strict=True):
            likelihood.params[name].value = value
        likelihood.vector.dict_to_vector()
        return likelihood.logprob()

    sampler = emcee.EnsembleSampler(32, len(names) + 1, ln_posterior)
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(np.column_stack([ours[:32], samples["jitter"][:32]]), 2500)
    theirs = sampler.get_chain(discard=500, flat=True)[:, :-1]
    apart = np.abs(np.median(ours, 0) - np.median(theirs, 0)) / theirs.std(0)
    wider = ours.std(0) / theirs.std(0)
    yield Figure("Medians of the elements from radvel's, at most", apart.max(), "σ", at_most=0.25)
    yield Figure("Widths from radvel's, at most", 100 * np.abs(wider - 1).max(), "%", at_most=12)
