"""Limits, completeness and fractions fetch what a table lacks, and ask nothing otherwise."""

import warnings

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired._cli.main import main
from tests.tap_server import sky

FEW_ORBITS = {"period": [3.0, 300.0], "mass_ratio": [0.3, 0.6]}
QUESTIONS = {
    "K": lambda stars, **o: paired.semiamplitude_limits(stars, **o)["rv_semiamp_max"],
    "mass": lambda stars, **o: paired.companion_limits(stars, period=9, **o)["companion_mass_max"],
    "found": lambda stars, **o: paired.completeness(stars, by=[], injections=999, **o)["recovered"],
    "fraction": lambda stars, **o: (
        paired.binary_fraction(stars, population=FEW_ORBITS, **o).density
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*stars are left out")


@pytest.fixture
def ids():
    return Table({"source_id": sky.stars()["source_id"][:30]})


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_bare_ids_give_what_their_annotated_table_gives(archive, ids, ask):
    with pytest.raises(paired.PairedError, match="lacks"):
        ask(ids, fetch=False)
    found, expected = ask(ids), ask(paired.annotate(ids), fetch=False)
    np.testing.assert_array_equal(np.ma.filled(found, np.nan), np.ma.filled(expected, np.nan))
    assert ids.colnames == ["source_id"]


@pytest.mark.parametrize("ask", QUESTIONS.values(), ids=QUESTIONS)
def test_a_column_in_doubt_is_no_reason_to_ask(broken, ids, ask):
    ids["e_RV"], ids["rv_nb_transits"], ids["bp_rp"], ids["phot_g_mean_mag"] = 0.4, 20, 0.8, 10.0
    with warnings.catch_warnings(action="ignore"):
        assert np.isfinite(ask(ids)).all()
    assert not broken.requests


def test_photometry_is_enough_for_completeness_but_the_command_looks_up_transits(
    archive, ids, tmp_path, capsys
):
    ids["bp_rp"], ids["phot_g_mean_mag"] = (
        sky.stars()[n][:30] for n in ("bp_rp", "phot_g_mean_mag")
    )
    QUESTIONS["found"](ids)
    assert not archive.requests
    ids.write(tmp_path / "stars.ecsv")
    assert main(["completeness", str(tmp_path / "stars.ecsv"), "-q", "--injections", "999"]) == 0
    assert archive.requests and "are drawn" not in capsys.readouterr().err


def test_a_star_is_drawn_from_its_id(archive, ids):
    drawn = [paired.plot.period_mass(star[0]) for star in (ids, paired.annotate(ids))]
    assert drawn[0].get_title() == drawn[1].get_title()
