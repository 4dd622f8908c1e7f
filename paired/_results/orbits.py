"""`EpochResults` as a table's columns, and their summary."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from astropy.table import Column, Table

from paired._core.epochs import PERCENTILES, Elements, EpochResults
from paired._core.flags import Flag
from paired._model.kepler import mass_function
from paired._results.attach import flags_column, result_column
from paired._results.scores import NOTES_COLUMN, VERDICT_COLUMN, notes_column, verdict_column
from paired._tables.record import FLAGS_COLUMN, read_flags
from paired._tables.values import read_numbers

YEAR = 365.25
SURE_PERIOD = 0.9
_VELOCITY, _SEMIAMPLITUDE = "spect.dopplerVeloc", "spect.dopplerVeloc;src.var.amplitude"

ELEMENTS = {
    "period": ("Orbital period", "time.period", "d"),
    "semiamp": ("Velocity semi-amplitude", _SEMIAMPLITUDE, "km / s"),
    "eccentricity": ("Eccentricity", "src.orbital.eccentricity", None),
    "omega": ("The primary's argument of periastron", "src.orbital.periastron", "deg"),
    "time_periastron": ("A time of periastron, in the epochs' own system", "time.epoch", "d"),
    "gamma": ("Systemic velocity, by the instrument with the most epochs", _VELOCITY, "km / s"),
    "jitter": ("Scatter about the orbit, beyond the errors", "stat.stdev", "km / s"),
    "mass_function": ("(m sin i)^3 / (M + m)^2", "phys.mass", "solMass"),
    "semiamp2": ("The companion's semi-amplitude, if double-lined", _SEMIAMPLITUDE, "km / s"),
    "mass_ratio": ("m / M = K1 / K2, if double-lined", "phys.mass;arith.ratio", None),
}
"""The description, UCD and unit of each element."""

WORDS = {
    "NO_VELOCITY": "Gaia has no valid epoch",
    "FEW_TRANSITS": "too few usable epochs",
    "SEARCH_TOO_LARGE": "beyond the search's limits",
    "OUTLIER_TRANSIT": "bad epoch left out of the fit",
    "ONE_TRANSIT": "a bad epoch could explain it",
    "PERIOD_UNCONSTRAINED": "period not constrained",
    "OTHER_PERIOD": "no orbit explains the scatter well",
    "DRIFT": "drift with no turn",
    "EPOCHS_SET_ASIDE": "unusable epochs set aside",
    "UNDER_FLOOR": "scatter near or under the floor",
}
"""For the flags, where epochs need other words than Gaia's summaries do."""


def element_values(orbits: Elements, gamma: np.ndarray) -> dict[str, np.ndarray]:
    """The values of `ELEMENTS`."""
    speed = orbits.semiamplitude * np.sqrt(1 - orbits.eccentricity**2)
    values = (
        *(orbits.period, orbits.semiamplitude, orbits.eccentricity, np.degrees(orbits.omega)),
        *(orbits.periastron_time, gamma, orbits.jitter, mass_function(speed, orbits.period)),
        *(orbits.semiamplitude * orbits.ratio, 1 / orbits.ratio),
    )
    return dict(zip(ELEMENTS, values, strict=True))


def orbit_columns(results: EpochResults, notes: bool) -> dict[str, Column]:
    """All that `paired.orbits` gives a star."""
    best = element_values(results.best, results.best.offsets)
    spreads = {
        "period": results.period,
        "semiamp": results.semiamplitude,
        "eccentricity": results.eccentricity,
        "mass_function": results.mass_function,
    }
    probability, count = "stat.probability", "meta.number"
    columns = {
        "paired_pval": result_column(
            results.pvalue, "Chance of such scatter if constant", probability
        ),
        VERDICT_COLUMN: verdict_column(results.verdict),
        "orbit_prob_period": result_column(
            results.prob_period, "Probability that orbit_period is right", probability
        ),
    }
    columns |= {f"orbit_{name}": result_column(best[name], *ELEMENTS[name]) for name in ELEMENTS}
    for name, spread in spreads.items():
        for values, percent in zip(spread.T, PERCENTILES, strict=True):
            description = f"Percentile {percent} of the posterior of orbit_{name}"
            columns[f"orbit_{name}_p{percent}"] = result_column(
                values, description, *ELEMENTS[name][1:]
            )
    outliers = np.nan_to_num(results.outliers).astype(np.int32)
    others = {
        "orbit_drift": (
            results.drift * YEAR,
            "Slope of a drift with no turn",
            "phys.acceleration",
            "km / (s yr)",
        ),
        "orbit_ln_bayes_factor": (
            results.ln_bayes_factor,
            "An orbit against a constant with jitter",
            "stat.likelihood",
        ),
        "epochs_used": (results.used.astype(np.int32), "Usable velocities", count),
        "epochs_set_aside": (
            results.set_aside.astype(np.int32),
            "Blanks, fillers and repeats",
            count,
        ),
        "epochs_bad": (
            outliers,
            "Usable ones that the fit leaves out",
            count,
            None,
            np.isnan(results.outliers),
        ),
        "epochs_span": (
            results.span,
            "From the first usable epoch to the last",
            "time.duration",
            "d",
        ),
        "epochs_scatter": (results.scatter, "Weighted standard deviation", "stat.stdev", "km / s"),
    }
    columns |= {name: result_column(*parts) for name, parts in others.items()}  # type: ignore[arg-type]
    if notes:
        columns[NOTES_COLUMN] = notes_column(results.flags, WORDS)
    return {**columns, FLAGS_COLUMN: flags_column(results.flags)}


@dataclass(frozen=True)
class OrbitSummary:
    """How many stars got each answer."""

    rows: int = 0
    counts: dict[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> Self:
        """The counts of a result of `paired.orbits`."""
        verdict, flags = np.asarray(table[VERDICT_COLUMN], str), read_flags(table)
        sure = read_numbers(table["orbit_prob_period"], "orbit_prob_period") > SURE_PERIOD
        counts = {
            "binary": verdict == "binary",
            f"  with a period that is over {SURE_PERIOD:.0%} sure": (verdict == "binary") & sure,
            "  with a drift and no turn": (verdict == "binary") & (flags & Flag.DRIFT != 0),
            "doubtful": verdict == "doubtful",
            "quiet": verdict == "quiet",
            "  of which vary, but by less than the floor": (verdict == "quiet")
            & (flags & Flag.UNDER_FLOOR != 0),
            "with too few epochs": verdict == "unknown",
            WORDS["SEARCH_TOO_LARGE"]: flags & Flag.SEARCH_TOO_LARGE != 0,
            "epochs used": table["epochs_used"],
            "epochs set aside, as blanks, fillers or repeats": table["epochs_set_aside"],
        }
        return cls(len(table), {label: int(np.asarray(n).sum()) for label, n in counts.items()})

    def __add__(self, other: Self) -> Self:
        counts = Counter(self.counts)
        counts.update(other.counts)
        return type(self)(self.rows + other.rows, dict(counts))

    def __str__(self) -> str:
        lines = {"star" if self.rows == 1 else "stars": self.rows}
        lines |= {label: count for label, count in self.counts.items() if count}
        width = len(f"{max(lines.values()):,}")
        return "\n".join(f"{count:>{width},} {label}" for label, count in lines.items())
