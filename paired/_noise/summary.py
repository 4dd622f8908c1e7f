"""A noise map in words: where it came from, and its values at some round numbers."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from paired._core.flags import Flag
from paired._noise.grid import Grid
from paired._noise.layers import SPLIT_COLOUR, main_sequence
from paired._noise.lookup import Interpolator

_MAGNITUDES = np.arange(4.0, 17.0, 2.0)
_COLOURS = (0.0, 0.4, 0.8, 1.2, 2.0, 3.0, 4.0)
_MOST_NAMES = 5


def origin(record: dict[str, Any]) -> str:
    """What the map was made from."""
    names = [str(name) for name in record.get("inputs", [])]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1:,} more files"]
    parts = [f"{record['stars']:,} stars of {', '.join(names)}"] if record.get("stars") else []
    if "cells" in record:
        parts.append(f"{record['cells']:,} cells of {record['cells_input']}")
    verb = "recovered from" if record.get("method") == "catalog" else "fitted to"
    return f"{verb} {' and '.join(parts)}" if parts else "of unknown origin"


def describe(grid: Grid, record: dict[str, Any], interpolator: Interpolator) -> str:
    """The text of ``paired noise show``."""
    lines = [f"Noise map {origin(record)}"]
    if "assumed_stars" in record:
        lines.append(
            f"{record['assumed_transits']} transits assumed for {record['assumed_stars']:,} stars"
        )
    bp_rp, g = grid.bp_rp, grid.phot_g_mean_mag
    lines += [
        f"Covers bp_rp {bp_rp[0]:g} to {bp_rp[-1]:g} and G {g[0]:g} to {g[-1]:g}",
        f"Checksum {grid.checksum()}",
        "",
        "Noise per transit in km/s (* where the map is thin)",
        f"{'bp_rp':<11}" + "".join(f"{f'G = {mag:.0f}':>8} " for mag in _MAGNITUDES),
        *_rows(interpolator),
    ]
    return "\n".join(line.rstrip() for line in lines)


def _rows(interpolator: Interpolator) -> Iterator[str]:
    for colour in _COLOURS:
        bp_rp = np.full(len(_MAGNITUDES), colour)
        heights = {"dwarf": 0, "giant": 10} if colour > SPLIT_COLOUR else {"": 0}
        for kind, height in heights.items():
            parallax = 10 ** ((main_sequence(bp_rp) - height - _MAGNITUDES) / 5 + 2)
            noise = interpolator(bp_rp, _MAGNITUDES, parallax)
            entries = map(_entry, np.exp(noise.ln_sigma), noise.flags)
            yield f"{colour:<4.1f}{kind:<7}{''.join(entries)}"


def _entry(sigma: float, flags: int) -> str:
    if np.isnan(sigma):
        return f"{'-':>8} "
    return f"{sigma:8.{2 if sigma < 10 else 0}f}{'*' if flags & Flag.THIN_MAP else ' '}"
