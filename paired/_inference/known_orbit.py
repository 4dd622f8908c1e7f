"""The likelihood of each mass ratio, for stars whose orbit Gaia has published.

    L[q] = Σ weight[t] L_orbit[t, q] L_scatter[t, q] L_ruwe[t, q]

over trial orbits t, which have the published period and follow the other published elements.
`Measured` levels whichever summary the solution was fitted to.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from paired._core.arrays import Floats
from paired._inference.measured import Measured
from paired._model import forward, likelihood
from paired._model.cadence import Cadence
from paired._model.calibration import PUBLISHED_DOF
from paired._model.cells import CLOSE_PERIOD, Cells
from paired._model.forward import Motion, Scales
from paired._model.grids import PERCENTILES, each_times
from paired._model.kepler import semimajor_axis_of
from paired._model.likelihood import LN_SIGNALS, LN_WOBBLES, nearest
from paired._model.motions import with_third_star
from paired._model.prior import OrbitPrior, Orbits, quasi_random
from paired._model.published import PublishedOrbits

_LOG2_TRIALS = 6
_TRIALS = 2**_LOG2_TRIALS
_SMOOTHING = 0.05  # of ln rms, to fill the gaps between so few trials


def period_percentiles(orbits: PublishedOrbits) -> Floats:
    """`PERCENTILES` of each published period."""
    deviates = stdtrit(PUBLISHED_DOF, np.divide(PERCENTILES, 100))
    return orbits.period[:, None] * np.exp(orbits.width("period")[:, None] * deviates)


def of_mass_ratio(stars: Measured, cells: Cells, cadence: Cadence) -> Floats:
    """The likelihood by star and cell of mass ratio, for a few stars of one cadence."""
    hosts, published = stars.hosts, stars.published
    orbits, weight = _trials(published, cells.prior)  # flat, and (trials, stars)
    times = cadence.times(_TRIALS, np.random.default_rng(0)).repeat(len(stars), axis=0)
    motion = forward.motion_at(orbits, times)
    mass, each = hosts.mass[:, None], np.arange(len(stars))[:, None]
    scales = Scales.of(mass, hosts.excess_light[:, None], cells.companions(), cells.prior.light)
    published = PublishedOrbits(*(values[:, None] for values in vars(published).values()))

    def by_trial(values: Floats) -> Floats:
        return values.reshape(_TRIALS, len(stars), 1)

    # From here on, shapes are (trials, stars, q).
    lines, joint = scales.measured(by_trial(motion.separation)), by_trial(weight)
    if published.uses_velocities.any():
        moved = np.where(np.isnan(published.mass_ratio), lines, scales.primary)
        k = moved * by_trial(forward.relative_semiamplitude(orbits))
        joint = joint * np.exp(published.ln_likelihood(semiamplitude=k))
    if not published.uses_velocities.all():
        rms = by_trial(_seeming_rms(stars, motion, cadence))
        signal = lines * (rms * np.exp(-np.nan_to_num(stars.ln_rms))[:, None])
        nodes = nearest(LN_SIGNALS, np.log(signal + 1e-30))
        joint = joint * stars.of_scatter(_SMOOTHING)[each, nodes]
    if not published.uses_astrometry.all():
        wobble = by_trial(forward.relative_wobble(orbits, hosts.release)) / np.cbrt(mass)
        nodes = nearest(LN_WOBBLES, np.log(wobble) + np.log(scales.wobble + 1e-30))
        joint = joint * _of_ruwe(stars, cells.prior)[each, nodes]
    parallax = np.where(stars.gaia.parallax > 0, stars.gaia.parallax, np.nan)[:, None]
    axis = scales.wobble * semimajor_axis_of(published.period, 1) * parallax
    return joint.sum(axis=0) * np.exp(published.ln_likelihood(photocentre_axis=axis))


def _trials(published: PublishedOrbits, prior: OrbitPrior) -> tuple[Orbits, Floats]:
    """The same draws for every star, with the stars running fastest, and the draws' weights."""
    shape, uniform = (_TRIALS, len(published)), quasi_random(_LOG2_TRIALS)[:, :, None]
    period = np.broadcast_to(published.period, shape).ravel()
    orbits = prior._orbits(uniform.repeat(len(published), axis=2).reshape(len(uniform), -1), period)

    def about(element: str, share: Floats) -> Floats:
        deviate = stdtrit(PUBLISHED_DOF, share)
        return np.abs(getattr(published, element) + published.width(element) * deviate)

    even = (np.arange(_TRIALS)[:, None] + 0.5) / _TRIALS
    e = about("eccentricity", even[uniform[1, :, 0].argsort().argsort()]).ravel()
    # Even steps in i, and not in cos i, resolve the few orbits that are nearly face-on.
    low, high = prior.inclination or (0, 90)
    tilt = np.where(
        np.isnan(published.inclination), low + even * (high - low), about("inclination", even)
    )
    tilt = 90 - np.abs(90 - tilt % 180)
    e = np.where(np.isnan(e), orbits.eccentricity, np.minimum(e, 0.99))
    weight = np.sin(np.radians(tilt)) + 1e-9
    return replace(orbits, eccentricity=e, inclination=tilt.ravel()), weight / weight.sum(axis=0)


def _seeming_rms(stars: Measured, motion: Motion, cadence: Cadence) -> Floats:
    clipped, _ = likelihood.with_outlier(motion, cadence.n_transits)
    return np.where(np.tile(stars.outlier, _TRIALS), clipped, motion.rms)


def _of_ruwe(stars: Measured, prior: OrbitPrior) -> np.ndarray:
    wide = stars.of_ruwe()
    close = each_times(wide, with_third_star(prior.triples, stars.hosts.release))
    return np.where(stars.published.period[:, None] < CLOSE_PERIOD, close, wide)
