"""The paper's prior on K, and the axes of its two tables. A change here needs them rebuilt."""

import numpy as np

from paired._core.arrays import Floats
from paired._model.cadence import DURATION_RANGE
from paired._model.grids import Axis
from paired._model.prior import OrbitPrior

PERIOD_RANGE = (1.0, 800.0)  # days
PAPER_PRIOR = OrbitPrior(
    period=PERIOD_RANGE, period_distribution="loguniform", eccentricity=(0, 0.9)
)
K_RANGE = (0.05, 500.0)  # km/s: uniform in ln K, in place of any prior on the masses
MAX_LN_SIGMA_ERR = 3.0

DOF_NODES = np.array([2, 3, 4, 5, 6, 7, 9, 11, 14, 18, 23, 30, 40, 55, 80, 120, 200, 320, 499])

ROOT = Axis(-60.0, 500.0, centre=3.0, scale=3.0, size=64)
"""The signed root deviance. Near 3, an orbit and a single star fit about equally well."""

VARIANCE_RATIO_NODES = 24

AMPLITUDE = Axis(-7.0, 3.5, centre=0.0, scale=0.006, size=64)
"""ln A, from the point where the star's likelihood changes fastest."""

SEMIAMPLITUDE = Axis(-10.0, 13.3, centre=0.38, scale=0.1, size=96)
"""ln K, from the same point. A well-sampled circular orbit has K = √2 A."""

SHAPE = Axis(-20.0, 1.0, centre=-0.38, scale=0.1, size=257)
"""The edges of the histograms of γ."""

LIKELIHOOD_UNIT = 1 / 1024
"""Of the whole numbers that store ln of the likelihood."""

PERIOD_SLICES = 54
LN_DURATION_STEP = float(np.log(PERIOD_RANGE[1] / PERIOD_RANGE[0])) / PERIOD_SLICES
DURATION_NODES = int(np.log(DURATION_RANGE[1] / DURATION_RANGE[0]) / LN_DURATION_STEP) + 2


def duration_index(duration: Floats) -> Floats:
    """The fractional index of a duration in days."""
    return np.log(duration / DURATION_RANGE[0]) / LN_DURATION_STEP


def variance_ratio_index(dof: Floats, ln_sigma_err: Floats) -> Floats:
    """The fractional index of the noise's error."""
    return np.arcsinh(ln_sigma_err * np.sqrt(2 * dof)) / _variance_ratio_step(dof)


def ln_sigma_err_at(dof: Floats, index: int) -> Floats:
    """The inverse of `variance_ratio_index`."""
    return np.sinh(index * _variance_ratio_step(dof)) / np.sqrt(2 * dof)


def _variance_ratio_step(dof: Floats) -> Floats:
    return np.arcsinh(MAX_LN_SIGMA_ERR * np.sqrt(2 * dof)) / (VARIANCE_RATIO_NODES - 1)


def ln_level(ln_scatter: Floats, ln_excess: Floats) -> Floats:
    """ln of the scatter and the likeliest noise in quadrature: the unit of A in the table."""
    return ln_scatter + np.logaddexp(0, -ln_excess) / 2
