"""Stars: rough masses and sizes from their photometry, and the light of their companions."""

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.gaia import (
    DIMMING,
    MAX_PARALLAX,
    absolute_magnitude,
    estimate_grvs,
    too_dim_for_giant,
)

LIGHTEST_STAR = 0.075  # solar masses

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
_MAGNITUDES_PER_DEX = 6.0  # of mass, in G, for dwarfs beyond the table
_G_OVER_RVS = 1.22  # dwarfs differ by this much more in G than in G_RVS

_EVOLVED_HEIGHT = 1.5  # magnitudes above a dwarf: more than companions can add
_GIANT_MASS = 1.3
_MASS_MARGIN = 2.5  # the factor by which youth, metals, stripping or a bad parallax may mislead
_HEAVY_GIANT = 6.0  # few stars with Gaia's velocities weigh more
_W_PER_DEX = 4.5
_MOST_DUST = 5.0  # magnitudes in G, for each kiloparsec
_RADIUS_EXPONENT = 0.9  # of a dwarf's mass
# A star fills its Roche lobe at about 0.35 days times the root of R³/M, in solar units. Less is
# allowed, as the radius is rough.
_CONTACT_PERIOD, _LONGEST_CONTACT = 0.2, 1000.0


def dwarf_photometry(mass: Floats) -> tuple[Floats, Floats]:
    """``bp_rp`` and absolute G on the main sequence."""
    return np.interp(mass, _MASS, _COLOUR), np.interp(mass, _MASS, _ABSOLUTE_G)


def mass_by_colour(bp_rp: Floats) -> Floats:
    """The mass of a dwarf of this colour."""
    return np.interp(-bp_rp, -_COLOUR, _MASS)


def mass_by_luminosity(g: Floats, parallax: Floats) -> Floats:
    """The mass of a dwarf as luminous. An evolved star has less."""
    absolute = absolute_magnitude(g, parallax)
    beyond = 10 ** (np.maximum(_ABSOLUTE_G[-1] - absolute, 0) / _MAGNITUDES_PER_DEX)
    return np.interp(-absolute, -_ABSOLUTE_G, _MASS) * beyond


def estimate_mass(bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """A rough mass: a dwarf's of this colour, or for an evolved star at least a typical giant's."""
    mass = mass_by_colour(bp_rp)
    evolved = excess_light(mass, bp_rp, g, parallax) > 2 * _EVOLVED_HEIGHT
    evolved &= ~too_dim_for_giant(bp_rp, g, parallax)  # a young star, which has yet to shrink
    return np.where(evolved, np.maximum(mass, _GIANT_MASS), mass)


def possible_masses(bp_rp: Floats, g: Floats, parallax: Floats) -> tuple[Floats, Floats]:
    """The least and the most that a star so seen could weigh; NaN without a colour.

    Dust moves a star along a line of constant W = M_G - DIMMING bp_rp, and no star lies far below
    the dwarfs. So it is no heavier than the dwarf of its W, nor than one of its undimmed light.
    """
    by_colour, absolute = mass_by_colour(bp_rp), absolute_magnitude(g, parallax)
    has_distance = np.isfinite(absolute) & (parallax < MAX_PARALLAX)
    with np.errstate(all="ignore"):
        of_dwarfs, free = (_ABSOLUTE_G - DIMMING * _COLOUR)[1:], absolute - DIMMING * bp_rp
        beyond = 10 ** (np.maximum(of_dwarfs[-1] - free, 0) / _W_PER_DEX)
        by_line = np.interp(-free, -of_dwarfs, _MASS[1:]) * beyond
        by_light = mass_by_luminosity(g - _MOST_DUST / parallax, parallax)
    most = np.where(has_distance, np.minimum(by_line, by_light), _HEAVY_GIANT / _MASS_MARGIN)
    # White dwarfs and hot subdwarfs are blue, and light.
    least = np.minimum(by_colour, 1.0) / _MASS_MARGIN
    return least, _MASS_MARGIN * np.maximum(most, by_colour)


def height_above_dwarfs(bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """Magnitudes by which a star outshines a dwarf of its colour; not finite without a parallax."""
    return np.interp(-bp_rp, -_COLOUR, _ABSOLUTE_G) - absolute_magnitude(g, parallax)


def is_above_dwarfs(bp_rp: Floats, g: Floats, parallax: Floats) -> Bools:
    """Whether a star is more luminous than companions could make a dwarf of its colour."""
    return (parallax > 0) & (height_above_dwarfs(bp_rp, g, parallax) > _EVOLVED_HEIGHT)


def excess_light(mass: Floats, bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """Magnitudes by which an evolved star outshines a dwarf of its mass; 0 for any other."""
    with np.errstate(all="ignore"):
        height = _dwarf_grvs(mass) - absolute_magnitude(estimate_grvs(bp_rp, g), parallax)
    return np.where(np.isfinite(height) & (height > _EVOLVED_HEIGHT), height, 0)


def dwarf_radius(mass: Floats) -> Floats:
    """In the Sun's."""
    return mass**_RADIUS_EXPONENT


def radius_of(mass: Floats, bp_rp: Floats, g: Floats, parallax: Floats) -> Floats:
    """A rough radius, in the Sun's; a dwarf's if the luminosity is unknown."""
    # At one colour, the light goes as the radius squared.
    brighter = height_above_dwarfs(bp_rp, g, parallax)
    known = np.isfinite(brighter)
    of_dwarf = dwarf_radius(np.where(known, mass_by_colour(bp_rp), mass))
    return of_dwarf * 10 ** (0.2 * np.where(known, brighter, 0).clip(0, 20))


def contact_period(mass: Floats, radius: Floats) -> Floats:
    """The period, in days, at which a companion would touch the star."""
    return np.minimum(_CONTACT_PERIOD * np.sqrt(radius**3 / mass), _LONGEST_CONTACT)


def light_ratio(mass: Floats | float, mass_ratio: Floats, excess: Floats | float) -> Floats:
    """A dwarf companion's flux over the primary's, in the spectrograph's band."""
    with np.errstate(divide="ignore"):
        fainter = _dwarf_grvs(mass * mass_ratio) - _dwarf_grvs(mass) + excess
    return np.exp(-0.4 * np.log(10) * fainter)


def light_ratio_in_g(mass: Floats | float, mass_ratio: Floats, excess: Floats | float) -> Floats:
    """`light_ratio`, in the band that the astrometry is measured in."""
    return light_ratio(mass, mass_ratio, 0) ** _G_OVER_RVS * 10 ** (-0.4 * excess)


def mass_with_light(mass: Floats, light: float, excess: Floats) -> Floats:
    """The mass of a dwarf whose `light_ratio` is `light`."""
    magnitude = _dwarf_grvs(mass) - excess - 2.5 * np.log10(light)
    return np.exp(np.interp(-magnitude, -_GRVS_NODES, _LN_MASS_NODES))


def _dwarf_grvs(mass: Floats | float) -> Floats:
    return np.interp(np.log(mass), _LN_MASS_NODES, _GRVS_NODES)
