"""Which semi-amplitudes and companion masses a star's scatter allows."""

from dataclasses import replace

import numpy as np
from astropy.table import Column, MaskedColumn, Table

from paired._api.pipeline import check_settings, open_stars
from paired._companions.limits import (
    Geometry,
    mass_bounds,
    semiamplitude_bounds,
    twin_above_mass,
    twin_above_semiamplitude,
)
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError, warn
from paired._core.flags import Flag
from paired._core.settings import Choices, MapChoice, Method, Settings
from paired._core.stars import Stars
from paired._results.attach import attach, flags_column, result_column
from paired._results.scores import method_of
from paired._scoring import score
from paired._simulation.systems import Measured
from paired._tables.frames import TableLike, TableT, as_table, like_input
from paired._tables.physical import (
    Numbers,
    check_level,
    exact_ids,
    gaia_choices,
    read_argument,
    read_column,
    read_masses,
    read_optional,
)
from paired._tables.record import FLAGS_COLUMN, LIMITS_STEP, read_provenance
from paired._tables.schema import REQUIRED_COLUMNS
from paired._tables.view import GaiaView, other_release

_PERIODS = np.geomspace(1, 1e4, 17)
_MOST_ROWS = 20_000_000
CURE = "paired.annotate fetches Gaia's columns for a table of ids, names or positions."


def semiamplitude_limits(
    stars: TableT,
    *,
    level: float = 0.95,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
) -> TableT:
    """Add an upper limit on each star's semi-amplitude K, for periods of 1 to 800 days.

    Parameters
    ----------
    stars : `~astropy.table.Table`, `~astropy.table.QTable` or `~pandas.DataFrame`
        Stars with Gaia's columns, such as a result of `annotate`.
    level : float
        The confidence. An orbit at the limit would have given more scatter than the star shows at
        least this often.
    method, noise_map, spread, columns, overwrite_columns
        As for `annotate`.

    Returns
    -------
    table
        Of the type given, with ``rv_semiamp_max`` in km/s. It is masked where there is no p-value.
        Unless `method` is "paper", ``twin_allowed`` says whether a companion of like brightness
        may hide above the limit, since its lines blend with the star's and cancel their motion.
    """
    check_level(level)
    gaia, settings = reopen(stars, method, noise_map, spread, columns)
    # K does not depend on the mass, so a column of that name must not get in the way.
    known, sample = measure(gaia, 1.0, settings)
    limit = semiamplitude_bounds(sample, level, method)

    description = f"Upper limit ({level:.4g}) on K, for periods of 1 to 800 days"
    column = result_column(limit, description, "spect.dopplerVeloc.opt;stat.max", "km / s")
    added = {"rv_semiamp_max": column}
    if method != "paper":
        added["twin_allowed"] = _twin_column(twin_above_semiamplitude(known, sample, level), limit)
    record = {"level": float(level), **settings.record}
    result = attach(
        gaia.table.copy(),
        added,
        step=LIMITS_STEP,
        settings=record,
        overwrite=overwrite_columns,
    )
    return like_input(result, stars)


def companion_limits(
    stars: TableLike,
    *,
    period: "Numbers | str | None" = None,
    mass: "Numbers | None" = None,
    eccentricity: float | None = None,
    inclination: "Numbers | None" = None,
    level: float = 0.95,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    columns: Choices | None = None,
) -> Table:
    """The companion masses that each star's scatter allows, against period.

    The companion is taken to add no light. Unless `method` is "paper", ``ruwe`` and the parallax
    tighten the upper limits at long periods, and those of faint stars are widened.

    Parameters
    ----------
    stars : `~astropy.table.Table`, `~astropy.table.QTable` or `~pandas.DataFrame`
        Stars with Gaia's columns, such as a result of `annotate`.
    period : array-like, `~astropy.units.Quantity` or str, optional
        Periods in days, or the name of a column that gives each star its own. The default is 17
        periods from 1 to 10,000 days.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The primaries' masses. The default is the column ``mass``, else a rough value from colour.
    eccentricity : float, optional
        The default is anything from 0 to 0.9.
    inclination : float or `~astropy.units.Quantity`, optional
        In degrees: 90 for a transiting companion. The default is a random orientation.
    level : float
        The confidence of each of the two limits.
    method, noise_map, spread, columns
        As for `annotate`.

    Returns
    -------
    `~astropy.table.Table`
        One row for each star and period. ``star`` is the index in `stars`.
        ``companion_mass_max`` is the upper limit in solar masses. Candidates (p < 0.001) also have
        ``companion_mass_median`` and ``companion_mass_min``: what would explain their scatter.
        Unless `method` is "paper", ``twin_allowed`` says whether a companion of like brightness
        may hide above the limit, since its lines and its light blend with the star's.
    """
    check_level(level)
    orbits = Geometry(
        read_optional(eccentricity, "eccentricity"),
        read_optional(inclination, "inclination"),
    )
    if orbits.inclination in (0, 180):
        raise InputError("A face-on orbit moves no lines, so it has no limit. Change inclination.")
    gaia, settings = reopen(stars, method, noise_map, spread, columns)
    known, sample = measure(gaia, mass, settings)
    periods = _read_periods(gaia.table, period)
    masses, ruled_out = mass_bounds(known, sample, periods, orbits, level, method)
    least, median, most = masses.reshape(3, -1)

    star = np.repeat(np.arange(len(sample)), periods.shape[1])
    added = {"star": Column(star, description="Index of the star in the table given")}
    if (ids := exact_ids(gaia)) is not None:
        mask = np.ma.getmaskarray(ids)[star]
        added["source_id"] = result_column(ids.data[star], "Gaia DR3 id", "meta.id", mask=mask)
    added |= {
        "mass": _mass_column(sample.hosts.mass[star], "The primary's mass, as given or estimated"),
        "period": result_column(periods.flatten(), "Orbital period", "time.period", "d"),
        "companion_mass_min": _mass_column(least, f"Lower limit ({level:.4g})"),
        "companion_mass_median": _mass_column(median, "The mass that best explains the scatter"),
        "companion_mass_max": _mass_column(most, f"Upper limit ({level:.4g})"),
    }
    if method != "paper":
        twin = twin_above_mass(known, sample, periods, masses[2], orbits, level)
        added["twin_allowed"] = _twin_column(twin.ravel(), most)
    added[FLAGS_COLUMN] = flags_column(sample.flags[star] | ruled_out.ravel() * Flag.OTHER_PERIOD)
    record = {
        "level": float(level),
        "eccentricity": orbits.eccentricity,
        "inclination": orbits.inclination,
        **settings.record,
    }
    return attach(Table(), added, step="companion_limits", settings=record)


def reopen(
    stars: object, method: Method, noise_map: MapChoice, spread: bool, columns: Choices | None
) -> tuple[GaiaView, Settings]:
    """A table of DR3 stars, under any choice of columns that scored it before, and the settings."""
    of_gaia = gaia_choices(columns, ("mass",))
    settings = check_settings(method=method, noise_map=noise_map, spread=spread, columns=of_gaia)
    table = as_table(stars)
    earlier = read_provenance(table).get("pvalues", {})
    checksum = replace(settings, method=method_of(table)).record["noise_map"]
    if noise_map is None and earlier.get("noise_map", checksum) != checksum:
        warn(
            "The table was scored with another noise map than the default one, which is used now. "
            "Choose with noise_map= (--noise-map)."
        )
    if spread and earlier.get("spread") is False:
        warn(
            "The table was scored without the spread in noise, which is allowed for now. "
            "To leave it out here too, give spread=False (--no-spread)."
        )
    kept = {
        key: own for key, own in earlier.get("chosen", {}).items() if own in (None, *table.columns)
    }
    view = GaiaView(table, {**kept, **(columns or {})})
    if why := other_release(table, view.choices):
        raise InputError(f"The table is from {why}, not DR3. {CURE}")
    return view, settings


def measure(gaia: GaiaView, mass: "Numbers | None", settings: Settings) -> tuple[Stars, Measured]:
    """Every row, scored as `annotate` scores it."""
    if gaia.lacking(REQUIRED_COLUMNS):
        gaia.require(REQUIRED_COLUMNS, CURE)
    stars = open_stars(gaia, settings.method)
    scores = score(stars, replace(settings, semiamplitude_below=None))
    bunched = settings.method != "paper"
    return stars, Measured.of(stars, scores, read_masses(gaia, mass), bunched)


def _read_periods(table: Table, period: "Numbers | str | None") -> Floats:
    """One row of periods for each star."""
    if isinstance(period, str):
        return read_column(table, "period", {"period": period})[:, None]
    shared = _PERIODS if period is None else read_argument(period, "period")
    if len(table) * len(shared) > _MOST_ROWS:
        raise InputError(
            f"{len(table):,} stars at {len(shared):,} periods make over {_MOST_ROWS:,} rows. Use "
            "fewer; or, to give each star its own period, pass the name of that column."
        )
    return np.tile(shared, (len(table), 1))


def _mass_column(values: Floats, description: str) -> MaskedColumn:
    return result_column(values, description, "phys.mass", "solMass")


def _twin_column(allowed: Bools, limit: Floats) -> MaskedColumn:
    description = "Whether a companion of like brightness may hide above the limit"
    return result_column(allowed, description, "meta.code", mask=np.isnan(limit))
