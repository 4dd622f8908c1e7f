"""The columns of the semi-amplitude's percentiles."""

from numbers import Real
from typing import Any

import numpy as np

from paired._columns.gaia import GaiaView
from paired._columns.results import FLAGS_COLUMN, flags_column, read_flags, result_column
from paired._columns.values import read_numbers
from paired._core.errors import InputError
from paired._core.flags import Flag
from paired._model import semiamplitude
from paired._model.prior import DURATION_RANGE, PERCENTILES, typical_duration
from paired._scoring.flags import bits

SEMIAMPLITUDE_COLUMNS = {f"rv_semiamp_p{percent}": percent for percent in PERCENTILES}
DEFAULT_BELOW = 0.01
"""Stars with a p-value below this get a semi-amplitude."""


def check_threshold(value: Any, name: str) -> float:
    """A threshold on the p-value, as a float."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a p-value from 0 to 1, not {value!r}.")
    return float(value)


def semiamplitude_columns(view: GaiaView, below: float) -> dict[str, Any]:
    """`SEMIAMPLITUDE_COLUMNS` and the flags, for a table that has its p-values."""
    table = view.table
    p = read_numbers(table["rv_pval"], "rv_pval")
    rows = np.flatnonzero(p < below if below < 1 else p <= 1)
    error, n, duration = (
        view[name][rows] for name in ("radial_velocity_error", "rv_nb_transits", "rv_time_duration")
    )
    ln_sigma, ln_sigma_err = (
        read_numbers(table[name], name)[rows] for name in ("rv_ln_uncert", "rv_ln_uncert_err")
    )
    assumed = ~((duration >= DURATION_RANGE[0]) & (duration <= DURATION_RANGE[1]))
    duration[assumed] = typical_duration(n[assumed])

    percentiles = np.full((len(PERCENTILES), len(table)), np.nan)
    percentiles[:, rows] = semiamplitude(error, n, ln_sigma, ln_sigma_err, duration).T
    flags = read_flags(table) & ~int(Flag.ASSUMED_DURATION)
    flags[rows] |= bits(assumed, Flag.ASSUMED_DURATION)

    columns = {
        name: result_column(
            values,
            f"Percentile {percent} of the velocity semi-amplitude's posterior",
            "spect.dopplerVeloc;src.var.amplitude",
            "km / s",
        )
        for (name, percent), values in zip(SEMIAMPLITUDE_COLUMNS.items(), percentiles, strict=True)
    }
    return {**columns, FLAGS_COLUMN: flags_column(flags)}
