"""The public `Catalog`."""

from pathlib import Path
from typing import TYPE_CHECKING, Self

from astropy.table import Table

from paired._catalog.local import open_store
from paired._catalog.match import cone, match_table
from paired._catalog.store import check_catalog_choices
from paired._core.paths import PathLike
from paired._core.public import public
from paired._core.settings import Centre, Choices, Epoch, Radius, TableSettings
from paired._tables.frames import TableLike, TableT, as_table, like_input

if TYPE_CHECKING:
    from paired._catalog.compare import Comparison


@public
class Catalog:
    """A local, indexed copy of the catalogue published by Chance et al.

    Parameters
    ----------
    path : path-like, optional
        The catalogue as FITS, CSV, Parquet or HDF5, gzipped or inside a zip, or a store made
        earlier (see `path`). A raw file is converted once, into the cache, and again only if it
        changes. By default, the copy that `download` fetched; the network is never used.
    member : str, optional
        Which table of a zip is the catalogue, if its columns leave that unclear.
    columns : dict, optional
        The file's names for the paper's columns, where they differ: ``{"rv_pval": "p"}``.

    Raises
    ------
    PairedError
        If there is no copy, or no one table in it can be told to be the catalogue.
    """

    def __init__(
        self,
        path: PathLike | None = None,
        *,
        member: str | None = None,
        columns: Choices | None = None,
    ) -> None:
        check_catalog_choices(columns)
        self._store = open_store(path, member, columns)

    @classmethod
    def download(
        cls,
        *,
        zenodo_url: str | None = None,
        member: str | None = None,
        columns: Choices | None = None,
    ) -> Self:
        """Fetch the catalogue (gigabytes) from Zenodo, verify it and index it.

        An interrupted download goes on where it stopped, and a finished one is not repeated:
        if Zenodo cannot be asked for a newer version, it is used with a warning. Afterwards
        ``Catalog()`` and ``with_catalog()`` find it offline.

        Parameters
        ----------
        zenodo_url : str, optional
            The server. By default, ``conf.zenodo_url``.
        member : str, optional
            Which file of the record, or table in one of its zips, is the catalogue.
        columns : dict, optional
            The file's names for the paper's columns, where they differ.

        Returns
        -------
        Catalog
        """
        from paired._catalog.zenodo import download_store

        check_catalog_choices(columns)
        return cls(download_store(zenodo_url, member, columns).path)

    @property
    def path(self) -> Path:
        """The store: one file, which can be copied elsewhere and opened with `Catalog`."""
        return self._store.path

    @property
    def colnames(self) -> list[str]:
        """The names of the catalogue's columns."""
        return list(self._store.names)

    def __len__(self) -> int:
        return len(self._store)

    def __repr__(self) -> str:
        return f"<Catalog of {len(self):,} stars from {self._store.source['name']}>"

    def __reduce__(self) -> tuple[type[Self], tuple[Path]]:
        return type(self), (self.path,)

    def match(
        self,
        table: TableT,
        *,
        radius: "Radius | None" = None,
        epoch: "Epoch | None" = None,
        columns: Choices | None = None,
        overwrite_columns: bool = False,
    ) -> TableT:
        """Add the catalogue's values to a table, as ``catalog_*`` columns.

        A row with a Gaia DR3 id is matched by that alone. Any other is matched to the nearest
        star within `radius`. The catalogue's positions are for 2016.0 and it has no proper
        motions, so a position is moved to 2016.0 with the table's own ``pmra`` and ``pmdec``.
        Without them a fast star is missed: use ``with_gaia`` first.

        Parameters
        ----------
        table : `~astropy.table.Table`, `~astropy.table.QTable` or `~pandas.DataFrame`
            Stars with ids or positions. It is not modified.
        radius : `~astropy.units.Quantity`, str or float, optional
            The search radius; a bare number is in arcseconds. By default, 2 arcsec.
        epoch : float, str or `~astropy.time.Time`, optional
            The year of the positions. By default the table's own; if it has none, 2016.0 and
            (for a star with a large proper motion) 2000.0 are tried.
        columns : dict, optional
            The table's names for ``source_id``, ``ra``, ``dec`` and the like.
            ``{"source_id": None}`` matches by position even though there are ids.
        overwrite_columns : bool, optional
            Replace columns of the table's own that have the name of an added one.

        Returns
        -------
        Same type as `table`
            One row for each row of `table`, masked where the catalogue has no value.
            ``catalog_separation`` is set for matches by position, and ``catalog_rivals`` counts
            the other stars that fit. ``paired_flags`` gains `Flag.AMBIGUOUS_MATCH` where there is a
            rival, or where distance or brightness suggests that the star is a neighbour.
        """
        settings = TableSettings(
            columns=columns, overwrite_columns=overwrite_columns, radius=radius, epoch=epoch
        )
        return like_input(match_table(self._store, as_table(table), settings), table)

    def query_region(self, coordinates: Centre, radius: Radius) -> Table:
        """Every star of the catalogue in a cone, nearest first. It needs no network.

        Parameters
        ----------
        coordinates : `~astropy.coordinates.SkyCoord` or str
            The centre; as text, ICRS degrees or sexagesimal: ``"56.75 +24.12"``.
        radius : `~astropy.units.Quantity` or str
            The cone's radius, with its unit: ``"20 arcmin"``.

        Returns
        -------
        `~astropy.table.Table`
            ``source_id``, ``ra``, ``dec``, the ``separation`` from the centre, and the
            ``catalog_*`` columns.
        """
        return cone(self._store, coordinates, radius)

    def compare(
        self,
        table: TableLike,
        *,
        radius: "Radius | None" = None,
        epoch: "Epoch | None" = None,
        columns: Choices | None = None,
    ) -> "Comparison":
        """Set our values beside the catalogue's, and explain the verdicts that differ.

        Parameters
        ----------
        table : `~astropy.table.Table`, `~astropy.table.QTable` or `~pandas.DataFrame`
            A result of `annotate`. It is matched here, even if it has been before.
        radius, epoch, columns : optional
            As for `match`.

        Returns
        -------
        comparison
            Print it for the summary, or give it to `paired.plot.catalog_comparison`. Its
            attribute ``stars`` is a table of the rows that have both p-values, with a column
            ``catalog_cause`` that is empty where the verdicts agree.
        """
        from paired._catalog.compare import compare

        stars = self.match(
            as_table(table), radius=radius, epoch=epoch, columns=columns, overwrite_columns=True
        )
        return compare(stars, columns)


def match_chunk(catalog: Catalog, chunk: Table, settings: TableSettings) -> Table:
    """`Catalog.match`, for some rows of a table that is too large to hold."""
    return match_table(catalog._store, chunk, settings, is_chunk=True)


def add_catalog(
    table: Table,
    *,
    catalog: Catalog | PathLike | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
) -> Table:
    """`Catalog.match` with a catalogue, the path of one, or None for the downloaded one."""
    opened = catalog if isinstance(catalog, Catalog) else Catalog(catalog)
    return opened.match(
        table, radius=radius, epoch=epoch, columns=columns, overwrite_columns=overwrite_columns
    )
