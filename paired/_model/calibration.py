"""The model's constants that are judgements or fits, each with its basis. Velocities are km/s.

The prior's are in `paired._model.prior`. A change to one marked † needs the tables rebuilt.
"""

import numpy as np

# When Gaia looks.

MEAN_TRANSITS, TRANSITS_VARIANCE = 19.2, 89.5
"""Of 1,786 stars with N >= 3 from all over the sky (Gaia DR3: ESA/Gaia/DPAC)."""

MOST_VISITS, VISITS_SHARPNESS = 20.0, 1.7
"""† The mean number of bunches goes from N, for few transits, to this. It follows 1,045 stars."""

# What it measures.

OUTLIER_FENCE = 3.0
"""† Interquartile ranges outside the quartiles, past which the amplitude leaves an epoch out.

Assumed: the data model says only "after outlier removal".
"""

OUTLIER_RATE, OUTLIER_SIZES = 0.04, (3.0, 800.0)
"""† The share of real quiet stars with one bad transit. Its size fills this range evenly in ln."""

CLIPPED_ORBIT_WEIGHT = 0.4
"""† Of an orbit whose periastron passes for an outlier. Real binaries show few such."""

EPOCH_SPREAD = 0.1
"""How far Gaia's epoch errors are out, in ln σ. No fit could tell this from weak binaries."""

GAIN_ERRORS, GAIN_SHARES = (0.03, 0.3), (0.85, 0.15)
"""† How far the measured motion is from the true one, in ln: for most stars, and for the rest.

A judgement, for templates, rounding and unmodelled light.
"""

SHAPE_ERROR, ODD_SHAPES = 0.035, 0.03
"""† The error of ln(range/rms) with no noise, and the share of stars for which it says nothing."""

FAINT_RESPONSE, FAINT_BLIND_SPOT = 0.5, 13.0
"""A faint star's error is sure to show this much of an orbit's scatter, beyond the first so much.

A cautious judgement: some real orbits with K near 70 km/s leave it unchanged.
"""

MOST_BY_PERIASTRON = 3.0
"""The factor by which one transit of an orbit is taken to raise the scatter, at most."""

# A companion's light.

RESOLUTION = 26.0
"""The spectrograph's resolving power is 11,500."""

FAINT_BLENDING = 0.6
"""† Of the resolution: where a faint Gaussian's pull on a bright one's peak has halved."""

VISIBLE_LIGHT_RATIO = 0.2
"""A companion this bright is taken to show lines of its own. The rule is ours, not ESA's."""

# ruwe.

RUWE_BY_MAGNITUDE = np.array(
    [
        # G, ln of a single star's ruwe, its width, what red dwarfs add to it, noise in mas
        (4.0, 0.25, 0.350, 0.00, 0.50),
        (5.5, -0.03, 0.102, 0.00, 0.40),
        (7.0, -0.02, 0.087, 0.10, 0.19),
        (9.0, 0.00, 0.107, 0.19, 0.16),
        (10.5, -0.02, 0.112, 0.25, 0.15),
        (11.5, -0.05, 0.163, 0.40, 0.175),
        (12.5, -0.03, 0.099, 0.32, 0.165),
        (13.5, 0.00, 0.065, 0.20, 0.14),
        (15.0, 0.01, 0.049, 0.07, 0.21),
        (17.0, 0.01, 0.062, 0.02, 0.65),
    ]
).T
"""Measured on real stars (Gaia DR3: ESA/Gaia/DPAC) by tests/model/ruwe_fit.py.

The first row is wider than that fit, as the few known-quiet saturated stars are. The last noise is
scaled from parallax errors.
"""

RUWE_NOISE_WIDTH = 0.2
"""In ln: how stars differ in the ruwe that one wobble gives them."""

NEIGHBOUR_SHARE, NEIGHBOUR_LN_SIZE, NEIGHBOUR_LN_WIDTH = 0.08, 0.65, 1.15
"""A partly resolved neighbour adds to this share of stars a log-normal wobble, in noises.

They follow the high ruwe of stars that are quiet in velocity.
"""
