from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u

from paired import PairedError, semiamplitude
from paired._core.gaia import RELEASE
from tests.reference import semiamplitude as reference

TOLERANCE = np.array([0.02, 0.01, 0.01, 0.01, 0.02])


def any_stars(count, seed):
    """Stars from all over the tables, from no scatter at all to far beyond the prior."""
    rng = np.random.default_rng(seed)
    return (
        np.maximum(np.exp(rng.uniform(np.log(0.1), np.log(500), count)), 0.105),
        np.floor(np.exp(rng.uniform(np.log(3), np.log(501), count))),
        rng.uniform(-5, 5, count),
        rng.choice([0, 0.01, 0.1, 1, 3], count) * rng.random(count),
        np.exp(rng.uniform(np.log(1 / 24), np.log(1038), count)),
    )


def test_agrees_with_the_reference_table():
    path = Path(reference.__file__).with_name("semiamplitude_reference.csv")
    rows = np.loadtxt(path, delimiter=",", skiprows=1)
    miss = np.abs(semiamplitude(*rows[:, :5].T) / rows[:, 5:] - 1).max(axis=0)
    print("largest miss at each percentile:", miss.round(4))
    assert (miss < TOLERANCE).all()


@pytest.mark.parametrize(
    ("n", "duration", "draws"),
    [(3, 700, 800_000), (9, 60, 300_000), (21, 905, 150_000), (120, 1038, 30_000)],
)
def test_agrees_with_fresh_cases(n, duration, draws):
    rng = np.random.default_rng(n)
    shapes = reference.orbit_shapes(n, duration, draws, rng)
    for ratio in (1.3, 2.0, 4.0, 25.0):
        ln_sigma, ln_sigma_err = rng.uniform(-1.5, 1), rng.choice([0, rng.uniform(0.02, 0.25)])
        error = float(RELEASE.catalog_error((ratio * np.exp(ln_sigma)) ** 2, n))
        truth = reference.converged(error, n, ln_sigma, ln_sigma_err, shapes)
        ours = semiamplitude(error, n, ln_sigma, ln_sigma_err, duration)[0]
        assert (np.abs(ours / truth - 1) < TOLERANCE).all(), (ratio, ours, truth)


def test_an_hour_of_data_agrees_with_the_reference():
    # The posterior spans decades here, so the reference's own noise is about 1%.
    shapes = reference.orbit_shapes(3, 1 / 24, 600_000, np.random.default_rng(1))
    truth = reference.converged(1.0, 3, -1.5, 0.1, shapes)
    np.testing.assert_allclose(semiamplitude(1.0, 3, -1.5, 0.1, 1 / 24)[0], truth, rtol=0.02)


def test_percentiles_are_ordered_and_inside_the_prior():
    k = semiamplitude(*any_stars(1000, seed=2))
    assert k.min() >= 0.05
    assert k.max() <= 500
    assert ((np.diff(k) > 0) | (k[:, :-1] == 500)).all()


@pytest.mark.parametrize("n", [3, 20, 250])
def test_more_scatter_never_means_a_smaller_median(n):
    median = semiamplitude(np.geomspace(0.1131, 500, 600), n, -1.0, 0.2, 900)[:, 2]
    assert (np.diff(np.log(median)) > -0.01).all()


def test_scatter_beyond_the_prior_piles_up_at_its_ends():
    assert semiamplitude(100, 250, 0.0, 0.1, 1000).min() > 450
    assert semiamplitude(0.113, 250, np.log(0.003), 0.0, 1000).max() < 0.1


def test_a_star_does_not_depend_on_its_neighbours():
    stars = any_stars(3000, seed=3)
    stars[4][::2], stars[1][::2] = 900, 20
    stars[4][1::2] = np.resize([0.05, 30, 400], 1500)
    whole = semiamplitude(*stars)
    order = np.random.default_rng(0).permutation(3000)
    with ThreadPoolExecutor(4) as pool:
        parts = pool.map(
            lambda rows: semiamplitude(*(column[rows] for column in stars)),
            np.split(order, [1, 8, 300, 1500]),
        )
    np.testing.assert_array_equal(np.concatenate(list(parts)), whole[order])


@pytest.mark.parametrize(
    ("place", "value"),
    [
        *[(0, error) for error in (np.nan, -1, 0, np.inf)],
        *[(1, n) for n in (np.nan, 2, 12.5, 9999)],
        (2, np.nan),
        (3, -0.1),
        *[(4, duration) for duration in (np.nan, 0, -5, 1e5)],
    ],
)
def test_a_bad_value_spoils_only_its_own_row(place, value):
    stars = np.array([[1.0, 10, 0.0, 0.1, 900]] * 2)
    stars[0, place] = value
    k = semiamplitude(*stars.T)
    assert np.isnan(k[0]).all()
    assert np.isfinite(k[1]).all()


def test_shapes_and_units():
    assert semiamplitude([], [], [], [], []).shape == (0, 5)
    plain = semiamplitude(1.0, 10, 0.0, 0.1, 730.5)
    assert plain.shape == (1, 5)
    np.testing.assert_allclose(semiamplitude(1000 * u.m / u.s, 10, 0, 0.1, 2 * u.yr), plain, 1e-5)
    with pytest.raises(PairedError, match="duration"):
        semiamplitude(1.0, 10, 0.0, 0.1, 3 * u.kg)
    with pytest.raises(PairedError, match="shapes"):
        semiamplitude([1, 2], [10, 10, 10], 0.0, 0.1, 900)
