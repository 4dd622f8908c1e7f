"""The fit against the truth of simulated skies."""

import numpy as np
import pytest
from astropy.table import Table, vstack

import paired
from paired import Flag, NoiseMap
from paired._noise import look_up
from tests.noise.sky import PATCH, misfit, parallax_of, simulated_sky, true_ln_sigma

INSIDE = {"colours": (0.8, 2.1), "magnitudes": (8.3, 11.7)}


def recovery_error(size, **sky):
    return np.abs(misfit(NoiseMap.fit(simulated_sky(size, **PATCH, **sky)), **INSIDE))


@pytest.mark.parametrize(("transits", "size"), [(3, 300_000), (5, 100_000), (40, 20_000)])
def test_within_5_percent_with_a_fifth_binaries(transits, size):
    assert recovery_error(size, binaries=0.2, transits=transits).max() < 0.05


@pytest.mark.parametrize(("transits", "size"), [(5, 500_000), (None, 150_000), (40, 50_000)])
def test_within_5_percent_with_nine_tenths_binaries(transits, size):
    assert recovery_error(size, binaries=0.9, transits=transits).max() < 0.05


def test_the_fit_stays_on_a_few_single_stars_among_strong_binaries():
    assert np.median(recovery_error(10_000, binaries=0.9, amplitudes=(5, 50))) < 0.05


@pytest.mark.parametrize("spread", [0.1, 0.35])
def test_the_spread_is_measured_and_flattens_the_pvalues(spread):
    noise_map = NoiseMap.fit(simulated_sky(60_000, spread=spread, **PATCH))
    new = simulated_sky(20_000, spread=spread, binaries=0, seed=1, **PATCH)
    ln_sigma, error = noise_map(new["bp_rp"], new["phot_g_mean_mag"], new["parallax"])
    assert np.median(error) == pytest.approx(spread, abs=0.03)
    p = paired.pvalue(new["radial_velocity_error"], new["rv_nb_transits"], ln_sigma, error)
    shares = np.histogram(p, np.linspace(0.5, 1, 6))[0] / len(p)
    assert shares == pytest.approx(0.1, abs=0.015)
    assert np.mean(p < 0.001) < 0.002


def test_the_error_covers_the_truth_and_grows_away_from_the_stars(fitted):
    bp_rp, g = np.meshgrid(np.linspace(0.7, 1.5, 9), np.linspace(8, 12, 9))
    ln_sigma, error = fitted(bp_rp, g, spread=False)
    assert np.mean(np.abs(ln_sigma - true_ln_sigma(bp_rp, g)) < 2.5 * error) > 0.9
    noise = look_up(fitted, np.array([1.0, 4.5]), np.array([10.0, 3.0]), np.ones(2))
    assert noise.map_err[1] > 5 * noise.map_err[0]
    assert list(noise.flags & Flag.THIN_MAP) == [0, Flag.THIN_MAP]


def test_stars_without_parallaxes_calibrate_both_layers(stars):
    dwarfs = stars[np.isclose(stars["parallax"], parallax_of(*where(stars), False), rtol=1e-3)]
    del dwarfs["parallax"]
    noise_map = NoiseMap.fit(dwarfs)
    for parallax in (None, 0.1, 100):
        assert noise_map(2.0, 10, parallax)[0] == pytest.approx(true_ln_sigma(2.0, 10), abs=0.05)


@pytest.mark.parametrize("giant", [False, True])
def test_a_layer_with_no_stars_takes_the_others_noise_and_says_so(stars, giant):
    kind = np.isclose(stars["parallax"], parallax_of(*where(stars), giant), rtol=1e-3)
    noise_map = NoiseMap.fit(stars[kind])
    parallaxes = parallax_of(2.0, 10, np.array([giant, not giant]))
    noise = look_up(noise_map, np.full(2, 2.0), np.full(2, 10.0), parallaxes)
    assert noise.ln_sigma == pytest.approx(true_ln_sigma(2.0, 10, giant), abs=0.05)
    assert noise.map_err[0] < 0.1 < 0.3 < noise.map_err[1]
    assert list(noise.flags & Flag.THIN_MAP) == [0, Flag.THIN_MAP]


def where(stars):
    return np.asarray(stars["bp_rp"]), np.asarray(stars["phot_g_mean_mag"])


def test_assumed_transits_count_only_where_other_stars_are_few(stars, fitted):
    others = simulated_sky(6000, transits=17, colours=(0.7, 1.4), magnitudes=(8, 15), seed=2)
    others["radial_velocity_error"][others["phot_g_mean_mag"] < 11] *= 3
    del others["rv_nb_transits"]
    noise_map = NoiseMap.fit(vstack([stars, others]), assume_transits=17)
    assert noise_map(1.0, 10)[0] == pytest.approx(fitted(1.0, 10)[0], abs=0.02)
    ln_sigma, error = noise_map(1.0, 14, spread=False)
    assert ln_sigma == pytest.approx(true_ln_sigma(1.0, 14), abs=0.05)
    assert error > 0.07


def test_cells_alone_make_a_map():
    bp_rp, g = (axis.ravel() for axis in np.meshgrid([0.6, 1.0, 1.4], np.arange(6.0, 14)))
    cells = Table({"bp_rp": bp_rp, "phot_g_mean_mag": g, "ln_sigma": true_ln_sigma(bp_rp, g)})
    cells["ln_sigma_err"] = 0.01
    assert NoiseMap.fit(None, cells)(bp_rp, g)[0] == pytest.approx(cells["ln_sigma"], abs=0.02)
