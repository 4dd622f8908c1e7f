"""A posterior on the disk: the kept file of format 1, each kind of file, and spoilt ones."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u

import paired
from paired import PairedError, Posterior

# The first 30 samples of a simulated star: P = 150 d, K = 8 km/s, e = 0.4, offsets of 20 and 23.
STORED = Path(__file__).with_name("posterior_format1.ecsv")
ENDINGS = ["ecsv", "fits", "h5", "parquet"]


@pytest.fixture
def stored():
    return Posterior.read(STORED)


def assert_same(ours, theirs):
    assert (str(ours), ours._repr_html_()) == (str(theirs), theirs._repr_html_())
    assert ours.samples.colnames == theirs.samples.colnames
    for our, their in zip(ours.samples.itercols(), theirs.samples.itercols(), strict=True):
        np.testing.assert_array_equal(our, their)
        assert (our.unit, our.description, our.meta) == (their.unit, their.description, their.meta)
        assert our.dtype.kind == their.dtype.kind
    assert dict(ours.samples.meta) == dict(theirs.samples.meta)
    np.testing.assert_equal(ours._facts, theirs._facts)


def test_format_1_opens_whole(stored):
    assert repr(stored) == "<Posterior of A simulated star: binary>"
    assert "The period is 149.91 days" in " ".join(str(stored).split())
    assert (stored.prob_companion, stored.prob_substellar, stored.prob_dark) == (1, 0, 0.0004)
    assert stored.detected and len(stored.samples) == 30 and len(stored.samples.columns) == 16
    assert stored.samples["period"].quantity[0] == 149.78544063336182 * u.d
    assert np.median(stored.samples["gamma_B"]) == pytest.approx(23, abs=0.4)
    assert list(stored.evidence["evidence"][2:]) == ["the epoch velocities", "the contrast curve"]
    assert stored.evidence["odds"][1] == pytest.approx(52, abs=0.5)
    assert stored.predict(2459500)[0, 0].to_value(u.km / u.s) == pytest.approx(21.445828)
    assert len(stored.next_times(2459500, 2459600, step=1)) == 101
    assert stored.plot().axes and stored.corner().axes


@pytest.mark.parametrize("ending", ENDINGS)
def test_each_kind_of_file_keeps_everything(stored, tmp_path, ending):
    stored.write(path := tmp_path / f"star.{ending}")
    assert_same(Posterior.read(path), stored)
    with pytest.raises(PairedError, match="overwrite"):
        stored.write(path)


def test_a_pickle_keeps_everything_and_names_nothing_private(stored):
    pickled = pickle.dumps(stored)
    assert b"paired._" not in pickled
    assert_same(again := pickle.loads(pickled), stored)
    np.testing.assert_array_equal(again.predict(2459500), stored.predict(2459500))


def test_a_kind_of_file_that_would_lose_some_is_refused(stored, tmp_path):
    with pytest.raises(PairedError, match=r"write posterior\.samples"):
        stored.write(tmp_path / "star.csv")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format":1,"title"', '"format":2,"title"', "format 2.*Upgrade paired"),
        ("POSTERIOR", "OTHER", "no posterior that paired wrote"),
        ('"title":', '"title"', "no posterior that paired wrote"),
        ("149.78544063336182", '""', "damaged or was edited"),
    ],
)
def test_an_edited_file_is_refused(tmp_path, old, new, message):
    (path := tmp_path / "star.ecsv").write_text(STORED.read_text().replace(old, new))
    with pytest.raises(PairedError, match=message):
        Posterior.read(path)


def test_lost_rows_or_columns_are_noticed(tmp_path):
    table = paired.read(STORED)
    for part in table[:-1], table[[name for name in table.colnames if name != "gamma"]]:
        part.write(tmp_path / "part.ecsv", overwrite=True)
        with pytest.raises(PairedError, match="damaged or was edited"):
            Posterior.read(tmp_path / "part.ecsv")


@pytest.mark.filterwarnings("ignore::paired.PairedWarning")
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("share", [0.05, 0.5, 0.85])
def test_a_truncated_file_is_refused(stored, tmp_path, ending, share):
    stored.write(path := tmp_path / f"star.{ending}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(PairedError, match=f"star.{ending}"):
        Posterior.read(path)
