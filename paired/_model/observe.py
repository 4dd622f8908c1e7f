"""The forward model with noise: from stars and their orbits to what Gaia would publish."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtrc

from paired._core.arrays import Bools, Floats, Ints
from paired._core.epochs import Epochs
from paired._core.gaia import MIN_TRANSITS, Release, usable_transits
from paired._core.runtime import for_blocks
from paired._core.stars import RowForRow, Stars
from paired._model import calibration, forward
from paired._model.cadence import duration_or_typical, is_known, transit_times
from paired._model.forward import Scales
from paired._model.grids import groups_of
from paired._model.prior import CompanionLight, Companions, Orbits
from paired._model.ruwe import RuweNoise, draw_ruwe
from paired._model.stellar import estimate_mass, excess_light

_BLOCK = 2**17


@dataclass(frozen=True)
class Hosts(RowForRow):
    """Stars as the forward model needs them."""

    mass: Floats
    excess_light: Floats
    ln_sigma: Floats
    ln_sigma_err: Floats
    n_transits: Ints
    duration: Floats
    visits: Floats  # NaN if unknown
    release: Release

    @classmethod
    def of(cls, stars: Stars, mass: Floats, ln_sigma: Floats, ln_sigma_err: Floats) -> Self:
        """A `mass` of NaN is estimated. N is 0, and the duration NaN, where a star has none."""
        photometry = stars.bp_rp, stars.g, stars.parallax
        mass = np.where(np.isnan(mass), estimate_mass(*photometry), mass)
        n = np.where(usable_transits(stars.n_transits), stars.n_transits, 0)
        duration = duration_or_typical(stars.duration, n, stars.release)
        return cls(
            mass,
            excess_light(mass, *photometry),
            ln_sigma,
            ln_sigma_err,
            n.astype(np.int64),
            np.where((n >= MIN_TRANSITS) | is_known(stars.duration), duration, np.nan),
            stars.visibility_periods,
            stars.release,
        )


@dataclass(frozen=True)
class Systems(RowForRow):
    """Hosts whose transits are all known, each with its companion or none."""

    hosts: Hosts
    companions: Companions
    orbits: Orbits

    def scales(self, light: CompanionLight) -> Scales:
        """What the masses and the light make of each relative orbit."""
        return Scales.of(self.hosts.mass, self.hosts.excess_light, self.companions, light)


@dataclass(frozen=True)
class Observed(RowForRow):
    """What Gaia would publish, NaN where it would not, and the truth behind it."""

    velocity: Floats
    error: Floats
    amplitude: Floats
    chisq_pvalue: Floats
    gof: Floats
    semiamplitude: Floats
    sigma: Floats
    double_lined: Bools


@dataclass(frozen=True)
class Faults(RowForRow):
    """What spoils each star's velocities, besides its noise."""

    outlier: Bools  # whether one transit goes wrong
    jitter: Floats  # km/s of scatter that Gaia's errors do not allow for
    pulsation: Floats  # km/s: the rms of a sine


def observe(
    systems: Systems,
    light: CompanionLight,
    rng: np.random.Generator,
    faults: Faults | None = None,
    transits: list[Epochs] | None = None,
) -> Observed:
    """Measure each system at each transit.

    `transits` gains those measurements, in no order, timed from the middle of each star's span.
    """
    size = len(systems)
    spoilt = Faults(np.zeros(size, bool), *np.zeros((2, size))) if faults is None else faults
    # A generator for each block, so that the result does not depend on the number of cores.
    seeds = rng.integers(2**63, size=len(systems) // _BLOCK + 1)

    def of_block(rows: slice) -> Observed:
        own_rng = np.random.default_rng(seeds[rows.start // _BLOCK])
        kept: list[Epochs] | None = None if transits is None else []
        seen = _observe_block(systems[rows], spoilt[rows], light, own_rng, kept)
        if transits is not None and kept:
            transits.extend(replace(part, star=part.star + rows.start) for part in kept)
        return seen

    return Observed.joined(for_blocks(of_block, len(systems) or 1, _BLOCK))


def observe_ruwe(
    stars: Stars, systems: Systems, light: CompanionLight, rng: np.random.Generator
) -> Floats:
    """The ``ruwe`` of the same systems; NaN without a positive parallax."""
    rows = np.flatnonzero((stars.parallax > 0) & (stars.parallax < np.inf))
    wobble, binary = np.zeros(len(stars)), rows[systems.companions.mass_ratio[rows] > 0]
    wobble[binary] = forward.relative_wobble(systems.orbits[binary], stars.release)
    wobble[binary] *= systems[binary].scales(light).wobble * stars.parallax[binary]
    like = RuweNoise.of(stars.bp_rp[rows], stars.g[rows], stars.parallax[rows])
    ruwe = np.full(len(stars), np.nan)
    ruwe[rows] = draw_ruwe(like, wobble[rows], rng)
    return ruwe


def _observe_block(
    systems: Systems,
    faults: Faults,
    light: CompanionLight,
    rng: np.random.Generator,
    kept: list[Epochs] | None,
) -> Observed:
    hosts, binary = systems.hosts, systems.companions.mass_ratio > 0
    size, n = len(hosts), hosts.n_transits
    of_sigma, of_epoch_error = rng.standard_normal((2, size))
    sigma = np.exp(hosts.ln_sigma + hosts.ln_sigma_err * of_sigma)
    epoch_error = sigma * np.exp(calibration.EPOCH_SPREAD * of_epoch_error)
    (spare_rng,) = rng.spawn(1)  # so that the summaries are the same, whether or not any is kept
    scales = systems.scales(light)
    semiamplitude = forward.relative_semiamplitude(systems.orbits) * scales.primary

    velocity, sound_square, square, amplitude = np.empty((4, size))
    double_lined = np.zeros(size, bool)
    for rows in groups_of((2 * n + binary).astype(np.int16), forward.EPOCHS_AT_ONCE // 20):
        count = int(n[rows[0]])
        epochs = rng.standard_normal((len(rows), count), np.float32)
        epochs *= np.hypot(sigma[rows], faults.jitter[rows]).astype(np.float32)[:, None]
        if (pulsating := faults.pulsation[rows] > 0).any():
            phases = 2 * np.pi * rng.random((pulsating.sum(), count))
            epochs[pulsating] += (
                np.sqrt(2) * faults.pulsation[rows[pulsating], None] * np.sin(phases)
            )
        if binary[rows[0]] or kept is not None:
            visits, of_times = (
                hosts.visits[rows].astype(np.int64),
                rng if binary[rows[0]] else spare_rng,
            )
            times = transit_times(count, visits, hosts.duration[rows], of_times)
        if binary[rows[0]]:
            relative = forward.relative_velocities(systems.orbits[rows], times)
            separation, own = forward.rms_about_zero(relative), scales[rows]
            epochs += relative * own.measured(separation).astype(np.float32)[:, None]
            double_lined[rows] = own.is_double_lined(separation)
        square[rows] = sound_square[rows] = forward.mean_square(epochs)
        if (spoilt := faults.outlier[rows]).any():
            smallest, largest = np.log(calibration.OUTLIER_SIZES)
            sizes = np.exp(rng.uniform(smallest, largest, spoilt.sum()))
            epochs[spoilt, -1] += sizes * rng.choice([-1, 1], len(sizes))
            square[rows[spoilt]] = forward.mean_square(epochs[spoilt])
        if kept is not None:
            star, alike = np.repeat(rows, count), np.zeros(epochs.size, np.int64)
            measured = times.ravel(), epochs.ravel().astype(np.float64), epoch_error[star]
            kept.append(Epochs(star, *measured, alike, alike > 0))
        velocity[rows], amplitude[rows] = forward.median_and_range(epochs)

    # Real outliers leave Gaia's test of constancy alone.
    chisq_pvalue = chdtrc(n - 1, n * sound_square / epoch_error**2)
    # The scatter against that of like stars, as a normal deviate (Wilson and Hilferty).
    variance, width = square * n / (n - 1), 2 / (9 * (n - 1))
    gof = (np.cbrt(variance / np.exp(2 * hosts.ln_sigma)) + width - 1) / np.sqrt(width)
    error = hosts.release.catalog_error(variance, n)
    published = velocity, error, amplitude, chisq_pvalue, gof
    withheld = double_lined | ~(error <= hosts.release.max_error)
    for values in published:
        values[withheld] = np.nan
    return Observed(*published, np.where(binary, semiamplitude, 0), sigma, double_lined)
