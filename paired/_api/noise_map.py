"""`NoiseMap`: the ways to get a map, and which one is the default."""

import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from paired._core.dr4 import read_release
from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release
from paired._core.paths import PathLike, cache_folder
from paired._core.public import public
from paired._core.settings import Choices, conf
from paired._noise.fitted import PACKAGED_MAP, FittedNoise, read_map

if TYPE_CHECKING:
    from paired._api.noise_fit import Source


@public
class NoiseMap(FittedNoise):
    """The velocity noise of a single star in one Gaia transit, by colour and magnitude.

    Get one from `default`, `read` or `fit`, and call it. Printing it shows its sources and some
    of its values. A map never changes once it is made, so threads can share it.

    Examples
    --------
    >>> import numpy as np
    >>> ln_sigma, error = NoiseMap.default()(0.82, 10.0)
    >>> print(f"{np.exp(ln_sigma):.1f} km/s")
    0.7 km/s
    """

    @classmethod
    def default(cls, release: str | None = None) -> "NoiseMap":
        """The map that ``conf.noise_map`` names, or else the packaged one.

        For ``release="dr4"`` it is that of ``conf.dr4_noise_map``, or the one fitted on first use.
        """
        return resolve_noise_map(None, read_release(release) or RELEASE)

    @classmethod
    def read(cls, path: PathLike) -> "NoiseMap":
        """Read a map from its HDF5 file. A damaged file, or one of a newer format, is refused."""
        return cls(*read_map(path))

    @classmethod
    def fit(
        cls,
        stars: "Source | Iterable[Source] | None",
        cells: "Source | None" = None,
        *,
        assume_transits: int | None = None,
        columns: Choices | None = None,
        release: str | None = None,
    ) -> "NoiseMap":
        """Fit a map to one Gaia release's stars. Binaries need not be taken out first.

        Parameters
        ----------
        stars : table, path-like, an iterable of these, or None
            With ``radial_velocity_error``, ``rv_nb_transits``, ``bp_rp``, ``phot_g_mean_mag``
            and, to tell red dwarfs from giants, ``parallax``. Files, folders and iterables are
            read a chunk at a time, so they may be larger than memory. Rows that cannot be used
            are passed over. Any of ``vbroad``, ``rv_chisq_pvalue`` and the temperatures that the
            stars have are used to fit how one star's noise departs from the map.
        cells : table or path-like, optional
            Values known already for the main layer: ``bp_rp``, ``phot_g_mean_mag``,
            ``ln_sigma``, ``ln_sigma_err`` and, if known, the ``count`` of stars behind each.
        assume_transits : int, optional
            The number of transits of stars that lack one. Such stars are used only where the
            others are few.
        columns : dict, optional
            Which of your columns is which, as in ``{"radial_velocity_error": "e_RV"}``.
        release : {"dr3", "dr4"}, optional
            The stars' release, and so the map's. By default the tables' own marks decide.

        Returns
        -------
        NoiseMap
        """
        from paired._api.noise_fit import fit_tables

        return cls(*fit_tables(stars, cells, assume_transits, columns, read_release(release)))


def default_path(release: Release) -> Path:
    """Where a release's default map is, or will be once it has been fitted."""
    if release == RELEASE:
        return Path(conf.noise_map or PACKAGED_MAP)
    return Path(conf.dr4_noise_map or cache_folder("noise") / f"{release.name.lower()}.h5")


def resolve_noise_map(given: NoiseMap | PathLike | None, release: Release = RELEASE) -> NoiseMap:
    """A map, the map in a file, or for None the default. A file is read again if it changes."""
    if isinstance(given, NoiseMap):
        return given
    if not isinstance(given, str | os.PathLike | None):
        raise InputError(f"noise_map must be a NoiseMap or a path, not {type(given).__name__}.")
    path = Path(default_path(release) if given is None else given).expanduser()
    try:
        status = path.stat()
    except OSError as error:
        setting = "noise_map" if release == RELEASE else "dr4_noise_map"
        origin = f" that conf.{setting} names," if given is None and getattr(conf, setting) else ""
        if given is None and not (origin or release.noise_map):
            raise InputError(
                f"The stars are from Gaia {release.name}, for which no noise map is here, and "
                "DR3's does not hold. Make one, online, with 'paired noise fit --archive --release "
                f"{release.name.lower()} --default', or name one with --noise-map (noise_map=)."
            ) from None
        raise InputError(f"Cannot read the noise map{origin} {path}: {error.strerror}.") from error
    return _read_cached(path, (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=4)
def _read_cached(path: Path, _identity: tuple[int, ...]) -> NoiseMap:
    return NoiseMap.read(path)
