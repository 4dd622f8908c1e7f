"""The likelihood of a contrast curve: that an image showed no companion."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from paired._core.arrays import Floats
from paired._model.stellar import light_ratio

# A dwarf's magnitudes below a Sun-like star at each wavelength (nm), over those in the
# spectrograph's band. They follow Pecaut & Mamajek (2013), to about a tenth.
_STRETCH = ((440, 550, 640, 860, 1250, 1650, 2200), (1.65, 1.4, 1.22, 1.0, 0.84, 0.76, 0.72))
_MAGNITUDE_ERROR = 0.4  # of that, and of the curve itself
_MISSED = 0.01  # of the companions that should have shown


@dataclass(frozen=True)
class Contrast:
    """The faintest companion that an image would have shown, at each rising separation."""

    separation: Floats  # arcsec
    delta_mag: Floats
    wavelength: float  # nm
    band: str  # as the user named it

    def likelihood(self, separation: Floats, fainter: Floats) -> Floats:
        """For companions at these separations, and fainter by this much in the curve's band."""
        limit = np.interp(separation, self.separation, self.delta_mag, -np.inf, -np.inf)
        return 1 - (1 - _MISSED) * ndtr((limit - fainter) / _MAGNITUDE_ERROR)

    def fainter(self, mass: Floats, mass_ratio: Floats, excess_light: Floats) -> Floats:
        """Magnitudes by which a dwarf companion is fainter than its star, in the curve's band."""
        stretch = np.interp(self.wavelength, *_STRETCH)
        return -2.5 * stretch * np.log10(light_ratio(mass, mass_ratio, 0)) + excess_light
