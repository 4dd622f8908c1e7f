"""Score stars: the evidence first, then the verdict, and K for those that show an excess.

The error, the amplitude and the χ² test come from the same epochs, so their p-values cannot be
multiplied. Instead the amplitude guards the scatter against outliers, and the test gives the noise.
"""

from dataclasses import replace

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.gaia import (
    MIN_ERROR,
    catalog_error,
    sample_variance,
)
from paired._core.runtime import for_blocks
from paired._core.settings import Settings
from paired._core.stars import Evidence, Scores, Stars
from paired._model import log10_pvalue, semiamplitude
from paired._model.amplitude import expected_range, shows_outlier
from paired._model.paper_prior import DURATION_RANGE, PERCENTILES, typical_duration
from paired._noise import NoiseEstimate, look_up, own_noise
from paired._noise.own import epoch_noise, ln_epoch_ratio, stretch_quiet_half
from paired._scoring.verdict import (
    bits,
    judge,
    missing_value_flags,
    rounding_flags,
    rounding_step,
    spectrum_flags,
    youth_flags,
)

_BLOCK = 32_768  # stars: few enough for the processor's cache, and enough to release the GIL

_MOST_AMPLITUDE = 2000.0  # km/s: Gaia searches ±1000
_RANGE_ERROR = 0.1  # in ln: how much less sure a range is than a scatter
_NOISE_ALONE = 1.5  # up to this many times a single star's range, the epochs are nearly normal


def score(stars: Stars, settings: Settings) -> Scores:
    """The results for each star. They do not depend on the other stars."""
    scores = Scores.joined(
        for_blocks(lambda rows: _without_k(stars[rows], settings), len(stars) or 1, _BLOCK)
    )
    below = settings.semiamplitude_below
    return scores if below is None else with_semiamplitudes(scores, below)


def _without_k(stars: Stars, settings: Settings) -> Scores:
    peers = look_up(settings.noise_map, stars.bp_rp, stars.g, stars.parallax)
    missing = missing_value_flags(stars) | (peers.flags & Flag.OFF_MAP)
    evidence = paper = weigh_error(stars, missing == 0, peers, settings)
    cautions, verdict = stars.match_flags | spectrum_flags(stars), None
    if settings.method == "paper":
        cautions |= peers.flags | rounding_flags(paper.error, paper)
    else:
        evidence, of_noise, tested = weigh_all(stars, missing == 0, peers, settings)
        # The error's last digits matter only where it is set beside the map.
        read = np.where(tested | evidence.outlier, np.nan, paper.error)
        cautions &= ~int(Flag.FAINT_METHOD)
        cautions |= bits(evidence.faint, Flag.FAINT_METHOD) | of_noise | youth_flags(stars)
        verdict, cautions = judge(
            stars, evidence, cautions | rounding_flags(read, evidence), tested
        )

    # A star that was not found lacks everything, and one flag says why.
    not_found = stars.match_flags & Flag.NOT_FOUND != 0
    absent = not_found & np.isnan(stars.g) & np.isnan(stars.n_transits)
    flags = np.where(missing != 0, stars.match_flags | missing * ~absent, cautions)

    return Scores(paper, evidence, peers.map_err, flags, verdict=verdict)


def with_semiamplitudes(scores: Scores, below: float) -> Scores:
    """The scores with K for the stars whose p-value is under `below`."""
    p = scores.evidence.pvalue
    rows = np.flatnonzero(p < below if below < 1 else p <= 1)
    chosen = scores.evidence[rows]
    assumed = ~((chosen.duration >= DURATION_RANGE[0]) & (chosen.duration <= DURATION_RANGE[1]))
    duration = np.where(assumed, typical_duration(chosen.n_transits), chosen.duration)

    # Each percentile becomes a column, so each is kept in one piece.
    percentiles = np.full((len(p), len(PERCENTILES)), np.nan, order="F")
    error = _error_for_amplitude(chosen, scores.paper.error[rows])
    percentiles[rows] = semiamplitude(
        error, chosen.n_transits, chosen.ln_sigma, chosen.ln_sigma_err, duration, chosen.amplitude
    )
    flags = scores.flags & ~int(Flag.ASSUMED_DURATION)
    flags[rows] |= bits(assumed, Flag.ASSUMED_DURATION)
    return replace(scores, flags=flags, semiamplitude=percentiles)


def _error_for_amplitude(evidence: Evidence, published: Floats) -> Floats:
    """The published error where it tells K that a transit was set aside, and else the evidence's.

    That transit may have been a periastron, so K's upper end must allow for it.
    """
    shown = shows_outlier(published, evidence.n_transits, evidence.amplitude)
    return np.where(evidence.outlier & shown, published, evidence.error)


def weigh(stars: Stars, settings: Settings) -> Evidence:
    """The evidence on each star by the method chosen, without flags or K."""
    peers = look_up(settings.noise_map, stars.bp_rp, stars.g, stars.parallax)
    scorable = (missing_value_flags(stars) | (peers.flags & Flag.OFF_MAP)) == 0
    if settings.method == "paper":
        return weigh_error(stars, scorable, peers, settings)
    return weigh_all(stars, scorable, peers, settings)[0]


def weigh_error(
    stars: Stars, scorable: Bools, peers: NoiseEstimate, settings: Settings
) -> Evidence:
    """The paper's evidence: the velocity error beside the map."""
    noise = (peers.ln_sigma, peers.error(settings.spread))
    error = np.where(scorable, stars.error, np.nan)
    return Evidence.of_error(stars, *noise, log10_pvalue(error, stars.n_transits, *noise))


def weigh_all(
    stars: Stars, scorable: Bools, peers: NoiseEstimate, settings: Settings
) -> tuple[Evidence, np.ndarray, Bools]:
    """The evidence of every column at hand, its cautions, and where Gaia's χ² test was read."""
    own, traits = own_noise(settings.noise_map, stars, peers)
    prior = traits.noise(peers, own)
    error, n = np.where(scorable, stars.error, np.nan), stars.n_transits
    ln_sigma, ln_sigma_err = prior.ln_sigma.copy(), prior.error(settings.spread).copy()
    faint, bright = scorable & traits.faint, scorable & ~traits.faint

    rows = np.flatnonzero(faint)
    error[rows] = stretch_quiet_half(error[rows], n[rows], ln_sigma[rows], 1 / own.faint_squeeze)

    # Gaia never gives 0 for the other two, so there a table's blanks were filled with it.
    filled = (stars.chisq_pvalue == 0) & ((stars.amplitude == 0) | (stars.gof == 0))
    tested = bright & (stars.chisq_pvalue >= 0) & (stars.chisq_pvalue <= 1) & ~filled
    rows = np.flatnonzero(tested)
    value, width, is_used = epoch_noise(
        stars[rows], ln_sigma[rows], prior[rows].error(True), traits.broad[rows], own
    )
    ln_sigma[rows[is_used]], ln_sigma_err[rows[is_used]] = value[is_used], width[is_used]

    amplitude, outlier = usable_amplitude(stars, bright), np.zeros(len(stars), bool)
    rows = np.flatnonzero(amplitude > 0)
    outlier[rows] = _has_outlier(error[rows], n[rows], amplitude[rows], ln_sigma[rows])

    rows = np.flatnonzero(outlier)
    scatter = amplitude[rows] / expected_range(n[rows] - 1)
    error[rows] = catalog_error(scatter**2, n[rows])
    ln_sigma[rows] = np.fmax(
        prior.ln_sigma[rows], _least_noise(stars[rows], scatter, tested[rows]) + own.epoch_bias
    )
    ln_sigma_err[rows] = np.hypot(prior[rows].error(settings.spread), _RANGE_ERROR)

    # As the table will hold them, so that K can be worked out again from it.
    error, ln_sigma, ln_sigma_err = (
        values.astype(np.float32).astype(np.float64) for values in (error, ln_sigma, ln_sigma_err)
    )
    evidence = Evidence(
        error,
        n,
        ln_sigma,
        ln_sigma_err,
        stars.duration,
        log10_pvalue(error, n, ln_sigma, ln_sigma_err),
        amplitude,
        stars.visibility_periods,
        faint,
        outlier,
    )
    return evidence, prior.flags | bits(outlier, Flag.OUTLIER_TRANSIT), tested


def usable_amplitude(stars: Stars, bright: Bools) -> Floats:
    """The amplitude of the bright stars, but NaN for one that Gaia cannot have published."""
    amplitude = np.full(len(stars), np.nan)
    rows = np.flatnonzero(bright & (stars.amplitude > 0) & (stars.amplitude < _MOST_AMPLITUDE))
    given, n = stars.amplitude[rows], stars.n_transits[rows]
    # The two extremes alone make this much scatter. It is halved for the sake of rounded errors.
    least = given**2 / (2 * (n - 1))
    most = sample_variance(stars.error[rows] + rounding_step(stars.error[rows]) / 2, n)
    amplitude[rows] = np.where(most >= least / 2, given, np.nan)
    return amplitude


def _has_outlier(error: Floats, n: Floats, amplitude: Floats, ln_sigma: Floats) -> Bools:
    """Whether the scatter is too large for epochs that span only the amplitude."""
    # Half of the epochs at each end give the largest scatter that there can be.
    largest = amplitude / 2 * np.sqrt(n / (n - 1))
    lowest = np.maximum(error - rounding_step(error) / 2, MIN_ERROR)
    scatter, sigma = np.sqrt(sample_variance(lowest, n)), np.exp(ln_sigma)
    # About one in a thousand goes beyond these: of normal epochs, and of a circular orbit's.
    # A scatter within the noise needs no explaining, and must be impossible to count.
    is_noise = amplitude < _NOISE_ALONE * expected_range(n) * sigma
    likely = np.where(is_noise, 0.42 + 1.2 / np.sqrt(n), 0.7 + 0.75 / np.sqrt(n))
    return scatter > largest * np.where(scatter > sigma, np.minimum(likely, 1), 1)


def _least_noise(stars: Stars, scatter: Floats, tested: Bools) -> Floats:
    """The least that ln σ can be, since an outlier can only have added to Gaia's χ². Else NaN."""
    least, known = np.full(len(stars), np.nan), tested & (stars.chisq_pvalue > 0)
    ratio = ln_epoch_ratio(stars.chisq_pvalue[known], stars.n_transits[known])
    least[known] = np.log(scatter[known]) - ratio
    return least
