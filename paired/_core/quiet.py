"""Keep other libraries' remarks on a file's style from the user."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# The filters are global, so two threads must not restore each other's.
_LOCK = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """Ignore the warnings of astropy and openpyxl, but not ours from other threads."""
    with _LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"astropy|openpyxl")
        yield
