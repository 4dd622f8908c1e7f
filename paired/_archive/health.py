"""One tiny request to each TAP service, past the cache."""

from paired._archive.adql import RefusedError
from paired._archive.gaia import Gaia, star_lookup
from paired._archive.mirrors import STAR_COLUMNS
from paired._archive.simbad import GAIA_NAMES, open_simbad


def check_archive(tap_url: str | None = None) -> str:
    """A few words on what the Gaia archive offers. A `PairedError` says why it does not work."""
    with Gaia(tap_url, retries=0) as gaia:
        columns = gaia.usable_columns(gaia.service.column_names(gaia.mirror.table))
        notes = [f"{gaia.mirror.table} at {gaia.service.address}"]
        if lacking := [name for name in STAR_COLUMNS if name not in columns]:
            notes.append(f"it lacks {', '.join(lacking)}")
        try:
            gaia.service.fetch(star_lookup(gaia.sources, columns).by_upload([1]))
        except RefusedError:
            notes.append("it refuses uploads, so long lists will be slow")
    return "; ".join(notes)


def check_simbad() -> str:
    """As `check_archive`, for SIMBAD."""
    with open_simbad(retries=0) as simbad:
        simbad.service.fetch(GAIA_NAMES.inline(["HD 114762"]))
        return f"names at {simbad.service.address}"
