"""The rules that `orbits` and ``fit(velocities=)`` keep."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from astropy import units as u
from astropy.table import QTable, Table

import paired
from paired import Flag, PairedError, PairedWarning
from tests.api.stars import sunlike
from tests.files.tables import cells
from tests.inference.epochs.series import series, survey
from tests.reference.orbits import velocity


@pytest.fixture(scope="module")
def epochs():
    return survey(z=series(), a=series(9, seed=1, semiamplitude=0), m=series(5, seed=2))


@pytest.fixture(scope="module")
def expected(epochs):
    return paired.orbits(epochs)


def test_a_row_for_each_star_in_order_of_appearance(epochs, expected):
    assert expected.colnames[0] == "star" and expected["star"].tolist() == ["z", "a", "m"]
    assert expected["paired_verdict"].tolist() == ["binary", "quiet", "binary"]
    assert expected["orbit_period"].unit == "d" and expected["orbit_semiamp_p95"].unit == "km/s"
    assert all(
        column.description and column.meta["ucd"] for column in expected.columns[1:].values()
    )
    assert json.loads(expected.meta["PAIRED"])["orbits"]["floor"] == 0.1
    assert epochs.colnames == ["star", "time", "radial_velocity", "radial_velocity_error"]


def test_neither_the_order_nor_the_neighbours_matter(epochs, expected):
    shuffled = paired.orbits(epochs[np.random.default_rng(0).permutation(len(epochs))])
    order = [shuffled["star"].tolist().index(star) for star in expected["star"]]
    assert cells(shuffled[order]) == cells(expected)
    assert cells(paired.orbits(epochs[epochs["star"] == "m"])) == cells(expected[2:])


@pytest.mark.parametrize("with_ids", [True, False])
@pytest.mark.parametrize("kind", [QTable, paired.PairedTable, pd.DataFrame, pl.DataFrame, pa.table])
def test_the_type_comes_back(epochs, expected, kind, with_ids):
    rows = epochs if with_ids else epochs[:20].columns[1:]
    given = kind({name: np.asarray(rows[name]) for name in rows.keys()})  # noqa: SIM118
    result = given.orbits() if kind is paired.PairedTable else paired.orbits(given)
    assert type(result) is type(given) and len(result) == (3 if with_ids else 1)
    assert np.asarray(result["orbit_period"])[0] == expected["orbit_period"][0]
    if with_ids:
        assert np.asarray(result["star"]).tolist() == ["z", "a", "m"]


def test_the_binaries_of_a_result(epochs):
    assert paired.PairedTable(epochs).orbits().binaries()["star"].tolist() == ["z", "m"]


def test_stars_in_a_frames_index(epochs):
    assert paired.orbits(epochs.to_pandas(index="star"))["star"].tolist() == ["z", "a", "m"]


def test_a_dask_frame_whose_stars_lie_across_partitions(epochs):
    dd = pytest.importorskip("dask.dataframe")
    frame = epochs.to_pandas().sample(frac=1, random_state=0).reset_index(drop=True)
    result = paired.orbits(dd.from_pandas(frame, npartitions=4)).compute(scheduler="sync")
    pd.testing.assert_frame_equal(
        result, paired.orbits(frame), check_dtype=False, check_index_type=False
    )


def test_no_rows_give_no_rows(epochs, expected):
    assert paired.orbits(epochs[:0]).colnames == expected.colnames


@pytest.mark.parametrize("too_large", [series(10_001), series(span=1e8)])
def test_beyond_the_limits(too_large):
    for refuse in (paired.orbits, lambda table: paired.fit(velocities=table)):
        with pytest.raises(PairedError, match="10,000 epochs"):
            refuse(too_large)
    with pytest.warns(PairedWarning, match="10,000 epochs"):
        result = paired.orbits(survey(large=too_large, usual=series()))
    assert result["paired_flags"].tolist() == [Flag.SEARCH_TOO_LARGE, 0]


def test_fit_gives_the_tables_posterior_as_samples(epochs, expected):
    own = epochs[epochs["star"] == "z"]
    posterior = paired.fit(velocities=own, mass=1.2 * u.solMass)
    samples = posterior.samples
    assert isinstance(posterior, paired.Posterior) and posterior.detected
    for name in ("period", "semiamp"):
        row = [expected[f"orbit_{name}_p{percent}"][0] for percent in (16, 50, 84)]
        found = np.percentile(samples[name], [16, 50, 84])
        np.testing.assert_allclose(found, row, atol=0.2 * np.ptp(row))
    # Each sample is a whole orbit that fits, and its masses give its K.
    elements = [np.asarray(samples[name]) for name in ("period", "semiamp", "eccentricity")]
    angles = np.radians(np.asarray(samples["omega"])), np.asarray(samples["time_periastron"])
    curves = velocity(np.asarray(own["time"])[:, None], *elements, *angles) + samples["gamma"].data
    assert np.std(curves - np.asarray(own["radial_velocity"])[:, None]) < 0.65
    mass, sine = np.asarray(samples["mass"]), np.sin(np.radians(np.asarray(samples["inclination"])))
    np.testing.assert_allclose((mass * sine) ** 3 / (1.2 + mass) ** 2, samples["mass_function"])
    assert "period is 37." in " ".join(str(posterior).split()) and len(posterior.plot().axes) == 3


def test_fit_takes_the_mass_from_a_star():
    star = Table(sunlike()[:1])
    star["mass"], star["radial_velocity_error"] = 0.6, 0.28 * np.std(series()["radial_velocity"])
    posterior = paired.fit(star, velocities=series(), fetch=False)
    assert np.median(posterior.samples["primary_mass"]) == pytest.approx(0.6, rel=0.1)
    assert "Gaia's verdict" in str(posterior)


def test_fit_refuses_what_is_not_one_stars_series(epochs):
    for given, cause in ((epochs, "3 stars"), (series(1), "two usable"), (None, "needs a star")):
        with pytest.raises(PairedError, match=cause):
            paired.fit(velocities=given)


def test_jax_and_matplotlib_are_not_loaded():
    code = (
        "import sys, paired; from tests.inference.epochs.series import series;"
        "paired.orbits(series()); paired.fit(velocities=series()).samples;"
        "sys.exit(bool({'jax', 'matplotlib'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
