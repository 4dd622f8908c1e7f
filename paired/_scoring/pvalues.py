"""The columns of noise and p-values."""

from typing import Any

import numpy as np

from paired._columns.gaia import GaiaView
from paired._columns.results import FLAGS_COLUMN, flags_column, read_flags, result_column
from paired._columns.schema import REQUIRED_COLUMNS
from paired._core.arrays import Floats
from paired._core.errors import warn
from paired._core.flags import Flag
from paired._core.release import RELEASE
from paired._model import log10_pvalue
from paired._noise import NoiseMap, look_up
from paired._scoring.flags import missing_value_flags, rounding_flags, spectrum_flags

PVALUE_COLUMNS = {
    "rv_ln_uncert": ("ln of a single star's noise in one transit, in km/s", "stat.error"),
    "rv_ln_uncert_err": ("Uncertainty of rv_ln_uncert", "stat.error"),
    "rv_pval": ("Chance that a single star shows so large a velocity error", "stat.probability"),
    "rv_log10_pval": ("log10 of rv_pval, finite however small that is", "stat.probability"),
}
"""Each column's description and UCD."""

_OF_THE_MATCH = Flag.NOT_FOUND | Flag.AMBIGUOUS_MATCH


def pvalue_columns(view: GaiaView, noise_map: NoiseMap, spread: bool) -> dict[str, Any]:
    """`PVALUE_COLUMNS` and the flags, for each row."""
    error, n, bp_rp, g = (view[name] for name in REQUIRED_COLUMNS)
    _warn_of_unit(error, view)
    parallax = view["parallax"]
    noise = look_up(noise_map, bp_rp, g, parallax)
    ln_sigma, ln_sigma_err = noise.ln_sigma, noise.error(spread)

    missing = missing_value_flags(error, n, bp_rp, g) | (noise.flags & Flag.OFF_MAP)
    error[missing != 0] = np.nan
    log10_p = log10_pvalue(error, n, ln_sigma, ln_sigma_err)
    cautions = noise.flags | spectrum_flags(view, bp_rp, g, parallax)
    cautions |= rounding_flags(error, n, ln_sigma, ln_sigma_err)

    of_the_match = read_flags(view.table) & _OF_THE_MATCH
    # A star that was not found lacks everything, and one flag says why.
    absent = (of_the_match & Flag.NOT_FOUND != 0) & np.isnan(g) & np.isnan(n)
    flags = of_the_match | np.where(missing != 0, missing * ~absent, cautions)

    values = (ln_sigma, ln_sigma_err, np.exp(log10_p * np.log(10)), log10_p)
    columns = {
        name: result_column(column, *labels)
        for (name, labels), column in zip(PVALUE_COLUMNS.items(), values, strict=True)
    }
    return {**columns, FLAGS_COLUMN: flags_column(flags)}


def _warn_of_unit(error: Floats, view: GaiaView) -> None:
    """Errors in m/s without a unit would pass for those of strong binaries."""
    too_large = np.count_nonzero((error > RELEASE.max_error) & (error < np.inf))
    if too_large > 2 and too_large > 0.9 * np.count_nonzero(np.isfinite(error)):
        warn(
            f"Nearly all of {view.name_of('radial_velocity_error')!r} is over "
            f"{RELEASE.max_error:g} km/s, which Gaia never publishes. If the column is in m/s, "
            "give it that unit or divide it by 1000."
        )
