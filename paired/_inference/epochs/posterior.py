"""One star's posterior, and what is reported of it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.epochs import PERCENTILES, Elements, Epochs
from paired._inference.epochs.candidates import find_modes
from paired._inference.epochs.constancy import visits
from paired._inference.epochs.sampling import Sampler, first_round, resample
from paired._model.epoch_likelihood import (
    ECCENTRICITY,
    FREQUENCY,
    LN_RATIO,
    PHASE,
    LinearFit,
    Series,
    ln_evidence_of_constant,
)
from paired._model.epoch_prior import EpochPrior
from paired._model.kepler import mass_function, mean_anomaly_at, unit_velocity

_EFFORT = 120  # the independent samples that a row of a table rests on
_SPARSE = 3  # degrees of freedom
_FIRST_ROUND = {False: (360, 16), True: (1200, 3000)}  # trials near the modes, and from the prior
_ROUNDS, _EFFICIENT = 8, 0.12
_EXPOSURE = 0.02  # days: velocities closer in time than this are one measurement
_CYCLE_SHARE = 1 / 12  # of the shortest period, or of the span, likewise
_TOLERANCE, _CYCLES, _LOOSEST = 0.01, 0.1, 0.1  # of a period that is right: see `tolerance`
_LOOSE = 0.5  # of the scatter: an orbit that needs so much jitter is no fit
_FEWEST_TO_DRIFT = 4
_EDGE = 0.1  # of the span: a turn so near an end cannot be told from none


def tolerance(period: Floats, span: Floats | float) -> Floats:
    """The share by which a period may be off: 1%, or a tenth of a cycle over the span, to 10%."""
    return np.clip(_CYCLES * period / span, _TOLERANCE, _LOOSEST)


class EpochPosterior:
    """Weighted orbits of one star, whose usable epochs are ordered as `visits` needs.

    The same epochs and prior give the same orbits.
    """

    def __init__(self, epochs: Epochs, prior: EpochPrior) -> None:
        self.prior = prior
        self.series = self._series_of(epochs)
        self.modes, self._searched = find_modes(self.series, prior)
        self.sampler = Sampler(self.series, prior, np.random.default_rng(0))
        # With few epochs the modes are too many to list, and the prior's draws find them.
        sparse = self.series.freedom < _SPARSE
        count, self._blind = _FIRST_ROUND[sparse]
        self.sampler.add(*first_round(self.modes), count, self._blind, self._searched)
        # Where the Gaussians fit badly, their trials may have missed a part of the posterior.
        fits_badly = self.sampler.effective < _EFFICIENT * count and not sparse
        self.draw_more(_EFFORT * (2 if fits_badly else 1))
        count = int(np.clip(2 * self.sampler.effective, 1000, 4000))
        trials, rows = self.sampler.trials, resample(self.sampler.weight, count, self.sampler.rng)
        # What is reported rests on these, which have equal weights and are in order of frequency.
        self._drawn = trials[rows[np.argsort(trials.shape[rows, FREQUENCY])]]

    def draw_more(self, effort: int) -> None:
        """Go on until the trials are worth `effort` independent samples, or for a few rounds."""
        sampler = self.sampler
        for _ in range(_ROUNDS):
            if sampler.effective >= effort:
                break
            count = int(np.clip(5 * (effort - sampler.effective), 500, 8 * effort))
            blind = self._blind * max(effort // (2 * _EFFORT), 1)
            sampler.add(*sampler.near_heaviest(48), count, blind, self._searched)

    def _series_of(self, epochs: Epochs) -> Series:
        """The epochs about their middle, with each run of exposures as one."""
        shortest = min(self.prior.periods[0], np.ptp(epochs.time))
        visit = visits(epochs, min(_EXPOSURE, _CYCLE_SHARE * shortest))
        weight = epochs.error**-2.0
        total = np.bincount(visit, weight)
        self.origin = (epochs.time.min() + epochs.time.max()) / 2
        time = np.bincount(visit, weight * (epochs.time - self.origin)) / total
        velocity = np.bincount(visit, weight * epochs.velocity) / total
        first = np.searchsorted(visit, np.arange(len(total)))
        self.instruments, instrument = np.unique(epochs.instrument[first], return_inverse=True)
        self.zeros = np.array(
            [np.median(velocity[instrument == n]) for n in range(len(self.instruments))]
        )
        velocity -= self.zeros[instrument]
        order = np.argsort(time, kind="stable")
        self._place = np.argsort(order)[visit]  # of each epoch in the series
        error, secondary = 1 / np.sqrt(total[order]), epochs.secondary[first[order]]
        return Series(time[order], velocity[order], error, instrument[order], secondary)

    @property
    def main_instrument(self) -> int:
        """The place, among the offsets, of the instrument with the most epochs."""
        return int(np.bincount(self.series.instrument).argmax())

    @property
    def ln_evidence(self) -> float:
        """ln of the probability of the velocities, given an orbit. Offsets have unit density."""
        return self.sampler.ln_evidence

    @cached_property
    def ln_evidence_of_constant(self) -> float:
        """The same, given no orbit: only a jitter, and the bad epochs that were considered."""
        return ln_evidence_of_constant(self.series, self.sampler.good)

    @cached_property
    def _fits(self) -> Bools:
        """Which of the trials put the scatter down to their orbit, rather than to jitter."""
        return self.series.jitter_at(self._drawn.level) < _LOOSE * self.series.scatter

    @property
    def is_explained(self) -> bool:
        """Whether an orbit more likely makes the scatter than jitter does."""
        return bool(self._fits.mean() > 0.5)

    def probability_of(self, period: Floats) -> Floats:
        """That each period is right, within `tolerance`."""
        return self._count_near(period, self._drawn.shape[:, FREQUENCY]) / len(self._drawn)

    def _count_near(self, period: Floats, frequency: Floats) -> Ints:
        off = tolerance(period, self.series.span)
        low, high = (np.searchsorted(frequency, (1 + sign * off) / period) for sign in (-1, 1))
        return high - low

    @cached_property
    def best(self) -> Elements:
        """One orbit: the best fit among those whose period is about as probable as any."""
        drawn, modes, series = self._drawn, self.modes, self.series
        if 0.02 < self._fits.mean() < 1:
            drawn = drawn[self._fits]
        frequency = drawn.shape[:, FREQUENCY]
        of_drawn = self._count_near(1 / frequency, frequency)
        # Each mode's period is this probable, beside the most probable one.
        share = self._count_near(1 / modes.shape[:, FREQUENCY], frequency) / of_drawn.max()
        plausible = (share > 0.85) & (modes.ln_evidence > modes.ln_evidence.max() - 4)
        if plausible.any():
            row = np.argmax(np.where(plausible, modes.ln_evidence + 20 * share, -np.inf))
            shape, good = modes.shape[row], modes.good[row]
        else:  # the posterior is broad, and no peak is where most of it lies
            row = np.argmax(
                np.where(of_drawn > 0.95 * of_drawn.max(), drawn.ln_likelihood, -np.inf)
            )
            shape, good = drawn.shape[row], self.sampler.good[drawn.choice[row]]
        own = np.abs(drawn.shape[:, FREQUENCY] / shape[FREQUENCY] - 1) <= _LOOSEST
        jitter = series.jitter_at(np.median(drawn.level[own], keepdims=True))
        weight = self._weight(jitter, good[None])
        fit = LinearFit(series, shape[:, None], weight.astype(series.dtype))
        return self._elements(shape[None], fit.a, fit.b, jitter, weight, noise=0)

    def percentiles(self) -> Floats:
        """`PERCENTILES` of the period, K, e and the mass function, a row for each."""
        drawn = self._drawn
        period, e = 1 / drawn.shape[:, FREQUENCY], drawn.shape[:, ECCENTRICITY]
        speed = np.hypot(drawn.a, drawn.b)
        values = np.sort([period, speed, e, mass_function(speed * np.sqrt(1 - e**2), period)])
        return values[:, np.array(PERCENTILES) * len(drawn) // 100]

    def samples(self, count: int, rng: np.random.Generator) -> Elements:
        """Orbits of equal weight, in random order."""
        rows = rng.permutation(resample(self.sampler.weight, count, rng))
        drawn = self.sampler.trials[rows]
        jitter = self.series.jitter_at(drawn.level)
        weight = self._weight(jitter, self.sampler.good[drawn.choice])
        noise = rng.standard_normal((len(self.zeros), count))
        return self._elements(drawn.shape, drawn.a, drawn.b, jitter, weight, noise)

    @property
    def bad(self) -> Bools:
        """Which of the epochs are more likely bad than not."""
        good = self.sampler.good
        share = np.bincount(self._drawn.choice, minlength=len(good)) / len(self._drawn)
        return (share @ good < 0.5)[self._place]

    @property
    def drifts(self) -> bool:
        """Whether the curve most likely has neither a maximum nor a minimum among the epochs."""
        drawn, series = self._drawn, self.series
        frequency, e, phase = drawn.shape.T[: PHASE + 1]
        length = (1 - 2 * _EDGE) * series.span
        if np.mean(frequency * length < 1) < 0.5 or len(series) < _FEWEST_TO_DRIFT:
            return False
        start = phase + frequency * (series.time[0] + _EDGE * series.span)
        turning = np.arctan2(drawn.b, drawn.a) + np.array([[0], [np.pi]])  # ν = −ω and π − ω
        wait = (mean_anomaly_at(turning, e) / (2 * np.pi) - start) % 1
        return bool(np.mean((wait.min(0) > frequency * length) & self._fits) > 0.5)

    @property
    def slope(self) -> float:
        """Of a straight line through the primary's good epochs, in km/s a day."""
        series = self.series
        good = ~series.secondary
        good[self._place[self.bad]] = False
        weight = self._weight(self.best.jitter, good[None])
        total = np.maximum(series.membership @ weight, 1e-300)
        time = series.centred(series.time[:, None], weight, total)
        return float(
            series.velocity @ (weight * time)[:, 0] / max((weight * time**2).sum(), 1e-300)
        )

    def _weight(self, jitter: Floats, good: Bools) -> Floats:
        return good.T / (self.series.error[:, None] ** 2 + jitter**2)

    def _elements(
        self,
        shape: Floats,
        a: Floats,
        b: Floats,
        jitter: Floats,
        weight: Floats,
        noise: Floats | int,
    ) -> Elements:
        series = self.series
        period, e = 1 / shape[:, FREQUENCY], shape[:, ECCENTRICITY]
        since = (shape[:, PHASE] - np.rint(shape[:, PHASE])) * period
        ratio = np.exp(shape[:, LN_RATIO]) if series.double_lined else np.full(len(e), np.nan)
        angle = np.arctan2(-b, a) % (2 * np.pi)
        orbits = Elements(period, np.hypot(a, b), e, angle, -since, ratio, jitter, e)
        left = series.velocity[:, None] - velocity_at(orbits, series.time, series.secondary)
        total = series.membership @ weight
        offsets = (series.membership @ (weight * left) + noise * np.sqrt(total)) / total
        return replace(orbits, periastron_time=self.origin - since, offsets=offsets.T + self.zeros)


def velocity_at(orbits: Elements, time: Floats, secondary: Bools | bool = False) -> Floats:
    """(times, orbits): the velocity about the centre of mass."""
    mean_anomaly = 2 * np.pi * (time[:, None] - orbits.periastron_time) / orbits.period
    velocity = orbits.semiamplitude * unit_velocity(mean_anomaly, orbits.eccentricity, orbits.omega)
    return np.where(np.reshape(secondary, (-1, 1)), -orbits.ratio * velocity, velocity)
