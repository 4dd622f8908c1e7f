"""K from the scatter s and the amplitude A together: the range of the velocities, less outliers.

A/s tells the shape of the curve, and so how much of it the transits saw. Once a star stands clear
of its noise, K/A no longer depends on the scale of the velocities, so its percentiles can be
tabulated against five numbers: the transits, their duration, the noise's error, the signal and A/s.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from paired._core.arrays import Bools, Floats
from paired._core.gaia import (
    MAX_TRANSITS,
    MIN_TRANSITS,
    OUTLIER_FENCE,
    catalog_error,
    sample_variance,
)
from paired._model.grids import Array, Axis, load_table
from paired._model.paper_prior import K_RANGE, PERCENTILES

# The table's axes. A star beyond one is read at its end, and a change here needs it rebuilt.
TRANSIT_NODES = np.array([3, 4, 5, 7, 10, 13, 18, 25, 35, 50, 80, 140, 250])
DURATION_NODES = np.array([40.0, 200.0, 500.0, 1000.0])
NOISE_ERROR_NODES = np.array([0.0, 0.15, 0.3, 0.6])
SIGNAL = Axis(0.0, 4.0, centre=0.0, scale=0.6, size=14)
"""ln(s/σ₀), from where the amplitude begins to count."""
LN_RATIO_NODES = np.linspace(np.log(1.5), np.log(7.0), 32)
"""ln(A/s). All below the first node have an outlier, and how large it was no longer matters."""

WEAK, STRONG = 2.0, 3.5
"""Standard deviations of ln(s/σ₀) between which the table takes over from the scatter alone."""

_SHORTEST_DURATION = 20.0  # days; from here to the first node the table takes over likewise
# A/s over the most that N velocities can have. Rounding can take it a little past 1.
_TOO_WIDE = np.log([1.1, 1.3])


def expected_range(n: Array) -> Floats:
    """The mean range of `n` draws from a standard normal, by Blom's approximation."""
    return 2 * special.ndtri((n - 0.375) / (n + 0.25))


_COUNTS = np.arange(MAX_TRANSITS + 1).clip(MIN_TRANSITS)
_TRANSIT_INDEX = np.interp(np.log(_COUNTS), np.log(TRANSIT_NODES), np.arange(len(TRANSIT_NODES)))
_LEAST_LN_RATIO = np.log(2 * np.sqrt(1 - 1 / _COUNTS))
_MOST_LN_RATIO = np.log(2 * (_COUNTS - 1)) / 2
# The expected range of normal deviates, over their expected scatter.
_LN_RATIO_OF_NOISE = np.log(expected_range(_COUNTS) / (1 - 0.25 / (_COUNTS - 1)))
_DOUBTFUL_LN_RATIO = _LEAST_LN_RATIO + (_LN_RATIO_OF_NOISE - _LEAST_LN_RATIO) / 4


@dataclass(frozen=True)
class Reading:
    """What some stars' amplitudes say."""

    error: Floats  # the catalogue error, less what an outlier added to it
    share: Floats  # of ln K that comes from `percentiles`, and not from that error alone
    percentiles: Floats


def read_amplitude(
    error: Floats,
    n: Floats,
    ln_sigma: Floats,
    ln_sigma_err: Floats,
    duration: Floats,
    amplitude: Floats,
) -> Reading:
    """Look up stars that the model covers, and whose amplitude is positive and finite."""
    count, ln_amplitude = n.astype(np.intp), np.log(amplitude)
    with np.errstate(over="ignore"):
        variance = np.clip(sample_variance(error, n), 1e-30, 1e30)
    ln_ratio = ln_amplitude - np.log(variance) / 2
    clean_ratio = without_outlier(ln_ratio, count)
    ln_scatter = ln_amplitude - clean_ratio
    excess, width = ln_scatter - ln_sigma, single_star_width(n, ln_sigma_err)

    indices = [
        _TRANSIT_INDEX[count],
        np.interp(np.log(duration), np.log(DURATION_NODES), np.arange(len(DURATION_NODES))),
        np.interp(ln_sigma_err, NOISE_ERROR_NODES, np.arange(len(NOISE_ERROR_NODES))),
        SIGNAL.index(excess - WEAK * width),
        ratio_index(ln_ratio),
    ]
    percentiles = np.exp(_interpolate(indices) + ln_amplitude[:, None]).clip(*K_RANGE)

    share = _ramp(excess / width, WEAK, STRONG)
    share *= _ramp(duration, _SHORTEST_DURATION, DURATION_NODES[0])
    share *= 1 - _ramp(ln_ratio - _MOST_LN_RATIO[count], *_TOO_WIDE)
    clean_error = catalog_error(np.exp(2 * ln_scatter), n)
    return Reading(np.where(clean_ratio == ln_ratio, error, clean_error), share, percentiles)


def median_and_range(epochs: Array) -> tuple[Array, Array]:
    """Gaia's velocity and amplitude, from a row of epochs for each star. It sorts them in place."""
    epochs.sort(1)
    last = epochs.shape[1] - 1
    low, median, high = (
        epochs[:, int(at)] * (1 - at % 1) + epochs[:, int(at) + 1] * (at % 1)
        for at in (last / 4, last / 2, last * 3 / 4)
    )
    floor, ceiling = low - OUTLIER_FENCE * (high - low), high + OUTLIER_FENCE * (high - low)
    amplitude = epochs[:, -1] - epochs[:, 0]
    rows = np.flatnonzero((epochs[:, 0] < floor) | (epochs[:, -1] > ceiling))
    inside = (epochs[rows] >= floor[rows, None]) & (epochs[rows] <= ceiling[rows, None])
    amplitude[rows] = np.ptp(np.where(inside, epochs[rows], median[rows, None]), 1)
    return median, amplitude


def shows_outlier(error: Floats, n: Floats, amplitude: Floats) -> Bools:
    """Whether `read_amplitude` would put some of each scatter down to an outlier."""
    return amplitude**2 < sample_variance(error, n) * np.exp(2 * _DOUBTFUL_LN_RATIO[n.astype(int)])


def without_outlier(ln_ratio: Array, count: Array | int) -> Array:
    """ln(A/s), raised to that of plain noise as it nears the least that N velocities can have."""
    usual, doubtful = _LN_RATIO_OF_NOISE[count], _DOUBTFUL_LN_RATIO[count]
    raised = usual + _ramp(ln_ratio, _LEAST_LN_RATIO[count], doubtful) * (doubtful - usual)
    return np.where(ln_ratio < doubtful, raised, ln_ratio)


def single_star_width(n: Floats | int, ln_sigma_err: Floats | float) -> Floats:
    """The standard deviation of a single star's ln(s/σ₀)."""
    return np.sqrt(np.square(ln_sigma_err) + 0.5 / (n - 1))


def ratio_index(ln_ratio: Array) -> Array:
    """The fractional index of ln(A/s)."""
    return _ramp(ln_ratio, LN_RATIO_NODES[0], LN_RATIO_NODES[-1]) * (len(LN_RATIO_NODES) - 1)


def _ramp(value: Array, start: Array | float, stop: Array | float) -> Array:
    return np.clip((value - start) / (stop - start), 0, 1)


@cache
def _table() -> Array:
    return load_table("amplitude")["ln_share_of_amplitude"].astype(np.float32)


def _interpolate(indices: list[Floats]) -> Array:
    """Linear within a simplex, which reads 6 of the 32 corners of a cell."""
    table = _table()
    sizes, rows = np.array(table.shape[:-1])[:, None], table.reshape(-1, len(PERCENTILES))
    steps = (np.array(table.strides[:-1]) // rows.strides[0]).astype(np.int32)[:, None]
    position = np.array(indices, np.float32)
    node = np.minimum(position, sizes - 2, dtype=np.float32).astype(np.int32)
    past = position - node.astype(np.float32)
    first = (node * steps).sum(axis=0, dtype=np.int32)

    # Step along the axes in turn, starting with that on which the star lies furthest.
    corner = rows.take(first, axis=0)
    result = corner.copy()
    for level in np.sort(past, axis=0)[::-1]:
        onward = rows.take(first + ((past >= level) * steps).sum(axis=0, dtype=np.int32), axis=0)
        result += level[:, None] * (onward - corner)
        corner = onward
    return result
