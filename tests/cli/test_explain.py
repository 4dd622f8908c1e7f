import re

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired._cli.main import main
from tests.archive.truth import UNKNOWN_ID

FIRST_ID = 4658615927801509760
COLUMNS = (
    *("name", "radial_velocity_error", "rv_nb_transits", "phot_g_mean_mag"),
    *("rv_amplitude_robust", "rv_chisq_pvalue", "ruwe"),
)
STARS = [
    ("HD 1", 2.0, 20, 8.2, 21.0, 0.0, 7.0),
    ("Quiet one", 0.14, 20, 8.2, 1.1, 0.4, 1.0),
    ("Outlier", 30.0, 20, 8.2, 1.1, 0.4, 1.0),
    ("Faint", 3.0, 20, 14.0, np.nan, np.nan, 1.0),
    ("Seldom seen", 1.0, 2, 8.2, np.nan, np.nan, 1.0),
    ("Thrice", 3.0, 3, 8.2, 8.0, 0.0, 1.0),
    ("Twice", 0.14, 20, 8.2, 1.1, 0.4, 1.0),
    ("Twice", 0.14, 20, 8.2, 1.1, 0.4, 1.0),
]


@pytest.fixture(scope="module")
def stars():
    table = Table(rows=STARS, names=COLUMNS)
    table["source_id"] = FIRST_ID + 128 * np.arange(len(table))
    table["bp_rp"], table["parallax"], table["rv_time_duration"] = 0.82, 20.0, 900.0
    table["parallax"][3] = 1.5
    return table


@pytest.fixture(scope="module")
def path(stars, tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "stars.ecsv"
    stars.write(path)
    return path


@pytest.fixture
def explain(capsys):
    def run(*words, status=0):
        assert main(["explain", *map(str, words)]) == status
        out, err = capsys.readouterr()
        assert not re.search(r"\b(nan|inf|None)\b", out)
        return " ".join((out + err).split())

    return run


def test_a_binary_is_told_with_the_numbers_of_the_tables(explain, stars, path):
    said, row = explain("HD 1", "--table", path), paired.companions(stars)[0]
    assert said.startswith(f"HD 1 (Gaia DR3 {FIRST_ID}) Evidence: Over 20 transits")
    assert "scatters by 7.1 km/s" in said
    assert "Verdict: binary." in said
    for pattern, column in (
        (r"semi-amplitude is about (\S+) km/s", "rv_semiamp_p50"),
        (r"Expect about (\S+) solar masses", "companion_mass_p50"),
        (r"period of (\S+) days", "companion_period_p50"),
    ):
        assert float(re.search(pattern, said)[1]) == pytest.approx(row[column], rel=0.05)


def test_a_quiet_star_gets_limits(explain, stars, path):
    said = explain("quiet  ONE", "--table", path, "--mass", 1.3)
    assert "Verdict: quiet." in said
    assert "Companion:" not in said
    limit = paired.companion_limits(stars[1:2], period=100, mass=1.3)["companion_mass_max"][0]
    assert float(re.search(r"(\S+) at 100 days", said)[1]) == pytest.approx(limit, rel=0.05)


@pytest.mark.parametrize(
    ("name", "phrases"),
    [
        ("Outlier", ["an outlier transit made that error", "Verdict: doubtful."]),
        ("Faint", ["too faint for Gaia to measure each", "Could hide:"]),
        ("Thrice", ["Verdict: doubtful.", "one transit could explain it"]),
        ("Seldom seen", ["Verdict: unknown.", "fewer than 3 transits"]),
    ],
)
def test_each_kind_of_star(explain, path, tmp_path, name, phrases):
    said = explain(name, "--table", path, "--plot", tmp_path / "star.png")
    assert [phrase for phrase in phrases if phrase not in said] == []
    assert (tmp_path / "star.png").exists()


def test_the_figure_has_its_three_panels_and_is_not_overwritten(explain, path, tmp_path):
    words = ("HD 1", "--table", path, "--plot", tmp_path / "star.svg")
    explain(*words)
    drawn = (tmp_path / "star.svg").read_text()
    for label in ("Velocity scatter", "Semi-amplitude K", "samples of the companion"):
        assert label in drawn
    assert "--overwrite" in explain(*words, status=1)


def test_the_papers_method_has_candidates(explain, path):
    assert "Verdict: candidate." in explain("Outlier", "--table", path, "--method", "paper")


def test_a_row_is_found_by_any_of_its_names(explain, path):
    ways = (["hd0001"], [FIRST_ID], [f"Gaia DR3 {FIRST_ID}"], ["--row", 0])
    assert len({explain(*way, "--table", path).partition("Evidence")[2] for way in ways}) == 1


def test_an_earlier_result_is_told_afresh(explain, stars, path, tmp_path):
    paired.annotate(stars, method="paper").write(tmp_path / "result.fits")
    assert explain("Outlier", "--table", tmp_path / "result.fits") == explain(
        "Outlier", "--table", path
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["HD 2"], "No row of"),
        ([FIRST_ID + 1], "No row of"),
        (["Twice"], "(6, 7). Choose one with --row"),
        (["--row", 8], "has no row 8"),
        (["HD 1", "--mass", -1], "mass"),
    ],
)
def test_refusals_name_their_cause(explain, path, words, cause):
    assert cause in explain(*words, "--table", path, status=1)


def test_offline_needs_a_table(explain):
    assert "--table" in explain("HD 1", "--offline", status=1)


def test_names_and_ids_come_from_the_archive(explain, tap_url, empty_cache, tmp_path):
    services = ("--tap-url", tap_url, "--simbad-url", tap_url, "-q")
    said = explain("HD 1001", *services)
    assert said.startswith(f"HD 1001 (Gaia DR3 {FIRST_ID}) Evidence:")
    Table({"name": ["HD 1002", "HD 1001"]}).write(tmp_path / "names.csv")
    from_table = explain("HD 1001", "--table", tmp_path / "names.csv", *services)
    assert from_table.startswith(f"{said} Gaia DR3's values were read from:")
    for unknown in ("No such star", UNKNOWN_ID):
        assert "No Gaia source was found" in explain(unknown, *services, status=1)
