"""One star's own noise, where the map knows only that of its colour and magnitude.

Its spectrum may be hotter than its colour says, or its lines broader. Gaia's χ² test implies the
errors of its epochs. And if it is faint, its velocity error is not a sample scatter at all.
"""

import hashlib
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.gaia import (
    DIMMING,
    Release,
    absolute_magnitude,
    estimate_grvs,
)
from paired._core.stars import RowForRow, Stars
from paired._model import calibration
from paired._noise.grid import Interpolator, NoiseEstimate

_EPOCH_METHOD, _FAINT_METHOD = 1, 2  # of rv_method_used
_GRVS_FILLER = 3.0  # a grvs_mag further than this from it is no measurement
_AMPLITUDE_FILLER = 999.0

_MOST_VBROAD = 700.0


class OwnNoise(NamedTuple):
    """How a star's ln σ departs from the map's. A fit starts from these defaults."""

    # For each unit by which the map is higher at the star's unreddened colour: the rise in ln σ,
    # and its spread. That colour is measured, or else guessed from the star's luminosity.
    heat: float = 1.0
    heat_spread: float = 0.3
    guessed_heat: float = 0.8
    guessed_heat_spread: float = 0.4
    faint_heat: float = 0.3  # the share of those that applies to a faint star
    # The same for each unit of ln vbroad above what is typical of its colour.
    spin: float = 0.7
    spin_spread: float = 0.25
    # The null of faint stars.
    faint_offset: float = 0.0
    faint_spread: float = 0.15  # besides the map's
    faint_squeeze: float = 0.75  # of the quiet half, against a sample scatter's
    # How far ln σ lies above the epoch errors that Gaia's χ² implies, and further for broad lines.
    epoch_bias: float = 0.0
    broad_bias: float = 0.1

    def checksum(self, of_grid: str) -> str:
        """The SHA-256 of a grid's checksum and these values."""
        return hashlib.sha256(of_grid.encode() + np.array(self, "<f8").tobytes()).hexdigest()


def is_faint(stars: Stars) -> Bools:
    """Whether Gaia combined each star's correlations, by its method or else by its magnitude."""
    faint = _grvs(stars) > stars.release.faint_method_grvs
    return (stars.method_used == _FAINT_METHOD) | (faint & (stars.method_used != _EPOCH_METHOD))


def lacks_epochs(stars: Stars) -> Bools:
    """`is_faint`, but for stars near the limit of which Gaia gives a summary of the epochs."""
    faint = is_faint(stars)
    has_test = (stars.chisq_pvalue > 0) & (stars.chisq_pvalue <= 1)
    has_range = (stars.amplitude > 0) & (stars.amplitude < _AMPLITUDE_FILLER)
    rows = np.flatnonzero(faint & (has_test | has_range))
    near = stars[rows]
    too_faint = _grvs(near) > stars.release.faint_method_grvs + calibration.GRVS_DOUBT
    faint[rows] = too_faint | (near.method_used == _FAINT_METHOD)
    return faint


@np.errstate(invalid="ignore", over="ignore")
def _grvs(stars: Stars) -> Floats:
    estimate = estimate_grvs(stars.bp_rp, stars.g)
    is_given = np.isfinite(stars.grvs) & ~(np.abs(stars.grvs - estimate) > _GRVS_FILLER)
    return np.where(is_given, stars.grvs, estimate)


@dataclass(frozen=True)
class Traits(RowForRow):
    """What sets stars apart from their peers on the map. Each is 0 where nothing is known."""

    heat: Floats  # how much higher the map is at the unreddened colour
    guessed: Bools  # whether that colour rests on the luminosity alone
    spin: Floats  # ln of the lines' width over that typical of the colour
    broad: Floats  # from 0 for sharp lines to 1 for broad ones
    hot: Bools
    faint: Bools

    @classmethod
    @np.errstate(invalid="ignore", over="ignore")
    def of(cls, stars: Stars, peers: NoiseEstimate, look_up: Interpolator) -> Self:
        """The traits of stars whose peers have the noise given."""
        colour, share, guessed = _unreddened(stars)
        heat = np.zeros(len(stars))
        rows = np.flatnonzero((colour < stars.bp_rp) & (colour < calibration.COOLEST_LIFTED))
        # The same G_RVS, and so the same number of photons.
        g = estimate_grvs(stars.bp_rp[rows], stars.g[rows]) - estimate_grvs(colour[rows], 0.0)
        rise = look_up(colour[rows], g, stars.parallax[rows]).ln_sigma - peers.ln_sigma[rows]
        heat[rows] = np.fmax(rise, 0) * share[rows]

        spin, broad = np.zeros((2, len(stars)))
        rows = np.flatnonzero((stars.vbroad > 0) & (stars.vbroad < _MOST_VBROAD))
        colours, widths = calibration.TYPICAL_VBROAD
        typical = np.exp(np.interp(colour[rows], colours, np.log(widths)))
        width = np.hypot(stars.vbroad[rows], calibration.SHARP_LINES)
        spin[rows] = np.log(width / np.hypot(typical, calibration.SHARP_LINES))
        broad[rows] = np.clip(stars.vbroad[rows] / calibration.SHARP_LINES - 1, 0, 1)
        hot = (colour < calibration.HOT_COLOUR) & (heat > calibration.CLEAR_LIFT)
        return cls(heat, guessed, spin, broad, hot, lacks_epochs(stars))

    def noise(self, peers: NoiseEstimate, own: OwnNoise) -> NoiseEstimate:
        """Each star's noise, before anything that its velocities say."""
        heat = self.heat * np.where(self.faint, own.faint_heat, 1)
        rise = heat * np.where(self.guessed, own.guessed_heat, own.heat) + self.spin * own.spin
        variance = (
            peers.spread**2
            + (heat * np.where(self.guessed, own.guessed_heat_spread, own.heat_spread)) ** 2
            + (self.spin * own.spin_spread) ** 2
            + self.faint * own.faint_spread**2
        )
        return NoiseEstimate(
            peers.ln_sigma + rise + self.faint * own.faint_offset,
            peers.map_err,
            np.sqrt(variance),
            peers.flags | self.hot * np.int32(Flag.HOT_OR_FAST_ROTATOR),
        )


def _unreddened(stars: Stars) -> tuple[Floats, Floats, Bools]:
    """Each star's colour without dust, how likely that is, and whether it is a guess.

    Of several measurements the bluest is believed, since that is the cautious one.
    """
    with np.errstate(divide="ignore"):
        most_dust = calibration.DUST_PER_KPC / np.where(stars.parallax > 0, stars.parallax, 0)
    # The photometry can mistake a cool star for a hot one behind more dust than lies before it.
    by_dust = stars.bp_rp - _within(stars.extinction, 0, 20) / DIMMING
    by_photometry = np.fmin(by_dust, _colour_of(stars.teff))
    by_photometry[by_photometry < stars.bp_rp - most_dust - calibration.NEAREST_DUST] = np.nan
    measured = np.fmin(by_photometry, _colour_of(stars.template_teff))
    guessed = np.isnan(measured)
    colour, share = np.fmin(measured + calibration.COLOUR_DOUBT, stars.bp_rp), np.ones(len(stars))

    # Back along the reddening vector to the main sequence, if the star is far enough for that.
    (brightest, slope), giants = calibration.TURNOFF, calibration.GIANT_COLOURS
    rows = np.flatnonzero(guessed & (stars.bp_rp < giants[1]) & (stars.parallax > 0))
    bp_rp, parallax = stars.bp_rp[rows], stars.parallax[rows]
    height = brightest + slope * bp_rp - absolute_magnitude(stars.g[rows], parallax)
    reddening = np.minimum(height / (slope - DIMMING), most_dust[rows])
    guess = np.maximum(bp_rp - reddening + calibration.COLOUR_DOUBT, calibration.DWARF_COLOURS[-2])
    colour[rows], share[rows] = np.fmin(guess, bp_rp), np.interp(bp_rp, giants, (1, 0))
    return colour, share, guessed


def _colour_of(temperature: Floats) -> Floats:
    return np.interp(
        _within(temperature, 2000, 60_000),
        calibration.DWARF_TEMPERATURES,
        calibration.DWARF_COLOURS,
        left=np.inf,
    )


def _within(values: Floats, low: float, high: float) -> Floats:
    return np.where((values >= low) & (values <= high), values, np.nan)


def ln_median_ratio(n_transits: Floats) -> Floats:
    """The median of ln(s/σ) among single stars, after Wilson and Hilferty."""
    return 1.5 * np.log1p(-2 / (9 * (n_transits - 1)))


def stretch_quiet_half(
    error: Floats, n: Floats, ln_sigma: Floats, factor: float, release: Release
) -> Floats:
    """The error, if a scatter below the median lay `factor` times as far below it in ln s."""
    median = np.exp(2 * (ln_sigma + ln_median_ratio(n)))
    ratio = release.sample_variance(error, n) / median
    stretched, rows = error.copy(), np.flatnonzero(ratio < 1)
    stretched[rows] = release.catalog_error(median[rows] * ratio[rows] ** factor, n[rows])
    return stretched


# Gaia's p is 1 less a sum, so the archive has 0 below 1e-16; VizieR prints 0 below this.
_SMALLEST_PVALUE = 5e-7
_DEVIATES = np.linspace(-5, 8.5, 55)


def ln_epoch_ratio(chisq_pvalue: Floats, n_transits: Floats) -> Floats:
    """ln √(χ²/(N−1)) behind Gaia's p-value: the scatter over the epochs' own errors.

    Where p is 0, it is the least that this can be. p must be from 0 to 1, and N usable.
    """
    p = np.where(chisq_pvalue == 0, _SMALLEST_PVALUE, chisq_pvalue)
    place = (np.clip(-ndtri(p), *_DEVIATES[[0, -1]]) - _DEVIATES[0]) / np.diff(_DEVIATES)[0]
    node = np.minimum(place.astype(np.intp), len(_DEVIATES) - 2)
    row = n_transits.astype(np.intp) - 2
    table = _ratio_table(int(row.max(initial=0)).bit_length())
    return table[row, node] + (place - node) * (table[row, node + 1] - table[row, node])


@cache
def _ratio_table(doublings: int) -> Floats:
    dof = np.arange(1.0, 2**doublings + 1)[:, None]
    return 0.5 * np.log(chdtri(dof, ndtr(-_DEVIATES)) / dof)


def epoch_noise(
    stars: Stars, prior: Floats, prior_err: Floats, broad: Floats, own: OwnNoise
) -> tuple[Floats, Floats, Bools]:
    """ln σ and its error by Gaia's χ² test, and whether those are to replace the `prior`.

    The stars must be bright and scorable, and have that test's p-value.
    """
    n, saturated = stars.n_transits, stars.chisq_pvalue == 0
    ratio = ln_epoch_ratio(stars.chisq_pvalue, n)
    # The goodness of fit does not saturate. It sets the scatter beside that of like stars, and not
    # beside the star's own errors, so it may err either way: it is heard only where p is 0.
    variable = saturated & (stars.gof > calibration.VARIABLE_GOF) & (stars.gof < np.inf)
    variance = 2 / (9 * (n[variable] - 1))
    by_gof = 1.5 * np.log(stars.gof[variable] * np.sqrt(variance) + 1 - variance)
    ratio[variable] = np.maximum(ratio[variable], by_gof)

    with np.errstate(divide="ignore"):
        ln_scatter = 0.5 * np.log(stars.release.sample_variance(stars.error, n))
    implied = np.maximum(ln_scatter - ratio, prior - calibration.FURTHEST_BELOW * prior_err)
    # The peers are heard too, but not against a star that is far noisier, as many are.
    gap, weight = prior - implied, 1 / (1 + (prior_err / calibration.EPOCH_SPREAD) ** 2)
    weight *= np.exp(-((np.minimum(gap, 0) / (2 * prior_err)) ** 2))
    ln_sigma = implied + weight * gap + own.epoch_bias + own.broad_bias * broad
    error = calibration.EPOCH_SPREAD * np.sqrt(1 - weight)

    # A 0 gives only the most that σ can be, which may say less than the prior. It may be a filler.
    sampling = 0.5 / (n - 1)
    is_sharper = (ln_scatter - ln_sigma) * np.sqrt(prior_err**2 + sampling) > (
        ln_scatter - prior
    ) * np.sqrt(error**2 + sampling)
    is_credible = variable | (implied > prior - prior_err)
    return ln_sigma, error, ~saturated | (is_sharper & is_credible)
