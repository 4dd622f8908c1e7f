"""Writing never destroys what it did not read."""

import os
import stat

import h5py
import numpy as np
import openpyxl
import pytest
from astropy.io import fits, votable
from astropy.table import Table

import paired
from paired._cli.main import main
from paired._files import read_table, write_table
from tests.files.tables import CASES, ID

pytestmark = pytest.mark.filterwarnings("ignore:.*holds several tables")


def stars(first=0):
    values = {
        "radial_velocity_error": 4.0,
        "rv_nb_transits": 20,
        "bp_rp": 0.85,
        "phot_g_mean_mag": 10,
    }
    return Table([{"source_id": ID + first + n, **values} for n in range(3)])


def run(*words):
    return main([*map(str, words), "--overwrite", "-q"])


@pytest.fixture(params=[[], ["--chunk-rows", 2]], ids=["small", "streamed"])
def annotate(request):
    return lambda *given, to: run("annotate", *given, "-o", to, "--offline", *request.param)


def assert_is_result(path, rows=3):
    table = read_table(path)
    assert table["source_id"].tolist() == [ID + n for n in range(rows)]
    assert (table["rv_pval"] < 1e-9).all()


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_other_fits_extensions_are_kept(annotate, tmp_path, name):
    path, table = tmp_path / name, fits.table_to_hdu(stars())
    table.name = "STARS"
    primary = fits.PrimaryHDU(np.ones((40, 50)), fits.Header({"OBSERVER": "me"}))
    notes = fits.table_to_hdu(Table({"note": ["keep"]}))
    others = [primary, fits.ImageHDU(np.arange(5)), notes]
    fits.HDUList([*others[:2], table, notes]).writeto(path)
    for _ in range(2):
        assert annotate(path, to=path) == 0
    assert_is_result(path)
    with fits.open(path) as file:
        file.verify("exception")
        assert file.pop(2).name == "STARS"
        assert fits.FITSDiff(file, fits.HDUList(others)).identical
    assert list(tmp_path.iterdir()) == [path]


def test_from_python_too_whatever_was_read_but_an_unrelated_file_is_replaced(tmp_path):
    for name, old in (("a.fits", stars()), ("b.fits", stars()), ("c.fits", Table({"x": [1]}))):
        hdus = [fits.PrimaryHDU(), fits.table_to_hdu(old), fits.ImageHDU([1.0])]
        fits.HDUList(hdus).writeto(tmp_path / name)
    table = paired.read(tmp_path / "a.fits")
    paired.read(tmp_path / "c.fits")
    for name, count in (("a.fits", 3), ("b.fits", 3), ("c.fits", 2)):
        table.write(tmp_path / name, overwrite=True)
        assert len(fits.info(tmp_path / name, output=False)) == count


@pytest.mark.parametrize("as_records", [True, False])
def test_other_hdf5_groups_are_kept(annotate, tmp_path, as_records):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.attrs["author"], file["spectra/flux"] = "me", np.ones((2, 2))
        if as_records:
            file["gaia/stars"] = stars().as_array()
            file["gaia/stars"].attrs["cuts"] = [1, 2]
        else:
            file.create_group("gaia").update(dict(stars().columns))
    for _ in range(2):
        assert annotate(path, to=path) == 0
    assert_is_result(path)
    with h5py.File(path) as file:
        assert (file.attrs["author"], file["spectra/flux"][()].sum()) == ("me", 4)
        assert not as_records or list(file["gaia/stars"].attrs["cuts"]) == [1, 2]


def with_more_in_it(path):
    if path.suffix == ".xlsx":
        write_table(stars(), path)
        book = openpyxl.load_workbook(path)
        book.create_sheet("log").append(["observed in March"])
        book["log"].sheet_state = "hidden"
        book.save(path)
    elif path.suffix == ".vot":
        document = votable.from_table(stars())
        document.resources[0].tables.append(votable.from_table(stars(9)).get_first_table())
        document.to_xml(str(path))
    elif path.suffix == ".tex":
        path.write_text("\\section{Stars}\n" + (CASES / "units_row.tex").read_text())
    elif path.suffix == ".tsv":
        path.write_bytes((CASES / "vizier_two_tables.tsv").read_bytes())
    else:  # FITS under another format's name
        fits.HDUList([fits.PrimaryHDU([1.0]), fits.table_to_hdu(stars())]).writeto(path)


@pytest.mark.parametrize("suffix", ["xlsx", "vot", "tex", "tsv", "csv"])
def test_what_cannot_be_kept_is_refused(annotate, tmp_path, capsys, suffix):
    with_more_in_it(path := tmp_path / f"a.{suffix}")
    before = path.read_bytes()
    assert annotate(path, to=path) == 1
    assert "besides its table" in capsys.readouterr().err
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["xlsx", "vot", "tex", "mrt", "fits", "h5"])
def test_a_file_with_only_its_table_is_annotated_in_place(tmp_path, suffix):
    write_table(stars(), path := tmp_path / f"a.{suffix}")
    results = []
    for _ in range(2):
        assert run("annotate", path, "-o", path, "--offline") == 0
        results.append(read_table(path))
    assert_is_result(path)
    expected = paired.annotate(stars(), fetch=False)
    for result in results:
        assert result.colnames == expected.colnames
        for name, column in expected.columns.items():
            assert result[name].astype(column.dtype).tolist() == column.tolist()
            assert (result[name].unit, result[name].description) == (
                column.unit,
                column.description,
            )


@pytest.mark.parametrize("is_annotated", [False, True])
def test_an_input_in_the_folder_is_not_taken_for_an_old_result(
    annotate, tmp_path, capsys, is_annotated
):
    write_table(
        paired.annotate(stars(), fetch=False) if is_annotated else stars(), tmp_path / "1.ecsv"
    )
    write_table(stars(3), tmp_path / "2.ecsv")
    before = (tmp_path / "1.ecsv").read_bytes()
    assert annotate(tmp_path, to=tmp_path / "1.ecsv") == 1
    assert "not among the other inputs" in capsys.readouterr().err
    assert (tmp_path / "1.ecsv").read_bytes() == before


def test_an_old_result_in_the_folder_is_replaced(annotate, tmp_path):
    for count in (1, 2):
        write_table(stars(3 * count - 3), tmp_path / f"{count}.fits")
        assert annotate(tmp_path, to=tmp_path / "all.csv") == 0
        assert_is_result(tmp_path / "all.csv", 3 * count)


def test_a_folder_is_not_replaced_by_the_result_of_one_of_its_parts(annotate, tmp_path):
    (folder := tmp_path / "sky").mkdir(mode=0o710)
    for number in (0, 1):
        write_table(stars(3 * number), folder / f"part-{number}.parquet")
    assert annotate(folder / "part-0.parquet", to=folder) == 1
    assert annotate(folder, to=folder) == 0
    assert_is_result(folder, 6)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o710


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_permissions_and_links_are_kept(annotate, tmp_path, link):
    source, real, other = (tmp_path / f"{name}.ecsv" for name in ("in", "real", "link"))
    write_table(stars(), source)
    real.write_text("old\n" * 10_000)
    real.chmod(0o640)
    link(real, other)
    assert annotate(source, to=other) == 0
    assert_is_result(real)
    assert other.samefile(real) and other.is_symlink() == (link is os.symlink)
    assert stat.S_IMODE(real.stat().st_mode) == 0o640
    assert len(list(tmp_path.iterdir())) == 3


def test_no_other_output_replaces_an_input(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_table(stars(), "a.h5")
    (tmp_path / "a.png").symlink_to("a.h5")
    paired.NoiseMap.default().write("map.h5")
    before = (tmp_path / "a.h5").read_bytes()
    for command in (
        "annotate a.h5 -o b.csv --plot a.png",
        "annotate a.h5 -o map.h5 --noise-map map.h5",
        "completeness a.h5 -o a.h5",
        "noise fit a.h5 -o a.h5",
    ):
        assert run(*command.split()) == 1
        assert "is also an input" in capsys.readouterr().err
    assert (tmp_path / "a.h5").read_bytes() == before
