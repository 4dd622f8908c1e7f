"""What the model's tables share: axes, percentiles along them, and the packaged files."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from paired._core.arrays import Floats, Ints
from paired._core.npz import array_names, read_array

PERCENTILES = (5, 16, 50, 84, 95)


@dataclass(frozen=True)
class Axis:
    """Nodes that are evenly spaced within `scale` of `centre`, and spread out beyond that."""

    low: float
    high: float
    centre: float
    scale: float
    size: int

    @cached_property
    def nodes(self) -> Floats:
        """The value at every node."""
        return self.value(np.arange(self.size))

    def value(self, index: np.ndarray) -> np.ndarray:
        """The value at a fractional index."""
        start, step = self._stretch
        return self.centre + self.scale * np.sinh(start + step * index)

    def index(self, value: np.ndarray) -> np.ndarray:
        """The fractional index of a value; that of the nearer end if it lies outside."""
        start, step = self._stretch
        index = (np.arcsinh((value - self.centre) / self.scale) - start) / step
        return np.clip(index, 0, self.size - 1)

    @cached_property
    def _stretch(self) -> tuple[float, float]:
        start, stop = np.arcsinh((np.array([self.low, self.high]) - self.centre) / self.scale)
        return float(start), float(stop - start) / (self.size - 1)


def percentiles_of(cumulative: np.ndarray, edges: Floats) -> Floats:
    """`PERCENTILES` of distributions that are summed up to each of `edges`, along the last axis."""
    return quantiles_of(cumulative, edges, cumulative[..., -1:] * np.divide(PERCENTILES, 100))


def quantiles_of(cumulative: np.ndarray, edges: Floats, wanted: Floats) -> Floats:
    """Where each row of running sums reaches each of its `wanted` values."""
    after = (cumulative[..., None, :] < wanted[..., None]).sum(axis=-1).clip(1, len(edges) - 1)
    low, high = (np.take_along_axis(cumulative, at, axis=-1) for at in (after - 1, after))
    past = ((wanted - low) / np.maximum(high - low, np.finfo(low.dtype).tiny)).clip(0, 1)
    return edges[after - 1] + past * (edges[after] - edges[after - 1])


class LogDistribution:
    """The distribution of the logarithm of some positive draws; zeros count as very small."""

    _LOWEST, _HIGHEST, _STEP = -16.0, 12.0, 0.01
    _EDGES = np.arange(_LOWEST, _HIGHEST + _STEP / 2, _STEP)

    def __init__(self, values: np.ndarray, out_of: int | None = None) -> None:
        position = (np.log(np.maximum(values, 1e-30)) - self._LOWEST) / self._STEP
        cells = np.ceil(position).clip(0, len(self._EDGES) - 1).astype(np.int64)
        counts = np.bincount(cells, minlength=len(self._EDGES))
        self._shares = np.cumsum(counts) / (out_of or len(values))

    def below(self, ln_value: Floats) -> Floats:
        """The share of the draws below each value."""
        return np.interp(ln_value, self._EDGES, self._shares)


def each_times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """``rows @ matrix`` a star at a time: in one product, rounding depends on a star's place."""
    return (np.ascontiguousarray(rows)[:, None] @ matrix)[:, 0]


def interpolate(table: np.ndarray, indices: list[Floats]) -> np.ndarray:
    """Rows along the last axis, at fractional indices along the d others.

    It is linear within a simplex, which reads d + 1 of a cell's 2^d corners.
    """
    sizes, rows = np.array(table.shape[:-1])[:, None], table.reshape(-1, table.shape[-1])
    steps = (np.array(table.strides[:-1]) // rows.strides[0]).astype(np.int32)[:, None]
    position = np.array(indices, np.float32)
    node = np.minimum(position, sizes - 2, dtype=np.float32).astype(np.int32)
    past = position - node.astype(np.float32)
    first = (node * steps).sum(axis=0, dtype=np.int32)

    # Step along the axes in turn, starting with that on which the star lies furthest.
    corner = rows.take(first, axis=0)
    result = corner.copy()
    for level in np.sort(past, axis=0)[::-1]:
        onward = rows.take(first + ((past >= level) * steps).sum(axis=0, dtype=np.int32), axis=0)
        result += level[:, None] * (onward - corner)
        corner = onward
    return result


def groups_of(kinds: np.ndarray, most: int) -> Iterator[Ints]:
    """The rows in sets of one kind, in order of kind, and of no more than `most` rows."""
    order = np.argsort(kinds, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        yield from (group[start : start + most] for start in range(0, len(group), most))


def table_path(name: str) -> Path:
    """The file of one table."""
    return Path(__file__).parents[1] / "data" / f"{name}.npz"


@cache
def load_table(name: str) -> dict[str, np.ndarray]:
    """The arrays of one table."""
    path = table_path(name)
    return {key: read_array(path, key) for key in array_names(path)}
