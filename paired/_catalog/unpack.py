"""Take a table out of a zip or a gzip, onto the disk."""

import gzip
import shutil
import zipfile
import zlib
from pathlib import Path

from paired._catalog.disk import require_room
from paired._core.errors import InputError

_NEEDS_SEEKING = (b"PAR1", b"\x89HDF")
_BLOCK_BYTES = 1 << 20
_DAMAGE = (zlib.error, EOFError, OSError)


def is_zip(path: Path) -> bool:
    """Whether a file is a zip, and not a workbook."""
    with path.open("rb") as file:
        return file.read(4) in (b"PK\3\4", b"PK\5\6") and path.suffix.lower() != ".xlsx"


def zip_members(path: Path) -> list[str]:
    """The names of the files in a zip."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [info.filename for info in archive.infolist() if not info.is_dir()]
    except zipfile.BadZipFile as error:
        raise InputError(f"{path} is a damaged or unfinished zip. Fetch it again.") from error


def unzip(path: Path, inner: str, target: Path) -> Path:
    """Copy a member to a name of ours: its own name and type never reach the file system."""
    try:
        with zipfile.ZipFile(path) as archive:
            require_room(target.parent, archive.getinfo(inner).file_size, f"Unpacking {inner!r}")
            with archive.open(inner) as source, target.open("wb") as copy:
                shutil.copyfileobj(source, copy, _BLOCK_BYTES)
    # RuntimeError is zipfile's word for a password or an unknown compression.
    except (*_DAMAGE, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"Cannot unpack {inner!r} from {path}: {error}. Fetch the zip again, or unpack it "
            "with another program and name the table itself."
        ) from error
    return target


def is_gzipped_container(path: Path) -> bool:
    """Whether a file is gzipped Parquet or HDF5, which cannot be read as a stream."""
    try:
        with gzip.open(path) as file:
            return file.read(4) in _NEEDS_SEEKING
    except _DAMAGE:
        return False


def gunzip(path: Path, target: Path, name: str) -> Path:
    """Write the content of a gzipped file, which the user knows as `name`, to `target`."""
    require_room(target.parent, path.stat().st_size, f"Unpacking {name!r}")
    try:
        with gzip.open(path) as source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy, _BLOCK_BYTES)
    except _DAMAGE as error:
        raise InputError(
            f"Cannot unpack {name!r}: {error}. Fetch it again if it is cut short or damaged."
        ) from error
    return target
