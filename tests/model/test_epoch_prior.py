"""The prior's densities hold to its draws."""

import numpy as np
import pytest

from paired import OrbitPrior
from paired._model.epoch_prior import epoch_prior, speed_unit
from tests.reference.orbits import draw_orbits

PRIORS = [
    OrbitPrior(),
    OrbitPrior(period=(2, 30), period_distribution="loguniform", eccentricity=(0.1, 0.5)),
    OrbitPrior(mass_ratio=(0.2, 0.6), inclination=(60, 90)),
]


def assert_is_density(density, drawn, ends, within=0.006):
    grid = np.linspace(*ends, 40_001)
    middle = (grid[1:] + grid[:-1]) / 2
    below = np.cumsum(density(middle) * np.diff(grid))
    assert below[-1] == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(
        below, np.searchsorted(np.sort(drawn), grid[1:]) / len(drawn), atol=within
    )


@pytest.mark.parametrize("prior", PRIORS)
def test_periods_and_speeds(prior):
    period, k, e, *_ = draw_orbits(100_000, np.random.default_rng(0), prior)
    ends = np.log(prior._periods)
    assert_is_density(lambda ln: prior._period_density(np.exp(ln)), np.log(period), ends)
    ln_speed = np.log(k * np.sqrt(1 - e**2) / speed_unit(period))
    # The draws have no planets, which are 2% of the density.
    density = epoch_prior(prior).ln_speed_density
    assert_is_density(lambda ln: np.exp(density(ln)), ln_speed, (-22, 8), 0.025)


@pytest.mark.parametrize("prior", PRIORS[:2])
@pytest.mark.parametrize("period", [2.0, 11.0, 500.0])
def test_eccentricities(prior, period):
    drawn = prior._eccentricity_at(np.random.default_rng(0).random(100_000), np.array(period))
    ends = prior._eccentricities
    assert_is_density(lambda e: prior._eccentricity_density(e, np.array(period)), drawn, ends)
