"""The compiled kernel: the percentiles of K for one tile of stars in one cell of the tables."""

from functools import cache
from typing import Any

import numpy as np

from paired._model.jax_runtime import load_jax
from paired._model.posterior import axes
from paired._model.prior import K_RANGE, PERCENTILES

TILE = 256
"""Every call takes this many stars, so the kernel is compiled once."""

_LOWEST, _HIGHEST = (float(end) for end in np.log(K_RANGE))
_ROW = axes.ROOT.size + 2  # with the border


@cache
def compiled_kernel() -> Any:
    """`_percentiles`, compiled on its first call."""
    return load_jax().jit(_percentiles)


def _percentiles(stars: Any, likelihoods: Any, matrices: Any) -> Any:
    """ln K at each percentile.

    `likelihoods` are the tables at the cell's two ends in degrees of freedom, and `matrices` the
    orbits at its four corners.
    """
    xp = load_jax().numpy
    by_dof, by_duration, blur, root, level, lowest_centre, highest_centre = stars
    ln_likelihood, centre = _interpolate(xp, likelihoods, by_dof, blur, root)
    centre = xp.clip(level + centre, lowest_centre, highest_centre)

    likelihood = xp.exp(ln_likelihood)
    corners = [xp.dot(likelihood, matrix, precision="highest") for matrix in matrices]
    few, many = (_between(*pair, by_duration[:, None]) for pair in (corners[:2], corners[2:]))
    integral = _between(few, many, by_dof[:, None])

    ends = axes.SEMIAMPLITUDE.index(np.float32([_LOWEST, _HIGHEST]) - centre[:, None], xp)
    node = xp.minimum(xp.floor(ends), axes.SEMIAMPLITUDE.size - 2)
    at_ends = _cubic(_step_after(xp, integral, node.astype(np.int32)), ends - node)
    wanted = _between(at_ends[:, :1], at_ends[:, 1:], np.float32(PERCENTILES) / 100)
    return centre[:, None] + axes.SEMIAMPLITUDE.value(_invert(xp, integral, wanted), xp)


def _between(start: Any, stop: Any, share: Any) -> Any:
    return start + share * (stop - start)


def _interpolate(xp: Any, tables: Any, by_dof: Any, blur: Any, root: Any) -> tuple[Any, Any]:
    """Cubic in blur and root, and linear between the two tables."""
    first_blur, blur_weights = _lagrange(xp, blur, axes.BLUR_NODES)
    first_root, root_weights = _lagrange(xp, root, axes.ROOT.size)
    rows = (first_blur * _ROW + first_root)[:, None] + np.int32(
        [_ROW * i + j for i in range(4) for j in range(4)]
    )
    weights = (blur_weights[:, :, None] * root_weights[:, None, :]).reshape(rows.shape)
    (few, few_centre), (many, many_centre) = (
        [array.at[rows].get(mode="promise_in_bounds") for array in table] for table in tables
    )
    ln_likelihood = (weights[..., None] * _between(few, many, by_dof[:, None, None])).sum(axis=1)
    return ln_likelihood, (weights * _between(few_centre, many_centre, by_dof[:, None])).sum(axis=1)


def _lagrange(xp: Any, index: Any, size: int) -> tuple[Any, Any]:
    """The first of four nodes of a bordered axis, and their weights."""
    first = xp.minimum(xp.floor(index), size - 2)
    t = (index - first)[:, None]
    constant, linear, square, cube = np.float32(np.linalg.inv(np.vander([-1, 0, 1, 2], None, True)))
    return first.astype(np.int32), constant + t * (linear + t * (square + t * cube))


def _step_after(xp: Any, integral: Any, node: Any) -> tuple[Any, ...]:
    """The terms of a cubic that never falls, through the integral from `node` to the next."""
    near = xp.clip(node[..., None] + np.int32([-1, 0, 1, 2]), 0, integral.shape[1] - 1)
    flat = near + integral.shape[1] * np.arange(TILE, dtype=np.int32)[:, None, None]
    values = integral.ravel().at[flat].get(mode="promise_in_bounds")
    before, rise, after = (values[..., i + 1] - values[..., i] for i in range(3))
    rise = xp.maximum(rise, 1e-30)
    first = xp.clip((2 * before + 5 * rise - after) / 6, 0, 3 * rise)
    last = xp.clip((2 * after + 5 * rise - before) / 6, 0, 3 * rise)
    return values[..., 1], first, 3 * rise - 2 * first - last, first + last - 2 * rise


def _cubic(terms: tuple[Any, ...], t: Any) -> Any:
    return terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3]))


def _invert(xp: Any, integral: Any, wanted: Any) -> Any:
    """The fractional index at which the integral reaches each wanted value."""
    passed = (integral[:, None, :] <= wanted[..., None]).sum(axis=-1, dtype=np.int32)
    node = xp.clip(passed - 1, 0, integral.shape[1] - 2)
    start, *terms = _step_after(xp, integral, node)
    goal = wanted - start
    t = xp.clip(goal / xp.maximum(sum(terms), 1e-30), 0.1, 0.9)
    for _ in range(3):
        slope = terms[0] + t * (2 * terms[1] + 3 * t * terms[2])
        t = xp.clip(t - (_cubic((0, *terms), t) - goal) / xp.maximum(slope, 1e-30), 0, 1)
    return node.astype(np.float32) + t
