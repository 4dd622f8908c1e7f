"""The typed values that travel between opening a table and attaching its results."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from paired._core.arrays import Bools, Floats, Ints, Rows
from paired._core.gaia import RELEASE, Release


@dataclass(frozen=True)
class RowForRow:
    """Arrays with one row for each star, which can be cut to some of the stars together."""

    def __len__(self) -> int:
        return len(getattr(self, fields(self)[0].name))

    def __getitem__(self, rows: Rows) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "b":
            rows = np.flatnonzero(rows)
        cut = {name: _cut(part, rows) for name, part in parts.items() if not _is_shared(part)}
        return type(self)(**parts | cut)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one or more parts, in order."""
        whole = {}
        for field in fields(cls):
            first, *_ = pieces = [getattr(part, field.name) for part in parts]
            join = type(first).joined if isinstance(first, RowForRow) else np.concatenate
            whole[field.name] = first if _is_shared(first) or len(parts) == 1 else join(pieces)
        return cls(**whole)


def _cut(part: Any, rows: Rows) -> Any:
    """Many columns are unknown for every star, and hold one value. They need no copy."""
    if isinstance(rows, np.ndarray) and getattr(part, "strides", None) == (0,) and len(part):
        return np.ndarray(rows.shape, part.dtype, part[:1].tobytes(), strides=(0,) * rows.ndim)
    return part[rows]


def _is_shared(part: object) -> bool:
    return part is None or isinstance(part, Release | bool)


@dataclass(frozen=True)
class Stars(RowForRow):
    """What Gaia publishes on some stars. NaN is unknown; infinity was a cell with no number in it.

    The arrays may be shared, so never write to them.
    """

    error: Floats  # km/s, of the median velocity
    n_transits: Floats
    bp_rp: Floats
    g: Floats
    parallax: Floats  # mas
    duration: Floats  # days from the first transit to the last
    method_used: Floats  # 1 for a median of epochs, 2 for a combined correlation
    grvs: Floats
    template_teff: Floats  # K
    teff: Floats  # K, from the photometry
    vbroad: Floats  # km/s
    amplitude: Floats  # km/s, the range of the epoch velocities without outliers
    chisq_pvalue: Floats
    gof: Floats
    visibility_periods: Floats  # groups of transits at least four days apart
    extinction: Floats  # magnitudes in G
    ruwe: Floats
    multi_peak: Floats  # per cent of the images that show a second star
    non_single: Floats  # Gaia's own flags of an orbit or an acceleration
    g_observations: Floats
    g_flux_over_error: Floats
    template_logg: Floats
    template_fe_h: Floats
    # 1 if Gaia classed the star as a variable of the kind.
    cepheid: Floats
    rr_lyrae: Floats
    long_period: Floats
    rotating: Floats
    oscillator: Floats
    eclipsing: Floats
    # The user's own.
    rotation_period: Floats  # days
    vsini: Floats  # km/s
    match_flags: Ints  # what the search for each star left in doubt, and what Gaia says of its row
    release: Release

    @classmethod
    def of(cls, count: int, values: Mapping[str, np.ndarray], release: Release = RELEASE) -> Self:
        """Stars of which only `values` are known."""
        known: dict[str, Any] = {
            field.name: np.broadcast_to(np.nan, count) for field in fields(cls)
        }
        return cls(
            **{**known, "match_flags": np.broadcast_to(0, count), **values, "release": release}
        )


@dataclass(frozen=True)
class Evidence(RowForRow):
    """Each star's scatter beside a single star's: all that K, limits and fractions rest on.

    `log10_pvalue` is the tail of the first four fields, and NaN for a star that cannot be scored.
    """

    error: Floats  # km/s: the scatter, as the catalogue error that stands for it
    n_transits: Floats
    ln_sigma: Floats  # ln of a single star's noise in one transit, in km/s
    ln_sigma_err: Floats
    duration: Floats  # days, as published
    log10_pvalue: Floats
    amplitude: Floats  # km/s: the range of the epochs, less outliers; NaN if that is not known
    visibility_periods: Floats  # as published
    faint: Bools  # whether `error` was carried over from the null of faint stars
    outlier: Bools  # whether `error` comes from the amplitude, as an outlier made Gaia's
    release: Release

    @classmethod
    def of_error(
        cls, stars: Stars, ln_sigma: Floats, ln_sigma_err: Floats, log10_pvalue: Floats
    ) -> Self:
        """The evidence of the published error alone, which is the paper's."""
        unknown, never = (np.broadcast_to(value, len(stars)) for value in (np.nan, False))
        error = np.where(np.isnan(log10_pvalue), np.nan, stars.error)
        measured = (error, stars.n_transits, ln_sigma, ln_sigma_err, stars.duration)
        return cls(*measured, log10_pvalue, unknown, unknown, never, never, stars.release)

    @property
    def variance(self) -> Floats:
        """s² of the epoch velocities, in (km/s)²."""
        return self.release.sample_variance(self.error, self.n_transits)

    @property
    def ln_shape(self) -> Floats:
        """ln of the epochs' range over their rms; NaN without an amplitude."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.log(self.amplitude / np.sqrt(self.variance * (1 - 1 / self.n_transits)))

    @property
    def pvalue(self) -> Floats:
        """It underflows to 0 for strong binaries."""
        return np.exp(self.log10_pvalue * np.log(10))


@dataclass(frozen=True)
class Jitter(RowForRow):
    """A scatter that each star may have with no companion, in km/s. All three are 0 for none."""

    share: Floats  # of such stars, that do have it
    usual: Floats
    most: Floats

    @classmethod
    def of(cls, figures: tuple[float, float, float], scale: np.ndarray) -> Self:
        """From the three for a `scale` of 1."""
        share, usual, most = figures
        return cls(np.where(scale > 0, share, 0.0), usual * scale, most * scale)

    def among(self, count: int, rows: Rows) -> Self:
        """As these `rows` of `count` stars, of which the others have none."""
        whole = np.zeros((3, count))
        whole[:, rows] = self.share, self.usual, self.most
        return type(self)(*whole)

    def or_larger(self, other: Self) -> Self:
        """For each star, the one that can be the larger."""
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.where(self.most >= other.most, *pair) for pair in pairs))


class Verdict(IntEnum):
    """What is concluded of a star. A table has the names, in lower case."""

    UNKNOWN = 0  # it was not scored
    QUIET = 1
    DOUBTFUL = 2  # it shows an excess, which something else may explain
    BINARY = 3


@dataclass(frozen=True)
class Scores(RowForRow):
    """The results for some stars, with NaN where there is none."""

    paper: Evidence  # from the velocity error and the noise map alone
    evidence: Evidence  # by the method chosen
    map_err: Floats  # the part of the noise's error that neighbours on the map share
    flags: Ints
    semiamplitude: Floats | None = None  # km/s, with a column for each percentile
    verdict: NDArray[np.int8] | None = None  # of `Verdict`; the paper's method gives none
    probability: Floats | None = None  # of a stellar companion; likewise
    jitter: Jitter | None = None  # the largest that the star may have; likewise


@dataclass(frozen=True)
class CompanionEstimates(RowForRow):
    """What can be said of each star's companion, with NaN for a star that shows none."""

    primary_mass: Floats  # solar masses, as given or estimated
    period: Floats  # days, with a column for each percentile
    mass: Floats  # solar masses, likewise
    substellar: Floats  # the probability that it is
    dark: Floats  # the probability that it is dark where a star would have been seen
    narrowing: Floats  # the share of the prior's range of masses that the data leave
    flags: Ints
