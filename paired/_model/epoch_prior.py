"""`OrbitPrior` as densities in what a velocity curve measures: frequency, eccentricity and K."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtri

from paired._core.arrays import Floats
from paired._model.calibration import PLANET_SHARE, UNKNOWN_PRIMARY
from paired._model.kepler import circular_speed, mass_function
from paired._model.prior import ORBIT_DIMENSIONS, OrbitPrior, Range

_LN_SPEEDS = np.linspace(-22, 8, 1201)  # of ln `reduced speed`
_LEAST_DENSITY = 1e-12
_DRAWS, _TILTS = 1 << 16, 64
_GOLDEN, _SILVER = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1
_BLUR = 0.01  # in ln mass, so that a prior of one mass ratio has a density
_THINNEST = 1e-9  # a fixed period or eccentricity is a range this narrow


class EpochPrior:
    """The prior of one star's orbit.

    K √(1 − e²) = u × `speed_unit`(P), where the reduced speed u = sin i × q ∛(M / (1 + q)²)
    depends on neither P nor e. So one table, of ln u, gives the density of K for every orbit.
    """

    def __init__(self, prior: OrbitPrior, primary: Range) -> None:
        prior = prior._within(planets=PLANET_SHARE * bool(prior.substellar))
        shortest, longest = prior._periods
        least, most = prior._eccentricities
        self.periods = shortest, max(longest, shortest * (1 + _THINNEST))
        most = min(most, 1 - 1e-3)
        self.eccentricities = min(least, most - _THINNEST) if least else 0, max(most, _THINNEST)
        # The least and the greatest frequency and eccentricity, as columns.
        self.bounds = np.array([1 / np.array(self.periods[::-1]), self.eccentricities]).T[..., None]
        self.tidal = prior.eccentricity is None
        self.orbits = replace(
            prior, period=self.periods, eccentricity=None if self.tidal else self.eccentricities
        )
        self.primary = primary
        self._tabulate(prior, *primary)

    def _tabulate(self, prior: OrbitPrior, mass: float, ln_mass_width: float) -> None:
        count = np.arange(_DRAWS) + 0.5
        uniform = np.broadcast_to(count * _GOLDEN % 1, (ORBIT_DIMENSIONS, _DRAWS))
        sin_inclination = np.maximum(prior._orbits(uniform).sin_inclination, 1e-9)
        primary = mass * np.exp(ln_mass_width * ndtri(count * _SILVER % 1))
        ratio = prior._companions(count / _DRAWS, primary).mass_ratio
        ln_speed = np.log(sin_inclination * circular_speed(primary, ratio, _ONE) / speed_unit(_ONE))
        step = _LN_SPEEDS[1] - _LN_SPEEDS[0]
        counts = np.histogram(ln_speed, np.append(_LN_SPEEDS, np.inf) - step / 2)[0]
        # The thin tails have few draws, and are smoothed more.
        narrow, wide = (gaussian_filter1d(counts / (_DRAWS * step), n) for n in (2, 16))
        thin = 1 / (1 + (wide / 0.004) ** 4)
        self._ln_density = np.log(narrow + thin * (wide - narrow) + _LEAST_DENSITY)

    def ln_frequency_density(self, frequency: Floats) -> Floats:
        """Per cycle a day."""
        return np.log(self.orbits._period_density(1 / frequency) / frequency)

    def ln_eccentricity_density(self, eccentricity: Floats, frequency: Floats) -> Floats:
        return np.log(self.orbits._eccentricity_density(eccentricity, 1 / frequency) + 1e-300)

    def ln_speed_density(self, ln_reduced_speed: Floats) -> Floats:
        """Per unit of ln u, and so of ln K."""
        place = (ln_reduced_speed - _LN_SPEEDS[0]) / (_LN_SPEEDS[1] - _LN_SPEEDS[0])
        place = place.clip(0, len(_LN_SPEEDS) - 1.001)
        below = place.astype(np.intp)
        low = self._ln_density[below]
        return low + (place - below) * (self._ln_density[below + 1] - low)

    def given_speed(
        self, speed: Floats, period: Floats, primary: Floats, ratio: Floats
    ) -> tuple[Floats, Floats]:
        """The weights of a main-sequence companion and of a dark one, for each K √(1 − e²).

        The tilt and the primary are drawn from the prior, and `ratio` is what they then need:
        p(kind, ln q) / (|∂ ln u / ∂ ln q| p(ln u)).
        """
        low, high = (
            self.orbits._mass_cdf(ratio * primary * np.exp(step), primary)
            for step in (-_BLUR, _BLUR)
        )
        dwarf, substellar, remnant = np.subtract(high, low) / (2 * _BLUR)
        slope = 1 - 2 / 3 * ratio / (1 + ratio)
        scale = 1 / (slope * np.exp(self.ln_speed_density(np.log(speed / speed_unit(period)))))
        return dwarf * scale, (substellar + remnant) * scale

    def double_lined_systems(
        self, speed: Floats, period: Floats, mass_ratio: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """M and sin i if q is known, which fixes M sin³i. M is drawn from the prior above that."""
        least = mass_function(speed, period) * (1 + mass_ratio) ** 2 / mass_ratio**3
        mass, width = self.primary
        # Even steps in cos i, each weighed by the prior of the mass that it needs.
        cosine = (np.arange(_TILTS) + rng.random((len(speed), 1))) / _TILTS
        low, high = np.sort(np.abs(np.cos(np.radians(self.orbits.inclination or (0, 90)))))
        sine = np.sqrt(1 - (low + cosine * (high - low)) ** 2).clip(1e-9)
        deviation = np.log(least[:, None] / sine**3 / mass) / max(width, 0.1)
        chosen = np.argmax(rng.gumbel(size=sine.shape) - deviation**2 / 2, axis=1)
        sine = sine[np.arange(len(speed)), chosen]
        return least / sine**3, sine


_ONE = np.ones(1)


def speed_unit(period: Floats) -> Floats:
    """The speed, in km/s, of a test mass in a circular orbit about the Sun."""
    return _UNIT_AT_ONE_DAY / np.cbrt(period)


_UNIT_AT_ONE_DAY = float(circular_speed(4.0, _ONE, _ONE)[0])


@lru_cache(maxsize=8)
def epoch_prior(prior: OrbitPrior, primary: Range = UNKNOWN_PRIMARY) -> EpochPrior:
    """The densities of `prior`, which take some milliseconds to tabulate."""
    return EpochPrior(prior, primary)
