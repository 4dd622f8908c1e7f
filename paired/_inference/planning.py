"""When one more velocity would teach the most."""

import numpy as np

from paired._core.arrays import Floats
from paired._core.epochs import Elements
from paired._inference.epochs.posterior import velocity_at

_PERIODS, _AT_EACH, _TIMES_AT_ONCE = 40, 100, 128
_PINNED = 0.01  # the range of ln P, from percentile 5 to 95, of a period that is known


def predicted(orbits: Elements, time: Floats) -> Floats:
    """The primary's velocity, of shape (times, orbits), with the first of each orbit's offsets."""
    return velocity_at(orbits, time) + orbits.offsets[:, 0]


def is_period_open(orbits: Elements) -> bool:
    """Whether the period is still the first thing to learn."""
    return bool(np.ptp(np.log(np.percentile(orbits.period, [5, 95]))) > _PINNED)


def information(orbits: Elements, time: Floats, error: float, *, of_period: bool) -> Floats:
    """The bits that a velocity with this error is expected to give, at each time.

    That is the entropy of what might be measured, less what would be left of it (Loredo 2004): the
    noise's if the whole orbit were known, or that among orbits of like period. `orbits` are in no
    order.
    """
    orbits = orbits[: _PERIODS * _AT_EACH]
    noise = np.hypot(error, orbits.jitter) * np.random.default_rng(0).standard_normal(len(orbits))
    by_period = np.argsort(orbits.period)

    def gain(times: Floats) -> Floats:
        values = predicted(orbits, times) + noise
        return _entropy(values) - _entropy(values[:, by_period] if of_period else noise[None])

    blocks = np.array_split(time, 1 + len(time) // _TIMES_AT_ONCE)
    return np.maximum(np.concatenate([gain(block) for block in blocks]), 0) / np.log(2)


def _entropy(values: Floats) -> Floats:
    """Of each row, less a constant: the mean over its runs, from their spacings (Vasicek 1976)."""
    length = min(_AT_EACH, values.shape[1])
    runs = values[:, : values.shape[1] // length * length].reshape(len(values), -1, length)
    runs, reach = np.sort(runs, axis=2), int(length**0.4)
    return np.log(runs[..., reach:] - runs[..., :-reach] + 1e-300).mean(axis=(1, 2))
