"""`fit` and `Posterior`, as a user calls them."""

import json
import pickle
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from astropy.table import QTable, Table, vstack

import paired
from paired import OrbitPrior, PairedError
from paired._cli.main import main
from tests.inference.test_agreement import one
from tests.reference import plain
from tests.tap_server import sky


@pytest.fixture(scope="module")
def posterior():
    return paired.fit(one())


def assert_same(ours, theirs):
    for name in theirs.samples.colnames:
        np.testing.assert_allclose(ours.samples[name], theirs.samples[name], rtol=1e-6)


def test_the_samples_have_units_and_obey_keplers_laws(posterior):
    samples = QTable(posterior.samples)
    assert (posterior.verdict, posterior.detected) == ("binary", True)
    assert samples.meta["effective_size"] > 0.9 * len(samples) > 4000
    assert all(column.description and column.meta["ucd"] for column in posterior.samples.itercols())
    primary = json.loads(samples.meta["PAIRED"])["fit"]["mass"] * u.solMass
    assert u.allclose(samples["mass"], samples["mass_ratio"] * primary)
    cubed = constants.G * (primary + samples["mass"]) * (samples["period"] / (2 * np.pi)) ** 2
    assert u.allclose(samples["semimajor_axis"] ** 3, cubed, rtol=1e-5)
    orbit = (np.asarray(samples[name]) for name in ("mass_ratio", "period", "eccentricity"))
    k = plain.semiamplitude(primary.value, *orbit, np.sin(samples["inclination"]).value)
    assert u.allclose(samples["semiamp"], k * u.km / u.s, rtol=1e-5)


def test_each_form_of_a_star_gives_the_same_samples(posterior):
    pair = vstack([one(ruwe=1.0), one()])
    with_units = QTable(one())
    with_units["radial_velocity_error"] = [2000] * u.m / u.s
    frame = pair.to_pandas()
    for star in (pair[1], with_units, with_units[0], frame[1:], frame.iloc[1]):
        assert_same(paired.fit(star), posterior)
    assert_same(paired.fit(paired.companions(pair)[1]), posterior)


def test_a_pandas_row_does_not_pass_off_a_rounded_id():
    frame = one(source_id=4658615927801509761).to_pandas()
    assert "4658615927801509761" in str(paired.fit(frame))
    assert "Gaia DR3" not in str(paired.fit(frame.iloc[0]))  # pandas made every cell a float


def test_the_seed_decides_the_samples(posterior):
    other = paired.fit(one(), seed=1).samples["period"]
    assert not np.isin(other, posterior.samples["period"]).any()
    assert np.median(other) == pytest.approx(np.median(posterior.samples["period"]), rel=0.06)


def test_the_mass_is_the_one_given_or_the_one_that_companions_used():
    heavy = paired.fit(one(), mass=2 * u.solMass)
    np.testing.assert_allclose(heavy.samples["mass"], 2 * heavy.samples["mass_ratio"])
    assert_same(paired.fit(one(mass=2.0)), heavy)
    assert_same(paired.fit(paired.companions(one(), mass=2)[0]), heavy)


def test_values_that_the_prior_fixes_are_kept():
    prior = OrbitPrior(period=300, eccentricity=0, inclination=90)
    fixed = paired.fit(one(), prior=prior)
    for name, value in {"period": 300, "eccentricity": 0, "inclination": 90}.items():
        np.testing.assert_allclose(fixed.samples[name], value, rtol=1e-5)
    # A circular orbit that is well covered has an rms of K/√2.
    scatter = np.sqrt(14 * 2 / np.pi) * 2.0
    assert np.median(fixed.samples["semiamp"]) == pytest.approx(np.sqrt(2) * scatter, rel=0.06)
    plt.close(fixed.plot())


@pytest.mark.parametrize(
    ("changes", "detected", "words"),
    [
        ({"radial_velocity_error": 0.13, "ruwe": 1.0}, False, "Could hide"),
        ({"radial_velocity_error": np.nan}, True, "cannot be scored"),
        ({"rv_nb_transits": 2}, True, "The wobble in position suggests"),
        ({"radial_velocity_error": -1.0, "ruwe": 1.0}, False, "cannot be scored"),
        ({"phot_g_mean_mag": 14.0, "parallax": 1.5, "radial_velocity_error": 20.0}, True, "faint"),
        ({"ruwe": 999.0, "parallax": np.inf, "rv_time_duration": -5.0}, True, "with care"),
    ],
)
def test_any_star_gets_what_can_be_said(changes, detected, words):
    found = paired.fit(one(**changes))
    assert found.detected == detected
    assert words in " ".join(str(found).split())
    assert ("<table>" in found._repr_html_()) == detected
    assert np.isfinite(found.samples.to_pandas().to_numpy(float)).all()


def test_a_star_with_no_measurement_has_words_but_no_samples():
    found = pickle.loads(pickle.dumps(paired.fit(one(radial_velocity_error=np.nan, ruwe=np.nan))))
    assert (found.verdict, found.detected) == ("unknown", False)
    assert "cannot be scored" in found._repr_html_()
    for use in (lambda: found.samples, found.plot):
        with pytest.raises(PairedError, match="has no posterior"):
            use()


@pytest.mark.parametrize(
    ("star", "options", "message"),
    [
        (one()[[0, 0]], {}, "one star, not 2"),
        (one()[:0], {}, "one star, not 0"),
        ("HD 1", {"fetch": False}, "must be looked up"),
        (4658615927801509761.0, {"fetch": False}, "float"),
        (one()["bp_rp", "ruwe"], {"fetch": False}, "lacks radial_velocity_error"),
        (one(), {"mass": -1}, "mass must be"),
        (one(), {"seed": "one"}, "seed"),
    ],
)
def test_bad_input_is_refused_by_name(star, options, message):
    with pytest.raises(PairedError, match=message):
        paired.fit(star, **options)


def test_printed_it_is_the_text_of_explain(tmp_path, capsys):
    star = one(source_id=4658615927801509761)
    star.write(path := tmp_path / "star.fits")
    assert main(["explain", "4658615927801509761", "--table", str(path)]) == 0
    assert capsys.readouterr().out == f"{paired.fit(star)}\n"


def test_a_name_or_an_id_is_looked_up(tap_url, empty_cache):
    row = sky.stars()[sky.stars()["source_id"] == sky.ID["plain"]]
    expected = paired.fit(Table(row), fetch=False)
    for star in (sky.ID["plain"], f"Gaia DR3 {sky.ID['plain']}"):
        assert str(paired.fit(star, tap_url=tap_url)) == str(expected)
    with pytest.raises(PairedError, match="No Gaia source"):
        paired.fit(sky.ID["plain"] + 1, tap_url=tap_url)


def test_a_notebook_gets_the_paragraphs_and_the_percentiles(posterior):
    page = ElementTree.fromstring(f"<div>{posterior._repr_html_()}</div>")
    printed = " ".join(str(posterior).split())
    assert all("".join(paragraph.itertext()) in printed for paragraph in page.findall("p"))
    cells = [float(cell.text) for cell in page.findall("table/tr")[1].findall("td")]
    periods = np.percentile(posterior.samples["period"], [5, 16, 50, 84, 95])
    np.testing.assert_allclose(cells, periods, rtol=0.05)
    assert repr(posterior) == "<Posterior of The star: binary>"


def test_a_pickle_names_nothing_private(posterior):
    stored = pickle.dumps(posterior)
    assert b"paired._" not in stored
    again = pickle.loads(stored)
    assert_same(again, posterior)
    assert (str(again), again._repr_html_()) == (str(posterior), posterior._repr_html_())


def test_the_figure_has_every_pair(posterior):
    figure = posterior.plot()
    assert len(figure.axes) == 15
    medians = [np.median(posterior.samples[name]) for name in ("period", "mass")]
    assert figure.axes[0].lines[1].get_xdata()[0] == pytest.approx(medians[0])
    assert figure.axes[1].collections[-1].get_paths()[0].contains_point(medians)
    plt.close(figure)
