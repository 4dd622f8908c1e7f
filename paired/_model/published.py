"""The likelihood of an orbit that Gaia has published."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.stars import RowForRow
from paired._model.calibration import PUBLISHED_DOF, PUBLISHED_ERRORS, PUBLISHED_RATIO_ERROR
from paired._model.prior import Companions


@dataclass(frozen=True)
class PublishedOrbits(RowForRow):
    """One orbit for each star, with NaN for all that its solution lacks."""

    period: Floats  # days
    period_err: Floats
    eccentricity: Floats
    eccentricity_err: Floats
    semiamplitude: Floats  # km/s, of the lines as Gaia measured them: see `Scales.measured`
    semiamplitude_err: Floats
    photocentre_axis: Floats  # mas
    photocentre_axis_err: Floats
    inclination: Floats  # degrees, folded to 0-90
    inclination_err: Floats
    mass_ratio: Floats  # of a double-lined pair: K of the primary over K of the secondary
    parallax: Floats  # mas: fitted with the orbit, and so free of its bias

    @classmethod
    def of(cls, count: int, **known: Floats | float) -> Self:
        """Orbits of which only these values are known."""
        values = {field.name: np.nan for field in fields(cls)} | known
        return cls(**{name: np.broadcast_to(each, count) for name, each in values.items()})

    @property
    def exists(self) -> Bools:
        """Whether the star has an orbit."""
        return ~np.isnan(self.period)

    @property
    def uses_velocities(self) -> Bools:
        """Whether it was fitted to the velocities that the scatter sums up."""
        return ~np.isnan(self.semiamplitude)

    @property
    def uses_astrometry(self) -> Bools:
        """Whether it was fitted to the positions that ``ruwe`` sums up."""
        return ~np.isnan(self.photocentre_axis)

    def width(self, element: str) -> Floats:
        """An element's error with its floor: in ln for the period, K and the axis."""
        floor, if_missing, is_relative = PUBLISHED_ERRORS[element]
        error = getattr(self, f"{element}_err") / (getattr(self, element) if is_relative else 1)
        return np.hypot(np.where(np.isnan(error), if_missing, error), floor)

    def of_mass_ratio(self, companions: Companions) -> Floats:
        """The likelihood of companions, by star and companion. Only a double-lined pair has one."""
        ratio = self.mass_ratio[:, None]
        miss = np.log(companions.mass_ratio / np.minimum(ratio, 1))
        shines = np.where(np.isnan(ratio) | companions.main_sequence, 1, 1e-12)
        return np.exp(ln_student(miss / PUBLISHED_RATIO_ERROR)) * shines

    def ln_likelihood(
        self,
        *,
        period: Floats | float = np.nan,
        eccentricity: Floats | float = np.nan,
        semiamplitude: Floats | float = np.nan,
        photocentre_axis: Floats | float = np.nan,
        inclination: Floats | float = np.nan,
    ) -> Floats:
        """Of trial orbits, which broadcast against the stars along their last axis.

        It is 0 at the published values. A NaN on either side adds no term.
        """
        tried = {
            "period": period,
            "eccentricity": eccentricity,
            "semiamplitude": semiamplitude,
            "photocentre_axis": photocentre_axis,
            "inclination": 90 - np.abs(90 - inclination),
        }
        total = np.zeros(self.period.shape)
        for element, value in tried.items():
            if np.ndim(value) == 0 and np.isnan(value):
                continue
            if PUBLISHED_ERRORS[element][2]:
                miss = np.log(np.maximum(value, 1e-30)) - np.log(getattr(self, element))
            else:
                miss = value - getattr(self, element)
            total = total + ln_student(miss / self.width(element))
        return total


def ln_student(deviate: Floats) -> Floats:
    """Student's t from its peak, since some solutions are wrong; 0 for a NaN."""
    return np.log1p(np.fmax(np.square(deviate), 0) / PUBLISHED_DOF) * (-(PUBLISHED_DOF + 1) / 2)
