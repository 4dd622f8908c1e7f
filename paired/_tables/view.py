"""A user's table, seen under Gaia's column names and units, and read into `Stars`."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from difflib import get_close_matches

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats
from paired._core.dr4 import RELEASES
from paired._core.errors import InputError, warn
from paired._core.flags import Flag
from paired._core.gaia import RELEASE, Release
from paired._core.settings import Choices
from paired._core.stars import Stars
from paired._tables.dr4 import as_dr4_values
from paired._tables.identifiers import ID_KEYS
from paired._tables.layout import BANDS, ERROR, TRANSITS, read_layout
from paired._tables.record import FLAGS_COLUMN, read_flags
from paired._tables.releases import Origin
from paired._tables.schema import (
    EVIDENCE_COLUMNS,
    GAIA_COLUMNS,
    OTHER_COLUMNS,
    REQUIRED_COLUMNS,
    SCORED_COLUMNS,
    STAR_FIELDS,
    UNFETCHED_COLUMNS,
    chosen_column,
    find_column,
    list_names,
    spell_choices,
)
from paired._tables.values import holds_text, read_numbers, read_switches, with_unit

_KEYS = (*GAIA_COLUMNS, *OTHER_COLUMNS, *ID_KEYS, "epoch", "ra_hours")
_OPTIONAL = (*EVIDENCE_COLUMNS, *UNFETCHED_COLUMNS)
_OF_THE_MATCH = Flag.NOT_FOUND | Flag.AMBIGUOUS_MATCH


class GaiaView:
    """Read a table's columns by their Gaia names, whatever the table calls them."""

    def __init__(
        self, table: Table, choices: Choices | None = None, release: Release | None = None
    ) -> None:
        self.table = table
        self.layout = read_layout(table, choices, release)

    @property
    def release(self) -> Release:
        """The release whose values are read."""
        return self.layout.release

    @property
    def choices(self) -> Choices:
        """The user's choices, in the form that spares another view of this table the decision."""
        return self.layout

    def name_of(self, gaia_name: str) -> str | None:
        """The table's own name for a Gaia column, if it has the column."""
        layout = self.layout
        if gaia_name not in GAIA_COLUMNS:
            origin = layout.origin.release if layout.origin else None
            is_others = origin in RELEASES and origin != self.release.name
            known = OTHER_COLUMNS.get(gaia_name)
            aliases, unit = (known.aliases, known.unit) if known else ((), None)
            return (
                None
                if is_others and gaia_name in STAR_FIELDS and gaia_name.endswith("_gspphot")
                else find_column(self.table.colnames, gaia_name, layout, aliases, unit)
            )
        if chosen := layout.get(gaia_name):
            return chosen_column(self.table.colnames, gaia_name, chosen)
        if gaia_name in layout.rivals and gaia_name not in _OPTIONAL:
            raise InputError(layout.question(gaia_name))
        # Better to go without than to use the wrong one, where we can.
        is_left_out = gaia_name in layout.doubts and gaia_name not in REQUIRED_COLUMNS
        return None if is_left_out else layout.names.get(gaia_name)

    def __contains__(self, gaia_name: str) -> bool:
        if self.name_of(gaia_name) is not None:
            return True
        return gaia_name == "bp_rp" and all(band in self for band in BANDS)

    def __getitem__(self, gaia_name: str) -> Floats:
        """Floats in the archive's unit; NaN where a cell, or the whole column, is missing."""
        name = self.name_of(gaia_name)
        if name is not None:
            known = GAIA_COLUMNS.get(gaia_name) or OTHER_COLUMNS.get(gaia_name)
            if known and known.dtype == "?":
                return read_switches(self.table[name], name).astype(np.float64)
            return read_numbers(self.table[name], name, known.unit if known else None)
        if gaia_name in self:
            with np.errstate(invalid="ignore"):
                return self[BANDS[0]] - self[BANDS[1]]
        return np.full(len(self.table), np.nan)

    def stars(self, gaia_names: Iterable[str]) -> Stars:
        """The table's stars, with those of the Gaia columns that it has. All else is unknown."""
        values: dict[str, np.ndarray] = {}
        for name in gaia_names:
            try:
                if name in self:
                    values[STAR_FIELDS[name]] = self[name]
                    self._warn_of_words(name, values[STAR_FIELDS[name]])
                elif name in self.layout.rivals:
                    raise InputError(self.layout.question(name))
                elif name in self.layout.doubts:
                    warn(f"{self.layout.doubts[name]} It is left out. {self._how_to_vouch(name)}")
            except InputError as error:
                if name not in _OPTIONAL or self.layout.get(name):
                    raise
                self.layout = self.layout.without(name)
                warn(f"{error} Meanwhile {name} counts as unknown.")
        if FLAGS_COLUMN in self.table.colnames:
            values["match_flags"] = read_flags(self.table) & _OF_THE_MATCH
        if self.release != RELEASE:
            values = as_dr4_values(values, self.table, self.name_of)
        return Stars.of(len(self.table), values, self.release)

    def _warn_of_words(self, gaia_name: str, values: Floats) -> None:
        """A word in a needed column gets a flag, but in any other it would go unnoticed."""
        own = None if gaia_name in REQUIRED_COLUMNS else self.name_of(gaia_name)
        if own and holds_text(self.table[own]) and np.isinf(values).any():
            warn(f"Column {own!r} has cells that are no numbers. They count as missing.")

    def lacking(self, gaia_names: Iterable[str]) -> list[str]:
        """Those of the Gaia columns that the table does not have."""
        return [name for name in gaia_names if name not in self]

    def absent(self, gaia_names: Iterable[str]) -> list[str]:
        """As `lacking`, but where several columns could be the one, it is not absent."""
        rivals = self.layout.rivals.keys()
        return [
            name
            for name in gaia_names
            if name not in rivals
            and (self.name_of(name) is None)
            and (name != "bp_rp" or not rivals.isdisjoint(BANDS) or name not in self)
        ]

    def fetchable(self, gaia_names: Iterable[str]) -> list[str]:
        """Those that are `absent`, and that the release is expected to have."""
        return self.absent(name for name in gaia_names if name not in self.release.dropped)

    @property
    def lacks_gaia(self) -> bool:
        """Whether the table cannot be scored without the archive's values."""
        layout = self.layout
        return bool(layout.other_release or layout.is_refuted or self.absent(REQUIRED_COLUMNS))

    def require(self, gaia_names: tuple[str, ...], cure: str = "") -> None:
        """Refuse a table that lacks DR3's values of any of these, and warn of those in doubt."""
        layout = self.layout
        if (origin := layout.other_release) and not self._can_stand_in(origin, gaia_names):
            vouch = "" if origin.is_firm else self._how_to_vouch(ERROR)
            raise InputError(
                f"The table is from {origin}, and its values cannot be taken for "
                f"{self.release.name}'s. "
                + " ".join(filter(None, (vouch, cure if vouch else cure.replace("Or f", "F", 1))))
            )
        if lacking := self.lacking(gaia_names):
            objections = [layout.objections[name] for name in lacking if name in layout.objections]
            raise InputError(
                f"The table lacks {', '.join(lacking)}; its columns are "
                f"{list_names(self.table.colnames)}. {' '.join([*objections, 'If'])} one is there "
                f"under another name, say so with --column {lacking[0]}=NAME (columns=). "
                f"{cure}".rstrip()
            )
        if doubted := [name for name in gaia_names if name in layout.doubts and name in self]:
            ruling_out = " ".join(f"--column {name}=" for name in doubted)
            warn(
                f"{' '.join(layout.doubts[name] for name in doubted)} That is not checked against "
                f"{self.release.name}, and the values are used. {self._how_to_vouch(*doubted)} "
                f"If not, have Gaia's fetched with {ruling_out}."
            )

    @staticmethod
    def _can_stand_in(origin: Origin, gaia_names: tuple[str, ...]) -> bool:
        """DR2's photometry is near enough to DR3's where nothing is scored."""
        if origin.release in RELEASES:
            return GAIA_COLUMNS.keys().isdisjoint(gaia_names)
        return ERROR not in gaia_names and TRANSITS not in gaia_names

    def _how_to_vouch(self, *gaia_names: str) -> str:
        choices = {name: self.layout.names.get(name, "NAME") for name in gaia_names}
        return f"If the values are {self.release.name}'s, say so with {spell_choices(choices)}."

    def sources(self, gaia_names: Iterable[str]) -> str:
        """The columns that are read for these, each with its unit, in a sentence for a summary."""
        used = []
        for name in gaia_names:
            with suppress(InputError):  # it was warned of, and left out
                for key in BANDS if name == "bp_rp" and not self.name_of(name) else [name]:
                    if own := self.name_of(key):
                        unit = (GAIA_COLUMNS.get(key) or OTHER_COLUMNS[key]).unit
                        said = with_unit(self.table[own], own, unit)
                        used.append(said if own == key else f"{key}={said}")
        return f"Gaia {self.release.name}'s values were read from: {', '.join(used)}."

    def unusual_names(self, gaia_names: Iterable[str] = SCORED_COLUMNS) -> dict[str, str | None]:
        """Where each Gaia column is read from (None for nowhere), if not from its own name."""
        found = {name: self.name_of(name) for name in gaia_names}
        if "bp_rp" in found and found["bp_rp"] is None and "bp_rp" in self:
            found["bp_rp"] = " - ".join(str(self.name_of(band)) for band in BANDS)
        usual = {name: name if name in self.table.columns else None for name in found}
        return {name: own for name, own in found.items() if own != usual[name]}


def other_release(
    table: Table, choices: Choices | None = None, release: Release = RELEASE
) -> Origin | None:
    """What shows that the table's values are not this release's, if anything does."""
    return read_layout(table, choices, release).other_release


def check_choices(choices: Choices | None) -> None:
    """Refuse a misspelt key, which would leave some other column to be used in silence."""
    if choices is None:
        return
    if not isinstance(choices, Mapping):
        raise InputError("columns= takes a dictionary, such as {'radial_velocity_error': 'e_RV'}.")
    for key, own_name in choices.items():
        if key not in _KEYS:
            if own_name in _KEYS:
                hint = f"Gaia's name comes first: {own_name}={key}."
            elif close := get_close_matches(str(key).lower(), _KEYS, n=1):
                hint = f"Did you mean {close[0]}?"
            else:
                hint = f"It takes {', '.join(dict.fromkeys(_KEYS))}."
            raise InputError(f"--column (columns=) does not know {key!r}. {hint}")
        if own_name is not None and not isinstance(own_name, str):
            raise InputError(f"columns= takes the name of a column for {key}, or None.")
