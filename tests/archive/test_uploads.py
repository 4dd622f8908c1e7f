import os
import subprocess
import sys

CODE = """
from astropy.table import Table
from paired._archive.service import _as_votable
names = ["x" * length for length in range(150, 300)]
sent = _as_votable(Table({"name": names}))
assert Table.read(sent, format="votable")["name"].tolist() == names
"""


def test_names_of_any_length_are_uploaded_without_harm_to_memory():
    # Python's debugging allocator aborts on a write past the end of a block.
    environment = {**os.environ, "PYTHONMALLOC": "debug"}
    assert subprocess.call([sys.executable, "-c", CODE], env=environment) == 0
