"""``paired orbits`` gives the same table however the epochs are cut up."""

import numpy as np
import pytest

import paired
from paired import _files
from paired._api import orbits as api
from paired._api.epoch_simulation import simulated_epochs
from paired._cli.main import main
from tests.files.tables import ID, cells
from tests.inference.epochs.series import series


@pytest.fixture(scope="module")
def epochs():
    rng = np.random.default_rng(0)
    table, _ = simulated_epochs(24, 14, 0.3, rng)
    table["star"] += ID
    table["instrument"] = rng.choice(["b", "a"], len(table))
    table["radial_velocity"][::50] = -9999
    return table[rng.permutation(len(table))]


@pytest.fixture(scope="module")
def expected(epochs):
    return paired.orbits(epochs)


def orbits(*words):
    return main(["orbits", "-q", *map(str, words)])


@pytest.mark.parametrize(
    ("given", "output", "options"),
    [
        ("fits", "out.ecsv", []),
        ("csv", "out.fits", ["--chunk-rows", 100]),
        ("parquet", "out", ["--chunk-rows", 200, "--workers", 1]),
    ],
)
def test_chunks_change_nothing(epochs, expected, tmp_path, capsys, given, output, options):
    if "--workers" in options:
        pytest.importorskip("distributed")
    _files.write_table(epochs, tmp_path / f"in.{given}")
    assert orbits(tmp_path / f"in.{given}", "-o", tmp_path / output, *options) == 0
    result = paired.read(tmp_path / output)
    assert result.meta["PAIRED"] == expected.meta["PAIRED"]
    names = [name for name in expected.colnames if name != "paired_notes"]
    assert cells(result[names]) == cells(expected[names])
    assert "7 epochs set aside" in capsys.readouterr().err
    assert len(list(tmp_path.iterdir())) == 2


def test_a_star_may_lie_in_several_files_and_the_best_are_drawn(epochs, expected, tmp_path):
    for name, part in (("a.csv", epochs[:100]), ("b.fits", epochs[100:])):
        _files.write_table(part, tmp_path / name)
    output, figure = tmp_path / "out.parquet", tmp_path / "best.svg"
    assert orbits(tmp_path / "a.csv", tmp_path / "b.fits", "-o", output, "--plot", figure) == 0
    assert cells(paired.read(output)["star", "orbit_period"]) == cells(
        expected["star", "orbit_period"]
    )
    drawn = [star for star in expected if str(star["star"]) in figure.read_text()]
    assert [star["paired_verdict"] for star in drawn] == ["binary"] * 4


def test_files_that_name_no_star_are_a_star_each(tmp_path):
    (tmp_path / "in").mkdir()
    for name, period in (("first", 20), ("second", 300)):
        series(period=period).write(tmp_path / "in" / f"{name}.csv")
    assert orbits(tmp_path / "in", "-o", tmp_path / "out.csv") == 0
    result = paired.read(tmp_path / "out.csv")
    assert result["star"].tolist() == ["first", "second"]
    np.testing.assert_allclose(result["orbit_period"], [20, 300], rtol=0.02)


def test_files_of_one_name_are_not_one_star(tmp_path):
    paths = [tmp_path / folder / "rv.csv" for folder in "ab"]
    for path in paths:
        path.parent.mkdir()
        series(6).write(path)
    assert orbits(*paths, "-o", tmp_path / "out.csv") == 0
    assert paired.read(tmp_path / "out.csv")["star"].tolist() == list(map(str, paths))


def test_a_stopped_run_goes_on(epochs, expected, tmp_path, monkeypatch, capsys):
    _files.write_table(epochs, tmp_path / "in.parquet")
    words = tmp_path / "in.parquet", "-o", tmp_path / "out.ecsv", "--chunk-rows", 120
    counts, fit = [], api.fit_stars

    def stop_once(some, count, *rest):
        counts.append(count)
        if len(counts) == 4:
            raise KeyboardInterrupt
        return fit(some, count, *rest)

    monkeypatch.setattr(api, "fit_stars", stop_once)
    assert orbits(*words) == 130
    assert orbits(*words) == 0
    assert "Resuming: 12 rows" in capsys.readouterr().err and sum(counts[4:]) == 12
    assert cells(paired.read(words[2])["star", "orbit_period"]) == cells(
        expected["star", "orbit_period"]
    )


def test_the_epochs_are_never_replaced_by_their_orbits(tmp_path):
    series().write(path := tmp_path / "star.csv")
    assert orbits(path, "-o", path, "--overwrite") == 1
    assert len(paired.read(path)) == 20


def test_explain_takes_epochs(tmp_path, capsys):
    series().write(path := tmp_path / "star.csv")
    assert main(["explain", "--velocities", str(path), "--plot", str(tmp_path / "a.png")]) == 0
    assert capsys.readouterr().out.strip() == str(paired.fit(velocities=series()))
    assert (tmp_path / "a.png").exists()
