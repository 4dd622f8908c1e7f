"""What a run found, in a few lines."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field, replace
from textwrap import fill

import numpy as np
from astropy.table import Table

from paired._core import dr4
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE, RELEASE
from paired._core.stars import Verdict
from paired._results.scores import VERDICT_COLUMN, has_verdict, pvalue_column
from paired._tables.record import (
    LIMITS_STEP,
    own_columns,
    read_flags,
    read_result,
)
from paired._tables.schema import DR4_COLUMNS
from paired._tables.values import read_numbers
from paired._tables.view import GaiaView

_GAINS = {
    "rv_chisq_pvalue": "give each bright star's own noise",
    "rv_amplitude_robust": "catch outlier transits and sharpen K",
    "phot_g_mean_flux_over_error": "tell spotted and pulsating stars from binaries",
    "vbroad": "allow for fast rotation",
    "rv_template_teff": "tell reddened hot stars from cool ones",
    "parallax": "tell dwarfs from giants",
    dr4.VELOCITY_ORIGIN: "set aside the values of Gaia's binary models, which are no scatter",
    dr4.ASSUMED_SB2: "find double-lined binaries",
}
"""What each of Gaia's columns would do for a table that lacks it."""


@dataclass(frozen=True)
class Summary:
    """Counts over a scored table. Those of a table's parts add up."""

    rows: int = 0
    scored: int = 0
    candidates: int = 0
    flags: dict[str, int] = field(default_factory=dict)
    verdicts: dict[str, int] = field(default_factory=dict)  # empty by the paper's method
    lacking: list[str] = field(default_factory=list)  # columns that would sharpen the verdict

    @classmethod
    def of(cls, table: Table) -> "Summary":
        """The summary of a table that has its p-values."""
        name = pvalue_column(table)
        p, flags = read_numbers(table[name], name), read_flags(table)
        present = Flag(int(np.bitwise_or.reduce(flags)))
        summary = cls(
            rows=len(table),
            scored=int(np.count_nonzero(np.isfinite(p))),
            candidates=int(np.count_nonzero(p < CANDIDATE_PVALUE)),
            flags={str(flag.name): int(np.count_nonzero(flags & flag.value)) for flag in present},
        )
        if VERDICT_COLUMN in table.colnames:
            binary, doubtful, quiet = (
                int(np.count_nonzero(has_verdict(table, each)))
                for each in (Verdict.BINARY, Verdict.DOUBTFUL, Verdict.QUIET)
            )
            summary = replace(summary, candidates=binary + doubtful)
            summary.verdicts.update(binary=binary, doubtful=doubtful, quiet=quiet)
            view = GaiaView(table)
            gains = (name for name in _GAINS if view.release != RELEASE or name not in DR4_COLUMNS)
            summary.lacking.extend(view.fetchable(gains))
        return summary

    def __add__(self, other: "Summary") -> "Summary":
        verdicts = Counter(self.verdicts)
        verdicts.update(other.verdicts)  # unlike +, this keeps counts of 0
        return Summary(
            self.rows + other.rows,
            self.scored + other.scored,
            self.candidates + other.candidates,
            dict(Counter(self.flags) + Counter(other.flags)),
            dict(verdicts),
            [name for name in _GAINS if name in (*self.lacking, *other.lacking)],
        )

    def __str__(self) -> str:
        share = f", {self.candidates / self.scored:.1%} of those scored" if self.scored else ""
        kind = (
            "binary candidates"
            if self.verdicts
            else f"binary candidates (p < {CANDIDATE_PVALUE:g})"
        )
        lines = [
            (self.rows, "stars"),
            (self.scored, "scored"),
            (self.candidates, f"{kind}{share}"),
        ]
        if self.verdicts:
            lines += [
                (self.verdicts["binary"], "  binary"),
                (self.verdicts["doubtful"], "  doubtful: something else may explain the excess"),
                (self.verdicts["quiet"], "quiet"),
            ]
        lines += [(self.flags[name], name) for name in Flag.__members__ if name in self.flags]
        width = len(f"{self.rows:,}")
        text = "\n".join(f"{count:>{width},} {label}" for count, label in lines)
        if not self.lacking:
            return text
        gains = (f"  {name} would {_GAINS[name]}" for name in self.lacking)
        advice = "More of Gaia's columns would help (--fetch-all, or with_gaia()):"
        return "\n".join([text, advice, *gains])


@dataclass(frozen=True)
class LimitsSummary:
    """Counts over a result of `paired.semiamplitude_limits`. Those of a table's parts add up."""

    rows: int = 0
    limited: int = 0
    twins: int = 0

    @classmethod
    def of(cls, table: Table) -> "LimitsSummary":
        """The summary of a table that has its limits."""
        limited = np.count_nonzero(~np.isnan(read_result(table, "rv_semiamp_max")))
        has_twins = "twin_allowed" in own_columns(table, LIMITS_STEP)
        twins = np.count_nonzero(np.ma.filled(table["twin_allowed"], False)) if has_twins else 0
        return cls(len(table), int(limited), int(twins))

    def __add__(self, other: "LimitsSummary") -> "LimitsSummary":
        return LimitsSummary(*map(sum, zip(astuple(self), astuple(other), strict=True)))

    def __str__(self) -> str:
        lines = [(self.rows, "stars"), (self.limited, "with an upper limit on K")]
        if self.twins:
            lines.append((self.twins, "  could hide a companion of like brightness above it"))
        width = len(f"{self.rows:,}")
        return "\n".join(f"{count:>{width},} {label}" for count, label in lines)


def in_lines(sources: Iterable[str]) -> str:
    """What the parts of a table said of the columns that were read, with each sentence once."""
    once = dict.fromkeys(sources)
    return "\n".join(
        fill(line, 100, subsequent_indent="  ", break_on_hyphens=False) for line in once
    )
