"""Everything that depends on the Gaia data release."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Release:
    """Facts of one Gaia data release, from ESA's data model and Katz et al. (2023)."""

    name: str
    schema: str
    source_table: str
    epoch: float  # Julian year of the positions
    error_floor: float  # km/s, added in quadrature to every velocity error
    max_error: float  # km/s; velocities with a larger error are withheld
    faint_method_grvs: float  # beyond this G_RVS the error is not a sample scatter
    observing_days: float
    source_count: int  # random_index runs from 0 to this, less one


RELEASE = Release(
    name="DR3",
    schema="gaiadr3",
    source_table="gaiadr3.gaia_source",
    epoch=2016.0,
    error_floor=0.113,
    max_error=40.0,
    faint_method_grvs=12.0,
    observing_days=1038.0,
    source_count=1_811_709_771,
)
