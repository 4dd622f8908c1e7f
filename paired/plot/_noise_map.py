"""A noise map over colour and magnitude."""

from typing import TYPE_CHECKING

import numpy as np

from paired._api.noise_map import NoiseMap, resolve_noise_map
from paired._core.errors import InputError
from paired._core.paths import PathLike
from paired._core.public import public
from paired._noise.grid import GIANT, MAIN, SPLIT_COLOUR
from paired.plot._figure import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


LAYERS = {"main": MAIN, "giant": GIANT}
QUANTITIES = ("noise", "error", "spread")


@public
def noise_map(
    noise_map: NoiseMap | PathLike | None = None,
    *,
    quantity: str = "noise",
    layer: str = "main",
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot one layer of a noise map. Where the map is thin it is hatched.

    Parameters
    ----------
    noise_map : `~paired.NoiseMap` or path-like, optional
        By default, the map in use.
    quantity : {"noise", "error", "spread"}, optional
        The noise per transit, the map's own error, or the spread from star to star.
    layer : {"main", "giant"}, optional
        The layer of blue stars and red dwarfs, or that of red giants.
    ax : `~matplotlib.axes.Axes`, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    `~matplotlib.axes.Axes`
    """
    from matplotlib.colors import LogNorm, Normalize

    for name, given, allowed in (("quantity", quantity, QUANTITIES), ("layer", layer, LAYERS)):
        if given not in allowed:
            raise InputError(f"{name} must be one of {', '.join(allowed)}, not {given!r}.")
    grid = resolve_noise_map(noise_map)._grid
    values, label, norm, colours = {
        "noise": (np.exp(grid.ln_sigma), "noise per transit (km/s)", LogNorm(0.1, 50), "viridis"),
        "error": (grid.map_err, "error of the map, in ln σ", Normalize(0, 0.6), "YlOrBr"),
        "spread": (grid.spread, "star-to-star spread, in ln σ", Normalize(0, 0.8), "PuBu"),
    }[quantity]
    shown = grid.bp_rp >= (SPLIT_COLOUR if layer == "giant" else -np.inf)
    bp_rp, g = grid.bp_rp[shown], grid.phot_g_mean_mag
    values, thin = (array[LAYERS[layer], shown].T for array in (values, grid.thin))

    ax = axes_or_new(ax)
    mesh = ax.pcolormesh(bp_rp, g, values, norm=norm, cmap=colours, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="max")
    hatching = ax.contourf(bp_rp, g, thin, levels=[0.5, 1.5], colors="none", hatches=["//"])
    hatching.set(edgecolor="0.6", linewidth=0.5)
    ax.set(
        xlim=grid.bp_rp[[0, -1]],
        ylim=g[[-1, 0]],
        xlabel="BP − RP",
        ylabel="G",
        title="Red giants" if layer == "giant" else "Blue stars and red dwarfs",
    )
    return ax
