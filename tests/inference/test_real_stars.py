import numpy as np
import pytest

import paired
from paired._model import calibration
from tests.inference import real_stars


def test_drawn_transits_follow_the_real_ones(real_data):
    n = real_stars.real_transits(real_data)
    assert n.mean() == pytest.approx(calibration.MEAN_TRANSITS, abs=0.05)
    assert n.var() == pytest.approx(calibration.TRANSITS_VARIANCE, abs=0.05)
    assert real_stars.transits_distance(real_data) < 0.03


def test_the_forward_model_foresees_which_real_orbits_are_flagged(real_data):
    orbits = real_stars.single_lined(real_data)
    foreseen = real_stars.chances_of_a_flag(orbits) > 0.5
    assert np.mean(foreseen == (orbits["rv_pval"] < 0.001)) > 0.8


def test_real_orbits_lie_within_their_limits(real_data):
    assert real_stars.within_limits(real_stars.single_lined(real_data)).mean() > 0.9


def test_fractions_of_known_binaries_and_of_quiet_stars(real_data):
    quiet = real_stars.known(real_data, "constant_stars.csv")
    assert paired.binary_fraction(quiet[quiet["tier"] == "A"]).median < 0.08
    orbits = real_stars.known(real_data, "known_orbits.csv")
    # Orbits were published for the large wobbles first, so these are no fair draw.
    with pytest.warns(paired.PairedWarning, match="scatters are too large"):
        assert paired.binary_fraction(orbits).median > 0.85


def test_drawn_bunches_follow_the_real_ones(real_data):
    np.testing.assert_allclose(real_stars.visit_ratios(real_data), 1, atol=0.06)


def test_no_real_double_lined_binary_is_ruled_out_without_a_twin_allowed(real_data):
    for ruled_out, with_no_twin in real_stars.double_lined_ruled_out(real_data):
        assert ruled_out.any()
        assert not with_no_twin.any()


def test_real_quiet_stars_are_vetted_as_substellar_and_real_binaries_as_stellar(real_data):
    quiet = real_stars.vetted_quiet_stars(real_data)["paired_vetting"]
    assert np.mean(quiet == "substellar") >= 0.7
    assert np.mean(quiet == "stellar") <= 0.015
    assert np.mean(real_stars.vetted_binaries(real_data)["paired_vetting"] == "stellar") >= 0.8
    orbits = real_stars.known(real_data, "known_orbits.csv")
    for period in (orbits["period_days"], orbits["period_days"] / 2):
        assert "substellar" not in orbits.vet(period=period, fetch=False)["paired_vetting"]
