"""The forward model, and what it says of sensitivity and of binary fractions."""

from paired._simulation.forward import simulate
from paired._simulation.fraction import binary_fraction
from paired._simulation.fraction_result import BinaryFraction
from paired._simulation.injection import completeness
from paired._simulation.limits import companion_limits, semiamplitude_limits
from paired._simulation.sky import simulated_sky

__all__ = [
    "BinaryFraction",
    "binary_fraction",
    "companion_limits",
    "completeness",
    "semiamplitude_limits",
    "simulate",
    "simulated_sky",
]
