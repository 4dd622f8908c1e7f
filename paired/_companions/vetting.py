"""Is a transiting object a star? The transit gives the period and the tilt, so K gives a mass.

Calling a star substellar is the worse mistake. So the upper limit is the stricter of the two, and
whatever could hide a star from the velocities leaves the answer open.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache, partial

import numpy as np

from paired._companions.limits import cycles_near, lines_part, speed_bounds, too_dim_for_two
from paired._core.arrays import Bools, Floats, Ints
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, is_partly_resolved, sample_variance
from paired._core.stars import Scores, Stars, Verdict
from paired._model.paper_prior import CIRCULAR_PERIOD, LIGHTEST_STAR, MAX_ECCENTRICITY
from paired._simulation.astrometry import RuweNoise, without_fillers
from paired._simulation.systems import (
    Measured,
    circular_speed,
    estimate_mass,
    mass_by_luminosity,
    mass_ratio_of,
    projection,
    semimajor_axis_of,
)
from paired._simulation.templates import LogDistribution
from paired._simulation.transits import velocity_curves

LEVELS = (0.95, 0.99)  # of the lower and of the upper limit

_PERIOD_RANGE = (1e-4, 1e14)  # days
_TIDAL_ECCENTRICITY = 0.5  # few orbits that tides should have made circular are less round
_TEMPLATES = 2**14
_SUN_RADIUS, _MOST_GRAZING = 0.00465, 0.6  # AU; cos i
_FEW_TRANSITS = 5

_GIVEN_MASS_ERROR, _ESTIMATED_MASS_ERROR = 1.1, 1.15  # factors either way
_LIGHTEST_GIANT, _HEAVY_HOST = 0.8, 2.5  # the second stands in where there is no parallax
_LEAST_OF_ESTIMATE = 1 / 3  # a lower mass than this is a filler, or the planet's

_HIGH_RUWE, _RUWE_WIDTHS = 1.4, 3.0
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
    FEW_TRANSITS = 11
    NOISY = 12
    TWIN = 13
    BLENDED_STAR = 14
    SECOND_IMAGE = 15
    SMALL_EXCESS = 16  # this and the next are those for "substellar"
    QUIET = 17


@dataclass(frozen=True)
class Vetting:
    """Each row's answer. Only a star with an excess has lower limits."""

    reason: Ints
    period: Floats
    host_mass: Floats
    least_speed: Floats  # km/s: K of a circular orbit seen edge-on
    most_speed: Floats
    least_mass: Floats  # at the period
    most_mass: Floats  # at twice the period
    flags: Ints  # those that vetting adds


def vet_stars(stars: Stars, scores: Scores, period: Floats, mass: Floats) -> Vetting:
    """Vet each star at its period. A `mass` of NaN is estimated."""
    stars = without_fillers(stars)
    lightest, host, heaviest = _host_masses(stars, mass)
    measured = Measured.of(stars, scores, host, bunched=True)
    no_period = np.isnan(period)
    possible = (period >= _PERIOD_RANGE[0]) & (period <= _PERIOD_RANGE[1])
    # Two like eclipses in each orbit pass for one transit at half the period.
    periods = np.where(possible, period, np.nan)[:, None] * [1, 2]

    least, most = _speeds(measured, periods)
    # An outlier may be a periastron, so it is set aside only in calling a companion a star.
    rows = np.flatnonzero(scores.evidence.outlier)
    whole = replace(measured[rows], scatter=measured.with_outliers[rows])
    most[rows] = _speeds(whole, periods[rows])[1]
    most /= _least_tilt(measured, periods)

    excess = measured.pvalue < CANDIDATE_PVALUE
    least = np.where(excess, least[:, 0], np.nan)
    period = periods[:, 0]
    least_mass = lightest * mass_ratio_of(least, lightest, period)
    most_mass = heaviest * mass_ratio_of(most, heaviest[:, None], periods).max(1)

    heavy, light = least_mass > LIGHTEST_STAR, most_mass < LIGHTEST_STAR
    too_large = heavy & (mass_ratio_of(least, heaviest, period) > 1)
    doubtful = False if scores.verdict is None else scores.verdict == Verdict.DOUBTFUL
    like = RuweNoise.of(stars.bp_rp, stars.g, stars.parallax)
    companion = np.where(heavy, np.sqrt(least_mass * most_mass), most_mass)
    other_star = _shows_another_star(stars, like, heaviest, companion, periods[:, 1])
    outer = circular_speed(host, np.array(_OUTER_RATIO), np.array(_OUTER_PERIOD)) / np.sqrt(2)
    scatter = np.sqrt(sample_variance(scores.evidence.error, stars.n_transits))
    twins = circular_speed(lightest[:, None], np.ones(1), periods[:, 1:])
    twin_shows = lines_part(stars, measured, twins, _most_eccentricity(periods[:, :1]))[:, 0]
    twin_shows |= too_dim_for_two(stars, LEVELS[1])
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
        Reason.OUTLIER: ~light & scores.evidence.outlier,
        Reason.NEAR_BOUNDARY: ~light & excess,
        Reason.FEW_TRANSITS: ~light & (measured.independent < _FEW_TRANSITS),
        Reason.NOISY: ~light,
        Reason.TWIN: ~twin_shows,
        Reason.BLENDED_STAR: other_star,
        Reason.SECOND_IMAGE: resolved,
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
        Flag.NO_ASTROMETRY: scored & ~like.is_usable(stars.ruwe, stars.parallax),
    }.items():
        flags[where] |= flag
    return Vetting(reason, period, host, least, most.max(1), least_mass, most_mass, flags)


def _host_masses(stars: Stars, given: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, the likeliest and the most that each host's mass can be."""
    best = estimate_mass(stars.bp_rp, stars.g, stars.parallax)
    of_dwarf = estimate_mass(stars.bp_rp, stars.g, np.full(len(stars), np.nan))
    least = np.where(best > of_dwarf, _LIGHTEST_GIANT, best)
    by_light = mass_by_luminosity(stars.g, stars.parallax)
    most = np.maximum(best, np.where(np.isfinite(by_light), by_light, _HEAVY_HOST))
    is_given = given > _LEAST_OF_ESTIMATE * of_dwarf
    return (
        np.where(is_given, given / _GIVEN_MASS_ERROR, least / _ESTIMATED_MASS_ERROR),
        np.where(is_given, given, best),
        np.where(is_given, given * _GIVEN_MASS_ERROR, most * _ESTIMATED_MASS_ERROR),
    )


def _most_eccentricity(period: Floats) -> Floats:
    return np.select(
        [period <= CIRCULAR_PERIOD, period > 0], [_TIDAL_ECCENTRICITY, MAX_ECCENTRICITY]
    )


def _speeds(stars: Measured, periods: Floats) -> Floats:
    """The lower and the upper limit on the circular speed, by star and period."""
    speeds, levels = np.full((2, *periods.shape), np.nan), np.array([1 - LEVELS[0], LEVELS[1]])
    for eccentricity in (_TIDAL_ECCENTRICITY, MAX_ECCENTRICITY):
        rows = _most_eccentricity(periods[:, 0]) == eccentricity
        shapes = partial(_unit_speeds, eccentricity)
        speeds[:, rows] = speed_bounds(stars[rows], periods[rows], shapes, levels, "all")
    return speeds


@lru_cache(maxsize=1024)
def _unit_speeds(most_eccentricity: float, n: int, node: int) -> LogDistribution:
    """Edge-on orbits, in NumPy: a list of candidates needs too few of them to repay JAX's start."""
    rng = np.random.default_rng(n)
    of_period, of_eccentricity, *angles = rng.random((4, _TEMPLATES))
    times = rng.random((_TEMPLATES, n))
    times[:, :2] = 0, 1
    e = most_eccentricity * of_eccentricity
    curves = velocity_curves(times * cycles_near(node, of_period)[:, None], e, np.array(angles))
    return LogDistribution(projection(np.ones(1), e) * curves.std(1, ddof=1))


def _least_tilt(stars: Measured, periods: Floats) -> Floats:
    """sin i of a grazing transit."""
    mass = stars.hosts.mass[:, None]
    radius = _SUN_RADIUS * mass**0.8 * 10 ** (0.2 * stars.hosts.excess_light[:, None])
    return np.sqrt(1 - np.minimum(radius / semimajor_axis_of(periods, mass), _MOST_GRAZING) ** 2)


def _shows_another_star(
    stars: Stars, like: RuweNoise, host: Floats, companion: Floats, period: Floats
) -> Bools:
    """Whether ``ruwe`` is high, and higher than the companion at this period can make it."""
    ruwe = stars.ruwe
    axis = semimajor_axis_of(period, host + companion) * companion / (host + companion)
    parallax = np.where(like.is_usable(ruwe, stars.parallax), stars.parallax, 0)
    mean, _ = like.ln_ruwe(_MOST_WOBBLE * axis * parallax / like.noise)
    return (ruwe > _HIGH_RUWE) & (np.log(ruwe) > mean + _RUWE_WIDTHS * like.ln_width)
