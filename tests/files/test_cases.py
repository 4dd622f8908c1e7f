"""Small made-up copies of faults met in real files, from the file to the verdict."""

from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.table import Table

import paired
from paired import Flag, PairedWarning
from paired._archive.identify import read_targets
from paired._cli.main import main
from paired._files import read_chunks
from paired._tables.frames import as_table
from paired._tables.identifiers import read_source_ids
from paired._tables.view import GaiaView
from tests.files.tables import CASES, cells

A, B = 4658615927801509760, 4658615927801511040  # a binary and a quiet star


@pytest.fixture
def annotate(tmp_path):
    def annotate(name, *options):
        output = tmp_path / "out.ecsv"
        assert main(["annotate", str(CASES / name), "-o", str(output), "-q", *options]) == 0
        return paired.read(output)

    return annotate


def assert_a_is_flagged_and_b_is_not(result):
    assert result["rv_pval"][0] < 1e-30
    assert 0.1 < result["rv_pval"][1] < 0.4


@pytest.mark.parametrize("options", [[], ["--chunk-rows", "1"]])
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("units_row.tex", {"source_id": [A, B], "radial_velocity_error": [4312.3, 251.2]}),
        ("mrt_empty_quotes.txt", {"Source": [A, B], "Prot": [3.1, None]}),
        ("mrt_unmarked_blank.txt", {"Source": [A, B], "Prot": [3.1, None]}),
        ("mrt_dashes.txt", {"Source": [A, B], "Prot": [3.1, None]}),
        ("vizier_repeated_name.fits", {"e_mass": [0.1, 0.2], "e_mass_1": [0.3, 0.4]}),
        ("gzip_then_line_end.vot", {"source_id": [A, B]}),
    ],
)
def test_both_stars_are_scored_offline(annotate, name, expected, options):
    result = annotate(name, "--offline", *options)
    assert cells(result[list(expected)]) == expected
    assert_a_is_flagged_and_b_is_not(result)


def test_the_archives_json(annotate):
    result = annotate("archive_result.json", "--offline")
    assert cells(result["source_id", "rv_nb_transits"]) == {
        "source_id": [A, B],
        "rv_nb_transits": [20, None],
    }
    assert result["radial_velocity_error"].unit == u.km / u.s
    assert result["rv_pval"][0] < 1e-30
    assert result["paired_flags"][1] & Flag.NO_VELOCITY


def test_the_first_of_viziers_tables():
    with pytest.warns(PairedWarning, match="Only the first"):
        table = paired.read(CASES / "vizier_two_tables.tsv")
    with pytest.warns(PairedWarning, match="the table is J/X/1/1"):
        assert_a_is_flagged_and_b_is_not(paired.annotate(table, fetch=False))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("longtable.tex", {"Period": [3.1, 12.4], "E_Period": [0.2, 1], "e_Period": [0.1, 0.8]}),
        ("deluxetable.tex", {"Name": ["HD 1001", "HD 1002"], "Period": [3.1, None]}),
    ],
)
def test_ids_in_a_paper(name, expected):
    assert cells(paired.read(CASES / name)) == {"Gaia DR3": [A, B], **expected}


@pytest.mark.parametrize("name", ["longtable.tex", "deluxetable.tex"])
def test_ids_in_a_paper_are_looked_up(annotate, tap_url, empty_cache, name):
    assert_a_is_flagged_and_b_is_not(annotate(name, "--tap-url", tap_url))


def test_simbads_list():
    table = paired.read(CASES / "simbad_list.tsv")
    coordinates = "coord1 (ICRS,J2000/2000)"
    assert table.colnames == ["#", "identifier", "typ", coordinates, "Mag V", "spec. type", "#bib"]
    assert table["identifier"].tolist() == [f"HD {1001 + n}" for n in range(12)]
    assert table[coordinates][0] == "05 20 00.0000 -69 00 00.000"
    assert table["Mag V"].tolist()[:3] == [10.15, None, 9.5]
    assert table["spec. type"].tolist()[:3] == ["G5V", None, "K0V"]


@pytest.mark.parametrize("read", [paired.read, lambda path: list(read_chunks(path, rows=1))[-1]])
def test_what_says_whose_a_column_is_comes_through(read):
    assert read(CASES / "paper_dr2_ids.fits")["Gaia"].description == "Gaia DR2 source identifier"
    table = read(CASES / "vizier_dr2.tsv")
    assert {"Name: I/345/gaia2", "Title: Gaia DR2"} <= set(table.meta["comments"])
    assert (table["e_RV"].description, table["e_RV"].unit) == ("Error of the velocity", u.km / u.s)
    assert [c.meta["epoch"] for c in read(CASES / "epoch_in_coosys.vot").itercols()] == [
        1991.25
    ] * 2


@pytest.mark.parametrize("options", [[], ["--chunk-rows", "1"]])
def test_a_word_among_decimal_commas_costs_its_own_cell(annotate, capsys, options):
    result = annotate("decimal_comma_and_word.csv", "--offline", *options)
    assert result["paired_verdict"].tolist() == ["quiet", "binary", "binary"]
    assert "'rv_chisq_pvalue' has cells that are no numbers" in capsys.readouterr().err


def test_so_it_does_where_only_other_columns_show_the_decimal_mark(read):
    table = read("e_RV;o_RV;BP-RP;Gmag;refs\n4,312;20;0,82;10;1,2\nTBD;20;0,82;10;1,2,3\n")
    assert GaiaView(table)["radial_velocity_error"].tolist() == [4.312, float("inf")]
    assert table["refs"].tolist() == ["1,2", "1,2,3"]


def test_codes_beside_numbers_are_text(read):
    assert cells(read("a,b\n007,05.5\n1.5,1\n")) == {"a": ["007", "1.5"], "b": [5.5, 1]}


def test_the_archives_name_beats_a_papers_label_with_gaia_in_it(annotate):
    result = annotate("gaia_suffix_beside_archive_name.csv", "--offline")
    assert result["paired_verdict"].tolist() == ["quiet"] * 3


@pytest.mark.parametrize(("name", "value"), [("array", 1.23), ("bit", 5)])
def test_nulls_beside_rare_kinds_of_fits_column(name, value):
    column = paired.read(CASES / f"{name}_column_and_null.fits")["n"]
    assert column.tolist() == [None, pytest.approx(value)]


def targets(table):
    return read_targets(GaiaView(table), None)


def test_ids_of_any_catalogue_that_have_lost_digits_are_refused():
    path = CASES / "tic_in_exponent_form.csv"
    in_float32 = Table({"tic_id": np.array([261136679], "f4")})
    for table in (paired.read(path), Table.read(path), in_float32, Table({"KIC": ["1.1E+07"]})):
        with pytest.raises(paired.PairedError, match="lost their last digits"):
            targets(table)
    for whole in ([261136679.0, 912346000.0], ["2.61136679e+08", "912346000"]):
        names = targets(Table({"TIC": whole})).columns[0][1].names
        assert names.tolist() == ["TIC 261136679", "TIC 912346000"]


def test_ids_as_a_databases_decimals_are_exact(tmp_path):
    data = pa.table({"source_id": pa.array([Decimal(A + 1)], pa.decimal128(38, 9))})
    pq.write_table(data, path := tmp_path / "a.parquet")
    for table in (paired.read(path), paired.read(tmp_path), data, data.to_pandas()):
        assert read_source_ids(as_table(table)).tolist() == [A + 1]


def test_fillers_are_no_positions():
    found = targets(paired.read(CASES / "filler_position.csv"))
    assert np.isnan(found.ra).tolist() == [False, True, True, False]
    found = targets(Table({"ra": [0, 0, -9.99, 0], "dec": [0, 0, -9.99, 5]}))
    assert np.isnan(found.ra).tolist() == [True, True, True, False]


def test_source_is_an_id_only_if_it_looks_like_one():
    table = paired.read(CASES / "pipeline_named_source.csv")
    assert [name for name, _ in targets(table).columns] == ["TIC ID", "TOI"]
    table["Source"] = ["HD 1", "Vega"]
    assert targets(table).columns[0][0] == "Source"
    assert targets(Table({"Source": ["Vega"]})).columns[0][0] == "Source"


def test_dr1_is_named_and_matched_by_position():
    table = paired.read(CASES / "dr1_table.csv")
    found = targets(table)
    assert (found.columns, found.uses_positions, found.epoch.tolist()) == ([], True, [2015])
    with pytest.raises(paired.PairedError, match="from Gaia DR1"):
        targets(table["source_id", "ref_epoch"])


def test_simbads_list_without_names():
    found = targets(paired.read(CASES / "simbad_list_no_names.tsv"))
    np.testing.assert_allclose(
        [found.ra, found.dec], [[15.5142, 168.0558], [5.1022, -15.2716]], 1e-5
    )


def test_aliases_that_stand_for_billions_are_refused():
    with pytest.raises(paired.PairedError, match="through aliases"):
        paired.read(CASES / "nested_aliases.ecsv")


@pytest.mark.parametrize("name", ["loop.csv", "loop"])
def test_an_output_that_links_to_itself(tmp_path, capsys, name):
    (loop := tmp_path / name).symlink_to(name)
    assert main(["annotate", str(CASES / "filler_mass.csv"), "-o", str(loop), "--overwrite"]) == 1
    assert "loop of symbolic links" in capsys.readouterr().err
