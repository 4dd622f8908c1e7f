"""Samples of one star's companion: the model in its plain form, with no table of orbits.

Orbits are drawn from the prior and observed. Each is tried with a companion from every cell of mass
ratio, keeps one of them by its likelihood, and carries the weight of them all. Later rounds draw
periods where the earlier ones found weight.
"""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.stars import RowForRow
from paired._inference.measured import Measured
from paired._model import forward, likelihood
from paired._model.cadence import Cadence
from paired._model.cells import Cells, cells_of
from paired._model.forward import Scales
from paired._model.likelihood import LN_SIGNALS, LN_WOBBLES, nearest
from paired._model.motions import with_third_star
from paired._model.prior import ORBIT_DIMENSIONS, Companions, OrbitPrior, Orbits

SAMPLES = 5000
_ORBITS_IN_A_ROUND, _MOST_ROUNDS, _BLOCK = 2**13, 12, 256
_BLIND_SHARE = 0.1  # of each later round's periods, which still come from the prior


@dataclass(frozen=True)
class Samples(RowForRow):
    """Orbits, each with its companion."""

    orbits: Orbits
    companions: Companions
    semiamplitude: Floats  # km/s, of the primary
    too_massive: Bools  # as in `MassWeights`


def sample_companion(
    star: Measured, prior: OrbitPrior, rng: np.random.Generator
) -> tuple[Samples, float]:
    """`SAMPLES` of equal weight, and the number of independent ones that they are worth.

    They are worth none if every orbit of the prior lies on the likelihood's floor.
    """
    cells = cells_of(prior)
    proposal = of_period = cells.period_weights(star.shortest_period)[0]
    found, rounds, weights, best = np.zeros(len(of_period)), [], [], 0.0
    for _ in range(_MOST_ROUNDS):
        cell = rng.choice(len(proposal), _ORBITS_IN_A_ROUND, p=proposal)
        uniform = rng.random((ORBIT_DIMENSIONS, len(cell)))
        period = prior._period_at(uniform[0], cells.period_edges[[cell, cell + 1]])
        samples, of_data = _weigh(star, cells, prior._orbits(uniform, period), rng)
        weight = of_data * of_period[cell] / proposal[cell]
        best = max(best, of_data.max())
        # A round counts by its own worth, so that the first and blind one adds little noise.
        rounds.append(samples)
        weights.append(weight / weight.sum() * _effective_size(weight))
        if (size := _effective_size(all_weights := np.concatenate(weights))) >= SAMPLES:
            break
        found += np.bincount(cell, weights[-1], len(found))
        # For the least noise, draws go as the root of the prior times the posterior.
        wanted = np.sqrt(np.convolve(found, [1, 2, 1])[1:-1] * of_period)
        proposal = _BLIND_SHARE * of_period + (1 - _BLIND_SHARE) * wanted / wanted.sum()
    steps = (np.arange(SAMPLES) + rng.random()) / SAMPLES * all_weights.sum()
    chosen = np.searchsorted(np.cumsum(all_weights), steps).clip(0, len(all_weights) - 1)
    fits = best > likelihood.LEAST_FIT
    return Samples.joined(rounds)[rng.permutation(chosen)], min(size, SAMPLES) * fits


def _effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def _weigh(
    star: Measured, cells: Cells, orbits: Orbits, rng: np.random.Generator
) -> tuple[Samples, Floats]:
    """A companion for each orbit, and the orbit's likelihood averaged over all companions."""
    hosts, light = star.hosts, cells.prior.light
    cadence = Cadence.at(star.transit_node[0], star.span_node[0], hosts.release)
    motion = forward.relative_motion(orbits, cadence, rng)
    if star.outlier[0]:
        rms, weight = likelihood.with_outlier(motion, cadence.n_transits)
    else:
        of_shape = likelihood.of_shape(cadence.n_transits, star.ln_shape, star.noise_fraction)[0]
        rms, weight = motion.rms, of_shape[likelihood.shape_cells(motion)]
    signal = (rms * np.exp(-np.nan_to_num(star.ln_rms)))[:, None]
    wobble = forward.relative_wobble(orbits, hosts.release)[:, None] / np.cbrt(hosts.mass)
    of_scatter, wide = star.of_scatter()[0], star.of_ruwe()[0]
    of_ruwe = np.stack([wide, wide @ with_third_star(cells.prior.triples, hosts.release)])
    is_close = cells.is_close[np.searchsorted(cells.period_edges[1:-1], orbits.period)]

    prior = star.mass_weights(cells)
    held = np.flatnonzero(prior.total[0])
    cell, kept, offset = np.empty(len(orbits), np.intp), [], _BLOCK * rng.random()
    for start in range(0, len(orbits), _BLOCK):
        rows = slice(start, start + _BLOCK)
        tried = cells.companions((start + offset) / len(orbits))[held]
        scales = Scales.of(hosts.mass, hosts.excess_light, tried, light)
        measured = signal[rows] * scales.measured(motion.rms[rows, None]) + 1e-30
        at_wobble = nearest(LN_WOBBLES, np.log(wobble[rows] * scales.wobble + 1e-30))
        joint = prior.total[0, held] * of_scatter[nearest(LN_SIGNALS, np.log(measured))]
        running = np.cumsum(joint * of_ruwe[is_close[rows, None].astype(int), at_wobble], axis=1)
        pick = (running < running[:, -1:] * rng.random((len(running), 1))).sum(axis=1)
        weight[rows] *= running[:, -1]
        cell[rows] = held[pick]
        kept.append(tried[pick])

    companions = Companions.joined(kept)
    k = Scales.of(hosts.mass, hosts.excess_light, companions, light).primary
    too_massive = rng.random(len(cell)) * prior.total[0, cell] < prior.too_massive[0, cell]
    return Samples(
        orbits, companions, k * forward.relative_semiamplitude(orbits), too_massive
    ), weight
