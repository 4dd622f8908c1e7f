"""The packaged table of what orbits do to a star's velocity and to its position, together.

The two are tied by the tilt, the shape and the phase that they share. Each cell of period has a
histogram of both, for one star's motion about the other with a total mass of 1; other masses only
shift it. ``python -m paired._companions.motions`` rebuilds the table.
"""

from functools import cache

import numpy as np

from paired._companions import belief
from paired._core.arrays import Floats
from paired._core.gaia import RELEASE
from paired._core.paths import atomic_path
from paired._model.grids import load_table, table_path
from paired._model.paper_prior import (
    CIRCULAR_PERIOD,
    MAX_ECCENTRICITY,
    period_quantiles,
    unit_velocity,
)
from paired._simulation.astrometry import Angles, centre_of_light, light_ratio_in_g, unit_wobble
from paired._simulation.systems import (
    circular_speed,
    projection,
    random_sin_inclination,
    semimajor_axis_of,
)

STEP = 0.04
"""Of the axes that likelihoods lie on. The histograms' cells are whole numbers of it wide."""

SPEED_STEPS, WOBBLE_STEPS = 4, 5
LN_SPEEDS = -3.4 + STEP * SPEED_STEPS * np.arange(60)  # of the velocities' scatter, in km/s
LN_WOBBLES = -7.8 + STEP * WOBBLE_STEPS * np.arange(42)  # in AU
LN_THIRD_WOBBLES = np.linspace(-12, 1, 131)
"""Where the distribution function of a third star's wobble is kept, for a primary of mass 1."""

TRANSITS = (3, 4, 5, 7, 10, 14, 20, 30, 48)

_NAME = "motions"
_LOG2_ORBITS = 15  # in each cell of period
_TRANSITS_IN_A_VISIT, _BETWEEN_FIELDS = 1.6, 0.074  # days
_INNER_MASS = 1.5  # of the close pair that a third star circles, over its primary's


def motions(n_transits: int) -> np.ndarray:
    """The share of orbits by period, speed and wobble, at the nearest tabulated N."""
    return _shares(int(np.abs(np.log(np.divide(TRANSITS, n_transits))).argmin()))


@cache
def _shares(node: int) -> np.ndarray:
    return load_table(_NAME)["counts"][node].astype(np.float32) / 2**_LOG2_ORBITS


def third_wobble_below(ln_wobble: Floats) -> Floats:
    """The share of third stars whose wobble, in AU and for a primary of mass 1, is less."""
    return np.interp(ln_wobble, LN_THIRD_WOBBLES, load_table(_NAME)["third"], left=0)


def count_orbits(cell: int) -> np.ndarray:
    """The histograms of one cell of period, for each of `TRANSITS`."""
    period, eccentricity, sin_inclination, angles = _orbits(*belief.PERIOD_EDGES[cell : cell + 2])
    wobble = semimajor_axis_of(period, 1) * unit_wobble(
        period, eccentricity, sin_inclination, angles
    )
    # Transits come in bunches. The first N of these serve for each N.
    visit = (np.arange(TRANSITS[-1]) / _TRANSITS_IN_A_VISIT).astype(int)
    visits = np.random.default_rng(cell).uniform(-0.5, 0.5, (len(period), visit[-1] + 1))
    is_second = np.diff(visit, prepend=-1) == 0
    times = RELEASE.observing_days * visits[:, visit] + _BETWEEN_FIELDS * is_second
    mean_anomaly = 2 * np.pi * (angles.phase[:, None] + times / period[:, None])
    omega = 2 * np.pi * angles.periastron[:, None]
    curves = unit_velocity(np, mean_anomaly, eccentricity[:, None], omega)
    # Each of two equal stars moves at half their relative speed.
    speed = 2 * circular_speed(0.5, np.ones_like(period), period)
    speed *= projection(sin_inclination, eccentricity)

    shape = len(LN_SPEEDS), len(LN_WOBBLES)
    counts = np.zeros((len(TRANSITS), *shape), np.uint16)
    for histogram, n in zip(counts, TRANSITS, strict=True):
        scatter = speed * curves[:, :n].std(axis=1, ddof=1)
        np.add.at(histogram, (_nearest(LN_SPEEDS, scatter), _nearest(LN_WOBBLES, wobble)), 1)
    return counts


def third_wobbles() -> Floats:
    """The distribution function of the wobble that a main-sequence third star gives."""
    period, eccentricity, sin_inclination, angles = _orbits(*belief.THIRD_PERIODS)
    mass = np.random.default_rng(0).uniform(0.1, 1, len(period))
    wobble = semimajor_axis_of(period, _INNER_MASS + mass)
    wobble *= centre_of_light(mass / _INNER_MASS, light_ratio_in_g(1.0, mass, 0))
    wobble *= unit_wobble(period, eccentricity, sin_inclination, angles)
    return np.searchsorted(np.sort(wobble), np.exp(LN_THIRD_WOBBLES)) / len(wobble)


def _orbits(shortest: float, longest: float) -> tuple[Floats, Floats, Floats, Angles]:
    """Periods, eccentricities, sin i and angles that cover the prior evenly."""
    from scipy.stats import qmc

    even = qmc.Sobol(7, seed=0).random_base2(_LOG2_ORBITS).T
    period = period_quantiles(even[0], shortest, longest)
    eccentricity = MAX_ECCENTRICITY * even[1] * (period > CIRCULAR_PERIOD)
    return period, eccentricity, random_sin_inclination(even[2]), Angles(*even[3:])


def _nearest(ln_nodes: Floats, values: Floats) -> np.ndarray:
    return np.searchsorted(np.exp((ln_nodes[1:] + ln_nodes[:-1]) / 2), values)


if __name__ == "__main__":
    cells = [count_orbits(cell) for cell in range(len(belief.PERIOD_EDGES) - 1)]
    with atomic_path(table_path(_NAME)) as temporary:
        np.savez_compressed(temporary, counts=np.stack(cells, axis=1), third=third_wobbles())
    print(table_path(_NAME))
