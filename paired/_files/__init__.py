"""Read and write tables.

A reader gives plain columns and `Notes`, and a writer takes them, so masks, chunks and types are
handled in one place for all formats. `reading.FORMATS` lists the formats and their modules.
"""

from paired._files.reading import (
    column_names,
    count_rows,
    list_inputs,
    read_chunks,
    read_table,
)
from paired._files.writing import ChunkWriter, check_output, save_chunk, unify_schemas, write_table

__all__ = [
    "ChunkWriter",
    "check_output",
    "column_names",
    "count_rows",
    "list_inputs",
    "read_chunks",
    "read_table",
    "save_chunk",
    "unify_schemas",
    "write_table",
]
