"""Simulated catalogues with the published one's columns."""

import gzip
import io
import zipfile

import numpy as np
from astropy.table import Table
from scipy import stats

LEVELS = (5, 16, 50, 84, 95)


def simulated_catalog(rows, seed=0):
    """Unsorted rows whose ids say nothing of their positions."""
    rng = np.random.default_rng(seed)
    table = Table()
    table["source_id"] = rng.integers(2**53, 6_917_528_997_577_384_320, rows)
    table["ra"] = rng.uniform(0, 360, rows)
    table["dec"] = np.degrees(np.arcsin(rng.uniform(-1, 1, rows)))
    table["parallax"] = rng.lognormal(0, 1, rows)
    table["bp_rp"] = rng.uniform(0.3, 3, rows).astype(np.float32)
    table["phot_g_mean_mag"] = rng.uniform(6, 15, rows).astype(np.float32)
    for name in ("rv_renormalised_gof", "rv_chisq_pvalue", "rv_amplitude_robust"):
        bright = table["phot_g_mean_mag"] < 8
        table[name] = np.where(bright, rng.random(rows), np.nan).astype(np.float32)
    table["rv_ln_uncert"] = true_noise(table["bp_rp"], table["phot_g_mean_mag"])
    table["rv_ln_uncert_err"] = rng.uniform(0.039, 0.041, rows)
    table["rv_pval"] = rng.random(rows) ** 3
    semiamplitude = np.where(table["rv_pval"] < 0.01, rng.lognormal(1, 1, rows), np.nan)
    for level in LEVELS:
        table[f"rv_semiamp_p{level}"] = semiamplitude * (0.5 + level / 100)
    return table


def true_noise(bp_rp, g):
    return 0.3 * (np.asarray(g, float) - 11) + 0.2 * (np.asarray(bp_rp, float) - 1.5) ** 2


def brute_pvalue(error, transits, ln_sigma, ln_sigma_err, floor):
    z = np.linspace(-10, 10, 4001)
    variance = 2 * transits / np.pi * (error**2 - floor**2)
    statistic = (transits - 1) * variance / np.exp(2 * (ln_sigma + ln_sigma_err * z))
    return np.average(stats.chi2.sf(statistic, transits - 1), weights=stats.norm.pdf(z))


def fits_gz(table):
    buffer = io.BytesIO()
    table.write(buffer, format="fits")
    return gzip.compress(buffer.getvalue(), 1, mtime=0)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content if isinstance(content, bytes) else fits_gz(content))
    return buffer.getvalue()


def authors_archive(catalog):
    """A zip laid out as the authors' pipeline writes it, with decoys before the catalogue."""
    earlier_stage = catalog[[name for name in catalog.colnames if "semiamp" not in name]]
    return zipped(
        {
            "archive/simulations/inferred.fits.gz": simulated_catalog(2 * len(catalog), seed=99),
            "archive/noise/process.fits": b"SIMPLE  = not a table",
            "archive/inference/processed.fits.gz": earlier_stage,
            "archive/inference/inferred.fits.gz": catalog,
            "__MACOSX/archive/inference/._inferred.fits.gz": b"\0\5\26\7",
            "archive/README.md": b"notes",
        }
    )


def assert_holds(catalog, table):
    """Every value of `table` comes back exactly, with NaN masked."""
    assert len(catalog) == len(table)
    matched = catalog.match(table[["source_id"]])
    for name in table.colnames:
        found, expected = matched[f"catalog_{name}"], np.ma.masked_invalid(table[name].data)
        np.testing.assert_array_equal(found.mask, np.ma.getmaskarray(expected), name)
        np.testing.assert_array_equal(found.data.compressed(), expected.compressed(), name)
