"""The commands that say what would be found: of simulated companions, and of known ones."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from paired._cli.options import (
    Commands,
    add_command,
    add_output_options,
    add_star_options,
    check_outputs,
    read_settings,
    say,
)
from paired._core.errors import InputError
from paired._core.settings import TableSettings

if TYPE_CHECKING:
    from astropy.table import Table

    from paired._validation import Report


_PAPER_BINS = ["semimajor_axis", "mass_ratio", "phot_g_mean_mag"]
_PASSED_ON = (
    "mass_ratio",
    "semimajor_axis",
    "period",
    "eccentricity",
    "inclination",
    "mass",
    "injections",
    "seed",
    "companion_light",
    "method",
    "noise_map",
    "spread",
    "columns",
)


def add_completeness(commands: Commands) -> None:
    """``paired completeness``."""
    summary = "inject companions, and count those that would be flagged"
    parser = add_command(commands, "completeness", summary, _completeness)
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "input", nargs="?", metavar="IN", help="your stars (default: Sun-like, G from 5 to 15)"
    )
    source.add_argument(
        "--star", action="append", metavar="NAME_OR_ID", help="a star to look up; may repeat"
    )
    add(
        "--by",
        nargs="*",
        metavar="NAME",
        help="bin by any of mass_ratio, companion_mass, semimajor_axis, period, semiamplitude, "
        "noise, rv_nb_transits, phot_g_mean_mag, star (default: separation and mass ratio)",
    )
    span: dict[str, Any] = {"type": float, "nargs": "+", "metavar": ("VALUE", "HIGH")}
    add("--mass-ratio", **span, help="one value, or a log-uniform range (default: 1e-4 1)")
    add("--semimajor-axis", **span, help="in AU (default: 0.01 1000)")
    add("--period", **span, help="in days, instead of --semimajor-axis")
    add("--eccentricity", type=float, help="default: uniform from 0 to 1")
    add("--inclination", type=float, help="in degrees (default: random)")
    add("--mass", type=float, help="of the primaries (default: column mass, else from colour)")
    add("--injections", type=float, metavar="N", help="default: 1e6")
    add("--seed", type=int, help="default: 0")
    add(
        "--companion-light",
        choices=["double-lined", "blended", "none"],
        help="what a luminous companion does (default: double-lined systems are withheld)",
    )
    add_output_options(parser, required=False, plot=True)
    add_star_options(parser)


def _completeness(arguments: argparse.Namespace) -> None:
    """Write the bins to a file, or print them."""
    from paired._api.population import completeness
    from paired._files import write_table
    from paired.plot._figure import saved_figure
    from paired.plot._sensitivity import completeness as draw

    check_outputs(arguments, in_place=False)
    given = {name: value for name in _PASSED_ON if (value := getattr(arguments, name)) is not None}
    stars = _read_stars(arguments)
    is_paper = stars is None and not {"mass_ratio", "semimajor_axis", "period"} & set(given)
    by = _PAPER_BINS if arguments.by is None and is_paper else arguments.by
    result = completeness(stars, by=by, **given)

    if arguments.plot:
        with saved_figure(arguments.plot, overwrite=arguments.overwrite) as axes:
            draw(result, ax=axes[0])
    if arguments.output:
        write_table(result, arguments.output, overwrite=arguments.overwrite)
    elif not arguments.plot:
        _show(result)
    say(_summary(result))


def _read_stars(arguments: argparse.Namespace) -> "Table":
    from astropy.table import Table

    from paired._files import read_table
    from paired._tables.view import GaiaView

    if arguments.star:
        if arguments.offline:
            raise InputError("--star needs the archive: leave out --offline.")
        return _with_gaia(Table({"name": arguments.star}), arguments)
    if arguments.input is None:
        return None
    table = read_table(arguments.input)
    if not arguments.offline:
        table = _with_gaia(table, arguments)
    if "rv_nb_transits" not in GaiaView(table, arguments.columns):
        say("The table has no rv_nb_transits, so the numbers of transits are drawn.")
    return table


def _with_gaia(table: "Table", arguments: argparse.Namespace) -> "Table":
    from paired._archive import add_gaia
    from paired._archive.identify import NoTargetsError
    from paired._tables.view import GaiaView, other_release

    columns = {key: own for key, own in (arguments.columns or {}).items() if key != "mass"}
    lacking = GaiaView(table, columns).lacking(("bp_rp", "phot_g_mean_mag", "rv_nb_transits"))
    if not (lacking or other_release(table, columns)):
        return table
    try:
        return add_gaia(
            table,
            TableSettings(
                columns=columns,
                tap_url=arguments.tap_url,
                overwrite_columns=arguments.overwrite_columns,
            ),
        )
    except NoTargetsError:
        if lacking != ["rv_nb_transits"]:
            raise
        return table


def _show(result: "Table") -> None:
    from paired._results.population import binned_by, pooled

    names = binned_by(result)
    if len(names) == 3 and "phot_g_mean_mag" in names:
        names.remove("phot_g_mean_mag")
    if len(names) != 2 or "star" in names:
        shown = result[[name for name in result.colnames if not name.endswith(("_low", "_high"))]]
        for column in shown.itercols():
            column.format = ".4g" if column.dtype.kind == "f" else None
        shown.pprint_all()
        return
    rows, columns = (
        [f"{float(f'{value:.2g}'):g}" for value in sorted(set(result[name]))] for name in names
    )
    unit = f" ({result[names[0]].unit})" if result[names[0]].unit else ""
    print(f"Per cent flagged, by {names[0]}{unit} (down) and {names[1]} (across)")
    print(" " * 8 + "".join(f"{label:>8}" for label in columns))
    for label, shares in zip(rows, pooled(result, names), strict=True):
        print(
            f"{label:>8}" + "".join(f"{100 * share:8.0f}" for share in shares).replace("nan", "  -")
        )


def _summary(result: "Table") -> str:
    from paired._results.population import pooled

    flagged, withheld = (pooled(result, [], name) for name in ("recovered", "withheld"))
    return (
        f"{result['injected'].sum():,} simulated companions: {flagged:.1%} flagged (p < 0.001), "
        f"{withheld:.1%} withheld by DR3."
    )


def add_validate(commands: Commands) -> None:
    """``paired validate``."""
    summary = "score known binaries or quiet stars, and set the outcome beside the paper's"
    parser = add_command(commands, "validate", summary, _validate)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("input", nargs="?", metavar="IN", help="a table, as for annotate")
    source.add_argument("--archive", action="store_true", help="use Gaia's nss_two_body_orbit")
    parser.add_argument("--limit", type=int, metavar="N", help="with --archive: the first N orbits")
    parser.add_argument(
        "--gaia", metavar="FILE", help="take Gaia's columns from this table, not the archive"
    )
    parser.add_argument(
        "--known-k", metavar="COLUMN", help="the primary's known K (default: one named like K1)"
    )
    parser.add_argument("--group-by", metavar="COLUMN", help="also report each of its values")
    add_output_options(parser, required=False, plot=True)
    add_star_options(parser)


def _validate(arguments: argparse.Namespace) -> None:
    """Print the comparison; ``-o`` takes the scored stars."""
    from paired._api.pipeline import Task
    from paired._files import write_table
    from paired._validation import compare

    check_outputs(arguments)
    settings = read_settings(arguments)
    task = Task(replace(settings, fetch=settings.fetch and not arguments.gaia))
    scored = task(_read_known(arguments))
    report = compare(
        scored, known_k=arguments.known_k, group_by=arguments.group_by, columns=arguments.columns
    )
    if arguments.plot:
        _plot_report(scored, report, arguments)
    if arguments.output:
        write_table(scored, arguments.output, overwrite=arguments.overwrite)
    print(report)


def _read_known(arguments: argparse.Namespace) -> "Table":
    from paired._archive import fetch_orbits
    from paired._files import read_table
    from paired._validation import with_local_gaia

    if arguments.archive:
        if arguments.offline or arguments.gaia:
            raise InputError("--archive needs the archive: leave out --offline and --gaia.")
        return fetch_orbits(tap_url=arguments.tap_url, limit=arguments.limit)
    if arguments.limit is not None:
        raise InputError("--limit goes with --archive.")
    table = read_table(arguments.input)
    if arguments.gaia:
        return with_local_gaia(table, read_table(arguments.gaia), arguments.columns)
    return table


def _plot_report(scored: "Table", report: "Report", arguments: argparse.Namespace) -> None:
    from paired.plot._comparisons import pvalue_cdf, semiamplitude_comparison
    from paired.plot._figure import saved_figure

    has_k = any(not measure.is_share for measure in report.measures["all"])
    with saved_figure(arguments.plot, overwrite=arguments.overwrite, columns=1 + has_k) as axes:
        for group, rows in report.rows.items():
            pvalue_cdf(scored[rows], label=group, ax=axes[0])
        if has_k:
            stars = scored[report.rows["all"]]
            semiamplitude_comparison(stars, known=arguments.known_k, ax=axes[1])
