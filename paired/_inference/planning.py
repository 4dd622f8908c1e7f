"""When one more velocity would teach the most."""

import numpy as np

from paired._core.arrays import Floats
from paired._core.epochs import Elements
from paired._inference.epochs.posterior import velocity_at

_ORBITS, _TIMES_AT_ONCE = 1500, 256


def predicted(orbits: Elements, time: Floats) -> Floats:
    """The primary's velocity, of shape (times, orbits), with the first of each orbit's offsets."""
    return velocity_at(orbits, time) + orbits.offsets[:, 0]


def information(orbits: Elements, time: Floats, error: float) -> Floats:
    """The bits that a velocity with this error is expected to give, at each time.

    That is the entropy of what might be measured, less that of the noise alone (Loredo 2004).
    """
    orbits = orbits[:_ORBITS]
    noise = np.hypot(error, orbits.jitter) * np.random.default_rng(0).standard_normal(len(orbits))
    blocks = np.array_split(time, 1 + len(time) // _TIMES_AT_ONCE)
    entropy = np.concatenate([_entropy(predicted(orbits, block) + noise) for block in blocks])
    return np.maximum(entropy - _entropy(noise[None]), 0) / np.log(2)


def _entropy(values: Floats) -> Floats:
    """Of each row, less a constant, from the spacings of its values (Vasicek 1976)."""
    values, reach = np.sort(values, axis=1), max(int(values.shape[1] ** 0.4), 1)
    return np.log(values[:, reach:] - values[:, :-reach] + 1e-300).mean(axis=1)
