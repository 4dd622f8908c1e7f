import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given
from hypothesis import strategies as st

from paired import PairedError, read
from paired._tables.positions import read_positions

STAR = SkyCoord(187.5, -0.5, unit="deg")
place = st.tuples(st.floats(0, 359.999), st.floats(-90, 90))
# Several rows at the origin are fillers.
places = st.lists(place, min_size=1, max_size=5).filter(
    lambda rows: sum(abs(ra) + abs(dec) < 1e-5 for ra, dec in rows) < 2
)


def arcsec_from(positions, truth):
    return SkyCoord(positions.ra, positions.dec, unit="deg").separation(truth).arcsec.max()


@given(places, st.sampled_from([":", " ", "fromunit"]), st.booleans(), st.booleans())
def test_sexagesimal_text_agrees_with_astropy(places, separator, pad, in_one_column):
    truth = SkyCoord(*np.transpose(places), unit="deg")
    ra = truth.ra.to_string("hourangle", sep=separator, precision=4, pad=pad)
    dec = truth.dec.to_string(sep=separator, precision=3, pad=pad, alwayssign=pad)
    both = {"coords": [f"{a} {d}" for a, d in zip(ra, dec, strict=True)]}
    table = Table(both if in_one_column else {"RA": ra, "Dec": dec})
    assert arcsec_from(read_positions(table), truth) < 0.002


@given(places, st.sampled_from(["deg", "rad", "hourangle", "arcmin"]))
def test_units_are_honoured(places, unit):
    truth = SkyCoord(*np.transpose(places), unit="deg")
    table = QTable({"ra": u.Quantity(truth.ra).to(unit), "dec": u.Quantity(truth.dec)})
    assert arcsec_from(read_positions(table), truth) < 1e-6


@given(st.text("0123456789+-:. hmsd'\"eE,", max_size=16), st.text(max_size=8))
def test_a_bad_cell_spoils_only_its_row(ra, dec):
    positions = read_positions(Table({"ra": ["12:30:00", ra], "dec": ["-00:30:00", dec]}))
    assert (positions.ra[0], positions.dec[0]) == (187.5, -0.5)
    assert np.isnan(positions.ra[1]) == np.isnan(positions.dec[1])
    assert not (positions.ra[1] > 360 or abs(positions.dec[1]) > 90)


@pytest.mark.parametrize(
    "columns",
    [
        {"RA_ICRS": [187.5], "DE_ICRS": [-0.5]},
        {"_RAJ2000": [187.5], "_DEJ2000": [-0.5]},
        {"RA (deg)": ["187,5"], "Dec (deg)": ["\N{MINUS SIGN}0,5"]},
        {"ra": [-172.5], "decl": [-0.5]},
        {"ra_hours": [12.5], "dec": [-0.5]},
        {"rastr": ["12h30m00s"], "decstr": ["-00°30′00″"]},
        {"ra": ["187d30m"], "dec": ["-0 30"]},
        {"ra": ["187:30:00"], "dec": ["-0:30:00"]},
        {"position": ["187.5, -0.5"]},
        {"RAh": [12], "RAm": [30], "RAs": [0.0], "DE-": ["-"], "DEd": [0], "DEm": [30], "DEs": [0]},
        {"GLON": [STAR.galactic.l.deg], "GLAT": [STAR.galactic.b.deg]},
        {"where": STAR.galactic.reshape(1)},
    ],
)
def test_usual_forms_of_a_position(columns):
    positions = read_positions(Table(columns))
    assert arcsec_from(positions, STAR) < 1e-6
    assert positions.epoch is None


def test_missing_and_impossible_positions_are_nan():
    ra = MaskedColumn([1.0, 2.0, -999.0, 4.0, 5.0, 360.0], mask=[0, 1, 0, 0, 0, 0])
    positions = read_positions(Table({"ra": ra, "dec": [0, 0, -999, 91, 0, 90]}))
    np.testing.assert_array_equal(positions.ra, [1, np.nan, np.nan, np.nan, 5, 0])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ra": [10.0, 20.0], "dec": [100.0, 200.0]}, "swapped"),
        ({"ra": ["east"], "dec": ["1"]}, "must hold angles"),
        ({"ra": [1.0] * u.km, "dec": [1.0]}, "cannot be converted"),
    ],
)
def test_columns_that_hold_no_positions_are_refused(columns, message):
    with pytest.raises(PairedError, match=message):
        read_positions(Table(columns))


@pytest.mark.parametrize(
    ("columns", "epoch"),
    [
        ({"ra": [1.0], "dec": [1.0], "ref_epoch": [2015.5]}, [2015.5]),
        ({"ra": [1.0], "dec": [1.0], "Epoch": ["J1991.25"]}, [1991.25]),
        ({"ra": [1.0], "dec": [1.0], "epoch": [2458000.5]}, None),
        ({"RAJ2000": [1.0], "DEJ2000": [1.0], "ref_epoch": [2016.0]}, None),
        ({"c": SkyCoord([1], [1], unit="deg", obstime="J2010")}, [2010.0]),
    ],
)
def test_epoch_is_read_only_where_it_is_stated(columns, epoch):
    found = read_positions(Table(columns)).epoch
    assert (found if found is None else found.tolist()) == epoch


def test_choices_pick_or_rule_out_positions():
    table = Table({"ra": [1.0], "dec": [2.0], "x": [3.0]})
    assert read_positions(table, {"ra": "x"}).ra.tolist() == [3.0]
    assert read_positions(table, {"ra": None}) is None
    assert read_positions(table[["x", "dec"]]) is None


@pytest.mark.parametrize(
    ("ra", "dec"),
    [
        ("target_ra", "target_dec"),
        ("raMean", "decMean"),
        ("ra_epoch2000", "dec_epoch2000"),
        ("α (J2000)", "δ (J2000)"),
        ("RA (hh:mm:ss)", "Dec (dd:mm:ss)"),
        ("TIC Right Ascension", "TIC Declination"),
    ],
)
def test_other_names_for_positions(ra, dec):
    table = Table({"pm_ra": [1], "e_ra": [1], ra: ["12:30:00"], dec: ["-00:30:00"]})
    assert arcsec_from(read_positions(table), STAR) < 1e-6


def test_the_positions_of_a_join_of_two_vizier_tables():
    table = Table({"RAJ2000_1": [187.5], "DEJ2000_1": [-0.5]})
    table["RAJ2000_2"], table["DEJ2000_2"] = "12 30 00.1", "-00 30 00"
    assert arcsec_from(read_positions(table), STAR) < 1e-6
    table["RAJ2000_2"] = "12 31 00.1"
    with pytest.raises(PairedError, match="ra=RAJ2000_1 --column dec=DEJ2000_1"):
        read_positions(table)


def test_an_equinox_among_the_units_is_no_unit():
    table = Table({"RA": [187.5], "Dec": [-0.5]}, units={"RA": "J2000", "Dec": "J2000"})
    assert arcsec_from(read_positions(table), STAR) < 1e-6


def test_b1950_is_converted(tmp_path):
    old = STAR.transform_to("fk4")
    table = Table({"RA": [old.ra.deg, np.nan], "Dec": [old.dec.deg, np.nan]})
    table.write(path := tmp_path / "a.vot", format="votable")
    system = '<COOSYS ID="B" system="eq_FK4" equinox="B1950"/><TABLE>'
    path.write_text(path.read_text().replace("<TABLE>", system))
    table["RA"].description = "Right ascension (B1950)"
    for found in map(read_positions, (table, read(path))):
        assert (found.ra[0], found.dec[0]) == pytest.approx((187.5, -0.5), abs=1e-5)
        assert found.epoch[0] == 1950
        assert np.isnan(found.ra[1])
    table["RA"].description = "Right ascension (ICRS), converted from B1950"
    assert read_positions(table).ra[0] == old.ra.deg
