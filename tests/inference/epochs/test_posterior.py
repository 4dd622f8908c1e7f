"""The fast posterior against the plain one, and against orbits that are known."""

import numpy as np
import pytest
from astropy.table import vstack

import paired
from paired import Flag, OrbitPrior
from paired._api.epoch_fit import EpochFit
from paired._api.epoch_simulation import simulated_epochs
from paired._api.orbits import OrbitsTask
from tests.inference.epochs.series import (
    GAMMA,
    ORBIT,
    PERIASTRON,
    real_series,
    recovery,
    series,
    thinned,
)
from tests.reference import orbits as plain


def fitted(epochs, **options):
    return paired.orbits(epochs, **options)[0]


@pytest.mark.parametrize(("count", "error"), [(2, 1.0), (3, 2.0), (5, 3.0)])
def test_sparse_series_have_the_plain_posterior_and_evidence(count, error):
    epochs = series(count, error=error, period=130, seed=count)
    columns = [np.asarray(column) for column in epochs.itercols()]
    orbits, weight, ln_evidence = plain.posterior(*columns, 200_000, np.random.default_rng(0))
    posterior = paired.fit(velocities=epochs)
    found = EpochFit.of(epochs, OrbitsTask.of({})).posterior.ln_evidence
    assert found == pytest.approx(ln_evidence, abs=0.2)
    for name, values in zip(("period", "semiamp", "eccentricity"), orbits, strict=False):
        quantiles = np.quantile(posterior.samples[name], [0.1, 0.3, 0.5, 0.7, 0.9])
        shares = weight @ (values[:, None] < quantiles)
        np.testing.assert_allclose(shares, [0.1, 0.3, 0.5, 0.7, 0.9], atol=0.06)


@pytest.mark.parametrize("error", [0.5, 0.001])
def test_every_element_is_recovered(error):
    star = fitted(series(40, error=error))
    cycles = (star["orbit_time_periastron"] - PERIASTRON) / ORBIT["period"]
    assert star["orbit_prob_period"] > 0.99 and star["paired_flags"] == 0
    assert star["orbit_period"] == pytest.approx(37.5, abs=0.05 * error)
    assert star["orbit_semiamp"] == pytest.approx(12, abs=error)
    assert star["orbit_eccentricity"] == pytest.approx(0.3, abs=0.08 * error)
    assert star["orbit_omega"] == pytest.approx(np.degrees(1), abs=16 * error)
    assert star["orbit_gamma"] == pytest.approx(GAMMA, abs=0.6 * error)
    assert cycles == pytest.approx(round(cycles), abs=0.04 * error)
    expected = 1.0361e-7 * 37.5 * 12**3 * (1 - 0.3**2) ** 1.5
    assert star["orbit_mass_function"] == pytest.approx(expected, rel=0.25 * error)


@pytest.mark.parametrize(("count", "least"), [(12, 0.65), (20, 0.95), (40, 0.98)])
def test_simulated_periods_are_found_and_k_is_covered(count, least):
    epochs, truth = simulated_epochs(120, count, 1, np.random.default_rng(count))
    right, of_sure, covered = recovery(paired.orbits(epochs), truth["period"], truth["semiamp"])
    assert right >= least and of_sure >= 0.95 and 0.83 <= covered <= 0.97


def test_aliases_share_the_probability_as_the_prior_does():
    """Epochs on whole days cannot tell a frequency f from n ± f."""
    days = np.sort(np.random.default_rng(0).choice(300, 25, replace=False)) + 2459000.0
    epochs = series(time=days, period=1 / 0.3, eccentricity=0)
    prior = OrbitPrior(period=(0.9, 100), period_distribution="loguniform", eccentricity=0)
    period = paired.fit(velocities=epochs, prior=prior).samples["period"]
    assert np.all(np.isclose(1 / period, 0.3, atol=0.002) | np.isclose(1 / period, 0.7, atol=0.002))
    # The peaks are alike, so only the prior's density of frequency and of K tells them apart.
    drawn = (
        plain.draw_orbits(
            400_000, np.random.default_rng(1), OrbitPrior(period=1 / f, eccentricity=0)
        )[1]
        for f in (0.3, 0.7)
    )
    slow, fast = (np.mean(np.abs(k - 12) < 1.5) / f for k, f in zip(drawn, (0.3, 0.7), strict=True))
    assert np.mean(period > 2) == pytest.approx(slow / (slow + fast), abs=0.05)
    assert fitted(epochs, prior=prior)["orbit_prob_period"] == pytest.approx(
        np.mean(period > 2), abs=0.1
    )


def test_three_nights_of_many_exposures_leave_the_period_open():
    time = 2459000 + np.add.outer([0, 41.3, 97.9], np.arange(6) / 300).ravel()
    star = fitted(series(time=time))
    assert star["orbit_prob_period"] < 0.3 and star["paired_flags"] & Flag.PERIOD_UNCONSTRAINED
    assert star["orbit_period_p95"] > 10 * star["orbit_period_p5"]


def test_errors_that_are_too_small_go_into_the_jitter():
    epochs = series(60, error=1.0)
    epochs["radial_velocity_error"] = 0.05
    star = fitted(epochs)
    assert star["orbit_jitter"] == pytest.approx(1, rel=0.25)
    assert star["orbit_semiamp_p5"] < 12 < star["orbit_semiamp_p95"]


def test_each_instrument_has_its_offset():
    epochs = series(36)
    epochs["instrument"] = np.repeat(["old", "new", "mine"], [10, 20, 6])
    epochs["radial_velocity"] += np.repeat([30, 0, -700], [10, 20, 6])
    samples = paired.fit(velocities=epochs).samples
    for name, offset in {"gamma": 0, "gamma_old": 30, "gamma_new": 0, "gamma_mine": -700}.items():
        assert np.mean(samples[name]) == pytest.approx(
            GAMMA + offset, abs=3 * np.std(samples[name])
        )
    assert np.std(samples["gamma_mine"]) == pytest.approx(0.5 / np.sqrt(6), rel=0.4)


@pytest.mark.parametrize("jumps", [[8], [-25], [400], [60, -90]])
def test_bad_epochs_do_not_move_the_orbit(jumps):
    for seed in range(4):
        epochs = series(24, seed=seed)
        epochs["radial_velocity"][[7, 15][: len(jumps)]] += jumps
        star = fitted(epochs)
        assert (star["orbit_period"], star["orbit_semiamp"]) == pytest.approx((37.5, 12), abs=0.7)
        assert star["epochs_bad"] == len(jumps) and star["paired_flags"] & Flag.OUTLIER_TRANSIT


def test_a_drift_is_no_period():
    epochs = series(20, semiamplitude=0, error=0.1)
    epochs["radial_velocity"] += 2 * (epochs["time"] - PERIASTRON) / 365.25
    star = fitted(epochs)
    assert star["paired_verdict"] == "binary" and "drift" in star["paired_notes"]
    assert star["orbit_drift"] == pytest.approx(2, abs=0.1)
    assert star["orbit_period_p5"] > 1000 and star["orbit_prob_period"] < 0.5


def test_noise_is_neither_an_orbit_nor_a_drift():
    epochs = series(30, semiamplitude=0, error=3)
    epochs["radial_velocity_error"] = 0.2
    star = fitted(epochs)
    assert star["paired_flags"] == Flag.OTHER_PERIOD | Flag.PERIOD_UNCONSTRAINED
    assert star["orbit_ln_bayes_factor"] < 1


def test_double_lines_give_the_mass_ratio():
    first, second = series(14, semiamplitude=30), series(14, semiamplitude=-40)[:9]
    first["component"], second["component"] = "A", "B"
    star = fitted(vstack([first, second]))
    assert star["orbit_semiamp2"] == pytest.approx(40, abs=1)
    assert star["orbit_mass_ratio"] == pytest.approx(0.75, abs=0.02)
    assert np.ma.is_masked(fitted(first)["orbit_mass_ratio"])


def test_a_planet_is_found_without_the_floor():
    epochs = series(40, semiamplitude=0.006, error=0.001)
    assert fitted(epochs)["paired_verdict"] == "quiet"
    star = fitted(epochs, floor=0)
    assert (star["orbit_period"], star["orbit_semiamp"]) == pytest.approx((37.5, 0.006), rel=0.1)


@pytest.mark.parametrize(
    "ranges",
    [{"period": 37.5}, {"period": (50, 500)}, {"eccentricity": 0.3}, {"eccentricity": (0.5, 1)}],
)
def test_the_priors_ranges_are_kept(ranges):
    samples = paired.fit(velocities=series(12), prior=OrbitPrior(**ranges)).samples
    ((name, ends),) = ranges.items()
    assert np.min(ends) - 1e-6 <= samples[name].min() <= samples[name].max() <= np.max(ends) + 1e-6
    assert samples.meta["effective_size"] > 300


def test_real_orbits_are_found(real_data):
    epochs, systems = real_series(real_data, "latham")
    known = systems["period_days"], systems["k1_km_s"]
    result = paired.orbits(epochs)
    assert recovery(result, *known)[0] >= 0.96
    assert np.ma.median(np.abs(result["orbit_semiamp"] / systems["k1_km_s"] - 1)) < 0.02
    few = paired.orbits(thinned(epochs, 20, np.random.default_rng(0)))
    right, of_sure, _ = recovery(few, *known)
    assert right >= 0.8 and of_sure >= 0.88


@pytest.mark.parametrize("seed", range(24))
def test_any_series_that_varies_gets_finite_values(seed):
    rng = np.random.default_rng(seed)
    count, error = rng.choice([2, 3, 4, 6, 10, 30]), 10 ** rng.uniform(-5, 1)
    orbit = {"period": 10 ** rng.uniform(-0.5, 5), "eccentricity": rng.uniform(0, 0.9)}
    epochs = series(count, seed=seed, error=error, span=10 ** rng.uniform(-2, 4), **orbit)
    epochs["radial_velocity"][0] += 300 * error
    epochs["component"] = 1 + (rng.random(count) < rng.choice([0, 0.5]))
    star = fitted(epochs, floor=0)
    optional = ("orbit_drift", "orbit_semiamp2", "orbit_mass_ratio")
    values = [star[name] for name in star.colnames if "orbit_" in name and name not in optional]
    assert np.isfinite(np.ma.filled(np.ma.array(values), np.nan)).all()
    assert star["orbit_period_p5"] <= star["orbit_period_p50"] <= star["orbit_period_p95"]
