"""The orbits that binaries are taken to have, and a made-up field of stars that has them."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from paired._core.arrays import Floats
from paired._core.gaia import estimate_grvs
from paired._model.paper_prior import CIRCULAR_PERIOD, MAX_ECCENTRICITY, period_quantiles
from paired._simulation.systems import (
    Companions,
    dwarf_photometry,
    excess_light,
    light_ratio,
    random_sin_inclination,
)

_PERIOD_RANGE = (1.0, 1e4)
_LEAST_MASS_RATIO = 0.1
_STANDARD_ROWS = 2**15

_GIANT_SHARE = 0.25
_BRIGHTEST_GRVS, _FAINTEST_GRVS = 6.0, 13.0
_COUNT_SLOPE = 0.4  # the number of stars grows by a factor e in 1 / this many magnitudes


@dataclass(frozen=True, eq=False)
class Population:
    """Orbits, in order of period, and the running sum of their weights, which ends at 1."""

    period: Floats
    mass_ratio: Floats
    eccentricity: Floats
    cumulative: Floats

    @classmethod
    def of(cls, period: Floats, mass_ratio: Floats, eccentricity: Floats, weight: Floats) -> Self:
        """From orbits in any order. An eccentricity of NaN is drawn."""
        order = np.argsort(period, kind="stable")
        running = np.cumsum(weight[order])
        return cls(period[order], mass_ratio[order], eccentricity[order], running / running[-1])

    def companions(self, uniform: Floats) -> Companions:
        """Orbits at random orientations, from three rows of numbers uniform in 0 to 1."""
        rows = np.searchsorted(self.cumulative, uniform[0], side="right")
        period, given = self.period[rows], self.eccentricity[rows]
        usual = MAX_ECCENTRICITY * uniform[1] * (period > CIRCULAR_PERIOD)
        eccentricity = np.where(np.isnan(given), usual, given)
        return Companions(
            self.mass_ratio[rows], period, eccentricity, random_sin_inclination(uniform[2])
        )


@cache
def close_binaries() -> Population:
    """The default population."""
    rows = np.arange(_STANDARD_ROWS) + 0.5
    period = period_quantiles(rows / len(rows), *_PERIOD_RANGE)
    # Steps of the golden ratio cover the mass ratios evenly at every period.
    even = (rows * (np.sqrt(5) - 1) / 2) % 1
    mass_ratio = _LEAST_MASS_RATIO + (1 - _LEAST_MASS_RATIO) * even
    unstated = np.full(len(rows), np.nan)
    return Population(period, mass_ratio, unstated, (rows + 0.5) / len(rows))


@dataclass(frozen=True)
class Field:
    """Made-up stars. A single one has an orbit too, with a mass ratio of 0."""

    bp_rp: Floats
    g: Floats
    parallax: Floats
    mass: Floats
    orbits: Companions


def draw_field(n: int, binary_fraction: float, rng: np.random.Generator) -> Field:
    """Dwarfs of 0.3 to 1.5 solar masses and red giants, some with a close companion."""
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

    binary = rng.random(n) < binary_fraction
    orbits = close_binaries().companions(rng.random((3, n)))
    # A companion's light lifts its star above the main sequence.
    flux = light_ratio(mass, orbits.mass_ratio, excess_light(mass, bp_rp, g, parallax))
    parallax /= np.sqrt(1 + flux * binary)
    return Field(bp_rp, g, parallax, mass, replace(orbits, mass_ratio=orbits.mass_ratio * binary))
