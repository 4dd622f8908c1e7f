"""The catalogue's record at Zenodo, and its files: resumed, and kept only once verified."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, urljoin

import requests
import urllib3

from paired._catalog.convert import CHOOSE, could_hold_catalog, is_cross_match, table_stem
from paired._catalog.disk import catalog_folder, require_space, safe_name, size_text, write_lock
from paired._catalog.local import build_store, current_store, downloaded_path
from paired._catalog.store import Store
from paired._core.errors import InputError, PairedError, warn
from paired._core.http import Session, describe_failure, describe_status, hide_passwords
from paired._core.runtime import announce, progress_bar
from paired._core.settings import Choices, conf

if TYPE_CHECKING:
    from tqdm import tqdm

RECORD_ID = 7749554
BY_HAND = (
    f"Try again later, or fetch the file from https://doi.org/10.5281/zenodo.{RECORD_ID} "
    "yourself and give it as --catalog FILE or Catalog(path)."
)

_WEB_PAGE = re.compile(rb"(?is)(\xef\xbb\xbf)?\s*(<!--.*?-->\s*)*<(!doctype html|html|head|body)")
_BLOCK_BYTES = 1 << 16
_MOST_STALLS = 3  # in a row, without getting further than before
_MOST_TRIES = 200


@dataclass(frozen=True)
class RemoteFile:
    """One file of a record. Its name is the server's, so it is never used as a path."""

    name: str
    size: int
    md5: str | None
    url: str


@dataclass(frozen=True)
class Record:
    """A Zenodo record. Its id is the version's, even if a concept id was asked for."""

    id: str
    files: tuple[RemoteFile, ...]

    def __str__(self) -> str:
        listed = ", ".join(f"{file.name!r} ({size_text(file.size)})" for file in self.files)
        return f"record {self.id} holds {listed}"


def download_store(url: str | None, member: str | None, choices: Choices | None) -> Store:
    """Fetch and convert the record's catalogue, unless that version is already here."""
    try:
        record = fetch_record(url)
    except PairedError as error:
        if member or choices or not downloaded_path().exists():
            raise
        store = Store(downloaded_path())
        warn(f"Using the copy that was downloaded earlier. {str(error).removesuffix(BY_HAND)}")
        return store
    wanted = _files_to_fetch(record, member)
    stamp: list[object] = [
        member,
        dict(choices or {}),
        *([file.name, file.size, file.md5] for file in wanted),
    ]
    target, folder = downloaded_path(), catalog_folder() / "downloads"
    with write_lock(target) as scratch:
        if current := current_store(target, stamp):
            return current
        folder.mkdir(exist_ok=True)
        remaining = sum(bytes_to_fetch(file, folder) for file in wanted)
        announce(
            f"Zenodo {record}.\nFetching {', '.join(repr(file.name) for file in wanted)}: "
            f"{size_text(remaining)} to go, into {folder}"
        )
        # The store is uncompressed, so it is seldom smaller than its source.
        store_size = max(file.size for file in wanted)
        require_space(folder, remaining + store_size, "The download, with its store,")
        files = {file.name: fetch_file(file, folder) for file in wanted}
        try:
            store = build_store(
                files, target, scratch, {"stamp": stamp, "record": record.id}, member, choices
            )
        except InputError as error:
            raise InputError(f"{error} The verified download is kept in {folder}.") from error
    announce(f"Look-ups need only the store: {folder} may be deleted.")
    return store


def _files_to_fetch(record: Record, member: str | None) -> list[RemoteFile]:
    """Every file that could hold the catalogue: only their columns can tell them apart."""
    if member is not None:
        named = [file for file in record.files if f"{member}/".startswith(f"{file.name}/")]
        zips = [file for file in record.files if file.name.lower().endswith(".zip")]
        if not (named or zips):
            raise InputError(f"There is no {member!r}: Zenodo {record}.")
        return named or [file for file in zips if could_hold_catalog(file.name, zips=True)] or zips

    wanted = [file for file in record.files if could_hold_catalog(file.name, zips=True)]
    wanted = [file for file in wanted if not is_cross_match(file.name)] or wanted
    # One table in two formats would have the same columns, so ask before fetching both.
    if not wanted or len({table_stem(file.name) for file in wanted}) < len(wanted):
        raise InputError(f"Cannot tell which file is the catalogue: Zenodo {record}. {CHOOSE}")
    return wanted


def check_zenodo(url: str | None = None) -> str:
    """A line on the catalogue's record, from one small request."""
    return str(fetch_record(url, retries=0))


def fetch_record(url: str | None = None, *, retries: int = 3) -> Record:
    """The catalogue's record, from the server at `url` or else ``conf.zenodo_url``."""
    server = (url or conf.zenodo_url).rstrip("/")
    address = f"{server}/api/records/{RECORD_ID}"
    where = f"Zenodo at {hide_passwords(server)}"
    try:
        with Session(where, retries=retries) as session:
            response = session.get(address)
            if response.status_code == 404:  # as a concept id is answered
                response = session.get(f"{address}/versions/latest")
    except requests.RequestException as error:
        raise PairedError(f"Cannot reach {where}: {describe_failure(error)}. {BY_HAND}") from None
    if not response.ok:
        raise PairedError(
            f"{where} refused record {RECORD_ID}: {describe_status(response.raw)}. {BY_HAND}"
        )
    try:
        record = _parse_record(response.json(), server)
    except (ValueError, KeyError, TypeError, AttributeError):
        sent = "an HTML page" if is_web_page(response.content) else "something else"
        raise PairedError(f"{where} sent {sent} instead of record {RECORD_ID}. {BY_HAND}") from None
    if not record.files:
        raise PairedError(f"{where} lists no files in record {record.id}; it may be restricted.")
    return record


def is_web_page(start: bytes) -> bool:
    """Whether a reply begins as a maintenance or sign-in page does."""
    return _WEB_PAGE.match(start[:2000]) is not None


def _parse_record(reply: Any, server: str) -> Record:
    record_id = str(reply.get("recid") or reply.get("id") or RECORD_ID)
    entries = reply["files"]
    if isinstance(entries, dict):  # InvenioRDM's own layout, which Zenodo also serves
        entries = entries.get("entries", {}).values()
    folder = f"{server}/api/records/{quote(record_id, safe='')}/files"
    return Record(record_id, tuple(_parse_file(entry, folder) for entry in entries))


def _parse_file(entry: Any, folder: str) -> RemoteFile:
    name, size = str(entry["key"]), int(entry["size"])
    md5 = re.fullmatch(r"(?:md5:)?([0-9a-f]{32})", str(entry.get("checksum")).lower())
    links = entry.get("links") or {}
    link = links.get("content") or links.get("self") or f"{folder}/{quote(name, safe='')}/content"
    return RemoteFile(name, size, md5[1] if md5 else None, urljoin(folder, link))


def local_path(remote: RemoteFile, folder: Path) -> Path:
    """Where a file is kept. The checksum in its name keeps versions and namesakes apart."""
    return folder / f"{(remote.md5 or str(remote.size))[:8]}-{safe_name(remote.name)}"


def bytes_to_fetch(remote: RemoteFile, folder: Path) -> int:
    """How much of a file is not yet on disk."""
    path = local_path(remote, folder)
    return max(remote.size - max(_size(path), _size(_part_of(path))), 0)


def fetch_file(remote: RemoteFile, folder: Path) -> Path:
    """The verified file. What arrives before a failure is kept for the next call."""
    path = local_path(remote, folder)
    if path.exists() and _verified(path, remote):
        return path
    path.unlink(missing_ok=True)
    if remote.md5 is None:
        warn(f"The record gives no MD5 checksum for {remote.name!r}, so only its size is checked.")

    part = _part_of(path)
    while True:
        resumed = _fill(part, remote)
        if _verified(part, remote):
            return part.replace(path)
        part.unlink()
        if not resumed:
            break
        # The fault may lie in what an earlier run left, so fetch it all once more.
    raise PairedError(
        f"{remote.name!r} arrived, but its size or MD5 checksum is not the one in the record, "
        f"so it was deleted. {BY_HAND}"
    )


def _fill(part: Path, remote: RemoteFile) -> bool:
    """Request the file until `part` has its full size; say if an earlier run had begun it."""
    part.touch()
    furthest = _size(part)
    resumed, stalls, problem = furthest > 0, 0, ""
    label = safe_name(remote.name)
    with Session("Zenodo") as session, progress_bar(remote.size, label, "B") as bar:
        for _ in range(_MOST_TRIES):
            if _size(part) >= remote.size:
                return resumed
            if stalls == _MOST_STALLS:
                break
            try:
                _request_rest(session, part, remote, bar)
                problem = "the server ended the transfer early"
            except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
                problem = describe_failure(error)
            except OSError as error:
                raise PairedError(f"Cannot write {part}: {error.strerror}.") from error
            stalls = 0 if _size(part) > furthest else stalls + 1
            furthest = max(furthest, _size(part))
    raise PairedError(
        f"The download of {remote.name!r} stopped at {size_text(_size(part))} of "
        f"{size_text(remote.size)}: {problem}. Run it again to go on from there."
    )


def _request_rest(session: Session, part: Path, remote: RemoteFile, bar: "tqdm") -> None:
    have = _size(part)
    # Sizes, ranges and the checksum all count the file's own bytes, so nothing may be decoded.
    headers = {"Accept-Encoding": "identity", **({"Range": f"bytes={have}-"} if have else {})}
    with session.get(remote.url, headers=headers, stream=True) as response:
        if not response.ok and not (have and response.status_code == 416):
            raise PairedError(
                f"The server refused {remote.name!r}: {describe_status(response.raw)}. {BY_HAND}"
            )
        start = _first_byte(response)
        if start is None or start > have:  # it cannot resume: ask for the whole file next
            part.write_bytes(b"")
            return
        blocks = response.raw.stream(_BLOCK_BYTES, decode_content=False)
        block = next(blocks, b"")
        if response.status_code == 200 and is_web_page(block):
            raise PairedError(f"The server sent an HTML page instead of {remote.name!r}. {BY_HAND}")
        bar.n = bar.last_print_n = bar.initial = start
        with part.open("rb+") as file:
            file.truncate(start)
            file.seek(start)
            while block and file.tell() <= remote.size:
                bar.update(file.write(block))
                block = next(blocks, b"")


def _first_byte(response: requests.Response) -> int | None:
    """Where in the file a reply begins, if that can be told."""
    if stated := re.match(r"bytes (\d+)-", response.headers.get("Content-Range", "")):
        return int(stated[1])
    return 0 if response.status_code == 200 else None


def _verified(path: Path, remote: RemoteFile) -> bool:
    if _size(path) != remote.size:
        return False
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
    return remote.md5 in (None, digest.hexdigest())


def _part_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.part")


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0
