"""What `binary_fraction` returns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats
from paired._core.errors import InputError
from paired._simulation.checks import check_level

_COMPARED_QUANTILES = 1000


class Comparison(NamedTuple):
    """One sample's fraction against another's. Triples are percentiles 16, 50 and 84."""

    probability_higher: float
    difference: tuple[float, ...]
    ratio: tuple[float, ...]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class BinaryFraction:
    """The posterior of a sample's binary fraction, as `binary_fraction` returns it."""

    fraction: Floats
    """Even steps across the fractions where the posterior is not negligible."""
    density: Floats
    """The posterior density at each, under a flat prior."""
    n_stars: int
    """The number of stars used."""
    left_out: dict[str, int]
    """The number of stars not used, by reason."""
    cautions: dict[str, int]
    """The number of stars used that may scatter for other reasons, by the name of their `Flag`."""
    noise_factor: float
    """The sample's fitted noise, over the map's."""
    spread_factor: float
    """The sample's fitted spread in noise, over the map's."""
    by_period: Table
    """For each range of period: the population's ``share``, how much of that would be
    ``recovered`` or ``withheld``, and whether the data see at least half (``constrained``)."""

    @property
    def median(self) -> float:
        """The posterior median."""
        return float(self._quantiles(np.array(0.5)))

    def interval(self, level: float = 0.68) -> tuple[float, float]:
        """The central interval that holds `level` of the posterior."""
        check_level(level, 0.0, 1.0)
        low, high = self._quantiles(0.5 + np.array([-level, level]) / 2)
        return float(low), float(high)

    def compare(self, other: "BinaryFraction") -> Comparison:
        """Compare with a sample of other stars, analysed under the same population.

        Returns
        -------
        probability_higher : float
            The probability that this fraction is the higher one.
        difference, ratio : tuple of float
            Percentiles 16, 50 and 84 of this fraction less the other, and over the other.
        """
        if not isinstance(other, BinaryFraction):
            raise InputError("compare takes another result of binary_fraction.")
        kinds = [
            each.by_period["period_low", "share"].as_array().tolist() for each in (self, other)
        ]
        if kinds[0] != kinds[1]:
            raise InputError(
                "The two fractions count different binaries: give both one population."
            )
        steps = (np.arange(_COMPARED_QUANTILES) + 0.5) / _COMPARED_QUANTILES
        ours, theirs = self._quantiles(steps)[:, None], other._quantiles(steps)
        difference, ratio = (
            tuple(np.percentile(values, [16, 50, 84]).tolist())
            for values in (ours - theirs, ours / theirs)
        )
        return Comparison(float(np.mean(ours > theirs)), difference, ratio)

    def __repr__(self) -> str:
        low, high = self.interval()
        return f"<BinaryFraction {self.median:.3f} ({low:.3f} to {high:.3f}), {self.n_stars} stars>"

    def __str__(self) -> str:
        low, high = self.interval()
        left_out, cautions = (
            ", ".join(f"{reason} {count:,}" for reason, count in counts.items())
            for counts in (self.left_out, self.cautions)
        )
        return "\n".join(
            [
                f"Binary fraction: {self.median:.1%} (68% interval {low:.1%} to {high:.1%})",
                f"Stars used: {self.n_stars:,}" + (f"; left out: {left_out}" if left_out else ""),
                *([f"May be noisy without a companion: {cautions}"] if cautions else []),
                f"Noise: {self.noise_factor:.2f} times the map's, "
                f"with {self.spread_factor:.2f} times its spread",
                f"Constrained by the data: {self._periods(constrained=True)}",
                f"Assumed from the population: {self._periods(constrained=False)}",
            ]
        )

    def _quantiles(self, shares: Floats) -> Floats:
        running = np.append(0, np.cumsum(self.density[1:] + self.density[:-1]))
        return np.interp(shares * running[-1], running, self.fraction)

    def _periods(self, constrained: bool) -> str:
        rows = self.by_period[self.by_period["constrained"] == constrained]
        if not len(rows):
            return "no period"
        breaks = np.flatnonzero(rows["period_low"][1:] != rows["period_high"][:-1]) + 1
        ranges = [
            f"{_extent(run, 'period')} d ({_extent(run, 'semimajor_axis')} AU)"
            for run in np.split(rows.as_array(), breaks)
        ]
        return f"{' and '.join(ranges)}, {rows['share'].sum():.0%} of the binaries"


def _extent(rows: np.ndarray, name: str) -> str:
    ends = rows[f"{name}_low"][0], rows[f"{name}_high"][-1]
    return " to ".join(f"{float(f'{end:.2g}'):,g}" for end in ends)
