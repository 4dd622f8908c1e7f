"""The forward model on bare arrays: from stars and their orbits to what Gaia would publish.

`observe` is the paper's model, which gives the velocity error from transits at random times.
`observe_epochs` measures each transit, in bunches, and gives Gaia's summaries of them too.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from math import log
from typing import TypeVar

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.gaia import RELEASE, catalog_error
from paired._core.runtime import for_blocks
from paired._core.stars import Stars
from paired._model.amplitude import median_and_range
from paired._noise import FittedNoise, faint_error
from paired._noise.own import EPOCH_SPREAD
from paired._simulation.astrometry import Angles, RuweNoise, draw_ruwe, orbit_wobble
from paired._simulation.systems import (
    CompanionLight,
    Companions,
    Hosts,
    apply_light,
    circular_speed,
    light_ratio,
    projection,
)
from paired._simulation.transits import bunched_times, sample_curves, velocity_curves

_BLOCK = 2**17
_EPOCHS_AT_ONCE = 2**15  # so that the arrays stay in the processor's cache

_LN_OUTLIER_RANGE = (log(3), log(800))  # km/s: real ones fill this about evenly


@dataclass(frozen=True)
class Observed:
    """What Gaia would publish, NaN where it would not, and the truth behind it."""

    velocity: Floats
    error: Floats
    semiamplitude: Floats
    sigma: Floats
    double_lined: Bools


@dataclass(frozen=True)
class Summarised(Observed):
    """With Gaia's three summaries of the epochs."""

    amplitude: Floats
    chisq_pvalue: Floats
    gof: Floats
    phase: Floats  # of the orbit in the middle of the transits, from 0 to 1
    periastron: Floats  # its argument, from 0 to 1


_Seen = TypeVar("_Seen", bound=Observed)


def observe(
    hosts: Hosts, companions: Companions, light: CompanionLight, rng: np.random.Generator
) -> Observed:
    """The velocity error of each system."""

    def of_block(rows: slice, own_rng: np.random.Generator) -> Observed:
        return _observe_block(hosts[rows], companions[rows], light, own_rng)

    return _in_blocks(Observed, of_block, len(hosts), rng)


def observe_epochs(
    hosts: Hosts,
    companions: Companions,
    light: CompanionLight,
    rng: np.random.Generator,
    outlier: Bools | None = None,
) -> Summarised:
    """Measure each system at each transit. Those marked `outlier` have one transit go wrong."""
    spoilt = np.zeros(len(hosts), bool) if outlier is None else outlier

    def of_block(rows: slice, own_rng: np.random.Generator) -> Summarised:
        return _summarise_block(hosts[rows], companions[rows], spoilt[rows], light, own_rng)

    return _in_blocks(Summarised, of_block, len(hosts), rng)


def as_published(
    seen: Summarised, hosts: Hosts, faint: Bools, noise_map: FittedNoise
) -> Summarised:
    """A faint star has no summaries, and an error with a distribution of its own."""
    error, n = seen.error.copy(), hosts.n_transits.astype(np.float64)
    error[faint] = faint_error(noise_map, error[faint], n[faint], hosts.ln_sigma[faint])
    amplitude, chisq_pvalue, gof = (
        np.where(faint, np.nan, each) for each in (seen.amplitude, seen.chisq_pvalue, seen.gof)
    )
    return replace(seen, error=error, amplitude=amplitude, chisq_pvalue=chisq_pvalue, gof=gof)


def observe_ruwe(
    stars: Stars,
    hosts: Hosts,
    companions: Companions,
    seen: Summarised,
    light: CompanionLight,
    rng: np.random.Generator,
) -> Floats:
    """The ``ruwe`` that goes with the velocities `seen`; NaN without a positive parallax."""
    rows = np.flatnonzero((stars.parallax > 0) & (stars.parallax < np.inf))
    angles = Angles(seen.phase[rows], seen.periastron[rows], *rng.random((2, len(rows))))
    wobble = orbit_wobble(hosts[rows], companions[rows], angles, luminous=light != "none")
    like = RuweNoise.of(stars.bp_rp[rows], stars.g[rows], stars.parallax[rows])
    ruwe = np.full(len(stars), np.nan)
    ruwe[rows] = draw_ruwe(like, wobble * stars.parallax[rows], rng)
    return ruwe


def _in_blocks(
    kind: type[_Seen],
    of_block: Callable[[slice, np.random.Generator], _Seen],
    size: int,
    rng: np.random.Generator,
) -> _Seen:
    names = [field.name for field in fields(kind)]
    whole = {name: np.empty(size, bool if name == "double_lined" else float) for name in names}
    # A generator for each block, so that the result does not depend on the number of cores.
    seeds = rng.integers(2**63, size=size // _BLOCK + 1)

    def fill(block: slice) -> None:
        part = of_block(block, np.random.default_rng(seeds[block.start // _BLOCK]))
        for name in names:
            whole[name][block] = getattr(part, name)

    for_blocks(fill, size, _BLOCK)
    return kind(**whole)


def _observe_block(
    hosts: Hosts, companions: Companions, light: CompanionLight, rng: np.random.Generator
) -> Observed:
    """The noise is not drawn transit by transit.

    Its effect on the mean and on the sum of squares has an exact distribution: a normal, and a
    non-central chi-square.
    """
    size, n = len(hosts), hosts.n_transits
    of_sigma, along_signal, of_mean = rng.standard_normal((3, size))
    sigma = np.exp(hosts.ln_sigma + hosts.ln_sigma_err * of_sigma)
    across_signal = 2 * rng.standard_gamma(n / 2 - 1)

    semiamplitude, mean, amplitude = np.zeros((3, size))
    double_lined = np.zeros(size, bool)
    binary = companions.mass_ratio > 0
    if binary.any():
        rows = slice(None) if binary.all() else np.flatnonzero(binary)
        signal = _signal(hosts[rows], companions[rows], light, rng)
        semiamplitude[rows], mean[rows], amplitude[rows], double_lined[rows] = signal

    squares = np.square(amplitude + sigma * along_signal) + np.square(sigma) * across_signal
    error = catalog_error(squares / (n - 1), n)
    velocity = mean + sigma * of_mean / np.sqrt(n)
    withheld = double_lined | (error > RELEASE.max_error)
    error[withheld] = velocity[withheld] = np.nan
    return Observed(velocity, error, semiamplitude, sigma, double_lined)


def _signal(
    hosts: Hosts, companions: Companions, light: CompanionLight, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats, Bools]:
    """K; the mean and the root sum of squares of the measured motion; whether double-lined."""
    mass_ratio, period = companions.mass_ratio, companions.period
    eccentricity = companions.eccentricity
    semiamplitude = circular_speed(hosts.mass, mass_ratio, period)
    semiamplitude *= projection(companions.sin_inclination, eccentricity)
    angles = rng.random((2, len(hosts)))
    curves = sample_curves(hosts.n_transits, hosts.duration / period, eccentricity, angles, rng)

    rms = semiamplitude * np.sqrt(curves.mean**2 + curves.squares / hosts.n_transits)
    flux = light_ratio(hosts.mass, mass_ratio, hosts.excess_light)
    double_lined, share = apply_light(rms, mass_ratio, flux, light)
    measured = semiamplitude * share
    return semiamplitude, measured * curves.mean, measured * np.sqrt(curves.squares), double_lined


def _summarise_block(
    hosts: Hosts,
    companions: Companions,
    outlier: Bools,
    light: CompanionLight,
    rng: np.random.Generator,
) -> Summarised:
    from scipy.special import chdtrc

    size, n = len(hosts), hosts.n_transits
    of_sigma, of_epoch_error = rng.standard_normal((2, size))
    sigma = np.exp(hosts.ln_sigma + hosts.ln_sigma_err * of_sigma)
    angles = rng.random((2, size))
    binary = companions.mass_ratio > 0
    speed = circular_speed(hosts.mass, companions.mass_ratio, companions.period)
    tilt = projection(companions.sin_inclination, companions.eccentricity)
    semiamplitude = np.where(binary, speed * tilt, 0)

    velocity, sound_variance, variance, amplitude = np.empty((4, size))
    double_lined = np.zeros(size, bool)
    for count, rows in _alike(n, binary):
        epochs = rng.standard_normal((len(rows), count), np.float32)
        epochs *= sigma[rows, None].astype(np.float32)
        if binary[rows[0]]:
            motion, double_lined[rows] = _motion(
                hosts[rows], companions[rows], semiamplitude[rows], angles[:, rows], light, rng
            )
            epochs += motion
        variance[rows] = sound_variance[rows] = _variance(epochs)
        if (spoilt := outlier[rows]).any():
            sizes = np.exp(rng.uniform(*_LN_OUTLIER_RANGE, spoilt.sum()))
            epochs[spoilt, -1] += sizes * rng.choice([-1, 1], len(sizes))
            variance[rows[spoilt]] = _variance(epochs[spoilt])
        velocity[rows], amplitude[rows] = median_and_range(epochs)

    # Real outliers leave Gaia's test of constancy alone.
    epoch_error = sigma * np.exp(EPOCH_SPREAD * of_epoch_error)
    chisq_pvalue = chdtrc(n - 1, (n - 1) * sound_variance / epoch_error**2)
    # The scatter against that of like stars, as a normal deviate (Wilson and Hilferty).
    width = 2 / (9 * (n - 1))
    gof = (np.cbrt(variance / np.exp(2 * hosts.ln_sigma)) + width - 1) / np.sqrt(width)
    error = catalog_error(variance, n)
    withheld = double_lined | ~(error <= RELEASE.max_error)
    for published in (velocity, error, amplitude, chisq_pvalue, gof):
        published[withheld] = np.nan
    truth = semiamplitude, sigma, double_lined
    return Summarised(velocity, error, *truth, amplitude, chisq_pvalue, gof, *angles)


def _alike(n_transits: Ints, binary: Bools) -> Iterator[tuple[int, Ints]]:
    """N, and a few rows that have it and are all single or all binary."""
    kinds = (2 * n_transits + binary).astype(np.int16)
    order = np.argsort(kinds, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1):
        count = int(n_transits[rows[0]])
        for part in np.array_split(rows, 1 + len(rows) * count // _EPOCHS_AT_ONCE):
            yield count, part


def _motion(
    hosts: Hosts,
    companions: Companions,
    semiamplitude: Floats,
    angles: Floats,
    light: CompanionLight,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Bools]:
    """The measured velocities of stars with one N, and whether each is double-lined."""
    n = int(hosts.n_transits[0])
    days = bunched_times(n, hosts.visits.astype(np.int64), hosts.duration, rng)
    turns = (days - hosts.duration[:, None] / 2) / companions.period[:, None]
    curves = velocity_curves(turns, companions.eccentricity, angles)
    rms = semiamplitude * np.sqrt(np.einsum("ij,ij->i", curves, curves) / n)
    flux = light_ratio(hosts.mass, companions.mass_ratio, hosts.excess_light)
    double_lined, share = apply_light(rms, companions.mass_ratio, flux, light)
    return curves * (semiamplitude * share).astype(np.float32)[:, None], double_lined


def _variance(epochs: np.ndarray) -> np.ndarray:
    n = epochs.shape[1]
    residuals = epochs - np.einsum("ij->i", epochs)[:, None] / n
    return np.einsum("ij,ij->i", residuals, residuals) / (n - 1)
