"""Made-up files in the layouts of the services and the journals."""

import csv
import gzip
import io
import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.io import ascii, fits
from astropy.table import MaskedColumn, Table
from hypothesis import given
from hypothesis import strategies as st

from paired import PairedWarning
from paired._core.errors import InputError
from paired._files import read_table, text_rows, write_table
from tests.files.tables import CASES, ID, OTHER_ID, cells

STARS = {"source_id": [ID, None, OTHER_ID], "e_RV": [0.25, 1.5, None]}
ROWS = [list(row) for row in zip(*STARS.values(), strict=True)]
RECORDS = [dict(zip(STARS, row, strict=True)) for row in ROWS]
FRAME = pd.DataFrame(STARS, dtype=object)
VALUES = st.lists(
    st.tuples(
        st.none() | st.integers(0, 2**63 - 1),
        st.none() | st.floats(allow_nan=False, allow_infinity=False),
        st.text(st.sampled_from([*"aé ,-#1"]), max_size=5).map("x{}y".format),
    ),
    min_size=1,
    max_size=5,
)


def fields(key, *kinds):
    return [{"name": name, key: kind} for name, kind in zip(STARS, kinds, strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps({"metadata": fields("datatype", "long", "double"), "data": ROWS}),
        json.dumps({"columns": fields("datatype", "LONG", "float"), "data": ROWS}, indent=1),
        json.dumps(
            {"status": "COMPLETE", "data": RECORDS, "fields": fields("type", "int", "float")}
        ),
        json.dumps(
            {"info": fields("type", "long", "double"), "data": [[str(ID), 0.25], *ROWS[1:]]}
        ),
        json.dumps(
            {"data": {"Tables": [{"Fields": fields("type", "long", "float"), "Rows": ROWS}]}}
        ),
        json.dumps({"info": ["a note"], "totalResults": 3, "results": RECORDS}),
        json.dumps(RECORDS).replace("null}", "NaN}"),
        json.dumps(STARS),
        f"```json\n// exported today\n{json.dumps(RECORDS)}\n```\n",
        FRAME.to_json(),
        FRAME.to_json(orient="split"),
        FRAME.to_json(orient="records", lines=True),
    ],
    ids=range(12),
)
def test_json(read, text):
    assert cells(read(text, "result")) == STARS


@given(VALUES)
def test_any_values_in_json(read, rows):
    kinds = {"source_id": "long", "x": "double", "note": "char"}
    declared = [{"name": name, "datatype": kind} for name, kind in kinds.items()]
    table = read(json.dumps({"metadata": declared, "data": rows}))
    assert list(zip(*cells(table).values(), strict=True)) == rows


def test_json_may_be_one_long_line(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps([{"source_id": ID, "note": "é" * 500}] * 400))
    assert read_table(tmp_path / "a.json")["note"].tolist() == ["é" * 500] * 400


def test_json_that_is_a_list_a_page_or_has_lost_digits(read):
    assert cells(read('["HD 1", "Vega"]')) == {"target": ["HD 1", "Vega"]}
    with pytest.warns(PairedWarning, match="3 of 70 rows"):
        read(json.dumps({"data": RECORDS, "paging": {"rowsFiltered": 70}}))
    rounded = {"metadata": fields("datatype", "long", "double"), "data": [[float(ID), 1]]}
    assert read(json.dumps(rounded))["source_id"].dtype == float


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"status": "ERROR", "msg": "No such service", "data": []}', "No such service"),
        ('{"name": "NotFoundError", "id": 404}', "JSON, not a table"),
        (json.dumps(RECORDS)[:-9], "truncated"),
        (json.dumps({"metadata": fields("datatype", "long", "double"), "data": [[1]]}), "row 1"),
        ("[" * 100_000, "nested deeper"),
        (json.dumps([{f"c{n}": 1} for n in range(10_001)]), "10,001 columns"),
    ],
    ids=range(6),
)
def test_json_that_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def simbad(mark, rows, stated=None, end="=" * 80):
    widths = [2, 24, 3, 12, 9, 4]
    names = ["#", "identifier", "typ", "pm", "Mag V", "#bib"]
    lines = [names, ["-" * width for width in widths], *rows]
    body = [mark.join(map(str.ljust, line, widths)) for line in lines]
    top = "C.D.S.  -  SIMBAD4 rel 1.8  -  2024.01.01CET12:00:00\n\nVmag < 9\n--------\n"
    return "\n".join([top, f"Number of objects : {stated or len(rows)}\n", *body, end, ""])


OBJECTS = [
    ["1", "* alf Lyr", "dS*", "200.9 286.2", "0.03", "2817"],
    ["2", "HD 2", "*", "~ ~", "~", "0"],
]


@pytest.mark.parametrize("mark", "|\t; ")
@given(numbers=st.lists(st.none() | st.integers(-999, 9999), max_size=4))
def test_simbads_lists(read, mark, numbers):
    more = [["3", "HD 3", "*", "~", "~" if n is None else f"{n / 100:.2f}", "1"] for n in numbers]
    table = read(simbad(mark, OBJECTS + more), "sim-id")
    assert cells(table[:2]["identifier", "pm", "#bib"]) == {
        "identifier": ["* alf Lyr", "HD 2"],
        "pm": ["200.9 286.2", None],
        "#bib": [2817, 0],
    }
    assert table["Mag V"].tolist() == [0.03, None, *(n and n / 100 for n in numbers)]


def test_simbads_lists_that_are_not_whole(read):
    assert len(read("#" + simbad("|", OBJECTS).partition("#")[2])) == 2
    with pytest.warns(PairedWarning, match="2 of its 5 objects"):
        read(simbad("|", OBJECTS, stated=5))
    with pytest.warns(PairedWarning, match="not found: Foo"):
        read(simbad("|", OBJECTS, end="Identifier not found: Foo"))
    with pytest.raises(InputError, match="truncated"):
        read(simbad("|", OBJECTS)[:-100])
    with pytest.raises(InputError, match="no list of objects"):
        read("C.D.S.  -  SIMBAD4 rel 1.8\n\nObject HD 1  ---  *\nParallax: 2.1\n")


def vizier(name, title, rows, mark="\t"):
    head = f"#RESOURCE=yCat\n#Name: {name}\n#Title: {title}\n#Table\t{name}_a:\n"
    head += "#Column\tSource\t(I19)\t[1/9]? Identifier (1)\t[ucd=meta.id]\n"
    head += "#Column\te_RV\t(F6.2)\t[Fe/H] is not this\n"
    lines = [["Source", "e_RV"], [" ", "m/s"], ["-" * 19, "------"], *rows]
    return head + "".join(mark.join(map(str, line)) + "\n" for line in lines) + "\n"


@pytest.mark.parametrize("mark", "\t;|")
@pytest.mark.parametrize("block", [30, 10_000])
def test_viziers_first_table_with_rows(read, monkeypatch, mark, block):
    monkeypatch.setattr(text_rows, "BLOCK_CHARACTERS", block)
    text = "#\n#INFO\t-source=I/345,I/355\n\n" + vizier("I/345", "Gaia DR2", [], mark)
    text += vizier("I/355", "Gaia DR3", [[ID, 250.5], [OTHER_ID, " "]], mark)
    text += "#Table\trefs:\n\nRef|Aut|Bib\n||\n---|---|---\n" + "1|a;b|c\n" * 300
    with pytest.warns(PairedWarning, match="Only the first"):
        table = read(text, "asu.tsv")
    assert cells(table) == {"Source": [ID, OTHER_ID], "e_RV": [250.5, None]}
    assert "Title: Gaia DR3" in table.meta["comments"]
    assert "345" not in str(table.meta)
    assert (table["Source"].description, table["Source"].meta) == (
        "Identifier (1)",
        {"ucd": "meta.id"},
    )
    assert (table["e_RV"].description, table["e_RV"].unit) == ("[Fe/H] is not this", u.m / u.s)


@pytest.mark.parametrize("name", ["vizier_dr2.tsv", "simbad_list.tsv"])
def test_downloads_that_were_saved_again_with_quotes(read, name):
    text = io.StringIO()
    for line in (CASES / name).read_text().splitlines():
        if line.startswith("#"):
            print(line, file=text)
        else:
            csv.writer(text, quoting=csv.QUOTE_ALL).writerow(line.split("\t"))
    table, original = read(text.getvalue()), read_table(CASES / name)
    assert cells(table) == cells(original)
    assert [c.unit for c in table.itercols()] == [c.unit for c in original.itercols()]


@given(VALUES, st.sampled_from("\t;|"))
def test_any_values_from_vizier(read, rows, mark):
    rows = [(number or 1, value) for number, value, _ in rows]
    padded = [[f"{number:19}", " " if value is None else value] for number, value in rows]
    table = read(vizier("I/355", "Gaia DR3", padded, mark))
    assert list(zip(*cells(table).values(), strict=True)) == rows


def test_vizier_with_its_header_made_a_comment(read):
    text = re.sub(r"^(Source| \t|---)", r"#\1", vizier("I/355", "", [[ID, 250.5]]), flags=re.M)
    assert cells(read(text)) == {"Source": [ID], "e_RV": [250.5]}
    assert read(text)["e_RV"].unit == u.m / u.s


def test_vizier_says_that_it_cut_the_table(read):
    with pytest.warns(PairedWarning, match="rows are missing"):
        read(vizier("I/355", "", [[ID, 1]]) + "#INFO\tWarning=truncated result (maxtup=1)\n")


@pytest.mark.parametrize(("hash", "gap"), [("#", " "), ("", " "), ("", "|")])
def test_viziers_aligned_text(read, hash, gap):
    rule = f"{hash:-<19}{gap}------\n"
    text = "#Table\tI_355_gaiadr3:\n#---Details of Columns:\n"
    text += f"{hash}    Source      (I19)  Identifier\n{hash}    e_RV (m/s)  (F6.1) ? Error\n"
    text += f"{rule}{hash:19}{gap}e_RV (\n{hash + 'Source':19}{gap}m/s)\n{rule}"
    table = read(f"{text}{ID}{gap} 250.5\n{OTHER_ID}\n{rule}#END#\n")
    assert cells(table) == {"Source": [ID, OTHER_ID], "e_RV": [250.5, None]}
    assert table["e_RV"].unit == u.m / u.s


def test_the_exoplanet_archives_comments(read):
    table = read("# From the archive\n# COLUMN gaia_id:   Gaia DR2 ID\n#\ngaia_id,x\n5,2\n")
    assert table["gaia_id"].description == "Gaia DR2 ID"
    assert table.meta == {"comments": ["From the archive"]}


def test_viziers_fits(tmp_path):
    columns = [fits.Column("N", "I3", array=[12, 777]), fits.Column("x", "D9.2", array=[1.5, 777])]
    table = fits.TableHDU.from_columns(columns)
    table.header.comments["TTYPE1"] = "? Transits in"
    table.header["HISTORY"] = "moved"
    table.header.comments["TTYPE2"] = "label for field   2"
    table.header["CDS-NAME"] = "I/345/gaia2"
    table.header.insert("CDS-NAME", ("", " Gaia data release 2"), after=True)
    table.writeto(path := tmp_path / "a.fits")
    content = path.read_bytes().replace(b"HISTORY moved".ljust(80), b"")
    content = content.replace(b"TFORM1 ", b"Gaia DR2".center(80) + b"TFORM1 ")
    path.write_bytes(content.replace(b"777", b"   ").replace(b"7.77D+02", b" " * 8))
    found = read_table(path)
    assert cells(found) == {"N": [12, None], "x": [1.5, None]}
    assert (found["N"].description, found["x"].description) == ("Transits in Gaia DR2", None)
    assert found.meta == {"CDS-NAME": "I/345/gaia2", "comments": ["Gaia data release 2"]}


def test_a_votables_titles_and_epochs_are_read_and_written(read, tmp_path):
    table = read(
        """<VOTABLE version="1.3"><RESOURCE name="I/239"><DESCRIPTION>Hipparcos</DESCRIPTION>
        <COOSYS ID="H" epoch="1991.25"/><COOSYS ID="J" epoch="J2000"/><COOSYS ID="N"/>
        <TABLE name="I/239/hip_main"><DESCRIPTION>The main\n catalogue</DESCRIPTION>
        <FIELD name="a" ref="H" datatype="double"/><FIELD name="b" ref="J" datatype="double"/>
        <FIELD name="c" ref="N" datatype="double"/><FIELD name="d" datatype="double"/>
        </TABLE></RESOURCE></VOTABLE>"""
    )
    write_table(table, tmp_path / "a.vot")
    for found in (table, read_table(tmp_path / "a.vot")):
        assert [c.meta.get("epoch") for c in found.itercols()] == [1991.25, 2000, None, None]
        assert found.meta == {
            "name": "I/239/hip_main",
            "description": "The main catalogue",
            "comments": ["Name: I/239", "Title: Hipparcos"],
        }


def test_what_follows_a_gzip_stream(read):
    first, second = gzip.compress(b"ra,dec\n1,2\n"), gzip.compress(b"3,4\n")
    assert cells(read(first + bytes(3) + second + b"\n")) == {"ra": [1, 3], "dec": [2, 4]}
    with pytest.raises(InputError, match="followed by"):
        read(first + b"x" + second[1:])


def mrt(cell, explanation="Period", form="F7.2", end="\n"):
    rule = "-" * 80
    return (
        f"Title: Stars\nTable: Periods\n{'=' * 80}\nByte-by-byte Description of file: t.txt\n"
        f"{rule}\n   Bytes Format Units Label Explanations\n{rule}\n"
        "   1- 19 I19  ---  Source Gaia id, one of\n"
        "                          2 kinds (1)\n"
        f"  21- 27 {form} km/s e_RV {explanation}\n{rule}\nNote (1): DR3.\n{rule}\n"
        f"{ID}       3\n{OTHER_ID} {cell:>7}".rstrip()
        + end
    )


@pytest.mark.parametrize("form", ["F7.2", "I7", "E7.1"])
@pytest.mark.parametrize(
    ("cell", "explanation"),
    [
        *(("", marks + "Period") for marks in ("", "? ", '?="" ', "*? ", "[0/9]? ", "?=-9 ")),
        *((cell, "Period") for cell in ("-", "---", "...", "nan", "NaN", "null", "*******")),
        ("-9", "?=-9 Period"),
        ("-9", "*[0/9]?=-9 Period"),
        ("--", "?=- Period"),
    ],
)
def test_blanks_of_every_kind_in_a_machine_readable_table(read, form, cell, explanation):
    table = read(mrt(cell, explanation, form))
    assert cells(table) == {"Source": [ID, OTHER_ID], "e_RV": [3, None]}
    assert [c.description for c in table.itercols()] == ["Gaia id, one of 2 kinds (1)", "Period"]
    assert table.meta["comments"] == ["Title: Stars", "Table: Periods", "Note (1): DR3."]


def test_odd_machine_readable_tables(read):
    assert read(mrt("99.990", "?=99.99"))["e_RV"].tolist() == [3, None]
    assert read(mrt("+1.5D+2", end=f"\n{'-' * 80}\n"))["e_RV"].tolist() == [3, 150]
    assert read(mrt("<0.5"))["e_RV"].tolist() == ["3", "<0.5"]
    assert read(mrt("1").replace("I19", "F19.0"))["Source"].tolist() == [ID, OTHER_ID]
    with pytest.warns(PairedWarning, match="may be truncated"):
        read(mrt("", end=""))
    for text, message in (
        (mrt("12.25")[:-3], "truncated"),
        (mrt("").partition("DR3.")[0], "truncated"),
        (mrt("1234.567"), "outside its stated bytes"),
        (mrt("\t1"), "tabs"),
    ):
        with pytest.raises(InputError, match=message):
            read(text)


@given(VALUES)
def test_astropy_reads_the_machine_readable_tables_that_we_write(tmp_path, rows):
    table = Table()
    for name, values in zip(["id", "x", "note"], zip(*rows, strict=True), strict=True):
        filled = [value or (0.0 if name == "x" else 0) for value in values]
        table[name] = MaskedColumn(filled, mask=np.equal(np.array(values, object), None))
    table["x"].unit, table["x"].description = u.km / u.s, "Speed of 1 A2 star or of " * 9 + "none?"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*only plain ASCII", PairedWarning)
        write_table(table, path := tmp_path / "a.mrt", overwrite=True)
    escaped = [(*numbers, note.replace("é", "\\xe9")) for *numbers, note in rows]
    for back, expected in ((read_table(path), rows), (ascii.read(path, format="mrt"), escaped)):
        assert list(zip(*cells(back).values(), strict=True)) == expected
        assert (back["x"].unit, back["x"].description) == (u.km / u.s, table["x"].description)


def test_a_simbad_scripts_log_is_not_taken_for_names(read):
    with pytest.raises(InputError, match="SIMBAD script"):
        read("::script::::::::\n\nquery id HD 1001\n\n::data::::::::\n\nHD 1001\n")
