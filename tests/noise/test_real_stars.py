"""The packaged map and its method, on real stars."""

import numpy as np

from paired import NoiseMap
from paired._cli.main import main
from tests.inference import labelled
from tests.noise.accuracy import checks


def test_every_target_holds_on_stars_left_out_of_the_fit(real_data):
    assert [str(check) for check in checks(real_data) if not check.met] == []


def test_the_verdicts_on_labelled_stars_left_out_of_the_fit(real_data):
    """It shares the maps of the test above. Two targets are missed, and must get no worse."""
    stars = labelled.gaia_rows(real_data)
    by_kind = labelled.kinds(real_data, labelled.score_apart(real_data, stars))
    missed = {c.label: c.value for c in labelled.checks(real_data, by_kind) if not c.met}
    assert missed.pop("Orbits under 3,000 days: P > 0.5", 100) > 90
    assert missed.pop("DR3: true K below p5", 0) < 19
    assert missed == {}


def test_the_documented_command_gives_the_packaged_map(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(real_data)
    command = "noise fit stars.csv stars_without_transits.csv.gz --cells noise_cells.csv"
    assert main([*command.split(), "--assume-transits", "17", "-o", str(tmp_path / "map.h5")]) == 0
    places = np.meshgrid(np.linspace(-0.5, 5.5, 31), np.linspace(2, 17, 31), [1e-3, 1e7])
    refitted = NoiseMap.read(tmp_path / "map.h5")
    np.testing.assert_allclose(refitted(*places), NoiseMap.default()(*places), atol=0.01)
    np.testing.assert_allclose(refitted._own, NoiseMap.default()._own, atol=0.02)


def test_the_map_agrees_with_astromets_from_the_whole_of_dr3():
    """Most stars of these colours and magnitudes are giants."""
    import astromet

    bp_rp, g = (axis.ravel() for axis in np.mgrid[0.7:3.51:0.1, 6:13.01:0.25])
    ln_sigma, _ = NoiseMap.default()(bp_rp, g, 1e-3)
    gap = ln_sigma - np.log(astromet.sigma_spec(g, bp_rp))
    assert abs(np.median(gap)) < 0.05
    assert (np.quantile(abs(gap), [0.5, 0.9]) < [0.1, 0.3]).all()
