"""Gaia DR3 and SIMBAD over TAP. Nothing that talks to a server is imported until it is needed."""

from paired._archive.calibration import calibration_sample
from paired._archive.merge import add_gaia
from paired._archive.orbits import fetch_orbits

__all__ = ["add_gaia", "calibration_sample", "fetch_orbits"]
