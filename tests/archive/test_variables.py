"""The columns that show activity and pulsation come with every fetch."""

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired import Flag, Paired, PairedWarning
from paired._tables.schema import SCORED_COLUMNS, VARIABLE_COLUMNS
from paired._tables.view import GaiaView
from tests.archive.proxy import Reply, error_reply
from tests.archive.truth import add_gaia, assert_true_rows, fetch, field_ids, flagged
from tests.tap_server import sky

IDS = field_ids(20, sky.FIRST_VARIABLE)  # the last has no velocity
STARS = sky.stars()[sky.FIRST_VARIABLE :][:20]


def asks_for_classes(request):
    return "vari_summary" in request.query


def classes(table):
    return [table[name].tolist() for name in VARIABLE_COLUMNS]


TRUE = [[row == kind for row in range(19)] + [None] for kind in range(len(VARIABLE_COLUMNS))]


@pytest.mark.parametrize("names", [["source_id"], ["ra", "dec"]])
def test_the_classes_are_asked_of_the_stars_that_can_be_scored(archive, names):
    result = add_gaia(STARS[names])
    assert_true_rows(result, IDS)
    assert classes(result) == TRUE
    asked = [one for one in archive.requests if asks_for_classes(one) and "COUNT" not in one.query]
    assert [request.uploaded_rows for request in asked] == [19]


def test_a_cone_and_a_name_bring_them_to_the_verdict(archive):
    cone = Paired.query_region(f"{STARS['ra'][0]} {STARS['dec'][0]}", "2 arcsec")
    assert cone["in_vari_cepheid"].tolist() == [True]
    assert flagged(cone, Flag.PULSATING_STAR).all()
    assert Paired.query_object("HD 900001")["in_vari_cepheid"].tolist() == [False]


def test_only_fetch_all_asks_for_their_sake(archive):
    whole = STARS["source_id", *SCORED_COLUMNS]
    paired.annotate(whole)
    add_gaia(whole)
    assert archive.requests == []
    result = paired.annotate(whole, fetch_all=True)
    assert classes(result) == TRUE
    assert result["phot_g_n_obs"].tolist() == STARS["phot_g_n_obs"].tolist()


def test_a_mirror_without_the_table_is_named_and_not_asked_again(archive, capsys):
    archive.misbehave(error_reply("No such table"), asks_for_classes)
    for _ in range(2):
        archive.requests.clear()
        assert fetch(IDS)["in_vari_cepheid"].mask.all()
        assert "gives no vari_summary" in capsys.readouterr().err
    assert archive.requests == []


def test_a_passing_fault_is_warned_of_and_not_remembered(archive):
    archive.misbehave(Reply(status=500), asks_for_classes)
    with pytest.warns(PairedWarning, match="classes of variable stars are left blank"):
        assert_true_rows(fetch(IDS), IDS)
    archive.behave = archive.forward
    assert classes(fetch(IDS)) == TRUE


@pytest.mark.parametrize("metals", ["RVtemp[Fe/H]", "RVtemp_Fe_H_"])
def test_viziers_labels_are_read(metals):
    view = GaiaView(Table({"o_Gmag": [300], "RFG": [50.0], "RVtemplogg": [3.0], metals: [-1.5]}))
    names = ("phot_g_n_obs", "phot_g_mean_flux_over_error", "rv_template_logg", "rv_template_fe_h")
    assert np.ravel([view[name] for name in names]).tolist() == [300, 50, 3, -1.5]
