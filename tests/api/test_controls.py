"""Matched control samples."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table, vstack
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import paired
from paired._inference.matching import nearest_unused

FIRST_ID = 4658615927801509760


def made_up(count, seed, colour=1.0, width=0.3):
    rng = np.random.default_rng(seed)
    stars = Table({"source_id": FIRST_ID + 128 * (100_000 * seed + np.arange(count))})
    stars["bp_rp"] = rng.normal(colour, width, count)
    stars["phot_g_mean_mag"] = rng.uniform(8, 12, count)
    stars["parallax"] = rng.lognormal(2, 0.5, count)
    stars["radial_velocity_error"], stars["rv_nb_transits"] = 0.3, 20
    stars["disc"] = rng.choice(["thin", "thick"], count)
    stars["age"] = rng.uniform(1, 9, count) * u.Gyr
    return stars


HOSTS, FIELD = made_up(100, 1, 0.8, 0.1), made_up(5000, 2)


def test_controls_are_like_their_stars_and_serve_once():
    matched = paired.match_controls(HOSTS, FIELD)
    assert len(set(matched.controls["source_id"])) == len(matched.controls) == 200
    own = HOSTS[matched.pairs["star"]]
    steps = [
        (matched.controls["bp_rp"] - own["bp_rp"]) / 0.1,
        (matched.controls["phot_g_mean_mag"] - own["phot_g_mean_mag"]) / 0.5,
        np.log10(matched.controls["parallax"] / own["parallax"]),
    ]
    np.testing.assert_allclose(np.linalg.norm(steps, axis=0), matched.pairs["distance"])
    assert matched.pairs["distance"].max() <= 1
    assert matched.balance["before"][0] == pytest.approx(0.2 / np.sqrt(0.05), abs=0.1)
    assert np.abs(matched.balance["after"]).max() < 0.1
    assert str(matched).startswith("100 stars have 200 controls\n")


def test_the_match_is_nearly_the_best_assignment():
    rng = np.random.default_rng(0)
    stars, field = rng.random((100, 2)), rng.random((400, 2))
    distances = cdist(stars, field)
    ours = distances[np.arange(100), nearest_unused(stars, field, 1, rng)[:, 0]].sum()
    assert 1 <= ours / distances[linear_sum_assignment(distances)].sum() < 1.08


def test_a_crowd_shares_what_there_is_by_the_seed():
    def picks(seed):
        return nearest_unused(np.zeros((30, 1)), np.zeros((40, 1)), 2, np.random.default_rng(seed))

    assert (picks(0)[:, 0] >= 0).all()
    assert sorted(picks(0)[picks(0) >= 0]) == list(range(40))
    assert picks(0).tolist() == picks(0).tolist() != picks(1).tolist()


def test_no_star_is_a_control_or_counts_twice():
    hosts = vstack([HOSTS, HOSTS[:5]])
    hosts["rv_nb_transits"][7], hosts["parallax"][8], hosts["bp_rp"][9] = 2, -1, 5
    matched = paired.match_controls(hosts, vstack([HOSTS, FIELD, FIELD]))
    assert not np.isin(matched.controls["source_id"], HOSTS["source_id"]).any()
    assert len(set(matched.controls["source_id"])) == 2 * len(matched.stars) == 2 * 97
    assert list(matched.left_out.values()) == [5, 1, 1, 1]


def test_a_table_without_parallaxes_is_matched_on_its_photometry():
    matched = paired.match_controls(HOSTS, FIELD, columns={"parallax": None})
    assert matched.balance["column"].tolist() == ["bp_rp", "phot_g_mean_mag"]


def test_any_columns_can_be_matched_in_any_units():
    field = FIELD.copy()
    field["age"] = field["age"].to("Myr")
    matched = paired.match_controls(HOSTS, field, {"disc": None, "age": 50 * u.Myr, "mass": None})
    own = HOSTS[matched.pairs["star"]]
    assert (own["disc"] == matched.controls["disc"]).all()
    assert np.abs(own["age"].quantity - matched.controls["age"].quantity).max() <= 50 * u.Myr


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_each_table_comes_back_as_its_kind(library):
    module = pytest.importorskip(library)
    make = module.table if library == "pyarrow" else module.DataFrame
    field = make({name: FIELD[name].tolist() for name in FIELD.colnames})
    matched = paired.match_controls(HOSTS, field)
    assert (type(matched.stars), type(matched.controls)) == (Table, type(field))
    expected = paired.match_controls(HOSTS, FIELD).controls["source_id"]
    assert np.array_equal(matched.controls["source_id"], expected)


@pytest.mark.parametrize(
    ("on", "message"), [({"bp_rp": 0.05}, r"only \d+ of 100"), ({"bp_rp": 2}, "mean bp_rp is")]
)
def test_a_poor_match_draws_a_warning(on, message):
    with pytest.warns(paired.PairedWarning, match=message):
        paired.match_controls(HOSTS, FIELD[FIELD["bp_rp"] > 0.9], on)


@pytest.mark.parametrize(
    ("field", "on", "message"),
    [
        (FIELD, "feh", "stars: The table has no column 'feh'"),
        (FIELD, {"age": 0}, "above 0"),
        (FIELD, [], "names of columns"),
        (FIELD, "rv_nb_transits", "Give its tolerance"),
        (FIELD, {"age": 1e-12}, "Widen them"),
        (HOSTS, None, "No row of field"),
    ],
)
def test_refusals(field, on, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.match_controls(HOSTS, field, on)
