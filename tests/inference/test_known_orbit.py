"""`companions` on stars whose table brings Gaia's orbit."""

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from astropy.table import Table, vstack
from scipy import stats
from scipy.optimize import brentq

import paired
from paired import Flag, OrbitPrior, PairedWarning
from paired._results.companions import CompanionSummary

SUN = {
    "radial_velocity_error": 2.0,
    "rv_nb_transits": 20,
    "bp_rp": 0.82,
    "phot_g_mean_mag": 9.64,
    "parallax": 10.0,
    "ruwe": 1.0,
    "mass": 1.0,
}
# Gaia DR3 (ESA/Gaia/DPAC). The orbit's errors are rounded. The mass is El-Badry et al.'s (2023).
BH1 = {
    "radial_velocity_error": 2.6335,
    "rv_nb_transits": 21,
    "rv_method_used": 2,
    "bp_rp": 1.1748,
    "phot_g_mean_mag": 13.772,
    "parallax": 2.070,
    "ruwe": 7.64,
    "mass": 0.93,
    "nss_period": 185.766,
    "nss_period_error": 0.3,
    "nss_eccentricity": 0.489,
    "nss_eccentricity_error": 0.07,
    "nss_photocentre_axis": 2.98,
    "nss_photocentre_axis_error": 0.22,
    "nss_inclination": 121.3,
    "nss_inclination_error": 3.0,
}
MASSES = [f"companion_mass_p{percent}" for percent in (5, 16, 50, 84, 95)]


def found(prior=None, **columns):
    return paired.companions(Table(rows=[SUN | columns]), prior=prior)[0]


def primarys_axis(mass, period):
    """In AU, for a primary of one solar mass."""
    cube = constants.G * (1 + mass) * u.solMass * (period * u.d / (2 * np.pi)) ** 2
    return (cube ** (1 / 3)).to_value("AU") * mass / (1 + mass)


def edge_on_k(mass, period):
    return (2 * np.pi * primarys_axis(mass, period) * u.au / (period * u.d)).to_value("km/s")


def test_gaia_bh1_is_a_black_hole():
    star = found(**BH1)
    assert star["companion_mass_p5"] < 9.62 < star["companion_mass_p95"] < 25
    assert 9 < star["companion_mass_p50"] < 14
    assert star["companion_prob_dark"] > 0.95
    assert star["paired_flags"] & Flag.PUBLISHED_ORBIT
    assert not star["paired_flags"] & (Flag.PERIOD_UNCONSTRAINED | Flag.MASS_UNCONSTRAINED)
    assert "published orbit" in star["paired_notes"]


@pytest.mark.parametrize("mass", [0.04, 0.25, 5.0])
def test_an_orbit_in_both_gives_the_mass_whatever_the_summaries_say(mass):
    orbit = {
        "nss_period": 400.0,
        "nss_eccentricity": 0.6,
        "nss_inclination": 150.0,
        "nss_inclination_error": 1.0,
        "nss_semiamp": edge_on_k(mass, 400) * 0.5 / 0.8,
        "nss_photocentre_axis": primarys_axis(mass, 400) * 12.0,
        "nss_parallax": 12.0,
    }
    one, other = found(**orbit), found(**orbit, ruwe=9.0, radial_velocity_error=0.2)
    assert one["companion_mass_p50"] == pytest.approx(mass, rel=0.05)
    np.testing.assert_allclose(*(list(star[MASSES]) for star in (one, other)), rtol=1e-5)


def test_k_alone_gives_the_masses_of_random_tilts():
    k = 8.0
    star = found(
        OrbitPrior(mass_ratio=(0.01, 1), light="none"),
        nss_period=20.0,
        nss_eccentricity=0.0,
        nss_eccentricity_error=0.0,
        nss_semiamp=k,
        nss_semiamp_error=0.0,
        ruwe=np.nan,
    )
    mass, cos_i = np.meshgrid(np.linspace(0.01, 1, 2000), (np.arange(1000) + 0.5) / 1000)
    seen = edge_on_k(mass, 20) * np.sqrt(1 - cos_i**2)
    below = stats.t.pdf(np.log(seen / k) / 0.03, 4).sum(axis=0).cumsum()
    truth = np.interp([0.05, 0.16, 0.5, 0.84, 0.95], below / below[-1], mass[0])
    np.testing.assert_allclose(list(star[MASSES]), truth, rtol=0.04)


def test_an_eclipsing_pair_takes_its_mass_from_the_scatter():
    star = found(nss_period=3.0, nss_inclination=88.0, radial_velocity_error=6.0)
    k = 6.0 * np.sqrt(2 * 20 / np.pi) * np.sqrt(2)
    mass = brentq(lambda mass: edge_on_k(mass, 3) - k, 0.01, 1)
    assert star["companion_mass_p50"] == pytest.approx(mass, rel=0.1)


def test_a_double_lined_pair_needs_no_scatter_and_is_not_dark():
    star = found(
        nss_period=5.0,
        nss_semiamp=edge_on_k(0.9, 5) * 0.95,
        nss_mass_ratio=0.9,
        radial_velocity_error=np.nan,
    )
    assert star["companion_mass_p50"] == pytest.approx(0.9, rel=0.04)
    assert star["companion_prob_dark"] < 1e-6


def test_an_inner_pairs_scatter_does_not_make_a_black_hole():
    axis = primarys_axis(0.25, 700) * 10
    star = found(nss_period=700.0, nss_photocentre_axis=axis, radial_velocity_error=8.0)
    assert star["companion_mass_p16"] == pytest.approx(0.25, rel=0.15)
    assert star["companion_prob_dark"] < 0.05


def test_a_star_does_not_depend_on_its_neighbours():
    orbits = [{}, BH1, {"nss_period": 9.0, "nss_semiamp": 20.0}, {"nss_period": 3.0}] * 2
    table = vstack([Table(rows=[SUN | orbit]) for orbit in orbits])
    whole = paired.companions(table)
    for row in range(4):
        alone = paired.companions(table[[row]])
        np.testing.assert_allclose(list(alone[MASSES][0]), list(whole[MASSES][row]), rtol=1e-6)
    assert CompanionSummary.of(whole).published == 6


def test_units_are_read_and_impossible_values_left_out():
    table = Table(rows=[SUN | BH1])
    expected = paired.companions(table)["companion_mass_p50"]
    table["nss_period"] = (table["nss_period"] * u.d).to(u.yr)
    assert paired.companions(table)["companion_mass_p50"] == pytest.approx(expected)
    with pytest.warns(PairedWarning, match="nss_eccentricity"):
        assert found(**BH1 | {"nss_eccentricity": 1.5})["companion_prob_dark"] > 0.9
    assert not found(**BH1 | {"nss_period": -999.0})["paired_flags"] & Flag.PUBLISHED_ORBIT
