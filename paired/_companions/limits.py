"""Limits on an orbit's size from a star's scatter, by the CLs method.

A size is excluded when P(less scatter than seen | that size) / P(less scatter | no orbit) is
small. The ratio keeps a star that is quiet by luck from excluding what it could not have shown.
It needs no prior on the size, and for a strong signal it gives the usual confidence limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, RELEASE
from paired._core.runtime import progress_bar
from paired._core.settings import Method
from paired._core.stars import Stars
from paired._model.paper_prior import MAX_ECCENTRICITY, PERIOD_RANGE
from paired._simulation import templates
from paired._simulation.astrometry import Angles, RuweNoise, unit_wobble
from paired._simulation.systems import (
    RESOLUTION,
    Hosts,
    Measured,
    circular_speed,
    height_above_dwarfs,
    mass_ratio_of,
    orbital_speed,
    projection,
    random_sin_inclination,
)
from paired._simulation.templates import (
    LogDistribution,
    even_numbers,
    template_curves,
    template_transits,
)

_SPAN_STEP = np.log(1.3)
# Below this range an orbit is a straight line; above it, its phases are random.
_LN_CYCLES_RANGE = np.log([1e-4, 30.0])
_LN_SIZES = np.arange(-8, 20, 0.05)
_STARS_AT_ONCE = 10_000

_MOST_BY_PERIASTRON = 3.0  # the factor by which one transit of an orbit can raise the scatter
_FAINT_SHARE = 0.5  # of an orbit's scatter that a faint star's error is sure to show
_FAINT_BLUR = RESOLUTION / 2  # km/s of scatter that it need not show at all

# The lower of two limits is wrong more often than either, so ruwe's takes this part of the risk.
_RISK_OF_RUWE = 0.1
_LN_WOBBLE_CYCLES = np.log([0.02, 10.0])
_WOBBLES = 2**13

# A luminous companion moves the lines, and the centre of light, no less than a dark one of this
# mass ratio, unless it is a twin whose lines blend.
_TWIN_FREE_RATIO = 0.25
_HOT_VBROAD = 100.0  # km/s, for a hot star that has none
_TWIN_HEIGHT, _SEQUENCE_WIDTH = 0.75, 0.45  # magnitudes; the width is mostly of metallicity
_NARROW_SEQUENCE = (0.8, 3.5)  # of bp_rp: no turn-off, and dust only lifts a star
_SURE_PARALLAX = 2.0  # mas

Shapes = Callable[[int, int], LogDistribution]
"""From N and a node of the time span to the rms velocities of orbits of unit size."""

_Weigh = Callable[[Floats, Floats], Floats]
_Done = Callable[[int], object]  # told of each further number of stars


def _unseen(stars: int) -> None:
    """Progress that nobody follows."""


@dataclass(frozen=True)
class Geometry:
    """What is assumed of the orbits. An eccentricity or an inclination of None is unknown."""

    eccentricity: float | None = None
    inclination: float | None = None


def semiamplitude_bounds(stars: Measured, level: float, method: Method) -> Floats:
    """Upper limits on K; NaN for a star with no p-value."""
    spans = np.log(stars.hosts.duration)[:, None]
    with progress_bar(int(np.isfinite(stars.pvalue).sum()), "Limits") as bar:
        return _bounds(stars, spans, _unit_semiamplitudes, np.array([level]), method, bar.update)[
            0, :, 0
        ]


def mass_bounds(
    stars: Stars,
    measured: Measured,
    periods: Floats,
    orbits: Geometry,
    level: float,
    method: Method,
) -> tuple[Floats, Bools]:
    """The lower limit, median and upper limit of a dark companion's mass, by star and period.

    Only candidates have the first two, and not at a period where ``ruwe`` rules out every mass
    that would explain their scatter. Those periods are given too.
    """
    shapes, levels = partial(_unit_speeds, orbits), np.array([1 - level, 0.5, level])
    with progress_bar(int(np.isfinite(measured.pvalue).sum()), "Limits") as bar:
        speeds = speed_bounds(measured, periods, shapes, levels, method, bar.update)
    speeds[:2, ~(measured.pvalue < CANDIDATE_PVALUE)] = np.nan
    if method != "paper":
        by_ruwe = _speeds_by_ruwe(stars, periods, orbits, 1 - (1 - level) * _RISK_OF_RUWE)
        speeds[1:] = np.where(by_ruwe < speeds[1:], by_ruwe, speeds[1:])
    ruled_out = speeds[0] > speeds[2]
    speeds[:2, ruled_out] = np.nan
    primary = measured.hosts.mass[:, None]
    return primary * mass_ratio_of(speeds, primary, periods), ruled_out


def speed_bounds(
    stars: Measured,
    periods: Floats,
    shapes: Shapes,
    levels: Floats,
    method: Method,
    done: _Done = _unseen,
) -> Floats:
    """The circular speed that the scatter excludes at each of `levels`, by star and period."""
    ln_cycles = np.log(stars.hosts.duration[:, None] / periods)
    spans = np.nan_to_num(ln_cycles).clip(*_LN_CYCLES_RANGE)
    return _bounds(stars, spans, shapes, levels, method, done) * np.exp(
        np.maximum(spans - ln_cycles, 0)
    )


def twin_above_semiamplitude(stars: Stars, measured: Measured, level: float) -> Bools:
    """Whether a companion of like brightness may hide. At some period and tilt, its lines blend."""
    is_quiet = (measured.pvalue >= CANDIDATE_PVALUE) & ~_is_faint(measured)
    return ~(is_quiet & too_dim_for_two(stars, level))


def twin_above_mass(
    stars: Stars, measured: Measured, periods: Floats, most: Floats, orbits: Geometry, level: float
) -> Bools:
    """Whether a companion of like brightness may hide, by star and period, above `most`."""
    if orbits.inclination is None:
        tilt = random_sin_inclination(np.array((1 + level) / 2))
    else:
        tilt = np.sin(np.radians(orbits.inclination))
    e = MAX_ECCENTRICITY if orbits.eccentricity is None else orbits.eccentricity
    mass = measured.hosts.mass[:, None]
    speed = circular_speed(mass, np.ones(1), periods) * tilt
    would_show = lines_part(stars, measured, speed, e) | too_dim_for_two(stars, level)[:, None]
    return ~(would_show & (most < _TWIN_FREE_RATIO * mass) & ~_is_faint(measured)[:, None])


def lines_part(
    stars: Stars, measured: Measured, speed: Floats, eccentricity: Floats | float
) -> Bools:
    """Whether twins that each move at `speed`, by star and period, would show two sets of lines."""
    is_hot = measured.flags & Flag.HOT_OR_FAST_ROTATOR != 0
    known = (stars.vbroad >= 0) & (stars.vbroad < np.inf)
    vbroad = np.where(known, stars.vbroad, _HOT_VBROAD * is_hot)
    # An eccentric orbit spends its time where it is slow.
    return speed * (1 - eccentricity**2 / 4) > np.hypot(RESOLUTION, vbroad)[:, None]


def too_dim_for_two(stars: Stars, level: float) -> Bools:
    """Whether a star lies on the main sequence where twins, 0.75 mag above it, are unlikely."""
    from scipy.special import ndtri

    height = height_above_dwarfs(stars.bp_rp, stars.g, stars.parallax)
    is_cool = (stars.bp_rp > _NARROW_SEQUENCE[0]) & (stars.bp_rp < _NARROW_SEQUENCE[1])
    highest = _TWIN_HEIGHT - ndtri(max(level, 0.95)) * _SEQUENCE_WIDTH
    # A star far below is metal-poor, and so may be twins that lie further below.
    is_low = (height > -_TWIN_HEIGHT) & (height < highest)
    return is_cool & is_low & (stars.parallax > _SURE_PARALLAX)


def _is_faint(stars: Measured) -> Bools:
    return stars.flags & Flag.FAINT_METHOD != 0


def _bounds(
    stars: Measured,
    spans: Floats,
    shapes: Shapes,
    levels: Floats,
    method: Method,
    done: _Done = _unseen,
) -> Floats:
    """The sizes that are excluded at each of `levels`; NaN for a star with no p-value."""
    bounds = np.full((len(levels), *spans.shape), np.nan)
    rows = np.flatnonzero(~np.isnan(stars.pvalue))
    if method == "paper":
        bounds[:, rows] = _sizes(stars[rows], spans[rows], shapes, levels, _near_weights, done)
        return bounds
    bounds[:, rows] = _sizes(stars[rows], spans[rows], shapes, levels, templates.noise_shares, done)

    # An outlier may be a periastron, which an upper limit must allow for.
    most = np.fmin(stars.with_outliers, _MOST_BY_PERIASTRON * stars.scatter)
    # A faint star's error comes from the width of one summed correlation peak. That grows by only
    # a part of an orbit's scatter, and hardly at all for motion within the width of the lines.
    faint = rows[_is_faint(stars)[rows]]
    unseen = _FAINT_SHARE * _FAINT_BLUR * np.sqrt(stars[faint].orbit_dof)
    most[faint] = np.hypot(most[faint], unseen)
    rows, upper = rows[most[rows] > stars.scatter[rows]], levels > 0.5
    widest = replace(stars[rows], scatter=most[rows])
    bounds[np.ix_(upper, rows)] = _sizes(
        widest, spans[rows], shapes, levels[upper], templates.noise_shares
    )
    bounds[:, faint] *= _FAINT_SHARE ** np.sign(0.5 - levels)[:, None, None]
    return bounds


def _sizes(
    stars: Measured,
    spans: Floats,
    shapes: Shapes,
    levels: Floats,
    weigh: _Weigh,
    done: _Done = _unseen,
) -> Floats:
    hosts = stars.hosts
    ln_scatter = templates.ln_scatter(stars.scatter, hosts)
    counts = template_transits(stars.independent)
    ln_bounds = np.zeros((len(levels), *spans.shape))
    order = np.argsort(counts, kind="stable")
    for start in range(0, len(order), _STARS_AT_ONCE):
        part = order[start : start + _STARS_AT_ONCE]
        for n in np.unique(counts[part]):
            rows = part[counts[part] == n]
            weights = _ratio_weights(hosts[rows], ln_scatter[rows], weigh)
            ln_bounds[:, rows] = _between_nodes(
                weights, spans[rows], partial(shapes, int(n)), levels
            )
            done(len(rows))
    return np.exp(ln_bounds + (ln_scatter - np.log(stars.orbit_dof) / 2)[:, None])


def _ratio_weights(hosts: Hosts, ln_scatter: Floats, weigh: _Weigh) -> Floats:
    """For each star, how far the CLs ratio falls across each cell of ln(A/x)."""
    weights = np.empty((len(hosts), len(templates.RATIOS)))
    for n, rows in templates.batches(hosts.n_transits):
        along = weigh(ln_scatter[rows] - hosts.ln_sigma[rows], hosts.ln_sigma_err[rows])
        weights[rows] = along @ templates.exclusion_weights(n - 1)
    return weights / weights.sum(1, keepdims=True)


def _near_weights(centre: Floats, width: Floats) -> Floats:
    nodes, along = templates.noise_weights(centre, width)
    spread_out = np.zeros((len(centre), len(templates.LN_SIGNIFICANCE)))
    np.add.at(spread_out, (np.arange(len(centre))[:, None], nodes), along)
    return spread_out


def _speeds_by_ruwe(stars: Stars, periods: Floats, orbits: Geometry, level: float) -> Floats:
    """Upper limits on the circular speed, by star and period; NaN where ``ruwe`` sets none."""
    like = RuweNoise.of(stars.bp_rp, stars.g, stars.parallax)
    usable = np.flatnonzero(like.is_usable(stars.ruwe, stars.parallax) & np.isfinite(like.noise))
    ln_cycles = np.log(RELEASE.observing_days / periods)
    spans = np.nan_to_num(ln_cycles).clip(*_LN_WOBBLE_CYCLES)
    of_node, axes = partial(_unit_wobbles, orbits), np.nan * spans
    for start in range(0, len(usable), _STARS_AT_ONCE):
        rows = usable[start : start + _STARS_AT_ONCE]
        ruwe, scale = stars.ruwe[rows], like.noise[rows] * stars.ruwe[rows]
        chance = like[rows].chance_of_less(ruwe, scale * np.exp(templates.RATIO_EDGES)[:, None])
        ln_size = _between_nodes(-np.diff(chance.T), spans[rows], of_node, np.array([level]))[0]
        farthest = stars.parallax[rows] - 2 * like[rows].parallax_error(ruwe)
        axes[rows] = np.exp(ln_size) * (scale / farthest)[:, None]
    return np.where(ln_cycles >= _LN_WOBBLE_CYCLES[0], orbital_speed(axes, periods), np.nan)


def _between_nodes(
    weights: Floats, spans: Floats, shapes: Callable[[int], LogDistribution], levels: Floats
) -> Floats:
    """Quantiles of ln size at the two nodes about each span, interpolated."""
    position = spans / _SPAN_STEP
    result = np.zeros((len(levels), *spans.shape))
    for node in np.unique([np.floor(position), np.ceil(position)]):
        nearness = np.maximum(1 - np.abs(position - node), 0)
        rows = np.flatnonzero(nearness.any(1))
        smaller = 1 - shapes(int(node)).below(templates.RATIOS[:, None] - _LN_SIZES)
        cumulative = weights[rows] @ smaller
        for out, level in zip(result, levels, strict=True):
            out[rows] += nearness[rows] * _crossing(cumulative, level)[:, None]
    return result


def _crossing(cumulative: Floats, level: float) -> Floats:
    after = (cumulative < level).sum(1).clip(1, len(_LN_SIZES) - 1)
    low, high = np.take_along_axis(cumulative, after[:, None] + [-1, 0], 1).T
    share = ((level - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
    return _LN_SIZES[after - 1] + share * (_LN_SIZES[1] - _LN_SIZES[0])


@lru_cache(maxsize=1024)
def _unit_semiamplitudes(n: int, node: int) -> LogDistribution:
    of_period, of_eccentricity = even_numbers()[:2]
    shortest, longest = PERIOD_RANGE
    cycles = np.exp(node * _SPAN_STEP) / (shortest * (longest / shortest) ** of_period)
    curves = template_curves(n, cycles, MAX_ECCENTRICITY * of_eccentricity)
    return LogDistribution(np.sqrt(curves.squares / (n - 1)))


@lru_cache(maxsize=1024)
def _unit_speeds(orbits: Geometry, n: int, node: int) -> LogDistribution:
    cycles, e, tilt = _unit_orbits(orbits, node, even_numbers())
    curves = template_curves(n, cycles, e)
    return LogDistribution(projection(tilt, e) * np.sqrt(curves.squares / (n - 1)))


@lru_cache(maxsize=256)
def _unit_wobbles(orbits: Geometry, node: int) -> LogDistribution:
    uniform = even_numbers()[:, :_WOBBLES]
    cycles, e, tilt = _unit_orbits(orbits, node, uniform)
    angles = Angles(uniform[3], uniform[4], uniform[5], np.random.default_rng(0).random(_WOBBLES))
    return LogDistribution(unit_wobble(RELEASE.observing_days / cycles, e, tilt, angles))


def _unit_orbits(orbits: Geometry, node: int, uniform: Floats) -> tuple[Floats, Floats, Floats]:
    """Their turns, eccentricities and sin i."""
    of_tilt, of_eccentricity, of_period = uniform[:3]
    e = MAX_ECCENTRICITY * of_eccentricity
    if orbits.eccentricity is not None:
        e = np.full_like(e, orbits.eccentricity)
    tilt = random_sin_inclination(of_tilt)
    if orbits.inclination is not None:
        tilt = np.full_like(tilt, np.sin(np.radians(orbits.inclination)))
    return cycles_near(node, of_period), e, tilt


def cycles_near(node: int, uniform: Floats) -> Floats:
    """A band of periods: real transits are not so regular that one exact period stands out."""
    return np.exp((node + uniform - 0.5) * _SPAN_STEP)
