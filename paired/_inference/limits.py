"""Limits on an orbit's size from a star's scatter, by the CLs method.

A size is excluded when P(less scatter than seen | that size) / P(less scatter | no orbit) is
small. The ratio keeps a star that is quiet by luck from excluding what it could not have shown.
It needs no prior on the size, and for a strong signal it gives the usual confidence limits.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.special import ndtri

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, Release
from paired._core.runtime import progress_bar
from paired._inference.measured import Measured
from paired._model import calibration, likelihood
from paired._model.cadence import TRANSIT_NODES, Cadence
from paired._model.forward import relative_motion, relative_semiamplitude, relative_wobble
from paired._model.grids import LogDistribution, each_times, groups_of, quantiles_of
from paired._model.kepler import (
    circular_speed,
    mass_ratio_of,
    orbital_speed,
    semimajor_axis_of,
)
from paired._model.prior import OrbitPrior, Orbits, quasi_random
from paired._model.stellar import height_above_dwarfs

LN_RMS_CELLS = likelihood.STEP * np.arange(-170.0, 30)
"""ln of an orbit's rms velocity, over the K that it would have if it were circular."""

_NODE_STEP = np.log(1.5)  # between the periods, or the spans, at which orbits are drawn
_PERIOD_RANGE = (0.25, 1e7)  # days; beyond it an orbit's phases are random, or it is a line
_MANY_CYCLES = 10.0  # with more than these in the span, its length no longer matters
_LN_SIZES, _STRIDE = np.linspace(-8, 20, 561), 10
_WOBBLE_EDGES = np.arange(-5, 3, 0.08)  # ln of a wobble, over the one that would make all of ruwe
_LOG2_ORBITS, _LOG2_WOBBLES = 14, 13
_MOST_TRANSITS = 30  # more fall in hardly more visits, and would narrow a limit by a few per cent
_YEAR = 365.25  # days
_STARS_AT_ONCE = 10_000

# The lower of two limits is wrong more often than either, so ruwe's takes this part of the risk.
_RISK_OF_RUWE = 0.1
_FEWEST_WOBBLE_CYCLES = 0.02

# A luminous companion moves the lines, and the centre of light, no less than a dark one of this
# mass ratio, unless it is a twin whose lines blend.
_TWIN_FREE_RATIO = 0.25
_HOT_VBROAD = 100.0  # km/s, for a hot star that has none
_TWIN_HEIGHT, _SEQUENCE_WIDTH = 0.75, 0.45  # magnitudes; the width is mostly of metallicity
_NARROW_SEQUENCE = (0.8, 3.5)  # of bp_rp: no turn-off, and dust only lifts a star
_SURE_PARALLAX = 2.0  # mas

_Unit = Callable[[int], LogDistribution]
"""From a node to what orbits of unit size would give there."""


def semiamplitude_bounds(stars: Measured, prior: OrbitPrior, level: float) -> Floats:
    """Upper limits on K; NaN for a star with no p-value."""
    # The tilt cancels from the scatter over K, but a face-on orbit has neither.
    units = partial(_rms_over_k, replace(prior._of_orbits, inclination=None), stars.by_paper)
    return _bounds(stars, np.log(stars.hosts.duration)[:, None], units, np.array([level]))[0, :, 0]


def mass_bounds(
    stars: Measured, periods: Floats, prior: OrbitPrior, level: float
) -> tuple[Floats, Bools]:
    """The lower limit, median and upper limit of a dark companion's mass, by star and period.

    Only candidates have the first two, and not at a period where ``ruwe`` rules out every mass
    that would explain their scatter. Those periods are given too.
    """
    speeds, by_ruwe = speed_bounds(stars, periods, prior, np.array([1 - level, 0.5, level]))
    speeds[1:] = np.minimum(speeds[1:], by_ruwe)
    ruled_out = speeds[0] > speeds[2]
    speeds[:2, ruled_out] = np.nan
    primary = stars.hosts.mass[:, None]
    masses = primary * mass_ratio_of(speeds, primary, periods)
    masses[2] = or_no_limit(masses[2], prior)
    return masses, ruled_out


def speed_bounds(
    stars: Measured, periods: Floats, prior: OrbitPrior, levels: Floats
) -> tuple[Floats, Floats]:
    """Limits on the K of a circular orbit seen edge-on, by star and period.

    First the scatter's, at each of `levels`; only a candidate has any but the last. Then the upper
    limit of ``ruwe``, which is infinite where it sets none.
    """
    nodes, stretch = _equivalent_periods(stars, periods)
    units = partial(_rms_over_speed, prior._of_orbits, stars.hosts.release, stars.by_paper)
    speeds = _bounds(stars, np.log(nodes), units, levels) * stretch
    speeds[:-1, ~(stars.pvalue < CANDIDATE_PVALUE)] = np.nan
    speeds[:, np.isnan(periods)] = np.nan
    if stars.by_paper:
        return speeds, np.full(periods.shape, np.inf)
    return speeds, _speeds_by_ruwe(stars, periods, prior, 1 - (1 - levels[-1]) * _RISK_OF_RUWE)


def seen_at_periods(stars: Measured, period: Floats, prior: OrbitPrior) -> Floats:
    """The orbits of each star's period along `LN_RMS_CELLS`, weighed by the star's shape."""
    position = np.log(_equivalent_periods(stars, period[:, None])[0][:, 0]) / _NODE_STEP
    transits = np.minimum(TRANSIT_NODES[stars.transit_node], _MOST_TRANSITS)
    of_shape = likelihood.of_shape(transits, stars.ln_shape, stars.noise_fraction)
    by_layer = np.column_stack([of_shape * ~stars.outlier[:, None], stars.outlier])
    seen, lower = np.zeros((len(stars), len(LN_RMS_CELLS))), np.floor(position).astype(np.int64)
    for rows in groups_of(lower * (_MOST_TRANSITS + 1) + transits, _STARS_AT_ONCE):
        key = prior._of_orbits, stars.hosts.release, stars.by_paper, int(transits[rows[0]])
        for node in int(lower[rows[0]]), int(lower[rows[0]]) + 1:
            nearness = 1 - np.abs(position[rows, None] - node)
            seen[rows] += nearness * each_times(by_layer[rows], _seen_at(*key, node)[1])
    return seen / seen.sum(axis=1, keepdims=True)


def or_no_limit(mass: Floats, prior: OrbitPrior) -> Floats:
    """Upper limits on a mass, infinite where they rule out no companion that is thought of."""
    return np.where(mass > prior.max_mass, np.inf, mass)


def _equivalent_periods(stars: Measured, periods: Floats) -> tuple[Floats, Floats]:
    """The period that would show as much of itself in the usual span, and be about as eccentric.

    Then the factor by which it lies beyond the longest that is drawn.
    """
    release, span = stars.hosts.release, stars.hosts.duration[:, None]
    few_cycles = np.clip(1 + np.log(periods / span) / np.log(_MANY_CYCLES), 0, 1)
    equivalent = np.nan_to_num(periods * (release.usual_span / span) ** few_cycles, nan=1)
    nodes = equivalent.clip(*_PERIOD_RANGE)
    return nodes, np.maximum(equivalent / nodes, 1)


def twin_above_semiamplitude(stars: Measured, level: float) -> Bools:
    """Whether a companion of like brightness may hide. At some period and tilt, its lines blend."""
    is_quiet = (stars.pvalue >= CANDIDATE_PVALUE) & ~stars.is_faint
    return ~(is_quiet & too_dim_for_two(stars, level))


def twin_above_mass(
    stars: Measured, periods: Floats, most: Floats, prior: OrbitPrior, level: float
) -> Bools:
    """Whether a companion of like brightness may hide, by star and period, above `most`."""
    mass = stars.hosts.mass
    would_show = twin_would_show(stars, mass, periods, prior, level)
    return ~(would_show & (most < _TWIN_FREE_RATIO * mass[:, None]) & ~stars.is_faint[:, None])


def twin_would_show(
    stars: Measured, mass: Floats, periods: Floats, prior: OrbitPrior, level: float
) -> Bools:
    """Whether twins of this mass would show two sets of lines or too much light, by period."""
    tilt = np.quantile(prior._orbits(quasi_random(10)).sin_inclination, (1 - level) / 2)
    # An eccentric orbit spends its time where it is slow.
    slowing = 1 - prior._eccentricity_at(np.full(periods.shape, level), periods) ** 2 / 4
    speed = circular_speed(mass[:, None], np.ones(1), periods) * tilt * slowing
    lines_part = speed > line_width(stars)[:, None]
    return lines_part | too_dim_for_two(stars, level)[:, None]


def line_width(stars: Measured) -> Floats:
    """In km/s: the spectrograph's, with the star's rotation."""
    vbroad, is_hot = stars.gaia.vbroad, stars.flags & Flag.HOT_OR_FAST_ROTATOR != 0
    vbroad = np.where((vbroad >= 0) & (vbroad < np.inf), vbroad, _HOT_VBROAD * is_hot)
    return np.hypot(calibration.RESOLUTION, vbroad)


def too_dim_for_two(measured: Measured, level: float) -> Bools:
    """Whether a star lies on the main sequence where twins, 0.75 mag above it, are unlikely."""
    stars = measured.gaia
    height = height_above_dwarfs(stars.bp_rp, stars.g, stars.parallax)
    is_cool = (stars.bp_rp > _NARROW_SEQUENCE[0]) & (stars.bp_rp < _NARROW_SEQUENCE[1])
    highest = _TWIN_HEIGHT - ndtri(max(level, 0.95)) * _SEQUENCE_WIDTH
    # A star far below is metal-poor, and so may be twins that lie further below.
    is_low = (height > -_TWIN_HEIGHT) & (height < highest)
    return is_cool & is_low & (stars.parallax > _SURE_PARALLAX)


def _bounds(
    stars: Measured, ln_nodes: Floats, units: Callable[[int, int], LogDistribution], levels: Floats
) -> Floats:
    """The sizes that are excluded, by level, star and node; NaN for a star with no p-value."""
    bounds = np.full((len(levels), *ln_nodes.shape), np.nan)
    widest, faint = stars.ln_x_at_most.copy(), stars.is_faint & (not stars.by_paper)
    # A faint star's error comes from the width of one summed correlation peak. That grows by only
    # a part of an orbit's scatter, and hardly at all for motion within the width of the lines.
    unseen = calibration.FAINT_RESPONSE * calibration.FAINT_BLIND_SPOT
    dof = stars.hosts.n_transits[faint] - 1
    widest[faint] = np.log(np.exp(2 * widest[faint]) + dof * unseen**2) / 2

    scored, upper = np.flatnonzero(~np.isnan(stars.pvalue)), levels > 0.5
    transits = np.minimum(TRANSIT_NODES[stars.transit_node], _MOST_TRANSITS)
    with progress_bar(len(scored), "Limits") as bar:
        for group in groups_of(transits[scored], _STARS_AT_ONCE):
            rows = scored[group]
            unit = partial(units, int(transits[rows[0]]))
            bounds[:, rows] = _sizes(stars[rows], ln_nodes[rows], unit, levels)
            rows = rows[widest[rows] > stars.ln_x[rows]]
            wider = replace(stars[rows], ln_x=widest[rows])
            bounds[np.ix_(upper, rows)] = _sizes(wider, ln_nodes[rows], unit, levels[upper])
            bar.update(len(group))
    bounds[:, faint] *= calibration.FAINT_RESPONSE ** np.sign(0.5 - levels)[:, None, None]
    return bounds


def _sizes(stars: Measured, ln_nodes: Floats, unit: _Unit, levels: Floats) -> Floats:
    hosts = stars.hosts
    # For each star, how far the CLs ratio falls across each cell of ln(A/x).
    weights = np.empty((len(hosts), len(likelihood.RATIOS)))
    for rows in groups_of(hosts.n_transits, _STARS_AT_ONCE):
        ln_significance = stars.ln_x[rows] - hosts.ln_sigma[rows]
        along = likelihood.noise_weights(ln_significance, hosts.ln_sigma_err[rows])
        weights[rows] = along @ likelihood.exclusion_weights(int(hosts.n_transits[rows[0]]) - 1)
    weights /= weights.sum(1, keepdims=True)
    return np.exp(
        _between_nodes(weights, likelihood.RATIOS, ln_nodes, unit, levels) + stars.ln_rms[:, None]
    )


def _speeds_by_ruwe(stars: Measured, periods: Floats, prior: OrbitPrior, level: float) -> Floats:
    like, release, axes = stars.ruwe_noise, stars.hosts.release, np.full(periods.shape, np.inf)
    longest = release.observing_days / _FEWEST_WOBBLE_CYCLES
    # One node is at a year, where the parallax takes up much of the wobble.
    ln_nodes = np.log(np.nan_to_num(periods, nan=1).clip(_PERIOD_RANGE[0], longest) / _YEAR)
    unit = partial(_wobble_over_axis, prior._of_orbits, release)
    usable = np.flatnonzero(stars.has_astrometry)
    cells = (_WOBBLE_EDGES[1:] + _WOBBLE_EDGES[:-1]) / 2
    for start in range(0, len(usable), _STARS_AT_ONCE):
        rows = usable[start : start + _STARS_AT_ONCE]
        ruwe = stars.gaia.ruwe[rows]
        scale = like.noise[rows] * ruwe
        chance = like[rows].chance_of_less(ruwe, scale * np.exp(_WOBBLE_EDGES)[:, None])
        ln_size = _between_nodes(
            -np.diff(chance.T), cells, ln_nodes[rows], unit, np.array([level])
        )[0]
        farthest = stars.gaia.parallax[rows] - 2 * like[rows].parallax_error(ruwe)
        axes[rows] = np.exp(ln_size) * (scale / farthest)[:, None]
    return np.where(periods <= longest, orbital_speed(axes, periods), np.inf)


def _between_nodes(
    weights: Floats, cells: Floats, ln_nodes: Floats, unit: _Unit, levels: Floats
) -> Floats:
    """Quantiles of ln size, by level, star and node, from those at the two whole nodes about each.

    P(size < S) = Σ weights × P(unit > A/S), for `weights` of shape (stars, `cells` of ln(A/x)).
    """
    position = ln_nodes / _NODE_STEP
    result = np.zeros((len(levels), *position.shape))
    for node in np.unique([np.floor(position), np.ceil(position)]):
        nearness = np.maximum(1 - np.abs(position - node), 0)
        rows = np.flatnonzero(nearness.any(1))
        smaller = 1 - unit(int(node)).below(cells[:, None] - _LN_SIZES)
        result[:, rows] += nearness[rows] * _crossings(weights[rows], smaller, levels)[:, :, None]
    return result


def _crossings(weights: Floats, smaller: Floats, levels: Floats) -> Floats:
    """Where each row of `weights @ smaller` reaches each level, by level and row.

    A look at a few of `_LN_SIZES` shows between which the others need be worked out.
    """
    sizes = np.empty((len(levels), len(weights)))
    coarse = weights @ np.ascontiguousarray(smaller[:, _STRIDE:-1:_STRIDE])
    for out, level in zip(sizes, levels, strict=True):
        first = _STRIDE * (coarse < level).sum(axis=1)
        for rows in groups_of(first, len(first)):
            near = slice(first[rows[0]], first[rows[0]] + _STRIDE + 1)
            cumulative = weights[rows] @ smaller[:, near]
            out[rows] = quantiles_of(cumulative, _LN_SIZES[near], np.array([level]))[:, 0]
    return sizes


@lru_cache(maxsize=1024)
def _rms_over_k(prior: OrbitPrior, by_paper: bool, n: int, node: int) -> LogDistribution:
    orbits = prior._orbits(quasi_random(_LOG2_ORBITS))
    cadence = Cadence(n, np.exp(node * _NODE_STEP), bunched=not by_paper)
    rms = relative_motion(orbits, cadence, np.random.default_rng(n)).rms
    return LogDistribution(rms / relative_semiamplitude(orbits))


def _rms_over_speed(
    prior: OrbitPrior, release: Release, by_paper: bool, n: int, node: int
) -> LogDistribution:
    return _seen_at(prior, release, by_paper, n, node)[0]


@lru_cache(maxsize=1024)
def _seen_at(
    prior: OrbitPrior, release: Release, by_paper: bool, n: int, node: int
) -> tuple[LogDistribution, Floats]:
    """The rms over a circular orbit's speed; and its counts by the layers of `Motions`."""
    orbits = _orbits_near(prior, np.exp(node * _NODE_STEP), _LOG2_ORBITS)
    cadence = Cadence(n, release.usual_span, not by_paper)
    motion = relative_motion(orbits, cadence, np.random.default_rng(n))
    speed = orbital_speed(semimajor_axis_of(orbits.period, 1), orbits.period)
    seeming, weight = likelihood.with_outlier(motion, n)
    cell, as_outlier = likelihood.nearest(LN_RMS_CELLS, np.log([motion.rms, seeming] / speed))
    size, shapes = len(LN_RMS_CELLS), len(likelihood.LN_SHAPES)
    by_shape = np.bincount(likelihood.shape_cells(motion) * size + cell, minlength=shapes * size)
    counts = np.vstack([by_shape.reshape(shapes, size), np.bincount(as_outlier, weight, size)])
    return LogDistribution(motion.rms / speed), counts


@lru_cache(maxsize=256)
def _wobble_over_axis(prior: OrbitPrior, release: Release, node: int) -> LogDistribution:
    orbits = _orbits_near(prior, _YEAR * np.exp(node * _NODE_STEP), _LOG2_WOBBLES)
    return LogDistribution(relative_wobble(orbits, release) / semimajor_axis_of(orbits.period, 1))


def _orbits_near(prior: OrbitPrior, period: float, log2_size: int) -> Orbits:
    """A band of periods: real transits are not so regular that one exact period stands out."""
    uniform = quasi_random(log2_size)
    return prior._orbits(uniform, period * np.exp((uniform[0] - 0.5) / 2 * _NODE_STEP))
