"""Samples of one star's companion: the model in its plain form, with no table of orbits.

Without epochs, orbits are drawn from the prior. Each is tried with a companion from every cell of
mass ratio, keeps one of them by its likelihood, and carries the weight of them all. Later rounds
draw periods where the earlier ones found weight.

With epochs, the orbits come from their posterior instead, which gives K. A tilt and a primary from
the prior then fix the companion's mass, and the other terms weigh it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.epochs import Elements
from paired._core.stars import RowForRow
from paired._inference.epochs.sampling import resample
from paired._inference.terms import Term, Terms
from paired._model.calibration import VISIBLE_LIGHT_RATIO
from paired._model.cells import cells_of
from paired._model.ephemeris import phase_of_transit
from paired._model.forward import Scales
from paired._model.kepler import mass_ratio_of
from paired._model.likelihood import LEAST_FIT
from paired._model.prior import ORBIT_DIMENSIONS, Companions, Orbits
from paired._model.published import PublishedOrbits
from paired._model.stellar import LIGHTEST_STAR, mass_with_light

SAMPLES = 5000
_ORBITS_IN_A_ROUND, _MOST_ROUNDS, _BLOCK = 2**13, 12, 256
_MOST_TRANSITS = 2_500_000  # in all the rounds, so that a well-observed star takes no longer
_BLIND_SHARE = 0.1  # of each later round's periods, which still come from the prior
# With epochs: the independent orbits that each round asks of their posterior, and its trials.
_EFFORTS, _TRIALS = (2000, 6000), (30_000, 90_000)
_HOPELESS, _ENOUGH_WITH_EPOCHS = 10, 600
_TOUCHING = 1e-3  # the weight of an orbit within the star, whose size is only rough


@dataclass(frozen=True)
class Samples(RowForRow):
    """Orbits, each with its two stars."""

    orbits: Orbits
    companions: Companions
    primary_mass: Floats
    too_massive: Bools  # as in `MassWeights`
    elements: Elements  # as velocities would show them

    @property
    def mass(self) -> Floats:
        """The companion's."""
        return self.companions.mass_ratio * self.primary_mass


class Run(NamedTuple):
    """The posterior under some of the terms."""

    samples: Samples  # of equal weight
    effective_size: float  # the number of independent ones that they are worth
    ln_evidence: float  # of the mean likelihood over the prior


def sample(terms: Terms, used: Term, rng: np.random.Generator, *, roughly: bool = False) -> Run:
    """`SAMPLES` of the companion. A rough run is one round, which is enough to compare terms."""
    if Term.EPOCHS in used:
        return _from_epochs(terms, used, rng, roughly)
    return _from_prior(terms, used, rng, roughly)


def _effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def _equally_weighted(samples: Samples, weights: Floats, rng: np.random.Generator) -> Samples:
    return samples[rng.permutation(resample(weights, SAMPLES, rng))]


def _from_prior(terms: Terms, used: Term, rng: np.random.Generator, roughly: bool) -> Run:
    prior = terms.prior_given(used)
    cells, star = cells_of(prior), terms.star
    proposal = of_period = cells.period_weights(star.shortest_period)[0]
    found, rounds, weights, means, best = np.zeros(len(of_period)), [], [], [], 0.0
    affordable = _MOST_TRANSITS // (_ORBITS_IN_A_ROUND * int(star.equivalent_transits[0]))
    for _ in range(1 if roughly else np.clip(affordable, 3, _MOST_ROUNDS)):
        cell = resample(proposal, _ORBITS_IN_A_ROUND, rng)[rng.permutation(_ORBITS_IN_A_ROUND)]
        uniform = rng.random((ORBIT_DIMENSIONS, len(cell)))
        period = prior._period_at(uniform[0], cells.period_edges[[cell, cell + 1]])
        samples, of_data = _with_companions(terms, used, prior._orbits(uniform, period), rng)
        weight = of_data * of_period[cell] / proposal[cell] + 1e-150
        best = max(best, of_data.max())
        # A round counts by its own worth, so that the first and blind one adds little noise.
        rounds.append(samples)
        means.append(weight.mean())
        weights.append(weight / weight.sum() * _effective_size(weight))
        if (size := _effective_size(np.concatenate(weights))) >= SAMPLES:
            break
        found += np.bincount(cell, weights[-1], len(found))
        # For the least noise, draws go as the root of the prior times the posterior.
        wanted = np.sqrt(np.convolve(found, [1, 2, 1])[1:-1] * of_period)
        proposal = _BLIND_SHARE * of_period + (1 - _BLIND_SHARE) * wanted / wanted.sum()
    evidence = np.average(means, weights=[each.sum() for each in weights])
    samples = _equally_weighted(Samples.joined(rounds), np.concatenate(weights), rng)
    # They are worth nothing if every orbit lies on the floor of Gaia's likelihoods.
    fits = best > LEAST_FIT or not used & (Term.SCATTER | Term.RUWE)
    return Run(samples, min(size, SAMPLES) * fits, float(np.log(evidence)))


def _with_companions(
    terms: Terms, used: Term, orbits: Orbits, rng: np.random.Generator
) -> tuple[Samples, Floats]:
    """A companion for each orbit, and the orbit's likelihood averaged over all companions."""
    star, cells, seen = terms.star, cells_of(terms.prior_given(used)), terms.see(used, orbits, rng)
    blocks = len(orbits) // _BLOCK
    # Each block has another place within the cells of mass ratio, and another primary.
    within, masses = (np.arange(blocks) + rng.random()) / blocks, _primaries(terms, blocks, rng)
    like = star[np.zeros(blocks, np.intp)]
    # A published mass ratio is a term here, and so no part of the prior.
    like = replace(
        like, hosts=replace(like.hosts, mass=masses), published=PublishedOrbits.of(blocks)
    )
    prior = like.mass_weights(cells)
    held = np.flatnonzero(prior.total.any(axis=0))
    weight, too_massive, kept = np.empty(len(orbits)), np.empty(len(orbits), bool), []
    for block, rows in enumerate(np.split(np.arange(len(orbits)), blocks)):
        tried = cells.companions(within[block], masses[block])[held]
        joint = terms.likelihood(used, seen[rows], masses[[block]], tried)
        running = np.cumsum(joint * prior.total[block, held], axis=1)
        pick = (running < running[:, -1:] * rng.random((_BLOCK, 1))).sum(axis=1)
        of_any, of_massive = prior.total[block, held[pick]], prior.too_massive[block, held[pick]]
        weight[rows], too_massive[rows] = running[:, -1], rng.random(_BLOCK) * of_any < of_massive
        kept.append(tried[pick])

    companions, primary = Companions.joined(kept), np.repeat(masses, _BLOCK)
    k = Scales.of(primary, 0.0, companions, "none").primary * seen.semiamplitude[:, 0]
    return Samples(
        orbits, companions, primary, too_massive, _elements(terms, used, orbits, k, rng)
    ), weight


def _primaries(terms: Terms, count: int, rng: np.random.Generator) -> Floats:
    mass, width = terms.primary
    return mass * np.exp(width * rng.standard_normal(count))


def _elements(
    terms: Terms, used: Term, orbits: Orbits, k: Floats, rng: np.random.Generator
) -> Elements:
    """With no epochs, times are Julian dates, unless a time of transit has another origin."""
    e, omega, known = orbits.eccentricity, 2 * np.pi * orbits.periastron, terms.ephemeris
    periastron = terms.star.hosts.release.middle - orbits.phase * orbits.period
    if Term.EPHEMERIS in used and known and np.isfinite(known.transit_time):
        transit = rng.normal(known.transit_time, known.transit_time_err, len(k))
        periastron = transit - phase_of_transit(e, omega) * orbits.period
    return Elements(orbits.period, k, e, omega, periastron, np.nan * k, 0 * k, 0 * k[:, None])


def _from_epochs(terms: Terms, used: Term, rng: np.random.Generator, roughly: bool) -> Run:
    posterior = terms.of_epochs(used)
    for effort, trials in zip(_EFFORTS, _TRIALS, strict=True):
        if not roughly:
            posterior.draw_more(effort)
        samples, of_prior = _with_masses(
            terms, used, posterior.samples(trials // (1 + roughly), rng), rng
        )
        alone = Companions(*(part[:, None] for part in vars(samples.companions).values()))
        seen, primary = terms.see(used, samples.orbits, rng), samples.primary_mass[:, None]
        weight = of_prior * terms.likelihood(used, seen, primary, alone)[:, 0] + 1e-150
        if Term.EPHEMERIS in used and terms.ephemeris and np.isfinite(terms.ephemeris.transit_time):
            orbit = samples.elements
            shape = orbit.period, orbit.eccentricity, orbit.omega, orbit.periastron_time
            weight = weight * terms.ephemeris.of_phase(*shape) + 1e-150
        # Trials that share an orbit are not independent.
        which = np.unique(samples.elements.semiamplitude, return_inverse=True)[1]
        size = _effective_size(np.bincount(which, weight).astype(float))
        if roughly or not _HOPELESS < size < _ENOUGH_WITH_EPOCHS:
            break
    ln_evidence = posterior.ln_evidence + np.log(weight.sum() / of_prior.sum())
    return Run(_equally_weighted(samples, weight, rng), min(size, SAMPLES), float(ln_evidence))


def _with_masses(
    terms: Terms, used: Term, elements: Elements, rng: np.random.Generator
) -> tuple[Samples, Floats]:
    """What velocities leave open of each orbit, and the prior of that given the orbit."""
    prior, hosts, count = terms.of_epochs(used).prior, terms.star.hosts, len(elements)
    period, e = elements.period, elements.eccentricity
    # The epochs' times may have any origin, so where Gaia found the orbit is left open.
    orbits = prior.orbits._orbits(rng.random((ORBIT_DIMENSIONS, count)), period)
    orbits = replace(orbits, eccentricity=e, periastron=elements.omega / (2 * np.pi))
    speed = elements.semiamplitude * np.sqrt(1 - e**2)
    if np.isfinite(elements.ratio[0]):
        ratio, shines, weight = 1 / elements.ratio, np.ones(count, bool), np.ones(count)
        primary, sine = prior.double_lined_systems(speed, period, ratio, rng)
        orbits = replace(orbits, inclination=np.degrees(np.arcsin(sine)))
    else:
        primary = _primaries(terms, count, rng)
        ratio = mass_ratio_of(speed / np.maximum(orbits.sin_inclination, 1e-6), primary, period)
        of_dwarf, of_dark = prior.given_speed(speed, period, primary, ratio)
        weight = of_dwarf + of_dark + 1e-30
        shines = rng.random(count) * weight < of_dwarf
    weight *= np.where(period < terms.star.shortest_period, _TOUCHING, 1)
    visible = np.maximum(
        mass_with_light(primary, VISIBLE_LIGHT_RATIO, hosts.excess_light), LIGHTEST_STAR
    )
    too_massive = ~shines & (ratio * primary > visible)
    return Samples(orbits, Companions(ratio, shines), primary, too_massive, elements), weight
