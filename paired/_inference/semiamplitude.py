"""K: percentiles of the primary's semi-amplitude, from its velocities alone."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from paired._core.arrays import Floats, broadcast_numbers
from paired._core.errors import warn
from paired._core.gaia import MAX_TRANSITS
from paired._core.public import public
from paired._core.runtime import for_blocks
from paired._core.stars import Evidence, Stars
from paired._inference.evidence import has_outlier, usable_amplitude
from paired._model import semiamplitudes
from paired._model.cadence import equivalent_transits, is_known, span_index, transit_index
from paired._model.grids import PERCENTILES, interpolate
from paired._model.likelihood import scatter_of_range
from paired._model.paper import paper_percentiles
from paired._model.paper_grids import MAX_LN_SIGMA_ERR
from paired._model.prior import DEFAULT_PRIOR, OrbitPrior, check_prior
from paired._model.tail import is_scorable, ln_scatter_ratio

_BLOCK = 8192
_NOISE_REACH, _MOST_GAIN = 5.0, 2.0  # in a single star's widths; and of the scatter over K


@public
def semiamplitude(
    error: ArrayLike,
    n_transits: ArrayLike,
    ln_sigma: ArrayLike,
    ln_sigma_err: ArrayLike,
    duration: ArrayLike,
    amplitude: ArrayLike | None = None,
    *,
    prior: OrbitPrior | None = None,
) -> Floats:
    """Percentiles 5, 16, 50, 84 and 95 of the posterior of the semi-amplitude K, in km/s.

    With neither `amplitude` nor `prior`, the prior is the paper's: uniform in ln K from 0.05 to
    500 km/s, in ln P from 1 to 800 days, and in eccentricity from 0 to 0.9. With either, K is that
    of `annotate`. The same star always gives the same numbers. The arguments broadcast.

    Parameters
    ----------
    error, n_transits, ln_sigma, ln_sigma_err : array-like
        As for `pvalue`.
    duration : array-like or `~astropy.units.Quantity`
        Gaia's ``rv_time_duration``; days unless it has a unit.
    amplitude : array-like or `~astropy.units.Quantity`, optional
        Gaia's ``rv_amplitude_robust``; km/s unless it has a unit. It narrows K for a star that
        stands clear of its noise, and keeps K from resting on an outlier transit. Where it is
        missing, not positive, or far wider than the scatter allows, K comes from the scatter alone.
    prior : `OrbitPrior`, optional
        What is assumed of the orbit.

    Returns
    -------
    `~numpy.ndarray`
        Of shape (n, 5); a single star given as scalars has n = 1. A row is NaN where a value is
        missing or impossible, or is outside the tables: 3 to 500 transits, 0.02 to 4000 days, and
        an `ln_sigma_err` up to 3.

    Examples
    --------
    >>> from paired import semiamplitude
    >>> semiamplitude([2.0], [20], ln_sigma=0.0, ln_sigma_err=0.2, duration=900).round()
    array([[ 9., 10., 11., 16., 25.]])
    >>> semiamplitude([2.0], [20], 0.0, 0.2, 900, amplitude=21.0).round()
    array([[ 8.,  9., 10., 13., 17.]])
    """
    shape, (error, n, ln_sigma, ln_sigma_err, duration, ranges) = broadcast_numbers(
        error=(error, "km / s"),
        n_transits=(n_transits, None),
        ln_sigma=(ln_sigma, None),
        ln_sigma_err=(ln_sigma_err, None),
        duration=(duration, "d"),
        amplitude=(np.nan if amplitude is None else amplitude, "km / s"),
    )
    prior = check_prior(prior) or (None if amplitude is None else DEFAULT_PRIOR)
    given = {"error": error, "n_transits": n, "duration": duration, "amplitude": ranges}
    stars = Stars.of(len(error), given)
    covered = is_scorable(error, n, ln_sigma, ln_sigma_err, stars.release) & is_known(duration)
    covered &= (n <= MAX_TRANSITS) & (ln_sigma_err <= MAX_LN_SIGMA_ERR)
    evidence = Evidence.of_error(stars, ln_sigma, ln_sigma_err, np.zeros(len(stars)))[covered]
    if amplitude is not None:
        evidence = _with_amplitude(evidence, usable_amplitude(stars, covered)[covered])
    result = np.full((len(stars), len(PERCENTILES)), np.nan)
    result[covered] = k_percentiles(evidence, prior)
    return result.reshape(*(shape or (1,)), len(PERCENTILES))


@np.errstate(over="ignore")
def _with_amplitude(stars: Evidence, amplitude: Floats) -> Evidence:
    n, release = stars.n_transits, stars.release
    outlier = has_outlier(stars.error, n, amplitude, stars.ln_sigma, release)
    of_range = release.catalog_error(scatter_of_range(amplitude, n) ** 2, n)
    error = np.where(outlier, of_range, stars.error)
    return replace(stars, error=error, amplitude=amplitude, outlier=outlier)


def k_percentiles(stars: Evidence, prior: OrbitPrior | None) -> Floats:
    """K at `PERCENTILES`, for stars with a score and a duration. No prior means the paper's."""
    if prior is None:
        return paper_percentiles(stars)
    result = np.empty((len(stars), len(PERCENTILES)))
    if not len(stars):
        return result
    transits = equivalent_transits(stars.n_transits, stars.visibility_periods)
    cadences = np.array([transit_index(transits), span_index(stars.duration, stars.release)])
    table = semiamplitudes.table_for(prior, stars.release, cadences)

    def fill(rows: slice) -> None:
        ln_level, indices = _place_in_table(stars[rows])
        ln_k = interpolate(table, [*cadences[:, rows], *indices]) + ln_level[:, None]
        result[rows] = np.exp(ln_k)

    for_blocks(fill, len(stars), _BLOCK)
    if prior != DEFAULT_PRIOR:
        _warn_of_misfit(stars, result[:, -1])
    return result


def _warn_of_misfit(stars: Evidence, most: Floats) -> None:
    """No orbit's rms velocity is more than its K, so the prior, not the star, has set such a K."""
    width = semiamplitudes.single_star_width(stars.n_transits, stars.ln_sigma_err)
    excess = stars.variance - np.exp(2 * (stars.ln_sigma + _NOISE_REACH * width))
    if np.any(excess > np.square(_MOST_GAIN * most)):
        warn(
            "No orbit of the prior moves some stars as much as they scatter. Their K and their "
            "companions are the prior's nearest, and no measurement: widen the prior."
        )


def _place_in_table(stars: Evidence) -> tuple[Floats, list[Floats]]:
    """ln of each star's level, and its fractional index along the axes after the cadence's."""
    n, error = stars.n_transits, stars.ln_sigma_err
    ln_excess = ln_scatter_ratio(stars.error, n, stars.ln_sigma, stars.release)
    ln_level = stars.ln_sigma + (np.logaddexp(0, 2 * ln_excess) + np.log1p(-1 / n)) / 2
    shape = semiamplitudes.FIRST_SHAPE + _index(stars.ln_shape, semiamplitudes.SHAPES)
    shape[np.isnan(shape)] = semiamplitudes.NO_SHAPE
    return ln_level, [
        _index(error, semiamplitudes.NOISE_ERRORS),
        semiamplitudes.DEVIATES.index(ln_excess / semiamplitudes.single_star_width(n, error)),
        _index(ln_level, semiamplitudes.LN_LEVELS),
        np.where(stars.outlier, semiamplitudes.OUTLIER, shape),
    ]


def _index(values: Floats, nodes: Floats) -> Floats:
    return np.interp(values, nodes, np.arange(len(nodes)))
