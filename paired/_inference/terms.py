"""All the evidence on one star, as terms of the one likelihood that can be left in or out."""

from dataclasses import dataclass, field, replace
from enum import Flag, auto
from functools import cached_property

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.epochs import Epochs
from paired._core.errors import InputError
from paired._core.stars import RowForRow
from paired._inference.epochs.posterior import EpochPosterior
from paired._inference.measured import Measured
from paired._model import calibration, forward, likelihood
from paired._model.cadence import Cadence
from paired._model.cells import CLOSE_PERIOD
from paired._model.contrast import Contrast
from paired._model.ephemeris import Ephemeris
from paired._model.epoch_prior import epoch_prior
from paired._model.forward import Scales
from paired._model.kepler import semimajor_axis_of
from paired._model.likelihood import LN_SIGNALS, LN_WOBBLES, nearest
from paired._model.motions import with_third_star
from paired._model.prior import Companions, OrbitPrior, Orbits, Range

_PUBLISHED_ELEMENTS, _MOST_ECCENTRIC = ("period", "eccentricity", "inclination"), 0.99
_REACH = 4.0  # errors, to which a measured element narrows the prior
_PLANETS_OF_KNOWN_PERIOD = 0.5  # transits and precise velocities find many
_IMAGE_DELAY = 4000.0  # days: an image is taken to date from up to this long after Gaia's middle


class Term(Flag):
    """A kind of evidence."""

    SCATTER = auto()  # with the amplitude
    RUWE = auto()
    EPOCHS = auto()
    CONTRAST = auto()
    EPHEMERIS = auto()
    PUBLISHED = auto()


NO_TERM = Term(0)
GIVES_COMPANION = Term.EPHEMERIS | Term.PUBLISHED
"""These say that there is a companion. They narrow the prior, and have no rival."""


@dataclass(frozen=True)
class Seen(RowForRow):
    """What the terms read of each orbit, for a total mass of 1. Each has the shape (orbits, 1)."""

    weight: Floats  # the part of the likelihood that no mass bears on
    signal: Floats  # the rms as the star's evidence would have it, over the star's own
    lines: Floats  # how far apart the two stars' lines are, in km/s
    wobble: Floats
    separation: Floats  # AU, on the sky
    semiamplitude: Floats
    period: Floats


@dataclass(frozen=True, eq=False)
class Terms:
    """One star's evidence and its prior."""

    star: Measured
    prior: OrbitPrior
    ln_mass_width: float = 0.0
    epochs: Epochs | None = None  # usable, and in order
    contrasts: tuple[Contrast, ...] = ()
    ephemeris: Ephemeris | None = None
    has_gaias_epochs: bool = False
    _posteriors: dict[OrbitPrior, EpochPosterior] = field(default_factory=dict, init=False)

    @cached_property
    def _available(self) -> Term:
        has = {
            Term.SCATTER: self.star.hosts.n_transits[0] > 0,
            Term.RUWE: self.star.has_astrometry[0],
            Term.EPOCHS: self.epochs is not None,
            Term.CONTRAST: bool(self.contrasts),
            Term.EPHEMERIS: self.ephemeris is not None,
            Term.PUBLISHED: self.star.published.exists[0],
        }
        return Term(sum(term.value for term, is_there in has.items() if is_there))

    @cached_property
    def repeated(self) -> Term:
        """Those made from the same data as another, which do not count."""
        orbit, terms = self.star.published, NO_TERM
        if orbit.uses_astrometry[0]:
            terms |= Term.RUWE
        if orbit.uses_velocities[0] or self.has_gaias_epochs:
            terms |= Term.SCATTER
        if orbit.uses_velocities[0] and self.has_gaias_epochs:
            terms = terms & ~Term.RUWE | Term.PUBLISHED
        return terms & self._available

    @cached_property
    def present(self) -> Term:
        """The terms that count."""
        return self._available & ~self.repeated

    @property
    def primary(self) -> Range:
        """Its mass, and the width of its logarithm."""
        return float(self.star.hosts.mass[0]), self.ln_mass_width

    def prior_given(self, used: Term) -> OrbitPrior:
        """The prior, cut to the ranges that the measured elements allow."""
        prior = self.prior
        if Term.PUBLISHED in used:
            orbit = self.star.published
            period = orbit.period[0], orbit.period[0] * orbit.width("period")[0]
            prior = _narrowed(prior, *period, "Gaia's published period")
            for name, most in ("eccentricity", _MOST_ECCENTRIC), ("inclination", 90):
                if np.isfinite(value := getattr(orbit, name)[0]):
                    ends = np.clip(value + np.array([-1, 1]) * _REACH * orbit.width(name), 0, most)
                    prior = prior._within(**{name: tuple(ends)})
        if Term.EPHEMERIS in used and (known := self.ephemeris):
            prior = _narrowed(prior, known.period, known.period_err, "The period")
            prior = prior._within(planets=_PLANETS_OF_KNOWN_PERIOD * bool(prior.substellar))
            prior = replace(prior, inclination=(90, 90)) if known.transits else prior
        return prior

    def of_epochs(self, used: Term) -> EpochPosterior:
        """The posterior of the epochs alone, within `prior_given`."""
        assert self.epochs is not None
        if (prior := self.prior_given(used)) not in self._posteriors:
            self._posteriors[prior] = EpochPosterior(self.epochs, epoch_prior(prior, self.primary))
        return self._posteriors[prior]

    def remember(self, posterior: EpochPosterior) -> None:
        """Spare `of_epochs` the posterior under the prior itself."""
        self._posteriors[self.prior] = posterior

    def see(self, used: Term, orbits: Orbits, rng: np.random.Generator) -> Seen:
        """Observe some orbits, in those ways only that are `used`."""
        star, release = self.star, self.star.hosts.release
        weight, signal, wobble, separation = np.ones((4, len(orbits)))
        lines = semiamplitude = forward.relative_semiamplitude(orbits)
        if Term.SCATTER in used:
            cadence = Cadence.at(star.transit_node[0], star.span_node[0], release)
            motion, n = forward.relative_motion(orbits, cadence, rng), cadence.n_transits
            # Lines part as in the tables' sums, whose cache holds only the scatter.
            seeming, lines = motion.rms, motion.separation if Term.PUBLISHED in used else motion.rms
            if star.outlier[0]:
                seeming, weight = likelihood.with_outlier(motion, n)
            else:
                of_shape = likelihood.of_shape(n, star.ln_shape, star.noise_fraction)[0]
                weight = of_shape[likelihood.shape_cells(motion)]
            signal = seeming * np.exp(-star.ln_rms)
        if Term.RUWE in used:
            wobble = forward.relative_wobble(orbits, release)
        if Term.CONTRAST in used:
            separation = forward.relative_separation(
                orbits, rng.uniform(0, _IMAGE_DELAY, len(orbits))
            )
        if Term.EPHEMERIS in used and self.ephemeris:
            weight = weight * self.ephemeris.of_period(orbits.period)
        if Term.PUBLISHED in used:
            elements = {name: getattr(orbits, name) for name in _PUBLISHED_ELEMENTS}
            weight = weight * np.exp(star.published.ln_likelihood(**elements))
        parts = weight, signal, lines, wobble, separation, semiamplitude, orbits.period
        return Seen(*(part[:, None] for part in parts))

    def likelihood(self, used: Term, seen: Seen, primary: Floats, companions: Companions) -> Floats:
        """Of all but the epochs, of shape (orbits, companions). Each orbit may have its own."""
        hosts, light = self.star.hosts, self.prior.light
        scales = Scales.of(primary, hosts.excess_light, companions, light)
        total = seen.weight * np.ones(scales.primary.shape)
        if Term.SCATTER in used:
            along = self._of_scatter_or_jitter if Term.EPOCHS in used else self._of_scatter
            total *= along[
                nearest(LN_SIGNALS, np.log(seen.signal * scales.measured(seen.lines) + 1e-30))
            ]
        if Term.RUWE in used:
            wobble = seen.wobble * (scales.wobble / np.cbrt(hosts.mass)) + 1e-30
            is_close = (seen.period < CLOSE_PERIOD).astype(np.intp)
            total *= self._of_ruwe[is_close, nearest(LN_WOBBLES, np.log(wobble))]
        if Term.CONTRAST in used:
            arcsec = seen.separation * scales.relative * self.star.gaia.parallax / 1000
            shines: Bools = companions.main_sequence & (light != "none")
            for curve in self.contrasts:
                fainter = curve.fainter(primary, companions.mass_ratio, hosts.excess_light)
                total *= np.where(shines, curve.likelihood(arcsec, fainter), 1)
        if Term.PUBLISHED in used:
            total *= self._of_published(seen, scales, companions)
        return total

    def _of_published(self, seen: Seen, scales: Scales, companions: Companions) -> Floats:
        orbit, parallax = self.star.published, self.star.gaia.parallax
        moved, of_ratio = scales.measured(seen.lines), np.ones(1)
        if np.isfinite(orbit.mass_ratio[0]):
            moved, of_ratio = scales.primary, orbit.of_mass_ratio(companions)
        axis = semimajor_axis_of(seen.period, 1) * np.where(parallax > 0, parallax, np.nan)
        sizes = {
            "semiamplitude": moved * seen.semiamplitude,
            "photocentre_axis": scales.wobble * axis,
        }
        return of_ratio * np.exp(orbit.ln_likelihood(**sizes))

    def ln_likelihood_of_single(self, term: Term) -> float:
        """That of one term, on the same scale, if the star has no companion."""
        star = self.star
        if term is Term.EPOCHS:
            return self.of_epochs(self.present).ln_evidence_of_constant
        if term is Term.SCATTER:
            n = Cadence.at(star.transit_node[0], 0, star.hosts.release).n_transits
            of_noise = likelihood.of_shape(n, star.ln_shape, np.ones(1))[0, 0]
            return float(
                np.log(self._of_scatter_or_jitter[0] * (1 if star.outlier[0] else of_noise))
            )
        return float(np.log(self._of_ruwe[0, 0])) if term is Term.RUWE else 0.0

    @cached_property
    def _of_scatter(self) -> np.ndarray:
        return self.star.of_scatter()[0]

    @cached_property
    def _of_scatter_or_jitter(self) -> np.ndarray:
        """The star may have a jitter instead, which hides any orbit that is smaller."""
        star, along = self.star, self._of_scatter
        if not star.jitter[0]:
            return along
        deviate = (LN_SIGNALS + star.ln_rms - np.log(star.jitter)) / calibration.JITTER_WIDTH
        sizes = np.exp(-np.square(deviate) / 2) * likelihood.STEP
        of_jitter = along @ sizes / (np.sqrt(2 * np.pi) * calibration.JITTER_WIDTH)
        share = star.jitter_share[0]
        return (1 - share) * along + share * np.where(
            LN_SIGNALS < 0, np.maximum(of_jitter, along), along
        )

    @cached_property
    def _of_ruwe(self) -> np.ndarray:
        """For wide pairs, and for close ones."""
        wide = self.star.of_ruwe()[0]
        return np.stack([wide, wide @ with_third_star(self.prior.triples, self.star.hosts.release)])


def _narrowed(prior: OrbitPrior, period: float, error: float, whose: str) -> OrbitPrior:
    """The prior at those of its periods that a measured one allows."""
    shortest, longest = prior.period or (period / 100, np.inf)
    low, high = max(period - _REACH * error, shortest), min(period + _REACH * error, longest)
    if low > high:
        raise InputError(
            f"{whose} of {period:g} days lies outside those that the prior and the other evidence "
            f"allow, {shortest:g} to {longest:g}. Leave one out: period=False ignores the row's."
        )
    return replace(prior, period=(float(low), float(high)))
