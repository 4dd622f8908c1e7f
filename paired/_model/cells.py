"""A prior cut into cells of period and of mass ratio, for sums over it."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.stars import RowForRow
from paired._model.calibration import VISIBLE_LIGHT_RATIO
from paired._model.prior import DEFAULT_PRIOR, Companions, OrbitPrior
from paired._model.stellar import LIGHTEST_STAR, mass_with_light

THIRD_STAR_PERIODS = (1e3, 1e5)
CLOSE_PERIOD = 200.0
"""Days. A pair closer than this may have a third star, which adds wobble and no scatter."""

_CELLS_PER_DECADE, _FEWEST_CELLS, _MOST_CELLS = 10, 16, 80
_LEAST_RATIO, _LIGHTEST_PRIMARY, _DARK_STEP = 0.002, 0.08, 0.18  # the last in ln q
_PLANET_EDGES = np.geomspace(1e-9, _LEAST_RATIO, 24, endpoint=False)
# A star's light counts from a fifth of the primary's mass. Towards a twin it cancels ever more of
# the motion, so the cells narrow.
_LUMINOUS_EDGES = np.append(
    np.geomspace(0.2, 0.6, 8), np.array([66, 72, 77, 82, 86, 89, 92, 94.5, 96.5, 98, 99, 100]) / 100
)


@dataclass(frozen=True)
class MassWeights(RowForRow):
    """The prior by star and cell of mass ratio, and the parts of it that are of two kinds."""

    total: Floats
    substellar: Floats
    too_massive: Floats  # dark, where a main-sequence star would have shown its lines


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one prior. Those of mass ratio whose companions shine follow the dark ones."""

    prior: OrbitPrior
    period_edges: Floats
    dark_edges: Floats
    luminous_edges: Floats

    @property
    def is_close(self) -> Bools:
        """Which cells of period may have a third star."""
        return np.sqrt(self.period_edges[1:] * self.period_edges[:-1]) < CLOSE_PERIOD

    @property
    def luminous(self) -> slice:
        """The cells of mass ratio whose companions shine."""
        return slice(len(self.dark_edges) - 1, None)

    def companions(self, within: Floats | float = 0.5, primary: float = 0.0) -> Companions:
        """One for each cell of mass ratio, this far through it in ln q.

        Given the `primary`'s mass, stars too faint to move the centre of light count as stars too.
        """
        low, high = self._ends()
        ratio = low * (high / low) ** within
        is_faint_star = (ratio < _LUMINOUS_EDGES[0]) & (ratio * primary > LIGHTEST_STAR)
        return Companions(ratio, is_faint_star | (np.arange(len(low)) >= self.luminous.start))

    def finer(self, parts: int) -> "Cells":
        """The same, with each cell of mass ratio cut into so many."""

        def cut(edges: Floats) -> Floats:
            within = np.geomspace(edges[:-1], edges[1:], parts, endpoint=False, axis=1)
            return np.append(within, edges[-1])

        return Cells(self.prior, self.period_edges, cut(self.dark_edges), cut(self.luminous_edges))

    def ratio_edges(self) -> tuple[Floats, Floats]:
        """Every edge in ln q, and the share of each cell (rows) that lies below each (columns)."""
        low, high = np.log(self._ends())[:, :, None]
        edges = np.union1d(low, high)
        return edges, np.clip((edges - low) / (high - low), 0, 1)

    def period_weights(self, shortest: Floats) -> Floats:
        """The prior by star and cell of period, for stars that allow none below `shortest`."""
        # A star's size is rough, and gives way to a prior that it would rule out altogether.
        shortest = np.where(shortest < self.period_edges[-2], shortest, 0)
        weights = np.diff(self.prior._period_cdf(np.maximum(self.period_edges, shortest[:, None])))
        return weights / weights.sum(axis=1, keepdims=True)

    def mass_weights(self, primary: Floats, excess_light: Floats) -> MassWeights:
        """The prior on the companions of stars of this mass and light."""
        primary = primary[:, None]
        visible = mass_with_light(primary, VISIBLE_LIGHT_RATIO, excess_light[:, None])
        dark, luminous = primary * self.dark_edges, primary * self.luminous_edges

        def up_to(heaviest: Floats | float) -> Floats:
            def of_dwarfs(edges: Floats) -> Floats:
                return np.diff(self.prior._dwarf_cdf(np.minimum(edges, heaviest), primary))

            too_faint = of_dwarfs(np.minimum(dark, primary * _LUMINOUS_EDGES[0]))
            others = self.prior._mass_cdf(np.minimum(dark, heaviest), primary)
            of_others = np.diff(others.substellar + others.remnant)
            return np.hstack([too_faint + of_others, of_dwarfs(luminous)])

        too_massive = np.diff(self.prior._mass_cdf(np.maximum(dark, visible), primary).remnant)
        too_massive = np.hstack([too_massive, np.zeros_like(luminous[:, 1:])])
        return MassWeights(up_to(np.inf), up_to(LIGHTEST_STAR), too_massive)

    def _ends(self) -> Floats:
        both = self.dark_edges, self.luminous_edges
        return np.hstack([[edges[:-1], edges[1:]] for edges in both])


@lru_cache(maxsize=16)
def cells_of(prior: OrbitPrior) -> Cells:
    """The cells of a prior. Their outer edges are the ends of its ranges."""
    # The dark cells reach the heaviest black hole, beside the lightest star.
    span = np.log(max(prior.max_mass, DEFAULT_PRIOR.max_mass) / _LIGHTEST_PRIMARY / _LEAST_RATIO)
    dark = _LEAST_RATIO * np.exp(np.linspace(0, span, round(span / _DARK_STEP) + 1))
    luminous = _LUMINOUS_EDGES
    if prior.planets:
        dark = np.append(_PLANET_EDGES, dark)
    if prior.mass_ratio:
        dark = _edges(*prior.mass_ratio)
        ends = np.clip(dark[[0, -1]], luminous[0], luminous[-1] * (1 + 1e-6))
        luminous = np.unique(np.append(dark, luminous).clip(*ends))
    return Cells(prior, _edges(*prior._periods), dark, luminous)


def _edges(low: float, high: float) -> Floats:
    if high < low * (1 + 1e-4):
        return np.array([low, max(high, low * (1 + 1e-6))])
    count = np.clip(round(_CELLS_PER_DECADE * np.log10(high / low)), _FEWEST_CELLS, _MOST_CELLS)
    return np.geomspace(low, high, count + 1)
