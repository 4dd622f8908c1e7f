"""``Paired``, ``paired query`` and ``paired check``."""

import re
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, Table

from paired import (
    Flag,
    Paired,
    PairedClass,
    PairedError,
    PairedTable,
    PairedWarning,
    __version__,
    conf,
)
from paired._cli.main import main
from paired._tables.schema import EVIDENCE_COLUMNS, REQUIRED_COLUMNS
from tests.archive.proxy import MAINTENANCE_PAGE, Proxy, Reply, error_reply
from tests.archive.truth import UNKNOWN_ID, assert_true_rows, field_ids, flagged
from tests.tap_server import sky
from tests.tap_server.sky import AWKWARD_NAME, DR2_ID, ID

PLAIN = ID["plain"]


@pytest.mark.parametrize(
    "given", [PLAIN, str(PLAIN), f"Gaia DR3 {PLAIN}", np.int64(PLAIN), {PLAIN}, pd.Series([PLAIN])]
)
def test_one_id_in_any_form(archive, given):
    result = Paired.query_ids(given)
    assert type(result) is PairedTable
    assert_true_rows(result, [PLAIN])
    assert 0 <= result["rv_pval"][0] <= 1


@pytest.mark.parametrize(
    "given",
    [
        [PLAIN, None, UNKNOWN_ID],
        [PLAIN, np.nan, UNKNOWN_ID],
        pd.Series([PLAIN, None, UNKNOWN_ID], dtype="Int64"),
        MaskedColumn([PLAIN, PLAIN, UNKNOWN_ID], mask=[False, True, False]),
    ],
)
def test_ids_beside_a_gap_stay_exact(archive, given):
    result = Paired.query_ids(given)
    assert result["source_id"].tolist() == [PLAIN, None, UNKNOWN_ID]
    assert flagged(result, Flag.NOT_FOUND).tolist() == [False, True, True]


def test_any_mix_of_targets(archive):
    targets = [PLAIN, "HD 900001", f"Gaia DR2 {DR2_ID['moved']}", "10.0 +10.0", "nobody", 7]
    result = Paired.query_objects(targets)
    assert result["target"].tolist() == list(map(str, targets))
    assert result["source_id"].tolist() == [PLAIN] * 4 + [None] * 2
    assert len(Paired.query_objects([])) == len(Paired.query_ids([])) == 0


@pytest.mark.parametrize("name", ["nobody", "", 7])
def test_an_unknown_object_warns(archive, name):
    with pytest.warns(PairedWarning, match="No Gaia DR3 source"):
        assert Paired.query_object(name)["paired_flags"].tolist() == [Flag.NOT_FOUND]


@pytest.mark.parametrize(
    ("method", "given", "words"),
    [
        ("query_ids", [float(PLAIN)], "lost their last digits"),
        ("query_ids", Table({"source_id": [PLAIN]}), "use annotate"),
        ("query_object", ["a", "b"], "query_objects"),
        ("query_objects", SkyCoord([1], [1], unit="deg"), "query_region"),
    ],
)
def test_arguments_of_the_wrong_kind(broken, method, given, words):
    with pytest.raises(PairedError, match=words):
        getattr(Paired, method)(given)


def test_calling_the_instance_makes_one_with_its_own_settings(archive):
    client = Paired(spread=False)
    assert type(client) is PairedClass
    errors = [one.query_ids(PLAIN)["rv_ln_uncert_err"][0] for one in (client, Paired)]
    assert errors[0] < errors[1]


def test_a_payload_is_what_would_be_sent(archive):
    ids = field_ids(3)
    payloads = [
        Paired.query_ids(ids, get_query_payload=True),
        Paired.query_object(AWKWARD_NAME, get_query_payload=True),
        Paired.query_region("10.0 10.0", "1 arcmin", get_query_payload=True),
    ]
    assert archive.requests == []
    assert payloads[0]["UPLOAD"]["targets"]["wanted"].tolist() == sorted(ids)
    assert "--" not in payloads[1]["QUERY"]
    Paired.query_ids(ids)
    Paired.query_object(AWKWARD_NAME)
    Paired.query_region("10.0 10.0", "1 arcmin")
    for payload in payloads:
        assert any(request.plain_query.startswith(payload["QUERY"]) for request in archive.requests)


def test_imports_stay_light_and_offline():
    code = (
        "import sys, paired._archive\n"
        "assert not {'pyvo', 'astroquery', 'requests'} & set(sys.modules)\n"
        "from paired import Paired\n"
        "assert 'astroquery.gaia' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_the_query_command(archive, tmp_path, capsys):
    assert main(["query", "HD 900001", "nobody"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert str(PLAIN) in lines[-2]
    assert "NOT_FOUND" in lines[-1]
    assert ("paired_verdict" in lines[0], "unknown" in lines[-1]) == (True, True)
    assert main(["query", str(PLAIN), "--method", "paper"]) == 0
    released = capsys.readouterr().out.splitlines()[0].split()
    assert lines[0].split() == [*released[:-1], "paired_pval", "paired_verdict", "flags"]
    assert "paired_verdict" not in released
    out = tmp_path / "out.ecsv"
    assert main(["query", str(PLAIN), "-o", str(out)]) == 0
    assert_true_rows(Table.read(out), [PLAIN])


def test_annotating_a_list_of_targets(archive, tap_url, tmp_path):
    (targets := tmp_path / "targets.csv").write_text("name,note\nHD 900001,a\nHIP 900001,b\n")
    command = ["annotate", str(targets), "-o", str(out := tmp_path / "out.ecsv")]
    with Proxy(tap_url) as simbad:
        assert main([*command, "--tap-url", archive.url, "--simbad-url", simbad.url]) == 0
    assert_true_rows(Table.read(out), [PLAIN, ID["runner"]])
    assert "HD 900001" in simbad.lookups[0].query
    assert conf.simbad_url == archive.url


def test_a_streamed_file_gains_the_evidence_only_if_that_is_asked_for(archive, tmp_path):
    stars = sky.stars()[100:130]
    stars["source_id", *REQUIRED_COLUMNS].write(path := tmp_path / "four.parquet")
    out = tmp_path / "out.parquet"
    command = ["annotate", str(path), "-o", str(out), "--chunk-rows", "16", "--overwrite"]
    assert main(command) == 0
    assert not archive.requests
    assert main([*command, "--fetch-all"]) == 0
    result, whole = PairedTable.read(out), PairedTable(stars).annotate(fetch=False)
    for name in (*EVIDENCE_COLUMNS, "paired_log10_pval"):
        assert result[name].tolist() == whole[name].tolist(), name


def test_a_failed_query_leaves_no_file(broken, tmp_path, capsys):
    broken.behave = lambda _: Reply(MAINTENANCE_PAGE)
    assert main(["query", str(PLAIN), "-o", str(tmp_path / "out.ecsv")]) == 1
    assert capsys.readouterr().err.count("\n") == 1
    assert not list(tmp_path.glob("*out*"))


def test_an_interrupted_query_leaves_no_file_and_no_job(broken, tmp_path):
    asked = threading.Event()
    broken.behave = lambda request: asked.set() or broken.stall(request)
    command = ["query", str(PLAIN), "--tap-url", broken.url, "-o", tmp_path / "out.ecsv"]
    with subprocess.Popen(
        [sys.executable, "-m", "paired", *command],
        stderr=subprocess.PIPE,
    ) as process:
        assert asked.wait(120)
        process.terminate()
        assert process.communicate()[1] == b"paired: interrupted\n"
    assert not list(tmp_path.glob("*out*"))
    assert {request.path for request in broken.requests} == {"/tap/sync"}


def test_check_says_what_works(archive, monkeypatch, capsys):
    monkeypatch.setattr("paired._catalog.zenodo.check_zenodo", lambda url: "a record")
    archive.misbehave(Reply(b"", 404), lambda request: "/async" in request.path)
    assert main(["check", "--tap-url", archive.url.replace("//", "//me:s3cret@")]) == 0
    report = capsys.readouterr().out
    assert report.count(" ok ") == 4
    assert (report.count(" works "), report.count(" fails ")) == (24, 1)
    assert re.search(r"positions, uploaded .* works  2 rows", report)
    assert f"paired {__version__}" in report
    assert "s3cret" not in report
    archive.misbehave(error_reply("No uploads"), lambda request: request.files)
    assert main(["check"]) == 0
    assert "refuses uploads" in capsys.readouterr().out


def test_check_shows_the_query_that_finds_nothing(archive, monkeypatch, capsys):
    def elsewhere(request):
        return archive.forward(request.having(QUERY=request.query.replace("<=", "< -")))

    monkeypatch.setattr("paired._catalog.zenodo.check_zenodo", lambda url: "a record")
    archive.misbehave(Reply(b"", 404), lambda request: "/async" in request.path)
    archive.misbehave(elsewhere, lambda request: "DISTANCE" in request.query)
    assert main(["check"]) == 1
    assert re.search(
        r"positions, listed .* did not find its own star \d+.\n +SELECT", capsys.readouterr().out
    )


def test_check_tries_each_service_once_whatever_fails(broken, capsys):
    broken.behave = lambda _: Reply(MAINTENANCE_PAGE, 503)
    assert main(["check", "--zenodo-url", broken.url]) == 1
    assert capsys.readouterr().out.count("FAILED") == len(broken.requests) == 4
