"""The p-value: the χ² tail of a star's scatter, averaged over the uncertainty of its noise.

The observed ln(s/σ₀) is the sum of two random terms: the log of a sample scatter over the true σ,
and the error of ln σ₀. The likeliest way to split it between them has a closed form. The signed
root of that split's deviance is nearly a standard normal, so whatever is tabulated against it
varies slowly.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from paired._core.arrays import Floats, broadcast_numbers
from paired._core.gaia import MIN_TRANSITS, RELEASE, Release
from paired._core.public import public
from paired._core.runtime import for_blocks
from paired._model.grids import load_table

TABLE_SHAPE = (17, 49, 161)
ROOT_SCALE = 5.0  # half of the table's nodes have a signed root smaller than this
_BLOCK = 16_384
_LARGEST_LN_RATIO = 150.0  # keeps the deviance finite for any input


@public
def pvalue(
    error: ArrayLike, n_transits: ArrayLike, ln_sigma: ArrayLike, ln_sigma_err: ArrayLike = 0
) -> Floats:
    """The chance that a single star shows a velocity error at least this large.

    It is not the probability of being single. The arguments broadcast against each other.

    Parameters
    ----------
    error : array-like or `~astropy.units.Quantity`
        Gaia's ``radial_velocity_error``; km/s unless it has a unit.
    n_transits : array-like
        Gaia's ``rv_nb_transits``.
    ln_sigma : array-like
        ln of a single star's noise in one transit, in km/s, as a `NoiseMap` gives it.
    ln_sigma_err : array-like
        The standard deviation of `ln_sigma`, over which the χ² tail is averaged.

    Returns
    -------
    `~numpy.ndarray`
        NaN where a value is missing or impossible, or there are fewer than 3 transits. It
        underflows to 0 for strong binaries; the column ``rv_log10_pval`` of `annotate` does not.

    Examples
    --------
    >>> from paired import pvalue
    >>> pvalue([0.3, 0.6], 20, ln_sigma=0.0, ln_sigma_err=0.2).round(4)
    array([0.4774, 0.0011])
    """
    shape, (error, n, ln_sigma, ln_sigma_err) = broadcast_numbers(
        error=(error, "km / s"),
        n_transits=(n_transits, None),
        ln_sigma=(ln_sigma, None),
        ln_sigma_err=(ln_sigma_err, None),
    )
    error = np.where(error > RELEASE.max_error, np.nan, error)
    log10_tail = log10_pvalue(error, n, ln_sigma, ln_sigma_err, RELEASE)
    return np.exp(log10_tail * np.log(10)).reshape(shape)[()]


def log10_pvalue(
    error: Floats, n: Floats, ln_sigma: Floats, ln_sigma_err: Floats, release: Release
) -> Floats:
    """log10 of `pvalue` for flat arrays, finite however small that is."""
    result = np.empty(len(error))

    def fill(rows: slice) -> None:
        star = error[rows], n[rows], ln_sigma[rows], ln_sigma_err[rows]
        result[rows] = _ln_pvalue(*star, release) / np.log(10)

    for_blocks(fill, len(result), _BLOCK)
    return result


def is_scorable(
    error: Floats, n: Floats, ln_sigma: Floats, ln_sigma_err: Floats, release: Release
) -> np.ndarray:
    """Whether each star has what the model needs."""
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.isfinite(error + n + ln_sigma + ln_sigma_err)
    whole = (n >= MIN_TRANSITS) & (n == np.floor(n))
    return finite & whole & (error >= np.float32(release.min_error)) & (ln_sigma_err >= 0)


def ln_scatter_ratio(error: Floats, n: Floats, ln_sigma: Floats, release: Release) -> Floats:
    """ln(s/σ₀), held within finite bounds."""
    with np.errstate(divide="ignore", over="ignore"):
        ln_ratio = np.log(release.sample_variance(error, n)) / 2 - ln_sigma
    return np.clip(ln_ratio, -_LARGEST_LN_RATIO, _LARGEST_LN_RATIO)


def ln_chi2_tail(chi2: Floats, dof: Floats) -> Floats:
    """ln of the upper tail of χ², by its asymptotic series where the tail underflows."""
    k, x = np.broadcast_arrays(dof / 2, chi2 / 2)
    tail = special.gammaincc(k, x)
    far = tail < 1e-300
    result = np.log(np.where(far, 1, tail))
    k, x = k[far], x[far]
    gap = x - k + 1
    result[far] = k * np.log(x) - x - special.gammaln(k) - np.log(gap + (k - 1) / (gap + 2))
    return result


def table_position(dof: Floats, var_ratio: Floats, root: Floats) -> list[Floats]:
    """Where a star lies along each axis of the table, from 0 to 1."""
    return [
        np.sqrt(2 / dof),
        np.arctan(np.sqrt(var_ratio)) * (2 / np.pi),
        (1 + root / (np.abs(root) + ROOT_SCALE)) / 2,
    ]


def _ln_pvalue(
    error: Floats, n: Floats, ln_sigma: Floats, ln_sigma_err: Floats, release: Release
) -> Floats:
    result = np.full(len(error), np.nan)
    scorable = is_scorable(error, n, ln_sigma, ln_sigma_err, release)
    if (rows := scorable & (ln_sigma_err > 0)).any():
        ln_ratio = ln_scatter_ratio(error[rows], n[rows], ln_sigma[rows], release)
        result[rows] = _ln_averaged_tail(ln_ratio, n[rows] - 1, ln_sigma_err[rows])
    if (rows := scorable & (ln_sigma_err == 0)).any():
        dof, ln_ratio = n[rows] - 1, ln_scatter_ratio(error[rows], n[rows], ln_sigma[rows], release)
        result[rows] = ln_chi2_tail(dof * np.exp(2 * ln_ratio), dof)
    return result


def _ln_averaged_tail(ln_ratio: Floats, dof: Floats, ln_sigma_err: Floats) -> Floats:
    """The tail is that of a standard normal beyond the signed root plus a tabulated correction."""
    var_ratio = variance_ratio(dof, ln_sigma_err)
    root, ln_excess = signed_root(ln_ratio, dof, var_ratio)
    # In the upper tail the χ² steepens, so that the noise's error counts for more.
    position = table_position(dof, var_ratio * np.exp(np.maximum(ln_excess, 0)), root)
    indices = [along * (nodes - 1) for along, nodes in zip(position, TABLE_SHAPE, strict=True)]
    return special.log_ndtr(-(root + _correction(indices)))


def _correction(indices: list[Floats]) -> Floats:
    """The table, linear along each axis. `scipy.ndimage` takes longer to import than to run."""
    table = load_table("tail")["correction"]
    first, ends = np.zeros(len(indices[0]), np.intp), []
    for index, nodes, stride in zip(indices, table.shape, table.strides, strict=True):
        node = np.minimum(index.astype(np.intp), nodes - 2)
        step, share = stride // table.itemsize, 1 - (index - node)
        first += node * step
        ends.append([(0, share), (step, 1 - share)])
    total = np.zeros(len(first))
    for (i, a), (j, b), (k, c) in product(*ends):
        total += table.ravel()[i + j + k :].take(first, mode="clip") * a * b * c
    return total


def signed_root(ln_ratio: Floats, dof: Floats, var_ratio: Floats) -> tuple[Floats, Floats]:
    """The signed root, and ln(s²/σ²) at the likeliest σ.

    `ln_ratio` is ln(s/σ₀), and `var_ratio` is what `variance_ratio` gives.
    """
    with np.errstate(divide="ignore"):
        total = 2 * ln_ratio + var_ratio
        ln_excess = total - special.wrightomega(total + np.log(var_ratio))
    return root_at(ln_excess, dof, var_ratio), ln_excess


def variance_ratio(dof: Floats, ln_sigma_err: Floats) -> Floats:
    """The variance of ln σ over that of the log of a sample scatter."""
    return 2 * dof * ln_sigma_err**2


def root_at(ln_excess: Floats, dof: Floats, var_ratio: Floats) -> Floats:
    """The signed root of a star whose likeliest ln(s²/σ²) is `ln_excess`."""
    excess = np.expm1(ln_excess)
    deviance = dof * (excess - ln_excess + var_ratio / 2 * excess**2)
    return np.copysign(np.sqrt(np.abs(deviance)), ln_excess)


def ln_ratio_at(ln_excess: Floats, var_ratio: Floats) -> Floats:
    """The ln(s/σ₀) of a star whose likeliest ln(s²/σ²) is `ln_excess`."""
    return (ln_excess + var_ratio * np.expm1(ln_excess)) / 2
