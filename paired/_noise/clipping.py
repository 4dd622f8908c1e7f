"""What the stars of each cell say of the noise, once the binaries are set aside."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from paired._core.arrays import Floats, Ints
from paired._noise import cells
from paired._noise.spread import TYPICAL_SPREAD
from paired._noise.tally import Groups
from paired._noise.trend import Trend
from paired._noise.widths import CAP, CLIP, CORE_WIDTH, LOUD_WIDTH, variance

_LOWEST_START = np.log(0.1) - Trend()(cells.COLOUR, cells.G)  # 0.1 km/s
_MEDIAN_ERROR = np.sqrt(np.pi / 2)
# Fast rotators look like weak binaries, but are single stars and belong in the median.
_ROTATING_SHARE = 0.08


class Levels(NamedTuple):
    """How far ln σ lies above the default trend in some cells."""

    cell: Ints
    value: Floats
    error: Floats


def first_guess(groups: Groups) -> Levels:
    """A low value for each cell, so that clipping climbs to the single stars however few."""
    width = np.sqrt(variance(groups, CORE_WIDTH, TYPICAL_SPREAD))
    kept = np.ones(len(width), bool)
    cell, mean_width, error = _precision(groups, kept, width)
    low = _quantile(groups, groups.count, cell, 0.05) + mean_width
    # Errors at the floor give no scatter at all, and must not drag the start out of reach.
    return Levels(cell, np.maximum(low, _LOWEST_START[cell]), np.hypot(error, 0.3))


def clipped_medians(groups: Groups, level: Floats, spread: Floats) -> Levels:
    """The median in each cell of the stars that are no candidates under the map so far."""
    residual = groups.excess - level[groups.cell]
    loud_width = np.sqrt(variance(groups, LOUD_WIDTH, spread))
    kept = residual < CLIP * loud_width
    core_width = np.sqrt(variance(groups, CORE_WIDTH, spread))
    cell, width, error = _precision(groups, kept, core_width)
    median = _quantile(groups, groups.count * kept, cell, 0.5)
    # In a cell of one or two stars the median is not proof against a very quiet one.
    median = np.maximum(median, level[cell] - CAP * width)
    hidden = _hidden_share(groups, residual, loud_width)[cell]
    return Levels(cell, median - width * ndtri(0.5 + hidden / 2), error)


def _hidden_share(groups: Groups, residual: Floats, width: Floats) -> Floats:
    """By what share of the kept stars the loud ones outnumber the quiet, through weak binaries.

    Amplitudes are taken as even in their logarithm, so that binaries too weak to be clipped can
    be counted from the louder ones. Of three bands of loudness the emptiest is believed, since
    rotation crowds the first, and a lack of weak binaries shows only there.
    """

    def around(values: np.ndarray) -> Floats:
        return cells.blur(cells.total(groups.cell, groups.count * values), 0.3, 0.8) + 1e-9

    def edges(width: Floats) -> list[Floats]:
        return [2 * width, CLIP * width, CLIP * width + 0.75, CLIP * width + 1.5]

    below = [around(residual < edge) for edge in edges(width)]
    typical_width = (around(width) / around(np.ones(len(width))))[:, None]
    ln_amplitude = np.arange(-4, 7, 0.1)
    rise = 0.5 * np.logaddexp(0, 2 * ln_amplitude)
    expected = [ndtr((edge - rise) / typical_width).sum(axis=1) for edge in edges(typical_width)]
    density = (np.diff(below, axis=0) / np.diff(expected, axis=0)).min(axis=0)
    surplus = expected[1] - 2 * ndtr(-rise / typical_width).sum(axis=1)
    return np.clip(density * surplus / (below[1] + 1) - _ROTATING_SHARE, 0, 0.8)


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
