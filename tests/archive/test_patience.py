"""A busy or slow server: waits, asynchronous jobs, and requests that are spared."""

import re
import subprocess
import sys
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest
import requests
from astropy.table import Table

from paired import Paired, PairedError, conf
from paired._archive import calibration_sample
from paired._archive.login import sign_in
from paired._cli.main import main
from tests.archive.proxy import MAINTENANCE_PAGE, Proxy, Reply, Request, error_reply
from tests.archive.truth import add_gaia, assert_true_rows, fetch, field_ids
from tests.tap_server import sky

IDS = field_ids(60)
TIMEOUT = error_reply("Job timeout/aborted.", 408)
JOB = """<?xml version="1.0"?>
<uws:job xmlns:uws="http://www.ivoa.net/xml/UWS/v1.0" xmlns:xlink="http://www.w3.org/1999/xlink">
<uws:jobId>{name}</uws:jobId><uws:phase>{phase}</uws:phase>
<uws:results><uws:result id="result" xlink:href="{host}/async/{name}/results/result"/></uws:results>
{error}</uws:job>"""
JOB_ERROR = '<uws:errorSummary type="fatal"><uws:message>{}</uws:message></uws:errorSummary>'
NO_NAMES = "SELECT id AS asked, id FROM ident WHERE id = 'nobody'"


@pytest.mark.parametrize("status", [429, 503])
def test_a_server_that_is_busy_for_45_s_is_waited_for(archive, clock, capsys, status):
    times = []

    def is_busy(_):
        times.append(clock.slept)
        return clock.slept < 45

    archive.misbehave(Reply(b"", status), is_busy)
    assert_true_rows(fetch(IDS), IDS)
    refused = [time for time in times if time < 45]
    assert max(refused) > 15
    assert len(times) < 15
    assert (np.diff(refused, 2) > 0).all()
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(f"is busy .*{status}.*Trying again for up to 300 s", line)


@pytest.mark.parametrize("reply", [Reply(b"", 503), Reply(MAINTENANCE_PAGE)])
def test_in_the_end_the_error_names_the_other_mirrors(archive, posing_as, clock, reply):
    posing_as("esa")
    archive.behave = lambda _: reply
    with pytest.raises(PairedError, match=r"--tap-url \(tap_url=\) ari, aip, noirlab, vizier"):
        fetch(IDS, tap_url="esa")
    assert clock.slept == pytest.approx(300 if reply.status == 503 else 0)
    assert len(archive.requests) < 15


@pytest.mark.parametrize(
    "reply",
    [error_reply("Job timeout/aborted.", 500), Reply(b"statement timeout", 500), Reply(b"", 504)],
)
def test_a_query_that_ran_out_of_time_is_not_repeated(archive, reply):
    archive.misbehave(reply, lambda request: request.uploaded_rows == len(IDS))
    assert_true_rows(fetch(IDS), IDS)
    assert [request.uploaded_rows for request in archive.lookups].count(len(IDS)) == 1


class Jobs:
    """Makes a proxy too slow for synchronous look-ups, and gives it a job list of its own."""

    def __init__(self, proxy, clock, *, sync_seconds=10, failure=TIMEOUT):
        self.made, self.left = [], {}
        self.phases = ["QUEUED", "EXECUTING", "COMPLETED"]
        self.error = "Job timeout/aborted."
        self.host = "http://inner.invalid"  # as the server knows itself
        self._proxy = proxy

        def too_slow(_):
            clock.sleep(sync_seconds)
            return failure

        proxy.misbehave(too_slow, lambda request: "WHERE" in request.query)
        proxy.misbehave(self._serve, lambda request: "/async" in request.path)

    def _serve(self, request):
        _, name, *part = f"{urlsplit(request.path).path.removeprefix('/tap/async')}/".split("/")
        if not name:
            self.made += [request] * ("vari_summary" not in request.query)
            self.left[name := f"job{len(self._proxy.requests)}"] = (request, list(self.phases))
            return Reply(status=303, headers={"Location": f"{self.host}/async/{name}"})
        if request.method == "DELETE":
            del self.left[name]
        if request.method != "GET":
            return Reply(status=303, headers={"Location": f"{self.host}/async/{name}"})
        asked, phases = self.left[name]
        if part[0] == "results":
            return self._proxy.answer(asked)
        phase = phases.pop(0) if phases[1:] else phases[0]
        error = JOB_ERROR.format(self.error) if phase == "ERROR" and self.error else ""
        return Reply(JOB.format(name=name, phase=phase, host=self.host, error=error).encode())


def test_a_job_on_the_real_server_gives_the_rows_and_is_deleted(archive, tap_url, clock):
    clock.sleep = lambda _: threading.Event().wait(0.2)
    archive.misbehave(TIMEOUT, lambda request: request.is_lookup and "/sync" in request.path)
    assert_true_rows(fetch(IDS[:1]), IDS[:1])
    deleted = next(request.path for request in archive.requests if request.method == "DELETE")
    assert requests.get(tap_url + deleted.removeprefix("/tap")).status_code == 404


def test_once_a_job_was_needed_the_next_queries_are_jobs(archive, clock):
    jobs = Jobs(archive, clock)
    region = Paired.query_region("120.0 -50.0", "5 arcsec")
    assert sorted(region["source_id"]) == [sky.ID["twin_a"], sky.ID["twin_b"]]
    assert sum("/sync" in one.path and "gaia_source" in one.query for one in archive.requests) == 2
    assert (len(jobs.made), jobs.left) == (2, {})


@pytest.mark.parametrize(
    ("sync_seconds", "is_signed_in", "helps"),
    [(10, False, True), (60, False, False), (60, True, True)],
)
def test_esa_gets_a_job_only_if_that_has_more_time(
    archive, posing_as, clock, sync_seconds, is_signed_in, helps
):
    posing_as("esa")
    jobs = Jobs(archive, clock, sync_seconds=sync_seconds)
    if is_signed_in:
        sign_in("esa", token="abc")
    if helps:
        assert_true_rows(fetch(IDS[:1], tap_url="esa"), IDS[:1])
    else:
        with pytest.raises(PairedError, match="ran out of time"):
            fetch(IDS[:1], tap_url="esa")
    assert (len(jobs.made), jobs.left) == (helps, {})


@pytest.mark.parametrize("failure", [Reply(b""), Reply(MAINTENANCE_PAGE, 500)])
def test_aip_breaks_off_when_slow_and_has_a_longer_queue(archive, posing_as, clock, failure):
    posing_as("aip")
    jobs = Jobs(archive, clock, sync_seconds=5, failure=failure)
    assert_true_rows(fetch(IDS[:1], tap_url="aip"), IDS[:1])
    assert [request.form["QUEUE"] for request in jobs.made] == ["5m"]


@pytest.mark.parametrize(
    ("phase", "text", "words"),
    [
        ("ERROR", "Out of disk", "Out of disk"),
        ("ERROR", "Job timeout/aborted.", "timeout"),
        ("ERROR", "", "no reason"),
        ("ABORTED", "", "timed out"),
        ("HELD", "", "phase HELD"),
        ("EXECUTING", "", "timed out"),
        ("<html>", "", "ran out of time"),
    ],
)
def test_a_job_that_fails_is_deleted(archive, clock, phase, text, words):
    jobs = Jobs(archive, clock)
    jobs.phases, jobs.error = [phase], text
    with conf.set_temp("timeout", 5), pytest.raises(PairedError, match=words):
        fetch(IDS[:1])
    assert (len(jobs.made), jobs.left) == (1, {})


def test_a_job_that_cannot_be_deleted_still_gives_its_rows(archive, clock):
    Jobs(archive, clock)
    archive.misbehave(Reply(b"", 405), lambda request: request.method == "DELETE")
    assert_true_rows(fetch(IDS[:1]), IDS[:1])
    assert archive.requests[-1].form == {"ACTION": "DELETE"}


def test_no_address_that_a_job_gives_is_visited(archive, clock):
    jobs = Jobs(archive, clock)
    sign_in(None, token="abc")
    with Proxy() as other:
        jobs.host = other.url
        assert_true_rows(fetch(IDS[:1]), IDS[:1])
    assert (len(jobs.made), other.requests) == (1, [])


@pytest.mark.parametrize("path", ["/sync", "/results/result"])
def test_a_reply_that_is_kept_on_another_server_is_fetched_without_the_token(archive, clock, path):
    if path != "/sync":
        Jobs(archive, clock)
    usual = archive.behave
    sign_in(None, token="abc")
    with Proxy() as other:

        def redirect(request):
            other.behave = lambda _: usual(request)
            return Reply(status=303, headers={"Location": other.url})

        archive.misbehave(redirect, lambda request: request.path.endswith(path))
        assert_true_rows(fetch(IDS[:1]), IDS[:1])
    assert {request.headers.get("Authorization") for request in other.requests} == {None}


@pytest.mark.parametrize("part", ["WAIT=", "/results/result"])
def test_a_job_whose_reply_trickles_is_given_up_and_deleted(archive, clock, part):
    jobs = Jobs(archive, clock)

    def trickle(_):
        threading.Timer(0.2, clock.sleep, [3 * conf.timeout]).start()
        return Reply(b" " * 9999, pause=0.02)

    archive.misbehave(trickle, lambda request: part in request.path)
    with pytest.raises(PairedError, match=r"no answer|ran out of time"):
        fetch(IDS[:1])
    assert (len(jobs.made), jobs.left) == (1, {})


def test_the_wait_for_a_busy_server_is_not_counted_as_the_querys_time(archive, posing_as, clock):
    posing_as("esa")
    jobs = Jobs(archive, clock)
    archive.misbehave(Reply(b"", 503), lambda request: request.is_lookup and clock.slept < 45)
    assert_true_rows(fetch(IDS[:1], tap_url="esa"), IDS[:1])
    assert len(jobs.made) == 1


def test_ctrl_c_deletes_the_job(archive, clock):
    jobs = Jobs(archive, clock, sync_seconds=0)

    def interrupt(seconds):
        if seconds:
            raise KeyboardInterrupt

    clock.sleep = interrupt
    assert main(["query", str(IDS[0])]) == 130
    assert (len(jobs.made), jobs.left) == (1, {})


def test_a_command_that_is_terminated_deletes_its_job(archive, clock):
    jobs, polled = Jobs(archive, clock), threading.Event()
    jobs.phases = ["EXECUTING"]
    archive.misbehave(None, lambda request: request.method == "GET" and polled.set())
    command = [sys.executable, "-m", "paired", "query", str(IDS[0]), "--tap-url", archive.url]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        assert polled.wait(120)
        process.terminate()
        assert process.communicate()[1].endswith(b"paired: interrupted\n")
    assert (len(jobs.made), jobs.left) == (1, {})


def counts(proxy):
    return sum("COUNT(*)" in request.query for request in proxy.requests)


@pytest.mark.parametrize("mirror", ["esa", "aip"])
def test_a_mirror_with_a_known_limit_is_not_asked_to_count(archive, posing_as, mirror):
    posing_as(mirror)
    assert len(Paired(tap_url=mirror).query_region("120.0 -50.0", "5 arcsec")) == 2
    assert counts(archive) == 0


def test_a_limit_that_has_changed_in_silence_loses_no_star(archive, posing_as):
    posing_as("esa")
    archive.limit_rows(100, says_so=False)
    assert_true_rows(fetch(ids := field_ids(150), tap_url="esa"), ids)


def test_a_count_that_times_out_costs_only_a_reply_of_round_length(archive):
    archive.limit_rows(100, says_so=False)
    archive.misbehave(TIMEOUT, lambda request: "COUNT(*)" in request.query)
    assert len(Paired.query_region("120.0 -50.0", "5 arcsec")) == 2
    assert len(archive.lookups) == 1
    assert_true_rows(fetch(ids := field_ids(150)), ids)


def test_the_first_slice_of_a_sample_fits_in_ten_seconds(archive):
    sample = next(calibration_sample())
    stop = int(re.search(r"random_index < (\d+)", archive.lookups[0].query)[1])
    assert stop / (540_000 / 9) < 10  # the rate that one project measured at ESA
    stars = sky.stars()[np.isin(sky.stars()["source_id"], sample["source_id"])]
    stars.sort("source_id")
    sample.sort("source_id")
    for name in (
        "vbroad",
        "rv_template_teff",
        "ag_gspphot",
        "rv_amplitude_robust",
        "rv_chisq_pvalue",
    ):
        assert sample[name].tolist() == stars[name].tolist()


def test_simbad_gets_at_most_four_requests_a_second(archive, clock):
    fetch(IDS[:1])
    empty = archive.answer(Request("", {}, {"LANG": "ADQL", "QUERY": NO_NAMES}, {}))
    times, clock.monotonic = [], lambda: clock.slept

    def answer(request):
        times.append(clock.slept)
        return error_reply("No uploads") if request.files else empty

    archive.behave = answer
    for start in (0, 4, 8):  # each call has a client of its own
        add_gaia(Table({"name": [f"XY {number}" for number in range(start, start + 4)]}))
    assert len(times) == 15
    assert (np.subtract(times[4:], times[:-4]) >= 1).all()
