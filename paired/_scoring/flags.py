"""The flags that follow from a star's own Gaia values."""

import numpy as np

from paired._columns.gaia import GaiaView
from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.release import RELEASE
from paired._model import pvalue
from paired._model.photometry import absolute_magnitude, estimate_grvs
from paired._model.scatter import (
    CANDIDATE_PVALUE,
    MIN_ERROR,
    MIN_TRANSITS,
    possible_error,
    usable_transits,
)

_FAINT_METHOD = 2  # of rv_method_used
_HOT_COLOUR = 0.45  # about 7000 K
# Too luminous for a dwarf and too blue for a giant: most such stars are hot ones behind dust.
_REDDENED_COLOUR, _REDDENED_MAGNITUDE = 1.0, 2.0
_HOT_TEMPERATURE = 7000.0
_FAST_ROTATION = 30.0  # km/s: broader than the spectrograph's resolution
_ROUNDING_STEPS = (0.001, 0.01)  # km/s


def bits(where: Bools, flag: Flag) -> np.ndarray:
    """`flag` where the condition holds, and 0 elsewhere."""
    return where * np.int32(flag)


def missing_value_flags(error: Floats, n: Floats, bp_rp: Floats, g: Floats) -> np.ndarray:
    """Why each star cannot be scored; 0 if it can."""
    no_error, no_count = np.isnan(error), np.isnan(n)
    few = (n >= 0) & (n < MIN_TRANSITS) & (n == np.floor(n))
    impossible = ~(no_error | possible_error(error)) | ~(no_count | few | usable_transits(n))
    return (
        bits(no_error | no_count, Flag.NO_VELOCITY)
        | bits(few, Flag.FEW_TRANSITS)
        | bits(np.isnan(bp_rp) | np.isnan(g), Flag.NO_PHOTOMETRY)
        | bits(impossible | np.isinf(bp_rp) | np.isinf(g), Flag.IMPOSSIBLE_VALUE)
    )


def spectrum_flags(view: GaiaView, bp_rp: Floats, g: Floats, parallax: Floats) -> np.ndarray:
    """Cautions for faint stars and broad lines, from the best evidence that each row has."""
    with np.errstate(invalid="ignore", over="ignore"):
        faint = estimate_grvs(bp_rp, g) > RELEASE.faint_method_grvs
    if "grvs_mag" in view:
        grvs = view["grvs_mag"]
        faint = np.where(np.isfinite(grvs), grvs > RELEASE.faint_method_grvs, faint)
    if "rv_method_used" in view:
        method = view["rv_method_used"]
        faint = (method == _FAINT_METHOD) | (faint & (method != 1))

    luminous = absolute_magnitude(g, parallax) < _REDDENED_MAGNITUDE
    broad = (bp_rp < _HOT_COLOUR) | ((bp_rp < _REDDENED_COLOUR) & luminous & (parallax > 0))
    for name, limit in (("rv_template_teff", _HOT_TEMPERATURE), ("vbroad", _FAST_ROTATION)):
        if name in view:
            values = view[name]
            broad |= (values >= limit) & np.isfinite(values)
    return bits(faint, Flag.FAINT_METHOD) | bits(broad, Flag.HOT_OR_FAST_ROTATOR)


def rounding_flags(error: Floats, n: Floats, ln_sigma: Floats, ln_sigma_err: Floats) -> np.ndarray:
    """A caution where the error looks rounded, and its lost digits could change the verdict."""
    step = np.zeros(len(error))
    for size in _ROUNDING_STEPS:
        # As close to a multiple as float32 can hold one.
        step[np.abs(error - np.round(error / size) * size) <= error * 2.0**-24] = size
    rows = np.flatnonzero(step)
    lowest = np.maximum(error[rows] - step[rows] / 2, MIN_ERROR)
    at_lowest, at_highest = (
        pvalue(end, n[rows], ln_sigma[rows], ln_sigma_err[rows])
        for end in (lowest, error[rows] + step[rows] / 2)
    )
    doubtful = np.zeros(len(error), bool)
    doubtful[rows] = (at_lowest >= CANDIDATE_PVALUE) & (at_highest < CANDIDATE_PVALUE)
    return bits(doubtful, Flag.ROUNDED_ERROR)
