"""Samples of a posterior: the regions that hold them, and every pair of their quantities."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from paired._core.arrays import Floats
from paired.plot._figure import plain_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

REGIONS = {0.99: "#deebf7", 0.9: "#9ecae1", 0.68: "#3182bd"}
_BINS, _PANEL_INCHES = 40, 1.9


class Quantity(NamedTuple):
    """One quantity of each sample."""

    label: str
    values: Floats
    is_logarithmic: bool = True

    def edges(self) -> Floats:
        """Of bins that hold all but the rarest samples, with a margin."""
        values = np.log(self.values) if self.is_logarithmic else self.values
        low, high = np.percentile(values, [0.2, 99.8])
        margin = max(0.08 * (high - low), 0.01)
        edges = np.linspace(low - margin, high + margin, _BINS + 1)
        return np.exp(edges) if self.is_logarithmic else edges


def draw_regions(ax: "Axes", x: Quantity, y: Quantity) -> None:
    """The smallest regions that hold each of `REGIONS` of the samples."""
    from scipy.ndimage import gaussian_filter

    edges = x.edges(), y.edges()
    density = gaussian_filter(np.histogram2d(x.values, y.values, edges)[0], 0.8)
    falling = np.sort(density, axis=None)[::-1]
    held = np.cumsum(falling) / falling.sum()
    centres = [(each[1:] + each[:-1]) / 2 for each in edges]
    for share, colour in REGIONS.items():
        levels = [falling[np.searchsorted(held, share)], 2 * falling[0]]
        ax.contourf(*centres, density.T, levels, colors=[colour])


def corner(quantities: list[Quantity], title: str) -> "Figure":
    """A new pyplot figure, with each quantity's histogram above its pairs with the later ones."""
    import matplotlib.pyplot as plt

    count = len(quantities)
    size = _PANEL_INCHES * count
    figure, axes = plt.subplots(
        count, count, figsize=(size, size), layout="constrained", squeeze=False
    )
    for (row, column), ax in np.ndenumerate(axes):
        x, y = quantities[column], quantities[row]
        if column > row:
            ax.remove()
            continue
        if column == row:
            _draw_histogram(ax, x)
        else:
            draw_regions(ax, x, y)
            _set_axis(ax, "y", y, labelled=column == 0)
        _set_axis(ax, "x", x, labelled=row == count - 1)
    for share, colour in REGIONS.items():
        axes[-1, -1].fill([], [], color=colour, label=f"{share:.0%} of the posterior")
    figure.legend(loc="upper right", bbox_to_anchor=(0.98, 0.93), frameon=False)
    figure.suptitle(title, parse_math=False, wrap=True)
    return figure


def _draw_histogram(ax: "Axes", x: Quantity) -> None:
    edges, percentiles = x.edges(), np.percentile(x.values, [16, 50, 84])
    ax.stairs(np.histogram(x.values, edges)[0], edges, fill=True, color=REGIONS[0.9])
    for value, style in zip(percentiles, ":-:", strict=True):
        ax.axvline(value, color="0.3", lw=1, ls=style)
    low, median, high = (f"{float(f'{value:.3g}'):g}" for value in percentiles.round(4))
    ax.set_title(f"{median} ({low} to {high})", fontsize="small")
    ax.set_yticks([])


def _set_axis(ax: "Axes", which: str, quantity: Quantity, *, labelled: bool) -> None:
    from matplotlib.ticker import NullFormatter, NullLocator

    low, high = quantity.edges()[[0, -1]]
    scale = "log" if quantity.is_logarithmic else "linear"
    ax.set(**{f"{which}scale": scale, f"{which}lim": (low, high)})
    axis = getattr(ax, f"{which}axis")
    plain_ticks(axis, 5)
    axis.set_minor_locator(NullLocator())
    if not labelled:
        axis.set_major_formatter(NullFormatter())
    axis.set_label_text(quantity.label if labelled else "")
