"""``paired explain``: find one star, and say what is known of it."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from paired._cli.options import (
    Commands,
    add_command,
    add_star_options,
    add_velocity_options,
    check_outputs,
    read_options,
    say,
)
from paired._core.errors import InputError
from paired._core.settings import conf

if TYPE_CHECKING:
    from astropy.table import Table

    from paired._core.settings import Choices

_ROWS_LISTED = 5


def add_explain(commands: Commands) -> None:
    """``paired explain``."""
    summary = "one star: the evidence, the verdict and what could hide"
    parser = add_command(commands, "explain", summary, _explain)
    parser.set_defaults(usage_error=parser.error)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("target", nargs="?", metavar="NAME_OR_ID", help='such as "HD 114762"')
    which.add_argument("--row", type=int, metavar="N", help="of --table, counting from 0")
    parser.add_argument("--table", metavar="FILE", help="take the star from your own table")
    parser.add_argument(
        "--velocities", metavar="FILE", help="its epochs, as paired orbits takes them"
    )
    add_velocity_options(parser)
    parser.add_argument(
        "--contrast",
        action="append",
        metavar="FILE",
        help="a contrast curve: a table, or ExoFOP's sensitivity file (may be repeated)",
    )
    parser.add_argument(
        "--band",
        action="append",
        help="of curves that name none, such as Ks or 832nm (once, or once for each curve)",
    )
    measured: dict[str, Any] = {"type": _measurement, "metavar": "VALUE[,ERROR]"}
    parser.add_argument("--mass", **measured, help="the star's, in solar masses")
    parser.add_argument(
        "--period",
        **measured,
        help="the companion's, in days (default: the row's; 'none' ignores it)",
    )
    parser.add_argument("--transit-time", **measured, help="in the system of the velocities' times")
    parser.add_argument("--seed", type=int, default=0, help="of the samples")
    parser.add_argument("-o", "--output", metavar="OUT", help="save the posterior (.ecsv, .fits)")
    parser.add_argument("--plot", metavar="FILE", help="save a figure (.png, .pdf, .svg)")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    add_star_options(parser)
    parser.add_argument(
        "--fetch-all", action="store_true", help="fetch the Gaia columns that --table lacks"
    )


def _measurement(text: str) -> list[float] | bool:
    try:
        return text != "none" and [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be VALUE or VALUE,ERROR, not {text!r}") from None


def _explain(arguments: argparse.Namespace) -> int:
    """Print the report. The status is 1 if there is no such star."""
    from paired._api.fitting import FitTask
    from paired._files import read_table
    from paired._fit import posterior_of
    from paired._tables.physical import gaia_choices

    check_outputs(arguments, in_place=False)
    star = arguments.row if arguments.target is None else arguments.target
    if star is None and (not arguments.velocities or arguments.table):
        arguments.usage_error("one of the arguments NAME_OR_ID --row is required")
    is_looked_up = star is not None and not arguments.table
    if is_looked_up and (arguments.offline or arguments.columns or arguments.target is None):
        raise InputError("--row, --offline and --column need a table: give --table FILE.")
    velocities = read_table(arguments.velocities) if arguments.velocities else None
    task = FitTask.of({**read_options(arguments), "star": star, "velocities": velocities})
    with conf.set_temp("progress", "never"):
        if arguments.table:
            table = read_table(arguments.table)
            row = _choose_row(table, arguments, gaia_choices(arguments.columns, ("mass", "period")))
            title = arguments.target or f"Row {row} of {arguments.table}"
            report = replace(task, tell=say).report_on_row(table, row, title)
        else:
            report = task.report(star)
    print(report)
    if not report.companion and (arguments.plot or arguments.output):
        say(
            f"No {'figure' if arguments.plot else 'posterior'} was saved, as the star has no score."
        )
    if report.companion and arguments.plot:
        from paired.plot._star import save_report

        save_report(report, arguments.plot, overwrite=arguments.overwrite)
    if report.companion and arguments.output:
        posterior_of(report, task).write(arguments.output, overwrite=arguments.overwrite)
    return 0 if report.is_found else 1


def _choose_row(table: "Table", arguments: argparse.Namespace, choices: "Choices | None") -> int:
    """The one row that ``--row`` or the target names."""
    if arguments.row is not None:
        if not 0 <= arguments.row < len(table):
            raise InputError(
                f"{arguments.table} has no row {arguments.row}: it has {len(table):,} rows, and "
                "the first is row 0."
            )
        return arguments.row
    rows = _rows_named(table, arguments.target, choices)
    if not rows:
        raise InputError(
            f"No row of {arguments.table} has the name or id {arguments.target!r}. Choose one with "
            "--row, or leave out --table to ask the archive."
        )
    if len(rows) > 1:
        listed = ", ".join(map(str, rows[:_ROWS_LISTED])) + ", ..." * (len(rows) > _ROWS_LISTED)
        raise InputError(
            f"{len(rows):,} rows of {arguments.table} are {arguments.target!r} ({listed}). "
            "Choose one with --row."
        )
    return rows[0]


def _rows_named(table: "Table", target: str, choices: "Choices | None") -> list[int]:
    """The rows that give this id or name, in any of its spellings or in any column of text."""
    import numpy as np

    from paired._tables.identifiers import (
        LostDigitsError,
        identifier_columns,
        parse_identifiers,
    )
    from paired._tables.values import cell_text

    def plain(cell: object) -> str:
        return "".join(cell_text(cell).casefold().split())

    found = np.zeros(len(table), bool)
    for name, catalogue in identifier_columns(table, choices):
        # A bare number may be an id in any catalogue that the table has a column for.
        wanted = parse_identifiers(np.array([target]), "NAME_OR_ID", catalogue)
        try:
            cells = parse_identifiers(table[name], name, catalogue)
        except LostDigitsError:
            continue
        for own, (value,) in zip(vars(cells).values(), vars(wanted).values(), strict=True):
            if value:
                found |= own == value
    if not found.any() and plain(target):
        for column in table.itercols():
            if column.dtype.kind in "SUO" and column.ndim == 1:
                found |= np.array([plain(cell) == plain(target) for cell in column.tolist()], bool)
    return np.flatnonzero(found).tolist()
