"""Series with known orbits, made by the plain reference or read from the real data."""

import numpy as np
from astropy.table import Table, vstack

import paired
from paired._api.epoch_simulation import has_right_period
from tests.reference.orbits import velocity

ORBIT = {"period": 37.5, "semiamplitude": 12.0, "eccentricity": 0.3, "omega": 1.0}
PERIASTRON, GAMMA = 2459011.0, -20.0


def series(count=20, *, seed=0, error=0.5, span=1000, time=None, **changes):
    """One star on `ORBIT`, with any changes to it."""
    rng = np.random.default_rng(seed)
    time = 2459000 + np.sort(rng.uniform(0, span, count)) if time is None else time
    curve = velocity(time, **{**ORBIT, **changes}, periastron_time=PERIASTRON)
    measured = GAMMA + curve + rng.normal(0, error, len(time))
    errors = np.full(len(time), error, float)
    return Table({"time": time, "radial_velocity": measured, "radial_velocity_error": errors})


def survey(**stars):
    """Several stars' series in one table."""
    return vstack(
        [Table({"star": [name] * len(own), **own.columns}) for name, own in stars.items()]
    )


def real_series(folder, kind):
    """The epochs and the published orbits of "latham"'s well-covered or of "constant" stars."""
    epochs, systems = (
        paired.read(folder / "epochs" / f"{n}.csv") for n in ("velocities", "systems")
    )
    latham = (systems["reference"] == "2002AJ....124.1144L") & (systems["check"] == "fits")
    systems = systems[latham if kind == "latham" else systems["kind"] == "constant"]
    systems.sort("star")
    epochs = epochs[np.isin(epochs["star"], systems["star"])]
    return epochs[np.argsort(epochs["star"], kind="stable")], systems


def thinned(epochs, count, rng):
    """At most `count` of each star's epochs, at random."""
    rows = [np.flatnonzero(epochs["star"] == star) for star in np.unique(epochs["star"])]
    return epochs[np.concatenate([rng.permutation(own)[:count] for own in rows])]


def recovery(result, period, semiamplitude):
    """The shares of right periods, of right ones among the sure, and of K inside p5 to p95."""
    right = has_right_period(result, np.asarray(period))
    sure = result["orbit_prob_period"].filled(0) > 0.9
    low, high = (result[f"orbit_semiamp_p{percent}"].filled(np.nan) for percent in (5, 95))
    return right.mean(), right[sure].mean(), np.mean((low < semiamplitude) & (semiamplitude < high))
