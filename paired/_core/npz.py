"""Arrays from .npz files, for any number of threads at once.

``np.load`` reads each array's header with ``ast.literal_eval``. In CPython 3.11.7, among others,
that raises SystemError ("AST constructor recursion depth mismatch") if a garbage collection lets
another thread parse anything meanwhile. A lock would not hold back other libraries' threads, so
the header is read without Python's parser.
"""

import re
from pathlib import Path
from zipfile import ZipFile

import numpy as np

# Version 1 of the .npy format: a signature, the header's length in two bytes, and the header.
_HEADER = re.compile(
    rb"\x93NUMPY\x01\x00..\{'descr': '([<>|][biufcSU]\d+)', 'fortran_order': (True|False), "
    rb"'shape': \(([\d, ]*)\), \} *\n",
    re.DOTALL,
)


def array_names(path: Path) -> list[str]:
    """The names of the arrays in a file."""
    with ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def read_array(path: Path, name: str) -> np.ndarray:
    """One array of numbers or text, read-only. The file's other arrays are not inflated."""
    with ZipFile(path) as archive:
        content = archive.read(f"{name}.npy")
    if (header := _HEADER.match(content)) is None:
        raise ValueError(f"{name} in {path} is not a plain array of numbers or text.")
    dtype, is_fortran, lengths = header.groups()
    shape = [int(length) for length in re.findall(rb"\d+", lengths)]
    values = np.frombuffer(content, dtype.decode(), offset=header.end())
    return values.reshape(shape, order="F" if is_fortran == b"True" else "C")
