"""Catch a task's warnings, so that they reach the user once, wherever and whenever it ran."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from paired._core.errors import PairedWarning

# Python's warning settings are global, so the threads of a Dask worker share one catcher.
_lock = threading.Lock()
_catcher = ExitStack()
_caught: dict[int, list[str]] = {}


@contextmanager
def caught_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each distinct `PairedWarning` that this thread issues."""
    thread = threading.get_ident()
    with _lock:
        if not _caught:
            _catcher.enter_context(_catching())
        messages = _caught[thread] = []
    try:
        yield messages
    finally:
        with _lock:
            del _caught[thread]
            if not _caught:
                _catcher.close()


@contextmanager
def _catching() -> Iterator[None]:
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Any, category: type[Warning], *place: Any) -> None:
            messages = _caught.get(threading.get_ident())
            if messages is None or not issubclass(category, PairedWarning):
                show(message, category, *place)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.simplefilter("always", PairedWarning)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield
