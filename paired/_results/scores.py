"""`Scores` as a table's columns, and back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from astropy.table import Column, Table

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.settings import Method, Settings
from paired._core.stars import Evidence, RowForRow, Scores, Stars, Verdict
from paired._inference.evidence import usable_amplitude
from paired._model.grids import PERCENTILES
from paired._results.attach import attach, flags_column, result_column
from paired._tables.record import (
    FLAGS_COLUMN,
    PVALUES_STEP,
    SEMIAMPLITUDES_STEP,
    own_columns,
    read_flags,
    read_provenance,
    read_result,
)
from paired._tables.values import split_mask

PVALUE_COLUMNS = {
    "rv_ln_uncert": ("ln of a single star's noise in one transit, in km/s", "stat.error"),
    "rv_ln_uncert_err": ("Uncertainty of rv_ln_uncert", "stat.error"),
    "rv_pval": ("Chance that a single star shows so large a velocity error", "stat.probability"),
    "rv_log10_pval": ("log10 of rv_pval, finite however small that is", "stat.probability"),
}
"""The paper's columns, each with its description and UCD."""

WEIGHED_COLUMNS: dict[str, tuple[str, str] | tuple[str, str, str]] = {
    "paired_error": ("The velocity error that paired_pval rests on", "stat.error", "km / s"),
    "paired_ln_uncert": ("ln of this star's own noise in one transit, in km/s", "stat.error"),
    "paired_ln_uncert_err": ("Uncertainty of paired_ln_uncert", "stat.error"),
    "paired_pval": ("Chance of such an excess in a single star", "stat.probability"),
    "paired_log10_pval": ("log10 of paired_pval, finite however small that is", "stat.probability"),
}
"""What the default method adds, besides the verdict and the notes."""

VERDICT_COLUMN, NOTES_COLUMN = "paired_verdict", "paired_notes"
PROBABILITY_COLUMN = "paired_prob_binary"
SEMIAMPLITUDE_COLUMNS = {f"rv_semiamp_p{percent}": percent for percent in PERCENTILES}

MOST_NOTED_ROWS = 100_000
"""A longer table gets notes only if they are asked for."""

_VERDICTS = np.array([verdict.name.lower() for verdict in Verdict])
_NOTES = {
    "NOT_FOUND": "not found in Gaia",
    "NO_VELOCITY": "no velocity error or count of transits",
    "FEW_TRANSITS": "fewer than 3 transits",
    "NO_PHOTOMETRY": "no colour or magnitude",
    "IMPOSSIBLE_VALUE": "an impossible value",
    "OFF_MAP": "outside the noise map",
    "FAINT_METHOD": "too faint for epoch velocities",
    "THIN_MAP": "few calibrating stars",
    "ASSUMED_DURATION": "K assumes a typical time span",
    "ROUNDED_ERROR": "coarsely rounded error",
    "AMBIGUOUS_MATCH": "may be another Gaia source",
    "OUTLIER_TRANSIT": "outlier transit set aside",
    "ONE_TRANSIT": "one transit could explain it",
    "YOUNG_STAR": "probably young",
    "IMPOSSIBLE_PERIOD": "the period is not a positive number",
    "OTHER_PERIOD": "the excess does not fit this period",
    "NO_ASTROMETRY": "no usable ruwe or parallax",
    "PERIOD_UNCONSTRAINED": "period not constrained",
    "PARTLY_RESOLVED": "partly resolved pair",
    "MASS_UNCONSTRAINED": "mass is mostly the prior's",
    "MAY_BE_MASSIVE": "a massive dark companion fits too",
    "ACTIVE_STAR": "active or spotted star",
    "PULSATING_STAR": "variable, and may pulsate",
    "NOISE_GUESSED": "the excess goes only if it is a reddened hot star",
    "ACTIVITY_UNTESTED": "not tested for activity or pulsation",
    "OUTLIERS_UNTESTED": "not tested for outlier transits",
    "PUBLISHED_ORBIT": "companion from Gaia's published orbit",
    "BINARY_MODEL": "values from Gaia's binary model are left out",
    "DOUBLE_LINED": "double-lined",
    "DR3_CALIBRATION": "ruwe and light are judged by DR3's noise",
    "NON_SINGLE_STAR": "non-single star in Gaia",
}
"""The words for those flags whose names do not say enough."""


def attach_scores(table: Table, scores: Scores, settings: Settings) -> Table:
    """The table with the scores, in place of any from an earlier run."""
    paper = scores.paper
    values = (paper.ln_sigma, paper.ln_sigma_err, paper.pvalue, paper.log10_pvalue)
    columns: dict[str, Column] = {
        name: result_column(column, *labels)
        for (name, labels), column in zip(PVALUE_COLUMNS.items(), values, strict=True)
    }
    if scores.verdict is not None and scores.probability is not None:
        columns |= _weighed_columns(scores.evidence)
        columns[VERDICT_COLUMN] = verdict_column(scores.verdict)
        columns[PROBABILITY_COLUMN] = result_column(
            scores.probability.astype(np.float32),
            "Probability of a stellar companion within 10,000 days",
            "stat.probability",
        )
        if settings.notes or (settings.notes is None and len(table) <= MOST_NOTED_ROWS):
            columns[NOTES_COLUMN] = notes_column(scores.flags)
    earlier_semiamplitudes = earlier_columns(table, SEMIAMPLITUDES_STEP)
    result = attach(
        table,
        {
            **columns,
            FLAGS_COLUMN: flags_column(scores.flags, settings.method, scores.paper.release.name),
        },
        step=PVALUES_STEP,
        settings={**settings.record, **settings.record_of_columns},
        overwrite=settings.overwrite_columns,
    )
    return _attach_semiamplitudes(result, scores, settings, earlier_semiamplitudes)


def _weighed_columns(evidence: Evidence) -> dict[str, Column]:
    measured = (evidence.error, evidence.ln_sigma, evidence.ln_sigma_err)
    values: list[np.ndarray] = [each.astype(np.float32) for each in measured]
    values += [evidence.pvalue, evidence.log10_pvalue]
    return {
        name: result_column(column, *labels)
        for (name, labels), column in zip(WEIGHED_COLUMNS.items(), values, strict=True)
    }


def _text_column(texts: np.ndarray, description: str, ucd: str) -> Column:
    return Column(texts, description=description, meta={"ucd": ucd}, copy=False)


def verdict_column(verdict: np.ndarray) -> Column:
    """The ``paired_verdict`` column."""
    names = _VERDICTS.take(verdict)
    return _text_column(names, "binary, doubtful, quiet or unknown", "meta.code.class")


def in_words(flags: int, words: Mapping[str, str] = _NOTES) -> str:
    """Some flags as a reader would have them, as in ``cool dwarf; probably young``."""
    names = (str(flag.name) for flag in Flag if flags & flag)
    return "; ".join(words.get(name, name.lower().replace("_", " ")) for name in names)


def notes_column(flags: np.ndarray, words: Mapping[str, str] = _NOTES) -> Column:
    """The ``paired_notes`` column."""
    kinds, kind = np.unique(flags, return_inverse=True)
    # Many rows share a few strings, which as fixed-width text would outweigh all other columns.
    dtype = str if len(flags) <= MOST_NOTED_ROWS else object
    notes = np.array([in_words(each, words) for each in kinds.tolist()], dtype)
    return _text_column(notes.take(kind), "paired_flags in words", "meta.note")


def attach_semiamplitudes(table: Table, scores: Scores, settings: Settings) -> Table:
    """A table that has its p-values, with the scores' semi-amplitudes."""
    earlier = earlier_columns(table, SEMIAMPLITUDES_STEP)
    result = _attach_semiamplitudes(table, scores, settings, earlier)
    if NOTES_COLUMN in own_columns(table, PVALUES_STEP):
        result.replace_column(NOTES_COLUMN, notes_column(scores.flags), copy=False)
    return result


def _attach_semiamplitudes(
    table: Table, scores: Scores, settings: Settings, earlier: Collection[str]
) -> Table:
    if scores.semiamplitude is None:
        return table
    columns = {
        name: result_column(
            scores.semiamplitude[:, place],
            f"Percentile {percent} of the velocity semi-amplitude's posterior",
            "spect.dopplerVeloc;src.var.amplitude",
            "km / s",
        )
        for place, (name, percent) in enumerate(SEMIAMPLITUDE_COLUMNS.items())
    }
    return attach(
        table,
        {
            **columns,
            FLAGS_COLUMN: flags_column(scores.flags, settings.method, scores.paper.release.name),
        },
        step=SEMIAMPLITUDES_STEP,
        settings={"below": settings.semiamplitude_below, **settings.record_of_prior},
        ours=earlier,
        overwrite=settings.overwrite_columns,
    )


def method_of(table: Table) -> Method:
    """The method of the run that scored a table. A record that names none is the paper's."""
    if record := read_provenance(table).get(PVALUES_STEP):
        return "all" if record.get("method") == "all" else "paper"
    return "all" if "paired_pval" in own_columns(table, PVALUES_STEP) else "paper"


def pvalue_column(table: Table) -> str:
    """The name of the best p-value that a table has."""
    return "paired_pval" if "paired_pval" in table.colnames else "rv_pval"


def has_verdict(table: Table, verdict: Verdict) -> Bools:
    """Whether each row of a table that has verdicts has this one."""
    texts, mask = split_mask(table[VERDICT_COLUMN])
    word = verdict.name.lower()
    return (texts == (word.encode() if texts.dtype.kind == "S" else word)) & ~mask


@dataclass(frozen=True)
class Findings(RowForRow):
    """What a scored table says of each star. Without verdicts, every candidate counts as binary."""

    pvalue: Floats  # the best that the table has
    binary: Bools
    doubtful: Bools  # at any p-value


def read_findings(table: Table) -> Findings:
    """The findings of a result of `annotate`, by either method."""
    p = read_result(table, pvalue_column(table))
    doubtful = np.zeros(len(table), bool)
    if VERDICT_COLUMN in table.colnames:
        doubtful = has_verdict(table, Verdict.DOUBTFUL)
    binary = (p < CANDIDATE_PVALUE) | (read_flags(table) & Flag.DOUBLE_LINED != 0)
    return Findings(p, binary & ~doubtful, doubtful)


def has_pvalues(table: Table) -> bool:
    """Whether the table still has all that an earlier run's p-values came with."""
    needed = {*PVALUE_COLUMNS, *(WEIGHED_COLUMNS if method_of(table) == "all" else ())}
    return needed.issubset(own_columns(table, PVALUES_STEP))


def read_scores(table: Table, stars: Stars) -> Scores:
    """The p-values and noise that an earlier run attached to these stars."""
    ln_sigma, ln_sigma_err, log10_pvalue = (
        read_result(table, name) for name in ("rv_ln_uncert", "rv_ln_uncert_err", "rv_log10_pval")
    )
    evidence = paper = Evidence.of_error(stars, ln_sigma, ln_sigma_err, log10_pvalue)
    flags = read_flags(table)
    if method_of(table) == "all":
        # Text holds only as many digits as tell one float32 from the next.
        error, ln_sigma, ln_sigma_err = (
            read_result(table, name, *labels[2:]).astype(np.float32).astype(np.float64)
            for name, labels in list(WEIGHED_COLUMNS.items())[:3]
        )
        faint, outlier = (flags & flag != 0 for flag in (Flag.FAINT_METHOD, Flag.OUTLIER_TRANSIT))
        evidence = Evidence(
            error,
            stars.n_transits,
            ln_sigma,
            ln_sigma_err,
            stars.duration,
            read_result(table, "paired_log10_pval"),
            usable_amplitude(stars, np.isfinite(error) & ~faint),
            stars.visibility_periods,
            faint,
            outlier,
            stars.release,
        )
    return Scores(paper, evidence, np.full(len(table), np.nan), flags)


def earlier_columns(table: Table, step: str) -> list[str]:
    """The columns that an earlier run of `step` added, but for the flags."""
    return [name for name in own_columns(table, step) if name != FLAGS_COLUMN]
