"""Whatever a server does, the end is the right rows or one short error."""

import gzip
import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from paired import PairedError, conf
from tests.archive.proxy import MAINTENANCE_PAGE, Proxy, Reply, error_reply, rewritten
from tests.archive.truth import add_gaia, assert_true_rows, fetch, field_ids
from tests.tap_server import sky

IDS = field_ids(60)
START = b'<?xml version="1.0"?><VOTABLE version="1.4"><RESOURCE><TABLE>'
ESA_ERROR_PAGE = b"<html><ul><li><b>Message: </b>Pool exhausted</li></ul></html>"


def failure(ids=IDS):
    with pytest.raises(PairedError) as caught:
        fetch(ids)
    assert len(str(caught.value)) < 400
    assert "\n" not in str(caught.value)
    return str(caught.value)


def first_times(count, when=lambda request: request.is_lookup):
    seen = itertools.count()
    return lambda request: when(request) and next(seen) < count


@pytest.mark.parametrize(
    ("reply", "words"),
    [
        (Reply(MAINTENANCE_PAGE), "web page.*maintenance"),
        (Reply(b'{"status": "down"}'), "not a table"),
        (Reply(b""), "damaged reply"),
        (Reply(START), "damaged reply"),
        (Reply(START * 9, sent=70), "failed"),
        (Reply(gzip.compress(START * 9)[:-12]), "failed"),
        (Reply(MAINTENANCE_PAGE, 503), "busy or down.*503"),
        (Reply(ESA_ERROR_PAGE, 500), "500.*Pool exhausted"),
        (Reply(b"null", 500), "500"),
        (Reply(b"", 404), "404.*URL right"),
        (Reply(b"", 429, {"Retry-After": 3600}), "429.*wait of 3600 s"),
        (error_reply("Job timeout/aborted.", 408), "ran out of time"),
        (error_reply("No table " + "x" * 999, 200), "refused.*No table"),
        (None, "failed"),
    ],
)
def test_a_server_that_is_down_gives_one_short_error(broken, reply, words):
    broken.behave = lambda _: reply
    with conf.set_temp("busy_wait", 5):
        assert re.search(words, failure())
    assert len(broken.requests) <= 4


def test_nobody_listening():
    with Proxy() as gone:
        pass
    with conf.set_temp("tap_url", gone.url):
        assert "refused" in failure()


@pytest.mark.parametrize("trickles", [False, True])
def test_a_stalled_server_is_given_up(broken, trickles):
    broken.behave = (lambda _: Reply(START * 99, pause=0.02)) if trickles else broken.stall
    with conf.set_temp("timeout", 0.2):
        assert "no answer within 0.2 s" in failure()
    assert len(broken.requests) <= 2


@pytest.mark.parametrize("status", [500, 503])
def test_an_error_page_that_trickles_is_given_up(broken, status):
    broken.behave = lambda _: Reply(START * 99, status, pause=0.02)
    with conf.set_temp("timeout", 0.2), conf.set_temp("busy_wait", 1):
        assert "no answer within 0.2 s" in failure()


def test_a_server_that_stalls_on_every_star_is_given_up(archive):
    fetch(IDS[:1])
    archive.misbehave(error_reply("Job timeout/aborted.", 408), lambda request: request.is_lookup)
    archive.requests.clear()
    assert "ran out of time" in failure(field_ids(20_000))
    assert len(archive.lookups) <= 8


@pytest.mark.parametrize("says_so", [True, False])
def test_a_reply_cut_at_the_row_limit_loses_no_star(archive, says_so):
    archive.limit_rows(25, says_so=says_so)
    assert_true_rows(fetch(IDS), IDS)


@pytest.mark.parametrize("says_so", [True, False])
def test_a_cut_reply_loses_no_position(archive, says_so):
    archive.limit_rows(25, says_so=says_so)
    assert add_gaia(sky.stars()["ra", "dec"][100:160])["source_id"].tolist() == IDS.tolist()


@pytest.mark.parametrize("serialization", ["tabledata", "binary2"])
def test_rows_in_another_order_under_upper_case_names(archive, serialization):
    def shuffle(table):
        table.array = table.array[::-1].copy()
        for field in table.fields:
            field.name = field.name.upper()

    archive.behave = lambda request: rewritten(archive.forward(request), shuffle, serialization)
    ids = np.random.default_rng(0).choice(IDS, 100)
    assert_true_rows(fetch(ids), ids)


def test_a_gzipped_reply(archive):
    archive.behave = lambda request: Reply(gzip.compress(archive.forward(request).body))
    assert_true_rows(fetch(IDS), IDS)


def test_ids_that_come_back_as_floats_are_refused(archive):
    def as_floats(request):
        return Reply(archive.forward(request).body.replace(b'"long"', b'"double"'))

    archive.misbehave(as_floats, lambda request: request.is_lookup)
    assert "floating-point" in failure()


def test_a_maintenance_page_is_not_cached(archive):
    archive.misbehave(Reply(MAINTENANCE_PAGE), lambda request: request.is_lookup)
    assert "maintenance" in failure()
    archive.behave = archive.forward
    assert_true_rows(fetch(IDS), IDS)


def test_an_error_after_the_first_rows_is_not_a_short_answer(archive):
    def fail_late(request):
        body = archive.forward(request.having(MAXREC=5)).body
        return Reply(body.replace(b'"OVERFLOW"', b'"ERROR"'))

    archive.misbehave(fail_late, lambda request: request.is_lookup)
    assert "refused" in failure()


@pytest.mark.parametrize("status", [429, 500, 502, 503])
def test_a_passing_fault_is_tried_again(archive, status):
    archive.misbehave(Reply(b"", status), first_times(2))
    assert_true_rows(fetch(IDS), IDS)
    assert all(request.files for request in archive.lookups)


@pytest.mark.parametrize("how", ["hangs up", "stops halfway", "ends early"])
def test_a_dropped_reply_is_asked_for_again(archive, how):
    def drop(request):
        reply = archive.forward(request)
        cuts = {"stops halfway": {"sent": 5000}, "ends early": {"body": reply.body[:-2000]}}
        return replace(reply, **cuts[how]) if how in cuts else None

    archive.misbehave(drop, first_times(1))
    assert_true_rows(fetch(IDS), IDS)


def test_retry_after_is_honoured(archive, clock):
    times = []

    def is_first(_):
        times.append(clock.monotonic())
        return len(times) == 1

    archive.misbehave(Reply(b"", 429, {"Retry-After": 20}), is_first)
    assert_true_rows(fetch(IDS), IDS)
    assert times[1] - times[0] >= 20


def test_a_batch_that_takes_too_long_is_split(archive):
    slow = error_reply("Job timeout/aborted.", 408)
    archive.misbehave(slow, lambda request: request.uploaded_rows > 20)
    assert_true_rows(fetch(IDS), IDS)


@pytest.mark.parametrize(
    "refusal",
    [
        error_reply("Uploads are not allowed"),
        error_reply("Job timeout/aborted.", 408),
        Reply(MAINTENANCE_PAGE, 403),
        Reply(b"", 413),
        Reply(b"null", 500),
        None,
    ],
)
def test_lists_stand_in_for_uploads(archive, refusal):
    archive.misbehave(refusal, lambda request: request.files)
    ids = field_ids(300)
    assert_true_rows(fetch(ids), ids)
    assert any(" IN (" in request.query for request in archive.lookups)


def test_a_list_that_is_too_long_is_split(archive):
    archive.misbehave(Reply(b"", 413), lambda request: request.files or len(request.query) > 1100)
    assert_true_rows(fetch(IDS), IDS)


def test_positions_and_names_without_uploads(archive):
    archive.misbehave(error_reply("No uploads"), lambda request: request.files)
    assert add_gaia(sky.stars()["ra", "dec"][100:112])["source_id"].tolist() == IDS[:12].tolist()
    names = Table({"name": [sky.AWKWARD_NAME, "HD 900001", "TYC 9999-2-1", "TYC 9999-1-1"]})
    assert add_gaia(names)["source_id"].tolist() == [sky.ID["runner"], sky.ID["plain"]] * 2


@pytest.mark.parametrize("fault", [None, Reply(b"", 503)])
def test_finished_batches_are_kept_for_the_next_run(archive, fault):
    archive.limit_rows(35)
    archive.misbehave(fault, lambda _: len(archive.lookups) > 2)  # all, one half, the other
    failure()
    archive.behave = archive.forward
    archive.requests.clear()
    assert_true_rows(fetch(IDS), IDS)
    assert [request.uploaded_rows for request in archive.lookups] == [30]
