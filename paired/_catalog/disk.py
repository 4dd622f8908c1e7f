"""The catalogue's corner of the cache: its names, its room and its locks."""

import re
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from paired._core.errors import PairedError
from paired._core.paths import cache_folder
from paired._core.runtime import announce

_LONGEST_NAME = 100


def catalog_folder() -> Path:
    """Where downloads and stores are kept."""
    return cache_folder("catalog")


def safe_name(name: str) -> str:
    """A name from a record or zip as one plain file name, with its suffixes kept."""
    return re.sub(r"[^A-Za-z0-9_.+-]", "_", name)[-_LONGEST_NAME:].lstrip(".") or "file"


def size_text(size: float) -> str:
    """A number of bytes, for people."""
    for unit, factor in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= factor:
            return f"{size / factor:,.1f} {unit}"
    return f"{size:.0f} bytes"


def require_space(folder: Path, size: int, purpose: str) -> None:
    """Refuse a job that the disk cannot hold, before it starts."""
    free = shutil.disk_usage(folder).free
    if free < size:
        raise PairedError(
            f"{purpose} needs at least {size_text(size)} of disk space, but {folder} has "
            f"{size_text(free)} free. Make room, or set XDG_CACHE_HOME to a larger disk's folder."
        )


@contextmanager
def write_lock(path: Path) -> Iterator[Path]:
    """Wait until no one else is making `path`; yield a scratch folder for making it."""
    from filelock import FileLock, Timeout

    scratch = path.with_name(f"{path.name}.scratch")
    lock = FileLock(path.with_name(f"{path.name}.lock"))
    with ExitStack() as stack:
        try:
            stack.enter_context(lock.acquire(timeout=1))
        except Timeout:
            announce(f"Waiting for another process that is making {path}")
            stack.enter_context(lock.acquire())
        except NotImplementedError:
            pass  # Some cluster file systems have no locks. Files still appear whole or not at all.
        # A killed process can leave gigabytes behind.
        for leftover in path.parent.glob(f".*.partial.{path.name}"):
            leftover.unlink(missing_ok=True)
        shutil.rmtree(scratch, ignore_errors=True)
        scratch.mkdir(exist_ok=True)
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        yield scratch
