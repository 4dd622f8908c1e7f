"""How well `paired.fit` does on simulated systems, for each mix of evidence.

``python -m tests.inference.joint_accuracy coverage|narrowing|transits|planning SYSTEMS``
"""

import sys
import warnings

import numpy as np
from astropy.table import Table

import paired
from tests.reference.orbits import velocity

CLOSE = paired.OrbitPrior(period=(1, 1000))
START = 2_460_000.0
SUN = {"bp_rp": 0.82, "phot_g_mean_mag": 9.7, "parallax": 10.0, "mass": 1.0}


def systems(count, seed, prior=CLOSE, **fixed):
    """Sun-like stars with companions from the prior, as DR3 would publish them."""
    rng = np.random.default_rng(seed)
    drawn = prior._companions(rng.random(2 * count), np.ones(2 * count))
    values = {
        "mass_ratio": drawn.mass_ratio,
        "companion_is_dark": ~drawn.main_sequence,
        "period": prior._period_at(rng.random(2 * count)),
    }
    values = {name: np.resize(each, 2 * count) for name, each in (SUN | values | fixed).items()}
    table = paired.simulate(Table(values), seed=rng, prior=prior)
    table["true_omega"], table["true_phase"] = rng.random((2, len(table))) * [[2 * np.pi], [1]]
    return table[~np.ma.getmaskarray(table["radial_velocity_error"])][:count]


def epochs(system, days, rng, error=0.05):
    """Velocities of the primary, some days after `START`."""
    time = START + np.asarray(days, float)
    shape = (system[name] for name in ("period", "true_semiamplitude", "eccentricity"))
    true = velocity(time, *shape, system["true_omega"], periastron(system))
    measured = 20 + true + rng.normal(0, error, len(time))
    columns = {"time": time, "radial_velocity": measured, "radial_velocity_error": error + 0 * time}
    return Table(columns, units=["d", "km/s", "km/s"])


def periastron(system):
    return START + system["true_phase"] * system["period"]


def of_gaia(system, *without):
    """The row that a user would have."""
    row = Table(system)
    row.meta.clear()
    hidden = (
        "true_",
        "period",
        "mass_ratio",
        "semimajor",
        "eccen",
        "inclin",
        "companion",
        *without,
    )
    return row[[name for name in row.colnames if not name.startswith(hidden)]]


def mixes(system, rng):
    """The arguments of `paired.fit`, by mix."""
    three, ten = (epochs(system, np.sort(rng.uniform(0, 365, n)), rng) for n in (3, 10))
    period = system["period"] * (1 + 1e-3 * rng.normal()), 1e-3 * system["period"]
    return {
        "Gaia's summaries and ruwe": {"star": of_gaia(system)},
        "those and 3 velocities": {"star": of_gaia(system), "velocities": three},
        "those and 10 velocities": {"star": of_gaia(system), "velocities": ten},
        "3 velocities alone": {"velocities": three, "mass": 1.0},
        "Gaia's and a period": {"star": of_gaia(system), "period": period},
    }


def fit(**arguments):
    return paired.fit(**{"prior": CLOSE, "fetch": False} | arguments)


def ends(posterior, name):
    return np.percentile(np.asarray(posterior.samples[name]), [5, 95])


def coverage(count):
    rng, rows = np.random.default_rng(1), []
    for system in systems(count, 2):
        for mix, arguments in mixes(system, rng).items():
            found = fit(**arguments)
            period, mass = ends(found, "period"), ends(found, "mass")
            row = {
                "mix": mix,
                "period inside": period[0] <= system["period"] <= period[1],
                "mass inside": mass[0] <= system["mass_ratio"] <= mass[1],
                "disagrees": found.evidence["disagrees"].any(),
                "few samples": found.samples.meta["effective_size"] < 200,
            }
            rows.append(row)
    Table(rows).group_by("mix").groups.aggregate(np.mean).pprint_all()


def narrowing(count):
    """The range of ln P with three velocities, over that without, under the default prior."""
    rng, spacings, ratios = np.random.default_rng(7), ([0, 2, 7], [0, 9, 30], [0, 110, 365]), []
    for system in systems(count, 8):
        series = [None, *(epochs(system, days, rng) for days in spacings)]
        fits = (fit(star=of_gaia(system), velocities=own, prior=None) for own in series)
        alone, *joint = (np.ptp(np.log(ends(each, "period"))) for each in fits)
        ratios.append(np.divide(joint, alone))
    for days, median in zip(spacings, np.median(ratios, axis=0), strict=True):
        print(f"{count} systems, velocities on days {days}: {median:.2f}")


def transits(count):
    rng = np.random.default_rng(3)
    fixed = {
        "mass_ratio": rng.uniform(0.1, 0.5, 2 * count),
        "period": rng.uniform(2, 10, 2 * count),
    }
    misses = []
    for system in systems(
        count, 4, companion_is_dark=False, inclination=90.0, rv_nb_transits=22, **fixed
    ):
        found = fit(star=of_gaia(system), period=system["period"], transit_time=START, prior=None)
        misses.append(np.log(np.median(found.samples["mass"]) / system["mass_ratio"]))
    print(f"{count} transiting stars: median error of ln mass {np.median(np.abs(misses)):.3f}")


def epochs_to_pin(system, rng, error, *, planned):
    """Until the period is known to 2%, with each epoch in one of the next 30 nights of 7 hours."""
    days, noise = [0.0, 1.1], rng.integers(2**32)
    while len(days) < 16:
        own = epochs(system, days, np.random.default_rng(noise), error)
        found = fit(star=of_gaia(system), velocities=own)
        low, high = ends(found, "period")
        if high < 1.02 * low and abs(np.log(low / system["period"])) < 0.04:
            break
        first = START + days[-1] // 1 + 1
        ranked = found.next_times(first, first + 29.3, step=0.1)["time"] - START
        at_night = np.asarray(ranked[(ranked + 0.05) % 1 < 0.4])
        days.append(at_night[0] if planned else rng.choice(at_night))
    return len(days)


def planning(count, error=1.0):
    rng, short = np.random.default_rng(5), paired.OrbitPrior(period=(2, 100))
    needed = [
        [epochs_to_pin(system, rng, error, planned=planned) for planned in (True, False)]
        for system in systems(count, 6, short)
    ]
    planned, random = np.transpose(needed)
    gain = random - planned
    print(f"{count} systems: {planned.mean():.1f} planned epochs, {random.mean():.1f} random ones")
    print(f"fewer by {gain.mean():.1f} ± {gain.std() / np.sqrt(count):.1f}; {needed}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", paired.PairedWarning)
    paired.conf.progress = "never"
    globals()[sys.argv[1]](int(sys.argv[2]))
