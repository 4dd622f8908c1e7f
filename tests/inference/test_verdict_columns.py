"""The verdict in a table: its columns, its record, its notes and its summary."""

import json

import numpy as np
import pytest
from astropy.table import vstack

import paired
from paired import Flag, NoiseMap, PairedTable
from paired._cli.main import main
from paired._results import scores
from paired._results.summary import Summary
from tests.api.stars import WEIGHED, assert_same_numbers
from tests.inference.made_up import star
from tests.noise.test_storage import FORMAT_1


@pytest.fixture(scope="module")
def stars():
    """Quiet, binary, doubtful, unknown, and a faint star below its median."""
    rows = [
        star(),
        star(wobble=20, rv_time_duration=np.nan),
        star(wobble=5, outlier=90),
        star(rv_nb_transits=2),
        star(phot_g_mean_mag=14.0, parallax=1.5, noise=15),
    ]
    return PairedTable(vstack(rows))


def test_the_verdict_and_its_reasons(stars):
    result = stars.annotate()
    assert list(zip(result["paired_verdict"], result["paired_notes"], strict=True)) == [
        ("quiet", ""),
        ("binary", "K assumes a typical time span"),
        ("doubtful", "outlier transit set aside"),
        ("unknown", "fewer than 3 transits"),
        ("quiet", "too faint for epoch velocities"),
    ]
    names = "paired_error", "rv_nb_transits", "paired_ln_uncert", "paired_ln_uncert_err"
    by_hand = paired.pvalue(*(result[name] for name in names))
    np.testing.assert_allclose(result["paired_pval"].filled(np.nan), by_hand, rtol=1e-12)


def test_the_papers_columns_do_not_depend_on_the_method(stars):
    ours, papers = stars.annotate(), stars.annotate(method="paper")
    assert set(ours.colnames) - set(papers.colnames) == {*WEIGHED, "paired_prob_binary"}
    for name in scores.PVALUE_COLUMNS:
        assert ours[name].tolist() == papers[name].tolist()
    records = [json.loads(table.meta["PAIRED"])["pvalues"] for table in (ours, papers)]
    assert [record.get("method") for record in records] == ["all", None]


@pytest.mark.parametrize("noise_map", [None, FORMAT_1])
def test_semiamplitudes_can_come_later_even_from_a_csv(stars, noise_map, tmp_path):
    whole = stars.annotate(noise_map=noise_map, semiamplitude_below=1)
    first = stars.with_pvalues(noise_map=noise_map)
    first.write(tmp_path / "first.csv")
    for table in (first, paired.read(tmp_path / "first.csv")):
        later = table.with_semiamplitudes(below=1)
        assert_same_numbers(later, whole, rtol=1e-6)
        assert later["paired_notes"].tolist() == whole["paired_notes"].tolist()
    assert "K assumes" not in first["paired_notes"][1]


@pytest.mark.parametrize("suffix", ["csv", "fits"])
def test_another_method_leaves_no_stale_column(stars, suffix, tmp_path):
    stars.annotate().write(tmp_path / f"result.{suffix}")
    stored = paired.read(tmp_path / f"result.{suffix}")
    assert len(stored.binaries()) == 1
    again, fresh = stored.annotate(method="paper"), stars.annotate(method="paper")
    assert again.colnames == fresh.colnames
    assert again["paired_flags"].tolist() == fresh["paired_flags"].tolist()


def test_binaries_follow_the_verdict(stars):
    assert stars.binaries()["paired_verdict"].tolist() == ["binary"]
    assert stars.binaries(doubtful=True)["paired_verdict"].tolist() == ["binary", "doubtful"]
    assert stars.binaries(below=1)["paired_verdict"].tolist() == ["quiet", "binary", "quiet"]
    assert len(stars.annotate(method="paper").binaries()) == 2


def test_notes_are_left_out_of_a_long_table_unless_asked_for(stars, monkeypatch):
    expected = stars.annotate()["paired_notes"].tolist()
    assert "paired_notes" not in stars.annotate().annotate(notes=False).colnames
    monkeypatch.setattr(scores, "MOST_NOTED_ROWS", 4)
    assert "paired_notes" not in stars.annotate().colnames
    assert stars.annotate(notes=True)["paired_notes"].tolist() == expected
    assert paired.annotate(stars.to_pandas())["paired_notes"].tolist() == expected


@pytest.mark.parametrize(
    ("options", "noted"), [("", True), ("--chunk-rows 2", True), ("--no-notes", False)]
)
def test_notes_do_not_depend_on_the_chunks(stars, options, noted, tmp_path):
    stars.write(tmp_path / "in.fits")
    paths = [str(tmp_path / name) for name in ("in.fits", "out.fits")]
    assert main(["annotate", paths[0], "-o", paths[1], "-q", *options.split()]) == 0
    assert ("paired_notes" in paired.read(paths[1]).colnames) == noted


def test_every_flag_has_its_own_words():
    assert len({scores.in_words(flag) for flag in Flag} - {""}) == len(Flag)


def test_the_summary_counts_verdicts_and_says_what_more_would_add(stars):
    result = stars.annotate()
    summary = Summary.of(result)
    assert summary.verdicts == {"binary": 1, "doubtful": 1, "quiet": 2}
    assert summary == Summary() + Summary.of(result[:1]) + Summary.of(result[1:])
    assert "vbroad would" in str(summary)
    assert "rv_chisq_pvalue would" not in str(summary)
    assert "would" not in str(Summary.of(stars.annotate(method="paper")))


def test_odd_columns_that_only_the_verdict_reads_stop_nothing(stars):
    odd = stars.copy()
    odd["teff_gspphot"] = odd["TEFF_GSPPHOT"] = 5800.0
    odd["ruwe_1"], odd["ruwe_2"] = 1.0, 3.0
    assert len(odd.annotate(method="paper")) == len(stars)
    with pytest.warns(paired.PairedWarning, match="counts as unknown"):
        assert_same_numbers(odd.annotate(), stars.annotate())


def test_the_paper_records_the_grid_that_was_released():
    record = json.loads(paired.annotate(star(), method="paper").meta["PAIRED"])
    assert record["pvalues"]["noise_map"].startswith("362d854210cf81bd")
    assert not NoiseMap.default().checksum.startswith("362d854210cf81bd")
