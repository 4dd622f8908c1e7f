"""Epoch velocities: from names to orbits, through the real TAP server and a DataLink stand-in."""

import logging
import traceback
from functools import partial

import numpy as np
import pytest
from astropy.table import Table, vstack

import paired
from paired import Flag, Paired, PairedError, PairedWarning, conf
from paired._archive.datalink import DataLink
from paired._cli.main import main
from paired._files import datalink as zips
from tests.archive import datalink
from tests.archive.datalink import ADDRESS, COOKIE, ONLY_DOUBLE, PERIODS, WITHOUT_EPOCHS
from tests.archive.proxy import MAINTENANCE_PAGE, Proxy, Reply
from tests.tap_server import dr4_sky
from tests.tap_server.dr4_sky import DOUBLE_LINED, dr3_id, dr4_id

MANY = [dr4_id(row) for row in range(310, 430)]


@pytest.fixture
def service():
    with Proxy() as proxy:
        proxy.behave = datalink.serve
        with conf.set_temp("datalink_url", proxy.url.replace("/tap", "/data-server/data")):
            yield proxy


def batches(service):
    asked = (one.form for one in service.requests if "ID" in one.form)
    return [
        form["ID"].count(",") + 1 for form in asked if form["RETRIEVAL_TYPE"].endswith("SINGLE")
    ]


def transits_of(ids):
    with DataLink() as client:
        return client.transits(ids)


def test_names_lead_to_the_periods_that_the_epochs_give_directly(archive, service, tmp_path):
    others = [str(dr3_id(row)) for row in (100, WITHOUT_EPOCHS, ONLY_DOUBLE, DOUBLE_LINED)]
    names = ["HD 900001", "HIP 900001", *others, "nobody", "HD 900001"]
    Table({"name": names, "mine": np.arange(8)}).write(path := tmp_path / "targets.csv")
    options = ["-o", str(tmp_path / "out.ecsv"), "--plot", str(tmp_path / "out.png")]
    assert main(["orbits", str(path), "--release", "dr4", *options]) == 0
    result = paired.read(tmp_path / "out.ecsv")
    assert result["mine"].tolist() == list(range(8))
    assert result["source_id"][[0, 6]].tolist() == [dr4_id(0), None]
    assert " ".join(result["paired_verdict"]) == (
        "binary binary quiet unknown binary binary unknown binary"
    )
    double = Flag.DOUBLE_LINED | Flag.NO_VELOCITY
    assert result["paired_flags"][2:7].tolist() == [0, Flag.NO_VELOCITY, double, double, 1]
    assert result["epochs_used"].tolist() == [30, 30, 30, 0, 0, 0, 0, 30]
    direct = paired.orbits(vstack([datalink.transits(row) for row in PERIODS]))["orbit_period"]
    assert result["orbit_period"][:2].tolist() == pytest.approx(direct.tolist(), rel=1e-4)
    assert direct.tolist() == pytest.approx(list(PERIODS.values()), rel=0.01)
    assert '"release":"DR4"' in result.meta["PAIRED"]

    service.requests.clear()
    epochs = Paired.query_epochs(names[2:] + names[2:3])
    assert service.requests == []
    again = paired.orbits(epochs[epochs["star"] != "HD 900001"])
    for name in ("source_id", "paired_verdict", "paired_flags"):
        assert again[name].tolist() == result[name][2:7].tolist()
    assert epochs["time"][0] == datalink.transits(100)["obs_time_rv"][2] + 2455197.5


def test_a_frame_of_positions_comes_back_as_a_frame(archive, service):
    frame = dr4_sky.stars()["ra", "dec"][100:102].to_pandas()
    result = paired.orbits(frame, release="dr4", epoch=2017.5)
    assert result["source_id"].tolist() == [dr4_id(100), dr4_id(101)]
    assert paired.orbits(result, release="dr4", epoch=2017.5).equals(result)
    with pytest.raises(PairedError, match="leave out --offline"):
        paired.orbits(frame, release="dr4", fetch=False)
    with pytest.raises(PairedError, match="--release dr4"):
        paired.orbits(frame)


def test_fit_takes_the_epochs_of_dr3s_pulsators(archive):
    epochs = Paired.query_epochs(dr3_id(dr4_sky.PULSATOR), release="dr3")
    assert len(epochs) == 24
    period = np.median(paired.fit(velocities=epochs).samples["period"])
    assert period == pytest.approx(dr4_sky.PULSATION_DAYS, rel=1e-3)
    with pytest.warns(PairedWarning, match="only for some Cepheids"):
        assert Paired.query_epochs(dr3_id(100), release="dr3")["time"].mask.all()


def test_batches_keep_within_the_limit_and_a_run_resumes(service, capsys):
    service.misbehave(Reply(MAINTENANCE_PAGE), lambda _: len(batches(service)) > 1)
    with pytest.raises(PairedError, match="web page"):
        transits_of(MANY)
    assert "should take about 3 min" in capsys.readouterr().err
    service.behave, service.requests = datalink.serve, []
    found = transits_of(MANY)
    assert batches(service) == [50, 20]
    assert [star for star in MANY if len(found[star])] == MANY[15::25]


def test_a_lower_limit_is_learnt_from_one_refusal(service):
    service.behave = partial(datalink.serve, most=30)
    transits_of(MANY)
    assert batches(service) == [50, 25, 25, 25, 25, 20]


def test_signing_in_reaches_datalink_on_the_archives_host_alone(broken, service):
    broken.behave = lambda _: Reply(headers={"Set-Cookie": "SESSION=tap"})
    Paired().login("me", "secret")
    assert service.requests[0].path == "/data-server/login"
    transits_of(MANY)
    assert batches(service) == [50, 70]
    Paired().logout()
    assert DataLink().account is None
    service.requests.clear()
    with conf.set_temp("datalink_url", conf.datalink_url.replace("127.0.0.1", "localhost")):
        Paired().login("me", "secret")
    assert service.requests == []


@pytest.mark.parametrize(
    ("message", "attempts", "shown"),
    [
        ("Invalid release", 1, "HTTP 500: Invalid release"),
        (f"Invalid parameter from {ADDRESS} with {COOKIE}", 1, r"\(HTTP 500\)"),
        ("null", 4, "at fault"),
    ],
)
def test_a_500_is_read_before_it_is_repeated_and_its_page_is_kept_back(
    service, caplog, capsys, message, attempts, shown
):
    service.behave = lambda _: datalink.page(message)
    with caplog.at_level(logging.DEBUG), pytest.raises(PairedError, match=shown) as caught:
        transits_of(MANY[:2])
    assert len(service.requests) == attempts
    said = (
        caplog.text
        + "".join(capsys.readouterr())
        + "".join(traceback.format_exception(caught.value))
    )
    assert ADDRESS not in said
    assert COOKIE not in said


def test_a_service_without_double_lined_transits_is_done_without(service):
    service.misbehave(
        datalink.page("Invalid retrieval type"), lambda one: "DOUBLE" in str(one.form)
    )
    with pytest.warns(PairedWarning, match="known only by rv_assumed_sb2"):
        assert len(transits_of([dr4_id(0)])[dr4_id(0)]) == 32


def renamed():
    table = datalink.transits(0)
    table.rename_column("obs_time_rv", "epoch_time")
    return datalink.as_bytes(table)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (renamed, "lacks obs_time_rv; its columns are.*'epoch_time'"),
        (lambda: datalink.as_bytes(datalink.transits(1)), "which it was not asked"),
        (lambda: datalink.zipped({"a.xml": renamed()})[:-30], "damaged zip"),
        (lambda: datalink.zipped({"a.xml": bytes(200_000)}), "the limits are"),
    ],
)
def test_a_reply_that_cannot_be_used_is_named_and_not_kept(service, monkeypatch, body, words):
    monkeypatch.setattr(zips, "MOST_BYTES", 100_000)
    service.behave = lambda _: Reply(body())
    with pytest.raises(PairedError, match=words):
        transits_of([dr4_id(0)])
    service.behave = datalink.serve
    assert len(transits_of([dr4_id(0)])[dr4_id(0)]) == 32


def in_one_row_each(tables, suffix):
    """DATAMODEL_GAIA, where a star's transits are arrays."""
    columns = {"source_id": [table["source_id"][0] for table in tables]}
    for name in tables[0].colnames[2:]:
        cells = [np.ma.filled(table[name].data, np.nan) for table in tables]
        listed = [f"({', '.join(map(str, cell.tolist()))})" for cell in cells]
        columns[name] = listed if suffix == "csv" else cells
    if suffix == "ecsv":  # and arrays of varying length
        for name in tables[0].colnames[2:]:
            cells, columns[name] = columns[name], np.empty(len(tables), object)
            columns[name][:] = [cells[0], np.append(cells[1], cells[1][:1])]
    return Table(columns)


@pytest.mark.parametrize("suffix", datalink.FORMATS)
@pytest.mark.parametrize("form", ["zip", "bare", "arrays", "arrays in a zip"])
def test_downloaded_files_work_offline(tmp_path, form, suffix):
    tables = [datalink.transits(row) for row in (100, 101)]
    whole = in_one_row_each(tables, suffix) if "arrays" in form else vstack(tables)
    files = {f"{n}.{suffix}": datalink.as_bytes(t, suffix) for n, t in enumerate(tables)}
    content = {
        "zip": lambda: datalink.zipped(files),
        "arrays in a zip": lambda: datalink.zipped({"all": datalink.as_bytes(whole, suffix)}),
    }.get(form, lambda: datalink.as_bytes(whole, suffix))()
    (path := tmp_path / f"in.{'zip' if 'zip' in form else suffix}").write_bytes(content)
    result = paired.orbits(paired.read(path), fetch=False)
    assert result["source_id"].tolist() == [dr4_id(100), dr4_id(101)]
    assert result["epochs_used"].tolist() == [30, 30]
    scatters = [np.std(table["radial_velocity"][2:], ddof=1) for table in tables]
    assert result["epochs_scatter"].tolist() == pytest.approx(scatters, rel=0.03)


def test_double_lines_outlast_a_run_in_chunks(tmp_path):
    files = {
        "EPOCH_PARAMETERS_RVS_SINGLE-1.xml": datalink.as_bytes(datalink.transits(100)),
        "EPOCH_PARAMETERS_RVS_DOUBLE-2.xml": datalink.as_bytes(datalink.double_transits(101)),
    }
    (path := tmp_path / "in.zip").write_bytes(datalink.zipped(files))
    output = tmp_path / "out.csv"
    assert main(["orbits", str(path), "-o", str(output), "--offline", "--chunk-rows", "20"]) == 0
    assert paired.read(output)["paired_verdict"].tolist() == ["quiet", "binary"]


def test_check_reports_on_dr4_and_datalink(archive, service, monkeypatch, capsys):
    monkeypatch.setattr("paired._catalog.zenodo.check_zenodo", lambda url: "a record")
    for name in ("check_archive", "check_simbad"):
        monkeypatch.setattr(f"paired._archive.probes.{name}", lambda *_: "not tried")
    assert main(["check", "--release", "dr4"]) == 0
    report = capsys.readouterr().out
    for words in ("'gaiadr4.dr3_neighbourhood'", "it lacks", "'all_source_rvs'", "64 transits"):
        assert words in report
    service.behave = lambda _: datalink.page("Invalid release")
    assert (main(["check"]), main(["check", "--release", "dr4"])) == (0, 1)
    report = capsys.readouterr().out
    assert "HTTP 500: Invalid release" in report
    assert COOKIE not in report
