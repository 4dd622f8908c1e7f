"""Facts of the Gaia data release: what it publishes, and how that follows from a star's epochs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from paired._core.arrays import Bools, Floats

MIN_TRANSITS = 3
# DR3's best-observed stars have under 250 transits; more is a filler such as 999 or 16959.
MAX_TRANSITS = 500
# Far above the 40 km/s at which DR3 withholds a velocity, and below fillers such as 999.
MAX_ERROR = 500.0

MAX_PARALLAX = 800.0  # mas: Proxima's is 768

CANDIDATE_PVALUE = 0.001
"""A p-value below this marks a binary candidate."""

HIGH_RUWE = 1.4
"""The usual cut."""

_REDDEST_COLOUR = 5.0  # the relation holds up to here
_MOST_MULTI_PEAK = 2  # per cent: the usual cut
DIMMING = 1.9
"""Of G, for each magnitude by which dust reddens ``bp_rp``."""

_DIMMEST_GIANT = (1.0, 3.5)  # bp_rp and absolute G at the foot of the giant branch


@dataclass(frozen=True)
class Release:
    """Facts of one Gaia data release, from ESA's data model and Katz et al. (2023)."""

    name: str
    schema: str
    source_table: str
    epoch: float  # Julian year of the positions
    error_floor: float  # km/s, added in quadrature to every velocity error
    min_error: float  # km/s: the least that rounding to 0.01 km/s can have made of the floor
    max_error: float  # km/s; velocities with a larger error are withheld
    faint_method_grvs: float  # beyond this G_RVS the error is not a sample scatter
    observing_days: float
    usual_span: float  # days: the median rv_time_duration of well-observed stars
    noise_map: str  # the packaged map's file, if there is one
    source_count: int  # random_index runs from 0 to this, less one
    # Columns go by DR3's names. These have another in this release, or are not expected in it.
    renamed: tuple[tuple[str, str], ...] = ()
    dropped: tuple[str, ...] = ()

    def own_name(self, column: str) -> str:
        """What this release calls one of DR3's columns."""
        return dict(self.renamed).get(column, column)

    @property
    def middle(self) -> float:
        """The Julian date of `epoch`, in the middle of the observations."""
        return 2451545.0 + 365.25 * (self.epoch - 2000)

    def possible_error(self, error: Floats) -> Bools:
        """Whether Gaia could have published each velocity error."""
        return (error >= np.float32(self.min_error)) & (error <= MAX_ERROR)

    def sample_variance(self, error: ArrayLike, n_transits: ArrayLike) -> Floats:
        """s² of the epoch velocities behind a catalogue error, in (km/s)²; 0 below the floor."""
        excess = np.square(np.asarray(error, np.float64)) - self.error_floor**2
        return np.asarray(n_transits, np.float64) * (2 / np.pi) * np.maximum(excess, 0)

    def catalog_error(self, variance: ArrayLike, n_transits: ArrayLike) -> Floats:
        """The error that Gaia publishes for epoch velocities of sample variance s²."""
        of_median = np.asarray(variance, np.float64) * (np.pi / 2) / np.asarray(n_transits)
        return np.sqrt(of_median + self.error_floor**2)


RELEASE = Release(
    name="DR3",
    schema="gaiadr3",
    source_table="gaiadr3.gaia_source",
    epoch=2016.0,
    error_floor=0.113,
    min_error=0.105,
    max_error=40.0,
    faint_method_grvs=12.0,
    observing_days=1038.0,
    usual_span=930.0,
    noise_map="noise_map.h5",
    source_count=1_811_709_771,
)
"""The release of a table that names no other. The science reads `Stars.release`, never this."""


def usable_transits(n_transits: Floats) -> Bools:
    """Whether each count is a whole number of transits that gives a scatter."""
    whole = n_transits == np.floor(n_transits)
    return whole & (n_transits >= MIN_TRANSITS) & (n_transits <= MAX_TRANSITS)


def is_partly_resolved(multi_peak: Floats) -> Bools:
    """Whether ``ipd_frac_multi_peak`` shows a second image."""
    return (multi_peak > _MOST_MULTI_PEAK) & (multi_peak <= 100)


def estimate_grvs(bp_rp: ArrayLike, g: ArrayLike) -> Floats:
    """G_RVS, which sets the velocity noise."""
    colour = np.minimum(np.asarray(bp_rp, np.float64), _REDDEST_COLOUR)
    return np.asarray(g, np.float64) - (0.075 + colour * (0.82 - 0.063 * colour))


def absolute_magnitude(g: Floats, parallax: Floats) -> Floats:
    """With no allowance for dust; not finite unless the parallax, in mas, is positive."""
    with np.errstate(all="ignore"):
        return g + 5 * (np.log10(parallax) - 2)


def too_dim_for_giant(bp_rp: Floats, g: Floats, parallax: Floats) -> Bools:
    """Whether no giant could look so dim, behind any dust that its colour allows."""
    colour, magnitude = _DIMMEST_GIANT
    dimmest = magnitude + DIMMING * np.maximum(bp_rp - colour, 0)
    return (absolute_magnitude(g, parallax) > dimmest) & (parallax < MAX_PARALLAX)
