"""Reading a file that a test spells out."""

import warnings

import pytest

from paired._files import column_names, read_table
from tests.files.tables import cells, joined_chunks


@pytest.fixture(autouse=True)
def _escapes_are_expected():
    """The tables that every format must keep have Greek in them."""
    warnings.filterwarnings("ignore", "(FITS|MRT) holds only plain ASCII")


@pytest.fixture
def read(tmp_path):
    """Read text or bytes whole, having checked that chunks give the same."""

    def read(content, name="stars.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(path)
        assert cells(joined_chunks(path, rows=2)) == cells(table)
        assert column_names(path) == table.colnames
        return table

    return read
