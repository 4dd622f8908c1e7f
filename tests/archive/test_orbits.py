"""Gaia's published orbits: their elements, and fetching them for `companions` and `fit`."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

import paired
from paired import Flag, PairedWarning
from paired._archive.mirrors import MIRRORS
from paired._archive.orbits import _NUMBERS, orbit_columns
from paired._cli.main import main
from tests.archive.proxy import error_reply
from tests.archive.truth import flagged
from tests.tap_server import sky


def columns_of(count, *solutions):
    """Each solution is its row, its type and its values."""
    types = [("nss_solution_type", "S40"), *((name, "f8") for name in _NUMBERS)]
    records = [(kind, *(own.get(name, np.nan) for name in _NUMBERS)) for _, kind, own in solutions]
    rows = np.array([row for row, _, _ in solutions], int)
    return Table(orbit_columns(count, rows, np.array(records, types)))


def thiele_innes(axis, inclination, omega=0.7, node=2.0, error=0.02):
    """From rotations, and not from the formulae under test."""

    def turn(angle):
        return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])

    tilt = np.diag([1, np.cos(np.radians(inclination))])
    constants = (axis * turn(node) @ tilt @ turn(omega)).T.ravel()
    names = [f"{letter}_thiele_innes" for letter in "abfg"]
    return dict(zip(names, constants, strict=True)) | {f"{name}_error": error for name in names}


@pytest.mark.parametrize("inclination", [35, 90, 121])
def test_thiele_innes_constants_give_the_axis_and_the_tilt_with_their_errors(inclination):
    rng, true = np.random.default_rng(0), {"period": 300, **thiele_innes(2.0, inclination)}
    drawn = [
        true | {name: rng.normal(true[name], 0.02) for name in true if name.endswith("innes")}
        for _ in range(500)
    ]
    found = columns_of(501, *((row, "Orbital", own) for row, own in enumerate([true, *drawn])))
    for name, value in {"nss_photocentre_axis": 2.0, "nss_inclination": inclination}.items():
        assert found[name][0] == pytest.approx(value)
        assert found[f"{name}_error"][0] == pytest.approx(found[name].std(), rel=0.12)
    assert found["nss_semiamp"].mask.all()


def test_each_type_of_solution():
    along_sight = {"c_thiele_innes": 0.3, "h_thiele_innes": -0.4}
    both = {"period": 365.25, "eccentricity": 0.6, **thiele_innes(2, 60), **along_sight}
    pair = {"period": 3, "semi_amplitude_primary": 60, "semi_amplitude_secondary": 80}
    found = columns_of(
        5,
        (0, "AstroSpectroSB1", both | {"significance": 10}),
        (1, "SB2C", pair),
        (2, "EclipsingBinary", {"period": 2, "inclination": 85, "inclination_error": 1}),
        (4, "Orbital", {"period": 300, "significance": 10, **thiele_innes(2, 60)}),
    )
    k = (2 * np.pi * 0.5 * u.au / u.yr / 0.8).to_value("km/s")
    assert found["nss_semiamp"].tolist() == [pytest.approx(k, rel=1e-4), 60, None, None, None]
    assert found["nss_eccentricity"].tolist() == [0.6, 0, None, None, None]
    assert found["nss_mass_ratio"].tolist() == [None, 0.75, None, None, None]
    assert found["nss_inclination_error"][2] == 1
    assert found["nss_photocentre_axis_error"][0] < 0.03
    assert found["nss_photocentre_axis_error"][4] == pytest.approx(0.2)


@pytest.mark.parametrize("order", [1, -1])
def test_solutions_of_one_period_are_joined_and_a_triple_keeps_its_inner_pair(order):
    outer = {"period": 500, **thiele_innes(2, 60)}
    solutions = [
        (0, "Orbital", outer),
        (0, "SB1", {"period": 505, "semi_amplitude_primary": 9}),
        (1, "Orbital", outer),
        (1, "SB1", {"period": 4, "semi_amplitude_primary": 40}),
    ]
    found = columns_of(2, *solutions[::order])
    assert found["nss_solution_type"].tolist() == ["SB1+Orbital", "SB1"]
    assert found["nss_period"].tolist() == [505, 4]
    assert found["nss_photocentre_axis"].tolist() == [pytest.approx(2), None]


@pytest.fixture
def stars():
    """Whole rows: with an orbit, again, with one but unmarked, and marked but with none."""
    table = sky.stars()[[101, 101, 102, 500]]
    table["non_single_star"] = [2, 2, 0, 1]
    return table


def test_orbits_are_fetched_once_for_the_marked_rows(archive, stars):
    result = paired.companions(stars)
    period = sky.orbits()["period"][2]
    assert result["nss_period"].tolist() == [period, period, None, None]
    assert flagged(result, Flag.PUBLISHED_ORBIT).tolist() == [True, True, False, False]
    assert result["companion_period_p50"][0] == pytest.approx(period)
    assert all("nss_two_body_orbit" in request.query for request in archive.requests)

    archive.requests.clear()
    for again in (paired.companions(stars), paired.companions(result)):
        assert again.pformat() == result.pformat()
    assert archive.requests == []
    assert flagged(paired.annotate(result), Flag.PUBLISHED_ORBIT)[0]


def test_the_command_says_so(archive, stars, tmp_path, capsys):
    stars.write(path := tmp_path / "stars.ecsv")
    assert main(["companions", str(path), "-o", str(out := tmp_path / "out.fits")]) == 0
    assert "2 of the companions rest on an orbit that Gaia" in "".join(capsys.readouterr())
    assert Table.read(out)["nss_semiamp"].unit == "km / s"


def test_no_server_is_asked_without_need(broken, stars):
    paired.companions(stars[[2]])
    paired.companions(stars, fetch=False)
    paired.companions(stars, method="paper")
    stars["nss_period"] = [10.0, np.nan, np.nan, np.nan]
    assert flagged(paired.companions(stars), Flag.PUBLISHED_ORBIT).sum() == 1
    assert broken.requests == []


@pytest.mark.parametrize("tap_url", [None, "vizier", "http://127.0.0.1:9/tap"])
def test_a_server_without_them_costs_a_warning(broken, posing_as_vizier, stars, tap_url):
    broken.behave = lambda _: error_reply("No such table")
    with pytest.warns(PairedWarning, match="published orbits are not used"):
        result = paired.companions(stars, tap_url=tap_url)
    assert result.pformat() == paired.companions(stars, fetch=False).pformat()


@pytest.fixture
def posing_as_vizier(broken, monkeypatch):
    monkeypatch.setitem(MIRRORS, "vizier", replace(MIRRORS["vizier"], url=f"{broken.url}/vizier"))
