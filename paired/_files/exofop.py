"""The sensitivity files of high-resolution images, as observers leave them on ExoFOP."""

import re

from paired._core.errors import InputError
from paired._files.delimited import opener_of, read_text
from paired._files.notes import Contents, Notes, described
from paired._files.source import Source, read_lines

# Speckle cameras give limits in annuli, and then a smooth curve through them, which papers use.
_SECTIONS = {
    "fit of angular separation": ("separation", "delta_mag"),
    "annulus range": ("inner_radius", "outer_radius", "separation", "delta_mag"),
}
_SECTION = re.compile(rf'[\s#"]*({"|".join(_SECTIONS)})', re.I)
_ROW = re.compile(r'[\s"]*[-+.\d]')
# Adaptive optics has settings, and then a table under these names.
_HEADER = re.compile(r'[\s#"]*arcsec[\s,;"]+dmag\b', re.I)
_BAND_IN_NAME = re.compile(r"I-[a-z]{2}\d{8}-(\w+?)_(sensitivity|plot)\b")


def read(source: Source) -> Contents:
    """The curve. The lines above it, which name its filter, become comments."""
    lines = [line.replace("\xa0", " ") for line in read_lines(source)[0] if line.strip("\t,; ")]
    starts = {
        found[1].lower(): at for at, line in enumerate(lines) if (found := _SECTION.match(line))
    }
    if starts:
        section = next(name for name in _SECTIONS if name in starts)
        start, names = starts[section], _SECTIONS[section]
        stop = min((at for at in starts.values() if at > start), default=None)
        rows = [" ".join(names), *_speckle_rows(lines[start + 1 : stop], len(names))]
        above = lines[: min(starts.values())]
    else:
        start = next((at for at, line in enumerate(lines) if _HEADER.match(line)), 0)
        rows, above, names = [lines[start].lstrip("# "), *lines[start + 1 :]], lines[:start], ()
    comments = [line.strip('#"\t,; ') for line in above]
    if named := _BAND_IN_NAME.search(source.path.name):
        comments.append(f"filter: {named[1]}")
    units = {name: described(unit="mag" if name == "delta_mag" else "arcsec") for name in names}
    return read_text(opener_of(rows), str(source.path), notes=Notes(units, {"comments": comments}))


def unread(source: Source) -> str:
    """What the file holds besides the table that is read."""
    return "other tables" if sum(map(bool, map(_SECTION.match, read_lines(source)[0]))) > 1 else ""


def _speckle_rows(lines: list[str], width: int) -> list[str]:
    rows = [line for line in lines if _ROW.match(line)]
    if odd := [row for row in rows if len(row.split()) != width]:
        raise InputError(f"a row of this speckle curve needs {width} numbers, unlike {odd[0]!r}.")
    return [" ".join(row.split()) for row in rows]
