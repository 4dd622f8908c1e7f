"""A vetted list: each object's mass, or the limit on it, against its period."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError
from paired._core.public import public
from paired._model.prior import DEFAULT_PRIOR
from paired._model.stellar import LIGHTEST_STAR
from paired._tables.frames import TableLike, as_table
from paired._tables.identifiers import names_of_rows
from paired._tables.record import read_result
from paired._tables.values import split_mask
from paired.plot._figure import axes_or_new, mark_no_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEEDED = {"paired_vetting", "vetting_period", "vetting_mass_min", "vetting_mass_max"}
_COLOURS = {"inconclusive": "0.6", "substellar": "C0", "stellar": "C3"}
_CROWDED, _MOST_NAMES = 2000, 30
_NAME_SIZE, _RISES = 7, (-3, 5, -12, *range(14, 60, 9), -21, -30, *range(68, 130, 9))  # points


@public
def vetting(vetted: TableLike, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a result of `paired.vet`: each object's mass, or the limit on it, against its period.

    Parameters
    ----------
    vetted : table
        Where the host shows an excess, the mass is a dot with a bar from p16 to p84. Otherwise its
        upper limit is a triangle, or a cross along the top if there is no limit. The ``stellar``
        ones are named: the 30 heaviest, if there are more.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    table = as_table(vetted)
    if not set(table.colnames) >= _NEEDED:
        raise InputError("vetting draws the result of paired.vet(table).")
    period, most = read_result(table, "vetting_period", "d"), _mass(table, "max")
    low, mass, high = _detections(table)
    answer = split_mask(table["paired_vetting"])[0].astype(str)
    is_seen, is_drawn = ~np.isnan(mass), ~np.isnan(most)
    has_none = ~is_seen & (most > DEFAULT_PRIOR.max_mass)
    is_limit = is_drawn & ~(is_seen | has_none)

    ax = axes_or_new(ax)
    ax.set(xscale="log", yscale="log", xlabel="Period (d)", ylabel="Mass (M$_\\odot$)")
    if not is_drawn.any():
        ax.text(0.5, 0.5, "No row has a limit", ha="center", transform=ax.transAxes)
        return ax
    ax.set_xlim(period[is_drawn].min() / 1.5, period[is_drawn].max() * 2)
    crowded = bool(is_drawn.sum() > _CROWDED)
    size, width = (1, 0.2) if crowded else (4, 1)
    for name, colour in _COLOURS.items():
        seen, limited = is_seen & (answer == name), is_limit & (answer == name)
        ax.plot(
            period[limited],
            most[limited],
            "v",
            mfc="none",
            mew=0.7 * width,
            ms=size,
            color=colour,
            rasterized=crowded,
        )
        ax.plot(period[seen], mass[seen], "o", ms=size, color=colour, rasterized=crowded)
        ax.vlines(period[seen], low[seen], high[seen], colour, lw=width, rasterized=crowded)
        ax.fill([], [], color=colour, label=f"{name} ({(is_drawn & (answer == name)).sum():,})")
    ax.plot([], [], "ko", ms=4, label="mass, if it makes the excess")
    ax.plot([], [], "kv", ms=4, mfc="none", label="upper limit (99%)")
    ax.axhline(LIGHTEST_STAR, color="k", linestyle=":", linewidth=1, label="the lightest star")
    mark_no_limit(ax, period[has_none])
    bottom, top = ax.get_ylim()
    ax.set_ylim(bottom / (top / bottom) ** 0.3, max(top * 1.3, 3))  # room for the legend
    ax.legend(loc="lower center", fontsize="small", ncols=2)

    stellar = np.flatnonzero(is_seen & (answer == "stellar"))
    _name(ax, table, stellar[np.argsort(-mass[stellar])][:_MOST_NAMES], period, mass)
    return ax


def _mass(table: Table, ending: str) -> Floats:
    return read_result(table, f"vetting_mass_{ending}", "solMass")


def _detections(table: Table) -> tuple[Floats, ...]:
    """Each bar's ends and its middle. A result of 0.2.0 has only its two limits."""
    if "vetting_mass_p50" in table.colnames:
        return tuple(_mass(table, ending) for ending in ("p16", "p50", "p84"))
    least, most = _mass(table, "min"), np.minimum(_mass(table, "max"), DEFAULT_PRIOR.max_mass)
    return least, np.sqrt(least * most), most


def _name(ax: "Axes", table: Table, rows: Ints, period: Floats, mass: Floats) -> None:
    """Each name goes at the nearest place that covers no other name and no named dot."""
    from matplotlib.transforms import Bbox

    in_points = 72 / ax.figure.dpi
    dots = ax.transData.transform(np.column_stack([period[rows], mass[rows]])) * in_points
    frame = Bbox(ax.bbox.get_points() * in_points)
    taken = [Bbox.from_bounds(x - 3, y - 3, 6, 6) for x, y in dots]
    for row, name, (x, y) in zip(rows, names_of_rows(table, rows), dots, strict=True):
        width = 0.62 * _NAME_SIZE * len(name)
        for rise, shift in product(_RISES, (5, -5 - width)):
            box = Bbox.from_bounds(x + shift, y + rise, width, _NAME_SIZE + 1)
            if frame.count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
                taken.append(box)
                ax.annotate(
                    name,
                    (period[row], mass[row]),
                    (shift, rise),
                    textcoords="offset points",
                    size=_NAME_SIZE,
                    color="darkred",
                    parse_math=False,
                    bbox={"pad": 0, "color": "white", "alpha": 0.7},
                    arrowprops={
                        "arrowstyle": "-",
                        "lw": 0.4,
                        "color": "darkred",
                        "shrinkA": 0,
                        "relpos": (shift < 0, 0.5),
                    },
                )
                break
