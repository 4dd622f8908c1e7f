"""`binary_fraction_by`: the binary fraction against any column."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from astropy.table import Column, Table

from paired._api.limits import measure
from paired._api.population import FractionQuestion, read_edges, require_stars
from paired._api.sample import SampleTask
from paired._core.arrays import Bools, Floats, Ints
from paired._core.errors import InputError, warn
from paired._core.public import public
from paired._core.settings import Choices, Epoch, MapChoice, Method, Radius
from paired._model.grids import PERCENTILES
from paired._model.prior import CompanionLight, OrbitPrior
from paired._results.attach import attach, result_column
from paired._tables.frames import TableLike
from paired._tables.named import is_filled
from paired._tables.physical import Numbers, check_count, repeated_rows
from paired._tables.values import holds_text

_USUAL_BINS, _STARS_FOR_A_BIN = 5, 50
_MOST_CODES, _MOST_BINS = 12, 200


@public
def binary_fraction_by(
    stars: TableLike,
    by: str,
    bins: "int | Numbers | None" = None,
    *,
    population: "TableLike | Mapping[str, Numbers] | None" = None,
    mass: "Numbers | None" = None,
    include_faint: bool = False,
    noise_error: float = 0.1,
    companion_light: CompanionLight | None = None,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> Table:
    """`binary_fraction` in each bin, or each category, of a column.

    A column that a companion changes, such as ``ruwe`` or the absolute magnitude, sorts the
    binaries among the bins, and by their orbits too. That biases each bin's fraction.

    Parameters
    ----------
    stars : table
        As for `binary_fraction`.
    by : str
        One of the table's columns, or of Gaia's. ``"mass"`` is the primary's, as it is given or
        else estimated. ``log10_`` before a name takes the logarithm.
    bins : int, array-like or `~astropy.units.Quantity`, optional
        A number of bins, each with as many usable stars; or their edges, the last of which is
        included. By default text, true and false, and up to 12 whole numbers are categories, and
        other numbers get up to 5 bins.
    population, mass, include_faint, noise_error, companion_light, prior
        As for `binary_fraction`.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    `~astropy.table.Table`
        One row for each bin. The first column is the category; or the stars' median, followed by
        the bin's edges. Then come ``n_stars``, the number used, and ``fraction_p5`` to
        ``fraction_p95``, which are masked if that is 0. `paired.plot.binary_fraction_by` draws it.
    """
    if not isinstance(by, str):
        raise InputError(f"by takes the name of one column, not {by!r}.")
    task = replace(SampleTask.of(locals()), named=(by,))
    question = FractionQuestion.of(locals(), task.settings)
    gathered = task.gather(stars)
    sample, column = measure(gathered.stars, gathered.mass, task.settings), gathered.named[by]
    usable, left_out = question.choose(sample, replace(gathered, ids=None))
    require_stars(usable, left_out)
    # A star may be listed under two categories, so only within a bin is it a repeat.
    is_first = True if gathered.ids is None else ~repeated_rows(gathered.ids)
    place, described, labels = _deal(column, by, bins, usable & is_first)
    if lost := np.count_nonzero(usable & (place < 0)):
        warn(f"{lost:,} of {usable.sum():,} usable stars have no {by}, or lie outside the bins.")

    counts = np.zeros(len(labels), np.int64)
    fractions = np.full((len(labels), len(PERCENTILES)), np.nan)
    for index, label in enumerate(labels):
        rows = np.flatnonzero(place == index)
        some, inputs = sample[rows], gathered[rows]
        if (used := question.choose(some, inputs)[0]).any():
            result = question.answer(some, inputs, f"For {by} {label}: ")
            counts[index] = result.n_stars
            fractions[index] = result._quantiles(np.array(PERCENTILES) / 100)
            if f"{by}_low" in described:
                described[by][index] = np.median(column.value[rows[used]])

    added = {"n_stars": Column(counts, description="Stars used", meta={"ucd": "meta.number"})}
    for percent, values in zip(PERCENTILES, fractions.T, strict=True):
        description = f"Percentile {percent} of the binary fraction's posterior"
        added[f"fraction_p{percent}"] = result_column(values, description, "stat.value")
        added[f"fraction_p{percent}"].format = ".3f"
    record = {"by": by, "noise_error": question.noise_error, **task.settings.record}
    return attach(Table(described), added, step="fraction", settings=record)


def _deal(
    column: Column, name: str, bins: object, usable: Bools
) -> tuple[Ints, dict[str, Column], list[str]]:
    """Each star's bin or -1, the columns that describe the bins, and each bin in words."""
    values, filled = column.value, is_filled(column)
    if not (filled & usable).any():
        raise InputError(f"None of the usable stars has a value of {name}.")
    if holds_text(column) and bins is not None:
        raise InputError(f"Column {name!r} holds categories, which take no bins.")
    kinds = np.unique(values[filled])
    are_codes = not holds_text(column) and len(kinds) <= _MOST_CODES and not (kinds % 1).any()
    if holds_text(column) or (are_codes and bins is None):
        _check_number(len(kinds), name)
        place = np.where(filled, np.searchsorted(kinds, values), -1)
        kinds = kinds.astype(np.int64) if are_codes else kinds
        return place, {name: Column(kinds, unit=column.unit)}, list(map(str, kinds))

    edges = _choose_edges(bins, values[filled & usable], name, column.unit and str(column.unit))
    low, high = edges[:-1], edges[1:]
    inside = (values >= edges[0]) & (values <= edges[-1])
    place = np.where(inside, np.searchsorted(low, values, "right") - 1, -1)
    parts = {
        "": ((low + high) / 2, "the stars' median"),
        "_low": (low, "low edge"),
        "_high": (high, "high edge"),
    }
    described = {
        name + suffix: Column(part, unit=column.unit, description=f"{name}: {what}", format=".4g")
        for suffix, (part, what) in parts.items()
    }
    return place, described, [f"{a:.4g} to {b:.4g}" for a, b in zip(low, high, strict=True)]


def _choose_edges(bins: object, values: Floats, name: str, unit: str | None) -> Floats:
    if bins is None:
        bins = int(np.clip(len(values) // _STARS_FOR_A_BIN, 1, _USUAL_BINS))
    if np.ndim(bins) == 0:  # type: ignore[arg-type]
        _check_number(count := check_count(bins, "bins"), name)
        edges = np.unique(np.quantile(values, np.linspace(0, 1, count + 1)))
        return edges if len(edges) > 1 else edges.repeat(2)
    edges = read_edges(bins, name, unit)
    _check_number(len(edges) - 1, name)
    return edges


def _check_number(bins: int, name: str) -> None:
    if bins > _MOST_BINS:
        raise InputError(f"{name} gives {bins:,} bins; the most is {_MOST_BINS}. Use fewer.")
