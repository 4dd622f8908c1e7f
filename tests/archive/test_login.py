"""Signing in, and where a password may go."""

import base64
import io
import logging
import pickle
import traceback

import pytest
from astropy.table import Table

import paired
from paired import Paired, PairedError, PairedTable, conf
from paired._api.pipeline import Task, check_settings
from paired._archive import login
from paired._batch.chunks import fingerprint
from paired._cli.main import main
from tests.archive.proxy import Proxy, Reply, error_reply
from tests.archive.truth import assert_true_rows, fetch, field_ids

IDS = field_ids(20)
SECRET = "s3cret-word"


def with_accounts(proxy):
    def sign_in(request):
        if request.form == {"username": "me", "password": SECRET}:
            return Reply(headers={"Set-Cookie": "SESSION=abc; Path=/"})
        return error_reply(f"Bad credentials {request.form}", 401)

    proxy.misbehave(sign_in, lambda request: request.path == "/login")


def test_signing_in_lends_the_cookie_to_the_archive_alone(archive, tap_url, empty_cache, caplog):
    caplog.set_level(logging.DEBUG)
    with_accounts(archive)
    client = Paired()
    client.login("me", SECRET)
    with Proxy(tap_url) as simbad, conf.set_temp("simbad_url", simbad.url):
        result = client.query_object("HD 900001")
    assert {request.headers["Cookie"] for request in archive.requests[1:]} == {"SESSION=abc"}
    assert {request.headers.get("Cookie") for request in simbad.requests} == {None}
    stored = b"".join(path.read_bytes() for path in empty_cache.glob("archive/*"))
    assert SECRET not in f"{stored} {caplog.text} {result.meta} {vars(client)}"


def test_a_token(archive):
    client = Paired()
    client.login(token=f" {SECRET}\n")
    client.query_ids(IDS)
    assert {request.headers["Authorization"] for request in archive.requests} == {f"Token {SECRET}"}


def test_a_password_is_not_sent_in_the_clear(broken, monkeypatch):
    monkeypatch.setattr(login, "_THIS_MACHINE", ())
    with pytest.raises(PairedError, match="needs an https"):
        Paired().login("me", SECRET)
    assert broken.requests == []


def test_a_wrong_password_is_not_repeated(broken):
    with_accounts(broken)
    with pytest.raises(PairedError, match=r"401.*check the user name") as caught:
        Paired().login("you", SECRET)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


def test_a_password_in_the_url_is_in_no_error_or_result(archive):
    url = archive.url.replace("//", f"//me:{SECRET}@")
    assert SECRET not in str(fetch(IDS, tap_url=url).meta)
    for fault in (None, error_reply(f"Cannot serve {url}")):
        archive.behave = lambda _, fault=fault: fault
        with pytest.raises(PairedError) as caught:
            fetch(field_ids(5, 500), tap_url=url)
        assert SECRET not in "".join(traceback.format_exception(caught.value))


def cookies(proxy):
    return {request.headers.get("Cookie") for request in proxy.requests if request.query}


@pytest.mark.parametrize("work", [paired.annotate, PairedTable.with_gaia])
def test_a_login_holds_for_tables_and_for_that_service_alone(archive, tap_url, work):
    with_accounts(archive)
    Paired().login("me", SECRET)
    result = work(PairedTable({"source_id": IDS}))
    assert cookies(archive) == {"SESSION=abc"}
    assert "SESSION" not in str(result.meta)
    with Proxy(tap_url) as other:
        work(PairedTable({"source_id": IDS}), tap_url=other.url)
    assert cookies(other) == {None}

    Paired().logout()
    archive.requests.clear()
    work(PairedTable({"source_id": IDS[:1] + 1}))
    assert cookies(archive) == {None}


@pytest.fixture
def in_environment(monkeypatch):
    monkeypatch.setenv("PAIRED_ESA_USER", "me")
    monkeypatch.setenv("PAIRED_ESA_PASSWORD", SECRET)
    monkeypatch.setenv("PAIRED_AIP_TOKEN", "a-token")


@pytest.mark.parametrize("more", [[], ["--chunk-rows", "7"]])
def test_the_command_line_signs_in_and_leaves_no_trace(
    archive, posing_as, in_environment, tmp_path, capsys, caplog, more
):
    caplog.set_level(logging.DEBUG)
    posing_as("esa")
    with_accounts(archive)
    Table({"source_id": IDS}).write(given := tmp_path / "in.csv")
    command = ["annotate", str(given), "-o", str(out := tmp_path / "out.ecsv"), *more]
    assert main([*command, "--tap-url", "esa", "--login"]) == 0
    assert_true_rows(Table.read(out), IDS)
    assert cookies(archive) == {"SESSION=abc"}
    on_disk = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for secret in (SECRET, "SESSION=abc"):
        assert secret not in f"{on_disk} {capsys.readouterr()} {caplog.text}"


def test_aip_gets_its_token_and_not_esas_password(archive, posing_as, in_environment):
    posing_as("aip")
    assert main(["query", str(IDS[0]), "--tap-url", "aip", "--login"]) == 0
    assert {request.headers["Authorization"] for request in archive.requests} == {"Token a-token"}
    assert SECRET not in str(archive.requests)


@pytest.mark.parametrize("mirror", ["ari", "aip", "noirlab", "vizier"])
def test_a_password_goes_to_no_other_mirror(archive, posing_as, mirror):
    posing_as(mirror)
    with pytest.raises(PairedError, match="takes no password"):
        Paired(tap_url=mirror).login("me", SECRET)
    assert archive.requests == []


def test_any_other_server_is_asked_about(broken, in_environment, monkeypatch, capsys):
    with_accounts(broken)
    monkeypatch.setattr("sys.stdin", io.StringIO())
    assert main(["query", "1", "--login"]) == 1
    assert "no terminal" in capsys.readouterr().err
    assert broken.requests == []

    monkeypatch.setattr("sys.stdin", io.StringIO("me\n"))
    monkeypatch.setattr("getpass.getpass", lambda _: SECRET)
    Paired().login()
    assert [request.path for request in broken.requests] == ["/login"]


def test_a_password_in_the_url_is_used_but_is_in_no_job(archive):
    url = archive.url.replace("//", f"//me:{SECRET}@")
    work = Task(check_settings(tap_url=url))
    with conf.set_temp("tap_url", url):
        assert SECRET not in f"{fingerprint(work)} {pickle.dumps(work)} {work}"
    work(Table({"source_id": IDS}))
    basic = f"Basic {base64.b64encode(f'me:{SECRET}'.encode()).decode()}"
    assert {request.headers["Authorization"] for request in archive.requests} == {basic}
