"""Query Gaia by id, name or region, in the manner of astroquery."""

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, cast, overload

import numpy as np
from astropy.table import MaskedColumn, Table
from astroquery.query import BaseVOQuery

from paired._api.pipeline import check_settings, score_table
from paired._api.tables import PairedTable
from paired._archive import add_gaia
from paired._archive.client import clear_cache
from paired._archive.epochs import fetch_epochs
from paired._archive.gaia import Gaia
from paired._archive.login import sign_in, sign_out
from paired._archive.probes import Payload, region_payload, targets_payload
from paired._archive.simbad import locate
from paired._archive.sweeps import fetch_region
from paired._core.dr4 import DR4, read_release
from paired._core.errors import InputError, warn
from paired._core.flags import Flag
from paired._core.gaia import RELEASE
from paired._core.public import public
from paired._core.settings import (
    DEFAULT_BELOW,
    Centre,
    MapChoice,
    Method,
    Radius,
    Settings,
    TableSettings,
)
from paired._model.prior import OrbitPrior
from paired._results.attach import attach
from paired._tables.frames import TableLike, as_table
from paired._tables.identifiers import DR3, parse_identifiers
from paired._tables.positions import Positions, read_coordinates, read_radius
from paired._tables.record import EPOCHS_STEP, recorded_release
from paired._tables.values import cell_text, split_mask

Targets: TypeAlias = int | str | Iterable[int | str | None]


@public
class PairedClass(BaseVOQuery):
    """Fetch stars from Gaia and score them. ``paired.Paired`` is a ready instance.

    Every query returns an annotated `PairedTable`, and keeps the archive's answers on disk.

    Parameters
    ----------
    tap_url : str, optional
        A TAP service, or one of ``"esa"``, ``"ari"``, ``"aip"``, ``"noirlab"`` and ``"vizier"``.
        By default, ``conf.tap_url`` at the time of each query.
    method : {"all", "paper"}
        As for `annotate`.
    noise_map : `NoiseMap` or path-like, optional
        As for `annotate`.
    spread : bool
        As for `annotate`.
    prior : `OrbitPrior`, optional
        As for `annotate`.
    semiamplitude_below : float
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        By default DR3, unless the targets are written as ``"Gaia DR4 n"``.

    Examples
    --------
    >>> from paired import Paired
    >>> Paired.query_object("HD 114762")  # doctest: +SKIP
    >>> Paired(tap_url="ari").query_region("M67", radius="20 arcmin")  # doctest: +SKIP
    """

    def __init__(
        self,
        *,
        tap_url: str | None = None,
        method: Method = "all",
        noise_map: MapChoice = None,
        spread: bool = True,
        prior: OrbitPrior | None = None,
        semiamplitude_below: float = DEFAULT_BELOW,
        release: str | None = None,
    ) -> None:
        super().__init__()
        self._tap_url = tap_url
        self._noise_map = noise_map
        self._scoring: dict[str, Any] = {
            "method": method,
            "spread": spread,
            "prior": prior,
            "semiamplitude_below": semiamplitude_below,
            "release": release,
        }

    if TYPE_CHECKING:  # astroquery's makes a new instance, but has no annotations

        def __call__(
            self,
            *,
            tap_url: str | None = None,
            method: Method = "all",
            noise_map: MapChoice = None,
            spread: bool = True,
            prior: OrbitPrior | None = None,
            semiamplitude_below: float = DEFAULT_BELOW,
            release: str | None = None,
        ) -> Self: ...

    @overload
    def query_ids(
        self, source_ids: Targets, *, get_query_payload: Literal[False] = False
    ) -> PairedTable: ...
    @overload
    def query_ids(self, source_ids: Targets, *, get_query_payload: Literal[True]) -> Payload: ...
    @overload
    def query_ids(
        self, source_ids: Targets, *, get_query_payload: bool
    ) -> PairedTable | Payload: ...
    def query_ids(
        self, source_ids: Targets, *, get_query_payload: bool = False
    ) -> PairedTable | Payload:
        """Score stars by their Gaia ids.

        Parameters
        ----------
        source_ids : int, str or iterable of them
            DR3 ids, as integers or text. A DR2 id must be written as ``"Gaia DR2 n"``, and
            a DR4 id likewise.
        get_query_payload : bool
            Return the parameters of the first look-up, as a dictionary, and send nothing.

        Returns
        -------
        `PairedTable`
            One row for each id, in order. An unknown id has `Flag.NOT_FOUND`.
        """
        given = _as_column(source_ids, "source_ids")
        cells = parse_identifiers(given, "source_ids", DR3)
        if cells.has_others:
            return self._query_targets(given, "target", get_query_payload)
        ids = MaskedColumn(cells.dr3, mask=cells.dr3 == 0)
        return self._query_targets(ids, "source_id", get_query_payload)

    @overload
    def query_object(
        self, name: str | int, *, get_query_payload: Literal[False] = False
    ) -> PairedTable: ...
    @overload
    def query_object(self, name: str | int, *, get_query_payload: Literal[True]) -> Payload: ...
    @overload
    def query_object(
        self, name: str | int, *, get_query_payload: bool
    ) -> PairedTable | Payload: ...
    def query_object(
        self, name: str | int, *, get_query_payload: bool = False
    ) -> PairedTable | Payload:
        """Score one star by its name.

        Parameters
        ----------
        name : str or int
            Any name that SIMBAD knows, such as ``"HD 114762"`` or ``"TOI-700"``, or a Gaia id.
        get_query_payload : bool
            Return the parameters of the first look-up, as a dictionary, and send nothing.

        Returns
        -------
        `PairedTable`
            One row. If the name is unknown it has `Flag.NOT_FOUND`, and there is a warning.
        """
        if np.iterable(name) and not isinstance(name, (str, bytes)):
            raise InputError("query_object takes one name. Use query_objects for several.")
        result = self.query_objects([name], get_query_payload=get_query_payload)
        if isinstance(result, PairedTable) and result["paired_flags"][0] & Flag.NOT_FOUND:
            warn(f"No Gaia {recorded_release(result)} source was found for {name!r}.")
        return result

    @overload
    def query_objects(
        self, names: Targets, *, get_query_payload: Literal[False] = False
    ) -> PairedTable: ...
    @overload
    def query_objects(self, names: Targets, *, get_query_payload: Literal[True]) -> Payload: ...
    @overload
    def query_objects(
        self, names: Targets, *, get_query_payload: bool
    ) -> PairedTable | Payload: ...
    def query_objects(
        self, names: Targets, *, get_query_payload: bool = False
    ) -> PairedTable | Payload:
        """Score stars by their names.

        Parameters
        ----------
        names : iterable of str or int
            Any mix of names, Gaia ids and ICRS positions such as ``"17:57:48.5 +04:41:36"``.
        get_query_payload : bool
            Return the parameters of the first look-up, as a dictionary, and send nothing.

        Returns
        -------
        `PairedTable`
            One row for each name, in order, with the name in ``target``. An unknown name has
            `Flag.NOT_FOUND`.
        """
        return self._query_targets(_as_column(names, "names"), "target", get_query_payload)

    @overload
    def query_region(
        self, coordinates: Centre, radius: Radius, *, get_query_payload: Literal[False] = False
    ) -> PairedTable: ...
    @overload
    def query_region(
        self, coordinates: Centre, radius: Radius, *, get_query_payload: Literal[True]
    ) -> Payload: ...
    @overload
    def query_region(
        self, coordinates: Centre, radius: Radius, *, get_query_payload: bool
    ) -> PairedTable | Payload: ...
    def query_region(
        self, coordinates: Centre, radius: Radius, *, get_query_payload: bool = False
    ) -> PairedTable | Payload:
        """Score every Gaia source in a cone, however many there are.

        Parameters
        ----------
        coordinates : `~astropy.coordinates.SkyCoord` or str
            The centre, or several. Text is an ICRS position, such as ``"08:51:23 +11:48:50"`` or
            ``"132.85 11.81"``, or else a name that SIMBAD knows.
        radius : `~astropy.units.Quantity` or str
            An angle with its unit, such as ``"20 arcmin"``.
        get_query_payload : bool
            Return the parameters of the query, as a dictionary, and send nothing to the archive.

        Returns
        -------
        `PairedTable`
            The sources that were in the cone at Gaia's epoch, nearest first, whether or not they
            have a velocity.
        """
        degrees = read_radius(radius)
        centres = _read_centres(coordinates)
        with self._gaia() as gaia:
            if get_query_payload:
                return region_payload(gaia, centres, degrees)
            settings = self._settings()
            stars = fetch_region(gaia, centres, degrees)
        return score_table(PairedTable(stars), settings)

    def query_epochs(
        self, targets: "Targets | TableLike", *, release: str | None = None
    ) -> PairedTable:
        """Fetch Gaia's epoch velocities, as a table that `orbits` and `fit` take.

        Each star is kept on disk as it arrives, so a run that is stopped goes on where it was.

        Parameters
        ----------
        targets : int, str, iterable of them, or table
            Names, Gaia ids and positions, as for `query_objects`; or a table with any of those.
        release : {"dr3", "dr4"}, optional
            By default this instance's, or else DR4. DR3 has epochs only of some pulsating stars.

        Returns
        -------
        `PairedTable`
            A row for each valid epoch: ``star`` (the target as given, or for a table its row, from
            1), ``source_id``, ``time`` (BJD in TCB), ``radial_velocity``, its error,
            ``instrument`` and the star's ``paired_flags``. A star with none has one blank row.

        Examples
        --------
        >>> paired.orbits(Paired.query_epochs(["HD 114762", "HD 168443"]))  # doctest: +SKIP
        """
        chosen = read_release(release or self._scoring.get("release")) or DR4
        if isinstance(targets, Table | dict) or hasattr(targets, "columns"):
            table, choices = as_table(cast(TableLike, targets)), None
            given = MaskedColumn(np.arange(1, len(table) + 1))
        else:
            given = _as_column(targets, "targets")
            table, choices = Table({"target": given}), {"name": "target"}
        settings = TableSettings(columns=choices, tap_url=self._tap_url, release=chosen)
        found = fetch_epochs(table, settings)
        # A target that is listed twice would otherwise have each epoch twice.
        rows, columns = found.as_columns(np.sort(np.unique(given.data.data, return_index=True)[1]))
        stars = PairedTable({"star": given[rows]})
        return attach(stars, columns, step=EPOCHS_STEP, settings=found.record)

    def login(
        self, user: str | None = None, password: str | None = None, *, token: str | None = None
    ) -> None:
        """Sign in to this instance's service, to which it keeps from then on.

        Whatever this process asks of that service is then signed in, `annotate` and the methods
        of `PairedMixin` included. No other host is told, and nothing is written to disk.

        Parameters
        ----------
        user, password : str, optional
            An account at ESA's archive. By default ``PAIRED_ESA_USER`` and
            ``PAIRED_ESA_PASSWORD`` of the environment; failing those, they are asked for.
        token : str, optional
            An API token instead, for AIP's mirror. There the default is ``PAIRED_AIP_TOKEN``.
        """
        self._tap_url = sign_in(self._tap_url, user, password, token)

    def logout(self) -> None:
        """Forget the account at this instance's service, and be anonymous there again."""
        sign_out(self._tap_url)

    def clear_cache(self) -> None:
        """Forget what the Gaia archive, its mirrors and SIMBAD have answered."""
        clear_cache()

    def _settings(self) -> Settings:
        """The map is read at each query, as the default one is."""
        return check_settings(noise_map=self._noise_map, tap_url=self._tap_url, **self._scoring)

    def _gaia(self) -> Gaia:
        return Gaia(self._tap_url, release=read_release(self._scoring.get("release")) or RELEASE)

    def _query_targets(
        self, column: MaskedColumn, name: str, get_query_payload: bool
    ) -> PairedTable | Payload:
        if get_query_payload:
            with self._gaia() as gaia:
                cells = parse_identifiers(column, name, DR3 if name == "source_id" else None)
                return targets_payload(gaia, cells)
        settings = self._settings()
        choices = {"source_id" if name == "source_id" else "name": name}
        table = PairedTable({name: column})
        stars = add_gaia(table, replace(settings, columns=choices))
        return score_table(stars, settings)


def _as_column(targets: Any, argument: str) -> MaskedColumn:
    """Integers as they are, and all else as text: NumPy would turn ids beside a gap into floats."""
    if isinstance(targets, (Table, dict)) or hasattr(targets, "columns"):
        raise InputError(f"{argument} must be a list or a column. For a table, use annotate.")
    if hasattr(targets, "transform_to"):
        raise InputError(
            f"{argument} cannot be a SkyCoord. For the star at each position, use "
            "annotate(Table({'position': coordinates})); for all in a cone, query_region."
        )
    if isinstance(targets, np.ndarray) and targets.dtype.kind in "iu":
        values, mask = split_mask(np.ravel(targets))
        return MaskedColumn(values, mask=mask, copy=True)
    is_one = isinstance(targets, (str, bytes)) or not np.iterable(targets)
    cells = [targets] if is_one else list(targets)
    if cells and all(type(cell) in (int, np.int64) and 0 <= cell < 2**63 for cell in cells):
        return MaskedColumn(cells, dtype=np.int64)
    return MaskedColumn([cell_text(cell) for cell in cells], dtype=str)


def _read_centres(coordinates: Centre) -> Positions:
    centres = read_coordinates(coordinates)
    if centres is None and isinstance(coordinates, str):
        centres = locate(coordinates.strip())
    if centres is None or not len(centres.ra):
        raise InputError(
            "coordinates must be a SkyCoord, a position such as '08:51:23 +11:48:50', or a name "
            f"that SIMBAD knows, not {coordinates!r}."
        )
    return centres


Paired = PairedClass()
