"""One model: asked the same thing, the functions give the same answer."""

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired import Flag, OrbitPrior
from tests.inference import real_stars
from tests.inference.experiments import PERCENTILES, numbers, score, suns
from tests.inference.systems import RESULTS

SHARES = PERCENTILES / 100
STAR = {
    "radial_velocity_error": 2.0,
    "rv_nb_transits": 14,
    "rv_time_duration": 930.0,
    "bp_rp": 0.82,
    "phot_g_mean_mag": 8.2,
    "parallax": 20.0,
    "ruwe": 7.0,
}


def one(**changes):
    return Table(rows=[STAR | changes])


def percentiles(row, name):
    return np.array([row[f"{name}_p{percent}"] for percent in PERCENTILES])


def shares_below(samples, values):
    return (np.asarray(samples)[:, None] < values).mean(axis=0)


def recovered(stars, **orbit):
    return paired.completeness(stars, by=[], injections=10_000, **orbit)["recovered"][0]


def test_an_exact_twin_at_a_thousand_days_is_not_found():
    twin = {"mass_ratio": 1.0, "period": 1000.0, "eccentricity": 0.0}
    assert recovered(suns(1, 8.0), **twin) < 0.003
    assert recovered(suns(1, 8.0), **twin, prior=OrbitPrior(light="none")) > 0.95


@pytest.mark.parametrize(
    "columns",
    [
        {},
        {"bp_rp": 2.5, "mass": 0.37, "phot_g_mean_mag": 11.0, "parallax": 65.0},
        {"bp_rp": 0.2, "mass": 1.8, "mass_ratio": 0.1, "parallax": 2.5},
        {"phot_g_mean_mag": 13.5, "mass_ratio": 0.3},
        {"mass_ratio": 0.9, "period": 150.0},
    ],
    ids=["Sun", "red dwarf", "hot", "faint", "near twin"],
)
@pytest.mark.parametrize("summaries", [True, False])
def test_completeness_is_the_share_that_binaries_selects(columns, summaries):
    values = {"mass_ratio": 0.04, "period": 30.0, "rv_nb_transits": 14} | columns
    values |= {"rv_time_duration": 900.0, "rv_visibility_periods_used": 10}
    stars = paired.simulate(suns(6000, **values), seed=0)
    if not summaries:
        stars.remove_columns(["rv_chisq_pvalue", "rv_amplitude_robust", "rv_renormalised_gof"])
    selected = len(score(stars).binaries()) / len(stars)
    published = stars[~stars["radial_velocity_error"].mask]
    orbit = {name: values[name] for name in ("mass_ratio", "period")}
    assert recovered(published, **orbit) == pytest.approx(selected, abs=0.025)


def assert_vet_has_the_limits(stars):
    vetted = paired.vet(stars, period=5, mass=1.0, fetch=False)
    # Vetting allows that the host is 10% heavier, and that the period is twice the transit's.
    options = {"period": [5, 10], "inclination": 90, "fetch": False}
    limits = paired.companion_limits(stars, mass=1.1, level=0.99, **options)
    most = numbers(limits["companion_mass_max"]).reshape(-1, 2).max(axis=1)
    limits = paired.companion_limits(stars, mass=1 / 1.1, level=0.95, **options)
    least = numbers(limits["companion_mass_min"])[::2]
    with np.errstate(invalid="ignore"):  # where neither has a limit
        ratios = (
            numbers(vetted["vetting_mass_max"]) / most,
            numbers(vetted["vetting_mass_min"]) / least,
        )
    opposite = np.sum((vetted["vetting_mass_max"] < 0.075) != (most < 0.075))
    print(f"{opposite} of {np.isfinite(most).sum()} on opposite sides of 0.075 solar masses")
    assert np.isfinite(ratios).sum(axis=1).min() > 50
    np.testing.assert_allclose(np.nanpercentile(ratios[1], [0, 100]), 1, rtol=1e-5)
    # Its upper limit allows for a grazing transit, which matters beside a giant, and for a
    # luminous companion where ruwe allows no dark one.
    assert np.nanmin(ratios[0]) >= 1 and np.nanmedian(ratios[0]) < 1.01
    assert opposite <= 0.01 * len(stars)


def test_vet_has_the_limits_of_companion_limits():
    assert_vet_has_the_limits(paired.simulated_sky(600, seed=0, outlier_transits=0.05))


def test_vet_has_the_limits_of_companion_limits_for_real_stars(real_data):
    stars = real_stars.all_stars(real_data)
    assert_vet_has_the_limits(stars[stars["rv_nb_transits"].filled(0) >= 3][::5])


@pytest.mark.parametrize("ruwe", [1.5, 30.0])
def test_a_ruwe_without_a_parallax_gives_a_quiet_star_no_companion(ruwe):
    star = one(radial_velocity_error=0.13, parallax=np.nan, ruwe=ruwe)
    row = paired.companions(star)[0]
    assert all(row[name] is np.ma.masked for name in RESULTS)
    assert row["paired_flags"] & Flag.NO_ASTROMETRY
    assert not paired.fit(star).detected


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rv_amplitude_robust": 16.5},
        {"rv_amplitude_robust": 23.0, "ruwe": 1.0},
        {"rv_amplitude_robust": 4.0},
        {"ruwe": np.nan},
        {"radial_velocity_error": np.nan},
        {"radial_velocity_error": 0.113},
        {"radial_velocity_error": 39.0, "ruwe": 1.0},
        {"rv_nb_transits": 3},
        {"rv_nb_transits": 250, "radial_velocity_error": 0.5},
        {"rv_nb_transits": 3, "rv_time_duration": 0.1, "rv_visibility_periods_used": 1},
        {"bp_rp": 1.9, "parallax": 0.5},
        {"bp_rp": 4.6, "phot_g_mean_mag": 14.0, "parallax": 140.0},
    ],
    ids=str,
)
def test_the_samples_have_the_percentiles_of_the_table(changes):
    """The samples are the model's plain form, and the table comes from its cache."""
    row, samples = paired.companions(one(**changes))[0], paired.fit(one(**changes)).samples
    for name in ("period", "mass"):
        below = shares_below(samples[name], percentiles(row, f"companion_{name}"))
        np.testing.assert_allclose(below, SHARES, atol=0.04)
    substellar = np.mean(samples["mass"] < 0.075)
    assert row["companion_prob_substellar"] == pytest.approx(substellar, abs=0.03)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rv_amplitude_robust": 16.5},
        {"rv_amplitude_robust": 23.0},
        {"rv_amplitude_robust": 4.0},
        {"radial_velocity_error": 0.3},
        {"radial_velocity_error": 12.0},
    ],
    ids=str,
)
def test_the_samples_have_the_k_of_the_table_at_its_periods(changes):
    star = one(**{"ruwe": np.nan, "mass": 1.0} | changes)
    samples = paired.fit(star, prior=OrbitPrior(period=(1, 800))).samples
    below = shares_below(samples["semiamp"], percentiles(paired.annotate(star)[0], "rv_semiamp"))
    np.testing.assert_allclose(below, SHARES, atol=0.06)


def test_a_fraction_counts_the_binaries_of_the_prior_that_made_the_sky():
    prior = OrbitPrior(period=(1, 100), mass_ratio=(0.1, 0.5))
    sky = paired.simulated_sky(1500, seed=0, binary_fraction=0.3, prior=prior)
    sky["rv_nb_transits"], sky["rv_time_duration"], sky["rv_visibility_periods_used"] = 14, 930, 11
    sky = paired.simulate(sky, seed=1, prior=prior)  # one cadence is quicker to weigh
    low, high = paired.binary_fraction(sky, prior=prior).interval(0.997)
    assert low < 0.3 < high < low + 0.1
    with pytest.warns(paired.PairedWarning, match="does not fit"):
        assert paired.binary_fraction(sky).median > high
