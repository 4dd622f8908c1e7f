import json
import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, vstack

import paired
from paired import Flag
from paired._cli.main import main
from paired._core.gaia import RELEASE
from paired._model.scanning import sky_scans
from tests.inference.experiments import numbers, suns
from tests.reference import plain
from tests.tap_server import sky

EDGE_ON = {"inclination": 90.0, "eccentricity": 0.0}
RESULTS = ["paired_vetting", "vetting_reason", "vetting_mass_min", "vetting_mass_max"]
RESULTS += ["vetting_mass_p50", "vetting_odds"]


def hosts(errors, **columns):
    """Bright Sun-like stars: quiet at an error of 0.2, and with a star's scatter at 6."""
    values = {"radial_velocity_error": errors, "rv_nb_transits": 20, "period": 4.0} | columns
    return suns(np.size(errors), 9.5, **values)


def shares(vetted):
    return {name: np.mean(vetted["paired_vetting"] == name) for name in ("substellar", "stellar")}


def transiting(size, mass_ratio, period, light="double-lined", **columns):
    g = np.linspace(7, 12.5, size)
    systems = suns(size, g, mass_ratio=mass_ratio, period=period, **EDGE_ON | columns)
    return paired.simulate(systems, seed=0, companion_light=light, outlier_transits=0.02)


def test_planets_and_stars_are_told_apart():
    planets = shares(paired.vet(transiting(2000, 0.001, 4.0)))
    assert planets["substellar"] > 0.85
    assert planets["stellar"] < 0.002
    stars = paired.vet(transiting(2000, 0.3, 4.0))
    assert shares(stars)["stellar"] > 0.95
    assert shares(stars)["substellar"] == 0
    assert np.mean(stars["vetting_mass_min"] < 0.3) > 0.95
    assert np.mean(stars["vetting_mass_max"] > 0.3) > 0.99


@pytest.mark.parametrize(
    "columns",
    [
        {"rv_nb_transits": 3},
        {"rv_nb_transits": 20, "rv_visibility_periods_used": 2},
        {"rv_nb_transits": 8, "eccentricity": 0.8},
        {"rv_nb_transits": 8, "rv_time_duration": 20.0},
    ],
)
def test_the_lightest_star_at_twice_the_period_is_rarely_called_substellar(columns):
    stars, is_eccentric = transiting(2000, 0.08, 60.0, **columns), "eccentricity" in columns
    assert shares(paired.vet(stars, period=30))["substellar"] < (0.02 if is_eccentric else 0.01)
    if is_eccentric:  # more so than 19 in 20 of the default prior's
        wider = paired.OrbitPrior(eccentricity=(0, 0.9))
        assert shares(paired.vet(stars, period=30, prior=wider))["substellar"] < 0.01


@pytest.mark.parametrize("period", [0.25, 1.0, 31.5, 63.0, 182.625, 365.25])
def test_periods_that_beat_with_gaias_scans_rarely_hide_the_lightest_star(period):
    rng, errors, counts = np.random.default_rng(0), [], []
    k = plain.semiamplitude(1, 0.08, period, 0, 1)
    for scans in sky_scans(RELEASE):
        # Four of the seven rows of detectors have a spectrograph. These times are only good to a
        # turn, and the star's place along the scan differs from one visit to the next.
        days = np.repeat(scans.time, rng.binomial(scans.transits.astype(int), 4 / 7))
        days += rng.uniform(0, 0.25, len(days))
        seen = plain.summaries(k, period, 0, 0.2, np.tile(days, (20, 1)), rng)
        errors.extend(seen["radial_velocity_error"])
        counts.extend([len(days)] * 20)
    stars = suns(len(errors), 7.0, radial_velocity_error=errors, rv_nb_transits=counts)
    assert np.mean(paired.vet(stars, period=period)["vetting_mass_max"] < 0.08) < 0.02


def test_twins_at_twice_the_period_are_hardly_ever_called_substellar():
    period = np.random.default_rng(0).permutation(np.geomspace(1, 1000, 3000))
    vetted = paired.vet(transiting(3000, 1.0, period, "blended"), period=period / 2)
    # A few visits may all fall near conjunction.
    assert shares(vetted)["substellar"] < 0.001
    assert shares(vetted[vetted["rv_visibility_periods_used"] > 5])["substellar"] == 0
    assert np.mean(np.char.startswith(vetted["vetting_reason"], "a twin")) > 0.03


@pytest.mark.parametrize(
    ("error", "columns", "answer", "reason"),
    [
        (0.2, {}, "substellar", "too quiet"),
        (0.6, {}, "substellar", "too small"),
        (2.0, {}, "inconclusive", "star or a brown dwarf"),
        (6.0, {}, "stellar", "only a star"),
        (20.0, {"period": 300.0}, "inconclusive", "too large"),
        (2.0, {"period": 30.0}, "stellar", "only a star"),
        (2.0, {"period": 30.0, "ruwe": 8.0, "parallax": 10.0}, "inconclusive", "outer star"),
        (0.2, {"ruwe": 8.0, "parallax": 10.0}, "inconclusive", "another star"),
        (0.2, {"rv_method_used": 2}, "inconclusive", "too faint"),
        (0.2, {"vbroad": 120.0}, "inconclusive", "twin"),
        (0.2, {"rv_nb_transits": 3, "period": 50.0}, "inconclusive", "too few"),
        (6.0, {"rv_amplitude_robust": 2.0}, "inconclusive", "outlier"),
        (6.0, {"paired_flags": int(Flag.AMBIGUOUS_MATCH)}, "inconclusive", "another Gaia"),
        (np.nan, {}, "inconclusive", "no usable velocity"),
    ],
)
def test_each_answer_has_its_reason(error, columns, answer, reason):
    row = paired.vet(hosts(error, **columns), fetch=False)[0]
    assert (row["paired_vetting"], reason in row["vetting_reason"]) == (answer, True)
    assert bool(row["paired_flags"] & Flag.OTHER_PERIOD) == (reason == "too large")


def test_a_row_without_a_period_keeps_its_place_and_its_verdict():
    stars = hosts([6.0] * 5)
    stars["period"] = MaskedColumn(["4", "4", "0", "-3", "long"], mask=[0, 1, 0, 0, 0])
    vetted = paired.vet(stars)
    assert vetted["paired_vetting"].tolist() == ["stellar"] + ["inconclusive"] * 4
    of_period = vetted["paired_flags"] & (Flag.NO_PERIOD | Flag.IMPOSSIBLE_PERIOD)
    assert of_period.tolist() == [0, Flag.NO_PERIOD] + [Flag.IMPOSSIBLE_PERIOD] * 3
    assert (vetted["paired_verdict"] == "binary").all()
    assert (vetted["paired_flags"] & Flag.NO_ASTROMETRY).all()
    assert vetted["vetting_mass_max"].mask.tolist() == [False] + [True] * 4
    assert paired.vet(stars[:0]).colnames == vetted.colnames


@pytest.mark.parametrize(
    ("name", "value"),
    [("pl_orbper", 4), ("koi_period", 4), ("Period (days)", 4), ("Period [hours]", 96)],
)
def test_the_period_is_found_under_its_usual_names(name, value):
    stars = hosts(0.2, pl_orbpererr1=0.1, **{"Period (days) err": 0.1})
    stars.rename_column("period", name)
    stars[name] = value
    assert paired.vet(stars)["vetting_period"][0] == pytest.approx(4)


def test_the_hosts_mass_is_not_the_planets_nor_a_filler():
    stars = hosts([0.2] * 4, mass=0.02, parallax=[10, 10, 10, 1], star_mass=[0.8, 0, -99, np.nan])
    vetted = paired.vet(stars)
    np.testing.assert_allclose(vetted["vetting_host_mass"], [0.8, 1, 1, 1.3], rtol=0.01)
    assert vetted["vetting_mass_max"][3] > 1.8 * vetted["vetting_mass_max"][2]  # a giant
    stars.remove_column("star_mass")
    with pytest.warns(paired.PairedWarning, match="colour and luminosity rule out"):
        assert paired.vet(stars)["vetting_host_mass"][0] == pytest.approx(1, rel=0.01)
    assert paired.vet(stars, mass=2e30 * u.kg)["vetting_host_mass"][3] == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({}, {"period": 0}, "period must be .* not 0"),
        ({}, {"period": -2}, "not -2"),
        ({}, {"period": 3 * u.km}, "period"),
        ({}, {"period": [1, 2, 3]}, "3 values for 2 rows"),
        ({}, {"period": "P"}, "'P', chosen as period"),
        ({}, {"columns": {"period": None}}, "No column of periods"),
        ({}, {"mass": -1}, "mass"),
        ({"pl_orbper": 3.0}, {}, "could each be period"),
        ({"a (AU)": 0.1}, {"period": "a (AU)"}, "cannot be converted"),
        ({"paired_vetting": "mine"}, {}, "its own named paired_vetting"),
    ],
)
def test_bad_input_is_refused_by_name(columns, options, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.vet(hosts([0.2, 6.0], **columns), **options)


@pytest.fixture(scope="module")
def candidates():
    stars = paired.simulated_sky(150, seed=0, fast_rotators=0.1, outlier_transits=0.05)
    stars["period"] = np.geomspace(0.5, 200, len(stars))
    stars.remove_column("semimajor_axis")
    return vstack([stars, stars[:10]])


def assert_same(ours, theirs):
    for name in RESULTS[:2]:
        assert list(ours[name]) == list(theirs[name])
    for name in RESULTS[2:]:
        as_floats = (numbers(each[name]).astype(np.float32) for each in (ours, theirs))
        np.testing.assert_array_equal(*as_floats)


def test_a_row_does_not_depend_on_its_neighbours_or_on_an_earlier_run(candidates):
    whole = paired.vet(candidates)
    assert_same(whole[::-7], paired.vet(candidates[::-7]))
    assert_same(whole[150:], whole[:10])
    assert paired.vet(whole).pformat() == whole.pformat()
    whole.meta.clear()  # as in CSV
    assert paired.vet(whole).colnames == whole.colnames
    assert not [
        name
        for name in paired.simulate(whole, overwrite_columns=True).colnames
        if "vetting" in name
    ]


def test_each_kind_of_table_comes_back(candidates):
    import dask.dataframe

    expected, frame = paired.vet(candidates), candidates.to_pandas()
    assert_same(paired.vet(frame), expected)
    assert_same(paired.vet(dask.dataframe.from_pandas(frame, 2)).compute(), expected)
    vetted = paired.PairedQTable(candidates).vet(period=QTable(candidates)["period"] * u.d)
    assert type(pickle.loads(pickle.dumps(vetted))) is paired.PairedQTable
    assert vetted["vetting_mass_max"].unit == u.solMass


def test_the_command_gives_the_same_in_chunks(candidates, tmp_path, capsys):
    candidates.write(tmp_path / "in.fits")
    words = [tmp_path / "in.fits", "-o", tmp_path / "out.fits", "--plot", tmp_path / "out.png"]
    assert main(["vet", "-q", "--chunk-rows", "70", *map(str, words)]) == 0
    expected = paired.vet(candidates)
    assert_same(paired.read(tmp_path / "out.fits"), expected)
    count = np.sum(expected["paired_vetting"] == "substellar")
    assert f"{count} substellar" in capsys.readouterr().err
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (
            "# This file was produced by the NASA Exoplanet Archive\n#\n"
            "# COLUMN pl_orbper:      Orbital Period [days]\n#\n"
            "pl_name,gaia_dr3_id,pl_orbper,pl_orbpererr1,pl_bmassj,st_mass",
            "Made-up {letter},Gaia DR3 {id},{period},0.001,1.2,0.9",
        ),
        (
            "TIC ID,TOI,RA,Dec,Period (days),Period (days) err,Stellar Mass (M_Sun)",
            "900000001,90001.0{period:.0f},{ra},{dec},{period},0.001,0.9",
        ),
    ],
)
def test_a_list_as_the_archives_save_it(head, row, tap_url, tmp_path):
    star = sky.stars()[sky.stars()["source_id"] == sky.ID["plain"]]
    place = star[0]["ra"] * u.deg, star[0]["dec"] * u.deg
    ra, dec = SkyCoord(*place).to_string("hmsdms", sep=":", precision=3).split()
    known = {"id": star["source_id"][0], "ra": ra, "dec": dec}
    rows = [row.format(letter=letter, period=p, **known) for letter, p in (("b", 3.5), ("c", 9.0))]
    (tmp_path / "in.csv").write_text("\n".join([head, *rows, ""]))
    words = [tmp_path / "in.csv", "-o", tmp_path / "out.csv", "--tap-url", tap_url]
    with paired.conf.set_temp("simbad_url", tap_url):
        assert main(["vet", "-q", *map(str, words)]) == 0
    expected = paired.vet(star[[0, 0]], period=[3.5, 9], mass=0.9)
    vetted = paired.read(tmp_path / "out.csv")
    np.testing.assert_allclose(vetted["vetting_mass_max"], expected["vetting_mass_max"], 1e-4)


@pytest.mark.parametrize("method", ["all", "paper"])
def test_another_star_in_the_image_leaves_a_quiet_host_open(method):
    seen = {"parallax": 10.5, "ruwe": [1.0, 5.0, 1.0], "ipd_frac_multi_peak": [0, 0, 40]}
    vetted = paired.vet(hosts([0.2] * 3, **seen), method=method)
    assert vetted["paired_vetting"].tolist() == ["substellar", "inconclusive", "inconclusive"]
    cautions = vetted["paired_flags"] & (Flag.NO_ASTROMETRY | Flag.PARTLY_RESOLVED)
    assert cautions.tolist() == [0, 0, Flag.PARTLY_RESOLVED]


def test_a_new_scoring_keeps_the_flags_and_the_record_of_vetting():
    vetted = paired.vet(hosts([0.2, 6.0]))
    assert paired.annotate(vetted)["paired_flags"].tolist() == vetted["paired_flags"].tolist()
    record = json.loads(paired.annotate(vetted, method="paper").meta["PAIRED"])
    assert record["vetting"]["method"] == "all"


@pytest.mark.parametrize("filler", [0.0, 999.0, 9999.0])
def test_a_filler_for_the_parallax_counts_as_none(filler):
    stars = hosts([6.0, 6.0], parallax=[filler, np.nan], ruwe=1.0, mass=np.nan)
    for values in (
        paired.vet(stars)["vetting_mass_max"],
        paired.companion_limits(stars, period=1000)["companion_mass_max"],
        paired.companions(stars)["companion_period_p50"],
    ):
        assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize("name", ["period_y", "P_min"])
def test_periods_are_not_read_as_days_against_their_name(name):
    stars = hosts([0.2], **{name: 48.0})
    for function in (paired.vet, paired.companion_limits):
        with pytest.raises(paired.PairedError, match="may or may not say"):
            function(stars, period=name)
    stars[name].unit = u.h
    assert paired.vet(stars, period=name)["vetting_period"][0] == pytest.approx(2)
