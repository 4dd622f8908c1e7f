"""Share array work among this machine's cores, with threads: NumPy and JAX release the GIL."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

_MOST_THREADS = 8  # beyond this the GIL is the limit


def usable_cores() -> int:
    """The cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def for_blocks(work: Callable[[slice], None], length: int, size: int) -> None:
    """Call `work` on each block of `size` rows, in any order."""
    blocks = [slice(start, min(start + size, length)) for start in range(0, length, size)]
    threads = min(len(blocks), usable_cores(), _MOST_THREADS)
    if threads <= 1:
        for block in blocks:
            work(block)
        return
    # A pool for each call: one that lasted would be dead in a forked child.
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, blocks))
