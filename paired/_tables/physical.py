"""Physical quantities from columns and arguments, refused by name if they cannot be real."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Self, TypeAlias, cast

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn, Table
from numpy.typing import ArrayLike

from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.gaia import MAX_TRANSITS, RELEASE
from paired._core.settings import Choices
from paired._core.units import is_unit, parse_unit, split_heading, unit_factor
from paired._tables.frames import edited_column
from paired._tables.identifiers import LostDigitsError, read_source_ids
from paired._tables.schema import find_column, list_names
from paired._tables.values import column_factor, read_numbers
from paired._tables.view import GaiaView

Numbers: TypeAlias = "ArrayLike | u.Quantity"
"""A number or several, with or without a unit."""


@dataclass(frozen=True)
class _Rule:
    unit: str | None
    demand: str
    holds: Callable[[Floats], Bools]


def _between(low: float, high: float, unit: str, unit_name: str = "") -> _Rule:
    demand = f"from {low:g} to {high:g} {unit_name}".rstrip()
    return _Rule(unit, demand, lambda x: (x >= low) & (x <= high))


_RULES = {
    "mass": _between(0.01, 300, "solMass", "solar masses"),
    "mass_ratio": _between(0, 1e9, "1"),
    "semimajor_axis": _between(1e-5, 1e7, "AU", "AU"),
    "period": _between(1e-4, 1e14, "d", "days"),
    "eccentricity": _Rule("1", "at least 0 and below 1", lambda x: (x >= 0) & (x < 1)),
    "inclination": _between(0, 180, "deg", "degrees"),
    "weight": _Rule(None, "finite and not negative", lambda x: (x >= 0) & (x < np.inf)),
    "rv_time_duration": _between(0, 10 * RELEASE.observing_days, "d", "days"),
    "vbroad": _between(0, 1000, "km / s", "km/s"),
    "rv_visibility_periods_used": _Rule(
        None,
        f"a whole number from 1 to {MAX_TRANSITS}",
        lambda x: (x >= 1) & (x <= MAX_TRANSITS) & (x == np.floor(x)),
    ),
    "rv_nb_transits": _Rule(
        None,
        f"a whole number from 2 to {MAX_TRANSITS}",
        lambda x: (x >= 2) & (x <= MAX_TRANSITS) & (x == np.floor(x)),
    ),
}


# Gaia's and the planet catalogues' names. In some of those a bare "mass" is the planet's.
_ALIASES = {"mass": ("st_mass", "star_mass", "stellar_mass", "mass_flame")}
_HOST_MASSES = (*_ALIASES["mass"][:-1], "koi_smass", "host_mass", "star_mass_value")
_PERIODS = (
    "pl_orbper",
    "koi_period",
    "tce_period",
    "toi_period",
    "orbital_period",
    "orbital_period_value",
    "orbital_period_(days)_value",
    "period_days",
    "porb",
    "per",
)
_BRACKETED = re.compile(r".*[(\[]\s*([A-Za-z][^()\[\]]*)[)\]]\s*")


def gaia_choices(choices: Choices | None, physical: tuple[str, ...]) -> Choices | None:
    """``columns=`` without the `physical` quantities that it may name here too."""
    if isinstance(choices, Mapping):
        return {key: own_name for key, own_name in choices.items() if key not in physical}
    return choices


def column_name(table: Table, name: str, choices: Choices | None = None) -> str | None:
    """The table's own name for a quantity, if it has the column."""
    # After a pure number's name, "(2)" is no unit.
    unit = None if _RULES[name].unit == "1" else _RULES[name].unit
    return find_column(table.colnames, name, choices, _ALIASES.get(name, ()), unit)


def read_column(
    table: Table, name: str, choices: Choices | None = None, *, where: Bools | None = None
) -> Floats:
    """A column in our units, NaN where it or a cell is missing, and outside the rows `where`."""
    own_name = column_name(table, name, choices)
    if own_name is None:
        return np.full(len(table), np.nan)
    values = read_numbers(table[own_name], own_name, _RULES[name].unit)
    if where is not None:
        # People give a single star a period of 0 or of infinity.
        values[~where & ((values == 0) | (values == np.inf))] = np.nan
    bad = ~(_RULES[name].holds(values) | np.isnan(values))
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{name} must be {_RULES[name].demand}, but column {own_name!r} has {values[row]:g} "
            f"at index {row} ({bad.sum():,} such in all). Check its values and its unit."
        )
    return values if where is None else np.where(where, values, np.nan)


@dataclass(frozen=True)
class Given:
    """Where the stars' masses, or their periods, come from: an argument, or else a column."""

    name: str
    values: Floats | None = None  # one for all, or one for each row
    choices: Choices | None = None

    @classmethod
    def of(cls, name: str, argument: "Numbers | str | None", choices: Choices | None) -> Self:
        """From numbers, which are checked at once; from a column's name; or from None."""
        if isinstance(argument, str):
            return cls(name, None, {**(choices or {}), name: argument})
        if argument is None:
            return cls(name, None, None if choices is None else dict(choices))
        return cls(name, read_argument(argument, name, gaps=np.size(argument) > 1))

    @property
    def is_for_each_row(self) -> bool:
        """Whether the values fit only a table that is held whole."""
        return self.values is not None and len(self.values) > 1

    def column(self, table: Table) -> str | None:
        """The table's column that is read, if no values were given."""
        find = period_column if self.name == "period" else host_mass_column
        return find(table, self.choices)

    def read(self, table: Table, *, strict: bool = True) -> Floats:
        """A value for each row, or NaN. Unless it is `strict`, an impossible one is no error."""
        if self.values is not None:
            if len(self.values) not in (1, len(table)):
                raise InputError(
                    f"{self.name} has {len(self.values):,} values for {len(table):,} rows."
                )
            return np.broadcast_to(self.values, len(table))
        if strict:
            return read_column(table, self.name, {self.name: self.column(table)})
        return (read_periods if self.name == "period" else read_host_masses)(table, self.choices)


def read_masses(view: GaiaView, given: "Numbers | None") -> Floats:
    """Each star's mass, as `given` or else from its column; NaN where there is none."""
    return Given.of("mass", given, view.choices).read(view.table)


def period_column(table: Table, choices: Choices | None) -> str:
    """The column of a list's orbital periods."""
    if name := find_column(table.colnames, "period", choices, _PERIODS, "d"):
        return name
    # A bare P may be a probability, but not with a unit of time.
    for name in table.colnames:
        unit = getattr(table[name], "unit", None) or split_heading(name, "d")[1]
        is_time = unit and is_unit(unit := parse_unit(str(unit))) and unit.is_equivalent("d")
        if is_time and split_heading(name, "d")[0] == "P" and "period" not in (choices or ()):
            return name
    raise InputError(
        f"No column of periods was found among {list_names(table.colnames)}. Name it, or give one "
        "period for all, with --period (period=)."
    )


def read_periods(table: Table, choices: Choices | None) -> Floats:
    """A list's periods in days, whether they are possible or not."""
    name = period_column(table, choices)
    if (heading := _BRACKETED.fullmatch(name)) and is_unit(unit := parse_unit(heading[1])):
        unit_factor(unit, "d", name)  # refuses a unit that is not a time
    return read_numbers(table[name], name, "d")


def host_mass_column(table: Table, choices: Choices | None) -> str | None:
    """The column of a list's stellar masses. Beside one of those, "mass" is the planet's."""
    if choices and "mass" in choices:
        return column_name(table, "mass", choices)
    found = (find_column(table.colnames, name, choices, unit="solMass") for name in _HOST_MASSES)
    return next(filter(None, found), None) or column_name(table, "mass", choices)


def read_host_masses(table: Table, choices: Choices | None) -> Floats:
    """A list's stellar masses; NaN where a cell is blank, or holds a filler such as 0."""
    if (name := host_mass_column(table, choices)) is None:
        return np.full(len(table), np.nan)
    masses = read_numbers(table[name], name, "solMass")
    return np.where(_RULES["mass"].holds(masses), masses, np.nan)


def fill_blanks(table: Table, own_name: str, name: str, values: Floats) -> MaskedColumn | None:
    """The user's column, in its own unit, with its blanks taken from `values`; None if none are."""
    column, unit = table[own_name], _RULES[name].unit
    cells = read_numbers(column, own_name)
    blank = np.isnan(cells) & ~np.isnan(values)
    if not blank.any():
        return None
    cells[blank] = values[blank] / column_factor(column, own_name, unit)
    return edited_column(column, cells)


def require_values(values: Floats, name: str, where: Bools | bool = True) -> None:
    """Refuse a quantity that is missing from a row that needs it."""
    missing = np.isnan(values) & where
    if missing.any():
        raise InputError(
            f"{name} is missing at index {missing.argmax()} ({missing.sum():,} of {len(values):,} "
            "rows). Give it in a column of that name."
        )


def read_argument(given: object, name: str, *, gaps: bool = False) -> Floats:
    """A number, a Quantity or a list of them, as a flat array in our units; NaN at any `gaps`."""
    rule = _RULES[name]
    values = in_unit(given, rule.unit, name)
    if not len(values):
        raise InputError(f"{name} is empty.")
    if (bad := ~(rule.holds(values) | (gaps & np.isnan(values)))).any():
        raise InputError(f"{name} must be {rule.demand}, not {values[bad][0]:g}.")
    return values


def read_optional(given: object, name: str) -> float | None:
    """One number in our units, or None."""
    if given is None:
        return None
    values = read_argument(given, name)
    if len(values) > 1:
        raise InputError(f"{name} must be one number, not {len(values)}.")
    return float(values[0])


def in_unit(given: object, unit: str | None, name: str) -> Floats:
    """A flat array in `unit`, which bare numbers are taken to have. Masked values become NaN."""
    try:
        bare = getattr(given, "unmasked", given)
        values = np.ravel(u.Quantity(bare, unit or "", dtype=np.float64).value)
    except (TypeError, ValueError):
        kind = "plain numbers" if unit in (None, "1") else f"numbers, in a unit like {unit}"
        raise InputError(f"{name} must be {kind}, not {given!r}.") from None
    mask = getattr(given, "mask", False)
    return np.where(False if callable(mask) else np.ravel(mask), np.nan, values)  # pandas' method


def check_count(given: object, name: str, least: int = 1) -> int:
    """A whole number of things; 1e6 will do."""
    whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    if not whole or cast(float, given) < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {given!r}.")
    return int(cast(float, given))


def check_level(level: object, least: float = 0.5, most: float = 0.999) -> None:
    """Refuse a confidence level that the method cannot give."""
    if not (isinstance(level, Real) and least <= float(level) <= most):
        raise InputError(f"level must be from {least:g} to {most:g}, not {level!r}.")


def check_share(given: object, name: str) -> float:
    """A share of the stars."""
    if not (isinstance(given, Real) and 0 <= float(given) <= 1):
        raise InputError(f"{name} must be from 0 to 1, not {given}.")
    return float(given)


def make_rng(seed: int | np.random.Generator | None) -> np.random.Generator:
    """NumPy's generator, with a clear refusal of a bad seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.") from None


def exact_ids(gaia: GaiaView) -> np.ma.MaskedArray | None:
    """The table's DR3 ids, if it has any that can be trusted."""
    try:
        return read_source_ids(gaia.table, gaia.choices)
    except LostDigitsError:
        return None


def repeated_rows(ids: np.ma.MaskedArray) -> Bools:
    """Which rows have the id of an earlier row."""
    repeated = ~np.ma.getmaskarray(ids)
    repeated[np.unique(ids.filled(-1), return_index=True)[1]] = False
    return repeated
