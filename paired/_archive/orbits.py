"""The orbits that Gaia published, from ``nss_two_body_orbit``: one for each star."""

from collections.abc import Callable

import numpy as np
from astropy.table import MaskedColumn, Table

from paired._archive.adql import Lookup
from paired._archive.gaia import Gaia
from paired._core.arrays import Floats, Ints
from paired._core.errors import PairedError, warn
from paired._core.gaia import RELEASE
from paired._core.settings import Settings
from paired._model.kepler import orbital_speed, projection
from paired._results.attach import attach, result_column
from paired._tables.record import PUBLISHED_STEP
from paired._tables.schema import ORBIT_COLUMNS

_TABLE = "nss_two_body_orbit"
_ON_SKY, _ALONG_SIGHT = ([f"{each}_thiele_innes" for each in letters] for letters in ("abfg", "ch"))
_WITH_ERRORS = (
    "period",
    "eccentricity",
    "semi_amplitude_primary",
    "inclination",
    *_ON_SKY,
    *_ALONG_SIGHT,
)
_NUMBERS = (
    *(name + end for name in _WITH_ERRORS for end in ("", "_error")),
    *("semi_amplitude_secondary", "parallax", "significance"),
)
_SAME_PERIOD = 0.05  # in ln


def published_lookup(gaia: Gaia) -> Lookup:
    """The look-up of each star's solutions. It may have none, or several."""
    types = {"nss_solution_type": "S40"} | dict.fromkeys(_NUMBERS, "f8")
    fields = {name: (f"o.{name}", dtype) for name, dtype in types.items()}
    return Lookup(fields, f"{gaia.release_table(_TABLE)} AS o", "o.source_id")


def add_published(table: Table, source_ids: Ints, settings: Settings) -> Table:
    """The table with the orbits of the rows whose id is not 0; as it is, if they cannot be had."""
    rows = np.flatnonzero(source_ids)
    with Gaia(settings.tap_url, retries=1) as gaia:
        try:
            lookup = published_lookup(gaia)
            places, solutions = gaia.look_up(lookup, source_ids[rows].tolist(), "Gaia orbits")
        except PairedError as error:
            warn(f"Gaia's published orbits are not used, as {_TABLE} could not be read. {error}")
            return table
    source = {"release": RELEASE.name, "url": gaia.service.address}
    return attach(
        table,
        orbit_columns(len(table), rows[places], solutions),
        step=PUBLISHED_STEP,
        settings=source,
        overwrite=settings.overwrite_columns,
    )


def orbit_columns(count: int, rows: Ints, solutions: np.ndarray) -> dict[str, MaskedColumn]:
    """The ``nss_*`` columns of `count` rows, from solutions that belong to `rows`.

    Of several, a solution with both K and an axis is taken first; then one with K, which makes
    the scatter if the star is a triple; then one with an axis. Others of its period fill its gaps.
    """
    elements, kinds = (
        _elements(solutions),
        np.char.strip(solutions["nss_solution_type"].astype(str)),
    )
    no_k, no_axis = (np.isnan(elements[name]) for name in ("semiamplitude", "photocentre_axis"))
    order = np.lexsort((elements["period"], kinds, no_axis, no_k, rows))
    order = order[elements["period"][order] > 0]
    rank = np.arange(len(order)) - np.searchsorted(rows[order], rows[order])

    values = {name: np.full(count, np.nan) for name in elements}
    names = np.zeros(count, object)
    for place in range(rank.max(initial=-1) + 1):
        taken = order[rank == place]
        miss = np.log(elements["period"][taken] / values["period"][rows[taken]])
        taken = taken[~(np.abs(miss) > _SAME_PERIOD)]
        names[rows[taken]] = (names[rows[taken]] + "+" if place else "") + kinds[taken].astype(
            object
        )
        lacking = {name: np.isnan(column[rows[taken]]) for name, column in values.items()}
        for name, column in values.items():
            fills = taken[lacking[name.removesuffix("_err")]]
            column[rows[fills]] = elements[name][fills]

    has_none = np.isnan(values["period"])
    names[has_none] = ""
    description = "The models that Gaia fitted"
    columns = {
        "nss_solution_type": result_column(
            names.astype(str), description, "meta.code.class", mask=has_none
        )
    }
    for name, known in ORBIT_COLUMNS.items():
        cells = values[known.field].astype(known.dtype)
        columns[name] = result_column(cells, known.description, known.ucd, known.unit)
    return columns


def _elements(solutions: np.ndarray) -> dict[str, Floats]:
    """The fields of `PublishedOrbits`, for each solution."""
    kinds, period = np.char.strip(solutions["nss_solution_type"]), solutions["period"]
    is_circular = np.isin(kinds, (b"SB1C", b"SB2C"))
    e = np.where(is_circular, 0, solutions["eccentricity"])

    axis, axis_err = _with_error(_axis, solutions, _ON_SKY)
    # For these types it is the axis over its error, with the constants' correlations.
    has_ratio = np.char.startswith(kinds, b"Orbital") & (solutions["significance"] > 0)
    axis_err = np.where(
        has_ratio, axis / np.where(has_ratio, solutions["significance"], 1), axis_err
    )

    def given_or(name: str, derived: Floats) -> Floats:
        given = np.array([solutions[name], solutions[f"{name}_error"]])
        return np.where(np.isnan(given[0]), derived, given)

    tilt = given_or("inclination", _with_error(_inclination, solutions, _ON_SKY))
    along_sight = _with_error(np.hypot, solutions, _ALONG_SIGHT)  # a sin i, in AU
    k = given_or(
        "semi_amplitude_primary", orbital_speed(along_sight, period) * projection(np.ones(1), e)
    )
    return {
        "period": period,
        "period_err": solutions["period_error"],
        "eccentricity": e,
        "eccentricity_err": np.where(is_circular, 0, solutions["eccentricity_error"]),
        "semiamplitude": k[0],
        "semiamplitude_err": k[1],
        "photocentre_axis": axis,
        "photocentre_axis_err": axis_err,
        "inclination": tilt[0],
        "inclination_err": tilt[1],
        "mass_ratio": k[0] / solutions["semi_amplitude_secondary"],
        "parallax": solutions["parallax"],
    }


def _with_error(of: Callable[..., Floats], solutions: np.ndarray, names: list[str]) -> Floats:
    """A function of some columns, and its error, from a step of one error either way in each."""
    values, errors = (np.array([solutions[name + end] for name in names]) for end in ("", "_error"))
    steps = np.vstack([np.eye(len(names)), -np.eye(len(names))])[:, :, None] * errors
    changes = [of(*(values + step)) - of(*values) for step in steps]
    return np.array([of(*values), np.sqrt(np.square(changes).sum(axis=0) / 2)])


def _axis(a: Floats, b: Floats, f: Floats, g: Floats) -> Floats:
    """The two terms are the axis times 1 + cos i, and times 1 − cos i."""
    return (np.hypot(a + g, b - f) + np.hypot(a - g, b + f)) / 2


def _inclination(a: Floats, b: Floats, f: Floats, g: Floats) -> Floats:
    """tan²(i/2) = (1 − cos i) / (1 + cos i)."""
    return 2 * np.degrees(np.arctan2(*np.sqrt([np.hypot(a - g, b + f), np.hypot(a + g, b - f)])))
