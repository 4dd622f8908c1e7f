"""The packaged tables: their axes and their files. A change here needs them rebuilt."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType

import numpy as np

from paired._core.arrays import Floats
from paired._core.npz import array_names, read_array
from paired._model.paper_prior import DURATION_RANGE, MAX_LN_SIGMA_ERR, PERIOD_RANGE

Array = np.ndarray
"""NumPy's, or one of JAX's that stands in for it where a function takes `xp`."""


@dataclass(frozen=True)
class Axis:
    """Nodes that are evenly spaced within `scale` of `centre`, and spread out beyond that."""

    low: float
    high: float
    centre: float
    scale: float
    size: int

    @cached_property
    def nodes(self) -> Floats:
        """The value at every node."""
        return self.value(np.arange(self.size))

    def value(self, index: Array, xp: ModuleType = np) -> Array:
        """The value at a fractional index. `xp` is ``numpy`` or ``jax.numpy``."""
        start, step = self._stretch
        return self.centre + self.scale * xp.sinh(start + step * index)

    def index(self, value: Array, xp: ModuleType = np) -> Array:
        """The fractional index of a value; that of the nearer end if it lies outside."""
        start, step = self._stretch
        index = (xp.arcsinh((value - self.centre) / self.scale) - start) / step
        return xp.clip(index, 0, self.size - 1)

    @cached_property
    def _stretch(self) -> tuple[float, float]:
        start, stop = np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.scale)
        return float(start), float(stop - start) / (self.size - 1)


DOF_NODES = np.array([2, 3, 4, 5, 6, 7, 9, 11, 14, 18, 23, 30, 40, 55, 80, 120, 200, 320, 499])

ROOT = Axis(-60.0, 500.0, centre=3.0, scale=3.0, size=64)
"""The signed root. Near 3, an orbit and a single star explain the scatter about equally well."""

BLUR_NODES = 24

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


def blur_index(dof: Floats, ln_sigma_err: Floats) -> Floats:
    """The fractional index of the noise's error."""
    return np.arcsinh(ln_sigma_err * np.sqrt(2 * dof)) / _blur_step(dof)


def ln_sigma_err_at(dof: Floats, index: int) -> Floats:
    """The inverse of `blur_index`."""
    return np.sinh(index * _blur_step(dof)) / np.sqrt(2 * dof)


def _blur_step(dof: Floats) -> Floats:
    return np.arcsinh(MAX_LN_SIGMA_ERR * np.sqrt(2 * dof)) / (BLUR_NODES - 1)


def ln_level(ln_scatter: Floats, ln_excess: Floats) -> Floats:
    """ln of the scatter and the likeliest noise in quadrature: the unit of A in the table."""
    return ln_scatter + np.logaddexp(0, -ln_excess) / 2


def table_path(name: str) -> Path:
    """The file of one table."""
    return Path(__file__).parents[1] / "data" / f"{name}.npz"


@cache
def load_table(name: str) -> dict[str, np.ndarray]:
    """The arrays of one table."""
    path = table_path(name)
    return {key: read_array(path, key) for key in array_names(path)}
