"""Other catalogues' ids as DR3 ids, through the archive's cross-identification tables."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from paired._archive.adql import Lookup, RefusedError
from paired._archive.gaia import Gaia
from paired._archive.matches import Matches
from paired._core.arrays import Ints

# A neighbour that differs by more than this in G is most likely another star.
_SAME_STAR_MAGNITUDES = 1.0
_BEHIND_ALL_OTHERS = 1e9

_NEIGHBOUR_TABLES = (
    ("hipparcos2_best_neighbour", r"HIP (\d{1,9})", "i8"),
    ("tycho2tdsc_merge_best_neighbour", r"TYC (\d+-\d+-\d)", "O"),
    ("tmass_psc_xsc_best_neighbour", r"2MASS J(\d{8}[+-]\d{7})", "O"),
)


def match_dr2_ids(gaia: Gaia, dr2_ids: Ints) -> Matches:
    """The nearest DR3 source of about the same brightness as each DR2 source."""
    try:
        target, rows = gaia.look_up(dr2_lookup(gaia), dr2_ids.tolist(), "DR2 ids")
    except RefusedError as error:
        raise RefusedError(
            f"DR2 ids need the table dr2_neighbourhood, as ESA has. {error}"
        ) from None
    is_unlike = np.abs(rows["fainter_by"]) > _SAME_STAR_MAGNITUDES
    rank = rows["distance"] + _BEHIND_ALL_OTHERS * is_unlike
    return Matches.best(len(dr2_ids), target, rows["source_id"], rank, is_unlike)


def match_catalogue_names(gaia: Gaia, names: Sequence[str]) -> Matches:
    """Those of the names that are in a catalogue that Gaia was matched to."""
    matches = Matches.none(len(names))
    for lookup, keys in neighbour_lookups(gaia, names):
        # SIMBAD stands in for a table that a mirror lacks.
        with suppress(RefusedError):
            target, rows = gaia.look_up(lookup, list(keys.values()), "Catalogue ids")
            ranked = (rows["source_id"], rows["distance"], rows["neighbours"] > 1)
            matches.fill(np.array(list(keys), np.int64), Matches.best(len(keys), target, *ranked))
    return matches


def dr2_lookup(gaia: Gaia) -> Lookup:
    """The look-up of the DR3 sources near each DR2 source."""
    fields = {
        "source_id": ("x.dr3_source_id", "i8"),
        "distance": ("x.angular_distance", "f8"),
        "fainter_by": ("x.magnitude_difference", "f8"),
    }
    return Lookup(fields, f"{gaia.release_table('dr2_neighbourhood')} AS x", "x.dr2_source_id")


def neighbour_lookups(
    gaia: Gaia, names: Sequence[str]
) -> Iterator[tuple[Lookup, dict[int, int | str]]]:
    """For each catalogue: its look-up, and the key of each of its names, by the name's place."""
    fields = {
        "source_id": ("x.source_id", "i8"),
        "distance": ("x.angular_distance", "f8"),
        "neighbours": ("x.number_of_neighbours", "i4"),
    }
    for table, pattern, key_type in _NEIGHBOUR_TABLES if gaia.mirror.schema else ():
        keys = {
            place: int(found[1]) if key_type == "i8" else found[1]
            for place, name in enumerate(names)
            if (found := re.fullmatch(pattern, name, re.A))
        }
        source = f"{gaia.release_table(table)} AS x"
        yield Lookup(fields, source, "x.original_ext_source_id", key_type=key_type), keys
