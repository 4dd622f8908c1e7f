"""From starting points to the posterior's modes, all at once, by Levenberg and Marquardt's method.

A, B and the offsets are solved for at each step, and projected out of the derivatives (Kaufman
1975). The jitter is the best cell of its grid.
"""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.stars import RowForRow
from paired._model.epoch_likelihood import (
    ECCENTRICITY,
    FREQUENCY,
    LN_RATIO,
    LN_RATIO_PRIOR,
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
_SETTLED = 0.2  # of ln likelihood: what a further step is expected to gain
_HOPELESS = 14.0  # below the best, in ln evidence


@dataclass(frozen=True)
class Modes(RowForRow):
    """Places in the posterior, one to a row, each with the Gaussian that fits it there."""

    shape: Floats  # (modes, elements)
    round: Bools
    good: Bools  # (modes, epochs)
    precision: Floats  # (modes, elements, elements)
    jitter: Floats  # (modes, cells): the probability of each cell of jitter
    deviation: Floats  # (modes, epochs): the residuals, in errors that include the jitter
    ln_evidence: Floats  # Laplace's estimate


def refine(
    series: Series,
    prior: EpochPrior,
    shapes: Shapes,
    rounded: Bools,
    good: Bools,
    steps: int,
    *,
    reach: Floats | float = 1.0,
    prune: bool = True,
) -> Modes:
    """The modes near `shapes`. `good` is (epochs, shapes). `reach` narrows the free directions."""
    cells = series.jitter_cells
    # The first weights are those of a rough fit.
    rough = np.searchsorted(series.jitter_at(cells.level), 0.1 * series.scatter)
    weight = cells.weight[rough][:, None] * good
    here = _Point(series, prior, shapes, rounded, good, weight, reach)
    damping = np.full(len(rounded), 1e-3)
    for count in range(steps):
        step, gain = here.step(damping)
        if prune:
            # Far from its mode a start can gain more than it expects.
            roughly = here.height + here.ln_prior
            hope = roughly + (3 if count < 3 else 1.5) * gain
            alive = hope > roughly.max() - _HOPELESS - (10 if count < 2 else 0)
            if count and gain[alive & (hope > roughly.max() - _HOPELESS / 2)].max() < _SETTLED:
                break
            if alive.mean() < 0.7:
                here, step, damping = here.only(alive), step[:, alive], damping[alive]
        moved = _moved(here.shapes, step, prior)
        there = _Point(series, prior, moved, here.round, here.good, here.next_weight(), here.reach)
        better = there.height > here.height
        damping = np.where(better, damping / 5, np.maximum(damping * 10, 0.3))
        here.take(there, better)
    return here.modes(series, prior)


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
        reach: Floats | float,
    ) -> None:
        self.series, self.prior = series, prior
        self.rounding = 8 * float(np.finfo(series.dtype).eps)
        self.shapes, self.round, self.good = shapes, rounded, good
        self.reach = reach + np.zeros(len(rounded))
        fit = LinearFit(series, shapes, weight)
        self.residual = fit.residual
        self.ln_jitter = _ln_jitter(series, fit.residual, good)
        self.cell = self.ln_jitter.argmax(0)
        # The weights came from the last step's jitter, so the sums are scaled to this one's.
        rescale = self.next_weight().sum(0) / fit.total.sum(0)
        curvature, slope = _normal_equations(series, fit)
        self.curvature, self.slope = curvature * rescale, slope * rescale
        self.pull, self.stiffness = _soft_prior(series, prior, shapes, rounded)
        cost = (self.pull**2 / self.stiffness).sum(0) + fit.ridge * (fit.a**2 + fit.b**2)
        self.height = self.ln_jitter.max(0) - cost / 2
        self.ln_prior = -0.7 * np.log(shapes[FREQUENCY])  # roughly

    def next_weight(self) -> np.ndarray:
        return self.series.jitter_cells.weight.T[:, self.cell] * self.good

    def _arrays(self) -> dict[str, np.ndarray]:
        return {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}

    def only(self, kept: Bools) -> "_Point":
        vars(self).update({name: array[..., kept] for name, array in self._arrays().items()})
        return self

    def take(self, other: "_Point", where: Bools) -> None:
        for name, array in self._arrays().items():
            if (new := getattr(other, name)) is not array:
                setattr(self, name, np.where(where, new, array))

    def precision(self, diagonal: Floats) -> Floats:
        """(shapes, elements, elements)"""
        matrix = self.curvature.copy()
        matrix.reshape(-1, matrix.shape[-1])[:: len(matrix) + 1] += diagonal
        return matrix.transpose(2, 0, 1)

    def step(self, damping: Floats) -> tuple[Shapes, Floats]:
        """The next step, and what it is expected to gain."""
        slope = self.slope + self.pull
        diagonal = self.stiffness * (1 + 30 * damping)
        diagonal += (self.rounding + 1e-2 * damping) * self.curvature.diagonal().T
        # An element that presses on the end of its range stays there.
        low, high = self.prior.bounds
        pressed = np.where(slope[:2] > 0, self.shapes[:2] >= high, self.shapes[:2] <= low)
        pressed[ECCENTRICITY] &= self.shapes[ECCENTRICITY] > 0
        diagonal[:2] *= 1 + 1e12 * pressed
        step = np.linalg.solve(self.precision(diagonal), slope.T[..., None])[..., 0].T
        return step, (step * slope).sum(0) / 2

    def modes(self, series: Series, prior: EpochPrior) -> Modes:
        weight = self.next_weight()
        fit = LinearFit(series, self.shapes, weight)
        rounding = self.rounding * self.curvature.diagonal().T
        precision = self.precision(self.stiffness / self.reach**2 + rounding)
        jitter = np.exp(self.ln_jitter - self.ln_jitter.max(0))
        cells = series.jitter_cells
        # A Gaussian in the plane may cover e = 0, and then covers every phase only once.
        e = self.shapes[ECCENTRICITY]
        blur = in_plane(e, prior) / precision[:, ECCENTRICITY, ECCENTRICITY]
        ln_evidence = (
            fit.ln_likelihood(prior, fit.a, fit.b)
            + ln_shape_density(prior, self.shapes)
            + cells.ln_density[self.cell]
            + np.log(cells.step * jitter.sum(0))
            - np.linalg.slogdet(precision / (2 * np.pi))[1] / 2
            - np.log1p(blur / (e * e + 1e-300)) / 2
        )
        deviation = fit.residual * np.sqrt(weight)
        return Modes(
            self.shapes.T, self.round, self.good.T, precision, (jitter / jitter.sum(0)).T,
            deviation.T, ln_evidence,
        )  # fmt: skip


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
        pull[LN_RATIO], width[LN_RATIO] = LN_RATIO_PRIOR[0] - shapes[LN_RATIO], LN_RATIO_PRIOR[1]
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
