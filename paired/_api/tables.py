"""The steps of the job as methods of a table, and the table classes that have them."""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from astropy.io.registry import UnifiedReadWriteMethod
from astropy.table import QTable, Table
from astropy.table.connect import TableRead, TableWrite

from paired import _files
from paired._api.companions import companions
from paired._api.orbits import orbits
from paired._api.pipeline import (
    Counts,
    Task,
    add_semiamplitudes,
    annotate,
    check_settings,
    score_table,
    settings_of,
)
from paired._api.vetting import vet
from paired._core.dr4 import read_release
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.paths import PathLike
from paired._core.public import public
from paired._core.settings import (
    DEFAULT_BELOW,
    Choices,
    Epoch,
    MapChoice,
    Method,
    Radius,
    TableSettings,
    check_threshold,
)
from paired._core.stars import Verdict
from paired._model.prior import OrbitPrior
from paired._results.scores import PROBABILITY_COLUMN, VERDICT_COLUMN, has_verdict, pvalue_column
from paired._tables.physical import check_share
from paired._tables.record import (
    PVALUES_STEP,
    own_columns,
    read_flags,
    read_result,
    warn_of_unscored_rows,
)
from paired._tables.values import read_numbers
from paired._tables.view import check_choices

if TYPE_CHECKING:
    from paired._catalog import Catalog

_NOT_ALONE = Flag.HIGH_RUWE | Flag.PARTLY_RESOLVED | Flag.NON_SINGLE_STAR | Flag.AMBIGUOUS_MATCH


@public
class PairedMixin:
    """Methods for any subclass of `~astropy.table.Table`. Each returns a new table of that class.

    `annotate` describes the arguments that they share.

    Examples
    --------
    >>> from astropy.table import QTable
    >>> from paired import PairedMixin
    >>> class Targets(PairedMixin, QTable):
    ...     pass
    """

    if TYPE_CHECKING:
        # What the table class beside this one provides.
        colnames: list[str]
        columns: object

        def copy(self) -> Self: ...
        def __getitem__(self, item: Any) -> Any: ...

    def with_gaia(
        self,
        *,
        columns: Choices | None = None,
        tap_url: str | None = None,
        radius: "Radius | None" = None,
        epoch: "Epoch | None" = None,
        overwrite_columns: bool = False,
        release: str | None = None,
    ) -> Self:
        """Fetch the Gaia columns that the table lacks, by its ids, names or positions."""
        from paired._archive import add_gaia

        check_choices(columns)
        settings = TableSettings(
            columns=columns,
            tap_url=tap_url,
            radius=radius,
            epoch=epoch,
            overwrite_columns=overwrite_columns,
            release=read_release(release),
        )
        return add_gaia(self.copy(), settings)

    def with_pvalues(
        self,
        *,
        method: Method = "all",
        noise_map: MapChoice = None,
        spread: bool = True,
        notes: bool | None = None,
        columns: Choices | None = None,
        overwrite_columns: bool = False,
        release: str | None = None,
    ) -> Self:
        """Add each star's noise, p-value, verdict and flags. It asks nothing of the archive.

        Semi-amplitudes from an earlier run are worked out again, so that they still match.
        """
        settings = replace(settings_of({**locals(), "fetch": False}), semiamplitude_below=None)
        return score_table(self.copy(), settings)

    def with_semiamplitudes(
        self,
        *,
        below: float = DEFAULT_BELOW,
        prior: OrbitPrior | None = None,
        columns: Choices | None = None,
        overwrite_columns: bool = False,
    ) -> Self:
        """Add the semi-amplitude's percentiles for stars with a p-value under `below`.

        It uses the noise that `with_pvalues` added, and calls that first if need be.
        """
        settings = check_settings(
            fetch=False,
            semiamplitude_below=check_threshold(below, "below"),
            prior=prior,
            columns=columns,
            overwrite_columns=overwrite_columns,
        )
        return add_semiamplitudes(self.copy(), settings)

    def with_catalog(
        self,
        catalog: "Catalog | PathLike | None" = None,
        *,
        radius: "Radius | None" = None,
        epoch: "Epoch | None" = None,
        columns: Choices | None = None,
        overwrite_columns: bool = False,
    ) -> Self:
        """Add the published catalogue's values as ``catalog_*`` columns, as `Catalog.match` does.

        `catalog` is a `Catalog` or a path; by default, the copy that `Catalog.download` fetched.
        """
        from paired._catalog import add_catalog

        check_choices(columns)
        return add_catalog(
            self.copy(),
            catalog=catalog,
            radius=radius,
            epoch=epoch,
            columns=columns,
            overwrite_columns=overwrite_columns,
        )

    # These take the table first, and so serve as methods as they are.
    annotate = annotate
    companions = companions
    vet = vet
    orbits = orbits

    def binaries(self, below: float = CANDIDATE_PVALUE, *, doubtful: bool = False) -> Self:
        """The rows whose verdict is ``binary``. It calls `with_pvalues` first if need be.

        With another `below`, these are the rows with ``paired_pval`` under it, less the
        ``doubtful`` ones unless `doubtful` is true. A table without verdicts goes by ``rv_pval``.
        """
        below = check_threshold(below, "below")
        scored = self if pvalue_column(self) in self.colnames else self.with_pvalues()
        warn_of_unscored_rows(scored)
        name = pvalue_column(scored)
        chosen = read_numbers(scored[name], name) < below
        chosen |= read_flags(scored) & Flag.DOUBLE_LINED != 0
        if VERDICT_COLUMN in scored.colnames:
            in_doubt = has_verdict(scored, Verdict.DOUBTFUL)
            # Some of those have an excess only by the paper's method.
            papers = "rv_pval" if "rv_pval" in scored.colnames else name  # `orbits` gives none
            excused = in_doubt & (read_numbers(scored[papers], papers) < below)
            chosen = chosen | excused if doubtful else chosen & ~in_doubt
        return scored[chosen]

    def singles(self, below: float = 0.25) -> Self:
        """The rows that are safe to treat as single. It calls `with_pvalues` first if need be.

        They are ``quiet``, have a ``paired_prob_binary`` under `below`, and show no high ``ruwe``,
        second image, non-single solution or doubtful match. Some are binaries all the same:
        ``meta["expected_binary_fraction"]`` is the share expected, within 10,000 days.
        """
        below = check_share(below, "below")
        scored: Any = self
        if PROBABILITY_COLUMN not in own_columns(scored, PVALUES_STEP):
            # A column of that name is then the user's, and would keep ours out.
            scored = self[[name for name in self.colnames if name != PROBABILITY_COLUMN]]
            scored = scored.with_pvalues()
        warn_of_unscored_rows(scored)
        probability = read_result(scored, PROBABILITY_COLUMN)
        chosen = (probability < below) & has_verdict(scored, Verdict.QUIET)
        chosen &= read_flags(scored) & _NOT_ALONE == 0
        result = scored[chosen]
        if chosen.any():
            expected = round(float(probability[chosen].mean()), 4)
            result.meta = {**result.meta, "expected_binary_fraction": expected}
        return result


class _Read(TableRead):
    """Read a file as `paired.read` does, or with astropy's reader if any option is given."""

    def __call__(self, *args: Any, **options: Any) -> Any:
        if _is_one_path(args) and not options:
            return self._cls(_files.read_table(args[0]), copy=False)
        return super().__call__(*args, **options)


class _Write(TableWrite):
    """Write the format that the suffix names, whole or not at all.

    With any option but ``overwrite``, astropy's writer does the work.
    """

    def __call__(self, *args: Any, **options: Any) -> None:
        if _is_one_path(args) and set(options) <= {"overwrite"}:
            _files.write_table(self._instance, args[0], **options)
        else:
            super().__call__(*args, **options)


def _is_one_path(args: tuple[Any, ...]) -> bool:
    return len(args) == 1 and isinstance(args[0], str | os.PathLike) and "://" not in str(args[0])


@public
class PairedTable(PairedMixin, Table):
    """A `~astropy.table.Table` with the methods of `PairedMixin`."""

    read = UnifiedReadWriteMethod(_Read)
    write = UnifiedReadWriteMethod(_Write)


@public
class PairedQTable(PairedMixin, QTable):
    """A `~astropy.table.QTable` with the methods of `PairedMixin`."""

    read = UnifiedReadWriteMethod(_Read)
    write = UnifiedReadWriteMethod(_Write)


@public
def read(path: PathLike, *, format: str | None = None) -> PairedTable:
    """Read a table of stars, or a bare list of ids or names, with every id exact.

    Parameters
    ----------
    path : str or path
        CSV, TSV, ECSV, FITS, VOTable, Parquet, HDF5, IPAC, CDS/MRT, xlsx, JSON or LaTeX; it may
        be gzipped.
    format : str, optional
        The format, where the file's contents and name do not settle it.

    Returns
    -------
    `PairedTable`

    Raises
    ------
    PairedError
        If the file is missing, cut short, or could be read in more than one way.
    """
    return PairedTable(_files.read_table(path, format=format), copy=False)


@dataclass(frozen=True)
class CatalogMatch(Task):
    """The work of ``with_catalog``, for files of any size."""

    catalog: "Catalog"
    stamp: str  # changes with the store, so that parts matched to another are not kept

    @property
    def summary(self) -> type[Counts]:  # type: ignore[override]
        from paired._catalog.match import MatchCounts

        return MatchCounts

    def __call__(self, table: Table) -> Table:
        given = self.settings
        return self.catalog.match(
            table,
            radius=given.radius,
            epoch=given.epoch,
            columns=given.columns,
            overwrite_columns=given.overwrite_columns,
        )

    def sources(self, table: Table) -> list[str]:
        return []

    def needs_archive(self, table: Table) -> bool:
        return False

    def add_results(self, table: Table) -> Table:
        from paired._catalog.catalog import match_chunk

        return match_chunk(self.catalog, table, self.settings)
