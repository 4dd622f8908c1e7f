"""How work is run: on every core, and with a progress bar."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from paired._core.settings import conf

_Result = TypeVar("_Result")
_POOL_NAME = "paired-block"
_MOST_THREADS = 8  # beyond this the GIL is the limit


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def for_blocks(work: Callable[[slice], _Result], length: int, size: int) -> list[_Result]:
    """What `work` gives for each block of `size` rows. The blocks may be done in any order."""
    blocks = [slice(start, min(start + size, length)) for start in range(0, length, size)]
    threads = min(len(blocks), usable_cores(), _MOST_THREADS)
    if threads <= 1 or threading.current_thread().name.startswith(_POOL_NAME):
        return [work(block) for block in blocks]
    # A pool for each call: one that lasted would be dead in a forked child.
    with ThreadPoolExecutor(threads, _POOL_NAME) as pool:
        return list(pool.map(work, blocks))


_PATIENCE_SECONDS = 2.0
_LOG_INTERVAL_SECONDS = 10.0


def announce(text: str) -> None:
    """Say what a long job is doing, unless progress is switched off."""
    if conf.progress != "never":
        print(text, file=sys.stderr)


def progress_bar(total: int | None, description: str, unit: str = "stars") -> Any:
    """A tqdm bar that obeys ``conf.progress``: use it in a ``with`` block and call ``update``."""
    from tqdm import tqdm

    watched = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    return tqdm(
        total=total,
        desc=description,
        unit=unit if unit == "B" else f" {unit}",
        unit_scale=total is None or total >= 10_000,
        disable=conf.progress == "never" or (conf.progress == "auto" and not watched),
        delay=_PATIENCE_SECONDS if conf.progress == "auto" else 0,
        mininterval=0.2 if watched else _LOG_INTERVAL_SECONDS,
    )
