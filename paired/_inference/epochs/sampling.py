"""The posterior, by adaptive importance sampling (Cornuet et al. 2012).

Trials come from a Student's t about each mode, and from the prior, which is all there is to go by
when epochs are few. Each is weighed against the mixture of all these, so aliases share the
probability by their evidence. While a few trials hold most of the weight, more are drawn near them.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import gammaln

from paired._core.arrays import Bools, Floats, Ints
from paired._core.stars import RowForRow
from paired._inference.epochs.modes import Gaussians, Modes, displaced, gaussians_near
from paired._model.calibration import LN_SPEED_RATIO
from paired._model.epoch_likelihood import (
    ECCENTRICITY,
    FREQUENCY,
    PHASE,
    LinearFit,
    Series,
    Shapes,
    ln_level_density,
    ln_shape_density,
)
from paired._model.epoch_prior import EpochPrior

_TAILS = 4  # degrees of freedom of Student's t
_WINDOW = 12.0  # standard deviations of frequency, beyond which a mode draws nothing
_BLOCK = 1 << 15  # elements of an array that stays in the processor's cache
_FEWEST = 16  # trials that may share the weight
_LEAST_SHARE, _COMPARED = 1e-3, 24
_FLATTENING = 0.6  # the power of the evidence by which modes share the trials


@dataclass(frozen=True)
class Trials(RowForRow):
    """Orbits, one to a row, with the density of the posterior (not normalised) at each."""

    shape: Floats  # (trials, elements)
    level: Floats  # of the jitter
    choice: Ints  # which of the sampler's choices of good epochs
    a: Floats  # K cos ω
    b: Floats  # −K sin ω
    ln_likelihood: Floats
    ln_prior: Floats  # of the shape


class Sampler:
    """Draws trials in rounds, and keeps the weight of each."""

    def __init__(self, series: Series, prior: EpochPrior, rng: np.random.Generator) -> None:
        self.series, self.prior, self.rng = series, prior, rng
        self.choices: dict[bytes, int] = {}
        self._mixtures: list[_Mixture] = []
        self._density = np.zeros(0)  # of all the draws so far, at each trial
        self._parts: list[Trials] = []

    def add(
        self, modes: Gaussians, share: Floats, count: int, blind: int, blind_good: Bools
    ) -> None:
        """Draw about `count` trials near `modes`, and `blind` from the prior."""
        counts = np.diff(np.floor(np.cumsum(share) * (count / share.sum()) + 0.5), prepend=0)
        used = counts > 0
        modes = modes[used]
        choice, blind_choice = self._number(modes.good), self._number(blind_good)
        mixture = _Mixture(self.series, modes, choice, counts[used], blind, blind_choice)
        new = self._evaluate(*mixture.draw(self.prior, self.rng))
        if self._parts:
            self._density += mixture.density(self.trials)
        self._mixtures.append(mixture)
        self._density = np.append(self._density, sum(m.density(new) for m in self._mixtures))
        self._parts = [Trials.joined([*self._parts, new])]
        trials = self.trials
        ln_posterior = trials.ln_likelihood + trials.ln_prior + ln_level_density(trials.level)
        ln_weight = ln_posterior - np.log(self._density)
        weight = np.exp(ln_weight - ln_weight.max())
        self.ln_evidence = float(ln_weight.max() + np.log(weight.sum()))
        self.effective = float(weight.sum() ** 2 / np.square(weight).sum())
        # If a few trials hold the weight, they have it by luck, and the next best are as good.
        self.weight = weight if self.effective > _FEWEST else _clipped(weight)

    def near_heaviest(self, count: int) -> tuple[Gaussians, Floats]:
        """Up to `count` new places to draw from, where the weight is, and their shares."""
        rows, times = np.unique(resample(self.weight, count, self.rng), return_counts=True)
        # A trial that holds much weight stands for a region: give it Gaussians of several kinds.
        copies = np.minimum(times, 3)
        trials = self.trials[np.repeat(rows, copies)]
        shapes, good = np.ascontiguousarray(trials.shape.T), self.good[trials.choice].T
        near = gaussians_near(self.series, self.prior, shapes, trials.level, good)
        return near, np.repeat(np.sqrt(times) / copies, copies)

    @property
    def trials(self) -> Trials:
        return self._parts[0]

    @property
    def good(self) -> Bools:
        """(choices, epochs)"""
        return np.frombuffer(b"".join(self.choices), bool).reshape(len(self.choices), -1)

    def _number(self, good: Bools) -> Ints:
        numbers = [self.choices.setdefault(row.tobytes(), len(self.choices)) for row in good]
        return np.array(numbers, np.int64)

    def _evaluate(self, shapes: Shapes, level: Floats, choice: Ints) -> Trials:
        series, good = self.series, self.good.T
        variance = (series.error**2).astype(series.dtype)[:, None]
        jitter = (series.jitter_at(level) ** 2).astype(series.dtype)
        normal = self.rng.standard_normal((2, len(level)))
        found = np.empty((3, len(level)))
        size = max(_BLOCK // len(series), 64)
        for start in range(0, len(level), size):
            block = slice(start, start + size)
            weight = 1 / (variance + jitter[block])
            if not good.all():
                weight *= good[:, choice[block]]
            fit = LinearFit(series, shapes[:, block], weight)
            a, b = fit.draw(normal[:, block])
            found[:, block] = a, b, fit.ln_likelihood(self.prior, a, b)
        a, b, ln_likelihood = found
        ln_prior = ln_shape_density(self.prior, shapes)
        return Trials(shapes.T, level, choice, a, b, ln_likelihood, ln_prior)


def resample(weight: Floats, count: int, rng: np.random.Generator) -> Ints:
    """`count` rows, in order, each as often as its weight says."""
    cumulative = np.cumsum(weight)
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) * (cumulative[-1] / count))


def _clipped(weight: Floats) -> Floats:
    """No weight above the `_FEWEST` heaviest, unless that is next to nothing."""
    return np.minimum(weight, max(np.partition(weight, -_FEWEST)[-_FEWEST], 1e-9))


def first_round(modes: Modes) -> tuple[Gaussians, Floats]:
    """Where the first trials are drawn, and in what shares.

    Laplace's evidence is rough, so it counts for less than it says.
    """
    share = np.exp(_FLATTENING * (modes.ln_evidence - modes.ln_evidence.max()))
    rows = np.argsort(-share)[: np.count_nonzero(share > _LEAST_SHARE)]
    rows = rows[~_repeated(modes, rows)]
    peaks = Gaussians(*(getattr(modes, field.name)[rows] for field in fields(Gaussians)))
    share = share[rows]
    # A prior that is even in e has a cusp at the middle of the plane, which no Gaussian there has.
    e, stiffness = peaks.shape[:, ECCENTRICITY], peaks.precision[:, ECCENTRICITY, ECCENTRICITY]
    of_cusp = share * peaks.plane * np.exp(-e * e * stiffness / 5) / 2
    if not (near := of_cusp > max(_LEAST_SHARE, 0.02 * share.sum())).any():
        return peaks, share
    cusps = peaks[near]
    shape, precision = cusps.shape, cusps.precision * np.eye(peaks.shape.shape[1])
    lean = cusps.precision[:, FREQUENCY, ECCENTRICITY] / precision[:, FREQUENCY, FREQUENCY]
    shape[:, FREQUENCY] += lean * e[near]
    shape[:, ECCENTRICITY] = 0.25 / np.sqrt(stiffness[near])
    precision[:, ECCENTRICITY, ECCENTRICITY] *= 12
    precision[:, PHASE, PHASE] = 8
    cusps = replace(cusps, plane=~cusps.plane, precision=precision)
    return Gaussians.joined([peaks, cusps]), np.append(share, of_cusp[near])


def _repeated(modes: Modes, rows: Ints) -> Bools:
    """Which of these modes have come to the same peak as one of the first few before them."""
    first = rows[:_COMPARED]
    offset = modes.shape[rows] - modes.shape[first, None]  # (first, rows, elements)
    offset[..., PHASE] -= np.rint(offset[..., PHASE])
    same = ((offset @ modes.precision[first]) * offset).sum(2) < 0.5
    same &= modes.round[rows] == modes.round[first, None]
    if not modes.good.all():
        same &= (modes.good[rows] == modes.good[first, None]).all(2)
    return np.triu(same, 1).any(0)


class _Mixture:
    """One round's draws. Its density is in trials, not normalised, so that rounds add."""

    def __init__(
        self,
        series: Series,
        modes: Gaussians,
        choice: Ints,
        counts: Floats,
        blind: int,
        blind_choice: Ints,
    ) -> None:
        self.series, self.centre, self.choice, self.counts = series, modes.shape, choice, counts
        self.blind, self.blind_choice = blind // len(blind_choice), blind_choice
        self.plane = modes.plane
        self.root = np.linalg.cholesky(modes.precision)  # L, with L Lᵀ the precision
        self.spread = np.linalg.inv(self.root)
        self.window = _WINDOW * np.sqrt((self.spread[:, :, FREQUENCY] ** 2).sum(1))
        cells = series.jitter_cells
        unfitted = np.exp(cells.ln_density) / np.exp(cells.ln_density).sum()
        self.jitter = 0.9 * modes.jitter + 0.1 * _blurred(modes.jitter)
        # A blind trial is no fit, unless the epochs are too few to tell.
        loose = np.exp(-((np.log(series.jitter_at(cells.level) / series.scatter) + 0.5) ** 2))
        mix = 0.25 if series.freedom < 0 else 0.6
        self.blind_jitter = (1 - mix) * unfitted + mix * loose / loose.sum()
        size = self.centre.shape[1]
        ln_unit = (
            gammaln((_TAILS + size) / 2) - gammaln(_TAILS / 2) - size / 2 * np.log(_TAILS * np.pi)
        )
        self.peak = counts * np.exp(ln_unit) * np.einsum("cii->ci", self.root).prod(1)

    def draw(self, prior: EpochPrior, rng: np.random.Generator) -> tuple[Shapes, Floats, Ints]:
        """Shapes, levels of jitter and choices of good epochs, less those outside the prior."""
        mode = np.repeat(np.arange(len(self.counts)), self.counts.astype(int))
        size, cells = self.centre.shape[1], self.series.jitter_cells
        student = rng.standard_normal((len(mode), size))
        student /= np.sqrt(rng.chisquare(_TAILS, len(mode)) / _TAILS)[:, None]
        offset = np.einsum("si,sij->js", student, self.spread[mode])
        shapes = displaced(self.centre.T[:, mode], offset, self.plane[mode])
        cumulative = np.cumsum(self.jitter, 1) + np.arange(len(self.jitter))[:, None]
        cell = np.searchsorted(cumulative.ravel(), mode + rng.random(len(mode))) % len(cells.level)
        least, most = prior.eccentricities
        inside = np.abs(offset[FREQUENCY]) < self.window[mode]
        inside &= self.plane[mode] | (np.abs(offset[PHASE]) < 0.5)
        inside &= (shapes[ECCENTRICITY] >= least) & (shapes[ECCENTRICITY] < most)
        inside &= (shapes[FREQUENCY] * prior.periods[0] < 1) & (
            shapes[FREQUENCY] * prior.periods[1] > 1
        )

        count = self.blind * len(self.blind_choice)
        uniform = rng.random((4, count))
        period = prior.orbits._period_at((np.arange(count) + uniform[0]) / max(count, 1))
        blind = [1 / period, prior.orbits._eccentricity_at(uniform[1], period), uniform[2]]
        if self.series.double_lined:
            blind.append(rng.normal(*LN_SPEED_RATIO, count))
        blind_cell = np.searchsorted(np.cumsum(self.blind_jitter)[:-1], uniform[3])

        cell = np.append(cell[inside], blind_cell)
        return (
            np.hstack([shapes[:, inside], blind]),
            (cell + rng.random(len(cell))) * cells.step,
            np.append(self.choice[mode[inside]], np.resize(self.blind_choice, count)),
        )

    def density(self, trials: Trials) -> Floats:
        cells = self.series.jitter_cells
        cell = cells.of(trials.level)
        blind = self.blind * (trials.choice == self.blind_choice[:, None]).sum(0)
        density = blind * np.exp(trials.ln_prior) * self.blind_jitter[cell]
        # Each mode reaches a run of the trials in order of frequency: take those pairs only.
        order = np.argsort(trials.shape[:, FREQUENCY])
        shapes, cell, choice = trials.shape.T[:, order], cell[order], trials.choice[order]
        size = max(_BLOCK // max(len(self.centre), 1), 512)
        low, high = (self.centre[:, FREQUENCY] + sign * self.window for sign in (-1, 1))
        for start in range(0, len(order), size):
            block = slice(start, start + size)
            frequency = shapes[FREQUENCY, block]
            near = np.flatnonzero((low < frequency[-1]) & (high > frequency[0]))
            if len(near):
                density[order[block]] += self._of_modes(
                    near, shapes[:, block], cell[block], choice[block]
                )
        return density / cells.step

    def _of_modes(self, near: Ints, shapes: Shapes, cell: Ints, choice: Ints) -> Floats:
        dtype = self.series.dtype
        offset = np.empty((len(near), *shapes.shape), dtype)  # (modes, elements, trials)
        np.subtract(shapes, self.centre[near, :, None], out=offset, casting="same_kind")
        offset[:, PHASE] -= np.rint(offset[:, PHASE])
        share = self.jitter[near].astype(dtype).take(cell, axis=1)
        share *= np.abs(offset[:, FREQUENCY]) < self.window[near, None].astype(dtype)
        share *= choice == self.choice[near, None]
        if len(plane := np.flatnonzero(self.plane[near])):
            e, angle = shapes[ECCENTRICITY].astype(dtype), 2 * np.pi * offset[plane, PHASE]
            centre = self.centre[near[plane], ECCENTRICITY, None].astype(dtype)
            stretch = e / centre
            offset[plane, ECCENTRICITY] = e * np.cos(angle) - centre
            offset[plane, PHASE] = stretch * np.sin(angle) / (2 * np.pi)
            share[plane] *= stretch
        whitened = self.root[near].transpose(0, 2, 1).astype(dtype) @ offset
        kernel = 1 / (1 + np.minimum(np.einsum("cis,cis->cs", whitened, whitened), 1e7) / _TAILS)
        squared = kernel * kernel
        share *= squared * (squared if self.series.double_lined else kernel * np.sqrt(kernel))
        return self.peak[near] @ share


def _blurred(jitter: Floats) -> Floats:
    """Distributions over the cells, spread to the cells near them."""
    cells = np.arange(jitter.shape[1])
    kernel = 1 / (1 + ((cells - cells[:, None]) / 3) ** 2)
    return jitter @ (kernel / kernel.sum(1, keepdims=True))
