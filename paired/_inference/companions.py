"""A companion's period and mass, from the star's velocities and its ``ruwe`` together.

The posterior of a cell of period P and of mass ratio q is

    prior(P) prior(q) Σ motions[P, v, w] L_scatter[q, v] L_ruwe[q, w]

summed over the cells of rms velocity v and of wobble w, where the table of `motions` has been
weighed by the star's shape. A mass ratio only shifts the two likelihoods against that table, so
these sums are a few small matrix products. Nothing is sampled.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from paired._core.arrays import Bools, Floats, Ints
from paired._core.flags import Flag, bits
from paired._core.gaia import CANDIDATE_PVALUE, is_partly_resolved
from paired._core.runtime import for_blocks, progress_bar
from paired._core.stars import CompanionEstimates
from paired._inference.known_orbit import of_mass_ratio, period_percentiles
from paired._inference.measured import Measured
from paired._model import likelihood
from paired._model.cadence import SPAN_NODES, TRANSIT_NODES, Cadence
from paired._model.cells import Cells, MassWeights, cells_of
from paired._model.forward import Scales
from paired._model.grids import PERCENTILES, each_times, groups_of, percentiles_of
from paired._model.likelihood import LN_SIGNALS, LN_WOBBLES, STEP
from paired._model.motions import (
    LAYERS,
    SPEED_CELLS,
    SPEED_STEPS,
    WOBBLE_CELLS,
    WOBBLE_STEPS,
    Motions,
    motions,
    with_third_star,
)
from paired._model.prior import OrbitPrior

_VALUES = 2 * len(PERCENTILES) + 5  # of each star, as `_values` gives them
_TILE = 64  # stars at once
_KNOWN_TILE, _FINER = 8, 3  # the same for published orbits, and the parts of each cell for them
_SMOOTHING = STEP * SPEED_STEPS / np.sqrt(12)

# Stars that lie nearest to the same one of each share a weighed table.
_SHAPES = np.linspace(0.72, 1.56, 22)
_LN_NOISE_FRACTIONS = np.linspace(-2.7, 0, 4)
_NO_SHAPE, _OUTLIER = -1, -2

_QUIET_DEVIATE = 3.09  # p = 0.001
_QUIET_RUWE = (1.25, 1.4)  # the usual cuts, between which a star's own is kept
_WIDEST_RANGE = 10.0  # of p84 over p16
_LONGEST_SEEN = 2.0  # times the release's span
_LEAST_NARROWED = 0.6  # with more of the prior's range left, a value is no measurement
_MASSIVE_ODDS = 1.5  # the likelihood of a massive dark companion, over that of any other


def can_be_weighed(stars: Measured) -> Bools:
    """Whether there is a primary's mass, and at least one of the measurements."""
    is_measured = (stars.hosts.n_transits > 0) | stars.has_astrometry | stars.published.exists
    return is_measured & ~np.isnan(stars.hosts.mass)


def shows_companion(stars: Measured) -> Bools:
    """Whether a measurement that the likelihood reads is more than a single star's."""
    like = stars.ruwe_noise
    quiet_ruwe = np.clip(np.exp(like.ln_centre + _QUIET_DEVIATE * like.ln_width), *_QUIET_RUWE)
    wobbles = stars.has_astrometry & (stars.gaia.ruwe > quiet_ruwe)
    return can_be_weighed(stars) & (
        wobbles | (stars.pvalue < CANDIDATE_PVALUE) | stars.published.exists
    )


def describe_companions(stars: Measured, prior: OrbitPrior) -> CompanionEstimates:
    """The companion of each star that shows one."""
    wanted, cells, release = shows_companion(stars), cells_of(prior), stars.hosts.release
    values = np.full((len(stars), _VALUES), np.nan, order="F")
    rows = np.flatnonzero(wanted)
    cadence = (stars.transit_node * len(SPAN_NODES) + stars.span_node)[rows]
    with progress_bar(len(rows), "Companions") as bar:
        for group in groups_of(cadence, len(rows) + 1):
            node = divmod(int(cadence[group[0]]), len(SPAN_NODES))
            is_known = stars.published.exists[rows[group]]
            if len(unknown := rows[group][~is_known]):
                table, n = motions(prior, release, *node), int(TRANSIT_NODES[node[0]])
                values[unknown] = _at_one_cadence(stars[unknown], cells, table, n)
            if len(known := rows[group][is_known]):
                values[known] = _on_known_orbits(stars[known], cells, Cadence.at(*node, release))
            bar.update(len(group))

    period, companion_mass, rest = np.split(
        values, [len(PERCENTILES), 2 * len(PERCENTILES)], axis=1
    )
    substellar, dark, massive_odds, period_left, mass_left = rest.T
    _, low, median, high, _ = period.T
    loose = (high > _WIDEST_RANGE * low) | (median > _LONGEST_SEEN * release.observing_days)
    loose |= (period_left > _LEAST_NARROWED) | ~(
        stars.has_astrometry & (stars.hosts.n_transits > 0)
    )
    is_massive = (massive_odds > _MASSIVE_ODDS) & (dark <= 0.5) & ~stars.is_doubtful
    orbits = stars.published
    flags = (
        bits(~(stars.has_astrometry | orbits.uses_astrometry), Flag.NO_ASTROMETRY)
        | bits(wanted & orbits.exists, Flag.PUBLISHED_ORBIT)
        | bits(wanted & loose & ~orbits.exists, Flag.PERIOD_UNCONSTRAINED)
        | bits(mass_left > _LEAST_NARROWED, Flag.MASS_UNCONSTRAINED)
        | bits(is_massive, Flag.MAY_BE_MASSIVE)
        | bits(wanted & is_partly_resolved(stars.gaia.multi_peak), Flag.PARTLY_RESOLVED)
    )
    primary = np.where(wanted, stars.hosts.mass, np.nan)
    return CompanionEstimates(primary, period, companion_mass, substellar, dark, mass_left, flags)


def _at_one_cadence(stars: Measured, cells: Cells, table: Motions, n: int) -> Floats:
    values = np.empty((len(stars), _VALUES))
    shape = _shape_classes(stars)
    order = np.argsort(shape, kind="stable")

    def fill(block: slice) -> None:
        rows, weighed = (
            order[block],
            lru_cache(1)(lambda kind: table.weighted(_layer_weights(kind, n))),
        )
        for tile in np.split(rows, np.arange(_TILE, len(rows), _TILE)):
            tables = [
                (part, weighed(int(shape[tile[part[0]]]))) for part in groups_of(shape[tile], _TILE)
            ]
            values[tile] = _summarise(stars[tile], cells, tables)

    for_blocks(fill, len(stars), 8 * _TILE)
    return values


def _on_known_orbits(stars: Measured, cells: Cells, cadence: Cadence) -> Floats:
    values, orbits, cells = np.empty((len(stars), _VALUES)), stars.published, cells.finer(_FINER)
    groups = list(groups_of(orbits.uses_velocities + 2 * orbits.uses_astrometry, _KNOWN_TILE))
    edges = cells.ratio_edges()

    def fill(block: slice) -> None:
        (rows,) = groups[block]
        tile = stars[rows]
        period, by_ratio = period_percentiles(tile.published), of_mass_ratio(tile, cells, cadence)
        prior = tile.mass_weights(cells)
        values[rows] = _values(period, np.zeros(len(rows)), by_ratio, prior, tile.hosts.mass, edges)

    for_blocks(fill, len(groups), 1)
    return values


def _shape_classes(stars: Measured) -> Ints:
    known = ~np.isnan(stars.ln_shape)
    shape = likelihood.nearest(_SHAPES, np.where(known, stars.ln_shape, 0))
    noise = likelihood.nearest(
        _LN_NOISE_FRACTIONS, np.log(np.where(known, stars.noise_fraction, 1))
    )
    known &= noise < len(_LN_NOISE_FRACTIONS) - 1  # the shape of noise says nothing
    classes = np.where(known, shape * len(_LN_NOISE_FRACTIONS) + noise, _NO_SHAPE)
    return np.where(stars.outlier, _OUTLIER, classes)


def _layer_weights(shape_class: int, n: int) -> Floats:
    if shape_class == _OUTLIER:
        return np.eye(LAYERS)[-1]
    shape, noise = divmod(shape_class, len(_LN_NOISE_FRACTIONS))
    ln_shape = np.array(np.nan if shape_class == _NO_SHAPE else _SHAPES[shape])
    return np.append(likelihood.of_shape(n, ln_shape, np.exp(_LN_NOISE_FRACTIONS[noise])), 0)


def _summarise(tile: Measured, cells: Cells, tables: list[tuple[Ints, np.ndarray]]) -> Floats:
    """Each of `tables` is weighed for the shape of some rows of the tile."""
    mass, excess_light = tile.hosts.mass, tile.hosts.excess_light
    prior = tile.mass_weights(cells)
    of_period = cells.period_weights(tile.shortest_period).astype(np.float32)
    scales = Scales.of(mass[:, None], excess_light[:, None], cells.companions(), cells.prior.light)
    speeds = _by_speed(tile, scales, cells.luminous)  # (stars, q, v)
    weighted = (speeds * prior.total.astype(np.float32)[:, :, None]).transpose(0, 2, 1)

    wide, closest = tile.of_ruwe(), int(cells.is_close.sum())
    close = each_times(wide, with_third_star(cells.prior.triples, tile.hosts.release))
    first = WOBBLE_CELLS[0] + _ln(scales.wobble / np.cbrt(mass)[:, None]) - LN_WOBBLES[0]
    by_period, by_ratio = np.empty(of_period.shape), np.zeros(prior.total.shape)
    for periods, of_ruwe in (slice(closest), close), (slice(closest, None), wide):
        wobbles = _reader(of_ruwe, WOBBLE_STEPS, len(WOBBLE_CELLS))(first)  # (stars, q, w)
        of_any_ratio = weighted @ wobbles  # (stars, v, w)
        of_any_period = np.empty_like(of_any_ratio)
        for rows, table in tables:
            flat = table[periods].reshape(-1, table[0].size)
            by_period[rows, periods] = each_times(of_any_ratio[rows].reshape(len(rows), -1), flat.T)
            of_any_period[rows] = each_times(of_period[rows, periods], flat).reshape(
                -1, *table[0].shape
            )
        by_ratio += np.einsum("sqw,sqw->sq", speeds @ of_any_period, wobbles)

    cumulative = np.cumsum(np.pad(by_period * of_period, ((0, 0), (1, 0))), axis=1)
    period = np.exp(percentiles_of(cumulative, np.log(cells.period_edges)))
    period_left = _prior_left(by_period * of_period, of_period)
    return _values(period, period_left, by_ratio, prior, mass, cells.ratio_edges())


def _values(
    period: Floats,
    period_left: Floats,
    by_ratio: Floats,
    prior: MassWeights,
    mass: Floats,
    ratio_edges: tuple[Floats, Floats],
) -> Floats:
    """Side by side: the percentiles of period and of mass, the two probabilities, the odds for a
    massive companion, and how much of the prior on period and on mass is left.
    """
    ln_ratios, below_edge = ratio_edges
    ratios = each_times(by_ratio * prior.total, below_edge)
    chances = [(by_ratio * part).sum(axis=1) for part in (prior.substellar, prior.too_massive)]
    mass_left = _prior_left(np.diff(ratios), np.diff(each_times(prior.total, below_edge)))
    # Where nothing in the prior fits, its nearest part is no measurement, however narrow.
    is_explained = by_ratio.max(axis=1, where=prior.total > 0, initial=0) > likelihood.LEAST_FIT
    return np.column_stack(
        [
            period,
            np.exp(percentiles_of(ratios, ln_ratios)) * mass[:, None],
            *np.minimum(chances / ratios[:, -1], 1),
            _odds(chances[1], prior.too_massive.sum(axis=1))
            / _odds(ratios[:, -1] - chances[1], (prior.total - prior.too_massive).sum(axis=1)),
            *np.where(is_explained, (period_left, mass_left), 1),
        ]
    )


def _odds(posterior: Floats, prior: Floats) -> Floats:
    return np.maximum(posterior, 1e-300) / np.maximum(prior, 1e-12)


def _prior_left(posterior: np.ndarray, prior: np.ndarray) -> Floats:
    """exp(−Σ p ln(p/prior)) for each row: 1 if nothing was learnt, 0.1 if a tenth is left."""
    after, before = (
        np.maximum(each, 1e-30) / each.sum(axis=1, keepdims=True) for each in (posterior, prior)
    )
    return np.minimum(np.exp(-(after * np.log(after / before)).sum(axis=1)), 1)


def _by_speed(tile: Measured, scales: Scales, luminous: slice) -> np.ndarray:
    """The likelihood of each star's scatter, by mass ratio and by the table's speeds."""
    read = _reader(tile.of_scatter(_SMOOTHING), SPEED_STEPS, len(SPEED_CELLS))
    first = SPEED_CELLS[0] - np.nan_to_num(tile.ln_rms)[:, None] - LN_SIGNALS[0]
    rows = read(first + np.log(scales.primary))
    # The part of each cell of speed in which the lines blend.
    limit = (np.log(scales.parting_rms[:, luminous]) - SPEED_CELLS[0]) / (STEP * SPEED_STEPS) + 0.5
    blend = limit.astype(np.float32)[:, :, None] - np.arange(len(SPEED_CELLS), dtype=np.float32)
    np.clip(blend, 0, 1, out=blend)
    blended = read(first + _ln(scales.blended[:, luminous]))
    rows[:, luminous] = blend * blended + (1 - blend) * rows[:, luminous]
    return rows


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


def _ln(values: Floats) -> Floats:
    return np.log(np.maximum(values, 1e-30))
