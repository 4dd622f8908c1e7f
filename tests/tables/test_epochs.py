"""Epochs are read as their owners keep them, and a unit is never guessed."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, QTable, Table
from astropy.time import Time
from astropy.timeseries import TimeSeries

import paired
from paired import Flag, PairedError, PairedWarning
from tests.inference.epochs.series import series, survey


@pytest.fixture(scope="module")
def expected():
    return paired.orbits(series())[0]


def assert_same_orbit(result, expected, origin=0):
    (star,) = Table(result)
    assert star["orbit_period"] == pytest.approx(expected["orbit_period"], rel=1e-5)
    assert star["orbit_semiamp"] == pytest.approx(expected["orbit_semiamp"], rel=1e-3)
    periastron = star["orbit_time_periastron"] + origin
    assert periastron == pytest.approx(expected["orbit_time_periastron"], abs=0.02)


@pytest.mark.parametrize(
    ("header", "scale", "origin"),
    [
        ("time mnvel errvel", 1000, 0),
        ("t vel errvel", 1000, 2454833),
        ("MJD RV[m/s] RV_err[m/s]", 1000, 2400000.5),
        ("BJD_TDB rv_km_s rv_err_km_s", 1, 0),
        ("HJD-2450000 RV(km/s) sigma", 1, 2450000),
        ("JD VHELIO VRELERR", 1, 0),
        ("# by someone\n# Epoch[JD] RV[m/s] RV_err[m/s]", 1000, 0),
    ],
)
def test_usual_headers(tmp_path, expected, header, scale, origin):
    rows = (np.array(series().as_array().tolist()) - [origin, 0, 0]) * [1, scale, scale]
    np.savetxt(tmp_path / "star.txt", rows, "%.7f", header=header, comments="")
    assert_same_orbit(paired.orbits(paired.read(tmp_path / "star.txt")), expected, origin)


@pytest.mark.parametrize("names", [("bjd", "rv", "rv_err"), ("bjd", "vrad", "svrad"), None])
def test_a_unit_that_is_not_sure_must_be_given(expected, names):
    epochs = Table(list(series().itercols()), names=names or ("col1", "col2", "col3"))
    with pytest.raises(PairedError, match=r"m/s or km/s.*--unit"):
        paired.orbits(epochs)
    assert_same_orbit(paired.orbits(epochs, unit="km/s"), expected)
    slow = paired.orbits(epochs, unit=u.m / u.s, floor=0)
    assert slow["orbit_semiamp"][0] == pytest.approx(expected["orbit_semiamp"] / 1000, rel=0.02)


def test_each_column_has_its_own_unit(expected):
    epochs = QTable(series(), units={"radial_velocity": "km/s", "radial_velocity_error": "km/s"})
    epochs["radial_velocity_error"] = epochs["radial_velocity_error"].to("m/s")
    assert_same_orbit(paired.orbits(epochs), expected)


def test_times_of_every_kind(expected):
    epochs = series()
    time = Time(epochs["time"], format="jd", scale="tdb")
    del epochs["time"]
    assert_same_orbit(paired.orbits(TimeSeries(epochs, time=time)), expected)
    for column, origin in (
        (Time(time, format="mjd"), 2400000.5),
        (time.datetime64, 0),
        (time.iso, 0),
        ((time - time[0]).to("h"), time[0].jd),
    ):
        assert_same_orbit(
            paired.orbits(Table({"time": column, **epochs.columns})), expected, origin
        )


def test_fillers_and_blanks_are_set_aside_and_counted(expected):
    epochs = Table(series(), masked=True)
    blank, day = np.ma.masked, 2459100.0
    for row in (
        *((day, 999999, 1), (day, -999, 1), (day, np.float32(-9999.99), 1), (day, np.nan, 1)),
        *((day, 3, 0), (day, 3, -1), (day, 3, 99.9), (day, 3, blank), (0, 3, 1), (blank, 3, 1)),
    ):
        epochs.add_row(row)
    epochs.add_row(epochs[0])
    result = paired.orbits(epochs)
    assert_same_orbit(result, expected)
    assert (result["epochs_used"][0], result["epochs_set_aside"][0]) == (20, 11)
    assert result["paired_flags"][0] == Flag.EPOCHS_SET_ASIDE


def test_gaias_invalid_transits_are_set_aside():
    epochs = series()
    epochs.rename_column("time", "obs_time_rv")
    epochs["rv_validity_flag"] = np.arange(20) > 2
    assert paired.orbits(epochs)["epochs_used"][0] == 17


def test_ids_stay_exact_and_rows_without_one_are_left_out():
    epochs = series(30, semiamplitude=0)
    ids = 4373465352415301632 + np.arange(30) % 2
    epochs["source_id"] = MaskedColumn(ids[::-1], mask=np.arange(30) > 25)
    with pytest.warns(PairedWarning, match="no star"):
        result = paired.orbits(epochs)
    assert result["source_id"].tolist() == [4373465352415301633, 4373465352415301632]
    assert result["epochs_used"].tolist() == [13, 13]
    epochs["source_id"] = ids.astype(float)
    with pytest.raises(PairedError, match="floats"):
        paired.orbits(epochs)


def test_a_column_that_may_tell_stars_apart_is_not_passed_over_in_silence():
    epochs = survey(a=series(), b=series(seed=1))
    epochs.rename_column("star", "which")
    with pytest.warns(PairedWarning, match="star=which"):
        paired.orbits(epochs)
    assert len(paired.orbits(epochs, columns={"star": "which"})) == 2


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda t: t.remove_column("time"), {}, "time=YOURS"),
        (lambda t: t.remove_column("radial_velocity_error"), {}, "radial_velocity_error=YOURS"),
        (lambda t: t.add_column(t["time"], name="TIME "), {}, "could each be time"),
        (lambda t: setattr(t["radial_velocity"], "unit", "mag"), {}, "cannot be converted"),
        (len, {"columns": {"date": "time"}}, "does not know 'date'"),
        (len, {"unit": "furlong"}, "unit"),
        (len, {"floor": -1}, "floor"),
    ],
)
def test_a_bad_table_is_refused_by_its_cause(change, options, cause):
    epochs = series()
    change(epochs)
    with pytest.raises(PairedError, match=cause):
        paired.orbits(epochs, **options)


@pytest.mark.filterwarnings("ignore:'RVel' is labelled 'ms'")
@pytest.mark.parametrize(
    ("name", "stars", "used", "scatter"),
    [
        ("apogee_allvisit.fits", 33, 162, 0.065),
        ("butler2006_mrt.txt", 84, 4787, 0.03),
        ("cls_hd4747.csv", 1, 66, 0.2),
        ("hires_hd4747.vels", 1, 50, 0.3),
        ("orvara_hd159062.dat", 1, 45, 0.05),
        ("radvel_hd164922.txt", 1, 400, 0.006),
        ("radvel_k2-24.csv", 1, 32, 0.006),
        ("sophie_tic172900988.rv", 1, 122, 43),
    ],
)
def test_real_files(real_data, name, stars, used, scatter):
    result = paired.orbits(paired.read(real_data / "epochs" / "files" / name))
    assert (len(result), result["epochs_used"].sum()) == (stars, used)
    assert result["epochs_scatter"][0] == pytest.approx(scatter, rel=0.5)
