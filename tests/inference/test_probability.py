"""``paired_prob_binary``: against simulated skies, and against a plain sum over the prior."""

import numpy as np
import pytest
from astropy.table import Table, vstack
from scipy import stats

import paired
from paired import annotate
from paired._core.gaia import RELEASE
from paired._model import calibration, odds
from paired._model.grids import load_table
from paired._model.prior import DEFAULT_PRIOR
from tests.inference.made_up import star

NEEDED = ["radial_velocity_error", "rv_nb_transits", "bp_rp", "phot_g_mean_mag"]
ODDITIES = {"active_stars": 0.05, "pulsators": 0.02, "fast_rotators": 0.03}


@pytest.fixture(scope="module")
def sky():
    sky = paired.simulated_sky(25_000, seed=5, outlier_transits=0.02, **ODDITIES)
    return paired.PairedTable(sky[~sky["radial_velocity_error"].mask])


def chances(stars):
    return annotate(stars, semiamplitude_below=0)["paired_prob_binary"].filled(np.nan)


def worst_miss(chance, truth):
    """Over five ranges of the probability, its mean less the share of binaries."""
    place = np.digitize(chance, [0.1, 0.3, 0.6, 0.9])
    misses = np.bincount(place, chance - truth) / np.bincount(place).clip(1)
    print(f"Stars: {np.bincount(place)}; probability less the share of binaries: {misses.round(3)}")
    return np.abs(misses).max()


@pytest.mark.parametrize("method_used", [1, 2], ids=["bright", "faint"])
def test_it_is_calibrated_on_a_sky_with_active_stars(sky, method_used):
    stars = sky[sky["rv_method_used"] == method_used]
    assert worst_miss(chances(stars), stars["mass_ratio"] > 0) < 0.06


def test_it_is_calibrated_among_the_active_stars_themselves(sky):
    stars = sky[sky["phot_g_mean_flux_over_error"] < 900]
    chance, truth = chances(stars), stars["mass_ratio"] > 0
    assert np.mean(stars["true_jitter"] > 0) > 0.5
    assert chance.mean() == pytest.approx(truth.mean(), abs=0.05)
    assert truth[chance > 0.6].mean() == pytest.approx(chance[chance > 0.6].mean(), abs=0.07)


def test_with_four_columns_it_is_calibrated_but_for_the_rivals_that_it_cannot_see(sky):
    chance, truth = chances(Table(sky[NEEDED], meta={})), sky["mass_ratio"] > 0
    plain = (sky["true_jitter"] == 0) & sky["vbroad"].mask & ~sky["true_outlier"]
    # Without a parallax, nor can it see the luminous stars that may be hot ones behind dust.
    absolute = sky["phot_g_mean_mag"] + 5 * np.log10(sky["parallax"] / 100)
    plain &= (absolute > 0.5 + 4 * sky["bp_rp"]) | (sky["bp_rp"] > 1.25)
    assert worst_miss(chance[plain], truth[plain]) < 0.05
    assert worst_miss(chance[chance < 0.6], truth[chance < 0.6]) < 0.05
    print(f"Binaries among those over 0.9: {truth[chance > 0.9].mean():.0%}")
    assert truth[chance > 0.9].mean() > 0.65


def test_singles_hold_the_share_of_binaries_that_they_are_said_to(sky):
    singles = sky.singles()
    assert set(singles["paired_verdict"]) == {"quiet"}
    assert singles["ruwe"].max() <= 1.4
    assert len(singles) > 0.7 * np.sum(sky["mass_ratio"] == 0)
    expected = singles.meta["expected_binary_fraction"]
    assert np.mean(singles["mass_ratio"] > 0) == pytest.approx(expected, abs=0.015)
    assert singles.singles(below=0.05).meta["expected_binary_fraction"] < 0.05 < expected
    assert "expected_binary_fraction" not in sky.meta


def test_a_wobble_raises_it_and_leaves_the_verdict():
    result = annotate(vstack([star(wobble=1.5, ruwe=ruwe) for ruwe in (1.0, 1.5, 2.5)]))
    assert set(result["paired_verdict"]) == {"quiet"}
    assert np.all(np.diff(result["paired_prob_binary"]) > 0)
    assert result["paired_prob_binary"][0] < 0.5 < result["paired_prob_binary"][2]


def test_the_packaged_table_is_current():
    packaged = load_table("odds")
    for name, built in odds.tabulate(DEFAULT_PRIOR, RELEASE).items():
        # An orbit on the edge of a cell may round the other way on another machine.
        assert np.quantile(np.abs(built - packaged[name]), 0.999) < 0.02


def test_it_is_the_share_of_binaries_among_simulated_stars_that_look_alike():
    """A plain sum over the prior: binaries are counted in cells of scatter and ruwe, where the
    tables take the two to be independent within a class of orbits."""
    size, rng = 40_000, np.random.default_rng(0)
    periods = stats.truncnorm(-5.03 / 2.28, -1.03 / 2.28, 5.03, 2.28).rvs(size, random_state=rng)
    is_binary = rng.random(size) < calibration.BINARY_FRACTION
    systems = Table({"period": 10**periods, "mass_ratio": rng.uniform(0.1, 1, size) * is_binary})
    sun = {"bp_rp": 0.82, "phot_g_mean_mag": 10.0, "parallax": 8.5, "mass": 1.0}
    for name, value in (sun | {"rv_nb_transits": 10, "rv_time_duration": 930.0}).items():
        systems[name] = value
    seen = paired.simulate(systems, seed=0)[[*NEEDED, "parallax", "ruwe"]]
    rows = ~seen["radial_velocity_error"].mask
    seen, is_binary = seen[rows], is_binary[rows]
    cell = np.digitize(seen["radial_velocity_error"], [0.25, 0.35, 0.45, 0.6, 1.0]) * 5
    cell += np.digitize(seen["ruwe"], [1.1, 1.3, 1.8, 3.0])
    counts, misses = np.bincount(cell), np.bincount(cell, chances(seen) - is_binary)
    assert np.sum(counts > 100) > 20
    assert np.abs(misses / counts.clip(1))[counts > 100].max() < 0.15
    assert np.abs(misses).sum() / counts.sum() < 0.02
