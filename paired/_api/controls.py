"""`match_controls`: field stars that are like a sample's, to compare its binary fraction with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.table import Column, Table

from paired._api.pipeline import is_lazy
from paired._api.sample import Sample, SampleTask
from paired._core.arrays import Bools, Ints, in_unit
from paired._core.errors import InputError, naming, warn
from paired._core.public import public
from paired._core.settings import Choices, Epoch, Radius
from paired._inference.evidence import missing_value_flags
from paired._inference.matching import nearest_unused, standardised_difference
from paired._tables.frames import TableLike, as_table, some_rows
from paired._tables.named import is_filled, logarithm
from paired._tables.physical import Numbers, check_count, make_rng, repeated_rows
from paired._tables.values import holds_text

_USUAL = {"bp_rp": 0.1, "phot_g_mean_mag": 0.5}
# At one colour and magnitude binaries are the more distant stars, so the parallax counts loosely.
_PARALLAX, _PARALLAX_TOLERANCE = "log10_parallax", 1.0
_OF_THE_SPREAD = 0.5  # the tolerance where none is given, in the stars' standard deviations
_UNBALANCED = 0.25  # standard deviations: the usual limit in studies with matched samples
_FEWEST_MATCHED = 0.9


@public
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class MatchedSample:
    """Stars and their controls, as `match_controls` returns them. Print it for a summary."""

    stars: Any
    """The stars that got a control, each once, as the kind of table given."""
    controls: Any
    """The rows of the field that were chosen, likewise."""
    pairs: Table
    """For each control: the positions of its ``star`` and of the ``control`` in the tables given,
    and their ``distance`` in tolerances."""
    balance: Table
    """For each ``column`` of numbers: its ``tolerance``, and how far the mean of the field
    (``before``) and of the controls (``after``) lies above the stars', in standard deviations."""
    left_out: dict[str, int]
    """The number of stars with no control, by reason."""

    def __repr__(self) -> str:
        return f"<MatchedSample: {len(self.stars)} stars, {len(self.controls)} controls>"

    def __str__(self) -> str:
        left_out = ", ".join(f"{reason} {count:,}" for reason, count in self.left_out.items())
        lines = [
            f"{len(self.stars):,} stars have {len(self.controls):,} controls"
            + (f"; left out: {left_out}" if left_out else ""),
            f"Median distance: {np.median(self.pairs['distance']):.2f} of the tolerance",
        ]
        lines += [
            f"{name}: the means differ by {after:+.2f} standard deviations ({before:+.2f} before)"
            for name, before, after in self.balance.iterrows("column", "before", "after")
        ]
        return "\n".join(lines)


@public
def match_controls(
    stars: TableLike,
    field: TableLike,
    on: "str | Sequence[str] | Mapping[str, Numbers | None] | None" = None,
    *,
    per_star: int = 2,
    seed: int | np.random.Generator | None = 0,
    columns: Choices | None = None,
    fetch: bool = True,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> MatchedSample:
    """Give each star the field stars that are most like it, using none twice.

    Only stars that can be scored take part. By their ``source_id``, a star that is listed twice
    counts once, and none of the sample is a control. A warning says if the match is poor.

    Parameters
    ----------
    stars, field : table
        Anything that `annotate` takes and that fits in memory.
    on : str, list of str or dict, optional
        The columns to match, named as for `binary_fraction_by`. A dict gives each its tolerance,
        which is otherwise half the stars' standard deviation. The differences over the tolerances
        add in quadrature to at most 1. Categories must be equal. The default is ``{"bp_rp": 0.1,
        "phot_g_mean_mag": 0.5, "log10_parallax": 1}``, the last if both tables have parallaxes.
    per_star : int
        The number of controls for each star, if there are so many.
    seed : int or `~numpy.random.Generator`, optional
        Seeds the order in which the stars choose.
    columns, fetch, tap_url, radius, epoch
        As for `annotate`, for both tables.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    `MatchedSample`
    """
    tolerances = _read_columns(on)
    task = SampleTask.of({**locals(), "noise_map": None})
    per_star, rng = check_count(per_star, "per_star"), make_rng(seed)
    ours, theirs = (
        _gather(table, role, replace(task, named=tuple(tolerances)))
        for table, role in ((stars, "stars"), (field, "field"))
    )
    both, count = Sample.joined([ours, theirs]), len(ours.mass)
    if on is None and all((each.stars.parallax > 0).any() for each in (ours, theirs)):
        both.named[_PARALLAX] = logarithm(both.stars.parallax)
        tolerances[_PARALLAX] = _PARALLAX_TOLERANCE
    usable, left_out = _usable(both, count)
    rows, others = np.flatnonzero(usable[:count]), np.flatnonzero(usable[count:])
    for role, found in (("stars", rows), ("field", others)):
        if not len(found):
            raise InputError(
                f"No row of {role} can be matched. Each needs Gaia's velocity error and "
                f"photometry, and {', '.join(tolerances)}; a control must not be one of the stars."
            )

    scales = {
        name: _tolerance(tolerances[name], column, rows, name)
        for name, column in both.named.items()
    }
    places = np.column_stack([_numbers(both.named[name]) / scales[name] for name in scales])
    own, offered = places[rows], places[count + others]
    picks = nearest_unused(own, offered, per_star, rng)
    star, turn = np.nonzero(picks >= 0)
    control, matched = picks[star, turn], np.unique(star)
    if not len(star):
        raise InputError("No field star lies within the tolerances of any star. Widen them (on=).")
    if unmatched := len(rows) - len(matched):
        left_out["none within the tolerances"] = unmatched

    balance = Table(names=("column", "tolerance", "before", "after"), dtype=(str, *[float] * 3))
    for axis, name in enumerate(scales):
        if not holds_text(both.named[name]):
            before = standardised_difference(own[:, axis], offered[:, axis])
            after = standardised_difference(own[matched, axis], offered[control, axis])
            balance.add_row((name, scales[name], before, after))
    _warn_if_poor(balance, len(matched), len(rows))
    distance = np.linalg.norm(own[star] - offered[control], axis=1)
    return MatchedSample(
        stars=_take(stars, rows[matched]),
        controls=_take(field, others[control]),
        pairs=Table({"star": rows[star], "control": others[control], "distance": distance}),
        balance=balance,
        left_out=left_out,
    )


def _read_columns(on: object) -> dict[str, object]:
    names = _USUAL if on is None else [on] if isinstance(on, str) else on
    if not (isinstance(names, Mapping | Sequence) and names) or not all(
        isinstance(name, str) for name in names
    ):
        raise InputError(f"on takes the names of columns, or a dict of tolerances, not {on!r}.")
    return dict(names) if isinstance(names, Mapping) else dict.fromkeys(names)


def _gather(table: TableLike, role: str, task: SampleTask) -> Sample:
    with naming(role):
        if is_lazy(table):
            raise InputError("A table in partitions cannot be matched. Cut it, and compute() it.")
        return task.gather(as_table(table))


def _take(table: TableLike, rows: Ints) -> Any:
    frame = some_rows(table, rows)
    return as_table(table)[rows] if frame is None else frame


def _usable(both: Sample, count: int) -> tuple[Bools, dict[str, int]]:
    """Which rows take part, and why some of the first `count` do not."""
    usable, left_out = np.ones(len(both.mass), bool), {}
    reasons = {
        "repeated": ~usable if both.ids is None else repeated_rows(both.ids),
        "no p-value": missing_value_flags(both.stars) != 0,
        **{f"no {name}": ~is_filled(column) for name, column in both.named.items()},
    }
    for reason, rows in reasons.items():
        if lost := int((usable & rows)[:count].sum()):
            left_out[reason] = lost
        usable &= ~rows
    return usable, left_out


def _numbers(column: Column) -> np.ndarray:
    """Categories are numbered."""
    return np.unique(column.value, return_inverse=True)[1] if holds_text(column) else column.value


def _tolerance(given: object, column: Column, rows: Ints, name: str) -> float:
    if holds_text(column):
        return 0.5  # so that the next category is out of reach
    if given is None:
        if not (spread := float(column.value[rows].std())):
            raise InputError(f"All the stars have one {name}. Give its tolerance, in a dict.")
        return _OF_THE_SPREAD * spread
    value = in_unit(given, column.unit and str(column.unit), f"The tolerance of {name}")
    if len(value) != 1 or not 0 < value[0] < np.inf:
        raise InputError(f"The tolerance of {name} must be one number above 0, not {given!r}.")
    return float(value[0])


def _warn_if_poor(balance: Table, matched: int, stars: int) -> None:
    faults = [
        f"the controls' mean {name} is {after:+.2f} standard deviations from the stars'"
        for name, after in balance.iterrows("column", "after")
        if abs(after) > _UNBALANCED
    ]
    if matched < _FEWEST_MATCHED * stars:
        faults.append(f"only {matched:,} of {stars:,} stars have a control")
    if faults:
        warn(f"The match is poor: {'; '.join(faults)}. Give a larger field, or other tolerances.")
