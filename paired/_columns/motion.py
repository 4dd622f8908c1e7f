"""Compare a position with a moving star at one epoch.

Everything is done with unit vectors, so RA 0 and the poles are places like any other.
"""

import numpy as np

from paired._core.arrays import Floats
from paired._core.release import RELEASE

UNSTATED_EPOCHS = (2000.0, RELEASE.epoch)
"""A position with no stated epoch is taken to be from some time between these."""

FASTEST_MOTION = 10.5 / 3600
"""Degrees a year. Barnard's star, the fastest, moves 10.4″."""

_RADIANS_IN_MAS = np.radians(1 / 3.6e6)


def unit_vectors(ra: Floats, dec: Floats) -> Floats:
    """Shape (n, 3), from degrees."""
    ra, dec = np.radians(ra), np.radians(dec)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def separation_from_star(ra: Floats, dec: Floats, epoch: Floats, star: np.ndarray) -> Floats:
    """Degrees from each position to where its star was at `epoch`.

    `star` has Gaia's ``ra``, ``dec``, ``pmra`` and ``pmdec``; without a proper motion it stands
    still. Where `epoch` is NaN, the star's closest approach within `UNSTATED_EPOCHS` counts.
    """
    target, start = unit_vectors(ra, dec), unit_vectors(star["ra"], star["dec"])
    east = unit_vectors(star["ra"] + 90, np.zeros(len(start)))
    pmra, pmdec = (np.nan_to_num(star[name])[:, None] for name in ("pmra", "pmdec"))
    velocity = (pmra * east + pmdec * np.cross(start, east)) * _RADIANS_IN_MAS

    speed_squared = np.maximum(np.square(velocity).sum(axis=1), np.finfo(float).tiny)
    closest = RELEASE.epoch + ((target - start) * velocity).sum(axis=1) / speed_squared
    years = np.where(np.isnan(epoch), closest.clip(*UNSTATED_EPOCHS), epoch) - RELEASE.epoch
    moved = start + velocity * years[:, None]
    sine = np.linalg.norm(np.cross(target, moved), axis=1)
    return np.degrees(np.arctan2(sine, (target * moved).sum(axis=1)))


def years_to_move(epoch: Floats) -> Floats:
    """The longest time that may lie between each position and Gaia's."""
    return np.abs(np.where(np.isnan(epoch), UNSTATED_EPOCHS[0], epoch) - RELEASE.epoch)
