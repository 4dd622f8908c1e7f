"""Ids that look whole but have lost their last digits.

Stars close on the sky have ids that differ only in those digits, so a damaged id can be a
neighbour's. Some true ids are round too: only a list in which round ids go missing is suspect.
"""

import numpy as np

from paired._archive.matches import Matches
from paired._core.arrays import Ints
from paired._core.errors import warn

_SPREADSHEET_DIGITS = 15
_EXACT_IN_FLOAT = 2**53
_FEWEST_TO_TELL = 5


def check_digits(name: str, given: Ints, found: Matches) -> None:
    """Warn of damaged ids in a column, and withdraw or doubt the matches that they gave."""
    digits = np.searchsorted(10 ** np.arange(19), given, side="right")
    is_long = digits > _SPREADSHEET_DIGITS
    is_round = is_long & (given % 10 ** (digits - _SPREADSHEET_DIGITS).clip(min=0) == 0)
    missing = is_round & found.is_open
    if missing.any() and missing.sum() >= is_round.sum() / 2:
        if (is_round == is_long).all():
            found.source_id[is_round] = found.rival[is_round] = 0
        found.is_doubtful[is_round] = ~found.is_open[is_round]
        warn(
            f"Ids in column {name!r} such as {given[missing][0]} are not in Gaia, and end in "
            "zeros: a spreadsheet keeps only 15 digits. Import the original file's ids as text, or "
            "match by position with --column source_id= (columns={'source_id': None})."
        )
        return

    large = given > _EXACT_IN_FLOAT
    # At most one in two of these large ids survives a float unharmed.
    telling = np.unique(given[given >= 2**60])
    is_float = (
        len(telling) >= _FEWEST_TO_TELL
        and (telling.astype(float).astype("u8") == telling.astype("u8")).all()
    )
    if is_float and found.is_open[large].mean() > 0.2:
        found.is_doubtful[large] = ~found.is_open[large]
        warn(
            f"Ids in column {name!r} seem to have been through floating-point numbers, which round "
            "them: many are not in Gaia, and the rest are flagged. Read them again as integers."
        )
