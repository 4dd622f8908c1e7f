"""The steps of the job as methods, for any kind of astropy table."""

from typing import TYPE_CHECKING, Any, Self

from paired._columns.choices import check_choices
from paired._columns.names import Choices
from paired._columns.results import warn_of_unscored_rows
from paired._columns.values import read_numbers
from paired._core.files import PathLike
from paired._model.scatter import CANDIDATE_PVALUE
from paired._noise import NoiseMap
from paired._scoring import DEFAULT_BELOW, add_pvalues, add_semiamplitudes
from paired._scoring.semiamplitudes import check_threshold
from paired._table.annotation import annotate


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

        def copy(self) -> Self: ...
        def __getitem__(self, item: Any) -> Any: ...

    def with_gaia(
        self,
        *,
        columns: Choices | None = None,
        tap_url: str | None = None,
        radius: Any = None,
        epoch: Any = None,
        overwrite_columns: bool = False,
    ) -> Self:
        """Fetch the Gaia DR3 columns that the table lacks, by its ids, names or positions."""
        from paired._archive import add_gaia

        check_choices(columns)
        return add_gaia(
            self.copy(),
            columns=columns,
            tap_url=tap_url,
            radius=radius,
            epoch=epoch,
            overwrite_columns=overwrite_columns,
        )

    def with_pvalues(
        self,
        *,
        noise_map: NoiseMap | PathLike | None = None,
        spread: bool = True,
        columns: Choices | None = None,
        overwrite_columns: bool = False,
    ) -> Self:
        """Add each star's noise, p-value and flags. It asks nothing of the archive.

        Semi-amplitudes from an earlier run are worked out again, so that they still match.
        """
        return add_pvalues(
            self.copy(),
            noise_map=noise_map,
            spread=spread,
            columns=columns,
            overwrite_columns=overwrite_columns,
        )

    def with_semiamplitudes(
        self,
        *,
        below: float = DEFAULT_BELOW,
        columns: Choices | None = None,
        overwrite_columns: bool = False,
    ) -> Self:
        """Add the semi-amplitude's percentiles for stars with a p-value under `below`.

        It uses the noise that `with_pvalues` added, and calls that first if need be.
        """
        return add_semiamplitudes(
            self.copy(), below=below, columns=columns, overwrite_columns=overwrite_columns
        )

    def with_catalog(
        self,
        catalog: Any = None,
        *,
        radius: Any = None,
        epoch: Any = None,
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

    def annotate(self, **options: Any) -> Self:
        """Fetch what is lacking, then add p-values and semi-amplitudes: see `paired.annotate`."""
        return annotate(self, **options)

    def binaries(self, below: float = CANDIDATE_PVALUE) -> Self:
        """The rows with ``rv_pval`` under `below`. It calls `with_pvalues` first if need be."""
        below = check_threshold(below, "below")
        scored = self if "rv_pval" in self.colnames else self.with_pvalues()
        warn_of_unscored_rows(scored)
        return scored[read_numbers(scored["rv_pval"], "rv_pval") < below]
