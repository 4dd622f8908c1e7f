"""Our results beside what is known: the checks of Chance et al.'s section 3, or a simulation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from astropy.table import MaskedColumn, Table

from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.flags import Flag
from paired._core.gaia import CANDIDATE_PVALUE
from paired._core.settings import Choices
from paired._core.units import split_heading
from paired._model.grids import PERCENTILES
from paired._model.semiamplitudes import K_PERIODS
from paired._results.attach import result_column
from paired._results.scores import VERDICT_COLUMN, read_findings
from paired._tables.identifiers import read_source_ids, why_no_source_ids
from paired._tables.physical import exact_ids, repeated_rows
from paired._tables.record import read_flags, read_result
from paired._tables.schema import GAIA_COLUMNS, REQUIRED_COLUMNS, list_names, plain_name
from paired._tables.values import read_numbers, split_mask
from paired._tables.view import GaiaView, other_release

# A bare "K" is left out: it is more often a magnitude.
_PRIMARY_K = ("semi_amplitude_primary", "true_semiamplitude", "k1", "k_1", "k1_km_s", "k1_kms")
_SECONDARY_K = ("semi_amplitude_secondary", "k2", "k_2", "k2_km_s", "k2_kms")
_PERIOD = ("period", "period_days", "period_d", "per")

_SOLUTION = "nss_solution_type"
_MOST_GROUPS = 30
_CLEAR_SIGNAL = 3  # K over the noise
_GOF_LIMIT = 4
_PVALUE_TOLERANCE = 0.1
_PAPER_FLAGGED = "82.8% of SB9; 73% of eclipsing binaries; 14.4% of all"
_PAPER_FLAGGED_ORBITS = {"all": "75%", "SB1": "98%"}


def known_semiamplitudes(table: Table, name: str | None = None) -> tuple[str | None, Floats]:
    """The column that holds the known K, and its values in km/s: NaN where there is no orbit."""
    if name is None:
        name = _first_of(table, _PRIMARY_K, "km / s")
    else:
        require_column(table, name, "the known K")
    return name, _speeds(table, name)


def double_lined(table: Table) -> Bools:
    """Which stars have a known K for the secondary too."""
    return ~np.isnan(_speeds(table, _first_of(table, _SECONDARY_K, "km / s")))


def known_periods(table: Table) -> Floats:
    """The known orbital periods in days: NaN where there is none."""
    name = _first_of(table, _PERIOD, "d")
    return np.full(len(table), np.nan) if name is None else read_numbers(table[name], name, "d")


def require_column(table: Table, name: str, role: str) -> None:
    """Refuse the name of a column that is not there."""
    if name not in table.colnames:
        raise InputError(
            f"Column {name!r}, chosen as {role}, is not in the table. "
            f"Its columns are {list_names(table.colnames)}."
        )


def with_local_gaia(table: Table, stars: Table, columns: Choices | None = None) -> Table:
    """The table with the Gaia columns that it lacks, taken from `stars` by DR3 id."""
    wanted, held = read_source_ids(table, columns), read_source_ids(stars)
    if wanted is None or held is None:
        why = why_no_source_ids(table, columns) if wanted is None else why_no_source_ids(stars)
        raise InputError(
            f"Both tables need a column of Gaia DR3 ids, such as source_id. {why}".strip()
        )
    if origin := other_release(stars):
        raise InputError(f"The table of Gaia's columns is from {origin}, not DR3.")
    source = GaiaView(stars)
    source.require(REQUIRED_COLUMNS)
    ids, first = np.unique(held.filled(-1), return_index=True)
    found = np.isin(wanted.filled(-2), ids)
    if not found.any():
        raise InputError("The two tables have no star in common.")
    rows = first[np.searchsorted(ids, wanted.filled(-2)).clip(max=len(ids) - 1)]

    result = table.copy(copy_data=False)
    for name in GaiaView(table, columns).lacking(tuple(GAIA_COLUMNS)):
        if name != "source_id" and name in source:
            result[name] = _gaia_column(name, np.where(found, source[name][rows], np.nan))
    return result


def _gaia_column(name: str, values: Floats) -> MaskedColumn:
    known = GAIA_COLUMNS[name]
    return result_column(values, known.description, known.ucd, known.unit)


def _first_of(table: Table, spellings: tuple[str, ...], unit: str) -> str | None:
    names = {plain_name(split_heading(name, unit)[0]): name for name in table.colnames}
    return next((names[spelling] for spelling in spellings if spelling in names), None)


def _speeds(table: Table, name: str | None) -> Floats:
    if name is None:
        return np.full(len(table), np.nan)
    values = read_numbers(table[name], name, "km / s")
    return np.where((values > 0) & (values < np.inf), values, np.nan)


@dataclass(frozen=True)
class Measure:
    """One figure of ours from `total` stars, and the paper's where it has one."""

    name: str
    value: float
    total: int
    paper: str = ""
    is_share: bool = True

    def __str__(self) -> str:
        ours = f"{self.value:.1%}" if self.is_share else f"{self.value:.2f}"
        return f"  {self.name:<40}{ours:>7}{self.total:>9,}   {self.paper}".rstrip()


@dataclass(frozen=True)
class Report:
    """The measures of each group of stars, and the rows that each group counts."""

    measures: dict[str, list[Measure]]
    rows: dict[str, Bools]
    notes: list[str]

    def __str__(self) -> str:
        lines = list(self.notes)
        for group, measures in self.measures.items():
            lines += ["", f"{group:<42}{'ours':>7}{'stars':>9}   paper", *map(str, measures)]
        return "\n".join(lines)


def compare(
    scored: Table,
    *,
    known_k: str | None = None,
    group_by: str | None = None,
    columns: Choices | None = None,
) -> Report:
    """Compare a result of `annotate` with what else its table says of the stars."""
    view = GaiaView(scored, columns)
    has_pvalue = ~np.isnan(view["rv_pval"])
    if not has_pvalue.any():
        raise InputError(f"None of the {len(scored):,} rows has a p-value: nothing to compare.")
    k_name, k = known_semiamplitudes(scored, known_k)
    two_sets = double_lined(scored)
    # Gaia's scatter need not follow the primary's K when two sets of lines blend.
    k[two_sets] = np.nan
    ids = exact_ids(view)

    measures, counted = {}, {}
    for group, rows in _groups(scored, group_by, two_sets).items():
        rows = rows & has_pvalue
        if ids is not None:
            # Of a star's several rows, one with an orbit stands for it.
            order = np.flatnonzero(rows)[np.argsort(np.isnan(k[rows]), kind="stable")]
            rows[order[repeated_rows(ids[order])]] = False
        if rows.any():
            paper = _paper_flagged(scored, group)
            found = _measure(GaiaView(scored[rows], columns), k[rows], paper)
            measures[group], counted[group] = [each for each in found if each.total], rows

    notes = [f"{len(scored):,} rows, {has_pvalue.sum():,} with a p-value."]
    if repeats := has_pvalue.sum() - counted["all"].sum():
        notes.append(f"Rows that repeat a star, which counts once in each group: {repeats:,}.")
    if VERDICT_COLUMN in scored.colnames and (
        "rv_chisq_pvalue" in view or "rv_renormalised_gof" in view
    ):
        notes.append("The verdict reads Gaia's statistics, so rv_pval is what is set beside them.")
    if k_name is not None:
        notes.append(
            f"The known K is column {k_name!r}; single-lined stars that are found are compared."
        )
    return Report(measures, counted, notes)


def _groups(table: Table, group_by: str | None, two_sets: Bools) -> dict[str, Bools]:
    groups = {"all": np.ones(len(table), bool)}
    if group_by is None and _SOLUTION in table.colnames:
        group_by = _SOLUTION
    if group_by is None:
        return groups | (
            {"single-lined": ~two_sets, "double-lined": two_sets} if two_sets.any() else {}
        )
    require_column(table, group_by, "the groups")
    values, mask = split_mask(table[group_by])
    labels = np.where(mask, "(blank)", np.strings.strip(values.astype(str)))
    if len(distinct := np.unique(labels)) > _MOST_GROUPS:
        raise InputError(
            f"Column {group_by!r} has {len(distinct):,} different values. Group by one that has "
            f"at most {_MOST_GROUPS}."
        )
    prefix = "" if group_by == _SOLUTION else f"{group_by} = "
    return groups | {f"{prefix}{label}": labels == label for label in distinct}


def _paper_flagged(table: Table, group: str) -> str:
    if _SOLUTION in table.colnames:
        return _PAPER_FLAGGED_ORBITS.get(group, "")
    return _PAPER_FLAGGED if group in ("all", "single-lined") else ""


def _measure(stars: GaiaView, k: Floats, paper_flagged: str) -> Iterator[Measure]:
    found, p = read_findings(stars.table), stars["rv_pval"]
    flagged = p < CANDIDATE_PVALUE
    has_verdicts = VERDICT_COLUMN in stars.table.colnames
    beside_paper = "" if has_verdicts else paper_flagged
    yield _share("flagged (p < 0.001)", found.pvalue < CANDIDATE_PVALUE, beside_paper)
    if has_verdicts:
        yield _share("binary", found.binary)
    if (faint := read_flags(stars.table) & Flag.FAINT_METHOD > 0).any():
        yield _share("  without those on the faint method", found.binary[~faint])
    if has_verdicts:
        yield _share("doubtful", found.doubtful)
        yield _share("flagged by the paper's rv_pval", flagged, paper_flagged)

    percentiles = np.array([stars[f"rv_semiamp_p{share}"] for share in PERCENTILES])
    compared = found.binary & ~np.isnan(percentiles[2] * k)
    if compared.any():
        p5, p16, p50, p84, p95 = (percentiles / k)[:, compared]
        inside = (p16 <= 1) & (p84 >= 1)
        yield _share("known K inside p16 to p84", inside, "most")
        # The prior has no longer periods, and part of such an orbit looks like a smaller one.
        if (long := known_periods(stars.table)[compared] > K_PERIODS[1]).any():
            yield _share(f"  without periods over {K_PERIODS[1]:g} days", inside[~long])
        yield _share("known K inside p5 to p95", (p5 <= 1) & (p95 >= 1))
        yield Measure("median of p50 / known K", np.median(p50), len(p50), "near 1", is_share=False)

    # The verdict reads Gaia's own statistics, so only the paper's p-value is set beside them.
    difference = np.abs(p - stars["rv_chisq_pvalue"])
    agrees = difference[~np.isnan(difference)] <= _PVALUE_TOLERANCE
    yield _share("p within 0.1 of rv_chisq_pvalue", agrees, "90%")
    gof = stars["rv_renormalised_gof"]
    high, has_gof = gof > _GOF_LIMIT, ~np.isnan(gof)
    yield _share("flagged, but rv_renormalised_gof <= 4", ~high[has_gof & flagged], "about 20%")
    yield _share("not flagged, but rv_renormalised_gof > 4", high[has_gof & ~flagged], "about 20%")


def _share(name: str, holds: Bools, paper: str = "") -> Measure:
    return Measure(name, holds.sum() / max(len(holds), 1), len(holds), paper)


def describe_recovery(result: Table) -> str:
    """A few lines on a table that `simulate` made and `annotate` scored."""
    ratio, period, k, noise, low, high = (
        read_result(result, name)
        for name in (
            "mass_ratio",
            "period",
            "true_semiamplitude",
            "true_noise",
            "rv_semiamp_p5",
            "rv_semiamp_p95",
        )
    )
    findings = read_findings(result)
    scored, found = findings.pvalue >= 0, findings.binary
    close = (ratio > 0) & (period < K_PERIODS[1])
    clear = k > _CLEAR_SIGNAL * noise
    kinds = {
        "single stars": scored & (ratio == 0),
        f"binaries, P < {K_PERIODS[1]:g} d, K > {_CLEAR_SIGNAL} sigma": scored & close & clear,
        f"binaries, P < {K_PERIODS[1]:g} d, smaller K": scored & close & ~clear,
        "binaries of longer period": scored & (ratio > 0) & ~close,
        "binaries that Gaia would not publish": ~scored & (ratio > 0),
    }
    lines = [f"{'':38}{'put in':>8}{'found':>8}"]
    lines += [
        f"{kind:38}{rows.sum():8,}{(rows & found).sum():8,}{_percentage(found, rows):>8}"
        for kind, rows in kinds.items()
    ]
    inside = _percentage((low < k) & (k < high), found & close)
    lines.append(f"\nThe true K is inside p5-p95 for {inside} of the close binaries found.")
    return "\n".join(lines)


def _percentage(hits: Bools, among: Bools) -> str:
    return f"{hits[among].mean():.1%}" if among.any() else "none"
