"""A fitted map: its values, its description in words, and its HDF5 file."""

import io
import json
import math
import threading
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypedDict, cast

import numpy as np
from numpy.typing import ArrayLike

from paired._core.arrays import Floats, broadcast_numbers
from paired._core.errors import InputError, PairedError
from paired._core.flags import Flag
from paired._core.gaia import RELEASE, Release
from paired._core.paths import PathLike, atomic_path
from paired._core.settings import Method
from paired._core.stars import Stars
from paired._noise.grid import (
    DTYPES,
    SPLIT_COLOUR,
    Grid,
    Interpolator,
    NoiseEstimate,
    main_sequence,
)
from paired._noise.own import OwnNoise, Traits, stretch_quiet_half

if TYPE_CHECKING:
    import h5py

PACKAGED_MAP = Path(__file__).parents[1] / "data" / RELEASE.noise_map


class Record(TypedDict, total=False):
    """How a map was made."""

    method: str
    version: str
    inputs: list[str]
    stars: int
    assumed_stars: int
    assumed_transits: int | None
    cells: int
    cells_input: str
    release: str  # not stated for DR3


class FittedNoise:
    """A map's values, as the science reads them. `paired.NoiseMap` adds the ways to get one."""

    def __init__(
        self, _grid: Grid, _record: Record | None = None, _own: OwnNoise | None = None, /
    ) -> None:
        if _record is None:
            raise InputError("Get a map from NoiseMap.read(path), .default() or .fit(stars).")
        self._grid = _grid
        self._record = _record
        self._own = _own  # None if nothing but the grid was fitted

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the map as an HDF5 file. One that exists is kept, unless `overwrite` is true."""
        write_map(self._grid, self._record, self._own, path, overwrite=overwrite)

    @property
    def release(self) -> str:
        """The Gaia release whose stars it is for: ``"DR3"`` or ``"DR4"``."""
        return self._record.get("release", RELEASE.name)

    @cached_property
    def checksum(self) -> str:
        """The SHA-256 of the map's values, as recorded in the tables that it scores.

        The paper's method reads only the grid, and records the checksum of that alone.
        """
        return _checksum(self._grid, self._own)

    def __call__(
        self,
        bp_rp: ArrayLike,
        g: ArrayLike,
        parallax: ArrayLike | None = None,
        *,
        spread: bool = True,
    ) -> tuple[Floats, Floats]:
        """Look up the noise of some stars.

        Parameters
        ----------
        bp_rp, g : array-like
            The colour and the G magnitude.
        parallax : array-like, optional
            In mas, to tell red dwarfs from giants. Where it is missing or not positive, a red
            star gets a value between the two, with an error that reaches both.
        spread : bool, optional
            Whether the error includes the spread in noise from star to star.

        Returns
        -------
        ln_sigma, ln_sigma_err : `~numpy.ndarray`
            ln of the noise per transit in km/s, and its uncertainty. Both are NaN off the map,
            and where the colour or magnitude is missing.
        """
        shape, arrays = broadcast_numbers(
            bp_rp=(bp_rp, "mag"), g=(g, "mag"), parallax=(parallax, "mas")
        )
        estimate = look_up(self, *arrays)
        return estimate.ln_sigma.reshape(shape)[()], estimate.error(spread).reshape(shape)[()]

    def __repr__(self) -> str:
        return f"<NoiseMap {self.checksum[:12]} {origin(self._record)}>"

    def __str__(self) -> str:
        return describe(self)

    def __reduce__(self) -> tuple[object, ...]:
        """Plain values, so that the pickle names no private class."""
        own = None if self._own is None else self._own._asdict()
        return type(self)._unpickled, (self._grid.arrays(), self._record, own)

    @classmethod
    def _unpickled(
        cls, arrays: dict[str, np.ndarray], record: Record, own: dict[str, float] | None
    ) -> Self:
        return cls(Grid(**arrays), record, None if own is None else OwnNoise(**own))

    def _checksum_for(self, method: Method) -> str:
        """The checksum of as much of the map as a method reads."""
        return self._grid_checksum if method == "paper" else self.checksum

    @cached_property
    def _grid_checksum(self) -> str:
        return self._grid.checksum()

    @cached_property
    def _interpolator(self) -> Interpolator:
        return Interpolator(self._grid)


def look_up(noise_map: FittedNoise, bp_rp: Floats, g: Floats, parallax: Floats) -> NoiseEstimate:
    """The noise and the map's flags for one-dimensional arrays, in which NaN means missing."""
    return noise_map._interpolator(bp_rp, g, parallax)


def own_noise(
    noise_map: FittedNoise, stars: Stars, peers: NoiseEstimate
) -> tuple[OwnNoise, Traits]:
    """The map's word on what a star's traits do to its noise, and the traits of some stars."""
    return noise_map._own or OwnNoise(), Traits.of(stars, peers, noise_map._interpolator)


def star_noise(noise_map: FittedNoise, stars: Stars) -> NoiseEstimate:
    """Each star's own noise, from all but its velocities."""
    peers = look_up(noise_map, stars.bp_rp, stars.g, stars.parallax)
    own, traits = own_noise(noise_map, stars, peers)
    return traits.noise(peers, own)


def faint_error(
    noise_map: FittedNoise, error: Floats, n: Floats, ln_sigma: Floats, release: Release
) -> Floats:
    """What Gaia would publish for a faint star whose epochs, if it had any, gave `error`.

    `ln_sigma` is that of `star_noise`.
    """
    return stretch_quiet_half(
        error, n, ln_sigma, (noise_map._own or OwnNoise()).faint_squeeze, release
    )


def _checksum(grid: Grid, own: OwnNoise | None) -> str:
    return grid.checksum() if own is None else own.checksum(grid.checksum())


_MAGNITUDES = np.arange(4.0, 17.0, 2.0)
_COLOURS = (0.0, 0.4, 0.8, 1.2, 2.0, 3.0, 4.0)
_MOST_NAMES = 5


def origin(record: Record) -> str:
    """What the map was made from."""
    names = [str(name) for name in record.get("inputs", [])]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES - 1 :] = [f"{len(names) - _MOST_NAMES + 1:,} more files"]
    parts = [f"{record['stars']:,} stars of {', '.join(names)}"] if record.get("stars") else []
    if "cells" in record:
        parts.append(f"{record['cells']:,} cells of {record['cells_input']}")
    verb = "recovered from" if record.get("method") == "catalog" else "fitted to"
    return f"{verb} {' and '.join(parts)}" if parts else "of unknown origin"


def describe(noise_map: FittedNoise) -> str:
    """The text of ``paired noise show``."""
    grid, record, own = noise_map._grid, noise_map._record, noise_map._own or OwnNoise()
    lines = [f"Noise map {origin(record)}", f"For Gaia {noise_map.release}"]
    if "assumed_stars" in record:
        lines.append(
            f"{record['assumed_transits']} transits assumed for {record['assumed_stars']:,} stars"
        )
    bp_rp, g = grid.bp_rp, grid.phot_g_mean_mag
    lines += [
        f"Covers bp_rp {bp_rp[0]:g} to {bp_rp[-1]:g} and G {g[0]:g} to {g[-1]:g}",
        f"Checksum {noise_map.checksum}",
        "",
        "Noise per transit in km/s (* where the map is thin)",
        f"{'bp_rp':<11}" + "".join(f"{f'G = {mag:.0f}':>8} " for mag in _MAGNITUDES),
        *_rows(noise_map._interpolator),
        "",
        f"How one star departs from it ({'fitted' if noise_map._own else 'by default'})",
        *(f"{name:<20}{value:6.2f}" for name, value in own._asdict().items()),
    ]
    return "\n".join(line.rstrip() for line in lines)


def _rows(interpolator: Interpolator) -> Iterator[str]:
    for colour in _COLOURS:
        bp_rp = np.full(len(_MAGNITUDES), colour)
        heights = {"dwarf": 0, "giant": 10} if colour > SPLIT_COLOUR else {"": 0}
        for kind, height in heights.items():
            parallax = 10 ** ((main_sequence(bp_rp) - height - _MAGNITUDES) / 5 + 2)
            noise = interpolator(bp_rp, _MAGNITUDES, parallax)
            entries = map(_entry, np.exp(noise.ln_sigma), noise.flags)
            yield f"{colour:<4.1f}{kind:<7}{''.join(entries)}"


def _entry(sigma: float, flags: int) -> str:
    if np.isnan(sigma):
        return f"{'-':>8} "
    return f"{sigma:8.{2 if sigma < 10 else 0}f}{'*' if flags & Flag.THIN_MAP else ' '}"


FORMAT_NAME = "paired noise map"
FORMAT_VERSION = 3

_MOST_BYTES = 500_000_000  # a fitted map takes about a thousandth of this
_PYTABLES_LOCK = threading.Lock()  # PyTables is not thread-safe
_CURE = "Name a file that 'paired noise fit' wrote."


def write_map(
    grid: Grid, record: Record, own: OwnNoise | None, path: PathLike, *, overwrite: bool
) -> None:
    """Write a map's values and the record of its making."""
    with atomic_path(path, overwrite=overwrite) as temporary:
        temporary.write_bytes(_file_image(grid, record, own))


def _file_image(grid: Grid, record: Record, own: OwnNoise | None) -> bytes:
    """The file's bytes. They are made in memory, since HDF5 reports a full disk unreliably."""
    import tables

    filters = tables.Filters(complevel=6, complib="zlib", shuffle=True, fletcher32=True)
    in_memory = {"driver": "H5FD_CORE", "driver_core_backing_store": 0}
    with _PYTABLES_LOCK, tables.open_file(FORMAT_NAME, "w", **in_memory) as file:
        attributes = file.root._v_attrs
        attributes.format = FORMAT_NAME
        # The oldest version that holds it all, so that older releases open what they can. They
        # would take any map for DR3's.
        attributes.format_version = 1 if own is None else 3 if "release" in record else 2
        attributes.checksum = _checksum(grid, own)
        # An array, since an attribute cannot hold the names of thousands of input files.
        text = np.frombuffer(json.dumps(record).encode("ascii"), np.uint8)
        more = {} if own is None else {"own_noise": np.array(own, "<f8")}
        for name, array in {**grid.arrays(), **more, "record": text}.items():
            file.create_carray("/", name, obj=array, filters=filters, track_times=False)
        return bytes(file.get_file_image())


def read_map(path: PathLike) -> tuple[Grid, Record, OwnNoise | None]:
    """A map's parts. A file that is not a whole map of a known format is refused."""
    # Not PyTables, which would unpickle whatever a stranger's file holds.
    import h5py

    file_path = Path(path).expanduser()
    try:
        with file_path.open("rb") as stream:
            content = stream.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read the noise map {path}: {error.strerror}.") from error
    if not content.startswith(b"\x89HDF"):
        raise InputError(f"{path} is not a noise map: it is not an HDF5 file. {_CURE}")
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            return _read_contents(file, path)
    except PairedError:
        raise
    except Exception as error:  # h5py reports damage under many types
        raise InputError(
            f"The noise map {path} is damaged ({error}). Copy it again, or fit it again."
        ) from error


def _read_contents(file: "h5py.File", path: PathLike) -> tuple[Grid, Record, OwnNoise | None]:
    if _text(file.attrs.get("format", "")) != FORMAT_NAME:
        raise InputError(f"{path} is an HDF5 file, but not a noise map. {_CURE}")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"The noise map {path} has format version {version}, which is newer than this "
            f"version of paired can read ({FORMAT_VERSION}). Upgrade paired."
        )
    names = (*DTYPES, "record", "own_noise") if version > 1 else (*DTYPES, "record")
    if sum(file[name].nbytes for name in names) > _MOST_BYTES:
        raise ValueError("its arrays are far too large")
    grid = Grid(**{name: file[name][()] for name in DTYPES})
    own = OwnNoise._make(file["own_noise"][()].tolist()) if version > 1 else None
    if _checksum(grid, own) != _text(file.attrs["checksum"]):
        raise ValueError("its values do not match its checksum")
    _check_shapes(grid)
    if own is not None and not (np.isfinite(own).all() and own.faint_squeeze > 0):
        raise ValueError("its own_noise is impossible")
    return grid, cast(Record, dict(json.loads(file["record"][()].tobytes()))), own


def _text(attribute: object) -> str:
    return attribute.decode() if isinstance(attribute, bytes) else str(attribute)


def _check_shapes(grid: Grid) -> None:
    bp_rp, g, *values = grid.arrays().values()
    if any(array.shape != (2, len(bp_rp), len(g)) for array in values):
        raise ValueError("its arrays do not match its axes")
    for steps in (np.diff(bp_rp), np.diff(g)):
        if not (steps.min() > 0 and math.isclose(steps.min(), steps.max(), rel_tol=1e-6)):
            raise ValueError("its axes do not rise evenly")
