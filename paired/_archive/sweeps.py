"""Whole sets of stars, fetched slice by slice: a region, Gaia's orbits, a calibration sample."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
from astropy.table import Column, Table

from paired._archive.adql import Query, RefusedError
from paired._archive.crossmatch import cone_condition
from paired._archive.gaia import Gaia, as_stars, blank_stars, gaia_columns, star_fields
from paired._archive.mirrors import Shape
from paired._archive.variables import add_variables
from paired._core.arrays import Bools, Ints
from paired._core.errors import InputError, PairedError
from paired._core.gaia import MIN_TRANSITS, RELEASE, Release
from paired._core.runtime import progress_bar
from paired._noise import cells
from paired._noise.grid import COLOUR_RANGE, G_RANGE, SPLIT_COLOUR
from paired._results.attach import result_column
from paired._tables.positions import Positions, unit_vectors
from paired._tables.schema import DR4_COLUMNS, SCORED_COLUMNS

_STEPS_IN_DEGREE = 10**6

_ID_LIMIT = 12 << 59  # an id begins with its HEALPix pixel
_FIRST_SLICES = 32
_ELEMENTS = {
    "period": ("Orbital period", "time.period", "d"),
    "eccentricity": ("Eccentricity", "src.orbital.eccentricity", None),
    "semi_amplitude_primary": ("K of the primary", "spect.dopplerVeloc", "km / s"),
    "semi_amplitude_primary_error": ("Error of K", "stat.error;spect.dopplerVeloc", "km / s"),
    "semi_amplitude_secondary": ("K of the secondary", "spect.dopplerVeloc", "km / s"),
}

STARS_PER_CELL = 2000
SAMPLE_SIZE = 300_000
"""About what ten minutes give, in cells of that size: docs/noise_map.rst has the estimate."""

_COLUMNS = ("source_id", *SCORED_COLUMNS, *DR4_COLUMNS)
# ESA is said to search 60,000 rows a second, for up to 60 s. Slices double while they succeed.
_FIRST_SLICE = 250_000


def fetch_region(gaia: Gaia, centres: Positions, radius: float) -> Table:
    """The stars within `radius` degrees of any centre: each once, by centre and nearest first."""
    gaia.require(("ra", "dec"))
    cones = [blank_stars(0)]
    with progress_bar(None, "Gaia stars") as bar:
        for ra, dec in zip(centres.ra, centres.dec, strict=True):
            south = int(np.floor((dec - radius) * _STEPS_IN_DEGREE)) - 1
            north = int(np.ceil((dec + radius) * _STEPS_IN_DEGREE)) + 1
            band = partial(_band_query, gaia, cone_query(gaia, gaia.columns, ra, dec, radius))
            bands = []
            for _, rows in gaia.sweep(band, south, north, north - south):
                bands.append(as_stars(rows))
                bar.update(len(rows))
            stars = np.concatenate(bands)
            offset = unit_vectors(stars["ra"], stars["dec"]) - unit_vectors(ra, dec)
            chord = np.linalg.norm(offset, axis=1)
            if (chord > 1.01 * np.radians(radius + 1 / 3600)).any():
                raise PairedError(
                    f"{gaia.service.title} sent stars from outside the cone. Try another mirror."
                )
            cones.append(stars[np.lexsort((stars["source_id"], chord))])
    stars = np.concatenate(cones)
    gaia.check_rounding(stars)
    add_variables(gaia, stars)
    _, first = np.unique(stars["source_id"], return_index=True)
    return gaia.as_table(stars[np.sort(first)])


def cone_query(
    gaia: Gaia, columns: Mapping[str, str], ra: float, dec: float, radius: float
) -> Query:
    """The query for one whole cone."""
    shape: Shape | None = "point" if gaia.mirror.has_geometry else None
    circle = cone_condition(columns, f"{ra:.10f}", f"{dec:.10f}", radius, shape)
    return Query(star_fields(columns), f"FROM {gaia.sources} WHERE {circle}")


def _band_query(gaia: Gaia, cone: Query, south: int, north: int) -> Query:
    dec = gaia.columns["dec"]
    band = f"{dec} >= {south / _STEPS_IN_DEGREE:.6f} AND {dec} < {north / _STEPS_IN_DEGREE:.6f}"
    return Query(cone.fields, f"{cone.source} AND {band}")


def fetch_orbits(*, tap_url: str | None = None, limit: int | None = None) -> Table:
    """``nss_two_body_orbit`` with each star's Gaia columns; a star may have several rows.

    Rows are in the order of ``source_id``, so a `limit` gives a part of the sky.
    """
    if limit is not None and limit < 1:
        raise InputError(f"limit must be at least 1, not {limit}.")
    with Gaia(tap_url) as gaia:
        try:
            orbits = _read_orbits(gaia, limit)
        except RefusedError as error:
            raise PairedError(f"Orbits need the table nss_two_body_orbit. {error}") from None
        stars = gaia.stars(orbits["source_id"])
        add_variables(gaia, stars)
    stars["source_id"] = orbits["source_id"]
    table = Table(gaia_columns(stars), copy=False)
    table["nss_solution_type"] = Column(
        orbits["nss_solution_type"].astype(str), description="The model that Gaia fitted"
    )
    for name, (description, ucd, unit) in _ELEMENTS.items():
        table[name] = result_column(orbits[name].copy(), description, ucd, unit)
    return table


def orbit_query(gaia: Gaia, start: int, stop: int) -> Query:
    """The query for the orbits of the ids from `start` up to `stop`."""
    types = {"source_id": "i8", "nss_solution_type": "S40"} | dict.fromkeys(_ELEMENTS, "f8")
    fields = {name: (f"o.{name}", dtype) for name, dtype in types.items()}
    source = f"FROM {gaia.release_table('nss_two_body_orbit')} AS o"
    return Query(fields, f"{source} WHERE o.source_id >= {start} AND o.source_id < {stop}")


def _read_orbits(gaia: Gaia, limit: int | None) -> np.ndarray:
    slices, between = [], partial(orbit_query, gaia)
    with progress_bar(limit, "Gaia orbits", "orbits") as bar:
        for _, rows in gaia.sweep(between, 0, _ID_LIMIT, _ID_LIMIT // _FIRST_SLICES):
            slices.append(np.sort(rows, order=["source_id", "nss_solution_type"]))
            bar.update(len(rows))
            if limit and sum(map(len, slices)) >= limit:
                break
    return np.concatenate(slices)[:limit]


def calibration_sample(
    *, tap_url: str | None = None, per_cell: int | None = None, release: Release = RELEASE
) -> Iterator[Table]:
    """Tables of stars to fit a noise map to. A second run goes on where the first stopped.

    The sample is the first stars of each cell in the order of ``random_index``, so it does not
    depend on how the work was cut up. Cells that are full are left out of later queries. By default
    it ends at `SAMPLE_SIZE` stars; with `per_cell`, thin cells are followed through the whole
    catalogue. Red dwarfs, taken here as fainter than an absolute G of 5, have cells of their own,
    or giants would crowd them out.
    """
    counts = np.zeros((2, cells.COUNT), np.int64)  # of the other stars, and of red dwarfs
    most, left = per_cell or STARS_PER_CELL, np.inf if per_cell else SAMPLE_SIZE
    shown = (release.source_count, "Searching", "rows") if per_cell else (SAMPLE_SIZE, "Sampling")
    with Gaia(tap_url, release=release) as gaia, progress_bar(*shown) as bar:
        gaia.require(("random_index", "parallax"))
        names = [name for name in gaia.star_columns if name in _COLUMNS]

        def between(start: int, stop: int) -> Query:
            return sample_query(gaia, start, stop, counts >= most)

        start = 0
        for end, rows in gaia.sweep(between, 0, release.source_count, _FIRST_SLICE):
            gaia.check_rounding(as_stars(rows))
            stars = _fill_cells(rows, counts.reshape(-1), most)
            stars = stars[np.argsort(stars["random_index"])][: int(min(left, len(stars)))]
            bar.update(end - start if per_cell else len(stars))
            start, left = end, left - len(stars)
            if len(stars):
                yield gaia.as_table(as_stars(stars), names)
            if not left:
                return


def sample_query(gaia: Gaia, start: int, stop: int, is_full: Bools) -> Query:
    """The query for a slice of ``random_index``, less the cells that are full."""
    index = gaia.columns["random_index"]
    fields = {"random_index": (index, "i8"), **star_fields(gaia.columns, _COLUMNS)}
    wanted = f"{index} >= {start} AND {index} < {stop} AND {_in_thin_cell(gaia.columns, is_full)}"
    return Query(fields, f"FROM {gaia.sources} WHERE {wanted}")


def _fill_cells(rows: np.ndarray, counts: Ints, per_cell: int) -> np.ndarray:
    """Those of the stars that their cells have room for. They are added to the counts."""
    rows = rows[cells.in_range(rows["bp_rp"], rows["phot_g_mean_mag"])]
    colour, g = rows["bp_rp"].astype(float), rows["phot_g_mean_mag"].astype(float)
    is_red_dwarf = (colour > SPLIT_COLOUR) & (rows["parallax"] > 10 ** (3 - 0.2 * g))
    cell = cells.cell_of(colour, g) + cells.COUNT * is_red_dwarf
    order = np.lexsort((rows["random_index"], cell))
    rows, cell = rows[order], cell[order]
    has_room = counts[cell] + np.arange(len(cell)) - np.searchsorted(cell, cell) < per_cell
    counts += np.bincount(cell[has_room], minlength=len(counts))
    return rows[has_room]


def _in_thin_cell(columns: Mapping[str, str], is_full: Bools) -> str:
    """ADQL for being usable, on the map, and in none of the full cells."""
    colour, g, parallax = (columns[name] for name in ("bp_rp", "phot_g_mean_mag", "parallax"))
    row = f"FLOOR(({colour} + {-COLOUR_RANGE[0]}) / {cells.STEPS[0]})"
    cell = f"{row} * {cells.SHAPE[1]} + FLOOR(({g} - {G_RANGE[0]}) / {cells.STEPS[1]})"
    at_absolute_5 = f"POWER(10.0, 3.0 - 0.2 * {g})"
    # For each row of `is_full`: being a star of the other kind.
    exempt = (
        f"{colour} > {SPLIT_COLOUR} AND {parallax} > {at_absolute_5}",
        f"{colour} <= {SPLIT_COLOUR} OR {parallax} IS NULL OR {parallax} <= {at_absolute_5}",
    )
    conditions = [
        f"{columns['rv_nb_transits']} >= {MIN_TRANSITS}",
        f"{colour} BETWEEN {COLOUR_RANGE[0]} AND {COLOUR_RANGE[1]}",
        f"{g} BETWEEN {G_RANGE[0]} AND {G_RANGE[1]}",
    ]
    for other_kind, full in zip(exempt, is_full, strict=True):
        if listed := ", ".join(map(str, np.flatnonzero(full))):
            conditions.append(f"({other_kind} OR {cell} NOT IN ({listed}))")
    return " AND ".join(conditions)
