"""What a companion is taken to be before the data are read: the prior of `paired.companions`.

It is cut into cells of period and of mass ratio. Units are solar masses and days.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from paired._core.arrays import Floats
from paired._core.gaia import absolute_magnitude
from paired._core.stars import RowForRow
from paired._model.paper_prior import LIGHTEST_STAR, LOG_PERIOD_MEAN, LOG_PERIOD_WIDTH
from paired._simulation.systems import (
    RESOLUTION,
    VISIBLE_LIGHT_RATIO,
    dwarf_photometry,
    estimate_mass,
    light_ratio,
)

PERIOD_EDGES = np.logspace(-0.6, 5, 57)

# Tokovinin et al. (2006) find a third star beside 63% of close pairs, and the periods above put
# two in five of those near enough to matter.
CLOSE_CELLS = 29  # up to 200 days
THIRD_SHARE, THIRD_PERIODS = 0.25, (1e3, 1e5)

_STARS = 0.86  # uniform in mass, up to the primary's
_SUBSTELLAR, _SUBSTELLAR_MASSES = 0.05, (0.005, LIGHTEST_STAR)  # uniform in ln mass
_WHITE_DWARFS, _WHITE_DWARF_MASS, _WHITE_DWARF_WIDTH = 0.08, 0.6, 0.25  # normal in ln mass
_COLLAPSED, _COLLAPSED_MASSES = 0.01, (1.2, 30.0)  # uniform in ln mass

# A star's light counts from a fifth of the primary's mass. Towards a twin it cancels ever more of
# the motion, so the cells narrow.
_DARK_EDGES = np.geomspace(0.002, 100, 61)
_LUMINOUS_EDGES = np.array(
    [
        *np.geomspace(0.2, 0.6, 8),
        0.66,
        0.72,
        0.77,
        0.82,
        0.86,
        0.89,
        0.92,
        0.945,
        0.965,
        0.98,
        0.99,
        1,
    ]
)
RATIO_LOW = np.concatenate([_DARK_EDGES[:-1], _LUMINOUS_EDGES[:-1]])
RATIO_HIGH = np.concatenate([_DARK_EDGES[1:], _LUMINOUS_EDGES[1:]])
MASS_RATIOS = np.sqrt(RATIO_LOW * RATIO_HIGH)
LUMINOUS = slice(len(_DARK_EDGES) - 1, None)
"""The cells of mass ratio whose companions shine. They follow those of the dark ones."""

# A star fills its Roche lobe at about 0.35 days times the root of R³/M, in solar units. Less is
# allowed, as the radius is rough.
_CONTACT_PERIOD, _LONGEST_CONTACT = 0.2, 1000.0
_RADIUS_EXPONENT = 0.9  # of a dwarf's mass
_FAINT_BLENDING = 0.6  # of the resolution: where a faint Gaussian's pull on a bright one has halved

_DWARF_MASSES = np.geomspace(0.06, 275, 200)
_LN_DWARF_LIGHT = np.log(light_ratio(_DWARF_MASSES[-1], _DWARF_MASSES / _DWARF_MASSES[-1], 0))


@dataclass(frozen=True)
class MassWeights(RowForRow):
    """The prior in each cell of mass ratio, and the parts of it that are of two kinds."""

    total: Floats
    substellar: Floats
    too_massive: Floats  # dark, where a main-sequence star would have shown its lines


def mass_weights(mass: Floats, excess_light: Floats) -> MassWeights:
    """The prior on the companions of stars of this mass and light."""
    mass = mass[:, None]
    ln_edges = np.log(mass * _DARK_EDGES)
    substellar = _SUBSTELLAR * np.diff(_uniform_below(ln_edges, *np.log(_SUBSTELLAR_MASSES)))

    def remnants(ln_masses: Floats) -> Floats:
        white_dwarfs = ndtr((ln_masses - np.log(_WHITE_DWARF_MASS)) / _WHITE_DWARF_WIDTH)
        collapsed = _uniform_below(ln_masses, *np.log(_COLLAPSED_MASSES))
        return np.diff(_WHITE_DWARFS * white_dwarfs + _COLLAPSED * collapsed)

    def stars(ratios: Floats) -> Floats:
        return _STARS * np.diff(_uniform_below(ratios, np.minimum(LIGHTEST_STAR / mass, 0.5), 1))

    luminous = stars(_LUMINOUS_EDGES)
    dark = substellar + remnants(ln_edges) + stars(np.minimum(_DARK_EDGES, _LUMINOUS_EDGES[0]))
    too_massive = remnants(np.maximum(ln_edges, np.log(visible_mass(mass, excess_light[:, None]))))
    # Beside the very lightest primaries, some that shine are brown dwarfs.
    faint = stars(np.minimum(_LUMINOUS_EDGES, LIGHTEST_STAR / mass))
    return MassWeights(
        np.hstack([dark, luminous]),
        np.hstack([substellar, faint]),
        np.hstack([too_massive, np.zeros_like(luminous)]),
    )


def visible_mass(mass: Floats, excess_light: Floats) -> Floats:
    """The lightest main-sequence companion that would show a second set of lines."""
    ln_masses = np.log(_DWARF_MASSES)
    ln_light = np.interp(np.log(mass), ln_masses, _LN_DWARF_LIGHT) + 0.4 * np.log(10) * excess_light
    return np.exp(np.interp(ln_light + np.log(VISIBLE_LIGHT_RATIO), _LN_DWARF_LIGHT, ln_masses))


def blending_speed(light: Floats) -> Floats:
    """The scatter of two stars' relative velocity, in km/s, below which their lines move as one.

    Equal lines make one peak up to the resolution. A faint one lets go of the peak sooner.
    """
    return RESOLUTION * (_FAINT_BLENDING + (1 - _FAINT_BLENDING) * light)


def shortest_period(mass: Floats, bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """The period at which a companion would touch the star; a dwarf's if its size is unknown."""
    like_dwarf = estimate_mass(bp_rp, g, np.full_like(g, np.nan))
    # At one colour, the light goes as the radius squared.
    brighter = dwarf_photometry(like_dwarf)[1] - absolute_magnitude(g, parallax)
    known = np.isfinite(brighter)
    radius = np.where(known, like_dwarf, mass) ** _RADIUS_EXPONENT
    radius *= 10 ** (0.2 * np.where(known, brighter, 0).clip(0, 20))
    return np.minimum(_CONTACT_PERIOD * np.sqrt(radius**3 / mass), _LONGEST_CONTACT)


def period_weights(shortest: Floats) -> Floats:
    """The prior in each cell of period, for stars that allow none below `shortest`."""
    edges = np.log10(np.maximum(PERIOD_EDGES, shortest[:, None]))
    return np.diff(ndtr((edges - LOG_PERIOD_MEAN) / LOG_PERIOD_WIDTH))


def _uniform_below(value: Floats, low: Floats | float, high: float) -> Floats:
    return np.clip((value - low) / (high - low), 0, 1)
