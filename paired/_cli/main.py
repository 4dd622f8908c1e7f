"""Parse the command line, run the command, and turn a failure into one message."""

import argparse
import atexit
import gc
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from paired._cli.options import say, sign_in_if_asked
from paired._core import __version__
from paired._core.errors import PairedError, PairedWarning
from paired._core.settings import conf

_INTERRUPTED = 130
# Each command, and the module whose ``add_COMMAND`` adds it.
_COMMANDS = {
    "annotate": "per_star",
    "companions": "per_star",
    "vet": "per_star",
    "orbits": "orbits",
    "limits": "per_star",
    "demo": "per_star",
    "query": "services",
    "explain": "explain",
    "completeness": "sensitivity",
    "fraction": "sensitivity",
    "validate": "sensitivity",
    "noise": "noise",
    "catalog": "services",
    "check": "services",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run ``paired`` and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = _build_parser(words[0] if words else None).parse_args(words)
    if argv is None:  # the process is ours, and not some program's that calls us
        _start_quickly()
    progress = "never" if getattr(arguments, "quiet", False) else "always"
    simbad_url = getattr(arguments, "simbad_url", None) or conf.simbad_url
    datalink_url = getattr(arguments, "datalink_url", None) or conf.datalink_url
    try:
        with (
            conf.set_temp("progress", progress),
            conf.set_temp("simbad_url", simbad_url),
            conf.set_temp("datalink_url", datalink_url),
            _short_warnings(),
            _clean_termination(),
        ):
            sign_in_if_asked(arguments)
            return arguments.run(arguments) or 0
    except (PairedError, OSError) as error:
        say(f"paired: error: {error}")
        return 1
    except KeyboardInterrupt:
        say("paired: interrupted")
        return _INTERRUPTED


def _start_quickly() -> None:
    """Keep the garbage collector from searching libraries, as they load and again at exit.

    For a short list of stars that would be a sixth of the time.
    """
    gc.disable()
    import_module("paired._api.pipeline")
    gc.freeze()
    gc.enable()
    atexit.register(gc.freeze)


def _build_parser(wanted: str | None) -> argparse.ArgumentParser:
    """A parser for the command that is wanted; for all of them, if that is no command."""
    parser = argparse.ArgumentParser(
        prog="paired", description="Find binary stars from Gaia's radial velocities."
    )
    parser.add_argument("--version", action="version", version=f"paired {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in [str(wanted)] if wanted in _COMMANDS else _COMMANDS:
        getattr(import_module(f"paired._cli.{_COMMANDS[name]}"), f"add_{name}")(subparsers)
    return parser


@contextmanager
def _short_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("default", PairedWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"paired: warning: {message}")
        yield


@contextmanager
def _clean_termination() -> Iterator[None]:
    """Treat a scheduler's SIGTERM as Ctrl-C, so that partial files and server jobs are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
