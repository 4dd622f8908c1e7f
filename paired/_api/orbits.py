"""`orbits`: from a row for each epoch to a row for each star."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table

from paired._api.pipeline import Counts, Options, Task, check_settings, is_lazy, prior_of
from paired._api.target_orbits import are_targets, orbits_of_targets
from paired._core.arrays import Ints, in_unit
from paired._core.epochs import DEFAULT_FLOOR
from paired._core.errors import InputError, warn
from paired._core.flags import Flag
from paired._core.public import public
from paired._core.runtime import progress_bar
from paired._core.settings import Choices, Epoch, Radius
from paired._core.units import unit_factor
from paired._inference.epochs.stars import LIMITS, fit_stars, with_marks
from paired._model.epoch_prior import epoch_prior
from paired._model.prior import OrbitPrior
from paired._results.attach import attach
from paired._results.orbits import OrbitSummary, orbit_columns
from paired._tables.epoch_columns import EpochLayout, check_epoch_choices, read_epoch_layout
from paired._tables.epochs import OpenEpochs, open_epochs
from paired._tables.frames import TableT, as_frame, as_table, like_input, some_rows
from paired._tables.layout import HEAD_ROWS
from paired._tables.physical import Numbers
from paired._tables.record import (
    EPOCHS_STEP,
    FLAGS_COLUMN,
    ORBITS_STEP,
    PROVENANCE_KEY,
    read_provenance,
)

_NUMBER = "paired_star_number"


@public
def orbits(
    velocities: TableT,
    *,
    prior: OrbitPrior | None = None,
    floor: Numbers = DEFAULT_FLOOR,
    unit: "str | u.UnitBase | None" = None,
    columns: Choices | None = None,
    notes: bool | None = None,
    fetch: bool = True,
    release: str | None = None,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
) -> TableT:
    """Say which stars vary in a table of epoch velocities, and give each of those an orbit.

    Parameters
    ----------
    velocities : `~astropy.table.Table`, `~astropy.timeseries.TimeSeries`, DataFrame or Arrow table
        A row for each epoch, in any order: ``star`` or ``source_id`` (none for one star),
        ``time`` (days or a `~astropy.time.Time`), ``radial_velocity``, ``radial_velocity_error``,
        and ``instrument`` if there are several. A ``component`` of 2 marks the companion's
        velocities. The names of radvel, APOGEE, VizieR and rdb files are known too. It is not
        modified. A DataFrame may be pandas', polars' or Dask's.
    prior : `OrbitPrior`, optional
        Its periods are those that are searched: by default, 0.25 to 100,000 days.
    floor : float or `~astropy.units.Quantity`
        The scatter, in km/s, under which a star is quiet however small its errors. To look for
        planets, give 0.
    unit : str or `~astropy.units.Unit`, optional
        That of the velocities and their errors, where the table does not settle it or is wrong.
    columns : dict, optional
        Which of the table's columns is which, as in ``{"time": "HJD", "instrument": None}``.
    notes : bool, optional
        Whether to add ``paired_notes``, each star's flags in words. By default it is added.
    fetch : bool
        Whether the archive may be asked. A table of epochs never needs it.
    release : {"dr3", "dr4"}, optional
        With it, `velocities` may list stars by their ids, names or positions instead. Their epochs
        are fetched as by `PairedClass.query_epochs`, and the result has a row for each row given.
    tap_url, radius, epoch
        As for `annotate`, to find those stars.

    Returns
    -------
    table
        A new table of the same type, with a row for each star in order of first appearance:
        ``paired_pval``, ``paired_verdict``, and for a star that varies ``orbit_period``,
        ``orbit_prob_period``, ``orbit_semiamp`` and the rest. :doc:`/orbits` lists them.

    Raises
    ------
    PairedError
        If a column is missing, the velocities' unit is unknown, or every star is beyond the
        search's limits.

    Examples
    --------
    >>> import numpy as np, paired
    >>> time = np.random.default_rng(1).uniform(0, 1000, 20)
    >>> epochs = {"time": time, "radial_velocity": 12 * np.sin(2 * np.pi * time / 37.5),
    ...           "radial_velocity_error": np.full(20, 0.5)}
    >>> star = paired.orbits(epochs)[0]
    >>> print(f"{star['paired_verdict']}: {star['orbit_period']:.1f} d")
    binary: 37.5 d
    """
    options = dict(locals())
    if is_lazy(velocities):
        return _lazily(OrbitsTask.of(options), velocities)
    if are_targets(table := as_table(velocities), options):
        fit = OrbitsTask.of(options | {"columns": None, "unit": None})
        return like_input(orbits_of_targets(table, options, fit).result, velocities)
    task = OrbitsTask.of(options).for_table(table)
    result, first_rows = task.whole(table)
    if (stars := some_rows(velocities, first_rows)) is None:
        return result
    if name := task.star_column:
        result.replace_column(name, as_table(stars)[name], copy=False)
    return like_input(result, stars)


@dataclass(frozen=True)
class OrbitsTask(Task):
    """The task of `orbits`. Each table or chunk that it is given must hold whole stars."""

    floor: float
    unit: str | None
    choices: Choices
    layout: EpochLayout | None = None
    origin: EpochLayout | None = None  # of the user's table, if its epochs have been regrouped
    is_all: bool = False  # whether `add_results` is given every star at once
    summary: ClassVar[type[Counts]] = OrbitSummary
    activity: ClassVar[str] = "Fitting"
    cost: ClassVar[int] = 10

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that the arguments of `orbits` ask for."""
        unit, notes = options.get("unit"), options.get("notes") is not False
        floor = in_unit(options.get("floor", DEFAULT_FLOOR), "km / s", "floor")
        if len(floor) != 1 or not 0 <= floor[0] < np.inf:
            raise InputError(f"floor must be one speed, 0 or more, not {options['floor']!r}.")
        unit_factor(unit, "km / s", "unit")
        settings = check_settings(prior=options.get("prior"), notes=notes, fetch=False)
        choices = check_epoch_choices(options.get("columns"))
        return cls(settings, float(floor[0]), None if unit is None else str(unit), choices)

    @property
    def star_column(self) -> str | None:
        """The table's own name for its stars, once `for_table` has been given it."""
        return self.layout.names.get("star") if self.layout else None

    def for_table(self, table: Table) -> Self:
        """The task once the table's first rows have decided which column is which."""
        if self.layout:
            return self
        return replace(self, layout=read_epoch_layout(table[:HEAD_ROWS], self.choices, self.unit))

    def sources(self, table: Table) -> list[str]:
        """Which columns of the epochs were read."""
        record = read_provenance(table)[ORBITS_STEP]
        names = (
            own if own == role else f"{role}={own}" for role, own in record["read_from"].items()
        )
        factor = record["km_s_per_unit"]
        unit = {1: "km / s", 1e-3: "m / s"}.get(factor, f"units of {factor:g} km / s")
        return [f"Epochs were read from: {', '.join(names)}. Velocities were taken in {unit}."]

    def for_rows(self, rows: Table) -> Self:
        return self

    def needs_archive(self, table: Table) -> bool:
        return False

    def open(self, table: Table) -> OpenEpochs:
        """The table's epochs."""
        layout = self.for_table(table).layout
        assert layout
        return open_epochs(table, layout)

    def __call__(self, table: Table) -> Table:
        return self.whole(table)[0]

    def whole(self, table: Table) -> tuple[Table, Ints]:
        """The result for a table that is all there is, and the first row of each star."""
        task = self.for_table(table)
        opened = task.open(table)
        with progress_bar(len(opened.first_rows), self.activity) as bar:
            result = task._fitted(table, opened, bar.update)
        _check_limits(result, is_all=True)
        return result, opened.first_rows

    def add_results(self, table: Table) -> Table:
        """A row for each of the table's stars."""
        task = self.for_table(table)
        result = task._fitted(table, task.open(table), int)
        _check_limits(result, self.is_all)
        return result

    def _fitted(self, table: Table, opened: OpenEpochs, advance: Callable[[int], object]) -> Table:
        count, name = len(opened.first_rows), self.star_column
        results = fit_stars(
            opened.epochs, count, epoch_prior(prior_of(self.settings)), self.floor, advance
        )
        # A time series cannot do without its times.
        kind = QTable if getattr(table, "_required_columns", None) else type(table)
        stars = kind(meta={key: part for key, part in table.meta.items() if key != PROVENANCE_KEY})
        if name:
            stars[name] = table[name][opened.first_rows]
            if EPOCHS_STEP in read_provenance(table) and "source_id" in table.columns:
                stars["source_id"] = table["source_id"][opened.first_rows]
        columns = orbit_columns(with_marks(results, opened.marks), bool(self.settings.notes))
        return attach(stars, columns, step=ORBITS_STEP, settings=self.record)

    @property
    def record(self) -> dict[str, object]:
        """The settings, for a result's meta."""
        layout = self.origin or self.layout
        assert layout
        return {**self.settings.record_of_prior, "floor": self.floor, **layout.record}


def _check_limits(result: Table, is_all: bool) -> None:
    too_large = np.asarray(result[FLAGS_COLUMN]) & Flag.SEARCH_TOO_LARGE != 0
    if too_large.any():
        if is_all and too_large.all():
            raise InputError(f"No orbit can be searched for. {LIMITS}")
        warn(f"Some stars have no orbit, and the flag SEARCH_TOO_LARGE. {LIMITS}")


def _lazily(task: OrbitsTask, frame: Any) -> Any:
    """A Dask DataFrame of stars. Their ids are read at once, to put each star in one partition."""
    if not hasattr(frame, "set_index"):
        raise InputError("orbits takes a Dask DataFrame of epochs, but no LSDB catalogue.")
    import pandas as pd

    frame = frame.reset_index() if frame.index.name else frame
    task = task.for_table(as_table(frame.partitions[0].compute()))
    fit = partial(_fit_partition, task=task)
    if not (name := task.star_column):
        return frame.repartition(npartitions=1).map_partitions(fit, meta=fit(frame._meta))
    ids = pd.Index(frame[name].map_partitions(pd.Series.drop_duplicates).compute().unique())
    numbered = frame.map_partitions(partial(_numbered, name=name, ids=ids))
    edges = np.linspace(0, max(len(ids), 1), frame.npartitions + 1).astype(int)
    grouped = numbered.set_index(_NUMBER, divisions=np.unique(edges).tolist())
    return grouped.map_partitions(fit, meta=fit(grouped._meta)).rename_axis(None)


def _numbered(part: Any, name: str, ids: Any) -> Any:
    return part.assign(**{_NUMBER: ids.get_indexer(part[name])})


def _fit_partition(part: Any, task: OrbitsTask) -> Any:
    part = part.sort_index(kind="stable")
    table = as_table(part.reset_index(drop=True))
    first_rows = task.open(table).first_rows
    stars = as_frame(task.add_results(table)).set_axis(part.index[first_rows])
    if name := task.star_column:
        stars[name] = part[name].iloc[first_rows]
    return stars
