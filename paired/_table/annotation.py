"""Fetch what a table lacks, then score it."""

import sys
from functools import partial
from typing import Any

from paired._columns.choices import check_choices
from paired._columns.frames import as_table, like_input
from paired._columns.names import Choices
from paired._columns.release import lacks_gaia
from paired._columns.results import GAIA_STEP, own_columns
from paired._core.files import PathLike
from paired._noise import NoiseMap, resolve_noise_map
from paired._scoring import DEFAULT_BELOW, add_scores


def annotate(
    table: Any,
    *,
    fetch: bool = True,
    noise_map: NoiseMap | PathLike | None = None,
    spread: bool = True,
    semiamplitude_below: float = DEFAULT_BELOW,
    columns: Choices | None = None,
    tap_url: str | None = None,
    radius: Any = None,
    epoch: Any = None,
    overwrite_columns: bool = False,
) -> Any:
    """Add each star's p-value, semi-amplitude and flags to a table.

    Parameters
    ----------
    table : `~astropy.table.Table`, `~astropy.table.QTable`, or pandas or Dask DataFrame
        Stars with Gaia DR3's ``radial_velocity_error``, ``rv_nb_transits``, ``bp_rp`` and
        ``phot_g_mean_mag``; or with ids, names or positions by which to fetch them. It is not
        modified.
    fetch : bool
        Whether to ask the archive if any of those four columns is missing. A Dask DataFrame must
        have them.
    noise_map : `NoiseMap` or path, optional
        By default ``conf.noise_map``, or else the packaged map.
    spread : bool
        Whether to allow for the star-to-star spread in noise. The paper does not.
    semiamplitude_below : float
        Stars with a p-value below this get a semi-amplitude: 0 for none, 1 for all.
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

    Returns
    -------
    table
        A new table of the same type, with one row for each row given, in order. A star that cannot
        be scored has masked values (NaN in a DataFrame), and ``paired_flags`` says why.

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
    >>> (paired.annotate(stars)["rv_pval"] < 0.001).tolist()
    [False, True]
    """
    check_choices(columns)
    settings: dict[str, Any] = {
        "noise_map": resolve_noise_map(noise_map),
        "spread": spread,
        "columns": columns,
        "overwrite_columns": overwrite_columns,
    }
    if _is_dask_frame(table):
        # The map goes with the work, since a worker may not see the same files or settings.
        settings |= {"fetch": False, "semiamplitude_below": semiamplitude_below}
        empty = annotate(table._meta, **settings)
        return table.map_partitions(partial(annotate, **settings), meta=empty)

    stars = as_table(table).copy()
    matches_again = (radius is not None or epoch is not None) and own_columns(stars, GAIA_STEP)
    if fetch and (matches_again or lacks_gaia(stars, columns)):
        from paired._archive import add_gaia

        stars = add_gaia(
            stars,
            columns=columns,
            tap_url=tap_url,
            radius=radius,
            epoch=epoch,
            overwrite_columns=overwrite_columns,
        )
    return like_input(add_scores(stars, below=semiamplitude_below, **settings), table)


def _is_dask_frame(table: Any) -> bool:
    dask = sys.modules.get("dask.dataframe")
    return dask is not None and isinstance(table, dask.DataFrame)
