"""From a log-likelihood on coarse nodes to the posterior of the binary fraction."""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Floats
from paired._simulation.mixture import LOGITS

_POINTS = (401, 31, 21)
_NEGLIGIBLE = 14.0  # in ln density, below the peak
_MOST_ZOOMS = 12


@dataclass(frozen=True)
class Nuisance:
    """A parameter with a normal prior about 0, and the nodes at which the likelihood is known."""

    width: float
    nodes: Floats

    @classmethod
    def within(cls, width: float, reach: float, count: int) -> "Nuisance":
        """With `count` nodes out to `reach` widths. A width of 0 fixes the parameter."""
        return cls(width, np.linspace(-1, 1, count) * reach * width if width else np.zeros(1))


def marginalise(
    ln_likelihood: Floats, offset: Nuisance, stretch: Nuisance
) -> tuple[Floats, Floats, float, float]:
    """Fractions, their density under a flat prior, and the means of the two other parameters.

    A large sample's posterior is far narrower than the nodes, but its logarithm is smooth. So the
    logarithm is interpolated, on a grid that closes in on the peak.
    """
    limits = [(0.0, 1.0), *((part.nodes[0], part.nodes[-1]) for part in (offset, stretch))]
    for _ in range(_MOST_ZOOMS):
        axes = [
            np.linspace(low, high, points if high > low else 1)
            for (low, high), points in zip(limits, _POINTS, strict=True)
        ]
        ln_density = _interpolate(ln_likelihood, axes, offset, stretch)
        kept = ln_density > ln_density.max() - _NEGLIGIBLE
        closer = [_extent(axis, kept.any(_other_axes(index))) for index, axis in enumerate(axes)]
        if np.all(np.diff(closer) >= 0.6 * np.diff(limits)):
            break
        limits = closer

    density = np.exp(ln_density - ln_density.max())
    by_fraction, by_offset, by_stretch = (density.sum(_other_axes(index)) for index in range(3))
    return (
        axes[0],
        by_fraction / np.trapezoid(by_fraction, axes[0]),
        float(np.average(axes[1], weights=by_offset)),
        float(np.average(axes[2], weights=by_stretch)),
    )


def _interpolate(values: Floats, axes: list[Floats], offset: Nuisance, stretch: Nuisance) -> Floats:
    from scipy.interpolate import make_interp_spline
    from scipy.special import logit

    for index, part in ((1, offset), (2, stretch)):
        if part.width:
            with_prior = np.moveaxis(values, index, -1) - (part.nodes / part.width) ** 2 / 2
            spline = make_interp_spline(part.nodes, with_prior, k=5, axis=2)
            values = np.moveaxis(spline(axes[index]), -1, index)
    return make_interp_spline(LOGITS, values, k=5)(logit(axes[0]).clip(LOGITS[0], LOGITS[-1]))


def _other_axes(index: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != index)


def _extent(axis: Floats, kept: np.ndarray) -> tuple[float, float]:
    inside = np.flatnonzero(kept)
    margin = max(2, len(axis) // 15)
    return axis[max(inside[0] - margin, 0)], axis[min(inside[-1] + margin, len(axis) - 1)]
