"""The astrometric forward model against astromet, and against real stars."""

import astromet
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from paired._core.gaia import RELEASE
from paired._model.forward import centre_of_light, relative_wobble
from paired._model.kepler import semimajor_axis_of
from paired._model.prior import Orbits
from paired._model.ruwe import RuweNoise, draw_ruwe
from paired._model.scanning import SKY_PLACES, sky_scans
from tests.model import ruwe_fit

EQUINOX = 2016.216


def astromet_fit(scans, period, e, inclination, angles, mass_ratio, light, parallax, noise):
    """astromet's fit to its own track of one orbit, seen at our visits."""
    longitude, latitude = scans.place * u.rad
    star, north = SkyCoord(
        longitude, latitude + [0, 1] * u.arcsec, frame="barycentricmeanecliptic"
    ).icrs
    turn = star.position_angle(north).rad
    orbit = astromet.params()
    orbit.ra, orbit.dec, orbit.parallax = star.ra.deg, star.dec.deg, parallax
    orbit.pmrac, orbit.pmdec = 30, -12
    orbit.period, orbit.e, orbit.q, orbit.l = period / 365.25, e, mass_ratio, light
    orbit.a = semimajor_axis_of(period, 1 + mass_ratio)
    orbit.tperi = EQUINOX - angles.phase * orbit.period
    # Its angles are those of the line of sight in the orbit's frame, and of periastron on the sky.
    omega = 2 * np.pi * angles.periastron
    from_node = np.arctan2(np.sin(omega) * np.cos(inclination), np.cos(omega))
    orbit.vtheta, orbit.vphi = np.pi - inclination, np.pi / 2 - omega
    orbit.vomega = 2 * np.pi * angles.node + from_node + turn - np.pi / 2

    repeats = scans.transits.astype(int)
    times = np.repeat(EQUINOX + scans.time / 365.25, repeats)
    directions = np.repeat(scans.angle + turn, repeats)
    seen = astromet.mock_obs(times, directions, *astromet.track(times, orbit), err=noise)
    return astromet.fit(seen[0], seen[1], seen[2], noise or 100.0, orbit.ra, orbit.dec)


@pytest.mark.parametrize("period", [3.0, 47.0, 200.0, 350.0, 372.0, 700.0, 1500.0, 6000.0])
def test_wobble_is_astromets_orbit_by_orbit(period):
    rng = np.random.default_rng(int(period))
    for mass_ratio, light in [(0.5, 0.03), (0.9, 0.6), (4.0, 0.0)]:
        e, inclination = rng.uniform(0, 0.7, 1), np.arccos(rng.random(1))
        angles = Orbits(np.array([period]), e, np.degrees(inclination), *rng.random((4, 1)))
        ours = relative_wobble(angles, RELEASE)[0] * 10 * np.cbrt(1 + mass_ratio)
        ours *= centre_of_light(mass_ratio, light)
        scans = sky_scans(RELEASE)[int(angles.place[0] * SKY_PLACES)]
        orbit = period, e[0], inclination[0], angles[0], mass_ratio, light
        fit = astromet_fit(scans, *orbit, parallax=10, noise=0)
        assert ours == pytest.approx(100 * np.sqrt(fit["chi2"] / fit["n_obs"]), rel=0.03)


@pytest.mark.parametrize("parallax", [0.1, 2.0, 8.0])
def test_ruwe_is_astromets_with_noise(parallax):
    np.random.seed(1)  # noqa: NPY002 (astromet draws from the global generator)
    angles, one = Orbits(*np.array([[250, 0.3, np.degrees(1), 0.1, 0.3, 0.8, 0.85]]).T), np.ones(1)
    scans = sky_scans(RELEASE)[int(0.85 * SKY_PLACES)]
    wobble = relative_wobble(angles, RELEASE) * parallax * np.cbrt(1.5) * centre_of_light(0.5, 0.03)
    mean, _ = RuweNoise(0 * one, 0.05 * one, 0.15 * one).ln_ruwe(wobble / 0.15)
    fit = astromet_fit(scans, 250, 0.3, 1.0, angles[0], 0.5, 0.03, parallax, noise=0.15)
    assert np.exp(mean[0]) == pytest.approx(fit["uwe"], rel=0.08)


def test_noise_is_near_astromets():
    g = np.arange(7.0, 17.0, 0.25)
    ratio = RuweNoise.of(np.ones_like(g), g, np.ones_like(g)).noise / astromet.sigma_ast(g)
    assert np.abs(np.log(ratio)).max() < 0.35
    assert abs(np.median(np.log(ratio))) < 0.1


def test_the_scanning_law_visits_as_often_as_gaia(real_data):
    stars, places = ruwe_fit.read_stars(real_data), sky_scans(RELEASE)
    transits = np.mean([scans.transits.sum() for scans in places])
    groups = np.median([1 + (np.diff(scans.time) > 4).sum() for scans in places])
    assert transits == pytest.approx(stars.astrometric_n_good_obs_al.mean() / 8.86, rel=0.1)
    assert groups == pytest.approx(stars.visibility_periods_used.median(), abs=2)


def test_single_stars_scatter_as_quiet_stars_left_out_of_the_fit_do(real_data):
    stars = ruwe_fit.read_stars(real_data).query("quiet")
    like = RuweNoise.of(*stars[["bp_rp", "phot_g_mean_mag", "parallax"]].to_numpy().T)
    many = like[np.tile(np.arange(len(stars)), 100)]
    drawn = draw_ruwe(many, np.zeros(len(many)), np.random.default_rng(0))
    real, simulated = (
        (np.log(ruwe) - of.ln_centre) / of.ln_width
        for ruwe, of in ((stars.ruwe.to_numpy(), like), (drawn, many))
    )
    levels = [16, 50, 84]
    print(len(real), *(np.percentile(z, levels).round(2) for z in (real, simulated)))
    print("beyond four widths:", (real > 4).mean().round(3), (simulated > 4).mean().round(3))
    assert np.percentile(real, levels) == pytest.approx(np.percentile(simulated, levels), abs=0.2)
    assert (real > 4).mean() == pytest.approx((simulated > 4).mean(), abs=0.03)


def test_a_low_ruwe_rules_out_a_large_wobble_and_a_high_one_does_not():
    like = RuweNoise.of(np.full(3, 0.8), np.full(3, 10.0), np.full(3, 10.0))
    ruwe, wobble = np.array([0.5, 1.0, 9.0]), np.array([[0.0], [0.01], [0.6]])
    none, small, large = like.chance_of_less(ruwe, wobble)
    assert (none == 1).all() and (small > 0.9).all()
    assert (large[:2] < 1e-6).all() and large[2] > 0.99
