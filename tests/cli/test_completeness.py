import numpy as np
import pytest

import paired
from paired._cli.main import main
from tests.inference.experiments import suns
from tests.tap_server import sky

ONE_ORBIT = ["--mass-ratio", "0.1", "--period", "30"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def completeness(*words):
        status = main(["completeness", "-q", "--injections", "2e4", *map(str, words)])
        return status, *capsys.readouterr()

    return completeness


def test_with_no_arguments_it_prints_the_papers_grid(run):
    status, out, err = run()
    grid = np.array([line.split() for line in out.splitlines()[2:]], float)
    assert (status, grid.shape) == (0, (20, 17))
    assert grid[0, 14] > 70 > 5 > grid[-1, 1:].mean()
    assert "20,000 simulated companions" in err


def test_the_file_holds_what_the_function_returns(run, tmp_path):
    stars = suns(3, [8, 10, 12], rv_nb_transits=9)
    stars.rename_column("mass", "M1")
    stars["M1"] = 0.6
    stars.write("stars.csv")
    words = ["--period", 1, 1000, "--mass-ratio", 0.1, "--no-spread", "--column", "mass=M1"]
    assert run("stars.csv", *words, "-o", "out.fits", "--plot", "out.png")[:2] == (0, "")
    options = {"period": (1, 1000), "mass_ratio": 0.1, "spread": False, "mass": 0.6}
    expected = paired.completeness(stars, injections=20_000, **options)
    np.testing.assert_array_equal(paired.read("out.fits")["recovered"], expected["recovered"])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_stars_with_only_photometry_are_told_that_transits_are_drawn(run):
    suns(2).write("stars.csv")
    status, out, err = run("stars.csv", *ONE_ORBIT, "--by", "star")
    assert (status, len(out.splitlines())) == (0, 4)
    assert "transits are drawn" in err


def test_a_star_is_looked_up(run, tap_url):
    star = sky.stars()[:1]
    status, _, _ = run(
        "--star", star["source_id"][0], "--tap-url", tap_url, *ONE_ORBIT, "-o", "a.csv"
    )
    expected = paired.completeness(star, mass_ratio=0.1, period=30, injections=20_000)
    assert status == 0
    assert paired.read("a.csv")["recovered"][0] == pytest.approx(expected["recovered"][0], abs=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--eccentricity", "1"], "eccentricity"),
        (["--mass", "-1"], "mass must be"),
        (["--plot", "out.txt"], ".png"),
        ([*ONE_ORBIT, "--plot", "out.png"], "binned by one or two"),
        (["absent.csv"], "absent.csv"),
        (["--star", "HD 1", "--offline"], "--offline"),
    ],
)
def test_a_failure_is_one_message_and_no_file(run, tmp_path, words, message):
    status, out, err = run(*words, "-o", "out.csv")
    assert (status, out, err.count("\n"), list(tmp_path.iterdir())) == (1, "", 1, [])
    assert message in err
