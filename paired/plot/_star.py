"""The figure of ``paired explain``: one star's scatter, its K and its companions."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from paired._api.companion_report import Companion
from paired._api.report import Limits, Report, scatter_of
from paired._core.arrays import Floats
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.paths import PathLike
from paired._core.stars import Evidence
from paired._model.stellar import LIGHTEST_STAR
from paired._model.tail import log10_pvalue
from paired.plot._corner import Quantity
from paired.plot._epochs import draw_series
from paired.plot._figure import plain_ticks, saved_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MASS_RANGE = (0.003, 30.0)  # solar masses
_LEAST_SCATTER = 0.02  # km/s: where a star with none is drawn


def save_report(report: Report, path: PathLike, *, overwrite: bool) -> None:
    """A row of panels for the star's epochs, and one for Gaia's scatter, K and the companion."""
    scores, found, series = report.scores, report.companion, report.series
    assert found
    rows = bool(series) + report.is_scored or 1
    with saved_figure(path, overwrite=overwrite, columns=3, rows=rows) as axes:
        axes[0].figure.suptitle(f"{report.title}: {report.verdict}", parse_math=False)
        if series:
            draw_series(series, axes, "")
        if series and not report.is_scored:
            return
        left, middle, right = axes[-3:]
        if report.is_scored:
            _scatter_among_peers(left, scores.paper, scores.evidence)
        else:
            left.set_axis_off()
        limits = report.limits
        is_measured = found.is_shown and (report.has_excess or report.has_more)
        limit = np.nan if is_measured or not limits else limits.semiamplitude
        _posterior_of_k(
            middle, found.joint.samples.elements.semiamplitude, scores.evidence.amplitude[0], limit
        )
        _companions_allowed(right, limits, found)


def _scatter_among_peers(ax: "Axes", published: Evidence, weighed: Evidence) -> None:
    """The scatter that single stars show, beside this star's. Each evidence is of the one star."""
    given, used = (max(scatter_of(each), _LEAST_SCATTER) for each in (published, weighed))
    noises = np.exp([published.ln_sigma[0], weighed.ln_sigma[0]])
    ends = [given / 1.5, given * 1.5, used / 1.5, used * 1.5, noises.min() / 5, noises.max() * 5]
    scatter = np.geomspace(min(ends), max(ends), 400)

    density, tail = _single_stars(scatter, published)
    ax.fill_between(scatter, density, color="0.8", label="single stars of its colour and magnitude")
    if weighed is not published:
        density, tail = _single_stars(scatter, weighed)
        ax.plot(scatter, density, color="C0", label="single stars with its own noise")
    if (tail < CANDIDATE_PVALUE).any():
        threshold = scatter[np.argmax(tail < CANDIDATE_PVALUE)]
        ax.axvline(threshold, color="0.4", ls=":", label=f"p = {CANDIDATE_PVALUE:g}")
    ax.axvline(used, color="C3", lw=2, label="this star")
    if weighed.outlier[0]:
        ax.axvline(given, color="C3", ls="--", label="with its outlier")
    ax.set(xscale="log", xlabel="Velocity scatter (km/s)", ylabel="Density", yticks=[])
    ax.set(xlim=(scatter[0], scatter[-1]), ylim=(0, 1.6 * ax.get_ylim()[1]))
    _finish(ax)


def _single_stars(scatter: Floats, like: Evidence) -> tuple[Floats, Floats]:
    """The density of ln s, and its upper tail."""
    like = like[np.zeros(len(scatter), int)]
    error = like.release.catalog_error(scatter**2, like.n_transits)
    tail = 10 ** log10_pvalue(
        error, like.n_transits, like.ln_sigma, like.ln_sigma_err, like.release
    )
    return -np.gradient(tail, np.log(scatter)), tail


def _posterior_of_k(ax: "Axes", samples: Floats, amplitude: float, limit: float) -> None:
    edges = Quantity("", samples).edges()
    density = np.histogram(samples, edges)[0]
    label = "if there is a companion" if np.isfinite(limit) else "samples"
    ax.stairs(density, edges, fill=True, color="C0", alpha=0.4, label=label)
    ax.axvline(np.median(samples), color="C0", lw=2, label="median")
    if np.isfinite(limit):
        ax.axvline(limit, color="0.4", ls=":", label="upper limit (95% confidence)")
    elif amplitude > 0:
        ax.axvline(amplitude / 2, color="C3", ls="--", label="half of Gaia's range")
    ax.set(xscale="log", xlabel="Semi-amplitude K (km/s)", ylabel="Posterior density", yticks=[])
    ax.set_ylim(0, 1.6 * density.max())
    _finish(ax)


def _companions_allowed(ax: "Axes", limits: Limits | None, companion: Companion) -> None:
    """Companion mass against period."""
    periods, masses = [1.0, 1e4], list(_MASS_RANGE)
    if limits:
        _draw_limits(ax, limits, companion.primary_mass)
    if companion.is_shown or not limits:
        ax.plot(
            companion.period, companion.mass, ".", ms=1.5, alpha=0.15, color="C3", rasterized=True
        )
        label = "samples of the companion" if companion.is_shown else "samples of what could hide"
        ax.plot([], [], ".", color="C3", label=label)
        periods += (np.percentile(companion.period, [2, 98]) * [0.7, 1.4]).tolist()
        masses += (np.percentile(companion.mass, [5, 98]) * [0.7, 1.4]).tolist()
    ax.axhline(LIGHTEST_STAR, color="0.4", ls=":", label="lightest star")
    ax.set(xscale="log", yscale="log", xlabel="Period (d)", ylabel="Companion mass (M$_\\odot$)")
    ax.set(xlim=(min(periods), max(periods)), ylim=(min(masses), max(masses)))
    _finish(ax, "best")


def _draw_limits(ax: "Axes", limits: Limits, primary_mass: float) -> None:
    period, least, median = limits.period, limits.least, limits.median
    most = np.minimum(limits.most, 10 * _MASS_RANGE[1])
    if np.isnan(median).all():
        ax.fill_between(period, _MASS_RANGE[0], most, color="C0", alpha=0.25, label="could hide")
        ax.plot(period, most, color="C0")
    else:
        least = np.minimum(least, most)
        ax.fill_between(period, least, most, color="C0", alpha=0.25, label="would explain it")
        ax.plot(period, median, color="C0")
    if limits.twin.any():
        twin = np.where(limits.twin, primary_mass, np.nan)
        ax.plot(
            period, twin, "-" if limits.twin.all() else ".-", color="C1", label="a twin could hide"
        )


def _finish(ax: "Axes", place: Literal["upper right", "best"] = "upper right") -> None:
    plain_ticks(ax.xaxis)
    ax.legend(loc=place, fontsize="small", framealpha=1)
