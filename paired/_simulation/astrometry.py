"""From an orbit to ``ruwe``: the centre of light's wobble, less what a five-parameter fit absorbs.

Units are solar masses, AU, days and mas. A wobble is the rms, along Gaia's scans, of the residuals
that an orbit leaves in the fit.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.gaia import MAX_PARALLAX, RELEASE, absolute_magnitude
from paired._core.stars import RowForRow, Stars
from paired._model.paper_prior import eccentric_anomaly
from paired._simulation.systems import Companions, Hosts, light_ratio, semimajor_axis_of

# Gaia's nominal scanning law, in days and radians.
_YEAR, _PRECESSION, _SPIN = 365.25, 63.0, 0.25
_SOLAR_ASPECT, _BASIC_ANGLE, _HALF_FIELD = np.radians([45.0, 106.5, 0.35])
_LIVE_SHARE = 0.8  # of the time; it leaves the 39 transits that real stars have on average
_VISIT_GAP = 0.6  # transits that follow each other this closely see nearly one scan angle
SKY_PLACES = 64

# Measured on real stars (Gaia DR3: ESA/Gaia/DPAC) by tests/companions/ruwe_fit.py. The first row
# is wider than that fit, as the few known-quiet saturated stars are; the last noise is scaled
# from parallax errors.
MAGNITUDES, _LN_CENTRE, _LN_WIDTH, _OF_RED_DWARFS, _NOISE = np.array(
    [
        # G, ln of a single star's ruwe, its width, what red dwarfs add to it, noise in mas
        (4.0, 0.25, 0.350, 0.00, 0.50),
        (5.5, -0.03, 0.102, 0.00, 0.40),
        (7.0, -0.02, 0.087, 0.10, 0.19),
        (9.0, 0.00, 0.107, 0.19, 0.16),
        (10.5, -0.02, 0.112, 0.25, 0.15),
        (11.5, -0.05, 0.163, 0.40, 0.175),
        (12.5, -0.03, 0.099, 0.32, 0.165),
        (13.5, 0.00, 0.065, 0.20, 0.14),
        (15.0, 0.01, 0.049, 0.07, 0.21),
        (17.0, 0.01, 0.062, 0.02, 0.65),
    ]
).T
_RED_COLOURS, _RED_DWARF_MAGNITUDE = (1.5, 3.0), 6.5
_NOISE_WIDTH = 0.2  # in ln: how stars differ in the ruwe that one wobble gives them

NEIGHBOUR_SHARE, NEIGHBOUR_LN_SIZE, NEIGHBOUR_LN_WIDTH = 0.08, 0.65, 1.15
"""A partly resolved neighbour adds to this share of stars a log-normal wobble, in noises.

They follow the high ruwe of stars that are quiet in velocity.
"""

_LEAST_RUWE, _MOST_RUWE = 0.2, 500.0  # beyond these it is a filler, such as 0 or 999
_PARALLAX_ERROR = 0.12  # in units of the noise times ruwe
_G_OVER_RVS = 1.22  # dwarfs differ by this much more in G than in G_RVS
_BLOCK = 1024


@dataclass(frozen=True)
class Scans:
    """Gaia's visits to one place on the sky."""

    place: tuple[float, float]  # ecliptic longitude and latitude
    time: Floats  # from the middle of the mission, which is taken as a March equinox
    angle: Floats  # of the scan, from ecliptic north through east
    parallax_factor: Floats
    transits: Floats

    def residual_rms(self, along_scan: Floats) -> Floats:
        """What the five-parameter fit leaves of each row of displacements."""
        east, north = np.sin(self.angle), np.cos(self.angle)
        design = [east, north, east * self.time, north * self.time, self.parallax_factor]
        weight = np.sqrt(self.transits / self.transits.sum())
        basis = np.linalg.qr((design * weight).T, mode="complete")[0][:, len(design) :]
        return np.sqrt(np.square(along_scan @ (basis * weight[:, None])).sum(axis=1))


@dataclass(frozen=True)
class Angles(RowForRow):
    """How each orbit lies and where it is seen, all from 0 to 1."""

    phase: Floats  # since periastron, at the middle of the mission
    periastron: Floats
    node: Floats
    place: Floats  # which of the `SKY_PLACES`


@dataclass(frozen=True)
class RuweNoise(RowForRow):
    """The ``ruwe`` of stars like these when they are single, and how a wobble raises it."""

    ln_centre: Floats
    ln_width: Floats
    noise: Floats  # mas: the wobble that adds 1 to ruwe²

    @classmethod
    def of(cls, bp_rp: Floats, g: Floats, parallax: Floats) -> Self:
        """NaN where G is unknown."""
        centre, width, of_red, noise = (
            np.interp(g, MAGNITUDES, nodes)
            for nodes in (_LN_CENTRE, _LN_WIDTH, _OF_RED_DWARFS, _NOISE)
        )
        offset = of_red * red_dwarf_share(bp_rp, g, parallax)
        return cls(centre + offset, np.hypot(width, offset / 3), noise)

    def ln_ruwe(self, wobble: Floats) -> tuple[Floats, Floats]:
        """The mean and width of ln ruwe for a wobble, in noises, with no neighbour."""
        variance = np.exp(2 * self.ln_centre) + np.square(wobble)
        share = np.square(wobble) / variance
        width = np.sqrt(np.square((1 - share) * self.ln_width) + np.square(share * _NOISE_WIDTH))
        return np.log(variance) / 2, width

    def is_usable(self, ruwe: Floats, parallax: Floats) -> Bools:
        """Whether there is a ruwe, and a parallax of three times its likely error to scale it."""
        return possible_ruwe(ruwe) & (
            (parallax > 3 * self.parallax_error(ruwe)) & (parallax < MAX_PARALLAX)
        )

    def parallax_error(self, ruwe: Floats) -> Floats:
        """A typical one, in mas."""
        return _PARALLAX_ERROR * self.noise * np.where(possible_ruwe(ruwe), np.maximum(ruwe, 1), 1)

    def chance_of_less(self, ruwe: Floats, wobble: Floats) -> Floats:
        """P(a lower ruwe | a wobble in mas), over that for no wobble. A neighbour only lowers it.

        An orbit is ruled out when this, averaged over its orientations, is small. `wobble` has
        the stars along its last axis.
        """
        from scipy.special import log_ndtr

        def ln_chance(in_noises: Floats) -> Floats:
            mean, width = self.ln_ruwe(in_noises)
            # A star far below the centre is a fault of the centre, and rules out no more.
            lowest = self.ln_centre - self.ln_width
            return log_ndtr((np.maximum(np.log(ruwe), lowest) - mean) / width)

        return np.exp(np.minimum(ln_chance(wobble / self.noise) - ln_chance(0 * self.noise), 0))


def possible_ruwe(ruwe: Floats) -> Bools:
    """Whether Gaia could have published each value."""
    return (ruwe >= _LEAST_RUWE) & (ruwe <= _MOST_RUWE)


def without_fillers(stars: Stars) -> Stars:
    """The stars, with NaN for the photometry and astrometry that Gaia cannot have published."""

    def kept(values: Floats, possible: Bools) -> Floats:
        return np.where(possible, values, np.nan)

    return replace(
        stars,
        bp_rp=kept(stars.bp_rp, np.abs(stars.bp_rp) < 12),
        g=kept(stars.g, (stars.g > 0) & (stars.g < 25)),
        parallax=kept(
            stars.parallax, (np.abs(stars.parallax) < MAX_PARALLAX) & (stars.parallax != 0)
        ),
        ruwe=kept(stars.ruwe, possible_ruwe(stars.ruwe)),
    )


def red_dwarf_share(bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """From 0 to 1 for M dwarfs, whose ruwe runs high: Gaia normalised it on giants as red."""
    is_dwarf = (absolute_magnitude(g, parallax) > _RED_DWARF_MAGNITUDE) & np.isfinite(bp_rp)
    return np.where(is_dwarf, np.interp(bp_rp, _RED_COLOURS, [0, 1]), 0)


def light_ratio_in_g(mass: Floats | float, mass_ratio: Floats, excess: Floats | float) -> Floats:
    """`light_ratio`, in the band that the astrometry is measured in."""
    return light_ratio(mass, mass_ratio, 0) ** _G_OVER_RVS * 10 ** (-0.4 * excess)


def centre_of_light(mass_ratio: Floats, light: Floats | float) -> Floats:
    """The size of the centre of light's orbit, over that of one star's about the other."""
    return np.abs(mass_ratio / (1 + mass_ratio) - light / (1 + light))


def unit_wobble(
    period: Floats, eccentricity: Floats, sin_inclination: Floats, angles: Angles
) -> Floats:
    """The wobble of orbits whose semi-major axis is 1."""
    wobble = np.empty(len(period))
    place = (angles.place * SKY_PLACES).astype(np.int8)
    order = np.argsort(place, kind="stable")
    ends = np.searchsorted(place[order], np.arange(SKY_PLACES + 1))
    for scans, first, last in zip(sky_scans(), ends, ends[1:], strict=False):
        for start in range(first, last, _BLOCK):
            rows = order[start : min(start + _BLOCK, last)]
            orbits = period[rows], eccentricity[rows], sin_inclination[rows], angles[rows]
            wobble[rows] = scans.residual_rms(along_scan(scans, *orbits))
    return wobble


def along_scan(
    scans: Scans, period: Floats, eccentricity: Floats, sin_inclination: Floats, angles: Angles
) -> Floats:
    """Each orbit's displacement at each visit, for a semi-major axis of 1."""
    turns = angles.phase[:, None] + scans.time / period[:, None]
    # Single precision is three times as fast, and good to a millionth of the axis.
    mean = (2 * np.pi * (turns - np.round(turns))).astype(np.float32)
    e, sin_i, omega, node = np.array(
        [eccentricity, sin_inclination, 2 * np.pi * angles.periastron, 2 * np.pi * angles.node],
        np.float32,
    )[:, :, None]
    e = np.minimum(e, np.nextafter(np.float32(1), np.float32(0)))
    anomaly = np.copysign(eccentric_anomaly(np, np.abs(mean), e), mean)
    x, y = np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)
    along_nodes = x * np.cos(omega) - y * np.sin(omega)
    across_nodes = (x * np.sin(omega) + y * np.cos(omega)) * np.sqrt(1 - sin_i**2)
    from_node = scans.angle.astype(np.float32) - node
    return along_nodes * np.cos(from_node) + across_nodes * np.sin(from_node)


def orbit_wobble(hosts: Hosts, companions: Companions, angles: Angles, luminous: bool) -> Floats:
    """The wobble of each system's centre of light, in AU."""
    wobble = np.zeros(len(hosts))
    rows = np.flatnonzero(companions.mass_ratio > 0)
    hosts, orbits = hosts[rows], companions[rows]
    light = light_ratio_in_g(hosts.mass, orbits.mass_ratio, hosts.excess_light) * luminous
    axis = semimajor_axis_of(orbits.period, hosts.mass * (1 + orbits.mass_ratio))
    shape = unit_wobble(orbits.period, orbits.eccentricity, orbits.sin_inclination, angles[rows])
    wobble[rows] = axis * centre_of_light(orbits.mass_ratio, light) * shape
    return wobble


def draw_ruwe(like: RuweNoise, wobble: Floats, rng: np.random.Generator) -> Floats:
    """What Gaia would publish for wobbles in mas."""
    in_noises = wobble / like.noise
    rows = np.flatnonzero(rng.random(len(wobble)) < NEIGHBOUR_SHARE)
    of_neighbour = rng.lognormal(NEIGHBOUR_LN_SIZE, NEIGHBOUR_LN_WIDTH, len(rows))
    in_noises[rows] = np.hypot(in_noises[rows], of_neighbour)
    mean, width = like.ln_ruwe(in_noises)
    return np.exp(mean + width * rng.standard_normal(len(wobble)))


@cache
def sky_scans() -> tuple[Scans, ...]:
    """The visits to places spread evenly over the sky, by a simplified nominal scanning law."""
    rng = np.random.default_rng(2016)
    steps = np.arange(SKY_PLACES) + 0.5
    latitudes, longitudes = np.arcsin(2 * steps / SKY_PLACES - 1), np.pi * (3 - 5**0.5) * steps
    spins = np.arange(-RELEASE.observing_days / 2, RELEASE.observing_days / 2, _SPIN)
    time = np.add.outer(spins, [0, _SPIN * _BASIC_ANGLE / (2 * np.pi)]).ravel()

    # The spin axis keeps its angle from the Sun, and circles it.
    of_year, of_circle = 2 * np.pi * time / _YEAR, 2 * np.pi * time / _PRECESSION
    sun = np.array([np.cos(of_year), np.sin(of_year), 0 * time])
    ahead, pole = np.array([-sun[1], sun[0], sun[2]]), np.array([[0], [0], [1]])
    circling = np.cos(of_circle) * ahead + np.sin(of_circle) * pole
    axis = np.cos(_SOLAR_ASPECT) * sun + np.sin(_SOLAR_ASPECT) * circling

    places = []
    for latitude, longitude in zip(latitudes, longitudes, strict=True):
        east = np.array([-np.sin(longitude), np.cos(longitude), 0])
        star = np.append(np.cos(latitude) * np.array([east[1], -east[0]]), np.sin(latitude))
        seen = np.flatnonzero(np.abs(star @ axis) < _HALF_FIELD)
        middle, transits = _visits(time, seen, rng)
        scan = np.cross(axis[:, middle].T, star)
        angle = np.arctan2(scan @ east, scan @ np.cross(star, east))
        factor = (scan * sun[:, middle].T).sum(axis=1)
        places.append(Scans((longitude, latitude), time[middle], angle, factor, transits))
    return tuple(places)


def _visits(time: Floats, seen: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """The middle transit of each run of them that is not lost, and the number in the run."""
    starts = np.flatnonzero(np.diff(time[seen], prepend=-np.inf) > _VISIT_GAP)
    counts = np.diff(starts, append=len(seen))
    kept = rng.random(len(starts)) < _LIVE_SHARE
    return seen[starts + counts // 2][kept], counts[kept].astype(float)
