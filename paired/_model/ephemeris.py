"""The likelihood of a known period, and of a time of transit."""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Floats
from paired._model.kepler import mean_anomaly_at

_LEAST_PHASE_ERROR = 0.004  # turns: velocities tell no better, and a sharper term wastes samples


@dataclass(frozen=True)
class Ephemeris:
    """In days. An error of 0 is exact, and a time of NaN is unknown."""

    period: float
    period_err: float = 0.0
    transits: bool = False
    transit_time: float = np.nan
    transit_time_err: float = 0.0

    def of_period(self, period: Floats) -> Floats:
        """From its peak."""
        if not self.period_err:
            return np.ones(len(period))
        return np.exp(-np.square((period - self.period) / self.period_err) / 2)

    def of_phase(self, period: Floats, e: Floats, omega: Floats, periastron_time: Floats) -> Floats:
        """Over that of a phase at random. `omega` is the primary's, in radians."""
        turns = (self.transit_time - periastron_time) / period - phase_of_transit(e, omega)
        width = np.hypot(self.transit_time_err / self.period, _LEAST_PHASE_ERROR)
        deviate = (turns - np.rint(turns)) / width
        return np.exp(-np.square(deviate) / 2) / (np.sqrt(2 * np.pi) * width)


def phase_of_transit(e: Floats, omega: Floats) -> Floats:
    """Turns from periastron to where the companion passes in front: ν + ω = 90°."""
    return mean_anomaly_at(np.pi / 2 - omega, e) / (2 * np.pi)
