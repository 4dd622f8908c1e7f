"""Every function finds a mass and a period by the same rules."""

from dataclasses import fields

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table

import paired
from paired._core.stars import Stars
from paired._tables.schema import STAR_FIELDS

MASS_USED = {
    "companions": lambda t, **o: paired.companions(t, fetch=False, **o)["paired_primary_mass"],
    "vet": lambda t, **o: paired.vet(t, period=3, **o)["vetting_host_mass"],
    "limits": lambda t, **o: paired.companion_limits(t, period=3, **o)["mass"],
}
every_function = pytest.mark.parametrize("used", MASS_USED.values(), ids=MASS_USED)


def binaries(**columns):
    known = {"radial_velocity_error": 3.0, "rv_nb_transits": 20, "bp_rp": 0.82}
    known |= {"phot_g_mean_mag": 9.5, "parallax": 11.0, "ruwe": 3.0}
    return Table({name: [value] * 2 for name, value in known.items()} | columns)


@every_function
@pytest.mark.parametrize("name", ["st_mass", "koi_smass", "host_mass", "Stellar Mass (M_Sun)"])
def test_beside_a_stellar_mass_a_bare_one_is_the_planets(used, name):
    stars = binaries(mass=[0.5, 0.6], **{name: [0.8, 1.3]})
    np.testing.assert_allclose(used(stars), [0.8, 1.3], 0.01)
    np.testing.assert_allclose(used(stars, columns={"mass": "mass"}), [0.5, 0.6], 0.01)
    np.testing.assert_allclose(used(stars, mass=1.1), 1.1, 0.01)


@every_function
def test_an_impossible_mass_costs_only_its_cell(used):
    blank = used(binaries(mass=[np.nan, 1.3])).tolist()
    assert used(binaries(mass=[0, 1.3])).tolist() == blank
    with pytest.warns(paired.PairedWarning, match="'mass' has values that are no mass from 0.01"):
        assert used(binaries(mass=[1047, 1.3])).tolist() == blank


@pytest.mark.parametrize("name", ["period", "pl_orbper", "P"])
def test_a_period_is_found_and_converted_alike(name):
    stars = binaries(st_mass=[1, 1], mass_ratio=[0.2, 0.2], **{name: [24, 48] * u.h})
    np.testing.assert_allclose(paired.vet(stars)["vetting_period"], [1, 2])
    np.testing.assert_allclose(paired.companion_limits(stars, period=name)["period"], [1, 2])
    simulated = paired.simulate(stars, seed=1, overwrite_columns=True)
    kepler = np.cbrt(1.2 * (np.array([1, 2]) / 365.25) ** 2)
    for table in (simulated, paired.simulate(simulated, seed=1)):
        np.testing.assert_allclose(table["semimajor_axis"], kepler, 1e-3)


@pytest.mark.parametrize("orbit", [{"period": [400.0] * 2}, {"semimajor_axis": [1.0] * 2}])
def test_a_simulated_orbit_is_not_a_listed_planets(orbit):
    stars = binaries(mass=[1, 1], mass_ratio=[0.2, 0.2], pl_orbper=[3, 4], **orbit)
    assert (paired.simulate(stars, seed=1, overwrite_columns=True)["period"] > 300).all()


def test_every_quantity_of_the_stars_has_its_column():
    named = {field.name for field in fields(Stars)} - {"match_flags", "release"}
    assert sorted(STAR_FIELDS.values()) == sorted(named)
