"""`companions`: the period and mass of each star's companion, for any kind of table."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from astropy.table import Table

from paired._api.pipeline import (
    Counts,
    Options,
    Task,
    apply_task,
    close_stars,
    fill_gaps,
    needs_archive,
    open_stars,
    prior_of,
    settings_of,
)
from paired._core.arrays import Ints
from paired._core.public import public
from paired._core.settings import DEFAULT_BELOW, Choices, Epoch, MapChoice, Method, Radius, Settings
from paired._core.stars import Stars
from paired._inference.companions import describe_companions
from paired._inference.measured import Measured
from paired._inference.score import score
from paired._model.prior import OrbitPrior
from paired._results.companions import CompanionSummary, attach_companions
from paired._tables.frames import TableT
from paired._tables.physical import Given, Numbers
from paired._tables.published import ids_to_look_up, read_published
from paired._tables.record import COMPANIONS_STEP
from paired._tables.view import GaiaView


@public
def companions(
    table: TableT,
    *,
    mass: "Numbers | None" = None,
    fetch: bool = True,
    fetch_all: bool = False,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    semiamplitude_below: float = DEFAULT_BELOW,
    notes: bool | None = None,
    columns: Choices | None = None,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    overwrite_columns: bool = False,
    release: str | None = None,
) -> TableT:
    """Add the period and mass of each star's companion, from its velocity scatter and ``ruwe``.

    Parameters
    ----------
    table : table
        Anything that `annotate` takes. ``ruwe`` and ``parallax`` are fetched too if it lacks them
        and says which stars it holds, unless ``fetch=False``. So is the orbit that Gaia published
        for a row whose ``non_single_star`` is over 0, as ``nss_period`` and so on. It is not
        modified.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The primaries' masses. The default is the column ``mass``, or the one that
        ``columns={"mass": ...}`` names. A star without one gets a rough value from its colour.
    method, noise_map, spread, prior, semiamplitude_below, notes, columns, overwrite_columns
        As for `annotate`.
    fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    table
        What `annotate` gives, with ``companion_period_p5``, ``_p16``, ``_p50``, ``_p84`` and
        ``_p95`` in days, ``companion_mass_p5`` to ``_p95`` in solar masses,
        ``companion_mass_narrowing``, ``companion_prob_substellar``, ``companion_prob_dark`` and
        ``paired_primary_mass``. They are masked for a star that neither measurement shows to have
        a companion. Read ``paired_flags`` for `Flag.MASS_UNCONSTRAINED`, `Flag.MAY_BE_MASSIVE`,
        `Flag.PERIOD_UNCONSTRAINED`, `Flag.NO_ASTROMETRY` and `Flag.PARTLY_RESOLVED`.
        `Flag.PUBLISHED_ORBIT` marks the values that rest on Gaia's orbit.

    Raises
    ------
    PairedError
        If `annotate` would, or if a mass is impossible.

    Examples
    --------
    >>> import paired
    >>> from astropy.table import Table
    >>> star = Table({"radial_velocity_error": [2.0], "rv_nb_transits": [20], "bp_rp": [0.82],
    ...               "phot_g_mean_mag": [8.2], "parallax": [20.0], "ruwe": [7.0]})
    >>> print(f"{paired.companions(star)['companion_mass_p50'][0]:.1f} solar masses")
    0.4 solar masses
    """
    return apply_task(CompanionsTask.of(locals()), table)


@dataclass(frozen=True)
class CompanionsTask(Task):
    """The task of `companions`."""

    mass: Given
    summary: ClassVar[type[Counts]] = CompanionSummary

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `companions` ask for."""
        settings = settings_of(options, ("mass",))
        return cls(settings, Given.of("mass", options["mass"], options["columns"]))

    def needs_archive(self, table: Table) -> bool:
        """Whether the table lacks what scoring needs, the astrometry, or Gaia's orbits."""
        return needs_archive(table, self._settings_for(table)) or bool(
            self._orbits_wanted(table).any()
        )

    def fill_gaps(self, table: Table) -> Table:
        """The table with the archive's columns, if it needs them."""
        table = fill_gaps(table, self._settings_for(table))
        if not (ids := self._orbits_wanted(table)).any():
            return table
        from paired._archive.orbits import add_published

        return add_published(table, ids, self.settings)

    def add_results(self, table: Table) -> Table:
        """A table that has Gaia's values, with its scores and its companions."""
        view = GaiaView(table, self.settings.columns)
        stars = open_stars(view, self.settings.method)
        scores = score(stars, self.settings)
        measured = Measured.of(
            with_astrometry(stars, view, self.settings),
            scores,
            self.mass.read(table),
            read_published(table),
        )
        found = describe_companions(measured, prior_of(self.settings))
        scores = replace(scores, flags=scores.flags | found.flags)
        scored = close_stars(view, scores, self.settings, COMPANIONS_STEP)
        return attach_companions(scored, found, self.settings, self._origin_of_mass(table))

    def _settings_for(self, table: Table) -> Settings:
        lacking = GaiaView(table, self.settings.columns).absent(("ruwe", "parallax"))
        if lacking and self.settings.fetch:
            return replace(self.settings, fetch_all=True)
        return self.settings

    def _orbits_wanted(self, table: Table) -> Ints:
        if not self.settings.fetch or self.settings.method == "paper":
            return np.zeros(0, np.int64)
        return ids_to_look_up(GaiaView(table, self.settings.columns))

    def _origin_of_mass(self, table: Table) -> dict[str, object]:
        if self.mass.values is None:
            return {"mass_column": self.mass.column(table)}
        is_one = not self.mass.is_for_each_row
        return {"mass": float(self.mass.values[0]) if is_one else "given for each star"}


def with_astrometry(stars: Stars, view: GaiaView, settings: Settings) -> Stars:
    """The stars with their ``ruwe``, which the paper's method does not open."""
    if settings.method != "paper":
        return stars
    opened = view.stars(("ruwe", "ipd_frac_multi_peak"))
    return replace(stars, ruwe=opened.ruwe, multi_peak=opened.multi_peak)
