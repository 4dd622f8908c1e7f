"""Simulated epoch velocities with known orbits, for ``paired demo`` and the benchmarks."""

import numpy as np
from astropy.table import Table

from paired._core.arrays import Bools
from paired._inference.epochs.posterior import tolerance
from paired._model.cadence import transit_times
from paired._model.kepler import unit_velocity
from paired._results.orbits import SURE_PERIOD
from paired._tables.record import read_result

_SPAN, _EPOCHS_TO_A_VISIT = 2005.0, 1.6  # as in Gaia DR4
_ERROR = 1.0  # km/s


def simulated_epochs(
    stars: int, epochs: int, variable: float, rng: np.random.Generator
) -> tuple[Table, Table]:
    """A table of epochs, and each star's truth.

    A share `variable` of the stars have orbits, which are not the prior's: P is even in ln P from 1
    to 1,000 days, e is up to 0.7 beyond 10 days, and K is 8 to 50 errors.
    """
    visits = np.full(stars, max(round(epochs / _EPOCHS_TO_A_VISIT), 2))
    time = transit_times(epochs, visits, np.full(stars, _SPAN), rng) + _SPAN / 2
    uniform = rng.random((6, stars, 1))
    period = 1000 ** uniform[0]
    eccentricity = 0.7 * uniform[1] * (period > 10)
    semiamplitude = _ERROR * (8 + 42 * uniform[2]) * (uniform[3] < variable)
    mean_anomaly = 2 * np.pi * (time / period + uniform[4])
    velocity = semiamplitude * unit_velocity(mean_anomaly, eccentricity, 2 * np.pi * uniform[5])
    velocity += rng.normal(0, 30, (stars, 1)) + rng.normal(0, _ERROR, time.shape)
    table = {
        "star": np.repeat(np.arange(stars), epochs),
        "time": time.ravel(),
        "radial_velocity": velocity.ravel(),
        "radial_velocity_error": np.full(time.size, _ERROR),
    }
    truth = {"period": period, "semiamp": semiamplitude, "eccentricity": eccentricity}
    return Table(table, copy=False), Table({name: each[:, 0] for name, each in truth.items()})


def has_right_period(result: Table, period: np.ndarray) -> Bools:
    """Which stars of a result of `paired.orbits` have this period, as its probability means it."""
    off = np.abs(read_result(result, "orbit_period") / period - 1)
    return off < tolerance(np.asarray(period), read_result(result, "epochs_span"))


def describe_orbits(result: Table, truth: Table) -> str:
    """How the orbits of `simulated_epochs` compare with the truth."""
    moves, right = np.asarray(truth["semiamp"]) > 0, has_right_period(result, truth["period"])
    sure = read_result(result, "orbit_prob_period") > SURE_PERIOD
    is_binary = np.asarray(result["paired_verdict"] == "binary")
    found = moves & right
    return (
        f"  {found.sum()} of {moves.sum()} true periods were found, {(found & sure).sum()} of them "
        f"over {SURE_PERIOD:.0%} sure.\n"
        f"  {(is_binary & ~moves).sum()} of {(~moves).sum()} single stars were called binary."
    )
