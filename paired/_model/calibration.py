"""The model's constants that are judgements or fits, each with its basis. Velocities are km/s.

The prior's are in `paired._model.prior`. A change to one marked † needs the tables rebuilt.
"""

import numpy as np

from paired._core.flags import Flag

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

# Gaia's published orbits. These are judgements.

PUBLISHED_ERRORS = {
    # The floor, what stands in for a missing error, and whether the two are relative.
    "period": (0.001, 0.01, True),
    "eccentricity": (0.03, 0.08, False),
    "semiamplitude": (0.03, 0.05, True),
    "photocentre_axis": (0.03, 0.05, True),
    "inclination": (2.0, 5.0, False),
}
"""The floors also stand for the elements' correlations, which are left out."""

PUBLISHED_DOF = 4.0
"""Of the Student's t that each element follows."""

PUBLISHED_RATIO_ERROR = 0.05
"""Of ln of a double-lined pair's mass ratio."""

INNER_PAIR_LIKELIHOOD = 0.03
"""Of more scatter than a published orbit makes, from the peak: a closer pair may make it."""

# One bad transit.

NOISE_ALONE = 1.5
"""† Up to this many times a single star's range, simulated epochs are nearly normal."""

RANGE_ERROR = 0.1
"""In ln: how much less sure a scatter is if it comes from the range. A judgement."""

FEWEST_TO_CLIP = 5
"""With fewer transits, none can lie far outside the quartiles."""

FEWEST_SURELY_CLIPPED = 7
"""Gaia may clip only from here: none of 59 real stars with fewer transits is surely clipped."""

WIDEST_UNCLIPPED = 10.0
"""In σ: a lone transit that made a wider range would have been set aside, by `OUTLIER_FENCE`."""

# One star's own noise. Its response to each trait is fitted with the map; these are judgements.

DWARF_TEMPERATURES = (5750.0, 6500.0, 7250.0, 8000.0, 9500.0, 15000.0)
DWARF_COLOURS = (0.82, 0.59, 0.41, 0.25, 0.02, -0.2)
"""Of dwarfs with no dust before them, in round numbers."""

HOT_COLOUR, HOT_TEMPERATURE = 0.45, 7000.0
"""Beyond either, a star has few lines, and broad ones."""

COOLEST_LIFTED, COLOUR_DOUBT = 0.8, 0.05
"""Redder stars all have many sharp lines. They keep the map's noise, as does a star so near its
unreddened colour."""

CLEAR_LIFT = 0.7
"""The rise in ln σ, a doubling, from which a star behind dust is flagged as hot."""

DUST_PER_KPC, NEAREST_DUST = 1.5, 0.5
"""The most reddening of ``bp_rp`` that is likely, and what one cloud can add to that."""

TURNOFF = (0.5, 4.0)
"""The bright edge of the main sequence: absolute G at a colour of 0, and its slope."""

GIANT_COLOURS = (1.0, 1.25)
"""Between these, luminous stars go from mostly hot ones behind dust to mostly giants."""

REDDENED_MAGNITUDE = 2.0
"""Bluer than those colours, a star of this absolute G is too luminous for a dwarf."""

TYPICAL_VBROAD = ((0.25, 0.45, 0.6, 0.75), (120.0, 50.0, 16.0, 9.0))
"""By ``bp_rp``: the width of lines that the map already allows for."""

SHARP_LINES = 10.0
"""Less broadening than this is lost in the spectrograph's own."""

GRVS_DOUBT = 0.5
"""How far G_RVS from the colour may be out."""

VARIABLE_GOF = 4.0
"""ESA's own cut on ``rv_renormalised_gof``."""

FURTHEST_BELOW = 2.5
"""Gaia's epoch errors are believed to this many of the map's widths below it."""

# The odds that a transiting object is a star.

PLANET_MASSES = (3e-6, 0.0124)
"""Solar masses: planets are taken to be even in ln mass, from the Earth's to 13 Jupiters."""

OTHER_COMPANION_SHARE, OTHER_COMPANION_PERIODS = 0.1, (100.0, 1e4)
"""Of hosts, that have another companion.

A judgement: a third of `BINARY_FRACTION`, and none very close, as a close star stunts planets.
"""

JITTERY_HOST_SHARE = 0.5
"""Of the hosts that may have a jitter, that do. `OF_SPOTS` and its kin have 0.5 to 0.8."""

MOST_ODDS = 1e4
"""Either way. Beyond it a wrong period or a wrong star is likelier than the tail of the model."""

# What else makes a star's velocity scatter. These are judgements, after stars of known nature.

PHOTOMETRIC_FLOOR = (
    (3.5, 4.5, 5.5, 6.5, 7.5, 14.0, 16.0),
    (0.023, 0.013, 0.008, 0.005, 0.004, 0.004, 0.009),
)
"""By G: the relative scatter in flux of constant stars, as the median of real ones."""

USUAL_OBSERVATIONS = 350.0
"""``phot_g_n_obs``, where a table lacks it."""

YOUNG_COLOUR, YOUNG_MAGNITUDE = 1.1, 4.0
ABOVE_DWARFS = ((1.1, 1.5, 2.0, 3.0, 4.0, 5.0), (4.8, 6.0, 7.5, 10.2, 12.5, 14.3))
"""A young star is redder and dimmer than the first two, and so no giant. But its absolute G, by
colour, is 1 mag above the main sequence, where not even a twin can lift a dwarf."""

EVOLVED = (0.95, 2.5)
"""A star redder and more luminous than this is a giant, as is any above an absolute G of 0."""

SPOTTED, MAYBE_SPOTTED = 0.02, 0.011
"""The relative scatter in flux that marks a dwarf as active: alone, and with another sign."""

SPOTTED_COLOUR, FAST_WHEN_COOL = 1.2, 20.0
"""Redder than this ``bp_rp`` is such a sign. And from this rotation such a star needs no other."""

ODD_TEMPLATE = (3.0, -1.5)
"""So is a dwarf's template with this log g or [Fe/H], or less: emission has filled its lines."""

OF_SPOTS = (0.6, 12.0, 35.0)
"""Of such stars: the share whose velocities fail, their usual scatter, and the most."""

ORBIT_LIKE = 3.0
"""A shape this many times likelier for an orbit than for noise is not the work of spots."""

FAST_ROTATION, SLOWEST_HOT_COLOUR = 30.0, 0.55
"""Broader than the resolution. Bluer stars all spin fast, and Gaia's errors allow for it."""

OF_ROTATION = (0.5, 0.045, 0.07)
"""As `OF_SPOTS`, with the scatters over the speed of rotation."""

OF_PULSATION = (0.8, 45.0, 75.0)
"""As `OF_SPOTS`, over the relative scatter in flux: a Cepheid moves some 55 km/s in a magnitude."""

LEAST_PULSATION, LARGE_PULSATION = 0.008, 0.16
"""The relative scatter in flux that counts as a pulsation, and as one whatever the template."""

COOLEST_PULSATOR = (4400.0, 2.2, 0.7)
"""The coolest template of a Cepheid; with none, the reddest giant. Then the reddest dwarf."""

DIMMEST_PULSATOR = 3.5
"""Absolute G at the foot of the instability strip."""

CLASSED_PULSATION = {"cepheid": 25.0, "rr_lyrae": 35.0, "long_period": 4.0, "oscillator": 3.0}
"""The most scatter of a star that Gaia classed as a variable of each kind."""

HOT_PULSATION = 2.0
"""The most scatter of any hot star, as of δ Scuti and γ Doradus stars."""

GIANT_PULSATION = ((1.8, 3.0, 4.0), (0.3, 1.5, 3.0))
"""And of any red giant, by ``bp_rp``."""

SECOND_IMAGE = ((2, 30), (0.0, 13.0))
"""By ``ipd_frac_multi_peak``: how far a second image's lines can pull, to half the resolution."""

ALLOWANCES = {
    Flag.FAINT_METHOD: (0.3, 0.0),
    Flag.THIN_MAP: (0.2, 0.0),
    Flag.COOL_DWARF: (0.7, 0.1),
    Flag.HOT_OR_FAST_ROTATOR: (0.4, 0.3),
    Flag.YOUNG_STAR: (1.0, 0.3),
    Flag.DWARF_OR_GIANT_UNKNOWN: (0.7, 0.1),
    Flag.OUTLIER_TRANSIT: (1.0, 1.0),
}
"""By how much each caution can raise ln σ: if the map gave the noise, and if Gaia's χ² did."""

OF_CAUTIONS = (0.1, 0.6)
"""The share of such stars whose noise is so raised, and their usual scatter over the most."""

JITTER_WIDTH = 0.7
"""† Of ln of a jitter, about its usual value."""

# The probability of a companion.

BINARY_FRACTION = 0.3
"""Before the data, within 10,000 days: open clusters have 25 to 34%."""

RESOLVED_NEIGHBOUR_SHARE = 0.6
"""† In place of `NEIGHBOUR_SHARE`, where Gaia saw a second image."""

GAIAS_OWN_ODDS = 30.0
"""The factor on the odds if Gaia found an orbit, an acceleration or eclipses."""

OUTLIER_ODDS = (0.3, 3.0)
"""Of an orbit against a bad transit, for an outlier: if Gaia's χ² test passes it, and if not.

Of 8 real stars of known nature whose excess is all an outlier's, 6 are binaries.
"""

FAINT_BLIND_SHARE = 0.5
"""The share of orbits that a faint star's error is taken not to show at all."""

# Orbits from epochs. All are judgements.
UNKNOWN_PRIMARY = (1.0, 0.5)
"""The mass of a star of which nothing is known, in the Sun's, and the width of its logarithm."""
PLANET_SHARE = 0.02
"""The `OrbitPrior`'s share of planets where there are epochs, which can be precise enough."""
LN_SPEED_RATIO = (0.2, 0.7)
"""The mean and width of ln (K2 / K1): stars whose lines both show have like masses."""
BAD_EPOCH_SHARE = 0.005
"""Small enough that one bad epoch is preferred to a jitter only beyond about 4σ."""
