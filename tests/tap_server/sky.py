"""The made-up rows that the test server holds. None of them is a real star."""

from functools import cache
from pathlib import Path

import numpy as np
from astropy.table import MaskedColumn, Table
from scipy import special

from paired._tables.schema import GAIA_COLUMNS, VARIABLE_COLUMNS

FIELD_STARS = 110_000
FIRST_VARIABLE = 100_000
ARCSEC = 1 / 3600
CASES = Path(__file__).parent / "cases"  # the stars of the awkward files that tests read

# Stars placed for a purpose: ra, dec, pmra, pmdec.
PLACED = {
    "plain": (10.0, 10.0, 5.0, -5.0),
    "runner": (200.0, 30.0, 0.0, 10_300.0),
    "beside_the_track": (200.0 + 5 * ARCSEC, 30.0 - 164.8 * ARCSEC, 0.0, 0.0),
    "second_runner": (210.0, 30.0, 0.0, 4000.0),
    "at_its_old_place": (210.0, 30.0 - 63.0 * ARCSEC, 1.0, 1.0),
    "across_ra_0": (8 * ARCSEC, -20.0, 1000.0, 0.0),
    "at_ra_0": (0.0, 40.0, np.nan, np.nan),
    "over_the_pole": (45.0, 90.0 - 6 * ARCSEC, 0.0, -900.0),
    "twin_a": (120.0, -50.0, 10.0, 10.0),
    "twin_b": (120.0, -50.0 + 1.2 * ARCSEC, 10.0, 10.0),
    "round_id": (70.0, -69.0, 1.0, 1.0),
}
ID = {name: 4000000000000000128 + 2**35 * row for row, name in enumerate(PLACED)}
ID["round_id"] = 4100000000001280000  # what a spreadsheet makes of its neighbours' ids

DR2_ID = {"moved": ID["twin_a"], "split": 4000000000000000256, "unlike": 4000000000000000384}
AWKWARD_NAME = "O'Neil's; DROP TABLE ident -- star"


def true_ln_sigma(bp_rp, g):
    """The noise of the made-up sky, in ln km/s."""
    return 0.5 * np.log(0.3**2 + np.exp(1.3 * (g - 0.6 * bp_rp - 10.0)))


@cache
def stars():
    """``gaia_source``: the placed stars, then a field of which a fifth are binaries."""
    rng = np.random.default_rng(1)
    n = len(PLACED) + FIELD_STARS
    bp_rp, g = rng.triangular(0.2, 0.9, 2.4, n), rng.triangular(7.0, 12.5, 14.0, n)
    transits = rng.integers(5, 40, n)
    wobble = np.where(rng.random(n) < 0.2, rng.lognormal(2.5, 0.7, n), 0)
    variance = np.exp(2 * true_ln_sigma(bp_rp, g)) + wobble**2
    variance *= rng.chisquare(transits - 1) / (transits - 1)
    columns = {
        "source_id": rng.integers(2**26, 12 << 52, n) * 128,
        "ra": rng.uniform(0, 360, n),
        "dec": np.degrees(np.arcsin(rng.uniform(-1, 1, n))),
        "parallax": 10 ** ((rng.choice([0.0, 3.5], n) + 3 * bp_rp - g) / 5 + 2),
        "parallax_error": rng.uniform(0.01, 0.05, n),
        "pmra": rng.normal(0, 20, n),
        "pmdec": rng.normal(0, 20, n),
        "ruwe": rng.lognormal(0, 0.1, n),
        "phot_g_mean_mag": g,
        "bp_rp": bp_rp,
        "grvs_mag": g - 0.8 * bp_rp,
        "radial_velocity": rng.normal(0, 30, n),
        "radial_velocity_error": np.sqrt(np.pi / 2 * variance / transits + 0.113**2),
        "rv_method_used": 1 + (g - 0.8 * bp_rp > 12),
        "rv_nb_transits": transits,
        "rv_time_duration": rng.uniform(500, 1000, n),
        "rv_renormalised_gof": rng.normal(0, 1, n),
        "rv_chisq_pvalue": rng.random(n),
        "rv_template_teff": 250 * np.round(36 / (bp_rp + 0.8)),
        "vbroad": rng.uniform(3, 15, n),
        "non_single_star": np.zeros(n),
    }
    columns["source_id"][: len(PLACED)] = list(ID.values())
    for place, name in enumerate(("ra", "dec", "pmra", "pmdec")):
        columns[name][: len(PLACED)] = [star[place] for star in PLACED.values()]

    columns |= _epoch_summaries(columns, variance)

    no_velocity = np.arange(n) % 20 == 19
    table = Table()
    for name, drawn in columns.items():
        values = drawn.astype(GAIA_COLUMNS[name].dtype)
        mask = np.isnan(values) | (no_velocity & name.startswith(("rv_", "radial_", "vbroad")))
        table[name] = MaskedColumn(values, mask=mask, unit=GAIA_COLUMNS[name].unit)
    table["random_index"] = rng.choice(1_811_709_771, n, replace=False)
    return table


def _epoch_summaries(columns, variance):
    """Columns that agree with each star's scatter. Gaia gives most for bright stars alone."""
    rng = np.random.default_rng(3)
    transits, is_faint = columns["rv_nb_transits"], columns["rv_method_used"] == 2
    noise = np.exp(2 * true_ln_sigma(columns["bp_rp"], columns["phot_g_mean_mag"]))
    epochs = rng.normal(size=(len(transits), transits.max()))
    epochs[np.arange(transits.max()) >= transits[:, None]] = np.nan
    range_in_scatters = (np.nanmax(epochs, 1) - np.nanmin(epochs, 1)) / np.nanstd(epochs, 1, ddof=1)
    dof = transits - 1
    bright_only = {
        "rv_amplitude_robust": np.sqrt(variance) * range_in_scatters,
        "rv_chisq_pvalue": special.chdtrc(dof, dof * variance / noise),
        "rv_renormalised_gof": np.sqrt(4.5 * dof) * (np.cbrt(variance / noise) + 2 / 9 / dof - 1),
        "vbroad": columns["vbroad"],
    }
    return {name: np.where(is_faint, np.nan, values) for name, values in bright_only.items()} | {
        "rv_visibility_periods_used": 2 + rng.binomial(transits - 2, 0.6),
        "ag_gspphot": np.where(rng.random(len(dof)) < 0.2, np.nan, rng.exponential(0.15, len(dof))),
        "phot_g_n_obs": rng.integers(200, 500, len(dof)),
        "phot_g_mean_flux_over_error": rng.uniform(6000, 9000, len(dof)),
        "rv_template_logg": rng.choice([4.0, 4.5], len(dof)),
        "rv_template_fe_h": rng.choice([-0.25, 0.0], len(dof)),
    }


def cross_identifications():
    """The release's tables that link other catalogues to `stars`."""
    of_cases = Table.read(CASES / "dr2_neighbourhood.csv").as_array().tolist()
    best = ("original_ext_source_id", "source_id", "angular_distance", "number_of_neighbours")
    return {
        "dr2_neighbourhood": Table(
            names=("dr2_source_id", "dr3_source_id", "angular_distance", "magnitude_difference"),
            rows=[
                (DR2_ID["moved"], ID["plain"], 0.3, 0.01),
                (DR2_ID["split"], ID["twin_a"], 900.0, 0.4),
                (DR2_ID["split"], ID["twin_b"], 300.0, 0.2),
                (DR2_ID["unlike"], ID["runner"], 1500.0, 6.0),
                *of_cases,
            ],
        ),
        "hipparcos2_best_neighbour": Table(
            names=best, rows=[(900001, ID["runner"], 0.1, 1), (900002, ID["twin_a"], 0.2, 2)]
        ),
        "tycho2tdsc_merge_best_neighbour": Table(
            names=best, rows=[("9999-1-1", ID["plain"], 0.1, 1), ("9999-2-1", ID["runner"], 0.1, 1)]
        ),
        "tmass_psc_xsc_best_neighbour": Table(
            names=best, rows=[("00400000+1000000", ID["plain"], 0.1, 1)]
        ),
    }


def variables():
    """``vari_summary``: one star of each kind, from `FIRST_VARIABLE` on."""
    ids = stars()["source_id"][FIRST_VARIABLE:][: len(VARIABLE_COLUMNS)]
    kinds = np.eye(len(ids), dtype=bool)
    return Table({"source_id": ids, **dict(zip(VARIABLE_COLUMNS, kinds, strict=True))})


@cache
def orbits():
    """``nss_two_body_orbit``, in which the first star has two solutions."""
    rng = np.random.default_rng(2)
    ids = np.asarray(stars()["source_id"])[[100, *range(100, 400)]]
    kind = np.array(["Orbital", *rng.choice(["SB1", "SB1", "SB2"], len(ids) - 1)])
    k = MaskedColumn(rng.lognormal(2.5, 0.7, len(ids)), mask=kind == "Orbital", unit="km/s")
    table = Table(
        {
            "source_id": ids,
            "nss_solution_type": kind,
            "period": rng.lognormal(4, 1, len(ids)),
            "eccentricity": rng.uniform(0, 0.8, len(ids)),
            "semi_amplitude_primary": k,
            "semi_amplitude_primary_error": k / 20,
            "semi_amplitude_secondary": MaskedColumn(1.2 * k.data.data, mask=kind != "SB2"),
        }
    )
    of_sky = dict(zip("abfg", (1.0, 2.0, -1.5, 0.5), strict=True))
    others = {f"{letter}_thiele_innes": of_sky.get(letter, np.nan) for letter in "abfgch"}
    others |= {f"{name}_error": value * 0 + 0.05 for name, value in others.items()}
    others |= {"inclination": np.nan, "inclination_error": np.nan, "parallax": 5.0}
    for name, value in (others | {"significance": 40.0}).items():
        table[name] = MaskedColumn(
            np.full(len(ids), value), mask=(kind != "Orbital") | np.isnan(value)
        )
    table["period_error"], table["eccentricity_error"] = table["period"] / 500, 0.02
    return table


def simbad():
    """SIMBAD's ``ident`` and ``basic``."""
    names = [
        [f"Gaia DR3 {ID['plain']}", "HD 900001", "TIC 900000001", "KIC 90000001", "TOI-90001"],
        [f"Gaia DR3 {ID['runner']}", "NAME Made-up Runner", AWKWARD_NAME, "WASP-9001"],
        [f"Gaia DR3 {ID['at_ra_0']}", "HIP 900003"],
        [f"Gaia DR3 {ID['twin_a']}", f"Gaia DR3 {ID['twin_b']}", "HD 900004"],
        [f"Gaia DR2 {DR2_ID['moved']}", "HD 900005"],
        ["Gaia DR3 4658615927801509760", "HD 1001", "TOI-9001"],
        ["Gaia DR3 4658615927801511040", "HD 1002", "TOI-9002"],
        [f"Gaia DR3 {ID['across_ra_0']}", "k Tau"],
        ["NGC 9001"],
    ]
    return {
        "ident": Table(
            names=("oidref", "id"),
            rows=[(oid, name) for oid, own in enumerate(names) for name in own],
        ),
        "basic": Table(names=("oid", "ra", "dec"), rows=[(len(names) - 1, 120.0, -50.0)]),
    }
