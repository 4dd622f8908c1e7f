"""What `simulate` gives in the forms of DR4: its own columns, and a row for each transit."""

from collections.abc import Mapping

import numpy as np
from astropy.table import Table

from paired._core import dr4
from paired._core.arrays import Bools
from paired._core.epochs import Epochs
from paired._core.gaia import Release, estimate_grvs
from paired._core.stars import Stars
from paired._results.attach import attach, result_column
from paired._tables.frames import TableT, as_table, like_input, some_rows
from paired._tables.record import SIMULATION_STEP

_FIRST_DAY = 1666.0  # 2014-07-25, as Gaia counts
_SPEED = ("spect.dopplerVeloc.opt", "km / s")


def dr4_columns(stars: Stars, double_lined: Bools) -> dict[str, np.ndarray]:
    """No binary model is fitted here, so every velocity is a median of epochs."""
    return {
        dr4.VELOCITY_ORIGIN: np.full(len(stars), dr4.OF_SCATTER),
        dr4.ASSUMED_SB2: double_lined,
        dr4.EXTERNAL_GRVS: estimate_grvs(stars.bp_rp, stars.g).astype(np.float32),
    }


def transits_table(
    systems: TableT,
    parts: list[Epochs],
    double_lined: Bools,
    release: Release,
    record: Mapping[str, object],
) -> TableT:
    """The transits of each system, by time. A double-lined star's have no single velocity."""
    none, empty = np.zeros(0, np.int64), np.zeros(0)
    epochs = Epochs.joined(parts or [Epochs(none, empty, empty, empty, none, none > 0)])
    epochs = epochs[np.lexsort((epochs.time, epochs.star))]
    is_double = double_lined[epochs.star]
    is_valid = ~is_double & np.isfinite(epochs.velocity)
    time = epochs.time + _FIRST_DAY + release.observing_days / 2
    columns = {
        dr4.EPOCH_TIME: result_column(
            time, f"Simulated. BJD in TCB, less {dr4.TIME_ORIGIN}", "time.epoch", "d"
        ),
        "radial_velocity": result_column(epochs.velocity, "Simulated", *_SPEED, ~is_valid),
        "radial_velocity_error": result_column(epochs.error, "Simulated", *_SPEED, ~is_valid),
        dr4.EPOCH_VALIDITY: result_column(is_valid, "Whether to use the transit", "meta.code"),
        dr4.ASSUMED_SB2: result_column(is_double, "Whether its lines are double", "meta.code"),
    }
    ids = as_table(systems).columns.get("source_id")
    stars = {"star": epochs.star} if ids is None else {"source_id": np.ma.array(ids)[epochs.star]}
    result = attach(Table(stars), columns, step=SIMULATION_STEP, settings=record)
    return like_input(result, some_rows(systems, epochs.star))
