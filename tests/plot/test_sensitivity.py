import numpy as np
import pytest
from matplotlib.figure import Figure

import paired
from paired import plot
from tests.inference.experiments import suns

QUICK = {"injections": 40_000, "period": (1, 1000)}


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_curve_for_each_magnitude(ax):
    by = {"period": None, "phot_g_mean_mag": [6, 10, 14, 16, 18]}
    result = paired.completeness(by=by, mass_ratio=0.1, **QUICK)
    assert plot.completeness(result, ax=ax) is ax
    assert [line.get_label() for line in ax.lines] == ["G 6 to 10", "G 10 to 14", "G 14 to 16"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result["recovered"][::4])
    assert (ax.get_xlabel(), ax.get_xscale()) == ("Period (d)", "log")


def test_a_maps_contour_follows_the_level(ax):
    result = paired.completeness(by={"period": [1, 10, 100, 1000], "mass_ratio": None}, **QUICK)
    result["recovered"] = result["mass_ratio"]
    plot.completeness(result.to_pandas(), level=0.3, ax=ax)
    mesh, contour = ax.collections
    np.testing.assert_allclose(mesh.get_array().T.ravel(), result["recovered"])
    np.testing.assert_allclose(contour.get_paths()[0].vertices[:, 1], 0.3)
    assert ax.get_xlim() == (1, 1000)


def test_a_quiet_star_gets_a_limit_and_a_candidate_a_band(ax):
    stars = suns(2, radial_velocity_error=[0.25, 5.0], rv_nb_transits=12)
    limits = paired.companion_limits(stars, period=[100, 10])
    assert plot.companion_limits(limits, ax=ax) is ax
    quiet, candidate = ax.lines
    assert list(quiet.get_ydata()) == list(limits["companion_mass_max"][[1, 0]])
    assert list(candidate.get_ydata()) == list(limits["companion_mass_median"][[3, 2]])
    assert len(ax.collections) == 1


@pytest.mark.parametrize("draw", [plot.completeness, plot.companion_limits])
def test_another_table_is_refused(draw, ax):
    with pytest.raises(paired.PairedError, match=draw.__name__):
        draw(suns(3), ax=ax)
