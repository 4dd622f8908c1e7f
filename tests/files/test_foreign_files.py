"""Files that astropy, pandas, spreadsheets and the archives write."""

import datetime
import decimal
import gzip

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from paired import PairedWarning
from paired._core.errors import InputError
from paired._files import column_names, read_chunks, read_table, write_table
from tests.core.test_npz import another_thread_parsing
from tests.files.tables import ID, OTHER_ID, cells, joined_chunks


def stars():
    return Table(
        {
            "source_id": MaskedColumn([ID, 0, OTHER_ID], mask=[0, 1, 0], description="Id"),
            "e_RV": MaskedColumn([0.25, 1.5, 0], mask=[0, 0, 1], unit="m/s", description="Error"),
            "name": MaskedColumn(["HD 1", "b", "c"], description="Name"),
        }
    )


@pytest.mark.parametrize(
    ("format", "options"),
    [
        ("fits", {}),
        ("fits", {"serialize_method": "data_mask"}),
        ("parquet", {}),
        ("hdf5", {"path": "deep/stars", "serialize_meta": True}),
        ("votable", {}),
        ("votable", {"tabledata_format": "binary2"}),
        ("ascii.ecsv", {}),
        ("ascii.ecsv", {"delimiter": ",", "serialize_method": "data_mask"}),
        ("ascii.ipac", {}),
        ("ascii.mrt", {}),
    ],
)
@pytest.mark.parametrize("gzipped", [False, True])
def test_astropys_files_are_known_by_content(tmp_path, format, options, gzipped):
    path = tmp_path / "download"
    stars().write(str(path), format=format, **options)
    if gzipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    table = read_table(path)
    assert cells(table) == cells(joined_chunks(path, rows=1)) == cells(stars())
    assert table["e_RV"].unit == u.m / u.s
    assert column_names(path) == stars().colnames
    (chunk,) = read_chunks(path, keep=lambda name: name == "source_id")
    assert cells(chunk) == {"source_id": [ID, None, OTHER_ID]}
    table["e_RV"][0] = 2  # the user may change what was read


@pytest.mark.parametrize("format", ["latex", "aastex", "html"])
def test_tables_from_papers(tmp_path, format):
    table = Table({"id": [ID, 2], "name": ["HD 1", "b"]})
    path = tmp_path / f"table.{format}"
    table.write(path, format=f"ascii.{format}")
    assert cells(read_table(path)) == cells(table)


def test_a_named_format(tmp_path):
    path = tmp_path / "table.txt"
    Table({"id": [ID], "name": ["a b"]}).write(path, format="ascii.rst")
    assert cells(read_table(path, format="ascii.rst")) == {"id": [ID], "name": ["a b"]}
    with pytest.raises(InputError, match=r"no format 'fit'.* fits,"):
        read_table(path, format="fit")


def test_a_cds_table_beside_its_readme(tmp_path):
    rule = "-" * 80
    (tmp_path / "ReadMe").write_text(
        f"Byte-by-byte Description of file: table1.dat\n{rule}\n"
        f"   Bytes Format Units   Label     Explanations\n{rule}\n"
        "   1- 19  I19   ---     Source    Gaia id\n"
        f"  21- 24  F4.2  km/s    e_RV      ? Error\n{rule}\n"
    )
    (tmp_path / "table1.dat").write_text(f"{ID} 0.25\n{OTHER_ID}\n")
    table = read_table(tmp_path / "table1.dat")
    assert cells(table) == {"Source": [ID, OTHER_ID], "e_RV": [0.25, None]}


BULK = f"""# %ECSV 1.0
# ---
# delimiter: ','
# datatype:
# -
#   name: designation
#   datatype: string
# -
#   name: source_id
#   datatype: int64
#   meta:
#     ucd: meta.id
# -
#   name: radial_velocity_error
#   datatype: float32
#   unit: km.s**-1
# -
#   name: rv_nb_transits
#   datatype: int16
# -
#   name: has_rvs
#   datatype: bool
# -
#   name: libname_gspphot
#   datatype: string
designation,source_id,radial_velocity_error,rv_nb_transits,has_rvs,libname_gspphot
"Gaia DR3 {ID}",{ID},0.25,12,"True","MARCS"
"Gaia DR3 7",7,null,null,"False",null
"""


@pytest.mark.parametrize("null", ["null", ""])
def test_the_archives_bulk_files(tmp_path, null):
    path = tmp_path / "GaiaSource_000000-003111.csv.gz"
    path.write_bytes(gzip.compress(BULK.replace("null", null).encode()))
    table = joined_chunks(path, rows=1, keep=lambda name: name != "designation")
    expected = [[ID, 7], [0.25, None], [12, None], [True, False], ["MARCS", None]]
    assert list(cells(table).values()) == expected
    assert [column.dtype.str[1:] for column in table.itercols()][:4] == ["i8", "f4", "i2", "b1"]
    assert table["radial_velocity_error"].unit == u.km / u.s
    assert table["source_id"].meta == {"ucd": "meta.id"}


def test_a_damaged_ecsv(tmp_path):
    path = tmp_path / "stars.ecsv"
    path.write_text(BULK.replace(",12,", ",1.5,"))
    with pytest.raises(InputError, match="'rv_nb_transits' is declared as int16"):
        read_table(path)
    path.write_text(BULK[:-3])
    with pytest.warns(PairedWarning, match="may be truncated"):
        read_table(path)


def test_parquet_from_pandas(tmp_path):
    frame = pd.DataFrame(
        {
            "source_id": pd.array([ID, None], "Int64"),
            "x": [np.nan, 1.5],
            "text": ["é", None],
            "kind": pd.Categorical(["a", None]),
            "flag": pd.array([None, True], "boolean"),
            "when": pd.to_datetime(["2020-01-02", None]),
            "list": [[1, 2], [3]],
            "nothing": [None, None],
        },
        index=pd.Index(["p", "q"], name="star"),
    )
    frame.to_parquet(tmp_path / "in.parquet")
    table = read_table(tmp_path / "in.parquet")
    write_table(table, tmp_path / "out.parquet")
    for found in (table, read_table(tmp_path / "out.parquet")):
        assert found["when"][0] == np.datetime64("2020-01-02") and found["when"].mask[1]
        assert cells(found[[name for name in found.colnames if name != "when"]]) == {
            "source_id": [ID, None],
            "x": [None, 1.5],
            "text": ["é", None],
            "kind": ["a", None],
            "flag": [None, True],
            "list": [[1, 2], [3]],
            "nothing": [None, None],
            "star": ["p", "q"],
        }
    for suffix in ("csv", "ecsv", "fits", "h5", "vot", "tbl", "xlsx"):
        write_table(table, tmp_path / f"out.{suffix}")
        back = read_table(tmp_path / f"out.{suffix}")
        assert back["when"][0].startswith("2020-01-02") and back["when"].mask[1]
        assert back["list"][0] in ("[1,2]", [1, 2])


def test_parquet_from_a_database(tmp_path):
    ids = pa.array([decimal.Decimal(ID), None], pa.decimal128(19, 0))
    described = b"""<VOTABLE version="1.4"><RESOURCE><TABLE>
        <FIELD name="source_id" datatype="long"/><FIELD name="e_RV" datatype="double" unit="m/s"/>
        </TABLE></RESOURCE></VOTABLE>"""
    metadata = {"IVOA.VOTable-Parquet.content": described}
    pq.write_table(
        pa.table({"source_id": ids, "e_RV": [1.0, 2]}, metadata=metadata), tmp_path / "a"
    )
    table = read_table(tmp_path / "a")
    assert table["source_id"].tolist() == [ID, None]
    assert table["e_RV"].unit == u.m / u.s


FITS_COLUMNS = [
    fits.Column("id", "K", null=-1, array=[ID, -1]),
    fits.Column("unsigned", "K", bzero=2**63, array=np.array([2**64 - 1, 3], "u8")),
    fits.Column("scaled", "E", bscale=0.5, bzero=10, array=[11.5, 12]),
    fits.Column("text", "5A", array=["ab", "c d"]),
    fits.Column("logical", "L", array=[True, False]),
    fits.Column("grid", "6E", dim="(3,2)", array=np.arange(12).reshape(2, 2, 3)),
]


@pytest.mark.parametrize("extra", [[], [fits.Column("ragged", "PJ()", array=[[1], [2]])]])
def test_fits_columns_match_astropy(tmp_path, extra):
    path = tmp_path / "stars.fits"
    table = fits.BinTableHDU.from_columns([column.copy() for column in FITS_COLUMNS] + extra)
    fits.HDUList([fits.PrimaryHDU(np.ones((40, 50))), fits.ImageHDU(), table]).writeto(path)
    names = [column.name for column in FITS_COLUMNS]
    assert cells(read_table(path)[names]) == cells(Table.read(path)[names])


RARE_COLUMNS = {
    "ragged": (fits.Column("rare", "PJ()", array=[[1], [2, 3]]), [[1], [2, 3]]),
    "bits": (fits.Column("rare", "2X", array=[[1, 0], [0, 1]]), [[True, False], [False, True]]),
}


@pytest.mark.parametrize("kind", RARE_COLUMNS)
def test_a_rare_fits_column_does_not_change_how_the_others_are_read(tmp_path, kind):
    rare, values = RARE_COLUMNS[kind]
    columns = [fits.Column("id", "K", array=[ID, 1]), fits.Column("flag", "A", array=["T", ""])]
    fits.BinTableHDU.from_columns([*columns, rare.copy()]).writeto(path := tmp_path / "a.fits")
    end = b"END".ljust(160)
    above, _, rows = path.read_bytes().replace(b"'A       '", b"'L       '").rpartition(end)
    path.write_bytes(above + b"TZERO1  = 1".ljust(80) + end[:80] + rows)
    assert cells(read_table(path)) == {"id": [ID + 1, 2], "flag": [True, None], "rare": values}


@pytest.mark.parametrize("format", ["fits", "votable"])
def test_arrays_while_another_thread_parses_python(tmp_path, format):
    """astropy has NumPy parse their types with ast, which CPython 3.11.7 cannot share."""
    table = Table({"pair": [[1.0, 2.0]], "ragged": np.array([np.arange(2), None], object)[:1]})
    table[["pair", "ragged"] if format == "fits" else ["pair"]].write(tmp_path / "a", format=format)
    read_table(tmp_path / "a")
    with another_thread_parsing():
        assert read_table(tmp_path / "a")["pair"].tolist() == [[1, 2]]


def test_only_the_first_of_several_tables_is_read(tmp_path):
    hdus = [fits.table_to_hdu(Table({"a": [number]})) for number in (1, 2)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "two.fits")
    with pytest.warns(PairedWarning, match="Only the first"):
        assert cells(read_table(tmp_path / "two.fits")) == {"a": [1]}


def test_hdf5_with_a_dataset_for_each_column(tmp_path):
    with h5py.File(tmp_path / "stars.h5", "w") as file:
        file["e_RV"], file["name"], file["source_id"] = [1.5, 2], ["é", "b"], [ID, 2]
        file["e_RV"].attrs["unit"] = "m/s"
    table = joined_chunks(tmp_path / "stars.h5", rows=1)
    assert cells(table) == {"e_RV": [1.5, 2], "name": ["é", "b"], "source_id": [ID, 2]}
    assert table["e_RV"].unit == u.m / u.s


def workbook(folder, **sheets):
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "stars.xlsx")
    return folder / "stars.xlsx"


def test_a_spreadsheet_as_people_keep_it(tmp_path):
    rows = [
        ["Targets for March"],
        [],
        [None, "source_id ", "e_RV", "code", "seen"],
        [None, None, "m/s"],
        [None, str(ID), 0.25, "007", datetime.date(2024, 1, 31)],
        [],
        [None, None, "#N/A", "012"],
        [None, 38655544960, "1.5", 100],
    ]
    table = read_table(workbook(tmp_path, about=[["Made by hand"]], stars=rows, empty=[]))
    assert cells(table) == {
        "source_id": [ID, None, 38655544960],
        "e_RV": [0.25, None, 1.5],
        "code": ["007", "012", "100"],
        "seen": ["2024-01-31", None, None],
    }
    assert table["e_RV"].unit == u.m / u.s


def test_ids_that_a_spreadsheet_rounded_stay_floats(tmp_path):
    table = read_table(workbook(tmp_path, stars=[["source_id"], [float(ID)], [38655544960]]))
    assert table["source_id"].dtype == float


def test_a_bare_list_in_a_spreadsheet(tmp_path):
    path = workbook(tmp_path, stars=[["HD 1"], ["Vega"]], more=[["HD 2"]])
    with pytest.warns(PairedWarning, match="Only 'stars' is read"):
        assert cells(read_table(path)) == {"target": ["HD 1", "Vega"]}
