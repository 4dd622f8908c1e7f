"""The way from ids, names or positions, through Gaia's epoch velocities, to orbits."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from paired._api.pipeline import Options
from paired._core.dr4 import read_release
from paired._core.errors import InputError
from paired._core.gaia import RELEASE
from paired._core.settings import TableSettings
from paired._results.attach import attach, remove_results
from paired._tables.epoch_columns import ROLES, has_times
from paired._tables.record import ORBITS_STEP, fetched_name, own_columns, read_provenance
from paired._tables.schema import plain_name
from paired._tables.view import GaiaView, check_choices


class TargetOrbits(NamedTuple):
    """The targets with their orbits; and the distinct stars' own, with the epochs behind them."""

    result: Table
    stars: Table
    epochs: Table


def are_targets(table: Table, options: Options) -> bool:
    """Whether a table lists stars whose epochs are to be fetched, and not epochs."""
    columns = options.get("columns") or {}
    if has_times(table) or not set(columns).isdisjoint({"time", "star"} & set(ROLES)):
        return False
    if read_release(options.get("release")):
        return True
    with suppress(InputError):
        return GaiaView(table).release != RELEASE
    return False


def orbits_of_targets(
    table: Table, options: Options, fit: Callable[[Table], Table]
) -> TargetOrbits:
    """A row for each row given. `fit` takes a table of epochs to its stars' results."""
    from paired._archive.epochs import fetch_epochs

    if not options.get("fetch", True):
        raise InputError(
            "The table has no times, so its stars' epochs must be fetched: leave out --offline "
            "(fetch=False), or give the files that you downloaded from DataLink."
        )
    check_choices(options.get("columns"))
    given: Options = {name: options.get(name) for name in ("columns", "tap_url", "radius", "epoch")}
    found = fetch_epochs(
        table, TableSettings(**given, release=read_release(options.get("release")))
    )
    # A star is fitted once, however often it is listed.
    kinds = np.stack([found.source_id, found.flags])
    _, first, kind = np.unique(kinds, axis=1, return_index=True, return_inverse=True)
    rows, columns = found.as_columns(first)
    labels = [f"{star} ({row + 1})" for star, row in zip(found.source_id[rows], rows, strict=True)]
    del columns["source_id"]
    epochs = Table({"star": np.array(labels, str), **columns})
    stars = fit(epochs)

    result = table.copy()
    remove_results(result)
    earlier = own_columns(result, ORBITS_STEP)
    has_ids = any(plain_name(own) == "source_id" and own not in earlier for own in result.colnames)
    name = fetched_name("source_id", found.release) if has_ids else "source_id"
    is_new = name in earlier or not found.is_exact
    added = {name: found.ids_column(np.arange(len(table)))} if is_new else {}
    added |= {name: stars[name][kind.ravel()] for name in own_columns(stars, ORBITS_STEP)}
    record = {**read_provenance(stars)[ORBITS_STEP], **found.record}
    result = attach(result, added, step=ORBITS_STEP, settings=record)
    return TargetOrbits(result, stars, epochs)
