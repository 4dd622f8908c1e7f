import numpy as np
import pytest
from scipy import stats

import paired
from paired import Flag
from paired._api.epoch_simulation import simulated_epochs
from tests.inference.epochs.series import real_series, series, survey


def test_the_p_value_is_that_of_chi_square_about_each_instruments_mean():
    epochs = series(15, semiamplitude=0.4)
    epochs["radial_velocity_error"] = np.linspace(0.3, 0.9, 15)
    epochs["instrument"] = np.arange(15) % 2
    epochs["radial_velocity"] += 50 * epochs["instrument"]
    chi_square = 0
    for own in epochs.group_by("instrument").groups:
        velocity, weight = own["radial_velocity"], own["radial_velocity_error"] ** -2
        chi_square += weight @ (velocity - np.average(velocity, weights=weight)) ** 2
    assert paired.orbits(epochs)["paired_pval"][0] == pytest.approx(stats.chi2.sf(chi_square, 13))


def test_single_stars_with_outliers_are_seldom_binary():
    epochs, _ = simulated_epochs(3000, 20, 0, np.random.default_rng(0))
    epochs["radial_velocity"][7 : 20 * 120 : 20] += 30
    verdict = paired.orbits(epochs)["paired_verdict"]
    assert np.mean(verdict == "binary") <= 0.003
    assert np.mean(verdict[:120] == "doubtful") > 0.97
    assert np.mean(verdict[120:] == "quiet") > 0.995


def test_one_bad_night_is_one_bad_point():
    time = 2459000 + np.add.outer(np.arange(8) * 31.7, [0, 0.01, 0.03]).ravel()
    epochs = series(time=time, semiamplitude=0)
    epochs["radial_velocity"][9:12] += 20
    star = paired.orbits(epochs)[0]
    assert star["paired_verdict"] == "doubtful" and star["paired_flags"] & Flag.ONE_TRANSIT


def test_one_long_night_can_show_a_binary():
    epochs = series(time=2459000 + np.linspace(0, 0.3, 25), period=0.4, semiamplitude=80)
    assert paired.orbits(epochs)["paired_verdict"][0] == "binary"


def test_few_epochs_keep_their_rows():
    apart = series(2)
    apart["radial_velocity"] = [0, 30]
    result = paired.orbits(survey(one=series(1), same=series(2, semiamplitude=0), apart=apart))
    assert result["paired_verdict"].tolist() == ["unknown", "quiet", "doubtful"]
    assert result["paired_flags"][0] == Flag.FEW_TRANSITS
    assert result["orbit_period"].mask.tolist() == [True, True, False]


@pytest.mark.parametrize(("floor", "verdict"), [(0.1, "quiet"), (0.01, "binary")])
def test_scatter_under_the_floor_is_no_companion(floor, verdict):
    star = paired.orbits(series(400, semiamplitude=0.13, error=0.001), floor=floor)[0]
    assert star["paired_verdict"] == verdict
    assert bool(star["paired_flags"] & Flag.UNDER_FLOOR) == (verdict == "quiet")


def test_real_constant_stars_are_not_binary(real_data):
    result = paired.orbits(real_series(real_data, "constant")[0])
    assert len(result) > 100 and np.mean(result["paired_verdict"] == "binary") <= 0.02
