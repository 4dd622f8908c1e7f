"""`OrbitPrior`: what a companion and its orbit are taken to be before the data are read.

Its methods are private so that they are no promise to users. The package's own code calls them.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Literal, NamedTuple, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from paired._core.arrays import Bools, Floats, broadcast_numbers
from paired._core.errors import InputError
from paired._core.public import public
from paired._core.stars import RowForRow
from paired._model.stellar import LIGHTEST_STAR

CompanionLight: TypeAlias = Literal["double-lined", "blended", "none"]
PeriodDistribution: TypeAlias = Literal["lognormal", "loguniform"]
Range: TypeAlias = tuple[float, float]

ORBIT_DIMENSIONS = 7
"""The rows of uniform numbers that `OrbitPrior._orbits` takes."""

_PERIODS = (0.25, 1e5)  # days
_LOG_PERIOD_MEAN, _LOG_PERIOD_WIDTH = 5.03, 2.28  # Sun-like stars': Raghavan et al. (2010)

# Tides have rounded nearly all orbits well under `_TIDAL_PERIOD` days (Meibom & Mathieu 2005), and
# mass transfer a few of any period. The others follow a beta distribution with a mean of 0.42, or
# less for close pairs. The forms and figures are a judgement, after those data and Raghavan's.
_TIDAL_PERIOD, _ROUND_SHARES, _ROUND_ECCENTRICITY = 10.0, (0.1, 0.97), 0.015
_MOST_ECCENTRICITY, _BETA, _BETA_PERIOD = 0.95, 1.25, 8.0

_LIGHTEST_PLANET, _LIGHTEST_COMPANION = 1e-7, 0.005  # solar masses
_WHITE_DWARF_MASS, _WHITE_DWARF_WIDTH = 0.6, 0.25  # normal in ln mass
_LIGHTEST_COLLAPSED = 1.2


@dataclass(frozen=True)
class Orbits(RowForRow):
    """Orbits of any size. The last four are in turns, from 0 to 1."""

    period: Floats  # days
    eccentricity: Floats
    inclination: Floats  # degrees
    phase: Floats  # since periastron, in the middle of the observations
    periastron: Floats  # its argument
    node: Floats
    place: Floats  # on the sky, among those whose scans are known

    @property
    def sin_inclination(self) -> Floats:
        """sin i."""
        return np.sin(np.radians(self.inclination))


@dataclass(frozen=True)
class Companions(RowForRow):
    """What moves on each orbit. A mass ratio of 0 is no companion."""

    mass_ratio: Floats
    main_sequence: Bools  # if not, it is dark


class ByKind(NamedTuple):
    """A share of the prior for each kind of companion."""

    main_sequence: Floats
    substellar: Floats
    remnant: Floats


@public
@dataclass(frozen=True, init=False, repr=False)
class OrbitPrior:
    """What is assumed of a companion and its orbit. Pass it to any function as ``prior=``.

    Each range is one value or a pair, with or without a unit. One that is left as None follows
    the default, or the question: a binary fraction, say, counts periods up to 10,000 days.

    Parameters
    ----------
    period : range, optional
        In days. By default 0.25 to 100,000.
    period_distribution : {"lognormal", "loguniform"}
        Within that range: as for Sun-like stars (Raghavan et al. 2010), or even in ln P.
    eccentricity : range, optional
        Uniform in it. By default, tides have made orbits under about 10 days circular, and the
        others reach 0.95.
    inclination : range, optional
        In degrees, uniform in cos i. By default, any orientation.
    mass_ratio : range, optional
        Uniform in it, in place of the kinds below. A companion that outweighs its star is dark.
    substellar, white_dwarf, collapsed : float
        The fractions of companions that are brown dwarfs or giant planets, white dwarfs, and
        neutron stars or black holes. The rest are main-sequence stars, up to the primary's mass.
    planets : float
        The fraction that are planets under 0.005 solar masses, taken from all the other kinds.
        Gaia's summaries show none. Left at 0, it is 2% with epochs and half at a known period.
    max_mass : float or `~astropy.units.Quantity`
        Of a black hole, in solar masses.
    triples : float
        The fraction of pairs under 200 days with a third star near enough to raise ``ruwe``.
    light : {"blended", "double-lined", "none"}
        What a main-sequence companion's light does. With "blended", its lines dilute the motion
        while they overlap the primary's, and have the star withheld if they part and are bright.
        "double-lined" leaves out the dilution, and "none" makes every companion dark.

    Examples
    --------
    >>> from astropy import units as u
    >>> OrbitPrior(period=[1, 2] * u.yr, eccentricity=0)
    OrbitPrior(period=(365.25, 730.5), eccentricity=(0.0, 0.0))
    """

    period: Range | None
    period_distribution: PeriodDistribution
    eccentricity: Range | None
    inclination: Range | None
    mass_ratio: Range | None
    substellar: float
    white_dwarf: float
    collapsed: float
    planets: float
    max_mass: float
    triples: float
    light: CompanionLight

    def __init__(
        self,
        *,
        period: ArrayLike | None = None,
        period_distribution: PeriodDistribution = "lognormal",
        eccentricity: ArrayLike | None = None,
        inclination: ArrayLike | None = None,
        mass_ratio: ArrayLike | None = None,
        substellar: float = 0.05,
        white_dwarf: float = 0.08,
        collapsed: float = 0.01,  # far more than nature makes, so that one can stand out at all
        planets: float = 0.0,
        max_mass: ArrayLike = 100.0,
        triples: float = 0.25,  # Tokovinin et al. (2006) find 63%; two in five are near enough
        light: CompanionLight = "blended",
    ) -> None:
        vars(self).update(
            period=_range("period", period, "d", 1e-4, 1e14),
            period_distribution=check_choice(
                "period_distribution", period_distribution, PeriodDistribution
            ),
            eccentricity=_range("eccentricity", eccentricity, "", 0, 1),
            inclination=_range("inclination", inclination, "deg", 0, 180),
            mass_ratio=_range("mass_ratio", mass_ratio, "", 1e-9, 1e9),
            substellar=_number("substellar", substellar, "", 0, 1),
            white_dwarf=_number("white_dwarf", white_dwarf, "", 0, 1),
            collapsed=_number("collapsed", collapsed, "", 0, 1),
            planets=_number("planets", planets, "", 0, 1),
            max_mass=_number("max_mass", max_mass, "solMass", 2, 1e4),
            triples=_number("triples", triples, "", 0, 1),
            light=check_choice("light", light, CompanionLight),
        )
        if self.eccentricity == (1, 1):
            raise InputError("eccentricity must be below 1.")
        if self.substellar + self.white_dwarf + self.collapsed > 1 + 1e-9:
            raise InputError("substellar, white_dwarf and collapsed must add up to 1 or less.")

    def __repr__(self) -> str:
        return f"OrbitPrior({', '.join(f'{k}={v!r}' for k, v in self._changes().items())})"

    def _changes(self) -> dict[str, object]:
        """The arguments in which it differs from the default."""
        return {name: own for name, own in vars(self).items() if own != vars(DEFAULT_PRIOR)[name]}

    def _within(self, **ranges: Range | float) -> Self:
        """The prior with a question's own ranges, wherever the user has not chosen."""
        unset: dict[str, Any] = {k: ends for k, ends in ranges.items() if not self._chooses(k)}
        return replace(self, **unset)

    def _chooses(self, name: str) -> bool:
        """Whether the user has chosen a range, or the kinds of companion in place of one."""
        kinds = ("substellar", "white_dwarf", "collapsed", "planets", "max_mass") * (
            name == "mass_ratio"
        )
        return not self._changes().keys().isdisjoint((name, *kinds))

    @property
    def _of_orbits(self) -> "OrbitPrior":
        """As much of it as `_orbits` reads, so that priors that share that share their tables."""
        read = ("period", "period_distribution", "eccentricity", "inclination")
        return OrbitPrior(**{name: vars(self)[name] for name in read})

    def _orbits(self, uniform: Floats, period: Floats | None = None) -> Orbits:
        """Orbits from `ORBIT_DIMENSIONS` rows of uniform numbers; at `period`, if that is given."""
        period = self._period_at(uniform[0]) if period is None else period
        low, high = np.cos(np.radians(self.inclination or (0, 90)))
        inclination = np.degrees(np.arccos(high + uniform[2] * (low - high)))
        eccentricity = self._eccentricity_at(uniform[1], period)
        return Orbits(period, eccentricity, inclination, *uniform[3:ORBIT_DIMENSIONS])

    @property
    def _periods(self) -> Range:
        return self.period or _PERIODS

    def _period_cdf(self, period: Floats) -> Floats:
        """Rising with the share of the orbits that are shorter, before any range is imposed."""
        if self.period_distribution == "loguniform":
            return np.log10(period)
        return ndtr((np.log10(period) - _LOG_PERIOD_MEAN) / _LOG_PERIOD_WIDTH)

    def _period_at(self, share: Floats, ends: Floats | None = None) -> Floats:
        """Quantiles of the periods between the two rows of `ends`; by default, of them all."""
        shortest, longest = ends = np.array(self._periods) if ends is None else ends
        low, high = self._period_cdf(ends)
        log_period = low + share * (high - low)
        if self.period_distribution == "lognormal":
            log_period = _LOG_PERIOD_MEAN + _LOG_PERIOD_WIDTH * ndtri(log_period)
        return np.clip(10**log_period, shortest, longest)

    def _eccentricity_at(self, share: Floats, period: Floats) -> Floats:
        if self.eccentricity:
            return self.eccentricity[0] + share * np.ptp(self.eccentricity)
        rounded, beta = _tides(period)
        is_round = share < rounded
        # The share of its own kind that is more eccentric.
        above = np.where(is_round, 1 - share / rounded, (1 - share) / (1 - rounded))
        of_round = -_ROUND_ECCENTRICITY * np.log(np.maximum(above, 1e-9))
        return np.where(is_round, of_round, _MOST_ECCENTRICITY * (1 - above ** (1 / beta)))

    def _companions(self, uniform: Floats, primary: Floats | float) -> Companions:
        """Companions of primaries of this mass, from one row of uniform numbers."""
        if self.mass_ratio:
            ratio = self.mass_ratio[0] + uniform * np.ptp(self.mass_ratio)
            return Companions(ratio, ratio <= 1)
        shares = self._shares
        kind = np.searchsorted(np.cumsum(shares), uniform, side="right").clip(
            0, np.flatnonzero(shares)[-1]
        )
        share = (uniform - (np.cumsum(shares) - shares)[kind]) / np.maximum(shares[kind], 1e-30)
        share, lightest = share.clip(1e-9, 1 - 1e-9), _lightest_dwarf(primary)
        masses = [
            lightest + share * (primary - lightest),
            _LIGHTEST_COMPANION * (LIGHTEST_STAR / _LIGHTEST_COMPANION) ** share,
            _WHITE_DWARF_MASS * np.exp(_WHITE_DWARF_WIDTH * ndtri(share)),
            _LIGHTEST_COLLAPSED * (self.max_mass / _LIGHTEST_COLLAPSED) ** share,
            _LIGHTEST_PLANET * (_LIGHTEST_COMPANION / _LIGHTEST_PLANET) ** share,
        ]
        return Companions(np.choose(kind, masses) / primary, kind == 0)

    def _mass_cdf(self, mass: Floats, primary: Floats) -> ByKind:
        """The share of the companions that are of each kind and lighter than `mass`."""
        of_dwarfs = self._dwarf_cdf(mass, primary)
        if self.mass_ratio:
            below = _ratio_cdf(mass / primary, *self.mass_ratio)
            return ByKind(of_dwarfs, 0 * below, below - of_dwarfs)
        _, substellar, white_dwarf, collapsed, planets = self._shares
        ln_mass = np.log(mass)
        return ByKind(
            of_dwarfs,
            substellar * _ramp(ln_mass, np.log(_LIGHTEST_COMPANION), np.log(LIGHTEST_STAR))
            + planets * _ramp(ln_mass, np.log(_LIGHTEST_PLANET), np.log(_LIGHTEST_COMPANION)),
            white_dwarf * ndtr((ln_mass - np.log(_WHITE_DWARF_MASS)) / _WHITE_DWARF_WIDTH)
            + collapsed * _ramp(ln_mass, np.log(_LIGHTEST_COLLAPSED), np.log(self.max_mass)),
        )

    def _dwarf_cdf(self, mass: Floats, primary: Floats) -> Floats:
        if self.mass_ratio:
            return _ratio_cdf(np.minimum(mass / primary, 1 + 1e-9), *self.mass_ratio)
        return self._shares[0] * _ramp(mass, _lightest_dwarf(primary), primary)

    @property
    def _shares(self) -> Floats:
        dark = [self.substellar, self.white_dwarf, self.collapsed]
        return np.append(
            np.array([max(1 - sum(dark), 0), *dark]) * (1 - self.planets), self.planets
        )

    def _period_density(self, period: Floats) -> Floats:
        """Per unit of ln P, for periods within a range of some width."""
        density = np.full_like(period, 1 / np.log(10))
        if self.period_distribution == "lognormal":
            deviation = (np.log10(period) - _LOG_PERIOD_MEAN) / _LOG_PERIOD_WIDTH
            density *= np.exp(-(deviation**2) / 2) / (np.sqrt(2 * np.pi) * _LOG_PERIOD_WIDTH)
        low, high = self._period_cdf(np.array(self._periods))
        return density / (high - low)

    @property
    def _eccentricities(self) -> Range:
        return self.eccentricity or (0.0, _MOST_ECCENTRICITY)

    def _eccentricity_density(self, eccentricity: Floats, period: Floats) -> Floats:
        """At each period, for eccentricities within a range of some width."""
        if self.eccentricity:
            return np.full_like(eccentricity * period, 1 / np.ptp(self.eccentricity))
        rounded, beta = _tides(period)
        of_round = np.exp(-eccentricity / _ROUND_ECCENTRICITY) / _ROUND_ECCENTRICITY
        of_others = beta * (1 - eccentricity / _MOST_ECCENTRICITY) ** (beta - 1)
        return rounded * of_round + (1 - rounded) * of_others / _MOST_ECCENTRICITY


def check_prior(given: object) -> OrbitPrior | None:
    """A ``prior=`` argument."""
    if given is None or isinstance(given, OrbitPrior):
        return given
    raise InputError(f"prior must be a paired.OrbitPrior, not {given!r}.")


@cache
def quasi_random(log2_size: int) -> Floats:
    """Rows of uniform numbers that fill their cube evenly: for an orbit, and a last for its mass.

    This is Richtmyer's sequence. SciPy's Sobol points take longer to import than a fit takes.
    """
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])[:, None]
    return (0.5 + steps * np.arange(2**log2_size)) % 1


def _tides(period: Floats) -> tuple[Floats, Floats]:
    """The share of orbits that are round, and β of the others' (1 − e/e_max)^(β − 1)."""
    least, most = _ROUND_SHARES
    rounded = least + (most - least) / (1 + (period / _TIDAL_PERIOD) ** 4)
    return rounded, _BETA + _BETA_PERIOD / period


def _lightest_dwarf(primary: Floats | float) -> Floats:
    # Beside the very lightest primaries, some that shine are brown dwarfs.
    return np.minimum(LIGHTEST_STAR, np.divide(primary, 2))


def _ratio_cdf(ratio: Floats, low: float, high: float) -> Floats:
    return _ramp(ratio, low, max(high, low * (1 + 1e-9)))


def _ramp(value: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.clip((value - low) / (high - low), 0, 1)


def _range(name: str, given: object, unit: str, least: float, most: float) -> Range | None:
    if given is None:
        return None
    _, (ends,) = broadcast_numbers(**{name: (given, unit)})
    if len(ends) not in (1, 2) or not least <= ends[0] <= ends[-1] <= most:
        raise InputError(
            f"{name} must be one value, or a low and a high one, from {least:g} to "
            f"{f'{most:g} {unit}'.strip()}, not {given!r}."
        )
    return float(ends[0]), float(ends[-1])


def _number(name: str, given: object, unit: str, least: float, most: float) -> float:
    _, (values,) = broadcast_numbers(**{name: (given, unit)})
    if len(values) != 1 or not least <= values[0] <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {given!r}.")
    return float(values[0])


def check_choice(name: str, given: object, choices: object) -> object:
    """One of the words that a ``Literal`` lists."""
    if not isinstance(given, str) or given not in get_args(choices):
        allowed = ", ".join(map(repr, get_args(choices)))
        raise InputError(f"{name} must be one of {allowed}, not {given!r}.")
    return given


DEFAULT_PRIOR = OrbitPrior()
