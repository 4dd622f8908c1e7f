"""The rivals of an orbit: spots, rotation and pulsation, as a star's other columns show them.

None of this reads the velocities, so it says what a star could do, and not what it did.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.gaia import absolute_magnitude
from paired._core.stars import Jitter, RowForRow, Stars
from paired._model import calibration
from paired._model.stellar import mass_by_colour, radius_of

_EQUATOR_SPEED = 50.6 * np.pi / 4  # km/s: the Sun's if it turned in a day, at the mean sin i
_MOST_ROTATION = 700.0  # km/s; more is a filler
_DRAWN = ((0.021, 0.06), (0.1, 0.3))
_MOST_OBSERVATIONS, _LEAST_FLUX_OVER_ERROR, _MOST_FLUX_OVER_ERROR = 5000, 3.0, 9e4


@dataclass(frozen=True)
class Activity(RowForRow):
    """What could make each star's velocity scatter with no companion."""

    spots: Jitter  # and fast rotation: their velocities scatter as noise does
    pulsation: Jitter  # whose curve is like an orbit's
    is_spotted: Bools  # if not, `spots` is of rotation alone

    @classmethod
    def of(cls, stars: Stars, is_young: Bools) -> Self:
        """Of stars that are, or are not, too luminous for dwarfs and too dim for giants."""
        varies, rotation = variability(stars), rotation_speed(stars)
        # Eclipses explain a variation of the light, and need a companion.
        varies = np.where(stars.eclipsing > 0, 0, varies)
        spotted = _is_spotted(stars, varies, rotation, is_young)
        is_fast = (rotation > calibration.FAST_ROTATION) & (
            stars.bp_rp > calibration.SLOWEST_HOT_COLOUR
        )
        spots = Jitter.of(calibration.OF_SPOTS, spotted).or_larger(
            Jitter.of(calibration.OF_ROTATION, np.where(is_fast, rotation, 0))
        )
        return cls(spots, _pulsation(stars, varies), spotted)


def may_be_active(stars: Stars) -> Bools:
    """A quick first cut, by all but the star's place in the colour-magnitude diagram."""
    sign = flux_scatter(stars) > calibration.LEAST_PULSATION
    sign |= (
        (stars.vbroad > calibration.FAST_WHEN_COOL)
        | (stars.vsini > 0)
        | (stars.rotation_period > 0)
    )
    for classed in (
        stars.cepheid,
        stars.rr_lyrae,
        stars.long_period,
        stars.oscillator,
        stars.rotating,
    ):
        sign |= classed > 0
    return sign | _has_odd_template(stars)


def variability(stars: Stars) -> Floats:
    """The relative scatter of the flux in G, beyond a constant star's; NaN if it is unknown."""
    floor = np.interp(stars.g, *calibration.PHOTOMETRIC_FLOOR)
    return np.sqrt(np.maximum(np.square(flux_scatter(stars)) - np.square(floor), 0))


def flux_over_error(g: Floats, variability: Floats) -> Floats:
    """The inverse of `variability`, for the usual number of observations."""
    scatter = np.hypot(variability, np.interp(g, *calibration.PHOTOMETRIC_FLOOR))
    return np.sqrt(calibration.USUAL_OBSERVATIONS) / scatter


def draw_activity(
    stars: Stars, spotted: Bools, pulsating: Bools, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The `variability`, the jitter and the pulsation of stars that are of these kinds."""
    # Real spotted dwarfs vary by 2 to 6%, and Cepheids by 10 to 30%.
    of_spots, of_pulsation = (low * (high / low) ** rng.random(len(stars)) for low, high in _DRAWN)
    varies = np.where(pulsating, of_pulsation, of_spots * spotted)
    size, has_it = rng.lognormal(0, calibration.JITTER_WIDTH, len(stars)), rng.random(len(stars))
    share, usual, _ = calibration.OF_SPOTS
    jitter = usual * size * (spotted & (has_it < share))
    # A pulsator's velocity follows its light far more closely than a spotted star's.
    return varies, jitter, calibration.OF_PULSATION[1] * varies * size**0.3 * pulsating


def rotation_speed(stars: Stars) -> Floats:
    """The highest v sin i that the lines' width, the user's value or a period implies; or NaN."""
    radius = radius_of(mass_by_colour(stars.bp_rp), stars.bp_rp, stars.g, stars.parallax)
    by_period = (
        _EQUATOR_SPEED * radius / np.where(stars.rotation_period > 0, stars.rotation_period, np.nan)
    )
    speeds = np.array([stars.vbroad, stars.vsini, by_period])
    return np.fmax.reduce(np.where(speeds < _MOST_ROTATION, speeds, np.nan))


def is_evolved(stars: Stars) -> Bools:
    """Whether a star is surely a giant."""
    absolute = absolute_magnitude(stars.g, stars.parallax)
    return (stars.parallax > 0) & (
        absolute < np.where(stars.bp_rp > calibration.EVOLVED[0], calibration.EVOLVED[1], 0)
    )


def can_pulsate(stars: Stars) -> Bools:
    """Whether a star could lie in the instability strip, behind any dust."""
    coolest_template, reddest_giant, reddest_dwarf = calibration.COOLEST_PULSATOR
    is_dim = (stars.parallax > 0) & (
        absolute_magnitude(stars.g, stars.parallax) > calibration.DIMMEST_PULSATOR
    )
    has_template = (stars.template_teff > 2000) & (stars.template_teff < np.inf)
    is_warm = np.where(
        has_template, stars.template_teff >= coolest_template, stars.bp_rp < reddest_giant
    )
    return np.where(is_dim, stars.bp_rp < reddest_dwarf, is_warm)


def flux_scatter(stars: Stars) -> Floats:
    """The flux's error is the scatter of its observations over the root of their number."""
    count, ratio = stars.g_observations, stars.g_flux_over_error
    count = np.where(
        (count > 1) & (count < _MOST_OBSERVATIONS), count, calibration.USUAL_OBSERVATIONS
    )
    return np.sqrt(count) / np.where(
        (ratio > _LEAST_FLUX_OVER_ERROR) & (ratio < _MOST_FLUX_OVER_ERROR), ratio, np.nan
    )


def _has_odd_template(stars: Stars) -> Bools:
    gravity, metals = calibration.ODD_TEMPLATE
    logg, fe_h = stars.template_logg, stars.template_fe_h
    return (logg <= gravity) & (logg > -1) & (fe_h <= metals) & (fe_h > -6)


def _is_spotted(stars: Stars, varies: Floats, rotation: Floats, is_young: Bools) -> Bools:
    is_cool = stars.bp_rp > calibration.SPOTTED_COLOUR
    is_odd = _has_odd_template(stars) & (stars.parallax > 0)
    suspect = is_young | is_odd | (stars.rotating > 0)
    spotted = varies > calibration.SPOTTED
    spotted |= (varies > calibration.MAYBE_SPOTTED) & (is_cool | suspect)
    spotted |= np.isnan(varies) & suspect
    spotted |= is_cool & (rotation > calibration.FAST_WHEN_COOL)
    return spotted & ~is_evolved(stars)


def _pulsation(stars: Stars, varies: Floats) -> Jitter:
    pulsates = can_pulsate(stars) & (varies > calibration.LEAST_PULSATION)
    pulsates |= varies > calibration.LARGE_PULSATION
    share, usual, most = calibration.OF_PULSATION
    highest = np.where(pulsates, most * varies, 0)
    for kind, scatter in calibration.CLASSED_PULSATION.items():
        highest = np.maximum(highest, scatter * (getattr(stars, kind) > 0))
    return Jitter.of((share, usual / most, 1), highest)
