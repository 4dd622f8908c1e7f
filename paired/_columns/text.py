"""A cell of any type as text."""

from paired._columns.values import MISSING_WORDS


def cell_text(cell: object) -> str:
    """The cell without its padding; empty if it is one of the ways to write "no value"."""
    text = (cell.decode("utf-8", "replace") if isinstance(cell, bytes) else str(cell)).strip()
    return "" if text.lower() in MISSING_WORDS else text
