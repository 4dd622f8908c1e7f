"""The tables behind the probability of a companion: the likelihood, averaged over the prior.

The scatter and the wobble share an orbit. But among orbits of like period, whose companions move
the centre of light about as much, the two are nearly independent. So the orbits are cut into a few
such classes c, and

    p(scatter, ruwe | binary) = Σ share[c] × velocity[c] × astrometry[c]

where each factor is the mean likelihood in its class, looked up by the star's own values.
"""

from dataclasses import dataclass, fields
from functools import lru_cache
from itertools import product

import numpy as np

from paired._core.arrays import Floats
from paired._core.gaia import RELEASE, Release
from paired._core.runtime import progress_bar
from paired._model import calibration, likelihood
from paired._model.cadence import Cadence
from paired._model.forward import Scales, relative_motion, relative_wobble
from paired._model.grids import load_table
from paired._model.likelihood import LN_SHAPES, LN_SIGNALS, LN_WOBBLES, STEP
from paired._model.population import Population
from paired._model.prior import DEFAULT_PRIOR, OrbitPrior, quasi_random
from paired._model.ruwe import RuweNoise
from paired._model.semiamplitudes import single_star_width

PRIMARIES = ((1.0, 0.0), (1.3, 4.0))  # the mass and excess light of a dwarf, and of a giant
TRANSITS = np.array([3, 4, 6, 10, 20, 50])
NOISE_ERRORS = np.array([0.03, 0.1, 0.2, 0.35, 0.7])
LN_NOISES = np.linspace(-4.5, 4.5, 19)  # of σ, over the cube root of the mass or over a jitter
EXCESSES = np.linspace(-1.6, 6.4, 101)  # of `excess_coordinate`
RUWE_WIDTHS = np.array([0.05, 0.075, 0.11, 0.16, 0.23, 0.35])
LN_NEARNESS = np.linspace(-2, 8, 26)  # ln of the wobble, in noises, that 1 AU would make
RUWE_EXCESSES = np.linspace(-0.8, 4.2, 101)

_PERIOD_SPLITS = (100.0, 700.0, 2500.0)
CLASSES = 2 * (len(_PERIOD_SPLITS) + 1)
SINGLE, JITTER = CLASSES, CLASSES + 1  # after the classes, along the velocity's last axis

_CLOSE_PERIODS = (1.0, 300.0)  # days: of orbits whose scatter spots could be taken for
_LOG2_ORBITS = 14
_LN_VELOCITIES = STEP * np.arange(-200.0, 170)


@dataclass(frozen=True)
class OddsTables:
    """The first axis of the first three is `PRIMARIES`."""

    share: np.ndarray  # by class
    velocity: np.ndarray  # ln L by TRANSITS, NOISE_ERRORS, LN_NOISES, EXCESSES and class
    astrometry: np.ndarray  # ln L/L_single by second image, RUWE_WIDTHS, LN_NEARNESS, excess, class
    shapes: np.ndarray  # the share of close orbits, by TRANSITS and `LN_SHAPES`


def excess_coordinate(ln_excess: Floats, width: Floats | float) -> Floats:
    """It counts a single star's widths near 0, and plain ln far out, so both are alike for all."""
    return ln_excess + (1 - 4 * width) * np.tanh(ln_excess / (4 * width))


def _ln_excesses(coordinates: Floats, width: float) -> Floats:
    ln_excess = np.linspace(-12, 12, 4801)
    return np.interp(coordinates, excess_coordinate(ln_excess, width), ln_excess)


@lru_cache(maxsize=4)
def odds_tables(prior: OrbitPrior, release: Release) -> OddsTables:
    """The package's, or else worked out, which takes a few seconds."""
    if prior == DEFAULT_PRIOR and release == RELEASE:
        arrays = load_table("odds")
    else:
        arrays = tabulate(prior, release)
    return OddsTables(*(arrays[each.name].astype(np.float32) for each in fields(OddsTables)))


def tabulate(prior: OrbitPrior, release: Release) -> dict[str, np.ndarray]:
    """The arrays of `OddsTables`, for the binaries that a fraction counts."""
    population, uniform, rng = (
        Population(prior),
        quasi_random(_LOG2_ORBITS),
        np.random.default_rng(0),
    )
    orbits = population.orbits(uniform)
    cadences = [Cadence(int(n), release.usual_span) for n in TRANSITS]
    motions = [relative_motion(orbits, cadence, rng) for cadence in cadences]
    wobble = relative_wobble(orbits, release)
    shares, velocity, astrometry = [], [], []
    with progress_bar(len(PRIMARIES), "Tabulating the prior", "kinds of star") as bar:
        for mass, excess_light in PRIMARIES:
            scales = Scales.of(
                mass, excess_light, population.companions(uniform, mass), prior.light
            )
            kind = 2 * np.searchsorted(_PERIOD_SPLITS, orbits.period)
            kind += scales.wobble > np.quantile(scales.wobble, 1 / 3)
            shares.append(np.bincount(kind, minlength=CLASSES) / len(kind))
            rms = [each.rms * scales.measured(each.rms) / np.cbrt(mass) for each in motions]
            velocity.append(
                [_of_velocity(n, each, kind) for n, each in zip(TRANSITS, rms, strict=True)]
            )
            astrometry.append(_of_astrometry(wobble * scales.wobble / np.cbrt(mass), kind))
            bar.update()

    close = prior._within(period=_CLOSE_PERIODS)._orbits(uniform)
    shapes = [likelihood.shape_cells(relative_motion(close, cadence, rng)) for cadence in cadences]
    return {
        "share": np.array(shares, np.float32),
        "velocity": np.log(velocity).astype(np.float16),
        "astrometry": np.log(astrometry).astype(np.float16),
        "shapes": np.array(
            [np.bincount(each, minlength=len(LN_SHAPES)) / len(each) for each in shapes]
        ),
    }


def _by_class(nodes: Floats, values: Floats, kind: np.ndarray) -> Floats:
    """The distribution of ln values along some nodes (rows), within each class (columns)."""
    counts = np.zeros((len(nodes), CLASSES))
    np.add.at(counts, (likelihood.nearest(nodes, np.log(values + 1e-30)), kind), 1)
    counts[0] += 1e-9  # so that an empty class is a single star
    return counts / counts.sum(axis=0)


def _of_velocity(n: int, rms: Floats, kind: np.ndarray) -> Floats:
    """Of shape (NOISE_ERRORS, LN_NOISES, EXCESSES, classes and the other two)."""
    jitter = np.exp(-((_LN_VELOCITIES / calibration.JITTER_WIDTH) ** 2) / 2)
    single = np.eye(len(_LN_VELOCITIES))[0]
    by_rms = np.column_stack([_by_class(_LN_VELOCITIES, rms, kind), single, jitter / jitter.sum()])
    table = np.empty((len(NOISE_ERRORS), len(LN_NOISES), len(EXCESSES), by_rms.shape[1]))
    for out, error in zip(table, NOISE_ERRORS, strict=True):
        ln_excess = _ln_excesses(EXCESSES, float(single_star_width(n, error)))
        counts, errors = np.full(len(ln_excess), n), np.full(len(ln_excess), error)
        of_scatter = likelihood.of_scatter(counts, ln_excess + np.log(n - 1) / 2, errors)
        for node, (excess, along) in enumerate(zip(ln_excess, of_scatter, strict=True)):
            ln_rms = LN_NOISES + excess + np.log1p(-1 / n) / 2
            out[:, node] = np.interp(_LN_VELOCITIES - ln_rms[:, None], LN_SIGNALS, along) @ by_rms
            out[:, node, SINGLE] = along[0]
    return table


def _of_astrometry(wobble: Floats, kind: np.ndarray) -> Floats:
    """Of shape (second image or not, RUWE_WIDTHS, LN_NEARNESS, RUWE_EXCESSES, classes)."""
    by_wobble = _by_class(LN_WOBBLES, wobble, kind)
    table = np.empty((2, len(RUWE_WIDTHS), len(LN_NEARNESS), len(RUWE_EXCESSES), CLASSES))
    neighbours = calibration.NEIGHBOUR_SHARE, calibration.RESOLVED_NEIGHBOUR_SHARE
    for (i, share), (j, width) in product(enumerate(neighbours), enumerate(RUWE_WIDTHS)):
        ruwe, ones = np.exp(_ln_excesses(RUWE_EXCESSES, width)), np.ones(len(RUWE_EXCESSES))
        like = RuweNoise(0 * ones, width * ones, ones)
        for out, nearness in zip(table[i, j], np.exp(LN_NEARNESS), strict=True):
            of_ruwe = likelihood.of_ruwe(like, ruwe, nearness * ones, ones, share)
            out[:] = of_ruwe @ by_wobble / of_ruwe[:, :1]
    return table
