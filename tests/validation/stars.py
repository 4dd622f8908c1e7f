"""A scored table that is small enough to count by eye."""

import numpy as np
from astropy.table import Table

ID = 4658615927801509760


def scored():
    table = Table(
        names=("rv_pval", "K1", "K2", "period", "rv_chisq_pvalue", "rv_renormalised_gof"),
        rows=[
            (1e-9, 10.0, np.nan, 5.0, 0.0, 9.0),  # K inside p16 to p84
            (1e-5, 16.0, np.nan, 50.0, 0.3, 1.0),  # inside p5 to p95
            (1e-4, 40.0, np.nan, 5000.0, 0.05, 8.0),  # outside
            (1e-7, 99.0, 80.0, 2.0, np.nan, np.nan),
            (0.005, 10.0, np.nan, 9.0, 0.0, 5.0),
            (0.6, np.nan, np.nan, np.nan, 0.9, 0.0),
            (np.nan, 10.0, np.nan, 9.0, 0.5, 0.0),
        ],
    )
    table["source_id"] = ID + np.arange(len(table))
    for percentile, k in {5: 6.0, 16: 8.0, 50: 10.0, 84: 14.0, 95: 20.0}.items():
        table[f"rv_semiamp_p{percentile}"] = np.where(table["rv_pval"] < 0.01, k, np.nan)
    return table
