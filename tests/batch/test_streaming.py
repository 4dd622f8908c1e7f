"""Chunks, files and folders give what the whole table gives."""

import gzip

import numpy as np
import pyarrow.dataset
import pytest
from astropy.io.ascii import masked
from astropy.table import MaskedColumn, Table

import paired
from paired._batch import output as batch_output
from paired._cli.main import main
from paired._files import read_table, write_table
from paired._results.summary import Summary
from tests.batch.helpers import annotate
from tests.files.tables import ID, cells


@pytest.mark.parametrize(
    ("given", "wanted", "rows"),
    [
        ("parquet", "parquet", 37),
        ("parquet", "fits", 600),
        ("fits", "ecsv", 599),
        ("fits.gz", "h5", 256),
        ("csv", "parquet", 100),
        ("ecsv.gz", "fits.gz", 10_000),
    ],
)
def test_any_format_and_chunk_size(stars, expected, tmp_path, capsys, given, wanted, rows):
    source, output = tmp_path / f"in.{given}", tmp_path / f"out.{wanted}"
    write_table(stars, source)
    assert annotate(source, output=output, rows=rows) == 0
    result = read_table(output)
    assert cells(result) == cells(expected)
    assert result.meta == expected.meta
    assert result["rv_semiamp_p50"].attrs_equal(expected["rv_semiamp_p50"])
    counts, _, sources = capsys.readouterr().err.partition("Gaia DR3's values were read from: ")
    assert counts == f"{Summary.of(expected)}\n"
    assert sources.count("radial_velocity_error") == 1
    assert sorted(tmp_path.iterdir()) == [source, output]


def test_a_folder_into_a_folder_that_other_programs_read(stars, expected, tmp_path):
    (tmp_path / "in").mkdir()
    # In the first file the notes are all blank, so its parts begin with another type.
    for name, rows in (("a", slice(200)), ("b", slice(0)), ("c", slice(200, None))):
        write_table(stars[rows], tmp_path / "in" / f"{name}.csv")
    output = tmp_path / "in" / "result"
    for options in ([], ["--overwrite"]):
        assert annotate(tmp_path / "in", output=output, rows=150, options=options) == 0
        assert cells(paired.read(output)) == cells(expected)
    assert pyarrow.dataset.dataset(output).to_table().to_pydict() == cells(expected)


def test_the_archives_bulk_files(stars, expected, tmp_path):
    for number, rows in enumerate((slice(300), slice(300, None))):
        path = tmp_path / f"GaiaSource_00000{number}-00000{number}.csv"
        stars[rows].write(path, format="ascii.ecsv", delimiter=",", fill_values=[(masked, "null")])
        text = path.read_text().replace("# schema: astropy-2.0\n", "")
        path.with_suffix(".csv.gz").write_bytes(gzip.compress(text.encode()))
        path.unlink()
    (tmp_path / "_MD5SUM.txt").write_text("0123 GaiaSource_000000-000000.csv.gz\n")
    assert annotate(tmp_path, output=tmp_path / "sky.parquet") == 0
    assert cells(read_table(tmp_path / "sky.parquet")) == cells(expected)


def test_each_file_is_read_by_its_own_names(stars, expected, tmp_path, capsys):
    other = stars[300:].copy()
    other["e_RV"] = other["radial_velocity_error"]
    del other["radial_velocity_error"]
    a, b = tmp_path / "a.fits", tmp_path / "b.ecsv"
    write_table(stars[:300], a)
    write_table(other, b)
    assert annotate(a, b, a, output=tmp_path / "out.ecsv") == 0
    p = expected["rv_pval"].tolist()
    assert read_table(tmp_path / "out.ecsv")["rv_pval"].tolist() == p + p[:300]
    assert "Only some inputs have the columns" in capsys.readouterr().err


def test_a_chunk_that_alone_would_pass_for_dr2(stars, tmp_path):
    table = stars[:5].copy()
    table["teff_val"] = 5000.0
    table["rv_method_used"] = MaskedColumn([1] * 5, mask=[0, 0, 0, 0, 1])
    write_table(table, tmp_path / "in.fits")
    assert annotate(tmp_path / "in.fits", output=tmp_path / "out.fits", rows=1) == 0
    assert cells(read_table(tmp_path / "out.fits")) == cells(paired.annotate(table, fetch=False))


def test_a_warning_comes_once(stars, tmp_path, capsys):
    table = stars.copy()
    table["radial_velocity_error"] *= 1000
    write_table(table, tmp_path / "in.fits")
    assert annotate(tmp_path / "in.fits", output=tmp_path / "out.fits") == 0
    assert capsys.readouterr().err.count("If the column is in m/s") == 1


def test_a_file_that_needs_the_archive_is_fetched_whole(stars, expected, tmp_path, monkeypatch):
    asked = []

    def add_gaia(table, *_):
        asked.append(len(table))
        return stars[np.asarray(table["source_id"]) - ID]

    monkeypatch.setattr("paired._archive.add_gaia", add_gaia)
    write_table(Table({"source_id": ID + np.arange(300)}), tmp_path / "a.csv")
    write_table(stars[300:], tmp_path / "b.fits")
    output = tmp_path / "out.fits"
    assert main(["annotate", str(tmp_path), "-o", str(output), "--chunk-rows", "50"]) == 0
    assert asked == [300]
    assert cells(read_table(output)) == cells(expected)


def test_a_plot_of_a_large_output_is_of_a_sample(source, tmp_path, monkeypatch):
    monkeypatch.setattr(batch_output, "_MOST_ROWS", 200)
    assert annotate(source, output=tmp_path / "out", options=["--plot", tmp_path / "a.png"]) == 0
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    taken = batch_output.read_sample(tmp_path / "out", 600, None)
    assert 150 < len(taken) < 250 and "rv_pval" in taken.colnames and "note" not in taken.colnames


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ours", [], "--overwrite"),
        ("theirs", ["--overwrite"], "other files in it"),
        ("absent/out", [], "does not exist"),
        ("out.png", [], "Use one of"),
        ("out", ["--column", "bp_rp=colour"], "stars.parquet: Column 'colour'"),
    ],
)
def test_a_refusal_changes_nothing(source, tmp_path, capsys, name, options, message):
    for file in ("ours/part-00000.parquet", "theirs/thesis.tex"):
        (tmp_path / file).parent.mkdir()
        (tmp_path / file).touch()
    before = sorted(tmp_path.rglob("*"))
    assert annotate(source, output=tmp_path / name, options=options) == 1
    assert message in capsys.readouterr().err
    assert sorted(tmp_path.rglob("*")) == before
