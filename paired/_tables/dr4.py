"""What DR4's own columns say of a star's summaries: whether they are a scatter at all."""

from collections.abc import Callable

import numpy as np
from astropy.table import Table

from paired._core import dr4
from paired._core.arrays import Bools
from paired._core.errors import warn
from paired._core.flags import Flag, bits
from paired._tables.values import MISSING_WORDS, cell_text, read_numbers, read_switches, split_mask

_FEWEST_TO_TELL = 20
_CALIBRATED_ON_DR3 = ("ruwe", "g_flux_over_error")  # fields of `Stars`


def as_dr4_values(
    values: dict[str, np.ndarray], table: Table, name_of: Callable[[str], str | None]
) -> dict[str, np.ndarray]:
    """The fields of `Stars`, less the values that a binary model gave, and with flags for those."""
    values, nowhere = dict(values), np.zeros(len(table), bool)
    modelled = no_ruwe = double_lined = nowhere
    if name := name_of(dr4.VELOCITY_ORIGIN):
        modelled = _where(table[name], lambda origin: origin != dr4.OF_SCATTER)
        _warn_if_none_is_scatter(table[name], name, modelled)
    if name := name_of(dr4.ASTROMETRY_ORIGIN):
        no_ruwe = _where(table[name], lambda origin: origin.startswith(dr4.OF_BINARY_MODELS))
    if name := name_of(dr4.ASSUMED_SB2):
        double_lined = read_switches(table[name], name)
    for field, rows in (("error", modelled | double_lined), ("ruwe", modelled | no_ruwe)):
        if field in values:
            values[field] = np.where(rows, np.nan, values[field])

    if name := name_of(dr4.EXTERNAL_GRVS):
        grvs = read_numbers(table[name], name, "mag")
        method = np.where(grvs > dr4.DR4.faint_method_grvs, 2.0, 1.0)
        is_given = (grvs > 0) & (grvs < 30)
        values["method_used"] = np.where(is_given, method, values.get("method_used", np.nan))

    flags = bits(modelled | no_ruwe, Flag.BINARY_MODEL) | bits(double_lined, Flag.DOUBLE_LINED)
    for field in values.keys() & _CALIBRATED_ON_DR3:
        flags |= bits(np.isfinite(values[field]), Flag.DR3_CALIBRATION)
    return values | {"match_flags": flags | values.get("match_flags", 0)}


def _where(column: object, test: Callable[[str], bool]) -> Bools:
    """Which cells hold a text that passes the test."""
    cells, mask = split_mask(column)
    if cells.dtype.kind == "O":
        cells = np.array([cell_text(cell) for cell in cells.tolist()], str)
    kinds, kind = np.unique(cells, return_inverse=True)
    texts = (cell_text(each).lower() for each in kinds.tolist())
    passes = [text != "" and text not in MISSING_WORDS and test(text) for text in texts]
    return np.array(passes, bool)[kind] & ~mask


def _warn_if_none_is_scatter(column: object, name: str, modelled: Bools) -> None:
    """The word that we expect is only the draft's."""
    if modelled.sum() >= _FEWEST_TO_TELL and not _where(column, dr4.OF_SCATTER.__eq__).any():
        example = cell_text(split_mask(column)[0][modelled.argmax()])
        warn(
            f"No star is scored, since {name!r} is never {dr4.OF_SCATTER!r}, but such as "
            f"{example!r}. If those errors are scatters, use --column {dr4.VELOCITY_ORIGIN}= "
            f"(columns={{{dr4.VELOCITY_ORIGIN!r}: None}})."
        )
