"""What becomes of companions, vettings and limits when their stars are scored again."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from astropy.table import Table

from paired._core import __version__
from paired._core.arrays import Bools
from paired._core.errors import warn
from paired._core.flags import OF_COMPANIONS, OF_VETTING, Flag
from paired._core.settings import Settings
from paired._core.stars import Scores
from paired._inference.measured import Measured
from paired._results.attach import detach
from paired._results.scores import PROBABILITY_COLUMN, earlier_columns, method_of
from paired._tables.frames import masked_at
from paired._tables.record import (
    COMPANIONS_STEP,
    LIMITS_STEP,
    PVALUES_STEP,
    VETTING_STEP,
    read_flags,
    read_provenance,
    read_result,
)
from paired._tables.schema import STAR_FIELDS
from paired._tables.values import split_mask
from paired._tables.view import GaiaView

LATER_STEPS = {
    COMPANIONS_STEP: OF_COMPANIONS | int(Flag.PUBLISHED_ORBIT),
    VETTING_STEP: OF_VETTING,
    LIMITS_STEP: 0,
}
"""The steps that rest on the same values as the scores, each with the flags that it sets."""

_PRINTING = 1e-3  # a result may have been rounded so far


def stale_rows(view: GaiaView, scores: Scores, settings: Settings) -> Bools:
    """Which stars have other values than when the table was last scored.

    Their scores show it, as far as those were worked out under the same settings.
    """
    table = view.table
    earlier, record = earlier_columns(table, PVALUES_STEP), read_provenance(table)
    now = settings.record
    # A CSV shows its method, and is taken to have had the same noise, but not the same prior.
    unrecorded = {**replace(settings, method=method_of(table)).record, "prior": "unknown"}
    before = record.get(PVALUES_STEP, unrecorded)
    is_stale = np.zeros(len(table), bool)

    def compare(name: str, values: np.ndarray | None, *keys: str) -> None:
        if (
            name in earlier
            and values is not None
            and all(before.get(k) == now.get(k) for k in keys)
        ):
            old = read_result(table, name)
            is_stale[~np.isclose(old, values, _PRINTING, _PRINTING, equal_nan=True)] = True

    if scores.verdict is not None:
        compare("paired_error", scores.evidence.error)
    if record.get("version", __version__) == __version__:
        compare("rv_log10_pval", scores.paper.log10_pvalue, "noise_map", "spread")
        compare("paired_log10_pval", scores.evidence.log10_pvalue, "noise_map", "spread", "method")
        compare(PROBABILITY_COLUMN, scores.probability, "prior", *now)
    return is_stale | _gained_astrometry(view, scores)


def _gained_astrometry(view: GaiaView, scores: Scores) -> Bools:
    gained = read_flags(view.table) & Flag.NO_ASTROMETRY != 0
    if gained.any() and not view.absent(["ruwe", "parallax"]):
        stars = view.stars(name for name in STAR_FIELDS if not view.absent([name]))
        return gained & Measured.of(stars, scores, np.ones(len(stars))).has_astrometry
    return np.zeros(len(gained), bool)


def without_rows_of(
    table: Table, steps: Collection[str], is_stale: Bools, *, may_drop: bool
) -> Table:
    """The table with the results of some steps masked in the stale rows, or dropped if all are."""
    if not is_stale.any():
        return table
    result, lost = table.copy(copy_data=False), []
    for step in steps:
        names = earlier_columns(table, step)
        if any((is_stale & ~split_mask(table[name])[1]).any() for name in names):
            lost.append(step)
        for name in names:
            result.replace_column(name, masked_at(table[name], is_stale), copy=False)
    if may_drop and is_stale.all():
        result.meta = table.meta.copy()
        detach(result, lost := list(steps))
    if lost:
        warn(
            f"Some stars' values have changed, so their earlier results ({', '.join(lost)}) no "
            "longer hold, and are removed. Work them out again."
        )
    return result
