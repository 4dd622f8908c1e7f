"""Binary fractions: one posterior, and the fraction against a column."""

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from paired._core.errors import InputError
from paired._core.public import public
from paired._model.grids import PERCENTILES
from paired._tables.frames import TableLike, as_table
from paired._tables.values import read_numbers
from paired.plot._figure import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS = {"bp_rp": "BP − RP", "phot_g_mean_mag": "G", "mass": "Primary's mass"}
_UNITS = {"solMass": "M$_\\odot$"}
_MOST_LEVEL_LETTERS = 50  # in all the categories' names, beyond which they are slanted


@public
def binary_fraction_by(
    result: TableLike, *, label: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot a result of `paired.binary_fraction_by`. Draw on the same axes to compare samples.

    Thick bars hold 68% of each posterior, and thin ones 90%. A level line spans each bin.

    Parameters
    ----------
    result : table
    label : str, optional
        The sample's name, for a legend.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    table, names = as_table(result), [f"fraction_p{percent}" for percent in PERCENTILES]
    if not set(names) <= set(table.colnames[1:]):
        raise InputError("binary_fraction_by draws a result of paired.binary_fraction_by.")
    by, ax = table.colnames[0], axes_or_new(ax)
    p5, p16, p50, p84, p95 = (read_numbers(table[name], name) for name in names)
    is_binned = f"{by}_low" in table.colnames
    x = read_numbers(table[by], by) if is_binned else np.asarray(table[by]).astype(str)
    (points,) = ax.plot(x, p50, "o", label=label)
    paint = points.get_color()
    ax.vlines(x, p5, p95, paint, linewidth=0.8)
    ax.vlines(x, p16, p84, paint, linewidth=2.5)
    if is_binned:
        ax.hlines(p50, table[f"{by}_low"], table[f"{by}_high"], paint, linewidth=0.8, alpha=0.5)
    else:
        ax.set_xmargin(0.5 / len(x))
        if sum(map(len, x)) > _MOST_LEVEL_LETTERS:
            for text in ax.get_xticklabels():
                text.set(rotation=45, horizontalalignment="right")

    unit = str(getattr(table[by], "unit", None) or "")
    name = _LABELS.get(by, by) + (f" ({_UNITS.get(unit, unit)})" if unit else "")
    top = min(1.1 * ax.dataLim.y1, 1)
    ax.set(xlabel=name, ylabel="Binary fraction", ylim=(0, top if top > 0 else 1))
    if label:
        ax.legend(frameon=False)
    return ax


def posterior(table: Table, *, ax: "Axes") -> "Axes":
    """Plot the ``density`` of one sample's ``fraction``."""
    ax.plot(table["fraction"], table["density"])
    ax.set(xlabel="Binary fraction", ylabel="Posterior density", ylim=(0, None))
    return ax
