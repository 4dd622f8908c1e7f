"""A file's content, unpacked, as bytes or as lines of text, within limits far above real use."""

import bz2
import codecs
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path
from typing import IO, cast

from paired._core.errors import InputError, warn

LINE_CHARACTERS = 1_000_000
CELL_CHARACTERS = 131_072
COLUMNS = 10_000
HEADER_CHARACTERS = 10_000_000
EXPANSION = 200
EXPANSION_FREE_BYTES = 100_000_000
UNSTREAMED_BYTES = 2_000_000_000
_HEAD_BYTES = 65_536
_PIECE_BYTES = 1 << 24
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
_GZIP = b"\x1f\x8b"
_UNPACKERS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    _GZIP: lambda raw: io.BufferedReader(_Gunzip(raw)),
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.LZMAFile,
}
_OTHER_ZIPS = {
    "content.xml": "an OpenDocument file",
    "Index/Document.iwa": "a Numbers file",
    "xl/workbook.bin": "a binary workbook (.xlsb)",
    "word/document.xml": "a Word document",
}
# The UTF-32 marks begin with the UTF-16 ones, so they come first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
# Western words do not have three accents in a row, nor the bytes that Mac Roman uses for them.
_NOT_WESTERN = re.compile(
    "[\udc80-\udcff]{3}|[\udca1-\udca9][\udca1-\udcff]|[\udc81\udc87\udc88\udc8d-\udc90\udc9d\udc9f]"
)
_HOLE = "\0" * 512


def check_columns(count: int) -> None:
    """Refuse a table that is too wide."""
    if count > COLUMNS:
        raise InputError(f"it has {count:,} columns; the limit is {COLUMNS:,}.")


def check_cell(characters: int) -> None:
    """Refuse a cell of text that is too long."""
    if characters > CELL_CHARACTERS:
        raise InputError(
            f"it has a cell of over {CELL_CHARACTERS:,} characters, which is the limit. "
            "Look for a quote that is not closed."
        )


def check_header(characters: int) -> None:
    """Refuse a header that does not end."""
    if characters > HEADER_CHARACTERS:
        raise InputError(f"its header has over {HEADER_CHARACTERS:,} characters, the limit.")


def most_unpacked(packed: int) -> int:
    """The most bytes that a compressed file may unpack to."""
    return max(EXPANSION_FREE_BYTES, EXPANSION * packed)


def check_expansion(unpacked: int, packed: int) -> None:
    """Refuse a compressed file that grows as no real table does."""
    if unpacked > most_unpacked(packed):
        raise InputError(
            f"it unpacks to over {EXPANSION} times its size. If that is right, unpack it first."
        )


def check_unstreamed(size: int) -> None:
    """Refuse a file that is too large for a format that cannot be read in pieces."""
    if size > UNSTREAMED_BYTES:
        raise InputError(
            f"this format is read whole, and the limit for that is {UNSTREAMED_BYTES:,} bytes. "
            "Convert it to Parquet, FITS, ECSV or CSV."
        )


def is_wasteful(padded: int, needed: int) -> bool:
    """Whether padding every cell to one size would take far more room than the content."""
    return padded > 20 * needed + 20_000_000


def check_padding(name: str, width: int, rows: int, needed: int) -> None:
    """Refuse to pad a column of `needed` bytes to a width that few of its cells have."""
    if is_wasteful(width * rows, needed):
        raise InputError(
            f"this format pads every cell of {name!r} to the longest, {width:,} characters. "
            "Write Parquet or ECSV."
        )


class Source:
    """A file that can be read from its start any number of times."""

    def __init__(self, path: Path) -> None:
        if not path.exists():
            is_url = path.parts[0] in ("http:", "https:", "ftp:")
            raise InputError("it is a URL. Download it first." if is_url else "it does not exist.")
        self.path = path
        # A pipe gives its bytes only once.
        self._piped = None
        if not path.is_file():
            with path.open("rb") as pipe:
                self._piped = _read_whole(pipe)
        self.size = path.stat().st_size if self._piped is None else len(self._piped)
        with self._open_raw() as raw:
            start = raw.read(10)
            self._unpack = next((v for k, v in _UNPACKERS.items() if start.startswith(k)), None)
            files = _zipped_files(raw) if start.startswith(b"PK\x03\x04") else []
            self.zipped_files, self._member = len(files), files[0] if len(files) == 1 else None
            if start.startswith(_GZIP):
                self._check_stated_size(raw)

    def _check_stated_size(self, raw: IO[bytes]) -> None:
        """Refuse a gzip bomb before any of it is parsed. A truncated file's size is only noise."""
        raw.seek(max(self.size - 4, 0))
        if int.from_bytes(raw.read(), "little") > most_unpacked(self.size):
            with self.open() as stream:
                while stream.read(_PIECE_BYTES):
                    pass

    @property
    def is_plain(self) -> bool:
        """Whether the content is what lies on the disk, so that a library can open it by name."""
        return not (self._unpack or self._member) and self._piped is None

    @cached_property
    def head(self) -> bytes:
        """The first bytes of the content."""
        with self.open() as stream:
            return stream.read(_HEAD_BYTES)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The content as a stream."""
        with ExitStack() as stack:
            stream = stack.enter_context(self._open_raw())
            if self._member:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(self._member))
            elif self._unpack:
                stream = cast(IO[bytes], stack.enter_context(self._unpack(stream)))
            if self._member or self._unpack:
                stream = io.BufferedReader(_SizeLimited(stream, self.size))
            yield stream

    def read(self) -> bytes:
        """All of the content, for a format that cannot be read in pieces."""
        check_unstreamed(self.size)
        with self.open() as stream:
            return _read_whole(stream)

    def seekable(self) -> Path | io.BytesIO:
        """The content for a library that jumps about in it."""
        return self.path if self.is_plain else io.BytesIO(self.read())

    def _open_raw(self) -> IO[bytes]:
        return self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)


class _Gunzip(io.RawIOBase):
    """Unpacks gzip. The gzip module refuses the line end that some servers add after the stream."""

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw, self._pending = raw, b""
        self._member = zlib.decompressobj(_GZIP_WINDOW)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        while not self._member.eof or self._next_member():
            packed = self._pending or self._raw.read(_HEAD_BYTES)
            data = self._member.decompress(packed, len(buffer))
            self._pending = self._member.unused_data or self._member.unconsumed_tail
            if data:
                buffer[: len(data)] = data
                return len(data)
            if not (packed or self._member.eof):
                raise InputError("it is truncated: its gzip stream stops short.")
        return 0

    def _next_member(self) -> bool:
        while len(rest := self._pending.lstrip(b"\0\r\n\t ")) < len(_GZIP):
            if not (more := self._raw.read(_HEAD_BYTES)):
                break
            self._pending = rest + more
        if rest and not rest.startswith(_GZIP):
            raise InputError(f"its gzip stream is followed by {rest[:20]!r}, so it may be damaged.")
        if rest:
            self._member = zlib.decompressobj(_GZIP_WINDOW)
        self._pending = rest
        return bool(rest)


class _SizeLimited(io.RawIOBase):
    """Stops an unpacked stream that outgrows its file beyond reason."""

    def __init__(self, stream: IO[bytes], packed: int) -> None:
        self._stream, self._packed, self._unpacked = stream, packed, 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._unpacked

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._stream.read(min(len(buffer), _PIECE_BYTES))
        self._unpacked += len(data)
        check_expansion(self._unpacked, self._packed)
        buffer[: len(data)] = data
        return len(data)


def _read_whole(stream: IO[bytes]) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(_PIECE_BYTES):
        content.write(piece)
        check_unstreamed(content.tell())
    return content.getvalue()


def files_in(archive: zipfile.ZipFile) -> list[str]:
    """The names of a zip's files, but for hidden ones."""
    names = archive.namelist()
    return [name for name in names if not (name.endswith("/") or Path(name).name[:1] in ".")]


def _zipped_files(raw: IO[bytes]) -> list[str]:
    """The files in a zip; none for a workbook, which is a zip too."""
    with zipfile.ZipFile(raw) as archive:
        names, files = archive.namelist(), files_in(archive)
    for name, kind in _OTHER_ZIPS.items():
        if name in names:
            raise InputError(f"it is {kind}. Save the table as .xlsx or .csv.")
    if "[Content_Types].xml" in names:
        return []
    if not files:
        raise InputError("it is a zip of 0 files. Unpack it and name the table.")
    return files


def _encoding(head: bytes) -> tuple[str, str]:
    """The encoding, and what to do with bytes that are not of it."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name, "strict"
    even, odd = head[0:2000:2], head[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low):
            return name, "strict"
    return "utf-8-sig", "surrogateescape"


def decode_start(head: bytes) -> str:
    """The start of a file as text, for telling its format."""
    text = head.decode(_encoding(head)[0], "ignore")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def excerpt(text: str) -> str:
    """The start of some text, on one line, for a message."""
    return " ".join(text[:400].split())[:80]


class Lines:
    """Text that is read by line or by block. Bytes that are not UTF-8 are Windows-1252."""

    def __init__(self, stream: IO[str]) -> None:
        self._stream = stream
        self.ends_mid_line = False
        self.garbled_text = ""
        self.stop_at: tuple[str, ...] = ()  # the text ends at a line that begins with one of these
        self.has_stopped = False

    def __iter__(self) -> Iterator[str]:
        while line := self._clean(self._stream.readline(LINE_CHARACTERS + 1)):
            yield line.removesuffix("\n")

    def block(self, characters: int) -> str:
        """About so many characters, up to the end of a line; empty at the end of the file."""
        text = self._stream.read(characters)
        if not text.endswith("\n"):
            text += self._stream.readline(LINE_CHARACTERS + 1)
        return self._clean(text)

    def _clean(self, text: str) -> str:
        if self.has_stopped:
            return ""
        if self.stop_at and "#" in text:
            ends = [at for mark in self.stop_at if (at := f"\n{text}".find(f"\n{mark}")) >= 0]
            text, self.has_stopped = text[: min(ends, default=None)], bool(ends)
        start = 0
        while len(text) - start > LINE_CHARACTERS:
            start = text.rfind("\n", start, start + LINE_CHARACTERS + 1) + 1
            if not start:
                raise InputError(
                    f"it has a line of over {LINE_CHARACTERS:,} characters, the limit."
                )
        if text and not text.endswith("\n"):
            text = text.rstrip("\x1a")  # the end-of-file mark of DOS
            self.ends_mid_line = bool(text.rpartition("\n")[2])
            text += "\n"
        if "\0" in text:
            if _HOLE in text:
                raise InputError("it is truncated or damaged: part of it is filled with zeros.")
            text = text.replace("\0", "")
        return text if text.isascii() else self._mend(text)

    def _mend(self, text: str) -> str:
        if not self.garbled_text and (found := _NOT_WESTERN.search(text)):
            self.garbled_text = text[found.start() :][:12].partition("\n")[0].translate(_WINDOWS)
        # Joining files leaves their byte-order marks in the middle.
        return _STRAY_BYTES.sub(_as_windows, text).replace("\ufeff", "")


def _as_windows(match: re.Match[str]) -> str:
    return match[0].translate(_WINDOWS)


@contextmanager
def open_lines(source: Source) -> Iterator[Lines]:
    """The lines of a file."""
    with source.open() as stream, io.TextIOWrapper(stream, *_encoding(source.head)) as text:
        yield Lines(text)


def warn_of_encoding(lines: Lines, name: str) -> None:
    """Say so if the text that has been read does not look like Windows-1252 after all."""
    if lines.garbled_text:
        warn(
            f"{name} is not UTF-8, and read as Windows-1252 it has text like "
            f"{lines.garbled_text!r}. Numbers are unharmed. Save it as UTF-8 to keep the text."
        )


def warn_of_other_tables(name: object, chosen: str = "the first") -> None:
    """Say that a file has more tables than the one that is read."""
    warn(f"{name} holds several tables. Only {chosen} is read.")


def read_lines(source: Source) -> tuple[list[str], bool]:
    """All the lines of a file, and whether the last one lacks its line end."""
    check_unstreamed(source.size)
    found, size = [], 0
    with open_lines(source) as lines:
        for line in lines:
            found.append(line)
            check_unstreamed(size := size + len(line) + 1)
    warn_of_encoding(lines, str(source.path))
    return found, lines.ends_mid_line


def decode_whole(source: Source) -> str:
    """All the text of a file, for a format in which one line may hold it all."""
    text = source.read().decode(*_encoding(source.head))
    return text if text.isascii() else _STRAY_BYTES.sub(_as_windows, text)


def line_in_readme(source: Source) -> int | None:
    """The line at which a CDS ReadMe in the same folder describes this file, if one does."""
    readme = source.path.with_name("ReadMe")
    name = source.path.name.removesuffix(".gz")
    if not (name.endswith(".dat") and readme.is_file()):
        return None
    for at, line in enumerate(read_lines(Source(readme))[0]):
        heading = re.match(r" *Byte-by-byte Description of files?: (.*)", line, re.I)
        if heading and any(fnmatch(name, word) for word in re.split(r"[, ]+", heading[1])):
            return at
    return None
