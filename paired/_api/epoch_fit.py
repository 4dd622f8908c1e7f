"""One star's epoch velocities and their posterior: in words, and as a figure needs them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from astropy.table import Table

from paired._api.orbits import OrbitsTask
from paired._api.pipeline import prior_of
from paired._core.arrays import Bools, Floats
from paired._core.epochs import Elements, EpochResults, Epochs
from paired._core.errors import InputError
from paired._core.flags import Flag
from paired._core.stars import Verdict
from paired._inference.epochs.posterior import EpochPosterior, tolerance
from paired._inference.epochs.stars import LIMITS, can_be_fitted, record, screen_stars, with_marks
from paired._model.calibration import UNKNOWN_PRIMARY
from paired._model.epoch_prior import epoch_prior
from paired._model.prior import Range
from paired._results.orbits import WORDS, YEAR
from paired._results.scores import in_words
from paired._tables.values import cell_text

_DRAWN = 20_000
_SHOWN = 5.0  # ln of a Bayes factor


@dataclass(frozen=True)
class SeriesView:
    """Epochs and orbits, all on the scale of the instrument with the most epochs."""

    time: Floats
    velocity: Floats
    error: Floats
    instrument: np.ndarray  # names
    secondary: Bools
    bad: Bools
    prob_period: float  # that `best` has the right one
    best: Elements
    orbits: Elements

    def plain(self) -> dict[str, Any]:
        """All but the orbits, as the values that JSON holds."""
        own = {name: each for name, each in vars(self).items() if not isinstance(each, Elements)}
        best = {name: each.tolist() for name, each in vars(self.best).items()}
        return {name: np.asarray(each).tolist() for name, each in own.items()} | {"best": best}

    @classmethod
    def of_plain(cls, plain: dict[str, Any], orbits: Elements) -> Self:
        """The inverse of `plain`."""
        arrays: dict[str, Any] = {name: np.array(each) for name, each in plain.items()}
        arrays["best"] = Elements(**{name: np.array(each) for name, each in plain["best"].items()})
        return cls(**arrays, orbits=orbits)


def likeliest(orbits: Elements, span: float) -> tuple[Elements, float]:
    """A typical orbit of the period that most share, and the share that do."""
    orbits = orbits[np.argsort(orbits.period)]
    off = tolerance(orbits.period, span)
    low, high = (np.searchsorted(orbits.period, orbits.period * (1 + by)) for by in (-off, off))
    mode = int(np.argmax(high - low))
    alike = orbits[low[mode] : high[mode]]
    elements = np.array([alike.period, alike.semiamplitude, alike.eccentricity])
    distance = np.abs(elements - np.median(elements, axis=1)[:, None]) / (
        elements.std(axis=1)[:, None] + 1e-30
    )
    return alike[distance.sum(axis=0).argmin(keepdims=True)], len(alike) / len(orbits)


@dataclass(frozen=True)
class EpochFit:
    """A star's usable epochs, its row of results, and its posterior."""

    name: str
    epochs: Epochs
    instruments: list[str]
    results: EpochResults
    posterior: EpochPosterior

    @classmethod
    def of(
        cls,
        table: Table,
        task: OrbitsTask,
        primary: Range = UNKNOWN_PRIMARY,
    ) -> Self:
        """Fit a table of one star's epochs, whether it varies or not."""
        task = task.for_table(table)
        epochs, first_rows, instruments, marks = task.open(table)
        if len(first_rows) > 1:
            raise InputError(
                f"The velocities are of {len(first_rows):,} stars. Give one star's rows, or use "
                "paired.orbits for them all."
            )
        prior = epoch_prior(prior_of(task.settings), primary)
        results, epochs = screen_stars(epochs, 1, prior, task.floor)
        if results.flags[0] & Flag.SEARCH_TOO_LARGE:
            raise InputError(f"No orbit can be searched for. {LIMITS}")
        if not can_be_fitted(results)[0]:
            raise InputError(
                "The velocities need two usable epochs from one instrument, at different times. "
                f"{results.used[0]} of their {len(table)} rows are usable."
            )
        posterior = EpochPosterior(epochs, prior)
        record(results, 0, posterior)  # as a table has it
        name = cell_text(table[task.star_column][first_rows[0]]) if task.star_column else ""
        return cls(name, epochs, instruments, with_marks(results, marks), posterior)

    @property
    def instrument_names(self) -> list[str]:
        """Those of the posterior's offsets."""
        return [self.instruments[n] or "unnamed" for n in self.posterior.instruments]

    def view(self, orbits: Elements | None = None) -> "SeriesView":
        """What is drawn of it: with its own posterior, or with `orbits` that know more."""
        posterior, epochs = self.posterior, self.epochs
        best, probability = posterior.best, float(self.results.prob_period[0])
        if orbits is None:
            posterior.draw_more(_DRAWN // 10)
            orbits = posterior.samples(_DRAWN, np.random.default_rng(0))
        else:
            best, probability = likeliest(orbits, posterior.series.span)
        main = [posterior.main_instrument]
        zeros = (best.offsets - best.offsets[:, main])[0]
        return SeriesView(
            epochs.time,
            epochs.velocity - zeros[np.searchsorted(posterior.instruments, epochs.instrument)],
            epochs.error,
            np.array(self.instruments)[epochs.instrument],
            epochs.secondary,
            posterior.bad,
            probability,
            *(replace(each, offsets=each.offsets[:, main]) for each in (best, orbits)),
        )

    @property
    def verdict(self) -> str:
        """As in ``paired_verdict``."""
        return Verdict(self.results.verdict[0]).name.lower()

    @property
    def is_shown(self) -> bool:
        """Whether the velocities vary, if only as a planet would make them."""
        results = self.results
        return bool(results.verdict[0] > Verdict.QUIET or results.ln_bayes_factor[0] > _SHOWN)

    def __str__(self) -> str:
        return " ".join(self._sentences())

    def _sentences(self) -> Iterator[str]:
        star = self.results[:1]
        verdict, flags = self.verdict, int(star.flags[0])
        chance = f"= {star.pvalue[0]:.2g}" if star.pvalue[0] > 1e-99 else "< 1e-99"
        yield (
            f"{star.used[0]} velocities over {star.span[0]:,.0f} days scatter by "
            f"{star.scatter[0]:.3g} km/s: {verdict} (p {chance})."
        )
        (shortest, *_, longest), (least, *_, most) = star.period[0], star.semiamplitude[0]
        if flags & Flag.DRIFT:
            yield (
                f"They drift by {star.drift[0] * YEAR:+.3g} km/s a year with no turn, so the "
                f"period is over {shortest:,.0f} days (95%)."
            )
        elif not flags & Flag.PERIOD_UNCONSTRAINED:
            best, digits = (
                star.best,
                int(np.clip(2 - np.log10(np.ptp(star.period[0, 1:4]) + 1e-9), 0, 7)),
            )
            yield (
                f"The period is {best.period[0]:,.{digits}f} days with probability "
                f"{star.prob_period[0]:.2f}, K is {best.semiamplitude[0]:.3g} km/s ({least:.3g} to "
                f"{most:.3g} at 90%) and e is {best.eccentricity[0]:.2f}. The mass function is "
                f"{star.mass_function[0, 2]:.3g} solar masses."
            )
            if np.isfinite(best.ratio[0]):
                yield f"The two stars' velocities give a mass ratio of {1 / best.ratio[0]:.3f}."
        elif self.is_shown:
            yield (
                f"They leave the period open, from {shortest:,.3g} to {longest:,.0f} days, and K "
                f"from {least:.3g} to {most:.3g} km/s (90%)."
            )
        else:
            yield "They show no orbit, so the samples are only those that they do not rule out."
        if notes := in_words(flags & ~(Flag.DRIFT | Flag.PERIOD_UNCONSTRAINED), WORDS):
            yield f"Note: {notes}."
