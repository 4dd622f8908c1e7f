"""Is a transiting object a star? The transit gives the period and the tilt, so K gives a mass.

The limits are those of `paired._inference.limits`, for an edge-on orbit. Calling a star substellar
is the worse mistake. So the upper limit is the stricter of the two, and whatever could hide a star
from the velocities leaves the answer open.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, HIGH_RUWE, is_partly_resolved
from paired._core.stars import Scores, Stars, Verdict
from paired._inference.limits import or_no_limit, speed_bounds, twin_would_show
from paired._inference.measured import Measured
from paired._inference.transiting import mass_and_odds
from paired._model.kepler import circular_speed, mass_ratio_of, semimajor_axis_of
from paired._model.prior import OrbitPrior
from paired._model.ruwe import without_fillers
from paired._model.stellar import LIGHTEST_STAR, estimate_mass, mass_by_colour, mass_by_luminosity

LEVELS = (0.95, 0.99)  # of the lower and of the upper limit

_PERIOD_RANGE = (1e-4, 1e14)  # days
_SUN_RADIUS, _MOST_GRAZING = 0.00465, 0.6  # AU; cos i
_FEW_TRANSITS = 6

_GIVEN_MASS_ERROR, _ESTIMATED_MASS_ERROR = 1.1, 1.15  # factors either way
_LIGHTEST_GIANT, _HEAVY_HOST = 0.8, 2.5  # the second stands in where there is no parallax

_SHALLOW = 0.02  # one in ten of the eclipses of twins grazes so lightly
_LARGEST_SUBSTELLAR = 0.3  # solar radii: 3 Jupiters, as the host's radius is rough

_RUWE_WIDTHS = 3.0
_MOST_WOBBLE = 0.7  # of the semi-major axis
_OUTER_PERIOD, _OUTER_RATIO = 365.0, 0.5  # about the strongest orbit that shows mainly in ruwe


class Reason(IntEnum):
    """Why a row has its answer. Of those that apply, it gets the first."""

    NO_SCATTER = 0
    NO_PERIOD = 1
    IMPOSSIBLE_PERIOD = 2
    AMBIGUOUS_MATCH = 3
    TOO_LARGE = 4
    DOUBTFUL_EXCESS = 5
    OUTER_STAR = 6
    LARGE_EXCESS = 7  # the one reason for "stellar"
    FAINT = 8
    OUTLIER = 9
    NEAR_BOUNDARY = 10
    NO_LIMIT = 11
    FEW_TRANSITS = 12
    NOISY = 13
    TOO_DEEP = 14
    TWIN = 15
    BLENDED_STAR = 16
    SECOND_IMAGE = 17
    SHALLOW = 18  # this and the rest are those for "substellar"
    SMALL_EXCESS = 19
    QUIET = 20


@dataclass(frozen=True)
class Candidates:
    """What a list says of each transiting object and its host, with NaN where it says nothing."""

    period: Floats
    host_mass: Floats
    depth: Floats  # as a share of the light
    radius: Floats  # the object's, in the Sun's


@dataclass(frozen=True)
class Vetting:
    """Each row's answer. Only a star with an excess has lower limits, and a mass."""

    reason: Ints
    period: Floats
    host_mass: Floats
    least_speed: Floats  # km/s: K of a circular orbit seen edge-on
    most_speed: Floats
    least_mass: Floats  # at the period
    most_mass: Floats  # at twice the period; infinite, as the speed is, where there is no limit
    mass: Floats  # with a column for each of percentiles 16, 50 and 84
    odds: Floats  # the likelihood of a star over that of a planet
    flags: Ints  # those that vetting adds


def vet_stars(stars: Stars, scores: Scores, listed: Candidates, prior: OrbitPrior) -> Vetting:
    """Vet each star at its period. A host's mass of NaN is estimated."""
    stars, prior = without_fillers(stars), prior._within(inclination=(90, 90))
    lightest, host, heaviest = _host_masses(stars, listed.host_mass)
    measured = Measured.of(stars, scores, host)
    period, no_period = listed.period, np.isnan(listed.period)
    possible = (period >= _PERIOD_RANGE[0]) & (period <= _PERIOD_RANGE[1])
    # Two like eclipses in each orbit pass for one transit at half the period.
    periods = np.where(possible, period, np.nan)[:, None] * [1, 2]

    levels = np.array([1 - LEVELS[0], LEVELS[1]])
    (least, most), by_ruwe = speed_bounds(measured, periods, prior, levels)
    # Where ruwe allows no dark companion that explains the excess, a luminous one still may.
    most = np.where(by_ruwe < least, most, np.minimum(most, by_ruwe)) / _least_tilt(
        measured, periods
    )
    least, excess = least[:, 0], measured.pvalue < CANDIDATE_PVALUE
    period = periods[:, 0]
    least_mass = lightest * mass_ratio_of(least, lightest, period)
    most_mass = heaviest * mass_ratio_of(most, heaviest[:, None], periods).max(1)

    heavy, light = least_mass > LIGHTEST_STAR, most_mass < LIGHTEST_STAR
    too_large = heavy & (mass_ratio_of(least, heaviest, period) > 1)
    doubtful = False if scores.verdict is None else scores.verdict == Verdict.DOUBTFUL
    companion = np.where(heavy, np.sqrt(least_mass * most_mass), most_mass)
    other_star = _shows_another_star(measured, heaviest, companion, periods[:, 1])
    outer = circular_speed(host, np.array(_OUTER_RATIO), np.array(_OUTER_PERIOD)) / np.sqrt(2)
    scatter = np.sqrt(scores.evidence.variance)
    twin_shows = twin_would_show(measured, lightest, periods[:, 1:], prior, LEVELS[1])[:, 0]
    host_radius = measured.radius
    depth = np.where(np.isnan(listed.depth), (listed.radius / host_radius) ** 2, listed.depth)
    size = np.where(np.isnan(listed.radius), np.sqrt(depth) * host_radius, listed.radius)
    most_mass = or_no_limit(most_mass, prior)
    resolved = is_partly_resolved(stars.multi_peak)
    applies = {
        Reason.NO_SCATTER: np.isnan(measured.pvalue),
        Reason.NO_PERIOD: no_period,
        Reason.IMPOSSIBLE_PERIOD: ~possible,
        Reason.AMBIGUOUS_MATCH: scores.flags & Flag.AMBIGUOUS_MATCH != 0,
        Reason.TOO_LARGE: too_large,
        Reason.DOUBTFUL_EXCESS: heavy & doubtful,
        Reason.OUTER_STAR: heavy & other_star & (scatter < outer),
        Reason.LARGE_EXCESS: heavy,
        Reason.FAINT: scores.flags & Flag.FAINT_METHOD != 0,
        Reason.OUTLIER: scores.evidence.outlier & (~light | measured.hides_scatter),
        Reason.NEAR_BOUNDARY: ~light & excess,
        Reason.NO_LIMIT: np.isinf(most_mass),
        Reason.FEW_TRANSITS: ~light & (measured.equivalent_transits < _FEW_TRANSITS),
        Reason.NOISY: ~light,
        Reason.TOO_DEEP: size > _LARGEST_SUBSTELLAR,
        Reason.TWIN: ~(twin_shows | (depth < _SHALLOW)),
        Reason.BLENDED_STAR: other_star,
        Reason.SECOND_IMAGE: resolved,
        Reason.SHALLOW: ~twin_shows,
        Reason.SMALL_EXCESS: excess,
    }
    reason = np.select(list(applies.values()), list(applies), Reason.QUIET)

    scored = ~np.isnan(measured.pvalue)
    flags = measured.flags & Flag.ASSUMED_DURATION
    for flag, where in {
        Flag.NO_PERIOD: no_period,
        Flag.IMPOSSIBLE_PERIOD: ~(possible | no_period),
        Flag.OTHER_PERIOD: too_large,
        Flag.PARTLY_RESOLVED: scored & resolved,
        Flag.NO_ASTROMETRY: scored & ~measured.has_astrometry,
    }.items():
        flags[where] |= flag
    masses, odds = mass_and_odds(measured, period, np.minimum(depth, 1), prior)
    masses = _with_host_error(masses, lightest, heaviest)
    most = np.where(np.isinf(most_mass), np.inf, most.max(1))
    return Vetting(reason, period, host, least, most, least_mass, most_mass, masses, odds, flags)


def _with_host_error(masses: Floats, lightest: Floats, heaviest: Floats) -> Floats:
    """Percentiles 16, 50 and 84, widened. The host's range is taken as two errors either way."""
    error = (
        2 / 3 * np.log(heaviest / lightest) / 4
    )  # at one K, a mass goes as the host's to the 2/3
    median = masses[:, 1:2]
    return median * np.exp([-1, 0, 1] * np.hypot(np.log(masses / median), error[:, None]))


def _host_masses(stars: Stars, given: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, the likeliest and the most that each host's mass can be."""
    best = estimate_mass(stars.bp_rp, stars.g, stars.parallax)
    of_dwarf = mass_by_colour(stars.bp_rp)
    least = np.where(best > of_dwarf, _LIGHTEST_GIANT, best)
    by_light = mass_by_luminosity(stars.g, stars.parallax)
    most = np.maximum(best, np.where(np.isfinite(by_light), by_light, _HEAVY_HOST))
    is_given = ~np.isnan(given)
    return (
        np.where(is_given, given / _GIVEN_MASS_ERROR, least / _ESTIMATED_MASS_ERROR),
        np.where(is_given, given, best),
        np.where(is_given, given * _GIVEN_MASS_ERROR, most * _ESTIMATED_MASS_ERROR),
    )


def _least_tilt(stars: Measured, periods: Floats) -> Floats:
    """sin i of a grazing transit."""
    mass = stars.hosts.mass[:, None]
    radius = _SUN_RADIUS * mass**0.8 * 10 ** (0.2 * stars.hosts.excess_light[:, None])
    return np.sqrt(1 - np.minimum(radius / semimajor_axis_of(periods, mass), _MOST_GRAZING) ** 2)


def _shows_another_star(stars: Measured, host: Floats, companion: Floats, period: Floats) -> Bools:
    """Whether ``ruwe`` is high, and higher than the companion at this period can make it."""
    ruwe, like = stars.gaia.ruwe, stars.ruwe_noise
    axis = semimajor_axis_of(period, host + companion) * companion / (host + companion)
    parallax = np.where(stars.has_astrometry, stars.gaia.parallax, 0)
    mean, _ = like.ln_ruwe(_MOST_WOBBLE * axis * parallax / like.noise)
    return (ruwe > HIGH_RUWE) & (np.log(ruwe) > mean + _RUWE_WIDTHS * like.ln_width)
