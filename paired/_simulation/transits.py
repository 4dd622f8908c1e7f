"""When Gaia looks at a star, and how much of an orbit those transits see."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from types import ModuleType

import numpy as np

from paired._core.arrays import Floats, Ints
from paired._core.gaia import MAX_TRANSITS, MIN_TRANSITS, RELEASE
from paired._core.runtime import load_jax
from paired._model.paper_prior import unit_velocity

# Of 1,786 stars with N >= 3 from all over the sky (Gaia DR3: ESA/Gaia/DPAC).
# tests/simulation/test_real_stars.py measures them again.
MEAN_TRANSITS = 19.2
TRANSITS_VARIANCE = 89.5

# Transits come in bunches, a "visibility period" each. Their mean number goes from N, for few
# transits, to this many; it follows 1,045 real stars.
_MOST_VISITS, _SHARPNESS = 20.0, 1.7
_VISIT_GAP = 4.0  # days: Gaia counts transits that are closer than this as one visit
# Days to the second telescope, and to both on the next turn.
_FOLLOWING = np.array([106.5, 360, 466.5]) / 1440
ONE_VISIT_DAYS = float(_FOLLOWING[-1])

# The one shape that is ever compiled: this many transits of this many systems.
_TRANSITS, _SYSTEMS = 4, 8192
_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))


@dataclass(frozen=True)
class Curves:
    """Keplerian curves u of K = 1 at their transits: the mean of u, and Σ(u − mean)²."""

    mean: Floats
    squares: Floats


def draw_transits(size: int, rng: np.random.Generator) -> Ints:
    """Numbers of transits: 3 plus a negative binomial with the real mean and variance."""
    mean = MEAN_TRANSITS - MIN_TRANSITS
    shape = mean**2 / (TRANSITS_VARIANCE - mean)
    extra = np.arange(MAX_TRANSITS - MIN_TRANSITS)
    # From its table of chances, which is several times quicker than NumPy's own sampler.
    chances = np.cumprod([1, *((extra + shape) / (extra + 1) * (1 - mean / TRANSITS_VARIANCE))])
    return MIN_TRANSITS + rng.choice(len(chances), size, p=chances / chances.sum())


def draw_duration(n_transits: Ints | Floats, rng: np.random.Generator) -> Floats:
    """Days from the first to the last of N times that are uniform over the release."""
    # The span is Beta(N − 1, 2): the product of the largest of N and of N − 1 uniform numbers.
    outer, inner = rng.standard_exponential((2, len(n_transits)))
    return RELEASE.observing_days * np.exp(-outer / n_transits - inner / (n_transits - 1))


def typical_visits(n_transits: Ints | Floats) -> Floats:
    """The mean number of bunches that N transits come in."""
    return n_transits / (1 + (n_transits / _MOST_VISITS) ** _SHARPNESS) ** (1 / _SHARPNESS)


def draw_visits(n_transits: Ints, duration: Floats, rng: np.random.Generator) -> Ints:
    """Numbers of bunches, from 2 to N, unless a `duration` that is known has no room for them."""
    spare = n_transits - 2
    chance = np.maximum(typical_visits(n_transits) - 2, 0) / np.maximum(spare, 1)
    return np.fmin(2 + rng.binomial(spare, chance), 1 + duration // _VISIT_GAP).astype(np.int64)


def independent_transits(n_transits: Ints, visits: Floats) -> Ints:
    """The number of lone transits that would show as much of an orbit as these bunches do.

    It is N² over the sum of the bunches' squared sizes. `visits` may be NaN.
    """
    n = np.maximum(n_transits, 2)
    visits = np.where((visits >= 1) & (visits <= n), visits, typical_visits(n))
    extra = n - visits
    squares = visits + extra * (3 + (extra - 1) / visits)
    return np.maximum(np.round(n**2 / squares), 2).astype(np.int64)


def bunched_times(n: int, visits: Ints, duration: Floats, rng: np.random.Generator) -> Floats:
    """Days of `n` transits for each star, in no order, in bunches that span its `duration`."""
    stars, visits = len(visits), visits[:, None]
    uniform = rng.random((stars, n))
    starts = uniform * duration[:, None]
    starts[:, 0], starts[:, 1] = 0, duration
    # The first transits open a bunch each. The rest follow one of those within hours.
    bunch, slot = np.divmod(
        (uniform * (len(_FOLLOWING) * visits)).astype(np.int32), len(_FOLLOWING)
    )
    following = starts.take(bunch + np.arange(0, stars * n, n)[:, None]) + _FOLLOWING.take(slot)
    return np.where(np.arange(n) < visits, starts, following)


def velocity_curves(turns: Floats, eccentricity: Floats, angles: Floats) -> np.ndarray:
    """v/K for each star after a row of `turns`. `angles` are as for `sample_curves`."""
    turns = turns + angles[0][:, None]
    mean_anomaly = (turns - np.round(turns)).astype(np.float32) * (2 * np.pi)
    e = np.minimum(eccentricity.astype(np.float32), _BELOW_ONE)[:, None]
    return unit_velocity(np, mean_anomaly, e, (2 * np.pi * angles[1]).astype(np.float32)[:, None])


def sample_curves(
    n_transits: Ints,
    cycles: Floats,
    eccentricity: Floats,
    angles: Floats,
    rng: np.random.Generator,
) -> Curves:
    """Observe orbits that complete `cycles` turns between their first and last transit.

    The other transits fall at random between those two. `angles` has two rows, the phase and the
    argument of periastron, each from 0 to 1.
    """
    size = len(n_transits)
    # Systems with like N go together, so that few transits are computed in vain.
    order = np.argsort(n_transits.astype(np.int16), kind="stable")
    orbits = np.zeros((5, size + -size % _SYSTEMS), np.float32)
    for row, values in zip(orbits, (n_transits, cycles, eccentricity, *angles), strict=True):
        row[:size] = values.astype(np.float32).take(order)
    np.minimum(orbits[2], _BELOW_ONE, out=orbits[2])

    blocks = [
        _sum_block(orbits[:, start : start + _SYSTEMS], rng) for start in range(0, size, _SYSTEMS)
    ]
    sums = np.empty((3, size))
    for out, in_order in zip(sums, np.hstack([np.empty((3, 0), "f4"), *blocks]), strict=True):
        out[order] = in_order[:size]
    first, total, squares = sums
    return Curves(first + total / n_transits, np.maximum(squares - total**2 / n_transits, 0))


def _sum_block(orbits: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    velocities, accumulate = _kernels()
    steps = -(-int(orbits[0].max()) // _TRANSITS)
    times = rng.random((steps, _TRANSITS, _SYSTEMS), np.float32)
    times[0, 0], times[0, 1] = 0, 1
    orbits = load_jax().device_put(orbits)
    sums = np.zeros((3, _SYSTEMS), np.float32)
    for step in range(steps):
        sums = accumulate(sums, velocities(orbits, times[step]), orbits, np.float32(step))
    return sums


@cache
def _kernels() -> tuple[Callable[..., np.ndarray], Callable[..., np.ndarray]]:
    """Compiled apart, or the compiler solves Kepler's equation again for each sum."""
    jax = load_jax()
    xp = jax.numpy

    def velocities(orbits: np.ndarray, times: np.ndarray) -> np.ndarray:
        _, cycles, eccentricity, phase, omega = orbits[:, None]
        turns = phase + cycles * times
        mean_anomaly = 2 * np.pi * (turns - xp.round(turns))
        return unit_velocity(_QuickTrigonometry(xp), mean_anomaly, eccentricity, 2 * np.pi * omega)

    def accumulate(
        sums: np.ndarray, velocity: np.ndarray, orbits: np.ndarray, step: np.ndarray
    ) -> np.ndarray:
        # Sums about the first velocity keep their digits when the orbit barely moves.
        first, total, squares = xp.where(step == 0, velocity[0], sums[0]), sums[1], sums[2]
        for row in range(_TRANSITS):
            change = xp.where(step * _TRANSITS + row < orbits[0], velocity[row] - first, 0)
            total, squares = total + change, squares + change**2
        return xp.stack([first, total, squares])

    return jax.jit(velocities), jax.jit(accumulate)


class _QuickTrigonometry(ModuleType):
    """``jax.numpy`` with float32 sines as polynomials, since XLA takes its own one at a time."""

    _TAYLOR = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(7))

    def __init__(self, xp: ModuleType) -> None:
        super().__init__(xp.__name__)
        self._xp = xp

    def __getattr__(self, name: str) -> object:
        return getattr(self._xp, name)

    def sin(self, angle: np.ndarray) -> np.ndarray:
        half_turns = self._xp.round(angle / np.pi)
        rest = angle - np.pi * half_turns
        odd = half_turns - 2 * self._xp.floor(half_turns / 2)
        series: np.ndarray | float = self._TAYLOR[-1]
        for term in self._TAYLOR[-2::-1]:
            series = series * rest**2 + term
        return (1 - 2 * odd) * rest * series

    def cos(self, angle: np.ndarray) -> np.ndarray:
        return self.sin(np.pi / 2 - angle)
