"""The commands that add columns to a user's stars, and the demonstration of them."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

from paired._cli.options import (
    Commands,
    add_command,
    add_output_options,
    add_table_options,
    check_outputs,
    read_options,
    run_task,
    say,
)

if TYPE_CHECKING:
    from astropy.table import Table

    from paired._api.pipeline import Task


def add_annotate(commands: Commands) -> None:
    """``paired annotate``."""
    parser = add_command(
        commands, "annotate", "add p-values and semi-amplitudes to a table", _annotate
    )
    add_table_options(parser)
    _add_semiamplitude_option(parser)


def _add_semiamplitude_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--notes",
        action=argparse.BooleanOptionalAction,
        help="add each row's flags in words (default: for small inputs)",
    )
    parser.add_argument(
        "--semiamplitude-below",
        type=float,
        default=0.01,
        metavar="P",
        help="give a semi-amplitude to stars with a p-value below this (default: %(default)s)",
    )


def _annotate(arguments: argparse.Namespace) -> None:
    from paired._api.pipeline import Task

    shown = _run(arguments, Task.of(read_options(arguments)))
    if shown is not None:
        from paired.plot._scores import save_overview

        table, title = shown
        save_overview(
            table,
            arguments.plot,
            overwrite=arguments.overwrite,
            columns=arguments.columns,
            title=title,
        )


def add_companions(commands: Commands) -> None:
    """``paired companions``."""
    parser = add_command(
        commands, "companions", "add each companion's period and mass to a table", _companions
    )
    add_table_options(parser)
    _add_semiamplitude_option(parser)
    parser.add_argument(
        "--mass",
        type=float,
        help="of every primary, in solar masses (default: the column mass, or --column mass=YOURS, "
        "else from the colour)",
    )


def _companions(arguments: argparse.Namespace) -> None:
    from paired._api.companions import CompanionsTask

    shown = _run(arguments, CompanionsTask.of(read_options(arguments)))
    if shown is not None:
        from paired.plot._companions import save_companions

        table, title = shown
        save_companions(table, arguments.plot, overwrite=arguments.overwrite, title=title)


def add_vet(commands: Commands) -> None:
    """``paired vet``."""
    parser = add_command(commands, "vet", "say which transiting objects of a list are stars", _vet)
    add_table_options(parser)
    parser.add_argument(
        "--period",
        type=_number_or_name,
        metavar="COLUMN_OR_DAYS",
        help="default: a column such as pl_orbper, koi_period or 'Period (days)'",
    )
    parser.add_argument(
        "--mass",
        type=float,
        help="of every host, in solar masses (default: a column such as st_mass, or --column "
        "mass=YOURS, else from the colour and luminosity)",
    )


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _vet(arguments: argparse.Namespace) -> None:
    from paired._api.vetting import VetTask

    if shown := _run(arguments, VetTask.of(read_options(arguments))):
        from paired.plot._figure import saved_figure
        from paired.plot._vetting import vetting

        with saved_figure(arguments.plot, overwrite=arguments.overwrite) as axes:
            vetting(shown[0], ax=axes[0]).set_title(shown[1])


def add_limits(commands: Commands) -> None:
    """``paired limits``."""
    summary = "add an upper limit on each star's semi-amplitude to a table"
    parser = add_command(commands, "limits", summary, _limits)
    add_table_options(parser, plot=False)
    parser.add_argument(
        "--level", type=float, default=0.95, help="the confidence (default: %(default)s)"
    )


def _limits(arguments: argparse.Namespace) -> None:
    from paired._api.limits import SemiamplitudeLimitsTask

    task = SemiamplitudeLimitsTask.of(read_options(arguments))
    check_outputs(arguments, table=False)
    run_task(arguments, task)


def _run(arguments: argparse.Namespace, task: "Task") -> "tuple[Table, str] | None":
    """Do the task and say what came of it. If a figure is wanted, give its rows and title."""
    from paired._batch import read_sample

    check_outputs(arguments, table=False)
    summary, table, _ = run_task(arguments, task)
    if not arguments.plot:
        return None
    rows = summary.rows
    if table is None:
        table = read_sample(arguments.output, rows, arguments.columns)
    return table, f"A random {len(table):,} of {rows:,} stars" if len(table) < rows else ""


def add_demo(commands: Commands) -> None:
    """``paired demo``."""
    parser = add_command(
        commands, "demo", "annotate simulated stars, and compare with the truth", _demo
    )
    add_output_options(parser, required=False, plot=True)
    parser.add_argument("--stars", type=int, default=5000, help="how many (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=1, help="of the simulation")


def _demo(arguments: argparse.Namespace) -> None:
    """Simulate, annotate and report."""
    from paired import _files
    from paired._api.epoch_simulation import describe_orbits, simulated_epochs
    from paired._api.orbits import orbits
    from paired._api.pipeline import annotate
    from paired._api.simulation import simulated_sky
    from paired._core.settings import conf
    from paired._results.summary import Summary
    from paired._tables.physical import make_rng
    from paired._validation import describe_recovery
    from paired.plot._scores import save_overview

    check_outputs(arguments)
    result = annotate(simulated_sky(arguments.stars, seed=arguments.seed))
    summary = replace(Summary.of(result), lacking=[])  # there is nothing to fetch
    say(f"Simulated stars, not Gaia's.\n\n{summary}\n\n{describe_recovery(result)}")
    epochs, truth = simulated_epochs(200, 20, 0.2, make_rng(arguments.seed))
    with conf.set_temp("progress", "never"):
        found = describe_orbits(orbits(epochs), truth)
    say(f"\nOrbits from epochs (paired orbits), for 200 simulated stars of 20 each:\n{found}")
    if arguments.output:
        _files.write_table(result, arguments.output, overwrite=arguments.overwrite)
    if arguments.plot:
        save_overview(
            result, arguments.plot, overwrite=arguments.overwrite, title="Simulated stars"
        )
