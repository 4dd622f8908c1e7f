"""The made-up sky as DR4 would have it, under the names of its draft data model."""

from functools import cache

import numpy as np
from astropy.table import MaskedColumn, Table

from tests.tap_server import sky

COUNT = 24_000
KEPT = (
    *("source_id", "ra", "dec", "parallax", "parallax_error", "pmra", "pmdec", "ruwe"),
    *("phot_g_mean_mag", "bp_rp", "grvs_mag", "radial_velocity"),
)
# Rows of the sky with a fate of their own.
RENAMED, SPLIT, UNLIKELY, GONE, TAKEN_OVER, MODELLED, DOUBLE_LINED = range(200, 207)
NEW_ID_STEP = 2**20
PULSATOR, PULSATION_DAYS = sky.FIRST_VARIABLE, 5.366


def true_ln_sigma(bp_rp, g):
    """Lower than DR3's, so that the wrong map would show."""
    return sky.true_ln_sigma(bp_rp, g) - 0.3


def dr3_id(row):
    return int(sky.stars()["source_id"][row])


def dr4_id(row):
    return int(stars()["source_id"][row])


@cache
def stars():
    """``gaia_source``, row for row with DR3's. Every fifth star is a binary."""
    rng, table = np.random.default_rng(4), sky.stars()[KEPT][:COUNT].copy()
    table["source_id"][[0, RENAMED, SPLIT, UNLIKELY, GONE, TAKEN_OVER]] += NEW_ID_STEP
    table["source_id"][TAKEN_OVER + 100] = dr3_id(TAKEN_OVER)
    table["ra"][GONE] += 1
    years = 1.5 / 3.6e6
    table["dec"] += table["pmdec"].filled(0).data * years
    table["ra"] += table["pmra"].filled(0).data * years / np.cos(np.radians(table["dec"].data))
    table["ra"] %= 360

    transits = rng.integers(10, 70, COUNT)
    variance = np.exp(2 * true_ln_sigma(table["bp_rp"].data, table["phot_g_mean_mag"].data))
    variance += np.where(is_binary(), rng.lognormal(2.8, 0.5, COUNT), 0) ** 2
    variance *= rng.chisquare(transits - 1) / (transits - 1)
    error = np.sqrt(np.pi / 2 * variance / transits + 0.112**2)
    blank = table["radial_velocity"].mask | (np.arange(COUNT) == DOUBLE_LINED)
    origin = np.where(np.arange(COUNT) == MODELLED, "nss_two_body_orbit", "all_source_rvs")
    table["radial_velocity"].mask = blank
    table["radial_velocity_error"] = MaskedColumn(error, dtype="f4", mask=blank, unit="km/s")
    table["rv_nb_transits"] = MaskedColumn(transits, dtype="i2", mask=blank)
    table["radial_velocity_origin"] = MaskedColumn(origin, mask=blank)
    table["astrometry_origin"] = np.char.replace(origin, "rvs", "astrometry")
    table["rv_assumed_sb2"] = np.arange(COUNT) == DOUBLE_LINED
    table["external_apparent_grvs"] = table["grvs_mag"]
    table["ag"] = sky.stars()["ag_gspphot"][:COUNT]
    table["ref_epoch"] = 2017.5
    table["random_index"] = rng.choice(2_000_000_000, COUNT, replace=False)
    return table


def is_binary():
    return np.arange(COUNT) % 5 == 3


def neighbourhood():
    """``dr3_neighbourhood``, for the first thousand stars."""
    rows = [
        (dr4_id(row), dr3_id(row), 0.2, 0.01, row != UNLIKELY) for row in range(1000) if row != GONE
    ]
    rows += [
        (dr4_id(SPLIT + 100), dr3_id(SPLIT), 400.0, 0.3, True),
        (dr4_id(RENAMED + 100), dr3_id(RENAMED), 1800.0, 7.0, False),  # a mere neighbour
    ]
    names = ("source_id", "dr3_source_id", "angular_distance", "magnitude_difference")
    return Table(rows=rows, names=(*names, "probable_match"))


def pulsator_epochs():
    """DR3's ``vari_epoch_radial_velocity``: one Cepheid, whose last transit is rejected."""
    rng = np.random.default_rng(5)
    time = np.sort(rng.uniform(1700, 2700, 25))
    velocity = 15 * np.sin(2 * np.pi * time / PULSATION_DAYS) + rng.normal(0, 0.5, len(time))
    velocity[-1] = 300
    return Table(
        {
            "source_id": np.full(len(time), dr3_id(PULSATOR)),
            "rv_obs_time": time,
            "radial_velocity": velocity,
            "radial_velocity_error": np.full(len(time), 0.5),
            "rejected_by_variability": velocity == 300,
        }
    )
