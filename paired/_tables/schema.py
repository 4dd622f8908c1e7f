"""The registry of columns: their names, units and ranges, and how one is found."""

import re
import shlex
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, fields, replace
from enum import Enum, Flag, auto
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from paired._core import dr4
from paired._core.arrays import Bools, Floats
from paired._core.errors import InputError
from paired._core.gaia import MAX_TRANSITS, RELEASE, Release
from paired._core.settings import Choices
from paired._core.stars import Stars
from paired._core.units import split_heading, unit_like


@dataclass(frozen=True)
class Range:
    """The values that a quantity can have."""

    least: float = -np.inf
    most: float = np.inf
    unit_name: str = ""
    is_whole: bool = False
    is_open: bool = False  # `most` itself is too much

    def holds(self, values: Floats) -> Bools:
        """Which of the values are possible."""
        is_under = values < self.most if self.is_open else values <= self.most
        is_whole = (values == np.floor(values)) | (not self.is_whole)
        return np.isfinite(values) & (values >= self.least) & is_under & is_whole

    def __str__(self) -> str:
        if self.most == np.inf:
            return f"finite and at least {self.least:g}"
        if self.is_open:
            return f"at least {self.least:g} and below {self.most:g}"
        kind = "a whole number " * self.is_whole
        return f"{kind}from {self.least:g} to {self.most:g} {self.unit_name}".rstrip()


class Use(Enum):
    """What scoring makes of a Gaia column."""

    NEEDED = auto()  # no star can be scored without it
    HELPFUL = auto()  # it refines a result or its flags, by either method
    EVIDENCE = auto()  # the default method reads it, and does without if it cannot be read
    UNASKED = auto()  # likewise, and its lack is no reason to ask the archive


class Trait(Flag):
    """What else tells a Gaia column from another of its name."""

    NONE = 0
    EVERYDAY_LABEL = auto()  # papers use VizieR's label for values of their own
    TELLING_LABEL = auto()  # only a table of Gaia's has it
    NEW_IN_DR3 = auto()
    EPOCH_SUMMARY = auto()  # of the same velocities as the error, and nothing beside another


@dataclass(frozen=True)
class GaiaColumn:
    """A column of Gaia's, with the archive's type and unit."""

    dtype: str
    unit: str | None
    ucd: str
    description: str
    aliases: tuple[str, ...] = ()  # VizieR's name comes first
    _: KW_ONLY
    field: str = ""  # of `Stars`, if the science reads it
    use: Use = Use.EVIDENCE
    limits: Range = Range()  # of what DR3 can have published, however it was rounded
    # Absolute and relative. Printing to 0.01 is no disagreement, nor is a parallax's zero point.
    tolerance: tuple[float, float] = (0.051, 0.01)
    traits: Trait = Trait.NONE


@dataclass(frozen=True)
class Quantity:
    """A property of a star or an orbit, which a user gives in a column or an argument."""

    unit: str | None
    limits: Range
    _: KW_ONLY
    # Names, in falling order of trust:
    surer_names: tuple[str, ...] = ()  # the best first
    surer_pattern: str = ""  # for the words of a name, joined, without its unit
    aliases: tuple[str, ...] = ()  # as good as its own name, so that two of them are a tie
    other_names: str = ""  # a pattern too
    symbols: str = ""  # likewise, but they count only with a unit or a description that fits
    # Patterns for a description or a UCD. Whichever of the first two comes first in it decides.
    ours: str = ""
    others: str = ""
    described: str = ""  # the whole of a description that is enough under any name


def _unasked(
    field: str, unit: str | None, ucd: str, description: str, *aliases: str, dtype: str = "f4"
) -> GaiaColumn:
    return GaiaColumn(dtype, unit, ucd, description, aliases, field=field, use=Use.UNASKED)


_VARIABLES = {
    "cepheid": "cepheid",
    "rrlyrae": "rr_lyrae",
    "long_period_variable": "long_period",
    "rotation_modulation": "rotating",
    "ms_oscillator": "oscillator",
    "eclipsing_binary": "eclipsing",
}
VARIABLE_COLUMNS = tuple(f"in_vari_{kind}" for kind in _VARIABLES)
"""These are of ``vari_summary``."""

GAIA_COLUMNS = {
    "source_id": GaiaColumn("i8", None, "meta.id;meta.main", "Gaia DR3 identifier", ("Source",)),
    "ra": GaiaColumn("f8", "deg", "pos.eq.ra", "Right ascension", ("RA_ICRS", "RAdeg")),
    "dec": GaiaColumn("f8", "deg", "pos.eq.dec", "Declination", ("DE_ICRS", "DEdeg")),
    "parallax": GaiaColumn(
        "f8",
        "mas",
        "pos.parallax.trig",
        "Parallax",
        ("Plx",),
        field="parallax",
        use=Use.HELPFUL,
        tolerance=(0.1, 0.1),
    ),
    "parallax_error": GaiaColumn(
        "f4", "mas", "stat.error;pos.parallax.trig", "Error of the parallax", ("e_Plx",)
    ),
    "pmra": GaiaColumn("f8", "mas / yr", "pos.pm;pos.eq.ra", "Proper motion in RA", ("pmRA",)),
    "pmdec": GaiaColumn("f8", "mas / yr", "pos.pm;pos.eq.dec", "Proper motion in Dec", ("pmDE",)),
    "ruwe": GaiaColumn(
        "f4", None, "stat.error", "Renormalised astrometric error", ("RUWE",), field="ruwe"
    ),
    "ipd_frac_multi_peak": GaiaColumn(
        "i2",
        None,
        "stat.value",
        "Per cent of images with a second peak",
        ("IPDfmp",),
        field="multi_peak",
        use=Use.UNASKED,
    ),
    "phot_g_mean_mag": GaiaColumn(
        "f4",
        "mag",
        "phot.mag;em.opt",
        "G magnitude",
        ("Gmag",),
        field="g",
        use=Use.NEEDED,
        limits=Range(1.5, 23),
        tolerance=(0.0051, 0.0),
        traits=Trait.EVERYDAY_LABEL,
    ),
    "phot_bp_mean_mag": GaiaColumn("f4", "mag", "phot.mag;em.opt.B", "BP magnitude", ("BPmag",)),
    "phot_rp_mean_mag": GaiaColumn("f4", "mag", "phot.mag;em.opt.R", "RP magnitude", ("RPmag",)),
    "bp_rp": GaiaColumn(
        "f4",
        "mag",
        "phot.color",
        "BP - RP colour",
        ("BP-RP", "bprp"),
        field="bp_rp",
        use=Use.NEEDED,
        tolerance=(0.0101, 0.0),
    ),
    "grvs_mag": GaiaColumn(
        "f4",
        "mag",
        "phot.mag;em.opt.I",
        "G_RVS magnitude",
        ("GRVSmag",),
        field="grvs",
        use=Use.HELPFUL,
        traits=Trait.NEW_IN_DR3,
    ),
    "radial_velocity": GaiaColumn(
        "f4", "km / s", "spect.dopplerVeloc.opt", "Radial velocity", ("RV",)
    ),
    "radial_velocity_error": GaiaColumn(
        "f4",
        "km / s",
        "stat.error;spect.dopplerVeloc.opt",
        "Error of the velocity",
        ("e_RV",),
        field="error",
        use=Use.NEEDED,
        limits=Range(RELEASE.error_floor - 0.014, RELEASE.max_error),
        tolerance=(0.0051, 1e-05),
        traits=Trait.EVERYDAY_LABEL,
    ),
    "rv_method_used": GaiaColumn(
        "i2",
        None,
        "meta.code.class",
        "1: median of epochs; 2: combined correlation",
        ("n_RV",),
        field="method_used",
        use=Use.HELPFUL,
        limits=Range(1, 2, is_whole=True),
        tolerance=(0.0, 0.0),
        traits=Trait.EVERYDAY_LABEL | Trait.NEW_IN_DR3,
    ),
    "rv_nb_transits": GaiaColumn(
        "i2",
        None,
        "meta.number",
        "Transits used",
        ("o_RV",),
        field="n_transits",
        use=Use.NEEDED,
        limits=Range(2, MAX_TRANSITS, is_whole=True),
        tolerance=(0.0, 0.0),
        traits=Trait.EVERYDAY_LABEL,
    ),
    "rv_visibility_periods_used": GaiaColumn(
        "i2",
        None,
        "meta.number",
        "Groups of transits at least four days apart",
        ("RVNper",),
        field="visibility_periods",
        limits=Range(1, MAX_TRANSITS, is_whole=True),
        traits=Trait.TELLING_LABEL,
    ),
    "rv_time_duration": GaiaColumn(
        "f4",
        "d",
        "time.duration",
        "Time spanned by the transits",
        ("RVTdur",),
        field="duration",
        use=Use.HELPFUL,
        limits=Range(0, 10 * RELEASE.observing_days, "days"),
        traits=Trait.TELLING_LABEL | Trait.NEW_IN_DR3,
    ),
    "rv_renormalised_gof": GaiaColumn(
        "f4",
        None,
        "stat.fit.goodness",
        "Gaia's goodness of fit to a constant",
        ("RVgof",),
        field="gof",
        traits=Trait.TELLING_LABEL | Trait.EPOCH_SUMMARY,
    ),
    "rv_chisq_pvalue": GaiaColumn(
        "f4",
        None,
        "stat.probability",
        "Gaia's p-value for a constant velocity",
        ("RVchi2",),
        field="chisq_pvalue",
        tolerance=(0.0051, 0.0),
        traits=Trait.TELLING_LABEL | Trait.NEW_IN_DR3 | Trait.EPOCH_SUMMARY,
    ),
    "rv_amplitude_robust": GaiaColumn(
        "f4",
        "km / s",
        "src.var.amplitude;spect.dopplerVeloc.opt",
        "Range of the epoch velocities, without outliers",
        ("RVamp",),
        field="amplitude",
        traits=Trait.EVERYDAY_LABEL | Trait.EPOCH_SUMMARY,
    ),
    "rv_template_teff": GaiaColumn(
        "f4",
        "K",
        "phys.temperature.effective",
        "Temperature of the template",
        ("RVtempTeff",),
        field="template_teff",
        use=Use.HELPFUL,
        traits=Trait.TELLING_LABEL,
    ),
    "vbroad": GaiaColumn(
        "f4",
        "km / s",
        "phys.veloc.rotat",
        "Line broadening",
        ("Vbroad",),
        field="vbroad",
        use=Use.HELPFUL,
    ),
    "ag_gspphot": GaiaColumn(
        "f4", "mag", "phys.absorption;em.opt", "Extinction in G", ("AG",), field="extinction"
    ),
    "non_single_star": GaiaColumn(
        "i2",
        None,
        "meta.code.status",
        "Gaia's own non-single-star flags",
        ("NSS",),
        field="non_single",
        use=Use.UNASKED,
    ),
    "phot_g_n_obs": _unasked(
        "g_observations", None, "meta.number", "Observations in G", "o_Gmag", dtype="i2"
    ),
    "phot_g_mean_flux_over_error": _unasked(
        "g_flux_over_error", None, "stat.snr", "Flux in G over its error", "RFG"
    ),
    "rv_template_logg": _unasked(
        "template_logg", None, "phys.gravity", "log g of the template", "RVtemplogg"
    ),
    "rv_template_fe_h": _unasked(
        "template_fe_h",
        None,
        "phys.abund.Fe",
        "[Fe/H] of the template",
        *("RVtemp[Fe/H]", "RVtemp_Fe_H"),  # formats differ in what a name may hold
    ),
    **{
        name: _unasked(field, None, "meta.code", f"Whether it is in {name[3:]}", dtype="?")
        for name, field in zip(VARIABLE_COLUMNS, _VARIABLES.values(), strict=True)
    },
}
"""Every column that is known by Gaia's name or VizieR's, in the order in which it is fetched."""

QUANTITIES = {
    # In some lists of planets a bare "mass" is the planet's.
    "mass": Quantity(
        "solMass",
        Range(0.01, 300, "solar masses"),
        aliases=("mass_flame",),
        surer_names=(
            "st_mass",
            "star_mass",
            "stellar_mass",
            "koi_smass",
            "host_mass",
            "star_mass_value",
        ),
        surer_pattern=r"(st|s|star|stellar|host|hoststar|primary|pri|tces|kois|iso)mass(value)?"
        r"|m(ass)?(star|stellar|host|pri(mary)?|\*|★|⋆)",
        symbols=r"m(s|1|a)?|mass(1|a)",
        ours=r"host|\bstar\b|stellar|primary",
        others=r"planet(?!.host)|companion|secondary|minimum|sin ?\(?i\b|cluster|dis[ck]\b"
        r"|total|system|brown dwarf|ratio|function",
        described=r"(stellar|(host )?star('s)?|host('s)?|primary('s| star)?) mass"
        r"|mass of (the )?(host( star)?|star|primary( star| component)?)",
    ),
    "period": Quantity(
        "d",
        Range(1e-4, 1e14, "days"),
        aliases=(
            "pl_orbper",
            "koi_period",
            "tce_period",
            "toi_period",
            "orbital_period",
            "orbital_period_value",
            "porb",
            "per",
        ),
        other_names=r"(pl|planet|koi|tce|toi|tls|bls|transit|binary|eb)?"
        r"((orb(it(al)?)?)?per(iod)?|p(er(iod)?)?orb(it(al)?)?)(value)?",
        symbols="p",
        ours=r"orbit|transit|eclips|binary|planet|revolution",
        others=r"rotat|pulsat|\bspin|cycle|superhump|oscillat|precess|apsidal",
        described=r"((planet|binary)('s)? )?(orbit(al)? period|period of the orbit)( of .*)?",
    ),
    "depth": Quantity("1", Range(1e-8, 1)),
    "planet_radius": Quantity("solRad", Range(1e-4, 1e4)),
    "mass_ratio": Quantity("1", Range(0, 1e9)),
    "semimajor_axis": Quantity("AU", Range(1e-5, 1e7, "AU")),
    "eccentricity": Quantity("1", Range(0, 1, is_open=True)),
    "inclination": Quantity("deg", Range(0, 180, "degrees")),
    "weight": Quantity(None, Range(0)),
    **{name: Quantity(column.unit, column.limits) for name, column in GAIA_COLUMNS.items()},
}


DR4_COLUMNS = {
    dr4.VELOCITY_ORIGIN: GaiaColumn("S32", None, "meta.ref", "The table that gave the velocity"),
    dr4.ASTROMETRY_ORIGIN: GaiaColumn("S32", None, "meta.ref", "The table that gave the position"),
    dr4.ASSUMED_SB2: GaiaColumn("?", None, "meta.code", "Double lines in 10 or more transits"),
    dr4.EXTERNAL_GRVS: GaiaColumn(
        "f4", "mag", "phot.mag;em.opt.I", "The G_RVS that set the method"
    ),
}
"""Those of DR4's own that are read, and fetched."""

OTHER_COLUMNS = {
    # Teff is anyone's, so this one is taken only under its own name.
    "teff_gspphot": _unasked("teff", "K", "phys.temperature.effective", "Temperature"),
    **DR4_COLUMNS,
    "rotation_period": _unasked(
        "rotation_period",
        "d",
        "time.period",
        "Rotation period",
        "rotation_period_days",
        "prot",
        "p_rot",
        "st_rotp",
    ),
    "vsini": _unasked(
        "vsini", "km / s", "phys.veloc.rotat", "v sin i", "v_sin_i", "vsini_km_s", "st_vsin"
    ),
}
"""Those that are read where a table has them, and never fetched from DR3."""


TRANSIT_COLUMNS = {
    "depth": {
        **dict.fromkeys(("depth_(ppm)", "depth_ppm", "koi_depth", "tce_depth"), "1e-6"),
        "transit_depth_value": "1e-6",
        "pl_trandep": "%",
        "depth_(mmag)": "0.000921",
        **dict.fromkeys(("transit_depth", "depth"), "1"),
    },
    "planet_radius": {
        **dict.fromkeys(("pl_rade", "koi_prad", "tce_prad", "planet_radius_value"), "earthRad"),
        **dict.fromkeys(("planet_radius_(r_earth)", "planet_radius"), "earthRad"),
        "pl_radj": "jupiterRad",
    },
}
"""The usual names of the two, the best first, each with the unit that it has if it states none."""


def _element(
    name: str, field: str, unit: str | None, ucd: str, description: str, limits: Range
) -> dict[str, GaiaColumn]:
    """An element of an orbit, and its error if `PublishedOrbits` has one."""
    columns = {name: GaiaColumn("f8", unit, ucd, description, field=field, limits=limits)}
    if field not in ("mass_ratio", "parallax"):
        columns[f"{name}_error"] = GaiaColumn(
            "f4",
            unit,
            f"stat.error;{ucd}",
            f"Error of {name}",
            field=f"{field}_err",
            limits=Range(0),
        )
    return columns


ORBIT_COLUMNS = {
    **_element(
        "nss_period",
        "period",
        "d",
        "time.period",
        "Period of Gaia's orbit",
        Range(0.01, 1e6, "days"),
    ),
    **_element(
        "nss_eccentricity",
        "eccentricity",
        None,
        "src.orbital.eccentricity",
        "Its eccentricity",
        QUANTITIES["eccentricity"].limits,
    ),
    **_element(
        "nss_semiamp",
        "semiamplitude",
        "km / s",
        "spect.dopplerVeloc",
        "Its primary's K",
        Range(1e-3, 1e3, "km/s"),
    ),
    **_element(
        "nss_photocentre_axis",
        "photocentre_axis",
        "mas",
        "phys.angSize.smajAxis",
        "Its photocentre's semi-major axis",
        Range(1e-3, 1e4, "mas"),
    ),
    **_element(
        "nss_inclination",
        "inclination",
        "deg",
        "src.orbital.inclination",
        "Its inclination",
        QUANTITIES["inclination"].limits,
    ),
    **_element(
        "nss_mass_ratio",
        "mass_ratio",
        None,
        "phys.mass;arith.ratio",
        "Its K1/K2, if double-lined",
        Range(0.01, 100),
    ),
    **_element(
        "nss_parallax",
        "parallax",
        "mas",
        "pos.parallax.trig",
        "The parallax fitted with it",
        Range(1e-3, 1e3, "mas"),
    ),
}
"""What is kept of ``nss_two_body_orbit``. Their fields are those of `PublishedOrbits`."""

_ORDER = [field.name for field in fields(Stars)]
_READ = dict(
    sorted(
        (entry for entry in (GAIA_COLUMNS | OTHER_COLUMNS).items() if entry[1].field),
        key=lambda entry: _ORDER.index(entry[1].field),
    )
)


def columns_with(mark: Use | Trait) -> tuple[str, ...]:
    """The Gaia columns that have a use or a trait, in the order of the fields of `Stars`."""
    if isinstance(mark, Use):
        return tuple(name for name, column in _READ.items() if column.use is mark)
    return tuple(name for name, column in (_READ | GAIA_COLUMNS).items() if mark in column.traits)


STAR_FIELDS = {name: column.field for name, column in _READ.items()}
REQUIRED_COLUMNS = columns_with(Use.NEEDED)
HELPFUL_COLUMNS = columns_with(Use.HELPFUL)
EVIDENCE_COLUMNS = columns_with(Use.EVIDENCE)
UNFETCHED_COLUMNS = columns_with(Use.UNASKED)
SCORED_COLUMNS = (*REQUIRED_COLUMNS, *HELPFUL_COLUMNS, *EVIDENCE_COLUMNS)
EPOCH_SUMMARIES = columns_with(Trait.EPOCH_SUMMARY)

_RELEASE_PREFIX = re.compile(r"^(gaia_?dr3|gaia|dr3)_")
_RELEASE_SUFFIX = re.compile(r"_(gaia_?dr3|gaia|dr3)$")
_JOIN_SUFFIX = re.compile(r"_(\d|x|y)$")
_SPELLINGS = {
    re.sub(r"[-\[]", "_", spelling.lower()).rstrip("]"): gaia_name
    for gaia_name, column in GAIA_COLUMNS.items()
    for spelling in (*column.aliases, gaia_name)
}
_MOST_WORDS = max(spelling.count("_") for spelling in _SPELLINGS) + 1
_SEPARATORS = re.compile(r"[\s_.\-()\[\]]+")
# VizieR's o_RVd counts deblended transits, and is no twin of o_RV.
_GLUED_END = re.compile(
    r"(?<=[a-z])((?:gaia|g)?e?dr\d|gaia|cds|\d|(?<=^[eo]_rv)(?!d$|amp|chi|gof|temp)[a-z]+\d*)$",
    re.I,
)
# With one of these the name is that of another quantity, as e_Gmag and bp_rp_0 are.
QUALIFIERS = re.compile(
    r"e|err(or)?|unc\w*|sig(ma)?|std|over|corr\w*|lower|upper|min|max|flag|ref\w*|abs\w*|0|dered\w*"
    r"|intrinsic|log|ln|delta|diff|catalog|true|limit|excess"
)
_UNIT_WORDS = re.compile(
    r"d(ays?)?|h((ou)?rs?)?|y(ea)?rs?|mins|minutes|secs?|seconds|kg|mj"
    r"|(m_?)?(sun|sol(ar)?|jup(iter)?|earth)(_?mass(es)?)?"
)
_VIZIER_PREFIXES = tuple("bfnloqrsux")


def fetched_columns(release: Release) -> tuple[str, ...]:
    """All that scoring reads, and that is asked of the archive."""
    more = [name for name in UNFETCHED_COLUMNS if name in GAIA_COLUMNS]
    return (*SCORED_COLUMNS, *more, *(DR4_COLUMNS if release == dr4.DR4 else ()))


def agree(gaia_name: str, values: Floats, others: Floats) -> Bools:
    """Which values are the same as the others, but for how they were printed."""
    absolute, relative = GAIA_COLUMNS[gaia_name].tolerance
    return np.isclose(values, others, rtol=relative, atol=absolute)


def is_possible(gaia_name: str, values: Floats) -> Bools:
    """Which values DR3 could have published in a column."""
    column = GAIA_COLUMNS[gaia_name]
    return replace(column.limits, is_whole=column.dtype.startswith("i")).holds(values)


class Heading(NamedTuple):
    """A column's name, taken apart."""

    gaia_name: str
    stem: str  # the part that stands for `gaia_name`, in its own case, with _ between words
    affix: str  # the rest, in lower case
    is_glued: bool  # nothing parts the two, as in e_RV2


def plain_name(name: object) -> str:
    """A column name without its case, padding, quotes or choice of separator."""
    return re.sub(r"[\s_.\-]+", "_", str(name).strip("\ufeff \t\r\n\"'#").lower())


@lru_cache(maxsize=8192)
def read_heading(name: str) -> Heading | None:
    """The Gaia column that a name holds, whatever a join or its author has put around it."""
    text = name.strip("\ufeff \t\r\n\"'#")
    # VizieR's _RA and the like are of its own making.
    if len(text) > 100 or text.startswith("_") or _is_of_orbit(text):
        return None
    for unit in ("km / s", "mag", "mas", "mas / yr", "d", "K"):
        bare = split_heading(text, unit)[0]
        found = _take_apart(bare) if bare != text else None
        if found and GAIA_COLUMNS[found.gaia_name].unit == unit:
            return found
    glued = _take_apart(_GLUED_END.sub(r"_\1", text))
    found = _take_apart(text)
    if glued and (found is None or len(glued.stem) > len(found.stem)):
        return glued._replace(is_glued=True)
    return found


def _is_of_orbit(text: str) -> bool:
    """Such a name holds VizieR's NSS, and is another thing."""
    return plain_name(text).startswith((*ORBIT_COLUMNS, "nss_solution_type"))


def _take_apart(text: str) -> Heading | None:
    words = [word for word in _SEPARATORS.split(text) if word]
    for count in range(min(len(words), _MOST_WORDS), 0, -1):
        for start in range(len(words) - count + 1):
            stem = "_".join(words[start : start + count])
            if (gaia_name := _SPELLINGS.get(stem.lower())) is None:
                continue
            rest = [word.lower() for word in words[:start] + words[start + count :]]
            if any(map(QUALIFIERS.fullmatch, rest)) or (start and rest[0] in _VIZIER_PREFIXES):
                return None
            return Heading(gaia_name, stem, "_".join(rest), is_glued=False)
    return None


class Name(NamedTuple):
    """The name of a column of periods or masses, taken apart."""

    words: tuple[str, ...]  # in lower case, and without what follows here
    unit: str | None
    is_log: bool
    doubtful_unit: str | None  # period_min may be in minutes, or the least period


@lru_cache(maxsize=8192)
def split_name(name: str, wanted: str) -> Name:
    """A name's words, and what it says of a unit like `wanted`: ``logP``, ``orbitalPeriodDays``."""
    bare, unit = split_heading(name, wanted)
    bare = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=^log)(?=[pm])", "_", bare.strip("\ufeff \t\r\n\"'#"))
    words = [word for word in re.split(r"[\s_.\-()\[\]/,{}$\\]+", bare.lower()) if word][:12]
    is_log = len(words) > 1 and re.fullmatch(r"(log|lg)(10)?", words[0]) is not None
    words = words[is_log:]
    if words[1:] and words[-1] in ("y", "min", "s") and wanted == "d":
        return Name(tuple(words), unit, is_log, words[-1])
    for start, stop in ((at, at + size) for at in range(1, len(words)) for size in (2, 1)):
        spelling = "_".join(words[start:stop])
        if _UNIT_WORDS.fullmatch(spelling) and unit_like(spelling, wanted):
            rest = words[: start - (words[start - 1] == "in")] + words[stop:]
            return Name(tuple(rest), unit or spelling, is_log, None)
    return Name(tuple(words), unit, is_log, None)


def find_column(
    names: Iterable[str],
    wanted: str,
    choices: Choices | None = None,
    aliases: Iterable[str] = (),
    unit: str | None = None,
) -> str | None:
    """The one name in `names` that stands for `wanted`, or None. Two that could are an error.

    A name may end in a bracketed unit like Gaia's or, for other quantities, like `unit`.
    """
    names = list(names)
    if choices and wanted in choices:
        return chosen_column(names, wanted, choices[wanted])

    known = GAIA_COLUMNS[wanted].aliases if wanted in GAIA_COLUMNS else ()
    spellings = {plain_name(name) for name in (wanted, *known, *aliases)}
    taken = {plain_name(name) for name in (choices or {}).values() if name}
    free = [name for name in names if plain_name(name) not in taken]
    # Brackets after a position's name may hold an equinox or a layout: positions.py reads those.
    is_value = wanted in GAIA_COLUMNS and wanted not in ("ra", "dec")
    unit = GAIA_COLUMNS[wanted].unit if is_value else unit
    bare = {name: _without_release(plain_name(split_heading(name, unit)[0])) for name in free}
    direct = [name for name in free if bare[name] in spellings]
    # A join renames both of two clashing columns, so a lone suffix means something else.
    joined = [
        name
        for name in free
        if name not in direct and _JOIN_SUFFIX.sub("", plain_name(name)) in spellings
    ]
    found = direct + joined if direct or len(joined) > 1 else []
    if len(found) > 1:
        raise InputError(
            f"Columns {' and '.join(map(repr, found))} could each be {wanted}. Choose with "
            f"--column {wanted}={found[0].strip()} or columns={{{wanted!r}: {found[0]!r}}}."
        )
    return found[0] if found else None


def _without_release(name: str) -> str:
    return _RELEASE_SUFFIX.sub("", _RELEASE_PREFIX.sub("", name))


def chosen_column(names: list[str], wanted: str, chosen: str | None) -> str | None:
    """The column that the user chose as `wanted`, whatever its case and padding."""
    if chosen is None or chosen in names:
        return chosen
    alike = [name for name in names if plain_name(name) == plain_name(chosen)]
    if len(alike) != 1:
        raise InputError(
            f"Column {chosen!r}, chosen as {wanted}, is not in the table. "
            f"Its columns are {list_names(names)}."
        )
    return alike[0]


def list_names(names: Iterable[str], most: int = 12) -> str:
    """Column names for a message, cut short if there are many."""
    names = list(names)
    shown = ", ".join(repr(name[:40]) for name in names[:most]) or "none"
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def spell_choices(choices: dict[str, str]) -> str:
    """How to make these choices, on the command line and in Python."""
    options = (f"--column {shlex.quote(f'{key}={own.strip()}')}" for key, own in choices.items())
    return f"{' '.join(options)} (columns={choices!r})"
