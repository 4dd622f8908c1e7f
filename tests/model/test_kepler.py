import numpy as np
import pytest
from scipy.optimize import brentq

from paired._model.kepler import unit_velocity


def slow_velocity(mean, e, omega):
    anomaly = brentq(lambda x: x - e * np.sin(x) - mean, mean - 1.1, mean + 1.1, xtol=1e-14)
    true = 2 * np.arctan2(
        np.sqrt(1 + e) * np.sin(anomaly / 2), np.sqrt(1 - e) * np.cos(anomaly / 2)
    )
    return np.cos(true + omega) + e * np.cos(omega)


@pytest.mark.parametrize(("precision", "tolerance"), [(np.float64, 1e-4), (np.float32, 1e-3)])
def test_agrees_with_a_root_finder(precision, tolerance):
    rng = np.random.default_rng(0)
    mean = np.concatenate([rng.uniform(-10, 10, 400), rng.normal(0, 0.003, 200)])
    e = np.where(rng.random(600) < 0.5, rng.random(600), 1 - 10 ** rng.uniform(-3, -1, 600))
    orbits = np.float32([mean, e, rng.uniform(0, 7, 600)]).astype(float)
    truth = [slow_velocity(*orbit) for orbit in orbits.T]
    np.testing.assert_allclose(unit_velocity(*orbits.astype(precision)), truth, atol=tolerance)
