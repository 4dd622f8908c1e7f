"""Kepler's laws and his equation. Units are solar masses, AU, days and km/s."""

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


def orbital_speed(axis: Floats, period: Floats) -> Floats:
    """The speed along a circular orbit of this radius."""
    return _SPEED * axis * _YEAR / period


def circular_speed(mass: Floats | float, mass_ratio: Floats, period: Floats) -> Floats:
    """K of the primary in a circular orbit seen edge-on."""
    return _SPEED * mass_ratio * np.cbrt(mass * _YEAR / (period * np.square(1 + mass_ratio)))


def projection(sin_inclination: Floats, eccentricity: Floats) -> Floats:
    """K, in units of `circular_speed`."""
    return sin_inclination / np.sqrt((1 - eccentricity) * (1 + eccentricity))


def mass_function(speed: Floats, period: Floats) -> Floats:
    """(m sin i)³ / (M + m)², from K √(1 − e²)."""
    return (speed / _SPEED) ** 3 * period / _YEAR


def mass_ratio_of(speed: Floats, mass: Floats, period: Floats) -> Floats:
    """The inverse of `circular_speed`: the root of q³ / (1 + q)² = the mass function / mass."""
    reduced = mass_function(speed, period) / mass
    # Cardano's root. Every term is positive, so no digits cancel.
    with np.errstate(invalid="ignore"):
        third = reduced / 3
        w = np.cbrt(third * (1.5 + third * (3 + third) + np.sqrt(2.25 + third)))
        return np.where(reduced == 0, 0, third + w + third * (2 + third) / w)


def unit_velocity(mean_anomaly: np.ndarray, e: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """v/K = cos(ν + ω) + e cos ω, for 0 <= e < 1, in the precision of its arguments."""
    cos_true, sin_true = true_anomaly(mean_anomaly, e)
    return np.cos(omega) * (cos_true + e) - np.sin(omega) * sin_true


def true_anomaly(mean_anomaly: np.ndarray, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """cos ν and sin ν."""
    half = eccentric_anomaly(mean_anomaly, e) / 2
    # Half angles, so that nothing cancels at the periastron of a very eccentric orbit.
    along, across = np.sqrt(1 - e) * np.cos(half), np.sqrt(1 + e) * np.sin(half)
    radius = along**2 + across**2
    return (along**2 - across**2) / radius, 2 * along * across / radius


def mean_anomaly_at(true: Floats, e: Floats) -> Floats:
    """The mean anomaly at which the true anomaly is `true`."""
    eccentric = 2 * np.arctan2(np.sqrt(1 - e) * np.sin(true / 2), np.sqrt(1 + e) * np.cos(true / 2))
    return eccentric - e * np.sin(eccentric)


def eccentric_anomaly(mean_anomaly: np.ndarray, e: np.ndarray) -> np.ndarray:
    """Solve M = E − e sin E, on −π..π: Markley's (1995) cubic, then a step of Halley's method."""
    signed = mean_anomaly - 2 * np.pi * np.rint(mean_anomaly / (2 * np.pi))
    mean = np.abs(signed)
    alpha = (3 * np.pi**2 + 1.6 * np.pi * (np.pi - mean) / (1 + e)) / (np.pi**2 - 6)
    d = 3 * (1 - e) + alpha * e
    q = 2 * alpha * d * (1 - e) - mean**2
    r = 3 * alpha * d * (d - 1 + e) * mean + mean**2 * mean
    w = np.exp(np.log(r + np.sqrt(np.maximum(q**2 * q + r**2, 0)) + 1e-20) * (2 / 3))
    guess = (2 * r * w / (w**2 + w * q + q**2) + mean) / d
    half_sin, half_cos = np.sin(guess / 2), np.cos(guess / 2)
    e_sin = 2 * e * half_sin * half_cos
    miss, slope = guess - e_sin - mean, (1 - e) + 2 * e * half_sin**2
    # In float32 the miss is all rounding where the slope vanishes; there the cubic is exact.
    step = (guess > 0.02) * miss / (slope - miss * e_sin / (2 * slope) + 1e-30)
    return np.copysign(guess - step, signed)
