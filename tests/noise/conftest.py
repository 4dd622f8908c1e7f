import pytest

from paired import NoiseMap
from tests.noise.sky import PATCH, simulated_sky


@pytest.fixture(scope="session")
def stars():
    """A small simulated sky. Tests must not change it."""
    return simulated_sky(6000, **PATCH)


@pytest.fixture(scope="session")
def fitted(stars):
    return NoiseMap.fit(stars)
