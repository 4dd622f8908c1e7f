"""What `binary_fraction` and `completeness` return."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from astropy.table import Column, Table
from numpy.typing import ArrayLike

from paired._core.arrays import Floats, Ints
from paired._core.errors import InputError
from paired._core.public import public
from paired._results.attach import result_column
from paired._tables.physical import check_level
from paired._tables.values import read_numbers

_COMPARED_QUANTILES = 1000
_BINS_PER_DECADE = 4


class Comparison(NamedTuple):
    """One sample's fraction against another's. Triples are percentiles 16, 50 and 84."""

    probability_higher: float
    difference: tuple[float, ...]
    ratio: tuple[float, ...]


@public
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
    untested: int = 0
    """The number of ``binary`` stars that lack the columns to show activity or pulsation."""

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
        untested = (
            f"Binaries not tested for activity: {self.untested:,}. Among young stars many are "
            "false: give fetch_all=True."
        )
        return "\n".join(
            [
                f"Binary fraction: {self.median:.1%} (68% interval {low:.1%} to {high:.1%})",
                f"Stars used: {self.n_stars:,}" + (f"; left out: {left_out}" if left_out else ""),
                *([f"May be noisy without a companion: {cautions}"] if cautions else []),
                *([untested] if self.untested else []),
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


class Axis(NamedTuple):
    """Something to bin by."""

    label: str
    unit: str | None
    usual_edges: ArrayLike | None
    logarithmic: bool = True


def decades(low: float, high: float) -> Floats:
    """The usual edges across a range."""
    bins = max(round(np.log10(high / low) * _BINS_PER_DECADE), _BINS_PER_DECADE)
    return np.geomspace(low, high, bins + 1)


AXES = {
    "mass_ratio": Axis("Mass ratio", None, decades(1e-4, 1)),
    "companion_mass": Axis("Companion mass", "solMass", decades(1e-4, 10)),
    "semimajor_axis": Axis("Semi-major axis", "AU", decades(0.01, 1000)),
    "period": Axis("Period", "d", decades(0.1, 1e7)),
    "semiamplitude": Axis("Semi-amplitude K", "km / s", decades(0.01, 1000)),
    "noise": Axis("Noise per transit", "km / s", decades(10**-1.5, 100)),
    "rv_nb_transits": Axis("Transits", None, [3, 4, 5, 7, 10, 14, 20, 28, 40, 56, 80, 250]),
    "phot_g_mean_mag": Axis("G", "mag", np.arange(1, 20, 2), logarithmic=False),
    "star": Axis("Star", None, None, logarithmic=False),
}


def bin_columns(
    bins: dict[str, Floats], counts: Ints, source_ids: np.ma.MaskedArray | None
) -> dict[str, Column]:
    """The columns of a result of `completeness`, from the edges and counts of its bins."""
    shape = [len(edges) - 1 for edges in bins.values()]
    columns: dict[str, Column] = {}
    cells = np.indices(shape).reshape(len(shape), counts.shape[1])
    for (name, edges), cell in zip(bins.items(), cells, strict=True):
        if name == "star":
            columns[name] = Column(cell, description="Index of the star in the table given")
            if source_ids is not None:
                columns["source_id"] = source_ids[cell]
            continue
        label, unit, _, logarithmic = AXES[name]
        low, high = edges[cell], edges[cell + 1]
        centre = np.sqrt(low * high) if logarithmic and edges[0] > 0 else (low + high) / 2
        for suffix, part in {"": centre, "_low": low, "_high": high}.items():
            where = f"{suffix[1:]} edge" if suffix else "centre"
            columns[name + suffix] = Column(part, unit=unit, description=f"{label}: bin {where}")
    injected = counts[0]
    with np.errstate(invalid="ignore"):
        recovered, withheld = counts[1:] / injected
    return columns | {
        "injected": Column(injected, description="Simulated companions in the bin"),
        "recovered": result_column(
            recovered, "Share that binaries() would select", "stat.probability"
        ),
        "withheld": result_column(withheld, "Share that DR3 withholds", "stat.probability"),
    }


def binned_by(result: Table) -> list[str]:
    """What a result of `completeness` is binned by, in order."""
    return [
        n for n in result.colnames if n == "star" or (n in AXES and f"{n}_low" in result.colnames)
    ]


def pooled(result: Table, names: list[str], share: str = "recovered") -> Floats:
    """A share on the grid of `names`, over all the other bins; NaN where nothing was injected."""
    injected = read_numbers(result["injected"], "injected")
    cell = np.zeros(len(result), np.int64)
    shape: list[int] = []
    for name in names:
        centres, index = np.unique(np.asarray(result[name]), return_inverse=True)
        cell, shape = cell * len(centres) + index, [*shape, len(centres)]
    counts = injected * np.nan_to_num(read_numbers(result[share], share))
    part, whole = (np.bincount(cell, each, math.prod(shape)) for each in (counts, injected))
    with np.errstate(invalid="ignore"):
        return (part / whole).reshape(shape)
