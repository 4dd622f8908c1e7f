"""Our values against others': those of known orbits, and the published catalogue's."""

from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Table

from paired._catalog.compare import CAUSE, CAUSES, value_pair
from paired._core.arrays import Floats
from paired._core.errors import InputError
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.public import public
from paired._noise.grid import SPLIT_COLOUR
from paired._results.scores import VERDICT_COLUMN, read_findings
from paired._tables.frames import TableLike, as_table
from paired._tables.view import GaiaView
from paired._validation import double_lined, known_semiamplitudes
from paired.plot._figure import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from paired._catalog.compare import Comparison

QUANTITIES = ("pvalue", "noise", "semiamplitude")
_LEAST_COMPARED = 1e-12
_PLAIN = "0.55"
_LEAST_PVALUE = 1e-10
_MOST_ERROR_BARS = 300
_CURE = "Draw a result of paired.annotate."


@public
def pvalue_cdf(table: TableLike, *, label: str = "stars", ax: "Axes | None" = None) -> "Axes":
    """Plot the share of stars below each p-value. Draw on the same axes to compare samples.

    Parameters
    ----------
    table : table
        A result of `paired.annotate`.
    label : str, optional
        The sample's name. The legend adds its size and the share flagged.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    view = GaiaView(as_table(table))
    view.require(("rv_pval",), _CURE)
    found = read_findings(view.table)
    p = np.sort(found.pvalue[~np.isnan(found.pvalue)])
    if not len(p):
        raise InputError("No star in the table has a p-value.")

    ax = axes_or_new(ax)
    steps = np.geomspace(_LEAST_PVALUE, 1, 1001)
    if not ax.lines:
        ax.plot(steps, steps, ":", color="0.4", label="single stars, in theory")
        ax.axvline(CANDIDATE_PVALUE, color="k", linewidth=0.6)
    called = "binary" if VERDICT_COLUMN in view.table.colnames else "flagged"
    label = f"{label}: {found.binary.sum() / len(p):.1%} of {len(p):,} {called}"
    ax.plot(steps, np.searchsorted(p, steps, "right") / len(p), label=label)
    ax.set(xscale="log", xlim=(_LEAST_PVALUE, 1), ylim=(-0.02, 1.02))
    ax.set(xlabel="p-value", ylabel="Share of stars at or below")
    ax.legend(fontsize="small")
    return ax


@public
def semiamplitude_comparison(
    table: TableLike, *, known: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Plot our semi-amplitudes against known ones, for flagged single-lined stars.

    Parameters
    ----------
    table : table
        A result of `paired.annotate`. Up to 300 stars get bars from percentile 16 to 84.
    known : str, optional
        The column of known K, in km/s unless it has a unit. The default is one named
        ``semi_amplitude_primary``, ``true_semiamplitude`` or ``K1``.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    stars = as_table(table)
    view = GaiaView(stars)
    view.require(("rv_pval", "rv_semiamp_p16", "rv_semiamp_p50", "rv_semiamp_p84"), _CURE)
    name, k = known_semiamplitudes(stars, known)
    if name is None:
        raise InputError("The table has no column of known K. Name one with known=.")
    rows = read_findings(stars).binary & ~double_lined(stars)
    rows &= ~np.isnan(k * view["rv_semiamp_p50"])
    if not rows.any():
        raise InputError(f"No flagged single-lined star has a K in column {name!r}.")
    low, median, high = (view[f"rv_semiamp_p{share}"][rows] for share in (16, 50, 84))
    k, g = k[rows], view["phot_g_mean_mag"][rows]

    ax = axes_or_new(ax)
    few = len(k) <= _MOST_ERROR_BARS
    if few:
        ax.vlines(k, low, high, color="0.7", linewidth=0.8, zorder=1)
    coloured = not np.isnan(g).any()
    points = ax.scatter(k, median, 18 if few else 3, g if coloured else "C0", lw=0, rasterized=True)
    if coloured:
        ax.figure.colorbar(points, ax=ax, label="G (mag)")
    limits = (min(k.min(), median.min()) / 1.5, max(k.max(), median.max()) * 1.5)
    ax.plot(limits, limits, color="k", linewidth=0.6)
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    ax.set(xlabel="Known K (km/s)", ylabel="Inferred K (km/s)")
    return ax


@public
def catalog_comparison(
    comparison: "Comparison", *, quantity: str = "pvalue", ax: "Axes | None" = None
) -> "Axes":
    """Plot our values against the published catalogue's.

    Parameters
    ----------
    comparison
        The result of `paired.Catalog.compare`.
    quantity : {"pvalue", "noise", "semiamplitude"}, optional
        What to compare. Stars whose verdicts differ are coloured by the main cause. The ratio of
        the noises is drawn against colour, which shows the dwarf and giant layers.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    if not isinstance(getattr(comparison, "stars", None), Table):
        raise InputError("catalog_comparison draws the result of Catalog.compare(table).")
    if quantity not in QUANTITIES:
        raise InputError(f"quantity must be one of {', '.join(QUANTITIES)}, not {quantity!r}.")
    ax = axes_or_new(ax)
    draw = {"pvalue": _pvalues, "noise": _noises, "semiamplitude": _semiamplitudes}[quantity]
    draw(ax, comparison.stars)
    return ax


def _pvalues(ax: "Axes", stars: Table) -> None:
    ours, theirs = (np.log10(np.maximum(p, _LEAST_COMPARED)) for p in value_pair(stars, "rv_pval"))
    _scatter_by_cause(ax, theirs, ours, stars)
    ax.axline((0, 0), slope=1, color="k", linewidth=0.6)
    for line in (ax.axhline, ax.axvline):
        line(np.log10(CANDIDATE_PVALUE), color="k", linewidth=0.6, linestyle=":")
    least = np.log10(_LEAST_COMPARED)
    ax.set(
        xlim=(least - 0.4, 0.4),
        ylim=(least - 0.4, 0.4),
        xlabel=f"catalogue's log$_{{10}}$ p (cut at {least:.0f})",
        ylabel="our log$_{10}$ p",
    )
    ax.legend(loc="lower right", fontsize="small", markerscale=1.5)


def _noises(ax: "Axes", stars: Table) -> None:
    gaia = GaiaView(stars, {"bp_rp": "catalog_bp_rp"} if "catalog_bp_rp" in stars.colnames else {})
    ours, theirs = value_pair(stars, "rv_ln_uncert")
    _scatter_by_cause(ax, gaia["bp_rp"], np.exp(ours - theirs), stars)
    ax.axhline(1, color="k", linewidth=0.6)
    ax.axvline(SPLIT_COLOUR, color="k", linewidth=0.6, linestyle=":")
    ax.set(xlabel="BP − RP (two layers right of the dots)", ylabel="our noise / catalogue's")


def _semiamplitudes(ax: "Axes", stars: Table) -> None:
    ours, theirs = value_pair(stars, "rv_semiamp_p50")
    _scatter_by_cause(ax, theirs, ours, stars)
    limits = (0.05, 500)
    ax.plot(limits, limits, color="k", linewidth=0.6)
    ax.set(xlim=limits, ylim=limits, xlabel="catalogue's K (km/s)", ylabel="our K (km/s)")
    ax.loglog()


def _scatter_by_cause(ax: "Axes", x: Floats, y: Floats, stars: Table) -> None:
    causes = np.asarray(stars[CAUSE])
    styles = [("", "same verdict", _PLAIN, 2)]
    styles += [(cause, cause, f"C{number}", 3) for number, cause in enumerate(CAUSES)]
    for cause, label, colour, size in styles:
        chosen = causes == cause
        if chosen.any() or not cause:
            ax.plot(
                x[chosen],
                y[chosen],
                "o",
                color=colour,
                markersize=size,
                markeredgewidth=0,
                label=f"{label} ({chosen.sum():,})",
                rasterized=True,
            )
