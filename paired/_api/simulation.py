"""`simulate` and `simulated_sky`: physical systems gain the columns that Gaia would publish."""

from dataclasses import replace
from math import log
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn, Table

from paired._api.dr4_simulation import dr4_columns, transits_table
from paired._api.pipeline import prior_of, settings_of
from paired._core.arrays import Bools, Floats
from paired._core.dr4 import read_release
from paired._core.epochs import Epochs
from paired._core.errors import InputError, warn
from paired._core.gaia import RELEASE, estimate_grvs
from paired._core.public import public
from paired._core.settings import Choices, MapChoice, Method, Settings
from paired._core.stars import Stars
from paired._core.units import split_heading
from paired._inference.completeness import as_published, with_transits
from paired._model.activity import can_pulsate, draw_activity, flux_over_error, is_evolved
from paired._model.calibration import USUAL_OBSERVATIONS
from paired._model.kepler import period_of, semimajor_axis_of
from paired._model.observe import Faults, Hosts, Systems, observe, observe_ruwe
from paired._model.population import Population, draw_field
from paired._model.prior import (
    ORBIT_DIMENSIONS,
    CompanionLight,
    Companions,
    OrbitPrior,
    Orbits,
    check_choice,
)
from paired._noise import look_up, star_noise
from paired._results.attach import attach, remove_results, result_column
from paired._tables.frames import TableT, as_table, like_input
from paired._tables.meanings import column_name
from paired._tables.physical import (
    check_count,
    check_share,
    fill_blanks,
    make_rng,
    read_column,
    require_values,
)
from paired._tables.record import SIMULATION_STEP, own_columns
from paired._tables.schema import (
    DR4_COLUMNS,
    EPOCH_SUMMARIES,
    GAIA_COLUMNS,
    find_column,
)
from paired._tables.values import read_switches
from paired._tables.view import GaiaView, other_release

PAPER_SYSTEMS = OrbitPrior(eccentricity=(0, 1), light="double-lined")
PAPER_POPULATION = OrbitPrior(light="double-lined")
"""What ``method="paper"`` assumes: of injected companions, and of the binaries of a sky."""

_ODDITIES = ("fast_rotators", "outlier_transits", "active_stars", "pulsators")
_PHOTOMETRIC = ("phot_g_n_obs", "phot_g_mean_flux_over_error")
_DARK = "companion_is_dark"
_ORBIT_TOLERANCE = 0.01
_SCORED = ("radial_velocity_error", "rv_method_used", *EPOCH_SUMMARIES)
_OF_THE_NOISE = (
    "bp_rp",
    "phot_g_mean_mag",
    "parallax",
    "grvs_mag",
    "rv_template_teff",
    "ag_gspphot",
    "teff_gspphot",
    "vbroad",
)
_LN_FAST_ROTATION = (log(15), log(150))  # km/s
_DRAWN_IF_BLANK = (
    "rv_nb_transits",
    "rv_time_duration",
    "rv_visibility_periods_used",
    "period",
    "semimajor_axis",
    "eccentricity",
    "inclination",
)

_TRUTH_COLUMNS = {
    "period": ("Orbital period", "time.period", "d"),
    "semimajor_axis": ("Semi-major axis of the relative orbit", "phys.size.smajAxis", "AU"),
    "eccentricity": ("Eccentricity", "src.orbital.eccentricity", None),
    "inclination": ("Inclination; 90 is edge-on", "src.orbital.inclination", "deg"),
    "true_semiamplitude": ("The primary's K", "spect.dopplerVeloc.opt", "km / s"),
    "true_noise": ("The star's own noise per transit", "stat.stdev", "km / s"),
    "double_lined": ("Withheld for showing two sets of lines", "meta.code", None),
    "true_jitter": ("The rms velocity of spots or pulsation", "stat.stdev", "km / s"),
    "true_outlier": ("Whether one transit went wrong", "meta.code", None),
}


@public
def simulate(
    systems: TableT,
    *,
    seed: int | np.random.Generator | None = None,
    method: Method = "all",
    fast_rotators: float = 0.0,
    outlier_transits: float = 0.0,
    active_stars: float = 0.0,
    pulsators: float = 0.0,
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    companion_light: CompanionLight | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    release: str | None = None,
    epochs: bool = False,
) -> TableT:
    """Simulate what Gaia would publish for single stars and binaries.

    Parameters
    ----------
    systems : `~astropy.table.Table`, `~astropy.table.QTable` or `~pandas.DataFrame`
        One row a system, with ``bp_rp``, ``phot_g_mean_mag``, ``mass`` (the primary's),
        ``mass_ratio`` (0 is single) and ``semimajor_axis`` or ``period``. ``eccentricity``,
        ``inclination``, ``rv_nb_transits``, ``rv_visibility_periods_used`` and ``rv_time_duration``
        are drawn where not given. ``parallax`` and ``vbroad`` bear on the noise. A companion is
        dark if it outweighs its star, or where ``companion_is_dark`` is true. Columns without
        units are in solar masses, AU, days, mas, km/s and degrees.
    seed : int or `~numpy.random.Generator`, optional
        The same seed and table give the same result.
    method : {"all", "paper"}
        Whether to measure each transit, in bunches as Gaia's are, and give Gaia's summaries of
        them; or, as the paper does, to give only the error, from transits at random times.
    fast_rotators : float
        The share of bright stars to give a ``vbroad`` of 15 to 150 km/s, and the noise that goes
        with it. For a choice of your own, give the column instead.
    outlier_transits : float
        The share of bright stars that have one transit wrong by 3 to 800 km/s. They are marked in
        ``true_outlier``.
    active_stars : float
        The share of bright dwarfs that have spots. Their light varies by 2 to 6%, and most have a
        jitter of 4 to 40 km/s, which is in ``true_jitter``.
    pulsators : float
        The share of bright giants and hot stars that pulsate as Cepheids do. Their light varies by
        10 to 30%, and the rms of their velocity is in ``true_jitter``.
    noise_map : `NoiseMap` or path, optional
        The map that each star's noise is drawn from.
    spread : bool
        Whether stars of one colour and magnitude differ in noise.
    prior : `OrbitPrior`, optional
        What is drawn where the table has a blank, and what a companion's light does. By default
        ``method="paper"`` takes eccentricities uniform from 0 to 1, and no blending.
    companion_light : {"blended", "double-lined", "none"}, optional
        In place of the prior's ``light``.
    columns : dict, optional
        Which of your columns is which, as in ``{"mass": "mstar"}``.
    overwrite_columns : bool
        Whether to replace columns of your own, such as a real ``radial_velocity_error``. If not,
        that one is refused; ``ruwe`` and Gaia's summaries of the epochs are kept, with a warning.
    release : {"dr3", "dr4"}, optional
        DR4 has its own span, floor and columns, and more transits. Its noise is still drawn from
        `noise_map`, of whichever release.
    epochs : bool
        Whether to give a row for each transit instead, with the columns of DR4's DataLink files.
        Each system is known by its ``source_id`` or else, in ``star``, by its row. With the same
        `seed` these are the transits behind the summaries.

    Returns
    -------
    table
        Of the type given, row for row, and ready for `annotate`. It gains Gaia's velocity columns,
        masked where DR3 would withhold them or the star is off the noise map; ``ruwe``, where
        there is a parallax; the orbital elements that it lacked; and ``true_semiamplitude``,
        ``true_noise`` and ``double_lined``.

    Examples
    --------
    >>> from astropy.table import Table
    >>> systems = Table({"bp_rp": [0.82], "phot_g_mean_mag": [9.0], "mass": [1.0],
    ...                  "mass_ratio": [0.3], "period": [30.0], "eccentricity": [0.0],
    ...                  "inclination": [90.0]})
    >>> print(f"{simulate(systems, seed=1)['true_semiamplitude'][0]:.1f}")
    17.3
    """
    settings = settings_of({**locals(), "release": None}, ("mass", "mass_ratio", *_DRAWN_IF_BLANK))
    prior = simulation_prior(settings, PAPER_SYSTEMS, companion_light)
    given = locals()
    shares = {name: check_share(given[name], name) for name in _ODDITIES}
    if method == "paper" and any(shares.values()):
        raise InputError(f'The model of method="paper" has no {", ".join(_ODDITIES)}.')
    table = as_table(systems)
    gaia = GaiaView(table, {**(columns or {}), "mass": column_name(table, "mass", columns)})
    gaia.require(("bp_rp", "phot_g_mean_mag", "mass", "mass_ratio"))
    simulated = read_release(release) or gaia.release
    if (origin := other_release(table, gaia.choices, simulated)) and origin.is_firm:
        raise InputError(
            f"The table is from {origin}, so it cannot take {simulated.name}'s values."
        )
    stars, rng = replace(gaia.stars(_OF_THE_NOISE), release=simulated), make_rng(seed)
    earlier = own_columns(table, SIMULATION_STEP)
    if fast_rotators and "vbroad" in gaia and "vbroad" not in earlier:
        raise InputError("Give fast_rotators or a vbroad column, not both.")
    own_light = [name for name in _PHOTOMETRIC if name in gaia and name not in earlier]
    if own_light and (active_stars or pulsators):
        raise InputError(f"Give active_stars and pulsators or a {own_light[0]} column, not both.")

    columns = _with_own_period(table, columns, earlier)
    mass, companions, orbits, values = _read_orbits(table, columns, prior, rng)
    stars, faults, extras = _with_oddities(stars, shares, rng)
    if method == "paper" or own_light:
        extras = {name: each for name, each in extras.items() if name not in _PHOTOMETRIC}
    hosts = with_transits(_read_hosts(table, columns, stars, mass, settings), settings, rng)
    values |= {"rv_nb_transits": hosts.n_transits, "rv_time_duration": hosts.duration}
    if method != "paper":
        values["rv_visibility_periods_used"] = hosts.visits
    transits: list[Epochs] | None = [] if epochs else None
    measured = _measure(
        stars, Systems(hosts, companions, orbits), faults, prior.light, settings, rng, transits
    )
    if transits is not None:
        record = {**settings.record, "release": simulated.name}
        return transits_table(systems, transits, measured["double_lined"], simulated, record)
    measured |= extras
    if simulated != RELEASE:
        measured |= dr4_columns(stars, measured["double_lined"])
        for made in (measured, values):
            for name in made.keys() & set(simulated.dropped):
                if column_name(table, name, columns) in (None, *earlier):
                    del made[name]
    if off_map := int(np.isnan(measured["true_noise"]).sum()):
        warn(
            f"{off_map:,} of {len(table):,} systems get no velocity: they are off the noise map, "
            "or lack bp_rp or phot_g_mean_mag."
        )
    if "vbroad" in earlier:
        measured.setdefault("vbroad", stars.vbroad)
    own = {name: find_column(table.colnames, name, columns) for name in EPOCH_SUMMARIES}
    own["ruwe"] = gaia.name_of("ruwe") if "ruwe" in measured else None
    kept = {} if overwrite_columns else {k: v for k, v in own.items() if v and v not in earlier}
    measured = {name: values for name, values in measured.items() if name not in kept}

    withheld = np.isnan(measured["radial_velocity_error"])
    added = {name: _described(name, column, withheld) for name, column in measured.items()}
    completed = {}
    for name in (name for name in _DRAWN_IF_BLANK if name in values):
        if (own_name := column_name(table, name, columns)) is None or own_name in earlier:
            added[name] = _described(name, values[name], withheld)
        elif (filled := fill_blanks(table, own_name, name, values[name])) is not None:
            completed[own_name] = filled

    record = {**settings.record, "light": prior.light}
    if simulated != RELEASE or "release" in record:
        record["release"] = simulated.name
    if method != "paper":
        record |= shares
    if isinstance(seed, int | np.integer):
        record["seed"] = int(seed)
    # Scores of earlier velocities would pass for those of the new ones, and so would a real e_RV.
    result = table.copy()
    remove_results(result)
    if overwrite_columns:  # so that the simulated ones follow the error, and are known in CSV
        result.remove_columns(set(EPOCH_SUMMARIES).intersection(result.colnames) - set(earlier))
    scored = (*_SCORED, "ruwe") if "ruwe" in measured else _SCORED
    found = (find_column(result.colnames, name, columns) for name in scored if name not in kept)
    result = attach(
        result,
        added,
        step=SIMULATION_STEP,
        settings=record,
        rivals=list(filter(None, found)),
        overwrite=overwrite_columns,
    )
    for own_name, column in completed.items():
        result[own_name] = column
    if own_ruwe := kept.pop("ruwe", None):
        warn(f"{own_ruwe!r} is kept as it is. overwrite_columns=True simulates it too.")
    if kept:
        warn(
            f"{', '.join(map(repr, kept.values()))}: kept, but not of the simulated velocities. "
            "Scoring leaves such columns out. overwrite_columns=True replaces them."
        )
    return like_input(result, systems)


def simulation_prior(
    settings: Settings, of_paper: OrbitPrior, light: CompanionLight | None, **own: Any
) -> OrbitPrior:
    """`prior_of`, for a function that takes ``companion_light``."""
    if light is not None:
        check_choice("companion_light", light, CompanionLight)
    return prior_of(settings, of_paper, light=light, **own)


@public
def simulated_sky(
    n: int,
    *,
    seed: int | np.random.Generator | None = None,
    binary_fraction: float = 0.3,
    method: Method = "all",
    fast_rotators: float = 0.0,
    outlier_transits: float = 0.0,
    active_stars: float = 0.0,
    pulsators: float = 0.0,
    prior: OrbitPrior | None = None,
    release: str | None = None,
    epochs: bool = False,
) -> Table:
    """Simulated field stars, with Gaia's columns and the truth beside them.

    Parameters
    ----------
    n : int
        The number of stars: dwarfs of 0.3 to 1.5 solar masses, and red giants.
    seed : int or `~numpy.random.Generator`, optional
        The same seed gives the same stars.
    binary_fraction : float
        The chance that a star has a companion of those that `binary_fraction` counts.
    method, fast_rotators, outlier_transits, active_stars, pulsators, prior, release, epochs
        As for `simulate`.

    Returns
    -------
    `~astropy.table.Table`
        The result of `simulate`. A ``mass_ratio`` of 0 marks a single star.

    Examples
    --------
    >>> sky = simulated_sky(100, seed=1, binary_fraction=0)
    >>> len(sky), float(sky["true_semiamplitude"].max())
    (100, 0.0)
    """
    n, rng = check_count(n, "n", least=0), make_rng(seed)
    population = Population(prior_of(settings_of({**locals(), "release": None}), PAPER_POPULATION))
    field = draw_field(n, check_share(binary_fraction, "binary_fraction"), population, rng)
    single = field.companions.mass_ratio == 0
    systems = Table(
        {
            "bp_rp": field.bp_rp.astype(np.float32) * u.mag,
            "phot_g_mean_mag": field.g.astype(np.float32) * u.mag,
            "parallax": field.parallax * u.mas,
            "mass": field.mass * u.solMass,
            "mass_ratio": field.companions.mass_ratio,
            "period": MaskedColumn(field.orbits.period, mask=single, unit="d"),
            "eccentricity": MaskedColumn(field.orbits.eccentricity, mask=single),
        }
    )
    if population.prior._chooses("mass_ratio"):
        systems[_DARK] = ~(single | field.companions.main_sequence)
    return simulate(
        systems,
        seed=rng,
        method=method,
        fast_rotators=fast_rotators,
        outlier_transits=outlier_transits,
        active_stars=active_stars,
        pulsators=pulsators,
        prior=prior,
        release=release,
        epochs=epochs,
    )


def _with_own_period(table: Table, columns: Choices | None, earlier: list[str]) -> Choices | None:
    """A ``period`` or a ``semimajor_axis`` is the orbit meant, whatever planets the table lists."""
    period = find_column(table.colnames, "period", columns, unit="d")
    if period or column_name(table, "semimajor_axis", columns) not in (None, *earlier):
        return {**(columns or {}), "period": period}
    return columns


def _read_orbits(
    table: Table, columns: Choices | None, prior: OrbitPrior, rng: np.random.Generator
) -> tuple[Floats, Companions, Orbits, dict[str, np.ndarray]]:
    """The primaries' masses, their companions and orbits, and the last as whole columns."""
    mass, mass_ratio = (read_column(table, name, columns) for name in ("mass", "mass_ratio"))
    require_values(mass, "mass")
    require_values(mass_ratio, "mass_ratio")
    binary, total_mass = mass_ratio > 0, mass * (1 + mass_ratio)
    period, axis, eccentricity, inclination = (
        read_column(table, name, columns, where=binary)
        for name in ("period", "semimajor_axis", "eccentricity", "inclination")
    )

    implied = period_of(axis, total_mass)
    clashing = np.abs(implied / period - 1) > _ORBIT_TOLERANCE
    if clashing.any():
        raise InputError(
            f"period and semimajor_axis break Kepler's third law at index {clashing.argmax()}. "
            "Remove one of the two columns."
        )
    period = _given_or(period, implied)
    require_values(period, "semimajor_axis or period", binary)

    own_name = column_name(table, "inclination", columns)
    unitless = own_name is not None and not (
        getattr(table[own_name], "unit", None) or split_heading(own_name, "deg")[1]
    )
    if unitless and 1 < np.nanmax(inclination, initial=0) <= np.pi:
        warn("inclination has no unit, so it is taken in degrees, but it looks like radians.")

    drawn = prior._orbits(rng.random((ORBIT_DIMENSIONS, len(table))), period)
    eccentricity = np.where(binary, _given_or(eccentricity, drawn.eccentricity), np.nan)
    inclination = np.where(binary, _given_or(inclination, drawn.inclination), np.nan)
    shines = mass_ratio <= 1
    if _DARK in table.colnames:
        shines &= ~read_switches(table[_DARK], _DARK)
    values = {
        "period": period,
        "semimajor_axis": _given_or(axis, semimajor_axis_of(period, total_mass)),
        "eccentricity": eccentricity,
        "inclination": inclination,
    }
    orbits = replace(drawn, eccentricity=eccentricity, inclination=inclination)
    return mass, Companions(mass_ratio, shines), orbits, values


def _with_oddities(
    stars: Stars, shares: dict[str, float], rng: np.random.Generator
) -> tuple[Stars, Faults, dict[str, np.ndarray]]:
    """The stars with Gaia's method for each, their faults, and the columns that show those."""
    faint = estimate_grvs(stars.bp_rp, stars.g) > stars.release.faint_method_grvs
    rotators, outlier, spotted, pulsating = (
        (rng.random(len(stars)) < shares[name]) & ~faint for name in _ODDITIES
    )
    pulsating &= can_pulsate(stars)
    spotted &= ~is_evolved(stars) & ~pulsating
    varies, jitter, pulsation = draw_activity(stars, spotted, pulsating, rng)
    extras: dict[str, np.ndarray] = {
        "phot_g_n_obs": np.full(len(stars), USUAL_OBSERVATIONS),
        "phot_g_mean_flux_over_error": flux_over_error(stars.g, varies),
    }
    if shares["fast_rotators"]:
        vbroad = np.exp(rng.uniform(*_LN_FAST_ROTATION, len(stars))).astype(np.float32)
        extras["vbroad"] = np.where(rotators, vbroad, np.nan).astype(np.float64)
        stars = replace(stars, vbroad=extras["vbroad"])
    if shares["outlier_transits"]:
        extras["true_outlier"] = outlier
    if shares["active_stars"] or shares["pulsators"]:
        extras["true_jitter"] = jitter + pulsation
    stars = replace(stars, method_used=np.where(faint, 2.0, 1.0))
    return stars, Faults(outlier, jitter, pulsation), extras


def _read_hosts(
    table: Table, columns: Choices | None, stars: Stars, mass: Floats, settings: Settings
) -> Hosts:
    """The stars with their noise, and as much of their transits as the table gives."""
    n, duration, visits = (
        read_column(table, name, columns)
        for name in ("rv_nb_transits", "rv_time_duration", "rv_visibility_periods_used")
    )
    if settings.method == "paper":
        noise = look_up(settings.noise_map, stars.bp_rp, stars.g, stars.parallax)
    else:
        noise = star_noise(settings.noise_map, stars)
    hosts = Hosts.of(stars, mass, noise.ln_sigma, noise.error(settings.spread))
    counts = np.nan_to_num(n).astype(np.int64)
    return replace(hosts, n_transits=counts, duration=duration, visits=visits)


def _measure(
    stars: Stars,
    systems: Systems,
    faults: Faults,
    light: CompanionLight,
    settings: Settings,
    rng: np.random.Generator,
    transits: list[Epochs] | None,
) -> dict[str, np.ndarray]:
    """Gaia's columns, and the truth."""
    seen, summaries = observe(systems, light, rng, faults, transits), {}
    if settings.method != "paper":
        seen = as_published(seen, systems.hosts, stars.method_used == 2, settings.noise_map)
        summaries = {
            "rv_amplitude_robust": seen.amplitude,
            "rv_chisq_pvalue": seen.chisq_pvalue,
            "rv_renormalised_gof": seen.gof,
            "ruwe": observe_ruwe(stars, systems, light, rng),
        }
    return {
        "radial_velocity": seen.velocity,
        "radial_velocity_error": seen.error,
        "rv_method_used": stars.method_used,
        **summaries,
        "true_semiamplitude": seen.semiamplitude,
        "true_noise": seen.sigma,
        "double_lined": seen.double_lined,
    }


def _given_or(given: Floats, otherwise: np.ndarray) -> Floats:
    return np.where(np.isnan(given), otherwise, given)


def _described(name: str, values: np.ndarray, withheld: Bools) -> MaskedColumn:
    if name in _TRUTH_COLUMNS:
        return result_column(values, *_TRUTH_COLUMNS[name])
    known = (GAIA_COLUMNS | DR4_COLUMNS)[name]
    description = f"Simulated. {known.description}"
    if name in DR4_COLUMNS:
        return result_column(values, description, known.ucd, known.unit)
    return result_column(
        values.astype(known.dtype),
        description,
        known.ucd,
        known.unit,
        np.isnan(values) | (withheld & (name not in ("ruwe", *_PHOTOMETRIC))),
    )
