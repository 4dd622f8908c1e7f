"""The forward model without noise: from orbits and a cadence to velocities and a wobble.

Motion is first worked out for one star about the other, with a total mass of 1. Masses and light
then only scale it. Units are solar masses, AU, days and km/s.
"""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.gaia import Release
from paired._core.stars import RowForRow
from paired._model import calibration
from paired._model.cadence import Cadence
from paired._model.grids import groups_of
from paired._model.kepler import (
    eccentric_anomaly,
    orbital_speed,
    projection,
    semimajor_axis_of,
    unit_velocity,
)
from paired._model.prior import CompanionLight, Companions, Orbits
from paired._model.scanning import SKY_PLACES, Scans, sky_scans
from paired._model.stellar import light_ratio, light_ratio_in_g

EPOCHS_AT_ONCE = 2**15
"""Few enough for the processor's cache."""

_BELOW_ONE = np.nextafter(np.float32(1), np.float32(0))


@dataclass(frozen=True)
class Motion(RowForRow):
    """What some transits see of each orbit's relative velocity."""

    rms: Floats  # about its mean
    peak_to_peak: Floats  # as Gaia's amplitude has it: without what passes for an outlier
    # Its rms about 0, which parts the lines. The posteriors' tables have no axis for it, and let
    # `rms` stand in: the two differ where the transits are few, or see little of an orbit.
    separation: Floats


@dataclass(frozen=True)
class Scales(RowForRow):
    """What turns the relative motion for a total mass of 1 into each of a system's own."""

    relative: Floats  # the two stars' velocity about each other
    primary: Floats  # the primary's
    blended: Floats  # that of their lines together
    parting_rms: Floats  # of the motion, from which the lines are measured apart
    shows_lines: Bools  # whether the system is then double-lined
    wobble: Floats  # of the centre of light

    @classmethod
    def of(
        cls,
        mass: Floats | float,
        excess_light: Floats | float,
        companions: Companions,
        treatment: CompanionLight,
    ) -> "Scales":
        """For primaries of this mass and light. The arguments broadcast against each other."""
        q, shines = companions.mass_ratio, companions.main_sequence & (treatment != "none")
        light = np.where(shines, light_ratio(mass, q, excess_light), 0)
        light_in_g = np.where(shines, light_ratio_in_g(mass, q, excess_light), 0)
        relative = np.cbrt(mass * (1 + q))
        # Equal lines make one peak up to the resolution. A faint one lets go of the peak sooner.
        faint = calibration.FAINT_BLENDING
        parting = calibration.RESOLUTION * (faint + (1 - faint) * light)
        return cls(
            relative,
            relative * centre_of_light(q, 0),
            relative * centre_of_light(q, light * (treatment == "blended")),
            parting / relative,
            light >= calibration.VISIBLE_LIGHT_RATIO,
            relative * centre_of_light(q, light_in_g),
        )

    def measured(self, separation: Floats) -> Floats:
        """The scale of the velocity that Gaia measures, for lines this far apart."""
        return np.where(separation < self.parting_rms, self.blended, self.primary)

    def is_double_lined(self, separation: Floats) -> Bools:
        """Whether Gaia would see two sets of lines, if they are this far apart."""
        return self.shows_lines & (separation >= self.parting_rms)


def centre_of_light(mass_ratio: Floats, light: Floats | float) -> Floats:
    """The size of the centre of light's orbit, over that of one star's about the other."""
    return np.abs(mass_ratio / (1 + mass_ratio) - light / (1 + light))


def relative_semiamplitude(orbits: Orbits) -> Floats:
    """K of one star about the other."""
    speed = orbital_speed(semimajor_axis_of(orbits.period, 1), orbits.period)
    return speed * projection(orbits.sin_inclination, orbits.eccentricity)


def relative_velocities(orbits: Orbits, times: Floats) -> np.ndarray:
    """Of one star about the other, at `times` of shape (orbits, transits)."""
    curves = unit_velocity(*_elements(orbits, times))
    return curves * relative_semiamplitude(orbits).astype(np.float32)[:, None]


def relative_motion(orbits: Orbits, cadence: Cadence, rng: np.random.Generator) -> Motion:
    """Each orbit, seen at a draw of its own from the cadence."""
    size = EPOCHS_AT_ONCE // cadence.n_transits
    parts = (orbits[start : start + size] for start in range(0, len(orbits) or 1, size))
    return Motion.joined([motion_at(part, cadence.times(len(part), rng)) for part in parts])


def motion_at(orbits: Orbits, times: Floats) -> Motion:
    """Each orbit, seen at its row of `times`."""
    velocities = relative_velocities(orbits, times)
    rms, separation = np.sqrt(mean_square(velocities)), rms_about_zero(velocities)
    seen = rms, median_and_range(velocities)[1], separation
    return Motion(*np.maximum(seen, 1e-12, dtype=np.float64))


def mean_square(epochs: np.ndarray) -> np.ndarray:
    """Of each row, about its mean."""
    n = epochs.shape[1]
    residuals = epochs - np.einsum("ij->i", epochs)[:, None] / n
    return np.einsum("ij,ij->i", residuals, residuals) / n


def rms_about_zero(epochs: np.ndarray) -> np.ndarray:
    """Of each row."""
    return np.sqrt(np.einsum("ij,ij->i", epochs, epochs) / epochs.shape[1])


def median_and_range(epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gaia's velocity and amplitude, from a row of epochs for each star. It sorts them in place."""
    epochs.sort(1)
    last = epochs.shape[1] - 1
    low, median, high = (
        epochs[:, int(at)] * (1 - at % 1) + epochs[:, int(at) + 1] * (at % 1)
        for at in (last / 4, last / 2, last * 3 / 4)
    )
    reach = calibration.OUTLIER_FENCE * (high - low)
    floor, ceiling = low - reach, high + reach
    amplitude = epochs[:, -1] - epochs[:, 0]
    rows = np.flatnonzero((epochs[:, 0] < floor) | (epochs[:, -1] > ceiling))
    inside = (epochs[rows] >= floor[rows, None]) & (epochs[rows] <= ceiling[rows, None])
    amplitude[rows] = np.ptp(np.where(inside, epochs[rows], median[rows, None]), 1)
    return median, amplitude


def relative_wobble(orbits: Orbits, release: Release) -> Floats:
    """The rms along Gaia's scans, in AU, of what a five-parameter fit leaves of each orbit."""
    wobble, place = np.empty(len(orbits)), (orbits.place * SKY_PLACES).astype(np.int8)
    for rows in groups_of(place, 1024):
        scans = sky_scans(release)[place[rows[0]]]
        wobble[rows] = scans.residual_rms(along_scan(scans, orbits[rows]))
    return np.maximum(wobble * semimajor_axis_of(orbits.period, 1), 1e-12)


def relative_separation(orbits: Orbits, time: Floats) -> Floats:
    """Of the two stars on the sky, in AU, each orbit at a time of its own."""
    return np.hypot(*_on_sky(orbits, time[:, None]))[:, 0] * semimajor_axis_of(orbits.period, 1)


def along_scan(scans: Scans, orbits: Orbits) -> Floats:
    """Displacements of shape (orbits, visits), for a semi-major axis of 1."""
    along_nodes, across_nodes = _on_sky(orbits, scans.time)
    from_node = (scans.angle - 2 * np.pi * orbits.node[:, None]).astype(np.float32)
    return along_nodes * np.cos(from_node) + across_nodes * np.sin(from_node)


def _on_sky(orbits: Orbits, times: Floats) -> tuple[np.ndarray, np.ndarray]:
    """Positions along and across the line of nodes, for a semi-major axis of 1."""
    mean_anomaly, e, omega = _elements(orbits, times)
    anomaly = eccentric_anomaly(mean_anomaly, e)
    x, y = np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly)
    cos_i = np.cos(np.radians(orbits.inclination)).astype(np.float32)[:, None]
    along_nodes = x * np.cos(omega) - y * np.sin(omega)
    return along_nodes, (x * np.sin(omega) + y * np.cos(omega)) * cos_i


def _elements(orbits: Orbits, times: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean anomaly, e and ω. Past the phase, single precision is thrice as fast, and enough."""
    turns = orbits.phase[:, None] + times / orbits.period[:, None]
    mean_anomaly = (turns - np.rint(turns)).astype(np.float32) * (2 * np.pi)
    e = np.minimum(orbits.eccentricity.astype(np.float32), _BELOW_ONE)
    omega = (2 * np.pi * orbits.periastron).astype(np.float32)
    return mean_anomaly, e[:, None], omega[:, None]
