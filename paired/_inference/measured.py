"""All that the likelihood reads of some stars, in the form that it reads it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.flags import Flag, bits
from paired._core.gaia import MIN_TRANSITS
from paired._core.stars import Jitter, RowForRow, Scores, Stars, Verdict
from paired._model import likelihood
from paired._model.cadence import equivalent_transits, is_known, span_index, transit_index
from paired._model.calibration import (
    FAINT_BLIND_SHARE,
    INNER_PAIR_LIKELIHOOD,
    MOST_BY_PERIASTRON,
)
from paired._model.cells import Cells, MassWeights
from paired._model.observe import Hosts
from paired._model.published import PublishedOrbits
from paired._model.ruwe import RuweNoise, without_fillers
from paired._model.stellar import contact_period, radius_of


@dataclass(frozen=True)
class Measured(RowForRow):
    """Hosts with their scores. x is the root of the velocities' sum of squares about their mean."""

    hosts: Hosts  # N is 0 for a star with no p-value
    gaia: Stars
    ruwe_noise: RuweNoise
    pvalue: Floats
    flags: Ints
    map_err: Floats
    ln_x: Floats
    ln_x_published: Floats  # more than `ln_x` where an outlier was set aside
    ln_shape: Floats
    outlier: Bools
    equivalent_transits: Floats
    is_doubtful: Bools
    jitter: Floats  # km/s: the usual one of such stars as have any, or 0
    jitter_share: Floats
    published: PublishedOrbits  # it takes the place of the summaries of what it was fitted to
    by_paper: bool  # transits at random times, and nothing known of the faint method

    @classmethod
    def of(
        cls, stars: Stars, scores: Scores, mass: Floats, orbits: PublishedOrbits | None = None
    ) -> Self:
        """Stars as the evidence of their `scores` shows them. A `mass` of NaN is estimated.

        `orbits` are Gaia's, as `read_published` gives them. The paper's method does without.
        """
        evidence, by_paper, stars = scores.evidence, scores.verdict is None, without_fillers(stars)
        if orbits is None or by_paper:
            orbits = PublishedOrbits.of(len(stars))
        else:
            parallax = np.where(orbits.parallax > 0, orbits.parallax, stars.parallax)
            stars = replace(stars, parallax=parallax)
        hosts = Hosts.of(stars, mass, evidence.ln_sigma, evidence.ln_sigma_err)
        pvalue = evidence.pvalue
        hosts = replace(hosts, n_transits=np.where(np.isnan(pvalue), 0, hosts.n_transits))
        assumed = bits(~(np.isnan(pvalue) | is_known(stars.duration)), Flag.ASSUMED_DURATION)
        n, noise = np.maximum(hosts.n_transits, MIN_TRANSITS), (hosts.ln_sigma, hosts.ln_sigma_err)
        ln_x, published = (
            likelihood.ln_root_sum_of_squares(each.variance, n, *noise)
            for each in (evidence, scores.paper)
        )
        jitter = Jitter(*np.zeros((3, len(stars)))) if scores.jitter is None else scores.jitter
        return cls(
            hosts,
            stars,
            RuweNoise.of(stars.bp_rp, stars.g, stars.parallax),
            pvalue,
            scores.flags.astype(np.int64) | assumed,
            scores.map_err,
            ln_x,
            np.where(evidence.outlier, np.maximum(published, ln_x), ln_x),
            np.where(orbits.uses_velocities, np.nan, evidence.ln_shape),
            evidence.outlier & ~orbits.uses_velocities,
            equivalent_transits(n, evidence.visibility_periods),
            ~orbits.exists & (scores.verdict == Verdict.DOUBTFUL),
            jitter.usual,
            jitter.share,
            orbits,
            by_paper,
        )

    @property
    def ln_rms(self) -> Floats:
        """ln of the velocities' rms about their mean."""
        return self.ln_x - np.log(np.maximum(self.hosts.n_transits, 1)) / 2

    @property
    def noise_fraction(self) -> Floats:
        """σ/s."""
        dof = np.maximum(self.hosts.n_transits - 1, 1)
        return np.exp(self.hosts.ln_sigma - self.ln_x) * np.sqrt(dof)

    @property
    def ln_x_at_most(self) -> Floats:
        """With as much of an outlier put back as a periastron could have made."""
        return np.minimum(self.ln_x_published, self.ln_x + np.log(MOST_BY_PERIASTRON))

    @property
    def hides_scatter(self) -> Bools:
        """Whether even that leaves some of the published scatter out."""
        return self.ln_x_published > self.ln_x_at_most

    @property
    def is_faint(self) -> Bools:
        """Whether the error is no sample scatter."""
        return self.flags & Flag.FAINT_METHOD != 0

    @property
    def has_astrometry(self) -> Bools:
        """Whether ``ruwe`` can be turned into a wobble in AU."""
        is_usable = self.ruwe_noise.is_usable(self.gaia.ruwe, self.gaia.parallax)
        return is_usable & np.isfinite(self.ruwe_noise.noise)

    @property
    def transit_node(self) -> Ints:
        """The nearest tabulated number of transits."""
        return np.rint(transit_index(self.equivalent_transits)).astype(np.int64)

    @property
    def span_node(self) -> Ints:
        """The nearest tabulated span."""
        duration = np.nan_to_num(self.hosts.duration, nan=np.inf)
        return np.rint(span_index(duration, self.hosts.release)).astype(np.int64)

    @property
    def radius(self) -> Floats:
        """A rough one, in the Sun's."""
        return radius_of(self.hosts.mass, self.gaia.bp_rp, self.gaia.g, self.gaia.parallax)

    @property
    def shortest_period(self) -> Floats:
        """That of contact, if the star is as near, and so as small, as its parallax allows."""
        stars, mass = self.gaia, self.hosts.mass
        nearest = stars.parallax + 3 * self.ruwe_noise.parallax_error(stars.ruwe)
        return contact_period(mass, radius_of(mass, stars.bp_rp, stars.g, nearest))

    def mass_weights(self, cells: Cells) -> MassWeights:
        """The prior on each companion. A doubtful excess is no evidence of a dark one."""
        prior = cells.mass_weights(self.hosts.mass, self.hosts.excess_light)
        if not np.isnan(self.published.mass_ratio).all():
            factor = self.published.of_mass_ratio(cells.companions())
            prior = MassWeights(*(part * factor for part in vars(prior).values()))
        dropped = prior.too_massive * self.is_doubtful[:, None]
        # A trace is left, for a prior that has no others.
        return MassWeights(
            prior.total - (1 - 1e-12) * dropped, prior.substellar, prior.too_massive - dropped
        )

    def of_scatter(self, smoothing: float = 0.0) -> np.ndarray:
        """`likelihood.of_scatter`; level for a star with no p-value, or with a published K."""
        result = np.ones((len(self), len(likelihood.LN_SIGNALS)), np.float32)
        rows, hosts = (
            np.flatnonzero(self.hosts.n_transits * ~self.published.uses_velocities),
            self.hosts,
        )
        ln_significance = self.ln_x[rows] - hosts.ln_sigma[rows]
        result[rows] = likelihood.of_scatter(
            hosts.n_transits[rows], ln_significance, hosts.ln_sigma_err[rows], smoothing
        )
        rows = np.flatnonzero(self.published.exists)
        of_any_more = np.maximum.accumulate(result[rows, ::-1], axis=1)[:, ::-1]
        result[rows] = np.maximum(result[rows], INNER_PAIR_LIKELIHOOD * of_any_more)
        # Whatever its orbit, a faint star's error may look like a single star's.
        blind = np.float32(0 if self.by_paper else FAINT_BLIND_SHARE) * self.is_faint[:, None]
        return (1 - blind) * result + blind * result[:, :1]

    def of_ruwe(self) -> np.ndarray:
        """`likelihood.of_ruwe`; level for a star with no astrometry, or with a published axis."""
        counts = self.has_astrometry & ~self.published.uses_astrometry
        parallax = np.where(counts, self.gaia.parallax, np.nan)
        return likelihood.of_ruwe(self.ruwe_noise, self.gaia.ruwe, parallax, self.hosts.mass)
