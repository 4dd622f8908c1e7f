"""An orbit from epochs: the series, the folded curve and the period's posterior."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from paired._api.epoch_fit import SeriesView
from paired._core.arrays import Floats
from paired._core.paths import PathLike
from paired._inference.epochs.posterior import velocity_at
from paired.plot._figure import PANEL_INCHES, plain_ticks, saved_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

PANELS = 3
_CURVES, _POINTS = 24, 1500
_MOST_CYCLES = 25  # beyond this, curves across the series would only fill it in


def orbit_figure(fit: SeriesView, title: str) -> "Figure":
    """A new pyplot figure."""
    import matplotlib.pyplot as plt

    size = (PANELS * PANEL_INCHES[0], PANEL_INCHES[1])
    figure, axes = plt.subplots(1, PANELS, figsize=size, layout="constrained")
    draw_series(fit, axes, title)
    return figure


def draw_series(fit: SeriesView, axes: Sequence["Axes"], title: str) -> None:
    """Fill three axes."""
    _series(fit, axes[0])
    _folded(fit, axes[1])
    _periods(fit, axes[2])
    axes[0].set_title(title, parse_math=False)


def save_orbits(fits: Mapping[str, SeriesView], path: PathLike, *, overwrite: bool) -> None:
    """A row of panels for each star."""
    with saved_figure(path, overwrite=overwrite, columns=PANELS, rows=max(len(fits), 1)) as axes:
        for row, (name, fit) in enumerate(fits.items()):
            draw_series(fit, axes[PANELS * row :], name)
        if not fits:
            for ax in axes:
                ax.set_axis_off()
            axes[1].text(0.5, 0.5, "No star has epochs enough to draw", ha="center")


def _points(fit: SeriesView, ax: "Axes", place: Floats) -> None:
    for colour, name in enumerate(np.unique(fit.instrument)):
        for second in (False, True):
            if (own := (fit.instrument == name) & (fit.secondary == second)).any():
                label = " ".join(filter(None, [name, "secondary" * second]))
                style: dict[str, Any] = {
                    "color": f"C{colour}",
                    "mfc": "white" if second else None,
                    "ms": 4,
                    "lw": 1,
                }
                ax.errorbar(
                    place[own], fit.velocity[own], fit.error[own], fmt="o", label=label, **style
                )
    if (bad := fit.bad).any():
        ax.plot(place[bad], fit.velocity[bad], "x", color="C3", ms=11, label="left out as bad")
    ax.set_ylabel("Radial velocity (km/s)")


def _series(fit: SeriesView, ax: "Axes") -> None:
    time = fit.time
    origin = 1000 * (time.min() // 1000) if time.min() > 10_000 else 0
    _points(fit, ax, time - origin)
    span, (low, high) = np.ptp(time), ax.get_ylim()
    times = np.linspace(time.min() - 0.04 * span, time.max() + 0.04 * span, _POINTS)
    orbits = fit.orbits[:_CURVES]
    orbits = orbits[orbits.period * _MOST_CYCLES > span]
    for second in (False, True)[: 1 + fit.secondary.any()]:
        curves = velocity_at(orbits, times, second) + orbits.offsets[:, 0]
        if len(orbits):
            ax.plot(times - origin, curves, color="0.3", alpha=0.2, lw=0.7, zorder=0)
    margin = 0.15 * (high - low)
    ax.set(xlabel=f"Time − {origin:,.0f} (d)" if origin else "Time (d)")
    ax.set(xlim=times[[0, -1]] - origin, ylim=(low - margin, high + margin))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", ncols=2)


def _folded(fit: SeriesView, ax: "Axes") -> None:
    best = fit.best
    _points(fit, ax, (fit.time - best.periastron_time) / best.period % 1)
    phase = np.linspace(0, 1, _POINTS)
    for second in (False, True)[: 1 + fit.secondary.any()]:
        curve = velocity_at(best, best.periastron_time + phase * best.period, second)
        ax.plot(phase, curve + best.offsets[0, 0], color="0.2", lw=1, zorder=0)
    elements = (
        f"P = {best.period[0]:,.5g} d, K = {best.semiamplitude[0]:.3g} km/s, "
        f"e = {best.eccentricity[0]:.2f}"
    )
    is_one_of_many = fit.prob_period < 0.5
    ax.set(
        xlabel="Phase from periastron",
        xlim=(0, 1),
        title="One of many: " * int(is_one_of_many) + elements,
    )


def _periods(fit: SeriesView, ax: "Axes") -> None:
    period = fit.orbits.period
    low, high = np.quantile(period, [0.002, 0.998])
    is_wide = high > 3 * low
    edges = (np.geomspace if is_wide else np.linspace)(
        low, high * (1 + 1e-9), 160 if is_wide else 50
    )
    ax.stairs(np.histogram(period, edges)[0] / len(period), edges, fill=True)
    ax.axvline(fit.best.period[0], color="0.2", lw=1, ls=":")
    ax.set_xscale("log" if is_wide else "linear")
    plain_ticks(ax.xaxis)
    title = f"The period is right with probability {fit.prob_period:.2f}"
    ax.set(xlabel="Period (d)", ylabel="Probability in a bin", title=title)
