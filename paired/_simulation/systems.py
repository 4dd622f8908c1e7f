"""Stars and their companions: Kepler's laws, and what a companion's light does.

Units are solar masses, AU, days and km/s.
"""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.errors import InputError
from paired._core.flags import Flag
from paired._core.gaia import (
    MIN_TRANSITS,
    absolute_magnitude,
    estimate_grvs,
    sample_variance,
    too_dim_for_giant,
    usable_transits,
)
from paired._core.stars import RowForRow, Scores, Stars
from paired._model.paper_prior import DURATION_RANGE, typical_duration
from paired._simulation.transits import independent_transits

_YEAR = 365.2568983  # the period of a test mass at 1 AU from the Sun
_SPEED = 29.7846918  # and its speed


CompanionLight = Literal["double-lined", "blended", "none"]

VISIBLE_LIGHT_RATIO = 0.2
RESOLUTION = 26.0  # km/s: the spectrograph's resolving power is 11,500
_EVOLVED_HEIGHT = 1.5  # magnitudes above a dwarf: more than companions can add
_GIANT_MASS = 1.3
_MAGNITUDES_PER_DEX = 6.0  # of mass, for dwarfs beyond the table

# Mass, bp_rp and absolute G of dwarfs: Pecaut & Mamajek (2013), as Mamajek updates it online.
_MASS, _COLOUR, _ABSOLUTE_G = np.array(
    [
        (0.09, 4.65, 14.72),
        (0.122, 3.71, 13.35),
        (0.18, 3.16, 12.04),
        (0.29, 2.78, 10.82),
        (0.45, 2.23, 9.29),
        (0.585, 1.84, 8.10),
        (0.70, 1.43, 6.85),
        (0.86, 0.98, 5.55),
        (1.00, 0.82, 4.64),
        (1.32, 0.59, 3.26),
        (1.60, 0.38, 2.51),
        (2.06, 0.07, 1.35),
        (2.75, -0.12, 0.52),
    ]
).T
_ABSOLUTE_GRVS = estimate_grvs(_COLOUR, _ABSOLUTE_G)
# Past the table: brown dwarfs are dark, and luminosity in this band goes as the mass squared.
_LN_MASS_NODES = np.log([0.06, *_MASS, 100 * _MASS[-1]])
_GRVS_NODES = np.array([25.0, *_ABSOLUTE_GRVS, _ABSOLUTE_GRVS[-1] - 10])


@dataclass(frozen=True)
class Hosts(RowForRow):
    """Stars as the forward model needs them."""

    mass: Floats
    excess_light: Floats
    ln_sigma: Floats
    ln_sigma_err: Floats
    n_transits: Ints
    duration: Floats
    visits: Floats  # the bunches that the transits come in; NaN if unknown

    @classmethod
    def of(cls, stars: Stars, mass: Floats, ln_sigma: Floats, ln_sigma_err: Floats) -> Self:
        """A `mass` of NaN is estimated. N is 0, and the duration NaN, where a star has none."""
        photometry = stars.bp_rp, stars.g, stars.parallax
        mass = np.where(np.isnan(mass), estimate_mass(*photometry), mass)
        n = np.where(usable_transits(stars.n_transits), stars.n_transits, 0)
        assumed = np.where(n >= MIN_TRANSITS, typical_duration(n), np.nan)
        duration = np.where(_is_known(stars.duration), stars.duration, assumed)
        excess = excess_light(mass, *photometry)
        return cls(
            mass,
            excess,
            ln_sigma,
            ln_sigma_err,
            n.astype(np.int64),
            duration,
            stars.visibility_periods,
        )


@dataclass(frozen=True)
class Measured(RowForRow):
    """Hosts with their scatter. `pvalue` is NaN where there is none."""

    hosts: Hosts
    scatter: Floats  # the root of the velocities' sum of squares about their mean
    pvalue: Floats
    flags: Ints
    map_err: Floats
    with_outliers: Floats  # the scatter as Gaia's error has it, where the evidence set one aside
    independent: Ints  # the number of lone transits that would show as much of an orbit

    @property
    def orbit_dof(self) -> Floats:
        """What turns the variance of an orbit's velocities into their sum of squares."""
        n = self.hosts.n_transits
        return n - n / self.independent

    @classmethod
    def of(cls, stars: Stars, scores: Scores, mass: Floats, bunched: bool = False) -> Self:
        """Stars as the evidence of their `scores` shows them, with `bunched` transits or not."""
        evidence = scores.evidence
        hosts = Hosts.of(stars, mass, evidence.ln_sigma, evidence.ln_sigma_err)
        pvalue, flags = evidence.pvalue, scores.flags.astype(np.int64)
        flags[~(np.isnan(pvalue) | _is_known(stars.duration))] |= Flag.ASSUMED_DURATION
        n = hosts.n_transits
        with np.errstate(invalid="ignore", over="ignore"):
            scatter = np.sqrt((n - 1) * sample_variance(evidence.error, n))
            published = np.sqrt((n - 1) * sample_variance(stars.error, n))
        with_outliers = np.where(evidence.outlier, published, scatter)
        independent = independent_transits(n, hosts.visits) if bunched else n
        return cls(hosts, scatter, pvalue, flags, scores.map_err, with_outliers, independent)


@dataclass(frozen=True)
class Companions(RowForRow):
    """One orbit for each host. A mass ratio of 0 is no companion."""

    mass_ratio: Floats
    period: Floats
    eccentricity: Floats
    sin_inclination: Floats


def period_of(semimajor_axis: Floats, total_mass: Floats) -> Floats:
    """The orbital period."""
    return _YEAR * semimajor_axis * np.sqrt(semimajor_axis / total_mass)


def semimajor_axis_of(period: Floats, total_mass: Floats | float) -> Floats:
    """The semi-major axis of one star's orbit about the other."""
    return np.cbrt(total_mass * np.square(period / _YEAR))


def circular_speed(mass: Floats | float, mass_ratio: Floats, period: Floats) -> Floats:
    """K of the primary in a circular orbit seen edge-on."""
    return _SPEED * mass_ratio * np.cbrt(mass * _YEAR / (period * np.square(1 + mass_ratio)))


def orbital_speed(axis: Floats, period: Floats) -> Floats:
    """`circular_speed`, from the size of the primary's own orbit."""
    return _SPEED * axis * _YEAR / period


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


def check_companion_light(choice: str) -> None:
    """Refuse an unknown treatment of the companion's light."""
    if choice not in get_args(CompanionLight):
        allowed = ", ".join(map(repr, get_args(CompanionLight)))
        raise InputError(f"companion_light must be one of {allowed}, not {choice!r}.")


def dwarf_photometry(mass: Floats) -> tuple[Floats, Floats]:
    """``bp_rp`` and absolute G on the main sequence."""
    return np.interp(mass, _MASS, _COLOUR), np.interp(mass, _MASS, _ABSOLUTE_G)


def estimate_mass(bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """A rough mass: a dwarf's of this colour, or for an evolved star at least a typical giant's."""
    mass = np.interp(-bp_rp, -_COLOUR, _MASS)
    evolved = excess_light(mass, bp_rp, g, parallax) > 2 * _EVOLVED_HEIGHT
    evolved &= ~too_dim_for_giant(bp_rp, g, parallax)  # a young star, which has yet to shrink
    return np.where(evolved, np.maximum(mass, _GIANT_MASS), mass)


def height_above_dwarfs(bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """Magnitudes by which a star outshines a dwarf of its colour; not finite without a parallax."""
    return np.interp(-bp_rp, -_COLOUR, _ABSOLUTE_G) - absolute_magnitude(g, parallax)


def mass_by_luminosity(g: Floats, parallax: Floats) -> Floats:
    """The mass of a dwarf as luminous. An evolved star has less."""
    absolute = absolute_magnitude(g, parallax)
    beyond = 10 ** (np.maximum(_ABSOLUTE_G[-1] - absolute, 0) / _MAGNITUDES_PER_DEX)
    return np.interp(-absolute, -_ABSOLUTE_G, _MASS) * beyond


def excess_light(mass: Floats, bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """Magnitudes by which an evolved star outshines a dwarf of its mass; 0 for any other."""
    with np.errstate(all="ignore"):
        height = _dwarf_grvs(mass) - absolute_magnitude(estimate_grvs(bp_rp, g), parallax)
    return np.where(np.isfinite(height) & (height > _EVOLVED_HEIGHT), height, 0)


def light_ratio(mass: Floats | float, mass_ratio: Floats, excess: Floats | float) -> Floats:
    """A dwarf companion's flux over the primary's. One that outweighs the primary is dark."""
    fainter = _dwarf_grvs(mass * mass_ratio) - _dwarf_grvs(mass) + excess
    return np.exp(-0.4 * np.log(10) * fainter) * (mass_ratio <= 1)


def apply_light(
    rms_velocity: Floats, mass_ratio: Floats, light: Floats, choice: CompanionLight
) -> tuple[Bools, Floats]:
    """Which systems are double-lined, and the share of the primary's motion that is measured.

    `rms_velocity` is the primary's, about the centre of mass, at the transits.
    """
    resolved = rms_velocity * (1 + mass_ratio) > RESOLUTION * mass_ratio
    double_lined = resolved & (light >= VISIBLE_LIGHT_RATIO) & (choice != "none")
    if choice != "blended":
        return double_lined, np.ones(len(resolved))
    # Unresolved lines move as the flux-weighted mean of two opposite velocities.
    return double_lined, np.where(resolved, 1, (1 - light / mass_ratio) / (1 + light))


def _dwarf_grvs(mass: Floats | float) -> Floats:
    return np.interp(np.log(mass), _LN_MASS_NODES, _GRVS_NODES)


def _is_known(duration: Floats) -> Bools:
    return (duration >= DURATION_RANGE[0]) & (duration <= DURATION_RANGE[1])
