import threading

import pytest

from paired import Catalog, conf
from tests.catalog.fake_zenodo import FakeZenodo
from tests.catalog.simulated import fits_gz, simulated_catalog


@pytest.fixture(scope="session")
def published():
    return simulated_catalog(3000)


@pytest.fixture(scope="session")
def published_file(published, tmp_path_factory):
    path = tmp_path_factory.mktemp("published") / "inferred.fits.gz"
    path.write_bytes(fits_gz(published))
    return path


@pytest.fixture(scope="session")
def catalog(published_file):
    return Catalog(published_file)


@pytest.fixture
def catalog_of(tmp_path_factory):
    """Makes a `Catalog` of a table."""

    def make(table):
        path = tmp_path_factory.mktemp("catalog") / "catalog.fits"
        table.write(path)
        return Catalog(path)

    return make


@pytest.fixture
def zenodo(published, empty_cache, monkeypatch):
    """The configured Zenodo, holding `published`. Waits are recorded instead of slept."""
    with FakeZenodo() as server, conf.set_temp("zenodo_url", server.url):
        server.files["inferred.fits.gz"] = fits_gz(published)
        server.waits = []
        monkeypatch.setattr("time.sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()
