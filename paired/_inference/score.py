"""Score stars: the evidence first, then the verdict, and K for those that show an excess."""

from dataclasses import replace

import numpy as np

from paired._core.flags import Flag, bits
from paired._core.runtime import for_blocks
from paired._core.settings import Settings
from paired._core.stars import Scores, Stars
from paired._inference.evidence import missing_value_flags, weigh_all, weigh_error
from paired._inference.semiamplitude import k_percentiles
from paired._inference.verdict import judge, rounding_flags, spectrum_flags, youth_flags
from paired._model.cadence import duration_or_typical, is_known
from paired._model.grids import PERCENTILES
from paired._model.prior import DEFAULT_PRIOR
from paired._noise import look_up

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
