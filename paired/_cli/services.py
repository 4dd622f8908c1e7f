"""The commands that turn to a service: the Gaia archive, SIMBAD and the published catalogue."""

import argparse
import platform
import re
import sys
import warnings
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.metadata import version
from typing import TYPE_CHECKING

from paired._cli.options import (
    Commands,
    add_column_option,
    add_command,
    add_datalink_option,
    add_large_input_options,
    add_noise_options,
    add_output_options,
    add_release_option,
    add_service_options,
    check_outputs,
    read_settings,
    run_task,
    say,
)
from paired._core import __version__
from paired._core.errors import PairedError
from paired._core.flags import Flag
from paired._core.settings import conf

if TYPE_CHECKING:
    from astropy.table import Table

    from paired._archive.probes import Checkup
    from paired._catalog import Catalog

_LIBRARIES = ("astropy", "numpy", "pyvo", "requests", "urllib3")
_SHOWN = {
    "target": None,
    "source_id": None,
    "phot_g_mean_mag": ".2f",
    "rv_nb_transits": None,
    "rv_pval": ".2g",
    "rv_semiamp_p16": ".3g",
    "rv_semiamp_p50": ".3g",
    "rv_semiamp_p84": ".3g",
    # Scripts may count the columns from the left, so new ones go here.
    "paired_pval": ".2g",
    "paired_verdict": None,
}


def add_query(commands: Commands) -> None:
    """``paired query``."""
    parser = add_command(commands, "query", "score stars by their names or Gaia ids", _query)
    parser.add_argument("targets", nargs="+", metavar="NAME_OR_ID", help='such as "HD 114762"')
    add_output_options(parser, required=False)
    add_service_options(parser)
    add_noise_options(parser)
    add_release_option(parser)


def _query(arguments: argparse.Namespace) -> None:
    """Write the whole result to a file, or print its main columns."""
    from paired._files import write_table
    from paired._results.summary import Summary

    with warnings.catch_warnings():  # importing astroquery takes over the display of warnings
        from paired._api.query import PairedClass

    check_outputs(arguments)
    client = PairedClass(
        tap_url=arguments.tap_url,
        method=arguments.method,
        noise_map=arguments.noise_map,
        spread=arguments.spread,
        release=arguments.release,
    )
    result = client.query_objects(arguments.targets)
    if arguments.output:
        write_table(result, arguments.output, overwrite=arguments.overwrite)
    else:
        _show(result)
    say(str(Summary.of(result)))


def _show(result: "Table") -> None:
    shown = result[[name for name in _SHOWN if name in result.colnames]]
    for name in shown.colnames:
        shown[name].format = _SHOWN[name]
    shown["flags"] = [Flag(int(bits)).name or "" for bits in result["paired_flags"]]
    shown.pprint_all()


def add_check(commands: Commands) -> None:
    """``paired check``."""
    parser = add_command(commands, "check", "try each kind of query, and print a report", _check)
    add_service_options(parser)
    add_datalink_option(parser)
    add_release_option(parser)
    parser.add_argument("--zenodo-url", metavar="URL", help="the server of the published catalogue")


def _check(arguments: argparse.Namespace) -> int:
    """Print a report that is fit to paste; the status is 1 if any service fails."""
    from paired._archive.probes import check_archive, check_dr4, check_simbad
    from paired._catalog.zenodo import check_zenodo

    print(f"paired {__version__}, Python {platform.python_version()}, {platform.platform()}")
    print(", ".join(f"{name} {version(name)}" for name in _LIBRARIES))
    print(f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, timeout {conf.timeout:g} s", flush=True)
    works = [
        _report("Gaia archive", lambda: check_archive(arguments.tap_url)),
        _report("SIMBAD", check_simbad),
        _report("Zenodo", lambda: check_zenodo(arguments.zenodo_url)),
    ]
    # A mirror with DR3 alone serves most users, so DR4 fails the check only if it was asked for.
    has_dr4 = _report("Gaia DR4", lambda: check_dr4(arguments.tap_url))
    return 0 if all(works) and (has_dr4 or arguments.release != "dr4") else 1


def _report(service: str, check: "Callable[[], Checkup | str]") -> bool:
    """Print a line for a service, and one for each kind of query."""
    try:
        works, found = True, check()
    except PairedError as error:
        works, found = False, str(error)
    if isinstance(found, str):
        words, trials = found, []
    else:
        works, words, trials = found.works, "; ".join(found.notes), found.trials
    print(f"\n{service:<13} {'ok' if works else 'FAILED':<7} {words}")
    for trial in trials:
        outcome = (
            f"fails  {trial.fault}\n      {trial.words}" if trial.fault else f"works  {trial.words}"
        )
        print(f"  {trial.kind:<38}{trial.seconds:5.1f} s  {outcome}")
    sys.stdout.flush()
    return works


def add_catalog(commands: Commands) -> None:
    """``paired catalog``."""
    summary = "Use the catalogue published with the paper."
    parser = commands.add_parser("catalog", help=summary, description=summary)
    actions = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    download = add_command(actions, "download", "Fetch it (gigabytes) and index it.", _download)
    download.add_argument("--zenodo-url", metavar="URL", help="the server that holds it")
    download.add_argument("--list", action="store_true", help="only list the files and sizes")
    _add_member_option(download)
    add_column_option(download)

    match = add_command(actions, "match", "Add its values to a table, by id or position.", _match)
    match.add_argument("inputs", nargs="+", metavar="IN", help="tables with DR3 ids or positions")
    add_output_options(match, required=True)
    _add_catalog_options(match)
    _add_match_options(match)
    match.add_argument(
        "--overwrite-columns", action="store_true", help="replace your own catalog_* columns"
    )
    add_large_input_options(match)

    cone = add_command(actions, "cone", "List its stars around a position.", _cone)
    cone.add_argument("centre", metavar="POSITION", nargs="+", help="56.75 24.12, or 3:47 +24:07")
    # argparse would take a southern declination such as -68:30 for an option.
    cone._negative_number_matcher = re.compile(r"-\.?\d")
    cone.add_argument("--radius", required=True, help='with its unit: "20 arcmin"')
    add_output_options(cone, required=True)
    _add_catalog_options(cone)

    compare = add_command(actions, "compare", "Set our values beside its own.", _compare)
    compare.add_argument("input", metavar="IN", help="a result of paired annotate")
    add_output_options(compare, required=False, plot=True)
    _add_catalog_options(compare)
    _add_match_options(compare)


def _add_match_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--radius", help="for positions: arcsec, or with a unit (default: 2)")
    parser.add_argument("--epoch", metavar="YEAR", help="the year of the positions")
    add_column_option(parser)


def _add_catalog_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--catalog", metavar="FILE", help="your copy, not the downloaded one")
    _add_member_option(parser)


def _add_member_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--member", metavar="NAME", help="which of several tables is the catalogue")


def _open_catalog(arguments: argparse.Namespace) -> "Catalog":
    from paired._catalog import Catalog

    return Catalog(arguments.catalog, member=arguments.member)


def _download(arguments: argparse.Namespace) -> None:
    from paired._catalog import Catalog
    from paired._catalog.zenodo import check_zenodo

    if arguments.list:
        print(f"Zenodo {check_zenodo(arguments.zenodo_url)}.")
        return
    catalog = Catalog.download(
        zenodo_url=arguments.zenodo_url, member=arguments.member, columns=arguments.columns
    )
    say(f"{str(catalog).strip('<>')} is ready at {catalog.path}")


def _match(arguments: argparse.Namespace) -> None:
    from paired._api.tables import CatalogMatch
    from paired._batch.output import check_target

    check_outputs(arguments, table=False)
    check_target(arguments.output, overwrite=arguments.overwrite)  # before hours of indexing
    settings, catalog = read_settings(arguments), _open_catalog(arguments)
    stamp = f"{catalog.path} {catalog.path.stat().st_mtime_ns}"
    run_task(arguments, CatalogMatch(settings, catalog, stamp))


def _cone(arguments: argparse.Namespace) -> None:
    from paired import _files

    check_outputs(arguments)
    centre = " ".join(arguments.centre)
    stars = _open_catalog(arguments).query_region(centre, radius=arguments.radius)
    _files.write_table(stars, arguments.output, overwrite=arguments.overwrite)
    say(f"{len(stars):,} stars of the catalogue are in the cone.")


def _compare(arguments: argparse.Namespace) -> None:
    from paired import _files
    from paired.plot._figure import saved_figure

    check_outputs(arguments, in_place=False)
    table = _files.read_table(arguments.input)
    comparison = _open_catalog(arguments).compare(
        table, radius=arguments.radius, epoch=arguments.epoch, columns=arguments.columns
    )
    say(str(comparison))
    if arguments.plot:
        from paired.plot._comparisons import QUANTITIES, catalog_comparison

        with saved_figure(arguments.plot, overwrite=arguments.overwrite, columns=3) as axes:
            for ax, quantity in zip(axes, QUANTITIES, strict=True):
                catalog_comparison(comparison, quantity=quantity, ax=ax)
    if arguments.output:
        _files.write_table(comparison.stars, arguments.output, overwrite=arguments.overwrite)
