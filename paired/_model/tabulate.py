"""Build the packaged tables, or those named: ``python -m paired._model.tabulate [NAME ...]``."""

import sys
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import ndimage, special
from scipy.stats import qmc

from paired._core.arrays import Floats
from paired._core.paths import atomic_path
from paired._core.runtime import for_blocks, load_jax
from paired._model import amplitude, grids
from paired._model.grids import Array, table_path
from paired._model.paper_prior import (
    DURATION_RANGE,
    MAX_ECCENTRICITY,
    PERCENTILES,
    PERIOD_RANGE,
    unit_velocity,
)
from paired._model.tail import ROOT_SCALE, TABLE_SHAPE, blur_of, ln_chi2_tail, ln_ratio_at, root_at


def solve_ln_excess(root_of: Callable[[Floats], Floats], root: Floats) -> Floats:
    """The ln(s²/σ²) at which the rising function `root_of` gives `root`, by bisection."""
    low, high = np.full(root.shape, -100.0), np.full(root.shape, 40.0)
    for _ in range(60):
        middle = (low + high) / 2
        above = root_of(middle) > root
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


# The tail: what turns the signed root into the exact normal deviate of the averaged tail.

_STEPS = np.linspace(-14, 14, 281)  # in widths of the integrand about its peak
_LOWEST_ROOT = -9.0  # below this the tail is 1 to the last digit


def build_tail() -> dict[str, np.ndarray]:
    """The table, on the axes of `table_position`. The correction is 0 at their infinite ends."""
    by_dof, by_blur, by_root = (np.linspace(0, 1, nodes) for nodes in TABLE_SHAPE)
    signed = 2 * by_root[1:-1] - 1
    root = np.maximum(ROOT_SCALE * signed / (1 - np.abs(signed)), _LOWEST_ROOT)
    correction = np.zeros(TABLE_SHAPE)
    for i, dof in enumerate(2 / by_dof[1:] ** 2, 1):
        for j, blur in enumerate(np.tan(by_blur[:-1] * np.pi / 2) ** 2):
            correction[i, j, 1:-1] = _normal_deviate(root, dof, blur) - root
    correction[..., 0] = correction[..., 1]
    return {"correction": correction.astype(np.float32)}


def _normal_deviate(root: Floats, dof: Floats, peak_blur: float) -> Floats:
    def blur_at(ln_excess: Floats) -> Floats:
        return peak_blur * np.exp(-np.maximum(ln_excess, 0))

    ln_excess = solve_ln_excess(lambda guess: root_at(guess, dof, blur_at(guess)), root)
    blur = blur_at(ln_excess)
    upper = root >= 0
    integrate = _over_scatter if peak_blur > 1 else _over_noise
    ln_tail = integrate(ln_excess[:, None], blur[:, None], upper[:, None], dof)
    return np.where(upper, -1, 1) * special.ndtri_exp(ln_tail)


def _over_noise(ln_excess: Floats, blur: Floats, upper: np.ndarray, dof: Floats) -> Floats:
    """ln of the smaller tail, as the χ² tail summed over the noise: for a narrow error."""
    sigma_err = np.sqrt(blur / (2 * dof))
    deviate = np.sqrt(blur * dof / 2) * np.expm1(ln_excess) + _STEPS
    chi2 = dof * np.exp(2 * (ln_ratio_at(ln_excess, blur) - sigma_err * deviate))
    ln_tail, upper = np.empty(chi2.shape), upper[:, 0]
    with np.errstate(divide="ignore"):
        ln_tail[upper] = ln_chi2_tail(chi2[upper], dof)
        ln_tail[~upper] = np.log(special.chdtr(dof, chi2[~upper]))
    ln_weight = np.log((_STEPS[1] - _STEPS[0]) / np.sqrt(2 * np.pi)) - deviate**2 / 2
    return special.logsumexp(ln_tail + ln_weight, axis=1)


def _over_scatter(ln_excess: Floats, blur: Floats, upper: np.ndarray, dof: Floats) -> Floats:
    """ln of the smaller tail, as the noise's tail summed over χ²: for a wide error."""
    k = dof / 2
    width = 1.5 / np.sqrt(k * np.exp(np.maximum(ln_excess, 0)))
    excess = ln_excess + width * _STEPS
    ln_density = k * (np.log(k) + excess - np.exp(excess)) - special.gammaln(k)
    deviate = (excess / 2 - ln_ratio_at(ln_excess, blur)) / np.sqrt(blur / (2 * dof))
    ln_tail = special.log_ndtr(np.where(upper, deviate, -deviate))
    return special.logsumexp(ln_tail + ln_density + np.log(width * (_STEPS[1] - _STEPS[0])), axis=1)


# The likelihood of a star's rms velocity, averaged over the error of its noise.

# A strong binary's peak is widened to this in ln A, so that the nodes resolve it. It moves no
# percentile by more than 0.1%.
_NARROWEST_PEAK = 0.002
_LOWEST = -31.0  # of ln L, from its peak
_SEARCH = grids.Axis(-6.0, 4.0, centre=0.0, scale=0.004, size=112)
_LN_BESSEL_ARGUMENT = np.linspace(-12, 18, 15_001)


def build_likelihood() -> dict[str, np.ndarray]:
    """ln L at the nodes about each centre, and the centres; by dof, blur and signed root."""
    shape = (len(grids.DOF_NODES), grids.BLUR_NODES, grids.ROOT.size)
    centre = np.empty(shape, np.float32)
    ln_likelihood = np.empty((*shape, grids.AMPLITUDE.size), np.int16)

    def fill(block: slice) -> None:
        row = divmod(block.start, grids.BLUR_NODES)
        centre[row], ln_likelihood[row] = likelihood_row(*row)

    for_blocks(fill, shape[0] * shape[1], 1)
    return {"centre": centre, "ln_likelihood": ln_likelihood}


def likelihood_row(dof_node: int, blur_node: int) -> tuple[Floats, Floats]:
    """The centre, and ln L in whole units, at every node of the signed root."""
    dof = grids.DOF_NODES[dof_node]
    stars = _Stars(dof, grids.ln_sigma_err_at(dof, blur_node))
    centre = stars.steepest_amplitude()
    ln_likelihood = stars.ln_likelihood(centre[:, None] + grids.AMPLITUDE.nodes)
    # A soft floor, since a kink would ring under cubic interpolation.
    floored = _LOWEST + 2 * np.logaddexp(0, (ln_likelihood - _LOWEST) / 2)
    return centre, np.round(floored / grids.LIKELIHOOD_UNIT)


class _Stars:
    """One star at each node of the signed root. Velocities are in the unit of `grids.ln_level`."""

    def __init__(self, dof: Floats, ln_sigma_err: Floats) -> None:
        blur = blur_of(dof, ln_sigma_err)
        ln_excess = solve_ln_excess(lambda guess: root_at(guess, dof, blur), grids.ROOT.nodes)
        ln_scatter = -grids.ln_level(np.zeros_like(ln_excess), ln_excess)
        # From the noise that a single star would have, to the map's own, and well past both.
        single = np.sqrt(blur * dof / 2) * np.expm1(ln_excess)
        steps = int(23 / 0.8 * np.sqrt(1 + blur)) if blur else 1
        deviate = np.linspace(np.minimum(single, 0) - 7, np.minimum(single, 9) + 7, steps).T
        ln_sigma = (ln_scatter - ln_ratio_at(ln_excess, blur))[:, None] + ln_sigma_err * deviate
        ln_floor = ln_scatter[:, None] + np.log(_NARROWEST_PEAK * np.sqrt(dof))
        self.dof, self.ln_scatter, self.ln_prior = dof, ln_scatter, -(deviate**2) / 2
        self.ln_sigma = np.logaddexp(8 * ln_sigma, 8 * ln_floor) / 8

    def ln_likelihood(self, ln_amplitude: Floats) -> Floats:
        """ln of the non-central χ² density of s², from its peak, for a row of A for each star."""
        result = np.empty_like(ln_amplitude)
        for star, (ln_s, ln_sigma) in enumerate(zip(self.ln_scatter, self.ln_sigma, strict=True)):
            ln_precision = np.log(self.dof) - 2 * ln_sigma
            ln_a = ln_amplitude[star, :, None]
            terms = _ln_scaled_bessel(int(self.dof), ln_s + ln_a + ln_precision)
            terms -= (np.exp(ln_s) - np.exp(ln_a)) ** 2 / 2 * np.exp(ln_precision)
            terms += self.ln_prior[star] - self.dof * ln_sigma
            top = terms.max(axis=1)
            result[star] = top + np.log(np.exp(np.maximum(terms - top[:, None], -50)).sum(axis=1))
        return result - result.max(axis=1, keepdims=True)

    def steepest_amplitude(self) -> Floats:
        """The mean of ln A, weighted by the square of the likelihood's slope."""
        centre = np.zeros(len(self.ln_scatter))
        for _ in range(3):
            nodes = centre[:, None] + _SEARCH.nodes
            weight = np.diff(np.exp(self.ln_likelihood(nodes))) ** 2 / np.diff(nodes)
            centre = np.average((nodes[:, 1:] + nodes[:, :-1]) / 2, axis=1, weights=weight)
        return centre


def _ln_scaled_bessel(dof: int, ln_z: Floats) -> Floats:
    """ln(I(z) exp(-z) / z^ν), for the order ν = dof/2 - 1."""
    return np.interp(ln_z, _LN_BESSEL_ARGUMENT, _bessel_table(dof))


@cache
def _bessel_table(dof: int) -> Floats:
    order, z = dof / 2 - 1, np.exp(_LN_BESSEL_ARGUMENT)
    small = z < 100
    series = np.log(special.hyp0f1(order + 1, z[small] ** 2 / 4)) - z[small]
    series -= order * np.log(2) + special.gammaln(order + 1)
    return np.concatenate(
        [series, np.log(special.ive(order, z[~small])) - order * np.log(z[~small])]
    )


# The orbits: γ, the log of an orbit's rms velocity over its K, as some random transits see it. It
# depends on the duration T and the period P only through T/P. So there is one histogram for each
# thin slice in ln(T/P), and any duration's prior is the sum of a run of slices.

# Few transits give γ a long tail, which takes more orbits to trace.
_ORBITS_UP_TO_DOF = {18: 2**18, 499: 2**15}


def build_orbits() -> dict[str, np.ndarray]:
    """Counts by degrees of freedom, slice and bin of γ."""
    jax = load_jax()
    shapes = jax.jit(_shapes, static_argnums=2)
    rng = np.random.default_rng(2206_11275)
    slices = grids.DURATION_NODES + grids.PERIOD_SLICES - 1
    counts = np.zeros((len(grids.DOF_NODES), slices, grids.SHAPE.size - 1), np.uint16)
    fewest_cycles = DURATION_RANGE[0] / PERIOD_RANGE[1]
    for part in range(slices):
        done = 0
        for most, size in _ORBITS_UP_TO_DOF.items():
            dofs = tuple(int(dof) for dof in grids.DOF_NODES[done:] if dof <= most)
            orbits = qmc.Sobol(4, seed=rng).random(size).T
            orbits[0] = fewest_cycles * np.exp((part + orbits[0]) * grids.LN_DURATION_STEP)
            times = rng.random((size, most + 1), np.float32)
            for shape in np.asarray(shapes(orbits.astype(np.float32), times, dofs)):
                bins = np.minimum(grids.SHAPE.index(shape).astype(int), grids.SHAPE.size - 2)
                counts[done, part] = np.bincount(bins, minlength=grids.SHAPE.size - 1)
                done += 1
    return {"counts": counts}


def _shapes(orbits: Array, times: Array, dofs: tuple[int, ...]) -> Array:
    """γ of each orbit, from its first ``dof + 1`` transits."""
    xp = load_jax().numpy
    cycles, phase, eccentricity, omega = orbits[:, :, None]
    mean_anomaly = 2 * np.pi * ((cycles * times + phase) % 1 - 0.5)
    velocity = unit_velocity(xp, mean_anomaly, MAX_ECCENTRICITY * eccentricity, 2 * np.pi * omega)
    return xp.stack([xp.log(velocity[:, : dof + 1].var(axis=1, ddof=1)) / 2 for dof in dofs])


# The amplitude: percentiles of ln(K/A) among simulated stars. Velocities are in units of the noise.

_LN_K_RANGE = np.log([0.07, 3000.0])  # from the prior's least K under typical noise, to far beyond
_ORBITS_IN_A_BATCH, _NOISE_LEVELS = 4096, 8
_TRANSITS_IN_A_ROW = 3e7  # simulated for each number of transits and duration, but
_BATCH_RANGE = (8, 64)  # in no fewer or more batches than this
_BUNCH_GAPS = np.array([106.5 / 1440, 0.25], np.float32)  # days: the other telescope, the next turn

# What makes real stars less tidy than Kepler's curve plus noise.
_OUTLIER_RATE = 0.04  # of stars, with one transit off by
_LN_OUTLIER_SIZES = np.log([3.0, 300.0])  # times their scatter
# Of the prior's orbits whose periastron passes for an outlier. Real ones are rounder: strong
# binaries have an impossible A/s little more often than quiet stars do.
_CLIPPED_ORBITS_KEPT = 0.4
_GAIN_ERROR = 0.01  # in ln K, from templates and a companion's light; and
_POOR_GAIN_RATE, _POOR_GAIN_ERROR = 0.02, 0.2  # for a few stars much more
_SCATTER_ERROR = 0.015  # in ln s, from rounding and from transits that only one of the two counts

_EXCESS_STEP = 0.04
_EXCESS = np.arange(-2.0, 7.0, _EXCESS_STEP)  # the bins of ln(s/σ)
_LN_SHARE = grids.Axis(-9.0, 5.0, centre=np.log(0.5), scale=0.05, size=129)  # edges, of ln(K/A)
_BORROWED_STARS = 20


def build_amplitude() -> dict[str, np.ndarray]:
    """ln(K/A) by transits, duration, the noise's error, signal, A/s and percentile."""
    durations = range(len(amplitude.DURATION_NODES))
    rows = [[amplitude_row(i, j) for j in durations] for i in range(len(amplitude.TRANSIT_NODES))]
    return {"ln_share_of_amplitude": np.array(rows, np.float16)}


def amplitude_row(transit_node: int, duration_node: int) -> Floats:
    """The table at one number of transits and duration."""
    n, duration = amplitude.TRANSIT_NODES[transit_node], amplitude.DURATION_NODES[duration_node]
    rng = np.random.default_rng([2206_11275, transit_node, duration_node])
    batches = np.clip(_TRANSITS_IN_A_ROW // (n * _ORBITS_IN_A_BATCH * _NOISE_LEVELS), *_BATCH_RANGE)
    shape = (len(_EXCESS), len(amplitude.LN_RATIO_NODES), _LN_SHARE.size - 1)
    bins = []
    for _ in range(int(batches)):
        ln_k, ln_scatter, ln_amplitude = _observe_orbits(int(n), float(duration), rng)
        ln_ratio = ln_amplitude - ln_scatter
        excess = ln_amplitude - amplitude.without_outlier(ln_ratio, n)
        indices = (
            (excess - _EXCESS[0]) / _EXCESS_STEP + 0.5,
            amplitude.ratio_index(ln_ratio) + 0.5,
            _LN_SHARE.index(ln_k - ln_amplitude),
        )
        bins.append(np.ravel_multi_index([index.astype(int) for index in indices], shape, "clip"))
    counts = np.bincount(np.concatenate(bins), minlength=np.prod(shape)).reshape(shape)
    counts[[0, -1]] = 0  # they hold all that fell outside
    return np.array([_percentiles(counts, n, error) for error in amplitude.NOISE_ERROR_NODES])


def _bunched_times(n: int, duration: float, rng: np.random.Generator) -> Array:
    """Days. As for real stars, a bunch holds 1.2 transits when N is 10, and 2 when it is 30."""
    shape = (_ORBITS_IN_A_BATCH, n)
    extra = (n / 30) ** 1.3 * rng.lognormal(0, 0.45, (shape[0], 1))
    follows = rng.random(shape, np.float32) < extra / (1 + extra)
    starts = duration * rng.random(shape, np.float32)
    starts[:, 0], starts[:, -1], follows[:, [0, -1]] = 0, duration, False
    leader = np.maximum.accumulate(np.where(follows, 0, np.arange(n)), axis=1)
    elapsed = np.cumsum(rng.choice(_BUNCH_GAPS, shape), axis=1)
    return np.take_along_axis(starts - elapsed, leader, axis=1) + elapsed


def _observe_orbits(n: int, duration: float, rng: np.random.Generator) -> tuple[Array, ...]:
    """ln of K, s and A for a batch of the prior's orbits, each at several strengths."""
    ln_period, phase, eccentricity, omega = rng.random((4, _ORBITS_IN_A_BATCH, 1), np.float32)
    period = PERIOD_RANGE[0] * (PERIOD_RANGE[1] / PERIOD_RANGE[0]) ** ln_period
    mean_anomaly = 2 * np.pi * ((_bunched_times(n, duration, rng) / period + phase) % 1)
    # Short orbits cannot be very eccentric: this is the envelope of Moe & Di Stefano (2017).
    eccentricity *= np.clip(1 - (period / 2) ** (-2 / 3), 0, MAX_ECCENTRICITY)
    curves = unit_velocity(np, mean_anomaly, eccentricity, 2 * np.pi * omega)

    stars = (_NOISE_LEVELS, _ORBITS_IN_A_BATCH)
    level = (np.arange(_NOISE_LEVELS)[:, None] + rng.random(stars)) / _NOISE_LEVELS
    ln_k = _LN_K_RANGE[0] + level * np.diff(_LN_K_RANGE)
    gain_error = np.where(rng.random(stars) < _POOR_GAIN_RATE, _POOR_GAIN_ERROR, _GAIN_ERROR)
    measured = np.exp(rng.normal(ln_k, gain_error)).astype(np.float32)
    noise = rng.standard_normal(curves.shape, np.float32)
    # Each strength of an orbit gets another orbit's noise.
    velocity = np.stack([np.roll(noise, shift, axis=0) for shift in range(_NOISE_LEVELS)])
    velocity += measured[..., None] * curves

    spoilt = rng.random(stars) < _OUTLIER_RATE
    size = np.exp(rng.uniform(_LN_OUTLIER_SIZES[0], _LN_OUTLIER_SIZES[1], spoilt.sum()))
    size *= rng.choice([-1, 1], len(size)) * velocity[spoilt].std(axis=1, ddof=1)
    velocity[*np.nonzero(spoilt), rng.integers(n, size=len(size))] += size

    ln_scatter = rng.normal(np.log(velocity.std(axis=-1, ddof=1) + 1e-9), _SCATTER_ERROR)
    ranges = amplitude.median_and_range(velocity.reshape(-1, n))[1]
    ln_amplitude = np.log(ranges.reshape(stars) + 1e-9)
    ln_ratio = ln_amplitude - ln_scatter
    clipped = ~spoilt & (amplitude.without_outlier(ln_ratio, n) != ln_ratio)
    kept = ~clipped | (rng.random(stars) < _CLIPPED_ORBITS_KEPT)
    return ln_k[kept], ln_scatter[kept], ln_amplitude[kept]


def _percentiles(counts: Array, n: int, ln_sigma_err: float) -> Floats:
    """Those of ln(K/A) by signal and A/s, from counts by the true ln(s/σ), A/s and ln(K/A)."""
    signal = amplitude.SIGNAL.nodes
    excess = signal + amplitude.WEAK * amplitude.single_star_width(n, ln_sigma_err)
    # Far from the noise little changes with the signal, so a node there draws on more stars.
    width = np.hypot(ln_sigma_err, _EXCESS_STEP + 0.1 * signal)[:, None]
    near = np.tensordot(np.exp(-(((excess[:, None] - _EXCESS) / width) ** 2) / 2), counts, 1)
    # Where few stars have some A/s, or none can, the nearest that do stand in for them.
    falling = 0.2 ** np.abs(np.arange(-counts.shape[1], counts.shape[1] + 1))
    around = ndimage.convolve1d(near, falling, axis=1, mode="constant")
    cdf = np.cumsum(near + _BORROWED_STARS * around / around.sum(axis=-1, keepdims=True), axis=-1)

    def invert(row: Floats) -> Floats:
        return np.interp(np.array(PERCENTILES) / 100 * row[-1], np.append(0, row), _LN_SHARE.nodes)

    return np.apply_along_axis(invert, -1, cdf)


_BUILDERS = {
    "tail": build_tail,
    "likelihood": build_likelihood,
    "orbits": build_orbits,
    "amplitude": build_amplitude,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or _BUILDERS:
        with atomic_path(table_path(name)) as temporary:
            # Not compressed, as inflating them would slow every start.
            np.savez(temporary, **_BUILDERS[name]())  # type: ignore[arg-type]
        print(table_path(name))
