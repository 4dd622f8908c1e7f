"""`CompanionEstimates` as a table's columns, and what a run found of them."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from astropy.table import Table

from paired._core.flags import OF_COMPANIONS, Flag
from paired._core.settings import Settings
from paired._core.stars import CompanionEstimates
from paired._model.grids import PERCENTILES
from paired._results.attach import attach, result_column
from paired._results.summary import Summary
from paired._tables.record import COMPANIONS_STEP, read_flags, read_result

PRIMARY_MASS = "paired_primary_mass"


def attach_companions(
    table: Table, orbits: CompanionEstimates, settings: Settings, options: Mapping[str, object]
) -> Table:
    """The table with its stars' companions, in place of any from an earlier run."""
    percentiles = {
        "period": (orbits.period, "orbital period", "time.period", "d"),
        "mass": (orbits.mass, "mass", "phys.mass", "solMass"),
    }
    columns = {
        f"companion_{name}_p{percent}": result_column(
            values[:, place], f"Percentile {percent} of the companion's {what}", ucd, unit
        )
        for name, (values, what, ucd, unit) in percentiles.items()
        for place, percent in enumerate(PERCENTILES)
    }
    columns["companion_prob_substellar"] = result_column(
        orbits.substellar, "Chance that the companion is under 0.075 solMass", "stat.probability"
    )
    columns["companion_prob_dark"] = result_column(
        orbits.dark,
        "Chance that it is dark, and too massive for an unseen main-sequence star",
        "stat.probability",
    )
    columns["companion_mass_narrowing"] = result_column(
        orbits.narrowing.astype(np.float32),
        "Share of the prior on the mass that the data leave: 1 if they say nothing",
        "stat.value",
    )
    columns[PRIMARY_MASS] = result_column(
        orbits.primary_mass, "The primary's mass, as given or estimated", "phys.mass", "solMass"
    )
    record = {**settings.record, **options}
    overwrite = settings.overwrite_columns
    return attach(table, columns, step=COMPANIONS_STEP, settings=record, overwrite=overwrite)


@dataclass(frozen=True)
class CompanionSummary(Summary):
    """A `Summary` with counts of companions too."""

    described: int = 0
    unflagged: int = 0
    substellar: int = 0
    dark: int = 0
    published: int = 0

    @classmethod
    def of(cls, table: Table) -> "CompanionSummary":
        """The summary of a result of `paired.companions`."""
        substellar, dark = (
            read_result(table, f"companion_prob_{kind}") for kind in ("substellar", "dark")
        )
        described = ~np.isnan(dark)
        sound = described & (read_flags(table) & OF_COMPANIONS == 0)
        published = read_flags(table) & Flag.PUBLISHED_ORBIT != 0
        counted = described, sound, sound & (substellar > 0.5), sound & (dark > 0.5), published
        return cls._extending(Summary.of(table), [int(rows.sum()) for rows in counted])

    def __add__(self, other: Summary) -> "CompanionSummary":
        counts = [getattr(self, name) + getattr(other, name) for name in _OWN_COUNTS]
        return self._extending(Summary.__add__(self, other), counts)

    def __str__(self) -> str:
        lines = [
            (self.described, "with a companion's period and mass"),
            (self.unflagged, "of those with a period and a mass that the data constrain, of which"),
            (self.substellar, "are more likely than not substellar, and"),
            (self.dark, "dark and too massive for a star"),
        ]
        if self.published:
            lines.append((self.published, "of the companions rest on an orbit that Gaia published"))
        width = len(f"{self.rows:,}")
        own = "\n".join(f"{count:>{width},} {label}" for count, label in lines)
        return f"{super().__str__()}\n\n{own}"

    @classmethod
    def _extending(cls, summary: Summary, counts: list[int]) -> "CompanionSummary":
        return cls(**{**vars(summary), **dict(zip(_OWN_COUNTS, counts, strict=True))})


_OWN_COUNTS = [field.name for field in fields(CompanionSummary)[len(fields(Summary)) :]]
