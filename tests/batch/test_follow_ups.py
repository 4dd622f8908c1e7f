"""Limits, completeness and fractions give one answer whole, in partitions and from files."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import paired
from paired._cli.main import main
from paired._files import write_table
from tests.files.tables import cells

dd = pytest.importorskip("dask.dataframe")
ROUNDING = 1e-12  # sums over orbits are taken in another order
FEW_ORBITS = {"period": [3.0, 300.0], "mass_ratio": [0.3, 0.6]}


@pytest.fixture(scope="module")
def few(stars):
    few = stars[:90].copy()
    few["source_id"][80] = few["source_id"][0]  # a repeat, in another part
    few["M1"] = np.linspace(0.6, 1.4, len(few))
    return few


@pytest.fixture
def frames(few):
    frame = few.to_pandas().drop(columns="note")
    return frame, dd.from_pandas(frame, npartitions=3)


@pytest.fixture
def folder(few, tmp_path):
    (tmp_path / "in").mkdir()
    write_table(few[:50], tmp_path / "in" / "a.parquet")
    write_table(few[50:], tmp_path / "in" / "b.ecsv")
    return tmp_path / "in"


def run(*words):
    return main([*map(str, words), "-q", "--chunk-rows", "20"])


def test_limits_on_k_in_partitions(frames):
    whole, lazy = (paired.semiamplitude_limits(each, level=0.9) for each in frames)
    assert isinstance(lazy, dd.DataFrame)
    assert_frame_equal(lazy.compute(), whole, rtol=ROUNDING, atol=0)


def test_limits_on_mass_count_the_stars_across_partitions(frames):
    options = {"period": [10, 100], "columns": {"mass": "M1"}}
    whole, lazy = (paired.companion_limits(each, **options) for each in frames)
    found = lazy.compute()
    assert list(found.columns) == whole.colnames
    assert found["source_id"].fillna(0).tolist() == whole["source_id"].filled(0).tolist()
    for name in ("star", "mass", "companion_mass_max"):
        np.testing.assert_allclose(found[name], np.ma.filled(whole[name], np.nan), ROUNDING)


def test_a_fraction_and_a_completeness_from_partitions(frames):
    whole, lazy = (paired.binary_fraction(each, population=FEW_ORBITS) for each in frames)
    assert lazy.left_out == whole.left_out and lazy.left_out["repeated"] == 1
    np.testing.assert_array_equal(lazy.density, whole.density)
    with pytest.warns(paired.PairedWarning, match="left out"):
        whole, lazy = (paired.completeness(each, by="star", injections=2000) for each in frames)
    assert cells(lazy) == cells(whole)


@pytest.mark.parametrize("name", ["companion_limits", "completeness", "binary_fraction", "vet"])
def test_partitions_refuse_a_mass_for_each_row(frames, name):
    with pytest.raises(paired.PairedError, match="in partitions takes one mass"):
        getattr(paired, name)(frames[1], mass=np.ones(30))


def test_the_limits_command(few, folder, tmp_path, capsys):
    assert run("limits", folder, "-o", tmp_path / "out.fits", "--level", 0.9) == 0
    expected = paired.semiamplitude_limits(few, level=0.9)
    found, wanted = cells(paired.read(tmp_path / "out.fits")), cells(expected)
    limits = (np.array(each.pop("rv_semiamp_max"), float) for each in (found, wanted))
    np.testing.assert_allclose(*limits, ROUNDING)
    assert found == wanted
    assert f"{expected['rv_semiamp_max'].count()} with an upper limit" in capsys.readouterr().err


def test_the_fraction_command(few, folder, tmp_path, capsys):
    write_table(paired.PairedTable(FEW_ORBITS), orbits := tmp_path / "orbits.csv")
    words = ["fraction", folder, "--population", orbits, "--column", "mass=M1", "--overwrite"]
    assert run(*words, "-o", tmp_path / "out.ecsv") == 0
    expected = paired.binary_fraction(few, population=FEW_ORBITS, mass=few["M1"])
    assert capsys.readouterr().out == f"{expected}\n"
    np.testing.assert_array_equal(paired.read(tmp_path / "out.ecsv")["density"], expected.density)
    for precious in (orbits, folder / "b.ecsv"):
        assert run(*words, "-o", precious) == 1
        assert "would be lost" in capsys.readouterr().err
