"""The likelihood of a published orbit."""

import numpy as np
from scipy import stats

from paired._model.published import PublishedOrbits


def test_it_is_students_t_in_each_element_that_both_sides_have():
    orbits = PublishedOrbits.of(
        3,
        period=np.array([100, 100, np.nan]),
        period_err=2.0,
        semiamplitude=np.array([20, np.nan, np.nan]),
        semiamplitude_err=0.8,
    )
    found = orbits.ln_likelihood(
        period=np.array([[103.0], [np.nan]]), semiamplitude=15.0, photocentre_axis=2.0
    )
    of_period, of_k = (
        stats.t.logpdf(miss / width, 4) - stats.t.logpdf(0, 4)
        for miss, width in [(np.log(1.03), np.hypot(0.02, 0.001)), (np.log(0.75), 0.05)]
    )
    np.testing.assert_allclose(found, [[of_period + of_k, of_period, 0], [of_k, 0, 0]])
    assert orbits.uses_velocities.tolist() == [True, False, False]
    assert not orbits.uses_astrometry.any()


def test_no_error_is_too_small_and_no_trial_impossible():
    orbit = PublishedOrbits.of(1, inclination=60.0, inclination_err=0.0, semiamplitude=10.0)
    assert orbit.ln_likelihood(inclination=120.0) == 0
    assert -1 < orbit.ln_likelihood(inclination=61.0) < 0
    assert np.isfinite(orbit.ln_likelihood(semiamplitude=0.0))
