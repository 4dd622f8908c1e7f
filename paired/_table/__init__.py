"""The main job, as a function and as methods of a table."""

from paired._table.annotation import annotate
from paired._table.classes import PairedQTable, PairedTable, read
from paired._table.mixin import PairedMixin

__all__ = ["PairedMixin", "PairedQTable", "PairedTable", "annotate", "read"]
