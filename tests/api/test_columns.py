"""Columns as people really bring them."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import Column, MaskedColumn

from paired import Flag, PairedError, PairedWarning, annotate
from tests.api.stars import ID, assert_same_numbers, numbers, sunlike

NEEDED = ("radial_velocity_error", "rv_nb_transits", "bp_rp", "phot_g_mean_mag")


@pytest.fixture(scope="module")
def expected():
    return annotate(sunlike())


@pytest.mark.parametrize(
    "names",
    [
        ("e_RV", "o_RV", "BP-RP", "Gmag"),
        [name.upper() for name in NEEDED],
        [f" {name} " for name in NEEDED],
        [f"gaia_dr3_{name}" for name in NEEDED],
    ],
)
def test_other_names_give_the_same_numbers(names, expected):
    table = sunlike()
    table.rename_columns(NEEDED, names)
    result = annotate(table, fetch=False)
    assert_same_numbers(result, expected)
    assert result.colnames[:7] == table.colnames


def test_the_colour_can_come_from_its_two_bands(expected):
    table = sunlike(phot_bp_mean_mag=9.82, phot_rp_mean_mag=9.0)
    del table["bp_rp"]
    assert_same_numbers(annotate(table, fetch=False), expected, rtol=1e-5)


def test_two_columns_that_could_be_one_need_a_choice(expected):
    table = sunlike(e_RV=[9.0, 9.0])
    with pytest.raises(PairedError, match=r"'radial_velocity_error' and 'e_RV'.*--column"):
        annotate(table)
    chosen = annotate(table, columns={"radial_velocity_error": "radial_velocity_error"})
    assert_same_numbers(chosen, expected)
    assert annotate(table, columns={"radial_velocity_error": "e_RV"})["rv_pval"][0] < 0.001


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"radial_velocity_err": "x"}, "Did you mean radial_velocity_error"),
        ({"x": "bp_rp"}, "Gaia's name comes first"),
        ({"bp_rp": "colour"}, "'colour'.*not in the table"),
        (["bp_rp"], "dictionary"),
    ],
)
def test_a_wrong_choice_of_column_is_refused(columns, message):
    with pytest.raises(PairedError, match=message):
        annotate(sunlike(), columns=columns)


@pytest.mark.parametrize("name", NEEDED)
def test_a_missing_column_is_named(name):
    table = sunlike()
    del table[name]
    with pytest.raises(PairedError, match=f"lacks {name}"):
        annotate(table, fetch=False)


@pytest.mark.parametrize(
    "marks", [{"designation": "Gaia DR2 12"}, {"ref_epoch": 2015.5}, {"teff_val": 5700.0}]
)
def test_dr2_is_not_scored_as_dr3(marks):
    table = sunlike(**marks)
    del table["rv_time_duration"]
    with pytest.raises(PairedError, match="DR2"):
        annotate(table, fetch=False)


def test_the_dr2_velocities_of_edr3_are_not_scored():
    table = sunlike()
    table.rename_columns(NEEDED[:2], [f"dr2_{name}" for name in NEEDED[:2]])
    with pytest.raises(PairedError, match="DR2"):
        annotate(table, fetch=False)


@pytest.mark.parametrize(("unit", "factor"), [("km/s", 1), ("km.s**-1", 1), ("m/s", 1000)])
def test_any_unit_of_speed_gives_one_pvalue(unit, factor, expected):
    table = sunlike()
    table[NEEDED[0]] = Column(table[NEEDED[0]] * factor, unit=u.Unit(unit, parse_strict="silent"))
    assert_same_numbers(annotate(table), expected, rtol=1e-6)


@pytest.mark.parametrize("heading", ["e_RV (m/s)", "radial_velocity_error [m s-1]"])
def test_a_unit_in_the_heading_is_used(heading, expected):
    frame = sunlike(radial_velocity_error=[213.7, 4321.9]).to_pandas()
    others = dict(zip(NEEDED[1:], ("o_RV", "BP-RP", "Gmag"), strict=True))
    names = {NEEDED[0]: heading, **(others if heading.startswith("e_RV") else {})}
    result = annotate(frame.rename(columns=names), fetch=False)
    assert_same_numbers(result, expected, rtol=1e-6)


def test_a_unit_that_is_no_speed_is_refused():
    with pytest.raises(PairedError, match="'radial_velocity_error' is in 'mas'"):
        annotate(sunlike(radial_velocity_error=[1, 2] * u.mas))


def test_errors_that_look_like_metres_per_second_draw_a_warning():
    table = sunlike(radial_velocity_error=[213.7, 432.1])[[0, 1, 0, 1]]
    with pytest.warns(PairedWarning, match="m/s"):
        annotate(table)


@pytest.mark.parametrize("word", ["null", "--", "NaN", "NA", "", " "])
def test_a_word_for_no_value_masks_its_row_alone(word, expected):
    result = annotate(sunlike(radial_velocity_error=[word, "4.3219"], rv_nb_transits=["20.0"] * 2))
    assert result["paired_flags"][0] == Flag.NO_VELOCITY
    assert_same_numbers(result[1:], expected[1:])


@pytest.mark.parametrize(
    ("name", "value", "flag"),
    [
        *[(NEEDED[0], error, Flag.IMPOSSIBLE_VALUE) for error in (-1, 0, np.inf, 0.01, 9999)],
        *[(NEEDED[1], n, Flag.IMPOSSIBLE_VALUE) for n in (-1, 12.5, 9999)],
        *[(NEEDED[1], n, Flag.FEW_TRANSITS) for n in (0, 2)],
        *[(name, np.nan, Flag.NO_VELOCITY) for name in NEEDED[:2]],
        *[(name, np.nan, Flag.NO_PHOTOMETRY) for name in NEEDED[2:]],
        *[(name, 99.99, Flag.OFF_MAP) for name in NEEDED[2:]],
    ],
)
def test_a_bad_value_is_masked_and_flagged(name, value, flag):
    result = annotate(sunlike(**{name: [value, value]}))
    assert list(result["paired_flags"]) == [flag, flag]
    assert result["rv_pval"].mask.all()
    assert result["rv_semiamp_p50"].mask.all()


@pytest.mark.parametrize(
    ("changes", "flag"),
    [
        ({}, 0),
        ({"rv_method_used": 2}, Flag.FAINT_METHOD),
        ({"phot_g_mean_mag": 13.0}, Flag.FAINT_METHOD),
        ({"phot_g_mean_mag": 13.0, "grvs_mag": 11.9}, 0),
        ({"grvs_mag": 12.1, "rv_method_used": 1}, 0),
        ({"bp_rp": 0.3}, Flag.HOT_OR_FAST_ROTATOR),
        ({"rv_template_teff": 8000}, Flag.HOT_OR_FAST_ROTATOR),
        ({"parallax": 1.0}, Flag.HOT_OR_FAST_ROTATOR),
        ({"parallax": 0.0}, 0),
        ({"vbroad": 80}, Flag.HOT_OR_FAST_ROTATOR),
        ({"bp_rp": 2.3, "parallax": 100}, Flag.COOL_DWARF),
        ({"bp_rp": 2.3, "parallax": 0.5}, Flag.COOL_GIANT),
        ({"bp_rp": 2.3, "parallax": np.nan}, Flag.DWARF_OR_GIANT_UNKNOWN),
    ],
)
def test_cautions_come_with_a_value(changes, flag):
    result = annotate(sunlike(**changes))
    assert result["paired_flags"][0] & ~Flag.THIN_MAP == flag
    assert not result["rv_pval"].mask.any()


def test_a_rounded_error_is_flagged_where_the_verdict_could_change():
    transits, exact = np.reshape(np.meshgrid([9, 14, 20, 31], np.arange(0.12003, 3, 1e-4)), (2, -1))
    copies = sunlike()[np.zeros(len(exact), int)]
    copies[NEEDED[1]] = transits
    verdicts = []
    for errors in (exact, exact.round(2).astype(np.float32)):
        copies[NEEDED[0]] = errors
        result = annotate(copies, semiamplitude_below=0)
        verdicts.append(result["rv_pval"] < 0.001)
        flagged = result["paired_flags"] & Flag.ROUNDED_ERROR != 0
        assert flagged.sum() == (0 if errors is exact else 400)
    changed = verdicts[0] != verdicts[1]
    assert changed.any()
    assert flagged[changed].all()


@pytest.mark.parametrize("duration", [None, np.nan, -1.0, 0.0, 1e6])
def test_a_typical_duration_stands_in_for_a_missing_one(duration, expected):
    table = sunlike(rv_time_duration=[duration or 0.0] * 2)
    if duration is None:
        del table["rv_time_duration"]
    result = annotate(table, fetch=False)
    assert list(result["paired_flags"] ^ expected["paired_flags"]) == [0, Flag.ASSUMED_DURATION]
    assert result["rv_semiamp_p50"][1] == pytest.approx(expected["rv_semiamp_p50"][1], rel=0.01)


def test_big_endian_and_float32_columns_keep_their_types(expected):
    table = sunlike()
    for name in table.colnames[1:]:
        table[name] = table[name].astype(">i2" if name == "rv_nb_transits" else ">f4")
    result = annotate(table)
    assert_same_numbers(result, expected, rtol=1e-4)
    assert result[table.colnames].dtype == table.dtype


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_pandas_types_and_the_index_come_through(backend, expected):
    frame = sunlike().to_pandas().convert_dtypes(dtype_backend=backend).iloc[[0, 1, 1]]
    frame.index = pd.MultiIndex.from_tuples([("a", 5), ("b", 1), ("b", 1)], names=["field", None])
    frame.iloc[2, :3] = pd.NA
    result = annotate(frame)
    pd.testing.assert_frame_equal(result[frame.columns], frame)
    assert result["source_id"].iloc[0] == ID
    assert result["paired_flags"].iloc[2] == Flag.NO_VELOCITY
    np.testing.assert_array_equal(numbers(result)[:2], numbers(expected))


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_a_table_with_nothing_to_score_gets_every_column(rows, expected):
    table = sunlike(radial_velocity_error=MaskedColumn([1.0, 1.0], mask=True))[:rows]
    result = annotate(table)
    assert result["paired_notes"].dtype.kind == "U"
    result["paired_notes"] = result["paired_notes"].astype(expected["paired_notes"].dtype)
    assert (len(result), result.dtype) == (rows, expected.dtype)


@pytest.mark.parametrize("given", ["stars.csv", 5, None, [1, 2]])
def test_what_is_no_table_is_refused(given):
    with pytest.raises(PairedError, match="Expected a Table"):
        annotate(given)
