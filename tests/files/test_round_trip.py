"""What we write comes back, through our reader and through other programs'."""

import gzip
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from paired import PairedError, PairedWarning
from paired._files import column_names, count_rows, parquet, read_chunks, read_table, write_table
from tests.files.tables import ID, OTHER_ID, PROVENANCE, awkward_table, cells, joined_chunks

WITH_META = ["ecsv", "ecsv.gz", "fits", "fits.gz", "parquet", "h5", "xlsx"]
DESCRIBED = [*WITH_META, "vot", "xml.gz"]
WITH_UNITS = [*DESCRIBED, "tbl", "ipac.gz", "mrt", "tex"]
ALL = [*WITH_UNITS, "csv", "csv.gz", "tsv"]


def written(table, folder, suffix):
    path = folder / f"table.{suffix}"
    write_table(table, path, overwrite=True)
    return path


@pytest.mark.parametrize("suffix", ALL)
def test_values_and_masks(tmp_path, suffix):
    table = awkward_table()
    expected = awkward_table()
    if suffix == "mrt":  # a label is one word
        expected.rename_column("T eff (é)", "T_eff(é)")
    path = written(table, tmp_path, suffix)
    back = read_table(path)
    assert cells(joined_chunks(path, rows=2)) == cells(back)
    assert column_names(path) == expected.colnames
    assert count_rows(path) == (3 if suffix in ("fits", "fits.gz", "parquet", "h5") else None)
    assert [c.dtype.kind for c in back.itercols()] == [c.dtype.kind for c in table.itercols()]
    back["Gmag"] = back["Gmag"].astype("f4")
    assert cells(back) == cells(expected)
    assert cells(table) == cells(awkward_table())


@pytest.mark.parametrize("suffix", WITH_UNITS)
def test_units_and_provenance(tmp_path, suffix):
    back = read_table(written(awkward_table(), tmp_path, suffix))
    assert (back["e_RV"].unit, back["Gmag"].unit, back["N"].unit) == (u.km / u.s, u.mag, None)
    assert dict(back.meta) == {"PAIRED": PROVENANCE}


@pytest.mark.parametrize("suffix", DESCRIBED)
def test_types_descriptions_and_ucds(tmp_path, suffix):
    table = awkward_table()
    back = read_table(written(table, tmp_path, suffix))
    for name, column in table.columns.items():
        assert back[name].description == column.description
        assert back[name].meta.get("ucd") == column.meta.get("ucd")
        assert back[name].dtype == column.dtype or column.dtype.kind == "U"


@pytest.mark.parametrize("suffix", WITH_META)
def test_any_meta(tmp_path, suffix):
    meta = {
        "OBSERVER": "Zoë\nEND",
        "lower case": {"nested": [1, 2.5]},
        "NAXIS2": 7,
        "EXPTIME": 1.5,
        "TRAILING": "space ",
        "comments": ["one", "é" * 100],
    }
    assert dict(read_table(written(Table({"a": [1]}, meta=meta), tmp_path, suffix)).meta) == meta


def test_meta_that_no_file_can_hold(tmp_path):
    with pytest.warns(PairedWarning, match="'handle'.* left out"):
        path = written(Table({"a": [1]}, meta={"handle": object(), "b": 1}), tmp_path, "ecsv")
    assert dict(read_table(path).meta) == {"b": 1}


@pytest.mark.parametrize("suffix", [suffix for suffix in ALL if suffix not in ("xlsx", "tex")])
def test_plain_astropy_reads_it(tmp_path, suffix):
    table = awkward_table()
    formats = {"tsv": "ascii.tab", "tbl": "ascii.ipac", "ipac.gz": "ascii.ipac"}
    formats |= {"ecsv.gz": "ascii.ecsv", "csv.gz": "ascii.csv", "xml.gz": "votable"}
    formats |= {"mrt": "ascii.mrt"}
    back = Table.read(written(table, tmp_path, suffix), format=formats.get(suffix))
    encoding = "unicode_escape" if suffix.startswith(("fits", "mrt")) else "utf-8"
    assert list(back["name"]) == [name.encode(encoding).decode() for name in table["name"]]
    assert list(back["e_RV"][:2]) == list(table["e_RV"][:2])
    if suffix != "parquet":  # astropy reads a Parquet column with nulls as floats
        assert back["source_id"].tolist() == [ID, None, OTHER_ID]
    if suffix in DESCRIBED:
        assert back["e_RV"].unit == u.km / u.s
        assert back["source_id"].meta["ucd"] == "meta.id"
    if suffix in WITH_META:
        assert back.meta["PAIRED"] == PROVENANCE


def test_pandas_and_pyarrow_read_parquet_ids_exactly(tmp_path):
    path = written(awkward_table(), tmp_path, "parquet")
    assert pq.read_table(path)["source_id"].to_pylist() == [ID, None, OTHER_ID]
    assert pd.read_parquet(path)["source_id"].tolist() == [ID, pd.NA, OTHER_ID]
    assert pq.read_schema(path).names == awkward_table().colnames


def test_fits_is_valid_and_described_for_other_programs(tmp_path):
    with fits.open(written(awkward_table(), tmp_path, "fits")) as file:
        file.verify("exception")
        header = file[1].header
    assert (header["TUCD1"], header["TCOMM1"], header["TUNIT5"]) == ("meta.id", "Gaia id", "km s-1")
    assert header["PAIRED"] == PROVENANCE


def test_spreadsheet_holds_no_formula_and_no_rounded_id(tmp_path):
    table = Table({"=name": ["=1+1", "#N/A", "\x1b_x0041_"], "id": [ID, 1, 2], "n": [1, 2, 3]})
    path = written(table, tmp_path, "xlsx")
    rows = list(openpyxl.load_workbook(path).worksheets[0].rows)
    assert [cell.data_type for row in rows for cell in row] == list("sss" + "ssn" * 3)
    assert rows[1][1].value == str(ID)
    assert cells(read_table(path)) == cells(table)


@pytest.mark.parametrize("suffix", ALL)
@pytest.mark.parametrize("length", [0, 1])
def test_short_tables(tmp_path, suffix, length):
    table = awkward_table()[:length]
    table.rename_column("T eff (é)", "T_eff(é)" if suffix == "mrt" else "T eff (é)")
    path = written(table, tmp_path, suffix)
    for back in (read_table(path), *read_chunks(path)):
        assert back.colnames == table.colnames
        assert back["source_id"].tolist() == [ID][:length]


@pytest.mark.parametrize("suffix", ALL)
def test_quantities_big_endian_bytes_and_objects(tmp_path, suffix):
    table = QTable(
        {
            "speed": np.array([1.5, 2.5], ">f8") * u.m / u.s,
            "id": np.array([ID, 2], ">i8"),
            "bytes": [b"abc", "é".encode()],
            "object": np.array(["x", None], object),
            "small": np.array([-128, 127], "i1"),
            "unsigned": MaskedColumn(np.array([65535, 0], "u2"), mask=[0, 1]),
            "infinite": [np.inf, -np.inf],
        }
    )
    assert cells(read_table(written(table, tmp_path, suffix))) == {
        "speed": [1.5, 2.5],
        "id": [ID, 2],
        "bytes": ["abc", "é"],
        "object": ["x", None],
        "small": [-128, 127],
        "unsigned": [65535, None],
        "infinite": [np.inf, -np.inf],
    }


@pytest.mark.parametrize("suffix", DESCRIBED)
def test_booleans(tmp_path, suffix):
    table = Table({"n": [1, 2, 3], "b": MaskedColumn([True, False, True], mask=[0, 0, 1])})
    assert read_table(written(table, tmp_path, suffix))["b"].tolist() == [True, False, None]


@pytest.mark.parametrize("suffix", ALL)
def test_array_cells(tmp_path, suffix):
    values = MaskedColumn(
        np.arange(12.0).reshape(2, 2, 3), mask=np.arange(12).reshape(2, 2, 3) == 1
    )
    back = read_table(written(Table({"n": [1, 2], "a": values}), tmp_path, suffix))
    if suffix in DESCRIBED and suffix != "xlsx":
        assert back["a"].tolist() == values.tolist()
    else:
        assert back["a"][0] == "[[0.0,null,2.0],[3.0,4.0,5.0]]"


@pytest.mark.parametrize("suffix", ALL)
def test_times_and_coordinates(tmp_path, suffix):
    time, place = Time(["2016-01-01T01:02:03", "2017-02-03"]), SkyCoord([1, 2], [3, 4], unit="deg")
    path = written(Table({"time": time, "place": place, "n": [1, 2]}), tmp_path, suffix)
    back = read_table(path)
    if suffix in WITH_META and suffix != "xlsx":
        assert all(back["time"] == time) and all(back["place"] == place)
        assert next(read_chunks(path, keep=lambda name: name != "time")).colnames == ["place", "n"]
    else:
        assert (back["time"][0], back["place.dec"][1]) == ("2016-01-01T01:02:03.000", 4)


@pytest.mark.parametrize("suffix", DESCRIBED)
def test_units_that_the_standards_lack(tmp_path, suffix):
    units = [
        u.electron / u.s,
        u.dex(u.cm / u.s**2),
        u.percent,
        u.Unit("furlong2", parse_strict="silent"),
    ]
    table = Table([[1.0]] * 4, names=list("abcd"), units=units)
    back = read_table(written(table, tmp_path, suffix))
    assert [column.unit for column in back.itercols()] == units


def test_gzipped_output_is_the_same_every_time(tmp_path):
    first = written(awkward_table(), tmp_path, "csv.gz").read_bytes()
    assert written(awkward_table(), tmp_path, "csv.gz").read_bytes() == first
    assert gzip.decompress(first) == written(awkward_table(), tmp_path, "csv").read_bytes()


TEXT = st.text(st.sampled_from([*"ab é漢🔭\"',;|#=\\\t\n<&`+-0"]), max_size=8).map("x{}y".format)
ROWS = st.tuples(
    st.integers(-(2**63) + 1, 2**63 - 1),
    st.none() | st.integers(0, 2**63 - 1),
    st.none() | st.floats(allow_nan=False),
    st.none() | TEXT,
)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "ecsv", "fits", "parquet", "h5", "xlsx"])
@given(rows=st.lists(ROWS, min_size=1, max_size=6), chunk_rows=st.integers(1, 4))
def test_any_values_come_back(tmp_path, suffix, rows, chunk_rows):
    expected = dict(zip(["n", "source_id", "x", "text"], map(list, zip(*rows)), strict=True))  # noqa: B905
    table = Table()
    for (name, values), blank in zip(expected.items(), (0, 0, 0.0, ""), strict=True):
        filled = [blank if value is None else value for value in values]
        table[name] = MaskedColumn(filled, mask=[value is None for value in values])
    path = written(table, tmp_path, suffix)
    assert cells(read_table(path)) == expected
    assert cells(joined_chunks(path, rows=chunk_rows)) == expected


def test_a_workbook_of_format_1_still_opens():
    table = read_table(Path(__file__).parent / "data" / "format1.xlsx")
    assert cells(table) == cells(awkward_table())
    assert (table["e_RV"].unit, table.meta["PAIRED"]) == (u.km / u.s, PROVENANCE)


def test_a_workbook_that_was_edited_or_is_newer(tmp_path):
    path = written(awkward_table(), tmp_path, "xlsx")
    book = openpyxl.load_workbook(path)
    book["stars"]["K1"], book["stars"]["K2"], book["stars"]["I2"] = "mine", 1.5, "see notes"
    book.save(path)
    table = read_table(path)
    assert table["source_id"].tolist() == [ID, None, OTHER_ID]
    assert (table["mine"][0], table["N"][0], table["e_RV"].unit) == (1.5, 12, u.km / u.s)
    book["paired notes"]["A1"] = book["paired notes"]["A1"].value.replace("1", "2")
    book.save(path)
    with pytest.raises(PairedError, match=r"format 2.*Upgrade"):
        read_table(path)


@pytest.mark.parametrize("suffix", ALL)
@pytest.mark.parametrize("names", [["source_id"], ["source_id", "name"], ["name", "source_id"]])
def test_a_row_without_any_value_is_kept(tmp_path, suffix, names):
    columns = {"source_id": [ID, 0, 7], "name": ["HD 1", "", "Vega"]}
    table = Table({name: MaskedColumn(columns[name], mask=[0, 1, 0]) for name in names})
    assert cells(read_table(written(table, tmp_path, suffix))) == cells(table)


@pytest.mark.parametrize("suffix", ["csv", "ecsv", "fits", "fits.gz", "parquet", "h5", "vot"])
@pytest.mark.parametrize("start", [1, 4, 9, 10, 11])
def test_reading_from_a_row_onward(tmp_path, monkeypatch, suffix, start):
    monkeypatch.setattr(parquet, "_GROUP_ROWS", 4)
    path = written(Table({"n": np.arange(10)}), tmp_path, suffix)
    assert joined_chunks(path, rows=3, start=start)["n"].tolist() == list(range(start, 10))


@pytest.mark.parametrize(
    "suffix", ["csv", "tsv", "ecsv", "fits", "parquet", "h5", "vot", "xlsx", "mrt", "tex"]
)
def test_false_does_not_come_back_as_text(suffix, tmp_path):
    table = Table({"n": [1, 2, 3], "twin": MaskedColumn([True, False, True], mask=[0, 0, 1])})
    table["verdict"] = ["True", "False", "perhaps"]
    assert cells(read_table(written(table, tmp_path, suffix))) == cells(table)
