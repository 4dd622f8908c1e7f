"""Gaia DR4: its facts, and every name that we expect of it.

The names are those of the draft data model of 2026-06-26, at second hand. If the archive has
another, this is the one place to change. docs/dr4.rst says how sure each is.
"""

from paired._core.errors import InputError
from paired._core.gaia import RELEASE, Release

DR4 = Release(
    name="DR4",
    schema="gaiadr4",
    source_table="gaiadr4.gaia_source",
    epoch=2017.5,
    error_floor=0.112,  # the rest of the error's formula is assumed to be DR3's
    min_error=0.105,
    max_error=RELEASE.max_error,
    faint_method_grvs=11.0,
    observing_days=2005.0,
    usual_span=1880.0,  # assumed: it falls short of the whole by about as many days as DR3's
    noise_map="",
    source_count=2_800_000_000,  # of all sources, in case gaia_source keeps their random_index
    renamed=(("ag_gspphot", "ag"),),
    dropped=(
        *("rv_amplitude_robust", "rv_chisq_pvalue", "rv_time_duration", "rv_method_used"),
        *("rv_visibility_periods_used", "rv_template_teff", "non_single_star"),
    ),
)
RELEASES = {release.name: release for release in (RELEASE, DR4)}

# gaia_source. An origin is the name of the table that a value was taken from.
VELOCITY_ORIGIN, OF_SCATTER = "radial_velocity_origin", "all_source_rvs"
ASTROMETRY_ORIGIN, OF_BINARY_MODELS = "astrometry_origin", "nss"  # how those tables' names begin
ASSUMED_SB2 = "rv_assumed_sb2"
EXTERNAL_GRVS = "external_apparent_grvs"
TELLING_COLUMNS = frozenset(
    {
        *(VELOCITY_ORIGIN, ASTROMETRY_ORIGIN, ASSUMED_SB2, EXTERNAL_GRVS),
        *(f"{of}_origin" for of in ("vbroad", "g_photometry", "colour", "ap", "extinction")),
        *(f"{of}_invalid_reason" for of in ("rv", "vbroad", "grvs_mag")),
        *("fraction_double_lined", "fraction_emission_lines", "has_epoch_rv", "has_epoch_rvs"),
        *("has_systemic_rv", "healpix29", "ipd_frac_high_gof", "rv_single_outlier_probability"),
        *("rv_used_in_astrometry", "tentative_parallax_bias", "winning_source_id_astro"),
        *("unreliable_astrometry", "unreliable_g_photometry"),
    }
)
"""No earlier release has any of these."""

NEIGHBOURHOOD = "dr3_neighbourhood"
NEIGHBOUR_IDS = {"DR3": "dr3_source_id", "DR4": "source_id"}
NEIGHBOUR_COLUMNS = {
    "distance": "angular_distance",
    "fainter_by": "magnitude_difference",
    "is_probable": "probable_match",
}

# DataLink.
DATALINK_RELEASE = "Gaia DR4"
SINGLE_LINED, DOUBLE_LINED = "EPOCH_PARAMETERS_RVS_SINGLE", "EPOCH_PARAMETERS_RVS_DOUBLE"
DATALINK_FORM = {
    "DATA_STRUCTURE": "DATAMODEL_STANDARD",
    "FORMAT": "votable",
    "VALID_DATA": "false",
    "USE_ZIP_ALWAYS": "true",
}
EPOCH_TIME, EPOCH_VALIDITY = "obs_time_rv", "rv_validity_flag"
TIME_ORIGIN = 2455197.5  # the Julian date from which Gaia counts its days, in TCB


def read_release(name: object) -> Release | None:
    """The release that ``release=`` names, if it names one."""
    if name is None or isinstance(name, Release):
        return name
    if found := RELEASES.get(str(name).upper().removeprefix("GAIA").strip(" _")):
        return found
    raise InputError(f'--release (release=) must be "dr3" or "dr4", not {name!r}.')
