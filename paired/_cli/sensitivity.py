"""The commands that say what would be found: of simulated companions, and of known ones."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from paired._cli.options import (
    Commands,
    add_chunk_option,
    add_command,
    add_fetch_options,
    add_output_options,
    add_star_options,
    call_with,
    check_outputs,
    read_options,
    read_settings,
    say,
)
from paired._core.errors import InputError

if TYPE_CHECKING:
    from astropy.table import Table

    from paired._api.sample import Files
    from paired._validation import Report


_PAPER_BINS = ["semimajor_axis", "mass_ratio", "phot_g_mean_mag"]


def add_completeness(commands: Commands) -> None:
    """``paired completeness``."""
    summary = "inject companions, and count those that would be found"
    parser = add_command(commands, "completeness", summary, _completeness)
    add = parser.add_argument
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "inputs",
        nargs="*",
        default=[],
        metavar="IN",
        help="tables of your stars, or a folder (default: Sun-like, G from 5 to 15)",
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
    add("--eccentricity", type=float, help="default: the prior's")
    add("--inclination", type=float, help="in degrees (default: random)")
    add("--injections", type=float, metavar="N", help="default: 1e6")
    add("--seed", type=int, help="default: 0")
    add_output_options(parser, required=False, plot=True)
    _add_sample_options(parser)


def _add_sample_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mass", type=float, help="of the primaries (default: column mass, else from colour)"
    )
    parser.add_argument(
        "--companion-light",
        choices=["double-lined", "blended", "none"],
        help="what a luminous companion does (default: double-lined systems are withheld)",
    )
    add_star_options(parser)
    add_fetch_options(parser)
    add_chunk_option(parser)


def _completeness(arguments: argparse.Namespace) -> None:
    """Write the bins to a file, or print them."""
    from paired._api.population import completeness
    from paired._files import write_table
    from paired._tables.record import read_provenance
    from paired.plot._figure import saved_figure
    from paired.plot._sensitivity import completeness as draw

    check_outputs(arguments, in_place=False)
    options, stars = read_options(arguments), _read_hosts(arguments)
    is_ranged = (
        arguments.mass_ratio or arguments.semimajor_axis or arguments.period or arguments.prior
    )
    if arguments.by is None and stars is None and not is_ranged:
        options["by"] = _PAPER_BINS
    result = call_with(completeness, stars, options)
    if "transits" in read_provenance(result)["completeness"]:
        say("The table has no rv_nb_transits, so the numbers of transits are drawn.")

    if arguments.plot:
        with saved_figure(arguments.plot, overwrite=arguments.overwrite) as axes:
            draw(result, ax=axes[0])
    if arguments.output:
        write_table(result, arguments.output, overwrite=arguments.overwrite)
    elif not arguments.plot:
        _show(result)
    say(_summary(result))


def _read_hosts(arguments: argparse.Namespace) -> "Table | Files | None":
    from astropy.table import Table

    from paired._api.sample import Files

    if not arguments.star:
        return Files(arguments.inputs, arguments.chunk_rows, say) if arguments.inputs else None
    if arguments.offline:
        raise InputError("--star needs the archive: leave out --offline.")
    return Table({"name": arguments.star})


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
    print(f"Per cent found, by {names[0]}{unit} (down) and {names[1]} (across)")
    print(" " * 8 + "".join(f"{label:>8}" for label in columns))
    for label, shares in zip(rows, pooled(result, names), strict=True):
        print(
            f"{label:>8}" + "".join(f"{100 * share:8.0f}" for share in shares).replace("nan", "  -")
        )


def _summary(result: "Table") -> str:
    from paired._results.population import pooled

    flagged, withheld = (pooled(result, [], name) for name in ("recovered", "withheld"))
    return (
        f"{result['injected'].sum():,} simulated companions: {flagged:.1%} found as binaries, "
        f"{withheld:.1%} withheld by DR3."
    )


def add_fraction(commands: Commands) -> None:
    """``paired fraction``."""
    summary = "the share of a sample's stars that are binaries"
    parser = add_command(commands, "fraction", summary, _fraction)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="IN", help="tables of the whole sample, or a folder")
    add(
        "--population",
        metavar="FILE",
        help="what counts as a binary: orbits with period and mass_ratio (default: 1 to 10,000 d)",
    )
    add("--include-faint", action="store_true", help="use stars beyond G_RVS = 12 too")
    add(
        "--noise-error",
        type=float,
        help="how far the sample's ln noise may lie from the map's (default: 0.1)",
    )
    add("--by", metavar="COLUMN", help="give it against this column, such as bp_rp or mass")
    add(
        "--bins",
        type=float,
        nargs="+",
        metavar="N_OR_EDGE",
        help="with --by: a number of bins with equal counts, or their edges (default: up to 5)",
    )
    add_output_options(parser, required=False, plot=True)
    _add_sample_options(parser)


def _fraction(arguments: argparse.Namespace) -> None:
    """Print the summary; ``-o`` takes the posterior, or with ``--by`` the bins."""
    from astropy.table import Table

    from paired._api.fraction_by import binary_fraction_by
    from paired._api.population import binary_fraction
    from paired._api.sample import Files
    from paired._files import read_table, write_table
    from paired.plot import _fractions
    from paired.plot._figure import saved_figure

    if arguments.bins and not arguments.by:
        raise InputError("--bins goes with --by.")
    check_outputs(arguments, in_place=False)
    options, stars = read_options(arguments), Files(arguments.inputs, arguments.chunk_rows, say)
    if arguments.population:
        options["population"] = read_table(arguments.population)
    if arguments.by:
        if arguments.bins and len(arguments.bins) == 1:
            options["bins"] = arguments.bins[0]
        table = call_with(binary_fraction_by, stars, options)
        table[[name for name in table.colnames if not name.endswith(("_p5", "_p95"))]].pprint_all()
    else:
        result = call_with(binary_fraction, stars, options)
        table = Table({"fraction": result.fraction, "density": result.density})
        print(result)
    if arguments.plot:
        draw = _fractions.binary_fraction_by if arguments.by else _fractions.posterior
        with saved_figure(arguments.plot, overwrite=arguments.overwrite) as axes:
            draw(table, ax=axes[0])
    if arguments.output:
        write_table(table, arguments.output, overwrite=arguments.overwrite)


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
    from paired._results.summary import in_lines
    from paired._validation import compare

    check_outputs(arguments)
    settings = read_settings(arguments)
    task = Task(replace(settings, fetch=settings.fetch and not arguments.gaia))
    task = task.for_table(known := _read_known(arguments))
    scored = task(known)
    say(in_lines(task.sources(scored)))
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
