"""What the stars of each cell say of the noise, once the binaries are set aside."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from paired._core.arrays import Floats, Ints
from paired._model.scatter import CANDIDATE_PVALUE
from paired._noise import cells
from paired._noise.tally import CLASS_TRANSITS, Groups
from paired._noise.trend import Trend, hotness

TYPICAL_SPREAD = 0.2 + 0.4 * hotness(cells.COLOUR)
"""The spread in each cell before its stars are heard."""

_TYPICAL_SPREAD_WEIGHT = 10  # how many quiet stars it takes to outweigh that
_ASSUMED_TRANSITS_SPREAD = 0.2  # true counts differ from any one number by about 40%
_CLIP = -ndtri(CANDIDATE_PVALUE)  # in widths
_CAP = 2.5  # in widths; a star quieter than this counts as this quiet
_LOWEST_START = np.log(0.1) - Trend()(cells.COLOUR, cells.G)  # 0.1 km/s
_MEDIAN_ERROR = np.sqrt(np.pi / 2)


class Levels(NamedTuple):
    """How far ln σ lies above the default trend in some cells."""

    cell: Ints
    value: Floats
    error: Floats


def _distance(pvalue: Floats | float) -> Floats:
    """How far ln s lies above its median at a p-value, for each class of transits."""
    dof = CLASS_TRANSITS[:, None] - 1
    return 0.5 * np.log(chdtri(dof, pvalue) / chdtri(dof, 0.5))


def _capped_square(residual: Floats, variance: Floats) -> Floats:
    """The square, capped, and scaled so that its mean is the variance of a normal distribution."""
    return np.minimum(residual**2, _CAP**2 * variance) / 0.9776


def _quiet_width() -> Floats:
    distance = _distance(0.5 + (np.arange(400) + 0.5) / 800)
    variance = np.ones((len(CLASS_TRANSITS), 1))
    for _ in range(30):
        variance = _capped_square(distance, variance).mean(axis=1, keepdims=True)
    return np.sqrt(variance[:, 0])


# ln s is skewed, so each job has its own width: that of the normal curve which acts the same.
_QUIET_WIDTH = _quiet_width()
_CORE_WIDTH = _distance(ndtr(np.array([-0.5, 0.5]))) @ np.array([1.0, -1.0])
_LOUD_WIDTH = _distance(CANDIDATE_PVALUE)[:, 0] / _CLIP


def first_guess(groups: Groups) -> Levels:
    """A low value for each cell, so that clipping climbs to the single stars however few."""
    width = np.sqrt(_variance(groups, _CORE_WIDTH, TYPICAL_SPREAD))
    kept = np.ones(len(width), bool)
    cell, mean_width, error = _precision(groups, kept, width)
    low = _quantile(groups, groups.count, cell, 0.05) + mean_width
    # Errors at the floor give no scatter at all, and must not drag the start out of reach.
    return Levels(cell, np.maximum(low, _LOWEST_START[cell]), np.hypot(error, 0.3))


def clipped_medians(groups: Groups, level: Floats, spread: Floats) -> Levels:
    """The median in each cell of the stars that are no candidates under the map so far."""
    residual = groups.excess - level[groups.cell]
    loud_width = np.sqrt(_variance(groups, _LOUD_WIDTH, spread))
    kept = residual < _CLIP * loud_width
    core_width = np.sqrt(_variance(groups, _CORE_WIDTH, spread))
    cell, width, error = _precision(groups, kept, core_width)
    median = _quantile(groups, groups.count * kept, cell, 0.5)
    # In a cell of one or two stars the median is not proof against a very quiet one.
    median = np.maximum(median, level[cell] - _CAP * width)
    hidden = _hidden_share(groups, residual, loud_width)[cell]
    return Levels(cell, median - width * ndtri(0.5 + hidden / 2) * HID[0], error)

HID=[1.0]

def _hidden_share(groups: Groups, residual: Floats, width: Floats) -> Floats:
    """By what share of the kept stars the loud ones outnumber the quiet, through weak binaries.

    Amplitudes are taken as even in their logarithm, so that binaries too weak to be clipped can
    be counted from the louder ones. Of three bands of loudness the emptiest is believed, since
    rotation crowds the first, and a lack of weak binaries shows only there.
    """

    def around(values: np.ndarray) -> Floats:
        return cells.blur(cells.total(groups.cell, groups.count * values), 0.3, 0.8) + 1e-9

    def edges(width: Floats) -> list[Floats]:
        return [2 * width, _CLIP * width, _CLIP * width + 0.75, _CLIP * width + 1.5]

    below = [around(residual < edge) for edge in edges(width)]
    typical_width = (around(width) / around(np.ones(len(width))))[:, None]
    ln_amplitude = np.arange(-4, 7, 0.1)
    rise = 0.5 * np.logaddexp(0, 2 * ln_amplitude)
    expected = [ndtr((edge - rise) / typical_width).sum(axis=1) for edge in edges(typical_width)]
    density = (np.diff(below, axis=0) / np.diff(expected, axis=0)).min(axis=0)
    surplus = expected[1] - 2 * ndtr(-rise / typical_width).sum(axis=1)
    return np.clip(density * surplus / (below[1] + 1), 0, 0.8)


def measure_spread(groups: Groups, level: Floats, spread: Floats) -> Floats:
    """The star-to-star spread, from the stars below the map: companions only add scatter."""
    quiet = groups[groups.excess < level[groups.cell]]
    residual = quiet.excess - level[quiet.cell]
    variance = _variance(quiet, _QUIET_WIDTH, spread)
    sampling = variance - spread[quiet.cell] ** 2
    # A star of few transits says little. One with no sampling noise would have a weight of 1.
    typical = TYPICAL_SPREAD[quiet.cell] ** 2
    weight = quiet.count * (typical / (typical + sampling)) ** 2
    excess = (_capped_square(residual, variance) - sampling) / typical
    weights, sums = cells.total(quiet.cell, weight), cells.total(quiet.cell, weight * excess)
    ratio = np.ones(cells.COUNT)
    # From coarse to fine: each scale falls back on the one before where it has few stars.
    for widths in SC:
        ratio = (cells.blur(sums, *widths) + _TYPICAL_SPREAD_WEIGHT * ratio) / (
            cells.blur(weights, *widths) + _TYPICAL_SPREAD_WEIGHT
        )
    return TYPICAL_SPREAD * np.sqrt(np.maximum(ratio, 0))

SC=[(0.4, 2.5), (0.15, 0.8)]

def _variance(groups: Groups, class_width: Floats, spread: Floats) -> Floats:
    """The variance of ln s among single stars like each group's."""
    assumed = groups.assumed * _ASSUMED_TRANSITS_SPREAD**2
    return (class_width**2)[groups.transit_class] + assumed + (spread**2)[groups.cell]


def _precision(groups: Groups, kept: np.ndarray, width: Floats) -> tuple[np.ndarray, ...]:
    """The cells that have kept stars, those stars' typical width, and their median's error."""
    count = cells.total(groups.cell, groups.count * kept)
    cell = np.flatnonzero(count)
    typical = count[cell] / cells.total(groups.cell, groups.count * kept / width)[cell]
    return cell, typical, _MEDIAN_ERROR * typical / np.sqrt(count[cell])


def _quantile(groups: Groups, count: Floats, cell: np.ndarray, share: float) -> Floats:
    """A quantile of the scatter in each of some cells, whose groups are in order already."""
    totals = cells.total(groups.cell, count)
    rank = (np.cumsum(totals) - totals * (1 - share))[cell]
    running = np.cumsum(count)
    either_side = [np.searchsorted(running, rank + nudge) for nudge in (-1e-3, 1e-3)]
    return groups.excess[np.array(either_side)].mean(axis=0)
