"""What an earlier run left in a table: its record, its flags and its results."""

import json
import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import takewhile
from typing import Any

import numpy as np
from astropy.table import Table

from paired._core.arrays import Floats, Ints
from paired._core.dr4 import DR4, RELEASES
from paired._core.errors import InputError, warn
from paired._core.gaia import RELEASE, Release
from paired._tables.schema import DR4_COLUMNS, EPOCH_SUMMARIES, GAIA_COLUMNS
from paired._tables.values import read_numbers, split_mask

# One short key with one string: the only shape of meta that FITS and HDF5 keep unchanged.
PROVENANCE_KEY = "PAIRED"
RESULT_FORMAT = 1
FLAGS_COLUMN = "paired_flags"
GAIA_STEP = "gaia"
PVALUES_STEP = "pvalues"
SEMIAMPLITUDES_STEP = "semiamplitudes"
LIMITS_STEP = "limits"
VETTING_STEP = "vetting"
EPOCHS_STEP = "epochs"
SIMULATION_STEP = "simulation"
CATALOG_STEP = "catalog"
COMPANIONS_STEP = "companions"
PUBLISHED_STEP = "nss"
ORBITS_STEP = "orbits"

MATCHED_ID = "matched_source_id"
"""Where a look-up puts the id if the table's own ``source_id`` holds something else."""

_MATCH_COLUMNS = (MATCHED_ID, "match_separation", "rival_source_id")


@dataclass(frozen=True)
class Step:
    """How to know a step's columns in a table that has lost its record, as CSV does."""

    signs: tuple[tuple[str, ...], ...]  # sets of columns that nothing else writes together
    columns: tuple[str, ...]  # all that it may add, with shell wildcards
    reads_velocities: bool = True  # if so, it is stale once they are replaced


# The published catalogue has rv_pval and the semi-amplitudes too, but neither of these.
_SCORED = (FLAGS_COLUMN, "rv_log10_pval")

STEPS = {
    GAIA_STEP: Step(
        tuple((FLAGS_COLUMN, name) for name in _MATCH_COLUMNS),
        _MATCH_COLUMNS,
        reads_velocities=False,
    ),
    PVALUES_STEP: Step(
        (_SCORED,),
        (
            "rv_ln_uncert",
            "rv_ln_uncert_err",
            "rv_pval",
            "rv_log10_pval",
            "paired_error",
            "paired_ln_uncert",
            "paired_ln_uncert_err",
            "paired_pval",
            "paired_log10_pval",
            "paired_verdict",
            "paired_prob_binary",
            "paired_notes",
            FLAGS_COLUMN,
        ),
    ),
    SEMIAMPLITUDES_STEP: Step((_SCORED,), ("rv_semiamp_p5", "rv_semiamp_p[1589][0456]")),
    LIMITS_STEP: Step(
        (("rv_semiamp_max", "twin_allowed"), ("rv_semiamp_max", FLAGS_COLUMN)),
        ("rv_semiamp_max", "twin_allowed"),
    ),
    VETTING_STEP: Step(
        (("paired_vetting", "vetting_reason"),),
        (
            "paired_vetting",
            "vetting_reason",
            "vetting_mass_m[ia][nx]",
            "vetting_mass_p[158][046]",
            "vetting_odds",
            "vetting_semiamp_m[ia][nx]",
            "vetting_host_mass",
            "vetting_period",
        ),
    ),
    SIMULATION_STEP: Step(
        (("true_semiamplitude", "true_noise", "double_lined"),),
        (
            "radial_velocity",
            "radial_velocity_error",
            "rv_method_used",
            *EPOCH_SUMMARIES,
            *DR4_COLUMNS,
            "ruwe",
            "true_outlier",
            "true_jitter",
            "true_semiamplitude",
            "true_noise",
            "double_lined",
        ),
        reads_velocities=False,
    ),
    COMPANIONS_STEP: Step(
        (("companion_period_p50", "paired_primary_mass"), ("companion_period_p50", FLAGS_COLUMN)),
        (
            "companion_period_p5",
            "companion_period_p[1589][0456]",
            "companion_mass_p5",
            "companion_mass_p[1589][0456]",
            "companion_prob_substellar",
            "companion_prob_dark",
            "companion_mass_narrowing",
            "paired_primary_mass",
        ),
    ),
    PUBLISHED_STEP: Step((), ()),  # without a record, they pass for the user's own
    CATALOG_STEP: Step(
        (("catalog_separation", "catalog_rivals"),),
        (
            "catalog_separation",
            "catalog_rivals",
            "catalog_rv_*",
            *(f"catalog_{name}" for name in GAIA_COLUMNS),
        ),
        reads_velocities=False,
    ),
}
"""Every step that adds columns to a user's table."""


_QUANTILE = r"p(5|16|50|84|95)"
_RELEASED = {
    PVALUES_STEP: r"(rv|paired)_(ln_uncert(_err)?|(log10_)?pval)|paired_(error|verdict|notes)",
    SEMIAMPLITUDES_STEP: rf"rv_semiamp_{_QUANTILE}",
    LIMITS_STEP: r"rv_semiamp_max|twin_allowed",
    VETTING_STEP: r"paired_vetting|vetting_(reason|(mass|semiamp)_m(in|ax)|host_mass|period)",
    COMPANIONS_STEP: rf"companion_((period|mass)_{_QUANTILE}|prob_(substellar|dark))"
    r"|paired_primary_mass",
    SIMULATION_STEP: r"radial_velocity(_error)?|ruwe|vbroad|true_(outlier|semiamplitude|noise)"
    r"|rv_(method_used|amplitude_robust|chisq_pvalue|renormalised_gof|nb_transits|time_duration"
    r"|visibility_periods_used)|double_lined|period|semimajor_axis|eccentricity|inclination",
}
"""The columns that these steps had in the last release. Bring it up to date at the next."""


def is_newer(step: str, name: str) -> bool:
    """Whether a script that worked with the last release may have a column of its own so named."""
    return step in _RELEASED and not re.fullmatch(f"{_RELEASED[step]}|{FLAGS_COLUMN}", name)


def read_provenance(table: Table) -> dict[str, Any]:
    """What earlier steps recorded in the table's meta; empty if it has no record."""
    try:
        record = json.loads(table.meta.get(PROVENANCE_KEY, ""))
    except (TypeError, ValueError):
        return {}
    if not isinstance(record, dict) or not isinstance(record.get("format"), int):
        return {}
    if record["format"] > RESULT_FORMAT:
        raise InputError(
            f"The table was written by paired {record.get('version')} in result format "
            f"{record['format']}; this version reads up to {RESULT_FORMAT}. Upgrade paired."
        )
    return record


def recorded_release(table: Table) -> str | None:
    """The release whose values were fetched into the table, or else simulated or scored in it."""
    record = read_provenance(table)
    if GAIA_STEP not in record and (fetched := own_columns(table, GAIA_STEP)):
        is_dr4 = any(_unprefixed(name) in DR4_COLUMNS for name in fetched)
        return (DR4 if is_dr4 else RELEASE).name
    steps = (record.get(step, {}) for step in (GAIA_STEP, SIMULATION_STEP, PVALUES_STEP))
    return next((step["release"] for step in steps if "release" in step), None)


def release_of(table: Table) -> Release:
    """The release that a result is of."""
    return RELEASES.get(recorded_release(table) or "", RELEASE)


def fetched_name(name: str, release: Release) -> str:
    """What a fetched column is called if the table has one of its name that must stay."""
    return f"{release.name.lower()}_{name}"


def _unprefixed(name: str) -> str:
    return name.removeprefix("dr3_").removeprefix("dr4_")


def earlier_choices(table: Table) -> dict[str, str | None]:
    """The columns that the user chose in earlier steps. Those that gave the scores prevail."""
    record = read_provenance(table)
    steps = (record.get(step, {}) for step in (GAIA_STEP, LIMITS_STEP, PVALUES_STEP))
    return {key: own for step in steps for key, own in step.get("chosen", {}).items()}


def own_columns(table: Table, step: str) -> list[str]:
    """The columns that an earlier run of `step` added, and that are still there."""
    record, names = read_provenance(table), table.colnames
    if step in record:
        return [name for name in record[step].get("columns", []) if name in names]
    # The two are worked out together, so a record of one that lacks the other is whole.
    if step not in STEPS or (step == SEMIAMPLITUDES_STEP and PVALUES_STEP in record):
        return []
    known = STEPS[step]
    if not any(all(name in table.columns for name in sign) for sign in known.signs):
        return []
    found: list[str] = []
    for before, name in zip([None, *names], names, strict=False):
        # A newer result follows another of its step's. Anywhere else, the name is the user's own.
        is_in_place = not is_newer(step, name) or (before in found and before != FLAGS_COLUMN)
        if is_in_place and any(fnmatchcase(name, like) for like in known.columns):
            found.append(name)
    if step == SIMULATION_STEP and "radial_velocity_error" in found:
        # Simulated summaries follow the error. Any before it are the user's own, which were kept.
        before = found[: found.index("radial_velocity_error")]
        return [name for name in found if name not in before or name not in EPOCH_SUMMARIES]
    return _with_fetched(names, found) if step == GAIA_STEP else found


def _with_fetched(names: list[str], match_columns: list[str]) -> list[str]:
    """What was fetched has Gaia's names, as a user's columns may, but follows the match's."""
    first, last = (names.index(match_columns[at]) for at in (0, -1))
    has_id = first > 0 and names[first - 1] == "source_id" and names[first] != MATCHED_ID
    ours = (*GAIA_COLUMNS, *DR4_COLUMNS, *dict(DR4.renamed).values(), FLAGS_COLUMN)
    after = takewhile(lambda name: _unprefixed(name) in ours, names[last + 1 :])
    return ["source_id"] * has_id + match_columns + list(after)


def read_flags(table: Table) -> Ints:
    """The table's ``paired_flags``; zero where it has none."""
    if FLAGS_COLUMN not in table.colnames:
        return np.zeros(len(table), np.int64)
    flags = read_numbers(table[FLAGS_COLUMN], FLAGS_COLUMN)
    return np.where(np.isfinite(flags), flags, 0).astype(np.int64)


def warn_of_unscored_rows(table: Table) -> None:
    """Say so if rows were stacked or joined on to a result: they would pass for quiet stars."""
    if FLAGS_COLUMN in table.colnames and (count := split_mask(table[FLAGS_COLUMN])[1].sum()):
        warn(
            f"{count:,} of {len(table):,} rows were added after the table was scored, and have no "
            "p-value. Annotate it again to include them."
        )


def read_result(table: Table, name: str, unit: str | None = None) -> Floats:
    """A column that `annotate` added, as floats with NaN where it is masked."""
    if name not in table.colnames:
        raise InputError(f"The table has no {name}. Annotate it first.")
    return read_numbers(table[name], name, unit)
