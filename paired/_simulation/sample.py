"""A user's stars, as the forward model and the likelihoods need them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from paired._columns.gaia import GaiaView
from paired._columns.identifiers import LostDigitsError, read_source_ids
from paired._columns.names import Choices
from paired._columns.results import read_flags
from paired._columns.schema import REQUIRED_COLUMNS
from paired._columns.values import read_numbers
from paired._core.arrays import Bools, Floats, Ints
from paired._core.errors import InputError
from paired._core.release import RELEASE
from paired._model.scatter import MIN_TRANSITS, sample_variance, usable_transits
from paired._noise import NoiseMap, look_up
from paired._simulation.checks import read_argument, read_column
from paired._simulation.light import estimate_mass, excess_light
from paired._simulation.observe import Hosts
from paired._simulation.transits import typical_duration

_CURE = "paired.annotate fetches Gaia's columns for a table of ids, names or positions."


@dataclass(frozen=True)
class Sample:
    """Stars with a measured scatter, row for row. `pvalue` is NaN where there is none."""

    hosts: Hosts
    scatter: Floats  # the root of the velocities' sum of squares about their mean
    pvalue: Floats
    flags: Ints
    map_err: Floats


def read_hosts(
    table: Table, mass: Any, noise_map: NoiseMap, spread: bool, columns: Choices | None
) -> Hosts:
    """Every row as a host. N is 0, and the noise or duration NaN, where a star has none."""
    gaia = GaiaView(table, columns)
    gaia.require(("bp_rp", "phot_g_mean_mag"), _CURE)
    photometry = gaia["bp_rp"], gaia["phot_g_mean_mag"], gaia["parallax"]
    noise = look_up(noise_map, *photometry)

    masses = read_column(table, "mass", columns) if mass is None else read_argument(mass, "mass")
    if len(masses) not in (1, len(table)):
        raise InputError(f"mass has {len(masses)} values for {len(table)} stars.")
    masses = np.where(np.isnan(masses), estimate_mass(*photometry), masses)

    n, duration = gaia["rv_nb_transits"], gaia["rv_time_duration"]
    n = np.where(usable_transits(n), n, 0).astype(np.int64)
    known = (duration > 0) & (duration < 2 * RELEASE.observing_days)
    duration = np.where(known, duration, np.where(n >= MIN_TRANSITS, typical_duration(n), np.nan))
    excess = excess_light(masses, *photometry)
    return Hosts(masses, excess, noise.ln_sigma, noise.error(spread), n, duration)


def read_sample(
    table: Table, mass: Any, noise_map: NoiseMap, spread: bool, columns: Choices | None
) -> Sample:
    """Every row, scored as `annotate` scores it."""
    from paired._scoring import add_pvalues

    gaia = GaiaView(table, columns)
    gaia.require(REQUIRED_COLUMNS, _CURE)
    hosts = read_hosts(table, mass, noise_map, spread, columns)
    scored = add_pvalues(
        table, noise_map=noise_map, spread=spread, columns=columns, overwrite_columns=True
    )
    n = hosts.n_transits
    with np.errstate(invalid="ignore", over="ignore"):
        scatter = np.sqrt((n - 1) * sample_variance(gaia["radial_velocity_error"], n))
    noise = look_up(noise_map, gaia["bp_rp"], gaia["phot_g_mean_mag"], gaia["parallax"])
    pvalue = read_numbers(scored["rv_pval"], "rv_pval")
    return Sample(hosts, scatter, pvalue, read_flags(scored), noise.map_err)


def exact_ids(table: Table, columns: Choices | None) -> np.ma.MaskedArray | None:
    """The table's DR3 ids, if it has any that can be trusted."""
    try:
        return read_source_ids(table, columns)
    except LostDigitsError:
        return None


def repeated_rows(ids: np.ma.MaskedArray) -> Bools:
    """Which rows have the id of an earlier row."""
    repeated = ~np.ma.getmaskarray(ids)
    repeated[np.unique(ids.filled(-1), return_index=True)[1]] = False
    return repeated
