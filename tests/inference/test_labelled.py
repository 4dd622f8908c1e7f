"""Real clusters and black holes, with the packaged map."""

import pytest

import paired
from paired import Flag
from tests.inference import labelled


@pytest.fixture(scope="module")
def stars(real_data):
    return labelled.gaia_rows(real_data)


def test_the_clusters_fractions(real_data, stars):
    members = labelled.clusters(real_data, stars)
    pleiades, is_warned = labelled.fraction_of(members["Pleiades"])
    assert 0.15 < pleiades.median < 0.38
    assert not is_warned
    low, high = labelled.fraction_of(members["M67"])[0].interval(0.9)
    assert low < 0.34 < high
    for untested in ("Pleiades, without photometric columns", "NGC 2516"):
        assert labelled.fraction_of(members[untested])[1]


@pytest.mark.parametrize("name", labelled.BLACK_HOLES)
def test_a_black_hole_comes_with_a_caution(stars, name):
    row = stars[stars["source_id"] == labelled.BLACK_HOLES[name][0]]
    (result,) = paired.companions(row, fetch=False)
    assert result["paired_flags"] & Flag.MAY_BE_MASSIVE
    assert "massive dark companion" in result["paired_notes"]
    assert result["paired_prob_binary"] > 0.5
