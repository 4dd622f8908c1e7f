"""Verdicts on real stars of known nature: ``python -m tests.inference.labelled FOLDER``.

Each star is scored by a noise map that was fitted without it, and no label is read by the method.
The judgements in `paired._model.calibration` were made with these stars in view, though.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from astropy.table import Table, join, unique, vstack

import paired
from paired import Flag
from tests.noise.accuracy import CANDIDATE, held_out_maps, is_among, read, share, unmasked

PHOTOMETRIC = [
    "phot_g_n_obs",
    "phot_g_mean_flux_over_error",
    "rv_template_logg",
    "rv_template_fe_h",
]
BLACK_HOLES = {"Gaia BH1": (4373465352415301632, 9.6), "Gaia BH3": (4318465066420528000, 33.0)}
CLUSTERS = {  # right ascension, declination, parallax and proper motion
    "M67": (132.85, 11.81, 1.15, -11.0, -2.9),
    "NGC 188": (11.8, 85.24, 0.53, -2.3, -1.0),
    "Praesepe": (130.05, 19.62, 5.4, -36.0, -12.9),
    "NGC 2516": (119.5, -60.8, 2.43, -4.65, 11.2),
}
DR2_SPAN = 600.0  # days


def gaia_rows(folder):
    """Every real star, with every column of Gaia's."""
    stars = Table.read(folder / "stars.csv")
    for name in ("more_columns.csv", "labelled/photometry.csv"):
        stars = join(stars, Table.read(folder / name), "source_id", join_type="left")
    labelled = Table.read(folder / "labelled/stars.csv")
    for table in (stars, labelled):
        table.remove_column("phot_variable_flag")
    return vstack([labelled, stars[~is_among(stars, labelled)]])


def score_apart(folder, stars):
    """The stars that have a p-value, with their results and their companions."""
    maps, folds_of = held_out_maps(folder, 0)
    parts = [
        paired.companions(stars[folds_of(stars) == fold], noise_map=noise_map, fetch=False)
        for fold, noise_map in enumerate(maps)
    ]
    for part in parts:
        part.meta.clear()
    scored = unmasked(vstack(parts))
    scored["bright"] = scored["paired_flags"] & Flag.FAINT_METHOD == 0
    return scored[np.isfinite(scored["paired_pval"])]


def kinds(folder, scored):
    """The scored stars of each known nature, with their labels."""

    def having(name):
        return join(read(folder, f"labelled/{name}.csv"), scored, "source_id")

    orbits, pleiades, impostors = having("orbits"), having("pleiades"), having("impostors")
    orbits = orbits[orbits["kind"] != "substellar"]
    close = orbits[orbits["period_days"] < 3000]
    is_fast = (pleiades["rotation_period_days"] < 1) | (pleiades["vsini_km_s"] > 30)
    found = {
        "fast rotators": pleiades[
            is_fast & (pleiades["bp_rp"] > 0.7) & ~is_among(pleiades, orbits)
        ],
        **{kind: impostors[impostors["kind"] == kind] for kind in np.unique(impostors["kind"])},
        "orbits under 3,000 days": unique(close, "source_id"),
        **{f"  {kind}": close[close["kind"] == kind] for kind in np.unique(close["kind"])},
        "longer orbits": orbits[orbits["period_days"] >= 3000],
        "binaries with no orbit": having("other_binaries"),
        "quiet": having("quiet"),
    }
    return found | {
        f"  tier {tier}": found["quiet"][found["quiet"]["tier"] == tier] for tier in "AB"
    }


def verdict_lines(by_kind):
    words = ("binary", "doubtful", "quiet")
    yield f"{'':38}" + "".join(f"{head:>9}" for head in ("stars", *words, "P > 0.5", "paper"))
    for brightness in ("bright", "faint"):
        for kind, stars in by_kind.items():
            stars = stars[stars["bright"] == (brightness == "bright")]
            counts = [stars["paired_verdict"] == word for word in words]
            counts += [stars["paired_prob_binary"] > 0.5, stars["rv_pval"] < CANDIDATE]
            if len(stars):
                cells = "".join(f"{np.sum(each):9}" for each in counts)
                yield f"{brightness:8}{kind:30}{len(stars):9}{cells}"


def verdict_checks(by_kind):
    bright = {kind: stars[stars["bright"]] for kind, stars in by_kind.items()}
    mimics = [bright[kind]["paired_verdict"] for kind in ("fast rotators", "T Tauri", "Cepheid")]
    called = np.concatenate(mimics) == "binary"
    yield share("Fast rotators, T Tauri stars and Cepheids: binary", called, high=25)
    orbits, quiet = bright["orbits under 3,000 days"], bright["quiet"]
    yield share("Orbits under 3,000 days: binary", orbits["paired_verdict"] == "binary", low=83)
    yield share("Orbits under 3,000 days: P > 0.5", orbits["paired_prob_binary"] > 0.5, low=92)
    yield share("Quiet stars: binary", quiet["paired_verdict"] == "binary", high=1)
    yield share("Quiet stars: P > 0.5", quiet["paired_prob_binary"] > 0.5, high=5)


def dr2_orbits(folder):
    """SB9's orbits with DR2's errors, which no map has seen."""
    orbits = read(folder, "labelled/dr2_orbits.csv")
    stars = orbits["bp_rp", "phot_g_mean_mag", "parallax"]
    for name in ("radial_velocity_error", "rv_nb_transits"):
        stars[name] = orbits[f"dr2_{name}"]
    stars["rv_time_duration"] = DR2_SPAN
    scored = unmasked(paired.annotate(stars, fetch=False))
    for name in ("period_days", "eccentricity", "k1_km_s", "k2_km_s"):
        scored[name] = orbits[name]
    return scored


def semiamplitude_checks(dr2, dr3):
    lost = (dr2["rv_pval"] < CANDIDATE) & (dr2["paired_verdict"] == "quiet")
    yield share("DR2's orbits: flagged by the paper's method, but quiet", lost, high=2)
    both = vstack(
        [
            each["k1_km_s", "k2_km_s", "eccentricity", "rv_semiamp_p5", "rv_semiamp_p95"]
            for each in (dr2, dr3)
        ],
        metadata_conflicts="silent",
    )
    for name, stars in {"DR2": dr2, "DR3": dr3, "Both": both}.items():
        stars = stars[np.isfinite(stars["k1_km_s"] * stars["rv_semiamp_p5"])]
        stars = stars[np.isnan(stars["k2_km_s"])]
        below = stars["k1_km_s"] < stars["rv_semiamp_p5"]
        above = stars["k1_km_s"] > stars["rv_semiamp_p95"]
        inside = ~(below | above)[stars["eccentricity"] < 0.05]
        yield share(f"{name}: true K below p5", below, high=10)
        yield share(f"{name}: true K above p95", above, high=10)
        yield share(f"{name}: circular orbits' K inside p5 to p95", inside, low=82)


def clusters(folder, stars):
    """The members of each, by position, parallax and proper motion."""
    place = unmasked(stars["ra", "dec", "parallax", "pmra", "pmdec"])
    members = {"Pleiades": stars[is_among(stars, read(folder, "labelled/pleiades.csv"))]}
    for name, (ra, dec, parallax, pmra, pmdec) in CLUSTERS.items():
        apart = np.hypot((place["ra"] - ra) * np.cos(np.radians(dec)), place["dec"] - dec)
        drift = np.hypot(place["pmra"] - pmra, place["pmdec"] - pmdec)
        is_near = abs(place["parallax"] - parallax) < 0.15 + 0.1 * parallax
        members[name] = stars[(apart < 3) & is_near & (drift < 0.5 + parallax)]
    bare = members["Pleiades"].copy()
    bare.remove_columns(PHOTOMETRIC)
    return members | {"Pleiades, without photometric columns": bare}


def fraction_of(stars):
    """The posterior under the packaged map, and whether it came with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", paired.PairedWarning)
        return paired.binary_fraction(stars, fetch=False), bool(caught)


def mass_lines(by_kind, scored):
    orbits = vstack([by_kind["orbits under 3,000 days"], by_kind["longer orbits"]])
    ratio = np.where(
        orbits["m2"] > 0, orbits["m2"] / orbits["m1"], orbits["k1_km_s"] / orbits["k2_km_s"]
    )
    true = np.where(orbits["m2"] > 0, orbits["m2"], ratio * orbits["paired_primary_mass"])
    known = np.isfinite(true * orbits["companion_mass_p50"])
    orbits, true = orbits[known], true[known]
    guesses = {
        "ours": orbits["companion_mass_p50"],
        "half the primary's": orbits["paired_primary_mass"] / 2,
    }
    for name, mass in guesses.items():
        error = np.median(abs(np.log(mass / true)))
        yield f"Median error in ln mass of {len(true)} companions, {name}: {error:.2f}"
    inside = (orbits["companion_mass_p5"] < true) & (true < orbits["companion_mass_p95"])
    yield share("True mass inside p5 to p95", inside)
    yield share(
        "Noted as mostly the prior's", orbits["paired_flags"] & Flag.MASS_UNCONSTRAINED != 0
    )
    for name, (source_id, mass) in BLACK_HOLES.items():
        (star,) = scored[scored["source_id"] == source_id]
        ours = f"{star['companion_mass_p5']:.2g} to {star['companion_mass_p95']:.2g}"
        yield f"{name}, of {mass:g} solar masses: {star['paired_verdict']}, {ours}"
        yield f"  {star['paired_notes']}"


def checks(folder, by_kind):
    orbits = by_kind["  SB1"]
    return [
        *verdict_checks(by_kind),
        *semiamplitude_checks(dr2_orbits(folder), orbits[orbits["bright"]]),
    ]


def main(folder):
    stars = gaia_rows(folder)
    scored = score_apart(folder, stars)
    by_kind = kinds(folder, scored)
    results = checks(folder, by_kind)
    print(*verdict_lines(by_kind), "", *results, "", *mass_lines(by_kind, scored), "", sep="\n")
    for name, members in clusters(folder, stars).items():
        result, is_warned = fraction_of(members)
        low, high = result.interval()
        counts = f"{result.n_stars} stars{', with a warning' * is_warned}"
        print(f"{name}: {result.median:.0%} ({low:.0%} to {high:.0%}) of {counts}")
    return 0 if all(check.met for check in results) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
