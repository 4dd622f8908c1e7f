"""A stand-in for DataLink that does what others report of it, with made-up epochs."""

import io
import zipfile

import numpy as np
from astropy.table import MaskedColumn, Table

from tests.archive.proxy import Reply
from tests.tap_server import dr4_sky

SINGLE, DOUBLE = "EPOCH_PARAMETERS_RVS_SINGLE", "EPOCH_PARAMETERS_RVS_DOUBLE"
COOKIE, ADDRESS = "JSESSIONID=5EC2E7C00C1E", "198.51.100.23"
PERIODS = {0: 37.3, 1: 412.0}  # by row of the sky
WITHOUT_EPOCHS, ONLY_DOUBLE = 110, 111
FORMATS = {"xml": "votable", "csv": "ascii.csv", "ecsv": "ascii.ecsv", "fits": "fits"}


def transits(row):
    """One star's file. Its first transit is not valid, and its second has no velocity."""
    rng, count = np.random.default_rng(row), 32
    time = np.sort(rng.uniform(1666, 3671, count))
    velocity = rng.normal(20, 0.5, count)
    if row in PERIODS:
        velocity += 12 * np.sin(2 * np.pi * time / PERIODS[row])
    velocity[0] = 250
    return Table(
        {
            "source_id": np.full(count, dr4_sky.dr4_id(row)),
            "transit_id": np.arange(count) + 17 * 10**15,
            "obs_time_rv": MaskedColumn(time, unit="d"),
            "radial_velocity": MaskedColumn(velocity, mask=np.arange(count) == 1, unit="km/s"),
            "radial_velocity_error": MaskedColumn(np.full(count, 0.5), unit="km/s"),
            "rv_validity_flag": np.arange(count) > 0,
        }
    )


def double_transits(row):
    return Table({"source_id": [dr4_sky.dr4_id(row)] * 12, "radial_velocity_1": np.arange(12.0)})


def as_bytes(table, suffix="xml"):
    stream = io.StringIO() if "csv" in suffix else io.BytesIO()
    table.write(stream, format=FORMATS[suffix])
    return stream.getvalue().encode() if "csv" in suffix else stream.getvalue()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def page(message):
    return Reply(
        f"<html><body><ul><li><b>Message: </b>{message}</li><li><b>Remote: </b>{ADDRESS}</li>"
        f"<li><b>Cookie: </b>{COOKIE}</li></ul></body></html>".encode(),
        500,
    )


def serve(request, most=50):
    """The reply to one request."""
    if request.path.endswith("/login"):
        return Reply(headers={"Set-Cookie": COOKIE})
    form = request.form
    ids, kind = list(map(int, form["ID"].split(","))), form["RETRIEVAL_TYPE"]
    if len(ids) > (5000 if request.headers.get("Cookie") == COOKIE else most):
        return page("Maximum number of Source Ids reached")
    if form["RELEASE"] != "Gaia DR4" or kind not in (SINGLE, DOUBLE):
        return page("Invalid release or retrieval type")
    if form["DATA_STRUCTURE"] not in ("DATAMODEL_STANDARD", "DATAMODEL_GAIA"):
        return page("Invalid data structure")
    rows = np.flatnonzero(np.isin(dr4_sky.stars()["source_id"], ids)).tolist()
    if kind == DOUBLE:
        tables = [double_transits(row) for row in rows if row == ONLY_DOUBLE]
    else:
        lacking = (WITHOUT_EPOCHS, ONLY_DOUBLE, dr4_sky.DOUBLE_LINED)
        # Of those from 300 on few have any, so that long lists are quick.
        tables = [
            transits(row)
            for row in rows
            if row not in lacking and (not 300 <= row < 1000 or row % 25 == 0)
        ]
    if not tables:
        return Reply(b"")
    if len(tables) == 1 and form.get("USE_ZIP_ALWAYS") != "true":
        return Reply(as_bytes(tables[0]))
    return Reply(zipped({f"part {n}.xml": as_bytes(table) for n, table in enumerate(tables)}))
