"""`fit` with more than one kind of evidence."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time

import paired
from tests.inference import joint_accuracy as simulated
from tests.inference.joint_accuracy import START, ends, epochs, of_gaia
from tests.reference.orbits import velocity

BH1, BH3 = 4373465352415301632, 4318465066420528000
QUIET = {"radial_velocity_error": 0.14, "rv_nb_transits": 20, "ruwe": 1.0}


def star(**values):
    return Table(rows=[{"bp_rp": 0.82, "phot_g_mean_mag": 8.2, "parallax": 20.0} | QUIET | values])


def fit(*given, **options):
    return paired.fit(*given, fetch=False, **options)


def said(posterior):
    return " ".join(str(posterior).split())


@pytest.fixture(scope="module")
def system():
    fixed = {"mass_ratio": 0.35, "period": 47.0, "eccentricity": 0.2, "inclination": 60.0}
    return simulated.systems(1, 0, companion_is_dark=False, **fixed)[0]


@pytest.fixture(scope="module")
def followed(system):
    own = epochs(system, [0, 9, 21], np.random.default_rng(1))
    return own, fit(of_gaia(system), velocities=own)


def test_three_velocities_narrow_the_period_about_the_truth(system, followed):
    alone, joint = (ends(each, "period") for each in (fit(of_gaia(system)), followed[1]))
    assert joint[0] < 47 < joint[1] and np.ptp(np.log(joint)) < np.ptp(np.log(alone))
    evidence = followed[1].evidence
    assert list(evidence["evidence"]) == ["Gaia's velocity scatter", "ruwe", "the epoch velocities"]
    assert evidence["period_range"][2] == pytest.approx(
        np.ptp(np.log(joint)) / np.ptp(np.log(alone)), rel=0.25
    )
    assert followed[1].prob_companion > 0.999 and not evidence["disagrees"].any()


def test_predictions_follow_the_samples_and_pass_through_the_data(followed):
    own, posterior = followed
    found, row = posterior.predict(own["time"]), posterior.samples[7]
    assert np.median(np.abs(found - own["radial_velocity"].quantity)) < 0.15 * u.km / u.s
    elements = row["period"], row["semiamp"], row["eccentricity"], np.radians(row["omega"])
    expected = row["gamma"] + velocity(START + 400, *elements, row["time_periastron"])
    for time in START + 400, Time(START + 400, format="jd"):
        assert posterior.predict(time)[7, 0].to_value("km/s") == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(("about", "bits"), [(None, 1), ("orbit", 3)])
def test_a_time_just_observed_teaches_least(followed, about, bits):
    ranked = followed[1].next_times(START + 21, START + 60, step=1 * u.d, about=about)
    assert len(ranked) == 40 and (np.diff(ranked["information"]) <= 0).all()
    assert ranked["time"][-1] == START + 21
    assert ranked["information"][0] > ranked["information"][-1] + bits
    with pytest.raises(paired.PairedError, match="in order"):
        followed[1].next_times(START + 2, START)


def test_gaias_own_epochs_do_not_count_twice(system):
    own = epochs(system, np.linspace(0, 900, 8), np.random.default_rng(2))
    own["instrument"] = "Gaia RVS"
    posterior = fit(of_gaia(system), velocities=own)
    assert "Gaia's velocity scatter" not in posterior.evidence["evidence"]
    assert "Not counted twice" in said(posterior)


def test_evidence_that_cannot_be_true_together_is_named(system):
    own = epochs(system, np.arange(10) ** 2.3, np.random.default_rng(3))
    own["radial_velocity"] = np.random.default_rng(3).normal(0, 0.05, 10) * u.km / u.s
    with pytest.warns(paired.PairedWarning, match="disagrees.*epoch velocities"):
        posterior = fit(star(radial_velocity_error=4.0), velocities=own)
    assert posterior.evidence["disagrees"].any() and "Do not trust" in said(posterior)


def test_a_transit_gives_the_mass_and_the_phase():
    (system,) = simulated.systems(
        1,
        5,
        mass_ratio=0.25,
        period=4.0,
        inclination=90.0,
        rv_nb_transits=22,
        companion_is_dark=False,
    )
    posterior = fit(of_gaia(system), period=4 * u.d, transit_time=START)
    assert np.median(posterior.samples["mass"]) == pytest.approx(0.25, rel=0.15)
    # As its companion passes in front, a star stops receding and starts to approach.
    before, after = np.median(posterior.predict([START - 0.5, START + 0.5]).value, axis=0)
    assert before > 10 and after < -10


def test_a_quiet_host_gets_a_limit_at_its_listed_period():
    posterior = fit(star(pl_orbper=4.0))
    assert not posterior.detected and posterior.prob_substellar > 0.99
    assert "No pull shows at a period of 4" in said(posterior)
    assert np.ptp(ends(fit(star(pl_orbper=4.0), period=False), "period")) > 1000


def test_the_primarys_error_is_carried():
    samples = fit(star(radial_velocity_error=2.0), mass=(1.2, 0.12)).samples
    assert np.mean(samples["primary_mass"]) == pytest.approx(1.2, abs=0.05)
    assert np.std(samples["primary_mass"]) == pytest.approx(0.12, rel=0.3)


def test_a_published_orbit_gives_the_tables_mass():
    orbit = {"nss_period": 500.0, "nss_period_error": 5.0, "nss_eccentricity": 0.3}
    row = star(ruwe=9.0, radial_velocity_error=1.2, nss_photocentre_axis=7.0, **orbit)
    posterior, table = fit(row), paired.companions(row, fetch=False)
    expected = [table[f"companion_mass_p{percent}"][0] for percent in (16, 50, 84)]
    found = np.percentile(posterior.samples["mass"], [16, 50, 84])
    np.testing.assert_allclose(found, expected, rtol=0.08)
    assert "orbit that Gaia published" in said(posterior)
    assert "ruwe" not in posterior.evidence["evidence"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"transit_time": START}, "needs the period"),
        ({"period": -3}, "period"),
        ({"period": (3, 5)}, "smaller error"),
        ({"mass": (1, 2, 3)}, "mass must be"),
        ({"period": 3, "prior": paired.OrbitPrior(period=(10, 20))}, "3 days lies outside"),
    ],
)
def test_bad_evidence_is_refused(options, cause):
    with pytest.raises(paired.PairedError, match=cause):
        fit(star(), **options)


def test_gaia_bh1(real_data):
    """El-Badry et al. (2023) find 9.62 solar masses."""
    stars = paired.read(real_data / "stars.csv")
    own = paired.read(real_data / "epochs" / "velocities.csv")
    posterior = fit(stars[stars["source_id"] == BH1], velocities=own[own["star"] == "Gaia BH1"])
    low, high = ends(posterior, "mass")
    assert low < 9.6 < high and posterior.prob_dark > 0.9


def test_gaia_bh3_from_less_than_an_orbit(real_data):
    """Its real row, with epochs simulated on the orbit of Panuzzo et al. (2024)."""
    stars, rng = paired.read(real_data / "stars.csv"), np.random.default_rng(0)
    time = np.sort(rng.uniform(2_456_930, 2_458_800, 17))
    true = velocity(time, 4194.7, 57.0, 0.726, np.radians(77.8), 2_458_177.3)
    own = Table({"time": time, "radial_velocity": rng.normal(true - 357, 1.5)})
    own["radial_velocity_error"] = 1.5
    posterior = fit(stars[stars["source_id"] == BH3], velocities=own)
    low, high = ends(posterior, "mass")
    assert low < 32.7 < high and posterior.prob_dark > 0.9
