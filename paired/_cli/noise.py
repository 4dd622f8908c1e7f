"""``paired noise``: fit a noise map, and look at one."""

import argparse
from typing import TYPE_CHECKING, Any

from paired._cli.options import (
    Commands,
    add_column_option,
    add_command,
    add_release_option,
    add_tap_option,
    check_outputs,
    say,
)
from paired._core.dr4 import read_release
from paired._core.errors import InputError
from paired._core.gaia import RELEASE
from paired._core.paths import check_writable

if TYPE_CHECKING:
    from paired._api.noise_map import NoiseMap


def add_noise(commands: Commands) -> None:
    """``paired noise``."""
    summary = "Fit or show a map of single stars' velocity noise."
    parser = commands.add_parser("noise", help=summary, description=summary)
    actions = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    fit = add_command(actions, "fit", "Fit a noise map to any number of stars.", _fit)
    fit.add_argument("inputs", metavar="IN", nargs="*", help="tables of Gaia stars, or folders")
    fit.add_argument("-o", "--output", metavar="MAP.h5", help="the map to write")
    fit.add_argument("--default", action="store_true", help="make it your default, from now on")
    add_release_option(fit)
    fit.add_argument("--cells", metavar="FILE", help="a table of noise values known already")
    fit.add_argument(
        "--assume-transits", type=int, metavar="N", help="for stars that lack rv_nb_transits"
    )
    add_column_option(fit)
    fit.add_argument(
        "--archive",
        action="store_true",
        help="add 300,000 stars from the Gaia archive (ten minutes)",
    )
    fit.add_argument(
        "--per-cell",
        type=int,
        metavar="N",
        help="instead, search all of Gaia for N in each cell (hours)",
    )
    add_tap_option(fit)
    fit.add_argument(
        "--catalog",
        nargs="?",
        const="",
        metavar="FILE",
        help="recover the paper's map from its catalogue (default: the downloaded copy)",
    )
    fit.add_argument("--member", metavar="NAME", help="which of several tables is the catalogue")
    _add_plot_options(fit)

    show = add_command(actions, "show", "Describe a noise map.", _show)
    show.add_argument("map", metavar="MAP.h5", nargs="?", help="default: the map in use")
    add_release_option(show)
    _add_plot_options(show)


def _add_plot_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--plot", metavar="FILE", help="save a figure (.png, .pdf, .svg)")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def _fit(arguments: argparse.Namespace) -> None:
    _check_sources(arguments)
    if arguments.output:
        check_writable(arguments.output, overwrite=arguments.overwrite)
    _check_plot(arguments)
    if arguments.catalog is None:
        noise_map = _fit_stars(arguments)
    else:
        from paired._api.noise_map import NoiseMap
        from paired._catalog.paper_map import recover_noise_map

        found = recover_noise_map(arguments.catalog or None, member=arguments.member)
        noise_map = NoiseMap(found._grid, found._record)
    if arguments.output:
        noise_map.write(arguments.output, overwrite=arguments.overwrite)
    say(f"{noise_map}\n")
    if arguments.archive:
        from paired._api.noise_map import resolve_noise_map
        from paired._noise.compare import describe_difference
        from paired._noise.fitted import PACKAGED_MAP

        say(f"{describe_difference(noise_map, resolve_noise_map(PACKAGED_MAP))}\n")
    if arguments.output:
        say(f"Wrote {arguments.output}. Use it with --noise-map.")
    if arguments.default:
        from paired._api.release_maps import make_default

        say(f"{make_default(noise_map)} now makes it your default for {noise_map.release}.")
    _plot(noise_map, arguments)


def _check_sources(arguments: argparse.Namespace) -> None:
    to_fit = arguments.inputs or arguments.cells or arguments.archive
    if arguments.catalog is None and not to_fit:
        raise InputError("Nothing to fit. Name tables of stars, --cells, --archive or --catalog.")
    if not (arguments.output or arguments.default):
        raise InputError("Say where the map goes: -o MAP.h5, --default, or both.")
    fit_options = (
        arguments.release == "dr4" or arguments.columns or arguments.assume_transits is not None
    )
    if arguments.catalog is not None and (to_fit or fit_options):
        raise InputError(
            "--catalog recovers the paper's map as it is, so it goes with no other stars, "
            "--cells, --archive, --assume-transits, --column or --release dr4."
        )
    if not arguments.archive and (arguments.tap_url or arguments.per_cell is not None):
        raise InputError("--tap-url and --per-cell go with --archive.")
    if arguments.per_cell is not None and arguments.per_cell < 1:
        raise InputError(f"--per-cell must be 1 or more, not {arguments.per_cell}.")
    if arguments.member and arguments.catalog is None:
        raise InputError("--member goes with --catalog.")


def _fit_stars(arguments: argparse.Namespace) -> "NoiseMap":
    from paired import _files
    from paired._api.noise_fit import archive_sample
    from paired._api.noise_map import NoiseMap

    sources: list[Any] = _files.list_inputs(arguments.inputs) if arguments.inputs else []
    if arguments.archive:
        release = read_release(arguments.release) or RELEASE
        sources.append(archive_sample(release, arguments.tap_url, arguments.per_cell))
    return NoiseMap.fit(
        sources,
        arguments.cells,
        assume_transits=arguments.assume_transits,
        columns=arguments.columns,
        release=arguments.release,
    )


def _show(arguments: argparse.Namespace) -> None:
    from paired._api.noise_map import resolve_noise_map

    _check_plot(arguments)
    noise_map = resolve_noise_map(arguments.map, read_release(arguments.release) or RELEASE)
    print(noise_map)
    _plot(noise_map, arguments)


def _check_plot(arguments: argparse.Namespace) -> None:
    check_outputs(arguments, table=False, in_place=False)


def _plot(noise_map: "NoiseMap", arguments: argparse.Namespace) -> None:
    if not arguments.plot:
        return
    from itertools import product

    from paired.plot import _noise_map
    from paired.plot._figure import saved_figure

    panels = product(_noise_map.LAYERS, _noise_map.QUANTITIES)
    with saved_figure(arguments.plot, overwrite=arguments.overwrite, columns=3, rows=2) as axes:
        for ax, (layer, quantity) in zip(axes, panels, strict=True):
            _noise_map.noise_map(noise_map, quantity=quantity, layer=layer, ax=ax)
