"""A random sample of Gaia's stars with enough in each cell of the noise map.

The sample is the first stars of each cell in the order of ``random_index``, so it does not depend
on how the work was cut up. Cells that are full are left out of later queries; thin ones are
followed through the whole catalogue.
"""

from collections.abc import Iterator, Mapping

import numpy as np
from astropy.table import Table

from paired._archive.adql import Query
from paired._archive.gaia import Gaia, as_stars, gaia_columns, star_fields
from paired._columns.schema import REQUIRED_COLUMNS
from paired._core.arrays import Bools
from paired._core.progress import progress_bar
from paired._core.release import RELEASE
from paired._model.scatter import MIN_TRANSITS

STARS_PER_CELL = 2000

_COLUMNS = ("source_id", *REQUIRED_COLUMNS, "parallax")
_FIRST_SLICE = 2_000_000  # under 2% of it have a velocity, so about 37,000 rows
_BRIGHT_G = 12.0


def calibration_sample(
    *, tap_url: str | None = None, per_cell: int = STARS_PER_CELL
) -> Iterator[Table]:
    """Tables of stars to fit a noise map to. A second run goes on where the first stopped."""
    with Gaia(tap_url) as gaia:
        gaia.require(("random_index", "parallax"))
        populations = _populations(gaia.columns)
        with progress_bar(len(populations) * RELEASE.source_count, "Searching", "rows") as bar:
            for population in populations:
                for searched, stars in _sample(gaia, population, per_cell):
                    bar.update(searched)
                    if len(stars):
                        yield Table(gaia_columns(as_stars(stars), _COLUMNS), copy=False)


def _populations(columns: Mapping[str, str]) -> list[str]:
    """Conditions that share the stars out.

    Red dwarfs are sampled apart, or giants would fill their cells. Bright stars are asked for
    apart so that the server can find them by its index of magnitudes.
    """
    from paired._noise.layers import SPLIT_COLOUR

    colour, g, parallax = (columns[name] for name in ("bp_rp", "phot_g_mean_mag", "parallax"))
    at_absolute_5 = f"POWER(10.0, 3.0 - 0.2 * {g})"
    others = f"({colour} <= {SPLIT_COLOUR} OR {parallax} IS NULL OR {parallax} <= {at_absolute_5})"
    return [
        f"{g} < {_BRIGHT_G} AND {others}",
        f"{g} >= {_BRIGHT_G} AND {others}",
        f"{colour} > {SPLIT_COLOUR} AND {parallax} > {at_absolute_5}",
    ]


def _sample(gaia: Gaia, population: str, per_cell: int) -> Iterator[tuple[int, np.ndarray]]:
    """For each slice: its width, and those of its stars that their cells have room for."""
    from paired._noise import cells

    index, columns = gaia.columns["random_index"], gaia.columns
    fields = {"random_index": (index, "i8"), **star_fields(columns, _COLUMNS)}
    counts = np.zeros(cells.COUNT, np.int64)

    def between(start: int, stop: int) -> Query:
        conditions = [
            f"{index} >= {start} AND {index} < {stop}",
            f"{columns['rv_nb_transits']} >= {MIN_TRANSITS}",
            population,
            _in_thin_cell(columns, counts >= per_cell),
        ]
        return Query(fields, f"FROM {gaia.sources} WHERE {' AND '.join(conditions)}")

    start = 0
    for end, rows in gaia.sweep(between, 0, RELEASE.source_count, _FIRST_SLICE):
        rows = rows[cells.in_range(rows["bp_rp"], rows["phot_g_mean_mag"])]
        cell = cells.cell_of(*(rows[name].astype(float) for name in ("bp_rp", "phot_g_mean_mag")))
        order = np.lexsort((rows["random_index"], cell))
        rows, cell = rows[order], cell[order]
        has_room = counts[cell] + np.arange(len(cell)) - np.searchsorted(cell, cell) < per_cell
        counts += np.bincount(cell[has_room], minlength=cells.COUNT)
        yield end - start, rows[has_room]
        start = end


def _in_thin_cell(columns: Mapping[str, str], is_full: Bools) -> str:
    """ADQL for being on the map, and in none of the full cells."""
    from paired._noise.cells import SHAPE, STEPS
    from paired._noise.grid import COLOUR_RANGE, G_RANGE

    colour, g = columns["bp_rp"], columns["phot_g_mean_mag"]
    on_map = "{} BETWEEN {} AND {} AND {} BETWEEN {} AND {}".format(
        colour, *COLOUR_RANGE, g, *G_RANGE
    )
    if not is_full.any():
        return on_map
    row = f"FLOOR(({colour} + {-COLOUR_RANGE[0]}) / {STEPS[0]})"
    cell = f"{row} * {SHAPE[1]} + FLOOR(({g} - {G_RANGE[0]}) / {STEPS[1]})"
    return f"{on_map} AND {cell} NOT IN ({', '.join(map(str, np.flatnonzero(is_full)))})"
