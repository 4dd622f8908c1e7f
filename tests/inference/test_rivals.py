"""Spots, rotation and pulsation as rivals of an orbit, and what a table's other columns add."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, vstack

import paired
from paired import Flag, annotate
from tests.inference.made_up import star

NO_LIGHT_CURVE = {"phot_g_n_obs": None, "phot_g_mean_flux_over_error": None}
NO_SUMMARIES = {"rv_amplitude_robust": None, "rv_chisq_pvalue": None}
SUPERGIANT = {"bp_rp": 1.3, "phot_g_mean_mag": 9.0, "parallax": 0.4, "wobble": 25}
CEPHEID = SUPERGIANT | {"phot_g_mean_flux_over_error": 100.0}
K_DWARF = {"bp_rp": 1.3, "phot_g_mean_mag": 12.0, "parallax": 8.0}
SIGNS = {
    "ruwe": (12.0, Flag.HIGH_RUWE, "high ruwe"),
    "ipd_frac_multi_peak": (40, Flag.PARTLY_RESOLVED, "partly resolved"),
    "non_single_star": (2, Flag.NON_SINGLE_STAR, "non-single"),
}


def judged(**changes):
    return annotate(star(**changes))[0]


def test_a_cepheid_is_known_by_its_flux_error_alone():
    steady, varying = judged(**SUPERGIANT), judged(**CEPHEID)
    assert (steady["paired_verdict"], varying["paired_verdict"]) == ("binary", "doubtful")
    assert "pulsate" in varying["paired_notes"]
    assert varying["paired_pval"] == steady["paired_pval"]
    assert varying["paired_prob_binary"] < 0.5 < 0.99 < steady["paired_prob_binary"]


@pytest.mark.parametrize(
    "cells",
    [
        [True, False],
        [1, 0],
        [1.0, np.nan],
        ["True", "False"],
        ["true", ""],
        ["T", "F"],
        ["t", "f"],
        [b"TRUE", b"FALSE"],
        ["1", "0"],
        np.array([True, None]),
        MaskedColumn([True, True], mask=[False, True]),
    ],
    ids=repr,
)
def test_gaias_class_is_read_in_any_spelling(cells):
    stars = star(**SUPERGIANT, **NO_LIGHT_CURVE)[[0, 0]]
    stars["in_vari_cepheid"] = cells
    for table in (stars, stars.to_pandas()):
        assert list(annotate(table)["paired_verdict"]) == ["doubtful", "binary"]


@pytest.mark.parametrize(
    ("column", "flag"),
    [
        ("in_vari_rrlyrae", Flag.PULSATING_STAR),
        ("in_vari_long_period_variable", Flag.PULSATING_STAR),
        ("in_vari_ms_oscillator", Flag.PULSATING_STAR),
        ("in_vari_rotation_modulation", Flag.ACTIVE_STAR),
    ],
)
def test_gaias_other_classes(column, flag):
    result = judged(wobble=6, **NO_SUMMARIES, **NO_LIGHT_CURVE, **{column: True})
    assert (result["paired_verdict"], result["paired_flags"]) == ("doubtful", flag)


def test_eclipses_explain_the_light_and_leave_the_orbit():
    result = judged(**CEPHEID, in_vari_eclipsing_binary=True)
    assert (result["paired_verdict"], result["paired_flags"]) == ("binary", Flag.NON_SINGLE_STAR)


def test_spots_excuse_noise_but_not_the_curve_of_an_orbit():
    spotted = K_DWARF | {"phot_g_mean_flux_over_error": 600.0, "rv_chisq_pvalue": 0.0}
    noisy, orbiting = judged(noise=25, **spotted), judged(wobble=35, **spotted)
    assert (noisy["paired_verdict"], orbiting["paired_verdict"]) == ("doubtful", "binary")
    assert "active or spotted" in noisy["paired_notes"]


@pytest.mark.parametrize(
    ("name", "fast", "slow"),
    [
        ("rotation_period", 0.4, 20.0),
        ("rotation_period", 10 * u.hour, 10 * u.day),
        ("Prot (h)", 10.0, 500.0),
        ("st_rotp", 0.4, 20.0),
        ("vsini", 80.0, 3.0),
        ("vsini", 80_000 * u.m / u.s, 300 * u.m / u.s),
        ("st_vsin", 80.0, 3.0),
    ],
)
def test_a_users_own_rotation_is_read_with_its_unit(name, fast, slow):
    stars = star(noise=15, rv_chisq_pvalue=0.0, **K_DWARF)[[0, 0]]
    stars[name] = u.Quantity([fast, slow]) if hasattr(fast, "unit") else [fast, slow]
    result = annotate(stars)
    assert list(result["paired_verdict"]) == ["doubtful", "binary"]
    assert "active" in result["paired_notes"][0]


@pytest.mark.parametrize("filler", [0.0, -999.0, -99.0, np.inf, -np.inf, np.nan, 1e20])
@pytest.mark.parametrize("kind", [{}, K_DWARF, SUPERGIANT], ids=["sun", "dwarf", "giant"])
def test_fillers_in_the_columns_of_activity_count_as_unknown(filler, kind):
    names = [*NO_LIGHT_CURVE, "rv_template_logg", "rv_template_fe_h", "vsini", "rotation_period"]
    names += ["ruwe", "non_single_star"]
    plain = {"wobble": 25} | kind | NO_LIGHT_CURVE
    results = ["paired_verdict", "paired_prob_binary", "paired_flags"]
    filled = judged(**plain | dict.fromkeys(names, filler))
    assert tuple(filled[results]) == tuple(judged(**plain)[results])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"noise": 4, "parallax": 1.0, **NO_SUMMARIES}, "reddened hot star"),
        ({"outlier": 200}, "outlier transit"),
    ],
)
def test_an_excess_that_goes_by_a_guess_is_doubtful(changes, words):
    stars = paired.PairedTable(star(**changes)).annotate()
    assert stars["rv_pval"][0] < 0.001 < stars["paired_pval"][0]
    assert stars["paired_verdict"][0] == "doubtful"
    assert words in stars["paired_notes"][0]
    assert [len(each) for each in (stars.binaries(doubtful=True), stars.binaries())] == [1, 0]
    assert not len(stars.singles(below=1))


def test_no_simulated_excess_is_quiet_unless_a_measurement_explains_it():
    sky = paired.simulated_sky(5000, seed=0, binary_fraction=0.6, outlier_transits=0.1)
    sky.remove_columns(["rv_chisq_pvalue", "rv_renormalised_gof"])
    result = annotate(sky[sky["rv_method_used"] == 1], semiamplitude_below=0)
    flagged = result[result["rv_pval"].filled(1) < 0.001]
    assert np.sum(flagged["paired_pval"] > 0.001) > 50
    assert "quiet" not in flagged["paired_verdict"]


@pytest.mark.parametrize(
    ("lacking", "notes"),
    [
        ({}, ""),
        (NO_LIGHT_CURVE, "not tested for activity or pulsation"),
        (NO_SUMMARIES, "not tested for outlier transits"),
    ],
)
def test_a_binary_or_a_stellar_says_what_could_not_be_tested(lacking, notes):
    stars = vstack([star(wobble=40, ruwe=1.0, **lacking), star(ruwe=1.0, **lacking)])
    assert annotate(stars)["paired_notes"].tolist() == [notes, ""]
    vetted = paired.vet(stars, period=5, fetch=False)
    assert vetted["paired_vetting"][0] == "stellar"
    assert notes in vetted["paired_notes"][0]


@pytest.mark.parametrize("column", SIGNS)
def test_gaias_signs_of_a_companion_always_show(column):
    value, flag, words = SIGNS[column]
    kinds = {}, {"wobble": 90}, {"phot_g_mean_mag": 14.0}, {"rv_nb_transits": 2}
    stars = vstack([star(**kind, **{column: value}) for kind in kinds])
    result = annotate(stars)
    assert list(result["paired_verdict"]) == ["quiet", "binary", "quiet", "unknown"]
    companions, vetted = paired.companions(result, fetch=False), paired.vet(result, period=5)
    for table in (result, companions, vetted, annotate(vetted)):
        assert (table["paired_flags"] & flag).all()
        assert all(words in notes for notes in table["paired_notes"])


def test_a_doubtful_excess_gets_no_dark_companion():
    kinds = (
        {**kind, "wobble": 45, "ruwe": 1.3, "parallax": 0.15} for kind in (SUPERGIANT, CEPHEID)
    )
    steady, varying = paired.companions(vstack([star(**kind) for kind in kinds]), fetch=False)
    assert varying["paired_verdict"] == "doubtful"
    assert varying["companion_prob_dark"] < 1e-3 < 0.1 < steady["companion_prob_dark"]
    assert not varying["paired_flags"] & Flag.MAY_BE_MASSIVE


def test_a_mass_that_is_the_priors_says_so():
    stars = vstack([star(wobble=3), star(wobble=10, ruwe=6.0)])
    weak, strong = paired.companions(stars, fetch=False)
    assert weak["companion_mass_narrowing"] > 0.6 > strong["companion_mass_narrowing"]
    assert "mostly the prior's" in weak["paired_notes"]
    assert "mostly the prior's" not in strong["paired_notes"]


def test_simulated_rivals_are_seldom_called_binary():
    sky = paired.simulated_sky(5000, seed=1, binary_fraction=0, active_stars=0.5, pulsators=0.5)
    result = annotate(sky[sky["true_jitter"] > 0], semiamplitude_below=0)
    is_pulsator = result["phot_g_mean_flux_over_error"] < 200
    for stars in result[is_pulsator], result[~is_pulsator]:
        assert np.mean(stars["rv_pval"] < 0.001) > 0.7
        assert np.mean(stars["paired_verdict"] == "binary") < 0.1
    doubtful = result["paired_flags"][result["paired_verdict"] == "doubtful"]
    assert np.mean(doubtful & (Flag.ACTIVE_STAR | Flag.PULSATING_STAR) != 0) > 0.98
