"""Axes to draw on, and figures saved whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from paired._core.arrays import Floats
from paired._core.errors import InputError
from paired._core.paths import PathLike, atomic_path, check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis


PANEL_INCHES = (5.6, 4.6)
_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".ps", ".tif", ".tiff", ".webp")


def plain_ticks(axis: "Axis", most: int = 8) -> None:
    """Label an axis that has its limits with a few plain numbers, however little it spans."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high > 8 * low:
        in_a_decade = int(np.clip(most / np.log10(high / low), 1, 3))
        subs = [(1,), (1, 3), (1, 2, 5)][in_a_decade - 1]
        axis.set_major_locator(LogLocator(subs=subs, numticks=most))
    else:
        axis.set_major_locator(MaxNLocator(most // 2 + 1))
    axis.set_major_formatter(StrMethodFormatter("{x:.8g}"))
    axis.set_minor_formatter(NullFormatter())


def axes_or_new(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new pyplot figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=PANEL_INCHES, layout="constrained")[1]


def check_figure(path: PathLike, *, overwrite: bool) -> Path:
    """Refuse a figure's path before the work is done."""
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot save a figure as {path}: end its name in .png, .pdf or .svg.")
    return check_writable(path, overwrite=overwrite)


@contextmanager
def saved_figure(
    path: PathLike, *, overwrite: bool, columns: int = 1, rows: int = 1
) -> Iterator[list["Axes"]]:
    """Yield a flat list of axes, and save their figure. It needs no display."""
    from matplotlib.figure import Figure

    check_figure(path, overwrite=overwrite)
    width, height = PANEL_INCHES
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    yield list(figure.subplots(rows, columns, squeeze=False).flat)
    with atomic_path(path, overwrite=overwrite) as temporary:
        figure.savefig(temporary, dpi=130)


def mark_no_limit(ax: "Axes", periods: Floats) -> None:
    """Crosses along the top, at the periods at which the data rule nothing out."""
    if len(periods):
        along_top, place = [0.98] * len(periods), ax.get_xaxis_transform()
        ax.plot(periods, along_top, "x", ms=4, color="0.4", transform=place, label="no limit")
