"""Figures of a scored table: its colour-magnitude diagram and its p-values."""

from typing import TYPE_CHECKING, Any

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats
from paired._core.errors import InputError
from paired._core.gaia import CANDIDATE_PVALUE, absolute_magnitude
from paired._core.paths import PathLike
from paired._core.public import public
from paired._core.settings import Choices
from paired._results.scores import VERDICT_COLUMN, Findings, read_findings
from paired._tables.frames import TableLike, as_table
from paired._tables.view import GaiaView
from paired.plot._figure import axes_or_new, saved_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_EDGES = np.linspace(0, 1, 21)
_BINARY_PAINT, _DOUBTFUL_PAINT = "tab:red", "tab:blue"
_FEWEST_IN_A_BIN = 5
_LOWEST_LOG10_SHOWN = -6


@public
def hr_diagram(
    table: TableLike,
    *,
    color_by: str = "candidates",
    columns: Choices | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Colour against absolute magnitude; against G itself if most stars have no parallax.

    Parameters
    ----------
    table : table
        A result of `~paired.annotate`.
    color_by : {"candidates", "pvalue", "share"}
        Mark the binaries and the doubtful stars, colour each star by its p-value, or colour each
        part of the diagram by its share of binaries. A table without verdicts goes by ``rv_pval``.
    columns : dict, optional
        As for `~paired.annotate`.
    ax : `~matplotlib.axes.Axes`, optional

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    painters = {"candidates": _candidates, "pvalue": _pvalues, "share": _shares}
    if color_by not in painters:
        raise InputError(f"color_by must be one of {', '.join(painters)}, not {color_by!r}.")
    view = GaiaView(as_table(table), columns)
    found = read_findings(view.table)
    view.require(("bp_rp", "phot_g_mean_mag"))
    colour, g = view["bp_rp"], view["phot_g_mean_mag"]
    absolute = absolute_magnitude(g, view["parallax"])
    shown = np.isfinite(found.pvalue) & np.isfinite(colour) & np.isfinite(g)
    placed = shown & np.isfinite(absolute)
    is_absolute = 2 * placed.sum() > shown.sum()
    if is_absolute:
        shown, g = placed, absolute

    ax = axes_or_new(ax)
    painters[color_by](ax, colour[shown], g[shown], found[shown], _binary_label(view.table))
    ax.set(xlabel="BP − RP", ylabel="absolute G" if is_absolute else "G")
    ax.yaxis.set_inverted(True)
    return ax


def _dots(count: int) -> dict[str, Any]:
    size = float(np.clip(400 / np.sqrt(count + 1), 1, 30))
    return {"s": size, "linewidths": 0, "rasterized": count > 5000}


def _binary_label(table: Table) -> str:
    return "binary" if VERDICT_COLUMN in table.colnames else f"p < {CANDIDATE_PVALUE:g}"


def _candidates(ax: "Axes", colour: Floats, magnitude: Floats, found: Findings, name: str) -> None:
    dots = _dots(len(found))
    for rows, paint, label in (
        (~(found.binary | found.doubtful), "0.68", "other stars"),
        *([(found.doubtful, _DOUBTFUL_PAINT, "doubtful")] if found.doubtful.any() else []),
        (found.binary, _BINARY_PAINT, name),
    ):
        ax.scatter(colour[rows], magnitude[rows], c=paint, label=label, **dots)
    ax.legend(loc="lower left", markerscale=np.sqrt(30 / dots["s"]), frameon=False)


def _pvalues(ax: "Axes", colour: Floats, magnitude: Floats, found: Findings, _: str) -> None:
    p = found.pvalue
    order = np.argsort(-p)
    log10_p = np.log10(np.maximum(p[order], 10.0**_LOWEST_LOG10_SHOWN))
    dots = ax.scatter(
        colour[order],
        magnitude[order],
        c=log10_p,
        vmin=_LOWEST_LOG10_SHOWN,
        vmax=0,
        **_dots(len(p)),
    )
    ax.figure.colorbar(dots, ax=ax, label="log$_{10}$ p", extend="min")


def _shares(ax: "Axes", colour: Floats, magnitude: Floats, found: Findings, name: str) -> None:
    bins = ax.hexbin(
        colour,
        magnitude,
        C=found.binary.astype(float),
        gridsize=int(np.clip(np.sqrt(len(found)) / 2.5, 8, 90)),
        mincnt=_FEWEST_IN_A_BIN,
        vmin=0,
        linewidths=0.1,
    )
    ax.figure.colorbar(bins, ax=ax, label=f"share of stars: {name}")


@public
def pvalue_histogram(table: TableLike, *, ax: "Axes | None" = None) -> "Axes":
    """Single stars lie flat and binaries pile up at 0. A pile at 1 means the noise is overstated.

    Parameters
    ----------
    table : table
        A result of `~paired.annotate`.
    ax : `~matplotlib.axes.Axes`, optional

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    scored = as_table(table)
    found = read_findings(scored)
    p = found.pvalue[np.isfinite(found.pvalue)]
    counts = np.histogram(p, _EDGES)[0]
    binary, doubtful = np.count_nonzero(found.binary), np.count_nonzero(found.doubtful)
    ax = axes_or_new(ax)
    ax.stairs(counts, _EDGES, fill=True, color="0.68", label=f"scored: {len(p):,}")
    if doubtful:
        label = f"doubtful: {doubtful:,}"
        # An excess that went only because of a guess leaves a doubtful star with any p-value.
        stacked = np.histogram(found.pvalue[found.binary | found.doubtful], _EDGES)[0]
        ax.stairs(stacked, _EDGES, fill=True, color=_DOUBTFUL_PAINT, label=label)
    label = f"{_binary_label(scored)}: {binary:,}"
    ax.stairs([binary], _EDGES[:2], fill=True, color=_BINARY_PAINT, label=label)
    level = counts[len(counts) // 2 :].mean()
    ax.axhline(level, color="k", linestyle="--", linewidth=1, label="mean above p = 0.5")
    ax.set(xlabel="p-value", ylabel="stars", xlim=(0, 1), ylim=(0, max(counts.max(), 1) * 1.05))
    ax.legend(loc="upper center", frameon=False)
    return ax


def save_overview(
    table: TableLike,
    path: PathLike,
    *,
    overwrite: bool,
    columns: Choices | None = None,
    title: str = "",
) -> None:
    """The colour-magnitude diagram beside the histogram of p-values."""
    with saved_figure(path, overwrite=overwrite, columns=2) as (left, right):
        hr_diagram(table, columns=columns, ax=left)
        pvalue_histogram(table, ax=right)
        if title:
            left.figure.suptitle(title)
