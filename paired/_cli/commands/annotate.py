"""``paired annotate``: the main job."""

import argparse
from typing import Any

from paired._cli.options import (
    add_column_option,
    add_command,
    add_noise_options,
    add_output_options,
    add_tap_option,
    say,
)


def register(commands: Any) -> None:
    """Add the command."""
    parser = add_command(commands, "annotate", "add p-values and semi-amplitudes to a table", run)
    parser.add_argument("inputs", nargs="+", metavar="IN", help="tables of stars, or a folder")
    add_output_options(parser, required=True, plot=True)
    add_noise_options(parser)
    parser.add_argument(
        "--semiamplitude-below",
        type=float,
        default=0.01,
        metavar="P",
        help="give a semi-amplitude to stars with a p-value below this (default: %(default)s)",
    )
    add_column_option(parser)
    parser.add_argument(
        "--overwrite-columns",
        action="store_true",
        help="replace columns of your own that have the names of ours",
    )
    parser.add_argument("--offline", action="store_true", help="never ask the archive")
    add_tap_option(parser)
    parser.add_argument("--radius", help="of a match by position (default: 2 arcsec)")
    parser.add_argument("--epoch", help="of your positions, such as 2000, if you know it")


def run(arguments: argparse.Namespace) -> None:
    """Annotate the inputs."""
    from astropy.table import vstack

    from paired import _io
    from paired._scoring import Summary
    from paired._table import annotate

    _io.check_output(arguments.output, overwrite=arguments.overwrite)
    if arguments.plot:
        from paired.plot._figure import check_figure

        check_figure(arguments.plot, overwrite=arguments.overwrite)
    tables = [_io.read_table(path) for path in _io.list_inputs(arguments.inputs)]
    result = annotate(
        tables[0] if len(tables) == 1 else vstack(tables),
        fetch=not arguments.offline,
        noise_map=arguments.noise_map,
        spread=arguments.spread,
        semiamplitude_below=arguments.semiamplitude_below,
        columns=arguments.columns,
        tap_url=arguments.tap_url,
        radius=arguments.radius,
        epoch=arguments.epoch,
        overwrite_columns=arguments.overwrite_columns,
    )
    _io.write_table(result, arguments.output, overwrite=arguments.overwrite)
    say(str(Summary.of(result)))
    if arguments.plot:
        from paired.plot._overview import save_overview

        save_overview(
            result, arguments.plot, overwrite=arguments.overwrite, columns=arguments.columns
        )
