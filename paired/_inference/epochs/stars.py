"""From the epochs of many stars to a result for each. No star's result depends on another's."""

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.epochs import PERCENTILES, Elements, EpochResults, Epochs
from paired._core.flags import Flag
from paired._core.stars import Verdict
from paired._inference.epochs.constancy import constancy, starts
from paired._inference.epochs.posterior import EpochPosterior
from paired._model.epoch_likelihood import FREQUENCY
from paired._model.epoch_prior import EpochPrior

MOST_EPOCHS, MOST_INSTRUMENTS, MOST_CYCLES = 10_000, 32, 500_000
LIMITS = (
    f"A star may have {MOST_EPOCHS:,} epochs from {MOST_INSTRUMENTS} instruments, and its span may "
    f"hold {MOST_CYCLES:,} of the shortest period. Check that its times are in days from one "
    "origin, average its epochs, or search longer periods with --prior period=10,1e5 (prior=)."
)
_SPREADS = ("period", "semiamplitude", "eccentricity", "mass_function")
_SURE = 0.5  # `prob_period`, below which the period is called open
_DECISIVE = 9.0  # ln of a Bayes factor


def in_order(epochs: Epochs) -> Epochs:
    """The usable epochs, each only once, in an order that does not depend on the one given."""
    epochs = epochs[epochs.usable]
    names = ("error", "velocity", "time", "secondary", "instrument", "star")
    epochs = epochs[np.lexsort([getattr(epochs, name) for name in names])]
    return epochs[starts(*vars(epochs).values())]


def screen_stars(
    epochs: Epochs, count: int, prior: EpochPrior, floor: float
) -> tuple[EpochResults, Epochs]:
    """Results with no orbits yet, and the usable epochs in order."""
    given = np.bincount(epochs.star, minlength=count)
    epochs = in_order(epochs)
    used = np.bincount(epochs.star, minlength=count)
    span, edges = np.full(count, np.nan), np.flatnonzero(starts(epochs.star))
    if len(edges):
        first, last = (ends.reduceat(epochs.time, edges) for ends in (np.minimum, np.maximum))
        span[used > 0] = last - first
    pvalue, others_vary, scatter, verdict, flags = constancy(epochs, span, floor)
    instruments = np.bincount(epochs.star[starts(epochs.star, epochs.instrument)], minlength=count)
    too_large = (used > MOST_EPOCHS) | (instruments > MOST_INSTRUMENTS)
    too_large |= span * np.ptp(prior.bounds[:, FREQUENCY]) > MOST_CYCLES
    flags[too_large] |= Flag.SEARCH_TOO_LARGE
    flags[used < given] |= Flag.EPOCHS_SET_ASIDE

    def blank(*shape: int) -> Floats:
        return np.full((count, *shape), np.nan)

    results = EpochResults(
        used=used,
        set_aside=given - used,
        span=span,
        scatter=scatter,
        pvalue=pvalue,
        others_vary=others_vary,
        verdict=verdict,
        flags=flags,
        best=Elements(*(blank() for _ in fields(Elements))),
        **{name: blank(len(PERCENTILES)) for name in _SPREADS},
        **{name: blank() for name in ("prob_period", "drift", "outliers", "ln_bayes_factor")},
    )
    return results, epochs


def can_be_fitted(results: EpochResults) -> Bools:
    """Whether each star has epochs at two times or more, and is within the limits."""
    return (results.flags & (Flag.FEW_TRANSITS | Flag.SEARCH_TOO_LARGE) == 0) & (results.span > 0)


def fit_stars(
    epochs: Epochs,
    count: int,
    prior: EpochPrior,
    floor: float,
    advance: Callable[[int], object] = int,
) -> EpochResults:
    """Test `count` stars, and fit those that vary. `advance` is told of stars that are done."""
    results, epochs = screen_stars(epochs, count, prior, floor)
    edges = np.append(0, np.cumsum(results.used))
    done = 0
    for star in np.flatnonzero((results.verdict > Verdict.QUIET) & can_be_fitted(results)):
        record(results, int(star), EpochPosterior(epochs[edges[star] : edges[star + 1]], prior))
        advance(int(star) + 1 - done)
        done = int(star) + 1
    advance(count - done)
    return results


def with_marks(results: EpochResults, marks: np.ndarray) -> EpochResults:
    """The results, with what Gaia or the match says of each star. Double lines make a binary."""
    if not marks.any():
        return results
    # The one blank row of a star with no epochs is no epoch that was set aside.
    has_none = (marks & (Flag.NOT_FOUND | Flag.NO_VELOCITY) != 0) & (results.used == 0)
    flags = np.where(has_none, marks, results.flags | marks & ~int(Flag.NO_VELOCITY))
    verdict = np.where(marks & Flag.DOUBLE_LINED, np.int8(Verdict.BINARY), results.verdict)
    verdict[(verdict == Verdict.BINARY) & (marks & Flag.AMBIGUOUS_MATCH != 0)] = Verdict.DOUBTFUL
    return replace(results, flags=flags, verdict=verdict, set_aside=results.set_aside * ~has_none)


def record(results: EpochResults, star: int, posterior: EpochPosterior) -> None:
    """Fill in a star's row."""
    best = posterior.best
    main = posterior.main_instrument
    for field in fields(Elements):
        value = getattr(best, field.name)[0]
        getattr(results.best, field.name)[star] = value[main] if field.name == "offsets" else value
    results.prob_period[star] = posterior.probability_of(best.period)[0]
    for name, values in zip(_SPREADS, posterior.percentiles(), strict=True):
        getattr(results, name)[star] = values
    results.ln_bayes_factor[star] = posterior.ln_evidence - posterior.ln_evidence_of_constant
    results.outliers[star] = posterior.bad.sum()
    is_doubted = results.flags[star] & Flag.ONE_TRANSIT
    if results.outliers[star]:
        results.flags[star] |= Flag.OUTLIER_TRANSIT
    elif is_doubted and results.others_vary[star] and results.ln_bayes_factor[star] > _DECISIVE:
        # The nights that lift it above the floor lie on an orbit that the others show too.
        results.flags[star] &= ~int(Flag.ONE_TRANSIT)
        results.verdict[star] = Verdict.BINARY
    if results.prob_period[star] < _SURE:
        results.flags[star] |= Flag.PERIOD_UNCONSTRAINED
        if posterior.drifts:
            results.drift[star] = posterior.slope
            results.flags[star] |= Flag.DRIFT
        elif results.verdict[star] == Verdict.BINARY and not posterior.is_explained:
            results.flags[star] |= Flag.OTHER_PERIOD
