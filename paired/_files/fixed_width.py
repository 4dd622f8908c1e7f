"""Text in columns of fixed width: the journals' and CDS's machine-readable tables, and IPAC."""

import re
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import cache
from itertools import accumulate
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy import units as u
from astropy.io import ascii

from paired._core.arrays import Bools
from paired._core.errors import InputError, quietly, warn
from paired._core.units import parse_unit
from paired._files import arrow
from paired._files.arrow import (
    any_matches,
    as_text,
    contents_of,
    filled,
    is_scalar,
    join,
    matches,
    write_lines,
)
from paired._files.notes import (
    CDS_MARKS,
    Contents,
    Meta,
    Notes,
    described,
    unescaped,
    unique_names,
    without_marks,
)
from paired._files.parts import Parts
from paired._files.source import (
    LINE_CHARACTERS,
    Source,
    check_columns,
    check_header,
    excerpt,
    is_wasteful,
    line_in_readme,
    read_lines,
)
from paired._files.text_values import is_known_column, nulled, without_blanks, without_missing
from paired._tables.record import PROVENANCE_KEY

_NULL = "null"
_BOOLEAN = "^(True|False)$"
_UNEXPLAINED = "No description"  # STILTS and TOPCAT refuse a column without any
_ESCAPED = " (with backslash escapes)"
_LINE = "-" * 80
_TITLES = ("Title:", "Authors:", "Table:")
_RECORD = f"Note ({PROVENANCE_KEY}): "
_BYTE_BY_BYTE = re.compile(r" *Byte-by-byte Description", re.I)
_RULE = re.compile(r" *(-{30,}|={30,})\s*")
_NOTE = re.compile(
    r" *(Notes?|Global notes?|References?|History|Acknowledge?ments?)\b[^:]{0,80}:", re.I
)
_SPAN = re.compile(
    r"\s{0,12}(?:(?P<first>\d+) *- *)?(?P<last>\d+)\s+(?P<repeat>\d*)(?P<letter>[AIFEDGL])[\d.]+"
    r"\s+(?P<unit>\S+)\s+(?P<label>\S+)(?P<text>.*)",
    re.I,
)
_LIKE_SPAN = re.compile(r" {0,5}\d+ *- *\d+ +[A-Z]\d")


class _Span(NamedTuple):
    """One line of a byte-by-byte description."""

    start: int
    stop: int
    letter: str
    unit: str
    label: str
    explanation: str


def read_cds(source: Source) -> Contents:
    """A CDS or MRT table, described at its top or in the ReadMe beside it.

    astropy's reader refuses every blank but those declared in one way, and real tables have many.
    """
    lines, ends_mid_line = read_lines(source)
    if any(map(_BYTE_BY_BYTE.match, lines)):
        comments, spans, lines = _split_mrt(lines)
    else:
        comments, spans = _in_readme(source)
    check_columns(len(spans))
    width = max(span.stop for span in spans)
    # Only a row of full width can be told from an empty line.
    lines = [line for line in lines if line.strip() or len(line) >= width]
    if ends_mid_line and lines:
        _check_last_line(lines, spans, str(source.path))
    if is_wasteful(len(lines) * len(spans), sum(map(len, lines))):
        raise InputError(f"its rows have far fewer cells than its {len(spans):,} labels.")
    rows, taken = arrow.texts(lines), np.zeros(min(width, LINE_CHARACTERS) + 2, bool)
    if any_matches(rows, r"\t.*\S"):
        raise InputError("its rows have tabs, so its bytes cannot be counted. Download it again.")
    for span in spans:
        taken[span.start : span.stop] = True
    names = unique_names("" if span.label == "---" else span.label for span in spans)
    arrays, columns = {}, {}
    for name, span in zip(names, spans, strict=True):
        _check_alignment(rows, span, taken, str(source.path))
        arrays[name] = _cds_column(rows, span)
        description = without_marks(span.explanation)
        if description.endswith(_ESCAPED):
            cells, mask = arrow.to_numpy(arrays[name])
            arrays[name] = arrow.from_numpy(unescaped(cells), mask)
            description = description.removesuffix(_ESCAPED)
        description = "" if description == _UNEXPLAINED else description
        columns[name] = described(unit=_cds_unit(span.unit), description=description)
    meta: Meta = {"comments": [line for line in comments if not line.startswith(_RECORD)]}
    meta[PROVENANCE_KEY] = next((c[len(_RECORD) :] for c in comments if c.startswith(_RECORD)), "")
    return arrow.contents_of(pa.table(arrays), Notes(columns, {k: v for k, v in meta.items() if v}))


def _split_mrt(lines: list[str]) -> tuple[list[str], list[_Span], list[str]]:
    """The titles and notes, the description, and the rows."""
    top, *others = [at for at, line in enumerate(lines) if _BYTE_BY_BYTE.match(line)]
    spans, end = _read_spans(lines, top)
    rules = [end, *(at for at in range(end + 1, len(lines)) if _RULE.fullmatch(lines[at]))]
    if len(rules) > 1 and not any(line.strip() for line in lines[rules[-1] + 1 :]):
        last = next((line for line in lines[rules[-2] + 1 : rules[-1]] if line.strip()), "")
        if not _NOTE.match(last):  # the rule closes the rows, not the notes
            lines = lines[: rules.pop()]
    rows = lines[rules[-1] + 1 :]
    first = next((line for line in rows if line.strip()), "")
    if others or first.startswith("(End)"):
        raise InputError("it is a ReadMe, which describes tables. Name the .dat file beside it.")
    if _NOTE.match(first):
        raise InputError("it is truncated: it ends within its notes.")
    check_header(sum(map(len, lines[: rules[-1]])))
    above = lines[:top] + lines[end : rules[-1]]
    return [line.strip() for line in above if line.strip("=- ") not in ("", *_TITLES)], spans, rows


def _in_readme(source: Source) -> tuple[list[str], list[_Span]]:
    if (top := line_in_readme(source)) is None:
        raise InputError("neither it nor a ReadMe beside it has its byte-by-byte description.")
    lines = read_lines(Source(source.path.with_name("ReadMe")))[0]
    titles = [" ".join(lines[0].split())] if top else []
    return titles, _read_spans(lines, top)[0]


def _read_spans(lines: list[str], top: int) -> tuple[list[_Span], int]:
    """The description that begins at a line, and the number of the rule that ends it."""
    found: list[tuple[re.Match[str], list[str]]] = []
    for at in range(top + 1, len(lines)):
        if match := _SPAN.match(lines[at]):
            found.append((match, [match["text"]]))
        elif found and _RULE.fullmatch(lines[at]):
            break
        elif _LIKE_SPAN.match(lines[at]):
            raise InputError(f"its description of a column is unclear: {excerpt(lines[at])!r}.")
        elif found:
            found[-1][1].append(lines[at])
    else:
        raise InputError("it is truncated: it ends within its byte-by-byte description.")
    spans = []
    for match, text in found:
        start, stop = int(match["first"] or match["last"]) - 1, int(match["last"])
        # Several values in one span, as in 3F5.2, stay text.
        letter = match["letter"].upper() if match["repeat"] in ("", "1") else "A"
        explanation = " ".join(" ".join(text).split())
        spans.append(_Span(max(start, 0), stop, letter, match["unit"], match["label"], explanation))
    return spans, at


def _check_last_line(lines: list[str], spans: list[_Span], label: str) -> None:
    """A last line without its end may have lost its trailing blanks, or more."""
    length = len(lines[-1])
    if len(lines) > 1 and length < min(map(len, lines[:-1])):
        if any(s.letter != "A" and lines[-1][s.start :].strip() and length < s.stop for s in spans):
            raise InputError(
                "it is truncated: its last line stops short. If it is whole, end the line."
            )
        warn(f"{label} may be truncated: its last line is short, and has no line end.")


def _check_alignment(rows: pa.Array, span: _Span, taken: Bools, label: str) -> None:
    """A number that runs on outside its bytes would be read without its sign or some digits."""
    edges = [
        (span.start - 1, span.start - 1, r"^[-\d.][\d.]"),
        (span.stop, span.stop - 1, r"^[\d.]\d"),
    ]
    for outside, first, pattern in edges if span.letter != "A" else ():
        if not 0 <= outside < len(taken) or taken[outside]:
            continue
        spilt = rows.filter(matches(pc.utf8_slice_codeunits(rows, first, first + 2), pattern))
        if len(spilt):
            fault = f"{span.label!r} runs outside its stated bytes in {excerpt(spilt[0].as_py())!r}"
            if is_known_column(span.label):
                raise InputError(f"{fault}. Correct the description, or the row.")
            warn(f"In {label}, {fault}. Only those bytes are read.")
            return


def _cds_column(rows: pa.Array, span: _Span) -> pa.Array:
    cells = pc.utf8_trim_whitespace(pc.utf8_slice_codeunits(rows, span.start, span.stop))
    marks = CDS_MARKS.match(span.explanation)
    null = (marks and marks["null"]) or ""
    cells = nulled(cells, pc.equal(cells, arrow.text(null)))
    cells = without_blanks(nulled(cells, matches(cells, "^-+$")) if set(null) == {"-"} else cells)
    if span.letter in "AL":
        is_boolean = cells.null_count < len(cells) and pc.all(matches(cells, _BOOLEAN)).as_py()
        return cells.cast(pa.bool_()) if is_boolean else cells
    numbers = without_missing(nulled(cells, matches(cells, r"^[-.*~]+$")))
    numbers = pc.ascii_ltrim(numbers, characters="+")
    if any_matches(numbers, "[Dd]"):
        numbers = pc.replace_substring_regex(numbers, "[Dd]", "e")  # Fortran's exponents
    # An id must not pass through a float, whatever the description says.
    is_whole = span.letter == "I" or any_matches(numbers, r"^\d{16,}$")
    for kind in (pa.int64(), pa.float64()) if is_whole else (pa.float64(),):
        with suppress(pa.ArrowInvalid):
            values = numbers.cast(kind)
            if kind == pa.float64() and any_matches(numbers, r"^\d{16,}$"):
                break
            with suppress(pa.ArrowInvalid):  # 99.99 may be written as 99.990
                values = nulled(values, pc.equal(values, arrow.text(null).cast(kind)))
            return values
    return cells


@cache
def _cds_unit(spelling: str) -> u.UnitBase | None:
    with suppress(ValueError, TypeError, ArithmeticError), quietly():
        return u.Unit(spelling, format="cds") if spelling.strip("-") else None
    return parse_unit(spelling)


def write_mrt(parts: Parts, stream: IO[bytes]) -> None:
    """Write the machine-readable table that the AAS journals ask for.

    astropy's writer fails on booleans, infinities, units that the CDS lacks and a table without
    rows, and drops the last digits of some floats.
    """
    parts.text_unless(is_scalar)
    # Its columns are counted in bytes by some programs, and in characters by others.
    names, escaped = parts.schema.names, parts.escape_text("MRT")
    labels = unique_names(re.sub(r"\s", "_", re.sub(r"\s+(?=[(\[])", "", n.strip())) for n in names)
    layouts = [_mrt_layout(parts, field) for field in parts.schema]
    units = [_mrt_unit(parts.notes.get(name, "unit")) for name in names]
    ends = list(accumulate(layout.width + 1 for layout in layouts))
    digits = max(len(str(ends[-1])), 3)
    widths = (2 * digits + 2, 7, max(5, *map(len, units)), max(5, *map(len, labels)))

    def entry(words: Iterable[str], explanation: str) -> str:
        start = " ".join(map(str.ljust, words, widths)) + " "
        # A line that went on with a number could pass for the next column.
        text = re.sub(r" (?=\d)", "\0", explanation)
        lines = textwrap.wrap(
            text, max(80 - len(start), 30), break_long_words=False, break_on_hyphens=False
        )
        return (start + f"\n{' ' * len(start)}".join(lines)).replace("\0", " ").rstrip()

    comments = [line.strip() for line in parts.notes.comments if line.strip("=- ")]
    titles = [next((c for c in comments if c.startswith(key)), f"{key} ") for key in _TITLES]
    head = [*titles, "=" * 80, "Byte-by-byte Description of file: table.mrt", _LINE]
    head += [entry(("Bytes".rjust(8), "Format", "Units", "Label"), "Explanations"), _LINE]
    for name, label, layout, unit, end in zip(names, labels, layouts, units, ends, strict=True):
        span = f"{end - layout.width:{digits + 1}}-{end - 1:{digits}}"
        explanation = " ".join(str(parts.notes.get(name, "description") or "").split())
        explanation = (explanation or _UNEXPLAINED) + _ESCAPED * (name in escaped)
        if any(cells.null_count for cells in parts.column(name)) or CDS_MARKS.match(explanation):
            explanation = f"? {explanation}"
        head.append(entry((span, layout.format, unit, label), explanation))
    notes = [c if _NOTE.match(c) else f"Note: {c}" for c in comments if c not in titles]
    if isinstance(record := parts.notes.meta.get(PROVENANCE_KEY), str):
        notes.append(_RECORD + record)
    write_lines(stream, arrow.texts([*head, _LINE, *notes, *[_LINE] * bool(notes)]))
    for data in parts.slices():
        columns = (
            layout.cells(column) for layout, column in zip(layouts, data.columns, strict=True)
        )
        write_lines(stream, join(*columns, between=" "))


class _MrtLayout(NamedTuple):
    """A Fortran format that holds every value of a column exactly."""

    letter: str
    width: int
    decimals: int = 0

    @property
    def format(self) -> str:
        return f"{self.letter}{self.width}" + f".{self.decimals}" * (self.letter in "FE")

    def cells(self, column: arrow.Cells) -> pa.Array:
        cells = filled(as_text(column))
        if self.letter in "FE":
            cells = arrow.texts([self._float(cell) for cell in cells.to_pylist()])
        return (pc.utf8_rpad if self.letter == "A" else pc.utf8_lpad)(cells, width=self.width)

    def _float(self, cell: str) -> str:
        if not cell[-1:].isdecimal():
            return cell
        # Decimal pads with zeros, where a float would show the noise in its last digits.
        number = Decimal(cell)
        if self.letter == "F":
            return f"{number:.{self.decimals}f}"
        power = number.adjusted() if number else 0
        return f"{number.scaleb(-power):.{self.decimals}f}E{power:+03}"


def _mrt_layout(parts: Parts, field: pa.Field) -> _MrtLayout:
    name = field.name
    if not pa.types.is_floating(field.type):
        letter = "I" if pa.types.is_integer(field.type) else "A"
        return _MrtLayout(letter, parts.padded_width(name, pc.utf8_length))
    whole, decimals, digits, power, sign = 1, 1, 2, 0, 0
    for cells in map(as_text, parts.column(name)):
        for number in map(Decimal, pc.unique(cells.drop_null()).to_pylist()):
            sign = max(sign, number.is_signed())
            if number.is_finite() and number:
                _, figures, exponent = number.normalize().as_tuple()
                whole, decimals = max(whole, number.adjusted() + 1), max(decimals, -int(exponent))
                digits, power = max(digits, len(figures)), max(power, abs(number.adjusted()))
    fixed, scientific = sign + whole + 1 + decimals, sign + digits + 5 + (power > 99)
    if fixed <= scientific + 2 and whole < 16:
        return _MrtLayout("F", fixed, decimals)
    return _MrtLayout("E", scientific, digits - 1)


def _mrt_unit(unit: u.UnitBase | None) -> str:
    if unit is None:
        return "---"
    with suppress(ValueError, TypeError), quietly():
        if _cds_unit(spelling := unit.to_string("cds")) == unit:
            return str(spelling)
    return str(unit).replace(" / ", "/").replace(" ", ".") or "---"


def read_ipac(source: Source) -> Contents:
    """The table, with its keywords as the meta."""
    lines, ends_mid_line = read_lines(source)
    header = [line.rstrip() for line in lines if line.startswith("|")]
    if not header or (ends_mid_line and len(lines[-1]) < len(header[0]) - 1):
        raise InputError("it is truncated: its last line is shorter than its header.")
    with quietly():
        table = ascii.read(lines, format="ipac", guess=False)
    for column in table.itercols():
        column.unit = None if column.unit is None else parse_unit(str(column.unit))
    keywords = table.meta.pop("keywords", {})
    table.meta = {key: value for key, value in table.meta.items() if value}
    table.meta |= {key: entry["value"] for key, entry in keywords.items() if key != "fixlen"}
    return contents_of(*arrow.to_arrow(table))


def write_ipac(parts: Parts, stream: IO[bytes]) -> None:
    """Write four lines of header and rows of fixed width."""
    parts.text_unless(is_scalar)
    headings = [_heading(parts, field) for field in parts.schema]
    widths = [
        max(parts.padded_width(name, pc.utf8_length), *map(len, heading))
        for name, heading in zip(parts.schema.names, headings, strict=True)
    ]
    head = ["\\fixlen = T"]
    if isinstance(record := parts.notes.meta.get(PROVENANCE_KEY), str):
        head.append(f"\\{PROVENANCE_KEY} = '{record}'")
    for words in zip(*headings, strict=True):
        head.append(f"|{'|'.join(map(str.rjust, words, widths))}|")
    write_lines(stream, arrow.texts(head))
    for data in parts.slices():
        columns = []
        for name, width in zip(data.column_names, widths, strict=True):
            cells = filled(as_text(data[name]), _NULL)
            if any_matches(cells, r"[\n\r]"):
                raise InputError(f"column {name!r} has line breaks, which IPAC cannot hold.")
            columns.append(pc.utf8_lpad(cells, width=width))
        write_lines(stream, join("", *columns, "", between=" "))


def _heading(parts: Parts, field: pa.Field) -> tuple[str, str, str, str]:
    if "|" in field.name or not field.name.isprintable():
        raise InputError(f"IPAC cannot hold the column name {field.name!r}. Rename it.")
    kind = "double" if pa.types.is_floating(field.type) else "char"
    if pa.types.is_integer(field.type) and parts.span(field.name)[1] < 2**63:
        kind = "long"
    unit = parts.notes.get(field.name, "unit")
    return field.name, kind, "" if unit is None else str(unit).replace(" / ", "/"), _NULL
