"""The binary fraction against a column, from Python and from the command."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, vstack
from matplotlib.figure import Figure

import paired
from paired._cli.main import main

TRUE = {"few": 0.1, "many": 0.6}


@pytest.fixture(scope="module")
def stars():
    """Two simulated groups of Sun-like stars, the second of them older."""
    groups = []
    for seed, (name, fraction) in enumerate(TRUE.items()):
        sky = paired.simulated_sky(1500, seed=seed, binary_fraction=fraction)
        sky = sky[abs(sky["mass"] - 1) < 0.06]
        sky["group"], sky["code"] = name, seed
        sky["age"] = np.linspace(seed + 0.01, seed + 0.99, len(sky)) * u.Gyr
        sky.meta.clear()
        groups.append(sky)
    return vstack(groups)


@pytest.fixture(scope="module")
def by_group(stars):
    return paired.binary_fraction_by(stars, "group")


def test_each_category_has_its_own_fraction(stars, by_group):
    assert by_group["group"].tolist() == list(TRUE)
    for row in by_group:
        assert row["fraction_p5"] < TRUE[row["group"]] < row["fraction_p95"]
    alone = paired.binary_fraction(stars[stars["group"] == "many"])
    assert (alone.n_stars, alone.median) == tuple(by_group["n_stars", "fraction_p50"][1])


def test_edges_have_units_and_a_bin_may_be_empty(stars, by_group):
    result = paired.binary_fraction_by(stars, "age", [0, 1000, 2000, 3000] * u.Myr)
    assert result["age_high"].quantity.to_value("Gyr").tolist() == [1, 2, 3]
    assert result["fraction_p50"].tolist() == [*by_group["fraction_p50"], None]
    np.testing.assert_allclose(result["age"], [0.5, 1.5, 2.5], atol=0.1)


def test_a_number_of_bins_shares_the_usable_stars_evenly(stars, by_group):
    result = paired.binary_fraction_by(stars.to_pandas(), "mass", 2)
    assert result["n_stars"].sum() == by_group["n_stars"].sum()
    assert np.ptp(result["n_stars"]) <= 1
    assert result["mass"].unit == u.solMass


def test_a_star_counts_once_in_each_category_that_lists_it(stars, by_group):
    few = stars[stars["code"] == 0]
    few["source_id"] = 4658615927801509760 + 128 * np.arange(len(few))
    listed = vstack([few, few, few, few[:40]])
    listed["code"] = MaskedColumn(np.arange(len(listed)) // len(few) // 2)
    listed["code"].mask[-40:] = True
    with pytest.warns(paired.PairedWarning, match="usable stars have no code"):
        result = paired.binary_fraction_by(listed, "code")
    assert result["code"].tolist() == [0, 1]
    assert result["fraction_p50"].tolist() == [by_group["fraction_p50"][0]] * 2


@pytest.mark.parametrize(
    ("by", "bins", "message"),
    [
        ("colour", None, "no column 'colour'"),
        ("group", 3, "take no bins"),
        ("age", [2, 1], "rising numbers"),
        ("age", [1, 2] * u.km, "converted to Gyr"),
        ("age", 0, "whole number"),
        ("age", 5000, "the most is"),
        (["age"], None, "one column"),
    ],
)
def test_refusals(stars, by, bins, message):
    with pytest.raises(paired.PairedError, match=message):
        paired.binary_fraction_by(stars, by, bins)


def test_the_command_joins_files_whose_units_differ(stars, by_group, tmp_path, capsys):
    parts = stars[stars["code"] == 0], stars[stars["code"] == 1]
    parts[1]["age"] = parts[1]["age"].to("Myr")
    paths = [tmp_path / name for name in ("a.ecsv", "b.ecsv", "bins.ecsv", "bins.png")]
    for part, path in zip(parts, paths, strict=False):
        part.write(path)
    words = "fraction {} {} -o {} --plot {} --by age --bins 0 1 2 --chunk-rows 150".format(*paths)
    assert main(words.split()) == 0
    np.testing.assert_allclose(paired.read(paths[2])["fraction_p50"], by_group["fraction_p50"])
    assert f"{by_group['fraction_p50'][1]:.3f}" in capsys.readouterr().out
    assert paths[3].stat().st_size


def test_the_figure_shows_the_table(by_group):
    ax = paired.plot.binary_fraction_by(by_group, label="stars", ax=Figure().subplots())
    assert ax.lines[0].get_ydata().tolist() == by_group["fraction_p50"].tolist()
    assert [text.get_text() for text in ax.get_xticklabels()] == list(TRUE)
    with pytest.raises(paired.PairedError, match="draws a result"):
        paired.plot.binary_fraction_by(by_group["group", "n_stars"])
