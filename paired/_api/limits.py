"""Which semi-amplitudes and companion masses a star's scatter allows."""

from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from paired._api.pipeline import (
    Counts,
    FollowUp,
    Options,
    apply_task,
    empty_partition,
    is_lazy,
    open_stars,
    prior_of,
    settings_of,
)
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.flags import Flag
from paired._core.public import public
from paired._core.settings import Choices, Epoch, MapChoice, Method, Radius, Settings
from paired._core.stars import Stars
from paired._inference.limits import (
    mass_bounds,
    semiamplitude_bounds,
    twin_above_mass,
    twin_above_semiamplitude,
)
from paired._inference.measured import Measured
from paired._inference.score import score
from paired._model.paper_grids import PAPER_PRIOR
from paired._model.prior import OrbitPrior
from paired._model.semiamplitudes import K_PERIODS
from paired._results.attach import attach, flags_column, result_column
from paired._results.summary import LimitsSummary
from paired._tables.frames import TableLike, TableT, as_frame, as_table
from paired._tables.physical import (
    Given,
    Numbers,
    check_level,
    exact_ids,
    read_argument,
    read_optional,
)
from paired._tables.record import FLAGS_COLUMN, LIMITS_STEP

_PERIODS, _DEFAULT_PERIODS = (1, 1e4), 17
_MOST_ROWS = 20_000_000


@public
def semiamplitude_limits(
    stars: TableT,
    *,
    level: float = 0.95,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> TableT:
    """Add an upper limit on each star's semi-amplitude K, for periods of 1 to 800 days.

    Parameters
    ----------
    stars : table
        Anything that `annotate` takes, or gives. Columns that are fetched stay in the result.
    level : float
        The confidence. An orbit at the limit would have given more scatter than the star shows at
        least this often.
    prior : `OrbitPrior`, optional
        Its periods, eccentricities and inclinations. A limit needs no prior on the mass.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    table
        Of the type given, with ``rv_semiamp_max`` in km/s. It is masked where there is no p-value.
        Unless `method` is "paper", ``twin_allowed`` says whether a companion of like brightness
        may hide above the limit, since its lines blend with the star's and cancel their motion.
    """
    return apply_task(SemiamplitudeLimitsTask.of(locals()), stars)


@dataclass(frozen=True)
class SemiamplitudeLimitsTask(FollowUp):
    """The task of `semiamplitude_limits`."""

    level: float
    summary: ClassVar[type[Counts]] = LimitsSummary

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `semiamplitude_limits` ask for."""
        check_level(options["level"])
        return cls.having(options, float(options["level"]))

    def _givens(self) -> dict[str, Given]:
        return {}  # K does not depend on the mass, so a column of that name must not get in the way

    def add_results(self, table: Table) -> Table:
        """A table that has Gaia's values, with its limits."""
        level, settings = self.level, self.settings
        known = open_stars(self.view(table), settings.method)
        sample = measure(known, np.ones(len(known)), settings)
        prior = prior_of(settings, PAPER_PRIOR)._within(period=K_PERIODS)
        limit = semiamplitude_bounds(sample, prior, level)

        shortest, longest = prior._periods
        description = (
            f"Upper limit ({level:.4g}) on K, for periods of {shortest:g} to {longest:g} days"
        )
        column = result_column(limit, description, "spect.dopplerVeloc.opt;stat.max", "km / s")
        added = {"rv_semiamp_max": column}
        if settings.method != "paper":
            twin = twin_above_semiamplitude(sample, level)
            added["twin_allowed"] = _twin_column(twin, limit)
        return attach(
            table,
            added,
            step=LIMITS_STEP,
            settings={"level": level, **settings.record, **settings.record_of_columns},
            overwrite=settings.overwrite_columns,
        )


@public
def companion_limits(
    stars: TableLike,
    *,
    period: "Numbers | str | None" = None,
    mass: "Numbers | None" = None,
    eccentricity: float | None = None,
    inclination: "Numbers | None" = None,
    level: float = 0.95,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> Table:
    """The companion masses that each star's scatter allows, against period.

    The companion is taken to add no light. Unless `method` is "paper", ``ruwe`` and the parallax
    tighten the upper limits at long periods, and those of faint stars are widened.

    Parameters
    ----------
    stars : table
        Anything that `annotate` takes, or gives.
    period : array-like, `~astropy.units.Quantity` or str, optional
        Periods in days, or the name of a column that gives each star its own. The default is 17
        periods from 1 to 10,000 days.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The primaries' masses. The default is the column ``mass``, else a rough value from colour.
    eccentricity : float, optional
        The default is the prior's.
    inclination : float or `~astropy.units.Quantity`, optional
        In degrees: 90 for a transiting companion. The default is the prior's.
    level : float
        The confidence of each of the two limits.
    prior : `OrbitPrior`, optional
        Its eccentricities and inclinations, and the range of the default periods.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    `~astropy.table.Table`
        One row for each star and period. ``star`` is the index in `stars`.
        ``companion_mass_max`` is the upper limit in solar masses; it is infinite, for no limit, if
        it would be over the prior's ``max_mass``. Candidates (p < 0.001) also have
        ``companion_mass_median`` and ``companion_mass_min``: what would explain their scatter.
        Unless `method` is "paper", ``twin_allowed`` says whether a companion of like brightness
        may hide above the limit, since its lines and its light blend with the star's.
        For a Dask DataFrame or an LSDB catalogue it is a Dask DataFrame, not yet computed.
    """
    task = CompanionLimitsTask.of(locals())
    return _limits_lazily(task, stars) if is_lazy(stars) else task(as_table(stars))


@dataclass(frozen=True)
class CompanionLimitsTask(FollowUp):
    """The task of `companion_limits`. Its result is a new table, with several rows a star."""

    level: float
    geometry: dict[str, Any]  # the eccentricity and the inclination, if they are given
    period: Floats | str  # those that every star gets, or the column that gives each its own

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `companion_limits` ask for."""
        check_level(options["level"])
        geometry = read_geometry(options)
        prior = prior_of(settings_of(options, ("mass",)), **geometry)
        if prior.inclination in ((0, 0), (180, 180)):
            raise InputError(
                "A face-on orbit moves no lines, so it has no limit. Change inclination."
            )
        if (period := options["period"]) is None:
            shortest, longest = prior.period or _PERIODS
            period = np.unique(np.geomspace(shortest, longest, _DEFAULT_PERIODS))
        if not isinstance(period, str):
            period = read_argument(period, "period")
        return cls.having(options, float(options["level"]), geometry, period)

    def add_results(self, table: Table) -> Table:
        """The limits for a table that has Gaia's values."""
        level, method = self.level, self.settings.method
        prior = prior_of(self.settings, **self.geometry)
        gaia = self.view(table)
        known = open_stars(gaia, method)
        sample = measure(known, self.mass.read(table), self.settings)
        periods = self._periods(table)
        masses, ruled_out = mass_bounds(sample, periods, prior, level)
        least, median, most = masses.reshape(3, -1)

        star = np.repeat(np.arange(len(sample)), periods.shape[1])
        added = {"star": Column(star, description="Index of the star in the table given")}
        if (ids := exact_ids(gaia)) is not None:
            mask = np.ma.getmaskarray(ids)[star]
            added["source_id"] = result_column(ids.data[star], "Gaia DR3 id", "meta.id", mask=mask)
        primary = sample.hosts.mass[star]
        added |= {
            "mass": _mass_column(primary, "The primary's mass, as given or estimated"),
            "period": result_column(periods.flatten(), "Orbital period", "time.period", "d"),
            "companion_mass_min": _mass_column(least, f"Lower limit ({level:.4g})"),
            "companion_mass_median": _mass_column(
                median, "The mass that best explains the scatter"
            ),
            "companion_mass_max": _mass_column(most, f"Upper limit ({level:.4g})"),
        }
        if method != "paper":
            twin = twin_above_mass(sample, periods, masses[2], prior, level)
            added["twin_allowed"] = _twin_column(twin.ravel(), most)
        flags = sample.flags[star] | ruled_out.ravel() * Flag.OTHER_PERIOD
        added[FLAGS_COLUMN] = flags_column(flags, method, self.settings.noise_map.release)
        record = {"level": level, **self.geometry, **self.settings.record}
        return attach(Table(), added, step="companion_limits", settings=record)

    def _periods(self, table: Table) -> Floats:
        """One row of periods for each star."""
        if isinstance(self.period, str):
            return Given.of("period", self.period, None).read(table)[:, None]
        if len(table) * len(self.period) > _MOST_ROWS:
            raise InputError(
                f"{len(table):,} stars at {len(self.period):,} periods make over {_MOST_ROWS:,} "
                "rows. Use fewer; or, to give each star its own period, pass the name of that "
                "column."
            )
        return np.tile(self.period, (len(table), 1))


def _limits_lazily(task: CompanionLimitsTask, partitioned: Any) -> Any:
    """A Dask DataFrame of limits, whose ``star`` counts on from one partition to the next."""
    from dask import dataframe, delayed

    empty = as_table(empty_partition(partitioned))
    task = task.for_partitions(empty)
    like = as_frame(task.add_results(empty))
    limits = delayed(partial(_partition_limits, task=task, like=like))
    parts, first = [], 0
    for part in partitioned.to_delayed():
        parts.append(limits(part, first))
        first = first + delayed(len)(part)
    return dataframe.from_delayed(parts, meta=like)


def _partition_limits(part: TableLike, first: int, *, task: CompanionLimitsTask, like: Any) -> Any:
    rows = as_table(part)
    limits = as_frame(task.for_rows(rows).add_results(rows))
    limits["star"] += first
    # Ids may be unreadable in one partition alone.
    return limits.reindex(columns=like.columns).astype(like.dtypes)


def measure(stars: Stars, masses: Floats, settings: Settings) -> Measured:
    """Every star, scored as `annotate` scores it."""
    return Measured.of(stars, score(stars, settings), masses)


def read_geometry(options: Options) -> dict[str, Any]:
    """A function's ``eccentricity`` and ``inclination``, each one number or None."""
    return {name: read_optional(options[name], name) for name in ("eccentricity", "inclination")}


def _mass_column(values: Floats, description: str) -> MaskedColumn:
    return result_column(values, description, "phys.mass", "solMass")


def _twin_column(allowed: Bools, limit: Floats) -> MaskedColumn:
    description = "Whether a companion of like brightness may hide above the limit"
    return result_column(allowed, description, "meta.code", mask=np.isnan(limit))
