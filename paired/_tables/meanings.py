"""Which column holds the stars' masses, or the orbits' periods.

In a list of planets ``mass`` is the planet's, and in a catalogue of variables ``Per`` may be the
rotation's. So a column's unit, description and neighbours count as much as its name.
"""

import re
from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from astropy import units as u
from astropy.table import Table

from paired._core.arrays import Floats, is_duration
from paired._core.errors import InputError
from paired._core.settings import Choices
from paired._core.units import unit_like
from paired._tables.layout import HEAD_ROWS
from paired._tables.record import STEPS, VETTING_STEP, own_columns, read_provenance
from paired._tables.schema import (
    QUALIFIERS,
    QUANTITIES,
    find_column,
    plain_name,
    read_heading,
    spell_choices,
    split_name,
)
from paired._tables.values import description_of, note_of, read_numbers, stated_unit

_GAIA = re.compile(r"gaia(dr3)?|dr3")
_JOIN = re.compile(r"\d|x|y|left|right")
_NO_SUFFIX = re.compile(r"(err|unc|sig)\w*|lim|low|high|up|str|src|prov|p\d+|planet|comp\w*|[a-z]")
_ASIDE = re.compile(r"\s*[(\[].*?[)\]]|,? in [\w ]+$|^(the |log(arithm|10)? (of )?)+|[.\s]+$")
_OF_AN_ERROR = re.compile(r"error|uncertaint|\bunc\b|flag|reference|limit")
_STARS_RADIUS = re.compile(r"(st|star|stellar|host)rad(ius)?|r(ad(ius)?)?(star|host|\*)")


class _Rank(IntEnum):
    """What a name is worth, the surest first."""

    SURER = 0
    USUAL = 1
    OTHER = 2
    SYMBOL = 3
    NONE = 4


class Found(NamedTuple):
    """A quantity's column; or, where there is none, why those that looked like it are not."""

    name: str | None
    objection: str = ""


def find_quantity(table: Table, quantity: str, choices: Choices | None = None) -> Found:
    """The table's column of a quantity. Two as likely, that differ, are an error."""
    known = QUANTITIES[quantity]
    if quantity in (choices or ()) or not known.symbols:
        unit = None if known.unit == "1" else known.unit  # after a pure number, "(2)" is no unit
        return Found(find_column(table.colnames, quantity, choices, unit=unit))
    taken = {
        name for step in STEPS if STEPS[step].reads_velocities for name in own_columns(table, step)
    }
    taken |= set(filter(None, (choices or {}).values()))
    judge = _Judge(table, quantity)
    standings = {own: judge.standing(own) for own in table.colnames if own not in taken}
    field = {own: standing for own, standing in standings.items() if standing}
    best = min(field.values(), default=None)
    tie = [own for own in field if field[own] == best]
    if best is None:
        return Found(None, " ".join(judge.objections))
    if all(judge.agree(tie[0], other) for other in tie[1:]):
        return Found(tie[0])
    question = f"Columns {' and '.join(map(repr, tie))} could each be {quantity}."
    if quantity == "mass" and best.rank > _Rank.USUAL:  # the colour is safer than a guess
        return Found(None, question)
    raise InputError(f"{question} Choose with {spell_choices({quantity: tie[0]})}.")


def column_name(table: Table, quantity: str, choices: Choices | None = None) -> str | None:
    """The table's own name for a quantity, if it has the column."""
    return find_quantity(table, quantity, choices).name


class _Standing(NamedTuple):
    """The least wins."""

    was_not_vetted: bool
    has_planets_unit: bool
    is_unconfirmed: bool
    rank: _Rank
    place: int  # among the surer names
    is_adorned: bool  # by a suffix, a logarithm or a unit's name


class _Judge:
    """The evidence in one table."""

    def __init__(self, table: Table, quantity: str) -> None:
        self.table, self.quantity, self.known = table, quantity, QUANTITIES[quantity]
        self.unit = str(self.known.unit)
        self.words = {own: split_name(own, self.unit).words for own in table.colnames}
        self.keys = {"".join(words) for words in self.words.values()}
        self.endings = Counter(words[-1] for words in self.words.values() if words[1:])
        self.objections: list[str] = []

    def standing(self, own: str) -> _Standing | None:
        """None for a column that is not the quantity's."""
        column, known = self.table[own], self.known
        rank, place, is_adorned = self._rank(own)
        description = description_of(column).lower()
        bare = _ASIDE.sub("", description)
        if rank is _Rank.NONE and (
            not re.fullmatch(known.described, bare) or _OF_AN_ERROR.search(description)
        ):
            return None
        said = re.search(
            f"({known.others})|{known.ours}", f"{description} {note_of(column, 'ucd')}"
        )
        if said and said[1] and rank is not _Rank.SURER:
            if rank is not _Rank.SYMBOL:
                told = description_of(column) or note_of(column, "ucd")
                self.objections.append(f"Column {own!r} is described as {told[:60]!r}.")
            return None
        try:
            stated = "s" if is_duration(column) else stated_unit(column, own, self.unit)
        except InputError:
            stated = None
        unit = stated and unit_like(stated, self.unit)
        is_planets = getattr(unit, "physical_unit", unit) in (u.jupiterMass, u.earthMass)
        was_vetted = self._was_vetted(own)
        is_confirmed = bool(said) or rank is _Rank.SURER or was_vetted
        is_new = rank > _Rank.USUAL or place == len(known.surer_names) or is_adorned
        if is_new and ((stated and not unit) or not self._holds_numbers(own)):
            return None
        if rank is _Rank.SYMBOL and not is_confirmed:
            # M1 is a colour index too, but not beside M2. A bare P may be a probability.
            key = "".join(self.words[own])
            if is_planets or not (unit or (key[-1] == "1" and f"{key[:-1]}2" in self.keys)):
                return None
        if not (is_confirmed or unit) and (sign := self._sign_of_planets(own)):
            self.objections.append(f"Column {own!r} is the planet's, going by {sign!r} beside it.")
            return None
        # A usual name for a period needs no description to vouch for it.
        is_confirmed |= rank is _Rank.USUAL and not (description or known.surer_names)
        return _Standing(
            not was_vetted,
            is_planets and not is_confirmed,
            not is_confirmed,
            rank,
            place,
            is_adorned,
        )

    def _rank(self, own: str) -> tuple[_Rank, int, bool]:
        words = self.words[own]
        words = words[bool(words[1:] and _GAIA.fullmatch(words[0])) :]
        parts = split_name(own, self.unit)
        is_plain = not parts.is_log and (parts.unit is None or not own[-1].isalpha())
        is_plain |= plain_name(own) == "period_days"
        for size in range(len(words), 0, -1):
            rank, place = rank_of_name(self.quantity, "".join(words[:size]))
            tail = words[size:]
            if rank is _Rank.SYMBOL and words[0] == "mass" and words[1:]:
                continue  # Mass_1 is a join's
            if rank is not _Rank.NONE and (not tail or _GAIA.fullmatch("".join(tail))):
                return rank, place, not is_plain
            if rank < _Rank.SYMBOL and self._is_suffix(words[:size], tail):
                # What a join has renamed ties with its twin, and with the name that it left alone.
                return rank, place, not (is_plain and _JOIN.fullmatch("".join(tail)))
        return _Rank.NONE, 0, False

    def _is_suffix(self, stem: tuple[str, ...], tail: tuple[str, ...]) -> bool:
        """Whether a join added the tail, as it did not to a lone ``mass_2`` or ``period_ls``."""
        if len(tail) == 1 and _JOIN.fullmatch(tail[0]):
            twins = [words for words in self.words.values() if words[: len(stem)] == stem]
            return sum(bool(_JOIN.fullmatch("".join(w[len(stem) :]))) for w in twins if w) > 1
        if any(QUALIFIERS.fullmatch(word) or _NO_SUFFIX.fullmatch(word) for word in tail):
            return False
        affixes = [found.affix for own in self.words if (found := read_heading(own))]
        is_everyday = "".join(stem) in (self.quantity, "per")
        return self.endings[tail[-1]] > 1 and (not is_everyday or all(affixes or [""]))

    def _sign_of_planets(self, own: str) -> str | None:
        """The column that shows a bare ``mass`` to be the planet's, as in exoplanet.eu's lists."""
        if self.words[own] != ("mass",):
            return None
        for other, words in self.words.items():
            key = "".join(words)
            if key == "masssini" or ("radius" in self.keys and _STARS_RADIUS.fullmatch(key)):
                return other
        return None

    def _was_vetted(self, own: str) -> bool:
        """A result as CSV has lost its record and its descriptions, but shows the periods used."""
        is_vetted = (
            self.unit == "d"
            and not read_provenance(self.table)
            and "vetting_period" in own_columns(self.table, VETTING_STEP)
        )
        return is_vetted and self.agree(own, "vetting_period")

    def _numbers(self, own: str) -> Floats | None:
        try:
            return read_numbers(self.table[own][:HEAD_ROWS], own, self.unit)
        except InputError:
            return None

    def _holds_numbers(self, own: str) -> bool:
        return self._numbers(own) is not None

    def agree(self, own: str, other: str) -> bool:
        """Whether the first column holds all that the second does."""
        first, second = self._numbers(own), self._numbers(other)
        if first is None or second is None or not len(first):
            return False
        return bool((np.isclose(first, second, rtol=1e-4) | np.isnan(second)).all())


def rank_of_name(quantity: str, key: str) -> tuple[_Rank, int]:
    """What the words of a name are worth, and its place among the surer names."""
    known = QUANTITIES[quantity]
    surer = [*(name.replace("_", "") for name in known.surer_names), known.surer_pattern]
    if found := [place for place, like in enumerate(surer) if like and re.fullmatch(like, key)]:
        return _Rank.SURER, found[0]
    if key in (name.replace("_", "") for name in (quantity, *known.aliases)):
        return _Rank.USUAL, 0
    if known.other_names and re.fullmatch(known.other_names, key):
        return _Rank.OTHER, 0
    return (_Rank.SYMBOL if re.fullmatch(known.symbols, key) else _Rank.NONE), 0


def quantity_named(name: str) -> str | None:
    """Whether a column could be taken for a "mass" or a "period", going by its name alone."""
    for quantity in ("mass", "period"):
        key = "".join(split_name(name, str(QUANTITIES[quantity].unit)).words)
        if rank_of_name(quantity, key)[0] < _Rank.SYMBOL:
            return quantity
    return None
