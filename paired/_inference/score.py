"""Score stars: the evidence first, then the verdict, and K for those that show an excess."""

from dataclasses import replace

import numpy as np

from paired._core.arrays import Ints
from paired._core.flags import Flag, bits
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.runtime import for_blocks
from paired._core.settings import Settings
from paired._core.stars import Evidence, Scores, Stars, Verdict
from paired._inference.evidence import missing_value_flags, weigh_all, weigh_error
from paired._inference.probability import probability_of_binary
from paired._inference.semiamplitude import k_percentiles
from paired._inference.verdict import (
    Rivals,
    companion_signs,
    judge,
    rounding_flags,
    spectrum_flags,
    youth_flags,
)
from paired._model.cadence import duration_or_typical, is_known
from paired._model.grids import PERCENTILES
from paired._model.prior import DEFAULT_PRIOR
from paired._noise import NoiseEstimate, look_up

_BLOCK = 32_768  # stars: few enough for the processor's cache, and enough to release the GIL


def score(stars: Stars, settings: Settings) -> Scores:
    """The results for each star. They do not depend on the other stars."""
    scores = Scores.joined(
        for_blocks(lambda rows: _without_k(stars[rows], settings), len(stars) or 1, _BLOCK)
    )
    return with_semiamplitudes(scores, settings)


def _without_k(stars: Stars, settings: Settings) -> Scores:
    peers = look_up(settings.noise_map, stars.bp_rp, stars.g, stars.parallax)
    missing = missing_value_flags(stars) | (peers.flags & Flag.OFF_MAP)
    paper = weigh_error(stars, missing == 0, peers, settings)
    cautions = stars.match_flags | spectrum_flags(stars)
    if settings.method == "paper":
        cautions |= peers.flags | rounding_flags(paper.error, paper)
        scores, always = Scores(paper, paper, peers.map_err, cautions), stars.match_flags
    else:
        always = stars.match_flags | companion_signs(stars)
        scores = _judged(stars, paper, peers, cautions | always, settings)

    # A star that was not found lacks everything, and one flag says why.
    not_found = stars.match_flags & Flag.NOT_FOUND != 0
    absent = not_found & np.isnan(stars.g) & np.isnan(stars.n_transits)
    return replace(scores, flags=np.where(missing != 0, always | missing * ~absent, scores.flags))


def _judged(
    stars: Stars, paper: Evidence, peers: NoiseEstimate, flags: Ints, settings: Settings
) -> Scores:
    scorable = ~np.isnan(paper.log10_pvalue)
    evidence, of_noise, tested = weigh_all(stars, scorable, peers, settings)
    # The error's last digits matter only where it is set beside the map.
    read = np.where(tested | evidence.outlier, np.nan, paper.error)
    flags &= ~int(Flag.FAINT_METHOD)
    flags |= bits(evidence.faint, Flag.FAINT_METHOD) | of_noise | youth_flags(stars)
    flags |= rounding_flags(read, evidence)
    threshold = np.log10(CANDIDATE_PVALUE)
    has_gone = (paper.log10_pvalue < threshold) & (evidence.log10_pvalue >= threshold)
    flags &= ~bits(~has_gone, Flag.NOISE_GUESSED)
    is_excused = has_gone & (flags & (Flag.NOISE_GUESSED | Flag.OUTLIER_TRANSIT) != 0)

    rows = slice(None) if scorable.all() else np.flatnonzero(scorable)
    scored, weighed = stars[rows], evidence[rows]
    rivals = Rivals.of(scored, weighed.ln_sigma, flags[rows], tested[rows])
    verdict, probability = np.zeros(len(stars), np.int8), np.full(len(stars), np.nan)
    verdict[rows], flags[rows] = judge(scored, weighed, rivals, is_excused[rows])
    like_noise = rivals.spots.or_larger(rivals.cautions)
    is_known = flags[rows] & Flag.NON_SINGLE_STAR != 0
    probability[rows] = probability_of_binary(
        scored, weighed, is_known, like_noise, rivals.pulsation, settings.prior or DEFAULT_PRIOR
    )
    jitter = like_noise.or_larger(rivals.pulsation).among(len(stars), rows)
    if (double_lined := stars.match_flags & Flag.DOUBLE_LINED != 0).any():
        is_sure = stars.match_flags[double_lined] & Flag.AMBIGUOUS_MATCH == 0
        verdict[double_lined] = np.where(is_sure, Verdict.BINARY, Verdict.DOUBTFUL)
        probability[double_lined] = 1
    return Scores(paper, evidence, peers.map_err, flags, None, verdict, probability, jitter)


def with_semiamplitudes(scores: Scores, settings: Settings) -> Scores:
    """The scores with K for the stars whose p-value is under the settings' threshold, if any."""
    if (below := settings.semiamplitude_below) is None:
        return scores
    p = scores.evidence.pvalue
    rows = np.flatnonzero(p < below if below < 1 else p <= 1)
    chosen = scores.evidence[rows]
    duration = duration_or_typical(chosen.duration, chosen.n_transits, chosen.release)
    prior = settings.prior or (None if settings.method == "paper" else DEFAULT_PRIOR)

    # Each percentile becomes a column, so each is kept in one piece.
    percentiles = np.full((len(p), len(PERCENTILES)), np.nan, order="F")
    percentiles[rows] = k_percentiles(replace(chosen, duration=duration), prior)
    flags = scores.flags & ~int(Flag.ASSUMED_DURATION)
    flags[rows] |= bits(~is_known(chosen.duration), Flag.ASSUMED_DURATION)
    return replace(scores, flags=flags, semiamplitude=percentiles)
