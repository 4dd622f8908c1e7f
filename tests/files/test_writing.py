"""Writing in chunks, whole or not at all."""

import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table

from paired import PairedWarning
from paired._core.errors import InputError
from paired._files import ChunkWriter, check_output, parquet, read_table, save_chunk, write_table
from paired._files.arrow import from_arrow, to_arrow
from tests.files.tables import ID, awkward_table, cells

SUFFIXES = ["csv", "ecsv", "fits.gz", "parquet", "h5", "vot", "tbl", "xlsx"]


def write_chunks(path, *chunks, announced=slice(None)):
    with (
        tempfile.TemporaryDirectory(dir=path.parent) as folder,
        closing(ChunkWriter(path, Path(folder, "draft"))) as writer,
    ):
        saved = [Path(folder, str(number)) for number in range(len(chunks))]
        for chunk, place in zip(chunks, saved, strict=True):
            save_chunk(chunk, place, path)
        for place in saved[announced]:
            writer.add(place)
        writer.finish(saved, overwrite=True)
    return read_table(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_chunks_give_the_same_file_as_the_whole(tmp_path, suffix):
    table = awkward_table()
    whole = write_chunks(tmp_path / f"whole.{suffix}", table)
    parts = write_chunks(tmp_path / f"parts.{suffix}", table[:0], table[:1], table[1:])
    assert cells(parts) == cells(whole)
    assert parts.meta == whole.meta
    assert [c.unit for c in parts.itercols()] == [c.unit for c in whole.itercols()]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_later_chunks_may_need_wider_types(tmp_path, suffix):
    blank = MaskedColumn([0], mask=True)
    first = Table({"text": ["a"], "x": [1], "id": [ID], "late": blank, "gap": [5]})
    second = Table({"x": [2.5], "text": ["longer é"], "id": [1.5], "late": ["b"], "gap": blank})
    assert cells(write_chunks(tmp_path / f"a.{suffix}", first, first, second)) == {
        "text": ["a", "a", "longer é"],
        "x": [1, 1, 2.5],
        "id": [str(ID), str(ID), "1.5"],
        "late": [None, None, "b"],
        "gap": [5, 5, None],
    }


def test_parquet_chunks_are_encoded_as_they_come_and_only_once(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    table = Table({f"x{n}": rng.normal(size=4000) for n in range(15)})
    table["id"] = MaskedColumn(ID + np.arange(4000), mask=rng.random(4000) < 0.1)
    table["verdict"] = rng.choice(["binary", "quiet"], 4000)
    table["grid"], table["flag"] = rng.normal(size=(4000, 2)), rng.random(4000) < 0.5
    write_table(table, tmp_path / "whole.parquet")
    monkeypatch.setattr(parquet, "write", None)
    path = tmp_path / "a.parquet"
    write_chunks(path, *(table[start : start + 200] for start in range(0, 4000, 200)))
    assert pq.read_table(path).equals(
        pq.read_table(tmp_path / "whole.parquet"), check_metadata=True
    )
    assert pl.read_parquet(path).equals(pl.read_parquet(tmp_path / "whole.parquet"))
    assert pq.read_metadata(path).num_row_groups == 20
    assert (
        pq.read_table(path, filters=[("id", ">", ID + 3900)]).num_rows
        == (table["id"] > ID + 3900).sum()
    )


@pytest.mark.parametrize("announced", [slice(0), slice(2), slice(1, 3), slice(None, None, -1)])
def test_a_draft_of_other_chunks_is_not_published(tmp_path, announced):
    chunks = [Table({"a": [number]}) for number in range(3)]
    table = write_chunks(tmp_path / "a.parquet", *chunks, announced=announced)
    assert cells(table) == {"a": [0, 1, 2]}


def test_astropy_does_not_cut_text_that_grew_in_a_later_chunk(tmp_path):
    write_chunks(tmp_path / "a.parquet", Table({"a": ["x"]}), Table({"a": ["longer"]}))
    assert list(Table.read(tmp_path / "a.parquet")["a"]) == ["x", "longer"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_chunks_with_other_columns(tmp_path, suffix):
    first, second = Table({"a": [1], "e_RV": [1.5]}), Table({"e_RV": [2.5], "b": ["x"]})
    second["e_RV"].unit = "km/s"
    with pytest.warns(PairedWarning, match="columns 'a', 'b'"):
        table = write_chunks(tmp_path / f"a.{suffix}", first, second)
    assert cells(table) == {"a": [1, None], "e_RV": [1.5, 2.5], "b": [None, "x"]}


@pytest.mark.parametrize("suffix", ["parquet", "fits"])
@pytest.mark.parametrize("unit", [None, "km/s"])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, suffix, unit):
    path = tmp_path / f"a.{suffix}"
    path.write_text("old")
    with pytest.raises(InputError, match=f"Cannot write .*a.{suffix}: the unit"):
        write_chunks(path, Table({"e_RV": [1]}, units=[unit]), Table({"e_RV": [1]}, units=["m/s"]))
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.png", "Use one of .ecsv"),
        ("a", "Use one of"),
        ("a.csv.zip", "Use one of"),
        ("a.parquet.gz", "Leave out the .gz"),
        ("old.csv", "--overwrite"),
    ],
)
def test_bad_outputs_are_refused_first(tmp_path, name, message):
    (tmp_path / "old.csv").touch()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, overwrite=False)


@pytest.mark.parametrize(
    ("table", "suffix", "message"),
    [
        (Table({"a": np.zeros(2**20)}), "xlsx", "at most 1,048,575 rows"),
        (Table({"a": ["x" * 40_000]}), "xlsx", "too long"),
        (Table(np.zeros((1, 1000))), "fits", "at most 999 columns"),
        (Table({"a": np.array([2**63], "u8")}), "fits", "too large"),
        (Table({"a": np.array([2**63], "u8")}), "vot", "too large"),
        (Table({"a|b": [1]}), "tbl", "Rename it"),
    ],
)
def test_what_a_format_cannot_hold(tmp_path, table, suffix, message):
    with pytest.raises(InputError, match=f"a.{suffix}.*{message}"):
        write_table(table, tmp_path / f"a.{suffix}")


def test_arrow_keeps_everything_and_shares_numbers():
    table = awkward_table()
    data, notes = to_arrow(table)
    back = from_arrow(data, notes)
    assert cells(back) == cells(table)
    assert back.meta == table.meta
    assert back["e_RV"].attrs_equal(table["e_RV"])
    assert np.shares_memory(back["whole"], table["whole"])
    assert cells(from_arrow(data.slice(1), notes)) == cells(table[1:])


def test_fits_to_fits_needs_no_other_library(tmp_path):
    table = awkward_table()
    del table["name"]  # text that must be escaped goes by way of Arrow
    write_table(table, tmp_path / "a.fits")
    code = """
import sys
from paired._files import count_rows, read_table, write_table
count_rows("a.fits")
write_table(read_table("a.fits"), "b.fits")
sys.exit(" ".join({"pyarrow", "pandas", "h5py", "openpyxl"} & set(sys.modules)) or None)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
    write_chunks(tmp_path / "c.fits", table)
    assert len({(tmp_path / f"{name}.fits").read_bytes() for name in "abc"}) == 1


def test_the_usual_formats_do_not_import_pandas(tmp_path):
    (tmp_path / "a.csv").write_text(f"id;name;x\n{ID};é a;+1,5\nnull;;\n")
    code = """
import sys
from paired._files import read_table, write_table
for suffix in ("ecsv", "fits", "parquet", "csv"):
    write_table(read_table("a.csv"), f"b.{suffix}")
    read_table(f"b.{suffix}")
sys.exit(" ".join({"pandas", "h5py", "openpyxl"} & set(sys.modules)) or None)
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_a_unit_that_text_would_lose_draws_a_warning(suffix, tmp_path):
    harmless = {"e_RV (m/s)": [250.0] * u.m / u.s, "Plx": [2.0] * u.mas, "x": [1.0] * u.m}
    write_table(Table(harmless), tmp_path / f"a.{suffix}")
    with pytest.warns(PairedWarning, match="'e_RV', which is in m / s"):
        write_table(Table({"e_RV": [250.0] * u.m / u.s}), tmp_path / f"b.{suffix}")


def test_bytes_that_are_no_text_pass_through_parquet_parts(tmp_path):
    chunk = Table({"raw": np.array([b"\xff\x00"], object)})
    assert write_chunks(tmp_path / "a.parquet", chunk, chunk)["raw"].tolist() == [b"\xff\x00"] * 2
