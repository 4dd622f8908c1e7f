"""Which Gaia source each target is."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from paired._core.arrays import Bools, Ints


@dataclass(frozen=True)
class Matches:
    """For each target: its DR3 id and the next best one (0 for none), and whether to doubt it."""

    source_id: Ints
    rival: Ints
    is_doubtful: Bools

    @classmethod
    def none(cls, count: int) -> Self:
        """No match for any of `count` targets."""
        return cls(np.zeros(count, np.int64), np.zeros(count, np.int64), np.zeros(count, bool))

    @classmethod
    def best(
        cls,
        count: int,
        target: Ints,
        source_id: Ints,
        rank: np.ndarray | None = None,
        is_doubtful: Bools | None = None,
    ) -> Self:
        """Of each target's candidates, the one of lowest rank. Any second one casts doubt."""
        order = np.lexsort((source_id, np.zeros(len(target)) if rank is None else rank, target))
        # A source that is listed twice is not its own rival.
        _, distinct = np.unique(np.stack([target, source_id])[:, order], axis=1, return_index=True)
        order = order[np.sort(distinct)]
        found, first, candidates = np.unique(target[order], return_index=True, return_counts=True)

        matches = cls.none(count)
        matches.source_id[found] = source_id[order[first]]
        matches.rival[found[candidates > 1]] = source_id[order[first[candidates > 1] + 1]]
        if is_doubtful is not None:
            matches.is_doubtful[found] = is_doubtful[order[first]]
        matches.is_doubtful[matches.rival > 0] = True
        return matches

    @property
    def is_open(self) -> Bools:
        """Which targets have no match so far."""
        return self.source_id == 0

    def fill(self, rows: Ints, found: "Matches") -> None:
        """Take over what was found for some of the targets."""
        self.source_id[rows] = found.source_id
        self.rival[rows] = found.rival
        self.is_doubtful[rows] = found.is_doubtful
