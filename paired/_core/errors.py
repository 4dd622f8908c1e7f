"""Everything that the package raises or warns, and the warnings that it keeps back."""

import gc
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from astropy.utils.exceptions import AstropyUserWarning

from paired._core.public import public


@public
class PairedError(Exception):
    """Something stopped the job. The message names the cause and, where there is one, the cure."""


class InputError(PairedError, ValueError):
    """A table, file or argument that cannot be used."""


@public
class PairedWarning(AstropyUserWarning):
    """The job went on, but the result deserves a second look."""


def warn(message: str) -> None:
    """Issue a `PairedWarning`."""
    warnings.warn(message, PairedWarning, stacklevel=3)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Say which of several inputs a refusal is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from error


# The filters are global, so two threads must not restore each other's.
_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Ignore the warnings of astropy and openpyxl, but not ours from other threads.

    Garbage collection waits too. astropy has NumPy parse types such as "2f8" with ``ast``, which
    is not safe from other threads if a collection starts meanwhile (see `paired._core.npz`).
    """
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"astropy|openpyxl")
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        finally:
            if was_collecting:
                gc.enable()
