"""CSV, TSV, aligned columns and bare lists."""

from functools import partial
from typing import IO

from paired._io.arrow import Contents
from paired._io.parts import Parts
from paired._io.source import Source
from paired._io.text.decoding import open_lines
from paired._io.text.table import read_text
from paired._io.text.writer import write_rows


def read(source: Source) -> Contents:
    """The table in a text file of any layout."""
    return read_text(partial(open_lines, source), str(source.path))


def write_csv(parts: Parts, stream: IO[bytes]) -> None:
    """Write values between commas."""
    write_rows(parts, stream, ",")


def write_tsv(parts: Parts, stream: IO[bytes]) -> None:
    """Write values between tabs."""
    write_rows(parts, stream, "\t")
