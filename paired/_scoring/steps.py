"""Check a table, score it, and replace what an earlier run left."""

from collections.abc import Collection
from typing import Any

from astropy.table import Table

from paired._columns.choices import check_choices
from paired._columns.gaia import GaiaView
from paired._columns.names import Choices
from paired._columns.release import edr3_velocities, other_release
from paired._columns.results import (
    FLAGS_COLUMN,
    attach,
    detach,
    own_columns,
    read_provenance,
    warn_of_unscored_rows,
)
from paired._columns.schema import REQUIRED_COLUMNS
from paired._core.errors import InputError
from paired._noise import resolve_noise_map
from paired._scoring.pvalues import PVALUE_COLUMNS, pvalue_columns
from paired._scoring.semiamplitudes import (
    DEFAULT_BELOW,
    SEMIAMPLITUDE_COLUMNS,
    check_threshold,
    semiamplitude_columns,
)

_PVALUES, _SEMIAMPLITUDES = "pvalues", "semiamplitudes"
_FETCH = "Or fetch DR3's columns: leave out --offline (fetch=False), or call with_gaia()."


def add_scores(
    table: Table,
    *,
    noise_map: Any = None,
    spread: bool = True,
    below: float | None = DEFAULT_BELOW,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
) -> Table:
    """The table with p-values and, unless `below` is None, semi-amplitudes."""
    if below is not None:
        below = check_threshold(below, "semiamplitude_below")
    view = _scorable_view(table, columns)
    chosen_map = resolve_noise_map(noise_map)
    earlier_semiamplitudes = _earlier(table, _SEMIAMPLITUDES, SEMIAMPLITUDE_COLUMNS)
    result = attach(
        table,
        pvalue_columns(view, chosen_map, spread),
        step=_PVALUES,
        settings={"noise_map": chosen_map.checksum, "spread": bool(spread), **_chosen(columns)},
        ours=_earlier(table, _PVALUES, PVALUE_COLUMNS),
        overwrite=overwrite_columns,
    )
    if below is None and earlier_semiamplitudes:
        # They would no longer match the p-values.
        below = read_provenance(table).get(_SEMIAMPLITUDES, {}).get("below", DEFAULT_BELOW)
    if below is None:
        return result
    return _with_semiamplitudes(result, below, columns, earlier_semiamplitudes, overwrite_columns)


def add_pvalues(
    table: Table,
    *,
    noise_map: Any = None,
    spread: bool = True,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
) -> Table:
    """The table with p-values. Semi-amplitudes of an earlier run are brought up to date."""
    return add_scores(
        table,
        noise_map=noise_map,
        spread=spread,
        below=None,
        columns=columns,
        overwrite_columns=overwrite_columns,
    )


def add_semiamplitudes(
    table: Table,
    *,
    below: float = DEFAULT_BELOW,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
) -> Table:
    """The table with semi-amplitudes, from the p-values and noise that it has or is first given."""
    below = check_threshold(below, "below")
    if not set(_earlier(table, _PVALUES, PVALUE_COLUMNS)).issuperset(PVALUE_COLUMNS):
        return add_scores(table, below=below, columns=columns, overwrite_columns=overwrite_columns)
    check_choices(columns)
    warn_of_unscored_rows(table)
    # K must come from the same columns as the p-values did.
    columns = {**read_provenance(table).get(_PVALUES, {}).get("chosen", {}), **(columns or {})}
    _scorable_view(table, columns)
    earlier = _earlier(table, _SEMIAMPLITUDES, SEMIAMPLITUDE_COLUMNS)
    return _with_semiamplitudes(table, below, columns, earlier, overwrite_columns)


def remove_scores(table: Table) -> None:
    """Remove, in place, what an earlier run added, also if its file kept no record of it."""
    table.remove_columns(
        _earlier(table, _PVALUES, (*PVALUE_COLUMNS, FLAGS_COLUMN))
        + _earlier(table, _SEMIAMPLITUDES, SEMIAMPLITUDE_COLUMNS)
    )
    detach(table, (_PVALUES, _SEMIAMPLITUDES))


def _with_semiamplitudes(
    table: Table, below: float, columns: Choices | None, earlier: list[str], overwrite: bool
) -> Table:
    return attach(
        table,
        semiamplitude_columns(GaiaView(table, columns), below),
        step=_SEMIAMPLITUDES,
        settings={"below": below},
        ours=earlier,
        overwrite=overwrite,
    )


def _scorable_view(table: Table, columns: Choices | None) -> GaiaView:
    check_choices(columns)
    if why := other_release(table, columns) or edr3_velocities(table, columns):
        raise InputError(
            f"The table's velocities are Gaia DR2's ({why}), and cannot be scored as DR3's. "
            "Fetch DR3's values: leave out --offline (fetch=False), or call with_gaia()."
        )
    view = GaiaView(table, columns)
    view.require(REQUIRED_COLUMNS, _FETCH)
    return view


def _chosen(columns: Choices | None) -> dict[str, Any]:
    return {"chosen": dict(columns)} if columns else {}


def _earlier(table: Table, step: str, names: Collection[str]) -> list[str]:
    """The columns that an earlier run of `step` added."""
    record = read_provenance(table)
    if step in record or _PVALUES in record:
        return [name for name in own_columns(table, step) if name != FLAGS_COLUMN]
    # CSV keeps no record, but the published catalogue has neither of these two columns.
    is_ours = {FLAGS_COLUMN, "rv_log10_pval"}.issubset(table.colnames)
    return [name for name in names if is_ours and name in table.colnames]
