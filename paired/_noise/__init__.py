"""A single star's velocity noise: by colour and magnitude on a map, and then its own."""

from paired._noise.fitted import (
    FittedNoise,
    faint_error,
    look_up,
    own_noise,
    star_noise,
)
from paired._noise.grid import NoiseEstimate

__all__ = [
    "FittedNoise",
    "NoiseEstimate",
    "faint_error",
    "look_up",
    "own_noise",
    "star_noise",
]
