"""Our values beside the catalogue's, and why the verdicts differ where they do."""

from dataclasses import dataclass

import numpy as np
from astropy.table import Column, Table

from paired._catalog.store import PREFIX
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.gaia import CANDIDATE_PVALUE, RELEASE
from paired._core.settings import Choices
from paired._model.tail import log10_pvalue
from paired._noise.grid import SPLIT_COLOUR
from paired._tables.values import read_numbers
from paired._tables.view import GaiaView

# The authors' scripts subtract this floor, in km/s; their paper, like us, has 0.113.
_SCRIPT_FLOOR = 0.11

CAUSE = f"{PREFIX}cause"
CAUSES = {
    "spread": "we allow for the star-to-star spread in noise; spread=False leaves it out",
    "giant layer": "red dwarfs and red giants have a noise map each here, and share one there",
    "noise level": "the two noise maps were fitted to different stars, in different ways",
    "error floor": f"we subtract {RELEASE.error_floor} km/s, the authors' scripts {_SCRIPT_FLOOR}",
    "unexplained": "the catalogue's noise and floor do not give its verdict, or inputs are missing",
}


@dataclass(frozen=True, repr=False)
class Comparison:
    """Both sets of values for the stars that have both p-values. It prints as a summary."""

    stars: Table
    _rows: int

    def __repr__(self) -> str:
        return "\n".join(self._verdict_lines() + self._value_lines())

    def _verdict_lines(self) -> list[str]:
        lines = [f"{len(self.stars):,} of {self._rows:,} stars have both p-values."]
        if not len(self.stars):
            return lines
        ours, theirs = (values < CANDIDATE_PVALUE for values in value_pair(self.stars, "rv_pval"))
        lines += [
            f"Candidates (p < {CANDIDATE_PVALUE:g}): {np.sum(ours & theirs):,} in both, "
            f"{np.sum(ours & ~theirs):,} only ours, {np.sum(theirs & ~ours):,} only the "
            f"catalogue's. {np.mean(ours == theirs):.1%} of verdicts agree.",
            "Verdicts that differ, by main cause:",
        ]
        counts = {cause: np.sum(self.stars[CAUSE] == cause) for cause in CAUSES}
        return lines + [f"{counts[cause]:>9,}  {cause}: {why}" for cause, why in CAUSES.items()]

    def _value_lines(self) -> list[str]:
        with np.errstate(all="ignore"):
            ratios = {
                "noise": np.exp(np.subtract(*value_pair(self.stars, "rv_ln_uncert"))),
                "noise's error": np.divide(*value_pair(self.stars, "rv_ln_uncert_err")),
                "K": np.divide(*value_pair(self.stars, "rv_semiamp_p50")),
            }
        lines = []
        for label, ratio in ratios.items():
            if count := np.isfinite(ratio).sum():
                low, median, high = np.percentile(ratio[np.isfinite(ratio)], [16, 50, 84])
                lines.append(
                    f"{median:>9.2f}  {label} ({low:.2f} to {high:.2f} for 68% of {count:,} stars)"
                )
        return ["Ours over the catalogue's, median:", *lines] if lines else []


def compare(table: Table, choices: Choices | None = None) -> Comparison:
    """Compare a table that has both our columns and the catalogue's."""
    if "rv_pval" not in table.colnames:
        raise InputError("The table has no rv_pval to compare: annotate it first.")
    ours, theirs = value_pair(table, "rv_pval")
    both = np.isfinite(ours) & np.isfinite(theirs)
    stars = Table(table[both], copy=False)
    differs = (ours[both] < CANDIDATE_PVALUE) != (theirs[both] < CANDIDATE_PVALUE)
    causes = np.zeros(len(stars), np.array(list(CAUSES)).dtype)
    if differs.any():
        causes[differs] = _main_causes(stars[differs], choices)
    stars[CAUSE] = Column(causes, description="Main cause of a verdict unlike the catalogue's")
    return Comparison(stars, len(table))


def value_pair(table: Table, name: str) -> tuple[Floats, Floats]:
    """Our column and the catalogue's, NaN where either is missing or absent."""
    ours, theirs = (
        read_numbers(table[key], key) if key in table.colnames else np.full(len(table), np.nan)
        for key in (name, PREFIX + name)
    )
    return ours, theirs


def _main_causes(stars: Table, choices: Choices | None) -> np.ndarray:
    """Swap our ingredients for the catalogue's one at a time, and blame the largest step."""
    gaia = GaiaView(stars, choices)
    error, transits = gaia["radial_velocity_error"], gaia["rv_nb_transits"]
    error_at_their_floor = np.sqrt(error**2 + RELEASE.error_floor**2 - _SCRIPT_FLOOR**2)
    our_noise, their_noise = value_pair(stars, "rv_ln_uncert")
    our_err, their_err = value_pair(stars, "rv_ln_uncert_err")
    path = np.array(
        [
            log10_pvalue(error, transits, our_noise, our_err, RELEASE),
            log10_pvalue(error, transits, our_noise, their_err, RELEASE),
            log10_pvalue(error, transits, their_noise, their_err, RELEASE),
            log10_pvalue(error_at_their_floor, transits, their_noise, their_err, RELEASE),
        ]
    )
    they_flag: Bools = value_pair(stars, "rv_pval")[1] < CANDIDATE_PVALUE
    flagged = path < np.log10(CANDIDATE_PVALUE)
    # The paper has our floor, so blame the scripts' only if the verdict needs it.
    needs_floor = flagged[2] != they_flag
    explained = np.isfinite(path).all(axis=0) & (~needs_floor | (flagged[3] == they_flag))
    towards_theirs = np.diff(path[:3], axis=0) * np.where(they_flag, -1, 1)
    return np.select(
        [
            ~explained,
            needs_floor,
            towards_theirs[0] > towards_theirs[1],
            gaia["bp_rp"] > SPLIT_COLOUR,
        ],
        ["unexplained", "error floor", "spread", "giant layer"],
        "noise level",
    )
