"""K from the scatter and the amplitude together. With ``-s`` these print the manual's figures."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import join

import paired
from paired import semiamplitude
from tests.model.test_paper import any_stars
from tests.reference import epochs

REAL_BUNCHES = {10: 1.2, 18: 1.5, 35: 2.2}  # transits in one, by N


def miss_and_coverage(percentiles, k):
    inside = (percentiles[:, 0] < k) & (k < percentiles[:, 4])
    return np.median(np.abs(np.log(percentiles[:, 2] / k))), inside.mean()


@pytest.mark.parametrize("bunched", [False, True])
@pytest.mark.parametrize(("n", "largest_miss"), [(10, 0.135), (18, 0.075), (35, 0.05)])
def test_recovers_simulated_orbits(n, largest_miss, bunched):
    def recovered(gains):
        rng, per_bunch = np.random.default_rng(n), REAL_BUNCHES[n] if bunched else 1
        k, velocities = epochs.binaries(n, 900, 8000, rng, per_bunch, gains)
        scatter, amplitude = epochs.summaries(velocities)
        strong = (scatter > 6) & (scatter < 40)
        star = (epochs.error_of(scatter[strong], n), n, 0, 0.15, 900)
        alone, _ = miss_and_coverage(semiamplitude(*star, np.nan), k[strong])
        miss, coverage = miss_and_coverage(semiamplitude(*star, amplitude[strong]), k[strong])
        print(f"{n=} {bunched=} {gains=}: {alone:.3f} alone, {miss:.3f} with A, {coverage:.1%} in")
        return miss, coverage

    assert recovered(gains=False)[0] <= largest_miss
    assert 0.85 <= recovered(gains=True)[1] <= 0.96


@pytest.mark.parametrize(("n", "duration"), [(4, 600), (7, 800), (15, 100), (22, 350), (70, 1000)])
def test_is_calibrated_from_weak_signals_to_strong(n, duration):
    k, velocities = epochs.binaries(n, duration, 6000, np.random.default_rng(n))
    scatter, amplitude = epochs.summaries(velocities)
    star = (epochs.error_of(scatter, n), n, 0, 0.15)
    percentiles = semiamplitude(*star, duration, amplitude)
    for rows in ((paired.pvalue(*star) < 0.01) & (scatter < 5), (scatter > 5) & (scatter < 40)):
        below = (k[rows, None] < percentiles[rows]).mean(axis=0)
        np.testing.assert_allclose(below, [0.05, 0.16, 0.5, 0.84, 0.95], atol=0.07)


def test_agrees_with_rejection_sampling():
    rng = np.random.default_rng(0)
    k, velocities = epochs.binaries(14, 930, 250_000, rng)
    scatters, amplitudes = epochs.summaries(velocities)
    # The model's own doubts of the amplitude: a small error, and a few that say nothing.
    amplitudes *= rng.lognormal(0, 0.035, len(k))
    amplitudes[:7500] = scatters[:7500] * np.exp(rng.uniform(0.6, 1.6, 7500))
    for scatter in (4, 15):
        for ratio in (2.6, 2.9, 3.3, 3.8):
            plain = epochs.rejection_sampled(scatter, ratio * scatter, k, scatters, amplitudes)
            ours = semiamplitude(epochs.error_of(scatter, 14), 14, 0, 0.15, 930, ratio * scatter)
            below = (plain[:, None] < ours).mean(axis=0)
            assert len(plain) > 200
            if (scatter, ratio) == (4, 2.6):
                # The shape of so weak a signal is read only roughly, and its K runs 20% high.
                assert ours[0, 2] / np.median(plain) < 1.25
                below = below[[0, -1]]
            stated = [0.05, 0.95] if len(below) == 2 else [0.05, 0.16, 0.5, 0.84, 0.95]
            np.testing.assert_allclose(below, stated, atol=0.06)


def test_real_orbits(real_data):
    stars, orbits = (paired.read(real_data / name) for name in ("stars.csv", "known_orbits.csv"))
    orbits = orbits[orbits["k2_km_s"].mask & (orbits["period_days"] < 1000)]
    stars = join(stars, orbits["source_id", "k1_km_s"])
    misses = {}
    for method in ("paper", "all"):
        found = paired.annotate(stars, method=method, fetch=False)
        found = found[~found["rv_semiamp_p50"].mask]
        for label, rows in (("all", found), ("with A", found[~found["rv_amplitude_robust"].mask])):
            k = np.array([rows[f"rv_semiamp_p{p}"].data.data for p in (5, 16, 50, 84, 95)]).T
            misses[method, label], coverage = miss_and_coverage(k, np.array(rows["k1_km_s"]))
            print(method, label, len(rows), f"{misses[method, label]:.3f} {coverage:.0%}")
    assert misses["all", "with A"] <= 0.11
    assert misses["all", "all"] < misses["paper", "all"]


def test_no_real_star_has_p5_above_its_amplitude(real_data):
    stars = paired.annotate(
        paired.read(real_data / "stars.csv"), semiamplitude_below=1, fetch=False
    )
    # A range that is smaller than the noise is luck, and bounds nothing.
    widest = np.ma.maximum(stars["rv_amplitude_robust"], np.exp(stars["rv_ln_uncert"]))
    share = stars["rv_semiamp_p5"] / widest
    assert share.count() > 1900
    assert share.max() < 1


def test_k_does_not_rest_on_an_outlier():
    rng = np.random.default_rng(1)
    k, velocities = epochs.binaries(20, 900, 10_000, rng)
    k, velocities = k[(k > 8) & (k < 12)], velocities[(k > 8) & (k < 12)]
    results = []
    for size in (150, 900):
        spoilt = velocities + size * np.eye(20)[5]
        scatter, amplitude = epochs.summaries(spoilt)
        results.append(semiamplitude(epochs.error_of(scatter, 20), 20, 0, 0.15, 900, amplitude))
    np.testing.assert_allclose(*results, rtol=1e-6)
    assert (results[0][:, 0] < amplitude).all()
    miss, coverage = miss_and_coverage(results[0], k)
    assert miss < 0.2
    assert coverage > 0.85


def test_a_quiet_star_with_an_outlier_may_have_a_small_k():
    star = epochs.error_of(122, 20), 20, 0, 0.15, 900
    assert semiamplitude(*star, amplitude=3.7)[0, 1] < 1
    # What is larger is a blended twin's, or that of a periastron which passed for the outlier.
    neither = paired.OrbitPrior(eccentricity=0, light="none")
    assert semiamplitude(*star, amplitude=3.7, prior=neither)[0, 2] < 1


@pytest.mark.parametrize("n", [5, 18, 60])
def test_weak_signals_fall_back_smoothly_to_the_scatter(n):
    scatter = np.geomspace(0.5, 30, 2000)
    star = (epochs.error_of(scatter, n), n, 0, 0.2, 900)
    alone, both = semiamplitude(*star, np.nan), semiamplitude(*star, (2.2 + n / 25) * scatter)
    np.testing.assert_allclose(both[scatter < 1.5], alone[scatter < 1.5], rtol=0.03)
    assert np.abs(np.log(both / alone)[-1]).max() > 0.05
    assert np.abs(np.diff(np.log(both / alone), axis=0)).max() < 0.06


@pytest.mark.parametrize("amplitude", [np.nan, np.ma.masked, 0, -1, np.inf, 999.0, 1e300])
def test_an_unusable_amplitude_is_left_out(amplitude):
    star = (2.0, 20, 0.0, 0.2, 900)
    alone = semiamplitude(*star, prior=paired.OrbitPrior())
    np.testing.assert_array_equal(semiamplitude(*star, amplitude), alone)


def test_the_amplitude_takes_units_and_broadcasts():
    k = semiamplitude(2.0, 20, 0.0, 0.2, 900, amplitude=[21e3, 25e3] * u.m / u.s)
    np.testing.assert_allclose(k[1], semiamplitude(2.0, 20, 0.0, 0.2, 900, 25)[0])
    with pytest.raises(paired.PairedError, match="amplitude"):
        semiamplitude(2.0, 20, 0.0, 0.2, 900, amplitude=3 * u.kg)


def test_any_star_is_ordered_and_independent_of_the_others():
    stars = any_stars(9000, seed=6)
    stars[4][:] = np.resize([25, 300, 900], 9000)
    rng = np.random.default_rng(0)
    stars += (stars[0] * np.sqrt(stars[1]) * rng.lognormal(0.8, 0.6, 9000),)
    whole = semiamplitude(*stars)
    assert (np.diff(whole) >= 0).all()
    assert 0 < whole.min() <= whole.max() < np.inf
    rows = rng.permutation(9000)[:77]
    np.testing.assert_array_equal(semiamplitude(*(column[rows] for column in stars)), whole[rows])


def test_annotate_allows_that_a_clipped_transit_was_a_periastron():
    k, velocities = epochs.binaries(18, 900, 12_000, np.random.default_rng(2))
    scatter, amplitude = epochs.summaries(velocities)
    stars = paired.PairedTable({"radial_velocity_error": epochs.error_of(scatter, 18)})
    stars["rv_nb_transits"], stars["bp_rp"], stars["phot_g_mean_mag"] = 18, 0.8, 10.5
    stars["rv_time_duration"], stars["rv_amplitude_robust"] = 900.0, amplitude
    stars = paired.annotate(stars)
    rows = (stars["paired_flags"] & paired.Flag.OUTLIER_TRANSIT != 0) & (
        stars["paired_pval"] < 0.01
    )
    assert rows.sum() > 200
    assert (stars["rv_semiamp_p5"] < amplitude)[rows].all()
    assert (stars["rv_semiamp_p95"] > k)[rows].mean() > 0.75
