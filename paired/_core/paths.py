"""Files that are written whole or not at all, and the cache folder."""

import errno
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from astropy.config import get_cache_dir_path

from paired._core.errors import InputError, PairedError

PathLike = str | os.PathLike[str]


def cache_folder(name: str) -> Path:
    """One part of the package's cache, created if need be."""
    try:
        # astropy passes over an XDG_CACHE_HOME that does not exist, and gigabytes would go home.
        if (chosen := Path(os.environ.get("XDG_CACHE_HOME", ""))).is_absolute():
            (chosen / "paired").mkdir(parents=True, exist_ok=True)
        folder = Path(get_cache_dir_path("paired")) / name
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PairedError(
            f"Cannot create the cache folder ({error}). Set XDG_CACHE_HOME to a writable folder."
        ) from error
    return folder


def check_writable(path: PathLike, *, overwrite: bool) -> Path:
    """Refuse an output path before the work is done, not after."""
    target = Path(path).expanduser()
    check_links(target)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Name a file.")
    if target.exists() and not target.is_file():
        raise InputError(f"{target} is a device or a pipe. Name a file.")
    if target.exists() and not overwrite:
        raise InputError(f"{target} exists. Use --overwrite (overwrite=True) to replace it.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    return target


def check_links(path: Path) -> None:
    """Refuse a path that symbolic links lead round in a circle."""
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise InputError(f"{path} is a loop of symbolic links. Name another output.") from None


def is_same_file(one: Path, other: Path) -> bool:
    """Whether two names lead to one file, by links of either kind, or would once it is written."""
    with suppress(OSError):
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def check_apart(output: PathLike | None, others: Iterable[PathLike | None], role: str) -> None:
    """Refuse an output that is also one of the other files, whose `role` the message gives."""
    for other in filter(None, others) if output else ():
        if is_same_file(Path(output or "").expanduser(), Path(other).expanduser()):
            raise InputError(f"{output} is also {role}, which would be lost. Name another file.")


def copy_access(old: Path, new: Path) -> None:
    """Give a file or folder the permissions, and where allowed the owners, of one it replaces."""
    status = old.stat()
    for owner in (status.st_uid, -1) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
            break
    with suppress(OSError):  # some file systems have no permissions
        shutil.copystat(old, new)  # access lists too
    with suppress(OSError):
        os.utime(new)


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = True) -> Iterator[Path]:
    """Yield a temporary path, with the same suffixes, that becomes `path` if the block succeeds.

    A file that is replaced keeps its permissions and its links.
    """
    target = check_writable(path, overwrite=overwrite)
    # Write through a link, as other programs do, instead of replacing it.
    final = target.resolve()
    temporary = final.with_name(f".{secrets.token_hex(4)}.partial.{target.name}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        check_writable(target, overwrite=overwrite)
        if final.exists() and final.stat().st_nlink > 1:
            _write_through(temporary, final)
        else:
            if final.exists():
                copy_access(final, temporary)
            temporary.replace(final)
    except OSError as error:
        raise PairedError(f"Cannot write {target}: {error.strerror or error}.") from error
    finally:
        temporary.unlink(missing_ok=True)


def _write_through(temporary: Path, final: Path) -> None:
    """Fill a file that has several names. A rename would part this name from the others."""
    with final.open("r+b") as old:
        # Copying is not atomic, so the whole result stays under a lasting name until it is done.
        spare = temporary.rename(
            temporary.with_name(temporary.name.replace(".partial.", ".whole.", 1))
        )
        try:
            with spare.open("rb") as new:
                shutil.copyfileobj(new, old)
            old.truncate()
            os.fsync(old.fileno())
        except OSError as error:
            raise PairedError(
                f"Cannot write {final}: {error.strerror}. The whole result is in {spare}."
            ) from error
    spare.unlink()
