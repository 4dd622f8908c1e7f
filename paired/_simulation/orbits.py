"""Kepler's laws in solar masses, AU, days and km/s."""

import numpy as np

from paired._core.arrays import Floats

_YEAR = 365.2568983  # the period of a test mass at 1 AU from the Sun
_SPEED = 29.7846918  # and its speed


def period_of(semimajor_axis: Floats, total_mass: Floats) -> Floats:
    """The orbital period."""
    return _YEAR * semimajor_axis * np.sqrt(semimajor_axis / total_mass)


def semimajor_axis_of(period: Floats, total_mass: Floats | float) -> Floats:
    """The semi-major axis of one star's orbit about the other."""
    return np.cbrt(total_mass * np.square(period / _YEAR))


def circular_speed(mass: Floats | float, mass_ratio: Floats, period: Floats) -> Floats:
    """K of the primary in a circular orbit seen edge-on."""
    return _SPEED * mass_ratio * np.cbrt(mass * _YEAR / (period * np.square(1 + mass_ratio)))


def projection(sin_inclination: Floats, eccentricity: Floats) -> Floats:
    """K, in units of `circular_speed`."""
    return sin_inclination / np.sqrt((1 - eccentricity) * (1 + eccentricity))


def mass_ratio_of(speed: Floats, mass: Floats, period: Floats) -> Floats:
    """The inverse of `circular_speed`: the root of q³ / (1 + q)² = the mass function / mass."""
    reduced = (speed / _SPEED) ** 3 * period / (mass * _YEAR)
    # Cardano's root. Every term is positive, so no digits cancel.
    with np.errstate(invalid="ignore"):
        third = reduced / 3
        w = np.cbrt(third * (1.5 + third * (3 + third) + np.sqrt(2.25 + third)))
        return np.where(reduced == 0, 0, third + w + third * (2 + third) / w)


def random_sin_inclination(uniform: Floats) -> Floats:
    """sin i of orbits oriented at random, from numbers uniform in 0 to 1."""
    return np.sqrt(1 - np.square(uniform))
