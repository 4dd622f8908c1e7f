"""From stars, and cells of known noise, to a map and the record of its making."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import minimize
from scipy.special import ndtri

from paired._core import __version__
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError, warn
from paired._core.gaia import MIN_TRANSITS, RELEASE, Release
from paired._core.runtime import progress_bar
from paired._core.stars import Stars
from paired._noise import cells
from paired._noise.cells import Groups, Tally
from paired._noise.clipping import (
    ASSUMED_TRANSITS_SPREAD,
    TYPICAL_SPREAD,
    Levels,
    choose_clip,
    clipped_medians,
    first_guess,
    measure_spread,
)
from paired._noise.fitted import Record
from paired._noise.grid import (
    COLOUR_RANGE,
    G_RANGE,
    GIANT,
    MAIN,
    SPLIT_COLOUR,
    UNKNOWN,
    Grid,
    Interpolator,
    NoiseEstimate,
    fitted_axes,
)
from paired._noise.own import OwnNoise, Traits, epoch_noise, ln_median_ratio
from paired._noise.process import Points, Smoothness, Surface, Trend

_FEWEST_STARS = 20
# Most stars just blueward of the split are giants or much like them, so they anchor that layer.
_GIANT_ANCHOR_COLOUR = 1.0
_ENOUGH_STARS = 30  # nearby; with fewer, stars of assumed transits or unknown layer stand in
_ASSUMED_TRANSITS_ERROR = 0.08  # in ln σ: the typical count varies over the sky
_OTHER_LAYER_ERROR = 0.35  # dwarfs and giants differ by up to a factor of 2
_RED = cells.COLOUR > SPLIT_COLOUR
_THIN_STARS = 10
_THIN_ERROR = 0.25
_TOLERANCE = 0.004
_MOST_ROUNDS = 12

_DRAWN_FIELDS = [f.name for f in fields(Stars) if f.name not in ("match_flags", "release")]
_MOST_DRAWN, _MOST_FITTED = 150_000, 4000  # stars: in all, and for one group of parameters
_MIXER = np.uint64(0x9E3779B97F4A7C15)
# How far each parameter may stray from its default where the stars say little.
_LEEWAY = OwnNoise(0.15, 0.05, 0.15, 0.05, 0.07, 0.15, 0.05, 0.05, 0.035, 0.08, 0.02, 0.03)
_MOST_STEPS = 4.0  # of the leeway, so that no width can fall below 0
# What companions add to ln s, for amplitudes spaced evenly in their logarithm, and to what share
# of all stars. The first is for single stars.
_RISES = 0.5 * np.logaddexp(0, 2 * np.append(-np.inf, np.arange(-1.25, 4, 0.5)))
_SHARES = np.append(0.67, np.full(11, 0.03))
_FAINT_SHARES = np.append(0.945, np.full(11, 0.005))  # an orbit seldom shows in their error
_ODD = 0.002
_SQUEEZES = (0.4, 1.2)


@dataclass(frozen=True)
class KnownCells:
    """Values of ln σ that the user supplies, and how many stars stand behind each."""

    name: str
    points: Points
    stars: Floats  # NaN where that is not said

    @classmethod
    def none(cls) -> Self:
        """No cells at all."""
        nothing = np.zeros(0)
        return cls("", Points(nothing, nothing, nothing, nothing, nothing > 0), nothing)


def fit_map(
    chunks: Iterable[tuple[str, Stars]],
    known: KnownCells,
    assume_transits: int | None,
    release: Release | None = None,
) -> tuple[Grid, Record, OwnNoise]:
    """Fit a map to stars that come a chunk at a time, each with the name of its source.

    They must all be of one release, which by default is that of the first.
    """
    tally, draw, names = Tally(assume_transits), Draw(), {}
    with progress_bar(None, "Reading") as bar:
        for name, stars in chunks:
            if stars.release != (release := release or stars.release):
                raise InputError(
                    f"A map is of one release, but {name} has stars of Gaia {stars.release.name}, "
                    f"beside others of {release.name}."
                )
            names[name] = True
            draw.add(stars, tally.add(stars))
            bar.update(len(stars))
    _check_enough(tally, len(known.stars))

    grid = _fit_grid(tally.groups(), known)
    if grid.thin.all():
        warn(
            "The stars are too few to calibrate any part of the map well, so every star that it "
            "scores will be flagged THIN_MAP. Add stars, or use the packaged map."
        )
    record = Record(method="fit", version=__version__, inputs=list(names), stars=tally.usable)
    if tally.assumed:
        record |= {"assumed_stars": tally.assumed, "assumed_transits": assume_transits}
    if len(known.stars):
        record |= {"cells": len(known.stars), "cells_input": known.name}
    if (release := release or RELEASE) != RELEASE:
        record["release"] = release.name
    return grid, record, _fit_own_noise(draw.stars(release), grid, assume_transits)


def _check_enough(tally: Tally, cell_count: int) -> None:
    if cell_count == 0 and tally.usable < _FEWEST_STARS:
        raise InputError(
            f"A noise map needs at least {_FEWEST_STARS} stars, and thousands to be good, but "
            f"{tally.usable} of {tally.rows:,} rows can be used. A star needs a velocity error "
            f"in km/s, {MIN_TRANSITS} or more transits (or --assume-transits), and "
            f"{cells.COVERAGE}."
        )
    if tally.rows and not tally.usable:
        warn(f"None of the {tally.rows:,} stars can be used, so the map rests on the cells alone.")


def _fit_grid(groups: Groups, known: KnownCells) -> Grid:
    """Fit both layers. There must be something to fit."""
    bp_rp, g = fitted_axes()
    main = _fit_layer(groups, known, MAIN)
    giant = _fit_layer(groups, known, GIANT)
    blue = (bp_rp < SPLIT_COLOUR - 1e-9)[:, None]
    values = {
        name: np.stack([main[name], np.where(blue, main[name], giant[name])]) for name in main
    }
    thin = (values["stars"] < _THIN_STARS) | (values["map_err"] > _THIN_ERROR)
    return Grid(bp_rp, g, thin=thin, **values)


def _fit_layer(groups: Groups, known: KnownCells, layer: int) -> dict[str, Floats]:
    """One layer's values on the nodes."""
    borrows = not _has_red_stars(groups, known, layer)
    chosen = known.points.bp_rp <= (SPLIT_COLOUR if layer == GIANT and not borrows else np.inf)
    points, behind = known.points[chosen], np.nan_to_num(known.stars[chosen], nan=_ENOUGH_STARS)
    known_stars = cells.total(cells.cell_of(points.bp_rp, points.g), behind)
    groups = _calibrators(groups, known_stars, _members(groups, layer) | borrows)
    surface, spread = _settle(groups, points)

    counts = cells.total(groups.cell, groups.count) + known_stars
    assumed = cells.total(groups.cell, groups.count * groups.assumed)
    assumed_share = cells.blur(assumed, 0.2, 0.6) / (cells.blur(counts, 0.2, 0.6) + 1)
    error = np.hypot(surface.error(cells.COLOUR, cells.G), _ASSUMED_TRANSITS_ERROR * assumed_share)
    if layer == GIANT:
        counts[~_RED] = 0  # the anchors are not known to be giants

    bp_rp, g = np.meshgrid(*fitted_axes(), indexing="ij")
    departure = surface.ln_sigma(cells.COLOUR, cells.G) - surface.trend(cells.COLOUR, cells.G)
    foreign = borrows & (bp_rp > SPLIT_COLOUR + 1e-9)
    return {
        "ln_sigma": surface.trend(bp_rp, g) + _on_nodes(departure),
        "map_err": np.hypot(np.exp(_on_nodes(np.log(error))), foreign * _OTHER_LAYER_ERROR),
        "spread": _on_nodes(spread).clip(0),
        "stars": cells.nearby(counts)[cells.cell_of(bp_rp, g)] * ~foreign,
    }


def _has_red_stars(groups: Groups, known: KnownCells, layer: int) -> bool:
    """Whether there is enough to set a layer apart. If not, it is fitted to the other's stars."""
    own = _RED[groups.cell] & np.isin(groups.layer, (layer, UNKNOWN))
    has_cells = layer == MAIN and (known.points.bp_rp > SPLIT_COLOUR).any()
    return bool(has_cells or groups.count[own].sum() >= _ENOUGH_STARS)


def _members(groups: Groups, layer: int) -> Bools:
    anchors = (layer == GIANT) & (cells.COLOUR > _GIANT_ANCHOR_COLOUR) & ~_RED
    return (groups.layer == layer) | anchors[groups.cell]


def _calibrators(groups: Groups, known_stars: Floats, belongs: Bools) -> Groups:
    """The stars that calibrate a layer. Doubtful ones are used only where sure ones are few."""
    sure = belongs & ~groups.assumed
    thin = cells.nearby(cells.total(groups.cell, groups.count * sure) + known_stars) < _ENOUGH_STARS
    return groups[sure | ((belongs | (groups.layer == UNKNOWN)) & thin[groups.cell])]


def _settle(groups: Groups, known: Points) -> tuple[Surface, Floats]:
    """Clip, take medians and smooth, until the map stops moving."""
    bp_rp, g = groups.centroids()
    default = Trend()(np.nan_to_num(bp_rp), np.nan_to_num(g))
    occupied = ~np.isnan(g)

    def smoothed(levels: Levels, smoothness: Smoothness) -> Surface:
        cell, value, error = levels
        own = Points(bp_rp[cell], g[cell], default[cell] + value, error, np.zeros(len(cell), bool))
        return Surface(own + known, smoothness)

    def level_of(surface: Surface) -> Floats:
        level = np.zeros(cells.COUNT)
        level[occupied] = surface.ln_sigma(bp_rp[occupied], g[occupied]) - default[occupied]
        return level

    smoothness, spread = Smoothness(), TYPICAL_SPREAD
    surface = smoothed(first_guess(groups), smoothness)
    level = level_of(surface)
    clip = choose_clip(groups, level)
    # The spread waits until the map has found the single stars, or binaries would inflate it.
    for stage in ("locate", "spread", "tune"):
        if stage == "tune":
            smoothness = surface.likeliest_smoothness()
        for _ in range(_MOST_ROUNDS):
            if stage != "locate":
                spread = measure_spread(groups, level, spread)
            surface = smoothed(clipped_medians(groups, level, spread, clip), smoothness)
            previous, level = level, level_of(surface)
            if np.abs(level - previous).sum() <= _TOLERANCE * occupied.sum():
                break
    return surface, spread


def _on_nodes(values: Floats) -> Floats:
    """Values at the centres of the cells, as a smooth function on the map's nodes."""
    colour, g = np.unique(cells.COLOUR), np.unique(cells.G)
    box = [*COLOUR_RANGE, *G_RANGE]
    return RectBivariateSpline(colour, g, values.reshape(cells.SHAPE), bbox=box)(*fitted_axes())


class Draw:
    """A bounded random draw of stars, whole, to which one star's own noise is fitted.

    It keeps those whose values hash lowest, so that it does not depend on the order of the rows.
    """

    def __init__(self) -> None:
        self._keys = np.zeros(0, np.uint64)
        self._values = {name: np.zeros(0, np.float32) for name in _DRAWN_FIELDS}

    def add(self, stars: Stars, usable: Bools) -> None:
        """Offer those of some stars that can be used."""
        rows = np.flatnonzero(usable)
        keys = np.zeros(len(rows), np.uint64)
        for values in (stars.error, stars.bp_rp, stars.g):
            keys = (keys ^ values[rows].astype(np.float32).view(np.uint32)) * _MIXER
            keys ^= keys >> np.uint64(32)
        if len(self._keys) == _MOST_DRAWN:
            rows, keys = rows[keys < self._keys[-1]], keys[keys < self._keys[-1]]
        keys = np.append(self._keys, keys)
        order = np.argsort(keys, kind="stable")[:_MOST_DRAWN]
        self._keys = keys[order]
        with np.errstate(over="ignore"):
            for name, kept in self._values.items():
                offered = getattr(stars, name)[rows].astype(np.float32)
                self._values[name] = np.append(kept, offered)[order]

    def stars(self, release: Release = RELEASE) -> Stars:
        """The stars drawn, in no order that means anything."""
        values = {name: kept.astype(np.float64) for name, kept in self._values.items()}
        return Stars.of(len(self._keys), values, release)


def _fit_own_noise(stars: Stars, grid: Grid, assume_transits: int | None) -> OwnNoise:
    """Fit each group of parameters in turn, to the stars that it bears on."""
    look_up = Interpolator(grid)
    counted = np.isfinite(stars.n_transits)
    n = np.where(counted, stars.n_transits, assume_transits or MIN_TRANSITS)
    peers = look_up(stars.bp_rp, stars.g, stars.parallax)
    traits = Traits.of(stars, peers, look_up)
    with np.errstate(divide="ignore"):
        ln_scatter = 0.5 * np.log(stars.release.sample_variance(stars.error, n)) - ln_median_ratio(
            n
        )
    sampling = 0.5 / (n - 1) + ~counted * ASSUMED_TRANSITS_SPREAD**2

    def some(chosen: Bools) -> _Calibrators:
        rows = np.flatnonzero(chosen & np.isfinite(ln_scatter))[:_MOST_FITTED]
        parts = (stars, peers, traits, ln_scatter, sampling)
        return _Calibrators._make(part[rows] for part in parts)

    bright, hot, faint = ~traits.faint, traits.heat > 0, traits.faint & counted
    tested = counted & bright & (stars.chisq_pvalue > 0) & (stars.chisq_pvalue <= 1)
    own = OwnNoise()
    for names, chosen, likelihood in (
        ("heat heat_spread", bright & hot & ~traits.guessed, _by_traits),
        ("guessed_heat guessed_heat_spread", bright & hot & traits.guessed, _by_traits),
        ("spin spin_spread", bright & (traits.spin != 0), _by_traits),
        ("faint_heat", traits.faint & hot, _by_traits),
        ("faint_offset faint_spread faint_squeeze", faint, _by_traits),
        ("epoch_bias broad_bias", tested, _by_epochs),
    ):
        own = _likeliest(own, names.split(), partial(likelihood, some(chosen)))
    return own._replace(faint_squeeze=_squeeze(some(faint), own))


class _Calibrators(NamedTuple):
    stars: Stars
    peers: NoiseEstimate
    traits: Traits
    ln_scatter: Floats  # its median for single stars is ln σ
    sampling: Floats  # its variance for one σ


def _by_traits(some: _Calibrators, own: OwnNoise) -> Floats:
    """The likelihood of each star's scatter, if its noise is that of its traits."""
    noise = some.traits.noise(some.peers, own)
    excess, error = some.ln_scatter - noise.ln_sigma, noise.error(True)
    if not some.traits.faint.all():
        return _density(excess, error, some.sampling, _SHARES)
    stretch = np.where(excess < 0, 1 / own.faint_squeeze, 1)
    return _density(excess * stretch, error, some.sampling, _FAINT_SHARES) * stretch


def _by_epochs(some: _Calibrators, own: OwnNoise) -> Floats:
    """The same, if its noise is what Gaia's χ² test implies."""
    prior = some.traits.noise(some.peers, own)
    ln_sigma, error, _ = epoch_noise(
        some.stars, prior.ln_sigma, prior.error(True), some.traits.broad, own
    )
    return _density(some.ln_scatter - ln_sigma, error, some.sampling, _SHARES)


def _density(excess: Floats, error: Floats, sampling: Floats, shares: Floats) -> Floats:
    """The density of ln(s/σ) among single stars and binaries together, and a few odd stars."""
    variance = error**2 + sampling
    power = _normal_power(sampling, variance)
    bent = np.exp(power * (excess - _RISES[:, None]))
    normal = np.exp(-0.5 * ((bent - 1) / power) ** 2 / variance) / np.sqrt(2 * np.pi * variance)
    return shares @ (normal * bent) + _ODD


def _normal_power(sampling: Floats, variance: Floats) -> Floats:
    """The power of s that is nearly normal: 2/3 for one σ, and less as σ itself varies."""
    return 2 / 3 * (sampling / variance) ** 2


def _squeeze(faint: _Calibrators, own: OwnNoise) -> float:
    """The squeeze that gives a tenth of faint stars p > 0.9, as their tail is far from normal."""
    if not (count := len(faint.sampling)):
        return own.faint_squeeze
    noise = faint.traits.noise(faint.peers, own)
    variance = noise.error(True) ** 2 + faint.sampling
    power = _normal_power(faint.sampling, variance)
    expected = np.log1p(power * np.sqrt(variance) * ndtri(0.1)) / power
    found = np.quantile((faint.ln_scatter - noise.ln_sigma) / expected, 0.9).clip(*_SQUEEZES)
    return round(float(np.average([found, own.faint_squeeze], weights=[count, _ENOUGH_STARS])), 3)


def _likeliest(
    own: OwnNoise, names: list[str], likelihood: Callable[[OwnNoise], Floats]
) -> OwnNoise:
    """The most probable values of some parameters, which stay put where stars say little."""
    start, leeway = (np.array([getattr(each, name) for name in names]) for each in (own, _LEEWAY))

    def moved(steps: Floats) -> OwnNoise:
        return own._replace(**dict(zip(names, (start + steps * leeway).tolist(), strict=True)))

    best = minimize(
        lambda steps: steps @ steps / 2 - np.log(likelihood(moved(steps))).sum(),
        np.zeros(len(names)),
        method="L-BFGS-B",
        bounds=[(-_MOST_STEPS, _MOST_STEPS)] * len(names),
        options={"eps": 1e-4, "ftol": 1e-8, "maxfun": 100},
    )
    return OwnNoise._make(round(value, 3) for value in moved(best.x))
