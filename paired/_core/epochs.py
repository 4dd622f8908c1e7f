"""The typed values of epoch velocities, and of the orbits that are fitted to them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from paired._core.arrays import Bools, Floats, Ints
from paired._core.stars import RowForRow

PERCENTILES = (5, 16, 50, 84, 95)
DEFAULT_FLOOR = 0.1
"""km/s. Planets, activity and instruments make as much scatter, so it shows no companion star."""


@dataclass(frozen=True)
class Epochs(RowForRow):
    """Velocities of any number of stars, in any order. NaN is a value that cannot be used."""

    star: Ints  # 0, 1, ...
    time: Floats  # days, from any origin
    velocity: Floats  # km/s
    error: Floats
    instrument: Ints  # numbered in the order of their names
    secondary: Bools  # whether it is the companion's velocity

    @property
    def usable(self) -> Bools:
        return np.isfinite(self.time + self.velocity + self.error) & (self.error > 0)


@dataclass(frozen=True)
class Elements(RowForRow):
    """Keplerian orbits, in days, km/s and radians."""

    period: Floats
    semiamplitude: Floats
    eccentricity: Floats
    omega: Floats  # the primary's argument of periastron
    periastron_time: Floats  # the one nearest the middle of the epochs
    ratio: Floats  # K2 / K1; NaN if the lines are single
    jitter: Floats
    offsets: Floats  # (orbits, instruments): the systemic velocity, as each instrument has it


@dataclass(frozen=True)
class EpochResults(RowForRow):
    """What the epochs say of each star, with NaN where they say nothing."""

    used: Ints
    set_aside: Ints
    span: Floats  # days
    scatter: Floats  # km/s: the weighted standard deviation, about each instrument's mean
    pvalue: Floats
    others_vary: Bools  # without the worst nights, by more than the errors
    verdict: NDArray[np.int8]
    flags: Ints
    best: Elements  # with the offset of the instrument that has the most epochs
    prob_period: Floats
    period: Floats  # these have a column for each of `PERCENTILES`
    semiamplitude: Floats
    eccentricity: Floats
    mass_function: Floats
    drift: Floats  # km/s a day
    outliers: Floats  # a count
    ln_bayes_factor: Floats  # an orbit against a constant, each with a jitter and bad epochs
