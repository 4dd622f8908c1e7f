"""All that is known of one star, and the same in plain sentences."""

import textwrap
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from astropy.table import Table

from paired._api.companions import with_astrometry
from paired._api.pipeline import open_stars, prior_of
from paired._core.arrays import Bools, Floats
from paired._core.errors import warn
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, HIGH_RUWE
from paired._core.settings import DEFAULT_BELOW, Settings
from paired._core.stars import Evidence, Scores, Stars, Verdict
from paired._inference import limits as bounds
from paired._inference.companions import can_be_weighed, describe_companions
from paired._inference.measured import Measured
from paired._inference.samples import Samples, sample_companion
from paired._inference.score import score
from paired._model.paper_grids import K_RANGE, PAPER_PRIOR
from paired._model.prior import OrbitPrior, Range
from paired._model.ruwe import possible_ruwe
from paired._model.semiamplitudes import K_PERIODS
from paired._model.stellar import LIGHTEST_STAR
from paired._results.scores import in_words
from paired._tables.physical import exact_ids
from paired._tables.view import GaiaView

_PERIODS = np.geomspace(1, 1e4, 33)
_QUOTED = [8, 16, 24]  # 10, 100 and 1,000 days
_WIDTH = 88
_DARK = "too massive for one unseen main-sequence star (a remnant, or a close pair)"
_LEVEL = 0.95
_FEWEST_SAMPLES = 200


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
class Companion:
    """The posterior of one star's companion, if it has one."""

    samples: Samples
    effective_size: float
    primary_mass: float
    is_shown: bool  # if not, the samples are of what could hide
    flags: int

    @classmethod
    def of(cls, star: Measured, prior: OrbitPrior, rng: np.random.Generator) -> Self:
        """For a star that `can_be_weighed`."""
        samples, size = sample_companion(star, prior, rng)
        if size < _FEWEST_SAMPLES:
            warn(
                f"Few orbits of the prior fit this star: its samples are worth only {size:.0f} "
                "independent ones. Check its values, or widen the prior."
            )
        found = describe_companions(star, prior)
        is_shown = not np.isnan(found.primary_mass[0])
        return cls(samples, size, float(star.hosts.mass[0]), is_shown, int(found.flags[0]))

    @property
    def period(self) -> Floats:
        """Each sample's, in days."""
        return self.samples.orbits.period

    @property
    def mass(self) -> Floats:
        """Each sample's, in solar masses."""
        return self.samples.companions.mass_ratio * self.primary_mass


@dataclass(frozen=True)
class Report:
    """One star. As text it is a few short paragraphs."""

    name: str
    source_id: int | None
    star: Stars
    scores: Scores
    limits: Limits | None
    companion: Companion | None

    @classmethod
    def of(
        cls, name: str, row: Table, settings: Settings, mass: Floats, rng: np.random.Generator
    ) -> Self:
        """The report on a row that has Gaia's values. A `mass` of NaN is estimated."""
        view = GaiaView(row, settings.columns)
        star = open_stars(view, settings.method)
        scores = score(star, replace(settings, semiamplitude_below=1))
        measured = Measured.of(with_astrometry(star, view, settings), scores, mass)
        ids = exact_ids(view)
        is_weighed = can_be_weighed(measured)[0]
        return cls(
            name,
            None if ids is None or not ids.count() else int(ids[0]),
            star,
            scores,
            None if np.isnan(measured.pvalue[0]) else Limits.of(measured, settings),
            Companion.of(measured, prior_of(settings), rng) if is_weighed else None,
        )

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
        """A word. The paper's method has no verdicts, only candidates."""
        if self.scores.verdict is not None:
            return Verdict(self.scores.verdict[0]).name.lower()
        if not self.is_scored:
            return "unknown"
        return "candidate" if self.scores.evidence.pvalue[0] < CANDIDATE_PVALUE else "quiet"

    @property
    def title(self) -> str:
        """The name that was asked for, and Gaia's."""
        if self.source_id is None or f"DR3 {self.source_id}" in self.name:
            return self.name or "The star"
        gaia = f"Gaia DR3 {self.source_id}"
        return gaia if self.name.strip() in ("", str(self.source_id)) else f"{self.name} ({gaia})"

    @property
    def paragraphs(self) -> dict[str, str]:
        """The text, by heading."""
        limits = self.limits
        parts = {
            "Evidence": limits and _evidence(self.star, self.scores),
            "Verdict": _judge(self),
            "K": limits and _semiamplitude(self, limits),
            "Companion": _describe_companion(self),
            "Could hide": limits and _what_could_hide(limits),
        }
        return {heading: text for heading, text in parts.items() if text}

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
    if probability is None or not report.is_scored:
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
            "unknown. No Gaia DR3 source was found for it. Check the spelling, or give a DR3 id "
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
    if report.verdict == "doubtful":
        return f"doubtful. {rare}, but something other than an orbit could explain it: {notes}."
    if report.verdict == "quiet":
        could = "would seldom" if report.has_excess else "could well"
        said = (
            f"quiet. A single star {could} scatter this much ({p}, where a binary needs under "
            f"{CANDIDATE_PVALUE:g}). That does not show that it is single."
        )
    elif report.verdict == "binary":
        said = f"binary. {rare}, and no other cause that paired knows of could explain it."
    else:
        said = f"candidate. {rare}. The paper's method weighs no other cause."
    return f"{said} Notes: {notes}." if notes else said


def _semiamplitude(report: Report, limits: Limits) -> str:
    scores = report.scores
    assert scores.semiamplitude is not None
    low, _, median, _, high = scores.semiamplitude[0]
    periods = " to ".join(dict.fromkeys(f"{end:,g}" for end in limits.periods_of_k))
    if not report.has_excess or np.isnan(median):
        if not limits.semiamplitude < K_RANGE[1]:
            return "The data set no useful limit on the semi-amplitude."
        return (
            f"Any orbit of {periods} days has a semi-amplitude under "
            f"{two_figures(limits.semiamplitude)} km/s (95% confidence)."
        )
    said = (
        f"If an orbit of {periods} days makes the scatter, its semi-amplitude is about "
        f"{two_figures(median)} km/s (90% within {two_figures(low)} to {two_figures(high)})."
    )
    assumed = scores.flags[0] & Flag.ASSUMED_DURATION
    return f"{said} That assumes a typical time span for the transits." if assumed else said


def _describe_companion(report: Report) -> str:
    if (found := report.companion) is None or not found.is_shown:
        return ""
    lead = dict.fromkeys(("quiet", "unknown"), "The wobble in position suggests")
    lead |= {"doubtful": "If it is real, expect"}
    said = [
        f"{lead.get(report.verdict, 'Expect')} about {_spread(found.mass, 'solar masses')} at a "
        f"period of about {_spread(found.period, 'days')}, for a primary of "
        f"{two_figures(found.primary_mass)} solar masses."
    ]
    if found.flags:
        return f"{said[0]} Take that with care: {in_words(found.flags)}."
    for is_kind, kind in (
        (found.mass < LIGHTEST_STAR, "substellar"),
        (found.samples.too_massive, _DARK),
    ):
        if (chance := is_kind.mean()) > 0.1:
            said.append(f"The chance that it is {kind} is {chance:.0%}.")
    return " ".join(said)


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
    elif len(twins := limits.period[limits.twin]):
        span = " to ".join(dict.fromkeys(two_figures(period) for period in twins[[0, -1]]))
        said += f" A twin of like brightness could go unseen at periods of {span} days."
    return said


def scatter_of(evidence: Evidence) -> float:
    """The scatter of the first star's velocities, in km/s."""
    return float(np.sqrt(evidence.variance[0]))


def _chance(p: float) -> str:
    # A table printed to six decimals has 0 for anything less.
    return f"p = {p:.2g}" if p >= 1e-6 else "p < 1e-06"


def _spread(samples: Floats, unit: str) -> str:
    low, median, high = map(two_figures, np.percentile(samples, [5, 50, 95]))
    return f"{median} {unit} (90% within {low} to {high})"


def two_figures(value: float) -> str:
    """Two significant figures, without an exponent."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}" if rounded else "0"
