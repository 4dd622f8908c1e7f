import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import paired
from paired._core import runtime
from paired._model import calibration
from paired._model.kepler import mass_ratio_of
from tests.inference import experiments
from tests.inference.experiments import numbers, suns
from tests.reference import plain


@pytest.mark.parametrize("spread", [True, False])
def test_single_stars_have_uniform_pvalues(spread):
    assert experiments.single_star_distance(50_000, spread) < 0.02


def test_true_semiamplitude_falls_below_each_percentile_as_often_as_it_should():
    below, stars = experiments.percentile_coverage(40_000)
    assert stars > 10_000
    np.testing.assert_allclose(below, experiments.PERCENTILES, atol=2)


@pytest.mark.parametrize("factor", [1.5, 1 / 1.5])
def test_strong_orbits_are_recovered_with_the_noise_wrong_by_half(factor):
    ratio, inside = experiments.recovery_with_wrong_noise(20_000, factor)[10, 100]
    assert ratio == pytest.approx(1, abs=0.07)
    assert inside == pytest.approx(0.68, abs=0.05)


@pytest.mark.parametrize(
    ("period", "eccentricity", "n"),
    [(3.0, 0.0, 3), (50.0, 0.6, 9), (700.0, 0.99, 22), (9000.0, 0.3, 14), (20.0, 0.9, 61)],
)
def test_errors_are_distributed_as_when_each_transit_is_measured(period, eccentricity, n):
    orbit = {"mass_ratio": 0.1, "period": period, "eccentricity": eccentricity, "inclination": 50}
    systems = suns(15_000, 8, rv_nb_transits=n, rv_time_duration=900.0, **orbit)
    ours = paired.simulate(systems, seed=1, method="paper")
    k = plain.semiamplitude(1, 0.1, period, eccentricity, np.sin(np.radians(50)))
    rng = np.random.default_rng(2)
    sigma = rng.lognormal(*paired.NoiseMap.default()(0.82, 8), len(ours))
    slow = plain.velocity_error(k, period, eccentricity, sigma, n, rng, 900.0, steps=12)
    np.testing.assert_allclose(ours["true_semiamplitude"], k, rtol=1e-6)
    assert stats.ks_2samp(numbers(ours["radial_velocity_error"]), slow).statistic < 0.025


@pytest.mark.parametrize(
    ("period", "e", "n", "visits", "q"),
    [(3.0, 0, 5, 4, 0), (0.7, 0, 9, 2, 0.01), (50.0, 0.9, 22, 6, 0.02), (900.0, 0.5, 14, 14, 0.1)],
)
def test_summaries_are_distributed_as_those_of_plain_epochs(period, e, n, visits, q):
    orbit = {"mass_ratio": q, "period": period, "eccentricity": e, "inclination": 90}
    times = {"rv_nb_transits": n, "rv_visibility_periods_used": visits, "rv_time_duration": 900.0}
    ours, rng = paired.simulate(suns(8000, 8, **orbit, **times), seed=1), np.random.default_rng(2)
    days = np.array([plain.bunched_days(n, visits, 900, rng) for _ in range(4000)])
    k, sigma = plain.semiamplitude(1, q, period, e, 1), numbers(ours["true_noise"])[:4000]
    for name, slow in plain.summaries(k, period, e, sigma, days, rng).items():
        assert stats.ks_2samp(numbers(ours[name]), slow.astype(np.float32)).statistic < 0.035, name


def test_the_goodness_of_fit_of_like_single_stars_is_a_normal_deviate():
    gof = numbers(paired.simulate(suns(5000), seed=0, spread=False)["rv_renormalised_gof"])
    assert (gof.mean(), gof.std()) == pytest.approx((0, 1), abs=0.1)


def test_outlier_transits_spoil_the_error_but_not_the_summaries():
    stars = paired.simulate(suns(5000, 8, rv_nb_transits=20), seed=0, outlier_transits=0.3)
    assert stars["true_outlier"].mean() == pytest.approx(0.3, abs=0.02)
    stars = stars[~stars["radial_velocity_error"].mask]
    spoilt, sound = stars[stars["true_outlier"]], stars[~stars["true_outlier"]]
    assert np.percentile(numbers(spoilt["radial_velocity_error"]), 20) > 0.4
    for name in ("rv_amplitude_robust", "rv_chisq_pvalue"):
        assert stats.ks_2samp(numbers(spoilt[name]), numbers(sound[name])).statistic < 0.08


def test_fast_rotators_are_noisy_and_faint_stars_have_no_summaries():
    stars = paired.simulate(suns(4000, [9, 14] * 2000), seed=0, fast_rotators=0.25)
    bright, faint = stars[::2], stars[1::2]
    fast = ~bright["vbroad"].mask
    assert fast.mean() == pytest.approx(0.25, abs=0.03)
    assert bright["true_noise"][fast].mean() > 1.7 * bright["true_noise"][~fast].mean()
    for name in ("rv_amplitude_robust", "rv_chisq_pvalue", "rv_renormalised_gof", "vbroad"):
        assert faint[name].mask.all()
    again = paired.simulate(stars, seed=1)
    np.testing.assert_array_equal(numbers(again["vbroad"]), numbers(stars["vbroad"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fast_rotators": 10}, "fast_rotators must be"),
        ({"fast_rotators": 0.1}, "not both"),
        ({"outlier_transits": 0.1, "method": "paper"}, "has no fast_rotators"),
        ({"method": "best"}, "method"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.simulate(suns(2, vbroad=20.0), **options)


@pytest.mark.parametrize("method", ["all", "paper"])
def test_a_real_summary_is_kept_but_not_scored_beside_a_simulated_error(method):
    systems = suns(20, mass_ratio=0.3, period=30.0, RVamp=0.3, rv_chisq_pvalue=0.5)
    with pytest.warns(paired.PairedWarning, match="'RVamp', 'rv_chisq_pvalue': kept"):
        result = paired.simulate(systems, method=method, seed=1)
    assert (result["RVamp"][0], result["rv_chisq_pvalue"][0]) == (0.3, 0.5)
    assert "rv_amplitude_robust" not in result.colnames
    scored, as_csv = paired.annotate(result), result.copy()
    as_csv.meta.clear()
    result.remove_columns(["RVamp", "rv_chisq_pvalue"])
    expected = paired.annotate(result)["paired_log10_pval"].tolist()
    assert scored["paired_log10_pval"].tolist() == expected
    assert paired.annotate(as_csv)["paired_log10_pval"].tolist() == expected

    replaced = paired.simulate(systems, method=method, seed=1, overwrite_columns=True)
    assert "RVamp" not in replaced.colnames
    expected = paired.annotate(replaced)["paired_log10_pval"].tolist()
    replaced.meta.clear()
    assert paired.annotate(replaced)["paired_log10_pval"].tolist() == expected


def test_ruwe_rises_for_a_near_orbit_and_a_real_one_is_kept():
    systems = suns(
        300, mass_ratio=[0, 0.4, 0.4] * 100, period=600.0, parallax=[20, 20, np.nan] * 100
    )
    single, near, unknown = numbers(paired.simulate(systems, seed=0)["ruwe"]).reshape(-1, 3).T
    assert np.median(single) < 1.1 < 5 < np.median(near)
    assert np.isnan(unknown).all()
    systems["RUWE"] = 1.0
    with pytest.warns(paired.PairedWarning, match="'RUWE' is kept"):
        assert "ruwe" not in paired.simulate(systems).colnames
    assert "RUWE" not in paired.simulate(systems, overwrite_columns=True).colnames


@given(st.floats(-5, 4), st.floats(-1.5, 2), st.floats(-1, 7))
def test_mass_ratio_inverts_the_speed(log_ratio, log_mass, log_period):
    ratio, mass, period = 10.0 ** np.array([log_ratio, log_mass, log_period])
    speed = plain.semiamplitude(mass, ratio, period, 0, 1)
    assert mass_ratio_of(speed, mass, period) == pytest.approx(ratio, rel=1e-5)


def test_drawn_transits_and_orientations():
    result = paired.simulate(suns(30_000, mass_ratio=1e-4, period=100.0), seed=0, method="paper")
    n, rng = numbers(result["rv_nb_transits"]), np.random.default_rng(1)
    assert (n.min(), n.mean()) == (3, pytest.approx(calibration.MEAN_TRANSITS, rel=0.01))
    assert n.var() == pytest.approx(calibration.TRANSITS_VARIANCE, rel=0.04)
    spans = [np.ptp(rng.uniform(0, 1038, int(count))) for count in n]
    assert stats.ks_2samp(numbers(result["rv_time_duration"]), spans).statistic < 0.015
    for uniform in (np.cos(np.radians(result["inclination"])), result["eccentricity"]):
        assert stats.kstest(numbers(uniform), "uniform").statistic < 0.012


def test_errors_above_40_are_withheld():
    systems = suns(2000, mass_ratio=5.0, period=1.0, rv_nb_transits=10)
    result = paired.simulate(systems, seed=0)
    withheld = result["radial_velocity_error"].mask
    assert 0.3 < withheld.mean() < 0.99
    assert 39 < result["radial_velocity_error"].max() <= 40
    assert (result["radial_velocity"].mask == withheld).all()
    assert not result["double_lined"].any()


@pytest.mark.parametrize(
    ("changes", "light", "withheld"),
    [
        ({}, "double-lined", True),
        ({}, "none", False),
        ({"mass_ratio": 0.3}, "double-lined", False),
        ({"period": 5000.0}, "double-lined", False),
        ({"parallax": 1.0}, "double-lined", False),  # a giant outshines its twin in mass
    ],
)
def test_double_lined_systems_are_withheld(changes, light, withheld):
    orbit = {"mass_ratio": 0.95, "period": 10.0, "eccentricity": 0, "inclination": 90}
    systems = suns(50, rv_nb_transits=30, **orbit | changes)
    result = paired.simulate(systems, seed=0, companion_light=light, spread=False)
    assert (result["double_lined"] == withheld).all()
    assert (result["radial_velocity_error"].mask == withheld).all()


def test_lines_that_stay_apart_are_double_even_if_they_hardly_move():
    orbit = {"mass_ratio": 1.0, "period": 30.0, "eccentricity": 0, "inclination": 90}
    seen = paired.simulate(suns(2000, rv_nb_transits=3, rv_time_duration=0.3, **orbit), seed=0)
    closest = 26 / (2 * plain.semiamplitude(1, 1, 30, 0, 1))
    assert seen["double_lined"].mean() == pytest.approx(2 / np.pi * np.arccos(closest), abs=0.03)


def test_blended_twins_look_single():
    twins = suns(500, 8, mass_ratio=1.0, period=800.0, eccentricity=0, inclination=40)
    for light, flagged in (("blended", 0), ("double-lined", 1)):
        p = experiments.score(paired.simulate(twins, seed=0, companion_light=light))["rv_pval"]
        assert np.mean(p < 0.001) == pytest.approx(flagged, abs=0.02)


def test_a_seed_gives_one_result_on_any_number_of_cores(monkeypatch):
    systems = suns(140_000, mass_ratio=np.arange(140_000) % 50 == 0, period=3000.0)
    systems["mass_ratio"] = systems["mass_ratio"] * 0.2
    results = []
    for cores, seed in ((1, 5), (4, 5), (4, 6)):
        monkeypatch.setattr(runtime, "usable_cores", lambda cores=cores: cores)
        results.append(numbers(paired.simulate(systems, seed=seed)["radial_velocity_error"]))
    np.testing.assert_array_equal(results[0], results[1])
    assert np.mean(results[0] == results[2]) < 0.01


def test_units_and_kinds_of_table_give_one_result():
    bare = suns(20, mass_ratio=0.2, semimajor_axis=0.5, inclination=60.0)
    expected = numbers(paired.simulate(bare, seed=1)["radial_velocity_error"])
    with_units = QTable(bare)
    with_units["mass"] = (bare["mass"] * u.solMass).to(u.kg)
    with_units["semimajor_axis"] = (bare["semimajor_axis"] * u.AU).to(u.km)
    with_units["inclination"] = (bare["inclination"] * u.deg).to(u.rad)
    for table in (with_units, bare.to_pandas()):
        result = paired.simulate(table, seed=1)
        assert type(result) is type(table)
        np.testing.assert_allclose(np.asarray(result["radial_velocity_error"]), expected, 1e-4)
    assert "radial_velocity_error" not in bare.colnames


def test_a_result_can_be_simulated_again_but_real_columns_are_kept():
    once = paired.simulate(suns(20, mass_ratio=0.2, period=30.0), seed=1)
    assert paired.simulate(once, seed=1).pformat() == once.pformat()
    once.meta.clear()
    once.remove_column("true_noise")
    with pytest.raises(paired.PairedError, match="radial_velocity_error"):
        paired.simulate(once, seed=1)


def test_a_second_run_keeps_edits_and_drops_stale_scores():
    once = paired.annotate(paired.simulate(suns(20, mass_ratio=0.2, period=30.0), seed=1))
    once["inclination"], once["eccentricity"], once["rv_nb_transits"] = 90.0, 0.0, 7
    again = paired.simulate(once, seed=2)
    np.testing.assert_allclose(
        again["true_semiamplitude"], plain.semiamplitude(1, 0.2, 30, 0, 1), 1e-6
    )
    assert (again["rv_nb_transits"] == 7).all()
    assert not {"rv_pval", "rv_semiamp_p50"} & set(again.colnames)


@pytest.mark.parametrize("recorded", [True, False])
def test_nothing_worked_out_from_earlier_velocities_is_left(recorded):
    fresh = paired.simulate(suns(5, mass_ratio=0.2, period=30.0), seed=1)
    scored = paired.annotate(fresh)
    scored = paired.semiamplitude_limits(scored)
    if not recorded:
        scored.meta.clear()  # as in CSV
    again = paired.simulate(scored, seed=2)
    assert again.colnames == fresh.colnames
    assert "pvalues" not in again.meta["PAIRED"]


def test_a_real_error_under_another_name_does_not_stay_beside_the_simulated_one():
    systems = suns(2, mass_ratio=0.2, period=30.0, e_RV=0.2)
    with pytest.raises(paired.PairedError, match="its own named e_RV"):
        paired.simulate(systems)
    assert "e_RV" not in paired.simulate(systems, overwrite_columns=True).colnames
    assert "e_RV" in paired.simulate(systems, columns={"radial_velocity_error": None}).colnames


@pytest.mark.parametrize("kind", [Table, QTable])
def test_filling_blanks_keeps_the_users_unit_type_and_cells(kind):
    systems = suns(3, mass_ratio=[0, 0.2, 0.2], semimajor_axis=[np.nan, np.nan, 1.2 ** (1 / 3)])
    systems["period"] = MaskedColumn([5, 2, 0], mask=[0, 0, 1], unit="yr", description="Mine")
    systems["rv_nb_transits"] = MaskedColumn([9, 0, 9], mask=[0, 1, 0], dtype=np.int32)
    result = Table(paired.simulate(kind(systems), seed=1))
    assert (result["period"].unit, result["period"].description) == (u.yr, "Mine")
    np.testing.assert_allclose(numbers(result["period"]), [5, 2, 1], rtol=1e-3)
    assert result["rv_nb_transits"].dtype == np.int32
    assert result["rv_nb_transits"][1] >= 3


def test_a_unit_in_a_heading_is_read_and_kept():
    systems = suns(2, mass_ratio=0.2, eccentricity=0.0).to_pandas()
    systems["Period (yr)"], systems["inclination [rad]"] = 1.0, [0.5, np.nan]
    result = paired.simulate(systems, seed=1)
    assert not {"period", "inclination"} & set(result.columns)
    expected = plain.semiamplitude(1, 0.2, 365.25, 0, np.sin(result["inclination [rad]"]))
    np.testing.assert_allclose(result["true_semiamplitude"], expected, rtol=1e-6)


def test_a_single_star_needs_no_orbit_but_cannot_have_an_impossible_one():
    assert not paired.simulate(suns(3, period=[0, np.inf, np.nan]))["true_semiamplitude"].any()
    with pytest.raises(paired.PairedError, match="eccentricity"):
        paired.simulate(suns(3, eccentricity=1.5))


def test_blank_cells_are_drawn_and_stars_off_the_map_are_masked():
    systems = suns(3, [10, 10, 30], mass_ratio=0.1, period=30.0)
    systems["eccentricity"] = MaskedColumn([0.25, 0, 0], mask=[False, True, False])
    with pytest.warns(paired.PairedWarning, match="1 of 3 systems get no velocity"):
        result = paired.simulate(systems, seed=1)
    assert result["eccentricity"][0] == 0.25
    assert result["eccentricity"][1] > 0
    assert result["radial_velocity_error"].mask.tolist() == [False, False, True]
    assert paired.simulate(systems[:0]).colnames == result.colnames


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("mass", -1.0),
        ("mass", np.nan),
        ("mass", 1 * u.km),
        ("mass", 2e30),
        ("mass_ratio", -0.1),
        ("mass_ratio", np.nan),
        ("mass_ratio", 1 * u.solMass),
        ("eccentricity", 1.0),
        ("eccentricity", -0.1),
        ("period", 0.0),
        ("period", np.inf),
        ("period", np.nan),
        ("period", 3 * u.AU),
        ("semimajor_axis", 50.0),
        ("inclination", 200.0),
        ("rv_nb_transits", 7.5),
        ("parallax", 1 * u.kg),
    ],
)
def test_unphysical_input_is_refused_by_name(name, value):
    systems = suns(2, mass_ratio=0.2, period=30.0)
    systems[name] = np.ones(2) * value
    with pytest.raises(paired.PairedError, match=name):
        paired.simulate(systems)


def test_inclinations_that_look_like_radians_draw_a_warning():
    with pytest.warns(paired.PairedWarning, match="radians"):
        paired.simulate(suns(2, mass_ratio=0.2, period=30.0, inclination=np.pi / 2))


def test_the_simulated_sky_has_the_binary_fraction_asked_for():
    sky = paired.simulated_sky(10_000, seed=0, binary_fraction=0.4)
    assert np.mean(sky["mass_ratio"] > 0) == pytest.approx(0.4, abs=0.02)
    assert not sky["true_noise"].mask.any()
    with pytest.raises(paired.PairedError, match="binary_fraction"):
        paired.simulated_sky(10, binary_fraction=30)
