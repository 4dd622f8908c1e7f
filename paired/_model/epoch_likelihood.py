"""The likelihood of one star's epoch velocities.

    v = a × [A (cos ν + e) + B sin ν] + the instrument's offset,   A = K cos ω,  B = −K sin ω,

with a = 1 for the primary and −K2/K1 for the secondary, and a variance of error² + jitter². A bad
epoch has a broad distribution instead. The offsets have flat priors and are integrated out. A and B
are linear too, so only the elements of `Shapes` need a search (Price-Whelan et al. 2017).

Arrays have the shape (epochs, trials), and the precision that the series needs.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._model.calibration import BAD_EPOCH_SHARE, LN_SPEED_RATIO
from paired._model.epoch_prior import EpochPrior, speed_unit
from paired._model.kepler import true_anomaly

Shapes: TypeAlias = Floats
"""A column for each trial, and the rows below. Only a double-lined series has the last."""
FREQUENCY, ECCENTRICITY, PHASE, LN_RATIO = range(4)
# cycles a day; e; turns since periastron at time 0; ln (K2 / K1)

_TYPICAL_SPEED = 0.5  # reduced; it only steadies A and B, and is divided out again
_SINGLE_PRECISION_RANGE = 500.0  # errors: rounding stays far below an error
_LN_TWO_PI = np.log(2 * np.pi)


@dataclass(frozen=True)
class Series:
    """One star's usable epochs, in order of time."""

    time: Floats  # days from a time in their midst
    velocity: Floats  # km/s from a velocity in their midst, for each instrument
    error: Floats
    instrument: Ints  # 0, 1, ...
    secondary: Bools

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def span(self) -> float:
        return float(self.time[-1] - self.time[0])

    @cached_property
    def double_lined(self) -> bool:
        return bool(self.secondary.any())

    @cached_property
    def typical_error(self) -> float:
        return float(np.mean(self.error**-2.0) ** -0.5)

    @cached_property
    def scatter(self) -> float:
        return float(np.sqrt(np.mean(self.velocity**2) + self.typical_error**2))

    @cached_property
    def dtype(self) -> type[np.floating]:
        precise = self.scatter > _SINGLE_PRECISION_RANGE * self.typical_error
        return np.float64 if precise else np.float32

    @cached_property
    def membership(self) -> np.ndarray:
        """(instruments, epochs): 1 where the epoch is the instrument's."""
        return (self.instrument == np.arange(self.instrument.max() + 1)[:, None]).astype(self.dtype)

    @property
    def freedom(self) -> int:
        """The epochs that are left once a whole orbit is fitted."""
        return len(self) - len(self.membership) - 5 - self.double_lined

    @cached_property
    def ln_bad_density(self) -> Floats:
        """Of each epoch, that it is bad and lies where it does: Cauchy's, wider than the curve."""
        width = 3 * np.median(np.abs(self.velocity)) + 10 * self.error
        return np.log(BAD_EPOCH_SHARE / (np.pi * width * (1 + (self.velocity / width) ** 2)))

    def jitter_at(self, level: Floats) -> Floats:
        """The jitter in km/s. Its prior is half of Cauchy's, as wide as half of an error."""
        return np.sinh(level) * (self.typical_error / 2)

    @cached_property
    def jitter_cells(self) -> "JitterCells":
        step = min(0.3, 1.2 / np.sqrt(len(self)))
        highest = np.arcsinh(8 * np.abs(self.velocity).max() / self.typical_error) + 1
        level = np.arange(step / 2, highest, step)
        weight = 1 / (self.error**2 + self.jitter_at(level)[:, None] ** 2)
        ln_weight = np.log(weight * self.typical_error**2).astype(self.dtype)
        return JitterCells(
            step, level, ln_level_density(level), weight.astype(self.dtype), ln_weight
        )

    def centred(self, values: np.ndarray, weight: np.ndarray, total: np.ndarray) -> np.ndarray:
        """`values` less each instrument's weighted mean. `total` is the instruments' weights."""
        means = self.membership @ (weight * values) / total
        return values - (means if len(total) == 1 else means[..., self.instrument, :])


class JitterCells(NamedTuple):
    """An even grid of jitter levels."""

    step: float
    level: Floats
    ln_density: Floats
    weight: np.ndarray  # (levels, epochs): 1 / variance
    ln_weight: np.ndarray  # in units of the typical error

    def of(self, level: Floats) -> Ints:
        """The cell of each level."""
        return np.minimum((level / self.step).astype(np.intp), len(self.level) - 1)


def ln_level_density(level: Floats) -> Floats:
    """The prior of the jitter's level: see `Series.jitter_at`."""
    return -np.log(np.cosh(level) * (np.pi / 2))


def ln_shape_density(prior: EpochPrior, shapes: Shapes) -> Floats:
    """The prior of shapes that lie within its ranges."""
    frequency = shapes[FREQUENCY]
    density = prior.ln_frequency_density(frequency)
    density += prior.ln_eccentricity_density(shapes[ECCENTRICITY], frequency)
    return density + ln_ratio_density(shapes)


def ln_ratio_density(shapes: Shapes) -> Floats | float:
    """The prior of ln (K2 / K1), if there is one."""
    if len(shapes) <= LN_RATIO:
        return 0.0
    mean, width = LN_SPEED_RATIO
    return -(((shapes[LN_RATIO] - mean) / width) ** 2 + _LN_TWO_PI) / 2 - np.log(width)


def dot(first: np.ndarray, second: np.ndarray) -> Floats:
    """The sum of products over the epochs."""
    return np.einsum("ns,ns->s", first, second).astype(np.float64)


class LinearFit:
    """The best A, B and offsets for each shape, given each epoch's weight (0 for a bad one).

    With X and Y the two curves less the instruments' means, the precision of (A, B) is
    [[xx, xy], [xy, yy]], which includes `ridge`: a Gaussian about as wide as the prior on K.
    """

    def __init__(self, series: Series, shapes: Shapes, weight: np.ndarray) -> None:
        self.series, self.weight = series, weight
        turns = series.time[:, None] * shapes[FREQUENCY] + shapes[PHASE]
        turns -= np.rint(turns)  # in double precision, whatever follows
        self.e = e = shapes[ECCENTRICITY].astype(series.dtype)
        self.cos, self.sin = x, y = true_anomaly(turns.astype(series.dtype) * (2 * np.pi), e)
        if series.double_lined:
            ratio = np.exp(shapes[LN_RATIO]).astype(series.dtype)
            self.factor = np.where(series.secondary[:, None], -ratio, 1)
            x, y = self.factor * (x + e), self.factor * y
        self.total = total = series.membership @ weight
        velocity = series.velocity.astype(series.dtype)[:, None]
        self.x, self.y, v = x, y, v = [series.centred(z, weight, total) for z in (x, y, velocity)]
        self.speed_unit = speed_unit(1 / shapes[FREQUENCY]) / np.sqrt(1 - shapes[ECCENTRICITY] ** 2)
        self.wx, self.wy = wx, wy = weight * x, weight * y
        xx, self.xy, yy = dot(wx, x), dot(wx, y), dot(wy, y)
        ridge = 1 / ((_TYPICAL_SPEED * self.speed_unit) ** 2 + 4 * series.scatter**2)
        # No smaller than the sums' rounding, or the determinant could come out negative.
        self.ridge = np.maximum(ridge, 4 * np.finfo(series.dtype).eps * (xx + yy))
        self.xx, self.yy = xx + self.ridge, yy + self.ridge
        self.determinant = self.xx * self.yy - self.xy**2
        self.a, self.b = self.solve(dot(wx, v), dot(wy, v))
        self.residual = v - self.a.astype(series.dtype) * x - self.b.astype(series.dtype) * y

    def solve(self, along_x: Floats, along_y: Floats) -> tuple[Floats, Floats]:
        """The inverse of the precision, times a vector."""
        return (
            (self.yy * along_x - self.xy * along_y) / self.determinant,
            (self.xx * along_y - self.xy * along_x) / self.determinant,
        )

    def draw(self, normal: Floats) -> tuple[Floats, Floats]:
        """A and B from their Gaussian, given two rows of normal numbers."""
        b = normal[1] * np.sqrt(self.xx / self.determinant)
        return self.a + normal[0] / np.sqrt(self.xx) - b * self.xy / self.xx, self.b + b

    def ln_likelihood(self, prior: EpochPrior, a: Floats, b: Floats) -> Floats:
        """ln of the likelihood times the prior of (A, B), over the density of `draw` at (a, b).

        Its exponential, averaged over draws, is the likelihood with A and B integrated out.
        """
        squared = a**2 + b**2 + 1e-300
        ln_speed = np.log(squared / self.speed_unit**2) / 2
        return (
            ln_noise_likelihood(self.series, self.residual, self.weight, self.total)
            + self.ridge * (squared - self.a**2 - self.b**2) / 2
            + prior.ln_speed_density(ln_speed)
            - np.log(squared * np.sqrt(self.determinant))
        )


def ln_noise_likelihood(
    series: Series, residual: np.ndarray, weight: np.ndarray, total: np.ndarray
) -> Floats:
    """Of residuals from the instruments' means, with those integrated out."""
    bad = weight == 0
    ln_weight = np.log(weight + bad).sum(0, dtype=np.float64) - np.log(total).sum(0)
    ln_weight -= _LN_TWO_PI * (len(series) - len(total))
    density = (ln_weight - dot(weight * residual, residual)) / 2
    if bad.any():
        density += (series.ln_bad_density + _LN_TWO_PI / 2) @ bad
    return density


def ln_evidence_of_constant(series: Series, good: Bools) -> float:
    """Of no orbit: a jitter alone, and any of the choices of `good` epochs, one to a row."""
    cells = series.jitter_cells
    weight = (good[:, None] * cells.weight).reshape(-1, len(series)).T
    total = series.membership @ weight
    residual = series.centred(series.velocity[:, None], weight, total)
    density = ln_noise_likelihood(series, residual, weight, total).reshape(len(good), -1)
    return float(np.logaddexp.reduce(density + cells.ln_density, axis=None) + np.log(cells.step))
