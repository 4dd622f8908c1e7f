"""From starting points to the posterior's modes, all at once, by Levenberg and Marquardt's method.

A, B and the offsets are solved for at each step, and projected out of the derivatives (Kaufman
1975). The jitter is the best cell of its grid.
"""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.stars import RowForRow
from paired._model.calibration import LN_SPEED_RATIO
from paired._model.epoch_likelihood import (
    ECCENTRICITY,
    FREQUENCY,
    LN_RATIO,
    PHASE,
    LinearFit,
    Series,
    Shapes,
    ln_shape_density,
)
from paired._model.epoch_prior import EpochPrior

# Gaussians in place of the prior on e: the mean and width of round orbits, and of the others.
_ROUND, _ECCENTRIC = np.array([[0.0], [0.018]]), np.array([[0.3], [0.3]])
_NEARLY_ROUND, _ROUNDEST = 0.2, 0.002  # see `in_plane`; at e = 0 the phase would have no meaning
_PHASE_WIDTH = 0.25  # turns: where the data leave it free
_CYCLES_WIDTH = 0.25  # over the span, likewise
_FIRST_JITTER = 0.1  # of the scatter: a start is a rough fit
_STEPS, _DAMPING = 14, 1e-3
_LEVEL_WIDTH, _STEPPING, _REACHES = 0.6, (1, 1, 0), (1.0, 0.4, 0.15, 0.05)  # see `gaussians_near`
_SETTLED = 0.2  # of ln likelihood: what a further step is expected to gain
_HOPELESS = 14.0  # below the best, in ln evidence


@dataclass(frozen=True)
class Gaussians(RowForRow):
    """Places in the posterior, one to a row, each with the Gaussian that fits it there."""

    shape: Floats  # (places, elements)
    plane: Bools  # see `in_plane`
    good: Bools  # (places, epochs)
    precision: Floats  # (places, elements, elements)
    jitter: Floats  # (places, cells): the probability of each cell of jitter


@dataclass(frozen=True)
class Modes(Gaussians):
    """Places that are peaks."""

    round: Bools
    deviation: Floats  # (modes, epochs): the residuals, in errors that include the jitter
    ln_evidence: Floats  # Laplace's estimate


def refine(series: Series, prior: EpochPrior, shapes: Shapes, rounded: Bools, good: Bools) -> Modes:
    """The modes near `shapes`, less those that are hopeless. `good` is (epochs, shapes)."""
    cells = series.jitter_cells
    rough = np.searchsorted(series.jitter_at(cells.level), _FIRST_JITTER * series.scatter)
    here = _Point(series, prior, shapes, rounded, good, cells.weight[rough][:, None] * good)
    damping = np.full(len(rounded), _DAMPING)
    for count in range(_STEPS):
        step, gain = here.step(damping)
        # The prior is near enough even in ln P. Early on, a start can gain more than it expects.
        ln_mass = here.height - 0.7 * np.log(here.shapes[FREQUENCY])
        shortfall = ln_mass.max() - ln_mass - (3 if count < 3 else 1.5) * gain
        if count and gain[shortfall < _HOPELESS / 2].max() < _SETTLED:
            break
        alive = shortfall < _HOPELESS + (10 if count < 2 else 0)
        if alive.mean() < 0.7:
            here, step, damping = here.only(alive), step[:, alive], damping[alive]
        better = here.try_step(step)
        damping = np.where(better, damping / 5, np.maximum(damping * 10, 0.3))
    return here.modes()


def gaussians_near(
    series: Series, prior: EpochPrior, shapes: Shapes, level: Floats, good: Bools
) -> Gaussians:
    """Gaussians about trials, each for about its own `level` of jitter.

    Most take one step, to the crest of the ridge that they are on. As a ridge may bend, they follow
    it for various lengths.
    """
    cells = series.jitter_cells
    rounded = prior.tidal & (shapes[ECCENTRICITY] < 2 * _ROUND[1, 0])
    weight = cells.weight.T[:, cells.of(level)] * good
    leaning = -(((cells.level[:, None] - level) / _LEVEL_WIDTH) ** 2) / 2
    here = _Point(series, prior, shapes, rounded, good, weight, leaning)
    step, _ = here.step(np.full(len(level), _DAMPING))
    here.try_step(step * np.resize(_STEPPING, len(level)))
    return here.gaussians(np.resize(_REACHES, len(level)))


class _Point:
    """The fit at some shapes, and its slope and curvature. Every array's last axis is theirs."""

    def __init__(
        self,
        series: Series,
        prior: EpochPrior,
        shapes: Shapes,
        rounded: Bools,
        good: Bools,
        weight: np.ndarray,
        leaning: Floats | float = 0.0,
    ) -> None:
        self.series, self.prior, self.leaning = series, prior, leaning
        self.shapes, self.round, self.good = shapes, rounded, good
        self.rounding = 8 * float(np.finfo(series.dtype).eps)
        fit = LinearFit(series, shapes, weight)
        self.ln_jitter = _ln_jitter(series, fit.residual, good) + leaning
        self.cell = self.ln_jitter.argmax(0)
        self.weight = series.jitter_cells.weight.T[:, self.cell] * good
        # The fit's weights came from the last step's jitter, so its sums are scaled to this one's.
        rescale = self.weight.sum(0) / fit.total.sum(0)
        curvature, slope = _normal_equations(series, fit)
        pull, self.stiffness = _soft_prior(series, prior, shapes, rounded)
        self.curvature, self.slope = curvature * rescale, slope * rescale + pull
        cost = (pull**2 / self.stiffness).sum(0) + fit.ridge * (fit.a**2 + fit.b**2)
        self.height = self.ln_jitter.max(0) - cost / 2

    def _arrays(self) -> dict[str, np.ndarray]:
        return {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}

    def only(self, kept: Bools) -> "_Point":
        vars(self).update({name: array[..., kept] for name, array in self._arrays().items()})
        return self

    def try_step(self, step: Shapes) -> Bools:
        """Take the step wherever it leads up, and say where that is."""
        moved = _moved(self.shapes, step, self.prior)
        there = _Point(
            self.series, self.prior, moved, self.round, self.good, self.weight, self.leaning
        )
        better = there.height > self.height
        for name, array in self._arrays().items():
            if (new := getattr(there, name)) is not array:
                setattr(self, name, np.where(better, new, array))
        return better

    def precision(self, diagonal: Floats) -> Floats:
        """(shapes, elements, elements)"""
        matrix = self.curvature.copy()
        matrix.reshape(-1, matrix.shape[-1])[:: len(matrix) + 1] += diagonal
        return matrix.transpose(2, 0, 1)

    def step(self, damping: Floats) -> tuple[Shapes, Floats]:
        """The next step, and what it is expected to gain."""
        slope = self.slope
        diagonal = self.stiffness * (1 + 30 * damping)
        diagonal += (self.rounding + 1e-2 * damping) * self.curvature.diagonal().T
        # An element that presses on the end of its range stays there.
        low, high = self.prior.bounds
        pressed = np.where(slope[:2] > 0, self.shapes[:2] >= high, self.shapes[:2] <= low)
        pressed[ECCENTRICITY] &= self.shapes[ECCENTRICITY] > 0
        diagonal[:2] *= 1 + 1e12 * pressed
        step = np.linalg.solve(self.precision(diagonal), slope.T[..., None])[..., 0].T
        return step, (step * slope).sum(0) / 2

    def gaussians(self, reach: Floats | float = 1.0) -> Gaussians:
        """`reach` narrows them in the directions that the data leave free."""
        diagonal = self.stiffness / reach**2 + self.rounding * self.curvature.diagonal().T
        jitter = np.exp(self.ln_jitter - self.ln_jitter.max(0))
        plane = in_plane(self.shapes[ECCENTRICITY], self.prior)
        return Gaussians(
            self.shapes.T, plane, self.good.T, self.precision(diagonal), (jitter / jitter.sum(0)).T
        )

    def modes(self) -> Modes:
        prior, cells, found = self.prior, self.series.jitter_cells, self.gaussians()
        fit = LinearFit(self.series, self.shapes, self.weight)
        # A Gaussian in the plane may cover e = 0, and then covers every phase only once.
        e = self.shapes[ECCENTRICITY]
        blur = found.plane / found.precision[:, ECCENTRICITY, ECCENTRICITY]
        ln_evidence = (
            fit.ln_likelihood(prior, fit.a, fit.b)
            + ln_shape_density(prior, self.shapes)
            + cells.ln_density[self.cell]
            + np.log(cells.step / found.jitter.max(1))
            - np.linalg.slogdet(found.precision / (2 * np.pi))[1] / 2
            - np.log1p(blur / (e * e + 1e-300)) / 2
        )
        deviation = (fit.residual * np.sqrt(self.weight)).T
        return Modes(**vars(found), round=self.round, deviation=deviation, ln_evidence=ln_evidence)


def _ln_jitter(series: Series, residual: np.ndarray, good: Bools) -> Floats:
    """(cells, shapes): ln of each jitter's probability, given a best fit's residuals."""
    cells = series.jitter_cells
    kept = good.astype(series.dtype)
    count = kept.sum(0)
    # Each fitted element uses up an epoch.
    share = np.maximum(count - (len(series) - series.freedom), 0.2) / count
    ln_density = (cells.ln_weight @ kept * share - cells.weight @ (residual * residual * kept)) / 2
    return ln_density + cells.ln_density[:, None]


def _normal_equations(series: Series, fit: LinearFit) -> tuple[Floats, Floats]:
    """JᵀWJ and JᵀWr, for the derivatives J of the curve that A, B and the offsets cannot mimic."""
    e, a, b = fit.e, fit.a.astype(series.dtype), fit.b.astype(series.dtype)
    by_anomaly = b * fit.cos - a * fit.sin
    nearness, latus = 1 + e * fit.cos, 1 - e * e
    by_phase = by_anomaly * nearness**2 * (2 * np.pi / latus**1.5)
    by_eccentricity = by_anomaly * fit.sin * (1 + nearness) / latus + a
    rows = [by_phase * series.time.astype(series.dtype)[:, None], by_eccentricity, by_phase]
    if series.double_lined:
        rows.append((a * (fit.cos + e) + b * fit.sin) * series.secondary[:, None])
    slopes = np.array(rows) * fit.factor if series.double_lined else np.array(rows)
    slopes = series.centred(slopes, fit.weight, fit.total)
    as_a, as_b = fit.solve(*(np.einsum("ins,ns->is", slopes, w) for w in (fit.wx, fit.wy)))
    slopes -= (
        as_a.astype(series.dtype)[:, None] * fit.x + as_b.astype(series.dtype)[:, None] * fit.y
    )
    weighted = slopes * fit.weight
    # The ridge resists only a change in the length of (A, B), which is K.
    growth = as_a * fit.a + as_b * fit.b
    curvature = np.einsum("ins,jns->ijs", weighted, slopes)
    curvature = curvature + fit.ridge / (fit.a**2 + fit.b**2 + 1e-300) * growth * growth[:, None]
    return curvature, np.einsum("ins,ns->is", weighted, fit.residual) + fit.ridge * growth


def _soft_prior(
    series: Series, prior: EpochPrior, shapes: Shapes, rounded: Bools
) -> tuple[Shapes, Shapes]:
    """The slope and curvature of a Gaussian that stands in for the prior."""
    pull, width = np.zeros_like(shapes), np.empty_like(shapes)
    band = 1 / prior.periods[0] - 1 / prior.periods[1]
    widest = min(_CYCLES_WIDTH / max(series.span, 1e-6), band / 2)
    width[FREQUENCY] = np.minimum(0.6 * shapes[FREQUENCY], widest)
    width[PHASE] = _PHASE_WIDTH
    if prior.tidal:
        centre, width[ECCENTRICITY] = np.where(rounded, _ROUND, _ECCENTRIC)
        e = shapes[ECCENTRICITY]
        sideways = width[ECCENTRICITY] / (2 * np.pi * np.maximum(e, 1e-6))
        np.copyto(width[PHASE], sideways, where=in_plane(e, prior))
    else:
        centre, width[ECCENTRICITY] = (
            np.mean(prior.eccentricities),
            np.ptp(prior.eccentricities) / 2,
        )
    pull[ECCENTRICITY] = centre - shapes[ECCENTRICITY]
    if series.double_lined:
        pull[LN_RATIO], width[LN_RATIO] = LN_SPEED_RATIO[0] - shapes[LN_RATIO], LN_SPEED_RATIO[1]
    stiffness = 1 / (width * width)
    return pull * stiffness, stiffness


def in_plane(e: Floats, prior: EpochPrior) -> Bools:
    """Whether offsets from these shapes are taken in the plane of e cos M and e sin M.

    Near e = 0 the curve is linear in those, and not in e and M. The offset in e then points
    outward, and the offset in phase along the tangent.
    """
    return (e < _NEARLY_ROUND) & prior.tidal


def displaced(shapes: Shapes, offset: Shapes, plane: Bools) -> Shapes:
    """The shapes at `offset` from `shapes`."""
    moved = shapes + offset
    outward, sideways = moved[ECCENTRICITY], 2 * np.pi * shapes[ECCENTRICITY] * offset[PHASE]
    np.copyto(
        moved[PHASE], shapes[PHASE] + np.arctan2(sideways, outward) / (2 * np.pi), where=plane
    )
    np.copyto(outward, np.sqrt(outward**2 + sideways**2), where=plane)
    return moved


def _moved(shapes: Shapes, step: Shapes, prior: EpochPrior) -> Shapes:
    e = shapes[ECCENTRICITY]
    moved = displaced(shapes, step, in_plane(e, prior) | (e < -step[ECCENTRICITY]))
    least, most = prior.bounds
    least = np.maximum(least, shapes[:2] * [[1 / 3], [0]] + [[0], [_ROUNDEST * prior.tidal]])
    moved[:2] = np.minimum(np.maximum(moved[:2], least), most)
    np.minimum(moved[ECCENTRICITY], (1 + e) / 2, out=moved[ECCENTRICITY])
    if len(moved) > LN_RATIO:
        moved[LN_RATIO] = moved[LN_RATIO].clip(-6, 6)
    return moved
