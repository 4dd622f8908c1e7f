"""When Gaia measures a star's velocity: how many transits, in how many visits, over what span."""

from dataclasses import dataclass

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.gaia import MAX_TRANSITS, MIN_TRANSITS, RELEASE, Release
from paired._model import calibration

DURATION_RANGE = (0.02, 4000.0)  # days

TRANSIT_NODES = np.array([2, 3, 4, 5, 6, 8, 10, 14, 20, 30, 50, 100])
SPAN_NODES = np.array([0.001, 0.06, 0.36, 0.73, 1.0])  # of the release's usual span
"""The cadences that are tabulated."""

_VISIT_GAP = 4.0  # days: Gaia counts transits that are closer than this as one visit
# Days to the second telescope, and to both on the next turn.
_FOLLOWING = np.array([106.5, 360, 466.5]) / 1440
ONE_VISIT_DAYS = float(_FOLLOWING[-1])


@dataclass(frozen=True)
class Cadence:
    """The transits of a typical star with this many, over so many days."""

    n_transits: int
    duration: float
    bunched: bool = True  # the paper's fall at random, one by one

    @classmethod
    def at(cls, transit_node: int, span_node: int, release: Release) -> "Cadence":
        """One of those that are tabulated."""
        span = SPAN_NODES[span_node] * release.usual_span
        return cls(int(TRANSIT_NODES[transit_node]), float(span))

    def times(self, size: int, rng: np.random.Generator) -> Floats:
        """`transit_times` for `size` such stars."""
        n, duration = np.full(size, self.n_transits), np.full(size, self.duration)
        visits = draw_visits(n, duration, rng) if self.bunched else n
        return transit_times(self.n_transits, visits, duration, rng)


def transit_times(n: int, visits: Ints, duration: Floats, rng: np.random.Generator) -> Floats:
    """Days from the middle of each star's span, of shape (stars, n), in no order.

    The first transits open a visit each: one at either end of the span, and the others at random.
    The rest follow one of those within hours.
    """
    stars, visits = len(visits), visits[:, None]
    uniform = rng.random((stars, n))
    starts = (uniform - 0.5) * duration[:, None]
    starts[:, 0], starts[:, 1] = -duration / 2, duration / 2
    visit, slot = np.divmod(
        (uniform * (len(_FOLLOWING) * visits)).astype(np.int32), len(_FOLLOWING)
    )
    following = starts.take(visit + np.arange(0, stars * n, n)[:, None]) + _FOLLOWING.take(slot)
    return np.where(np.arange(n) < visits, starts, following)


def draw_transits(size: int, rng: np.random.Generator, release: Release = RELEASE) -> Ints:
    """Numbers of transits: 3 plus a negative binomial with the real mean and variance.

    Those are DR3's. In a longer release each star has more, in proportion.
    """
    longer = release.observing_days / RELEASE.observing_days
    mean = longer * calibration.MEAN_TRANSITS - MIN_TRANSITS
    variance = longer**2 * calibration.TRANSITS_VARIANCE
    shape, extra = mean**2 / (variance - mean), np.arange(MAX_TRANSITS - MIN_TRANSITS)
    # From its table of chances, which is several times quicker than NumPy's own sampler.
    chances = np.cumprod([1, *((extra + shape) / (extra + 1) * (1 - mean / variance))])
    return MIN_TRANSITS + rng.choice(len(chances), size, p=chances / chances.sum())


def draw_visits(n_transits: Ints, duration: Floats, rng: np.random.Generator) -> Ints:
    """Numbers of visits, from 2 to N, unless a `duration` that is known has no room for them."""
    spare = n_transits - 2
    chance = np.maximum(typical_visits(n_transits) - 2, 0) / np.maximum(spare, 1)
    return np.fmin(2 + rng.binomial(spare, chance), 1 + duration // _VISIT_GAP).astype(np.int64)


def draw_duration(visits: Ints | Floats, release: Release, rng: np.random.Generator) -> Floats:
    """Days from the first to the last of some visits that are uniform over the release."""
    # The span is Beta(N − 1, 2): the product of the largest of N and of N − 1 uniform numbers.
    outer, inner = rng.standard_exponential((2, len(visits)))
    span = release.observing_days * np.exp(-outer / visits - inner / np.maximum(visits - 1, 1))
    return np.where(visits > 1, span, ONE_VISIT_DAYS)


def typical_visits(n_transits: Ints | Floats) -> Floats:
    """The mean number of visits that N transits come in."""
    most, sharpness = calibration.MOST_VISITS, calibration.VISITS_SHARPNESS
    return n_transits / (1 + (n_transits / most) ** sharpness) ** (1 / sharpness)


def is_known(duration: Floats) -> Bools:
    """Whether each duration is one that Gaia can have published."""
    return (duration >= DURATION_RANGE[0]) & (duration <= DURATION_RANGE[1])


def duration_or_typical(duration: Floats, n_transits: Floats | Ints, release: Release) -> Floats:
    """Where it is unknown, it follows the median ``rv_time_duration`` of 1,134 real stars."""
    typical = release.usual_span * (1 - 0.5 / np.maximum(n_transits - 1, 1))
    return np.where(is_known(duration), duration, typical)


def equivalent_transits(n_transits: Floats | Ints, visits: Floats) -> Floats:
    """The N of a typical star that sees as much of an orbit, and no more than the star's own."""
    equivalent = np.maximum(n_transits, 2.0)
    rows = np.flatnonzero((visits >= 1) & (visits < typical_visits(equivalent)))
    counts = np.arange(2.0, MAX_TRANSITS)
    typical = _independent(counts, typical_visits(counts))
    equivalent[rows] = np.interp(_independent(equivalent[rows], visits[rows]), typical, counts)
    return equivalent


def _independent(n: Floats, visits: Floats) -> Floats:
    """The lone transits that these are worth: N² over the sum of the visits' squared sizes."""
    extra = n - visits
    return n**2 / (visits + extra * (3 + (extra - 1) / visits))


def transit_index(n_transits: Floats | Ints) -> Floats:
    """The fractional index along `TRANSIT_NODES`."""
    return np.interp(np.log(n_transits), np.log(TRANSIT_NODES), np.arange(len(TRANSIT_NODES)))


def span_index(duration: Floats, release: Release) -> Floats:
    """The fractional index along `SPAN_NODES`."""
    ln_share = np.log(duration / release.usual_span)
    return np.interp(ln_share, np.log(SPAN_NODES), np.arange(len(SPAN_NODES)))
