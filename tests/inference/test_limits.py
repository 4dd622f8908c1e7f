import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable

import paired
from paired._model.paper_grids import PAPER_PRIOR
from tests.inference.experiments import numbers, score, shifted_map, suns, with_semiamplitude
from tests.reference import plain

DRAWS = 60_000
DURATION = 900.0


def observed(strength, n, g=10.0):
    """Stars whose scatter is `strength` times their noise."""
    sigma = np.exp(paired.NoiseMap.default()(0.82, g)[0])
    error = np.hypot(np.sqrt(np.pi / 2 / n) * sigma * np.atleast_1d(strength), plain.ERROR_FLOOR)
    columns = {"radial_velocity_error": error, "rv_nb_transits": n, "rv_time_duration": DURATION}
    return suns(len(error), g, **columns)


def exclusion(star, k, period, e, rng):
    """One less P(a smaller error | these orbits) / P(a smaller error | no orbit)."""
    sigma = rng.lognormal(*paired.NoiseMap.default()(0.82, star["phot_g_mean_mag"]), DRAWS)
    with_orbit, without = (
        plain.velocity_error(size, period, e, sigma, star["rv_nb_transits"], rng, DURATION)
        < star["radial_velocity_error"]
        for size in (k, 0)
    )
    return 1 - with_orbit.mean() / without.mean()


@pytest.mark.parametrize(("strength", "n"), [(1.0, 4), (0.8, 17), (1.5, 30), (20.0, 8)])
def test_an_orbit_at_the_limit_on_k_is_excluded_at_the_level_asked_for(strength, n):
    star, rng = observed(strength, n), np.random.default_rng(0)
    limit = paired.semiamplitude_limits(star, level=0.9, method="paper")["rv_semiamp_max"][0]
    period, e = 800 ** rng.random(DRAWS), 0.9 * rng.random(DRAWS)
    assert exclusion(star[0], limit, period, e, rng) == pytest.approx(0.9, abs=0.012)


@pytest.mark.parametrize(
    ("strength", "n", "period", "geometry"),
    [
        (1.0, 12, 5.0, {"eccentricity": 0, "inclination": 90}),
        (0.9, 20, 300.0, {}),
        (1.2, 6, 5000.0, {"inclination": 30}),
        (8.0, 12, 40.0, {}),
        (8.0, 12, 3000.0, {"eccentricity": 0.5}),
    ],
)
def test_companions_at_the_limits_are_excluded_at_those_levels(strength, n, period, geometry):
    star, rng = observed(strength, n), np.random.default_rng(0)
    options = {"method": "paper", "prior": paired.OrbitPrior(max_mass=1e4), **geometry}
    limits = paired.companion_limits(star, period=period, mass=0.8, **options)[0]
    e = geometry.get("eccentricity", 0.9 * rng.random(DRAWS))
    tilt = np.radians(geometry.get("inclination", np.degrees(np.arccos(rng.random(DRAWS)))))
    levels = {"max": 0.95} | ({"min": 0.05, "median": 0.5} if strength > 2 else {})
    for name in ("min", "median", "max"):
        mass = limits[f"companion_mass_{name}"]
        assert (mass is np.ma.masked) == (name not in levels)
        if name in levels:
            k = plain.semiamplitude(0.8, mass / 0.8, period, e, np.sin(tilt))
            assert exclusion(star[0], k, period, e, rng) == pytest.approx(levels[name], abs=0.02)


@pytest.mark.parametrize("method", ["all", "paper"])
@pytest.mark.parametrize("k", [0.5, 2.0, 10.0])
def test_limits_lie_above_the_true_k_often_enough(k, method):
    rng = np.random.default_rng(1)
    stars = with_semiamplitude(np.full(4000, k), rng, g=10, method=method, rv_nb_transits=10)
    limits = paired.semiamplitude_limits(stars, method=method, prior=PAPER_PRIOR)
    assert np.mean(limits["rv_semiamp_max"] > k) > 0.94


@pytest.mark.parametrize("visits", [3, 6, 20])
def test_limits_allow_for_bunched_transits_without_much_to_spare(visits):
    times = {"rv_nb_transits": 20, "rv_visibility_periods_used": visits}
    stars = with_semiamplitude(np.full(4000, 20.0), np.random.default_rng(1), g=10, **times)
    limits = paired.semiamplitude_limits(stars, prior=PAPER_PRIOR)
    assert 0.93 < np.mean(limits["rv_semiamp_max"] > 20) < 0.995


@pytest.mark.parametrize(("period", "ratio"), [(365.0, 0.03), (900.0, 0.02), (4000.0, 0.1)])
def test_ruwe_closes_long_periods_but_keeps_the_true_mass(period, ratio):
    systems = suns(1000, 12.0, parallax=50.0, period=period, mass_ratio=[0, ratio] * 500)
    stars = paired.simulate(systems, seed=0, companion_light="none")
    with_ruwe, without = (
        numbers(paired.companion_limits(stars, period=period, columns=chosen)["companion_mass_max"])
        for chosen in (None, {"ruwe": None})
    )
    assert (with_ruwe <= without).all()
    assert np.mean(with_ruwe[::2] < 0.2 * without[::2]) > 0.5
    assert np.mean(with_ruwe[1::2] > ratio) > 0.985


def test_a_period_that_ruwe_rules_out_gets_no_mass_to_explain_the_scatter():
    star = observed(15, 20)
    star["parallax"], star["ruwe"] = 10.0, 1.0
    short, long = paired.companion_limits(star, period=[3, 700])
    assert short["companion_mass_min"] < short["companion_mass_max"]
    assert long["companion_mass_min"] is long["companion_mass_median"] is np.ma.masked
    assert long["paired_flags"] - short["paired_flags"] == paired.Flag.OTHER_PERIOD


@pytest.mark.parametrize("inclination", [None, 90])
def test_no_blended_twin_is_ruled_out_without_a_warning(inclination):
    rng = np.random.default_rng(0)
    ratio, period = rng.uniform(0.9, 1, 3000), 10 ** rng.uniform(0, 3, 3000)
    systems = suns(3000, 9.0, mass_ratio=ratio, period=period, eccentricity=0.2)
    # Two suns, on a main sequence that is 0.3 mag wide.
    systems["parallax"] = 10 ** (2 + (4.64 - 0.7 + rng.normal(0, 0.3, 3000) - 9) / 5)
    if inclination:
        systems["inclination"] = inclination
    stars = paired.simulate(systems, seed=0, companion_light="blended")
    stars = stars[~stars["radial_velocity_error"].mask]
    masses = paired.companion_limits(stars, period="period", inclination=inclination)
    speeds = paired.semiamplitude_limits(stars)
    for limits, ruled_out in (
        (masses, masses["companion_mass_max"] < stars["mass_ratio"]),
        (speeds, speeds["rv_semiamp_max"] < stars["true_semiamplitude"]),
    ):
        assert ruled_out.mean() > 0.5
        assert np.mean(ruled_out & ~limits["twin_allowed"]) < 0.025


def test_a_twin_is_ruled_out_where_its_lines_would_part_or_its_light_would_show():
    stars = observed([1, 1, 1], 20)
    stars["vbroad"], stars["parallax"] = [5, 150, 5], [6, 6, 9.5]  # the last is a little dim
    limits = paired.companion_limits(stars, period=[5, 500], inclination=90)
    assert limits["twin_allowed"].tolist() == [False, True, True, True, False, False]
    assert paired.semiamplitude_limits(stars)["twin_allowed"].tolist() == [True, True, False]


def test_a_faint_star_rules_out_no_motion_within_its_lines():
    stars = observed([1, 1], 20, g=13.0)
    stars["rv_method_used"] = [1, 2]
    bright, faint = paired.semiamplitude_limits(stars)["rv_semiamp_max"]
    assert faint > max(2 * bright, 26)


def test_limits_rise_with_the_scatter_and_stay_above_the_noise_at_gaias_floor():
    stars = observed(np.append(0, np.geomspace(0.01, 100, 60)), 10)
    limits = numbers(paired.semiamplitude_limits(stars)["rv_semiamp_max"])
    assert (np.diff(limits) > -1e-3 * limits[1:]).all()
    assert limits[0] > np.exp(paired.NoiseMap.default()(0.82, 10.0)[0])


def test_a_star_does_not_depend_on_its_neighbours_and_bad_rows_are_masked():
    stars = observed([1, 9, 1, 1, 2], np.array([10, 10, 2, 10, 12]))
    stars["radial_velocity_error"][3] = -1
    stars["source_id"] = 4658615927801509760 + np.arange(5)
    together = paired.companion_limits(stars, period=[3, 300])
    assert list(together["source_id"]) == list(np.repeat(stars["source_id"], 2))
    assert list(together["companion_mass_max"].mask[::2]) == [False, False, True, True, False]
    assert list(together["paired_flags"][[4, 6]]) == [
        paired.Flag.FEW_TRANSITS,
        paired.Flag.IMPOSSIBLE_VALUE,
    ]
    for row in (0, 1, 4):
        alone = paired.companion_limits(stars[row], period=[3, 300])["companion_mass_max"]
        np.testing.assert_allclose(together["companion_mass_max"][2 * row :][:2], alone, 1e-4)
    for few in (stars[:0], stars[2:4]):
        assert paired.companion_limits(few)["companion_mass_max"].mask.all()
        assert paired.semiamplitude_limits(few)["rv_semiamp_max"].mask.all()


def test_each_star_can_have_its_own_period_and_mass():
    stars = observed([1, 1, 1], 10)
    stars.remove_columns(["mass", "rv_time_duration"])
    stars["pl_orbper"] = MaskedColumn([0.01, 0.5, 1], mask=[0, 0, 1], unit="yr")
    stars["st_mass"] = MaskedColumn([0.7, 5, 1.2], mask=[0, 1, 0])
    for mass in (None, stars["st_mass"], stars.to_pandas()["st_mass"]):
        limits = paired.companion_limits(stars, period="pl_orbper", mass=mass)
        assert list(limits["mass"]) == [0.7, pytest.approx(1.0), 1.2]
    np.testing.assert_allclose(numbers(limits["period"]), [3.6525, 182.625, np.nan])
    assert list(limits["companion_mass_max"].mask) == [False, False, True]
    assert (limits["paired_flags"] & paired.Flag.ASSUMED_DURATION).all()

    stars["mass"] = 0.5  # the planet's, in some catalogues
    assert paired.companion_limits(stars, period=3)["mass"][0] == 0.7
    assert paired.companion_limits(stars, period=3, columns={"mass": "mass"})["mass"][0] == 0.5


def test_the_limit_on_k_comes_back_in_the_table_given_and_replaces_an_earlier_one():
    stars = observed([1, 2], 10)
    once = paired.semiamplitude_limits(QTable(stars))
    assert once["rv_semiamp_max"].unit == u.km / u.s
    again = paired.semiamplitude_limits(once, level=0.99)
    assert again.colnames == once.colnames
    assert (again["rv_semiamp_max"] > once["rv_semiamp_max"]).all()
    frame = paired.semiamplitude_limits(stars.to_pandas())
    np.testing.assert_allclose(frame["rv_semiamp_max"], np.asarray(once["rv_semiamp_max"].value))


def test_a_table_scored_with_another_map_draws_a_warning():
    noisier = shifted_map(2)
    stars = score(observed(1, 10), noise_map=noisier)
    with pytest.warns(paired.PairedWarning, match="another noise map"):
        default = paired.semiamplitude_limits(stars)["rv_semiamp_max"]
    assert paired.semiamplitude_limits(stars, noise_map=noisier)["rv_semiamp_max"] > default


def test_columns_chosen_for_the_pvalues_are_used_again():
    stars = observed(1, 10)
    expected = paired.semiamplitude_limits(stars)["rv_semiamp_max"][0]
    stars["mine"], stars["radial_velocity_error"] = stars["radial_velocity_error"], 9.0
    scored = score(stars, columns={"radial_velocity_error": "mine"})
    assert paired.semiamplitude_limits(scored)["rv_semiamp_max"][0] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level"),
        ({"period": -3}, "period"),
        ({"period": []}, "period is empty"),
        ({"period": "P"}, "'P', chosen as period"),
        ({"period": np.ones(10_001)}, "name of that column"),
        ({"mass": 0}, "mass"),
        ({"eccentricity": 1.0}, "eccentricity"),
        ({"inclination": 0}, "face-on"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.companion_limits(observed(np.ones(2000), 10), **options)


def test_a_table_scored_without_the_spread_is_not_silently_given_it():
    stars = paired.annotate(observed(1.0, 20), spread=False)
    with pytest.warns(paired.PairedWarning, match="without the spread"):
        default = paired.semiamplitude_limits(stars)["rv_semiamp_max"]
    assert paired.semiamplitude_limits(stars, spread=False)["rv_semiamp_max"] < default


def test_errors_that_look_like_metres_a_second_draw_a_warning():
    stars = observed(np.ones(5), 10)
    stars["radial_velocity_error"] *= 1000
    for function in (paired.semiamplitude_limits, paired.companion_limits):
        with pytest.warns(paired.PairedWarning, match="m/s"):
            function(stars)
