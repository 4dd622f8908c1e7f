"""All that is known of one star, and the same in plain sentences."""

import textwrap
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from paired._api.companion_report import OF_GAIA, Companion, spread, two_figures
from paired._api.epoch_fit import EpochFit, SeriesView
from paired._api.pipeline import prior_of
from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, HIGH_RUWE
from paired._core.settings import DEFAULT_BELOW, Settings
from paired._core.stars import Evidence, Scores, Stars, Verdict
from paired._inference import limits as bounds
from paired._inference.measured import Measured
from paired._inference.terms import Term
from paired._model.paper_grids import K_RANGE, PAPER_PRIOR
from paired._model.prior import Range
from paired._model.ruwe import possible_ruwe
from paired._model.semiamplitudes import K_PERIODS
from paired._results.scores import in_words

_PERIODS = np.geomspace(1, 1e4, 33)
_QUOTED = [8, 16, 24]  # 10, 100 and 1,000 days
_WIDTH = 88
_ASSUMED = " That assumes a typical time span for the transits."
_LEVEL = 0.95


@dataclass(frozen=True)
class Limits:
    """The companions that one star's scatter allows, at each period; solar masses and days."""

    period: Floats
    least: Floats  # NaN, as the median is, unless the star is a candidate
    median: Floats
    most: Floats
    twin: Bools  # where a companion of like brightness may hide
    semiamplitude: float  # the upper limit on K
    periods_of_k: Range

    @classmethod
    def of(cls, star: Measured, settings: Settings) -> Self:
        """As `paired.companion_limits` and `paired.semiamplitude_limits` give them."""
        prior, of_k = prior_of(settings), prior_of(settings, PAPER_PRIOR)._within(period=K_PERIODS)
        masses, _ = bounds.mass_bounds(star, _PERIODS[None], prior, _LEVEL)
        twin = bounds.twin_above_mass(star, _PERIODS[None], masses[2], prior, _LEVEL)[0]
        (k,) = bounds.semiamplitude_bounds(star, of_k, _LEVEL)
        least, median, most = masses[:, 0]
        return cls(_PERIODS, least, median, most, twin & (not star.by_paper), k, of_k._periods)


@dataclass(frozen=True)
class Report:
    """One star. As text it is a few short paragraphs."""

    name: str
    source_id: int | None
    star: Stars | None  # None if there are only epochs
    scores: Scores
    limits: Limits | None
    companion: Companion | None

    @property
    def epochs(self) -> EpochFit | None:
        """The star's own velocities, if it has any."""
        return self.companion.epochs if self.companion else None

    @cached_property
    def series(self) -> SeriesView | None:
        """Those, with the orbits of `companion`."""
        if not (self.companion and self.epochs):
            return None
        view = self.epochs.view(self.companion.joint.samples.elements)
        if self.companion.terms.present == Term.EPOCHS:  # the best fit, as a table has it
            alone = self.epochs.view()
            return replace(alone, orbits=view.orbits)
        return view

    @property
    def has_more(self) -> bool:
        """Whether there is evidence besides Gaia's summaries."""
        return self.companion is not None and self.companion.terms.present not in OF_GAIA

    @property
    def flags(self) -> int:
        """The bits of `Flag`."""
        return int(self.scores.flags[0])

    @property
    def is_scored(self) -> bool:
        """Whether the star has a p-value."""
        return bool(np.isfinite(self.scores.evidence.log10_pvalue[0]))

    @property
    def is_found(self) -> bool:
        """Whether anything is known of the star."""
        return self.is_scored or not self.flags & Flag.NOT_FOUND

    @property
    def has_excess(self) -> bool:
        """Whether the star scatters enough for `paired.annotate` to give it K."""
        return bool(self.scores.evidence.pvalue[0] < DEFAULT_BELOW)

    @property
    def verdict(self) -> str:
        """A word: that of the epochs, if they show more than Gaia's summaries do."""
        if self.epochs and (self.epochs.verdict == "binary" or not self.is_scored):
            return self.epochs.verdict
        return self.gaias_verdict

    @property
    def gaias_verdict(self) -> str:
        """A word. The paper's method has no verdicts, only candidates."""
        if self.scores.verdict is not None:
            return Verdict(self.scores.verdict[0]).name.lower()
        if not self.is_scored:
            return "unknown"
        return "candidate" if self.scores.evidence.pvalue[0] < CANDIDATE_PVALUE else "quiet"

    @property
    def title(self) -> str:
        """The name that was asked for, and Gaia's."""
        gaia = f"Gaia {self.scores.paper.release.name} {self.source_id}"
        if self.source_id is None or gaia.removeprefix("Gaia ") in self.name:
            return self.name or "The star"
        return gaia if self.name.strip() in ("", str(self.source_id)) else f"{self.name} ({gaia})"

    @property
    def paragraphs(self) -> dict[str, str]:
        """The text, by heading."""
        limits, found, star = self.limits, self.companion, self.star
        parts = {
            "Evidence": self.is_scored and star is not None and _evidence(star, self.scores),
            "Gaia's verdict" if self.epochs else "Verdict": star is not None and _judge(self),
            "Epochs alone" if star is not None else "Epochs": self.epochs and str(self.epochs),
            "K": _semiamplitude(self, limits),
            "Companion": found and found.describe(self.gaias_verdict),
            "Weighed": found and found.weighed,
            "Could hide": limits and _what_could_hide(limits),
            "Warning": found and found.trouble,
        }
        return {heading: str(text) for heading, text in parts.items() if text}

    def __str__(self) -> str:
        return as_text(self.title, self.paragraphs)


def as_text(title: str, paragraphs: dict[str, str]) -> str:
    """Paragraphs by heading, as lines for a terminal."""
    texts = (f"{heading}: {text}" for heading, text in paragraphs.items())
    return "\n\n".join([title, *(textwrap.fill(text, _WIDTH) for text in texts)])


def _evidence(star: Stars, scores: Scores) -> str:
    evidence, n = scores.evidence, f"{star.n_transits[0]:.0f}"
    scatter, noise = two_figures(scatter_of(evidence)), two_figures(np.exp(evidence.ln_sigma[0]))
    single = f"a single star like it would show about {noise} km/s"
    if evidence.outlier[0]:
        said = [
            f"Gaia's error implies a scatter of {two_figures(scatter_of(scores.paper))} km/s over "
            f"{n} transits, but without outliers the velocities span only "
            f"{two_figures(star.amplitude[0])} km/s. So an outlier transit made that error, and it "
            "is set aside.",
            f"The others scatter by about {scatter} km/s, where {single}.",
        ]
    elif scores.flags[0] & Flag.FAINT_METHOD:
        said = [
            f"The star is too faint for Gaia to measure each of its {n} transits, so the evidence "
            f"is indirect. Its error stands for a scatter of {scatter} km/s, where {single}."
        ]
    else:
        said = [f"Over {n} transits its velocity scatters by {scatter} km/s, where {single}."]
        if evidence.amplitude[0] > 0:
            said.append(f"The velocities span {two_figures(evidence.amplitude[0])} km/s.")
    if scores.verdict is not None and 0 <= (p := star.chisq_pvalue[0]) <= 1:
        said.append(f"Gaia's own test of constancy gives {_chance(p)}.")
    if star.ruwe[0] > HIGH_RUWE and possible_ruwe(star.ruwe)[0]:
        said.append(f"Its position fits a single star poorly (ruwe {star.ruwe[0]:.1f}).")
    return " ".join(said)


def _judge(report: Report) -> str:
    said, probability = _reasons(report), report.scores.probability
    if probability is None or not report.is_scored or report.has_more:
        return said
    chance, star = float(probability[0]), report.star
    percent = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
    basis = "velocities and position" if star and possible_ruwe(star.ruwe)[0] else "velocities"
    return (
        f"{said} From Gaia's {basis}, the probability of a stellar companion within 10,000 days "
        f"is {percent}."
    )


def _reasons(report: Report) -> str:
    notes = in_words(report.flags & ~Flag.ASSUMED_DURATION)
    if not report.is_found:
        return (
            "unknown. No Gaia source was found for it. Check the spelling, or give a DR3 id "
            "or a position."
        )
    if not report.is_scored:
        return f"unknown. The star cannot be scored ({notes}), so it may be single or not."
    scores = report.scores
    p = _chance(scores.evidence.pvalue[0])
    is_doubtful = scores.verdict is not None and scores.verdict[0] == Verdict.DOUBTFUL
    if is_doubtful and scores.evidence.pvalue[0] >= CANDIDATE_PVALUE:
        guess = (
            "the outlier was a bad transit, but it could be a periastron or the lines of a twin"
            if scores.evidence.outlier[0]
            else "it is a hot star behind dust, but that is only guessed from its luminosity"
        )
        return (
            f"doubtful. Gaia's error is too large for a single star of its colour and magnitude "
            f"({_chance(scores.paper.pvalue[0])}). The excess goes ({p}) if {guess}. "
            f"Notes: {notes}."
        )

    rare = f"A single star would hardly ever scatter so much ({p})"
    if report.gaias_verdict == "doubtful":
        return f"doubtful. {rare}, but something other than an orbit could explain it: {notes}."
    if report.gaias_verdict == "quiet":
        could = "would seldom" if report.has_excess else "could well"
        said = (
            f"quiet. A single star {could} scatter this much ({p}, where a binary needs under "
            f"{CANDIDATE_PVALUE:g}). That does not show that it is single."
        )
    elif report.gaias_verdict == "binary":
        said = f"binary. {rare}, and no other cause that paired knows of could explain it."
    else:
        said = f"candidate. {rare}. The paper's method weighs no other cause."
    return f"{said} Notes: {notes}." if notes else said


def _semiamplitude(report: Report, limits: Limits | None) -> str:
    found = report.companion
    if found and found.is_shown and (report.has_excess or report.has_more):
        k = spread(found.joint.samples.elements.semiamplitude, "km/s")
        lead = "The" if report.has_more else "If an orbit makes the scatter, its"
        assumed = report.flags & Flag.ASSUMED_DURATION and not report.has_more
        return f"{lead} semi-amplitude is about {k}." + _ASSUMED * bool(assumed)
    if limits is None:
        return ""
    if not limits.semiamplitude < K_RANGE[1]:
        return "The data set no useful limit on the semi-amplitude."
    periods = " to ".join(dict.fromkeys(f"{end:,g}" for end in limits.periods_of_k))
    return (
        f"Any orbit of {periods} days has a semi-amplitude under "
        f"{two_figures(limits.semiamplitude)} km/s (95% confidence)."
    )


def _what_could_hide(limits: Limits) -> str:
    masses = [
        f"{two_figures(mass)} solar masses at {period:,.0f} days"
        for period, mass in zip(limits.period[_QUOTED], limits.most[_QUOTED], strict=True)
        if mass < 10
    ]
    if not masses:
        said = "The data rule out hardly any companion."
    else:
        listed = (
            ", ".join(masses).replace(" solar masses", "").replace(" at", " solar masses at", 1)
        )
        said = (
            f"A companion that adds no light can weigh up to {listed} (95% confidence), and more "
            "on much wider orbits."
        )
    if limits.twin.all():
        said += " A twin of like brightness could go unseen at any period."
    elif limits.twin.any():
        runs = np.split(np.arange(len(limits.twin)), np.flatnonzero(np.diff(limits.twin)) + 1)
        ends = (limits.period[run[[0, -1]]] for run in runs if limits.twin[run[0]])
        spans = " and ".join(" to ".join(dict.fromkeys(map(two_figures, each))) for each in ends)
        said += f" A twin of like brightness could go unseen at periods of {spans} days."
    return said


def scatter_of(evidence: Evidence) -> float:
    """The scatter of the first star's velocities, in km/s."""
    return float(np.sqrt(evidence.variance[0]))


def _chance(p: float) -> str:
    # A table printed to six decimals has 0 for anything less.
    return f"p = {p:.2g}" if p >= 1e-6 else "p < 1e-06"
