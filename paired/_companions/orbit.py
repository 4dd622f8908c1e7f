"""A companion's period and mass, from the star's velocity scatter and its ``ruwe`` together.

Each star has two likelihoods: one along the scatter that an orbit makes, and one along its wobble.
A mass ratio only shifts the two against the table of `motions`, so the sums over all orbits are a
few small matrix products. Nothing is sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr

from paired._companions import belief, motions
from paired._companions.motions import LN_SPEEDS, LN_WOBBLES, SPEED_STEPS, STEP, WOBBLE_STEPS
from paired._core.arrays import Bools, Floats, Ints
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, RELEASE, is_partly_resolved
from paired._core.runtime import for_blocks
from paired._core.stars import Orbits, RowForRow, Scores, Stars
from paired._model.paper_prior import PERCENTILES
from paired._scoring.verdict import bits
from paired._simulation import astrometry, templates
from paired._simulation.astrometry import RuweNoise, centre_of_light, light_ratio_in_g
from paired._simulation.systems import Hosts, Measured, light_ratio

# The axes of the likelihoods.
_LN_RATIOS = STEP * np.arange(-140.0, 100)  # the orbit's scatter over the star's
_LN_IN_NOISES = STEP * np.arange(-100.0, 180)  # the wobble over the star's astrometric noise
_LN_IN_AU = STEP * np.arange(-275.0, 75)  # the wobble over the cube root of the primary's mass

# Where no orbit explains both measurements, each alone still speaks. This also keeps every
# product clear of the slow numbers at the bottom of single precision.
_LEAST_LIKELIHOOD = 1e-10
_TILE = 64  # stars at once

_QUIET_DEVIATE = 3.09  # p = 0.001
_QUIET_RUWE = (1.25, 1.4)  # the usual cuts, between which a star's own is kept
_WIDEST_RANGE = 10.0  # of p84 over p16
_LONGEST_SEEN = 2 * RELEASE.observing_days

_REGIMES = slice(belief.CLOSE_CELLS), slice(belief.CLOSE_CELLS, None)
_LN_RATIO_EDGES = np.log(np.union1d(belief.RATIO_LOW, belief.RATIO_HIGH))
_BELOW_EDGE = np.clip(
    (_LN_RATIO_EDGES - np.log(belief.RATIO_LOW)[:, None])
    / np.log(belief.RATIO_HIGH / belief.RATIO_LOW)[:, None],
    0,
    1,
)
"""The share of each cell of mass ratio, dark or luminous, that lies below each edge of either."""


@dataclass(frozen=True)
class Clues(RowForRow):
    """All that the posterior reads of each star."""

    hosts: Hosts  # N is 0 where the velocity says nothing
    scatter: Floats  # km/s: the root of the velocities' sum of squares about their mean
    like: RuweNoise
    ruwe: Floats
    parallax: Floats  # NaN unless it and ruwe can be used
    shortest_period: Floats
    is_loud: Bools  # whether either measurement is more than a single star's

    @classmethod
    def of(cls, stars: Stars, scores: Scores, mass: Floats) -> Self:
        """A `mass` of NaN is estimated."""
        stars = astrometry.without_fillers(stars)
        like = RuweNoise.of(stars.bp_rp, stars.g, stars.parallax)
        measured = Measured.of(stars, scores, mass)
        hosts = measured.hosts
        n = np.where(np.isnan(measured.pvalue), 0, hosts.n_transits)
        # The star is at least as small as it would be at the nearest that its parallax allows.
        nearest = stars.parallax + 3 * like.parallax_error(stars.ruwe)
        quiet_ruwe = np.clip(np.exp(like.ln_centre + _QUIET_DEVIATE * like.ln_width), *_QUIET_RUWE)
        return cls(
            replace(hosts, n_transits=n),
            measured.scatter,
            like,
            stars.ruwe,
            np.where(like.is_usable(stars.ruwe, stars.parallax), stars.parallax, np.nan),
            belief.shortest_period(hosts.mass, stars.bp_rp, stars.g, nearest),
            (measured.pvalue < CANDIDATE_PVALUE) | (stars.ruwe > quiet_ruwe),
        )

    @property
    def is_informative(self) -> Bools:
        """Whether there is a primary's mass, and at least one of the two measurements."""
        has_one = (self.hosts.n_transits > 0) | ~np.isnan(self.parallax)
        return has_one & ~np.isnan(self.hosts.mass)


def describe_companions(stars: Stars, scores: Scores, mass: Floats) -> Orbits:
    """The companion of each star that is not quiet in both its velocity and its ``ruwe``."""
    clues = Clues.of(stars, scores, mass)
    wanted = clues.is_loud & clues.is_informative
    values = np.full((len(stars), 2 * len(PERCENTILES) + 2), np.nan, order="F")
    tiles = _tiles(np.flatnonzero(wanted), clues.hosts.n_transits)

    def fill(block: slice) -> None:
        for rows in tiles[block]:
            values[rows] = _summarise(clues[rows])

    for_blocks(fill, len(tiles), 8)
    period, companion_mass, chances = np.split(values, [len(PERCENTILES), -2], axis=1)
    no_astrometry = np.isnan(clues.parallax)
    _, low, median, high, _ = period.T
    loose = (high > _WIDEST_RANGE * low) | (median > _LONGEST_SEEN)
    loose |= wanted & (no_astrometry | (clues.hosts.n_transits == 0))
    flags = (
        bits(no_astrometry, Flag.NO_ASTROMETRY)
        | bits(loose, Flag.PERIOD_UNCONSTRAINED)
        | bits(wanted & is_partly_resolved(stars.multi_peak), Flag.PARTLY_RESOLVED)
    )
    primary = np.where(wanted, clues.hosts.mass, np.nan)
    return Orbits(primary, period, companion_mass, chances[:, 0], chances[:, 1], flags)


def period_mass_plane(star: Clues) -> tuple[Floats, Floats, Floats]:
    """The edges of cells in period and in mass, and one star's posterior in each cell."""
    speeds, wobbles = _velocity_rows(star)[0], _wobble_rows(star)
    table = motions.motions(max(star.hosts.n_transits[0], 1))
    plane = np.vstack(
        [
            (speeds @ table[cells] * of_regime[0]).sum(axis=2)
            for cells, of_regime in zip(_REGIMES, wobbles, strict=True)
        ]
    )
    plane = plane * belief.period_weights(star.shortest_period).T
    plane *= belief.mass_weights(star.hosts.mass, star.hosts.excess_light).total
    masses = star.hosts.mass * np.exp(_LN_RATIO_EDGES)
    return belief.PERIOD_EDGES, masses, plane @ np.diff(_BELOW_EDGE) / plane.sum()


def _tiles(rows: Ints, n_transits: Ints) -> list[Ints]:
    """The rows in sets that share their N, and so their tables."""
    rows = rows[np.argsort(n_transits[rows], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(n_transits[rows])) + 1)
    return [group[at : at + _TILE] for group in groups for at in range(0, len(group), _TILE)]


def _summarise(tile: Clues) -> Floats:
    """The percentiles of period and of mass, and the two probabilities, side by side."""
    mass = tile.hosts.mass
    prior = belief.mass_weights(mass, tile.hosts.excess_light)
    of_period = belief.period_weights(tile.shortest_period).astype(np.float32)
    table = motions.motions(max(tile.hosts.n_transits[0], 1))
    speeds = _velocity_rows(tile)
    weighted = (speeds * prior.total.astype(np.float32)[:, :, None]).transpose(0, 2, 1)

    by_period, by_ratio = np.empty(of_period.shape), np.zeros(prior.total.shape)
    for cells, wobbles in zip(_REGIMES, _wobble_rows(tile), strict=True):
        flat = table[cells].reshape(-1, table[0].size)
        by_period[:, cells] = _each_times((weighted @ wobbles).reshape(len(mass), -1), flat.T)
        of_any_period = _each_times(of_period[:, cells], flat).reshape(-1, *table[0].shape)
        by_ratio += np.einsum("srw,srw->sr", speeds @ of_any_period, wobbles)

    periods = np.cumsum(np.pad(by_period * of_period, ((0, 0), (1, 0))), axis=1)
    ratios = _each_times(by_ratio * prior.total, _BELOW_EDGE)
    chances = [(by_ratio * part).sum(axis=1) for part in (prior.substellar, prior.too_massive)]
    return np.column_stack(
        [
            np.exp(_percentiles(periods, np.log(belief.PERIOD_EDGES))),
            np.exp(_percentiles(ratios, _LN_RATIO_EDGES)) * mass[:, None],
            *np.minimum(chances / ratios[:, -1], 1),
        ]
    )


def _percentiles(cumulative: Floats, edges: Floats) -> Floats:
    wanted = cumulative[:, -1:] * np.divide(PERCENTILES, 100)
    after = (cumulative[:, None] < wanted[:, :, None]).sum(axis=2)
    low, high = (np.take_along_axis(cumulative, at, axis=1) for at in (after - 1, after))
    return edges[after - 1] + (wanted - low) / (high - low) * (edges[after] - edges[after - 1])


def _velocity_rows(tile: Clues) -> np.ndarray:
    """The likelihood of each star's scatter, by mass ratio and by the table's speeds."""
    hosts, n = tile.hosts, int(tile.hosts.n_transits[0])
    if not n:
        return np.ones((len(hosts), len(belief.MASS_RATIOS), len(LN_SPEEDS)), np.float32)
    ln_scatter = templates.ln_scatter(tile.scatter, hosts)
    of_noise = templates.noise_shares(ln_scatter - hosts.ln_sigma, hosts.ln_sigma_err)
    of_noise = np.maximum(of_noise, 1e-15).astype(np.float32)
    likelihood = _from_peak(_each_times(of_noise, _scatter_density(n - 1)))

    ratio, mass = belief.MASS_RATIOS, hosts.mass[:, None]
    ln_scale = np.log(mass * (1 + ratio)) / 3
    first = LN_SPEEDS[0] + ln_scale - (ln_scatter - np.log(n - 1) / 2)[:, None] - _LN_RATIOS[0]
    read = _reader(likelihood, SPEED_STEPS, len(LN_SPEEDS))
    rows = read(first + np.log(centre_of_light(ratio, 0)))
    # Lines that stay close blend, and move as the centre of light does.
    shine = belief.LUMINOUS
    light = light_ratio(mass, ratio[shine], hosts.excess_light[:, None])
    blended = read(first[:, shine] + _ln(centre_of_light(ratio[shine], light)))
    limit = (np.log(belief.blending_speed(light)) - ln_scale[:, shine] - LN_SPEEDS[0]) / (
        STEP * SPEED_STEPS
    ) + 0.5
    share = limit.astype(np.float32)[:, :, None] - np.arange(len(LN_SPEEDS), dtype=np.float32)
    np.clip(share, 0, 1, out=share)
    rows[:, shine] = share * blended + (1 - share) * rows[:, shine]
    return rows


def _wobble_rows(tile: Clues) -> tuple[np.ndarray, np.ndarray]:
    """The likelihood of each ruwe, by mass ratio and the table's wobbles: of close and wide pairs.

    Only a close pair may owe its wobble to a third star.
    """
    known, mass = ~np.isnan(tile.parallax), tile.hosts.mass[:, None]
    mean, width = (each.T for each in tile.like.ln_ruwe(np.exp(_LN_IN_NOISES)[:, None]))
    deviate = (np.log(tile.ruwe)[:, None] - mean) / width
    # A ruwe far below the centre says no more than one a little below it.
    deviate -= np.minimum(deviate[:, :1] + 3, 0)
    alone = np.where(known[:, None], _bell(deviate) / width.astype(np.float32), np.float32(1))
    in_noises = _from_peak(_each_times(alone, _with_neighbour()))

    per_au = np.where(known, tile.parallax / tile.like.noise, 1)[:, None] * np.cbrt(mass)
    shift = np.log(per_au) + _LN_IN_AU[0] - _LN_IN_NOISES[0]
    wide = _from_peak(_reader(in_noises, 1, len(_LN_IN_AU))(shift)[:, 0])
    close = _each_times(wide, _with_third_star())

    ratio, shine = belief.MASS_RATIOS, belief.LUMINOUS
    light = np.zeros((len(mass), len(ratio)))
    light[:, shine] = light_ratio_in_g(mass, ratio[shine], tile.hosts.excess_light[:, None])
    first = LN_WOBBLES[0] + np.log1p(ratio) / 3 + _ln(centre_of_light(ratio, light)) - _LN_IN_AU[0]
    return (
        _reader(close, WOBBLE_STEPS, len(LN_WOBBLES))(first),
        _reader(wide, WOBBLE_STEPS, len(LN_WOBBLES))(first),
    )


def _reader(likelihood: np.ndarray, steps: int, count: int) -> Callable[[Floats], np.ndarray]:
    """A function that reads `count` values, `steps` apart, from each of a star's offsets.

    Offsets are from the axis's first node, in its own unit. Beyond its ends it is level.
    """
    reach, size = steps * count, likelihood.shape[1]
    # Nodes that are read together are stored together, so that a read is one copy.
    nodes = np.arange(-reach, size + reach + -size % steps).clip(0, size - 1).reshape(-1, steps).T
    windows = sliding_window_view(likelihood.take(nodes, axis=1), count, axis=2)
    stars = np.arange(len(likelihood))[:, None]

    def read(offset: Floats) -> np.ndarray:
        first = np.rint(offset / STEP).clip(-reach, size - 1).astype(np.intp) + reach
        return windows[stars, first % steps, first // steps]

    return read


@lru_cache(maxsize=128)
def _scatter_density(dof: int) -> np.ndarray:
    """The density of ln x by ln(x/σ), averaged over a cell of speed about each of `_LN_RATIOS`."""
    edges, half = templates.RATIO_EDGES[:, None], STEP * SPEED_STEPS / 2
    overlap = np.diff(np.clip(edges, _LN_RATIOS - half, _LN_RATIOS + half), axis=0)
    density = templates.orbit_density(dof) @ (overlap / overlap.sum(axis=0))
    return np.maximum(density, 1e-20).astype(np.float32)


@cache
def _with_neighbour() -> np.ndarray:
    def below(ln_wobble: Floats) -> Floats:
        return ndtr((ln_wobble - astrometry.NEIGHBOUR_LN_SIZE) / astrometry.NEIGHBOUR_LN_WIDTH)

    return _adding(_LN_IN_NOISES, astrometry.NEIGHBOUR_SHARE, below)


@cache
def _with_third_star() -> np.ndarray:
    return _adding(_LN_IN_AU, belief.THIRD_SHARE, motions.third_wobble_below)


def _adding(ln_nodes: Floats, share: float, below: Callable[[Floats], Floats]) -> np.ndarray:
    """The chance of each total wobble (rows) from each own one, if a `share` have another too."""
    room = np.exp(2 * ln_nodes[:-1] + STEP)[:, None] - np.exp(2 * ln_nodes)
    less = np.where(room > 0, below(_ln(room) / 2), 0)
    chances = np.diff(less, axis=0, prepend=0, append=1)
    chances[chances < _LEAST_LIKELIHOOD] = 0
    return (share * chances + (1 - share) * np.eye(len(ln_nodes))).astype(np.float32)


def _each_times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix`` a star at a time: in one product, rounding depends on a star's place."""
    return (np.ascontiguousarray(rows)[:, None] @ matrix)[:, 0]


def _bell(deviate: Floats) -> np.ndarray:
    return np.exp(-np.minimum(np.square(deviate, dtype=np.float32) / 2, 35))


def _from_peak(likelihood: np.ndarray) -> np.ndarray:
    return np.maximum(likelihood / likelihood.max(axis=1, keepdims=True), _LEAST_LIKELIHOOD)


def _ln(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-30))
