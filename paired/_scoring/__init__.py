"""Give each row of a table of Gaia values its p-value, semi-amplitude and flags."""

from paired._scoring.pvalues import PVALUE_COLUMNS
from paired._scoring.semiamplitudes import DEFAULT_BELOW, SEMIAMPLITUDE_COLUMNS
from paired._scoring.steps import add_pvalues, add_scores, add_semiamplitudes, remove_scores
from paired._scoring.summary import Summary

__all__ = [
    "DEFAULT_BELOW",
    "PVALUE_COLUMNS",
    "SEMIAMPLITUDE_COLUMNS",
    "Summary",
    "add_pvalues",
    "add_scores",
    "add_semiamplitudes",
    "remove_scores",
]
