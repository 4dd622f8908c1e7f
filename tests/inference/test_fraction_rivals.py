"""The binary fraction of samples that hold active stars. Any warning fails a test."""

import pytest

import paired


def sunlike_sky(size, seed, **options):
    """Stars of like mass, which are quick to weigh."""
    sky = paired.simulated_sky(size, seed=seed, **options)
    return sky[(abs(sky["mass"] - 1) < 0.1) & (sky["rv_method_used"] == 1)]


@pytest.fixture(scope="module")
def active():
    return sunlike_sky(4000, 0, binary_fraction=0.25, active_stars=0.5)


def test_active_stars_are_not_counted(active):
    result = paired.binary_fraction(active)
    assert result.median == pytest.approx((active["mass_ratio"] > 0).mean(), abs=0.04)
    assert result.cautions["ACTIVE_STAR"] > 0.3 * result.n_stars
    assert "not tested" not in str(result)


def test_unseen_activity_draws_a_warning(active):
    with pytest.warns(paired.PairedWarning, match="does not fit.*too large.*too wide.*fetch_all"):
        result = paired.binary_fraction(active, columns={"phot_g_mean_flux_over_error": None})
    assert result.median > 0.4
    assert f"not tested for activity: {result.untested}" in str(result)


def test_a_cut_on_ruwe_draws_a_warning():
    sky = sunlike_sky(6000, 2)
    with pytest.warns(paired.PairedWarning, match="too few have a high ruwe"):
        paired.binary_fraction(sky[sky["ruwe"] < 1.4])


@pytest.mark.parametrize(
    "options",
    [
        {"binary_fraction": 0.9},
        {"fast_rotators": 0.1, "outlier_transits": 0.04},
        {"active_stars": 0.1, "pulsators": 0.1},
    ],
    ids=str,
)
def test_a_sky_that_follows_the_model_draws_no_warning(options):
    sky = sunlike_sky(6000, 1, **options)
    low, high = paired.binary_fraction(sky).interval(0.99)
    assert low < options.get("binary_fraction", 0.3) < high
