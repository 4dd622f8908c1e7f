"""Which noise map a release is scored with, and maps that are fitted to the archive and kept."""

from pathlib import Path

from astropy.config import get_config_dir_path
from astropy.extern.configobj.configobj import ConfigObj

from paired._api.noise_map import NoiseMap, default_path, resolve_noise_map
from paired._core.errors import InputError, PairedError
from paired._core.gaia import RELEASE, Release
from paired._core.paths import atomic_path
from paired._core.runtime import announce
from paired._core.settings import MapChoice, conf


def map_for(release: Release, given: MapChoice, *, fetch: bool, tap_url: str | None) -> NoiseMap:
    """The map that was given, or else the release's default, which may have to be fitted first."""
    if given is None and fetch and not (release.noise_map or conf.dr4_noise_map):
        _fit_once(release, tap_url)
    found = resolve_noise_map(given, release)
    if found.release != release.name:
        origin = "that was given" if given is not None else "that paired.conf names"
        raise InputError(
            f"The noise map {origin} is of Gaia {found.release}, and the stars are of "
            f"{release.name}. A map holds only for its own release: leave it out, or fit one with "
            f"'paired noise fit --archive --release {release.name.lower()}'."
        )
    return found


def _fit_once(release: Release, tap_url: str | None) -> None:
    if (path := default_path(release)).exists():
        return
    from paired._api.noise_fit import archive_sample

    announce(
        f"No noise map of Gaia {release.name} is here yet, so one is being fitted to a sample from "
        "the archive. That takes about ten minutes, once. If it is stopped, it goes on next time."
    )
    fitted = NoiseMap.fit(archive_sample(release, tap_url))
    fitted.write(path, overwrite=True)
    announce(f"Fitted to {fitted._record['stars']:,} stars, and kept as {path}.")


def make_default(noise_map: NoiseMap) -> Path:
    """Keep a copy of a map beside ``paired.cfg``, and name it there. That file's path is given."""
    setting = "noise_map" if noise_map.release == RELEASE.name else "dr4_noise_map"
    try:
        folder = Path(get_config_dir_path("paired"))
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PairedError(f"Cannot create the folder for paired.cfg: {error}.") from error
    copy, settings = folder / f"noise_map_{noise_map.release.lower()}.h5", folder / "paired.cfg"
    noise_map.write(copy, overwrite=True)
    stored = ConfigObj(str(settings), interpolation=False)
    stored[setting] = str(copy)
    with atomic_path(settings) as temporary, temporary.open("wb") as file:
        stored.write(file)
    return settings
