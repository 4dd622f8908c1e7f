"""Each release, taken from git and run on real stars, against today's code."""

import json
import pickle
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import paired
from tests.released import calls

# Each release's commit, and a private module that only its own pickles name.
RELEASES = {
    "0.1.0": ("269326d", b"paired._table.classes"),
    "0.2.0": ("9275cdc", b"paired._api.way"),
}
# The paper's p, K and flags never move. What rests on a prior or on random numbers may.
FIXED = ["annotate", "annotate again", "qtable", "steps", "binaries"]


@pytest.fixture(scope="module", params=RELEASES)
def then(request, real_data, tmp_path_factory):
    commit, its_module = RELEASES[request.param]
    folder = tmp_path_factory.mktemp("release")
    archive = ["git", "archive", "-o", folder / "code.tar", commit, "paired"]
    subprocess.run(archive, cwd=Path(__file__).parents[2], check=True)
    subprocess.run(["tar", "xf", "code.tar"], cwd=folder, check=True)
    # Beside the script, the release's package comes before the installed one.
    script = shutil.copy(calls.__file__, folder)
    stars = (real_data / "stars.csv").resolve()
    subprocess.run([sys.executable, script, stars, "results"], cwd=folder, check=True)
    stored = (folder / "results").read_bytes()
    assert its_module in stored
    return pickle.loads(stored)


@pytest.fixture(scope="module")
def now(real_data):
    return calls.results(real_data / "stars.csv")


@pytest.mark.parametrize("call", FIXED)
def test_the_papers_values_are_the_same(then, now, call):
    old, new = then[call], now[call]
    assert type(old) is type(new)
    assert old.colnames == new.colnames
    for name in old.colnames:
        for label in ("dtype", "unit", "description", "meta"):
            assert getattr(old[name].info, label) == getattr(new[name].info, label), name
        masks = (getattr(table[name], "mask", False) for table in (old, new))
        np.testing.assert_array_equal(*masks, err_msg=name)
        values = np.asarray(old[name]), np.asarray(new[name])
        if name.startswith("rv_semiamp_p"):  # the releases worked these out with JAX
            np.testing.assert_allclose(*values, rtol=1e-4, err_msg=name)
        else:
            np.testing.assert_array_equal(*values, err_msg=name)
    old_record, new_record = (json.loads(table.meta["PAIRED"]) for table in (old, new))
    assert old_record["format"] == new_record["format"]
    for step in old_record.keys() - {"format", "version"}:
        assert old_record[step].items() <= new_record[step].items()


def test_every_result_keeps_its_type_and_columns(then, now):
    pairs = {call: (old, now[call]) for call, old in then.items() if hasattr(old, "colnames")}
    old, new = then["binary_fraction"], now["binary_fraction"]
    assert type(old) is type(new) and vars(old).keys() <= vars(new).keys()
    assert then["comparison"]._fields == now["comparison"]._fields
    pairs["by_period"] = old.by_period, new.by_period
    assert len(pairs) >= 10
    for call, (old, new) in pairs.items():
        assert type(old) is type(new), call
        for name in old.colnames:
            assert old[name].unit == new[name].unit, (call, name)
            before, after = old[name].dtype, new[name].dtype
            may_widen = before.kind == "U" or name == "paired_flags"
            assert before.kind == after.kind if may_widen else before == after, (call, name)


def test_pickled_results_load_whole(then):
    for call, contents in then["contents"].items():
        is_whole = calls.contents(then[call]) == contents  # too long for pytest to compare
        assert is_whole, call


def test_todays_pickles_name_no_private_module(now):
    private = {"comparison", "bad argument", "no targets", "lost digits"}  # see _core/public.py
    for call in now.keys() - private:
        assert not re.search(rb"paired(\.plot)?\._", pickle.dumps(now[call])), call


def test_pickled_maps_and_flags_load(then, now):
    assert then["noise_map"](0.8, 10.0) == now["noise_map"](0.8, 10.0)
    assert then["flags"] == paired.Flag.FAINT_METHOD | paired.Flag.THIN_MAP


def test_pickled_functions_classes_and_errors_are_todays(then, now):
    assert len(then["public"]) > 25
    assert then["public"] == {name: now["public"][name] for name in then["public"]}
    assert then["method"] is now["method"]
    for call in ("lost digits", "bad argument", "no targets"):
        assert isinstance(then[call], paired.PairedError) and type(then[call]) is type(now[call])


def test_a_pickled_client_keeps_its_settings(then, tap_url):
    client = then["client"]
    assert "I/355" in client.query_ids(1, get_query_payload=True)["QUERY"]
    client._tap_url = tap_url
    assert json.loads(client.query_ids(1).meta["PAIRED"])["pvalues"]["spread"] is False
