"""How each kind of verdict is told, drawn and counted. A star may be doubtful at any p-value."""

import re

import pytest
from astropy.table import vstack
from matplotlib.figure import Figure

import paired
from paired._cli.main import main
from paired._results.scores import read_findings
from paired._results.summary import Summary
from tests.inference.made_up import star
from tests.inference.test_rivals import CEPHEID, K_DWARF, NO_LIGHT_CURVE, NO_SUMMARIES

RARE = "would hardly ever scatter"
KINDS = {
    "outlier": ({"outlier": 200}, ["doubtful.", "The excess goes (p = 0.", "a periastron"]),
    "dusty": ({"noise": 4, "parallax": 1.0, **NO_SUMMARIES}, ["doubtful.", "only guessed"]),
    "cepheid": (CEPHEID, ["doubtful.", RARE, "may pulsate"]),
    "rotator": (
        {"noise": 15, "rv_chisq_pvalue": 0.0, "vsini": 80.0, **K_DWARF},
        ["doubtful.", RARE, "active or spotted"],
    ),
    "untested": ({"wobble": 30, **NO_LIGHT_CURVE}, ["binary.", RARE, "not tested for activity"]),
    "wobbling": ({"wobble": 1.5, "ruwe": 3.0}, ["quiet.", "high ruwe", "velocities and position"]),
}


@pytest.fixture(scope="module")
def stars():
    return vstack([star(name=name, **changes) for name, (changes, _) in KINDS.items()])


@pytest.fixture(scope="module")
def result(stars):
    return paired.annotate(stars)


@pytest.mark.parametrize(("row", "name"), list(enumerate(KINDS)))
def test_the_words_for_each_kind(stars, result, row, name, tmp_path, capsys):
    stars.write(path := tmp_path / "stars.ecsv")
    assert main(["explain", name, "--table", str(path), "--offline"]) == 0
    paragraphs = [" ".join(each.split()) for each in capsys.readouterr().out.split("\n\n")]
    (said,) = (each for each in paragraphs if each.startswith("Verdict"))
    assert [phrase for phrase in KINDS[name][1] if phrase not in said] == []
    assert (RARE in said) == (result["paired_pval"][row] < 0.001)
    percent = float(re.search(r"10,000 days is \D*(\d+)%", said)[1])
    assert percent == pytest.approx(100 * result["paired_prob_binary"][row], abs=1)


def test_findings_follow_the_verdict_even_from_a_file(result, tmp_path):
    result.write(tmp_path / "result.csv")
    for table in (result, paired.read(tmp_path / "result.csv")):
        found = read_findings(table)
        assert found.doubtful.tolist() == [True] * 4 + [False] * 2
        assert found.binary.tolist() == [False] * 4 + [True, False]
        assert Summary.of(table).verdicts == {"binary": 1, "doubtful": 4, "quiet": 1}


def test_the_histogram_draws_a_doubtful_star_at_its_own_pvalue(result):
    ax = paired.plot.pvalue_histogram(result, ax=Figure().subplots())
    every, stacked, binary = (patch.get_data().values for patch in ax.patches)
    assert (stacked <= every).all()
    assert (stacked.sum(), stacked[0], binary[0]) == (5, 3, 1)


def test_the_diagram_marks_every_doubtful_star(result):
    ax = paired.plot.hr_diagram(result, ax=Figure().subplots())
    counts = {dots.get_label(): len(dots.get_offsets()) for dots in ax.collections}
    assert counts == {"other stars": 1, "doubtful": 4, "binary": 1}


def test_validation_counts_the_pvalue_and_the_verdict_apart(stars, tmp_path, capsys):
    stars.write(path := tmp_path / "stars.ecsv")
    assert main(["validate", str(path), "--offline"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    for line in ("flagged (p < 0.001) 50.0% 6", "binary 16.7% 6", "doubtful 66.7% 6"):
        assert line in said
