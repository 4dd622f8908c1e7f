"""What Zenodo says about the catalogue's record."""

import re
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, urljoin

import requests

from paired._catalog.disk import size_text
from paired._core.config import conf
from paired._core.errors import PairedError
from paired._core.http import describe_failure, describe_status, hide_passwords, open_session

RECORD_ID = 7749554
BY_HAND = (
    f"Try again later, or fetch the file from https://doi.org/10.5281/zenodo.{RECORD_ID} "
    "yourself and give it as --catalog FILE or Catalog(path)."
)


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


def fetch_record(url: str | None = None, *, retries: int = 3) -> Record:
    """The catalogue's record, from the server at `url` or else ``conf.zenodo_url``."""
    server = (url or conf.zenodo_url).rstrip("/")
    address = f"{server}/api/records/{RECORD_ID}"
    where = f"Zenodo at {hide_passwords(server)}"
    try:
        with open_session(retries=retries) as session:
            response = session.get(address)
            if response.status_code == 404:  # as a concept id is answered
                response = session.get(f"{address}/versions/latest")
    except requests.RequestException as error:
        raise PairedError(f"Cannot reach {where}: {describe_failure(error)}. {BY_HAND}") from None
    if not response.ok:
        raise PairedError(
            f"{where} refused record {RECORD_ID}: {describe_status(response)}. {BY_HAND}"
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
    return (
        re.match(
            rb"(?is)(\xef\xbb\xbf)?\s*(<!--.*?-->\s*)*<(!doctype html|html|head|body)", start[:2000]
        )
        is not None
    )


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
