"""`companions` as a user calls it: every kind of table, gaps, the command and the figure."""

import json

import dask.dataframe as dd
import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable, Table
from hypothesis import given
from hypothesis import strategies as st

import paired
from paired import Flag, PairedError, PairedTable
from paired._cli.main import main
from paired._core.flags import OF_COMPANIONS
from tests.archive.truth import field_ids
from tests.inference.systems import RESULTS, results_of

STAR = {
    "radial_velocity_error": 2.0,
    "rv_nb_transits": 20.0,
    "bp_rp": 0.82,
    "phot_g_mean_mag": 8.2,
    "parallax": 20.0,
    "ruwe": 7.0,
}
QUIET = 0.125
OURS = Flag.NO_ASTROMETRY | Flag.PERIOD_UNCONSTRAINED | Flag.PARTLY_RESOLVED
LOOSE = Flag.PERIOD_UNCONSTRAINED


def one(**changes):
    return Table(rows=[{**STAR, **changes}])


@pytest.fixture(scope="module")
def sky():
    return paired.simulated_sky(240, seed=3, binary_fraction=0.7)


@pytest.fixture(scope="module")
def result(sky):
    return paired.companions(sky)


def assert_same(found, expected):
    np.testing.assert_array_equal(results_of(found), results_of(expected))
    assert found["paired_flags"].tolist() == expected["paired_flags"].tolist()


def test_it_adds_described_columns_to_those_of_annotate(sky, result):
    annotated = paired.annotate(sky)
    added = [*RESULTS, "companion_mass_narrowing", "paired_primary_mass"]
    assert result.colnames == [*annotated.colnames, *added]
    assert "companion_period_p50" not in sky.colnames
    assert result["rv_semiamp_p50"].tolist() == annotated["rv_semiamp_p50"].tolist()
    assert (result["paired_flags"] & ~OF_COMPANIONS).tolist() == annotated["paired_flags"].tolist()
    assert [result[name].unit for name in RESULTS] == [u.d] * 5 + [u.solMass] * 5 + [None] * 2
    assert all(result[name].description and result[name].meta["ucd"] for name in RESULTS)
    record = json.loads(result.meta["PAIRED"])["companions"]
    assert record["mass_column"] == "mass"
    assert record["noise_map"] == paired.NoiseMap.default().checksum


def test_a_star_does_not_depend_on_its_neighbours(sky, result):
    rows = np.random.default_rng(0).integers(len(sky), size=500)
    assert_same(paired.companions(sky[rows]), result[rows])
    for row in np.flatnonzero(~result["companion_period_p50"].mask)[:3]:
        assert_same(paired.companions(sky[[row]]), result[[row]])
    assert paired.companions(sky[:0]).colnames == result.colnames


def test_a_second_run_gives_the_same_table(result, tmp_path):
    again = paired.companions(result)
    assert again.colnames == result.colnames and again.meta == result.meta
    assert_same(again, result)
    assert_same(paired.annotate(result), result)
    PairedTable(result).write(tmp_path / "stars.csv")
    assert paired.read(tmp_path / "stars.csv").companions().colnames == result.colnames


def test_its_flags_and_those_of_vetting_outlast_each_other():
    both = paired.vet(paired.companions(one(radial_velocity_error=QUIET, pl_orbper=np.nan)))
    for table in (both, paired.companions(both), paired.annotate(both)):
        assert table["paired_flags"][0] & (LOOSE | Flag.NO_PERIOD) == LOOSE | Flag.NO_PERIOD
    both["radial_velocity_error"] = STAR["radial_velocity_error"]
    with pytest.warns(paired.PairedWarning, match="vetting.* no longer hold"):
        assert not paired.companions(both)["paired_flags"][0] & LOOSE


def test_new_velocities_drop_old_companions(result):
    assert not set(RESULTS) & set(paired.simulate(result, seed=1).colnames)


def test_a_users_own_column_is_kept():
    with pytest.raises(PairedError, match="companion_mass_p50"):
        paired.companions(one(companion_mass_p50=1.0))
    replaced = paired.companions(one(companion_mass_p50=1.0), overwrite_columns=True)
    assert_same(replaced, paired.companions(one()))


def test_each_kind_of_table_comes_back(sky, result):
    quantities = paired.companions(QTable(sky))
    assert quantities["companion_period_p50"].unit == u.d and type(quantities) is QTable
    assert_same(PairedTable(sky).companions(), result)
    lazy = dd.from_pandas(sky.to_pandas(), npartitions=2)
    for frame in (paired.companions(sky.to_pandas()), paired.companions(lazy).compute()):
        np.testing.assert_array_equal(frame[RESULTS], results_of(result))
    with pytest.raises(PairedError, match="one mass for all"):
        paired.companions(lazy, mass=sky["mass"])


def test_the_primarys_mass_may_be_given():
    heavy = paired.companions(one(), mass=2 * u.solMass)
    assert heavy["paired_primary_mass"][0] == 2
    assert_same(paired.companions(one(mass=2.0)), heavy)
    assert_same(paired.companions(one(mstar=2.0), columns={"mass": "mstar"}), heavy)
    both = paired.companions(one()[[0, 0]], mass=[2, np.nan])
    assert both["paired_primary_mass"].tolist() == [2, pytest.approx(1.0)]
    assert both["companion_mass_p50"][0] > 1.3 * both["companion_mass_p50"][1]
    for bad, words in ((-1, "from 0.01 to 300"), ([1, 2], "2 values"), (1 * u.km, "to solMass")):
        with pytest.raises(PairedError, match=words):
            paired.companions(one(), mass=bad)


@pytest.mark.parametrize(
    ("changes", "has_values", "flags"),
    [
        ({}, True, 0),
        ({"ipd_frac_multi_peak": 40}, True, Flag.PARTLY_RESOLVED),
        ({"radial_velocity_error": QUIET}, True, LOOSE),
        ({"radial_velocity_error": QUIET, "ruwe": 1.1}, False, 0),
        ({"radial_velocity_error": QUIET, "ruwe": np.nan}, False, Flag.NO_ASTROMETRY),
        ({"radial_velocity_error": np.nan}, True, LOOSE),
        ({"radial_velocity_error": np.nan, "parallax": np.nan}, False, Flag.NO_ASTROMETRY),
        (
            {"ruwe": 1.0, "parallax": 4.5, "phot_g_mean_mag": 11.0, "radial_velocity_error": 1.0},
            True,
            LOOSE,
        ),
        *[({"ruwe": bad}, True, LOOSE | Flag.NO_ASTROMETRY) for bad in (np.nan, 0, -1, 999)],
        *[
            ({"parallax": bad}, True, LOOSE | Flag.NO_ASTROMETRY)
            for bad in (np.nan, -2, 0, np.inf, 9999)
        ],
        ({"parallax": 0.1, "radial_velocity_error": 20.0}, True, LOOSE | Flag.NO_ASTROMETRY),
        ({"bp_rp": np.nan}, False, 0),
        ({"bp_rp": np.nan, "mass": 1.0}, True, LOOSE),
        ({"phot_g_mean_mag": np.nan}, False, Flag.NO_ASTROMETRY),
    ],
)
def test_a_row_keeps_its_place_with_what_can_be_said(changes, has_values, flags):
    found = paired.companions(one(**changes))
    assert np.isfinite(results_of(found)).tolist() == [[has_values] * len(RESULTS)]
    assert found["paired_flags"][0] & OURS == flags
    assert has_values or "radial_velocity_error" in changes or found["paired_flags"][0]


@given(
    st.fixed_dictionaries(
        {
            "radial_velocity_error": st.floats(0.105, 500),
            "rv_nb_transits": st.sampled_from([3, 20, 500]),
            "bp_rp": st.floats(-1, 7),
            "phot_g_mean_mag": st.floats(2, 18),
            "parallax": st.floats(-5, 800),
            "ruwe": st.floats(0.2, 500),
            "mass": st.floats(0.01, 300),
        }
    )
)
def test_any_star_gets_ordered_percentiles_or_none(star):
    values = results_of(
        paired.companions(one(**star), semiamplitude_below=0, columns={"mass": "mass"})
    )[0]
    if not np.isnan(values).all():
        assert (np.diff(values[:10].reshape(2, 5)) > 0).all() and values[0] > 0.25
        assert values[10:].min() >= 0 and values[10:].sum() <= 1 + 1e-9


def test_it_fetches_the_astrometry_unless_told_not_to(tap_url, empty_cache):
    whole = paired.companions(Table({"source_id": field_ids(60)}), tap_url=tap_url)
    assert np.isfinite(results_of(whole)).any()
    needed = ["source_id", *list(STAR)[:4]]
    bare = Table({name: whole[name] for name in needed})
    assert_same(paired.companions(bare, tap_url=tap_url), whole)
    offline = paired.companions(bare, fetch=False)
    assert "ruwe" not in offline.colnames and (offline["paired_flags"] & Flag.NO_ASTROMETRY).all()


def test_stars_without_ids_need_no_archive():
    found = paired.companions(one()[list(STAR)[:4]])
    assert found["paired_flags"][0] & Flag.NO_ASTROMETRY and found["companion_mass_p50"][0] > 0


@pytest.mark.parametrize("options", [[], ["--chunk-rows", "100"]])
def test_the_command(sky, result, tmp_path, capsys, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    renamed = PairedTable(sky)
    renamed.rename_column("mass", "mstar")
    renamed.write("stars.fits")
    words = "companions stars.fits -o out.parquet --column mass=mstar --plot out.png"
    assert main([*words.split(), *options]) == 0
    assert_same(paired.read("out.parquet"), result)
    described = np.isfinite(results_of(result)[:, 0]).sum()
    assert f"{described} with a companion's period and mass" in capsys.readouterr().err
    assert (tmp_path / "out.png").stat().st_size > 10_000
    assert main(["companions", "stars.fits", "-o", "bad.csv", "--mass", "0"]) != 0
    assert "mass must be" in capsys.readouterr().err


def test_the_figure_shows_the_posterior_and_the_limit():
    def labels(star):
        return " ".join(paired.plot.period_mass(star).get_legend_handles_labels()[1])

    described = paired.companions(one(), mass=1.5)
    ax = paired.plot.period_mass(described[0])
    median = [described[0][f"companion_{name}_p50"] for name in ("period", "mass")]
    assert "1.5" in ax.get_title() and ax.collections[2].get_paths()[0].contains_point(median)
    assert "posterior" in labels(one()) and "ruled out" in labels(one())
    assert "posterior" not in labels(one(radial_velocity_error=QUIET, ruwe=1.0))
    assert "posterior" in labels(one(radial_velocity_error=np.nan))
    for bad, words in ((one()[[0, 0]], "one star"), (one(bp_rp=np.nan), "no colour")):
        with pytest.raises(PairedError, match=words):
            paired.plot.period_mass(bad)
