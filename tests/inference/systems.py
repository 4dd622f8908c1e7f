"""Simulated stars with companions from the prior, observed by the reference's plain model."""

import numpy as np
from astropy.table import Table, vstack

import paired
from paired._api.pipeline import check_settings, open_stars
from paired._core.gaia import RELEASE, estimate_grvs
from paired._inference.measured import Measured
from paired._inference.score import score
from paired._tables.view import GaiaView
from tests.reference import companions as reference
from tests.reference import epochs

RESULTS = [
    *(f"companion_{name}_p{p}" for name in ("period", "mass") for p in reference.PERCENTILES),
    "companion_prob_substellar",
    "companion_prob_dark",
]


def results_of(table):
    """The twelve values of each star, in the reference's order."""
    return np.column_stack([np.ma.filled(table[name], np.nan) for name in RESULTS]).view(np.ndarray)


def measured_of(table):
    stars = open_stars(GaiaView(table))
    scores = score(stars, check_settings(semiamplitude_below=0))
    return Measured.of(stars, scores, np.array(table["mass"], float))


def reference_star(measured, n_transits):
    """Some stars that share their N, or one star, as the reference takes them."""
    hosts, like = measured.hosts, measured.ruwe_noise
    return reference.Star(
        hosts.mass,
        hosts.excess_light,
        measured.shortest_period,
        np.where(measured.has_astrometry, measured.gaia.parallax, 0),
        n_transits,
        hosts.duration,
        hosts.ln_sigma,
        hosts.ln_sigma_err,
        np.exp(like.ln_centre),
        like.ln_width,
        like.noise,
    )


def measurements(measured):
    """One star's variance of velocities and its ruwe, with NaN for one that is not used."""
    n = int(measured.hosts.n_transits)
    variance = np.exp(2 * measured.ln_x) / (n - 1) if n else np.nan
    return variance, measured.gaia.ruwe if measured.has_astrometry else np.nan


def from_the_prior(count, seed):
    """Bright field stars, with Gaia's columns and their companions' true period and mass."""
    rng = np.random.default_rng(seed)
    sky = paired.simulated_sky(2 * count, seed=rng, binary_fraction=0)
    sky = sky[estimate_grvs(sky["bp_rp"], sky["phot_g_mean_mag"]) < 12][:count]
    names = ("bp_rp", "phot_g_mean_mag", "parallax", "mass")
    hosts = Table({name: np.array(sky[name], float) for name in names})
    hosts["rv_nb_transits"] = rng.choice([5, 9, 12, 17, 24, 40], len(hosts))
    hosts["radial_velocity_error"], hosts["ruwe"] = 1.0, 1.0
    hosts = hosts[measured_of(hosts).hosts.n_transits > 0]

    groups = [group.copy() for group in hosts.group_by("rv_nb_transits").groups]
    for group in groups:
        n = int(group["rv_nb_transits"][0])
        drawn = reference.draw_systems(reference_star(measured_of(group), n), len(group), rng)
        seen = rng.normal(drawn["velocities"], drawn["sigma"][:, None])
        group["radial_velocity_error"] = RELEASE.catalog_error(seen.var(axis=1, ddof=1), n)
        group["rv_amplitude_robust"] = epochs.summaries(seen)[1]
        group["ruwe"] = rng.lognormal(drawn["ln_ruwe"], drawn["ln_ruwe_width"])
        for name in ("period", "mass", "semiamp", "too_massive"):
            group[f"true_{name}"] = drawn[name]
    return vstack(groups)
