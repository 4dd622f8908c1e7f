import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn
from scipy import stats

import paired
from tests.inference.experiments import numbers, score, suns
from tests.reference import plain


def share(stars, **options):
    return paired.completeness(stars, **{"by": [], "injections": 30_000} | options)["recovered"][0]


@pytest.mark.parametrize(
    ("n", "duration", "period", "mass_ratio"),
    [(4, 300.0, 10.0, 0.05), (20, 950.0, 400.0, 0.1), (40, 200.0, 2000.0, 0.5)],
)
def test_one_star_is_as_complete_as_when_each_transit_is_measured(n, duration, period, mass_ratio):
    star = suns(1, 9.5, mass=0.9, rv_nb_transits=n, rv_time_duration=duration)[0]
    rng = np.random.default_rng(0)
    e, cos_i = rng.random((2, 30_000))
    k = plain.semiamplitude(0.9, mass_ratio, period, e, np.sqrt(1 - cos_i**2))
    noise = paired.NoiseMap.default()(0.82, 9.5)
    error = plain.velocity_error(k, period, e, rng.lognormal(*noise, len(k)), n, rng, duration, 12)
    expected = np.mean((paired.pvalue(error, n, *noise) < 0.001) & (error <= 40))
    assert 0.1 < expected < 0.9
    ours = share(star, period=period, mass_ratio=mass_ratio, method="paper")
    assert ours == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("spread", [True, False])
def test_no_companion_is_flagged_once_in_a_thousand(spread):
    flagged = share(
        None, mass_ratio=0, period=10, injections=200_000, spread=spread, method="paper"
    )
    assert stats.binomtest(round(flagged * 200_000), 200_000, 0.001).pvalue > 0.001


def test_no_companion_is_rarely_flagged_by_all_the_evidence():
    assert 0.0003 < share(None, mass_ratio=0, period=10, injections=100_000) < 0.0015


@pytest.mark.parametrize("summaries", [True, False])
def test_a_star_is_judged_by_the_columns_that_it_has(summaries):
    times = {"rv_nb_transits": 20, "rv_visibility_periods_used": 9, "rv_time_duration": 900.0}
    orbit = {"mass_ratio": 0.03, "period": 30.0}
    stars = paired.simulate(suns(20_000, **times, **orbit), seed=0)
    if not summaries:
        stars.remove_columns(["rv_chisq_pvalue", "rv_amplitude_robust", "rv_renormalised_gof"])
    flagged = len(score(stars).binaries()) / len(stars)
    assert 0.2 < flagged < 0.8
    assert share(stars, **orbit) == pytest.approx(flagged, abs=0.02)


def test_the_papers_grid():
    result = paired.completeness(injections=100_000, seed=1)
    assert (len(result), result["injected"].sum()) == (20 * 16, 100_000)
    assert stats.chisquare(result["injected"]).pvalue > 0.001
    assert result["semimajor_axis"].unit == u.AU
    axis, ratio = result["semimajor_axis"], result["mass_ratio"]
    assert result["recovered"][(axis > 100) | (ratio < 2e-4)].mean() < 0.005
    assert result["recovered"][(axis < 0.1) & (ratio > 0.2) & (ratio < 0.5)].min() > 0.7
    twins = result[(axis < 0.1) & (ratio > 0.7)]
    assert twins["withheld"].min() > 0.4
    assert (twins["recovered"] + twins["withheld"] <= 1 + 1e-9).all()


@pytest.mark.parametrize(
    ("name", "edges", "sign"),
    [
        ("semiamplitude", [0.3, 1, 3, 10], 1),
        ("noise", [0.2, 1, 3, 10], -1),
        ("rv_nb_transits", [3, 6, 15, 100], 1),
        ("phot_g_mean_mag", [5, 8, 11, 15], -1),
        ("period", [1, 10, 100, 1000], -1),
        ("companion_mass", [0.01, 0.03, 0.1, 0.3], 1),
    ],
)
def test_completeness_moves_the_right_way(name, edges, sign):
    options = {"mass_ratio": (0.01, 0.3), "period": (1, 1000), "injections": 50_000}
    result = paired.completeness(by={name: edges}, **options)
    assert list(result[f"{name}_low"]) == edges[:-1]
    assert (sign * np.diff(result["recovered"]) > 0.02).all()


def test_each_star_of_a_sample_keeps_its_row_and_its_own_result():
    stars = suns(4, [8, 12, 30, 8], source_id=4658615927801509760 + np.arange(4))
    stars["rv_nb_transits"] = MaskedColumn([20, 5, 20, 0], mask=[0, 0, 0, 1])
    options = {"mass_ratio": 0.1, "period": 50, "injections": 40_000}
    with pytest.warns(paired.PairedWarning, match="2 of 4 stars are left out"):
        result = paired.completeness(stars, by="star", **options)
    assert list(result["source_id"]) == list(stars["source_id"])
    alone = [share(stars[row], **options) for row in (0, 1)]
    np.testing.assert_allclose(numbers(result["recovered"]), [*alone, np.nan, np.nan], atol=0.015)


def test_units_seeds_and_kinds_of_table_give_one_result():
    stars = suns(5, 11)
    expected = share(stars, mass_ratio=0.1, period=(10, 365.25), inclination=30, mass=0.8)
    in_units = {
        "period": [10 * u.d, 1 * u.yr],
        "inclination": np.pi / 6 * u.rad,
        "mass": (0.8 * u.solMass).to(u.jupiterMass),
    }
    assert share(stars.to_pandas(), mass_ratio=0.1, **in_units) == pytest.approx(expected, abs=1e-4)
    assert share(stars, mass_ratio=0.1, seed=1, **in_units) != expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mass": -1}, "mass must be"),
        ({"mass": np.nan}, "mass must be"),
        ({"mass": [1, 1]}, "2 values for 3 rows"),
        ({"mass": 1 * u.m}, "converted to solMass"),
        ({"eccentricity": 1}, "eccentricity"),
        ({"eccentricity": (0, 0.5)}, "eccentricity must be one number"),
        ({"inclination": -5}, "inclination"),
        ({"period": 3 * u.AU}, "period"),
        ({"period": 3, "semimajor_axis": 1}, "not both"),
        ({"semimajor_axis": (3, 1)}, "semimajor_axis"),
        ({"mass_ratio": (0, 1)}, "mass_ratio"),
        ({"mass_ratio": [0.1, 0.2, 0.3]}, "bins of your own"),
        ({"by": "colour"}, "by takes"),
        ({"by": 3}, "by takes"),
        ({"by": {"period": [3, 1]}}, "edges of period"),
        ({"injections": 0}, "injections"),
        ({"seed": -1}, "seed"),
        ({"companion_light": True}, "companion_light"),
        ({"columns": {"bp_pr": "colour"}}, "Did you mean bp_rp"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.completeness(suns(3), **options)


@pytest.mark.parametrize(
    ("stars", "message"),
    [(suns(2, 30), "None of the 2 stars"), (suns(2, ref_epoch=2015.5), "DR2"), ("a.csv", "read")],
)
def test_bad_samples_are_refused(stars, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.completeness(stars)
