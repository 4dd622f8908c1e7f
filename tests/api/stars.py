"""Small made-up tables of Gaia values, and ways to compare results."""

import numpy as np
import pandas as pd
from astropy.table import Table

from paired._results.scores import PVALUE_COLUMNS, SEMIAMPLITUDE_COLUMNS, WEIGHED_COLUMNS

ID = 4658615927801509760
WEIGHED = [*WEIGHED_COLUMNS, "paired_verdict", "paired_prob_binary", "paired_notes"]
ADDED = [*PVALUE_COLUMNS, *WEIGHED, "paired_flags", *SEMIAMPLITUDE_COLUMNS]
NUMERIC = [name for name in ADDED if name not in ("paired_verdict", "paired_notes")]


def sunlike(**changes):
    """A quiet star and a binary, alike in all else."""
    table = Table(
        {
            "source_id": [ID, ID + 128],
            "radial_velocity_error": [0.2137, 4.3219],
            "rv_nb_transits": [20, 20],
            "bp_rp": [0.82, 0.82],
            "phot_g_mean_mag": [9.5, 9.5],
            "parallax": [11.0, 11.0],
            "rv_time_duration": [900.0, 900.0],
        }
    )
    for name, values in changes.items():
        table[name] = values
    return table


def numbers(result, names=NUMERIC):
    """The added numbers as one array, NaN where masked."""
    if isinstance(result, pd.DataFrame):
        return result[names].to_numpy(float, na_value=np.nan)
    plain = Table(result[names], copy=False)
    return np.array([np.ma.filled(plain[name].astype(float), np.nan) for name in names]).T


def assert_same_numbers(result, expected, rtol=0.0):
    np.testing.assert_allclose(numbers(result), numbers(expected), rtol=rtol)
    assert list(result["paired_verdict"]) == list(expected["paired_verdict"])
