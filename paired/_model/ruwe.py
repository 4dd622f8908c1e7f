"""``ruwe``: a single star's, and what a wobble does to it.

A wobble is the rms, along Gaia's scans, of what an orbit leaves in the five-parameter fit.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.gaia import MAX_PARALLAX, absolute_magnitude
from paired._core.stars import RowForRow, Stars
from paired._model import calibration

# On even steps, which take no search.
_MAGNITUDE_STEP = 0.5
_MAGNITUDES = np.arange(0, 22, _MAGNITUDE_STEP)
_BY_MAGNITUDE = [
    np.interp(_MAGNITUDES, calibration.RUWE_BY_MAGNITUDE[0], values)
    for values in calibration.RUWE_BY_MAGNITUDE[1:]
]

_RED_COLOURS, _RED_DWARF_MAGNITUDE = (1.5, 3.0), 6.5
_LEAST_RUWE, _MOST_RUWE = 0.2, 500.0  # beyond these it is a filler, such as 0 or 999
_PARALLAX_ERROR = 0.12  # in units of the noise times ruwe


@dataclass(frozen=True)
class RuweNoise(RowForRow):
    """The ``ruwe`` of stars like these when they are single, and how a wobble raises it."""

    ln_centre: Floats
    ln_width: Floats
    noise: Floats  # mas: the wobble that adds 1 to ruwe²

    @classmethod
    def of(cls, bp_rp: Floats, g: Floats, parallax: Floats) -> Self:
        """NaN where G is unknown."""
        position = (g.clip(*_MAGNITUDES[[0, -1]]) - _MAGNITUDES[0]) / _MAGNITUDE_STEP
        node = np.fmin(position, len(_MAGNITUDES) - 2).astype(np.intp)
        past = position - node
        centre, width, of_red, noise = (
            values.take(node) + past * np.diff(values).take(node) for values in _BY_MAGNITUDE
        )
        offset = of_red * red_dwarf_share(bp_rp, g, parallax)
        return cls(centre + offset, np.sqrt(width**2 + offset**2 / 9), noise)

    def ln_ruwe(self, wobble: Floats) -> tuple[Floats, Floats]:
        """The mean and width of ln ruwe for a wobble, in noises, with no neighbour."""
        variance = np.exp(2 * self.ln_centre) + np.square(wobble)
        share = np.square(wobble) / variance
        width = np.hypot((1 - share) * self.ln_width, share * calibration.RUWE_NOISE_WIDTH)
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
    return np.where(is_dwarf, np.clip((bp_rp - _RED_COLOURS[0]) / np.ptp(_RED_COLOURS), 0, 1), 0)


def draw_ruwe(like: RuweNoise, wobble: Floats, rng: np.random.Generator) -> Floats:
    """What Gaia would publish for wobbles in mas."""
    in_noises = wobble / like.noise
    rows = np.flatnonzero(rng.random(len(wobble)) < calibration.NEIGHBOUR_SHARE)
    of_neighbour = rng.lognormal(
        calibration.NEIGHBOUR_LN_SIZE, calibration.NEIGHBOUR_LN_WIDTH, len(rows)
    )
    in_noises[rows] = np.hypot(in_noises[rows], of_neighbour)
    mean, width = like.ln_ruwe(in_noises)
    return np.exp(mean + width * rng.standard_normal(len(wobble)))
