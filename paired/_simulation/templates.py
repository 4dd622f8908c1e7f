"""Fixed sets of orbits, seen at a few typical numbers of transits.

Limits and likelihoods sum over these, so they have no random part and cost little for each star.
"""

from functools import cache

import numpy as np

from paired._core.arrays import Floats, Ints
from paired._simulation.transits import Curves, sample_curves

_EXACT_UP_TO = 12
_TRANSITS_STEP = np.log(1.25)
_LOG2_ORBITS = 15


@cache
def even_numbers() -> Floats:
    """Four rows of numbers in 0 to 1, and two for the angles, that fill their cube evenly."""
    from scipy.stats import qmc

    return np.ascontiguousarray(qmc.Sobol(6, seed=0).random_base2(_LOG2_ORBITS).T)


def template_transits(n_transits: Ints) -> Ints:
    """The nearest N that has templates. An orbit's variance changes slowly with N."""
    steps = np.round(np.log(n_transits / _EXACT_UP_TO) / _TRANSITS_STEP)
    nearest = np.round(_EXACT_UP_TO * np.exp(steps * _TRANSITS_STEP)).astype(np.int64)
    return np.where(n_transits <= _EXACT_UP_TO, n_transits, nearest)


def template_curves(n_transits: int, cycles: Floats, eccentricity: Floats) -> Curves:
    """The curves of the orbits that were made from `even_numbers`."""
    counts = np.full(len(cycles), n_transits)
    rng = np.random.default_rng(n_transits)
    return sample_curves(counts, cycles, eccentricity, even_numbers()[4:], rng)


class LogDistribution:
    """The distribution of the logarithm of some positive draws; zeros count as very small."""

    _LOWEST, _HIGHEST, _STEP = -16.0, 12.0, 0.01
    _EDGES = np.arange(_LOWEST, _HIGHEST + _STEP / 2, _STEP)

    def __init__(self, values: np.ndarray, out_of: int | None = None) -> None:
        position = (np.log(np.maximum(values, 1e-30)) - self._LOWEST) / self._STEP
        cells = np.ceil(position).clip(0, len(self._EDGES) - 1).astype(np.int64)
        counts = np.bincount(cells, minlength=len(self._EDGES))
        self._shares = np.cumsum(counts) / (out_of or len(values))

    def below(self, ln_value: Floats) -> Floats:
        """The share of the draws below each value."""
        return np.interp(ln_value, self._EDGES, self._shares)
