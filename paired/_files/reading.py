"""Tell a file's format by its content, since names mislead, and read it whole or in chunks."""

import io
import re
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from astropy.table import Table

from paired._core.errors import InputError, PairedError, PairedWarning, quietly
from paired._core.paths import PathLike
from paired._files.notes import Contents
from paired._files.source import (
    Source,
    check_columns,
    decode_start,
    excerpt,
    line_in_readme,
    read_lines,
)


class Format(NamedTuple):
    """Where a format's code is. Its module is imported only when a file needs it.

    A reader is ``read(source) -> Contents``; a writer is ``write(parts, stream)``. They raise an
    `InputError` with the end of a sentence that begins "Cannot read FILE: " or "Cannot write".
    """

    module: str
    reader: str
    writers: dict[str, str]  # by suffix
    can_gzip: bool = True
    exact_times: bool = False  # whether a Time is stored as two floats, not as text
    # ``unread(source)`` says what a file holds besides its table; empty if nothing.
    unread: str | None = None
    # Whether the module has ``update(source, written, stream)``, which writes the file again with
    # the table of the file `written` in place of its own.
    can_update: bool = False

    def load(self) -> ModuleType:
        """The module."""
        return import_module(f"paired._files.{self.module}")


def _each(suffixes: str, writer: str = "write") -> dict[str, str]:
    return dict.fromkeys(suffixes.split(), writer)


FORMATS = {
    "ecsv": Format("delimited", "read_ecsv", {".ecsv": "write_ecsv"}),
    "fits": Format(
        "fits", "read", _each(".fits .fit"), exact_times=True, unread="unread", can_update=True
    ),
    "parquet": Format(
        "parquet", "read", _each(".parquet .parq .pq"), can_gzip=False, exact_times=True
    ),
    "text": Format("delimited", "read", {".csv": "write_csv", ".tsv": "write_tsv"}),
    "votable": Format("votable", "read", _each(".vot .votable .xml"), unread="unread"),
    "hdf5": Format(
        "hdf5",
        "read",
        _each(".h5 .hdf5"),
        can_gzip=False,
        exact_times=True,
        unread="unread",
        can_update=True,
    ),
    "ipac": Format("fixed_width", "read_ipac", _each(".tbl .ipac", "write_ipac")),
    "cds": Format("fixed_width", "read_cds", {".mrt": "write_mrt"}),
    "xlsx": Format("xlsx", "read", _each(".xlsx"), can_gzip=False, unread="unread"),
    "latex": Format("latex", "read", _each(".tex"), unread="unread"),
    "vizier": Format("service_files", "read_vizier", {}, unread="unread_vizier"),
    "simbad": Format("service_files", "read_simbad", {}),
    "exofop": Format("exofop", "read", {}, unread="unread"),
    "json": Format("service_files", "read_json", {}),
    "datalink": Format("datalink", "read", {}),
}
OUTPUTS = {suffix: format for format in FORMATS.values() for suffix in format.writers}

_ALIASES = {
    **dict.fromkeys(("csv", "tsv", "tab", "txt"), "text"),
    "mrt": "cds",
    "h5": "hdf5",
    "tex": "latex",
    "aastex": "latex",
    "vot": "votable",
}
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
# In a folder, JSON and LaTeX are more often settings and a paper than tables.
_TABLE_SUFFIXES = {*OUTPUTS, ".txt", ".dat"} - {".tex"}
_SIGNATURES = {
    b"SIMPLE  =": "fits",
    b"PAR1\x15": "parquet",
    b"\x89HDF\r\n": "hdf5",
    b"PK\x03\x04": "xlsx",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as .xlsx or .csv",
    b"%PDF-": "a PDF document, not a table",
    b"{\\rtf": "rich text (RTF). Save it as plain text",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"\x1f\x8b": "compressed twice. Unpack it first",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run 'git lfs pull'",
}
_BINARY_SUFFIXES = {".fits", ".fit", ".parquet", ".h5", ".hdf5", ".xlsx", ".vot"}
_WEB_SUFFIXES = {".html", ".htm", ".xls"}  # web services save HTML tables as .xls
_CONTROLS = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f\ufffd]")
_MARKUP = re.compile(r"<(\?xml|!doctype|!--|html|head|body|table|votable|h1|div|p>|pre)", re.I)
_JSON = re.compile(r'\{\s*["}]|\[\s*[\[{\]]|\[\s*("[^"\n]*"|\d+)\s*[,\]]')
_VIZIER = re.compile(
    r"^#(RESOURCE=|Table[\t;| ][A-Za-z]+_\S*:|Column\t|---Details of Columns)", re.M
)
_SIMBAD = re.compile(r"\"?C\.D\.S\. +- +SIMBAD|# *[|;\t].*\bidentifier *[|;\t] *typ\b")
_EXOFOP = re.compile(
    r'^[ #"]*(annulus range&cent|fit of angular separation|arcsec[\s,;"]+dmag\b)', re.M | re.I
)
_LATEX = re.compile(
    r"^[ \t{]*(\\.{0,200})?\\(begin *\{(\w*tab(ular|le)|document)|documentclass|startdata)", re.M
)
_LEAD_IN = re.compile(r"\A(?:(?:```|//).*\s*)+")  # the fence of a chat, or a comment
_IPAC_TYPE = r"(?:int|integer|long|double|float|real|char|date|[ildfrc])"
_IPAC = re.compile(rf"\\(fixlen| |\w+ *=)|\|.*\n\|(?:[ -]*{_IPAC_TYPE}[ -]*\|)+ *$", re.M | re.I)


def read_table(path: PathLike, *, format: str | None = None) -> Table:
    """The whole table in a file, or in a folder of Parquet files."""
    with _naming(path):
        contents = _open(path, format)
        (table,) = contents.read(contents.names, None, 0)
        return table


def read_chunks(
    path: PathLike,
    *,
    rows: int = 500_000,
    keep: Callable[[str], bool] | None = None,
    start: int = 0,
) -> Generator[Table, None, None]:
    """The table in a file, `rows` rows at a time; one empty chunk if it has no rows.

    Only the columns whose names pass `keep` are read, and only the rows from `start` on.
    """
    with _naming(path):
        contents = _open(path)
        groups = contents.notes.groups(contents.names)
        names = [part for name in groups if keep is None or keep(name) for part in groups[name]]
        yield from contents.read(names, rows, start) if names else [Table()]


def column_names(path: PathLike) -> list[str]:
    """The names of the columns in a file."""
    with _naming(path):
        contents = _open(path)
        return list(contents.notes.groups(contents.names))


def count_rows(path: PathLike) -> int | None:
    """The number of rows, where the file states it."""
    with _naming(path):
        is_stated = Path(path).is_dir() or detect(_source(path)) in ("fits", "parquet", "hdf5")
        return _open(path).rows if is_stated else None


def list_inputs(paths: Iterable[PathLike]) -> list[Path]:
    """The files named, with each folder replaced by the tables in it, in order of name."""
    files = []
    for path in (Path(path).expanduser() for path in paths):
        found = _tables_in(path) if path.is_dir() else [path]
        if not found:
            raise InputError(f"The folder {path} holds no tables.")
        files += found
    return files


def unread_part(path: Path, names: Iterable[str] | None) -> tuple[Format, str] | None:
    """The file's format and what it holds besides its table, if it holds more.

    None too if its table has none of the `names`, and so is no earlier state of the one meant.
    """
    if not path.is_file():
        return None
    # A file that cannot be read has nothing to keep, or will be refused as an input.
    with suppress(InputError), _naming(path), quietly():
        warnings.simplefilter("ignore", PairedWarning)
        source = _source(path)
        format = FORMATS.get(detect(source))
        if format and format.unread and (rest := getattr(format.load(), format.unread)(source)):
            is_same = names is None or not set(names).isdisjoint(_open(path).names)
            return (format, rest) if is_same else None
    return None


def _tables_in(folder: Path) -> list[Path]:
    def is_table(file: Path) -> bool:
        # By the custom of Parquet folders, these prefixes mark what is not data.
        if any(part.startswith((".", "_", "~$")) for part in file.relative_to(folder).parts):
            return False
        name = Path(file.stem) if file.suffix.lower() in _COMPRESSED_SUFFIXES else file
        is_readme = name.stem.lower() == "readme"
        return name.suffix.lower() in _TABLE_SUFFIXES and not is_readme and file.is_file()

    return sorted(filter(is_table, folder.rglob("*")))


def _source(path: PathLike) -> Source:
    return Source(Path(path).expanduser())


def _open(path: PathLike, format: str | None = None) -> Contents:
    if (folder := Path(path).expanduser()).is_dir():
        return _open_folder(folder)
    source = _source(path)
    name = detect(source) if format is None else _known_as(format)
    if name in FORMATS:
        contents: Contents = getattr(FORMATS[name].load(), FORMATS[name].reader)(source)
    else:
        contents = _read_with_astropy(source, name)
    if not contents.names:
        raise InputError("its table has no columns.")
    check_columns(len(contents.names))
    return contents


def _read_with_astropy(source: Source, format: str) -> Contents:
    """A table in a format that astropy knows by name."""
    from astropy.io import registry

    from paired._files import arrow

    known = registry.get_formats(Table, "Read")["Format"]
    if format not in known:
        raise InputError(
            f"there is no format {format!r}. Use csv, {', '.join(FORMATS)}, or one of astropy's."
        )
    content = read_lines(source)[0] if format.startswith("ascii") else io.BytesIO(source.read())
    with quietly():
        return arrow.contents_of(*arrow.to_arrow(Table.read(content, format=format)))


def _known_as(format: str) -> str:
    short = format.lower().removeprefix("ascii.")
    short = _ALIASES.get(short, short)
    return short if short in FORMATS else format


def _open_folder(folder: Path) -> Contents:
    from paired._files import parquet

    files = _tables_in(folder)
    if not files or any(OUTPUTS.get(file.suffix.lower()) != OUTPUTS[".parquet"] for file in files):
        raise InputError("it is a folder, and not one of Parquet files alone. Name a file.")
    return parquet.read_folder(files)


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    """Turn whatever goes wrong into one error that names the file."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    except MemoryError as error:
        raise PairedError(f"Cannot read {path}: it does not fit in memory.") from error
    except (PairedError, PairedWarning, DeprecationWarning, ImportError):
        raise
    # Each library has its own, undocumented, set of errors for a damaged file.
    except Exception as error:
        detail = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        cause = getattr(error, "strerror", None) or f"it is truncated or damaged ({detail})"
        raise InputError(f"Cannot read {path}: {cause}.") from error


def detect(source: Source) -> str:
    """The name of the file's format. What is no table is refused."""
    if source.zipped_files > 1:
        return "datalink"
    for signature, name in _SIGNATURES.items():
        if source.head.startswith(signature):
            return name
    for signature, kind in _FOREIGN.items():
        if source.head.startswith(signature):
            raise InputError(f"it is {kind}.")
    start = decode_start(source.head)
    if len(_CONTROLS.findall(start)) > 4 + len(start) / 25 + _padding(start):
        raise InputError("it holds binary data in no format that paired reads.")
    return _detect_text(start.lstrip(), source)


def _padding(start: str) -> int:
    """The NULs that fill out cells, as fixed-width exports leave them."""
    return sum(map(len, re.findall(r"(?<=[ -~]{2})\0{1,80}(?=[,;\t\n\"])", start)))


def _detect_text(start: str, source: Source) -> str:
    suffixes = {suffix.lower() for suffix in source.path.suffixes[-2:]}
    if not start and len(source.head) < 1000:
        raise InputError("it is empty.")
    if _MARKUP.match(start):
        return _detect_markup(start, bool(suffixes & _WEB_SUFFIXES))
    if _JSON.match(bare := _LEAD_IN.sub("", start)):
        return "json"
    if re.match(r"#\s*%ECSV", start):
        return "ecsv"
    if start.startswith("#") and _VIZIER.search(start):
        return "vizier"
    if re.match(r"::(script|console|data):::", start):
        raise InputError(
            "it is the output of a SIMBAD script, whose lines have no fixed layout. Keep only the "
            "lines below ::data::, or download the list as TSV or VOTable."
        )
    if _SIMBAD.match(bare):
        return "simbad"
    if _EXOFOP.search(start):
        return "exofop"
    if _LATEX.search(start) and (start[0] in "\\%{" or not suffixes & {".csv", ".tsv"}):
        return "latex"
    if _IPAC.match(start):
        return "ipac"
    if (
        re.search(r"^ *Byte-by-byte Description", start, re.I | re.M)
        or line_in_readme(source) is not None
    ):
        return "cds"
    if ".tex" in suffixes or _is_rows_of_latex(start):
        return "latex"
    if suffixes & _BINARY_SUFFIXES and "\n" not in start.rstrip():
        raise InputError(f"it holds the text {excerpt(start)!r}, not a table.")
    return "text"


def _is_rows_of_latex(start: str) -> bool:
    """Whether the text is the inside of a table, as a paper reads it in."""
    lines = [line for line in start.split("\n")[:200] if line.strip()]
    return 2 * sum("&" in line and "\\\\" in line[-80:] for line in lines) > len(lines)


def _detect_markup(start: str, is_web_table: bool) -> str:
    if re.search(r"<(\w+:)?VOTABLE", start):
        return "votable"
    if "urn:schemas-microsoft-com:office:spreadsheet" in start and "<Workbook" in start:
        raise InputError("it is an Excel 2003 XML workbook. Save it as .xlsx or .csv.")
    if start.startswith("<?xml") and "<html" not in start.lower():
        raise InputError(f"it is XML but not a VOTable: {excerpt(start.partition('?>')[2])!r}.")
    if is_web_table and "<table" in start.lower():
        return "ascii.html"
    title = re.search(r"<(?:title|h1)[^<>]*>([^<]*)", start, re.I)
    named = f" ({excerpt(title[1])!r})" if title else ""
    raise InputError(f"it is an HTML page{named}, not a table. Download the table again.")
