"""The evidence on each star: its scatter, beside the noise that it would have if it were single.

The error, the amplitude and the χ² test come from the same epochs, so their p-values cannot be
multiplied. Instead the amplitude guards the scatter against outliers, and the test gives the noise.
"""

import numpy as np

from paired._core.arrays import Bools, Floats
from paired._core.flags import Flag, bits
from paired._core.gaia import MIN_TRANSITS, Release, usable_transits
from paired._core.settings import Settings
from paired._core.stars import Evidence, Stars
from paired._model import calibration
from paired._model.likelihood import least_shape, scatter_of_range
from paired._model.tail import log10_pvalue
from paired._noise import NoiseEstimate, look_up, own_noise
from paired._noise.own import epoch_noise, ln_epoch_ratio, stretch_quiet_half

_MOST_AMPLITUDE = 2000.0  # km/s: Gaia searches ±1000
_ROUNDING_STEPS = (0.001, 0.01)  # km/s


def missing_value_flags(stars: Stars) -> np.ndarray:
    """Why each star cannot be scored; 0 if it can."""
    error, n, bp_rp, g = stars.error, stars.n_transits, stars.bp_rp, stars.g
    no_error, no_count = np.isnan(error), np.isnan(n)
    few = (n >= 0) & (n < MIN_TRANSITS) & (n == np.floor(n))
    impossible = ~(no_error | stars.release.possible_error(error)) | ~(
        no_count | few | usable_transits(n)
    )
    return (
        bits(no_error | no_count, Flag.NO_VELOCITY)
        | bits(few, Flag.FEW_TRANSITS)
        | bits(np.isnan(bp_rp) | np.isnan(g), Flag.NO_PHOTOMETRY)
        | bits(impossible | np.isinf(bp_rp) | np.isinf(g), Flag.IMPOSSIBLE_VALUE)
    )


def weigh(stars: Stars, settings: Settings) -> Evidence:
    """The evidence on each star by the method chosen, without flags or K."""
    peers = look_up(settings.noise_map, stars.bp_rp, stars.g, stars.parallax)
    scorable = (missing_value_flags(stars) | (peers.flags & Flag.OFF_MAP)) == 0
    if settings.method == "paper":
        return weigh_error(stars, scorable, peers, settings)
    return weigh_all(stars, scorable, peers, settings)[0]


def weigh_error(
    stars: Stars, scorable: Bools, peers: NoiseEstimate, settings: Settings
) -> Evidence:
    """The paper's evidence: the velocity error beside the map."""
    noise = (peers.ln_sigma, peers.error(settings.spread))
    error = np.where(scorable, stars.error, np.nan)
    return Evidence.of_error(
        stars, *noise, log10_pvalue(error, stars.n_transits, *noise, stars.release)
    )


def weigh_all(
    stars: Stars, scorable: Bools, peers: NoiseEstimate, settings: Settings
) -> tuple[Evidence, np.ndarray, Bools]:
    """The evidence of every column at hand, its cautions, and where Gaia's χ² test was read."""
    own, traits = own_noise(settings.noise_map, stars, peers)
    prior = traits.noise(peers, own)
    error, n, release = np.where(scorable, stars.error, np.nan), stars.n_transits, stars.release
    ln_sigma, ln_sigma_err = prior.ln_sigma.copy(), prior.error(settings.spread).copy()
    faint, bright = scorable & traits.faint, scorable & ~traits.faint

    rows = np.flatnonzero(faint)
    error[rows] = stretch_quiet_half(
        error[rows], n[rows], ln_sigma[rows], 1 / own.faint_squeeze, release
    )

    # Gaia never gives 0 for the other two, so there a table's blanks were filled with it.
    filled = (stars.chisq_pvalue == 0) & ((stars.amplitude == 0) | (stars.gof == 0))
    tested = bright & (stars.chisq_pvalue >= 0) & (stars.chisq_pvalue <= 1) & ~filled
    rows = np.flatnonzero(tested)
    value, width, is_used = epoch_noise(
        stars[rows], ln_sigma[rows], prior[rows].error(True), traits.broad[rows], own
    )
    ln_sigma[rows[is_used]], ln_sigma_err[rows[is_used]] = value[is_used], width[is_used]

    amplitude, outlier = usable_amplitude(stars, bright), np.zeros(len(stars), bool)
    rows = np.flatnonzero(amplitude > 0)
    outlier[rows] = has_outlier(error[rows], n[rows], amplitude[rows], ln_sigma[rows], release)

    rows = np.flatnonzero(outlier)
    scatter = scatter_of_range(amplitude[rows], n[rows])
    error[rows] = release.catalog_error(scatter**2, n[rows])
    ln_sigma[rows] = np.fmax(
        prior.ln_sigma[rows], _least_noise(stars[rows], scatter, tested[rows]) + own.epoch_bias
    )
    ln_sigma_err[rows] = np.hypot(prior[rows].error(settings.spread), calibration.RANGE_ERROR)

    # As the table will hold them, so that K can be worked out again from it.
    error, ln_sigma, ln_sigma_err = (
        values.astype(np.float32).astype(np.float64) for values in (error, ln_sigma, ln_sigma_err)
    )
    evidence = Evidence(
        error,
        n,
        ln_sigma,
        ln_sigma_err,
        stars.duration,
        log10_pvalue(error, n, ln_sigma, ln_sigma_err, release),
        amplitude,
        stars.visibility_periods,
        faint,
        outlier,
        release,
    )
    guessed = bits(traits.guessed & (traits.heat > 0) & ~tested, Flag.NOISE_GUESSED)
    return evidence, prior.flags | bits(outlier, Flag.OUTLIER_TRANSIT) | guessed, tested


def usable_amplitude(stars: Stars, bright: Bools) -> Floats:
    """The amplitude of the bright stars, but NaN for one that Gaia cannot have published."""
    amplitude = np.full(len(stars), np.nan)
    rows = np.flatnonzero(bright & (stars.amplitude > 0) & (stars.amplitude < _MOST_AMPLITUDE))
    given, n = stars.amplitude[rows], stars.n_transits[rows]
    # The two extremes alone make this much scatter. It is halved for the sake of rounded errors.
    least = given**2 / (2 * (n - 1))
    most = stars.release.sample_variance(
        stars.error[rows] + rounding_step(stars.error[rows]) / 2, n
    )
    amplitude[rows] = np.where(most >= least / 2, given, np.nan)
    return amplitude


def has_outlier(
    error: Floats, n: Floats, amplitude: Floats, ln_sigma: Floats, release: Release
) -> Bools:
    """Whether the scatter is too large for epochs that span only the amplitude."""
    lowest = np.maximum(error - rounding_step(error) / 2, release.min_error)
    scatter, sigma = np.sqrt(release.sample_variance(lowest, n)), np.exp(ln_sigma)
    # A scatter within the noise needs no explaining, and must be impossible to count.
    least = np.where(scatter > sigma, least_shape(n, amplitude / sigma), 2)
    return amplitude < least * scatter * np.sqrt(1 - 1 / n)


def _least_noise(stars: Stars, scatter: Floats, tested: Bools) -> Floats:
    """The least that ln σ can be, since an outlier can only have added to Gaia's χ². Else NaN."""
    least, known = np.full(len(stars), np.nan), tested & (stars.chisq_pvalue > 0)
    ratio = ln_epoch_ratio(stars.chisq_pvalue[known], stars.n_transits[known])
    least[known] = np.log(scatter[known]) - ratio
    return least


def rounding_step(error: Floats) -> Floats:
    """The step to which each error looks rounded, or 0."""
    step = np.zeros(len(error))
    for size in _ROUNDING_STEPS:
        # As close to a multiple as float32 can hold one.
        step[np.abs(error - np.round(error / size) * size) <= error * 2.0**-24] = size
    return step
