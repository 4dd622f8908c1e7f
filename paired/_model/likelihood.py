"""The terms of the likelihood: of a star's scatter, of its amplitude, and of its ``ruwe``.

Each is given along an axis of what an orbit would do, so that any set of orbits can be weighed by
looking it up. They multiply.

With x² the N velocities' sum of squares about their mean, and A² that of the orbit alone, x²/σ² is
a non-central χ² with N − 1 degrees of freedom and a non-centrality of A²/σ². Its tables run over
ln(x/σ), which the uncertain noise is summed along, and ln(A/x), which the orbits are summed along.
"""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
from scipy import special

from paired._core.arrays import Bools, Floats, Ints
from paired._model import calibration
from paired._model.forward import Motion
from paired._model.grids import each_times, groups_of
from paired._model.ruwe import RuweNoise

STEP = 0.04
"""Of the logarithmic axes below."""

LN_SIGNIFICANCE = np.arange(-7, 6.5, STEP)
"""ln(x/σ). Past the last node the noise no longer matters, so it serves for any stronger signal."""

LN_SIGNALS = STEP * np.arange(-140.0, 100)
"""ln(A/x), along which `of_scatter` lies."""

# Dense near 0, where the likelihood of a strong signal is a narrow peak.
_HALF_STEPS = np.arcsinh(0.003 * np.sinh(np.arange(-11.8, 12.9, 0.04)))
RATIO_EDGES, RATIOS = _HALF_STEPS[: len(_HALF_STEPS) // 2 * 2 - 1 : 2], _HALF_STEPS[1:-2:2]
"""Cells of ln(A/x) that resolve the χ² itself, and their centres."""

LN_SHAPES = np.linspace(0.6, 1.62, 18)
"""ln(range/rms): 1.04 for a circular orbit that is well covered, and about 1.35 for noise."""

LN_WOBBLES = STEP * np.arange(-275.0, 75)
"""ln of a wobble in AU, over the cube root of the primary's mass; `of_ruwe` lies along it."""

LEAST_LIKELIHOOD = 1e-10
"""Of the peak. Where no orbit explains every measurement, each alone still speaks.

This also keeps every product clear of the slow numbers at the bottom of single precision.
"""

LEAST_FIT = 2e3 * LEAST_LIKELIHOOD
"""Orbits that all have less than this lie on the floor: none of them explains the star."""

_LN_BESSEL_ARGUMENT = np.arange(-12, 18, 0.008)
_LN_IN_NOISES = STEP * np.arange(-100.0, 180)  # a wobble over the star's astrometric noise
_NARROWEST_ERROR = 0.025  # a Gaussian that the nodes still resolve
_RARELY_QUIETER = 1e-3


# The scatter.


def ln_chi_density(dof: int, ln_x: Floats, ln_a: Floats) -> Floats:
    """ln of the density of ln x, for x and A in units of σ.

    p = 2 (x²/2)^(ν+1) exp(−(x − A)²/2) B(xA) / Γ(ν + 1), with ν = dof/2 − 1 and
    B(z) = Γ(ν + 1) (2/z)^ν I_ν(z) exp(−z), which is 1 with no orbit.
    """
    central = dof * ln_x + (1 - dof / 2) * np.log(2) - special.gammaln(dof / 2)
    bessel = np.interp(ln_x + ln_a, _LN_BESSEL_ARGUMENT, _ln_bessel(dof), left=0)
    return central + bessel - np.square(np.exp(ln_x) - np.exp(ln_a)) / 2


@lru_cache(maxsize=512)
def _ln_bessel(dof: int) -> Floats:
    order, z = dof / 2 - 1, np.exp(_LN_BESSEL_ARGUMENT)
    small, large = z[z < 100], z[z >= 100]
    series = np.log(special.hyp0f1(order + 1, small**2 / 4)) - small
    beyond = np.log(special.ive(order, large)) - order * np.log(large / 2)
    return np.concatenate([series, beyond + special.gammaln(order + 1)])


def single_density(dof: int) -> Floats:
    """The density of ln x with no orbit, along `LN_SIGNIFICANCE`."""
    return np.exp(ln_chi_density(dof, LN_SIGNIFICANCE, np.array(-np.inf)))


@lru_cache(maxsize=128)
def orbit_density(dof: int) -> Floats:
    """The density of ln x, of shape (`LN_SIGNIFICANCE`, `RATIOS`)."""
    ln_x = LN_SIGNIFICANCE[:, None]
    return np.exp(np.maximum(ln_chi_density(dof, ln_x, ln_x + RATIOS), -200))


def exclusion_weights(dof: int) -> Floats:
    """How much P(less scatter than x) falls across each cell of ln(A/x), by ln(x/σ).

    A non-central χ²'s distribution function falls, with its non-centrality, at the rate of the
    density with two more degrees of freedom.
    """
    return orbit_density(dof + 2) * (np.exp(2 * RATIOS) * np.diff(RATIO_EDGES))


def noise_weights(centre: Floats, width: Floats, nodes: Floats = LN_SIGNIFICANCE) -> np.ndarray:
    """Weights along `nodes` (a new last axis), for ln(x/σ) ~ Normal(centre, width)."""
    centre = centre.clip(*LN_SIGNIFICANCE[[0, -1]])[..., None]
    distance = (nodes - centre) / np.maximum(width, _NARROWEST_ERROR)[..., None]
    weights = np.exp(np.maximum(np.square(distance, dtype=np.float32) / -2, -35))
    return weights / weights.sum(axis=-1, keepdims=True)


def ln_root_sum_of_squares(
    variance: Floats, n: Ints, ln_sigma: Floats, ln_sigma_err: Floats
) -> Floats:
    """ln x, raised to what a quiet star can show: an error at Gaia's floor gives x = 0."""
    counts, rows = np.unique(n, return_inverse=True)
    quietest = special.chdtri(counts - 1, 1 - _RARELY_QUIETER)[rows]
    least = quietest * np.exp(2 * (ln_sigma - 2 * ln_sigma_err))
    return np.log(np.maximum((n - 1) * variance, least)) / 2


def of_scatter(
    n: Ints, ln_significance: Floats, ln_sigma_err: Floats, smoothing: float = 0.0
) -> np.ndarray:
    """The likelihood of each star's scatter, of shape (stars, `LN_SIGNALS`), from its peak.

    `smoothing` is the standard deviation of ln A within whatever cells it will be read for.
    """
    likelihood = np.empty((len(n), len(LN_SIGNALS)), np.float32)
    for rows in groups_of(n, 1024):
        of_noise = noise_weights(ln_significance[rows], ln_sigma_err[rows])
        likelihood[rows] = each_times(of_noise, _with_gain(int(n[rows[0]]) - 1, smoothing))
    # The floor slopes, so that of orbits that all fit badly the nearest is still preferred.
    floor = 100 * LEAST_LIKELIHOOD * np.exp(-2 * np.abs(LN_SIGNALS), dtype=np.float32)
    return np.maximum(likelihood / likelihood.max(axis=1, keepdims=True), floor)


@lru_cache(maxsize=256)
def _with_gain(dof: int, smoothing: float) -> np.ndarray:
    return np.maximum(orbit_density(dof) @ _gains(smoothing), 1e-20).astype(np.float32)


@cache
def _gains(smoothing: float) -> Floats:
    """The chance that a true signal (columns) is measured within each of the fine cells (rows)."""
    below = sum(
        share * special.ndtr((RATIO_EDGES[:, None] - LN_SIGNALS) / np.hypot(error, smoothing))
        for share, error in zip(calibration.GAIN_SHARES, calibration.GAIN_ERRORS, strict=True)
    )
    return np.diff(np.asarray(below)[1:-1], axis=0, prepend=0, append=1)


# The amplitude. With the scatter it tells the shape of the curve, and so how much of it was seen.


def expected_range(n: Floats | Ints | int) -> Floats:
    """The mean range of `n` draws from a standard normal, by Blom's approximation."""
    return 2 * special.ndtri((n - 0.375) / (n + 0.25))


def least_shape(n: Floats | int, amplitude_in_noises: Floats | float = np.inf) -> Floats:
    """The range over the rms, below which a star's scatter is put down to an outlier.

    No N velocities have under 2. About one in a thousand goes below these: of normal epochs, and
    of a circular orbit's.
    """
    is_noise = amplitude_in_noises < calibration.NOISE_ALONE * expected_range(n)
    likely = np.where(is_noise, 0.42 + 1.2 / np.sqrt(n), 0.7 + 0.75 / np.sqrt(n))
    return 2 / np.minimum(likely, 1)


def scatter_of_range(amplitude: Floats, n: Floats | int) -> Floats:
    """The s of normal epochs that span the amplitude, once an outlier is set aside."""
    return amplitude / expected_range(np.maximum(n - 1, 2))


def of_shape(n: Floats | int, ln_shape: Floats, noise_fraction: Floats) -> Floats:
    """The likelihood of an observed ln(range/rms), along `LN_SHAPES` (a new last axis).

    As σ/s, the `noise_fraction`, goes from 0 to 1, the shape goes from the orbit's to the noise's.
    The exponents and the noise's width follow simulated stars. A shape of NaN says nothing.
    """
    n, of_orbit = np.asarray(n)[..., None], 1 - np.minimum(noise_fraction, 1)[..., None]
    of_noise = np.log(expected_range(n) / np.sqrt(1 - 1.45 / n))
    mean = of_noise + (LN_SHAPES - of_noise) * of_orbit**1.8
    width = 0.105 * -np.expm1((2 - n) / 2.2) * (1 - of_orbit**3.2)
    width = np.hypot(width, calibration.SHAPE_ERROR)
    deviate = (ln_shape.clip(*LN_SHAPES[[0, -1]])[..., None] - mean) / width
    density = np.exp(-(deviate**2) / 2) / (np.sqrt(2 * np.pi) * width) + calibration.ODD_SHAPES
    return np.where(np.isnan(density), 1, density)


def shape_cells(motion: Motion) -> Ints:
    """The nearest of `LN_SHAPES` to each orbit's."""
    return nearest(LN_SHAPES, np.log(motion.peak_to_peak / motion.rms))


def with_outlier(motion: Motion, n: int) -> tuple[Floats, Floats]:
    """For a star that shows an outlier: the rms that each orbit would seem to have, and its weight.

    The outlier is either a bad transit, or the periastron of the orbit itself.
    """
    clipped = motion.peak_to_peak < least_shape(n) * motion.rms
    of_range = scatter_of_range(motion.peak_to_peak, n) * np.sqrt(1 - 1 / n)
    weight = np.where(clipped, calibration.CLIPPED_ORBIT_WEIGHT / calibration.OUTLIER_RATE, 1.0)
    return np.where(clipped, of_range, motion.rms), weight


# ruwe.


def of_ruwe(
    like: RuweNoise,
    ruwe: Floats,
    parallax: Floats,
    mass: Floats,
    neighbours: float = calibration.NEIGHBOUR_SHARE,
) -> np.ndarray:
    """The likelihood of each ruwe, of shape (stars, `LN_WOBBLES`), from its peak.

    It is level for a star whose `parallax` is NaN.
    """
    known: Bools = ~np.isnan(parallax)
    mean, width = (each.T for each in like.ln_ruwe(np.exp(_LN_IN_NOISES)[:, None]))
    deviate = (np.log(ruwe)[:, None] - mean) / width
    # A ruwe far below the centre says no more than one a little below it.
    deviate -= np.minimum(deviate[:, :1] + 3, 0)
    bell = np.exp(-np.minimum(np.square(deviate, dtype=np.float32) / 2, 35))
    alone = np.where(known[:, None], bell / width.astype(np.float32), np.float32(1))
    in_noises = each_times(alone, _with_neighbour(neighbours))

    per_au = np.where(known, parallax / like.noise, 1) * np.cbrt(mass)
    shift = np.rint((np.log(per_au) + LN_WOBBLES[0] - _LN_IN_NOISES[0]) / STEP).astype(np.intp)
    nodes = (shift[:, None] + np.arange(len(LN_WOBBLES))).clip(0, len(_LN_IN_NOISES) - 1)
    likelihood = np.take_along_axis(in_noises, nodes, axis=1)
    return np.maximum(likelihood / likelihood.max(axis=1, keepdims=True), LEAST_LIKELIHOOD)


@cache
def _with_neighbour(share: float) -> np.ndarray:
    def below(ln_wobble: Floats) -> Floats:
        deviate = (ln_wobble - calibration.NEIGHBOUR_LN_SIZE) / calibration.NEIGHBOUR_LN_WIDTH
        return special.ndtr(deviate)

    return adding_wobble(_LN_IN_NOISES, share, below)


def adding_wobble(ln_nodes: Floats, share: float, below: Callable[[Floats], Floats]) -> np.ndarray:
    """The chance of each total wobble (rows) from each own one, if a `share` have another too.

    `below` is the distribution function of the other's logarithm. The two add in quadrature.
    """
    room = np.exp(2 * ln_nodes[:-1] + STEP)[:, None] - np.exp(2 * ln_nodes)
    less = np.where(room > 0, below(np.log(np.maximum(room, 1e-30)) / 2), 0)
    chances = np.diff(less, axis=0, prepend=0, append=1)
    chances[chances < LEAST_LIKELIHOOD] = 0
    return (share * chances + (1 - share) * np.eye(len(ln_nodes))).astype(np.float32)


def nearest(nodes: Floats, values: Floats) -> Ints:
    """The index of the nearest of some evenly spaced nodes."""
    index = np.rint((values - nodes[0]) / (nodes[1] - nodes[0]))
    return index.clip(0, len(nodes) - 1).astype(np.intp)
