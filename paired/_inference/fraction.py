"""The posterior of a sample's binary fraction, as a mixture of single stars and binaries."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
from scipy.special import bdtr, expit, logit, logsumexp, ndtr

from paired._core.arrays import Floats, Ints
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, HIGH_RUWE
from paired._core.runtime import progress_bar
from paired._core.stars import Evidence
from paired._inference.measured import Measured
from paired._model import likelihood
from paired._model.cadence import TRANSIT_NODES, Cadence
from paired._model.calibration import JITTER_WIDTH
from paired._model.forward import Motion, Scales, relative_motion
from paired._model.grids import LogDistribution, groups_of
from paired._model.likelihood import LN_SIGNIFICANCE, RATIO_EDGES, STEP
from paired._model.population import Population
from paired._model.prior import quasi_random
from paired._model.ruwe import possible_ruwe

LOGITS = np.linspace(-13, 13, 79)
"""Nodes of ln(f / (1 − f)), in which the log-likelihood is smooth even as f nears 0 or 1."""

# Stars within these steps of ln duration, ln mass and excess light share their orbits.
_DURATION_STEP, _MASS_STEP, _LIGHT_STEP = 0.15, 0.15, 1.0
# A scatter that no orbit of the population reaches still counts, once, as a binary's.
_LEAST_DENSITY = 1e-9
_LOG2_ORBITS, _STARS_AT_ONCE = 15, 1024
_REACH = 5.0  # standard deviations of the noise

_ACTIVE = Flag.ACTIVE_STAR | Flag.PULSATING_STAR
NOISY_BY_NATURE = (
    Flag.COOL_DWARF | Flag.HOT_OR_FAST_ROTATOR | Flag.COOL_GIANT | Flag.YOUNG_STAR | _ACTIVE
)
"""Stars of which some have a jitter. That share is fitted: for active stars, and for the others."""
_WIDE_JITTER = 1.0
_JITTERY_LOGITS = np.linspace(-5, 3, 6)

_FEWEST_COMPARED, _UNLIKELY, _FAR_APART = 8, 0.003, 0.12  # stars; and a KS test's p and distance

MOST_NOISE_ERROR = 0.2
_STRETCH_PER_OFFSET = 2.5  # the spread of the noise is less well known than its level
_SURPRISE = 3.0  # prior widths

_POINTS = (401, 31, 21)
_NEGLIGIBLE = 14.0  # in ln density, below the peak
_MOST_ZOOMS = 12


@dataclass(frozen=True)
class Nuisance:
    """A parameter with a normal prior about 0, and the nodes at which the likelihood is known."""

    width: float
    nodes: Floats

    @classmethod
    def within(cls, width: float, reach: float, count: int) -> "Nuisance":
        """With `count` nodes out to `reach` widths. A width of 0 fixes the parameter."""
        return cls(width, np.linspace(-1, 1, count) * reach * width if width else np.zeros(1))


@dataclass(frozen=True)
class Mixture:
    """The fraction's posterior density, and the sample's noise and its spread over the map's."""

    fraction: Floats
    density: Floats
    noise_factor: float
    spread_factor: float
    is_strained: bool  # whether those two lie further out than their priors allow


def fit_mixture(
    stars: Measured,
    population: Population,
    noise_error: float,
    clipped: float,
) -> Mixture:
    """Fit the fraction along with the noise's level and spread, and the share with a jitter.

    A share of the binaries is `clipped`: their periastron is set aside, and they look single.
    """
    # The map's own error is shared by neighbours on it, so it does not average away.
    shared = min(np.hypot(noise_error, np.median(stars.map_err)), MOST_NOISE_ERROR)
    offset = Nuisance.within(float(shared) if noise_error else 0, reach=5, count=13)
    stretch = Nuisance.within(_STRETCH_PER_OFFSET * noise_error, reach=3.5, count=7)
    of_stars = partial(
        ln_likelihood,
        population=population,
        clipped=clipped,
        offsets=offset.nodes,
        stretches=stretch.nodes,
    )
    prone = (stars.flags & NOISY_BY_NATURE != 0) & (not stars.by_paper) & (noise_error > 0)
    surface = of_stars(stars[~prone], jittery=np.zeros(1))[0]
    for group in prone & (stars.flags & _ACTIVE == 0), prone & (stars.flags & _ACTIVE != 0):
        if group.any():
            surface += _sum_over_jittery(of_stars(stars[group], jittery=expit(_JITTERY_LOGITS)))
    fraction, density, ln_level, ln_spread = marginalise(surface, offset, stretch)
    strained = (
        abs(ln_level) > _SURPRISE * offset.width or abs(ln_spread) > _SURPRISE * stretch.width
    )
    return Mixture(fraction, density, float(np.exp(ln_level)), float(np.exp(ln_spread)), strained)


def ln_likelihood(
    sample: Measured,
    population: Population,
    clipped: float,
    offsets: Floats,
    stretches: Floats,
    jittery: Floats,
) -> Floats:
    """By the share of `jittery` stars, by `LOGITS`, by an offset to every ln σ, and by the log of
    a factor on every error of ln σ.

    A star is only in the sample because Gaia published it, and some binaries are withheld. So each
    star's mixture is divided by its chance of being published.
    """
    # Like stars go together, so that few kinds of orbit and few nodes of noise serve each batch.
    sample = sample[np.lexsort([*_kinds(sample)[::-1], np.round(sample.hosts.ln_sigma_err, 1)])]
    odds = np.exp(LOGITS)
    total = np.zeros((len(jittery), len(LOGITS), len(offsets), len(stretches)))
    with progress_bar(len(sample), "Likelihoods") as progress:
        for rows in groups_of(sample.hosts.n_transits, _STARS_AT_ONCE):
            stars = sample[rows]
            dof = int(stars.hosts.n_transits[0]) - 1
            below, published = _orbits(stars, population)
            density, noise = (
                likelihood.orbit_density(dof).T,
                _noise_weights(stars, offsets, stretches),
            )
            as_single = np.tile(likelihood.single_density(dof), (len(rows), 1))
            as_binary = np.diff(below) @ density
            as_binary += clipped * (published[:, None] * as_single - as_binary)
            calm = raised = _over_noise(as_single, as_binary, *noise)
            if jittery.any():
                # A binary with a jitter shows whichever of the two is the larger.
                jitter = _jitter_below(stars)
                raised = _over_noise(
                    np.diff(jitter) @ density, np.diff(jitter * below) @ density, *noise
                )
            for by_fraction, share in zip(total, jittery.tolist(), strict=True):
                single, binary = (1 - share) * calm + share * raised
                for out, ratio in zip(by_fraction, odds, strict=True):
                    out += np.log(single + np.float32(ratio) * binary).sum(0, dtype=np.float64)
            total -= np.log1p(odds[:, None] * published).sum(1)[:, None, None]
            progress.update(len(rows))
    return total


def _noise_weights(stars: Measured, offsets: Floats, stretches: Floats) -> tuple[Ints, np.ndarray]:
    """The nodes of ln(x/σ) near each star, and weights by star, offset, stretch and node."""
    centre = (stars.ln_x - stars.hosts.ln_sigma).clip(*LN_SIGNIFICANCE[[0, -1]])
    width = stars.hosts.ln_sigma_err[:, None, None] * np.exp(stretches)
    reach = int((_REACH * width.max() + offsets.max()) / STEP) + 3
    nodes = likelihood.nearest(LN_SIGNIFICANCE, centre)[:, None] + np.arange(-reach, reach + 1)
    along = (LN_SIGNIFICANCE[0] + STEP * nodes)[:, None, None]
    weights = likelihood.noise_weights(centre[:, None, None] - offsets[:, None], width, along)
    return nodes.clip(0, len(LN_SIGNIFICANCE) - 1), weights


def _over_noise(single: Floats, binary: Floats, nodes: Ints, weights: np.ndarray) -> np.ndarray:
    """The two densities, averaged over each star's noise for each offset and stretch."""
    at_nodes = [np.take_along_axis(density, nodes, 1) for density in (single, binary)]
    both = np.stack([at_nodes[0], at_nodes[1] + _LEAST_DENSITY], -1).clip(1e-18)
    summed = weights.reshape(len(nodes), -1, nodes.shape[1]) @ both.astype(np.float32)
    return summed.transpose(2, 0, 1).reshape(2, *weights.shape[:3]).copy()


def _jitter_below(stars: Measured) -> Floats:
    """The share of each star's possible jitters that lie below each edge of ln(A/x)."""
    # Where only a caution suggests one, it is about the noise, with a long tail.
    is_active = stars.flags & _ACTIVE != 0
    ln_jitter = np.fmax(np.log(stars.jitter + 1e-30), stars.hosts.ln_sigma)
    width = np.where(is_active, JITTER_WIDTH, _WIDE_JITTER)[:, None]
    return ndtr(((stars.ln_rms - ln_jitter)[:, None] + RATIO_EDGES) / width) * (
        RATIO_EDGES[0] < RATIO_EDGES
    )


def _sum_over_jittery(ln_likelihood: Floats) -> Floats:
    """Under a prior that is flat in the root of the share, and so favours few."""
    from scipy.interpolate import make_interp_spline

    shares = np.linspace(0, expit(_JITTERY_LOGITS[-1]) ** 0.5, 201)[1:] ** 2
    spline = make_interp_spline(_JITTERY_LOGITS, ln_likelihood)
    return logsumexp(spline(logit(shares).clip(*_JITTERY_LOGITS[[0, -1]])), 0)


def misfits(stars: Measured, binaries: Evidence) -> list[str]:
    """How the stars taken for binaries differ from simulated `binaries`, if they clearly do."""
    from scipy.stats import ks_2samp

    seen = stars[(stars.pvalue < CANDIDATE_PVALUE) & ~stars.is_doubtful]
    ln_rms = np.log(binaries.variance * (1 - 1 / binaries.n_transits)) / 2
    compared = {
        "scatters": (seen.ln_rms, ln_rms, ("too small", "too large")),
        "amplitudes": (seen.ln_shape, binaries.ln_shape, ("too narrow", "too wide")),
    }
    found = []
    for name, (ours, expected, words) in compared.items():
        ours, expected = ours[np.isfinite(ours)], expected[np.isfinite(expected)]
        if min(len(ours), len(expected)) >= _FEWEST_COMPARED:
            test = ks_2samp(ours, expected, method="asymp")
            if test.pvalue < _UNLIKELY and test.statistic > _FAR_APART:
                found.append(f"their {name} are {words[int(test.statistic_sign < 0)]}")
    return found


def lacks_wobbles(stars: Measured, expected: float) -> bool:
    """Whether far fewer stars have a high ruwe than the share `expected` of the binaries alone.

    The fit does not read ruwe, which spots leave alone, so this is a check from outside it.
    """
    ruwe = stars.gaia.ruwe[possible_ruwe(stars.gaia.ruwe)]
    high = np.count_nonzero(ruwe > HIGH_RUWE)
    return bool(high < expected * len(ruwe) / 2 and bdtr(high, len(ruwe), expected) < _UNLIKELY)


def _kinds(stars: Measured) -> Ints:
    """Four rows of whole numbers, which are the same for stars that share their orbits."""
    hosts = stars.hosts
    steps = np.log(hosts.duration) / _DURATION_STEP, np.log(hosts.mass) / _MASS_STEP
    return np.rint([stars.transit_node, *steps, hosts.excess_light / _LIGHT_STEP]).astype(np.int64)


def _orbits(stars: Measured, population: Population) -> tuple[Floats, Floats]:
    """The share of each star's orbits below each edge of ln(A/x), and the share published."""
    n, release = stars.hosts.n_transits, stars.hosts.release
    ln_scale = np.log(stars.hosts.mass) / 3
    ln_largest = np.log((1 - 1 / n) * release.sample_variance(release.max_error, n)) / 2
    below, published = np.empty((len(stars), len(RATIO_EDGES))), np.empty(len(stars))
    distinct, which = np.unique(_kinds(stars), axis=1, return_inverse=True)
    for index, (node, duration, mass, light) in enumerate(distinct.T.tolist()):
        rows = np.flatnonzero(which.ravel() == index)
        span = np.exp(duration * _DURATION_STEP)
        cadence = Cadence(int(TRANSIT_NODES[node]), span, bunched=not stars.by_paper)
        rms = _measured_rms(population, cadence, np.exp(mass * _MASS_STEP), light * _LIGHT_STEP)
        below[rows] = rms.below((stars.ln_rms - ln_scale)[rows, None] + RATIO_EDGES)
        published[rows] = rms.below((ln_largest - ln_scale)[rows])
    below[:, 0] = 0  # the first cell takes every orbit too small to matter
    return below, published


@lru_cache(maxsize=2048)
def _measured_rms(
    population: Population, cadence: Cadence, mass: float, excess_light: float
) -> LogDistribution:
    """The rms velocities, scaled to one solar mass, of all but the double-lined systems."""
    motion, scales = _motion(population, cadence), _scales(population, mass, excess_light)
    measured = motion.rms * scales.measured(motion.separation) / np.cbrt(mass)
    published = ~scales.is_double_lined(motion.separation)
    return LogDistribution(measured[published], out_of=len(motion))


@lru_cache(maxsize=128)
def _motion(population: Population, cadence: Cadence) -> Motion:
    orbits = population.orbits(quasi_random(_LOG2_ORBITS))
    return relative_motion(orbits, cadence, np.random.default_rng(cadence.n_transits))


@lru_cache(maxsize=64)
def _scales(population: Population, mass: float, excess_light: float) -> Scales:
    companions = population.companions(quasi_random(_LOG2_ORBITS), mass)
    return Scales.of(mass, excess_light, companions, population.prior.light)


def marginalise(
    ln_likelihood: Floats, offset: Nuisance, stretch: Nuisance
) -> tuple[Floats, Floats, float, float]:
    """Fractions, their density under a flat prior, and the means of the two other parameters.

    A large sample's posterior is far narrower than the nodes, but its logarithm is smooth. So the
    logarithm is interpolated, on a grid that closes in on the peak.
    """
    limits = [(0.0, 1.0), *((part.nodes[0], part.nodes[-1]) for part in (offset, stretch))]
    for _ in range(_MOST_ZOOMS):
        axes = [
            np.linspace(low, high, points if high > low else 1)
            for (low, high), points in zip(limits, _POINTS, strict=True)
        ]
        ln_density = _interpolate(ln_likelihood, axes, offset, stretch)
        kept = ln_density > ln_density.max() - _NEGLIGIBLE
        closer = [_extent(axis, kept.any(_other_axes(index))) for index, axis in enumerate(axes)]
        if np.all(np.diff(closer) >= 0.6 * np.diff(limits)):
            break
        limits = closer

    density = np.exp(ln_density - ln_density.max())
    by_fraction, by_offset, by_stretch = (density.sum(_other_axes(index)) for index in range(3))
    return (
        axes[0],
        by_fraction / np.trapezoid(by_fraction, axes[0]),
        float(np.average(axes[1], weights=by_offset)),
        float(np.average(axes[2], weights=by_stretch)),
    )


def _interpolate(values: Floats, axes: list[Floats], offset: Nuisance, stretch: Nuisance) -> Floats:
    from scipy.interpolate import make_interp_spline

    for index, part in ((1, offset), (2, stretch)):
        if part.width:
            with_prior = np.moveaxis(values, index, -1) - (part.nodes / part.width) ** 2 / 2
            spline = make_interp_spline(part.nodes, with_prior, k=5, axis=2)
            values = np.moveaxis(spline(axes[index]), -1, index)
    return make_interp_spline(LOGITS, values, k=5)(logit(axes[0]).clip(LOGITS[0], LOGITS[-1]))


def _other_axes(index: int) -> tuple[int, ...]:
    return tuple(other for other in range(3) if other != index)


def _extent(axis: Floats, kept: np.ndarray) -> tuple[float, float]:
    inside = np.flatnonzero(kept)
    margin = max(2, len(axis) // 15)
    return axis[max(inside[0] - margin, 0)], axis[min(inside[-1] + margin, len(axis) - 1)]
