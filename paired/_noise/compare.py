"""How one map differs from another, in words."""

import numpy as np

from paired._core.flags import Flag
from paired._noise import cells
from paired._noise.fitted import FittedNoise, look_up
from paired._noise.grid import SPLIT_COLOUR, main_sequence

_LARGE = 0.1  # in ln σ


def describe_difference(new: FittedNoise, packaged: FittedNoise) -> str:
    """The two maps' noise at the centres of the cells, for dwarfs and for red giants."""
    is_red = cells.COLOUR > SPLIT_COLOUR
    bp_rp, g = (np.append(values, values[is_red]) for values in (cells.COLOUR, cells.G))
    is_giant = np.arange(len(g)) >= cells.COUNT
    parallax = 10 ** ((main_sequence(bp_rp) - 10 * is_giant - g) / 5 + 2)
    ours, theirs = (look_up(each, bp_rp, g, parallax) for each in (new, packaged))
    known, known_before = (
        each.flags & (Flag.THIN_MAP | Flag.OFF_MAP) == 0 for each in (ours, theirs)
    )
    lines = [
        f"Beside the packaged map (Gaia {packaged.release})",
        f"Cells that are well calibrated: {known.sum():,}, against {known_before.sum():,}",
    ]
    if not len(rows := np.flatnonzero(known & known_before)):
        return "\n".join([*lines, "None is so in both."])
    change = ours.ln_sigma[rows] - theirs.ln_sigma[rows]
    low, middle, high = np.expm1(np.percentile(change, [16, 50, 84]))
    most = np.abs(change).argmax()
    row = rows[most]
    kind = "giants" if is_giant[row] else "stars"
    return "\n".join(
        [
            *lines,
            f"In the {len(rows):,} common to both, its noise differs by {middle:+.0%} (median; "
            f"{low:+.0%} to {high:+.0%} in two of three)",
            f"It differs by over {_LARGE:.0%} in {np.count_nonzero(np.abs(change) > _LARGE):,}, "
            f"and most, by {np.expm1(change[most]):+.0%}, for {kind}"
            f" at bp_rp {bp_rp[row]:.2f} and G {g[row]:.1f}",
        ]
    )
