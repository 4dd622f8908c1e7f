"""The bits of the ``paired_flags`` column."""

from enum import IntFlag

import numpy as np

from paired._core.public import public


@public
class Flag(IntFlag):
    """Why a star's value is missing, or why it deserves caution.

    Bits below 256 explain a missing value; the others come with a value.

    Examples
    --------
    >>> Flag(768).name
    'FAINT_METHOD|THIN_MAP'
    """

    NOT_FOUND = 1 << 0
    """The target was not found in the Gaia release."""
    NO_VELOCITY = 1 << 1
    """The velocity error or the number of transits is missing."""
    FEW_TRANSITS = 1 << 2
    """There are fewer than 3 transits."""
    NO_PHOTOMETRY = 1 << 3
    """The colour or the G magnitude is missing."""
    IMPOSSIBLE_VALUE = 1 << 4
    """A value is one that Gaia cannot have published."""
    OFF_MAP = 1 << 5
    """The colour or magnitude lies outside the noise map."""
    SEARCH_TOO_LARGE = 1 << 6
    """The star has more epochs or instruments, or a longer span, than an orbit is searched in."""

    FAINT_METHOD = 1 << 8
    """Beyond G_RVS = 12 (DR4: 11) the error is not a sample scatter, so p is approximate."""
    THIN_MAP = 1 << 9
    """Few stars calibrate the noise map here."""
    COOL_DWARF = 1 << 10
    """A cool dwarf: activity and rotation add scatter."""
    HOT_OR_FAST_ROTATOR = 1 << 11
    """A hot star or fast rotator: broad lines add scatter."""
    COOL_GIANT = 1 << 12
    """A cool giant: pulsation and convection add scatter."""
    DWARF_OR_GIANT_UNKNOWN = 1 << 13
    """A red star with no usable parallax: the noise's error spans dwarfs and giants."""
    ASSUMED_DURATION = 1 << 14
    """K rests on a typical time span, since the star's own is missing."""
    ROUNDED_ERROR = 1 << 15
    """The error is rounded so coarsely that the verdict could go either way."""
    AMBIGUOUS_MATCH = 1 << 16
    """Another Gaia source could be the target."""
    OUTLIER_TRANSIT = 1 << 17
    """The published error is more than the published amplitude allows: an outlier made it."""
    ONE_TRANSIT = 1 << 18
    """The excess could come from one bad transit that Gaia did not set aside."""
    YOUNG_STAR = 1 << 19
    """A cool star between the dwarfs and the giants: probably young, spotted and spinning fast."""
    MASS_UNCONSTRAINED = 1 << 20
    """The data hardly narrow the companion's mass: it is the prior's, and no measurement."""
    NO_ASTROMETRY = 1 << 21
    """The companion's values, if any, rest on the velocity alone: no usable ruwe and parallax."""
    PERIOD_UNCONSTRAINED = 1 << 22
    """The data leave the companion's period open, so its period and mass lean on the prior."""
    PARTLY_RESOLVED = 1 << 23
    """Gaia saw a second image, which fakes scatter and wobble: distrust what rests on them."""
    MAY_BE_MASSIVE = 1 << 24
    """The data favour a massive dark companion by too little to outweigh the prior."""
    NO_PERIOD = 1 << 25
    """The row has no period to be vetted at."""
    IMPOSSIBLE_PERIOD = 1 << 26
    """The row's period is zero, negative, infinite or no number."""
    OTHER_PERIOD = 1 << 27
    """No likely companion at the row's period explains the star's excess."""
    DRIFT = 1 << 28
    """The epoch velocities drift one way with no turn: the period is longer than they show."""
    EPOCHS_SET_ASIDE = 1 << 29
    """Some epochs have a blank, a filler or an impossible value, or repeat, and were not used."""
    UNDER_FLOOR = 1 << 30
    """The epochs vary by more than their errors, but not clearly by more than the floor."""
    ACTIVE_STAR = 1 << 32
    """Its light, spectrum or rotation shows spots or emission, which can spoil its velocities."""
    PULSATING_STAR = 1 << 33
    """Its light varies as that of a pulsating star could, or Gaia classed it as one."""
    NOISE_GUESSED = 1 << 34
    """Its excess goes if it is a hot star behind dust, which is guessed from its luminosity."""
    ACTIVITY_UNTESTED = 1 << 35
    """A binary whose row lacks the columns that would have shown activity or pulsation."""
    OUTLIERS_UNTESTED = 1 << 36
    """A binary whose row lacks the amplitude, which would have shown an outlier transit."""
    HIGH_RUWE = 1 << 37
    """``ruwe`` is over 1.4: its position fits a single star poorly."""
    NON_SINGLE_STAR = 1 << 38
    """Gaia published an orbit, an acceleration or eclipses for it."""
    PUBLISHED_ORBIT = 1 << 39
    """The companion's period and mass rest on the orbit that Gaia published."""
    BINARY_MODEL = 1 << 40
    """DR4 took its velocity or ``ruwe`` from a binary model, so that value is not scored."""
    DOUBLE_LINED = 1 << 41
    """Gaia saw two sets of lines: a binary, whatever its scatter."""
    DR3_CALIBRATION = 1 << 42
    """Its ``ruwe`` or its light's scatter is DR4's, but is set beside DR3's single stars."""

    @property
    def ndim(self) -> int:
        """0. A flag can be iterated over, so pandas would otherwise refuse ``flags & flag``."""
        return 0


def bits(where: np.ndarray, flag: Flag) -> np.ndarray:
    """`flag` where the condition holds, and 0 elsewhere."""
    return where * np.int64(flag)


OF_COMPANIONS = int(
    Flag.NO_ASTROMETRY
    | Flag.PERIOD_UNCONSTRAINED
    | Flag.MASS_UNCONSTRAINED
    | Flag.MAY_BE_MASSIVE
    | Flag.PARTLY_RESOLVED
)
"""The bits that go with the columns of `paired.companions`."""

OF_VETTING = int(
    Flag.ASSUMED_DURATION
    | Flag.NO_ASTROMETRY
    | Flag.PARTLY_RESOLVED
    | Flag.NO_PERIOD
    | Flag.IMPOSSIBLE_PERIOD
    | Flag.OTHER_PERIOD
)
"""And those that go with the columns of `paired.vet`."""
