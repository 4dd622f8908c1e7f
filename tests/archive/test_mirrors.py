"""Mirrors, as the proxy imitates them."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table

from paired import Flag, Paired, PairedError, PairedWarning, conf
from paired._archive import calibration_sample
from paired._archive.mirrors import MIRRORS, choose_mirror
from tests.archive.proxy import error_reply, rewritten
from tests.archive.truth import add_gaia, assert_true_rows, fetch, field_ids
from tests.tap_server import sky
from tests.tap_server.sky import ID

IDS = field_ids(20)
TIMEOUT = error_reply("Job timeout/aborted.", 408)
GAIA_AS_POINT = "CONTAINS(POINT('ICRS', g.ra, g.dec), CIRCLE('ICRS', t.at_ra, t.at_dec,"
GAIA_AS_CIRCLE = "CONTAINS(POINT('ICRS', t.at_ra, t.at_dec), CIRCLE('ICRS', g.ra, g.dec,"


def as_vizier(query):
    return query.replace('"I/355/gaiadr3"', "vizier.gaiadr3")


def as_noirlab(query):
    if "POINT" in query:
        return "no geometry here"
    circle = r"1 = CONTAINS(POINT('ICRS', \1), CIRCLE('ICRS', \2))"
    query = re.sub(r"'t' = q3c_radial_query\((g.ra, g.dec), ([^)]*)\)", circle, query)
    return query.replace("gaia_dr3.", "gaiadr3.")


@pytest.mark.parametrize(("name", "translate"), [("vizier", as_vizier), ("noirlab", as_noirlab)])
def test_a_mirror_with_ways_of_its_own(archive, posing_as, name, translate):
    posing_as(name)
    archive.behave = lambda request: archive.forward(request.having(QUERY=translate(request.query)))
    assert_true_rows(fetch(IDS, tap_url=name), IDS)
    positions = Table({"ra": [200.0, 0.0], "dec": [30 - 164.8 / 3600, 40.0]})
    assert add_gaia(positions, tap_url=name)["source_id"].tolist() == [ID["runner"], ID["at_ra_0"]]
    region = Paired(tap_url=name).query_region("120.0 -50.0", "5 arcsec")
    assert_true_rows(region, [ID["twin_a"], ID["twin_b"]])
    assert not any("gaiadr3.gaia_source" in request.query for request in archive.requests)


def test_a_mirror_is_known_by_its_name_or_its_url():
    assert choose_mirror("ESA").url == conf.tap_url
    assert choose_mirror("https://datalab.noirlab.edu/tap/sync/") == MIRRORS["noirlab"]
    with conf.set_temp("tap_table", "I/355/other"):
        assert choose_mirror("vizier").table == '"I/355/other"'
    with pytest.raises(PairedError, match="one of esa, ari, aip, noirlab, vizier"):
        choose_mirror("gavo")


def test_the_table_is_a_setting(archive):
    with conf.set_temp("tap_table", "vizier.gaiadr3"):
        assert_true_rows(fetch(IDS), IDS)
    lacking = pytest.raises(PairedError, match=r"has no .*rv_nb_transits.*full copy")
    with conf.set_temp("tap_table", "gaiadr3.nss_two_body_orbit"), lacking:
        fetch(IDS)


@pytest.mark.parametrize(
    ("mirror", "form"),
    [
        # ESA's advice, https://www.cosmos.esa.int/web/gaia-users/archive/writing-queries, and its
        # Q3cPgSphereTranslator.java of 2017, which gives q3c_join the circle's centre to index.
        ("esa", GAIA_AS_CIRCLE),
        ("https://gea.esac.esa.int/tap-server/tap", GAIA_AS_CIRCLE),
        # AIP's translator, queryparser 0.8.0, leaves the point as the indexed side.
        ("aip", GAIA_AS_POINT),
        # Unknown for these two, so the ADQL standard's order comes first; the next tests go on.
        ("ari", GAIA_AS_POINT),
        ("vizier", GAIA_AS_POINT.replace("g.ra, g.dec", 'g."RA_ICRS", g."DE_ICRS"')),
        # Data Lab's users write cones with Q3C, compared with 't'. Nothing is uploaded.
        ("noirlab", "WHERE ('t' = q3c_radial_query(g.ra, g.dec, 10.00000000, 10.00000000,"),
    ],
)
def test_each_mirror_gets_positions_in_the_form_that_it_indexes(mirror, form):
    positions = ["10.0 10.0", "20.0 -20.0"]
    payload = Paired(tap_url=mirror).query_objects(positions, get_query_payload=True)
    assert form in payload["QUERY"]
    assert ("UPLOAD" in payload) == (mirror != "noirlab")


def index_only_the_circle(proxy):
    """As ESA does. The server behind the proxy is the other way round."""

    def behave(request):
        if GAIA_AS_POINT in request.query:
            return TIMEOUT
        query = request.query.replace(GAIA_AS_CIRCLE, GAIA_AS_POINT)
        return proxy.forward(request.having(QUERY=query))

    proxy.behave = behave


@pytest.mark.parametrize(("mirror", "timeouts"), [("esa", 0), ("ari", 2)])
def test_a_server_that_indexes_the_circle(archive, posing_as, mirror, timeouts):
    posing_as(mirror)
    index_only_the_circle(archive)
    found = add_gaia(sky.stars()["ra", "dec"][100:120], tap_url=mirror)
    assert found["source_id"].tolist() == IDS.tolist()
    assert sum(GAIA_AS_POINT in request.query for request in archive.requests) == timeouts
    assert all(request.files for request in archive.lookups)


def test_the_two_forms_find_the_same_stars(archive, posing_as):
    posing_as("esa")
    positions = Table({"ra": [200.0, 0.0], "dec": [30 - 164.8 / 3600, 40.0]})
    assert add_gaia(positions, tap_url="esa")["source_id"].tolist() == [ID["runner"], ID["at_ra_0"]]
    assert GAIA_AS_CIRCLE in archive.lookups[0].query


def test_slow_uploads_of_positions_are_given_up_and_those_of_ids_are_not(archive):
    archive.misbehave(TIMEOUT, lambda request: "t.at_ra" in request.query)
    targets = sky.stars()["ra", "dec"][100:120]
    targets["name"] = ["HD 1", "HD 2"] * 10
    assert add_gaia(targets)["source_id"].tolist() == IDS.tolist()
    assert sum("t.at_ra" in request.query for request in archive.requests) == 3
    assert archive.lookups[-1].uploaded_rows == 20


def test_two_runs_at_once_on_a_server_that_shares_upload_names(archive):
    """Daiquiri's ingest_uploads, at AIP, replaces whatever table has an upload's name."""
    tables, both_have_uploaded = {}, threading.Barrier(2, timeout=60)

    def share(request):
        tables.update(request.files)
        both_have_uploaded.wait()
        return archive.forward(
            replace(request, files={name: tables[name] for name in request.files})
        )

    archive.misbehave(share, lambda request: request.files and request.is_lookup)
    parts = [slice(100, 110), slice(110, 120)]
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(add_gaia, [sky.stars()["ra", "dec"][part] for part in parts])
    assert_true_rows(first, IDS[:10])
    assert_true_rows(second, IDS[10:])
    assert len(tables) == sum(bool(request.files) for request in archive.lookups) == 4


@pytest.mark.parametrize("mirror", ["vizier", "ari"])
def test_rounded_errors_get_a_warning_where_they_matter(archive, posing_as, mirror):
    def rounding(request):
        query = as_vizier(request.query)
        query = re.sub(r'(g."e_RV"|g.radial_velocity_error)', r"ROUND(\1, 2) AS rounded", query)
        return archive.forward(request.having(QUERY=query))

    posing_as(mirror)
    archive.behave = rounding
    stars = sky.stars()[:300]
    errors = stars["radial_velocity_error"].filled(np.nan)
    fetch(stars["source_id"][errors > 0.3], tap_url=mirror)
    for _ in range(2):  # from the cache too
        with pytest.warns(PairedWarning, match=r"rounds velocity errors.*--tap-url esa"):
            fetch(stars["source_id"][errors < 0.24], tap_url=mirror)


@pytest.mark.parametrize("mirror", ["vizier", "ari"])
def test_a_rounded_chi_squared_p_gets_a_warning_where_it_became_0(archive, posing_as, mirror):
    def serve(values):
        def change(table):
            for field in table.fields:
                if field.name.lower() in ("rvchi2", "rv_chisq_pvalue"):
                    table.array[field.ID] = values[: len(table.array)]

        Paired.clear_cache()
        archive.behave = lambda request: rewritten(
            archive.forward(request.having(QUERY=as_vizier(request.query))), change
        )

    posing_as(mirror)
    true = np.append(np.random.default_rng(0).random(len(IDS) - 2), [3e-7, 0])
    for harmless in (true, true.clip(min=0.1).round(6)):
        serve(harmless)
        fetch(IDS, tap_url=mirror)
    serve(true.round(6))
    with pytest.warns(PairedWarning, match=r"rounds rv_chisq_pvalue.*\(2 here\).*--tap-url esa"):
        fetch(IDS, tap_url=mirror)


def test_noirlab_may_refuse_negative_numbers_or_drop_their_sign(archive, posing_as):
    def refusing(request):
        if ", -" in request.query:
            return error_reply("Syntax error at '-'")
        query = re.sub(r"\(0.0 - ([\d.]+)\)", r"-\1", request.query)
        return archive.forward(request.having(QUERY=as_noirlab(query)))

    posing_as("noirlab")
    archive.behave = refusing
    assert len(Paired(tap_url="noirlab").query_region("120.0 -50.0", "5 arcsec")) == 2
    positions = Table({"ra": [70.0], "dec": [-69.0]})
    assert add_gaia(positions, tap_url="noirlab")["source_id"].tolist() == [ID["round_id"]]

    def unsigned(request):
        query = re.sub(r" AND g.dec >= .*", "", request.query).replace(", -", ", ")
        return archive.forward(request.having(QUERY=as_noirlab(query)))

    archive.behave = unsigned
    with pytest.raises(PairedError, match="outside the cone"):
        Paired(tap_url="noirlab").query_region("10.0 -10.0", "5 arcsec")


def test_a_table_without_the_newer_columns_still_works(archive):
    with conf.set_temp("tap_table", "older.stars"):
        results = [Paired.query_ids(IDS), Paired.query_region("120.0 -50.0", "5 arcsec")]
        assert len(next(calibration_sample()))
    for result in results:
        assert result["rv_amplitude_robust"].mask.all()
        assert result["rv_pval"].count() >= 2


def test_the_case_of_a_stars_letter_is_tried_both_ways_with_a_doubt(archive):
    result = add_gaia(Table({"name": ["k Tau", "K Tau", "Q Tau"]}))
    assert result["source_id"].tolist() == [ID["across_ra_0"]] * 2 + [None]
    assert result["paired_flags"].tolist() == [0, Flag.AMBIGUOUS_MATCH, Flag.NOT_FOUND]
