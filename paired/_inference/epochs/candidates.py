"""All the modes of one star's posterior, with and without the epochs that may be bad."""

import numpy as np

from paired._core.arrays import Bools
from paired._inference.epochs.constancy import most_bad
from paired._inference.epochs.modes import Modes, refine
from paired._inference.epochs.search import Search
from paired._model.epoch_likelihood import FREQUENCY, Series, ln_evidence_of_constant
from paired._model.epoch_prior import EpochPrior

_GLANCE, _BREADTH = (15, 64), 512  # a first search's starts and cells, and a full one's cells
_FREEDOM_TO_SETTLE, _DECISIVE, _CLEAR = 4, 14.0, 5.0  # the last two in ln evidence
_WORK, _STARTS = 1400, (36, 200)  # a full search's starts times its epochs, and their range
_GAP = 1.8  # between the distances from the median of a far epoch and of the next
_SUSPECT = 2.5  # errors, jitter included
_SUSPECT_SHARE = 0.35  # of χ²: with few epochs, a bad one raises the jitter and so hides
_LEAST_BAD = 3.5  # errors alone
_CONTENDING, _MOST_RETRIED = 8.0, 24  # in ln evidence below the best; modes


def find_modes(series: Series, prior: EpochPrior) -> tuple[Modes, Bools]:
    """The modes, and the choices of good epochs that were searched."""
    everything = np.ones(len(series), bool)
    modes, settled = _searched(series, everything, prior)
    searched = [everything]
    if (far := _far_epochs(series, None if settled else modes)).any():
        searched.append(~far)
        modes = Modes.joined([modes, _searched(series, ~far, prior)[0]])
    return _without_bad_epochs(series, prior, modes), np.array(searched)


def _searched(series: Series, good: Bools, prior: EpochPrior) -> tuple[Modes, bool]:
    """The modes of the `good` epochs, and whether a glance was enough."""
    search = Search(series, good, prior)
    if series.freedom >= _FREEDOM_TO_SETTLE:
        modes = _modes_of(search, *_GLANCE)
        if _is_settled(series, modes):
            return modes, True
    return _modes_of(search, int(np.clip(_WORK / len(series), *_STARTS)), _BREADTH), False


def _modes_of(search: Search, count: int, breadth: int) -> Modes:
    starts = search.starts(count, breadth)
    good = np.repeat(search.good[:, None], len(starts.round), axis=1)
    return refine(search.series, search.prior, *starts, good)


def _is_settled(series: Series, modes: Modes) -> bool:
    """Whether the best mode fits too well for one that a wider search would find to matter.

    Curves that fit by chance have, all together, about the evidence of noise. And where there is
    one rival there may be more.
    """
    noise = ln_evidence_of_constant(series, modes.good[:1])
    fits = _best_jitter(series, modes) < series.typical_error
    best, frequency = modes.ln_evidence.argmax(), modes.shape[:, FREQUENCY]
    others = np.abs(frequency - frequency[best]) * series.span > 0.2
    rival = np.max(modes.ln_evidence[others], initial=-np.inf)
    return bool(fits and modes.ln_evidence[best] > max(noise + _DECISIVE, rival + _CLEAR))


def _best_jitter(series: Series, modes: Modes) -> float:
    level = modes.jitter[modes.ln_evidence.argmax()] @ series.jitter_cells.level
    return float(series.jitter_at(level))


def _far_epochs(series: Series, modes: Modes | None) -> Bools:
    """The epochs so far from the rest that, if bad, they would have hidden the orbit."""
    distance = np.abs(series.velocity)
    order = np.argsort(-distance)
    far = np.zeros(len(series), bool)
    if len(series) - len(series.membership) < 3:
        return far
    ranked = distance[order[: most_bad(len(series)) + 1]]
    gaps = np.flatnonzero(ranked[:-1] > _GAP * ranked[1:])
    poor = max(2 * series.typical_error, 0.15 * series.scatter)  # the jitter of a poor fit
    if len(gaps):
        far[order[: gaps[-1] + 1]] = True
    elif modes and _best_jitter(series, modes) > poor:
        far[order[0]] = True
    far &= distance > _LEAST_BAD * series.error
    return far if (series.membership @ ~far).all() else np.zeros_like(far)


def _without_bad_epochs(series: Series, prior: EpochPrior, modes: Modes) -> Modes:
    """`modes`, and beside them what each becomes without the epochs that it fits badly."""
    latest = modes
    for _ in range(min(most_bad(len(series)), 12) if series.freedom > 2 else 0):
        squared = latest.deviation**2
        worst, largest = squared.argmax(1), squared.max(1)
        suspect = (largest > _SUSPECT**2) | (
            (largest > _SUSPECT_SHARE * squared.sum(1)) & (largest > 1.5)
        )
        suspect &= latest.ln_evidence > modes.ln_evidence.max() - _CONTENDING
        level = latest.jitter @ series.jitter_cells.level
        suspect &= (
            largest * (1 + (series.jitter_at(level) / series.error[worst]) ** 2) > _LEAST_BAD**2
        )
        rows = np.flatnonzero(suspect)
        rows = rows[np.argsort(-latest.ln_evidence[rows])[:_MOST_RETRIED]]
        good = latest.good[rows]
        good[np.arange(len(rows)), worst[rows]] = False
        possible = (good @ series.membership.T).all(1)
        if not possible.any():
            break
        rows, good = rows[possible], good[possible]
        best = modes.ln_evidence.max()
        latest = refine(series, prior, latest.shape[rows].T, latest.round[rows], good.T)
        modes = Modes.joined([modes, latest])
        if latest.ln_evidence.max() < best - 2:
            break
    return modes
