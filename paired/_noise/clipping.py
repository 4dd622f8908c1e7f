"""What the stars of each cell say of the noise, once the binaries are set aside."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from paired._core.arrays import Bools, Floats, Ints
from paired._noise import cells
from paired._noise.spread import TYPICAL_SPREAD
from paired._noise.tally import Groups
from paired._noise.trend import Trend
from paired._noise.widths import CAP, CLIP, CORE_WIDTH, LOUD_WIDTH, variance

_LOWEST_START = np.log(0.1) - Trend()(cells.COLOUR, cells.G)  # 0.1 km/s
_MEDIAN_ERROR = np.sqrt(np.pi / 2)
_START_QUANTILE = 0.03
_START_STEPS = np.arange(-8, 8.01, 0.05)
_CLOSEST_CLIP = 1.5
_CROWDED_SHARES = (0.25, 0.38)  # of candidates: where the clip starts to close, and is closest
_CLIP_DOUBT = 20  # quiet stars, added so that a handful cannot close it
_MOST_HIDDEN = 0.2  # for each width of the clip; about what a sky of binaries alone would hide
# What companions add to ln s, for amplitudes spaced evenly in their logarithm.
_RISES = 0.5 * np.logaddexp(0, 2 * np.arange(-4, 7, 0.1))


class Levels(NamedTuple):
    """How far ln σ lies above the default trend in some cells."""

    cell: Ints
    value: Floats
    error: Floats


def first_guess(groups: Groups) -> Levels:
    """A low value for each cell, so that clipping climbs to the single stars however few."""
    width = np.sqrt(variance(groups, CORE_WIDTH, TYPICAL_SPREAD))
    cell, mean_width, count = _occupied(groups, np.ones(len(width), bool), width)
    # Neighbours are heard too, since a small cell may hold no single star at all.
    step = np.searchsorted(_START_STEPS[:-1], groups.excess)
    counts = np.bincount(
        step * cells.COUNT + groups.cell, groups.count, _START_STEPS.size * cells.COUNT
    )
    below = cells.blur(counts.reshape(-1, cells.COUNT), 0.1, 0.4).cumsum(axis=0)[:, cell]
    low = _START_STEPS[(below >= _START_QUANTILE * below[-1]).argmax(axis=0)] + mean_width
    # Errors at the floor give no scatter at all, and must not drag the start out of reach.
    return Levels(
        cell, np.maximum(low, _LOWEST_START[cell]), np.hypot(mean_width / np.sqrt(count), 0.3)
    )


def choose_clip(groups: Groups, level: Floats) -> float:
    """Up to how many widths above the map stars are kept.

    If most stars are candidates, the weaker ones would lift the median, which would let in
    more, until the map lay on the binaries. Then the clip is drawn closer.
    """
    width = np.sqrt(variance(groups, LOUD_WIDTH, TYPICAL_SPREAD))
    loud = groups.excess - level[groups.cell] > CLIP * width
    share = groups.count[loud].sum() / (groups.count.sum() + _CLIP_DOUBT)
    return float(np.interp(share, _CROWDED_SHARES, (CLIP, _CLOSEST_CLIP)))


def clipped_medians(groups: Groups, level: Floats, spread: Floats, clip: float) -> Levels:
    """The single stars' median in each cell, from the stars kept under the map so far."""
    residual = groups.excess - level[groups.cell]
    core, loud = (np.sqrt(variance(groups, width, spread)) for width in (CORE_WIDTH, LOUD_WIDTH))
    kept = residual < clip * (core + (loud - core) * clip / CLIP)  # ln s is skewed
    cell, width, count = _occupied(groups, kept, core)
    # In a cell of one or two stars the median is not proof against a very quiet one.
    median = np.maximum(_median(groups, groups.count * kept, cell), level[cell] - CAP * width)
    singles_kept = ndtr(clip)
    hidden = _hidden_share(groups, residual, loud, clip, kept)[cell]
    offset = width * ndtri((singles_kept + hidden) / 2)
    # The median of a very few stars is more like their mean, which the skew and the clip lower.
    skew = (width**2 - spread[cell] ** 2) / 3
    cut = np.exp(-(clip**2) / 2) / np.sqrt(2 * np.pi) / singles_kept + ndtri(singles_kept / 2)
    offset -= (skew + cut * width) * 1.5 / (count + 1)
    error = _MEDIAN_ERROR * width / np.sqrt(count)
    return Levels(cell, median - offset, error)


def _hidden_share(
    groups: Groups, residual: Floats, width: Floats, clip: float, kept: Bools
) -> Floats:
    """By what share of the kept stars the loud ones outnumber the quiet, through weak binaries.

    Amplitudes are taken as even in their logarithm, so that binaries too weak to be clipped can
    be counted from the louder ones. Of three bands of loudness the emptiest is believed, since
    single stars crowd the first. If binaries thin out towards it, that is taken to go on.
    """

    def edges(width: Floats) -> list[Floats]:
        return [2 * width, CLIP * width, CLIP * width + 0.75, CLIP * width + 1.5]

    def expected_below(edge: Floats | float) -> Floats:
        return ndtr((edge - _RISES[:, None]) / typical).sum(axis=0)

    typical = _around(groups, width) / _around(groups, np.ones(len(width)))
    found = np.diff([_around(groups, residual < edge) for edge in edges(width)], axis=0)
    expected = np.diff([expected_below(edge) for edge in edges(typical)], axis=0)
    surplus = expected_below(clip * typical) - 2 * ndtr(clip) * expected_below(0)
    density = found / expected + 1e-9
    fall = np.minimum(density[0] / density[1], 1)
    share = density.min(axis=0) * fall * surplus / (_around(groups, kept) + 1)
    # A few fast rotators look the same, but are single stars and belong in the median.
    belief = np.interp(clip, (CLIP - 1, CLIP), (1, 0))
    return belief * np.clip(share, 0, _MOST_HIDDEN * clip)


def _around(groups: Groups, values: np.ndarray) -> Floats:
    """The sum over the stars in and near each cell. It is never quite 0."""
    return cells.blur(cells.total(groups.cell, groups.count * values), 0.3, 0.8) + 1e-9


def _occupied(groups: Groups, kept: Bools, width: Floats) -> tuple[np.ndarray, ...]:
    """The cells that have kept stars, those stars' typical width, and their number."""
    count = cells.total(groups.cell, groups.count * kept)
    cell = np.flatnonzero(count)
    typical = count[cell] / cells.total(groups.cell, groups.count * kept / width)[cell]
    return cell, typical, count[cell]


def _median(groups: Groups, count: Floats, cell: np.ndarray) -> Floats:
    """The median scatter in each of some cells, whose groups are in order already."""
    totals = cells.total(groups.cell, count)
    rank = (np.cumsum(totals) - totals / 2)[cell]
    running = np.cumsum(count)
    either_side = [np.searchsorted(running, rank + nudge) for nudge in (-1e-3, 1e-3)]
    return groups.excess[np.array(either_side)].mean(axis=0)
