"""Looking stars up in a map."""

import pickle

import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from paired import Flag, NoiseMap, PairedError, conf
from paired._noise import look_up

NEAR, FAR = 50.0, 0.3  # parallaxes of a red dwarf and of a giant at G = 12


@pytest.fixture(scope="module")
def packaged():
    return NoiseMap.default()


@pytest.mark.parametrize(("layer", "parallax"), [(0, 1e7), (1, 1e-3)])
def test_against_scipy(packaged, layer, parallax):
    grid, rng = packaged._grid, np.random.default_rng(0)
    places = rng.uniform((1.5 * layer - 0.5 * (1 - layer), 2), (5.5, 17), (100_000, 2))
    ln_sigma, map_err, spread = (
        RegularGridInterpolator((grid.bp_rp, grid.phot_g_mean_mag), values[layer].astype(float))(
            places
        )
        for values in (grid.ln_sigma, grid.map_err, grid.spread)
    )
    found = packaged(*places.T, parallax)
    np.testing.assert_allclose(found, [ln_sigma, np.hypot(map_err, spread)], atol=2e-6)
    np.testing.assert_allclose(packaged(*places.T, parallax, spread=False)[1], map_err, atol=2e-6)


@given(st.lists(st.tuples(*[st.floats(-1, 18) | st.floats()] * 3), min_size=1, max_size=8))
def test_a_star_has_a_value_just_when_it_is_on_the_map_whatever_its_neighbours(packaged, rows):
    together = np.transpose(packaged(*np.transpose(rows)))
    for (bp_rp, g, parallax), values in zip(rows, together, strict=True):
        assert list(np.isfinite(values)) == [-0.5 <= bp_rp <= 5.5 and 2 <= g <= 17] * 2
        np.testing.assert_array_equal(packaged(bp_rp, g, parallax), values)


def test_the_corners_are_on_the_map(packaged):
    assert np.isfinite(packaged([[-0.5], [5.5]], [2, 17])).all()


@pytest.mark.parametrize("parallax", [None, np.nan, 0, -1, np.ma.masked])
def test_without_a_parallax_the_error_reaches_dwarfs_and_giants(packaged, parallax):
    dwarf, giant = packaged(2.5, 12, [NEAR, FAR])[0]
    ln_sigma, error = packaged(2.5, 12, parallax, spread=False)
    assert ln_sigma - error < giant < ln_sigma < dwarf < ln_sigma + error
    assert packaged(1.0, 12, parallax) == packaged(1.0, 12, FAR)


@pytest.mark.parametrize(
    ("star", "flags"),
    [
        ((0.8, 10, 10), 0),
        ((2.5, 12, NEAR), Flag.COOL_DWARF),
        ((2.5, 12, FAR), Flag.COOL_GIANT),
        ((2.5, 12, np.nan), Flag.DWARF_OR_GIANT_UNKNOWN),
        ((-0.4, 16.5, 1), Flag.THIN_MAP),
        ((6.0, 12, 1), Flag.OFF_MAP),
        ((np.nan, 12, 1), 0),
    ],
)
def test_flags(packaged, star, flags):
    assert look_up(packaged, *np.array(star, float)[:, None]).flags[0] == flags


def test_units_and_masks(packaged):
    assert packaged(2.5 * u.mag, 12 * u.mag, NEAR / 1000 * u.arcsec) == packaged(2.5, 12, NEAR)
    ln_sigma, _ = packaged(np.ma.array([1.0, 1.0], mask=[False, True]), 10)
    assert list(np.isnan(ln_sigma)) == [False, True]
    assert packaged([], [])[0].shape == (0,)


@pytest.mark.parametrize("star", [([1, 2], [9, 10, 11]), (1, 10, 5 * u.km)])
def test_bad_arguments_are_refused(packaged, star):
    with pytest.raises(PairedError):
        packaged(*star)


def test_a_map_survives_pickling(packaged):
    assert pickle.loads(pickle.dumps(packaged))(1.0, 10) == packaged(1.0, 10)


def test_the_default_follows_the_setting_and_its_file(packaged, fitted, tmp_path):
    path = tmp_path / "map.h5"
    with conf.set_temp("noise_map", str(path)):
        with pytest.raises(PairedError, match=r"conf\.noise_map"):
            NoiseMap.default()
        for noise_map in (fitted, packaged):
            noise_map.write(path, overwrite=True)
            assert NoiseMap.default().checksum == noise_map.checksum
