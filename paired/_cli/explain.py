"""``paired explain``: find one star, and say what is known of it."""

import argparse
from typing import TYPE_CHECKING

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

    from paired._api.pipeline import Options
    from paired._api.report import Report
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
    parser.add_argument("--mass", type=float, help="the star's, in solar masses")
    parser.add_argument("--plot", metavar="FILE", help="save a figure (.png, .pdf, .svg)")
    parser.add_argument("--overwrite", action="store_true", help="replace a figure that exists")
    add_star_options(parser)
    parser.add_argument(
        "--fetch-all", action="store_true", help="fetch the Gaia columns that --table lacks"
    )


def _explain(arguments: argparse.Namespace) -> int:
    """Print the report. The status is 1 if there is no such star."""
    from paired._files import read_table
    from paired._fit import FitTask
    from paired._tables.physical import gaia_choices

    check_outputs(arguments, table=False)
    if arguments.target is None and arguments.row is None:
        if not arguments.velocities or arguments.table:
            arguments.usage_error("one of the arguments NAME_OR_ID --row is required")
        return _with_epochs(arguments, None, {**read_options(arguments), "columns": None})
    if not arguments.table and (arguments.offline or arguments.columns or arguments.target is None):
        raise InputError("--row, --offline and --column need a table: give --table FILE.")
    task = FitTask.of(read_options(arguments))
    with conf.set_temp("progress", "never"):
        if arguments.table:
            table = read_table(arguments.table)
            row = _choose_row(table, arguments, gaia_choices(arguments.columns, ("mass",)))
            title = arguments.target or f"Row {row} of {arguments.table}"
            report = task.report_on_row(table, row, title)
        else:
            report = task.report(arguments.target)
    if arguments.velocities and report.is_found:
        return _with_epochs(arguments, report, read_options(arguments))
    print(report)
    if arguments.plot and report.is_scored:
        from paired.plot._star import save_report

        save_report(report, arguments.plot, overwrite=arguments.overwrite)
    elif arguments.plot:
        say("No figure was saved, as the star has no score.")
    return 0 if report.is_found else 1


def _with_epochs(arguments: argparse.Namespace, report: "Report | None", options: "Options") -> int:
    """Print the orbit of ``--velocities``. ``--column`` is for them if no star is named."""
    from paired._api.orbits import OrbitsTask
    from paired._files import read_table
    from paired._fit import FitTask
    from paired.plot._epochs import save_orbits

    task = OrbitsTask.of({**options, "columns": None if report else arguments.columns})
    posterior = FitTask.of(options).with_epochs(report, read_table(arguments.velocities), task)
    print(posterior)
    if arguments.plot:
        title = report.title if report else posterior._epochs.name
        save_orbits({title: posterior._epochs}, arguments.plot, overwrite=arguments.overwrite)
    return 0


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
