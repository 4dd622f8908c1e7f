"""What could be missed: the share of companions recovered, and one star's limits."""

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats
from paired._core.errors import InputError
from paired._core.public import public
from paired._results.population import AXES, binned_by, pooled
from paired._tables.frames import TableLike, as_table
from paired._tables.physical import check_level
from paired._tables.view import GaiaView
from paired.plot._figure import axes_or_new, mark_no_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_STARS = 10
_HEAVIEST = 100.0  # solar masses; at long periods the limits soar far beyond any star
_MAGNITUDE = "phot_g_mean_mag"
_SHARE_LABEL = "Share found as binaries"


@public
def completeness(result: TableLike, *, level: float = 0.99, ax: "Axes | None" = None) -> "Axes":
    """Plot a result of `paired.completeness`.

    Parameters
    ----------
    result : table
        Binned by one quantity it gives a curve, and by two a map. If it is binned by
        ``phot_g_mean_mag`` as well, each magnitude gets its own curve or contour. Bins by ``star``
        are pooled.
    level : float, optional
        The share at which a map's contours are drawn.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    check_level(level, 0.01)
    table = as_table(result)
    names = [name for name in binned_by(table) if name != "star"]
    by_magnitude = _MAGNITUDE in names and len(names) > 1
    if by_magnitude:
        names.remove(_MAGNITUDE)
    if len(names) not in (1, 2) or not {"injected", "recovered"} <= set(table.colnames):
        raise InputError(
            "To be drawn, a result of completeness must be binned by one or two quantities, and "
            f"perhaps by {_MAGNITUDE} too. This one has {', '.join(names) or 'none'}."
        )
    ax = axes_or_new(ax)
    parts = _by_magnitude(table, names) if by_magnitude else {"": pooled(table, names)}
    centres = [np.unique(np.asarray(table[name])) for name in names]
    if len(names) == 1:
        for label, shares in parts.items():
            ax.plot(centres[0], shares, ".-", label=label)
        ax.set(ylim=(-0.02, 1.02), ylabel=_SHARE_LABEL)
        if by_magnitude:
            ax.legend(fontsize="small")
    else:
        _map(ax, table, names)
        _contours(ax, centres, parts, level)
    for name, side in zip(names, "xy", strict=False):
        axis = AXES[name]
        label = f"{axis.label} ({axis.unit.replace(' ', '')})" if axis.unit else axis.label
        logarithmic = axis.logarithmic and _edges(table, name)[0] > 0
        ax.set(**{f"{side}label": label, f"{side}scale": "log" if logarithmic else "linear"})
        ax.set(**{f"{side}lim": _edges(table, name)[[0, -1]]})
    return ax


def _edges(table: Table, name: str) -> Floats:
    return np.union1d(np.asarray(table[f"{name}_low"]), np.asarray(table[f"{name}_high"]))


def _by_magnitude(table: Table, names: list[str]) -> dict[str, Floats]:
    edges, shares = _edges(table, _MAGNITUDE), pooled(table, [_MAGNITUDE, *names])
    return {
        f"G {low:g} to {high:g}": part
        for low, high, part in zip(edges, edges[1:], shares, strict=False)
        if not np.isnan(part).all()
    }


def _map(ax: "Axes", table: Table, names: list[str]) -> None:
    edges = (_edges(table, name) for name in names)
    mesh = ax.pcolormesh(*edges, pooled(table, names).T, vmin=0, vmax=1, cmap="Greys_r")
    ax.set_facecolor("lavender")  # empty bins
    ax.figure.colorbar(mesh, ax=ax, label=_SHARE_LABEL)


def _contours(ax: "Axes", centres: list[Floats], parts: dict[str, Floats], level: float) -> None:
    if min(map(len, centres)) < 2:
        return
    for number, (label, shares) in enumerate(parts.items()):
        drawn = (shares > level).any() and (shares < level).any()
        if drawn:
            ax.contour(*centres, shares.T, [level], colors=f"C{number}", linewidths=1.3)
        ax.plot([], [], color=f"C{number}", label=(label or "all") + ("" if drawn else " (none)"))
    ax.legend(title=f"{100 * level:g}% contour", fontsize="small", loc="lower right")


@public
def companion_limits(limits: TableLike, *, ax: "Axes | None" = None) -> "Axes":
    """Plot a result of `paired.companion_limits`: companion mass against period.

    Parameters
    ----------
    limits : table
        For up to ten stars. A candidate gets the band of masses that would explain its scatter;
        any other star gets its upper limit.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    view = GaiaView(as_table(limits))
    masses = tuple(f"companion_mass_{which}" for which in ("min", "median", "max"))
    if view.lacking(("star", "period", *masses)):
        raise InputError("companion_limits draws the result of paired.companion_limits(stars).")
    star, period = view["star"], view["period"]
    least, median, most = (view[name] for name in masses)
    stars = np.unique(star[~np.isnan(most)])
    if not 0 < len(stars) <= _MOST_STARS:
        raise InputError(
            f"The table has limits for {len(stars):,} stars. Choose the rows of 1 to {_MOST_STARS}."
        )

    ax = axes_or_new(ax)
    for number, index in enumerate(stars):
        rows = np.flatnonzero(star == index)
        rows = rows[np.argsort(period[rows])]
        style = f"C{number}{'o' if len(rows) == 1 else ''}"
        if np.isnan(median[rows]).all():
            ax.plot(period[rows], most[rows], f"{style}--", label=f"star {index:.0f}: upper limit")
        else:
            ax.plot(period[rows], median[rows], f"{style}-", label=f"star {index:.0f}: candidate")
            top = np.minimum(most[rows], np.fmax(least[rows], _HEAVIEST))
            ax.fill_between(period[rows], least[rows], top, color=f"C{number}", alpha=0.2)
            if (ruled_out := np.isnan(median[rows])).any():
                ruled_out[:-1] |= ruled_out[1:]  # from the band's end
                ax.plot(period[rows], np.where(ruled_out, most[rows], np.nan), f"{style}--")
    if not np.isfinite([median, most]).any():
        ax.set(xlim=(np.nanmin(period) / 2, np.nanmax(period) * 2), ylim=(0.01, _HEAVIEST))
    ax.set(xscale="log", yscale="log", xlabel="Period (d)", ylabel="Companion mass (M$_\\odot$)")
    if ax.get_ylim()[1] > _HEAVIEST > 10 * np.nanmin(most):
        ax.set_ylim(np.nanmin([least, most]) / 2, _HEAVIEST)
    mark_no_limit(ax, period[np.isinf(most)])
    ax.legend(fontsize="small")
    return ax
