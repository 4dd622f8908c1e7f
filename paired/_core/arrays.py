"""Plain arrays: their types, and numbers in any container as floats in a known unit."""

from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from paired._core.errors import InputError
from paired._core.units import convert

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Rows = slice | Ints | Bools
"""What picks some stars out of an array."""


def broadcast_numbers(**arguments: tuple[Any, str | None]) -> tuple[tuple[int, ...], list[Floats]]:
    """The common shape of ``name=(values, unit)`` arguments, and each as a flat array.

    Values with a unit are converted to `unit`. Masked values and None become NaN.
    """
    arrays = {name: as_floats(*given, name) for name, given in arguments.items()}
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(f"The arguments' shapes do not match: {shapes}.") from None
    return shape, [np.broadcast_to(array, shape).reshape(-1) for array in arrays.values()]


def as_floats(given: Any, unit: str | None, name: str) -> Floats:
    """Numbers, Quantities or durations in `unit`, which bare numbers are taken to have.

    They may come alone or in a list, an array, a column or a series. Gaps become NaN.
    """
    try:
        return _as_floats(given, unit, name)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None


def in_unit(given: Any, unit: str | None, name: str) -> Floats:
    """`as_floats`, flat, for an argument that must be a pure number if it has no `unit`."""
    return np.ravel(as_floats(given, unit or "1", name))


def is_duration(given: Any) -> bool:
    """Whether the type itself says that the values are spans of time."""
    kind = getattr(getattr(given, "dtype", None), "kind", "")
    return kind == "m" or isinstance(given, timedelta) or hasattr(given, "sec")


def _as_floats(given: Any, unit: str | None, name: str) -> Floats:
    if hasattr(given, "to_pylist") or hasattr(given, "to_list"):  # a series, whose gaps vary
        if hasattr(given, "isna") and given.dtype.kind != "m":
            given = given.to_numpy(
                np.float64 if given.dtype.kind == "f" else object, na_value=np.nan
            )
        given = np.asarray(given)
    stated = getattr(given, "unit", None)
    if hasattr(given, "sec"):  # astropy's TimeDelta
        given, stated = given.sec, "s"
    elif isinstance(given, timedelta):
        given, stated = given.total_seconds(), "s"
    if isinstance(given, list | tuple) and not all(type(cell) in (float, int) for cell in given):
        return np.array([_as_floats(cell, unit, name) for cell in given], np.float64)
    values, mask = np.asarray(getattr(given, "unmasked", given)), getattr(given, "mask", False)
    if values.dtype.kind == "O" and values.ndim:
        return _as_floats(np.ma.MaskedArray(values, mask).tolist(), unit, name)
    if values.dtype.kind == "m":
        values, stated = values / np.timedelta64(1, "s"), "s"
    numbers = np.asarray(values, np.float64)
    return convert(np.where(mask, np.nan, numbers) if np.any(mask) else numbers, stated, unit, name)


def looks_rounded(values: np.ndarray, decimals: int, fewest: int) -> bool:
    """Whether no value has more decimals, with at least `fewest` distinct ones to tell by."""
    finite = values[np.isfinite(values)]
    telling = np.unique(finite[finite % 1 > 0]).astype(float)
    is_round = np.allclose(telling, telling.round(decimals), rtol=2e-7, atol=0)
    return len(telling) >= fewest and is_round
