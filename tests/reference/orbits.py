"""The posterior of an orbit from epochs, as the equations have it: every parameter is drawn from
the prior, and weighed by the likelihood. It is slow, and needs errors that are not too small."""

import numpy as np

from paired._model.prior import DEFAULT_PRIOR


def velocity(time, period, semiamplitude, eccentricity, omega, periastron_time):
    """Kepler's equation by Newton's method, and the true anomaly by its tangent."""
    mean = 2 * np.pi * ((time - periastron_time) / period % 1)
    eccentric = np.full_like(mean, np.pi)
    for _ in range(12):
        miss = eccentric - eccentricity * np.sin(eccentric) - mean
        eccentric -= miss / (1 - eccentricity * np.cos(eccentric))
    true = 2 * np.arctan(np.sqrt((1 + eccentricity) / (1 - eccentricity)) * np.tan(eccentric / 2))
    return semiamplitude * (np.cos(true + omega) + eccentricity * np.cos(omega))


def draw_orbits(count, rng, prior=DEFAULT_PRIOR):
    """P, K, e, ω and the time of periastron, about stars of unknown mass."""
    orbits = prior._orbits(rng.random((7, count)))
    primary = np.exp(rng.normal(0, 0.5, count))
    companion = primary * prior._companions(rng.random(count), primary).mass_ratio
    speed = 212.9 * companion / np.cbrt(orbits.period * (primary + companion) ** 2)
    speed *= orbits.sin_inclination / np.sqrt(1 - orbits.eccentricity**2)
    angles = 2 * np.pi * orbits.periastron, orbits.phase * orbits.period
    return orbits.period, speed, orbits.eccentricity, *angles


def posterior(time, measured, error, count, rng, prior=DEFAULT_PRIOR):
    """Orbits as `draw_orbits` gives them, their weights, and ln of the evidence."""
    orbits = draw_orbits(count, rng, prior)
    jitter = np.mean(error**-2.0) ** -0.5 / 2 * np.abs(rng.standard_cauchy(count))
    weight = 1 / (error[:, None] ** 2 + jitter**2)
    left = measured[:, None] - velocity(time[:, None], *orbits)
    left -= (weight * left).sum(0) / weight.sum(0)  # the offset is integrated out
    likelihood = np.exp(-(weight * left**2).sum(0) / 2)
    likelihood *= np.sqrt((weight / (2 * np.pi)).prod(0) * 2 * np.pi / weight.sum(0))
    return orbits, likelihood / likelihood.sum(), np.log(likelihood.mean())
