"""The kinds of variable that Gaia classed a star as, from ``vari_summary``."""

import numpy as np

from paired._archive.adql import Lookup, RefusedError
from paired._archive.client import DAY
from paired._archive.gaia import Gaia
from paired._core.arrays import Ints
from paired._core.errors import PairedError, warn
from paired._core.gaia import MIN_TRANSITS
from paired._core.runtime import announce
from paired._tables.schema import VARIABLE_COLUMNS

_TABLE = "vari_summary"
_WITHOUT = "Gaia's classes of variable stars are left blank, and the verdict does without them."


def variables_lookup(gaia: Gaia) -> Lookup:
    """The look-up of the classes of each star. Most stars have no row."""
    fields = {name: (f"v.{name}", "i1") for name in VARIABLE_COLUMNS}
    return Lookup(fields, f"{gaia.release_table(_TABLE, gaia.release)} AS v", "v.source_id")


def add_variables(gaia: Gaia, stars: np.ndarray) -> None:
    """Fill in the classes of those records that can be scored. No other verdict could change."""
    rows = np.flatnonzero(stars["rv_nb_transits"] >= MIN_TRANSITS)
    if not len(rows) or (found := _look_up(gaia, stars["source_id"][rows])) is None:
        return
    places, classes = found
    for name in VARIABLE_COLUMNS:
        stars[name][rows] = 0
        stars[name][rows[places]] = classes[name].clip(min=0)


def _look_up(gaia: Gaia, source_ids: Ints) -> tuple[Ints, np.ndarray] | None:
    from paired._archive.session import ServerFaultError

    lacking, table = gaia.cache("lacking", DAY), f"{gaia.mirror.schema_of(gaia.release)}.{_TABLE}"
    if not lacking.get([table]):
        try:
            return gaia.look_up(variables_lookup(gaia), source_ids.tolist(), "Variable stars")
        except PairedError as error:
            if isinstance(error, ServerFaultError) or not isinstance(error, RefusedError):
                warn(f"{_WITHOUT} {error}")
                return None
            lacking.put({table: b"refused"})
    announce(f"{gaia.service.title} gives no {_TABLE}. {_WITHOUT}")
    return None
