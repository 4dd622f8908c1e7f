"""Physical quantities from columns and arguments, refused by name if they cannot be real."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Self, TypeAlias, cast

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn, Table
from numpy.typing import ArrayLike

from paired._core.arrays import Bools, Floats, in_unit, is_duration
from paired._core.errors import InputError, warn
from paired._core.settings import Choices
from paired._core.units import convert, is_unit, parse_unit, unit_like
from paired._model.stellar import possible_masses
from paired._tables.frames import edited_column
from paired._tables.identifiers import LostDigitsError, read_source_ids
from paired._tables.meanings import Found, column_name, find_quantity
from paired._tables.schema import QUANTITIES, list_names, spell_choices
from paired._tables.values import read_numbers, stated_unit, with_unit
from paired._tables.view import GaiaView

Numbers: TypeAlias = "ArrayLike | u.Quantity"
"""A number or several, with or without a unit."""


_BRACKETED = re.compile(r".*[(\[]\s*([A-Za-z][^()\[\]]*)[)\]]\s*")


def gaia_choices(choices: Choices | None, physical: tuple[str, ...]) -> Choices | None:
    """``columns=`` without the `physical` quantities that it may name here too."""
    if isinstance(choices, Mapping):
        return {key: own_name for key, own_name in choices.items() if key not in physical}
    return choices


def _cells(table: Table, own_name: str | None, name: str) -> Floats:
    """A quantity's column in our units, whether its values are possible or not."""
    if own_name is None:
        return np.full(len(table), np.nan)
    wanted = QUANTITIES[name].unit
    heading = _BRACKETED.fullmatch(own_name) if name == "period" else None
    if heading and is_unit(unit := parse_unit(heading[1])):
        convert(np.ones(1), unit, wanted, own_name)  # refuses a unit that is not a time
    return read_numbers(table[own_name], own_name, wanted)


def read_column(
    table: Table, name: str, choices: Choices | None = None, *, where: Bools | None = None
) -> Floats:
    """A column that describes systems to simulate, so that an impossible value is refused.

    It is NaN where it or a cell is missing, and outside the rows `where`.
    """
    own_name, limits = column_name(table, name, choices), QUANTITIES[name].limits
    values = _cells(table, own_name, name)
    if where is not None:
        # People give a single star a period of 0 or of infinity.
        values[~where & ((values == 0) | (values == np.inf))] = np.nan
    bad = ~(limits.holds(values) | np.isnan(values))
    if bad.any():
        row = int(bad.argmax())
        raise InputError(
            f"{name} must be {limits}, but column {own_name!r} has {values[row]:g} "
            f"at index {row} ({bad.sum():,} such in all). Check its values and its unit."
        )
    return values if where is None else np.where(where, values, np.nan)


@dataclass(frozen=True)
class Given:
    """Where real stars' masses, or their periods, come from: an argument, or else a column."""

    name: str
    values: Floats | None = None  # one for all, or one for each row
    choices: Choices | None = None
    found: Found | None = None  # once `for_table` has decided

    @classmethod
    def of(cls, name: str, argument: "Numbers | str | None", choices: Choices | None) -> Self:
        """From numbers, which are checked at once; from a column's name; or from None."""
        if isinstance(argument, str):
            return cls(name, None, {**(choices or {}), name: argument})
        if argument is None:
            return cls(name, None, None if choices is None else dict(choices))
        gaps = len(in_unit(argument, QUANTITIES[name].unit, name)) > 1
        return cls(name, read_argument(argument, name, gaps=gaps))

    @property
    def is_for_each_row(self) -> bool:
        """Whether the values fit only a table that is held whole."""
        return self.values is not None and len(self.values) > 1

    @property
    def chosen(self) -> Choices:
        """The user's own word on this column, if there is one."""
        return {key: own for key, own in (self.choices or {}).items() if key == self.name}

    def for_table(self, table: Table, layout: Choices | None) -> Self:
        """With its column decided, for every part of a table whose `layout` has all the choices."""
        if self.values is not None:
            return self
        return replace(self, choices=layout, found=find_quantity(table, self.name, layout))

    def column(self, table: Table) -> str | None:
        """The column that is read if no values were given. Only a mass can be done without."""
        own_name, objection = self._found(table)
        if own_name is None and self.name != "mass":
            raise InputError(
                f"No column of {self.name}s was found among {list_names(table.colnames)}. "
                f"{objection and f'{objection} '}Name it, or give one {self.name} for all, with "
                f"--{self.name} ({self.name}=)."
            )
        return own_name

    def _found(self, table: Table) -> Found:
        return self.found or find_quantity(table, self.name, self.choices)

    def cells(self, table: Table) -> Floats:
        """A value for each row, possible or not, or NaN."""
        if self.values is None:
            return _cells(table, self.column(table), self.name)
        if len(self.values) not in (1, len(table)):
            raise InputError(
                f"{self.name} has {len(self.values):,} values for {len(table):,} rows."
            )
        return np.broadcast_to(self.values, len(table))

    def read(self, table: Table) -> Floats:
        """A value for each row. An impossible cell is NaN, as a blank one is."""
        values, faults = self._read(table)
        for fault in faults:
            warn(fault)
        return values

    def _read(self, table: Table) -> tuple[Floats, list[str]]:
        values, limits, faults = self.cells(table), QUANTITIES[self.name].limits, []
        if self.values is not None:
            return values.copy(), []
        own_name, objection = self._found(table)
        if objection:
            how = spell_choices({self.name: "NAME"})
            faults.append(f"{objection} Masses come from the colour, unless you give {how}.")
        is_kept = limits.holds(values)
        if (~is_kept & (values > 0)).any():  # 0 and -999 are only people's ways to write a gap
            faults.append(
                f"Column {own_name!r} has values that are no {self.name} {limits}. They count as "
                "missing. Check the column and its unit."
            )
        if self.name == "mass" and own_name and not self.chosen:
            gaia = GaiaView(table, self.choices)
            least, most = possible_masses(gaia["bp_rp"], gaia["phot_g_mean_mag"], gaia["parallax"])
            if (is_ruled_out := is_kept & ((values < least) | (values > most))).any():
                faults.append(
                    f"Column {own_name!r} has masses that their stars' colour and luminosity rule "
                    "out. They may be the planets' or the companions', and are set aside. To use "
                    f"them all the same, give {spell_choices({'mass': own_name})}."
                )
            is_kept &= ~is_ruled_out
        return np.where(is_kept, values, np.nan), faults

    def sources(self, table: Table) -> list[str]:
        """Where the table's values came from, in sentences for a summary."""
        plural, unit = {"mass": "Masses"}.get(self.name, "Periods"), QUANTITIES[self.name].unit
        if self.values is not None:
            said = "one for each row" if self.is_for_each_row else f"{self.values[0]:g} {unit}"
            said = f"{plural} were given: {said}."
        elif own_name := self.column(table):
            said = f"{plural} were read from: {with_unit(table[own_name], own_name, unit)}."
        else:
            return ["Masses came from the colour."]
        has_gaps = self.name == "mass" and np.isnan(self._read(table)[0]).any()
        return [said] + ["Masses that are missing or ruled out came from the colour."] * int(
            has_gaps
        )


def fill_blanks(table: Table, own_name: str, name: str, values: Floats) -> MaskedColumn | None:
    """The user's column, in its own unit, with its blanks taken from `values`; None if none are."""
    column, unit = table[own_name], QUANTITIES[name].unit
    cells = read_numbers(column, own_name)
    blank = np.isnan(cells) & ~np.isnan(values)
    if not blank.any():
        return None
    own_unit = (
        unit and not is_duration(column) and unit_like(stated_unit(column, own_name, unit), unit)
    )
    cells[blank] = convert(values[blank], unit, own_unit or None, own_name)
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
    known = QUANTITIES[name]
    values = in_unit(given, known.unit, name)
    if not len(values):
        raise InputError(f"{name} is empty.")
    if (bad := ~(known.limits.holds(values) | (gaps & np.isnan(values)))).any():
        raise InputError(f"{name} must be {known.limits}, not {values[bad][0]:g}.")
    return values


def read_optional(given: object, name: str) -> float | None:
    """One number in our units, or None."""
    if given is None:
        return None
    values = read_argument(given, name)
    if len(values) > 1:
        raise InputError(f"{name} must be one number, not {len(values)}.")
    return float(values[0])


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
    """The table's ids in its release, if it has any that can be trusted."""
    try:
        return read_source_ids(gaia.table, gaia.choices, gaia.release)
    except LostDigitsError:
        return None


def repeated_rows(ids: np.ma.MaskedArray) -> Bools:
    """Which rows have the id of an earlier row."""
    repeated = ~np.ma.getmaskarray(ids)
    repeated[np.unique(ids.filled(-1), return_index=True)[1]] = False
    return repeated
