"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them."""

from paired.plot._companions import period_mass
from paired.plot._comparisons import catalog_comparison, pvalue_cdf, semiamplitude_comparison
from paired.plot._fractions import binary_fraction_by
from paired.plot._noise_map import noise_map
from paired.plot._scores import hr_diagram, pvalue_histogram
from paired.plot._sensitivity import companion_limits, completeness
from paired.plot._vetting import vetting

__all__ = [
    "binary_fraction_by",
    "catalog_comparison",
    "companion_limits",
    "completeness",
    "hr_diagram",
    "noise_map",
    "period_mass",
    "pvalue_cdf",
    "pvalue_histogram",
    "semiamplitude_comparison",
    "vetting",
]
