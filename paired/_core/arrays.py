"""Plain arrays: their types, and a public function's arguments as floats of one shape."""

from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from paired._core.errors import InputError
from paired._core.units import unit_factor

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Rows = slice | Ints | Bools
"""What picks some stars out of an array."""


def broadcast_numbers(**arguments: tuple[Any, str | None]) -> tuple[tuple[int, ...], list[Floats]]:
    """The common shape of ``name=(values, unit)`` arguments, and each as a flat array.

    Values with a unit are converted to `unit`. Masked values and None become NaN.
    """
    arrays = {name: _plain(name, *given) for name, given in arguments.items()}
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The arguments' shapes do not match: {shapes}.") from None
    return shape, [np.broadcast_to(array, shape).reshape(-1) for array in arrays.values()]


def _plain(name: str, values: Any, unit: str | None) -> Floats:
    if isinstance(values, list | tuple) and values and isinstance(values[0], u.Quantity):
        values = u.Quantity(values)
    try:
        if hasattr(values, "to_numpy"):
            return values.to_numpy(np.float64, na_value=np.nan)
        numbers = np.asarray(getattr(values, "unmasked", values), np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if np.any(mask := getattr(values, "mask", False)):
        numbers = np.where(mask, np.nan, numbers)
    factor = unit_factor(getattr(values, "unit", None), unit, name)
    return numbers if factor == 1 else numbers * factor


def looks_rounded(values: np.ndarray, decimals: int, fewest: int) -> bool:
    """Whether no value has more decimals, with at least `fewest` distinct ones to tell by."""
    finite = values[np.isfinite(values)]
    telling = np.unique(finite[finite % 1 > 0]).astype(float)
    is_round = np.allclose(telling, telling.round(decimals), rtol=2e-7, atol=0)
    return len(telling) >= fewest and is_round
