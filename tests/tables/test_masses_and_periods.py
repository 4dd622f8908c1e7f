"""Every function finds a mass and a period by the same rules."""

import datetime
from dataclasses import fields

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy import units as u
from astropy.table import Column, QTable, Table
from astropy.time import TimeDelta

import paired
from paired._cli.main import main
from paired._core.stars import Stars
from paired._model.stellar import possible_masses
from paired._tables.meanings import column_name
from paired._tables.physical import Given
from paired._tables.schema import STAR_FIELDS
from tests.files.tables import CASES

MASS_USED = {
    "companions": lambda t, **o: paired.companions(t, fetch=False, **o)["paired_primary_mass"],
    "vet": lambda t, **o: paired.vet(t, period=3, **o)["vetting_host_mass"],
    "limits": lambda t, **o: paired.companion_limits(t, period=3, **o)["mass"],
}
every_function = pytest.mark.parametrize("used", MASS_USED.values(), ids=MASS_USED)


def binaries(**columns):
    known = {"radial_velocity_error": 3.0, "rv_nb_transits": 20, "bp_rp": 0.82}
    known |= {"phot_g_mean_mag": 9.5, "parallax": 11.0, "ruwe": 3.0}
    return Table({name: [value] * 2 for name, value in known.items()} | columns)


@every_function
@pytest.mark.parametrize("name", ["st_mass", "koi_smass", "host_mass", "Stellar Mass (M_Sun)"])
def test_beside_a_stellar_mass_a_bare_one_is_the_planets(used, name):
    stars = binaries(mass=[0.5, 0.6], **{name: [0.8, 1.3]})
    np.testing.assert_allclose(used(stars), [0.8, 1.3], 0.01)
    np.testing.assert_allclose(used(stars, columns={"mass": "mass"}), [0.5, 0.6], 0.01)
    np.testing.assert_allclose(used(stars, mass=1.1), 1.1, 0.01)


@every_function
def test_an_impossible_mass_costs_only_its_cell(used):
    blank = used(binaries(mass=[np.nan, 1.3])).tolist()
    assert used(binaries(mass=[0, 1.3])).tolist() == blank
    with pytest.warns(paired.PairedWarning, match="'mass' has values that are no mass from 0.01"):
        assert used(binaries(mass=[1047, 1.3])).tolist() == blank


@pytest.mark.parametrize("name", ["period", "pl_orbper", "P"])
def test_a_period_is_found_and_converted_alike(name):
    stars = binaries(st_mass=[1, 1], mass_ratio=[0.2, 0.2], **{name: [24, 48] * u.h})
    np.testing.assert_allclose(paired.vet(stars)["vetting_period"], [1, 2])
    np.testing.assert_allclose(paired.companion_limits(stars, period=name)["period"], [1, 2])
    simulated = paired.simulate(stars, seed=1, overwrite_columns=True)
    kepler = np.cbrt(1.2 * (np.array([1, 2]) / 365.25) ** 2)
    for table in (simulated, paired.simulate(simulated, seed=1)):
        np.testing.assert_allclose(table["semimajor_axis"], kepler, 1e-3)


@pytest.mark.parametrize("orbit", [{"period": [400.0] * 2}, {"semimajor_axis": [1.0] * 2}])
def test_a_simulated_orbit_is_not_a_listed_planets(orbit):
    stars = binaries(mass=[1, 1], mass_ratio=[0.2, 0.2], pl_orbper=[3, 4], **orbit)
    assert (paired.simulate(stars, seed=1, overwrite_columns=True)["period"] > 300).all()


def test_every_quantity_of_the_stars_has_its_column():
    named = {field.name for field in fields(Stars)} - {"match_flags", "release"}
    assert sorted(STAR_FIELDS.values()) == sorted(named)


@pytest.fixture
def run(tmp_path, capsys):
    """A command's result for one of the cases, and what it said."""

    def run(command, name, *options):
        output = tmp_path / "out.ecsv"
        words = [command, str(CASES / name), "--offline", "-q", "--overwrite", "-o", str(output)]
        assert main([*words, *options]) == 0
        return paired.read(output), capsys.readouterr().err

    return run


@pytest.mark.parametrize(
    ("name", "periods", "masses", "said"),
    [
        ("planet_mass_in_earths.csv", 3.5, 1, "Column 'mass' has masses that their stars' colour"),
        ("planet_mass_beside_mstar.csv", 3.5, [1.02, 0.98], "read from: MSTAR (solMass)"),
        ("star_mass_beside_mass.csv", [310, 4.1], [1.02, 0.98], "orbital_period (d)"),
        ("mstar_passed_over.csv", 3.5, 1.6, "read from: koi_smass"),
        ("log_units_mrt.txt", [3.5, 100], [1.2, 2], "Per (dex(d))"),
        ("hours_in_name.csv", 3.5, 1, "orbitalPeriodHours (hours)"),
        ("rotation_beside_orbit.tsv", 3.5, 1, "Periods were read from: P (d)"),
        ("archive_unit_solar.tbl", 3.5, 1.1, "mass (solar)"),
        ("tce_period_name.csv", 3.5, 1, "Masses came from the colour"),
        ("lsdb_suffixes.csv", 3.5, 1.6, "st_mass_tois"),
        ("filler_mass.csv", 3.5, [1.1, 1], "missing or ruled out came from the colour"),
    ],
)
def test_lists_of_planets_and_binaries(run, name, periods, masses, said):
    for options in ([], ["--chunk-rows", "1"]):
        result, summary = run("vet", name, *options)
        np.testing.assert_allclose(result["vetting_period"], periods, 1e-3)
        np.testing.assert_allclose(result["vetting_host_mass"], masses, 1e-3)
        assert summary.count(said) == 1
        assert "radial_velocity_error" in summary


def test_planets_with_their_own_masses_are_not_called_stars(run):
    answers = run("vet", "planet_mass_in_earths.csv")[0]["paired_vetting"].tolist()
    assert answers == ["inconclusive", "inconclusive", "substellar"]


def test_equal_twins_are_no_question_but_others_are(run):
    result, summary = run("companions", "equal_masses_twice.csv")
    assert (result["paired_primary_mass"].tolist(), "Mass_1" in summary) == ([1.1, 0.9], True)
    with pytest.raises(paired.PairedError, match="'Mass_1' and 'Mass_2' could each be mass"):
        column_name(Table({"Mass_1": [1.0], "Mass_2": [0.5]}), "mass")


@pytest.mark.parametrize(
    "words",
    [["completeness", "--injections", "1000"], ["fraction"], ["explain", "--row", "0", "--table"]],
)
def test_other_commands_say_what_they_took(capsys, words):
    assert main([*words, str(CASES / "filler_mass.csv"), "--offline", "-q"]) == 0
    assert "Masses were read from: st_mass (solMass)" in capsys.readouterr().err


def described(**columns):
    """A table of one row from ``name=(unit, description)``. Its columns all differ."""
    return Table(
        [
            Column([1.0 + at], name, unit=unit, description=text)
            for at, (name, (unit, text)) in enumerate(columns.items())
        ]
    )


@pytest.mark.parametrize(
    ("quantity", "names", "taken"),
    [
        ("mass", "mass M_star", "M_star"),
        ("mass", "Mp M*", "M*"),
        ("mass", "mass hostMass", "hostMass"),
        ("mass", "M1 M2", "M1"),
        ("mass", "logM1 logM2", "logM1"),
        ("mass", "m1 c1", None),
        ("mass", "Mass_2", None),
        ("mass", "mass_planet radius_planet", None),
        ("mass", "st_mass_err pl_orbper_err", None),
        ("mass", "mass radius star_radius", None),
        ("mass", "mass mass_sini", None),
        ("mass", "mass_ratio 2MASS", None),
        ("period", "Prot P_orb", "P_orb"),
        ("period", "period orbitalPeriodDays", "period"),
        ("period", "P_d Prot", "P_d"),
        ("period", "period_a1 ra_a1 source_id_gaia", "period_a1"),
        ("period", "period_ls power_ls source_id", None),
        ("period", "period_err rotation_period P", None),
    ],
)
def test_names_and_neighbours(quantity, names, taken):
    assert column_name(described(**dict.fromkeys(names.split(), (None, ""))), quantity) == taken


@pytest.mark.parametrize(
    ("quantity", "columns", "taken"),
    [
        ("mass", {"Mass": ("Mjup", ""), "Ms": ("Msun", "")}, "Ms"),
        ("mass", {"Mass": ("Msun", "Mass of the companion")}, None),
        ("mass", {"Mass": ("Msun", "Planet-host mass")}, "Mass"),
        ("mass", {"Mass": (None, ""), "x": (None, "Stellar mass (1)")}, "x"),
        ("mass", {"e_x": ("Msun", "Stellar mass [error]"), "M": ("mag", "")}, None),
        ("period", {"Per": ("d", "Pulsation period")}, None),
        ("period", {"Per": ("d", "Period"), "Porb": ("d", "Orbital period")}, "Porb"),
        ("period", {"period": (None, ""), "P": ("d", "Orbital period")}, "period"),
    ],
)
def test_units_and_descriptions(quantity, columns, taken):
    assert column_name(described(**columns), quantity) == taken


@pytest.mark.parametrize(
    ("quantity", "name", "cell", "notes", "value"),
    [
        ("period", "logP", 2.0, {}, 100),
        ("period", "log_period", 2.0, {"unit": "dex(d)"}, 100),
        ("period", "Per", 2.0, {"unit": "d", "description": "Log of the period"}, 100),
        ("period", "Per", 48.0, {"description": "Orbital period, in hours"}, 2),
        ("period", "period [hr]", 48.0, {}, 2),
        ("period", "period", "48 h", {}, 2),
        ("period", "period", "3.5 ± 0.1", {}, 3.5),
        ("period", "period", "３．５", {}, 3.5),
        ("period", "period", "3,5", {}, 3.5),
        ("mass", "st_mass", 1.1, {"unit": u.UnrecognizedUnit("Solar mass")}, 1.1),
        ("mass", "st_mass", 0.0, {"unit": u.UnrecognizedUnit("log10(Solar)")}, 1),
        ("mass", "Mass (M☉)", 1.1, {}, 1.1),
        ("mass", "star_mass_mjup", 1047.57, {}, 1),
    ],
)
def test_a_unit_wherever_it_is_said(quantity, name, cell, notes, value):
    table = Table([Column([cell], name, **notes)])
    assert Given(quantity).cells(table)[0] == pytest.approx(value, 1e-4)


def test_brackets_in_viziers_row_of_units_are_a_logarithm(tmp_path):
    text = (CASES / "rotation_beside_orbit.tsv").read_text().replace("d\td\t", "d\t[d]\t")
    (path := tmp_path / "a.tsv").write_text(text)
    assert Given("period").cells(paired.read(path))[0] == pytest.approx(10**3.5)


@every_function
def test_a_mass_that_the_star_rules_out_is_used_only_if_asked_for(used):
    stars, blank = binaries(mass=[0.2, 6.5]), used(binaries()).tolist()
    with pytest.warns(paired.PairedWarning, match="'mass' has masses that their stars' colour"):
        assert used(stars).tolist() == blank
    for options in ({"columns": {"mass": "mass"}}, {"mass": [0.2, 6.5]}):
        np.testing.assert_allclose(used(stars, **options), [0.2, 6.5], 0.01)


def test_real_stars_masses_are_not_ruled_out(real_data):
    stars, orbits = (
        pd.read_csv(real_data / "labelled" / f"{name}.csv") for name in ("stars", "orbits")
    )
    known = stars.merge(orbits[orbits["m1"] > 0], on="source_id")
    seen = (known[name].to_numpy() for name in ("bp_rp", "phot_g_mean_mag", "parallax"))
    least, most = possible_masses(*seen)
    assert len(known) > 300
    assert np.mean((known["m1"] < least) | (known["m1"] > most)) < 0.01


def stars_at_random(rng, count=6):
    return QTable(
        {
            "radial_velocity_error": rng.uniform(0.2, 8, count) * u.km / u.s,
            "rv_nb_transits": rng.integers(8, 40, count),
            "bp_rp": rng.uniform(0.7, 1, count),
            "phot_g_mean_mag": rng.uniform(9, 10, count),
            "parallax": rng.uniform(9, 12, count) * u.mas,
            "rv_time_duration": rng.uniform(700, 1000, count) * u.d,
            "period": 10 ** rng.uniform(0, 2, count) * u.d,
            "st_mass": rng.uniform(0.8, 1.3, count) * u.solMass,
        }
    )


def assert_same_vetting(result, expected):
    assert list(np.asarray(result["paired_vetting"])) == list(expected["paired_vetting"])
    for name in ("paired_log10_pval", "vetting_period", "vetting_host_mass", "vetting_mass_max"):
        np.testing.assert_allclose(np.asarray(result[name]), np.asarray(expected[name]), 1e-4)


UNITS = {
    "radial_velocity_error": ["m / s", "cm / s", "AU / yr", "dex(km / s)"],
    "parallax": ["arcsec", "uas", "rad"],
    "rv_time_duration": ["yr", "s", "dex(d)"],
    "period": ["h", "min", "s", "yr", "dex(d)", "dex(yr)"],
    "st_mass": ["kg", "jupiterMass", "earthMass", "dex(solMass)"],
}


@pytest.mark.parametrize("seed", range(6))
def test_any_unit_in_any_container_gives_the_same_result(seed, tmp_path):
    stars = stars_at_random(rng := np.random.default_rng(seed))
    expected = paired.vet(stars)
    for name, units in UNITS.items():
        stars[name] = stars[name].to(rng.choice(units))
    plain, path = Table(stars), tmp_path / "a.parquet"
    fields = [
        pa.field(name, column.dtype.name, metadata={"unit": str(column.unit or "")})
        for name, column in plain.columns.items()
    ]
    headed = {f"{n} ({c.unit})" if c.unit else n: c.value for n, c in plain.columns.items()}
    containers = [stars, pd.DataFrame(headed), pl.DataFrame(headed)]
    containers.append(pa.table([column.value for column in plain.itercols()], pa.schema(fields)))
    for suffix in ("parquet", "ecsv", "fits", "vot", "mrt", "tbl", "h5"):
        paired.PairedTable(plain).write(path.with_suffix(f".{suffix}"))
        containers.append(paired.read(path.with_suffix(f".{suffix}")))
    for table in (*containers, pq.read_table(path)):
        assert_same_vetting(paired.vet(table, fetch=False), expected)


def test_durations_and_lists_of_quantities():
    stars = Table(stars_at_random(np.random.default_rng(0), 2))
    stars["period"] = [3.5, 10]
    expected, spans = paired.vet(stars), [datetime.timedelta(3.5), datetime.timedelta(10)]
    del stars["period"]
    columns = {name: column.value for name, column in stars.columns.items()} | {"period": spans}
    in_seconds = TimeDelta([302400.0, 864000.0], format="sec")
    tables = [pd.DataFrame(columns), pl.DataFrame(columns), pa.table(columns), Table(columns)]
    for table in (*tables, Table(columns | {"period": in_seconds})):
        assert_same_vetting(paired.vet(table), expected)
    hours = np.array([84, 240], "m8[h]")
    for given in (
        spans,
        hours,
        in_seconds,
        [84 * u.h, 10 * u.d],
        pd.Series(hours),
        pl.Series(spans),
    ):
        assert_same_vetting(paired.vet(stars, period=given), expected)


@pytest.mark.parametrize("name", ["period", "mine"])
@pytest.mark.parametrize("periods", [[0.2, 0.3] * u.yr, TimeDelta([3e5, 4e5], format="sec")])
def test_a_unit_that_csv_loses_is_warned_of(tmp_path, name, periods):
    result = paired.PairedTable(paired.vet(binaries(**{name: periods}), period=name))
    with pytest.warns(paired.PairedWarning, match=f"'{name}', which is in .* read back as d"):
        result.write(tmp_path / "a.csv")


def test_a_csv_keeps_the_period_that_was_vetted(run, tmp_path):
    run("vet", "rotation_beside_orbit.tsv")[0].write(path := tmp_path / "a.csv")
    assert paired.vet(paired.read(path))["vetting_period"][0] == 3.5


def test_arguments_of_other_kinds():
    assert paired.pvalue(pl.Series([0.5, None]), 20, 0, 0.2)[0] == paired.pvalue(0.5, 20, 0, 0.2)
    assert np.isnan(paired.pvalue(999, 20, 0, 0.2))
    with pytest.raises(TypeError, match=r"vet\(\) .* 'fech'. Did you mean 'fetch'"):
        paired.vet(binaries(), period=3.5, fech=False)
