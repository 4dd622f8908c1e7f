"""Find the star that stands at a node of a table."""

from collections.abc import Callable

import numpy as np

from paired._core.arrays import Floats


def solve_ln_excess(root_of: Callable[[Floats], Floats], root: Floats) -> Floats:
    """The ln(s²/σ²) at which the rising function `root_of` gives `root`, by bisection."""
    low, high = np.full(root.shape, -100.0), np.full(root.shape, 40.0)
    for _ in range(60):
        middle = (low + high) / 2
        above = root_of(middle) > root
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2
