"""Build the packaged tables, or those named: ``python -m paired._model.tabulate [NAME ...]``."""

import sys
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy import special
from scipy.stats import qmc

from paired._core.arrays import Floats
from paired._core.gaia import RELEASE
from paired._core.paths import atomic_path
from paired._core.runtime import for_blocks
from paired._model import motions, odds, semiamplitudes
from paired._model import paper_grids as grids
from paired._model.cadence import DURATION_RANGE, SPAN_NODES, TRANSIT_NODES
from paired._model.forward import relative_semiamplitude, relative_velocities
from paired._model.grids import Axis, table_path
from paired._model.likelihood import ln_chi_density
from paired._model.prior import DEFAULT_PRIOR, ORBIT_DIMENSIONS
from paired._model.tail import (
    ROOT_SCALE,
    TABLE_SHAPE,
    ln_chi2_tail,
    ln_ratio_at,
    root_at,
    variance_ratio,
)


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
    by_dof, by_var_ratio, by_root = (np.linspace(0, 1, nodes) for nodes in TABLE_SHAPE)
    signed = 2 * by_root[1:-1] - 1
    root = np.maximum(ROOT_SCALE * signed / (1 - np.abs(signed)), _LOWEST_ROOT)
    correction = np.zeros(TABLE_SHAPE)
    for i, dof in enumerate(2 / by_dof[1:] ** 2, 1):
        for j, var_ratio in enumerate(np.tan(by_var_ratio[:-1] * np.pi / 2) ** 2):
            correction[i, j, 1:-1] = _normal_deviate(root, dof, var_ratio) - root
    correction[..., 0] = correction[..., 1]
    return {"correction": correction.astype(np.float32)}


def _normal_deviate(root: Floats, dof: Floats, peak_var_ratio: float) -> Floats:
    def var_ratio_at(ln_excess: Floats) -> Floats:
        return peak_var_ratio * np.exp(-np.maximum(ln_excess, 0))

    ln_excess = solve_ln_excess(lambda guess: root_at(guess, dof, var_ratio_at(guess)), root)
    var_ratio = var_ratio_at(ln_excess)
    upper = root >= 0
    integrate = _over_scatter if peak_var_ratio > 1 else _over_noise
    ln_tail = integrate(ln_excess[:, None], var_ratio[:, None], upper[:, None], dof)
    return np.where(upper, -1, 1) * special.ndtri_exp(ln_tail)


def _over_noise(ln_excess: Floats, var_ratio: Floats, upper: np.ndarray, dof: Floats) -> Floats:
    """ln of the smaller tail, as the χ² tail summed over the noise: for a narrow error."""
    sigma_err = np.sqrt(var_ratio / (2 * dof))
    deviate = np.sqrt(var_ratio * dof / 2) * np.expm1(ln_excess) + _STEPS
    chi2 = dof * np.exp(2 * (ln_ratio_at(ln_excess, var_ratio) - sigma_err * deviate))
    ln_tail, upper = np.empty(chi2.shape), upper[:, 0]
    with np.errstate(divide="ignore"):
        ln_tail[upper] = ln_chi2_tail(chi2[upper], dof)
        ln_tail[~upper] = np.log(special.chdtr(dof, chi2[~upper]))
    ln_weight = np.log((_STEPS[1] - _STEPS[0]) / np.sqrt(2 * np.pi)) - deviate**2 / 2
    return special.logsumexp(ln_tail + ln_weight, axis=1)


def _over_scatter(ln_excess: Floats, var_ratio: Floats, upper: np.ndarray, dof: Floats) -> Floats:
    """ln of the smaller tail, as the noise's tail summed over χ²: for a wide error."""
    k = dof / 2
    width = 1.5 / np.sqrt(k * np.exp(np.maximum(ln_excess, 0)))
    excess = ln_excess + width * _STEPS
    ln_density = k * (np.log(k) + excess - np.exp(excess)) - special.gammaln(k)
    deviate = (excess / 2 - ln_ratio_at(ln_excess, var_ratio)) / np.sqrt(var_ratio / (2 * dof))
    ln_tail = special.log_ndtr(np.where(upper, deviate, -deviate))
    return special.logsumexp(ln_tail + ln_density + np.log(width * (_STEPS[1] - _STEPS[0])), axis=1)


# For the paper's K: the likelihood of a star's rms velocity, averaged over the error of its noise.

# A strong binary's peak is widened to this in ln A, so that the nodes resolve it. It moves no
# percentile by more than 0.1%.
_NARROWEST_PEAK = 0.002
_LOWEST = -31.0  # of ln L, from its peak
_SEARCH = Axis(-6.0, 4.0, centre=0.0, scale=0.004, size=112)


def build_likelihood() -> dict[str, np.ndarray]:
    """ln L at the nodes about each centre, and the centres; by dof, variance ratio and root."""
    shape = (len(grids.DOF_NODES), grids.VARIANCE_RATIO_NODES, grids.ROOT.size)
    centre = np.empty(shape, np.float32)
    ln_likelihood = np.empty((*shape, grids.AMPLITUDE.size), np.int16)

    def fill(block: slice) -> None:
        row = divmod(block.start, grids.VARIANCE_RATIO_NODES)
        centre[row], ln_likelihood[row] = likelihood_row(*row)

    for_blocks(fill, shape[0] * shape[1], 1)
    return {"centre": centre, "ln_likelihood": ln_likelihood}


def likelihood_row(dof_node: int, var_ratio_node: int) -> tuple[Floats, Floats]:
    """The centre, and ln L in whole units, at every node of the signed root."""
    dof = grids.DOF_NODES[dof_node]
    stars = _Stars(dof, grids.ln_sigma_err_at(dof, var_ratio_node))
    centre = stars.steepest_amplitude()
    ln_likelihood = stars.ln_likelihood(centre[:, None] + grids.AMPLITUDE.nodes)
    # A soft floor, since a kink would ring under cubic interpolation.
    floored = _LOWEST + 2 * np.logaddexp(0, (ln_likelihood - _LOWEST) / 2)
    return centre, np.round(floored / grids.LIKELIHOOD_UNIT)


class _Stars:
    """One star at each node of the signed root. Velocities are in the unit of `grids.ln_level`."""

    def __init__(self, dof: Floats, ln_sigma_err: Floats) -> None:
        var_ratio = variance_ratio(dof, ln_sigma_err)
        ln_excess = solve_ln_excess(lambda guess: root_at(guess, dof, var_ratio), grids.ROOT.nodes)
        ln_scatter = -grids.ln_level(np.zeros_like(ln_excess), ln_excess)
        # From the noise that a single star would have, to the map's own, and well past both.
        single = np.sqrt(var_ratio * dof / 2) * np.expm1(ln_excess)
        steps = int(23 / 0.8 * np.sqrt(1 + var_ratio)) if var_ratio else 1
        deviate = np.linspace(np.minimum(single, 0) - 7, np.minimum(single, 9) + 7, steps).T
        ln_sigma = (ln_scatter - ln_ratio_at(ln_excess, var_ratio))[
            :, None
        ] + ln_sigma_err * deviate
        ln_floor = ln_scatter[:, None] + np.log(_NARROWEST_PEAK * np.sqrt(dof))
        self.dof, self.ln_scatter, self.ln_prior = dof, ln_scatter, -(deviate**2) / 2
        self.ln_sigma = np.logaddexp(8 * ln_sigma, 8 * ln_floor) / 8

    def ln_likelihood(self, ln_amplitude: Floats) -> Floats:
        """ln of the non-central χ² density of s², from its peak, for a row of A for each star."""
        result = np.empty_like(ln_amplitude)
        for star, (ln_s, ln_sigma) in enumerate(zip(self.ln_scatter, self.ln_sigma, strict=True)):
            ln_unit = ln_sigma - np.log(self.dof) / 2
            ln_a = ln_amplitude[star, :, None] - ln_unit
            terms = ln_chi_density(int(self.dof), ln_s - ln_unit, ln_a) + self.ln_prior[star]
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


# And the paper's orbits: γ, the log of an rms velocity over K, as some random transits see it. It
# depends on the duration T and the period P only through T/P. So there is one histogram for each
# thin slice in ln(T/P), and any duration's prior is the sum of a run of slices.

# Few transits give γ a long tail, which takes more orbits to trace.
_ORBITS_UP_TO_DOF = {18: 2**18, 499: 2**15}


def build_orbits() -> dict[str, np.ndarray]:
    """Counts by degrees of freedom, slice and bin of γ."""
    rng = np.random.default_rng(2206_11275)
    slices = grids.DURATION_NODES + grids.PERIOD_SLICES - 1
    counts = np.zeros((len(grids.DOF_NODES), slices, grids.SHAPE.size - 1), np.uint16)
    for part, node in product(range(slices), range(len(grids.DOF_NODES))):
        counts[node, part] = count_shapes(int(grids.DOF_NODES[node]), part, rng)
    return {"counts": counts}


def count_shapes(dof: int, part: int, rng: np.random.Generator) -> np.ndarray:
    """The histogram of γ in one slice. Times are in units of the duration."""
    size = next(size for most, size in _ORBITS_UP_TO_DOF.items() if dof <= most)
    uniform = qmc.Sobol(ORBIT_DIMENSIONS, seed=rng).random(size).T
    fewest_cycles = DURATION_RANGE[0] / grids.PERIOD_RANGE[1]
    cycles = fewest_cycles * np.exp((part + uniform[0]) * grids.LN_DURATION_STEP)
    orbits = grids.PAPER_PRIOR._orbits(uniform, 1 / cycles)
    # The paper's times fall anywhere in the duration, with none held to its ends.
    scatter = relative_velocities(orbits, rng.random((size, dof + 1))).std(axis=1, ddof=1)
    bins = grids.SHAPE.index(np.log(scatter / relative_semiamplitude(orbits) + 1e-30)).astype(int)
    return np.bincount(np.minimum(bins, grids.SHAPE.size - 2), minlength=grids.SHAPE.size - 1)


# The cache of the model under the default prior.

_CADENCES = list(product(range(len(TRANSIT_NODES)), range(len(SPAN_NODES))))


def build_motions() -> dict[str, np.ndarray]:
    """A histogram for each cadence, and the wobbles of third stars."""
    return {"third": motions.third_star_cdf(RELEASE)} | {
        motions.name_of(*node): motions.count_orbits(DEFAULT_PRIOR, RELEASE, *node)
        for node in _CADENCES
    }


def build_semiamplitudes() -> dict[str, np.ndarray]:
    """K's percentiles at every cadence."""
    prior = DEFAULT_PRIOR._within(period=semiamplitudes.K_PERIODS)
    table = np.array([semiamplitudes.tabulate(prior, RELEASE, *node) for node in _CADENCES])
    return {"ln_k_over_level": table.reshape(len(TRANSIT_NODES), -1, *table.shape[1:])}


_BUILDERS: dict[str, Callable[[], dict[str, np.ndarray]]] = {
    "tail": build_tail,
    "likelihood": build_likelihood,
    "orbits": build_orbits,
    "motions": build_motions,
    "odds": lambda: odds.tabulate(DEFAULT_PRIOR, RELEASE),
    "semiamplitudes": build_semiamplitudes,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or _BUILDERS:
        with atomic_path(table_path(name)) as temporary:
            # Only the sparse one is compressed, as inflating the others would slow every start.
            save = np.savez_compressed if name == "motions" else np.savez
            save(temporary, **_BUILDERS[name]())  # type: ignore[arg-type]
        print(table_path(name))
