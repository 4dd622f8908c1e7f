"""Where Gaia's or VizieR's ways are not sure, the verdict is cautious or says so."""

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired import Flag, PairedWarning

STAR = {"bp_rp": [0.82], "phot_g_mean_mag": [9.0]}


@pytest.mark.parametrize(("count", "is_doubted"), [(5, True), (6, True), (7, False)])
def test_under_seven_transits_one_of_any_size_may_have_been_kept(count, is_doubted):
    epochs = np.append(np.linspace(-0.1, 0.1, count - 1), 30)
    error = np.sqrt(np.pi / 2 * epochs.var(ddof=1) / count + 0.113**2)
    row = {"radial_velocity_error": [error], "rv_nb_transits": [count]}
    row["rv_amplitude_robust"] = [np.ptp(epochs)]
    result = paired.annotate(Table(STAR | row), semiamplitude_below=0)
    assert bool(result["paired_flags"][0] & Flag.ONE_TRANSIT) == is_doubted


def test_six_transits_that_all_move_are_still_a_binary():
    epochs = np.linspace(-15, 15, 6)
    row = {"radial_velocity_error": [np.sqrt(np.pi / 2 * epochs.var(ddof=1) / 6)]}
    row |= {"rv_nb_transits": [6], "rv_amplitude_robust": [30.0]}
    assert paired.annotate(Table(STAR | row), semiamplitude_below=0)["paired_verdict"] == "binary"


def test_a_rounded_chi_squared_p_in_a_users_own_file_is_warned_of():
    stars = Table({"BP-RP": [0.82] * 2, "Gmag": [9.0] * 2, "e_RV": [0.31, 0.92], "o_RV": [20] * 2})
    stars["RVchi2"] = [0.412345, 1e-9]
    paired.annotate(stars, fetch=False, semiamplitude_below=0)
    stars["RVchi2"][1] = 0
    with pytest.warns(PairedWarning, match="'RVchi2' is rounded to six decimals"):
        paired.annotate(stars, fetch=False, semiamplitude_below=0)
