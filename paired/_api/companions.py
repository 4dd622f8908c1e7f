"""`companions`: the period and mass of each star's companion, for any kind of table."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self, Unpack

import numpy as np
from astropy.table import Table

from paired._api.pipeline import (
    Counts,
    Task,
    apply_task,
    check_settings,
    close_stars,
    fill_gaps,
    is_lazy,
    needs_archive,
    open_stars,
)
from paired._companions.orbit import describe_companions
from paired._core.arrays import Floats
from paired._core.errors import InputError
from paired._core.settings import Choices, Settings
from paired._core.stars import Stars
from paired._results.companions import CompanionSummary, attach_orbits
from paired._scoring import score
from paired._tables.frames import TableT
from paired._tables.physical import column_name, gaia_choices, read_argument, read_masses
from paired._tables.record import COMPANIONS_STEP
from paired._tables.view import GaiaView

if TYPE_CHECKING:
    from paired._api.tables import AnnotateOptions
    from paired._tables.physical import Numbers


def companions(
    table: TableT, *, mass: "Numbers | None" = None, **options: Unpack["AnnotateOptions"]
) -> TableT:
    """Add the period and mass of each star's companion, from its velocity scatter and ``ruwe``.

    Parameters
    ----------
    table : table
        Anything that `annotate` takes. ``ruwe`` and ``parallax`` are fetched too if it lacks them
        and says which stars it holds, unless ``fetch=False``. It is not modified.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The primaries' masses. The default is the column ``mass``, or the one that
        ``columns={"mass": ...}`` names. A star without one gets a rough value from its colour.
    **options
        Those of `annotate`.

    Returns
    -------
    table
        What `annotate` gives, with ``companion_period_p5``, ``_p16``, ``_p50``, ``_p84`` and
        ``_p95`` in days, ``companion_mass_p5`` to ``_p95`` in solar masses,
        ``companion_prob_substellar``, ``companion_prob_dark`` and ``paired_primary_mass``. They are
        masked for a star that neither measurement shows to have a companion. Read ``paired_flags``
        for `Flag.PERIOD_UNCONSTRAINED`, `Flag.NO_ASTROMETRY` and `Flag.PARTLY_RESOLVED`.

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
    columns = options.get("columns")
    options["columns"] = gaia_choices(columns, ("mass",))
    task = CompanionsTask.of(check_settings(**options), mass, columns)
    if is_lazy(table) and isinstance(task.mass, np.ndarray):
        raise InputError("A table in partitions takes one mass for all, or a column of masses.")
    return apply_task(task, table)


@dataclass(frozen=True)
class CompanionsTask(Task):
    """The task of `companions`."""

    mass: float | Floats | None = None
    mass_choice: Choices | None = None  # what ``columns=`` says of the masses
    summary: ClassVar[type[Counts]] = CompanionSummary

    @classmethod
    def of(cls, settings: Settings, mass: "Numbers | None", columns: Choices | None) -> Self:
        """The task, with its mass checked before anything is fetched."""
        choice = {"mass": columns["mass"]} if columns and "mass" in columns else None
        if mass is None:
            return cls(settings, None, choice)
        masses = read_argument(mass, "mass", gaps=np.size(mass) > 1)
        return cls(settings, float(masses[0]) if len(masses) == 1 else masses, choice)

    def needs_archive(self, table: Table) -> bool:
        """Whether the table lacks what scoring needs, or the astrometry."""
        return needs_archive(table, self._settings_for(table))

    def fill_gaps(self, table: Table) -> Table:
        """The table with the archive's columns, if it needs them."""
        return fill_gaps(table, self._settings_for(table))

    def add_results(self, table: Table) -> Table:
        """A table that has Gaia's values, with its scores and its companions."""
        view = GaiaView(table, self.settings.columns)
        stars = open_stars(view, self.settings.method)
        scores = score(stars, self.settings)
        masses = read_masses(GaiaView(table, self.mass_choice), self.mass)
        orbits = describe_companions(with_astrometry(stars, view, self.settings), scores, masses)
        scores = replace(scores, flags=scores.flags | orbits.flags)
        scored = close_stars(view, scores, self.settings, COMPANIONS_STEP)
        return attach_orbits(scored, orbits, self.settings, self._origin_of_mass(table))

    def _settings_for(self, table: Table) -> Settings:
        lacking = GaiaView(table, self.settings.columns).absent(("ruwe", "parallax"))
        if lacking and self.settings.fetch:
            return replace(self.settings, fetch_all=True)
        return self.settings

    def _origin_of_mass(self, table: Table) -> dict[str, object]:
        if self.mass is None:
            return {"mass_column": column_name(table, "mass", self.mass_choice)}
        return {"mass": self.mass if isinstance(self.mass, float) else "given for each star"}


def with_astrometry(stars: Stars, view: GaiaView, settings: Settings) -> Stars:
    """The stars with their ``ruwe``, which the paper's method does not open."""
    if settings.method != "paper":
        return stars
    opened = view.stars(("ruwe", "ipd_frac_multi_peak"))
    return replace(stars, ruwe=opened.ruwe, multi_peak=opened.multi_peak)
