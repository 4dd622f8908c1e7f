"""The one way through: check the settings, fill a table's gaps, open it, score it and close it."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from operator import or_
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from astropy.table import Table

from paired._api.noise_map import resolve_noise_map
from paired._api.release_maps import map_for
from paired._core.arrays import looks_rounded
from paired._core.dr4 import read_release
from paired._core.errors import InputError, warn
from paired._core.gaia import RELEASE, Release
from paired._core.public import public
from paired._core.settings import (
    DEFAULT_BELOW,
    Choices,
    Epoch,
    MapChoice,
    Method,
    Radius,
    Settings,
    check_method,
    check_threshold,
)
from paired._core.stars import Scores, Stars
from paired._inference.score import score, with_semiamplitudes
from paired._model.prior import DEFAULT_PRIOR, OrbitPrior, check_prior
from paired._results.attach import amend_record
from paired._results.scores import (
    attach_scores,
    attach_semiamplitudes,
    earlier_columns,
    has_pvalues,
    method_of,
    read_scores,
)
from paired._results.stale import LATER_STEPS, stale_rows, without_rows_of
from paired._results.summary import Summary
from paired._tables.frames import TableT, as_table, is_instance, like_input
from paired._tables.layout import ERROR, HEAD_ROWS, Layout, read_layout
from paired._tables.physical import Given, gaia_choices
from paired._tables.record import (
    GAIA_STEP,
    PVALUES_STEP,
    SEMIAMPLITUDES_STEP,
    own_columns,
    read_flags,
    read_provenance,
    warn_of_unscored_rows,
)
from paired._tables.schema import (
    HELPFUL_COLUMNS,
    REQUIRED_COLUMNS,
    SCORED_COLUMNS,
    UNFETCHED_COLUMNS,
    fetched_columns,
    spell_choices,
)
from paired._tables.view import GaiaView, check_choices

FETCH_CURE = (
    "Or fetch Gaia's columns: leave out --offline (fetch=False), or call with_gaia() or "
    "paired.annotate."
)

Options: TypeAlias = Mapping[str, Any]
"""A public function's arguments by name, as its ``locals()`` has them, or a command's."""


@public
def annotate(
    table: TableT,
    *,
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
    """Add each star's p-value, verdict, semi-amplitude and flags to a table.

    Parameters
    ----------
    table : `~astropy.table.Table`, `~astropy.table.QTable`, DataFrame or Arrow table
        Stars with Gaia's ``radial_velocity_error``, ``rv_nb_transits``, ``bp_rp`` and
        ``phot_g_mean_mag``; or with ids, names or positions by which to fetch them. It is not
        modified. A DataFrame may be pandas', polars' or Dask's.
    fetch : bool
        Whether to ask the archive if any of those four columns is missing. A Dask DataFrame must
        have them.
    fetch_all : bool
        Whether to ask it also if only columns that sharpen the verdict are missing, such as
        ``rv_amplitude_robust``. That takes ids, names or positions.
    method : {"all", "paper"}
        Whether to weigh all that Gaia publishes on each star, or, as the paper does, only its
        velocity error.
    noise_map : `NoiseMap` or path, optional
        By default ``conf.noise_map``, or else the packaged map. DR4 has its own.
    spread : bool
        Whether to allow for the star-to-star spread in noise. The paper does not.
    prior : `OrbitPrior`, optional
        What is assumed of companions and their orbits. It bears on K and on
        ``paired_prob_binary``, but on no p-value or verdict.
    semiamplitude_below : float
        Stars with a p-value below this get a semi-amplitude: 0 for none, 1 for all.
    notes : bool, optional
        Whether to add ``paired_notes``, each row's flags in words. By default it is added, but not
        to an astropy table of over 100,000 rows.
    columns : dict, optional
        Which of the table's columns is which, as in ``{"radial_velocity_error": "e_RV_1"}``.
        A value of None means that the table has no such column, whatever its names suggest.
    tap_url : str, optional
        The TAP service, as a URL or a short name. By default ``conf.tap_url``.
    radius : angle or str, optional
        The radius of a match by position. By default 2 arcsec.
    epoch : float, str or `~astropy.time.Time`, optional
        The epoch of the table's positions, if it is known.
    overwrite_columns : bool
        Whether to replace columns of the table's own that have the names of ours. Those of an
        earlier run are always replaced.
    release : {"dr3", "dr4"}, optional
        The Gaia release whose values are scored, and fetched if the table has another's. By
        default the table's own marks decide, and without any it is DR3. See :doc:`/dr4`.

    Returns
    -------
    table
        A new table of the same type, with one row for each row given, in order. A star that cannot
        be scored has masked values (NaN in pandas, null in polars and Arrow), and
        ``paired_flags`` says why.

    Raises
    ------
    PairedError
        If the table cannot be scored, or the archive cannot be reached.

    Examples
    --------
    >>> import paired
    >>> from astropy.table import Table
    >>> stars = Table({"radial_velocity_error": [0.21, 4.3], "rv_nb_transits": [20, 20],
    ...                "bp_rp": [0.82, 0.82], "phot_g_mean_mag": [9.5, 9.5]})
    >>> paired.annotate(stars)["paired_verdict"].tolist()
    ['quiet', 'binary']
    """
    return apply_task(Task.of(locals()), table)


def check_settings(
    *,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    semiamplitude_below: float = DEFAULT_BELOW,
    notes: bool | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> Settings:
    """A public function's arguments as `Settings`, which nothing further on checks again."""
    check_choices(columns)
    if fetch_all and not fetch:
        raise InputError("--fetch-all (fetch_all=True) cannot go with --offline (fetch=False).")
    if isinstance(tap_url, str) and "@" in tap_url:
        from paired._archive.login import set_password_aside

        tap_url = set_password_aside(tap_url)
    if (prior := check_prior(prior)) == DEFAULT_PRIOR and method != "paper":
        prior = None
    settings = Settings(
        noise_map=resolve_noise_map(noise_map),
        has_default_map=noise_map is None,
        method=check_method(method),
        spread=bool(spread),
        prior=prior,
        semiamplitude_below=check_threshold(semiamplitude_below, "semiamplitude_below"),
        notes=None if notes is None else bool(notes),
        columns=columns,
        overwrite_columns=overwrite_columns,
        fetch=fetch,
        fetch_all=bool(fetch_all),
        tap_url=tap_url,
        radius=radius,
        epoch=epoch,
        release=read_release(release),
    )
    return for_release(settings, settings.release) if settings.release else settings


def for_release(settings: Settings, release: Release) -> Settings:
    """The settings with a noise map of this release. No star is ever scored with another's."""
    if settings.noise_map.release == release.name:
        return settings
    given = None if settings.has_default_map else settings.noise_map
    found = map_for(release, given, fetch=settings.fetch, tap_url=settings.tap_url)
    return replace(settings, noise_map=found)


def with_layout(settings: Settings, layout: Layout) -> Settings:
    """The settings for a table of this layout, and so of its release."""
    origin, error = layout.origin, layout.names.get(ERROR)
    if error and origin and not (origin.is_firm or layout.asked or layout.release == RELEASE):
        warn(
            f"The table is taken to be from {origin}. If its values are DR3's, say so with "
            f"{spell_choices({ERROR: error})}."
        )
    return for_release(replace(settings, columns=layout), layout.release)


SHARED_OPTIONS = inspect.signature(check_settings).parameters
"""The options that mean the same, and have the same default, in every function that has them."""


def settings_of(options: Options, physical: tuple[str, ...] = ()) -> Settings:
    """The shared options among a function's, whose ``columns=`` may name `physical` ones too."""
    shared = {name: value for name, value in options.items() if name in SHARED_OPTIONS}
    shared["columns"] = gaia_choices(options.get("columns"), physical)
    return check_settings(**shared)


def prior_of(settings: Settings, of_paper: OrbitPrior = DEFAULT_PRIOR, **own: Any) -> OrbitPrior:
    """The user's prior or else the method's, with any of a function's `own` arguments for it."""
    prior = settings.prior or (of_paper if settings.method == "paper" else DEFAULT_PRIOR)
    return replace(prior, **{name: value for name, value in own.items() if value is not None})


class Counts(Protocol):
    """What a run found: a dataclass of plain values, which add up over a table's parts."""

    @property
    def rows(self) -> int: ...
    @classmethod
    def of(cls, table: Table) -> Self: ...
    def __add__(self, other: Self) -> Self: ...


@dataclass(frozen=True)
class Task:
    """What is done to a table, row for row: whole, in chunks, or on a Dask worker.

    As it stands it is the task of `paired.annotate`. A subclass adds other results, and holds its
    own options in fields whose ``repr`` tells them apart.
    """

    settings: Settings
    summary: ClassVar[type[Counts]] = Summary
    activity: ClassVar[str] = "Annotating"
    cost: ClassVar[int] = 1  # of a row: the dearer, the smaller a run that can be resumed

    @classmethod
    def of(cls, options: Options) -> Self:
        """The task that a function's arguments ask for, checked before anything is fetched."""
        return cls(settings_of(options))

    def __call__(self, table: Table) -> Table:
        """The whole job. The result shares the data of the table's own columns."""
        task = self.for_table(table)
        return task.add_results(task.fill_gaps(table))

    def for_table(self, table: Table) -> Self:
        """The task once it is decided which of the table's columns is which."""
        if isinstance(layout := self.settings.columns, Layout) and layout.fits(table):
            return self
        choices = dict(layout or {})
        for given in self._givens().values():
            choices |= given.chosen
        settings = self._settle(table, replace(self.settings, columns=choices))
        givens: dict[str, Any] = {
            name: given.for_table(table, settings.columns) for name, given in self._givens().items()
        }
        return replace(self, settings=settings, **givens)

    def _settle(self, table: Table, settings: Settings) -> Settings:
        return settle_columns(table, settings)

    def _givens(self) -> dict[str, Given]:
        return {name: each for name, each in vars(self).items() if isinstance(each, Given)}

    def sources(self, table: Table) -> list[str]:
        """Which columns of a result were read, and in what units: sentences for a summary."""
        view = GaiaView(table, self.settings.columns)
        givens = self._givens().values()
        return [
            view.sources(self.reads()),
            *(line for one in givens for line in one.sources(table)),
        ]

    def reads(self) -> tuple[str, ...]:
        """The Gaia columns that the answer rests on."""
        return columns_read(self.settings.method)

    def for_rows(self, rows: Table) -> Self:
        """The task for any chunk of the table whose first rows `for_table` was given."""
        layout = self.settings.columns
        assert isinstance(layout, Layout)
        settings = replace(self.settings, columns=layout.for_rows(rows), in_parts=True)
        return replace(self, settings=settings)

    def for_partitions(self, empty: Table) -> Self:
        """The task for a table that is never held whole. The columns' names alone decide."""
        for given in self._givens().values():
            if given.is_for_each_row:
                raise InputError(
                    f"A table in partitions takes one {given.name} for all, or a column."
                )
        return self.for_table(empty)

    def with_notes(self, by_default: bool) -> Self:
        """The same task, giving notes or not to every part of a table, unless the user chose."""
        if self.settings.notes is not None:
            return self
        return replace(self, settings=replace(self.settings, notes=by_default))

    def needs_archive(self, table: Table) -> bool:
        """Whether `fill_gaps` would turn to the archive."""
        return needs_archive(table, self.settings)

    def fill_gaps(self, table: Table) -> Table:
        """The table with the archive's columns, if it needs them."""
        return fill_gaps(table, self.settings)

    def add_results(self, table: Table) -> Table:
        """A table that has Gaia's values, with the results."""
        return score_table(table, self.settings)


@dataclass(frozen=True)
class FollowUp(Task):
    """A further question on stars that may have been scored before. It adds no scores.

    It turns to the archive only for a table that it could not otherwise answer for.
    """

    mass: Given = field(kw_only=True)
    has_default_map: bool = field(kw_only=True)

    @classmethod
    def having(cls, options: Options, *own: Any) -> Self:
        """The task that a function's arguments ask for, with the fields of its `own`."""
        settings = replace(settings_of(options, ("mass",)), semiamplitude_below=None)
        mass = Given.of("mass", options.get("mass"), options["columns"])
        return cls(settings, *own, mass=mass, has_default_map=options["noise_map"] is None)

    def _settle(self, table: Table, settings: Settings) -> Settings:
        layout = read_layout(table, settings.columns, settings.release)
        settings = with_layout(settings, layout)
        earlier = read_provenance(table).get(PVALUES_STEP, {})
        replace(self, settings=settings)._warn_of_other_settings(earlier, method_of(table))
        # A column in doubt is used with a warning, but a tie would end the run.
        if layout.unsure.keys() & layout.rivals.keys() & set(self.reads()):
            return settle_columns(table, settings)
        return settings

    def view(self, table: Table) -> GaiaView:
        """The table under Gaia's names. It must be of the release that is wanted."""
        view = GaiaView(table, self.settings.columns)
        if origin := view.layout.other_release:
            raise InputError(f"The table is from {origin}, not {view.release.name}. {FETCH_CURE}")
        return view

    def _warn_of_other_settings(self, earlier: Options, method: Method) -> None:
        checksum = replace(self.settings, method=method).record["noise_map"]
        if self.has_default_map and earlier.get("noise_map", checksum) != checksum:
            warn(
                "The table was scored with another noise map than the default one, which is used "
                "now. Choose with noise_map= (--noise-map)."
            )
        if self.settings.spread and earlier.get("spread") is False:
            warn(
                "The table was scored without the spread in noise, which is allowed for now. "
                "To leave it out here too, give spread=False (--no-spread)."
            )


def settle_columns(table: Table, settings: Settings) -> Settings:
    """The settings with the table's layout. Where that is unsure, DR3 is asked if it may be."""
    view = GaiaView(table, settings.columns, settings.release)
    layout = view.layout
    settings = with_layout(settings, layout)
    if settings.fetch and layout.unsure and layout.can_ask and not needs_archive(table, settings):
        from paired._archive.merge import check_unsure

        return replace(settings, columns=check_unsure(view, settings))
    return settings


def needs_archive(table: Table, settings: Settings) -> bool:
    """Whether `fill_gaps` would turn to the archive."""
    if not settings.fetch:
        return False
    view = GaiaView(table, settings.columns, settings.release)
    is_match_set = settings.radius is not None or settings.epoch is not None
    matches_again = is_match_set and bool(own_columns(table, GAIA_STEP))
    wants_more = settings.fetch_all and bool(
        view.fetchable(fetched_columns(view.release)) or view.layout.unsure
    )
    return matches_again or wants_more or view.lacks_gaia


def fill_gaps(table: Table, settings: Settings) -> Table:
    """The table, with the archive's columns if it cannot be scored without them."""
    if not needs_archive(table, settings):
        return table
    from paired._archive import add_gaia

    return add_gaia(table, settings)


def score_table(table: Table, settings: Settings) -> Table:
    """A table that has Gaia's values, with its scores."""
    if settings.semiamplitude_below is None and earlier_columns(table, SEMIAMPLITUDES_STEP):
        # Those of the earlier run would no longer match the p-values.
        earlier = read_provenance(table).get(SEMIAMPLITUDES_STEP, {})
        prior = OrbitPrior(**earlier["prior"]) if "prior" in earlier else None
        settings = replace(
            settings, semiamplitude_below=earlier.get("below", DEFAULT_BELOW), prior=prior
        )
    view = GaiaView(table, settings.columns, settings.release)
    settings = for_release(settings, view.release)
    return close_stars(view, score(open_stars(view, settings.method), settings), settings)


def close_stars(view: GaiaView, scores: Scores, settings: Settings, redone: str = "") -> Table:
    """The view's table with its scores, and a record of the columns that they were read from.

    The columns and flags of a later step, unless it is being `redone`, stay where they still hold.
    """
    settings, table = replace(settings, columns=view.layout), view.table
    if later := [step for step in LATER_STEPS if step != redone and earlier_columns(table, step)]:
        is_stale = stale_rows(view, scores, settings)
        table = without_rows_of(table, later, is_stale, may_drop=not settings.in_parts)
        kept = reduce(or_, (LATER_STEPS[step] for step in later))
        scores = replace(scores, flags=scores.flags | read_flags(table) & kept * ~is_stale)
    result = attach_scores(table, scores, settings)
    amend_record(result, PVALUES_STEP, read_from=view.unusual_names(), checked=view.layout.checked)
    return result


def add_semiamplitudes(table: Table, settings: Settings) -> Table:
    """The table with K, from the p-values and the noise that it has or is first given."""
    if earlier_columns(table, PVALUES_STEP):
        settings = replace(settings, method=method_of(table))
    if not has_pvalues(table):
        return score_table(table, settings)
    warn_of_unscored_rows(table)
    stars = open_stars(GaiaView(table, settings.columns), settings.method)
    scores = with_semiamplitudes(read_scores(table, stars), settings)
    return attach_semiamplitudes(table, scores, settings)


def columns_read(method: Method) -> tuple[str, ...]:
    """The Gaia columns that scoring reads."""
    if method == "paper":
        return (*REQUIRED_COLUMNS, *HELPFUL_COLUMNS)
    return (*SCORED_COLUMNS, *UNFETCHED_COLUMNS)


def open_stars(view: GaiaView, method: Method = "all") -> Stars:
    """All that scoring reads of a table, which must hold its release's values."""
    view.require(REQUIRED_COLUMNS, FETCH_CURE)
    stars = view.stars(columns_read(method))
    _warn_of_unit(stars, view)
    if GAIA_STEP not in read_provenance(view.table):  # a fetch has had its own say
        _warn_of_rounding(stars, view)
    return stars


def _warn_of_rounding(stars: Stars, view: GaiaView) -> None:
    """VizieR prints Gaia's p to six decimals, and a 0 says less of the noise than 1e-9 would."""
    name, p = view.name_of("rv_chisq_pvalue"), stars.chisq_pvalue
    if name and p.strides[0] and (p == 0).any():
        is_viziers = name.lower().startswith("rvchi2")
        if looks_rounded(p[:HEAD_ROWS], 6, fewest=0 if is_viziers else 5):
            warn(
                f"Column {name!r} is rounded to six decimals, as VizieR's is. That can change the "
                "verdict of a star for which it is 0. For all the digits, have Gaia's own fetched "
                "with --fetch-all --column rv_chisq_pvalue= (fetch_all=, columns=)."
            )


def _warn_of_unit(stars: Stars, view: GaiaView) -> None:
    """Errors in m/s without a unit would pass for those of strong binaries."""
    too_large = np.count_nonzero((stars.error > RELEASE.max_error) & (stars.error < np.inf))
    if too_large > 2 and too_large > 0.9 * np.count_nonzero(np.isfinite(stars.error)):
        warn(
            f"Nearly all of {view.name_of('radial_velocity_error')!r} is over "
            f"{RELEASE.max_error:g} km/s, which Gaia never publishes. If the column is in m/s, "
            "give it that unit or divide it by 1000."
        )


def apply_task(task: Task, table: TableT) -> TableT:
    """Any kind of table with the task's results: at once, or lazily if the table is lazy."""
    if not isinstance(table, Table):
        task = task.with_notes(True)  # a frame may be one partition of many, which must match
    if is_lazy(table):
        return _apply_lazily(task, table)
    return like_input(task(as_table(table).copy()), table)


def is_lazy(table: object) -> bool:
    """Whether the table comes in partitions that are worked out later."""
    return is_instance(table, "dask.dataframe", "DataFrame") or is_instance(
        table, "lsdb", "Catalog"
    )


def empty_partition(partitioned: Any) -> Any:
    """A DataFrame with a lazy table's columns, and no rows."""
    return partitioned.meta if is_instance(partitioned, "lsdb", "Catalog") else partitioned._meta


def _apply_lazily(task: Task, partitioned: Any) -> Any:
    # The map goes with the task, since a worker may not see the same files or settings.
    empty = empty_partition(partitioned)
    on_partition = partial(_apply_to_partition, task=task.for_partitions(as_table(empty)))
    return partitioned.map_partitions(on_partition, meta=on_partition(empty))


def _apply_to_partition(part: TableT, task: Task) -> TableT:
    rows = as_table(part).copy()
    return like_input(task.for_rows(rows).add_results(rows), part)
