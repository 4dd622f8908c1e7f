"""What `vet` says of the transiting object: its mass, its odds, and what its depth adds."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import vstack
from astropy.units import cds
from matplotlib.figure import Figure

import paired
from paired._inference.transiting import _of_depth
from tests.inference.experiments import numbers, suns
from tests.inference.test_vetting import hosts
from tests.reference import plain

MASSES = ["vetting_mass_p16", "vetting_mass_p50", "vetting_mass_p84"]


@pytest.fixture(scope="module")
def small_stars():
    rng = np.random.default_rng(0)
    orbits = {"mass_ratio": rng.uniform(0.1, 0.5, 1000), "period": rng.uniform(2, 10, 1000)}
    return suns(1000, rng.uniform(8, 12, 1000), rv_nb_transits=22, inclination=90.0, **orbits)


def observed_plainly(systems):
    """Circular orbits of dark stars, at times that are drawn one by one."""
    rng, stars = np.random.default_rng(1), systems.copy()
    period, days = np.array(stars["period"]), rng.uniform(0, 1000, (len(stars), 22))
    k = plain.semiamplitude(1, np.array(stars["mass_ratio"]), period, 0, 1)
    stars["radial_velocity_error"] = 1.0
    sigma = np.exp(numbers(paired.annotate(stars)["rv_ln_uncert"]))
    for name, values in plain.summaries(k, period[:, None], 0, sigma, days, rng).items():
        stars[name] = values
    return stars


@pytest.mark.parametrize(
    "observe", [observed_plainly, lambda stars: paired.simulate(stars, seed=1)]
)
def test_small_stars_are_weighed_to_8_per_cent(small_stars, observe):
    stars, truth = observe(small_stars), np.array(small_stars["mass_ratio"])
    low, median, high = (numbers(column) for column in paired.vet(stars)[MASSES].itercols())
    inside = np.mean((low < truth) & (truth < high))
    stars.remove_column("rv_amplitude_robust")
    error, without = (
        np.median(np.nan_to_num(np.abs(np.log(found / truth)), nan=np.inf))  # a miss is the worst
        for found in (median, numbers(paired.vet(stars)[MASSES[1]]))
    )
    print(f"Error of ln mass {error:.3f}, {without:.3f} with no amplitude; {inside:.0%} inside")
    assert error < 0.08
    assert error < 0.7 * without
    assert inside > 0.68


def test_the_odds_come_true():
    """Half of these are stars, so rows with odds near x should hold x stars for each planet."""
    rng, size = np.random.default_rng(0), 6000
    is_star = np.arange(size) % 2 == 0
    planets = np.exp(rng.uniform(np.log(3e-6), np.log(0.0124), size))
    mass = np.where(is_star, rng.uniform(0.075, 0.9, size), planets)
    systems = suns(size, 12.5, mass_ratio=mass, period=300.0, inclination=90.0, rv_nb_transits=8)
    odds = numbers(paired.vet(paired.simulate(systems, seed=0))["vetting_odds"])
    for low, high in (0.01, 0.3), (0.3, 1), (1, 4):
        rows = (odds > low) & (odds <= high)
        expected = np.mean(odds[rows] / (1 + odds[rows]))
        print(f"Odds of {low} to {high}: {is_star[rows].mean():.0%} stars, for {expected:.0%}")
        assert rows.sum() > 200
        assert is_star[rows].mean() == pytest.approx(expected, abs=0.07)


def test_the_odds_are_bounded_and_a_quiet_host_has_no_mass():
    vetted = paired.vet(hosts([0.2, 10.0, 0.2, np.nan], period=[4, 4, 1e5, 4]))
    quiet, loud, blind, unknown = vetted["vetting_odds"].tolist()
    assert (quiet, blind, unknown) == (pytest.approx(1e-4), pytest.approx(1, abs=0.1), None)
    assert 300 < loud <= 1e4
    assert vetted["vetting_mass_p50"].mask.tolist() == [True, False, True, True]


def test_nothing_jumps_with_the_period():
    periods = np.append([11.99, 12.01], np.geomspace(6, 24, 300))
    for error in (0.3, 1.2, 4.0):
        vetted = paired.vet(hosts([error] * len(periods), period=periods, rv_nb_transits=12))
        assert vetted["vetting_reason"][0] == vetted["vetting_reason"][1]
        for name in ("vetting_mass_min", "vetting_mass_max", *MASSES, "vetting_odds"):
            steps = np.delete(np.diff(np.log(numbers(vetted[name]))), 1)
            assert not (np.abs(steps) > (0.06 if "odds" in name else 0.02)).any(), (error, name)


def test_an_absurd_limit_is_no_limit(tmp_path):
    stars = hosts([0.2, 0.2], period=[4, 1e5])
    paired.vet(stars).write(tmp_path / "out.csv")
    vetted = paired.read(tmp_path / "out.csv")
    for name in ("vetting_mass_max", "vetting_semiamp_max"):
        assert np.isinf(vetted[name]).tolist() == [False, True]
    assert vetted["vetting_reason"][1].startswith("no limit")
    limits = paired.companion_limits(stars, period="period")
    assert limits["companion_mass_max"][1] == np.inf
    for draw, table in (paired.plot.vetting, vetted), (paired.plot.companion_limits, limits):
        ax = draw(table[1:], ax=Figure().subplots())
        ax.figure.draw_without_rendering()
        assert "no limit" in ax.get_legend_handles_labels()[1]


@pytest.mark.parametrize(
    ("name", "shallow", "deep"),
    [
        ("pl_trandep", 1.0, 30.0),
        ("pl_trandep", 10_000, 300_000),
        ("koi_depth", 10_000, 300_000),
        ("Depth (ppm)", 10_000, 300_000),
        ("Depth (mmag)", 11, 330),
        ("depth [%]", 1, 30),
        ("depth", 0.01, 0.3),
        ("pl_rade", 11, 60),
        ("pl_radj", 1, 5.5),
        ("koi_prad", 11, 60),
        ("Planet Radius (R_Earth)", 11, 60),
    ],
)
def test_a_depth_or_a_radius_tells_whether_a_twin_is_possible(name, shallow, deep):
    stars = hosts([0.2] * 4, period=40.0, **{name: [shallow, deep, np.nan, -99]})
    vetted = paired.vet(stars)
    assert vetted["paired_vetting"].tolist() == ["substellar"] + ["inconclusive"] * 3
    for reason, word in zip(
        vetted["vetting_reason"], ("shallow", "deep", "twin", "twin"), strict=True
    ):
        assert word in reason


def test_a_deep_eclipse_of_a_quiet_host_is_likelier_a_twins():
    odds = paired.vet(hosts([0.2] * 2, period=400.0, depth=[0.01, 0.4]))["vetting_odds"]
    assert odds[1] > odds[0]


@pytest.mark.parametrize(("size", "light"), [(1.0, 1.0), (0.3, 0.01)])
def test_depths_follow_the_overlap_of_two_discs(size, light):
    x, y = np.mgrid[-1:1:300j, -1:1:300j]
    x, y = (each[np.hypot(x, y) < 1] for each in (x, y))
    impacts = np.linspace(0, 1 + size, 200)
    depths = np.array([np.mean(np.hypot(x - b, y) < size) for b in impacts]) / (1 + light)
    tried = np.geomspace(1e-7, 1, 2000)
    below = _of_depth(tried, size, light).cumsum()
    assert np.interp(0.02, tried, below / below[-1]) == pytest.approx(
        np.mean(depths < 0.02), rel=0.25
    )


def test_the_unit_of_a_depth_is_the_lists_or_the_users():
    def answer(columns=None, unit=None, **more):
        stars = hosts([0.2], period=40.0, **more)
        stars[next(iter(more))].unit = unit
        return paired.vet(stars, columns=columns)["paired_vetting"][0]

    assert answer(pl_trandep=60.0) == "inconclusive"
    assert answer(pl_trandep=60.0, tfopwg_disp="PC") == "substellar"
    assert answer(pl_trandep=60.0, unit=cds.ppm) == "substellar"
    assert answer({"depth": "dip"}, u.percent, dip=1.0) == "substellar"
    assert answer({"depth": None}, depth=0.01) == "inconclusive"
    with pytest.warns(paired.PairedWarning, match="no depth"):
        assert answer(depth=900.0) == "inconclusive"
    with pytest.warns(paired.PairedWarning, match="left out"):
        assert answer(depth=0.01, unit=u.km) == "inconclusive"


def test_the_figure_tells_masses_from_limits_and_names_the_stars():
    stars = vstack([hosts([0.2, 2.0, 6.0, np.nan]), hosts(0.2, period=1e5)])
    stars["TOI"], stars["TIC ID"] = [1.01, 2.01, 3.01, 4.01, 5.01], 77
    vetted, ax = paired.vet(stars), Figure().subplots()
    assert paired.plot.vetting(vetted, ax=ax) is ax

    def drawn(marker):
        return [y for line in ax.lines if line.get_marker() == marker for y in line.get_ydata()]

    assert drawn("o") == vetted["vetting_mass_p50"][1:3].tolist()
    assert drawn("v") == [vetted["vetting_mass_max"][0]]
    assert len(drawn("x")) == 1
    assert "no limit" in ax.get_legend_handles_labels()[1]
    assert [text.get_text() for text in ax.texts] == ["TOI 3.01"]

    vetted.remove_columns([*MASSES, "TOI", "TIC ID"])  # as 0.2.0 stored it
    assert paired.plot.vetting(vetted, ax=Figure().subplots()).texts[0].get_text() == "row 2"
    with pytest.raises(paired.PairedError, match=r"paired\.vet"):
        paired.plot.vetting(stars, ax=ax)
