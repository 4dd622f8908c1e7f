"""Which of a table's columns are Gaia's, and of which release: decided once, from all it shows.

``e_RV``, ``o_RV`` and ``gmag`` are ordinary labels in any journal's table, so a name only makes a
column a candidate. Each candidate is then ranked, or ruled out, and the best one may still be in
doubt. Doubts and ties are left for DR3 itself to settle, or for the user.

"DR3" here stands for the release whose values are wanted, which is DR4 in a table of DR4's.
"""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import starmap
from operator import attrgetter

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats
from paired._core.dr4 import RELEASES
from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release
from paired._core.settings import Choices
from paired._tables import releases
from paired._tables.record import (
    FLAGS_COLUMN,
    GAIA_STEP,
    PROVENANCE_KEY,
    PVALUES_STEP,
    SIMULATION_STEP,
    STEPS,
    earlier_choices,
    fetched_name,
    own_columns,
    read_provenance,
    recorded_release,
)
from paired._tables.releases import DR2, DR3, DR4, EDR3, Origin
from paired._tables.schema import (
    EPOCH_SUMMARIES,
    EVIDENCE_COLUMNS,
    GAIA_COLUMNS,
    HELPFUL_COLUMNS,
    REQUIRED_COLUMNS,
    SCORED_COLUMNS,
    Heading,
    Trait,
    agree,
    chosen_column,
    columns_with,
    is_possible,
    plain_name,
    read_heading,
    spell_choices,
)
from paired._tables.values import (
    cell_text,
    description_of,
    note_of,
    read_angles,
    read_numbers,
    split_mask,
)

HEAD_ROWS = 10_000
"""Only so many rows are evidence, so that a file is judged alike whole and in chunks."""

ERROR, TRANSITS, COLOUR, G = REQUIRED_COLUMNS
BANDS = ("phot_bp_mean_mag", "phot_rp_mean_mag")
_PLACE = ("ra", "dec")
_DR3_ONLY = columns_with(Trait.NEW_IN_DR3)
_EVERYDAY = columns_with(Trait.EVERYDAY_LABEL)
_ONLY_GAIAS = columns_with(Trait.TELLING_LABEL)

_JOIN = re.compile(r"\d|x|y|cds[a-z]?|left|right")
_GAIA = re.compile(r"(gaia_?|g)?e?dr\d|gaia\d?")
_SURVEY = re.compile(
    r"(?<![a-z])(sdss|sloan|segue|apogee|galah|lamost|rave|gaia.eso|ges|desi|pan.?starrs|ps1|apass"
    r"|skymapper|decam|ztf|kic|harps|hires|tres|feros|chiron|coravel|wiyn|hermes|simbad|lit)(?![a-z])",
    re.I,
)
# What else people call a velocity and its error, with the separators taken out.
_VELOCITY = (
    r"(gaia|g)?(e?dr3)?([hg]?rv(el)?|vr(ad)?|v(hel(io)?|bary|los)(avg)?|radvel)(gaia|g)?(e?dr3)?"
)
_OTHER_VELOCITY = re.compile(_VELOCITY)
_OTHER_ERROR = re.compile(
    rf"(gaia)?(e|err?|sig(ma)?){_VELOCITY}|{_VELOCITY}(e|err(or)?|unc)(gaia)?(e?dr3)?"
)
_FEW_TRANSITS = 5  # a paper has about as many spectra of a star; Gaia has four times as many
_COMPILED = re.compile(r"literature|this (work|paper|study)|adopted|\b(or|not|else)\b", re.I)
_DERIVED = re.compile(r"absolute|de-?reddened|intrinsic|(extinction|reddening).corrected", re.I)
_WHOLE_ID = re.compile(r"(?<![.\d])\d{10,19}$")
SAME_PLACE = 5 / 3600  # degrees: the usual radius of a cross-match


class Rank(IntEnum):
    """How surely a column is DR3's, the surest first."""

    FROM_ARCHIVE = 0  # we fetched it, or found it equal to DR3's
    SAID_DR3 = 1
    NAMED_GAIA = 2
    ARCHIVE_NAME = 3  # or described as Gaia's
    LABEL = 4  # VizieR's
    LOOSE_LABEL = 5  # VizieR's in another case


@dataclass(frozen=True)
class Candidate:
    """A column that could be one of Gaia's."""

    name: str
    heading: Heading
    rank: Rank
    objection: str = ""

    @property
    def is_stray(self) -> bool:
        """Whether its affix means nothing to us. It can then cast doubt, but not win."""
        return not _has_known_affix(self.heading) and self.rank > Rank.SAID_DR3


def _is_joined(heading: Heading) -> bool:
    return not heading.is_glued and _JOIN.fullmatch(heading.affix) is not None


def _has_known_affix(heading: Heading) -> bool:
    return not heading.affix or _is_joined(heading) or _GAIA.fullmatch(heading.affix) is not None


@dataclass(frozen=True, eq=False)
class Layout(Mapping[str, str | None]):
    """The user's `choices`, and all that was decided from them for one table.

    It stands in for the choices, so that each later step and chunk is spared the decision.
    """

    choices: dict[str, str | None]
    shape: tuple[object, ...]
    release: Release = RELEASE  # whose values are wanted
    asked: Release | None = None  # the user's word on that
    # Each by Gaia's name for the column:
    names: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # why that column may not be DR3's
    rivals: dict[str, list[str]] = field(default_factory=dict)  # a tie, the likeliest first
    objections: dict[str, str] = field(default_factory=dict)  # why none was taken
    checked: dict[str, str] = field(default_factory=dict)  # found equal to DR3's
    other_ids: dict[str, str] = field(default_factory=dict)  # a column's name to its release
    origin: Origin | None = None  # of the table as it came
    says_dr3: bool = False  # the velocity errors are DR3's, whatever the origin
    has_dr3_values: bool = False
    can_ask: bool = True  # DR3 could settle what is unsure
    is_refuted: bool = False  # DR3 was asked, and differs

    def __getitem__(self, key: str) -> str | None:
        return self.choices[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.choices)

    def __len__(self) -> int:
        return len(self.choices)

    @property
    def other_release(self) -> Origin | None:
        """What shows that the table's velocities are not DR3's."""
        is_outweighed = self.origin and not self.origin.is_firm and self.get(ERROR)
        is_wanted = self.origin and self.origin.release == self.release.name
        return None if self.says_dr3 or is_outweighed or is_wanted else self.origin

    @property
    def unsure(self) -> dict[str, list[str]]:
        """The candidates for each value that cannot be scored before it is checked or chosen."""
        doubted = {key: [self.names[key]] for key in REQUIRED_COLUMNS if key in self.doubts}
        needed = (*REQUIRED_COLUMNS, *HELPFUL_COLUMNS)
        return doubted | {key: self.rivals[key] for key in needed if key in self.rivals}

    def fits(self, table: Table) -> bool:
        """Whether it was decided for a table of these columns."""
        return self.shape == _shape(table)

    def confirmed(self, checked: dict[str, str]) -> "Layout":
        """The layout once DR3 has been found to agree with the `checked` columns."""
        return replace(
            self,
            names=self.names | checked,
            checked=self.checked | checked,
            doubts={key: doubt for key, doubt in self.doubts.items() if key not in checked},
            rivals={key: tie for key, tie in self.rivals.items() if key not in checked},
        )

    def without(self, gaia_name: str) -> "Layout":
        """The layout once a column has turned out to be of no use."""
        return replace(self, names={k: own for k, own in self.names.items() if k != gaia_name})

    def question(self, gaia_name: str) -> str:
        """One message that asks for every choice that the run will need, not just this one."""
        asked = [*SCORED_COLUMNS, *(BANDS if COLOUR not in self.names else ()), gaia_name]
        if gaia_name in ("source_id", *_PLACE):
            asked = ["source_id", *_PLACE]  # DR3's values will settle the rest
        elif gaia_name in EVIDENCE_COLUMNS:
            asked = [gaia_name]
        ties = {key: self.rivals[key] for key in asked if key in self.rivals}
        listed = (
            f"{' and '.join(map(repr, tie))} could each be {key}" for key, tie in ties.items()
        )
        likeliest = spell_choices({key: tie[0] for key, tie in ties.items()})
        return f"Columns {'; '.join(listed)}. The likelier comes first: take it with {likeliest}."

    def for_rows(self, rows: Table) -> "Layout":
        """The layout for more rows of the same table. They may have been stacked on from DR2."""
        if self.origin is not None and self.origin.release != self.release.name:
            return self
        marks = releases.find_marks(rows)
        if self.release != RELEASE:
            origin = releases.find_dr3_origin(rows, marks, is_dr4=True)
            return replace(self, origin=origin) if origin else self
        origin = releases.find_origin(rows, marks, (), has_dr3_values=self.has_dr3_values)
        return replace(self, origin=origin) if origin and origin.is_firm else self


def _shape(table: Table) -> tuple[object, ...]:
    return (*table.colnames, str(table.meta.get(PROVENANCE_KEY)))


def read_layout(
    table: Table, choices: Choices | None = None, release: Release | None = None
) -> Layout:
    """The table's layout, which `choices` may be already. Its marks decide a `release` of None."""
    shape = _shape(table)
    if isinstance(choices, Layout):
        release = release or choices.asked
        if choices.shape == shape and release in (choices.asked, choices.release):
            return choices
    # An earlier step's choices hold, unless their columns have gone or are now given other parts.
    free = {None, *table.columns} - set(filter(None, (choices or {}).values()))
    kept = {key: own for key, own in earlier_choices(table).items() if own in free}
    layout = _Judge(table, {**kept, **(choices or {})}, release or RELEASE).decide(shape)
    if release is None and (other := layout.other_release) and other.release in RELEASES:
        layout = _Judge(table, layout.choices, RELEASES[other.release]).decide(shape)
    return replace(layout, asked=release)


class _Judge:
    """The evidence in one table."""

    def __init__(self, table: Table, choices: dict[str, str | None], release: Release) -> None:
        self.table, self.choices, self.release = table, choices, release
        self.wanted = release.name
        record = read_provenance(table)
        is_of_release = recorded_release(table) in (None, self.wanted)
        self.was_compared = GAIA_STEP in record and is_of_release
        self.fetched = set(own_columns(table, GAIA_STEP) if is_of_release else ())
        self.simulated = own_columns(table, SIMULATION_STEP)
        scored = record.get(PVALUES_STEP, {})
        self.checked: dict[str, str] = scored.get("checked", {}) if is_of_release else {}
        self.chosen_before: Choices = record.get(PVALUES_STEP, {}).get("chosen", {})
        self.marks = releases.find_marks(table)
        self.header = releases.header_lines(table)

        self.headings = self._read_headings()
        self.has_velocities = bool(self.headings["radial_velocity"] or self._named(_OTHER_VELOCITY))
        self.has_dr3_values = any(map(self._has_own_values, _DR3_ONLY))
        speaking = [
            name
            for gaia_name in ("source_id", *_PLACE, ERROR, TRANSITS)
            for name, heading in self.headings[gaia_name].items()
            if not heading.affix and name not in self.fetched
        ]
        self.origin = releases.find_origin(
            table, self.marks, speaking, has_dr3_values=self.has_dr3_values
        )
        if self.wanted != DR3:
            self.origin = self._origin_beside_dr4()
        is_other = self.origin and self.origin.release != self.wanted
        if is_other and self.fetched and not self.was_compared:
            # Our result as CSV, where DR3's values may have replaced the other release's in place.
            values = set(GAIA_COLUMNS).difference(("source_id", *_PLACE, *BANDS))
            self.fetched |= {
                name for name in values if fetched_name(name, release) not in table.columns
            }
        self.candidates = {
            gaia_name: sorted(starmap(self._candidate, headings.items()), key=attrgetter("rank"))
            for gaia_name, headings in self.headings.items()
        }
        has_dr3_errors = any(one.rank <= Rank.SAID_DR3 for one in self.candidates[ERROR])
        if has_dr3_errors and is_other and self.origin and self.origin.release in RELEASES:
            self._rule_out_unmarked(self.origin.release)

    def _origin_beside_dr4(self) -> Origin | None:
        """Unless a table says otherwise, its own velocity errors are of the release asked for."""
        if self.origin and self.origin.release != DR4:
            return self.origin
        if found := releases.find_dr3_origin(self.table, self.marks, is_dr4=bool(self.origin)):
            return found
        told = {self._release_of(name) for name in self.headings[ERROR]}
        if {None, DR4} <= told:
            return Origin(DR3, "it has errors that are called DR4's, and others")
        is_own = None in told and not self.origin
        return Origin(DR4, "release= says so") if is_own else self.origin

    def decide(self, shape: tuple[object, ...]) -> Layout:
        best = {gaia_name: self._best(gaia_name) for gaia_name in GAIA_COLUMNS}
        won = {gaia_name: tie[0] for gaia_name, tie in best.items() if len(tie) == 1}
        if "ra" in won and "dec" in won and "dec" not in self.choices:
            affix = won["ra"].heading.affix
            mates = (dec for dec in self.candidates["dec"] if dec.heading.affix == affix)
            won["dec"] = next(mates, won["dec"])
        doubts = {gaia_name: self._doubt(candidate, won) for gaia_name, candidate in won.items()}
        objections = {
            gaia_name: " ".join(one.objection for one in candidates if one.objection)
            for gaia_name, candidates in self.candidates.items()
        }
        ids = {name: self._release_of(name) for name in self.headings["source_id"]}
        origin, says_dr3 = self._weigh_error(won.get(ERROR))
        # An e_RV with no velocity beside it is no survey's: only its author knows what it is for.
        ranks = {one.rank for one in best[ERROR]}
        is_deliberate = len(ranks) > 1 and not self.has_velocities
        return Layout(
            self.choices,
            shape,
            self.release,
            names={gaia_name: candidate.name for gaia_name, candidate in won.items()},
            doubts={gaia_name: doubt for gaia_name, doubt in doubts.items() if doubt},
            rivals={key: self._by_likelihood(tie, won) for key, tie in best.items() if tie[1:]},
            objections={key: why for key, why in objections.items() if why and not best[key]},
            checked={key: own for key, own in self.checked.items() if own in self.table.columns},
            other_ids={name: told for name, told in ids.items() if told},
            origin=origin,
            says_dr3=says_dr3,
            has_dr3_values=self.has_dr3_values,
            can_ask=not is_deliberate,
        )

    def _named(self, pattern: re.Pattern[str]) -> list[str]:
        """The columns that match without their case and separators, and are no candidates."""
        names = (name for name in self.table.colnames if read_heading(name) is None)
        return [name for name in names if pattern.fullmatch(re.sub(r"[\W_]", "", name.lower()))]

    def _read_headings(self) -> dict[str, dict[str, Heading]]:
        """For each Gaia column, the table's columns whose names hold its name."""
        taken = {plain_name(own): key for key, own in self.choices.items() if own}
        sides = {mark.affix for mark in self.marks}
        found: dict[str, dict[str, Heading]] = {gaia_name: {} for gaia_name in GAIA_COLUMNS}
        for name in self.table.colnames:
            heading = read_heading(name)
            chosen_as = taken.get(plain_name(name))
            if heading is None or chosen_as not in (None, heading.gaia_name):
                continue
            is_needed = heading.gaia_name in REQUIRED_COLUMNS
            if is_needed or _has_known_affix(heading) or heading.affix in sides:
                found[heading.gaia_name][name] = heading
        return found

    def _candidate(self, name: str, heading: Heading) -> Candidate:
        gaia_name = heading.gaia_name
        if gaia_name in EPOCH_SUMMARIES and ERROR in self.simulated and name not in self.simulated:
            why = f"Column {name!r} is not of the simulated velocities."
            return Candidate(name, heading, Rank.LOOSE_LABEL, why)
        if name in self.fetched or self.checked.get(gaia_name) == name:
            return Candidate(name, heading, Rank.FROM_ARCHIVE)
        labels = [label.replace("-", "_") for label in GAIA_COLUMNS[gaia_name].aliases]
        # A paper's e_RVGaia may be any release's, so it gives way to the archive's own columns.
        is_outranked = heading.stem.lower() != gaia_name and all(
            key in map(plain_name, self.headings[key]) for key in (gaia_name, TRANSITS)
        )
        if heading.affix.startswith("gaia") and _GAIA.fullmatch(heading.affix) and not is_outranked:
            rank = Rank.NAMED_GAIA
        elif self._is_described_as_gaias(name, gaia_name):
            rank = Rank.ARCHIVE_NAME
        elif heading.stem in labels:
            rank = Rank.LABEL
        else:
            rank = Rank.ARCHIVE_NAME if heading.stem.lower() == gaia_name else Rank.LOOSE_LABEL
        if objection := self._objection(name, heading, rank):
            return Candidate(name, heading, rank, f"Column {name!r} {objection}.")

        release = self._release_of(name)
        is_velocity = gaia_name.startswith(("rv_", "radial_"))
        # "The zero point of DR3's parallax" does not make parallax_zp the parallax.
        is_meant = _has_known_affix(heading) or heading.affix in {m.affix for m in self.marks}
        is_compiled = _COMPILED.search(description_of(self.table[name])) and not heading.affix
        if release == self.wanted and is_compiled:
            return Candidate(name, heading, rank)
        if release == self.wanted and (
            is_meant or (is_velocity and not releases.release_in_name(name))
        ):
            return Candidate(name, heading, Rank.SAID_DR3)
        is_early = release == EDR3 and self.wanted == DR3 and not is_velocity
        if release in (None, self.wanted) or is_early:
            return Candidate(name, heading, rank)
        if gaia_name in _PLACE:
            return Candidate(name, heading, Rank.LOOSE_LABEL)
        # DR2's parallax or proper motion will do, where there is no other.
        is_alone = len(self.headings[gaia_name]) == 1 and not heading.affix
        if is_alone and release == DR2 and gaia_name.startswith(("parallax", "pm")):
            return Candidate(name, heading, rank)
        told = DR2 if release == EDR3 else release  # EDR3 only copied DR2's velocities
        return Candidate(name, heading, rank, f"Column {name!r} is Gaia {told}'s.")

    def _is_described_as_gaias(self, name: str, gaia_name: str) -> bool:
        """VizieR's own descriptions end in the archive's name, in brackets."""
        text = description_of(self.table[name])
        is_mixed = _SURVEY.search(text) or _COMPILED.search(text)
        return f"({gaia_name})" in text or ("gaia" in text.lower() and not is_mixed)

    def _release_of(self, name: str) -> str | None:
        """By its name or description or, if it has a twin, by the marks that share its affix."""
        told = releases.release_in_name(name) or releases.described_release(self.table[name])
        heading = read_heading(name)
        if told or heading is None or len(self.headings[heading.gaia_name]) < 2:
            return told
        sides = {(mark.affix, mark.release) for mark in self.marks}
        beside = {release for affix, release in sides if affix == heading.affix}
        is_join = len({affix for affix, _ in sides}) > 1 and len({one for _, one in sides}) > 1
        return (EDR3 if EDR3 in beside else min(beside)) if beside and is_join else None

    def _rule_out_unmarked(self, other: str) -> None:
        """Where one release's values are marked in a table of the `other`, the rest are its own."""
        for gaia_name in set(GAIA_COLUMNS).difference(("source_id", *_PLACE)):
            self.candidates[gaia_name] = [
                replace(one, objection=f"Column {one.name!r} is Gaia {other}'s.")
                if one.rank > Rank.SAID_DR3
                else one
                for one in self.candidates[gaia_name]
            ]

    def _weigh_error(self, won: Candidate | None) -> tuple[Origin | None, bool]:
        """The table's origin, and whether the velocity errors are DR3's all the same."""
        with suppress(InputError):
            if name := chosen_column(self.table.colnames, ERROR, self.choices.get(ERROR)):
                told = self.wanted if name in self.fetched else self._release_of(name)
                if told in (DR2, EDR3, DR3, DR4) and told != self.wanted:
                    release = DR2 if told == EDR3 else str(told)
                    return Origin(release, f"its column {name!r} holds {release}'s errors"), False
                return self.origin, told == self.wanted
        return self.origin, won is not None and won.rank <= Rank.SAID_DR3

    def _objection(self, name: str, heading: Heading, rank: Rank) -> str:
        """Why the column is no Gaia release's, if that is sure."""
        gaia_name, column = heading.gaia_name, self.table[name]
        description = description_of(column)
        if gaia_name not in (*_EVERYDAY, COLOUR):
            return ""
        # "Gaia's G of the APOGEE target" is Gaia's. A velocity error so described may be either's.
        is_plain = heading.stem == gaia_name or gaia_name in (G, COLOUR)
        is_gaias = is_plain and re.search(r"gaia(?!.eso)", description, re.I)
        if survey := _SURVEY.search(f"{heading.affix} {'' if is_gaias else description}"):
            return f"is from another survey ({survey[0]})"
        is_derived = _DERIVED.search(description) or "magabs" in note_of(column, "ucd").lower()
        if gaia_name in (G, COLOUR) and is_derived and heading.stem.lower() != "phot_g_mean_mag":
            return "is not as observed, by its description"
        if gaia_name == G and rank == Rank.LOOSE_LABEL:
            as_cased = str.upper if heading.stem[0].isupper() else str.lower
            bands = [name.replace(heading.stem, as_cased(b) + heading.stem[1:]) for b in "urizy"]
            beside = [band for band in bands if band in self.table.columns]
            if beside and not self.headings["phot_bp_mean_mag"].keys() & {"bpmag", "BPMAG"}:
                return f"is Sloan's g or the like, beside {beside[0]!r}"
        if gaia_name == "rv_method_used" and rank >= Rank.LABEL:
            errors = {error.stem for error in self.headings[ERROR].values()}
            is_loose = rank == Rank.LOOSE_LABEL and errors.isdisjoint(("e_rv", "E_RV"))
            if is_loose or self._impossible(name, gaia_name) > 0.5:
                return "is a count or a note"
        return ""

    def _best(self, gaia_name: str) -> list[Candidate]:
        """The winner, or those that tie, or none."""
        everyone = self.candidates[gaia_name]
        if gaia_name in self.choices:
            chosen = self.choices[gaia_name]
            if chosen is None:
                return [one for one in everyone if one.name in self.fetched][:1]
            return [one for one in everyone if one.name == chosen]
        field = [one for one in everyone if not one.objection]
        if gaia_name not in (ERROR, TRANSITS):
            field = [one for one in field if not one.is_stray]
        # A join renames both of two clashing columns, so a lone suffix means something else.
        is_lone_join = len(everyone) == 1 and _is_joined(everyone[0].heading)
        if is_lone_join or all(one.is_stray for one in field):
            return []
        if len(field) == 1:
            return field
        # Our result as CSV has no record, but what was fetched has Gaia's name and came last.
        last = max(field, key=lambda one: self.table.index_column(one.name))
        is_result = FLAGS_COLUMN in self.table.columns and gaia_name not in self.chosen_before
        if is_result and last.name == gaia_name and field[0].rank > Rank.SAID_DR3:
            return [last]

        first = next(one for one in field if not one.is_stray)
        tie = [one for one in field if self._ties(one, first)]
        if all(self._agree(first, one) for one in tie if one is not first):
            return [first]
        possible = [one for one in tie if self._impossible(one.name, gaia_name) <= 0.1]
        return tie if all(one.is_stray for one in possible) else possible

    def _ties(self, one: Candidate, first: Candidate) -> bool:
        gaia_name = first.heading.gaia_name
        if one is first or first.rank <= Rank.NAMED_GAIA:
            return one.rank == first.rank
        if gaia_name in _PLACE:
            return True
        if one.is_stray:
            return first.rank >= Rank.LABEL
        if gaia_name == ERROR and first.rank == Rank.ARCHIVE_NAME and one.rank >= Rank.LABEL:
            # A paper's own RV and e_RV give way to the archive's pair of columns.
            is_pair = any(other.rank <= Rank.ARCHIVE_NAME for other in self.candidates[TRANSITS])
            return not (is_pair and (self.has_velocities or first.heading.affix))
        return one.rank == first.rank

    def _by_likelihood(self, tie: list[Candidate], won: dict[str, Candidate]) -> list[str]:
        """First the one that is named like the columns that are sure, or else nearest to them."""
        is_id = tie[0].heading.gaia_name in ("source_id", *_PLACE)
        sure = [won[key] for key in (TRANSITS, *_ONLY_GAIAS, ERROR, COLOUR) if key in won]
        affixes = {one.heading.affix for one in won.values()} - {""}
        at = self.table.index_column

        def unlikeliness(one: Candidate) -> tuple[int, ...]:
            is_odd = self._impossible(one.name, one.heading.gaia_name) > 0.1
            distance = abs(at(one.name) - at(sure[0].name)) if sure else -at(one.name)
            is_apart = one.heading.affix not in affixes
            return is_odd, one.rank, is_apart, at(one.name) if is_id else distance

        return [one.name for one in sorted(tie, key=unlikeliness)]

    def _doubt(self, one: Candidate, won: dict[str, Candidate]) -> str:
        """Why the winner may not be DR3's after all."""
        gaia_name = one.heading.gaia_name
        is_sure = one.rank <= Rank.SAID_DR3 or gaia_name in self.choices or self.was_compared
        if is_sure or gaia_name not in (*_EVERYDAY, COLOUR):
            return ""
        # Our result as CSV has no record, but a fetch compares every column and leaves none out.
        was_fetched = FLAGS_COLUMN in self.table.columns and won.keys() >= set(SCORED_COLUMNS)
        if was_fetched and any(won[key].name == key for key in _ONLY_GAIAS):
            return ""
        why = self._reason_to_doubt(one, won)
        return why and f"Column {one.name!r} may not be Gaia {self.wanted}'s {gaia_name}: {why}."

    def _reason_to_doubt(self, one: Candidate, won: dict[str, Candidate]) -> str:
        gaia_name, column = one.heading.gaia_name, self.table[one.name]
        is_scatter = gaia_name in (ERROR, TRANSITS)
        for other in self.candidates[gaia_name] if is_scatter or one.rank >= Rank.LABEL else ():
            if other.is_stray and not other.objection and not self._agree(one, other):
                return f"{other.name!r} could be that too"
        if is_scatter and self.wanted == DR3:
            if self.origin and ERROR in won and won[ERROR].rank <= Rank.SAID_DR3:
                return f"the rest of the table is from {self.origin}"
            told = {mark.release for mark in self.marks if mark.kind != "ref_epoch"}
            told |= releases.header_releases(self.header)
            if EDR3 in told and DR3 not in told and not self.has_dr3_values:
                return "the table is from EDR3, whose velocities are DR2's"
            is_dr3 = DR3 in told or self.has_dr3_values
            if not is_dr3 and (ids := releases.only_ids(self.table)):
                return f"the table's only Gaia ids, in {ids[1]!r}, are {ids[0]}'s"
        if one.rank < Rank.LABEL or gaia_name == COLOUR:
            return ""

        if self._impossible(one.name, gaia_name, fewest=3) > (0.1 if is_scatter else 0.5):
            return "Gaia cannot have published many of its values"
        if one.rank == Rank.LOOSE_LABEL and not self._is_folded():
            return f"VizieR spells that {GAIA_COLUMNS[gaia_name].aliases[0]!r}"
        if gaia_name == G and re.search(r"em\.opt\.[A-Z]", note_of(column, "ucd"), re.I):
            return "its UCD is that of a narrower band"
        velocities = [v for v in self.candidates["radial_velocity"] if not v.objection]
        if gaia_name == ERROR and len(velocities) > len(self.candidates[ERROR]):
            return "the table has velocities from more than one source"
        has_gaias_labels = "o_RVd" in self.table.columns or any(
            key in won and won[key].rank >= Rank.LABEL for key in _ONLY_GAIAS
        )
        for name in self._named(_OTHER_ERROR) if gaia_name == ERROR else ():
            is_rival = not has_gaias_labels or re.search("gaia|dr3", name, re.I)
            if is_rival and not self._agree(one, replace(one, name=name)):
                return f"{name!r} could be that too"
        if has_gaias_labels and gaia_name != G:
            return ""
        for key in REQUIRED_COLUMNS:
            if key in won and won[key].heading.stem.lower() == key and key != COLOUR:
                return f"it is named in VizieR's way, but {won[key].name!r} in the archive's"
        return self._reason_in_paper(one, won) if is_scatter else ""

    def _reason_in_paper(self, one: Candidate, won: dict[str, Candidate]) -> str:
        """What shows that a table with VizieR's labels is not Gaia's own."""
        description = description_of(self.table[one.name])
        is_own = re.search("spectra|visits|observations|measurements|stars", description, re.I)
        if is_own or _COMPILED.search(description):
            return f"it is described as {description[:60]!r}"
        if catalogue := releases.other_catalogue(self.header):
            return f"the table is {catalogue}, not Gaia's own"
        if COLOUR in won and won[COLOUR].name == COLOUR and not self._is_folded():
            return f"it is named in VizieR's way, but {COLOUR!r} in the archive's"
        # Without a velocity beside them, the columns were picked out of Gaia's to be scored.
        if not self.has_velocities or DR3 in releases.catalogue_releases("\n".join(self.header)):
            return ""
        ours = {name for step in STEPS for name in own_columns(self.table, step)}
        if ours:  # what was fetched is not told apart in a CSV
            ours |= GAIA_COLUMNS.keys()
        for name in releases.beyond_vizier_dr3(self.table.colnames):
            if name not in ours:
                return f"a table with a column {name!r} is not Gaia's own"
        counts = self._numbers(won[TRANSITS].name, TRANSITS) if TRANSITS in won else np.empty(0)
        counts = counts[counts > 0]
        if len(counts) > 1 and np.median(counts) <= _FEW_TRANSITS:
            return f"{won[TRANSITS].name!r} is as low as a count of spectra"
        return ""

    def _is_folded(self) -> bool:
        """Whether the names have lost their case, as in a database."""
        names = "".join(name for key in REQUIRED_COLUMNS for name in self.headings[key])
        return names.islower() or names.isupper()

    def _has_own_values(self, gaia_name: str) -> bool:
        """Whether a column is filled, or is blank only in rows without velocities."""
        return any(
            np.isfinite(self._numbers(name, gaia_name)).any()
            or any(np.isnan(self._numbers(error, ERROR)).all() for error in self.headings[ERROR])
            for name, heading in self.headings[gaia_name].items()
            if name not in self.fetched and heading.stem.lower() != "n_rv"
        )

    def _numbers(self, name: str, gaia_name: str) -> Floats:
        """The first rows. If they are no numbers, or in an impossible unit, they are infinite."""
        cells = self.table[name][:HEAD_ROWS]
        try:
            if gaia_name in _PLACE:
                return read_angles(cells, name, is_longitude=gaia_name == "ra")
            return read_numbers(cells, name, GAIA_COLUMNS[gaia_name].unit)
        except InputError:
            return np.full(len(cells), np.inf)

    def _impossible(self, name: str, gaia_name: str, fewest: int = 1) -> float:
        """The share of the column's values that Gaia cannot have published."""
        if gaia_name == "source_id":
            cells = list(filter(None, self._ids(name)))
            return sum(not _WHOLE_ID.search(cell) for cell in cells) / max(len(cells), 1)
        values = self._numbers(name, gaia_name)
        # People fill gaps with 0, -999 and the like.
        values = values[np.isinf(values) | ((values > 0) & (values < 999) & (values != 99))]
        count = np.count_nonzero(~is_possible(gaia_name, values))
        return count / len(values) if count >= fewest else 0.0

    def _ids(self, name: str) -> list[str]:
        values, mask = split_mask(self.table[name][:1000])
        return ["" if gone else cell_text(cell) for cell, gone in zip(values, mask, strict=True)]

    def _agree(self, one: Candidate, other: Candidate) -> bool:
        """Whether two columns hold the same, in rows that both fill."""
        gaia_name = one.heading.gaia_name
        if gaia_name == "source_id":
            pairs = zip(self._ids(one.name), self._ids(other.name), strict=True)
            return all(cell == twin for cell, twin in pairs if twin)
        first, second = (self._numbers(name, gaia_name) for name in (one.name, other.name))
        both = np.isfinite(first) & np.isfinite(second)
        if not both.any() or gaia_name not in _PLACE:
            return bool(both.any() and agree(gaia_name, first[both], second[both]).all())
        apart = np.abs((first[both] - second[both] + 180) % 360 - 180)
        if gaia_name == "ra" and self.headings["dec"]:
            dec = self._numbers(next(iter(self.headings["dec"])), "dec")[both]
            apart *= np.cos(np.radians(np.where(np.isfinite(dec), dec, 0)))
        return bool(np.median(apart) <= SAME_PLACE)
