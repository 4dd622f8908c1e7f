"""LaTeX: the tables in papers (tabular, longtable, deluxetable), and a table for one.

astropy's reader goes by lines and leaves the markup in the cells. Here TeX is divided at its own
marks, and a macro that is not known stays in its cell as text, so it cannot pass for a number.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from astropy.units import UnitBase

from paired._core.errors import InputError, warn
from paired._core.units import is_unit, parse_unit
from paired._files import arrow
from paired._files.notes import Contents, Meta, Notes, described, unique_names
from paired._files.parts import Parts
from paired._files.source import (
    Source,
    check_columns,
    excerpt,
    is_wasteful,
    read_lines,
    warn_of_other_tables,
)
from paired._files.text_values import (
    BRACKETED,
    COMMON_UNIT,
    count_known,
    is_number,
    is_star,
    list_name,
    typed_table,
)
from paired._tables.record import PROVENANCE_KEY

# Each kind of table, with the number of arguments that come before its columns.
_ENVIRONMENTS = {
    **dict.fromkeys(("tabular", "longtable", "longtable*", "supertabular", "xtabular"), 0),
    **dict.fromkeys(("tabular*", "tabularx", "tabulary", "xltabular", "supertabular*"), 1),
    **{f"{kind}deluxetable{star}": 0 for kind in ("", "split") for star in ("", "*")},
}
_EDGE = re.compile(rf"\\(begin|end)\s*\{{({'|'.join(map(re.escape, _ENVIRONMENTS))})\}}")
_COMMENT = re.compile(r"(\\.)|%.*\n?[ \t]*")
_MACRO = re.compile(r"\\(?:[a-zA-Z]+|.)", re.S)
_DEFINITION = re.compile(
    r"\\(?:(?:new|renew|provide)command\*?|def)\s*\{?(\\[a-zA-Z]+)\}?\s*(\[1\])?(?=\{)"
)
_BRACE = re.compile(r"\\.|[{}]", re.S)
_OPTION = re.compile(r"\*?\s*(?:\[[^\[\]]{0,200}\]|\([lr]{1,2}\))*\s*")
_DIVIDER = re.compile(
    r"(?P<row>\\\\\*?(?:\s*\[[-\d. ]+\\?[a-z]+\])?|\\(?:tabularnewline|cr|nl)\b)"
    r"|\\(?:begin|end)\b|\\.|[{}&]",
    re.S,
)
_TOKEN = re.compile(r"\\[a-zA-Z]+\s*|\\.|[{}^_$~]|-{2,3}|[^\\{}^_$~-]+|-", re.S)
_RULES = {"hline", "tableline", "toprule", "midrule", "bottomrule", "specialrule", "hdashline"}
_SECTION_ENDS = {"endfirsthead", "endhead", "endfoot", "endlastfoot"}
_TITLES = re.compile(r"\\(?:caption|tablecaption|tablecomments|tablefoot|cutinhead|sidehead)\b")


def _table_of(words: str) -> dict[str, str]:
    return dict(word.split("=") for word in words.split())


# Macros that leave no text, with the number of their arguments that leave none either.
_SILENT = {
    name: count
    for count, names in enumerate(
        (
            "hline tableline toprule midrule bottomrule hdashline addlinespace endfirsthead "
            "endhead endfoot endlastfoot footnotemark centering raggedright raggedleft strut "
            "arraybackslash newpage pagebreak nopagebreak tablebreak relax protect xspace left "
            "right displaystyle rm bf it sc tt sf em cal bfseries itshape boldmath tiny small "
            "scriptsize footnotesize textbf textit textrm textsc texttt textsf textnormal textup "
            "text emph underline mbox mathrm mathbf mathit mathsf mathtt mathcal bm boldsymbol "
            "ensuremath hbox hfill num si colhead twocolhead dcolhead nocolhead thead makecell "
            "shortstack object objectname url cite citet citep citealt citealp ion phn phs phd "
            "textsl dataset ! / - @",
            "tablenotemark tablefootmark tnote footnote label phantom hphantom vphantom phm hspace "
            "vspace noalign cline cmidrule hhline rowcolor cellcolor color textcolor href caption "
            "cutinhead sidehead raisebox rotatebox parbox end",
            "multirow multicolumn rule setlength begin",
            "specialrule",
        )
    )
    for name in names.split()
}
_WITH_OPTIONS = re.compile(
    "toprule|midrule|bottomrule|addlinespace|footnotemark|pagebreak|makecell|thead|shortstack"
    "|object(name)?|dataset|cite.*"
)
_GREEK = {
    name: unicodedata.lookup(
        f"GREEK {'CAPITAL' if name[0].isupper() else 'SMALL'} LETTER {name.replace('mbda', 'mda')}"
    )
    for name in re.findall(
        r"\w+",
        "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
        "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega",
    )
}
_MATH = _GREEK | _table_of("pm=± times=× le=≤ ge=≥ approx=≈ sim=∼ odot=⊙ oplus=⊕ varpi=ϖ cdot=·")
_ESCAPES = _table_of(
    "textbackslash=\\ textasciitilde=~ textasciicircum=^ textless=< textgreater=> textbar=| "
    "textasciigrave=`"
)
_SYMBOLS = {
    **_MATH,
    **_ESCAPES,
    **_table_of(
        "leq=≤ geq=≥ lesssim=≲ gtrsim=≳ textpm=± textminus=- textendash=- textemdash=- infty=inf "
        "textunderscore=_ circ=° degr=° arcdeg=° deg=° textdegree=° arcmin=' prime=' arcsec=\" "
        "fdg=. fs=. farcs=. farcm=. fh=. fm=. fd=. sun=⊙ earth=⊕ star=* ast=* dagger=† dag=† "
        "ddagger=‡ AA=Å checkmark=✓ vdots=⋮ nodata=... ldots=... dots=... cdots=... log=log ln=ln "
        "sin=sin cos=cos max=max min=min gaia=Gaia Gaia=Gaia teff=Teff kms=km/s masyr=mas/yr"
    ),
    **{mark: mark for mark in "%&_#${}"},
    **dict.fromkeys((*"\\ ;:\n", "quad", "qquad", "newline", "par"), " "),
    ",": "\N{THIN SPACE}",
}
_ACCENTS = dict(zip("'`\"~", "\u0301\u0300\u0308\u0303", strict=True))

# In the text between TeX and plain, these bracket what is raised or lowered.
_UP, _DOWN, _CLOSE = "\x01\x02\x03"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_PLUS, _MINUS = rf"{_UP} *\+ *({_NUMBER}) *{_CLOSE}", rf"{_DOWN} *- *({_NUMBER}) *{_CLOSE}"
_MEASURE = re.compile(
    rf"(\( *)?([-+]? *{_NUMBER}) *(?:(?:±|\+/?-) *({_NUMBER})|{_PLUS} *{_MINUS}|{_MINUS} *{_PLUS})?"
    rf" *(?(1)\) *(?=[×x·]))(?:[×x·] *10{_UP} *([-+]?\d+) *{_CLOSE})?"
)
_FOOTNOTE = re.compile(rf"(?:{_UP}(?:[a-z*†‡, ()]|\d(?!\d)){{1,9}}{_CLOSE} *){{1,3}}$")
_NO_UNIT = re.compile(r"[JB][12]\d{3}(\.\d+)?|[hd] m s")  # though astropy can parse them
_NO_VALUE = re.compile(r"[-.–—−… ]*")
_DESCRIPTION = re.compile(r"^\\par\\noindent\\textbf\{(.*?)\}: (.*)", re.M)
_RECORD = f"% {PROVENANCE_KEY} = "
_NOT_FINITE = ("", "inf", "-inf", "nan")
_MOST_CAPTION = 500
_MOST_HEAD_ROWS = 6
_MOST_REPEATS = 50
_MOST_MACRO_CHARACTERS = 200

_ESCAPED = {
    **dict.fromkeys(range(32), " "),
    **{ord(mark): f"\\{mark}" for mark in "%&_#${}"},
    **{ord(mark): f"\\{name}{{}}" for name, mark in _ESCAPES.items()},
    **{ord(mark): f"$\\{name}$" for name, mark in _MATH.items()},
    ord("−"): "$-$",
}


class _Cell(NamedTuple):
    text: str  # with its raised and lowered parts marked
    span: int = 1  # 0 for the columns that a wide cell covers after its first


@dataclass
class _Row:
    cells: list[_Cell]
    marks: set[str] = field(default_factory=set)  # the macros that come before its first cell

    @property
    def filled(self) -> list[str]:
        return [cell.text for cell in self.cells if cell.text]

    @property
    def is_ruled(self) -> bool:
        return not _RULES.isdisjoint(self.marks)


class _Tabular(NamedTuple):
    columns: dict[str, Meta]
    rows: list[list[str]]
    comments: list[str]

    @property
    def has_stars(self) -> bool:
        top = (_plain(cell) for row in self.rows[:30] for cell in row)
        return count_known(list(self.columns)) > 1 or any(map(is_star, top))


def read(source: Source) -> Contents:
    """The first table that has stars, with those that continue it under the same head."""
    lines, ends_mid_line = read_lines(source)
    tex = _expand(_COMMENT.sub(r"\1", "\n".join(lines).translate({1: "", 2: "", 3: ""})))
    places = list(_find_tables(tex))
    if not places and ("&" not in tex or re.search(r"\\(begin|documentclass)\b", tex)):
        raise InputError("it is LaTeX without a tabular, longtable or deluxetable.")
    if not places and ends_mid_line and lines[-1].count("&") not in (0, lines[-2:][0].count("&")):
        raise InputError("it is truncated: its last row stops short.")
    tables, faults = [], []
    edges = [(0, 0, ""), *(places or [(0, len(tex), "")]), (len(tex), 0, "")]
    for (_, before, _), (start, stop, kind), (after, _, _) in zip(
        edges, edges[1:], edges[2:], strict=False
    ):
        # A caption and notes may lie beside the tabular, within the table that floats it.
        _, begins, above = tex[before:start].rpartition("\\begin{table")
        below, ends, _ = tex[stop:after].partition("\\end{table")
        around = above * bool(begins) + below * bool(ends)
        try:
            tables.append(_read_tabular(tex[start:stop], kind, around))
        except InputError as fault:
            faults.append(fault)
    first = next((table for table in tables if table.has_stars), None)
    if first is None and faults:
        raise faults[0]
    first = first or tables[0]
    same = [table for table in tables if _is_continued(first, table)]
    if len(same) < len(places):
        warn_of_other_tables(source.path, "the first with stars")
    for name, text in _DESCRIPTION.findall(tex):
        first.columns.get(_plain(_marked(name)), {})["description"] = _plain(_marked(text))
    meta: Meta = {"comments": first.comments} if first.comments else {}
    for line in lines[:10]:
        if line.startswith(_RECORD):
            meta[PROVENANCE_KEY] = line.removeprefix(_RECORD)
    data, columns = _typed(first.columns, [row for table in same for row in table.rows])
    return arrow.contents_of(data, Notes(columns, meta))


def unread(source: Source) -> str:
    """What the file holds besides the table that is read."""
    tex = _COMMENT.sub(r"\1", "\n".join(read_lines(source)[0]))
    places = list(_find_tables(tex))
    outside = tex[: places[0][0]] + tex[places[0][1] :] if places else ""
    is_paper = re.search(r"\\(documentclass|(sub)?section|begin\{(document|figure))", outside)
    return "other tables" if len(places) > 1 else "pages of text" if is_paper else ""


def _is_continued(first: _Tabular, other: _Tabular) -> bool:
    """Whether the head is the same, and no caption begins a new table."""
    is_new = other.comments and not re.search(r"\bcont", " ".join(other.comments), re.I)
    heads = [
        [(name, str(notes.get("unit"))) for name, notes in t.columns.items()]
        for t in (first, other)
    ]
    return other is first or (heads[0] == heads[1] and not is_new)


def _argument(tex: str, at: int) -> tuple[str, int]:
    """The argument of a macro that ends at `at`, after any options, and where it ends."""
    if option := _OPTION.match(tex, at):
        at = option.end()
    if not tex.startswith("{", at):
        end = macro.end() if (macro := _MACRO.match(tex, at)) else at + 1
        return tex[at:end], end
    depth = 0
    for brace in _BRACE.finditer(tex, at):
        if not (depth := depth + (brace[0] == "{") - (brace[0] == "}")):
            return tex[at + 1 : brace.start()], brace.end()
    raise InputError(f"a brace is never closed, at {excerpt(tex[at : at + 40])!r}.")


def _expand(tex: str) -> str:
    """The text, with the short macros that it defines for itself written out."""
    bodies: dict[str, str] = {}
    pieces, at = [], 0

    def expanded(text: str) -> str:
        return _MACRO.sub(lambda macro: bodies.get(macro[0], macro[0]), text) if bodies else text

    while definition := _DEFINITION.search(tex, at):
        pieces.append(expanded(tex[at : definition.start()]))
        body, at = _argument(tex, definition.end())
        if definition[2]:  # of those with an argument, only one that merely sets its font
            if _marked(body) == "#1":
                bodies[definition[1]] = "\\mbox "
        elif len(body := expanded(body)) <= _MOST_MACRO_CHARACTERS:
            bodies[definition[1]] = f"{{}}{body}{{}}" if body[:1].isalpha() else f"{body}{{}}"
    return "".join([*pieces, expanded(tex[at:])])


def _find_tables(tex: str) -> Iterator[tuple[int, int, str]]:
    """Where the inside of each outermost table starts and stops, and its kind."""
    depth, start, kind = 0, 0, ""
    for edge in _EDGE.finditer(tex):
        if edge[1] == "begin":
            start, kind = (start, kind) if depth else (edge.end(), edge[2])
            depth += 1
        elif depth and not (depth := depth - 1):
            yield start, edge.start(), kind
    if depth:
        raise InputError(f"it is truncated: its {kind} has no \\end.")


def _read_tabular(tex: str, kind: str, around: str) -> _Tabular:
    if linked := re.search(r"\\(input|include)\b\s*\{?[^}\s]*\}?", tex):
        raise InputError(f"its rows are in another file ({linked[0]}). Paste them in.")
    layout, at = "", 0
    for _ in range(_ENVIRONMENTS[kind] + 1 if kind else 0):
        layout, at = _argument(tex, at)
    comments = _titles(around) + _titles(tex)
    if "deluxetable" in kind:
        data, end, _ = tex.partition("\\startdata")[2].rpartition("\\enddata")
        if not end:
            raise InputError("its deluxetable lacks \\startdata or \\enddata.")
        found = re.search(r"\\tablehead\b", tex)
        head, body = _rows(_argument(tex, found.end())[0] if found else ""), _rows(data)
    else:
        head, body = _divide(_rows(tex[at:]))
    head = [row for row in head if row.filled]
    width = max((len(row.cells) for row in head + body if row.filled), default=0)
    check_columns(width)
    if not width or is_wasteful(width * len(body), len(tex)):
        raise InputError(f"its {kind or 'table'} is empty, or nearly so.")
    rows = []
    for row in body:
        if len(row.filled) == 1 < width and _is_title(row):
            comments.append(_plain(row.filled[0]))
        elif row.filled and "⋮" not in row.filled:
            rows.append([cell.text for cell in row.cells])
    used = max(map(len, rows), default=width)
    if used < width and (last := [row for row in head if len(row.cells) > used]):
        head = _fitted(head, last, used)
        width = max(used, *(len(row.cells) for row in head))
    rows = [row + [""] * (width - len(row)) for row in rows]
    headings = [_Heading() for _ in range(width)]
    for number, row in enumerate(head):
        _add_head_row(headings, row, number == 0, number == len(head) - 1, comments)
    # In r@{.}l and r@{$\pm$}l, one value is written as two cells.
    for at, mark in reversed(_joints(layout)):
        if 0 < at < width:
            for cells in rows:
                cells[at - 1 : at + 1] = [mark.join(filter(None, cells[at - 1 : at + 1]))]
            del headings[at]
    if not head and any(is_star(_plain(row[0])) for row in rows):
        headings[0].words.append(list_name([_plain(row[0]) for row in rows]))
    names = [" ".join(heading.words) or heading.group for heading in headings]
    counts = Counter(names)
    names = [
        f"{heading.group} {name}" if heading.words and heading.group and counts[name] > 1 else name
        for name, heading in zip(names, headings, strict=True)
    ]
    notes = (described(unit=heading.unit, description=heading.group) for heading in headings)
    return _Tabular(dict(zip(unique_names(names), notes, strict=True)), rows, comments)


def _titles(tex: str) -> list[str]:
    titles, at = [], 0
    while found := _TITLES.search(tex, at):
        title, at = _argument(tex, found.end())
        titles.append(_plain(_marked(title)))
    return list(filter(None, titles))


def _is_title(row: _Row) -> bool:
    """Whether a row with one cell heads a section, or is a note, and is not a star."""
    text = _plain(row.filled[0])
    if any(cell.span > 1 and cell.text for cell in row.cells):
        return True
    if len(row.cells) > 1 or is_star(text) or is_number(text):
        return False
    warn(f"The row {excerpt(text)!r} has one cell, and is left out as a heading.")
    return True


def _fitted(head: list[_Row], wider: list[_Row], used: int) -> list[_Row]:
    """The head of rows with fewer cells. AASTeX's decimal columns take two in the head alone."""
    narrow = [_Row([_Cell(cell.text) for cell in row.cells if cell.span]) for row in head]
    if all(len(row.cells) <= used for row in narrow):
        return narrow
    if any(cell.text for row in wider for cell in row.cells[used:]):
        warn(f"The table's head has more cells than any of its rows, which have {used}.")
    return head


def _joints(layout: str) -> list[tuple[int, str]]:
    """The columns that a decimal point or a ± joins to the one before."""
    joints, count, at = [], 0, 0
    # Repeats are written out, which would take long for nested ones. No real table has so many.
    if layout.count("*") > _MOST_REPEATS:
        return []
    while at < len(layout):
        letter, at = layout[at], at + 1
        if letter == "*":
            times, at = _argument(layout, at)
            repeated, at = _argument(layout, at)
            times = times if times.isdecimal() and "*" not in repeated else "1"
            check_columns(count + int(times))
            layout, at = repeated * int(times) + layout[at:], 0
        elif letter in "{[":
            at = _argument(layout, at - 1)[1] if letter == "{" else layout.find("]", at) + 1 or at
        elif letter == "@":
            text, at = _argument(layout, at)
            if (mark := _plain(_marked(text))) in (".", "±"):
                joints.append((count, mark))
        else:
            count += letter.isalpha()
    return joints


def _rows(tex: str) -> list[_Row]:
    """The rows, with a cell for each column that they cover."""
    rows, cells, depth, start = [], [], 0, 0
    repeats: dict[int, list[_Cell]] = {}
    for mark in _DIVIDER.finditer(tex := tex + " \\\\"):
        depth += (mark[0] in ("{", "\\begin")) - (mark[0] in ("}", "\\end"))
        if not depth and (mark["row"] or mark[0] == "&"):
            cells.append(tex[start : mark.start()])
            start = mark.end()
            if mark["row"]:
                rows.append(_row(cells, repeats))
                cells = []
    if depth:
        raise InputError(f"its braces do not match, after {excerpt(tex[start : start + 60])!r}.")
    return rows


def _row(sources: list[str], repeats: dict[int, list[_Cell]]) -> _Row:
    row = _Row([], set(re.findall(r"\\([a-z]+)", sources[0])))
    for tex in sources:
        text, span = _marked(tex), 1
        if wide := re.search(r"\\multicolumn\s*+\{?\s*+(\d{1,9})|\\twocolhead", tex):
            check_columns(len(row.cells) + (span := int(wide[1] or 2)))
        cell, at = _Cell(text, span), len(row.cells)
        if tall := re.search(r"\\multirow\s*+\{?\s*+(\d{1,3})", tex):
            repeats[at] = [cell] * (int(tall[1]) - 1)
        elif repeats.get(at) and (above := repeats[at].pop()) and not text:
            cell = _Cell(above.text, span)
        row.cells += [cell, *[_Cell("", 0)] * (span - 1)]
    return row


def _divide(rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The head and the body of a tabular or a longtable."""
    ends = [at for at, row in enumerate(rows) if row.marks & _SECTION_ENDS]
    heads = [at for at in ends if rows[at].marks & {"endfirsthead", "endhead"}]
    if heads:
        start = max((at for at in ends if at < heads[0]), default=0)
        return rows[start : heads[0]], rows[ends[-1] :]
    kept: list[_Row] = []
    marks: set[str] = set()
    for row in rows[ends[-1] if ends else 0 :]:
        marks |= row.marks
        if row.filled:
            kept.append(_Row(row.cells, marks))
            marks = set()
    count = _head_length(kept)
    return kept[:count], kept[count:]


def _head_length(rows: list[_Row]) -> int:
    top = [[_plain(cell.text) for cell in row.cells] for row in rows[: _MOST_HEAD_ROWS + 1]]
    has_star = [any(map(is_star, cells)) for cells in top]
    numbers = [
        {at for at, cell in enumerate(row.cells) if _is_value(cell.text)}
        for row in rows[: len(top)]
    ]
    first = next((at for at in range(len(top)) if has_star[at] or numbers[at]), len(top))
    is_ruled = [row.is_ruled for row in rows[: len(top) + 1]] + [False]
    if not first:  # names may be numbers, if a rule sets them apart
        is_apart = len(top) > 1 and is_ruled[1] and not is_ruled[2]
        return int(bool(top) and not has_star[0] and (is_apart or count_known(top[0]) > 2))
    count = next((at for at in range(1, min(first + 1, len(top))) if is_ruled[at]), 1)
    while count < first:
        is_under_group = not is_ruled[count] and any(c.span > 1 for c in rows[count - 1].cells)
        words = {at for at, cell in enumerate(top[count]) if not _NO_VALUE.fullmatch(cell)}
        units = _holds_units(top[count]) or _is_numbering(top[count])
        is_above_values = first < len(top) and 2 * len(words & numbers[first]) > len(words)
        if not (
            units
            or (len(words) > 1 and is_under_group)
            or (is_above_values and len(rows[count].cells) > 1)
        ):
            break
        count += 1
    return count


def _is_value(text: str) -> bool:
    return _measure(text.lstrip("<>≤≥≈∼ ")) is not None or is_number(text)


@dataclass
class _Heading:
    """What the rows of the head say of one column."""

    words: list[str] = field(default_factory=list)
    group: str = ""
    unit: UnitBase | None = None


def _add_head_row(
    headings: list[_Heading], row: _Row, is_first: bool, is_last: bool, comments: list[str]
) -> None:
    texts = [_plain(_FOOTNOTE.sub(_keep_power, cell.text)) for cell in row.cells]
    if _is_numbering(texts):
        return
    if not is_last and len(row.filled) == 1 and row.cells[0].span == len(headings) > 1:
        comments.append(texts[0])
        return
    has_units = not is_first and _holds_units(texts)
    has_brackets = any(text.startswith(("(", "[")) for text in texts)
    for at, (text, cell) in enumerate(zip(texts, row.cells, strict=True)):
        covered = headings[at : at + cell.span]
        for heading in covered if not _NO_VALUE.fullmatch(text) else ():
            bracketed = BRACKETED.fullmatch(text) if len(text) < 80 else None
            unit = _unit(bracketed[2] if bracketed else text) if has_units or bracketed else None
            is_unit_alone = has_units and not (bracketed and bracketed[1])
            if (
                has_brackets
                and text[0] not in "(["
                and not bracketed
                and not COMMON_UNIT.fullmatch(str(unit))
            ):
                unit = None  # as G is, under Gaia
            if unit is not None and (is_unit_alone or COMMON_UNIT.fullmatch(str(unit))):
                heading.unit = unit
            if unit is not None and is_unit_alone:
                continue
            if cell.span > 1:
                heading.group = f"{heading.group} {text}".strip()
            elif heading.words[-1:] != [text]:  # \multirow repeats its cell
                heading.words.append(text)


def _keep_power(match: re.Match[str]) -> str:
    """In a head, χ² is a name and cm² a unit, but the ¹ after a word marks a footnote."""
    is_symbol = not re.search(r"[A-Za-z\d)\]]{2}$", match.string[: match.start()][-2:])
    is_symbol = is_symbol or _unit(_plain(match.string)) is not None
    return match[0] if is_symbol and match[0].strip(f"{_UP}{_CLOSE} ") in ("2", "3") else ""


def _is_numbering(texts: list[str]) -> bool:
    return any(texts) and all(re.fullmatch(r"(\(\d+\)|\[\d+\])?", text) for text in texts)


def _holds_units(texts: list[str]) -> bool:
    """Whether a row gives units. G, V and K are units too, so they prove nothing by themselves."""
    filled = [text for text in texts if not _NO_VALUE.fullmatch(text)][:40]
    bracketed = [text[0] in "([" and text[-1] in ")]" for text in filled]
    if not filled or any(map(is_star, filled)) or any(map(is_number, filled)):
        return False
    if 2 * sum(bracketed) > len(filled):
        return True
    units = [_unit(t[1:-1] if inner else t) for t, inner in zip(filled, bracketed, strict=True)]
    found = [str(unit) for unit in units if unit is not None]
    is_sure = any(" " in unit or COMMON_UNIT.fullmatch(unit) for unit in found)
    return is_sure and 2 * len(found) >= len(filled)


def _unit(text: str) -> UnitBase | None:
    marks = {'"': "arcsec", "''": "arcsec", "'": "arcmin", "Å": "Angstrom"}
    spelling = re.sub(r"([MRL])_?⊙", r"\1sun", re.sub(r"([MR])_?⊕", r"\1earth", text))
    if len(text) >= 40 or is_number(text) or _NO_UNIT.fullmatch(text):
        return None
    return unit if is_unit(unit := parse_unit(marks.get(text, spelling))) else None


def _marked(tex: str) -> str:
    """TeX as text, in which only what is raised or lowered is still marked."""
    if not re.search(r"[\\{}^_$~]|--", tex):
        return " ".join(tex.split())
    pieces, closers, at, is_math = [], [], 0, False
    while token := _TOKEN.match(tex, at):
        word, at = token[0], token.end()
        name = word[1:].rstrip() or word[1:]
        if word.rstrip() in ("^", "\\textsuperscript") or (word == "_" and is_math):
            pieces.append(_DOWN if word == "_" else _UP)
            if tex.startswith("{", at):
                closers.append(_CLOSE)
                at += 1
            else:
                script, at = _argument(tex, at) if tex[at : at + 1] != "*" else ("*", at + 1)
                if _SILENT.get(script[1:]) == 0 and tex.startswith("{", at):  # as in _\mathrm{BP}
                    closers.append(_CLOSE)
                    at += 1
                else:
                    pieces += [_SYMBOLS.get(script[1:], script), _CLOSE]
        elif word == "{":
            closers.append("")
        elif word == "}":
            pieces.append(closers.pop() if closers else "")
        elif word == "$":
            is_math = not is_math
        elif word[0] != "\\":
            pieces.append({"~": " ", "--": "-", "---": "-"}.get(word, word))
        elif name in _SILENT:
            for _ in range(_SILENT.get(name, 0)):
                at = _argument(tex, at)[1]
            option = _OPTION.match(tex, at) if tex.startswith(("[", "*"), at) else None
            at = option.end() if option and _WITH_OPTIONS.fullmatch(name) else at
        elif name in _ACCENTS:
            letter, at = _argument(tex, at)
            pieces.append(unicodedata.normalize("NFC", letter + _ACCENTS[name]) if letter else name)
        elif name in _SYMBOLS:
            pieces.append(
                _SYMBOLS[name]
                + " " * (name.isalpha() and word[-1] == " " and _SYMBOLS[name].isalpha())
            )
        else:
            pieces.append(f"\\{name} ")
    text = re.sub(r"(?<=\d)\u2009(?=\d{3}(?!\d))", "", "".join(pieces))  # between thousands
    return " ".join(text.split())


def _plain(marked: str) -> str:
    if _CLOSE not in marked:
        return marked
    # The hours of 05ʰ, and the 1 of θ¹ Ori, are written on the line.
    text = re.sub(rf"{_UP} ?([hmsd°'\"]+|\d(?={_CLOSE} [A-Z])) ?{_CLOSE}", r"\1", marked)
    text = re.sub(rf"{_DOWN} *", "_", re.sub(rf"{_UP} *", "^", text))
    return re.sub(rf" *{_CLOSE}", "", text).strip()


def _measure(marked: str) -> tuple[str, str, str] | None:
    """A number with its upper and lower errors, if the cell holds no more than that."""
    marked = marked.replace("−", "-")
    if power := re.fullmatch(rf"10{_UP} *(-\d+) *{_CLOSE}", marked):
        return f"1e{power[1]}", "", ""
    if len(marked) > 200:
        return None
    match = _MEASURE.fullmatch(marked) or _MEASURE.fullmatch(_without_footnote(marked))
    if match is None:
        return None
    _, value, both, up, down, down_first, up_last, exponent = match.groups()
    numbers = (value.replace(" ", ""), both or up or up_last, both or down or down_first)
    value, upper, lower = (f"{n}e{exponent}" if n and exponent else n or "" for n in numbers)
    return value, upper, lower


def _without_footnote(marked: str) -> str:
    is_power = re.search(rf"(?<![\w.] )(?<![\w.])10{_UP}\d{_CLOSE}$", marked)
    return marked if is_power or _CLOSE not in marked else _FOOTNOTE.sub("", marked).rstrip()


def _typed(columns: dict[str, Meta], rows: list[list[str]]) -> tuple[pa.Table, dict[str, Meta]]:
    """The values, with the errors in columns of their own, named as the CDS names them."""
    found: list[tuple[str, Meta, list[str]]] = []
    errors: dict[int, str] = {}
    for at, (name, notes) in enumerate(columns.items()):
        cells = ["" if _NO_VALUE.fullmatch(_without_footnote(row[at])) else row[at] for row in rows]
        measures = [_measure(cell) if cell not in _NOT_FINITE else (cell, "", "") for cell in cells]
        if None in measures:
            found.append((name, notes, [_plain(_without_footnote(cell)) for cell in cells]))
            continue
        values, upper, lower = ([measure[n] for measure in measures if measure] for n in range(3))
        found.append((name, notes, values))
        parts = {"E": ("Upper error", upper), "e": ("Lower error", lower)}
        for mark, (words, cells) in (parts if upper != lower else {"e": ("Error", upper)}).items():
            if any(cells):
                errors[len(found)] = f"{mark}_{name}"
                found.append(
                    (f"{mark}_{name}", notes | {"description": f"{words} of {name}"}, cells)
                )
    # A column that the table names keeps its name.
    spare = iter(unique_names([*columns, *errors.values()])[len(columns) :])
    names = [next(spare) if at in errors else name for at, (name, _, _) in enumerate(found)]
    data = typed_table(names, list(map(list, zip(*(cells for _, _, cells in found), strict=True))))
    return data, {name: notes for name, (_, notes, _) in zip(names, found, strict=True)}


def write(parts: Parts, stream: IO[bytes]) -> None:
    """Write a tabular that needs no package, with a row of units, and the descriptions below."""
    parts.text_unless(arrow.is_scalar)
    notes, names = parts.notes, parts.schema.names
    record = notes.meta.get(PROVENANCE_KEY)
    head = [_RECORD + record] if isinstance(record, str) and record.isprintable() else []
    head.append(r"\begin{table*}")
    if notes.comments:  # they may say which release the table is from
        head.append(rf"\caption{{{_escaped(' '.join(notes.comments)[:_MOST_CAPTION])}}}")
    sides = "".join("r" if arrow.is_number(kind) else "l" for kind in parts.schema.types)
    head += [rf"\begin{{tabular}}{{{sides}}}", r"\hline", " & ".join(map(_escaped, names)) + r" \\"]
    if any(units := [_unit_as_tex(notes.get(name, "unit")) for name in names]):
        head.append(" & ".join(units) + r" \\")
    arrow.write_lines(stream, arrow.texts([*head, r"\hline"]))
    for data in parts.slices():
        lines = arrow.join(*map(_cells_as_tex, data.columns), between=" & ")
        # A row with nothing in it would be read as a gap.
        lines = pc.replace_substring_regex(lines, r"^((?: & )*)$", r"\\ldots\1")
        arrow.write_lines(stream, arrow.join(lines, r" \\"))
    foot = [r"\hline", r"\end{tabular}"]
    for name in names:
        if description := notes.get(name, "description"):
            foot.append(rf"\par\noindent\textbf{{{_escaped(name)}}}: {_escaped(str(description))}")
    arrow.write_lines(stream, arrow.texts([*foot, r"\end{table*}"]))


def _escaped(text: str) -> str:
    tex = re.sub(r"-(?=-)", "-{}", text.translate(_ESCAPED))
    # After the end of a row, these would be taken for its options.
    return f"{{}}{tex}" if tex.lstrip().startswith(("[", "*")) else tex


def _cells_as_tex(column: arrow.Cells) -> pa.Array:
    cells = arrow.filled(arrow.as_text(column))
    if not arrow.is_number(column.type):
        return arrow.texts([_escaped(cell) for cell in cells.to_pylist()])
    for pattern, tex in (
        (r"^(.*)e\+?(.*)$", r"$\1\\times10^{\2}$"),
        (r"^(-?)inf$", r"$\1\\infty$"),
        (r"^-(.*)$", r"$-\1$"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, tex)
    return cells


def _unit_as_tex(unit: UnitBase | None) -> str:
    if unit is None or not str(unit):
        return ""
    if is_unit(unit):  # the name of any other is the user's text
        with suppress(ValueError, TypeError):
            if _unit(
                _plain(_marked(tex := unit.to_string("latex_inline")))
            ) == unit and "°" not in _marked(tex):
                return f"({tex})"
    return f"({_escaped(str(unit))})"
