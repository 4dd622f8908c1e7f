"""The binaries that a fraction counts, and a made-up field of stars that has them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paired._core.arrays import Floats
from paired._core.gaia import estimate_grvs
from paired._model.prior import ORBIT_DIMENSIONS, Companions, OrbitPrior, Orbits
from paired._model.stellar import dwarf_photometry, excess_light, light_ratio

CLOSE_BINARIES = {"period": (1.0, 1e4), "mass_ratio": (0.1, 1.0)}
"""What counts as a binary, unless the user's prior says."""

_GIANT_SHARE = 0.25
_BRIGHTEST_GRVS, _FAINTEST_GRVS = 6.0, 13.0
_COUNT_SLOPE = 0.4  # the number of stars grows by a factor e in 1 / this many magnitudes


@dataclass(frozen=True, eq=False)
class ListedOrbits:
    """A user's orbits, in order of period, and the running sum of their weights."""

    period: Floats
    mass_ratio: Floats
    eccentricity: Floats  # NaN leaves it to the prior
    cumulative: Floats

    @classmethod
    def of(cls, period: Floats, mass_ratio: Floats, eccentricity: Floats, weight: Floats) -> Self:
        """From orbits in any order."""
        order = np.argsort(period, kind="stable")
        running = np.cumsum(weight[order])
        return cls(period[order], mass_ratio[order], eccentricity[order], running / running[-1])

    def rows(self, uniform: Floats) -> np.ndarray:
        """The orbits that uniform numbers pick."""
        return np.searchsorted(self.cumulative, uniform, side="right")


@dataclass(frozen=True)
class Population:
    """The prior's close binaries, or listed ones with all else from the prior.

    Its methods take the rows of uniform numbers that `quasi_random` has.
    """

    prior: OrbitPrior
    listed: ListedOrbits | None = None

    def orbits(self, uniform: Floats) -> Orbits:
        """Draws of its orbits."""
        if self.listed is None:
            return self.prior._within(**CLOSE_BINARIES)._orbits(uniform)
        rows = self.listed.rows(uniform[0])
        orbits = self.prior._orbits(uniform, self.listed.period[rows])
        given = self.listed.eccentricity[rows]
        return replace(orbits, eccentricity=np.where(np.isnan(given), orbits.eccentricity, given))

    def companions(self, uniform: Floats, primary: Floats | float) -> Companions:
        """What moves on them."""
        if self.listed is None:
            return self.prior._within(**CLOSE_BINARIES)._companions(uniform[-1], primary)
        ratio = self.listed.mass_ratio[self.listed.rows(uniform[0])]
        return Companions(ratio, ratio <= 1)


@dataclass(frozen=True)
class Field:
    """Made-up stars. A single one has an orbit too, with a mass ratio of 0."""

    bp_rp: Floats
    g: Floats
    parallax: Floats
    mass: Floats
    companions: Companions
    orbits: Orbits


def draw_field(
    n: int, binary_fraction: float, population: Population, rng: np.random.Generator
) -> Field:
    """Dwarfs of 0.3 to 1.5 solar masses and red giants, some with a companion."""
    giant = rng.random(n) < _GIANT_SHARE
    mass = np.where(giant, rng.uniform(1.0, 1.8, n), rng.triangular(0.3, 1.0, 1.5, n))
    bp_rp, absolute_g = dwarf_photometry(mass)
    ascent = rng.beta(2, 4, n)
    bp_rp = np.where(giant, 1.0 + 0.9 * ascent, bp_rp) + rng.normal(0, 0.02, n)
    absolute_g = np.where(giant, 3.0 - 5.5 * ascent, absolute_g) + rng.normal(0, 0.15, n)

    depth = np.expm1(_COUNT_SLOPE * (_FAINTEST_GRVS - _BRIGHTEST_GRVS))
    grvs = _BRIGHTEST_GRVS + np.log1p(depth * rng.random(n)) / _COUNT_SLOPE
    g = grvs - estimate_grvs(bp_rp, 0)
    parallax = 10 ** ((absolute_g - g) / 5 + 2)

    binary, uniform = rng.random(n) < binary_fraction, rng.random((ORBIT_DIMENSIONS + 1, n))
    companions = population.companions(uniform, mass)
    # A companion's light lifts its star above the main sequence.
    flux = light_ratio(mass, companions.mass_ratio, excess_light(mass, bp_rp, g, parallax))
    shines = binary & companions.main_sequence & (population.prior.light != "none")
    parallax /= np.sqrt(1 + flux * shines)
    companions = replace(companions, mass_ratio=companions.mass_ratio * binary)
    return Field(bp_rp, g, parallax, mass, companions, population.orbits(uniform))
