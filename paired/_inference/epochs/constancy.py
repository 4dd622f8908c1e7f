"""Whether each star's velocity varies: a χ² test about each instrument's mean, for all at once."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from paired._core.arrays import Bools, Floats, Ints
from paired._core.epochs import Epochs
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.stars import Verdict

_NIGHT = 0.4  # days
_NIGHTS_IN_SPAN = 20  # at the least: one long night's series is not one measurement
_EPOCHS_TO_A_BAD_ONE = 12
_GROSS = 25.0  # χ²: beyond the first, only a night that is so far out may be called bad


class Constancy(NamedTuple):
    """The test of each star."""

    pvalue: Floats
    others_vary: Bools  # whether, without its worst nights, it varies by more than its errors
    scatter: Floats
    verdict: NDArray[np.int8]
    flags: Ints


def most_bad(count: Ints | int) -> Ints | int:
    """How many of `count` epochs may be put down to bad luck."""
    return 1 + count // _EPOCHS_TO_A_BAD_ONE


def starts(*keys: np.ndarray) -> Bools:
    """Where a run of rows with the same keys begins."""
    first = np.zeros(len(keys[0]), bool)
    first[:1] = True
    for key in keys:
        first[1:] |= key[1:] != key[:-1]
    return first


def visits(epochs: Epochs, length: Floats | float) -> Ints:
    """Number the runs of epochs that lie within `length` of each other.

    The epochs are in order of star, instrument, component and time.
    """
    first = starts(epochs.star, epochs.instrument, epochs.secondary)
    first |= np.diff(epochs.time, prepend=-np.inf) >= length
    elapsed = epochs.time - epochs.time[first][np.cumsum(first) - 1]
    return np.cumsum(first | starts(elapsed // length)) - 1


def constancy(epochs: Epochs, span: Floats, floor: float) -> Constancy:
    """Test each star, whose epochs are usable and ordered as `visits` needs.

    No error counts as less than `floor`. An excess is doubtful if it goes when the worst night is
    left out, or when the floor is added to every error.
    """
    count = len(span)
    pvalue = _Fit(epochs, np.maximum(epochs.error, floor) ** -2.0, count).pvalue
    plain = _Fit(epochs, epochs.error**-2.0, count)
    loud = pvalue < CANDIDATE_PVALUE
    flags = np.where(np.isnan(pvalue), int(Flag.FEW_TRANSITS), 0)

    epochs = epochs[loud[epochs.star]]
    weight = 1 / (epochs.error**2 + floor**2)
    above_floor = _Fit(epochs, weight, count).pvalue < CANDIDATE_PVALUE
    length = np.clip(span / _NIGHTS_IN_SPAN, 1e-6, _NIGHT)[epochs.star]
    kept = _without_worst_nights(epochs, weight, visits(epochs, length), count)
    stands = _Fit(epochs, weight * kept, count).pvalue < CANDIDATE_PVALUE
    others_vary = _Fit(epochs, epochs.error**-2.0 * kept, count).pvalue < CANDIDATE_PVALUE
    flags[(plain.pvalue < CANDIDATE_PVALUE) & ~above_floor] |= Flag.UNDER_FLOOR
    flags[above_floor & ~stands] |= Flag.ONE_TRANSIT
    verdict = np.select(
        [above_floor & stands, loud, np.isfinite(pvalue)],
        [Verdict.BINARY, Verdict.DOUBTFUL, Verdict.QUIET],
        Verdict.UNKNOWN,
    )
    return Constancy(pvalue, others_vary, plain.scatter, verdict.astype(np.int8), flags)


class _Fit:
    """A constant for each star and instrument. An epoch with no weight does not count."""

    def __init__(self, epochs: Epochs, weight: Floats, count: int) -> None:
        first = starts(epochs.star, epochs.instrument)
        self.group = group = np.cumsum(first) - 1
        self.total = np.bincount(group, weight)
        mean = np.bincount(group, weight * epochs.velocity) / np.maximum(self.total, 1e-300)
        self.residual = epochs.velocity - mean[group]
        chi_square = np.bincount(epochs.star, weight * self.residual**2, count)
        used = np.bincount(epochs.star, weight > 0, count)
        freedom = used - np.bincount(epochs.star[first], self.total > 0, count)
        freedom = np.where(freedom > 0, freedom, np.nan)
        self.pvalue = chdtrc(freedom, chi_square)
        self.scatter = np.sqrt(
            chi_square / freedom * used / np.bincount(epochs.star, weight, count)
        )


def _without_worst_nights(epochs: Epochs, weight: Floats, night: Ints, count: int) -> Bools:
    first = starts(night)
    star = epochs.star[first]
    allowed = np.minimum(most_bad(np.bincount(star, minlength=count)), 8)
    fit = _Fit(epochs, weight, count)
    for dropped in range(np.max(allowed, initial=0)):
        # What χ² loses with each night: its own part, and its pull on the mean.
        own, pull, square = (np.bincount(night, weight * fit.residual**n) for n in range(3))
        others = fit.total[fit.group[first]] - own
        loss = square + pull**2 / np.where(others > 1e-12 * own, others, np.inf)
        order = np.lexsort((-loss, star))
        worst = order[starts(star[order])]
        worst = worst[(allowed[star[worst]] > dropped) & (loss[worst] > _GROSS * (dropped > 0))]
        if not len(worst):
            break
        weight = np.where(np.isin(night, worst), 0, weight)
        fit = _Fit(epochs, weight, count)
    return weight > 0
