"""One star's epoch velocities and their posterior: as samples, and in words."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from astropy.table import Table

from paired._api.orbits import OrbitsTask
from paired._api.pipeline import prior_of
from paired._core.epochs import EpochResults, Epochs
from paired._core.errors import InputError
from paired._core.flags import Flag
from paired._core.stars import Verdict
from paired._inference.epochs.posterior import EpochPosterior
from paired._inference.epochs.stars import LIMITS, can_be_fitted, record, screen_stars
from paired._model.calibration import UNKNOWN_PRIMARY
from paired._model.epoch_prior import epoch_prior
from paired._model.kepler import mass_ratio_of, semimajor_axis_of
from paired._model.prior import Range
from paired._results.orbits import WORDS, YEAR, element_values
from paired._results.scores import in_words
from paired._tables.values import cell_text

_EFFORT = 2000  # independent samples
_SHOWN = 5.0  # ln of a Bayes factor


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
        epochs, first_rows, instruments = task.open(table)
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
        posterior.draw_more(_EFFORT)
        name = cell_text(table[task.star_column][first_rows[0]]) if task.star_column else ""
        return cls(name, epochs, instruments, results, posterior)

    def samples(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Orbits of equal weight, with the keys of `ELEMENTS` that apply, and more.

        Masses and inclinations follow from the prior, given each orbit. If there are several
        instruments, ``gamma_NAME`` is the systemic velocity by each.
        """
        posterior, prior = self.posterior, self.posterior.prior
        orbits = posterior.samples(count, rng)
        values = element_values(orbits, orbits.offsets[:, posterior.main_instrument])
        speed = orbits.semiamplitude * np.sqrt(1 - orbits.eccentricity**2)
        if posterior.series.double_lined:
            systems = prior.double_lined_systems(speed, orbits.period, 1 / orbits.ratio, rng)
        else:
            systems = prior.systems(speed, orbits.period, rng)
            del values["semiamp2"]
        primary = systems.primary_mass
        ratio = mass_ratio_of(speed / systems.sin_inclination, primary, orbits.period)
        values |= {
            "mass": primary * ratio,
            "mass_ratio": ratio,
            "primary_mass": primary,
            "inclination": np.degrees(np.arcsin(systems.sin_inclination)),
            "semimajor_axis": semimajor_axis_of(orbits.period, primary * (1 + ratio)),
            "luminous": systems.luminous,
        }
        if len(posterior.instruments) > 1:
            names = (f"gamma_{self.instruments[n] or 'unnamed'}" for n in posterior.instruments)
            values |= dict(zip(names, orbits.offsets.T, strict=True))
        return values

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
