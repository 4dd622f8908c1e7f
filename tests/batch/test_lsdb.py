"""A real HATS catalogue on disk, through the real LSDB."""

import os
from functools import partial
from importlib import import_module

import numpy as np
import pytest

import paired
from paired._api import pipeline


@pytest.fixture(scope="module")
def lsdb():
    """It is no part of the test extra, since it would lift the oldest versions that tox tries."""
    find = import_module if os.environ.get("PAIRED_TEST_NO_SKIPS") else pytest.importorskip
    return find("lsdb")


@pytest.fixture(scope="module")
def frame(stars):
    rng = np.random.default_rng(0)
    frame = stars.to_pandas().assign(row=np.arange(len(stars)))
    return frame.assign(ra=rng.uniform(0, 100, len(frame)), dec=rng.uniform(-20, 20, len(frame)))


@pytest.fixture(scope="module")
def catalog(lsdb, frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("hats") / "stars"
    made = lsdb.from_dataframe(frame, lowest_order=0, highest_order=0, margin_threshold=3600)
    made.write_catalog(path, progress_bar=False)
    return lsdb.open_catalog(path)


def assert_same(result, expected):
    result = result.sort_values("row")
    assert list(result.columns) == list(expected.columns)
    for name in expected.columns:
        found, wanted = (
            table[name].astype(object).where(table[name].notna(), None).tolist()
            for table in (result, expected)
        )
        assert found == wanted, name


def test_a_catalog_comes_back_lazily(lsdb, catalog, frame, monkeypatch):
    lengths, score = [], pipeline.score_table
    monkeypatch.setattr(pipeline, "score_table", lambda t, s: lengths.append(len(t)) or score(t, s))
    scored = paired.annotate(catalog)
    assert type(scored) is lsdb.Catalog and scored.npartitions > 1
    assert not any(lengths)
    assert "rv_pval" in scored.margin.columns
    assert_same(scored.compute(progress_bar=False), paired.annotate(frame))


def test_a_result_can_be_filtered_saved_and_scored_again(lsdb, catalog, frame, tmp_path):
    expected = paired.annotate(frame, spread=False)
    paired.annotate(catalog).write_catalog(tmp_path / "scored", progress_bar=False)
    again = paired.annotate(lsdb.open_catalog(tmp_path / "scored"), spread=False)
    flagged = again.query("rv_pval < 0.001").compute(progress_bar=False)
    assert_same(flagged, expected[expected["rv_pval"] < 0.001])


@pytest.mark.parametrize(("function", "options"), [("companions", {}), ("vet", {"period": 5})])
def test_companions_and_vet_take_a_catalog(catalog, frame, function, options):
    work = partial(getattr(paired, function), fetch=False, **options)
    found = work(catalog.query("row < 100")).compute(progress_bar=False)
    assert_same(found, work(frame[:100]))


def test_questions_on_a_whole_catalog(catalog, frame):
    few, orbits = catalog.query("row < 60"), {"period": [3.0, 300.0], "mass_ratio": [0.3, 0.6]}
    found, expected = (paired.binary_fraction(s, population=orbits) for s in (few, frame[:60]))
    assert found.median == pytest.approx(expected.median)
    assert list(paired.companion_limits(few, period=10).compute()["star"]) == list(range(60))


def test_a_catalog_without_gaias_columns_is_refused_at_once(catalog):
    with pytest.raises(paired.PairedError, match="lacks radial_velocity_error"):
        paired.annotate(catalog[["ra", "dec", "bp_rp"]])
