"""The packaged tables are what their builders give today."""

import numpy as np
import pytest

from paired._core.gaia import RELEASE
from paired._core.npz import read_array
from paired._model import motions, semiamplitudes
from paired._model import paper_grids as grids
from paired._model.grids import load_table, table_path
from paired._model.prior import DEFAULT_PRIOR
from paired._model.tabulate import build_tail, likelihood_row
from tests.reference.semiamplitude import orbit_shapes


def test_the_tail_table_is_current():
    np.testing.assert_allclose(
        build_tail()["correction"], load_table("tail")["correction"], atol=1e-5
    )


@pytest.mark.parametrize("node", [(0, 0), (9, 5)])
def test_the_likelihood_table_is_current(node):
    centre, ln_likelihood = likelihood_row(*node)
    table = load_table("likelihood")
    np.testing.assert_allclose(centre, table["centre"][node], atol=1e-5)
    np.testing.assert_allclose(ln_likelihood, table["ln_likelihood"][node], atol=1)


@pytest.mark.parametrize(("dof_node", "duration_node"), [(0, 10), (6, 50), (10, 87)])
def test_the_orbit_table_matches_plain_draws(dof_node, duration_node):
    dof, duration = grids.DOF_NODES[dof_node], 0.02 * np.exp(duration_node * grids.LN_DURATION_STEP)
    draws = orbit_shapes(dof + 1, duration, 40_000, np.random.default_rng(0))
    plain = np.searchsorted(np.sort(np.log(draws / dof) / 2), grids.SHAPE.nodes[1:]) / len(draws)
    counts = load_table("orbits")["counts"][dof_node, duration_node:][: grids.PERIOD_SLICES].sum(0)
    np.testing.assert_allclose(np.cumsum(counts) / counts.sum(), plain, atol=0.01)


def test_the_table_of_motions_is_current():
    node = 3, 3
    packaged = read_array(table_path("motions"), motions.name_of(*node)).astype(int)
    built = motions.count_orbits(DEFAULT_PRIOR, RELEASE, *node)
    # An orbit on the edge of a cell may round the other way on another machine.
    assert np.abs(built - packaged).sum() < 0.002 * packaged.sum()


def test_the_wobbles_of_third_stars_are_current():
    packaged = read_array(table_path("motions"), "third")
    np.testing.assert_allclose(motions.third_star_cdf(RELEASE), packaged, atol=1e-4)


@pytest.mark.parametrize("node", [(2, 1), (7, 4)])
def test_the_table_of_semiamplitudes_is_current(node):
    prior = DEFAULT_PRIOR._within(period=semiamplitudes.K_PERIODS)
    packaged = load_table("semiamplitudes")["ln_k_over_level"][node].astype(float)
    # Rounding moves a few orbits between bins, which shows where an entry has few.
    difference = np.abs(semiamplitudes.tabulate(prior, RELEASE, *node) - packaged)
    assert np.quantile(difference, 0.99) < 0.005
