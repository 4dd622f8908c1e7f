"""Made-up stars on either side of each constant that decides a verdict.

They are scored with a made-up map, so that no refit moves them. On it a star redder than
``bp_rp`` = 1 has a noise of 0.3 km/s, and p = 0.001 falls at 1.8 times the noise.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from paired import Flag, NoiseMap
from paired._core.settings import Settings
from paired._core.stars import Stars, Verdict
from paired._inference.score import score
from paired._noise.grid import Grid, fitted_axes


def _made_up_map():
    axes = fitted_axes()
    bp_rp, g, _ = np.meshgrid(*axes, range(2), indexing="ij")
    bp_rp, g = (each.transpose(2, 0, 1) for each in (bp_rp, g))
    ln_sigma, ones = np.log(0.3) + 2.5 * np.maximum(1 - bp_rp, 0), np.ones(g.shape)
    return NoiseMap(Grid(*axes, ln_sigma, 0.02 * ones, 0.15 * ones, ones, abs(g - 8) < 0.3), {})


SETTINGS = Settings(noise_map=_made_up_map(), semiamplitude_below=None)


def star(*, scatter=3.0, absolute=5.8, flux=0.002, shape=None, chi=None, **given):
    """The fields of `Stars` for a K dwarf, with any changes.

    `scatter` is in km/s, `absolute` is M_G, and `flux` is the relative scatter of the light. Over
    the scatter, the amplitude is `shape` and the errors in Gaia's χ² test are 1/`chi`.
    """
    known = {"bp_rp": 1.05, "g": 10.0, "n_transits": 20, "g_observations": 400} | given
    n = known["n_transits"]
    return {
        "error": np.hypot(scatter * np.sqrt(np.pi / 2 / n), 0.113),
        "parallax": 10 ** ((absolute - known["g"]) / 5 + 2),
        "g_flux_over_error": 20 / flux,
        "amplitude": shape * scatter if shape else np.nan,
        "chisq_pvalue": chi2.sf((n - 1) * chi**2, n - 1) if chi else np.nan,
    } | known


def as_stars(rows):
    names = {name for row in rows for name in row}
    columns = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
    return Stars.of(len(rows), columns)


def outcomes(stars):
    """For each star: its verdict, its flags, and whether it is more likely binary than not."""
    scores = score(stars, SETTINGS)
    return [
        {Verdict(verdict).name.lower(), "likely" if chance > 0.5 else "unlikely"}
        | {flag.name for flag in Flag(flags)}
        for verdict, chance, flags in zip(
            scores.verdict, scores.probability, scores.flags.tolist(), strict=True
        )
    ]


class Edge(NamedTuple):
    """Two stars that differ in one value, and what must be said of each and not of the other."""

    words: tuple[str, str]
    changes: dict

    @property
    def stars(self):
        return [
            star(**{k: v[side] if isinstance(v, tuple) else v for k, v in self.changes.items()})
            for side in (0, 1)
        ]

    def holds(self, first, second):
        return all(
            word in own and word not in other
            for word, own, other in zip(self.words, (first, second), (second, first), strict=True)
            if word
        )


def edge(words, *kinds, **changes):
    """As in ``edge("quiet/binary", scatter=(0.5, 0.6))``. A side with no word lacks the other's."""
    merged = {name: value for kind in (*kinds, changes) for name, value in kind.items()}
    return Edge(tuple(words.split("/")), merged)


SEEN, STANDS, LIKELY = "quiet/binary", "doubtful/binary", "unlikely/likely"
EXCUSED, HOT = "binary/doubtful", "HOT_OR_FAST_ROTATOR"

K_DWARF = {"bp_rp": 1.3, "absolute": 6.5}
M_DWARF = {"bp_rp": 2.5, "absolute": 10.0}
YOUNG = {"bp_rp": 1.4, "absolute": 4.8}
RED, UNPLACED = {"bp_rp": 3.0, "absolute": -2.0}, {"bp_rp": 1.6, "parallax": np.nan}
SUPERGIANT = {"absolute": -3.0, "bp_rp": 1.3}
F_DWARF = {"bp_rp": 0.6, "absolute": 3.6, "scatter": 5.0}
A_STAR = {"bp_rp": 0.4, "absolute": 2.5}
DUSTY = {"bp_rp": 1.3, "absolute": 0.5, "g": 11.5}
FAINT, THIN = {"g": 14.0}, {"g": 8.0}
SPOTTED = {"flux": 0.03}
OUTLIER = {"error": 20.0, "shape": 3.7}

ALLOWANCES = [
    edge(SEEN, scatter=(0.56, 0.567)),
    edge(STANDS, FAINT, scatter=(0.883, 0.893)),
    edge(STANDS, THIN, scatter=(0.685, 0.693)),
    edge(STANDS, scatter=10.0, n_transits=(6, 7), shape=(6**0.5, 7**0.5)),
    edge(
        STANDS, THIN, vbroad=31, template_teff=5000, bp_rp=0.5, absolute=3.6, scatter=(2.75, 2.79)
    ),
    edge(STANDS, M_DWARF, scatter=(1.13, 1.15)),
    edge(STANDS, YOUNG, scatter=(1.52, 1.54)),
    edge(STANDS, UNPLACED, scatter=(1.26, 1.28)),
    edge(STANDS, OUTLIER, scatter=(1.63, 1.66)),
    # The same, where Gaia's χ² test gives the noise.
    edge(SEEN, scatter=0.5, chi=(1.62, 1.64)),
    edge(SEEN, THIN, scatter=0.5, chi=(1.62, 1.64)),
    edge(STANDS, M_DWARF, scatter=0.6, chi=(1.75, 1.78)),
    edge(STANDS, bp_rp=0.5, absolute=1.9, template_teff=5000, scatter=2.4, chi=(2.17, 2.2)),
    edge(STANDS, YOUNG, scatter=0.7, chi=(2.16, 2.19)),
    edge(STANDS, UNPLACED, scatter=2.0, chi=(1.92, 1.94)),
    edge(STANDS, OUTLIER, chisq_pvalue=0.0, scatter=(1.63, 1.66)),
    edge(STANDS, A_STAR, scatter=(5.3, 5.37)),
    *[
        edge(STANDS, RED, bp_rp=colour, scatter=scatter)
        for colour, scatter in ((2.0, (1.08, 1.11)), (2.7, (2.32, 2.35)), (3.5, (4.23, 4.29)))
    ],
    edge(STANDS, multi_peak=4, scatter=(1.82, 1.85)),
    edge(STANDS, multi_peak=20, scatter=(15.6, 15.9)),
    edge("/PARTLY_RESOLVED", multi_peak=(2, 3)),
    edge("/HIGH_RUWE", ruwe=(1.39, 1.41)),
]

SPOTS = [
    edge(EXCUSED, flux=(0.0202, 0.0206)),
    edge(EXCUSED, g_observations=np.nan, flux=(0.0217, 0.0219)),
    edge(EXCUSED, K_DWARF, flux=(0.0116, 0.0118)),
    *[
        edge("/ACTIVE_STAR", K_DWARF, g=g, flux=flux)
        for g, flux in (
            (4.0, (0.021, 0.0212)),
            (5.0, (0.0151, 0.0153)),
            (6.0, (0.0127, 0.0129)),
            (7.0, (0.0118, 0.012)),
            (13.0, (0.0116, 0.0118)),
            (15.0, (0.0127, 0.0129)),
        )
    ],
    edge(EXCUSED, K_DWARF, flux=0.015, bp_rp=(1.19, 1.21)),
    edge(EXCUSED, K_DWARF, vsini=(19.9, 20.1)),
    edge(EXCUSED, flux=0.015, template_fe_h=-2, template_logg=(3.5, 3.0)),
    edge(EXCUSED, flux=0.015, template_logg=3, template_fe_h=(-1.25, -1.5)),
    edge(STANDS, SPOTTED, scatter=(65.4, 66.2)),
    edge(EXCUSED, SPOTTED, scatter=10.0, shape=(3.1, 3.13)),
    edge(EXCUSED, SPOTTED, scatter=10.0, n_transits=200, shape=(4.07, 4.11)),
    # Giants have no spots that count.
    edge("/ACTIVE_STAR", SPOTTED, bp_rp=1.3, absolute=(2.45, 2.55)),
    edge("ACTIVE_STAR/", SPOTTED, absolute=1.0, bp_rp=(0.94, 0.96)),
    edge("/YOUNG_STAR", YOUNG, absolute=4.2, bp_rp=(1.09, 1.11)),
    edge("/YOUNG_STAR", YOUNG, absolute=(3.95, 4.05)),
    *[
        edge("YOUNG_STAR/", bp_rp=colour, absolute=(limit - 0.03, limit + 0.03))
        for colour, limit in ((1.3, 5.4), (1.75, 6.75), (2.5, 8.85), (3.5, 11.35), (4.5, 13.4))
    ],
]

ROTATION = [
    edge(EXCUSED, scatter=2.0, vsini=(29.9, 30.1)),
    edge(EXCUSED, F_DWARF, vsini=100, bp_rp=(0.54, 0.56)),
    edge(STANDS, vsini=100, scatter=(13.1, 13.3)),
    edge(STANDS, scatter=2.0, rotation_period=(1.12, 1.14)),
    edge(STANDS, vsini=(690, 710)),
    edge(f"/{HOT}", F_DWARF, bp_rp=(0.46, 0.44)),
    edge(f"/{HOT}", parallax=500.0, bp_rp=0.46, template_teff=(6990, 7000)),
    edge(f"/{HOT}", template_teff=5000, absolute=1.0, bp_rp=(1.01, 0.99)),
    edge(f"/{HOT}", template_teff=5000, bp_rp=0.9, absolute=(2.05, 1.95)),
]

PULSATION = [
    edge(EXCUSED, SUPERGIANT, scatter=1.0, flux=(0.0089, 0.009)),
    edge(STANDS, SUPERGIANT, flux=0.1, scatter=(14, 14.2)),
    edge(EXCUSED, SUPERGIANT, template_teff=4000, flux=(0.159, 0.161)),
    edge(EXCUSED, SUPERGIANT, flux=0.1, template_teff=(4350, 4400)),
    edge(STANDS, SUPERGIANT, flux=0.1, scatter=5.0, bp_rp=(2.19, 2.21)),
    edge("PULSATING_STAR/", F_DWARF, flux=0.1, bp_rp=(0.69, 0.71)),
    edge("PULSATING_STAR/", flux=0.1, absolute=(3.45, 3.55)),
    edge(STANDS, cepheid=1, scatter=(46.7, 47.3)),
    edge(STANDS, rr_lyrae=1, scatter=(65.4, 66.2)),
    edge(STANDS, long_period=1, scatter=(7.49, 7.58)),
    edge(STANDS, oscillator=1, scatter=(5.64, 5.72)),
    # Fillers.
    edge(STANDS, SUPERGIANT, g_observations=(4990, 5010), g_flux_over_error=1500),
    edge(EXCUSED, SUPERGIANT, g_flux_over_error=(2.9, 3.1)),
    edge("/ACTIVITY_UNTESTED", g_flux_over_error=(80_000, 99_999)),
]

TRANSITS = [
    edge(STANDS, n_transits=(4, 5)),
    edge(STANDS, n_transits=12, scatter=0.78, amplitude=(2.95, 3.05)),
    edge("OUTLIER_TRANSIT/", shape=(2.23, 2.26)),
    edge("OUTLIER_TRANSIT/", scatter=0.5, n_transits=40, shape=(3.22, 3.26)),
    edge("OUTLIER_TRANSIT/", scatter=0.65, n_transits=40, shape=(2.97, 3)),
    edge("/OUTLIERS_UNTESTED", error=300.0, amplitude=(1990, 2010)),
    edge("ROUNDED_ERROR/", error=(0.19, 0.1901)),
    edge("ROUNDED_ERROR/", error=(0.194, 0.19401)),
]

OWN_NOISE = [
    edge("/FAINT_METHOD", method_used=(1, 2)),
    edge("/FAINT_METHOD", FAINT, method_used=(1, np.nan)),
    edge("/FAINT_METHOD", g=13.0, chi=1.0, grvs=(12.45, 12.55)),
    edge("/FAINT_METHOD", grvs=(12.2, 12.1)),
    edge("/FAINT_METHOD", g=13.0, grvs=12.2, amplitude=(990, 999)),
    # A star that is hotter than its colour says.
    *[
        edge("quiet/", DUSTY, template_teff=temperature, scatter=scatter)
        for temperature, scatter in (
            (6100, (1.24, 1.26)),
            (6900, (3.18, 3.22)),
            (7600, (6.55, 6.63)),
            (8700, (16, 16.3)),
            (12_000, (45.6, 46.2)),
        )
    ],
    edge("quiet/", DUSTY, FAINT, template_teff=8000, scatter=(1.27, 1.29)),
    edge("/quiet", DUSTY, scatter=0.7, template_teff=(5950, 6000)),
    edge(f"/{HOT}", bp_rp=0.7, absolute=3.0, parallax=1.0, g=13.0, teff=(7410, 7470)),
    edge("quiet/", teff=9500, scatter=1.0, g=12.0, parallax=(2.82, 2.85)),
    edge(STANDS, bp_rp=0.9, absolute=2.5, g=12.0, scatter=(23.1, 23.5)),
    edge(STANDS, bp_rp=1.1, absolute=1.0, g=12.0, scatter=(9.79, 9.9)),
    # Broad lines.
    *[
        edge("quiet/", bp_rp=colour, absolute=5.0, vbroad=60, scatter=scatter)
        for colour, scatter in ((0.35, (2.46, 2.5)), (0.52, (3.6, 3.65)), (0.68, (5.92, 6)))
    ],
    edge("quiet/", vbroad=(690, 710)),
    # Gaia's χ² test.
    edge("quiet/", vbroad=25, scatter=1.0, chi=(1.8, 1.82)),
    edge("quiet/", chisq_pvalue=0.0, scatter=(0.476, 0.482)),
    edge("quiet/", chisq_pvalue=0.0, n_transits=200, scatter=(0.487, 0.494)),
    edge("quiet/", chisq_pvalue=0.0, scatter=0.42, gof=(3.9, 4.1)),
    edge("quiet/", chi=2.0, scatter=(0.376, 0.381)),
]

PROBABILITY = [
    edge(LIKELY, scatter=(0.484, 0.507)),
    edge(LIKELY, FAINT, scatter=(0.551, 0.577)),
    edge(LIKELY, FAINT, bp_rp=0.3, g=13.0, absolute=8.0, scatter=1.3, ruwe=(1.31, 1.38)),
    edge(LIKELY, non_single=1, scatter=0.25, n_transits=200, ruwe=(1.19, 1.25)),
    edge(LIKELY, M_DWARF, scatter=(0.533, 0.558)),
    edge(LIKELY, SPOTTED, scatter=10.0, ruwe=(1.25, 1.32)),
    edge(LIKELY, SPOTTED, scatter=3.0, ruwe=(1.26, 1.33)),
    edge(LIKELY, SPOTTED, scatter=10.0, shape=4.9, ruwe=(1.31, 1.34)),
    edge("likely/unlikely", SPOTTED, scatter=10.0, n_transits=200, ruwe=1.0, shape=(3.61, 3.65)),
    edge("likely/unlikely", SPOTTED, scatter=10.0, shape=(3.02, 3.16)),
    edge("likely/unlikely", vsini=100, scatter=4.0, shape=(3.03, 3.16)),
    edge(LIKELY, vsini=100, scatter=(8.14, 8.52)),
    edge(LIKELY, SUPERGIANT, flux=0.1, scatter=(8.83, 9.24)),
    edge(LIKELY, SUPERGIANT, flux=0.1, scatter=5.0, parallax=3.0, g=5.0, ruwe=(1.46, 1.53)),
    edge(LIKELY, OUTLIER, scatter=0.3, ruwe=(1.35, 1.42)),
    edge(LIKELY, OUTLIER, scatter=0.3, absolute=8.0, ruwe=(2.38, 2.49)),
    edge(LIKELY, OUTLIER, scatter=(0.579, 0.586)),
    edge(LIKELY, FAINT, bp_rp=0.3, absolute=8.0, ruwe=3.0, scatter=(0.596, 0.603)),
    edge(LIKELY, OUTLIER, chisq_pvalue=0.0, scatter=0.3, ruwe=(1.19, 1.25)),
]

EDGES = [*ALLOWANCES, *SPOTS, *ROTATION, *PULSATION, *TRANSITS, *OWN_NOISE, *PROBABILITY]
