"""An empty cache, and the switches for real stars and the real TAP server."""

import os
from pathlib import Path

import pytest


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    """The package's cache folder, new for this test and for the processes that it starts."""
    folder = tmp_path / "cache" / "paired"
    folder.mkdir(parents=True)
    monkeypatch.setenv("XDG_CACHE_HOME", str(folder.parent))
    return folder


def switched_on(variable):
    """The variable's value. Without one the test is skipped, or fails if skips are forbidden."""
    if value := os.environ.get(variable):
        return value
    if os.environ.get("PAIRED_TEST_NO_SKIPS"):
        pytest.fail(f"{variable} is not set")
    pytest.skip(f"set {variable} to run this test")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real Gaia stars."""
    return Path(switched_on("PAIRED_TEST_DATA"))


@pytest.fixture(scope="session")
def tap_url():
    """The URL of the real TAP server on loopback."""
    return switched_on("PAIRED_TEST_TAP_URL")
