"""A transiting object's mass, and its odds of being a star, from the likelihood at its period.

With v the K that an orbit would have if it were circular, and r its rms velocity over v,

    L(v) = Σ L_shape[layer] orbits[layer, r] L_scatter(v r)

which is a correlation along ln v. Each companion then reads L at the v that it would show.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtr

from paired._core.arrays import Floats
from paired._core.gaia import CANDIDATE_PVALUE, Release
from paired._core.runtime import for_blocks
from paired._inference.limits import LN_RMS_CELLS, line_width, seen_at_periods
from paired._inference.measured import Measured
from paired._model import calibration, likelihood
from paired._model.cadence import Cadence
from paired._model.cells import Cells, cells_of
from paired._model.forward import Scales, relative_motion
from paired._model.grids import LogDistribution, each_times, percentiles_of
from paired._model.kepler import circular_speed, orbital_speed, semimajor_axis_of
from paired._model.likelihood import LN_SIGNALS, STEP
from paired._model.prior import Companions, OrbitPrior, quasi_random
from paired._model.stellar import LIGHTEST_STAR, dwarf_radius, light_ratio_in_g

_TILE, _FINER = 256, 3
_REACH = len(LN_RMS_CELLS)
_FFT_SIZE = fft.next_fast_len(len(LN_SIGNALS) + 2 * _REACH, real=True)
_SMOOTHING = STEP / np.sqrt(12)

_PLANETS = np.geomspace(*calibration.PLANET_MASSES, 33)[1::2]
# Of a dwarf's mass ratio. They narrow towards a twin, as those of `Cells` do.
_DWARF_EDGES = np.append(np.geomspace(0.01, 0.6, 52), 1 - np.linspace(0.6, 0, 13)[1:] ** 2 / 0.9)
_DWARFS = Companions(
    np.sqrt(_DWARF_EDGES[1:] * _DWARF_EDGES[:-1]), np.ones(len(_DWARF_EDGES) - 1, bool)
)
_ALIKE = 0.7  # of the host's light: from here the two eclipses can pass for one transit
_PARTING_WIDTH = 0.25  # in ln: how orbits differ in the rms that parts their lines
_DEPTH_WIDTH = 0.3  # in ln, for the radii and for limb darkening

_OfSpeed = Callable[[Floats], Floats]
"""From speeds in km/s, with a row for each star, to their likelihood."""


def mass_and_odds(
    stars: Measured, period: Floats, depth: Floats, prior: OrbitPrior
) -> tuple[Floats, Floats]:
    """Percentiles 16, 50 and 84 of the mass, for a host with an excess; and every host's odds."""
    masses, odds = np.full((len(stars), 3), np.nan), np.full(len(stars), np.nan)
    cells = cells_of(prior).finer(_FINER)
    edges, usable = cells.ratio_edges(), ~np.isnan(stars.pvalue + period + stars.hosts.mass)
    # Alike rows together, so that a tile reads few tables.
    order = np.lexsort((period, stars.hosts.n_transits, stars.transit_node))
    order = order[usable[order]]

    def fill(block: slice) -> None:
        rows = order[block]
        tile = stars[rows]
        seen, of_scatter = seen_at_periods(tile, period[rows], prior), tile.of_scatter(_SMOOTHING)
        with_others = _of_speed(tile, seen, _with_other_motion(tile, of_scatter))
        odds[rows] = _odds(tile, with_others, period[rows], depth[rows], prior)
        if (excess := tile.pvalue < CANDIDATE_PVALUE).any():
            tile, rows = tile[excess], rows[excess]
            alone = _of_speed(tile, seen[excess], of_scatter[excess])
            by_ratio = _of_companions(tile, alone, cells.companions(), period[rows], prior)
            masses[rows] = _masses(tile, by_ratio, cells, edges)

    for_blocks(fill, len(order), _TILE)
    return masses, odds


def _masses(
    stars: Measured, by_ratio: Floats, cells: Cells, edges: tuple[Floats, Floats]
) -> Floats:
    ln_ratios, below_edge = edges
    cumulative = each_times(by_ratio * stars.mass_weights(cells).total, below_edge)
    return np.exp(percentiles_of(cumulative, ln_ratios)[:, 1:4]) * stars.hosts.mass[:, None]


def _odds(
    stars: Measured, of_speed: _OfSpeed, period: Floats, depth: Floats, prior: OrbitPrior
) -> Floats:
    """The mean likelihood of dwarfs over that of planets."""
    mass = stars.hosts.mass[:, None]
    light = light_ratio_in_g(mass, _DWARFS.mass_ratio, stars.hosts.excess_light[:, None])
    weights = np.diff(prior._dwarf_cdf(np.maximum(mass * _DWARF_EDGES, LIGHTEST_STAR), mass))
    if len(rows := np.flatnonzero(~np.isnan(depth))):
        size = dwarf_radius(mass[rows] * _DWARFS.mass_ratio) / stars[rows].radius[:, None]
        weights[rows] *= _of_depth(depth[rows, None], np.minimum(size, 1), light[rows])
    doubled = np.where(light > _ALIKE, 2, 1)
    of_dwarfs = _of_companions(stars, of_speed, _DWARFS, period, prior, doubled)
    of_planets = of_speed(circular_speed(mass, _PLANETS / mass, period[:, None])).mean(axis=1)
    with np.errstate(invalid="ignore"):  # a prior may have no dwarfs
        odds = (weights * of_dwarfs).sum(axis=1) / weights.sum(axis=1) / of_planets
    return odds.clip(1 / calibration.MOST_ODDS, calibration.MOST_ODDS)


def _of_depth(depth: Floats, size: Floats, light: Floats) -> Floats:
    """The density of ln depth, for a dwarf of this radius and light over its host's.

    Over impact parameters, 1 − size of the eclipses are whole and 2 size graze. A grazing depth
    goes as the overlap to the power 3/2.
    """
    ln_share = np.log(depth * (1 + light) / size**2)
    whole = np.exp(-((ln_share / _DEPTH_WIDTH) ** 2) / 2) / (np.sqrt(2 * np.pi) * _DEPTH_WIDTH)
    grazing = 2 / 3 * np.exp(2 / 3 * ln_share) * ndtr(-ln_share / _DEPTH_WIDTH)
    return (1 - size) * whole + 2 * size * grazing + 1e-30


def _of_companions(
    stars: Measured,
    of_speed: _OfSpeed,
    tried: Companions,
    period: Floats,
    prior: OrbitPrior,
    times_period: np.ndarray | int = 1,
) -> Floats:
    """The likelihood by star and companion, whose lines may blend with the host's."""
    hosts, period = stars.hosts, period[:, None]
    scales = Scales.of(hosts.mass[:, None], hosts.excess_light[:, None], tried, prior.light)
    speed = orbital_speed(semimajor_axis_of(period, 1), period) / np.cbrt(times_period)
    parting = scales.parting_rms * (line_width(stars) / calibration.RESOLUTION)[:, None]
    blends = ndtr(np.log(parting * np.sqrt(2) / speed) / _PARTING_WIDTH)
    return blends * of_speed(speed * scales.blended) + (1 - blends) * of_speed(
        speed * scales.primary
    )


def _of_speed(stars: Measured, seen: Floats, of_scatter: np.ndarray) -> _OfSpeed:
    """`seen` lies along `LN_RMS_CELLS`, and `of_scatter` along `LN_SIGNALS`."""
    level_beyond = np.pad(of_scatter.astype(np.float64), ((0, 0), (_REACH, _REACH)), "edge")
    spectrum = fft.rfft(level_beyond, _FFT_SIZE) * fft.rfft(seen, _FFT_SIZE).conj()
    along = fft.irfft(spectrum, _FFT_SIZE)[:, : len(LN_SIGNALS) + _REACH]
    along = np.maximum(along, likelihood.LEAST_LIKELIHOOD**1.4)  # above the transform's rounding
    first = stars.ln_rms[:, None] + LN_SIGNALS[0] - _REACH * STEP - LN_RMS_CELLS[0]

    def read(speed: Floats) -> Floats:
        position = ((np.log(speed + 1e-30) - first) / STEP).clip(0, along.shape[1] - 1.001)
        node = position.astype(np.intp)
        low, high = (np.take_along_axis(along, at, axis=1) for at in (node, node + 1))
        return low + (position - node) * (high - low)

    return read


def _with_other_motion(stars: Measured, of_scatter: np.ndarray) -> Floats:
    """The likelihood, if another companion or the host's own jitter may be the larger motion."""
    ln_edges = stars.ln_rms[:, None] + LN_SIGNALS + STEP / 2
    larger = calibration.OTHER_COMPANION_SHARE * (
        1 - _other_rms(stars.hosts.release).below(ln_edges)
    )
    rows = np.flatnonzero(stars.jitter > 0)
    of_jitter = ndtr((np.log(stars.jitter[rows, None]) - ln_edges[rows]) / calibration.JITTER_WIDTH)
    larger[rows] += (1 - larger[rows]) * calibration.JITTERY_HOST_SHARE * of_jitter
    of_other = np.cumsum((-np.diff(larger) * of_scatter[:, 1:])[:, ::-1], axis=1)[:, ::-1]
    return (1 - larger) * of_scatter + np.pad(of_other, ((0, 0), (0, 1)))


@lru_cache(maxsize=4)
def _other_rms(release: Release) -> LogDistribution:
    """What the default prior's companions do to a Sun with a usual number of transits."""
    prior, uniform = OrbitPrior(period=calibration.OTHER_COMPANION_PERIODS), quasi_random(15)
    cadence = Cadence(round(calibration.MEAN_TRANSITS), release.usual_span)
    motion = relative_motion(prior._orbits(uniform), cadence, np.random.default_rng(0))
    scales = Scales.of(1.0, 0.0, prior._companions(uniform[-1], 1.0), prior.light)
    return LogDistribution(motion.rms * scales.measured(motion.separation))
