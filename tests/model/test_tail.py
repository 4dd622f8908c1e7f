import mpmath
import numpy as np
import pytest
from astropy import units as u
from scipy import stats

from paired import PairedError, pvalue
from paired._core.gaia import RELEASE
from paired._model.tail import log10_pvalue
from tests.reference.pvalue import brute_force_log10
from tests.reference.semiamplitude import sum_of_squares


def log10_of(*star):
    return log10_pvalue(*np.array(np.broadcast_arrays(*star), float), RELEASE)


def test_without_a_noise_error_it_is_the_chi2_tail():
    error, n = np.meshgrid(np.geomspace(0.114, 2, 30), [3, 4, 17, 250])
    truth = stats.chi2.sf(sum_of_squares(error, n) / np.exp(2 * 0.4), n - 1)
    np.testing.assert_allclose(pvalue(error, n, 0.4), truth, rtol=1e-9, atol=1e-290)


def test_agrees_with_brute_force_far_into_the_tail():
    rng = np.random.default_rng(0)
    n = np.floor(np.exp(rng.uniform(np.log(3), np.log(251), 400)))
    ln_sigma, width = rng.uniform(-2, 3, 400), np.exp(rng.uniform(np.log(0.003), 0, 400))
    ln_ratio = rng.uniform(-3, 14, 400) * np.hypot(width, 0.4 / np.sqrt(n))
    stars = (RELEASE.catalog_error(np.exp(2 * (ln_sigma + ln_ratio)), n), n, ln_sigma, width)
    truth = np.array([brute_force_log10(*star) for star in zip(*stars, strict=True)])
    compared = truth > -200
    assert (truth[compared] < -30).sum() > 20
    miss = np.abs(10 ** (log10_of(*stars) - truth)[compared] - 1).max()
    print(f"largest miss: {miss:.2%}")
    assert miss < 0.01


@pytest.mark.parametrize("n", [3, 20, 250])
def test_the_log_is_right_where_the_value_underflows(n):
    chi2 = sum_of_squares(30.0, n) / 0.2**2
    truth = mpmath.log10(mpmath.gammainc((n - 1) / 2, chi2 / 2, regularized=True))
    assert pvalue(30.0, n, np.log(0.2)) == 0
    assert log10_of([30.0], n, np.log(0.2), 0)[0] == pytest.approx(float(truth), rel=1e-9)


@pytest.mark.parametrize("width", [0, 1e-9, 0.01, 0.2, 2])
@pytest.mark.parametrize("n", [3, 20, 500])
def test_the_log_is_finite_and_falls_as_the_error_grows(n, width):
    log10_p = log10_of(np.geomspace(0.105, 500, 3000), n, -2.0, width)
    assert np.isfinite(log10_p).all()
    assert log10_p.max() <= 0
    assert (np.diff(log10_p) <= 0).all()
    assert (np.diff(log10_p[log10_p < -1e-6]) < 0).all()


def test_single_stars_have_uniform_pvalues():
    rng = np.random.default_rng(1)
    n = rng.integers(3, 60, 50_000)
    variance = np.exp(2 * rng.normal(0.5, 0.3, len(n))) * rng.chisquare(n - 1) / (n - 1)
    assert (
        stats.kstest(pvalue(RELEASE.catalog_error(variance, n), n, 0.5, 0.3), "uniform").statistic
        < 0.008
    )


def test_an_error_at_the_floor_means_no_scatter():
    np.testing.assert_allclose(pvalue([0.105, 0.11, 0.113], 10, -1, [0, 0.2, 0.2]), 1)


def test_bad_values_give_nan():
    assert np.isnan(pvalue([np.nan, -1, 0, 0.05, np.inf], 10, 0)).all()
    assert np.isnan(pvalue(1, [np.nan, 0, 2, 12.5], 0)).all()
    assert np.isnan(pvalue(1, 10, [np.nan, 0], [0, -0.1])).all()
    masked = np.ma.array([1.0, 1.0], mask=[True, False])
    assert np.isnan(pvalue(masked, 10, 0)).tolist() == [True, False]


def test_units():
    assert pvalue(500 * u.m / u.s, 10, 0) == pytest.approx(pvalue(0.5, 10, 0))
    with pytest.raises(PairedError, match="'error' is in 'mag'"):
        pvalue(0.5 * u.mag, 10, 0)
