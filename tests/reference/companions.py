"""A companion's period and mass the slow way: draw systems from the prior, observe and weigh them.

It follows docs/companions.rst. From the package it takes only facts about stars and about Gaia: a
dwarf's light, the visits to each place on the sky, and a single star's ruwe.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from paired._core.gaia import RELEASE
from paired._model.scanning import sky_scans
from paired._model.stellar import light_ratio, light_ratio_in_g

PERCENTILES = (5, 16, 50, 84, 95)
YEAR, SPEED = 365.2569, 29.7847


@dataclass
class Star:
    """A primary, with the noise of its two measurements. Any value may be an array instead."""

    mass: float
    excess_light: float
    shortest_period: float
    parallax: float
    n_transits: int
    duration: float
    ln_sigma: float
    ln_sigma_err: float
    ruwe_centre: float
    ruwe_width: float
    astrometric_noise: float


def draw_periods(shortest, longest, size, rng):
    law = stats.norm(5.03, 2.28)
    return 10 ** law.ppf(rng.uniform(law.cdf(np.log10(shortest)), law.cdf(np.log10(longest)), size))


def draw_masses(primary, size, rng):
    """Masses, and which are main-sequence stars and which are remnants."""
    kind = rng.choice(4, size, p=[0.86, 0.05, 0.08, 0.01])
    choices = [
        rng.uniform(np.minimum(0.075, primary / 2), primary, size),
        np.exp(rng.uniform(np.log(0.005), np.log(0.075), size)),
        rng.lognormal(np.log(0.6), 0.25, size),
        np.exp(rng.uniform(np.log(1.2), np.log(100), size)),
    ]
    return np.choose(kind, choices), kind == 0, kind >= 2


def draw_eccentricities(period, rng):
    """Tides have rounded most orbits under 10 days, and have lowered the others'."""
    is_round = rng.random(len(period)) < 0.1 + 0.87 / (1 + (period / 10) ** 4)
    of_others = 0.95 * rng.beta(1, 1.25 + 8 / period)
    return np.where(is_round, rng.exponential(0.015, len(period)), of_others)


def draw_times(n, duration, size, rng):
    """Visits at both ends and at random between. Other transits follow one of them within hours."""
    mean_visits = n / (1 + (n / 20) ** 1.7) ** (1 / 1.7)
    visits = 2 + rng.binomial(n - 2, (mean_visits - 2) / (n - 2), (size, 1))
    starts = rng.uniform(-0.5, 0.5, (size, n))
    starts[:, :2] = -0.5, 0.5
    starts *= np.reshape(duration, (-1, 1))
    followed = np.take_along_axis(starts, rng.integers(visits, size=(size, n)), axis=1)
    delays = rng.choice([106.5, 360, 466.5], (size, n)) / 1440
    return np.where(np.arange(n) < visits, starts, followed + delays)


def draw_gains(size, rng):
    """The measured motion over the true one."""
    return rng.lognormal(0, rng.choice([0.03, 0.3], size, p=[0.85, 0.15]))


class Orbits:
    """Orbits of given periods, with all else at random."""

    def __init__(self, period, rng):
        self.period = period
        self.e = draw_eccentricities(period, rng)
        self.cos_i = rng.uniform(-1, 1, len(period))
        self.phase, self.omega, self.node = rng.uniform(0, 2 * np.pi, (3, len(period)))

    def _at(self, rows, times):
        """The distance, for an axis of 1, and the angle from the node."""
        e = self.e[rows, None]
        mean = (self.phase[rows, None] + 2 * np.pi * times / self.period[rows, None]) % (2 * np.pi)
        anomaly = mean + 0.85 * e * np.sign(np.sin(mean))
        for _ in range(6):
            anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
        true = 2 * np.arctan(np.sqrt((1 + e) / (1 - e)) * np.tan(anomaly / 2))
        return 1 - e * np.cos(anomaly), true + self.omega[rows, None]

    def semiamplitude(self, total_mass):
        """Of one star about the other, in km/s."""
        speed = SPEED * np.cbrt(total_mass * YEAR / self.period)
        return speed * np.sqrt((1 - self.cos_i**2) / (1 - self.e**2))

    def velocities(self, times, total_mass):
        """Of one star about the other."""
        curves = np.cos(self._at(slice(None), times)[1]) + (self.e * np.cos(self.omega))[:, None]
        return self.semiamplitude(total_mass)[:, None] * curves

    def along_scan(self, rows, scans):
        distance, angle = self._at(rows, scans.time)
        from_node = scans.angle - self.node[rows, None]
        across = np.sin(angle) * self.cos_i[rows, None]
        return distance * (np.cos(angle) * np.cos(from_node) + across * np.sin(from_node))

    def axis(self, total_mass):
        return np.cbrt(total_mass * (self.period / YEAR) ** 2)


def measured_velocities(orbits, primary, excess_light, mass, shines, times, gain, by_scatter=False):
    """The primary's K, and its velocities as blended lines and Gaia's errors of gain leave them.

    Lines part by their distance; or `by_scatter`, as the posteriors' tables take them to.
    """
    total = primary + mass
    relative = orbits.velocities(times, total)
    light = light_ratio(primary, mass / primary, excess_light) * shines
    apart = relative.std(axis=1) if by_scatter else np.sqrt(np.mean(relative**2, axis=1))
    light *= apart < 26 * (0.6 + 0.4 * light)
    velocities = relative * (gain * (mass / total - light / (1 + light)))[:, None]
    return orbits.semiamplitude(total) * mass / total, velocities


def draw_systems(star, size, rng, by_scatter=False):
    """Companions from the prior, each with the signal that it would leave in Gaia's data."""
    period = draw_periods(np.maximum(star.shortest_period, 0.25), 1e5, size, rng)
    mass, shines, is_remnant = draw_masses(star.mass, size, rng)
    ratio, total, orbits = mass / star.mass, mass + star.mass, Orbits(period, rng)
    times = draw_times(star.n_transits, star.duration, size, rng)
    k, velocities = measured_velocities(
        orbits, star.mass, star.excess_light, mass, shines, times, draw_gains(size, rng), by_scatter
    )

    light = light_ratio_in_g(star.mass, ratio, star.excess_light) * shines
    own = orbits.axis(total) * (mass / total - light / (1 + light))
    outer, third = Orbits(draw_periods(1e3, 1e5, size, rng), rng), rng.uniform(0.1, 1, size)
    light = light_ratio_in_g(1.0, third, 0)
    of_third = outer.axis(star.mass * (1.5 + third)) * (third / (1.5 + third) - light / (1 + light))
    has_third = (period < 200) & (rng.random(size) < 0.25)

    wobble, place = np.empty(size), rng.integers(len(sky_scans(RELEASE)), size=size)
    for index, scans in enumerate(sky_scans(RELEASE)):
        rows = np.flatnonzero(place == index)
        moved = own[rows, None] * orbits.along_scan(rows, scans)
        triples = rows[has_third[rows]]
        moved[has_third[rows]] += of_third[triples, None] * outer.along_scan(triples, scans)
        east, north, weight = np.sin(scans.angle), np.cos(scans.angle), np.sqrt(scans.transits)
        design = np.array(
            [east, north, east * scans.time, north * scans.time, scans.parallax_factor]
        )
        fitted = np.linalg.lstsq((design * weight).T, (moved * weight).T)[0].T @ design
        wobble[rows] = np.sqrt(np.average((moved - fitted) ** 2, axis=1, weights=scans.transits))

    neighbour = rng.lognormal(0.65, 1.15, size) * (rng.random(size) < 0.08)
    added = (wobble * star.parallax / star.astrometric_noise) ** 2 + neighbour**2
    square = star.ruwe_centre**2 + added
    # As a fraction of one far heavier star, so that a companion may outweigh its primary.
    would_shine = light_ratio(200.0, mass / 200, 0) / light_ratio(200.0, star.mass / 200, 0)
    return {
        "period": period,
        "mass": mass,
        "semiamp": k,
        "too_massive": is_remnant & (would_shine * 10 ** (-0.4 * star.excess_light) > 0.2),
        "velocities": velocities,
        "sigma": rng.lognormal(star.ln_sigma, star.ln_sigma_err, size),
        "ln_ruwe": np.log(square) / 2,
        "ln_ruwe_width": np.hypot(star.ruwe_centre**2 * star.ruwe_width, 0.2 * added) / square,
    }


def likelihood(drawn, variance, ruwe):
    """Of each system, for the variance of a star's velocities and its ruwe. Either may be NaN."""
    weight = np.ones(len(drawn["period"]))
    if not np.isnan(variance):
        dof, precision = drawn["velocities"].shape[1] - 1, drawn["sigma"] ** -2
        signal = dof * drawn["velocities"].var(axis=1, ddof=1) * precision
        seen = dof * variance * precision
        near = np.abs(np.sqrt(seen) - np.sqrt(signal + dof)) < 12
        weight[~near] = 0
        weight[near] = stats.ncx2.pdf(seen[near], dof, signal[near]) * precision[near]
    if not np.isnan(ruwe):
        weight *= stats.norm.pdf(np.log(ruwe), drawn["ln_ruwe"], drawn["ln_ruwe_width"])
    return weight


def percentiles(period, mass, weight):
    """Those of the weighted periods, and then of the masses."""
    options = {"weights": weight + 1e-300, "method": "inverted_cdf"}
    return np.concatenate([np.percentile(each, PERCENTILES, **options) for each in (period, mass)])
