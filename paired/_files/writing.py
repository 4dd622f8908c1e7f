"""Write a table in the format that the suffix names, whole or not at all.

Writing over an earlier state of the table keeps whatever else that file holds, or is refused.
"""

import gzip
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING, cast

from astropy.table import Table

from paired._core.errors import InputError, naming
from paired._core.paths import PathLike, atomic_path, check_writable
from paired._files.notes import split_table
from paired._files.reading import FORMATS, OUTPUTS, Format, unread_part
from paired._files.source import Source

# Arrow takes long to import, and a small FITS file does without it.
if TYPE_CHECKING:
    from paired._files.parquet import Writer
    from paired._files.parts import Part

_GZIP_LEVEL = 4  # higher levels take twice as long to save a few per cent


def check_output(path: PathLike, *, overwrite: bool, is_input: bool = False) -> Path:
    """Refuse an output path before the work is done."""
    target = check_writable(path, overwrite=overwrite)
    _output_format(target)
    if is_input:
        _needs_update(target, None)
    return target


def _needs_update(target: Path, names: Iterable[str] | None) -> bool:
    """Whether the target has a table with any of the `names`, and more. That must be kept."""
    if (unread := unread_part(target, names)) is None:
        return False
    format, rest = unread
    if not (format.can_update and format is _output_format(target)):
        raise InputError(
            f"{target} holds {rest} besides its table, and writing over it would "
            "destroy them. Name another output, or delete that file."
        )
    return True


@contextmanager
def _replacing(target: Path, overwrite: bool, names: Iterable[str]) -> Iterator[Path]:
    """Yield the path at which to write the new table."""
    with atomic_path(target, overwrite=overwrite) as temporary:
        if not _needs_update(target, names):
            yield temporary
            return
        with tempfile.TemporaryDirectory(
            prefix=f"{temporary.name}.", dir=temporary.parent
        ) as folder:
            yield (written := Path(folder) / target.name)
            with _stream(target, temporary) as stream:
                _output_format(target).load().update(Source(target), Source(written), stream)


def write_table(table: Table, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a table in the format that the suffix names."""
    target = check_writable(path, overwrite=overwrite)
    format = _output_format(target)
    columns, notes = split_table(table, exact_times=format.exact_times)
    with _replacing(target, overwrite, columns) as temporary:
        if format is FORMATS["fits"] and format.load().is_plain(columns):
            with _stream(target, temporary) as stream:
                format.load().write_plain(columns, notes, stream)
        else:
            from paired._files.arrow import table_of
            from paired._files.parts import Part

            _write([Part.in_memory(table_of(columns), notes)], target, temporary)


def save_chunk(table: Table, path: Path, target: Path) -> None:
    """Keep some rows on disk, in a form that is quick to add to the file `target` later."""
    from paired._files.arrow import to_arrow
    from paired._files.parts import Part

    Part.in_memory(*to_arrow(table, exact_times=_output_format(target).exact_times)).save(path)


class ChunkWriter:
    """Makes one file of the chunks that `save_chunk` kept.

    A column's type and width are known only after the last chunk. But Parquet takes long to encode
    and needs no widths, so it goes into a `draft` as chunks come, for as long as their types agree.
    """

    def __init__(self, target: Path, draft: Path) -> None:
        self._target, self._draft = target, draft
        self._drafted: dict[Path, Part] = {}
        self._writer: Writer | None = None

    def add(self, chunk: Path) -> None:
        """Take a chunk that is likely to be the next."""
        if _output_format(self._target) is not FORMATS["parquet"]:
            return
        from paired._files.parquet import Writer
        from paired._files.parts import Part

        part = Part.saved_at(chunk)
        first = next(iter(self._drafted.values()), part)
        if part.schema == first.schema and chunk not in self._drafted:
            data = part.load(part.schema.names)
            self._writer = self._writer or Writer(self._draft, data)
            self._writer.add(data)
            self._drafted[chunk] = part

    def finish(self, chunks: list[Path], *, overwrite: bool) -> None:
        """Write the file of exactly these chunks."""
        from paired._files.parts import Part, Parts

        names = Part.saved_at(chunks[0]).schema.names if chunks else []
        with _replacing(self._target, overwrite, names) as temporary:
            if self._writer and list(self._drafted) == chunks:
                with naming(f"Cannot write {self._target}"):
                    self._writer.describe(Parts(list(self._drafted.values())))
                self._writer.close()
                shutil.move(self._draft, temporary)
            else:
                self.close()
                _write([Part.saved_at(chunk) for chunk in chunks], self._target, temporary)

    def close(self) -> None:
        """Give up the draft."""
        if self._writer:
            with suppress(OSError):
                self._writer.close()
        self._draft.unlink(missing_ok=True)


def unify_schemas(files: list[Path]) -> None:
    """Give Parquet files the same columns and types, so that other programs read them as one."""
    from paired._files.parquet import part_of
    from paired._files.parts import Part, Parts

    listed = [part_of(file) for file in files]
    parts = Parts(listed)
    for file, part in zip(files, listed, strict=True):
        if part.schema != parts.schema:
            loaded = Part.in_memory(parts.load(part), parts.notes)
            file.unlink()  # it may be a link to a part that a rerun would need as it is
            _write([loaded], file, file)


def _write(listed: "list[Part]", target: Path, temporary: Path) -> None:
    from paired._files.parts import Parts

    format = _output_format(target)
    with _stream(target, temporary) as stream:
        if not (listed and listed[0].schema.names):
            raise InputError("the table has no columns.")
        getattr(format.load(), format.writers[_suffix(target)])(Parts(listed), stream)


@contextmanager
def _stream(target: Path, temporary: Path) -> Iterator[IO[bytes]]:
    """The temporary file, gzipped if the target's name asks for it."""
    with naming(f"Cannot write {target}"), temporary.open("w+b") as stream:
        if target.suffix.lower() != ".gz":
            yield stream
            return
        # Without a name or a time, the same table always gives the same bytes.
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, stream, mtime=0) as compressed:
            yield cast(IO[bytes], compressed)


def _suffix(target: Path) -> str:
    return Path(target.name.lower().removesuffix(".gz")).suffix


def _output_format(target: Path) -> Format:
    output = OUTPUTS.get(_suffix(target))
    if output is None:
        raise InputError(
            f"The suffix of {target} names no format that paired writes. "
            f"Use one of {', '.join(OUTPUTS)}."
        )
    if target.suffix.lower() == ".gz" and not output.can_gzip:
        raise InputError(f"Other programs cannot read {target} gzipped. Leave out the .gz.")
    return output
