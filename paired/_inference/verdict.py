"""Why a star has no value or deserves caution, and the verdict that follows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag, bits
from paired._core.gaia import (
    CANDIDATE_PVALUE,
    absolute_magnitude,
    is_partly_resolved,
    too_dim_for_giant,
)
from paired._core.stars import Evidence, Stars, Verdict
from paired._inference.evidence import rounding_step
from paired._model.likelihood import expected_range
from paired._model.tail import log10_pvalue
from paired._noise.own import HOT_COLOUR, is_faint

# Too luminous for a dwarf and too blue for a giant: most such stars are hot ones behind dust.
_REDDENED_COLOUR, _REDDENED_MAGNITUDE = 1.0, 2.0
_HOT_TEMPERATURE = 7000.0
_FAST_ROTATION = 30.0  # km/s: broader than the spectrograph's resolution
_YOUNG_COLOUR, _YOUNG_MAGNITUDE = 1.1, 4.0
# Absolute G by colour, 1 mag above the main sequence, where not even a twin can lift a dwarf.
_ABOVE_DWARFS = ((1.1, 1.5, 2.0, 3.0, 4.0, 5.0), (4.8, 6.0, 7.5, 10.2, 12.5, 14.3))
_FEWEST_TO_CLIP = 5  # transits: with fewer, none can lie far outside the quartiles
_WIDEST_UNCLIPPED = 10.0  # σ: a lone transit that made a wider range would have been set aside

_ALLOWANCES = {
    # By how much the cause can raise ln σ: if the map gave the noise, and if Gaia's χ² did.
    Flag.FAINT_METHOD: (0.3, 0.0),
    Flag.THIN_MAP: (0.2, 0.0),
    Flag.COOL_DWARF: (0.7, 0.1),
    Flag.HOT_OR_FAST_ROTATOR: (0.4, 0.3),
    Flag.YOUNG_STAR: (1.0, 0.3),
    Flag.DWARF_OR_GIANT_UNKNOWN: (0.7, 0.1),
    Flag.OUTLIER_TRANSIT: (1.0, 1.0),
}
_HOT_PULSATION = 2.0  # km/s of scatter, as in δ Scuti and γ Doradus stars
_GIANT_PULSATION = ((1.8, 3.0, 4.0), (0.3, 1.5, 3.0))  # km/s, by colour
_MAY_PULSATE = Flag.COOL_GIANT | Flag.DWARF_OR_GIANT_UNKNOWN
# A second image's lines lie beside the star's, by as much as the scan's angle puts it there. They
# pull the peak by up to half the resolution. Both figures are a judgement.
_SECOND_IMAGE = ((2, 30), (0.0, 13.0))  # km/s of scatter, by ipd_frac_multi_peak
_ALWAYS_DOUBTFUL = Flag.ROUNDED_ERROR | Flag.AMBIGUOUS_MATCH | Flag.ONE_TRANSIT


def spectrum_flags(stars: Stars) -> np.ndarray:
    """Cautions for faint stars and broad lines."""
    reddened = (stars.bp_rp < _REDDENED_COLOUR) & (stars.parallax > 0)
    rows = np.flatnonzero(reddened)
    reddened[rows] = absolute_magnitude(stars.g[rows], stars.parallax[rows]) < _REDDENED_MAGNITUDE
    broad = (stars.bp_rp < HOT_COLOUR) | reddened
    for values, limit in ((stars.template_teff, _HOT_TEMPERATURE), (stars.vbroad, _FAST_ROTATION)):
        broad |= (values >= limit) & (values < np.inf)
    return bits(is_faint(stars), Flag.FAINT_METHOD) | bits(broad, Flag.HOT_OR_FAST_ROTATOR)


def rounding_flags(published: Floats, evidence: Evidence) -> np.ndarray:
    """A caution where the error looks rounded, and its lost digits could change the verdict."""
    step = rounding_step(published)
    rows = np.flatnonzero(step)
    stars, half = evidence[rows], step[rows] / 2
    lowest = np.maximum(stars.error - half, stars.release.min_error)
    doubtful = np.zeros(len(evidence), bool)
    doubtful[rows] = _is_significant(replace(stars, error=stars.error + half))
    doubtful[rows] &= ~_is_significant(replace(stars, error=lowest))
    return bits(doubtful, Flag.ROUNDED_ERROR)


def _is_significant(stars: Evidence) -> Bools:
    star = stars.error, stars.n_transits, stars.ln_sigma, stars.ln_sigma_err
    return log10_pvalue(*star, stars.release) < np.log10(CANDIDATE_PVALUE)


def youth_flags(stars: Stars) -> np.ndarray:
    """A caution for cool stars that are too luminous for dwarfs and too dim for giants."""
    absolute = absolute_magnitude(stars.g, stars.parallax)
    young = (stars.bp_rp > _YOUNG_COLOUR) & (absolute > _YOUNG_MAGNITUDE)
    rows = np.flatnonzero(young)
    young[rows] = absolute[rows] < np.interp(stars.bp_rp[rows], *_ABOVE_DWARFS)
    return bits(young, Flag.YOUNG_STAR)


def judge(
    stars: Stars, evidence: Evidence, cautions: np.ndarray, tested: Bools
) -> tuple[NDArray[np.int8], np.ndarray]:
    """Each star's verdict, and its cautions with those that only an excess can earn.

    An excess is doubtful if it goes once the noise is as high as the star's cautions could make
    it. `tested` is whether the noise is that of Gaia's χ² test.
    """
    verdict = np.isfinite(evidence.log10_pvalue) * np.int8(Verdict.QUIET)
    rows = np.flatnonzero(evidence.log10_pvalue < np.log10(CANDIDATE_PVALUE))
    significant, cautions = evidence[rows], cautions.copy()
    resolved = is_partly_resolved(stars.multi_peak[rows])
    cautions[rows] |= bits(_may_be_one_transit(significant), Flag.ONE_TRANSIT)
    cautions[rows] |= bits(resolved, Flag.PARTLY_RESOLVED)
    flags, tested, allowance = cautions[rows], tested[rows], np.zeros(len(rows))
    for flag, (by_map, by_test) in _ALLOWANCES.items():
        allowance = np.maximum(allowance, np.where(tested, by_test, by_map) * (flags & flag != 0))
    pulsation = np.where(
        flags & _MAY_PULSATE != 0,
        np.interp(stars.bp_rp[rows], *_GIANT_PULSATION),
        _HOT_PULSATION * (stars.bp_rp[rows] < HOT_COLOUR),
    )
    pull = np.where(resolved, np.interp(stars.multi_peak[rows], *_SECOND_IMAGE), 0)
    highest = np.log(np.exp(2 * (significant.ln_sigma + allowance)) + pulsation**2 + pull**2) / 2
    stands = flags & _ALWAYS_DOUBTFUL == 0
    raised = np.flatnonzero(stands & (allowance + pulsation + pull > 0))
    stands[raised] = _is_significant(replace(significant, ln_sigma=highest)[raised])
    verdict[rows] = np.where(stands, Verdict.BINARY, Verdict.DOUBTFUL)

    # The map takes the most luminous young stars for giants. They keep the allowance, not the name.
    rows = np.flatnonzero(cautions & Flag.YOUNG_STAR)
    no_giant = too_dim_for_giant(stars.bp_rp[rows], stars.g[rows], stars.parallax[rows])
    cautions[rows[no_giant]] &= ~int(Flag.COOL_GIANT)
    return verdict, cautions


def _may_be_one_transit(significant: Evidence) -> Bools:
    """Whether the other transits would be quiet, if one alone made the range."""
    n, sigma = significant.n_transits, np.exp(significant.ln_sigma)
    span = significant.amplitude / sigma
    lone = (span - expected_range(n - 1) / 2) ** 2 * (n - 1) / n
    others = (n - 1) * significant.variance / sigma**2 - lone
    are_quiet = others < n - 2 + 2 * np.sqrt(2 * (n - 2))
    return ~(significant.faint | significant.outlier) & (
        (n < _FEWEST_TO_CLIP) | ((span < _WIDEST_UNCLIPPED) & are_quiet)
    )
