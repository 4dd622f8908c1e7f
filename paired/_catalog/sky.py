"""Search the store by position.

A star's key is its zone of declination and then its right ascension, so a cone is a few runs of
the sorted keys. That needs no tree in memory. The runs give candidates; astropy's separation
decides. Every angle here is in degrees.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from paired._catalog.store import NO_KEY, Store, expand_runs
from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError

# These two are part of the store's format.
_ZONES = 3600
_RA_STEPS = 1 << 32

_MARGIN = 1e-6  # far more than rounding can take from the edge of a cone
_BATCH = 500_000  # runs or candidates held at once


class Matches(NamedTuple):
    """For each target: its row (-1 if none), the separation, and how many other rows fit."""

    rows: Ints
    separation: Floats
    rivals: Ints

    @classmethod
    def none(cls, count: int) -> "Matches":
        """No match for any of `count` targets."""
        return cls(np.full(count, -1), np.full(count, np.nan), np.zeros(count, np.int64))


def sky_keys(ra: Floats, dec: Floats) -> Ints:
    """The key of each position in the sky index."""
    keys = np.full(len(ra), NO_KEY)
    known = np.isfinite(ra) & (np.abs(dec) <= 90)
    keys[known] = _zone(dec[known]) * _RA_STEPS + _ra_step(ra[known] % 360) % _RA_STEPS
    return keys


def nearest(store: Store, ra: Floats, dec: Floats, radius: float) -> Matches:
    """The nearest star within `radius` of each position, if there is one."""
    matches = Matches.none(len(ra))
    for targets, rows, separation in pairs_within(store, ra, dec, radius):
        found, first, count = np.unique(targets, return_index=True, return_counts=True)
        matches.rows[found] = rows[first]
        matches.separation[found] = separation[first]
        matches.rivals[found] = count - 1
    return matches


def pairs_within(
    store: Store, ra: Floats, dec: Floats, radius: float
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Batches of (target, row, separation), by target and then nearest first.

    All of one target's pairs are in one batch.
    """
    from astropy.coordinates import angular_separation

    if "sky" not in store.indexes:
        raise InputError(
            f"The catalogue {store.source['name']} has no ra and dec, so it can be matched by "
            "source_id only."
        )
    for targets, rows in _candidates(store, ra, dec, radius):
        records = store.take(rows)
        stars = [records[name].astype(np.float64) for name in ("ra", "dec")]
        separation = np.degrees(
            angular_separation(*np.radians([ra[targets], dec[targets], *stars]))
        )
        inside = np.flatnonzero(separation <= radius)
        inside = inside[np.lexsort((rows[inside], separation[inside], targets[inside]))]
        yield targets[inside], rows[inside], separation[inside]


def _candidates(
    store: Store, ra: Floats, dec: Floats, radius: float
) -> Iterator[tuple[Ints, Ints]]:
    """Batches of (target, row) that include every pair within `radius`."""
    placed = np.flatnonzero(np.isfinite(ra) & (np.abs(dec) <= 90))
    step = max(1, int(_BATCH / (2 + 2 * radius * _ZONES / 180)))
    for begin in range(0, len(placed), step):
        batch = placed[begin : begin + step]
        owner, first, last = _key_runs(ra[batch] % 360, dec[batch], radius + _MARGIN)
        start, count = store.spans("sky", first, last)
        totals = np.cumsum(np.bincount(owner, count, len(batch)))
        group = (totals // _BATCH)[owner]
        for runs in (group == number for number in np.unique(group)):
            run, places = expand_runs(start[runs], count[runs])
            yield batch[owner[runs][run]], store.rows_at("sky", places)


def _key_runs(ra: Floats, dec: Floats, radius: float) -> tuple[Ints, Ints, Ints]:
    """The runs of keys that cover each cone: whose run it is, its first key and its last."""
    holds_pole = np.abs(dec) + radius >= 90
    sine = np.sin(np.radians(radius)) / np.cos(np.radians(dec))
    half_width = np.degrees(np.arcsin(np.clip(sine, 0, 1)))
    west = np.where(holds_pole, 0, _ra_step(ra - half_width))
    east = np.where(holds_pole, _RA_STEPS - 1, _ra_step(ra + half_width))

    south = _zone(dec - radius)
    owner, zone = expand_runs(south, _zone(dec + radius) - south + 1)
    runs = []
    for turn in (-_RA_STEPS, 0, _RA_STEPS):  # a cone across RA 0 continues at the other end
        first = np.maximum(west + turn, 0)[owner]
        last = np.minimum(east + turn, _RA_STEPS - 1)[owner]
        runs.append(
            np.stack([owner, zone * _RA_STEPS + first, zone * _RA_STEPS + last])[:, first <= last]
        )
    owner, first, last = np.concatenate(runs, axis=1)
    return owner, first, last


def _zone(dec: Floats) -> Ints:
    return np.clip((dec + 90) * (_ZONES / 180), 0, _ZONES - 1).astype(np.int64)


def _ra_step(ra: Floats) -> Ints:
    return np.floor(ra * (_RA_STEPS / 360)).astype(np.int64)
