"""`OrbitPrior`: its draws, its cells, and what it refuses."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from scipy import stats

import paired
from paired import OrbitPrior
from paired._model.cells import cells_of
from paired._model.prior import ORBIT_DIMENSIONS
from tests.reference import companions as reference

DRAWS = 40_000
PRIORS = [
    OrbitPrior(),
    OrbitPrior(period=(3, 40), substellar=0.4, white_dwarf=0.1, collapsed=0.2, max_mass=20),
    OrbitPrior(period=(0.5, 2e6), period_distribution="loguniform", mass_ratio=(0.05, 3)),
    OrbitPrior(mass_ratio=(0.9, 1)),
    OrbitPrior(mass_ratio=(0.001, 0.1)),
    OrbitPrior(period=30, mass_ratio=1),
    OrbitPrior(mass_ratio=0.2),
    OrbitPrior(mass_ratio=0.5),
    OrbitPrior(mass_ratio=4),
    OrbitPrior(collapsed=0.5, max_mass=5000),
]


def draw(prior, primary=1.0):
    uniform = np.random.default_rng(0).random((ORBIT_DIMENSIONS + 1, DRAWS))
    return prior._orbits(uniform), prior._companions(uniform[-1], primary)


def distance(ours, theirs):
    return stats.ks_2samp(ours, theirs).statistic


@pytest.mark.parametrize("primary", [0.09, 1.0, 5.0])
def test_the_default_draws_are_the_plain_ones(primary):
    (orbits, companions), rng = draw(OrbitPrior(), primary), np.random.default_rng(1)
    assert distance(orbits.period, reference.draw_periods(0.25, 1e5, DRAWS, rng)) < 0.012
    mass, shines, _ = reference.draw_masses(primary, DRAWS, rng)
    assert distance(companions.mass_ratio * primary, mass) < 0.012
    assert companions.main_sequence.mean() == pytest.approx(shines.mean(), abs=0.01)
    assert 90 < companions.mass_ratio.max() * primary <= 100
    assert stats.kstest(np.cos(np.radians(orbits.inclination)), "uniform").statistic < 0.01


@pytest.mark.parametrize(("period", "median"), [(2.0, 0.011), (10.0, 0.04), (1000.0, 0.36)])
def test_close_orbits_are_circular(period, median):
    ours = draw(OrbitPrior(period=period))[0].eccentricity
    plain = reference.draw_eccentricities(np.full(DRAWS, period), np.random.default_rng(1))
    assert distance(ours, plain) < 0.012
    assert np.median(ours) == pytest.approx(median, rel=0.3)


def test_each_range_is_filled_evenly():
    ranges = {"eccentricity": (0.2, 0.5), "inclination": (60, 150), "mass_ratio": (0.5, 2)}
    orbits, companions = draw(
        OrbitPrior(period=(10, 1000), period_distribution="loguniform", **ranges)
    )
    cos_i, steepest = np.cos(np.radians(orbits.inclination)), np.cos(np.radians(150))
    for values, low, high in (
        (np.log10(orbits.period), 1, 3),
        (orbits.eccentricity, 0.2, 0.5),
        (cos_i, steepest, 0.5),
        (companions.mass_ratio, 0.5, 2),
    ):
        assert stats.kstest((values - low) / (high - low), "uniform").statistic < 0.01
    assert (companions.main_sequence == (companions.mass_ratio <= 1)).all()


def test_each_kind_has_its_share():
    prior = OrbitPrior(substellar=0.3, white_dwarf=0.2, collapsed=0.1, max_mass=10)
    companions = draw(prior)[1]
    dark = companions.mass_ratio[~companions.main_sequence]
    counts = np.histogram(dark, [0, 0.075, 1.2, 10])[0]
    np.testing.assert_allclose(counts / DRAWS, [0.3, 0.2, 0.1], atol=0.01)
    assert counts.sum() == len(dark)


@pytest.mark.parametrize("primary", [0.09, 1.0, 2.4])
@pytest.mark.parametrize("prior", PRIORS, ids=repr)
def test_the_cells_hold_what_is_drawn(prior, primary):
    (orbits, companions), cells = draw(prior, primary), cells_of(prior)
    of_period = np.histogram(orbits.period, cells.period_edges)[0] / DRAWS
    weights = cells.period_weights(np.zeros(1))[0]
    np.testing.assert_allclose(np.cumsum(weights), np.cumsum(of_period), atol=0.01)

    weights = cells.mass_weights(np.array([primary]), np.zeros(1))
    ln_edges, below = cells.ratio_edges()
    ratio = np.sort(np.log(companions.mass_ratio))
    # One fixed ratio lies on an edge, and may be counted on either side of it.
    least, most = (np.searchsorted(ratio, ln_edges + step) / DRAWS for step in (-1e-5, 1e-5))
    inside = (weights.total[0] @ below > least - 0.02) & (weights.total[0] @ below < most + 0.02)
    assert inside[1:-1].all()
    assert weights.total.sum() == pytest.approx(1)
    substellar = np.mean(companions.mass_ratio * primary < 0.075)
    assert weights.substellar.sum() == pytest.approx(substellar, abs=0.01)
    shining = np.mean(companions.main_sequence & (companions.mass_ratio >= 0.2))
    assert weights.total[0, cells.luminous].sum() == pytest.approx(shining, abs=0.01)


def test_it_is_a_value():
    prior = OrbitPrior(period=[1, 2] * u.yr, inclination=np.pi / 2 * u.rad, light="none")
    same = OrbitPrior(period=(365.25, 730.5), inclination=[90, 90], light="none")
    assert len({prior, same, eval(repr(prior)), pickle.loads(pickle.dumps(prior))}) == 1
    assert b"paired._" not in pickle.dumps(prior)
    assert prior != OrbitPrior()
    with pytest.raises(AttributeError):
        prior.light = "blended"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("period", bad) for bad in (0, -1, np.nan, np.inf, (9, 1), (1, 2, 3), [], "long", u.m)],
        ("period", 3 * u.AU),
        ("period", (None, 100)),
        ("period_distribution", "flat"),
        *[("eccentricity", bad) for bad in (1, -0.1, (0, 1.1))],
        ("inclination", 200),
        ("mass_ratio", 0),
        ("mass_ratio", 1 * u.solMass),
        *[("substellar", bad) for bad in (-0.1, 5, 0.95, (0, 0.1), None)],
        ("white_dwarf", np.nan),
        ("max_mass", 1),
        ("triples", 25),
        ("light", True),
    ],
)
def test_a_bad_value_is_refused_by_name(name, value):
    with pytest.raises(paired.PairedError, match=name):
        OrbitPrior(**{name: value})
