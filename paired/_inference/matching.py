"""Give stars their nearest neighbours among others, of which none serves twice."""

import numpy as np

from paired._core.arrays import Floats, Ints

_FIRST_ASKED = 8  # neighbours, for each control that is wanted


def nearest_unused(stars: Floats, field: Floats, each: int, rng: np.random.Generator) -> Ints:
    """Rows of `field` within a distance of 1, of shape (stars, each); -1 where none was left.

    Both are of shape (rows, dimensions). The stars choose in a random order, one control in each
    round, so that none gets a second while another has yet to choose its first.
    """
    from scipy.spatial import KDTree

    shuffled = rng.permutation(len(field))  # so that the order of the rows breaks no tie
    tree, reach = KDTree(field[shuffled]), np.nextafter(1, 2)

    def neighbours(points: Floats, count: int) -> Ints:
        """Nearest first. Beyond the reach, the tree gives the number of its points."""
        return tree.query(points, np.arange(1, count + 1), distance_upper_bound=reach)[1]

    candidates = list(neighbours(stars, _FIRST_ASKED * each))
    is_free, chosen = np.ones(len(field) + 1, bool), np.full((len(stars), each), len(field))
    for turn in range(each):
        for star in rng.permutation(len(stars)):
            while not (free := is_free[candidates[star]]).any():
                candidates[star] = neighbours(stars[star], 4 * len(free))
            chosen[star, turn] = pick = candidates[star][free.argmax()]
            is_free[pick] = pick == len(field)
    return np.append(shuffled, -1)[chosen]


def standardised_difference(ours: Floats, theirs: Floats) -> float:
    """The difference of two samples' means, over the root of their mean variance."""
    width, difference = np.sqrt((ours.var() + theirs.var()) / 2), theirs.mean() - ours.mean()
    return float(difference / max(width, 1e-6))
