"""Why a star has no value or deserves caution, and the verdict that follows."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag, bits
from paired._core.gaia import (
    CANDIDATE_PVALUE,
    HIGH_RUWE,
    absolute_magnitude,
    is_partly_resolved,
    too_dim_for_giant,
)
from paired._core.stars import Evidence, Jitter, RowForRow, Stars, Verdict
from paired._inference.evidence import rounding_step
from paired._inference.probability import shape_odds
from paired._model import calibration
from paired._model.activity import Activity, flux_scatter, may_be_active
from paired._model.likelihood import expected_range
from paired._model.prior import DEFAULT_PRIOR
from paired._model.ruwe import possible_ruwe
from paired._model.tail import log10_pvalue
from paired._noise.own import is_faint

_MAY_PULSATE = Flag.COOL_GIANT | Flag.DWARF_OR_GIANT_UNKNOWN
_HAS_ALLOWANCE = sum(calibration.ALLOWANCES) | _MAY_PULSATE | Flag.PARTLY_RESOLVED
_ALWAYS_DOUBTFUL = Flag.ROUNDED_ERROR | Flag.AMBIGUOUS_MATCH | Flag.ONE_TRANSIT


def spectrum_flags(stars: Stars) -> np.ndarray:
    """Cautions for faint stars and broad lines."""
    reddened = (stars.bp_rp < calibration.GIANT_COLOURS[0]) & (stars.parallax > 0)
    rows = np.flatnonzero(reddened)
    reddened[rows] = (
        absolute_magnitude(stars.g[rows], stars.parallax[rows]) < calibration.REDDENED_MAGNITUDE
    )
    broad = (stars.bp_rp < calibration.HOT_COLOUR) | reddened
    broad |= (stars.template_teff >= calibration.HOT_TEMPERATURE) & (stars.template_teff < np.inf)
    broad |= (stars.vbroad >= calibration.FAST_ROTATION) & (stars.vbroad < np.inf)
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
    young = (stars.bp_rp > calibration.YOUNG_COLOUR) & (absolute > calibration.YOUNG_MAGNITUDE)
    rows = np.flatnonzero(young)
    young[rows] = absolute[rows] < np.interp(stars.bp_rp[rows], *calibration.ABOVE_DWARFS)
    return bits(young, Flag.YOUNG_STAR)


def companion_signs(stars: Stars) -> np.ndarray:
    """What Gaia's positions and images show. It makes no star a binary, but always shows."""
    is_non_single = (stars.non_single > 0) & (stars.non_single < 8) | (stars.eclipsing > 0)
    return (
        bits((stars.ruwe > HIGH_RUWE) & possible_ruwe(stars.ruwe), Flag.HIGH_RUWE)
        | bits(is_partly_resolved(stars.multi_peak), Flag.PARTLY_RESOLVED)
        | bits(is_non_single, Flag.NON_SINGLE_STAR)
    )


@dataclass(frozen=True)
class Rivals(RowForRow):
    """All but an orbit that could make each star's velocity scatter."""

    cautions: Jitter  # a noise as high as its flags allow
    spots: Jitter
    pulsation: Jitter
    flags: np.ndarray  # its cautions, with those that name its activity

    @classmethod
    def of(cls, stars: Stars, ln_sigma: Floats, flags: np.ndarray, tested: Bools) -> Self:
        """Of scored stars. `tested` is whether the noise is that of Gaia's χ² test."""
        rows = np.flatnonzero(
            (flags & _HAS_ALLOWANCE != 0) | (stars.bp_rp < calibration.HOT_COLOUR)
        )
        most = np.zeros(len(stars))
        most[rows] = _most_by_cautions(stars[rows], ln_sigma[rows], flags[rows], tested[rows])

        is_young = flags & Flag.YOUNG_STAR != 0
        rows = np.flatnonzero(is_young | may_be_active(stars))
        found, flags = Activity.of(stars[rows], is_young[rows]), flags.copy()
        flags[rows] |= (
            bits(found.is_spotted, Flag.ACTIVE_STAR)
            | bits((found.spots.most > 0) & ~found.is_spotted, Flag.HOT_OR_FAST_ROTATOR)
            | bits(found.pulsation.most > np.exp(ln_sigma[rows]), Flag.PULSATING_STAR)
        )
        spots, pulsation = (each.among(len(stars), rows) for each in (found.spots, found.pulsation))
        return cls(Jitter.of((*calibration.OF_CAUTIONS, 1), most), spots, pulsation, flags)


def _most_by_cautions(stars: Stars, ln_sigma: Floats, flags: np.ndarray, tested: Bools) -> Floats:
    allowance = np.zeros(len(stars))
    for flag, (by_map, by_test) in calibration.ALLOWANCES.items():
        allowance = np.maximum(allowance, np.where(tested, by_test, by_map) * (flags & flag != 0))
    pulsation = np.where(
        flags & _MAY_PULSATE != 0,
        np.interp(stars.bp_rp, *calibration.GIANT_PULSATION),
        calibration.HOT_PULSATION * (stars.bp_rp < calibration.HOT_COLOUR),
    )
    is_resolved = flags & Flag.PARTLY_RESOLVED != 0
    pull = np.where(is_resolved, np.interp(stars.multi_peak, *calibration.SECOND_IMAGE), 0)
    return np.sqrt(np.exp(2 * ln_sigma) * np.expm1(2 * allowance) + pulsation**2 + pull**2)


def judge(
    stars: Stars, evidence: Evidence, rivals: Rivals, is_excused: Bools
) -> tuple[NDArray[np.int8], np.ndarray]:
    """Each scored star's verdict, and its cautions with those that only an excess can earn.

    An excess is doubtful if it goes once the star has the most jitter that its rivals allow. So is
    one that `is_excused`: that went only because of a guess about the star.
    """
    verdict = np.where(is_excused, np.int8(Verdict.DOUBTFUL), np.int8(Verdict.QUIET))
    rows = np.flatnonzero(evidence.log10_pvalue < np.log10(CANDIDATE_PVALUE))
    significant, flags, rivals = evidence[rows], rivals.flags.copy(), rivals[rows]
    flags[rows] |= bits(_may_be_one_transit(significant), Flag.ONE_TRANSIT)
    spots = rivals.spots.most.copy()
    spotted = np.flatnonzero(spots)
    spots[spotted] *= shape_odds(significant[spotted], DEFAULT_PRIOR) < calibration.ORBIT_LIKE
    jitter = np.maximum(np.maximum(spots, rivals.pulsation.most), rivals.cautions.most)
    highest = np.log(np.exp(2 * significant.ln_sigma) + jitter**2) / 2
    stands = flags[rows] & _ALWAYS_DOUBTFUL == 0
    raised = np.flatnonzero(stands & (jitter > 0))
    stands[raised] = _is_significant(replace(significant, ln_sigma=highest)[raised])
    verdict[rows] = np.where(stands, Verdict.BINARY, Verdict.DOUBTFUL)

    rows = rows[stands]
    flags[rows] |= bits(np.isnan(flux_scatter(stars)[rows]), Flag.ACTIVITY_UNTESTED)
    flags[rows] |= bits(np.isnan(evidence.amplitude[rows]), Flag.OUTLIERS_UNTESTED)
    # The map takes the most luminous young stars for giants. They keep the allowance, not the name.
    rows = np.flatnonzero(flags & Flag.YOUNG_STAR)
    no_giant = too_dim_for_giant(stars.bp_rp[rows], stars.g[rows], stars.parallax[rows])
    flags[rows[no_giant]] &= ~int(Flag.COOL_GIANT)
    return verdict, flags


def _may_be_one_transit(significant: Evidence) -> Bools:
    """Whether the other transits would be quiet, if one alone made the range."""
    n, sigma = significant.n_transits, np.exp(significant.ln_sigma)
    span = significant.amplitude / sigma
    lone = (span - expected_range(n - 1) / 2) ** 2 * (n - 1) / n
    others = (n - 1) * significant.variance / sigma**2 - lone
    most_if_quiet = n - 2 + 2 * np.sqrt(2 * (n - 2))
    are_quiet = others < most_if_quiet
    # With few transits Gaia may keep one however far out: anywhere from the others' near end to
    # their far one.
    least, most = ((span - gap) ** 2 * (n - 1) / n for gap in (expected_range(n - 1), 0))
    is_lone = (others + lone >= least) & (others + lone - most < most_if_quiet)
    is_kept = (n < calibration.FEWEST_SURELY_CLIPPED) & is_lone
    return ~(significant.faint | significant.outlier) & (
        (n < calibration.FEWEST_TO_CLIP)
        | ((span < calibration.WIDEST_UNCLIPPED) & are_quiet)
        | is_kept
    )
