"""What a match to the archive and a match to the published catalogue have in common."""

import numpy as np

from paired._core.arrays import Bools, Ints
from paired._core.errors import warn

MATCH_RADIUS = 2 / 3600
"""Degrees, unless the user gives another."""

OTHER_STAR_MAGNITUDES = 1.0
"""A neighbour that differs by more than this in G is most likely another star."""

MAS_IN_DEGREE = 3.6e6

_SPREADSHEET_DIGITS = 15


def spreadsheet_rounding(ids: Ints) -> tuple[Bools, Bools]:
    """Which ids are too long for a spreadsheet, and which of those end as it would leave them."""
    lost = np.searchsorted(10 ** np.arange(19), ids, side="right") - _SPREADSHEET_DIGITS
    return lost > 0, (lost > 0) & (ids % 10 ** lost.clip(min=0) == 0)


def warn_of_spreadsheet(missing: str) -> None:
    """Say why the ids that `missing` tells of were not found."""
    warn(
        f"{missing}, and end in zeros: a spreadsheet keeps only 15 digits. Import the original "
        "file's ids as text, or match by position with --column source_id= "
        "(columns={'source_id': None})."
    )
