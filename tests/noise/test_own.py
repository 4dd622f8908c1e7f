"""One star's own noise: Gaia's χ² read back, the null of faint stars, and the fit of both."""

import numpy as np
import pytest
from astropy.table import Table
from scipy.stats import chi2

from paired import NoiseMap, PairedWarning, annotate
from paired._core.gaia import RELEASE
from paired._core.stars import Stars
from paired._noise import faint_error, fitting, star_noise
from paired._noise.own import OwnNoise, ln_epoch_ratio
from tests.noise.sky import true_ln_sigma


def test_the_pvalue_is_read_back_into_its_chi_square():
    rng = np.random.default_rng(0)
    n = np.rint(3 * (500 / 3) ** rng.random(2000))
    p = np.append(10 ** rng.uniform(-16, 0, 1000), rng.uniform(0, 0.9999, 1000))
    expected = 0.5 * np.log(chi2.isf(p, n - 1) / (n - 1))
    np.testing.assert_allclose(ln_epoch_ratio(p, n), expected, atol=0.005)
    assert np.isfinite(ln_epoch_ratio(np.array([0.0, 1.0, 1e-300]), np.full(3, 3.0))).all()


def test_the_error_simulated_for_a_faint_star_is_the_one_that_the_verdict_undoes():
    error, n = np.geomspace(1, 20, 30), np.full(30, 15.0)
    values = {"bp_rp": np.full(30, 0.9), "g": np.full(30, 14.0)}
    ln_sigma = star_noise(NoiseMap.default(), Stars.of(30, values)).ln_sigma
    published = faint_error(NoiseMap.default(), error, n, ln_sigma, RELEASE)
    assert published[0] > 1.2 * error[0]
    names = "radial_velocity_error", "rv_nb_transits", "bp_rp", "phot_g_mean_mag"
    result = annotate(Table([published, n, *values.values()], names=names))
    np.testing.assert_allclose(result["paired_error"], error, rtol=1e-5)


def test_a_fit_recovers_what_sets_stars_apart():
    """A simulated sky whose rotators, epoch errors and faint stars are unlike the defaults."""
    rng, size = np.random.default_rng(0), 9000
    bp_rp, g, n = (
        rng.uniform(0.8, 1.4, size),
        rng.uniform(10, 14.5, size),
        rng.integers(8, 30, size),
    )
    faint = g > 12.8
    vbroad = np.where(~faint & (rng.random(size) < 0.1), rng.uniform(5, 100, size), np.nan)
    spin = np.nan_to_num(np.log(np.hypot(vbroad, 10) / np.hypot(9, 10)))
    ln_sigma = true_ln_sigma(bp_rp, g)
    own = 0.2 * rng.normal(size=size) + 0.45 * spin
    variance = rng.chisquare(n - 1) / (n - 1)
    wobble = (~faint & (rng.random(size) < 0.33)) * np.exp(rng.uniform(-1.5, 4, size))
    variance *= 1 + wobble**2
    excess = own + 0.5 * np.log(variance)
    excess[faint & (excess < 0)] *= 0.5
    stated = np.exp(-0.06 + 0.1 * rng.normal(size=size))
    stars = Table({"bp_rp": bp_rp, "phot_g_mean_mag": g, "rv_nb_transits": n, "vbroad": vbroad})
    scatter = np.exp(ln_sigma + excess)
    stars["radial_velocity_error"] = np.sqrt(np.pi / 2 * scatter**2 / n + 0.113**2)
    stars["rv_method_used"] = 1 + faint
    stars["rv_chisq_pvalue"] = 1 - chi2.cdf((n - 1) * variance / stated**2, n - 1)

    noise_map = NoiseMap.fit(stars[stars["radial_velocity_error"] < 40])
    fitted, result = noise_map._own, annotate(stars, noise_map=noise_map, semiamplitude_below=0)
    assert fitted.spin == pytest.approx(0.45, abs=0.08)
    misfit = (result["paired_ln_uncert"] - ln_sigma - own)[~faint & (wobble == 0)]
    assert abs(np.ma.median(misfit)) < 0.025  # where the epoch errors are 0.06 too low
    assert fitted.faint_squeeze == pytest.approx(0.5, abs=0.1)
    assert fitted.heat == OwnNoise().heat  # no star has a temperature


def test_a_full_draw_does_not_depend_on_the_order_of_the_stars(monkeypatch):
    monkeypatch.setattr(fitting, "_MOST_DRAWN", 100)
    rng = np.random.default_rng(0)
    stars = Stars.of(1000, {name: rng.random(1000) for name in ("error", "bp_rp", "g", "vbroad")})
    whole, parts = fitting.Draw(), fitting.Draw()
    whole.add(stars, np.ones(1000, bool))
    for rows in np.split(rng.permutation(1000), 20):
        parts.add(stars[rows], np.ones(50, bool))
    assert len(whole.stars()) == 100
    assert np.array_equal(whole.stars().vbroad, parts.stars().vbroad)
    assert whole.stars().error.mean() == pytest.approx(0.5, abs=0.1)


def test_a_fit_does_without_a_column_that_it_cannot_read(stars, fitted):
    odd = stars.copy()
    odd["vbroad_1"], odd["vbroad_2"] = 30.0, 50.0
    with pytest.warns(PairedWarning, match="vbroad counts as unknown"):
        assert NoiseMap.fit(odd).checksum == fitted.checksum
