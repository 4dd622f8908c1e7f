"""The model's packaged tables."""

from functools import cache
from pathlib import Path

import numpy as np


def table_path(name: str) -> Path:
    """The file of one table."""
    return Path(__file__).parents[1] / "data" / f"{name}.npz"


@cache
def load_table(name: str) -> dict[str, np.ndarray]:
    """The arrays of one table."""
    with np.load(table_path(name)) as arrays:
        return dict(arrays)
