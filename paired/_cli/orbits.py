"""``paired orbits``."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from paired._cli.options import (
    Commands,
    add_column_option,
    add_command,
    add_large_input_options,
    add_output_options,
    add_prior_option,
    add_velocity_options,
    check_outputs,
    read_options,
    run_task,
)

if TYPE_CHECKING:
    from paired._api.orbits import OrbitsTask

_DRAWN = 4


def add_orbits(commands: Commands) -> None:
    """``paired orbits``."""
    summary = "from epoch velocities: which stars vary, and on what orbits"
    parser = add_command(commands, "orbits", summary, _orbits)
    parser.add_argument("inputs", nargs="+", metavar="IN", help="tables of epochs, or a folder")
    add_output_options(parser, required=True, plot=True)
    add_velocity_options(parser)
    add_prior_option(parser)
    add_column_option(parser)
    parser.add_argument(
        "--offline", action="store_true", help="as elsewhere; epochs need no archive"
    )
    add_large_input_options(parser)


def _orbits(arguments: argparse.Namespace) -> None:
    from paired._api.orbits import OrbitsTask

    task = OrbitsTask.of(read_options(arguments))
    check_outputs(arguments, table=False, in_place=False)
    run_task(arguments, task)
    if arguments.plot:
        _plot(arguments, task)


def _plot(arguments: argparse.Namespace, task: "OrbitsTask") -> None:
    """Draw the best candidates. Their epochs are read again, as they may be among millions."""
    import warnings

    from paired import _files
    from paired._batch.best_orbits import best_fits
    from paired.plot._epochs import save_orbits

    with warnings.catch_warnings(action="ignore"):  # they have been given once
        fits = best_fits(task, _files.list_inputs(arguments.inputs), Path(arguments.output), _DRAWN)
    views = {name: fit.view() for name, fit in fits.items()}
    save_orbits(views, arguments.plot, overwrite=arguments.overwrite)
