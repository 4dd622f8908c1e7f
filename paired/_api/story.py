"""All that is known of one star, and the same in plain sentences."""

import textwrap
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from astropy.table import Table

from paired._api.companions import companions, with_astrometry
from paired._api.limits import companion_limits, semiamplitude_limits
from paired._api.pipeline import open_stars
from paired._core.arrays import Bools, Floats
from paired._core.flags import OF_COMPANIONS, Flag
from paired._core.gaia import CANDIDATE_PVALUE, sample_variance
from paired._core.settings import DEFAULT_BELOW, Settings
from paired._core.stars import Evidence, Scores, Stars, Verdict
from paired._model.paper_prior import K_RANGE, PERCENTILES
from paired._results.scores import in_words
from paired._scoring import score
from paired._simulation.astrometry import possible_ruwe
from paired._tables.identifiers import read_source_ids
from paired._tables.record import read_flags, read_result
from paired._tables.schema import STAR_FIELDS
from paired._tables.view import GaiaView

_PERIODS = np.geomspace(1, 1e4, 33)
_QUOTED = [8, 16, 24]  # 10, 100 and 1,000 days
_WIDTH = 88
_DARK = "too massive for one unseen main-sequence star (a remnant, or a close pair)"
_NOTEWORTHY_RUWE = 1.4


@dataclass(frozen=True)
class Limits:
    """The companions that one star's scatter allows, at each period; solar masses and days."""

    period: Floats
    least: Floats  # NaN, as the median is, unless the star is a candidate
    median: Floats
    most: Floats
    twin: Bools  # where a companion of like brightness may hide
    primary_mass: float
    semiamplitude: float  # the upper limit on K


@dataclass(frozen=True)
class Companion:
    """What `paired.companions` says of one star."""

    period: Floats  # percentiles
    mass: Floats
    substellar: float
    dark: float
    flags: int


@dataclass(frozen=True)
class Story:
    """One star. As text it is a few short paragraphs."""

    name: str
    source_id: int | None
    star: Stars
    scores: Scores
    limits: Limits | None = None
    companion: Companion | None = None

    @classmethod
    def of(cls, name: str, row: Table, settings: Settings, mass: float) -> Self:
        """The story of a row that has Gaia's values. A `mass` of NaN is estimated."""
        view = GaiaView(row, settings.columns)
        star = open_stars(view, settings.method)
        scores = score(star, replace(settings, semiamplitude_below=1))
        ids = read_source_ids(row, settings.columns)
        story = cls(name, None if ids is None or not ids.count() else int(ids[0]), star, scores)
        if not story.is_scored:
            return story
        # Under Gaia's own names, so that no step has to decide again which column is which.
        astrometry = with_astrometry(star, view, settings)
        plain = Table({key: getattr(star, field) for key, field in STAR_FIELDS.items()})
        plain["ruwe"], plain["ipd_frac_multi_peak"] = astrometry.ruwe, astrometry.multi_peak
        plain["mass"] = mass
        return replace(
            story, limits=_limits(plain, settings), companion=_companion(plain, settings)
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
            return self.name
        gaia = f"Gaia DR3 {self.source_id}"
        return gaia if self.name.strip() == str(self.source_id) else f"{self.name} ({gaia})"

    def __str__(self) -> str:
        parts = {"Verdict": _judge(self)}
        if self.limits is not None:
            parts = {
                "Evidence": _evidence(self.star, self.scores),
                **parts,
                "K": _semiamplitude(self, self.limits),
                "Companion": _describe_companion(self, self.limits),
                "Could hide": _what_could_hide(self.limits),
            }
        paragraphs = (f"{head}: {text}" for head, text in parts.items() if text)
        return "\n\n".join([self.title, *(textwrap.fill(text, _WIDTH) for text in paragraphs)])


def _limits(row: Table, settings: Settings) -> Limits:
    method, noise_map, spread = settings.method, settings.noise_map, settings.spread
    masses = companion_limits(
        row, period=_PERIODS, method=method, noise_map=noise_map, spread=spread
    )
    k = semiamplitude_limits(row, method=method, noise_map=noise_map, spread=spread)
    least, median, most = (
        read_result(masses, f"companion_mass_{which}") for which in ("min", "median", "max")
    )
    twin = np.ma.filled(masses["twin_allowed"], False) if method != "paper" else 0 * _PERIODS
    primary, highest = read_result(masses, "mass")[0], read_result(k, "rv_semiamp_max")[0]
    return Limits(_PERIODS, least, median, most, np.asarray(twin, bool), primary, highest)


def _companion(row: Table, settings: Settings) -> Companion | None:
    method, noise_map, spread = settings.method, settings.noise_map, settings.spread
    found = companions(row, method=method, noise_map=noise_map, spread=spread, fetch=False)
    period, masses = (
        np.array([read_result(found, f"companion_{what}_p{p}")[0] for p in PERCENTILES])
        for what in ("period", "mass")
    )
    substellar, dark = (
        read_result(found, f"companion_prob_{kind}")[0] for kind in ("substellar", "dark")
    )
    flags = int(read_flags(found)[0]) & OF_COMPANIONS
    return None if np.isnan(period).any() else Companion(period, masses, substellar, dark, flags)


def _evidence(star: Stars, scores: Scores) -> str:
    evidence, n = scores.evidence, f"{star.n_transits[0]:.0f}"
    scatter, noise = _number(scatter_of(evidence)), _number(np.exp(evidence.ln_sigma[0]))
    single = f"a single star like it would show about {noise} km/s"
    if evidence.outlier[0]:
        said = [
            f"Gaia's error implies a scatter of {_number(scatter_of(scores.paper))} km/s over {n} "
            f"transits, but without outliers the velocities span only {_number(star.amplitude[0])} "
            "km/s. So an outlier transit made that error, and it is set aside.",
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
            said.append(f"The velocities span {_number(evidence.amplitude[0])} km/s.")
    if scores.verdict is not None and 0 <= (p := star.chisq_pvalue[0]) <= 1:
        said.append(f"Gaia's own test of constancy gives {_chance(p)}.")
    if star.ruwe[0] > _NOTEWORTHY_RUWE and possible_ruwe(star.ruwe)[0]:
        said.append(f"Its position fits a single star poorly (ruwe {star.ruwe[0]:.1f}).")
    return " ".join(said)


def _judge(story: Story) -> str:
    notes = in_words(story.flags & ~Flag.ASSUMED_DURATION)
    if not story.is_found:
        return (
            "unknown. No Gaia DR3 source was found for it. Check the spelling, or give a DR3 id "
            "or a position."
        )
    if not story.is_scored:
        return f"unknown. The star cannot be scored ({notes}), so it may be single or not."
    p = _chance(story.scores.evidence.pvalue[0])
    rare = f"A single star would hardly ever scatter so much ({p})"
    if story.verdict == "doubtful":
        return f"doubtful. {rare}, but something other than an orbit could explain it: {notes}."
    if story.verdict == "quiet":
        could = "would seldom" if story.has_excess else "could well"
        said = (
            f"quiet. A single star {could} scatter this much ({p}, where a binary needs under "
            f"{CANDIDATE_PVALUE:g}). That does not show that it is single."
        )
    elif story.verdict == "binary":
        said = f"binary. {rare}, and no other cause that paired knows of could explain it."
    else:
        said = f"candidate. {rare}. The paper's method weighs no other cause."
    return f"{said} Notes: {notes}." if notes else said


def _semiamplitude(story: Story, limits: Limits) -> str:
    scores = story.scores
    assert scores.semiamplitude is not None
    low, _, median, _, high = scores.semiamplitude[0]
    if not story.has_excess or np.isnan(median):
        if not limits.semiamplitude < K_RANGE[1]:
            return "The data set no useful limit on the semi-amplitude."
        return (
            f"Any orbit of 1 to 800 days has a semi-amplitude under "
            f"{_number(limits.semiamplitude)} km/s (95% confidence)."
        )
    said = (
        "If an orbit of 1 to 800 days makes the scatter, its semi-amplitude is about "
        f"{_number(median)} km/s (90% within {_number(low)} to {_number(high)})."
    )
    assumed = scores.flags[0] & Flag.ASSUMED_DURATION
    return f"{said} That assumes a typical time span for the transits." if assumed else said


def _describe_companion(story: Story, limits: Limits) -> str:
    if (found := story.companion) is None:
        return ""
    lead = {"quiet": "The wobble in position suggests", "doubtful": "If it is real, expect"}
    said = [
        f"{lead.get(story.verdict, 'Expect')} about {_spread(found.mass, 'solar masses')} at a "
        f"period of about {_spread(found.period, 'days')}, for a primary of "
        f"{_number(limits.primary_mass)} solar masses."
    ]
    if found.flags:
        return f"{said[0]} Take that with care: {in_words(found.flags)}."
    for chance, kind in ((found.substellar, "substellar"), (found.dark, _DARK)):
        if chance > 0.1:
            said.append(f"The chance that it is {kind} is {chance:.0%}.")
    return " ".join(said)


def _what_could_hide(limits: Limits) -> str:
    masses = [
        f"{_number(mass)} solar masses at {period:,.0f} days"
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
        span = " to ".join(dict.fromkeys(_number(period) for period in twins[[0, -1]]))
        said += f" A twin of like brightness could go unseen at periods of {span} days."
    return said


def scatter_of(evidence: Evidence) -> float:
    """The scatter of the first star's velocities, in km/s."""
    return float(np.sqrt(sample_variance(evidence.error[0], evidence.n_transits[0])))


def _chance(p: float) -> str:
    # A table printed to six decimals has 0 for anything less.
    return f"p = {p:.2g}" if p >= 1e-6 else "p < 1e-06"


def _spread(percentiles: Floats, unit: str) -> str:
    low, _, median, _, high = map(_number, percentiles)
    return f"{median} {unit} (90% within {low} to {high})"


def _number(value: float) -> str:
    """Two significant figures, without an exponent."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}" if rounded else "0"
