"""What every test shares: no network, a private cache, and the switches for real components."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.offline import loopback_only

OFFLINE_FOLDER = Path(__file__).parent / "offline"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--remote-data", action="store_true", help="run only the tests that call live services"
    )


def pytest_configure(config):
    os.environ["MPLBACKEND"] = "agg"
    if not config.getoption("--remote-data"):
        loopback_only.install()
        # Its sitecustomize.py puts the same guard in every Python process that a test starts.
        inherited = os.environ.get("PYTHONPATH", "").split(os.pathsep)
        os.environ["PYTHONPATH"] = os.pathsep.join([str(OFFLINE_FOLDER), *filter(None, inherited)])


def pytest_collection_modifyitems(config, items):
    live = config.getoption("--remote-data")
    left_out = [item for item in items if bool(item.get_closest_marker("remote_data")) != live]
    config.hook.pytest_deselected(items=left_out)
    items[:] = [item for item in items if bool(item.get_closest_marker("remote_data")) == live]


@pytest.fixture(scope="session", autouse=True)
def _private_home(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        yield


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
