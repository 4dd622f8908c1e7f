"""Which columns of a table of epochs are which, and in what unit its velocities are."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from astropy.table import Table

from paired._core.errors import InputError, warn
from paired._core.settings import Choices
from paired._core.units import split_heading, unit_factor
from paired._tables.identifiers import is_identifier_name
from paired._tables.schema import chosen_column, list_names, plain_name, spell_choices
from paired._tables.values import cell_text, description_of, holds_text, read_numbers, split_mask

VELOCITY, ERROR = "radial_velocity", "radial_velocity_error"
SECOND_VELOCITY, SECOND_ERROR = "radial_velocity_2", "radial_velocity_2_error"
ROLES = ("star", "time", VELOCITY, ERROR, "instrument", "component", SECOND_VELOCITY, SECOND_ERROR)
"""What ``columns=`` may name."""

# Patterns for names in lower case, without unit or separators. The best comes first.
_SCALE = r"(tdb|tcb|utc|tt)?\d*"
_NAMES = {
    "star": (
        *("star", "sourceid", "apogeeid", "sdssid", "(gaia)?(e?dr[34])?source(id)?"),
        *("(star|object|obj|target|system)(name|id)", "name", "object", "target", "system"),
    ),
    # APOGEE's MJD is a whole night, so JD comes before it.
    "time": (
        *("time", "obstimerv|rvobstime"),
        *(
            rf"(time|obs)?{kind}(obs|mid)?{_SCALE}"
            for kind in ("(bjd|jdb)", "hjd", "r?jd", "[bh]mjd")
        ),
        *(
            rf"(time|obs)?mjd(obs|mid)?{_SCALE}",
            "t",
            "obstime|times",
            "date(obs)?|obsdate",
            "epoch",
        ),
    ),
    VELOCITY: tuple(
        f"{stem}(1|a|pri(mary)?)?"
        for stem in (
            "radialvelocity",
            "mnvel",
            "vhelio",
            "vrad",
            "rv",
            "(hrv|rvel|vr)",
            "vel(ocity)?",
        )
    ),
    "instrument": (
        "instrument(id|name)?",
        "inst(r|id)?|ins(name)?",
        "tel",
        "spectrograph",
        "telescope",
    ),
    "component": ("comp(onent)?",),
}
_ERROR_NAMES = (
    *("{stem}{star}(error|err|uncertainty|unc|sigma|sig|e)", "{stem}(error|err|unc|sig|e){star}"),
    *("(e|err|error|s|sig|sigma|d){stem}{star}", "(errvel|vrelerr|verr){star}"),
    "(error|err|uncertainty|unc|sigma|sig){star}",
)
_SECOND_STAR = {"": "2|b", "1": "2", "a": "b", "pri": "sec", "primary": "secondary"}
_FIRST_STAR = re.compile(r"(.+?)(1|(?<=rv)a|pri(?:mary)?)?")
_UNIT_ENDING = re.compile(r"_(k?m)_?(?:s|ps|s_?1|per_s)$")
_UNIT_IN_WORDS = re.compile(r"(?:in |[(\[])(k?m) ?(?:/ ?s|s-1)\b")
_BRACKETS = re.compile(r"\s*[(\[].*[)\]]\s*$")
_UNNAMED = re.compile(r"col\d+")
_HIRES_COLUMNS = 7  # time, velocity, error, S, Hα, counts and exposure (Butler et al. 2017)
_FINEST_ERROR = 0.05  # m/s: no spectrograph does better


@dataclass(frozen=True)
class EpochLayout:
    """The table's own name for each of `ROLES` that it has, and km/s in a unit of each velocity."""

    names: Mapping[str, str]
    factors: Mapping[str, float]

    @property
    def record(self) -> dict[str, object]:
        """For a result's meta."""
        return {"read_from": dict(self.names), "km_s_per_unit": self.factors[VELOCITY]}


def check_epoch_choices(choices: Choices | None) -> Choices:
    """``columns=``, whose keys must be `ROLES`. ``source_id`` stands for ``star``."""
    if not isinstance(choices, Mapping | None):
        raise InputError("columns= takes a dictionary, such as {'time': 'HJD'}.")
    choices = {"star" if key == "source_id" else key: own for key, own in (choices or {}).items()}
    if unknown := [key for key in choices if key not in ROLES]:
        raise InputError(
            f"--column (columns=) does not know {unknown[0]!r}. For epochs it takes "
            f"{', '.join(ROLES)}."
        )
    return choices


def has_times(table: Table) -> bool:
    """Whether a table has a column of times and one of velocities, as one of epochs does."""
    headings = _headings(table).values()
    times = _NAMES["time"][:-1]  # beside a catalogue's velocity, "Epoch" is its position's
    if "o_RV" not in table.columns:
        times = _NAMES["time"]
    return all(any(_matches(one, each) for one in headings) for each in (times, _NAMES[VELOCITY]))


def read_epoch_layout(table: Table, choices: Choices, unit: str | None) -> EpochLayout:
    """The layout of a table, or of its first rows. `unit` is the user's, for the velocities."""
    headings = _headings(table)
    names = {role: chosen_column(table.colnames, role, own) for role, own in choices.items()}

    def find(role: str, patterns: Iterable[str]) -> None:
        if role not in names:
            free = {own: text for own, text in headings.items() if own not in names.values()}
            names[role] = _first_match(table, role, free, patterns)

    for role, patterns in _NAMES.items():
        find(role, patterns)
    _require(table, names, "time", VELOCITY)
    parts = _FIRST_STAR.fullmatch(_key(headings[str(names[VELOCITY])]) or "rv")
    stem, first = re.escape(parts[1]), parts[2] or ""  # type: ignore[index]
    second = f"({_SECOND_STAR[first]})"
    find(ERROR, (pattern.format(stem=stem, star=first) for pattern in _ERROR_NAMES))
    find(SECOND_VELOCITY, [stem + second] if first or stem == "radialvelocity" else [])
    _require(table, names, ERROR)
    if names[SECOND_VELOCITY]:
        find(SECOND_ERROR, (pattern.format(stem=stem, star=second) for pattern in _ERROR_NAMES))
        _require(table, names, SECOND_ERROR)
    _guess_groups(table, names, choices)
    found = {role: own for role, own in names.items() if own is not None}
    return EpochLayout(found, _factors(table, found, headings, unit))


def _headings(table: Table) -> dict[str, str]:
    """What each column is called. Without a header, a comment or the usual order says."""
    names = table.colnames
    if len(names) < 3 or not all(map(_UNNAMED.fullmatch, names)):
        return dict(zip(names, names, strict=True))
    for comment in reversed(table.meta.get("comments", [])):
        words = re.split(r"[\s,]+(?![(\[])", str(comment).strip("# \t"))
        if len(words) == len(names) and any(_matches(word, _NAMES[VELOCITY]) for word in words):
            return dict(zip(names, words, strict=True))
    kinds = "".join(table[name].dtype.kind for name in names)
    if len(names) == _HIRES_COLUMNS and kinds.endswith("ii") and np.all(table[names[0]] > 2.4e6):
        return dict(zip(names, ["bjd", "mnvel", "errvel", *names[3:]], strict=True))
    if kinds[0] not in "fi":
        return dict(zip(names, ["star", "time", "rv", "rv_err", *names[4:]], strict=False))
    return dict(zip(names, ["time", "rv", "rv_err", *names[3:]], strict=True))


def _key(heading: str) -> str:
    return _UNIT_ENDING.sub("", plain_name(_BRACKETS.sub("", heading))).replace("_", "")


def _matches(heading: str, patterns: Iterable[str]) -> bool:
    return any(re.fullmatch(pattern, _key(heading)) for pattern in patterns)


def _first_match(
    table: Table, role: str, headings: Mapping[str, str], patterns: Iterable[str]
) -> str | None:
    keys = {own: _key(heading) for own, heading in headings.items()}
    matches = [[own for own in keys if re.fullmatch(pattern, keys[own])] for pattern in patterns]
    found = [names for names in matches if names]
    if role == "time":  # beside a Julian date, text is a calendar's date or a time of day
        found.sort(key=lambda names: holds_text(table[names[0]]))
    if found and len(found[0]) > 1:
        raise InputError(
            f"Columns {' and '.join(map(repr, found[0]))} could each be {role}. Choose with "
            f"{spell_choices({role: found[0][0]})}."
        )
    return found[0][0] if found else None


def _require(table: Table, names: Mapping[str, str | None], *roles: str) -> None:
    if lacking := [role for role in roles if not names[role]]:
        raise InputError(
            f"A table of epochs has a row for each velocity, with its time and its error. No "
            f"column of {' or '.join(lacking)} was found among {list_names(table.colnames)}. Name "
            f"it with {spell_choices(dict.fromkeys(lacking, 'YOURS'))}. If the rows are "
            "stars, have their epochs fetched with --release dr4 (release=)."
        )


def _guess_groups(table: Table, names: dict[str, str | None], choices: Choices) -> None:
    """Look further for stars and instruments, since to miss either would fake a binary."""
    free = [own for own in table.colnames if own not in names.values()]
    if "instrument" not in choices and not names["instrument"]:
        described = re.compile(r"(observatory|instrument|spectrograph|telescope)\b", re.I)
        found = (own for own in free if described.match(description_of(table[own]) or own))
        names["instrument"] = next(found, None)
    free = [own for own in free if own != names["instrument"] and _has_groups(table[own])]
    if "star" in choices or names["star"]:
        return
    named = (own for own in free if is_identifier_name(own) and not _UNNAMED.fullmatch(own))
    names["star"] = next(named, None)
    labels = [own for own in free if _are_labels(table[own], own)]
    if labels and not names["star"]:
        warn(
            f"All rows are taken to be of one star, and column {labels[0]!r} is not read. If it "
            "tells stars or instruments apart, say so, as with "
            f"{spell_choices({'star': labels[0]})}."
        )


def _has_groups(column: Any) -> bool:
    """Whether the cells are text or whole numbers, of which some repeat."""
    if not (holds_text(column) or getattr(column, "dtype", np.dtype(float)).kind in "iu"):
        return False
    return column.ndim == 1 and len(set(map(str, column[:1000].tolist()))) < len(column[:1000])


def _are_labels(column: Any, name: str) -> bool:
    """Whether the cells are a few names, rather than measurements."""
    values, mask = split_mask(column[:1000])
    cells = {cell_text(cell) for cell in values[~mask].tolist()} - {""}
    if not 1 < len(cells) <= len(values) / 2:
        return False
    if _UNNAMED.fullmatch(name) and not holds_text(column):
        return bool(values.max() < 10)
    return holds_text(column) and sum(map(bool, map(re.compile("[A-Za-z]").search, cells))) > 1


def _factors(
    table: Table, names: Mapping[str, str], headings: Mapping[str, str], chosen: str | None
) -> dict[str, float]:
    roles = [role for role in (VELOCITY, ERROR, SECOND_VELOCITY, SECOND_ERROR) if role in names]
    stated = {role: _stated_unit(table[names[role]], headings[names[role]]) for role in roles}
    if chosen:
        return dict.fromkeys(roles, unit_factor(chosen, "km / s", "unit"))
    if mislabelled := [role for role in roles if str(stated[role]) == "ms"]:
        warn(f"{names[mislabelled[0]]!r} is labelled 'ms', which for a velocity is taken as m/s.")
        stated |= dict.fromkeys(mislabelled, "m / s")
    usual = stated[VELOCITY] or stated[ERROR] or _conventional_unit(table, names, headings)
    if usual is None:
        raise InputError(
            f"{names[VELOCITY]!r} has no unit, and could be in m/s or km/s. Give the column a "
            "unit, or say which with --unit m/s or --unit km/s (unit=)."
        )
    return {role: unit_factor(stated[role] or usual, "km / s", names[role]) for role in roles}


def _stated_unit(column: Any, heading: str) -> Any:
    if str(getattr(column, "unit", None) or "").strip("- "):
        return column.unit
    if in_brackets := split_heading(heading, "km / s")[1]:
        return in_brackets
    written = _UNIT_ENDING.search(plain_name(heading)) or _UNIT_IN_WORDS.search(
        description_of(column)
    )
    return f"{written[1]} / s" if written else None


def _conventional_unit(
    table: Table, names: Mapping[str, str], headings: Mapping[str, str]
) -> str | None:
    """The unit that everyone who uses these names has."""
    velocity, error = (_key(headings[names[role]]) for role in (VELOCITY, ERROR))
    if velocity.startswith(("radialvelocity", "vhelio")):  # Gaia's and APOGEE's
        return "km / s"
    if velocity == "mnvel" or error == "errvel":  # radvel's
        return "m / s"
    if velocity.startswith("vrad"):  # rdb files are in km/s, but some have been converted
        errors = read_numbers(table[names[ERROR]], names[ERROR])
        if np.sum((errors > 0) & (errors < _FINEST_ERROR)) > np.sum(errors > 0) / 2:
            return "km / s"
    return None
