"""``paired noise``, and the map's figure. Its other sources are tested with their own code."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from paired import NoiseMap, PairedError, plot
from paired._cli.main import main


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_fit_then_show(stars, fitted, tmp_path, capsys):
    stars.write("stars.fits")
    assert main(["noise", "fit", "stars.fits", "-o", "map.h5"]) == 0
    assert capsys.readouterr().out == ""
    assert NoiseMap.read("map.h5").checksum == fitted.checksum

    assert main(["noise", "show", "map.h5", "--plot", "map.png"]) == 0
    shown = capsys.readouterr().out
    assert f"{len(stars):,} stars of stars.fits" in shown
    (row,) = [line.split() for line in shown.splitlines() if line.startswith("1.2")]
    assert float(row[4]) == pytest.approx(np.exp(fitted(1.2, 10)[0]), abs=0.005)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_show_defaults_to_the_map_in_use(capsys):
    assert main(["noise", "show"]) == 0
    assert NoiseMap.default().checksum in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit -o map.h5", "Nothing to fit"),
        ("fit absent.csv -o map.h5", "absent.csv"),
        ("fit absent.csv -o kept.h5", "--overwrite"),
        ("fit absent.csv -o map.h5 --plot map.doc", "Cannot save a figure"),
        ("fit absent.csv -o map.h5 --per-cell 5", "with --archive"),
        ("fit absent.csv -o map.h5 --member a", "with --catalog"),
        ("fit absent.csv --catalog a.fits -o map.h5", "no other stars"),
        ("show kept.h5", "not a noise map"),
    ],
)
def test_a_failure_is_one_message_and_no_file(words, message, tmp_path, capsys):
    (tmp_path / "kept.h5").write_text("mine")
    assert main(["noise", *words.split()]) == 1
    assert message in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"kept.h5": "mine"}


@pytest.mark.parametrize(("layer", "parallax"), [("main", 1e7), ("giant", 1e-3)])
def test_the_figure_shows_the_map(fitted, layer, parallax):
    ax = plot.noise_map(fitted, layer=layer, ax=Figure().subplots())
    reddest_and_brightest = ax.collections[0].get_array()[0, -1]
    assert reddest_and_brightest == pytest.approx(np.exp(fitted(5.5, 2, parallax)[0]), rel=1e-5)
    assert ax.yaxis_inverted()


def test_the_figure_names_its_choices():
    with pytest.raises(PairedError, match="noise, error, spread"):
        plot.noise_map(quantity="sigma")
