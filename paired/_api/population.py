"""`completeness` and `binary_fraction`: the companions that would be found, and that are there."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self, TypeAlias

import numpy as np
from astropy.table import Table

from paired._api.limits import measure, read_geometry
from paired._api.pipeline import FETCH_CURE, Options, needs_archive
from paired._api.sample import Files, Sample, SampleTask
from paired._api.simulation import PAPER_POPULATION, PAPER_SYSTEMS, simulation_prior
from paired._core.arrays import Bools, Floats, Ints, in_unit
from paired._core.errors import InputError, warn
from paired._core.flags import Flag
from paired._core.gaia import is_partly_resolved
from paired._core.public import public
from paired._core.settings import Choices, Epoch, MapChoice, Method, Radius, Settings
from paired._inference.completeness import (
    Bins,
    Injections,
    Sensitivity,
    count_recovered,
    hosts_for_injection,
    sensitivity,
)
from paired._inference.fraction import (
    MOST_NOISE_ERROR,
    NOISY_BY_NATURE,
    fit_mixture,
    lacks_wobbles,
    misfits,
)
from paired._inference.measured import Measured
from paired._model.observe import Hosts
from paired._model.population import ListedOrbits, Population
from paired._model.prior import CompanionLight, OrbitPrior
from paired._results.attach import attach
from paired._results.population import AXES, BinaryFraction, bin_columns, decades
from paired._tables.frames import TableLike, as_table
from paired._tables.physical import (
    Numbers,
    check_count,
    exact_ids,
    make_rng,
    read_argument,
    read_column,
    repeated_rows,
    require_values,
)
from paired._tables.view import GaiaView

_PAPER_AXES, _PAPER_RATIOS = (0.01, 1000.0), (1e-4, 1.0)
_OF_PERIOD = {"period", "period_distribution"}
_SUN_COLOUR = 0.82
_PHOTOMETRY = ("bp_rp", "phot_g_mean_mag")
_OF_HOSTS = (*_PHOTOMETRY, "parallax", "rv_nb_transits", "rv_time_duration")
_MOST_BINS = 20_000_000
_CONSTRAINED_SHARE = 0.5

_By: TypeAlias = "str | Sequence[str] | Mapping[str, Numbers | None] | None"


@public
def completeness(
    stars: TableLike | None = None,
    *,
    by: _By = None,
    mass_ratio: "Numbers | None" = None,
    semimajor_axis: "Numbers | None" = None,
    period: "Numbers | None" = None,
    eccentricity: float | None = None,
    inclination: "Numbers | None" = None,
    mass: "Numbers | None" = None,
    injections: int = 1_000_000,
    seed: int | np.random.Generator | None = 0,
    companion_light: CompanionLight | None = None,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> Table:
    """The share of companions that `~PairedMixin.binaries` would select, by injection and recovery.

    Parameters
    ----------
    stars : table or row, optional
        The stars that get the companions: anything that `annotate` takes, or a table with no more
        than ``bp_rp`` and ``phot_g_mean_mag``. Each keeps its
        own noise, ``rv_nb_transits`` and ``rv_time_duration``; without those columns, they are
        drawn as in `simulate`. The default is Sun-like stars spread evenly from G = 5 to 15.
    by : str, list of str or dict, optional
        What to bin by: any of ``mass_ratio``, ``companion_mass``, ``semimajor_axis``, ``period``,
        ``semiamplitude``, ``noise``, ``rv_nb_transits``, ``phot_g_mean_mag`` and ``star``. A dict
        gives each its bin edges, or None for the usual ones. An empty list gives one row. The
        default is whichever of the separation and the mass ratio are ranges.
    mass_ratio, semimajor_axis, period : float, `~astropy.units.Quantity` or a pair of them
        One value, or the ends of a log-uniform range. Give `semimajor_axis` (AU) or `period`
        (days), not both. The defaults are the prior's if it has a range, or else 0.01 to 1000 AU
        and ratios of 0.0001 to 1.
    eccentricity : float, optional
        The default is the prior's.
    inclination : float or `~astropy.units.Quantity`, optional
        In degrees. The default is the prior's.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The primaries' masses. The default is the column ``mass``, else a rough value from colour.
    injections : int
        The number of companions, shared evenly among the stars.
    seed : int or `~numpy.random.Generator`, optional
        Seeds the injections.
    companion_light, prior
        As for `simulate`.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`. Without `fetch_all`, only a table that lacks the photometry is
    release : {"dr3", "dr4"}, optional
        As for `annotate`.
        looked up.

    Returns
    -------
    `~astropy.table.Table`
        One row for each bin, with its centre and edges, the number ``injected``, the share
        ``recovered``, and the share that DR3 would have ``withheld``, which counts as missed.
    """
    task = HostsTask.of(locals())
    injections, rng = check_count(injections, "injections"), make_rng(seed)
    geometry = read_geometry(locals())
    prior = simulation_prior(task.settings, PAPER_SYSTEMS, companion_light, **geometry)
    ranges = _read_ranges(mass_ratio, semimajor_axis, period, prior)
    edges = _read_bins(by, ranges, prior)
    task = replace(task, wants_ids="star" in edges, wants_transits=isinstance(stars, Files))
    sample, settings = task.gather(_sun_like() if stars is None else stars), task.settings
    known = sample.stars
    hosts = hosts_for_injection(known, sample.mass, settings)
    draws_transits = "n_transits" not in sample.known
    usable = _usable_rows(hosts, draws_transits)
    bins = Bins(_with_stars(edges, len(hosts)))
    plan = Injections(injections, ranges, prior)
    count_recovered(known, hosts, usable, plan, bins, settings, rng)

    record = {name: ends.tolist() for name, ends in ranges.items()} | {
        **geometry,
        "light": prior.light,
        **settings.record,
    }
    if draws_transits and stars is not None:
        record["transits"] = "drawn"
    added = bin_columns(bins.edges, bins.counts, sample.ids)
    return attach(Table(), added, step="completeness", settings=record)


@dataclass(frozen=True)
class HostsTask(SampleTask):
    """The task of reading stars that are to be given companions, measured by Gaia or not."""

    wants_ids: bool = False
    wants_transits: bool = False  # whether they are looked up sooner than drawn

    def reads(self) -> tuple[str, ...]:
        """The Gaia columns that bear on a host's noise and its transits."""
        return _OF_HOSTS if self.settings.method == "paper" else super().reads()

    def needs_archive(self, table: Table) -> bool:
        """Whether the table lacks DR3's photometry, or more was asked for."""
        if not needs_archive(table, self.settings):
            return False
        view, asked = GaiaView(table, self.settings.columns), self.settings
        wants_more = asked.fetch_all or asked.radius is not None or asked.epoch is not None
        lacks_transits = self.wants_transits and bool(view.absent(["rv_nb_transits"]))
        return wants_more or lacks_transits or self._lacks_gaia(view)

    def fill_gaps(self, table: Table) -> Table:
        """The table with the archive's columns. One that names no stars makes do without."""
        if not self.needs_archive(table):
            return table
        from paired._archive.identify import NoTargetsError

        try:
            return super().fill_gaps(table)
        except NoTargetsError:
            if self._lacks_gaia(GaiaView(table, self.settings.columns)):
                raise
            return table

    def read(self, table: Table) -> Sample:
        """The values of a table that has Gaia's photometry."""
        view = self.view(table)
        view.require(_PHOTOMETRY, FETCH_CURE)
        ids = exact_ids(view) if self.wants_ids else None
        return Sample.of(view.stars(self.reads()), self.mass.read(table), ids)

    @staticmethod
    def _lacks_gaia(view: GaiaView) -> bool:
        return bool(view.layout.other_release or view.layout.is_refuted or view.absent(_PHOTOMETRY))


@public
def binary_fraction(
    stars: TableLike,
    *,
    population: "TableLike | Mapping[str, Numbers] | None" = None,
    mass: "Numbers | None" = None,
    include_faint: bool = False,
    noise_error: float = 0.1,
    companion_light: CompanionLight | None = None,
    method: Method = "all",
    noise_map: MapChoice = None,
    spread: bool = True,
    prior: OrbitPrior | None = None,
    columns: Choices | None = None,
    overwrite_columns: bool = False,
    fetch: bool = True,
    fetch_all: bool = False,
    tap_url: str | None = None,
    radius: "Radius | None" = None,
    epoch: "Epoch | None" = None,
    release: str | None = None,
) -> BinaryFraction:
    """The posterior of a sample's binary fraction, from the likelihood of every star's scatter.

    Give it the whole sample: a cut on p, on the velocity error or on ``ruwe`` biases the answer.

    Parameters
    ----------
    stars : table
        Anything that `annotate` takes, or gives. Of a Dask DataFrame or an LSDB catalogue, only
        the values that are needed are gathered.
    population : table, optional
        What counts as a binary: one orbit in each row, with ``period``, ``mass_ratio`` and, if you
        like, ``eccentricity`` and ``weight``. The default is the prior's orbits; unless it has
        ranges of its own, from 1 to 10,000 days, with mass ratios uniform from 0.1 to 1.
    mass : float, array-like or `~astropy.units.Quantity`, optional
        The primaries' masses. The default is the column ``mass``, else a rough value from colour.
    include_faint : bool
        Whether to use stars beyond G_RVS = 12, whose error is not a sample scatter.
    noise_error : float
        How far, in ln σ, the whole sample's noise may lie from the map (one standard deviation, at
        most 0.2). The level and spread of the noise are fitted along with the fraction, and
        so is the share of active stars whose noise is far higher, unless `method` is "paper". 0
        takes the noise as exact.
    companion_light, prior
        As for `simulate`.
    method, noise_map, spread, columns, overwrite_columns, fetch, fetch_all, tap_url, radius, epoch
        As for `annotate`.
    release : {"dr3", "dr4"}, optional
        As for `annotate`.

    Returns
    -------
    `BinaryFraction`
        Print it for a summary.
    """
    task = SampleTask.of(locals())
    question = FractionQuestion.of(locals(), task.settings)
    gathered = task.gather(stars)
    return question.answer(measure(gathered.stars, gathered.mass, task.settings), gathered)


@dataclass(frozen=True)
class FractionQuestion:
    """What counts as a binary, and which stars are trusted how far."""

    orbits: Population
    include_faint: bool
    noise_error: float
    settings: Settings

    @classmethod
    def of(cls, options: Options, settings: Settings) -> Self:
        """From the arguments of `binary_fraction`, checked before anything is fetched."""
        error, listed = options["noise_error"], options["population"]
        if not (isinstance(error, Real) and 0 <= float(error) <= MOST_NOISE_ERROR):
            raise InputError(f"noise_error must be from 0 to {MOST_NOISE_ERROR}, not {error!r}.")
        prior = simulation_prior(settings, PAPER_POPULATION, options["companion_light"])
        orbits = Population(prior, None if listed is None else _read_population(listed))
        return cls(orbits, options["include_faint"], float(error), settings)

    def choose(self, sample: Measured, gathered: Sample) -> tuple[Bools, dict[str, int]]:
        """Which stars are used, and how many are not, by reason."""
        # Tables of planets list a star once for each.
        ids, used, left_out = gathered.ids, np.ones(len(sample), bool), {}
        reasons = {
            "repeated": ~used if ids is None else repeated_rows(ids),
            "no p-value": np.isnan(sample.pvalue),
            "faint method": sample.is_faint & (not self.include_faint),
            # Light from a second image shifts the lines with the scan's angle, whatever the orbit.
            "partly resolved": is_partly_resolved(gathered.stars.multi_peak),
        }
        for reason, rows in reasons.items():
            if count := int((used & rows).sum()):
                left_out[reason] = count
            used &= ~rows
        return used, left_out

    def answer(self, sample: Measured, gathered: Sample, lead: str = "") -> BinaryFraction:
        """The fraction among some stars. A warning begins with `lead`."""
        used, left_out = self.choose(sample, gathered)
        require_stars(used, left_out)
        sample = sample[used]
        found = sensitivity(gathered.stars[used], sample.hosts, self.orbits, self.settings)
        mixture = fit_mixture(sample, self.orbits, self.noise_error, found.clipped)
        if mixture.is_strained:
            warn(
                f"{lead}These stars' noise is {mixture.noise_factor:.2f} times the map's and its "
                f"spread {mixture.spread_factor:.2f} times, more than noise_error allows for. The "
                "fraction may be biased: raise noise_error, or fit a noise map to stars like these."
            )
        result = BinaryFraction(
            fraction=mixture.fraction,
            density=mixture.density,
            n_stars=len(sample),
            left_out=left_out,
            cautions={
                str(flag.name): count
                for flag in NOISY_BY_NATURE
                if (count := int(np.count_nonzero(sample.flags & flag)))
            },
            noise_factor=mixture.noise_factor,
            spread_factor=mixture.spread_factor,
            by_period=_period_table(found),
            untested=int(np.count_nonzero(sample.flags & Flag.ACTIVITY_UNTESTED)),
        )
        odd = misfits(sample, found.selected)
        if lacks_wobbles(sample, result.interval()[0] * found.wobbling):
            odd.append("too few have a high ruwe (as after a cut on it)")
        if odd:
            warn(
                f"{lead}The model does not fit the stars that it takes for binaries: "
                f"{' and '.join(odd)}. The fraction may be biased. They may be active stars, which "
                "the photometric columns would show (fetch_all=True), or binaries of another "
                "population (prior=)."
            )
        return result


def _sun_like() -> Table:
    g = np.arange(5.005, 15, 0.01)
    return Table({"bp_rp": np.full(len(g), _SUN_COLOUR), "phot_g_mean_mag": g})


def _read_ranges(
    mass_ratio: object, semimajor_axis: object, period: object, prior: OrbitPrior
) -> dict[str, Floats]:
    """Those that are drawn evenly in their logarithm. What they leave out is the prior's."""
    if semimajor_axis is not None and period is not None:
        raise InputError("Give semimajor_axis or period, not both.")
    if semimajor_axis is None and period is None and not prior._changes().keys() & _OF_PERIOD:
        semimajor_axis = _PAPER_AXES
    if mass_ratio is None and not prior._chooses("mass_ratio"):
        mass_ratio = _PAPER_RATIOS
    given = {"semimajor_axis": semimajor_axis, "period": period, "mass_ratio": mass_ratio}
    ranges = {}
    for name, value in given.items():
        if value is None:
            continue
        ends = read_argument(value, name)
        if len(ends) > 2 or ends[0] > ends[-1] or ends[0] == 0 < ends[-1]:
            raise InputError(
                f"{name} must be one value, or the low and high ends of a range above 0, not "
                f"{value}. For bins of your own, use by={{{name!r}: edges}}."
            )
        ranges[name] = ends[[0, -1]]
    return ranges


def _read_bins(by: _By, ranges: dict[str, Floats], prior: OrbitPrior) -> dict[str, Floats]:
    """The edges of each axis. Those of ``star`` are left for `_with_stars`."""
    if "semimajor_axis" not in ranges:
        ranges = {"period": np.array(prior._periods)} | ranges
    if prior.mass_ratio and "mass_ratio" not in ranges:
        ranges = ranges | {"mass_ratio": np.array(prior.mass_ratio)}
    spanned = {name: decades(*ends) for name, ends in ranges.items() if ends[1] > ends[0]}
    by = list(spanned) if by is None else by
    if isinstance(by, str) or not isinstance(by, Iterable):
        by = [by]
    edges = {}
    for name, given in (by if isinstance(by, Mapping) else dict.fromkeys(by)).items():
        if name not in AXES:
            raise InputError(f"by takes any of {', '.join(AXES)}, not {name!r}.")
        if name == "star":
            edges[name] = np.arange(2.0)
        else:
            usual = spanned.get(name, AXES[name].usual_edges)
            edges[name] = read_edges(usual if given is None else given, name, AXES[name].unit)
    return edges


def _with_stars(edges: dict[str, Floats], stars: int) -> dict[str, Floats]:
    if "star" in edges:
        edges = edges | {"star": np.arange(stars + 1.0)}
    if (bins := math.prod(len(each) - 1 for each in edges.values())) > _MOST_BINS:
        raise InputError(f"by asks for {bins:,} bins; the most is {_MOST_BINS:,}. Use fewer.")
    return edges


def read_edges(given: object, name: str, unit: str | None) -> Floats:
    """The edges of some bins, in `unit`."""
    edges = in_unit(given, unit, f"The bin edges of {name}")
    if len(edges) < 2 or not (np.isfinite(edges).all() and (np.diff(edges) > 0).all()):
        raise InputError(
            f"The bin edges of {name} must be two or more rising numbers, not {given}."
        )
    return edges


def _usable_rows(hosts: Hosts, draws_transits: bool) -> Ints:
    usable = np.flatnonzero(~np.isnan(hosts.ln_sigma) & ((hosts.n_transits > 0) | draws_transits))
    reason = "they are off the noise map, or lack photometry or 3 transits"
    if not len(usable):
        raise InputError(f"None of the {len(hosts):,} stars can be scored: {reason}.")
    if len(usable) < len(hosts):
        warn(f"{len(hosts) - len(usable):,} of {len(hosts):,} stars are left out: {reason}.")
    return usable


def _read_population(given: object) -> ListedOrbits:
    """The orbits that a table lists."""
    table = as_table(given)
    view = GaiaView(table)
    view.require(("period", "mass_ratio"), "A population lists one orbit in each row.")
    period, mass_ratio, eccentricity, weight = (
        read_column(table, name, {"period": view.name_of("period")})
        for name in ("period", "mass_ratio", "eccentricity", "weight")
    )
    if np.isnan(weight).all():
        weight = np.ones(len(table))
    for name, values in {"period": period, "mass_ratio": mass_ratio, "weight": weight}.items():
        require_values(values, f"The population's {name}")
    if not mass_ratio.all() or not weight.any():
        raise InputError(
            "A population lists binaries only: every mass_ratio must be above 0, and some weight."
        )
    return ListedOrbits.of(period, mass_ratio, eccentricity, weight)


def require_stars(used: Bools, left_out: dict[str, int]) -> None:
    """Refuse a sample of which no star is used."""
    if not used.any():
        counts = ", ".join(f"{reason}: {count:,}" for reason, count in left_out.items())
        cure = " include_faint=True admits faint stars." if "faint method" in left_out else ""
        if "partly resolved" in left_out:
            cure += " Without the column ipd_frac_multi_peak, partly resolved pairs are used."
        raise InputError(f"No star can be used ({counts or 'the table is empty'}).{cure}")


def _period_table(found: Sensitivity) -> Table:
    table = Table(
        {
            "period_low": found.periods[0],
            "period_high": found.periods[1],
            "semimajor_axis_low": found.axes[0],
            "semimajor_axis_high": found.axes[1],
            "share": found.share,
            "recovered": found.recovered,
            "withheld": found.withheld,
            "constrained": found.recovered >= _CONSTRAINED_SHARE,
        },
        units=["d", "d", "AU", "AU", None, None, None, None],
    )
    for name in table.colnames[:-1]:
        table[name].format = ".5g" if name.startswith("period") else ".2f"
    return table
