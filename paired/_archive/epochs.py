"""Gaia's epoch velocities of a table's stars: DR4's from DataLink, and DR3's of pulsators."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Column, Table

from paired._archive.adql import Lookup, RefusedError
from paired._archive.gaia import Gaia
from paired._archive.identify import identify, read_targets
from paired._archive.merge import read_match
from paired._core import dr4
from paired._core.arrays import Ints
from paired._core.errors import warn
from paired._core.flags import Flag, bits
from paired._core.gaia import RELEASE, Release
from paired._core.settings import TableSettings
from paired._results.attach import flags_column, result_column
from paired._tables.record import FLAGS_COLUMN, read_flags
from paired._tables.view import GaiaView

_OF_PULSATORS = "vari_epoch_radial_velocity"
_SPEEDS = ("radial_velocity", "radial_velocity_error")
_EPOCH = np.dtype([(name, "f8") for name in ("time", *_SPEEDS)])


@dataclass(frozen=True)
class FoundEpochs:
    """Each row's star (0 for none) and its flags, and each star's valid epochs."""

    release: Release
    source_id: Ints
    flags: Ints
    epochs: dict[int, np.ndarray]
    is_exact: bool  # the table gave these very ids
    record: dict[str, object]

    def ids_column(self, rows: Ints) -> Column:
        """The ids of these rows."""
        ids, description = self.source_id[rows], f"Gaia {self.release.name} identifier"
        return result_column(ids, description, "meta.id", mask=ids == 0)

    def as_columns(self, rows: Ints) -> tuple[Ints, dict[str, Column]]:
        """The epochs of these rows, and the row of each. A star without any has one, blank."""
        blank = np.full(1, np.nan, _EPOCH)
        parts = [self.epochs.get(star, blank) for star in self.source_id[rows].tolist()]
        epochs, rows = np.concatenate([blank[:0], *parts]), np.repeat(rows, list(map(len, parts)))
        speed = ("spect.dopplerVeloc.opt", "km / s")
        return rows, {
            "source_id": self.ids_column(rows),
            "time": result_column(
                epochs["time"] + dr4.TIME_ORIGIN, "BJD, in TCB", "time.epoch", "d"
            ),
            _SPEEDS[0]: result_column(epochs[_SPEEDS[0]].copy(), "Radial velocity", *speed),
            _SPEEDS[1]: result_column(epochs[_SPEEDS[1]].copy(), "Its error", *speed),
            "instrument": Column(np.full(len(rows), f"Gaia {self.release.name}")),
            FLAGS_COLUMN: flags_column(self.flags[rows]),
        }


def fetch_epochs(table: Table, settings: TableSettings) -> FoundEpochs:
    """Find a table's stars by their ids, names or positions, and fetch their epochs."""
    view, (degrees, year) = (
        GaiaView(table, settings.columns, settings.release),
        read_match(settings),
    )
    targets, release = read_targets(view, year), view.release
    with Gaia(settings.tap_url, release=release) as gaia:
        matches, stars, _ = identify(gaia, targets, degrees)
        # A star may have epochs and yet be left out of DR4's gaia_source.
        ids = np.where(stars["source_id"] > 0, stars["source_id"], matches.source_id)
        distinct = np.unique(ids[ids > 0]).tolist()
        double: list[int] = []
        if release == RELEASE:
            epochs, url = _of_pulsators(gaia, distinct), gaia.service.address
        else:
            epochs, double, url = _of_datalink(distinct)
    epochs = {star: np.sort(own) for star, own in epochs.items() if len(own)}
    if not epochs and not double and (stars["rv_nb_transits"] > 0).any():
        why = "DR3 has them only for some Cepheids and RR Lyrae stars: use --release dr4"
        why = why if release == RELEASE else "'paired check' tries the service"
        warn(f"{url} gave no epoch velocities for any of the stars. {why}.")
    flags = (
        bits(ids == 0, Flag.NOT_FOUND)
        | bits((ids > 0) & ~np.isin(ids, list(epochs)), Flag.NO_VELOCITY)
        | bits((ids > 0) & matches.is_doubtful, Flag.AMBIGUOUS_MATCH)
        | bits((stars[dr4.ASSUMED_SB2] > 0) | np.isin(ids, double), Flag.DOUBLE_LINED)
        | read_flags(table) & Flag.AMBIGUOUS_MATCH
    )
    is_exact = targets.has_id_column and targets.is_exact
    return FoundEpochs(release, ids, flags, epochs, is_exact, {"release": release.name, "url": url})


def _valid(rows: np.ndarray, time: str, is_valid: np.ndarray) -> np.ndarray:
    epochs = np.empty(len(rows), _EPOCH)
    for name, own in zip(_EPOCH.names or (), (time, *_SPEEDS), strict=True):
        epochs[name] = rows[own]
        is_valid = is_valid & np.isfinite(rows[own])
    return epochs[is_valid & (epochs[_SPEEDS[1]] > 0)]


def _of_datalink(source_ids: list[int]) -> tuple[dict[int, np.ndarray], list[int], str]:
    from paired._archive.datalink import DataLink

    with DataLink() as service:
        transits = service.transits(source_ids)
    epochs = {
        star: _valid(rows, dr4.EPOCH_TIME, rows[dr4.EPOCH_VALIDITY])
        for star, rows in transits.items()
    }
    double = [star for star, rows in transits.items() if rows[dr4.ASSUMED_SB2].any()]
    return epochs, double, service.address


def pulsator_lookup(gaia: Gaia) -> Lookup:
    """The look-up of the epochs that DR3 published."""
    names = {"rv_obs_time": "f8", **dict.fromkeys(_SPEEDS, "f8"), "rejected_by_variability": "i1"}
    fields = {name: (f"e.{name}", dtype) for name, dtype in names.items()}
    table = f"{gaia.release_table(_OF_PULSATORS)} AS e"
    return Lookup(fields, table, "e.source_id", upload_size=1000)


def _of_pulsators(gaia: Gaia, source_ids: list[int]) -> dict[int, np.ndarray]:
    try:
        places, rows = gaia.look_up(pulsator_lookup(gaia), source_ids, "Epochs")
    except RefusedError as error:
        raise RefusedError(f"DR3's epochs need the table {_OF_PULSATORS}. {error}") from None
    parts = np.split(rows, np.searchsorted(places, np.arange(1, len(source_ids))))
    return {
        star: _valid(own, "rv_obs_time", own["rejected_by_variability"] < 1)
        for star, own in zip(source_ids, parts, strict=False)
    }
