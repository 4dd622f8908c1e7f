"""The numbers that make up a noise map."""

import hashlib
from dataclasses import dataclass, fields

import numpy as np

COLOUR_RANGE = (-0.5, 5.5)
G_RANGE = (2.0, 17.0)
"""What a fitted map covers."""


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced nodes in colour and magnitude, and the map's values on them.

    The values have shape (layer, colour, magnitude), and are NaN where the map has none.
    """

    bp_rp: np.ndarray
    phot_g_mean_mag: np.ndarray
    ln_sigma: np.ndarray
    map_err: np.ndarray
    spread: np.ndarray
    stars: np.ndarray
    thin: np.ndarray

    def __post_init__(self) -> None:
        for name, dtype in DTYPES.items():
            array = np.array(getattr(self, name), dtype, order="C")
            if array.dtype.kind == "f":
                array[np.isnan(array)] = np.nan  # one bit pattern, for the checksum's sake
            array.flags.writeable = False
            object.__setattr__(self, name, array)

    def arrays(self) -> dict[str, np.ndarray]:
        """Every array, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def checksum(self) -> str:
        """The SHA-256 of the arrays' bytes."""
        digest = hashlib.sha256()
        for array in self.arrays().values():
            digest.update(array.tobytes())
        return digest.hexdigest()


DTYPES = {
    "bp_rp": "<f8",
    "phot_g_mean_mag": "<f8",
    "ln_sigma": "<f4",
    "map_err": "<f4",
    "spread": "<f4",
    "stars": "<i4",
    "thin": "u1",
}


def fitted_axes() -> tuple[np.ndarray, np.ndarray]:
    """The nodes of a fitted map: every 0.05 in colour and every 0.1 in magnitude."""
    return np.linspace(*COLOUR_RANGE, 121), np.linspace(*G_RANGE, 151)
