"""Simulated rows in the shape of an archive download, as many as a benchmark needs."""

from functools import cache

import numpy as np

import paired

_POOL = 100_000
_COLUMNS = [
    "parallax",
    "phot_g_mean_mag",
    "bp_rp",
    "radial_velocity_error",
    "rv_nb_transits",
    "rv_time_duration",
]


@cache
def _pool():
    stars = paired.simulated_sky(_POOL, seed=0)[_COLUMNS]
    stars.meta.clear()
    p = paired.annotate(stars, fetch=False, semiamplitude_below=0)["rv_pval"].filled(1)
    return stars, np.flatnonzero(p < 0.01), np.flatnonzero(p >= 0.01)


def gaia_like(rows, seed=0):
    """Ten columns. A fifth of the stars have p < 0.01, and so need a semi-amplitude."""
    rng = np.random.default_rng(seed)
    pool, variable, constant = _pool()
    is_variable = rng.random(rows) < 0.2
    stars = pool[np.where(is_variable, rng.choice(variable, rows), rng.choice(constant, rows))]
    # Repeated values would compress, and would flatter the caches.
    for column in stars.itercols():
        if column.dtype.kind == "f":
            column *= rng.normal(1, 1e-4, rows).astype(column.dtype)
    stars.add_column(np.sort(rng.integers(2**35, 2**62, rows)), name="source_id", index=0)
    stars["ra"], stars["dec"] = rng.uniform(0, 360, rows), rng.uniform(-90, 90, rows)
    stars["radial_velocity"] = rng.normal(0, 30, rows).astype(np.float32)
    return stars
