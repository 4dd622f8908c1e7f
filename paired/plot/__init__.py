"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from paired.plot._catalog import catalog_comparison
from paired.plot._completeness import completeness
from paired.plot._hr_diagram import hr_diagram
from paired.plot._limits import companion_limits
from paired.plot._noise_map import noise_map
from paired.plot._pvalue_histogram import pvalue_histogram
from paired.plot._validation import pvalue_cdf, semiamplitude_comparison

__all__ = [
    "catalog_comparison",
    "companion_limits",
    "completeness",
    "hr_diagram",
    "noise_map",
    "pvalue_cdf",
    "pvalue_histogram",
    "semiamplitude_comparison",
]
