"""`vet`: whether each transiting object of a list is a star."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import ClassVar, Self

import numpy as np
from astropy.table import Column, Table

from paired._api.companions import with_astrometry
from paired._api.pipeline import (
    Counts,
    Options,
    Task,
    apply_task,
    close_stars,
    open_stars,
    prior_of,
    settings_of,
)
from paired._core.public import public
from paired._core.settings import DEFAULT_BELOW, Choices, Epoch, MapChoice, Method, Radius
from paired._inference.score import score
from paired._inference.vetting import LEVELS, Candidates, Reason, Vetting, vet_stars
from paired._model.prior import OrbitPrior
from paired._results.attach import attach, result_column
from paired._results.scores import MOST_NOTED_ROWS
from paired._tables.frames import TableT
from paired._tables.physical import (
    Given,
    Numbers,
)
from paired._tables.record import VETTING_STEP
from paired._tables.schema import TRANSIT_COLUMNS
from paired._tables.transits import read_transits, transit_column
from paired._tables.values import with_unit
from paired._tables.view import GaiaView

_ANSWER, _REASON = "paired_vetting", "vetting_reason"
_ANSWERS = {
    Reason.LARGE_EXCESS: "stellar",
    Reason.SHALLOW: "substellar",
    Reason.SMALL_EXCESS: "substellar",
    Reason.QUIET: "substellar",
}
_WORDS = {
    Reason.NO_SCATTER: "Gaia gives no usable velocity scatter",
    Reason.NO_PERIOD: "no period",
    Reason.IMPOSSIBLE_PERIOD: "the period is zero, negative or no finite number",
    Reason.AMBIGUOUS_MATCH: "the host may be another Gaia source",
    Reason.TOO_LARGE: "the excess is too large for this period",
    Reason.DOUBTFUL_EXCESS: "the excess fits a star, but may have another cause",
    Reason.OUTER_STAR: "the excess may come from the outer star that ruwe shows",
    Reason.LARGE_EXCESS: "only a star at this period explains the excess",
    Reason.FAINT: "too faint for its error to rule out a star",
    Reason.OUTLIER: "an outlier transit may be a star's doing",
    Reason.NEAR_BOUNDARY: "the excess fits a star or a brown dwarf",
    Reason.NO_LIMIT: "no limit: Gaia's transits see too little of such an orbit",
    Reason.FEW_TRANSITS: "too few separate transits to rule out a star",
    Reason.NOISY: "too noisy to rule out a star",
    Reason.TOO_DEEP: "quiet, but too deep for a planet or a brown dwarf",
    Reason.TWIN: "a twin could hide, with its lines blended",
    Reason.BLENDED_STAR: "ruwe shows another star, which may be the one eclipsed",
    Reason.SECOND_IMAGE: "Gaia saw a second star, which may be the one eclipsed",
    Reason.SHALLOW: "too quiet for a star, and too shallow for a twin unless it grazes",
    Reason.SMALL_EXCESS: "the excess is too small for a star at this period or twice it",
    Reason.QUIET: "too quiet for a star at this period or twice it",
}


@public
def vet(
    table: TableT,
    *,
    period: "str | Numbers | None" = None,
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
    """Say whether each transiting object is a star, from its host's velocity scatter.

    Parameters
    ----------
    table : table
        Anything that `annotate` takes, with a row for each candidate. A star may have several. It
        is not modified. A depth or a radius is read from a column such as ``pl_trandep``,
        ``koi_depth``, ``Depth (ppm)`` or ``pl_rade``, or from the one that
        ``columns={"depth": ...}`` or ``{"planet_radius": ...}`` names.
    period : str, float, array-like or `~astropy.units.Quantity`, optional
        The name of the column of periods, one period for all, or one for each row; in days unless
        a unit or the heading says otherwise. The default is a column with a usual name, such as
        ``pl_orbper``, ``koi_period``, ``Period (days)`` or ``period``.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The hosts' masses. The default is a column such as ``st_mass``, ``koi_smass``,
        ``Stellar Mass (M_Sun)`` or ``mass``, or the one that ``columns={"mass": ...}`` names.
        A host without one gets a range from its colour and luminosity.
    method, noise_map, spread, prior, semiamplitude_below, notes, columns, overwrite_columns
        As for `annotate`.
    fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    table
        What `annotate` gives, with ``paired_vetting`` (``substellar``, ``stellar`` or
        ``inconclusive``), ``vetting_reason``, and the limits behind them: ``vetting_mass_min``,
        ``vetting_mass_max``, ``vetting_semiamp_min`` and ``vetting_semiamp_max``, for
        ``vetting_period`` and ``vetting_host_mass``. ``substellar`` says only that no star orbits
        this host at this period, or at twice it. An infinite upper limit is no limit.
        ``vetting_mass_p16``, ``_p50`` and ``_p84`` are the object's mass, if it makes the host's
        excess. ``vetting_odds`` is the likelihood of Gaia's velocities if the object is a star,
        over that if it is a planet.

    Raises
    ------
    PairedError
        If `annotate` would, if no column of periods is found, or if its unit is not a time.

    Examples
    --------
    >>> import paired
    >>> from astropy.table import Table
    >>> hosts = Table({"radial_velocity_error": [0.2, 6.0], "rv_nb_transits": [20, 20],
    ...                "bp_rp": [0.82, 0.82], "phot_g_mean_mag": [9.5, 9.5], "pl_orbper": [4, 4]})
    >>> paired.vet(hosts)["paired_vetting"].tolist()
    ['substellar', 'stellar']
    """
    return apply_task(VetTask.of(locals()), table)


@dataclass(frozen=True)
class VetSummary:
    """How many rows got each answer, and why."""

    rows: int = 0
    reasons: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> Self:
        """The counts of a vetted table."""
        return cls(len(table), dict(Counter(table[_REASON].tolist())))

    def __add__(self, other: Self) -> Self:
        reasons = Counter(self.reasons) + Counter(other.reasons)
        return type(self)(self.rows + other.rows, dict(reasons))

    def __str__(self) -> str:
        lines = [(self.rows, "rows")]
        for answer in ("substellar", "stellar", "inconclusive"):
            words = (_WORDS[reason] for reason in Reason if _answer(reason) == answer)
            found = [(self.reasons[each], f"  {each}") for each in words if each in self.reasons]
            lines += [(sum(count for count, _ in found), answer), *sorted(found, reverse=True)]
        width = len(f"{self.rows:,}")
        return "\n".join(f"{count:>{width},} {label}" for count, label in lines)


@dataclass(frozen=True)
class VetTask(Task):
    """The task of `vet`. A period or a mass that is not given comes from a column."""

    period: Given
    mass: Given
    summary: ClassVar[type[Counts]] = VetSummary

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `vet` ask for."""
        names = ("period", "mass")
        settings, columns = settings_of(options, (*names, *TRANSIT_COLUMNS)), options["columns"]
        period, mass = (Given.of(name, options[name], columns) for name in names)
        of_transits = {key: own for key, own in (columns or {}).items() if key in TRANSIT_COLUMNS}
        chosen = {**(settings.columns or {}), **of_transits}
        return cls(replace(settings, columns=chosen), period, mass)

    def sources(self, table: Table) -> list[str]:
        """With the columns of depths and radii."""
        found = (transit_column(table, name, self.settings.columns) for name in TRANSIT_COLUMNS)
        used = ", ".join(with_unit(table[own], own, unit) for own, unit in found if own)
        return super().sources(table) + [f"Transits were read from: {used}."] * bool(used)

    def fill_gaps(self, table: Table) -> Table:
        """The table with the archive's columns, once it is known to have periods."""
        self.period.cells(table)
        return super().fill_gaps(table)

    def add_results(self, table: Table) -> Table:
        """A table that has Gaia's values, with its scores and its answers."""
        record: dict[str, object] = {**self.settings.record, "levels": LEVELS}
        for given in (self.period, self.mass):
            if given.values is None:
                record[f"{given.name}_column"] = given.column(table)
        for name in TRANSIT_COLUMNS:
            record[f"{name}_column"] = transit_column(table, name, self.settings.columns)[0]
        depth, radius = (
            read_transits(table, name, self.settings.columns) for name in TRANSIT_COLUMNS
        )
        # An impossible period gets a reason of its own.
        listed = Candidates(self.period.cells(table), self.mass.read(table), depth, radius)
        view = GaiaView(table, self.settings.columns)
        stars = open_stars(view, self.settings.method)
        scores = score(stars, self.settings)
        stars = with_astrometry(stars, view, self.settings)
        vetting = vet_stars(stars, scores, listed, prior_of(self.settings))
        scores = replace(scores, flags=scores.flags | vetting.flags)
        return attach(
            close_stars(view, scores, self.settings, VETTING_STEP),
            _columns(vetting),
            step=VETTING_STEP,
            settings=record,
            overwrite=self.settings.overwrite_columns,
        )


def _answer(reason: Reason) -> str:
    return _ANSWERS.get(reason, "inconclusive")


def _columns(vetting: Vetting) -> dict[str, Column]:
    answers = np.array([_answer(reason) for reason in Reason])
    # As fixed-width text, a long table's reasons would outweigh all of its other columns.
    kind = str if len(vetting.reason) <= MOST_NOTED_ROWS else object
    words = np.array([_WORDS[reason] for reason in Reason], kind)
    lower, upper = (f"limit ({level:.0%})" for level in LEVELS)
    of_mass, of_speed = ("phys.mass", "solMass"), ("spect.dopplerVeloc.opt", "km / s")
    limits: dict[str, tuple[np.ndarray, str, str, str | None]] = {
        "mass_min": (vetting.least_mass, f"Lower {lower} on the mass, at the period", *of_mass),
        "mass_max": (
            vetting.most_mass,
            f"Upper {upper} on the mass, at twice it; inf is no limit",
            *of_mass,
        ),
        **{
            f"mass_p{percent}": (masses, f"Percentile {percent} of the object's mass", *of_mass)
            for percent, masses in zip((16, 50, 84), vetting.mass.T, strict=True)
        },
        "odds": (
            vetting.odds,
            "Likelihood of a star over that of a planet",
            "stat.likelihood",
            None,
        ),
        "semiamp_min": (vetting.least_speed, f"Lower {lower} on K, if circular", *of_speed),
        "semiamp_max": (vetting.most_speed, f"Upper {upper} on K, if circular", *of_speed),
        "host_mass": (vetting.host_mass, "The host's mass, as given or estimated", *of_mass),
    }
    return {
        _ANSWER: Column(
            answers.take(vetting.reason),
            description="substellar, stellar or inconclusive",
            meta={"ucd": "meta.code.class"},
        ),
        _REASON: Column(words.take(vetting.reason), description="Why", meta={"ucd": "meta.note"}),
        **{
            f"vetting_{name}": result_column(values.astype(np.float32), description, ucd, unit)
            for name, (values, description, ucd, unit) in limits.items()
        },
        "vetting_period": result_column(vetting.period, "The period vetted", "time.period", "d"),
    }
