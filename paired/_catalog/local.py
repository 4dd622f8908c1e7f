"""The store of a local catalogue: found in the cache if it is there, and else made."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from paired._catalog.disk import catalog_folder, safe_name, write_lock
from paired._catalog.store import DamagedStore, Store, is_store
from paired._core.errors import InputError, PairedError, warn
from paired._core.paths import PathLike
from paired._core.settings import Choices

_NEEDED_COLUMNS = ("source_id", "rv_pval")
_SAMPLE_BYTES = 1 << 16


def downloaded_path() -> Path:
    """Where the store of the downloaded catalogue is, or will be."""
    return catalog_folder() / "published.store"


def open_store(path: PathLike | None, member: str | None, choices: Choices | None) -> Store:
    """The store that `path` is or stands for; None stands for the download."""
    file = existing_file(path)
    if is_store(file):
        if member or choices:
            raise InputError("A member and columns can be chosen in a raw file, not in a store.")
        return Store(file)

    # The store lives in the cache, since the file's own folder may be read-only.
    identity = json.dumps([str(file.resolve()), member, dict(choices or {})], sort_keys=True)
    digest = hashlib.sha256(identity.encode()).hexdigest()[:16]
    target = catalog_folder() / f"{safe_name(file.resolve().name)}-{digest}.store"
    stamp = _stamp(file)
    if store := current_store(target, stamp):
        return store
    with write_lock(target) as scratch:
        if store := current_store(target, stamp):  # another process made it meanwhile
            return store
        if target.exists():
            warn(f"{file} has changed, or its store is damaged. Converting it again.")
        store = build_store({file.name: file}, target, scratch, {"stamp": stamp}, member, choices)
    if _stamp(file) != stamp:
        raise InputError(f"{file} changed while it was being read. Try again once it is complete.")
    return store


def existing_file(path: PathLike | None) -> Path:
    """The file at `path`, or the downloaded store for None."""
    if path is None:
        if not downloaded_path().exists():
            raise PairedError(
                "There is no copy of the published catalogue here. Get one (gigabytes) with "
                "`paired catalog download` or paired.Catalog.download(), or name a copy that you "
                "have with --catalog FILE (catalog=)."
            )
        return downloaded_path()
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder. Name the catalogue's table or zip.")
    try:
        file.open("rb").close()
    except OSError as error:
        raise InputError(f"Cannot read the catalogue {file}: {error.strerror}.") from error
    return file


def current_store(target: Path, stamp: list[object]) -> Store | None:
    """The store at `target`, if it is whole and was made from the source that `stamp` marks."""
    try:
        store = Store(target)
    except (FileNotFoundError, DamagedStore):
        return None
    return store if store.source.get("stamp") == stamp else None


def build_store(
    files: Mapping[str, Path],
    target: Path,
    scratch: Path,
    source: dict[str, object],
    member: str | None,
    choices: Choices | None,
) -> Store:
    """Find the catalogue among `files` and convert it."""
    # The readers are slow to import, and a look-up in a finished store needs none of them.
    from paired._catalog.convert import choose_table, convert

    table = choose_table(files, scratch, needs=_NEEDED_COLUMNS, member=member, choices=choices)
    convert(table, target, source, choices)
    return Store(target)


def _stamp(file: Path) -> list[object]:
    """What shows that a file has changed, short of reading gigabytes."""
    status = file.stat()
    with file.open("rb") as opened:
        digest = hashlib.sha256(opened.read(_SAMPLE_BYTES))
        opened.seek(max(status.st_size - _SAMPLE_BYTES, 0))
        digest.update(opened.read(_SAMPLE_BYTES))
    return [status.st_size, status.st_mtime_ns, digest.hexdigest()]
