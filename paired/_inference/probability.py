"""The probability of a stellar companion, from a star's velocities and its ``ruwe`` together.

Its rivals are a single star, and a single star with the jitter that its other columns allow.
"""

import numpy as np

from paired._core.arrays import Bools, Floats, Ints
from paired._core.gaia import CANDIDATE_PVALUE, is_partly_resolved
from paired._core.settings import DEFAULT_BELOW
from paired._core.stars import Evidence, Jitter, Stars
from paired._model import calibration, likelihood, odds
from paired._model.odds import CLASSES, JITTER, SINGLE, OddsTables
from paired._model.prior import OrbitPrior
from paired._model.ruwe import RuweNoise
from paired._model.semiamplitudes import single_star_width
from paired._model.stellar import is_above_dwarfs, mass_by_colour
from paired._model.tail import ln_scatter_ratio

_MEDIAN_RMS, _RMS_SLOPE = 1.3, 0.8  # km/s: the share of binaries that a jitter hides is logistic


def probability_of_binary(
    stars: Stars,
    evidence: Evidence,
    is_known: Bools,
    spots: Jitter,
    pulsation: Jitter,
    prior: OrbitPrior,
) -> Floats:
    """For stars that have a p-value, of which Gaia has itself found those that are `is_known`.

    `spots` is any jitter that has the shape of noise.
    """
    tables = odds.odds_tables(prior, stars.release)
    is_giant = is_above_dwarfs(stars.bp_rp, stars.g, stars.parallax)
    ln_scale = np.log(np.where(is_giant, odds.PRIMARIES[1][0], mass_by_colour(stars.bp_rp))) / 3
    n, error = evidence.n_transits, evidence.ln_sigma_err
    ln_excess = ln_scatter_ratio(evidence.error, n, evidence.ln_sigma, stars.release)
    excess = odds.excess_coordinate(ln_excess, single_star_width(n, error))
    cadence = (is_giant.astype(np.intp), _node(odds.TRANSITS, n), _node(odds.NOISE_ERRORS, error))

    def of_velocity(rows: Ints | slice, ln_noise: Floats) -> np.ndarray:
        nodes = (*(node[rows] for node in cadence), likelihood.nearest(odds.LN_NOISES, ln_noise))
        return _look_up(tables.velocity, nodes, odds.EXCESSES, excess[rows])

    # A faint star's error shows only a part of an orbit.
    ln_noise = evidence.ln_sigma - ln_scale - np.log(calibration.FAINT_RESPONSE) * evidence.faint
    velocity = of_velocity(slice(None), ln_noise)
    weights = tables.share.take(cadence[0], axis=0) * _of_astrometry(
        stars, tables, cadence[0], ln_scale
    )
    binary = np.einsum("sc,sc->s", velocity[:, :CLASSES], weights).astype(np.float64)
    single = velocity[:, SINGLE].astype(np.float64)
    # The outlier may be a periastron, or the lines of a twin.
    rows = np.flatnonzero(evidence.outlier)
    of_outlier = np.take(calibration.OUTLIER_ODDS, stars.chisq_pvalue[rows] < CANDIDATE_PVALUE)
    binary[rows] += of_outlier * weights[rows].sum(axis=1) * single[rows]

    for jitter, is_like_noise in (spots, True), (pulsation, False):
        rows = np.flatnonzero(jitter.share)
        share, usual = jitter.share[rows], jitter.usual[rows]
        jittery = of_velocity(rows, evidence.ln_sigma[rows] - np.log(usual))[:, JITTER]
        if is_like_noise:
            jittery = jittery / shape_odds(evidence[rows], prior)
        # A binary may have the jitter too, which then hides its orbit if that is the smaller.
        hidden = weights[rows].sum(axis=1) / (1 + (_MEDIAN_RMS / usual) ** _RMS_SLOPE)
        is_swamped = 1 / (1 + np.exp(2 * (ln_excess[rows] + evidence.ln_sigma[rows])) / usual**2)
        binary[rows] = (1 - share * is_swamped) * binary[rows] + share * hidden * jittery
        single[rows] = (1 - share) * single[rows] + share * jittery

    binary *= calibration.BINARY_FRACTION * np.where(is_known, calibration.GAIAS_OWN_ODDS, 1)
    return binary / (binary + (1 - calibration.BINARY_FRACTION) * single)


def shape_odds(stars: Evidence, prior: OrbitPrior) -> Floats:
    """How much likelier each star's range over its rms is for an orbit than for noise, or 1."""
    result = np.ones(len(stars))
    # Only an excess has a shape of its own.
    has_excess = stars.log10_pvalue < np.log10(DEFAULT_BELOW)
    rows = np.flatnonzero(has_excess & (stars.amplitude > 0) & ~stars.outlier)
    stars, n = stars[rows], stars.n_transits[rows]
    of_orbits = odds.odds_tables(prior, stars.release).shapes[_node(odds.TRANSITS, n)]
    noise_fraction = np.exp(stars.ln_sigma) / np.sqrt(stars.variance)
    of_orbit, of_noise = (
        likelihood.of_shape(n, stars.ln_shape, fraction) for fraction in (noise_fraction, 1 + 0 * n)
    )
    result[rows] = np.einsum("sc,sc->s", of_orbit, of_orbits) / of_noise[:, 0]
    return result


def _of_astrometry(stars: Stars, tables: OddsTables, primary: Ints, ln_scale: Floats) -> np.ndarray:
    """The likelihood of each ruwe by class, over a single star's; 1 where there is none."""
    like = RuweNoise.of(stars.bp_rp, stars.g, stars.parallax)
    is_usable = like.is_usable(stars.ruwe, stars.parallax)
    ruwe, parallax = (np.where(is_usable, each, 1) for each in (stars.ruwe, stars.parallax))
    ln_nearness = np.log(parallax / like.noise) + ln_scale - like.ln_centre
    nodes = (
        primary,
        is_partly_resolved(stars.multi_peak).astype(np.intp),
        _node(odds.RUWE_WIDTHS, like.ln_width),
        likelihood.nearest(odds.LN_NEARNESS, ln_nearness),
    )
    excess = odds.excess_coordinate(np.log(ruwe) - like.ln_centre, like.ln_width)
    ratios = _look_up(tables.astrometry, nodes, odds.RUWE_EXCESSES, excess)
    ratios[~is_usable] = 1
    return ratios


def _node(nodes: np.ndarray, values: Floats) -> Ints:
    """The nearest in the logarithm. With so few nodes, counting is quicker than a search."""
    return (values > np.sqrt(nodes[1:] * nodes[:-1])[:, None]).sum(axis=0, dtype=np.int8)


def _look_up(table: np.ndarray, nodes: tuple[Ints, ...], axis: Floats, value: Floats) -> np.ndarray:
    """exp of a table of logarithms: at whole `nodes`, and linear along the `axis` after them."""
    position = ((value - axis[0]) / (axis[1] - axis[0])).clip(0, len(axis) - 1.001)
    before = position.astype(np.intp)
    row = before.copy()
    for node, stride in zip(nodes, table.strides, strict=False):
        row += node * np.intp(stride // table.strides[-2])
    rows = table.reshape(-1, table.shape[-1])
    low, high = rows.take(row, axis=0), rows.take(row + 1, axis=0)
    high -= low
    high *= (position - before).astype(np.float32)[:, None]
    return np.exp(np.add(low, high, out=low), out=low)
