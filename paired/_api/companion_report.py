"""One star's companion, from all its evidence: as samples, and in words."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paired._api.epoch_fit import EpochFit
from paired._core.arrays import Floats
from paired._core.errors import warn
from paired._core.flags import Flag
from paired._inference.companions import describe_companions
from paired._inference.joint import Joint
from paired._inference.terms import GIVES_COMPANION, Term, Terms
from paired._model.kepler import semimajor_axis_of
from paired._model.stellar import LIGHTEST_STAR
from paired._results.orbits import element_values
from paired._results.scores import in_words

OF_GAIA = Term.SCATTER | Term.RUWE
TERM_NAMES = {
    Term.SCATTER: "Gaia's velocity scatter",
    Term.RUWE: "ruwe",
    Term.EPOCHS: "the epoch velocities",
    Term.CONTRAST: "the contrast curve",
    Term.EPHEMERIS: "the known period",
    Term.PUBLISHED: "Gaia's published orbit",
}

_DARK = "too massive for one unseen main-sequence star (a remnant, or a close pair)"
_FEWEST_SAMPLES = 200
_NOTEWORTHY_ODDS, _NOTEWORTHY_NARROWING, _NOTEWORTHY_CHANCE = 2.0, 0.8, 0.1


@dataclass(frozen=True)
class Companion:
    """The posterior of one star's companion, if it has one."""

    terms: Terms
    joint: Joint
    epochs: EpochFit | None
    is_shown: bool  # if not, the samples are of what could hide
    flags: int

    @classmethod
    def of(cls, terms: Terms, epochs: EpochFit | None, rng: np.random.Generator) -> Self:
        """For a star that has a mass. It warns of whatever spoils the samples."""
        joint, used = Joint.of(terms, rng), terms.present
        if used in OF_GAIA:
            found = describe_companions(terms.star, terms.prior)
            is_shown, flags = not np.isnan(found.primary_mass[0]), int(found.flags[0])
        else:
            is_shown = joint.is_felt or bool(epochs and epochs.is_shown)
            flags = int(terms.star.flags[0] & Flag.PARTLY_RESOLVED) * bool(used & OF_GAIA)
        companion = cls(terms, joint, epochs, is_shown, flags)
        if trouble := companion.trouble:
            warn(trouble)
        return companion

    @property
    def period(self) -> Floats:
        """Each sample's, in days."""
        return self.joint.samples.orbits.period

    @property
    def mass(self) -> Floats:
        """Each sample's, in solar masses."""
        return self.joint.samples.mass

    @property
    def primary_mass(self) -> float:
        """The median."""
        return float(np.median(self.joint.samples.primary_mass))

    @property
    def probabilities(self) -> dict[str, float]:
        """Of a companion; and, if there is one, that it is substellar and that it is dark."""
        return {
            "companion": self.joint.probability,
            "substellar": float(np.mean(self.mass < LIGHTEST_STAR)),
            "dark": float(self.joint.samples.too_massive.mean()),
        }

    def values(self) -> dict[str, np.ndarray]:
        """The samples by name. If there are several instruments, ``gamma_NAME`` is by each."""
        samples = self.joint.samples
        orbits, main = samples.elements, self.epochs.posterior.main_instrument if self.epochs else 0
        values = element_values(orbits, orbits.offsets[:, main])
        if np.isnan(orbits.ratio).all():
            del values["semiamp2"]
        if not self.epochs:
            del values["gamma"], values["jitter"]
        elif len(names := self.epochs.instrument_names) > 1:
            values |= {f"gamma_{name}": orbits.offsets[:, n] for n, name in enumerate(names)}
        return values | {
            "mass": samples.mass,
            "mass_ratio": samples.companions.mass_ratio,
            "primary_mass": samples.primary_mass,
            "inclination": samples.orbits.inclination,
            "semimajor_axis": semimajor_axis_of(self.period, samples.primary_mass + samples.mass),
            "luminous": samples.companions.main_sequence,
        }

    def describe(self, verdict: str) -> str:
        """What the companion is, if the star shows one. `verdict` is that of Gaia's scatter."""
        chances, lead = self.probabilities, "Expect"
        if self.terms.present in OF_GAIA:
            if not self.is_shown:
                return ""
            leads = dict.fromkeys(("quiet", "unknown"), "The wobble in position suggests")
            lead = (leads | {"doubtful": "If it is real, expect"}).get(verdict, lead)
        elif not self.terms.present & GIVES_COMPANION:
            lead = f"The probability of a companion is {per_cent(chances['companion'])}. "
            lead += "Expect" if self.is_shown else "One that hides would have"
        elif Term.PUBLISHED in self.terms.present:
            lead = "With the orbit that Gaia published, expect"
        elif not self.is_shown:
            return (
                f"No pull shows at a period of {np.median(self.period):,.6g} days. The companion "
                f"is under {two_figures(np.percentile(self.mass, 95))} solar masses, and "
                f"substellar with a chance of {per_cent(chances['substellar'])}. Both lean on a "
                "prior in which many are planets."
            )
        elif self.terms.ephemeris and self.terms.ephemeris.transits:
            lead = "The transiting object has"
        said = [
            f"{lead} about {spread(self.mass, 'solar masses')} at a period of "
            f"{spread(self.period, 'days')}, for a primary of {two_figures(self.primary_mass)} "
            "solar masses."
        ]
        if self.flags:
            return f"{said[0]} Take that with care: {in_words(self.flags)}."
        for kind, words in ("substellar", "substellar"), ("dark", _DARK):
            if chances[kind] > _NOTEWORTHY_CHANCE:
                said.append(f"The chance that it is {words} is {per_cent(chances[kind])}.")
        if not self.terms.present & (Term.RUWE | GIVES_COMPANION) and self.epochs:
            said.append("That mass leans on the prior, as velocities do not give the inclination.")
        return " ".join(said)

    @property
    def weighed(self) -> str:
        """Which evidence moved the posterior, where there is more than Gaia's summaries."""
        said = []
        for term, moved in self.joint.weighings.items():
            if self.terms.present in OF_GAIA or self.terms.present == term:
                break
            effects = []
            if abs(np.log(moved.odds)) > np.log(_NOTEWORTHY_ODDS):
                factor = max(moved.odds, 1 / moved.odds)
                by = f"{two_figures(factor)} times" if factor < 1e4 else "decisively"
                effects.append(f"{'raised' if moved.odds > 1 else 'lowered'} the odds {by}")
            for what, left in ("period", moved.period), ("mass", moved.mass):
                if left < _NOTEWORTHY_NARROWING:
                    effects.append(f"cut the range of ln {what} to {per_cent(left)}")
            name = TERM_NAMES[term]
            name = name if term is Term.RUWE else name[0].upper() + name[1:]
            said.append(f"{name} {_listed(effects) or 'changed little'}.")
        if self.terms.repeated:
            names = " and ".join(TERM_NAMES[term] for term in self.terms.repeated)
            said.append(f"Not counted twice, as other evidence comes from the same data: {names}.")
        return " ".join(said)

    @property
    def trouble(self) -> str:
        """What is wrong with the samples, if anything is."""
        if at_odds := self.joint.at_odds:
            rest = [TERM_NAMES[term] for term in self.terms.present & ~at_odds[0]]
            return (
                f"The evidence disagrees: no one companion explains {TERM_NAMES[at_odds[0]]} "
                f"together with {' and '.join(rest)}. Check their units and that they are of one "
                "star; or it has a third body, or is active. Do not trust the samples."
            )
        if self.joint.effective_size < _FEWEST_SAMPLES:
            return (
                "Few orbits of the prior fit this star: its samples are worth only "
                f"{self.joint.effective_size:.0f} independent ones. Check its values, or widen the "
                "prior."
            )
        return ""


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def spread(samples: Floats, unit: str) -> str:
    """A median and a 90% interval, with as many figures as tell them apart."""
    low, median, high = values = np.percentile(samples, [5, 50, 95])
    if high - low < 2e-6 * median:
        return f"{median:,.7g} {unit}"
    if high - low < 0.3 * median:
        places = max(int(np.ceil(0.7 - np.log10(high - low))), 0)
        return f"{median:,.{places}f} {unit} (90% within {low:,.{places}f} to {high:,.{places}f})"
    return "{1} {unit} (90% within {0} to {2})".format(*map(two_figures, values), unit=unit)


def per_cent(share: float) -> str:
    """Never quite 0 or 100."""
    return "over 99%" if share > 0.995 else "under 1%" if share < 0.005 else f"{share:.0%}"


def two_figures(value: float) -> str:
    """Two significant figures, without an exponent unless it is tiny."""
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:#.2g}" if rounded else "0"
