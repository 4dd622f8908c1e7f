"""DR4 through the real TAP server: ids both ways, its summaries, and its map on first use."""

import os
import subprocess
import sys

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired import Flag, NoiseMap, Paired, PairedError, PairedWarning, conf
from paired._archive import calibration_sample, sweeps
from paired._cli.main import main
from paired._tables.view import GaiaView
from tests.archive.proxy import error_reply
from tests.archive.truth import add_gaia, flagged
from tests.tap_server import dr4_sky, sky
from tests.tap_server.dr4_sky import (
    DOUBLE_LINED,
    GONE,
    MODELLED,
    RENAMED,
    SPLIT,
    TAKEN_OVER,
    UNLIKELY,
    dr3_id,
    dr4_id,
)

ROWS = [100, RENAMED]
ERROR = "radial_velocity_error"


def errors_read(table):
    view = GaiaView(table)
    return view.release.name, np.float32(view[ERROR]).tolist(), view["rv_nb_transits"].tolist()


def true_errors(release, rows=ROWS):
    truth = (dr4_sky if release == "DR4" else sky).stars()[rows]
    return release, truth[ERROR].tolist(), truth["rv_nb_transits"].tolist()


def test_dr3s_ids_become_dr4s_with_doubts_flagged(archive):
    rows = [100, RENAMED, SPLIT, UNLIKELY, GONE, TAKEN_OVER]
    result = add_gaia(Table({"source_id": list(map(dr3_id, rows))}), release="dr4")
    expected = [None if row == GONE else dr4_id(row) for row in rows]
    assert result["matched_source_id"].tolist() == expected
    doubt = Flag.AMBIGUOUS_MATCH
    assert result["paired_flags"].tolist() == [0, 0, doubt, doubt, Flag.NOT_FOUND, doubt]
    assert errors_read(result[:2]) == true_errors("DR4")
    assert "rv_chisq_pvalue" not in result.colnames


def test_a_bare_id_that_only_dr4_has_is_dr4s_and_a_stated_one_is_as_stated(archive):
    new, reused = dr4_id(RENAMED), dr3_id(TAKEN_OVER)
    names = [str(new), f"Gaia DR3 {new}", f"Gaia DR4 {reused}", f"Gaia DR3 {reused}"]
    result = add_gaia(Table({"name": names}), release="dr4")
    assert result["source_id"].tolist() == [new, None, reused, dr4_id(TAKEN_OVER)]
    assert not flagged(result, Flag.AMBIGUOUS_MATCH).any()


def test_names_and_positions_lead_to_dr4_and_a_csv_stays_dr4s(archive, tmp_path):
    runner = f"200.0 {30 - 164.8 / 3600}"
    names = ["HD 900001", "HIP 900001", f"Gaia DR2 {sky.DR2_ID['moved']}", runner]
    result = add_gaia(Table({"name": names}), release="dr4")
    assert result["source_id"].tolist() == [dr4_id(row) for row in (0, 1, 0, 1)]
    result.write(path := tmp_path / "out.csv")
    assert errors_read(paired.read(path)) == true_errors("DR4", [0, 1, 0, 1])


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize(("own", "wanted"), [("DR3", "DR4"), ("DR4", "DR3")])
def test_a_table_of_one_release_gets_the_others_values(archive, own, wanted, overwrite, tmp_path):
    table = (dr4_sky if own == "DR4" else sky).stars()[ROWS]
    with pytest.warns(PairedWarning, match=f"from Gaia {own}.*matched to {wanted}"):
        result = add_gaia(table, release=wanted, overwrite_columns=overwrite)
    assert result["matched_source_id"].tolist() == [
        (dr4_id if wanted == "DR4" else dr3_id)(row) for row in ROWS
    ]
    result.write(path := tmp_path / "out.csv")
    for each in (result, paired.read(path)):
        assert errors_read(each) == true_errors(wanted)
        assert np.isnan(GaiaView(each)["rv_chisq_pvalue"]).all() == (wanted == "DR4")


def test_a_result_can_be_had_again_in_the_other_release(archive):
    result = add_gaia(Table({"source_id": list(map(dr3_id, ROWS))}))
    for release in ("DR4", "DR3"):
        result = add_gaia(result, release=release)
        assert errors_read(result) == true_errors(release)


def test_what_the_service_lacks_is_named(archive):
    ids = Table({"name": [f"Gaia DR3 {dr3_id(100)}"]})
    lacking = pytest.raises(PairedError, match=r"gaiadr4\.sources.*are 'gaiadr4\.gaia_source'")
    with conf.set_temp("dr4_table", "gaiadr4.sources"), lacking:
        add_gaia(ids, release="dr4")
    Paired.clear_cache()
    archive.misbehave(error_reply("No such table"), lambda one: "neighbourhood" in one.query)
    with pytest.raises(PairedError, match="needs the table dr3_neighbourhood"):
        add_gaia(ids, release="dr4")


@pytest.fixture
def thin_sky(archive, posing_as, monkeypatch):
    posing_as("esa")
    monkeypatch.setattr(sweeps, "_FIRST_SLICE", 1_400_000_000)


def test_dr4s_map_is_fitted_on_first_use_and_kept(archive, thin_sky, capsys):
    client = Paired(release="dr4", semiamplitude_below=0)
    result = client.query_ids([f"Gaia DR4 {dr4_id(row)}" for row in range(100, 300)])
    assert "being fitted" in capsys.readouterr().err
    truth = dr4_sky.true_ln_sigma(result["bp_rp"], result["phot_g_mean_mag"])
    assert abs(np.ma.median(result["rv_ln_uncert"] - truth)) < 0.03
    assert result["paired_verdict"][[MODELLED - 100, DOUBLE_LINED - 100]].tolist() == [
        "unknown",
        "binary",
    ]
    archive.requests.clear()
    again = paired.annotate(dr4_sky.stars()[100:300], fetch=False, semiamplitude_below=0)
    assert again["paired_pval"].tolist() == result["paired_pval"].tolist()
    assert (archive.requests, NoiseMap.default().release) == ([], "DR3")
    assert len(client.query_region("120.0 -50.0", "5 arcsec")["radial_velocity_origin"]) == 2


def test_the_default_sample_ends_at_its_size_however_it_is_cut(archive, thin_sky, monkeypatch):
    monkeypatch.setattr(sweeps, "SAMPLE_SIZE", 500)
    stars = sky.stars()[sky.stars().argsort("random_index")]
    first = stars["source_id"][~stars["rv_nb_transits"].mask][:500].tolist()
    for size in (3_000_000, 20_000_000):
        Paired.clear_cache()
        monkeypatch.setattr(sweeps, "_FIRST_SLICE", size)
        assert [star for part in calibration_sample() for star in part["source_id"]] == first
    assert len(archive.lookups) < 6


def test_one_option_makes_a_map_the_default(thin_sky, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sweeps, "SAMPLE_SIZE", 3000)
    monkeypatch.setattr(sweeps, "_FIRST_SLICE", 60_000_000)
    (folder := tmp_path / "config" / "paired").mkdir(parents=True)
    (folder / "paired.cfg").write_text("# mine\ntimeout = 30\n")
    monkeypatch.setenv("XDG_CONFIG_HOME", str(folder.parent))
    assert main(["noise", "fit", "--archive", "--default"]) == 0
    assert "Beside the packaged map" in capsys.readouterr().err
    code = "import paired; print(repr(paired.NoiseMap.default()), paired.conf.timeout)"
    said = subprocess.check_output([sys.executable, "-c", code], env=os.environ, text=True)
    assert "3,000 stars of the Gaia archive> 30" in said
    assert "# mine" in (folder / "paired.cfg").read_text()
