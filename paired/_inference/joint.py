"""One star's posterior from all its evidence, with what each kind of it said."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, logit

from paired._core.arrays import Floats
from paired._inference.samples import Run, Samples, sample
from paired._inference.terms import GIVES_COMPANION, Term, Terms
from paired._model.calibration import BINARY_FRACTION
from paired._model.population import CLOSE_BINARIES
from paired._model.prior import OrbitPrior

DISAGREEMENT = 0.001
"""Evidence that is true together has an `agreement` below this no more often than this."""

_LIKELY = 0.9
_MOST_COMPANIONS = 0.5  # the share of stars that have one, however wide the prior


class Weighing(NamedTuple):
    """What one term did, beside the others."""

    odds: float  # the factor on the odds of a companion; NaN if one is taken for granted
    period: float  # the width of ln P with it, over that without
    mass: float
    agreement: float  # its probability given the others, over that before them; NaN if it is alone


@dataclass(frozen=True)
class Joint:
    """The posterior of the companion, and the probability that there is one."""

    samples: Samples
    effective_size: float
    probability: float
    is_felt: bool  # whether the data show its pull, as they need not where it is given
    weighings: dict[Term, Weighing]

    @classmethod
    def of(cls, terms: Terms, rng: np.random.Generator) -> Self:
        """Sample under all the terms, and then roughly with each alone and each left out."""
        used = terms.present
        whole = sample(terms, used, rng)

        @cache
        def run(some: Term) -> Run:
            return whole if some == used else sample(terms, some, rng, roughly=True)

        def ln_evidence(some: Term) -> float:
            """Given a companion, and given those terms that only narrow the prior."""
            given = some & GIVES_COMPANION
            return run(some).ln_evidence - run(given).ln_evidence if some != given else 0.0

        def weigh(term: Term) -> Weighing:
            rest = used & ~term
            gain, odds = ln_evidence(used) - ln_evidence(rest), np.nan
            if not used & GIVES_COMPANION:
                odds = np.exp(np.clip(gain - terms.ln_likelihood_of_single(term), -690, 690))
            agreement = np.exp(min(gain - ln_evidence(term), 690)) if rest else np.nan
            period, mass = _widths(whole.samples) / _widths(run(rest).samples)
            return Weighing(float(odds), float(period), float(mass), float(agreement))

        ln_odds = ln_evidence(used) - sum(map(terms.ln_likelihood_of_single, used))
        probability = float(expit(ln_odds + logit(_companion_share(terms.prior))))
        return cls(
            whole.samples,
            whole.effective_size,
            1.0 if used & GIVES_COMPANION else probability,
            probability > _LIKELY or Term.PUBLISHED in used,
            {term: weigh(term) for term in used},
        )

    @property
    def at_odds(self) -> list[Term]:
        """The terms that disagree with the rest, the worst first."""
        agreements = {term: each.agreement for term, each in self.weighings.items()}
        return sorted(
            (t for t in agreements if agreements[t] < DISAGREEMENT), key=agreements.__getitem__
        )


def _widths(samples: Samples) -> Floats:
    """Of ln P and of ln m, from percentile 5 to 95."""
    low, high = np.percentile(np.log([samples.orbits.period, samples.mass]), [5, 95], axis=1)
    return high - low + 1e-12


def _companion_share(prior: OrbitPrior) -> float:
    """The share of stars that have a companion within the prior's periods."""
    ours, close = (
        np.ptp(prior._period_cdf(np.array(ends)))
        for ends in (prior._periods, CLOSE_BINARIES["period"])
    )
    return float(np.clip(BINARY_FRACTION * ours / close, 0.01, _MOST_COMPANIONS))
