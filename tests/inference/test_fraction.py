import numpy as np
import pytest
from astropy.table import Table, vstack
from scipy import stats

import paired
from paired._inference import completeness
from paired._model import likelihood
from tests.inference import experiments
from tests.inference.experiments import numbers, suns
from tests.reference import plain

ONE_ORBIT = {"period": [20.0], "mass_ratio": [0.05], "eccentricity": [0.0]}


def alike(size, fraction, seed, period=20.0, mass_ratio=0.05, **options):
    """Stars that share their noise and transits, so that they are quick to weigh."""
    ratios = mass_ratio * (np.arange(size) < fraction * size)
    columns = {"eccentricity": 0.0, "rv_nb_transits": 8, "rv_time_duration": 905.0}
    systems = suns(size, mass_ratio=ratios, period=period, **columns)
    return paired.simulate(systems, seed=seed, **options)


@pytest.mark.parametrize("dof", [2, 7, 60])
def test_the_tables_hold_the_noncentral_chi_square(dof):
    significance = np.exp(likelihood.LN_SIGNIFICANCE[:270:9, None])
    chi2, centre = significance**2, np.square(significance * np.exp(likelihood.RATIOS[::7]))
    expected = 2 * chi2 * stats.ncx2.pdf(chi2, dof, centre)
    np.testing.assert_allclose(likelihood.orbit_density(dof)[:270:9, ::7], expected, 1e-3, 1e-12)


def test_the_posterior_is_that_of_a_plain_sum_over_orbits():
    stars, rng = alike(400, 0.4, seed=0, method="paper"), np.random.default_rng(1)
    k = plain.semiamplitude(1, 0.05, 20, 0, np.sqrt(1 - (np.arange(0.5, 4000) / 4000) ** 2))
    signal = plain.velocity_error(k, 20, 0, 0, 8, rng, 905.0)
    ln_sigma, width = paired.NoiseMap.default()(0.82, 10)
    sigma = np.exp(ln_sigma + width * rng.permutation(stats.norm.ppf(np.arange(0.5, 4000) / 4000)))
    chi2, centre = (
        7 * 16 / np.pi * (error**2 - plain.ERROR_FLOOR**2) / sigma**2
        for error in (numbers(stars["radial_velocity_error"])[:, None], signal)
    )
    single = np.mean(stats.chi2.pdf(chi2, 7) / sigma**2, 1)
    binary = np.mean(stats.ncx2.pdf(chi2, 7, centre) / sigma**2, 1)
    f = np.linspace(0, 1, 2001)[1:-1]
    ln_density = np.log(np.outer(1 - f, single) + np.outer(f, binary)).sum(1)
    running = np.cumsum(np.exp(ln_density - ln_density.max()))
    expected = np.interp([0.16, 0.5, 0.84], running / running[-1], f)

    result = paired.binary_fraction(stars, population=ONE_ORBIT, noise_error=0, method="paper")
    low, high = result.interval()
    np.testing.assert_allclose([low, result.median, high], expected, atol=0.004)
    assert np.trapezoid(result.density, result.fraction) == pytest.approx(1)


@pytest.mark.parametrize("truth", [0.1, 0.3, 0.6])
def test_injected_fractions_are_recovered(truth):
    sky = paired.simulated_sky(10_000, seed=1, binary_fraction=truth)
    result = paired.binary_fraction(sky)
    low, high = result.interval(0.997)
    assert low < truth < high < low + 0.08
    assert result.n_stars + sum(result.left_out.values()) == len(sky)


def test_the_interval_covers_the_truth_as_often_as_it_should(monkeypatch):
    """A small form of ``python -m tests.inference.experiments fractions``."""
    monkeypatch.setattr(completeness, "_INJECTIONS", 512)  # a circular orbit is never clipped
    rng, covered = np.random.default_rng(0), []
    population = Table(ONE_ORBIT)
    stars = alike(12_000, 0.3, seed=0)[rng.permutation(12_000)]
    for start in range(0, len(stars), 200):
        result = paired.binary_fraction(stars[start:][:200], population=population, noise_error=0)
        covered.append(result.interval()[0] < 0.3 < result.interval()[1])
    assert stats.binomtest(sum(covered), len(covered), 0.68).pvalue > 0.01


def test_binaries_too_weak_to_be_flagged_are_counted():
    stars = alike(20_000, 0.5, seed=2, mass_ratio=0.015, method="paper")
    assert np.mean(experiments.score(stars)["rv_pval"] < 0.001) < 0.05
    population = ONE_ORBIT | {"mass_ratio": [0.015]}
    result = paired.binary_fraction(stars, population=population, noise_error=0, method="paper")
    assert result.median == pytest.approx(0.5, abs=0.04)
    assert not result.by_period["constrained"].any()


@pytest.mark.parametrize("light", ["double-lined", "blended", "none"])
def test_withheld_binaries_are_allowed_for(light):
    stars = alike(6000, 0.5, seed=3, period=0.7, mass_ratio=0.9, companion_light=light)
    population = {"period": [0.7], "mass_ratio": [0.9], "eccentricity": [0.0]}
    result = paired.binary_fraction(stars, population=population, companion_light=light)
    assert result.left_out["no p-value"] > 200
    low, high = result.interval(0.997)
    assert low < 0.5 < high


def test_companions_that_no_star_could_show_leave_the_prior():
    population = {"period": [1e9], "mass_ratio": [0.1]}
    result = paired.binary_fraction(alike(500, 0, seed=0), population=population)
    assert result.interval() == pytest.approx((0.16, 0.84), abs=0.01)
    assert "Constrained by the data: no period" in str(result)


def test_weights_count_as_repeated_orbits():
    stars = alike(500, 0.3, seed=0)
    weighted = {"period": [20, 1e9], "mass_ratio": [0.05, 0.05], "eccentricity": [0, 0]}
    half = paired.binary_fraction(stars, population=weighted | {"weight": [7, 7]})
    whole = paired.binary_fraction(stars, population=weighted | {"weight": [7, 0]})
    assert half.median == pytest.approx(2 * whole.median, rel=0.03)
    assert list(half.by_period["share"]) == [0.5, 0.5]
    assert list(half.by_period["constrained"]) == [True, False]
    with pytest.raises(paired.PairedError, match="one population"):
        half.compare(whole)


@pytest.mark.parametrize("fraction", [0, 1])
def test_samples_of_one_kind(fraction):
    result = paired.binary_fraction(alike(3000, fraction, seed=0), population=ONE_ORBIT)
    assert result.median == pytest.approx(fraction, abs=0.02)


def test_fast_rotators_and_outlier_transits_are_not_counted():
    stars = alike(3000, 0.1, seed=0, fast_rotators=0.2, outlier_transits=0.05)
    stars["rv_nb_transits"] = 20
    stars = paired.simulate(stars, seed=1, outlier_transits=0.05)
    population = {"period": [20] * 3, "mass_ratio": [0.05, 0.05, 0.3], "weight": [1, 1, 0.1]}
    assert paired.binary_fraction(stars, population=population).median == pytest.approx(
        0.1, abs=0.02
    )


def test_restless_cool_dwarfs_and_partly_resolved_pairs_are_not_counted():
    rng, size = np.random.default_rng(0), 2000
    times = {"rv_nb_transits": 18, "rv_time_duration": 900.0}
    sky = paired.simulated_sky(size, seed=0, binary_fraction=0.2)[
        "mass_ratio", "period", "eccentricity"
    ]
    dwarfs = suns(size, 11.0, bp_rp=2.5, mass=0.37, parallax=65.0, **times)
    dwarfs.update(sky)
    stars = paired.simulate(dwarfs, seed=1)
    stars.remove_columns(["rv_chisq_pvalue", "rv_amplitude_robust", "rv_renormalised_gof"])
    stars["ipd_frac_multi_peak"] = 30 * (np.arange(size) < 200)
    restless = (rng.random(size) < 0.2) & (stars["mass_ratio"] == 0)
    stars["radial_velocity_error"][restless] *= rng.uniform(1.2, 2.5, restless.sum())
    stars["radial_velocity_error"][:200] *= 3
    result = paired.binary_fraction(stars)
    low, high = result.interval(0.99)
    assert low < 0.2 < high < 0.4
    assert result.left_out["partly resolved"] > 180
    assert paired.binary_fraction(stars[200:], noise_error=0).median > 0.3


def test_an_error_in_the_noise_is_fitted_and_a_large_one_draws_a_warning():
    options = {"population": ONE_ORBIT, "method": "paper"}
    stars = alike(10_000, 0.3, seed=0, method="paper", noise_map=experiments.shifted_map(1.1))
    fitted = paired.binary_fraction(stars, **options)
    assert fitted.noise_factor == pytest.approx(1.1, abs=0.015)
    assert fitted.median == pytest.approx(0.3, abs=0.01)
    assert paired.binary_fraction(stars, noise_error=0, **options).median > fitted.interval(0.99)[1]
    with pytest.warns(paired.PairedWarning, match="noise_error"):
        stars = alike(2000, 0.3, seed=0, method="paper", noise_map=experiments.shifted_map(0.5))
        paired.binary_fraction(stars, **options)


def test_two_samples_are_compared():
    hosts, controls = (
        paired.binary_fraction(alike(1500, fraction, seed), population=ONE_ORBIT)
        for seed, fraction in enumerate((0.2, 0.24))
    )
    comparison = hosts.compare(controls)
    width = np.hypot(*(np.diff(each.interval())[0] / 2 for each in (hosts, controls)))
    difference = stats.norm(hosts.median - controls.median, width)
    assert comparison.probability_higher == pytest.approx(difference.sf(0), abs=0.01)
    assert comparison.difference == pytest.approx(difference.ppf([0.16, 0.5, 0.84]), abs=0.001)
    assert comparison.ratio[1] == pytest.approx(hosts.median / controls.median, rel=0.01)


def test_faint_repeated_and_unscored_stars_are_left_out():
    stars = alike(300, 0.3, seed=0)
    stars["source_id"] = 4658615927801509760 + np.arange(300)
    stars["vbroad"] = np.where(np.arange(300) < 25, 80, 5)
    expected = paired.binary_fraction(stars[20:], population=ONE_ORBIT)
    stars["rv_method_used"][:15], stars["rv_nb_transits"][15:20] = 2, 2
    stars = vstack([stars[::-1], stars[-40:]])
    result = paired.binary_fraction(stars.to_pandas(), population=ONE_ORBIT)
    assert result.left_out == {"repeated": 40, "no p-value": 5, "faint method": 15}
    assert result.cautions == {"HOT_OR_FAST_ROTATOR": 5}
    assert result.median == pytest.approx(expected.median, abs=1e-4)
    assert paired.binary_fraction(stars, population=ONE_ORBIT, include_faint=True).n_stars == 295
    with pytest.raises(paired.PairedError, match="include_faint"):
        paired.binary_fraction(stars[285:300])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise_error": 10}, "noise_error"),
        ({"mass": -1}, "mass"),
        ({"population": {"period": [10]}}, "lacks mass_ratio"),
        ({"population": ONE_ORBIT | {"mass_ratio": [0]}}, "binaries only"),
        ({"population": ONE_ORBIT | {"eccentricity": [1]}}, "eccentricity"),
        ({"population": ONE_ORBIT | {"period": [np.nan]}}, "population's period"),
        ({"population": ONE_ORBIT | {"weight": [-1]}}, "weight"),
        ({"population": Table(ONE_ORBIT)[:0]}, "binaries only"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.binary_fraction(alike(10, 0, seed=0), **options)
