"""Options that several commands share."""

import argparse
import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from paired._core.errors import InputError

if TYPE_CHECKING:
    from paired._api.pipeline import Task
    from paired._batch.run import Result
    from paired._core.settings import Settings

_Answer = TypeVar("_Answer")
Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Run = Callable[[argparse.Namespace], int | None]
"""A command's work, which may return an exit status. Its heavy imports belong inside it."""


def say(text: str) -> None:
    """Print to standard error, which takes all progress, summaries and failures."""
    print(text, file=sys.stderr)


def add_command(commands: Commands, name: str, summary: str, run: Run) -> argparse.ArgumentParser:
    """Add a command that calls `run` with the parsed arguments."""
    parser = commands.add_parser(name, help=summary, description=summary)
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")
    parser.set_defaults(run=run)
    return parser


def add_output_options(
    parser: argparse.ArgumentParser, *, required: bool, plot: bool = False
) -> None:
    """``-o``, ``--overwrite`` and, if asked for, ``--plot``."""
    parser.add_argument(
        "-o", "--output", required=required, metavar="OUT", help="its suffix sets the format"
    )
    if plot:
        parser.add_argument("--plot", metavar="FILE", help="save a figure (.png, .pdf, .svg)")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")


def check_outputs(
    arguments: argparse.Namespace, *, table: bool = True, in_place: bool = True
) -> None:
    """Refuse the paths of ``--plot``, and of ``-o`` if it is a table, before the work is done."""
    _check_inputs_are_kept(arguments, in_place)
    if table and arguments.output:
        from paired._files import check_output

        check_output(arguments.output, overwrite=arguments.overwrite)
    if getattr(arguments, "plot", None):
        from paired.plot._figure import check_figure

        check_figure(arguments.plot, overwrite=arguments.overwrite)


def _check_inputs_are_kept(arguments: argparse.Namespace, in_place: bool) -> None:
    """Refuse outputs that name inputs. Only a result with all the input's rows goes `in_place`."""
    from paired._core.paths import check_apart

    given = vars(arguments)
    tables = [given.get("input"), *given.get("inputs", ())]
    if given.get("output") and not in_place:
        from paired._files import list_inputs

        tables += list_inputs(given.get("inputs", ()))
    names = ("noise_map", "catalog", "gaia", "cells", "map", "population", "velocities")
    others = [given.get(name) for name in names]
    others = [other for other in others if isinstance(other, str)]
    check_apart(given.get("plot"), tables + others, "an input")
    check_apart(given.get("plot"), [given.get("output")], "the output")
    check_apart(given.get("output"), others if in_place else tables + others, "an input")


def add_column_option(parser: argparse.ArgumentParser) -> None:
    """``--column``, which arrives as the dictionary ``columns``."""
    parser.add_argument(
        "--column",
        dest="columns",
        action=_ColumnChoice,
        metavar="GAIA_NAME=YOURS",
        help="say which of your columns is which, as in radial_velocity_error=e_RV; may repeat",
    )


def add_noise_options(parser: argparse.ArgumentParser) -> None:
    """``--method``, ``--noise-map`` and ``--no-spread``, the last of which sets ``spread``."""
    parser.add_argument(
        "--method",
        choices=("all", "paper"),
        default="all",
        help="weigh all of Gaia's evidence (the default), or the velocity error alone",
    )
    parser.add_argument("--noise-map", metavar="FILE", help="use this map, not the default one")
    parser.add_argument(
        "--no-spread",
        dest="spread",
        action="store_false",
        help="leave out the star-to-star spread in noise, as the paper does",
    )


def add_prior_option(parser: argparse.ArgumentParser) -> None:
    """``--prior``."""
    parser.add_argument(
        "--prior",
        action=_PriorChoice,
        metavar="NAME=VALUE",
        help="an argument of paired.OrbitPrior, as in period=1,100 or light=none; may repeat",
    )


def add_velocity_options(parser: argparse.ArgumentParser) -> None:
    """``--unit`` and ``--floor``, for epoch velocities."""
    parser.add_argument("--unit", help="of the velocities, m/s or km/s, if the file does not say")
    parser.add_argument(
        "--floor",
        type=float,
        default=0.1,
        metavar="KM_S",
        help="less scatter than this is no stellar companion; 0 for planets (default: %(default)s)",
    )


def add_tap_option(parser: argparse.ArgumentParser) -> None:
    """``--tap-url`` and ``--login``."""
    parser.add_argument(
        "--tap-url", metavar="URL", help="a TAP service, or one of esa, ari, aip, noirlab, vizier"
    )
    parser.add_argument(
        "--login",
        action="store_true",
        help="sign in to it first: asks, or reads PAIRED_ESA_USER and PAIRED_ESA_PASSWORD, or "
        "PAIRED_AIP_TOKEN",
    )


def add_service_options(parser: argparse.ArgumentParser) -> None:
    """Those of `add_tap_option`, and ``--simbad-url``, for a command that may meet names."""
    add_tap_option(parser)
    parser.add_argument("--simbad-url", metavar="URL", help="the TAP service that resolves names")


def add_datalink_option(parser: argparse.ArgumentParser) -> None:
    """``--datalink-url``."""
    parser.add_argument("--datalink-url", metavar="URL", help="the service with DR4's epochs")


def sign_in_if_asked(arguments: argparse.Namespace) -> None:
    """Act on ``--login``."""
    if getattr(arguments, "login", False):
        from paired._archive.login import sign_in

        if getattr(arguments, "offline", False):
            raise InputError("--login cannot go with --offline.")
        sign_in(arguments.tap_url)


def add_star_options(parser: argparse.ArgumentParser) -> None:
    """All that says how a user's stars are read, completed from the archive and scored."""
    add_noise_options(parser)
    add_prior_option(parser)
    add_column_option(parser)
    parser.add_argument(
        "--overwrite-columns",
        action="store_true",
        help="replace columns of your own that have the names of ours, or that differ from Gaia's",
    )
    parser.add_argument("--offline", action="store_true", help="never ask the archive")
    add_release_option(parser)
    add_service_options(parser)


def add_release_option(parser: argparse.ArgumentParser) -> None:
    """``--release``."""
    parser.add_argument(
        "--release",
        type=str.lower,
        choices=("dr3", "dr4"),
        help="the Gaia release (default: as the table's own marks say, or else dr3)",
    )


def add_table_options(parser: argparse.ArgumentParser, *, plot: bool = True) -> None:
    """All that a command takes if it adds columns to tables of any size."""
    parser.add_argument("inputs", nargs="+", metavar="IN", help="tables of stars, or a folder")
    add_output_options(parser, required=True, plot=plot)
    add_star_options(parser)
    add_fetch_options(parser)
    add_large_input_options(parser)


def add_fetch_options(parser: argparse.ArgumentParser) -> None:
    """``--fetch-all``, ``--radius`` and ``--epoch``."""
    parser.add_argument(
        "--fetch-all",
        action="store_true",
        help="fetch every Gaia column that sharpens the verdict, even if the four needed are there",
    )
    add_match_options(parser)


def add_match_options(parser: argparse.ArgumentParser) -> None:
    """``--radius`` and ``--epoch``."""
    parser.add_argument("--radius", help="of a match by position (default: 2 arcsec)")
    parser.add_argument("--epoch", help="of your positions, such as 2000, if you know it")


def add_large_input_options(parser: argparse.ArgumentParser) -> None:
    """``--workers``, ``--scheduler`` and ``--chunk-rows``."""
    large = parser.add_argument_group(
        "large inputs",
        "An OUT without a suffix becomes a folder of Parquet files. A run that was stopped goes on "
        "where it left off.",
    )
    where = large.add_mutually_exclusive_group()
    where.add_argument("--workers", type=_count, metavar="N", help="run N Dask workers here")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add_chunk_option(large)


def add_chunk_option(parser: "argparse._ActionsContainer") -> None:
    """``--chunk-rows``."""
    parser.add_argument(
        "--chunk-rows",
        type=_count,
        metavar="N",
        help="rows to hold at once; fewer take less memory",
    )


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """A command's options under the names of a public function's arguments."""
    return {**vars(arguments), "fetch": not getattr(arguments, "offline", False)}


def read_settings(arguments: argparse.Namespace) -> "Settings":
    """The options that are named as `paired.annotate`'s arguments are, checked."""
    from paired._api.pipeline import settings_of

    return settings_of(read_options(arguments))


def call_with(function: Callable[..., _Answer], stars: object, options: dict[str, Any]) -> _Answer:
    """Call a public function with those of the options that it takes, and that were given."""
    names = inspect.signature(function).parameters
    given = {name: value for name, value in options.items() if name in names and value is not None}
    return function(stars, **given)


def run_task(arguments: argparse.Namespace, task: "Task") -> "Result":
    """Take the inputs to the output as the options for large inputs ask, and give the summary."""
    from paired._batch import run_files

    result = run_files(
        arguments.inputs,
        arguments.output,
        task,
        overwrite=arguments.overwrite,
        chunk_rows=arguments.chunk_rows,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        say=say,
    )
    say(str(result.summary))
    if result.sources:
        say(result.sources)
    return result


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)


class _ColumnChoice(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: object,
        option_string: str | None = None,
    ) -> None:
        gaia_name, equals, own_name = str(value).partition("=")
        if not (gaia_name and equals):
            parser.error(f"--column takes GAIA_NAME=YOURS, not {value!r}")
        namespace.columns = {**(namespace.columns or {}), gaia_name: own_name or None}


class _PriorChoice(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        value: object,
        option_string: str | None = None,
    ) -> None:
        from paired._model.prior import DEFAULT_PRIOR

        name, _, text = str(value).partition("=")
        prior, name = namespace.prior or DEFAULT_PRIOR, name.replace("-", "_")
        if name not in vars(prior) or not text:
            parser.error(f"--prior takes NAME=VALUE, with any of {', '.join(vars(prior))}")
        given: Any = text if isinstance(vars(prior)[name], str) else text.split(",")
        try:
            namespace.prior = replace(prior, **{name: given})
        except InputError as error:
            parser.error(f"--prior: {error}")
