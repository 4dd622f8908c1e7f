"""Inject companions, and count those that `PairedMixin.binaries` would select."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.gaia import CANDIDATE_PVALUE, HIGH_RUWE, MAX_TRANSITS
from paired._core.runtime import progress_bar
from paired._core.settings import Settings
from paired._core.stars import Evidence, Scores, Stars, Verdict
from paired._inference.evidence import weigh
from paired._inference.score import score
from paired._model.cadence import draw_duration, draw_transits, draw_visits
from paired._model.kepler import period_of, semimajor_axis_of
from paired._model.observe import Hosts, Observed, Systems, observe, observe_ruwe
from paired._model.population import Population
from paired._model.prior import ORBIT_DIMENSIONS, CompanionLight, Companions, OrbitPrior
from paired._model.ruwe import possible_ruwe
from paired._noise import FittedNoise, faint_error
from paired._noise.own import lacks_epochs

_BLOCK = 2**20
_INJECTIONS, _BINS_PER_DECADE = 2**15, 2  # for a population's sensitivity
_WOBBLES = 2048  # of those injections, whose ruwe is worked out too
_CLEAR_ORBIT = 4.0  # K/σ: an outlier in a weaker one is the noise's


@dataclass(frozen=True)
class Injections:
    """The companions to inject: log-uniform in `ranges`, with all else from the prior."""

    count: int
    ranges: dict[str, Floats]  # the ends of any of mass_ratio, and period or semimajor_axis
    prior: OrbitPrior


@dataclass(frozen=True)
class Sensitivity:
    """A population's share in each range of period, and what becomes of that share."""

    periods: Floats  # two rows, of low and high edges
    axes: Floats
    share: Floats
    recovered: Floats
    withheld: Floats
    clipped: float  # of the orbits that would show, the share lost as outlier transits
    selected: Evidence  # of the simulated binaries that were recovered
    wobbling: float  # the share of the published ones with a high ruwe, of stars that have one


class Bins:
    """Numbers injected, recovered and withheld. A bin holds its lower edge; the last holds both."""

    def __init__(self, edges: dict[str, Floats]) -> None:
        self.edges = edges
        self.counts = np.zeros((3, math.prod(len(each) - 1 for each in edges.values())), np.int64)

    def add(self, values: Mapping[str, np.ndarray], recovered: Bools, withheld: Bools) -> None:
        """Count more companions. Those outside the edges are dropped."""
        cell, inside = np.zeros(len(recovered), np.int64), np.ones(len(recovered), bool)
        for name, edges in self.edges.items():
            inside &= (values[name] >= edges[0]) & (values[name] <= edges[-1])
            cell = cell * (len(edges) - 1) + np.searchsorted(edges[1:-1], values[name], "right")
        for out, rows in zip(self.counts, (True, recovered, withheld), strict=True):
            out += np.bincount(cell[inside & rows], minlength=len(out))


def count_recovered(
    stars: Stars,
    hosts: Hosts,
    usable: Ints,
    plan: Injections,
    bins: Bins,
    settings: Settings,
    rng: np.random.Generator,
) -> None:
    """Share the companions evenly among the `usable` rows of `hosts`, and count them in `bins`."""
    if plan.count < len(usable):
        usable = rng.permutation(usable)
    with progress_bar(plan.count, "Injecting", "systems") as progress:
        for start in range(0, plan.count, _BLOCK):
            rows = usable[np.arange(start, min(start + _BLOCK, plan.count)) % len(usable)]
            chosen = with_transits(hosts[rows], settings, rng)
            systems = _draw_systems(chosen, plan, rng)
            seen, scores = inject(stars[rows], systems, plan.prior.light, settings, rng)
            companions, period = systems.companions, systems.orbits.period
            total_mass = chosen.mass * (1 + companions.mass_ratio)
            values = {
                "mass_ratio": companions.mass_ratio,
                "companion_mass": chosen.mass * companions.mass_ratio,
                "semimajor_axis": semimajor_axis_of(period, total_mass),
                "period": period,
                "semiamplitude": seen.semiamplitude,
                "noise": seen.sigma,
                "rv_nb_transits": chosen.n_transits,
                "phot_g_mean_mag": stars.g[rows],
                "star": rows,
            }
            bins.add(values, is_selected(scores), np.isnan(seen.error))
            progress.update(len(rows))


def sensitivity(
    stars: Stars, hosts: Hosts, population: Population, settings: Settings
) -> Sensitivity:
    """Where the binaries lie in period, and how many of them these stars would show."""
    rng = np.random.default_rng(0)
    uniform = rng.random((ORBIT_DIMENSIONS + 1, _INJECTIONS))
    uniform[0] = (np.arange(_INJECTIONS) + 0.5) / _INJECTIONS
    # The fraction rests on this, and must not on the order of the rows.
    rows = np.lexsort((stars.g, stars.error))[rng.integers(len(hosts), size=_INJECTIONS)]
    chosen, orbits = with_transits(hosts[rows], settings, rng), population.orbits(uniform)
    companions = population.companions(uniform, chosen.mass)
    systems = Systems(chosen, companions, orbits)
    seen, scores = inject(stars[rows], systems, population.prior.light, settings, rng)
    recovered, significant = is_selected(scores), scores.evidence.pvalue < CANDIDATE_PVALUE

    cell = np.floor(np.log10(orbits.period) * _BINS_PER_DECADE)
    cells, which, counts = np.unique(cell, return_inverse=True, return_counts=True)
    edges = 10 ** (np.stack([cells, cells + 1]) / _BINS_PER_DECADE)
    axes = semimajor_axis_of(edges, np.median(chosen.mass * (1 + companions.mass_ratio)))
    flagged, withheld = (
        np.bincount(which, part) / counts for part in (recovered, np.isnan(seen.error))
    )
    is_clear = seen.semiamplitude > _CLEAR_ORBIT * seen.sigma
    lost = np.sum(scores.evidence.outlier & ~significant & is_clear)
    clipped = float(lost / max(lost + significant.sum(), 1))
    some = np.flatnonzero(possible_ruwe(stars.ruwe[rows]) & ~np.isnan(seen.error))
    some = some[:: len(some) // _WOBBLES + 1]
    ruwe = observe_ruwe(stars[rows[some]], systems[some], population.prior.light, rng)
    wobbling = float(np.sum(ruwe > HIGH_RUWE) / max(len(some), 1))
    shares = counts / _INJECTIONS, flagged, withheld
    return Sensitivity(edges, axes, *shares, clipped, scores.evidence[recovered], wobbling)


def is_selected(scores: Scores) -> Bools:
    """The rows of `PairedMixin.binaries`."""
    if scores.verdict is None:
        return scores.evidence.pvalue < CANDIDATE_PVALUE
    return scores.verdict == Verdict.BINARY


def inject(
    stars: Stars,
    systems: Systems,
    light: CompanionLight,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Observed, Scores]:
    """Observe the systems, and score them as `paired.annotate` would.

    A star that Gaia has measured is judged by the columns that it has, and any other by them all.
    """
    faint, unmeasured = lacks_epochs(stars), np.isnan(stars.error)
    seen = observe(systems, light, rng)
    if settings.method != "paper":
        seen = as_published(seen, systems.hosts, faint, settings.noise_map)
    observed = replace(
        stars,
        error=seen.error,
        n_transits=systems.hosts.n_transits.astype(np.float64),
        method_used=np.where(faint, 2.0, 1.0),
        amplitude=np.where(unmeasured | (stars.amplitude > 0), seen.amplitude, np.nan),
        chisq_pvalue=np.where(unmeasured | (stars.chisq_pvalue >= 0), seen.chisq_pvalue, np.nan),
        gof=np.where(unmeasured | np.isfinite(stars.gof), seen.gof, np.nan),
    )
    return seen, score(observed, replace(settings, semiamplitude_below=None))


def as_published(seen: Observed, hosts: Hosts, faint: Bools, noise_map: FittedNoise) -> Observed:
    """A faint star has no summaries, and an error with a distribution of its own."""
    error, n = seen.error.copy(), hosts.n_transits.astype(np.float64)
    error[faint] = faint_error(
        noise_map, error[faint], n[faint], hosts.ln_sigma[faint], hosts.release
    )
    amplitude, chisq_pvalue, gof = (
        np.where(faint, np.nan, each) for each in (seen.amplitude, seen.chisq_pvalue, seen.gof)
    )
    return replace(seen, error=error, amplitude=amplitude, chisq_pvalue=chisq_pvalue, gof=gof)


def hosts_for_injection(stars: Stars, mass: Floats, settings: Settings) -> Hosts:
    """Stars with all that is known of their noise, whether Gaia has measured them or not."""
    evidence = weigh(stars, settings)
    return Hosts.of(stars, mass, evidence.ln_sigma, evidence.ln_sigma_err)


def with_transits(hosts: Hosts, settings: Settings, rng: np.random.Generator) -> Hosts:
    """The hosts, with what they lack of their transits drawn. The paper's come one by one."""
    given = np.where(hosts.visits >= 1, np.floor(hosts.visits), np.nan)
    drawn = np.fmax(draw_transits(len(hosts), rng, hosts.release), np.minimum(given, MAX_TRANSITS))
    visits = n = np.where(hosts.n_transits > 0, hosts.n_transits, drawn).astype(np.int64)
    if settings.method != "paper":
        visits = np.minimum(np.where(given >= 1, given, draw_visits(n, hosts.duration, rng)), n)
    # Rounded as its column would be, so that a second simulation starts from the same numbers.
    spans = draw_duration(visits, hosts.release, rng).astype(np.float32)
    duration = np.where(np.isnan(hosts.duration), spans, hosts.duration)
    return replace(hosts, n_transits=n, duration=duration, visits=visits.astype(np.float64))


def _draw_systems(hosts: Hosts, plan: Injections, rng: np.random.Generator) -> Systems:
    uniform = rng.random((ORBIT_DIMENSIONS + 1, len(hosts)))
    drawn = {
        name: low * (high / low if low else 1) ** uniform[-1 if name == "mass_ratio" else 0]
        for name, (low, high) in plan.ranges.items()
    }
    if "mass_ratio" in drawn:
        companions = Companions(drawn["mass_ratio"], drawn["mass_ratio"] <= 1)
    else:
        companions = plan.prior._companions(uniform[-1], hosts.mass)
    if "semimajor_axis" in drawn:
        drawn["period"] = period_of(
            drawn["semimajor_axis"], hosts.mass * (1 + companions.mass_ratio)
        )
    return Systems(hosts, companions, plan.prior._orbits(uniform, drawn.get("period")))
