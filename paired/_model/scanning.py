"""Gaia's astrometric scans, by a simplified nominal scanning law."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from paired._core.arrays import Floats, Ints
from paired._core.gaia import Release

# Days and radians.
_YEAR, _PRECESSION, _SPIN = 365.25, 63.0, 0.25
_SOLAR_ASPECT, _BASIC_ANGLE, _HALF_FIELD = np.radians([45.0, 106.5, 0.35])
_LIVE_SHARE = 0.8  # of the time; it leaves the 39 transits that real stars have on average
_VISIT_GAP = 0.6  # transits that follow each other this closely see nearly one scan angle
SKY_PLACES = 64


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
        return np.sqrt(np.square(along_scan @ self._residuals).sum(axis=1))

    @cached_property
    def _residuals(self) -> Floats:
        """A weighted basis of all that the fit cannot take up."""
        east, north = np.sin(self.angle), np.cos(self.angle)
        design = [east, north, east * self.time, north * self.time, self.parallax_factor]
        weight = np.sqrt(self.transits / self.transits.sum())
        basis = np.linalg.qr((design * weight).T, mode="complete")[0][:, len(design) :]
        return basis * weight[:, None]


@cache
def sky_scans(release: Release) -> tuple[Scans, ...]:
    """The visits to places spread evenly over the sky."""
    rng = np.random.default_rng(2016)
    steps = np.arange(SKY_PLACES) + 0.5
    latitudes, longitudes = np.arcsin(2 * steps / SKY_PLACES - 1), np.pi * (3 - 5**0.5) * steps
    spins = np.arange(-release.observing_days / 2, release.observing_days / 2, _SPIN)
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
