"""The published catalogue: download it, index it, match it, and compare with it."""

from typing import TYPE_CHECKING

from paired._catalog.catalog import Catalog, add_catalog
from paired._core.paths import PathLike

if TYPE_CHECKING:
    from paired._noise import FittedNoise

__all__ = ["Catalog", "add_catalog", "check_zenodo", "recover_noise_map"]


# These two import late, so that a look-up loads neither requests nor the readers.
def check_zenodo(url: str | None = None) -> str:
    """A line on the catalogue's record, from one small request."""
    from paired._catalog.zenodo import fetch_record

    return str(fetch_record(url, retries=0))


def recover_noise_map(path: PathLike | None, *, member: str | None = None) -> "FittedNoise":
    """The paper's map, from a catalogue's table, zip or store; None means the downloaded one."""
    from paired._catalog.paper_map import map_behind

    return map_behind(path, member)
