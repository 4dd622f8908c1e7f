"""What we write opens in the programs that astronomers use: Debian's fitsverify and STILTS."""

import subprocess

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired._files import read_table, write_table
from tests.conftest import switched_on
from tests.files.tables import CASES, ID, awkward_table, cells


@pytest.fixture(scope="module")
def result():
    switched_on("PAIRED_TEST_PROGRAMS")
    stars = paired.read(CASES / "planet_mass_beside_mstar.csv")
    stars["NAME"], stars["source_id"] = ["τ Cet b", "HD 1 b"], [ID, ID + 1]
    stars["radial_velocity_error"][1] = np.nan
    return paired.vet(paired.companions(stars, fetch=False))


def test_fitsverify_finds_nothing(result, tmp_path):
    for number, table in enumerate([result, result[1:], result[:0], awkward_table()]):
        write_table(table, path := tmp_path / f"{number}.fits")
        # It would have names of letters, digits and underscores alone, which is only advice.
        options = ["-e"] * ("T eff (é)" in table.colnames)
        report = subprocess.run(["fitsverify", *options, path], capture_output=True, text=True)
        assert report.returncode == 0, report.stdout + report.stderr


def test_stilts_reads_every_format_that_it_knows(result, tmp_path):
    formats = {"fits": "fits", "vot": "votable", "csv": "csv", "tbl": "ipac"}
    formats |= {"mrt": "mrt", "fits.gz": "fits"}
    # Debian builds it without ECSV and Parquet.
    words = [f"nin={len(formats)}", "ofmt=csv"]
    for number, (suffix, format) in enumerate(formats.items(), start=1):
        write_table(result, path := tmp_path / f"a.{suffix}")
        words += [f"in{number}={path}", f"ifmt{number}={format}"]
        kept = "addcol -before 1 days vetting_period*1.0; keepcols 'source_id days paired_vetting'"
        words.append(f"icmd{number}={kept}")
    report = subprocess.run(["stilts", "tcatn", *words], capture_output=True, text=True)
    assert report.returncode == 0, report.stderr
    rows = [f"{row['source_id']},3.5,{row['paired_vetting']}" for row in result]
    assert report.stdout.splitlines()[1:] == rows * len(formats)


def test_text_that_fits_cannot_hold_is_escaped_and_restored(tmp_path):
    table = Table({"name": ["τ Cet", "a\tb", r"C:\new\u03c4"], "path": [r"C:\new"] * 3})
    with pytest.warns(paired.PairedWarning, match="other characters in 'name' are written as"):
        write_table(table, path := tmp_path / "a.fits")
    assert Table.read(path)["name"][0] == r"\u03c4 Cet"
    assert (cells(read_table(path)), read_table(path).meta) == (cells(table), {})
