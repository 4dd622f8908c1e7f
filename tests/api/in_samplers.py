"""What radvel and thejoker make of stored posteriors. It runs in their own environment."""

import sys
import warnings

import numpy as np
from astropy import units as u
from astropy.time import Time

import paired


def by_radvel(parameters, times, suffix):
    """In km/s, from its own likelihood: the residuals of velocities of zero."""
    import radvel  # not above, where pytest would meet it in its search for examples

    like = radvel.likelihood.RVLikelihood(
        radvel.RVModel(parameters), times, 0 * times, 1 + 0 * times, suffix=suffix
    )
    return -like.residuals() / 1000


def by_thejoker(samples, times, rows):
    return [samples.get_orbit(row).radial_velocity(times).to_value(u.km / u.s) for row in rows]


def measure(folder, name, time_format, suffix):
    import thejoker

    posterior = paired.Posterior.read(f"{folder}/{name}.fits")
    times, rows = np.load(f"{folder}/{name}.npy"), range(5)
    found = {}
    for basis in "per tc secosw sesinw k", "per tp e w k":
        starts = [posterior.to_radvel(row, basis=basis) for row in rows]
        found[basis] = [by_radvel(start, times, suffix) for start in starts]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", paired.PairedWarning)
        start = posterior.to_radvel()
    found["warned"] = any("still open" in str(each.message) for each in caught)
    found["names"], found["jitter"] = list(start), start[f"jit{suffix}"].value
    found["typical"] = by_radvel(start, times, suffix)
    times = Time(times, format=time_format, scale="tcb")
    data = thejoker.RVData(
        times, np.zeros(len(times)) * u.km / u.s, np.ones(len(times)) * u.m / u.s
    )
    samples, moved = posterior.to_thejoker(), posterior.to_thejoker(data.t_ref)
    found["thejoker"], found["t_ref"] = by_thejoker(samples, times, rows), samples.t_ref.value
    found["thejoker, moved"] = by_thejoker(moved, times, rows)
    found["shift"], found["count"] = (moved.t_ref - data.t_ref).jd, len(samples)
    np.savez(f"{folder}/{name}.npz", **found)


if __name__ == "__main__":
    for case in sys.argv[2:]:
        measure(sys.argv[1], *case.split(","))
