"""``paired orbits``."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from paired._cli.options import (
    Commands,
    add_column_option,
    add_command,
    add_datalink_option,
    add_large_input_options,
    add_match_options,
    add_output_options,
    add_prior_option,
    add_release_option,
    add_service_options,
    add_velocity_options,
    check_outputs,
    read_options,
    run_task,
    say,
)
from paired._core.errors import InputError

if TYPE_CHECKING:
    from paired._api.orbits import OrbitsTask

_DRAWN = 4


def add_orbits(commands: Commands) -> None:
    """``paired orbits``."""
    summary = "from epoch velocities: which stars vary, and on what orbits"
    parser = add_command(commands, "orbits", summary, _orbits)
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help="tables of epochs, or a folder; with --release, of stars",
    )
    add_output_options(parser, required=True, plot=True)
    add_velocity_options(parser)
    add_prior_option(parser)
    add_column_option(parser)
    parser.add_argument("--offline", action="store_true", help="never ask the archive")
    add_release_option(parser)
    add_service_options(parser)
    add_datalink_option(parser)
    add_match_options(parser)
    add_large_input_options(parser)


def _orbits(arguments: argparse.Namespace) -> None:
    from paired._api.orbits import OrbitsTask

    options = read_options(arguments)
    check_outputs(arguments, table=False, in_place=False)
    if _lists_stars(arguments, options):
        _of_targets(arguments, options)
        return
    run_task(arguments, task := OrbitsTask.of(options))
    if arguments.plot:
        _plot(arguments, task, arguments.inputs, Path(arguments.output))


def _lists_stars(arguments: argparse.Namespace, options: dict[str, Any]) -> bool:
    from paired._api.target_orbits import are_targets
    from paired._batch.chunks import first_rows

    # A pipe can be read only once, and a zip's files are epochs.
    path = Path(arguments.inputs[0]).expanduser()
    return path.is_file() and path.suffix != ".zip" and are_targets(first_rows(path), options)


def _of_targets(arguments: argparse.Namespace, options: dict[str, Any]) -> None:
    from tempfile import TemporaryDirectory

    from paired import _files
    from paired._api.orbits import OrbitsTask
    from paired._api.target_orbits import orbits_of_targets

    if arguments.inputs[1:] or arguments.workers or arguments.scheduler:
        raise InputError(
            "A list of stars must be one file, and takes no --workers or --scheduler: fetching "
            "their epochs is far slower than fitting them."
        )
    check_outputs(arguments, in_place=False)
    task = OrbitsTask.of(options | {"columns": None, "unit": None})
    found = orbits_of_targets(_files.read_table(arguments.inputs[0]), options, task)
    _files.write_table(found.result, arguments.output, overwrite=arguments.overwrite)
    say(str(task.summary.of(found.result)))
    if arguments.plot:
        with TemporaryDirectory() as folder:
            _files.write_table(found.epochs, epochs := Path(folder) / "epochs.parquet")
            _files.write_table(found.stars, stars := Path(folder) / "stars.parquet")
            _plot(arguments, task, [epochs], stars)


def _plot(
    arguments: argparse.Namespace, task: "OrbitsTask", inputs: list[Path], result: Path
) -> None:
    """Draw the best candidates. Their epochs are read again, as they may be among millions."""
    import warnings

    from paired import _files
    from paired._batch.best_orbits import best_fits
    from paired.plot._epochs import save_orbits

    with warnings.catch_warnings(action="ignore"):  # they have been given once
        fits = best_fits(task, _files.list_inputs(inputs), result, _DRAWN)
    views = {name: fit.view() for name, fit in fits.items()}
    save_orbits(views, arguments.plot, overwrite=arguments.overwrite)
