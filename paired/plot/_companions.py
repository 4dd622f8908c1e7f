"""What the companions are: the plane of period and mass, and a vetted list."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from astropy.table import Row, Table

from paired._api.companion_report import Companion
from paired._api.companions import with_astrometry
from paired._api.limits import CompanionLimitsTask
from paired._api.pipeline import open_stars, prior_of
from paired._core.errors import InputError
from paired._core.flags import OF_COMPANIONS
from paired._core.paths import PathLike
from paired._core.public import public
from paired._core.settings import Choices, Epoch, MapChoice, Method, Radius
from paired._inference.companions import can_be_weighed
from paired._inference.measured import Measured
from paired._inference.score import score
from paired._inference.terms import Terms
from paired._model.calibration import VISIBLE_LIGHT_RATIO
from paired._model.prior import OrbitPrior
from paired._model.stellar import LIGHTEST_STAR, mass_with_light
from paired._results.companions import PRIMARY_MASS
from paired._tables.frames import TableLike, as_table
from paired._tables.physical import Given
from paired._tables.published import read_published
from paired._tables.record import read_flags, read_result
from paired.plot._corner import REGIONS, Quantity, draw_regions
from paired.plot._figure import axes_or_new, saved_figure
from paired.plot._vetting import vetting as vetting  # where pickles of 0.2.0 look for it

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from paired._tables.physical import Numbers

_PERIODS = np.geomspace(0.25, 1e5, 40)
_MASSES = (0.004, 150)


@public
def period_mass(
    star: "TableLike | Row",
    *,
    mass: "Numbers | None" = None,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one star's companion: the posterior of its period and mass, and what is ruled out.

    Parameters
    ----------
    star : table of one row, or `~astropy.table.Row`
        With Gaia's columns, such as a row of the result of `paired.companions`, or with an id, a
        name or a position to fetch them by. A quiet star has no posterior, and gets only its limit.
    mass : float or `~astropy.units.Quantity`, optional
        The primary's. By default the one that `paired.companions` used, or would use.
    prior : `~paired.OrbitPrior`, optional
        As for `paired.companions`.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `paired.annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    any_orbit = {"period": _PERIODS, "level": 0.95, "eccentricity": None, "inclination": None}
    task = CompanionLimitsTask.of(locals() | any_orbit)
    table = star.table[[star.index]] if isinstance(star, Row) else as_table(star)
    if len(table) != 1:
        raise InputError(f"period_mass draws one star, not {len(table):,}. Choose a row.")
    task = task.for_table(table)
    table, settings = task.fill_gaps(table), task.settings
    masses = task.mass.read(table)
    if mass is None and PRIMARY_MASS in table.colnames:
        used = read_result(table, PRIMARY_MASS, "solMass")
        masses = np.where(np.isnan(used), masses, used)
    view = task.view(table)
    stars = with_astrometry(open_stars(view, settings.method), view, settings)
    measured = Measured.of(stars, score(stars, settings), masses, read_published(table))
    if not can_be_weighed(measured)[0]:
        raise InputError("The star has no colour, or neither a velocity nor a ruwe and a parallax.")

    ax = axes_or_new(ax)
    companion = Companion.of(Terms(measured, prior_of(settings)), None, np.random.default_rng(0))
    if measured.published.exists[0]:  # too narrow in period for any region to show
        low, median, high = np.percentile(companion.mass, [5, 50, 95])
        bar, label = [[median - low], [high - median]], "Gaia's orbit, with 90% of the posterior"
        ax.errorbar(measured.published.period, median, bar, fmt="C0o", label=label)
    elif companion.is_shown:
        draw_regions(ax, Quantity("", companion.period), Quantity("", companion.mass))
        for share, colour in REGIONS.items():
            ax.fill([], [], color=colour, label=f"{share:.0%} of the posterior")
    primary = measured.hosts.mass
    limits = replace(task, mass=Given("mass", primary)).add_results(table)
    most = read_result(limits, "companion_mass_max")
    if (most < _MASSES[1]).any():
        hatched = ax.fill_between(_PERIODS, most, np.maximum(most, _MASSES[1]), hatch="//")
        hatched.set(facecolor="none", edgecolor="0.6", label="ruled out if dark (95%)")
    seen = mass_with_light(primary, VISIBLE_LIGHT_RATIO, measured.hosts.excess_light)[0]
    ax.axhline(seen, color="C3", linestyle="--", linewidth=1, label="a star would show its lines")
    _finish(ax)
    ax.set_title(f"Primary of {primary[0]:.2g} M$_\\odot$")
    return ax


def save_companions(table: Table, path: PathLike, *, overwrite: bool, title: str) -> None:
    """Save the figure of ``paired companions``: the medians, where they mean something."""
    period, mass, dark = (
        read_result(table, f"companion_{name}") for name in ("period_p50", "mass_p50", "prob_dark")
    )
    sound = ~np.isnan(period) & (read_flags(table) & OF_COMPANIONS == 0)
    groups = {
        "with a caution": (~np.isnan(period) & ~sound, "0.8"),
        "period constrained": (sound & (dark <= 0.5), "C0"),
        "probably dark": (sound & (dark > 0.5), "C3"),
    }
    with saved_figure(path, overwrite=overwrite) as (ax,):
        for label, (rows, colour) in groups.items():
            label = f"{label} ({rows.sum():,})"
            ax.plot(period[rows], mass[rows], ".", color=colour, label=label, rasterized=True)
        _finish(ax)
        ax.set_title(title or "Each companion's median")


def _finish(ax: "Axes") -> None:
    ax.axhline(LIGHTEST_STAR, color="k", linestyle=":", linewidth=1, label="the lightest star")
    ax.set(xscale="log", yscale="log", xlabel="Period (d)", ylabel="Companion mass (M$_\\odot$)")
    ax.set(xlim=_PERIODS[[0, -1]], ylim=_MASSES)
    ax.legend(fontsize="small", loc="upper left")
