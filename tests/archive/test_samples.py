"""The calibration sample and Gaia's orbits."""

import numpy as np
import pytest
from astropy.table import vstack

from paired import NoiseMap, PairedError
from paired._archive import calibration_sample, fetch_orbits, sweeps
from paired._cli.main import main
from tests.archive.proxy import Reply, error_reply
from tests.archive.truth import rows_of
from tests.tap_server import sky


def test_a_map_fitted_through_the_server_is_within_5_percent(archive, tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "_FIRST_SLICE", 300_000_000)  # the made-up sky is thin
    path = tmp_path / "map.h5"
    assert main(["noise", "fit", "--archive", "-q", "-o", str(path)]) == 0
    bp_rp, g = np.meshgrid(np.linspace(0.5, 2.0, 16), np.linspace(8.5, 13.5, 21))
    ln_sigma, _ = NoiseMap.read(path)(bp_rp, g)
    assert np.abs(np.expm1(ln_sigma - sky.true_ln_sigma(bp_rp, g))).max() < 0.05


def test_the_sample_is_the_first_stars_of_each_cell_even_if_interrupted(
    archive, posing_as, monkeypatch
):
    posing_as("esa")  # which is not asked to count: the server is slow to parse these queries
    monkeypatch.setattr(sweeps, "_FIRST_SLICE", 20_000_000)
    archive.misbehave(Reply(b"", 503), lambda _: len(archive.lookups) > 5)
    with pytest.raises(PairedError):
        list(calibration_sample(per_cell=5))
    finished = {request.query for request in archive.lookups[:5]}
    archive.behave = archive.forward
    archive.requests.clear()
    sample = vstack(list(calibration_sample(per_cell=5)))
    assert finished.isdisjoint(request.query for request in archive.lookups)

    stars = sky.stars()[sky.stars().argsort("random_index")]
    stars = stars[~stars["rv_nb_transits"].mask]
    colour, g = (np.array(stars[name], float) for name in ("bp_rp", "phot_g_mean_mag"))
    is_red_dwarf = (colour > 1.5) & (g + 5 * np.log10(stars["parallax"].data.data / 100) > 5)
    cell = np.floor(10 * colour) * 1000 + np.floor((g - 2) / 0.4) * 2 + is_red_dwarf
    first = np.concatenate([np.flatnonzero(cell == one)[:5] for one in np.unique(cell)])
    assert sorted(sample["source_id"]) == sorted(stars["source_id"][first])


def test_orbits_come_whole_with_their_stars(archive, monkeypatch):
    monkeypatch.setattr(sweeps, "_FIRST_SLICES", 2)
    archive.limit_rows(100)
    result, truth = fetch_orbits(), sky.orbits().copy()
    truth.sort(["source_id", "nss_solution_type"])
    for name in ("source_id", "nss_solution_type", *sweeps._ELEMENTS):
        assert result[name].tolist() == truth[name].tolist()
    assert result["bp_rp"].tolist() == sky.stars()["bp_rp"][rows_of(truth["source_id"])].tolist()
    assert fetch_orbits(limit=7)["period"].tolist() == truth["period"][:7].tolist()


def test_a_server_without_orbits(broken):
    broken.behave = lambda _: error_reply("No such table")
    with pytest.raises(PairedError, match="need the table nss_two_body_orbit"):
        fetch_orbits()
