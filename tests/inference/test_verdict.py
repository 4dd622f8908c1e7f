"""The p-value from all the evidence, and the verdict, on stars whose epochs are known."""

import numpy as np
import pytest
from astropy.table import Table, vstack
from hypothesis import given
from hypothesis import strategies as st

import paired
from paired import Flag, annotate
from paired._tables.view import GaiaView
from tests.inference.made_up import SIGMA, single_stars, star

NO_SUMMARIES = {"rv_amplitude_robust": None, "rv_chisq_pvalue": None}


def judged(**options):
    return annotate(star(**options))[0]


@pytest.fixture(scope="module")
def singles():
    return single_stars(60_000)


@pytest.mark.parametrize("lacking", [[], ["rv_chisq_pvalue"]])
def test_few_single_stars_are_called_binary(singles, lacking):
    stars = singles[[name for name in singles.colnames if name not in lacking]]
    result = annotate(stars, semiamplitude_below=0)
    called = np.asarray(result["paired_verdict"] == "binary")
    by_paper = (result["rv_pval"] < 0.001).mean()
    print(f"Lacking {lacking}: {called.mean():.3%} binary, and {by_paper:.1%} by the paper")
    assert called.mean() <= 0.002
    assert called[stars["jump"] > 0].mean() < 0.02
    assert called[stars["vbroad"] > 0].mean() < 0.005
    assert by_paper > 0.05


@pytest.mark.parametrize("lacking", [[], ["rv_chisq_pvalue"], ["rv_amplitude_robust"]])
def test_the_pvalue_of_single_stars_is_uniform(singles, lacking):
    plain = singles[(singles["jump"] == 0) & np.isnan(singles["vbroad"])]
    plain.remove_columns(lacking)
    p = annotate(plain, semiamplitude_below=0)["paired_pval"]
    for level, tolerance in ((0.001, 0.5), (0.01, 0.3), (0.1, 0.2), (0.5, 0.1)):
        assert (p < level).mean() == pytest.approx(level, rel=tolerance)


def test_with_four_columns_a_bright_star_keeps_the_papers_pvalue():
    result = judged(wobble=2, parallax=None, **NO_SUMMARIES)
    assert result["paired_pval"] == pytest.approx(result["rv_pval"], rel=1e-4)


def test_gaias_test_finds_a_wobble_in_a_star_quieter_than_its_peers():
    result = judged(noise=0.75, wobble=2.2)
    assert result["rv_pval"] > 0.001
    assert result["paired_verdict"] == "binary"


def test_gaias_test_clears_a_star_noisier_than_its_peers():
    result = judged(noise=4)
    assert result["rv_pval"] < 1e-6
    assert result["paired_verdict"] == "quiet"
    assert np.exp(result["paired_ln_uncert"]) == pytest.approx(4 * SIGMA, rel=0.05)


@pytest.mark.parametrize(
    "trait",
    [
        {"vbroad": 80.0},
        {"rv_template_teff": 8500.0},
        {"teff_gspphot": 8500.0, "parallax": 1.0},
        {"ag_gspphot": 1.2, "parallax": 1.0},
    ],
)
def test_broad_lines_explain_a_large_scatter(trait):
    assert judged(noise=4, **NO_SUMMARIES)["paired_verdict"] == "binary"
    result = judged(noise=4, **NO_SUMMARIES, **trait)
    assert result["paired_verdict"] == "quiet"
    assert result["paired_flags"] & Flag.HOT_OR_FAST_ROTATOR


@pytest.mark.parametrize("changes", [{}, {"rv_chisq_pvalue": None}])
def test_nothing_rests_on_an_outlier(changes):
    stars = [star(wobble=k, outlier=jump, **changes) for k in (0, 30) for jump in (200, 300)]
    result = annotate(vstack(stars), semiamplitude_below=1)
    assert (result["paired_flags"] & Flag.OUTLIER_TRANSIT).all()
    assert list(result["paired_verdict"]) == ["doubtful", "doubtful", "binary", "binary"]
    for name in ("paired_pval", "rv_semiamp_p50", "rv_semiamp_p95"):
        np.testing.assert_allclose(result[name][::2], result[name][1::2], rtol=1e-5)
    assert (result["rv_semiamp_p5"] < result["rv_amplitude_robust"]).all()


def test_a_circular_orbit_is_no_outlier():
    result = judged(wobble=40)
    assert (result["paired_verdict"], result["paired_flags"]) == ("binary", 0)


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({"count": 4, "wobble": 30}, Flag.ONE_TRANSIT),
        ({"outlier": 6.5, "count": 12, "rv_amplitude_robust": 9.6 * SIGMA}, Flag.ONE_TRANSIT),
        ({"wobble": 5, "outlier": 90}, Flag.OUTLIER_TRANSIT),
        ({"wobble": 2, "bp_rp": 2.5, "parallax": 90.0, **NO_SUMMARIES}, Flag.COOL_DWARF),
        ({"wobble": 3, "bp_rp": 1.4, "parallax": 10.0, **NO_SUMMARIES}, Flag.YOUNG_STAR),
        ({"wobble": 6, "bp_rp": 3.0, "parallax": 0.5}, Flag.COOL_GIANT),
        ({"wobble": 30, "paired_flags": int(Flag.AMBIGUOUS_MATCH)}, Flag.AMBIGUOUS_MATCH),
    ],
)
def test_an_excess_with_another_possible_cause_is_doubtful(changes, flag):
    result = judged(**changes)
    assert result["paired_verdict"] == "doubtful"
    assert result["paired_flags"] & flag


@pytest.mark.parametrize("kind", [(2.5, 90.0), (1.4, 10.0), (3.0, 0.5)])
def test_a_caution_casts_no_doubt_on_an_excess_that_it_cannot_explain(kind):
    result = judged(wobble=40, bp_rp=kind[0], parallax=kind[1], **NO_SUMMARIES)
    assert result["paired_verdict"] == "binary"
    assert result["paired_flags"]


def test_viziers_rounding_changes_no_verdict():
    stars = vstack([star(noise=0.8, wobble=k) for k in (0, 1, 3, 4, 30)])
    printed = stars.copy()
    printed["rv_chisq_pvalue"] = stars["rv_chisq_pvalue"].round(6)
    printed["rv_amplitude_robust"] = stars["rv_amplitude_robust"].round(2)
    expected = ["quiet", "quiet", "binary", "binary", "binary"]
    assert [list(annotate(each)["paired_verdict"]) for each in (stars, printed)] == [expected] * 2


@pytest.mark.parametrize("filler", [0.0, -999.0, 9999.0, np.inf])
def test_fillers_count_as_unknown(filler):
    names = "rv_amplitude_robust", "rv_chisq_pvalue", "vbroad"
    assert (
        judged(**dict.fromkeys(names, filler))["paired_pval"]
        == (judged(**NO_SUMMARIES)["paired_pval"])
    )


def test_a_faint_star_reads_no_summary_of_epochs():
    faint = {"phot_g_mean_mag": 14.0, "parallax": 1.5, "noise": 20, "wobble": 20}
    result = judged(**faint)
    assert result["paired_flags"] & Flag.FAINT_METHOD
    assert result["paired_pval"] == judged(**faint, **NO_SUMMARIES)["paired_pval"]


_NAMES = [*star().colnames, "vbroad", "rv_template_teff", "ag_gspphot", "rv_renormalised_gof"]
_NAMES += ["ruwe", "vsini", "rotation_period", "rv_template_fe_h", "ipd_frac_multi_peak"]
_CELLS = st.floats() | st.sampled_from([0.0, 1.0, 0.11, 0.113, 3.0, 500.0, 1e-300, 1e300])


@given(st.lists(st.dictionaries(st.sampled_from(_NAMES), _CELLS, max_size=3), min_size=1))
def test_any_values_give_a_verdict_that_matches_the_pvalue(changes):
    usual = dict.fromkeys(_NAMES, np.nan) | dict(star(wobble=5)[0])
    stars = Table([usual | change for change in changes] + [usual] * len(changes))
    result = annotate(stars)
    p, verdict = result["paired_pval"].filled(np.nan), result["paired_verdict"]
    assert np.array_equal(np.isnan(p), result["rv_pval"].mask)
    assert np.array_equal(np.isnan(p), verdict == "unknown")
    excused = result["paired_flags"] & (Flag.NOISE_GUESSED | Flag.OUTLIER_TRANSIT) != 0
    excused &= result["rv_pval"].filled(1) < 0.001
    assert np.array_equal((p >= 0.001) & ~excused, verdict == "quiet")
    assert (p[verdict == "binary"] < 0.001).all()
    probability = result["paired_prob_binary"].filled(np.nan)
    assert np.array_equal((probability >= 0) & (probability <= 1), verdict != "unknown")
    assert (result["paired_flags"][verdict == "doubtful"] != 0).all()
    assert (
        annotate(stars[:1])["paired_log10_pval"].tolist()
        == result["paired_log10_pval"][:1].tolist()
    )


def test_a_method_that_does_not_exist_is_refused():
    with pytest.raises(paired.PairedError, match='"all" or "paper"'):
        annotate(star(), method="best")


@pytest.mark.parametrize("filler", [0, -999, 99.99])
@pytest.mark.parametrize("g", [10.0, 14.0])
def test_a_filler_for_grvs_does_not_decide_which_stars_are_faint(filler, g):
    plain = {"wobble": 30, "phot_g_mean_mag": g, **NO_SUMMARIES}
    results = ["paired_pval", "paired_flags"]
    assert judged(grvs_mag=filler, **plain)[results] == judged(**plain)[results]


def test_summaries_filled_with_zeros_count_as_missing():
    zeros = dict.fromkeys(["rv_chisq_pvalue", "rv_amplitude_robust", "rv_renormalised_gof"], 0.0)
    filled, blank = judged(noise=1.9, **zeros), judged(noise=1.9, **NO_SUMMARIES)
    assert filled["paired_pval"] == blank["paired_pval"]
    assert filled["paired_verdict"] == "quiet"


def test_fillers_do_not_give_a_faint_star_epochs():
    fillers = {"rv_chisq_pvalue": 999.0, "rv_amplitude_robust": 999.0}
    assert judged(phot_g_mean_mag=13.0, **fillers)["paired_flags"] & Flag.FAINT_METHOD


@pytest.mark.parametrize(
    ("wobble", "multi_peak", "verdict"),
    [(8, 60, "doubtful"), (8, 2, "binary"), (8, 999, "binary"), (90, 60, "binary")],
)
def test_a_second_image_may_explain_a_modest_excess(wobble, multi_peak, verdict):
    result = judged(wobble=wobble, ipd_frac_multi_peak=multi_peak)
    assert result["paired_verdict"] == verdict
    assert bool(result["paired_flags"] & Flag.PARTLY_RESOLVED) == (multi_peak == 60)


def test_the_summary_names_the_column_of_second_images():
    assert "ipd_frac_multi_peak=IPDfmp" in GaiaView(star(IPDfmp=0)).sources(["ipd_frac_multi_peak"])


def test_a_red_giant_may_pulsate_without_its_parallax_too():
    for parallax in (0.5, None):
        result = judged(wobble=4, bp_rp=3.0, phot_g_mean_mag=9.0, parallax=parallax)
        assert result["paired_verdict"] == "doubtful"


def test_a_young_star_is_not_taken_for_a_giant():
    """The first is like a T Tauri star at 130 pc. The second is a giant behind dust."""
    red = {"wobble": 60, "bp_rp": 3.0, "phot_g_mean_mag": 13.5}
    stars = vstack([star(parallax=parallax, **red) for parallax in (7.5, 1.0)])
    result = paired.companions(stars, fetch=False)
    assert (result["paired_flags"] & Flag.COOL_GIANT != 0).tolist() == [False, True]
    assert result["paired_primary_mass"][0] < 0.3 < 1 < result["paired_primary_mass"][1]


def test_a_flag_selects_rows_of_a_data_frame():
    result = annotate(vstack([star(), star(outlier=100)]).to_pandas())
    assert (result["paired_flags"] & Flag.OUTLIER_TRANSIT != 0).tolist() == [False, True]
