"""DR4's summaries, simulated: scored with DR4's facts and a map of its own."""

import json

import h5py
import numpy as np
import pytest
from astropy.table import Table, vstack

import paired
from paired import Flag, NoiseMap, PairedError, PairedWarning, conf
from paired._api.population import HostsTask
from paired._cli.main import main
from paired._tables.view import GaiaView
from tests.archive.truth import flagged
from tests.tables.test_releases import FROM_DR4

OPTIONS = {"columns": None, "noise_map": None, "fetch": False}
PAPER = {"method": "paper", "semiamplitude_below": 0}
NEEDED = ["radial_velocity_error", "rv_nb_transits", "bp_rp", "phot_g_mean_mag"]


@pytest.fixture(scope="module")
def fitted():
    return NoiseMap.fit(paired.simulated_sky(60_000, seed=1, release="dr4"))


@pytest.fixture
def kept(fitted, tmp_path):
    fitted.write(path := tmp_path / "dr4.h5")
    with conf.set_temp("dr4_noise_map", path):
        yield path


def stars(**more):
    """A quiet star, and one that is far from it."""
    values = [[0.2, 4.0], [40, 40], [0.82] * 2, [9.0] * 2]
    return Table(dict(zip(NEEDED, values, strict=True)) | {"ref_epoch": [2017.5] * 2} | more)


def release_in(result):
    return json.loads(result.meta["PAIRED"])["pvalues"].get("release")


def test_a_fitted_map_flags_a_thousandth_of_single_stars(fitted):
    singles = paired.simulated_sky(100_000, seed=2, binary_fraction=0, release="dr4")
    assert not {"rv_chisq_pvalue", "rv_time_duration"} & set(singles.colnames)
    assert np.mean(singles["rv_nb_transits"]) == pytest.approx(19.2 * 2005 / 1038, rel=0.02)
    result = paired.annotate(singles, noise_map=fitted, semiamplitude_below=0)
    assert 0.0005 < np.mean(result["paired_pval"].compressed() < 0.001) < 0.0015


@pytest.mark.filterwarnings("ignore:The table is taken to be")
@pytest.mark.parametrize("case", FROM_DR4)
def test_any_mark_decides_and_dr3s_map_is_never_used(case, empty_cache):
    assert GaiaView(FROM_DR4[case]).release.name == "DR4"
    with pytest.raises(PairedError, match="paired noise fit --archive --release dr4"):
        paired.annotate(FROM_DR4[case], fetch=False)


def test_a_mere_word_of_dr4_is_warned_of(kept):
    with pytest.warns(PairedWarning, match="taken to be from Gaia DR4.*--column"):
        paired.annotate(FROM_DR4["title"], **PAPER)


def test_the_p_value_has_dr4s_floor(kept, fitted):
    from scipy.stats import chi2

    table = stars()
    table["radial_velocity_error"] = [0.125, 0.15]
    result = paired.annotate(table, spread=False, **PAPER)
    variance = (table["radial_velocity_error"] ** 2 - 0.112**2) * 40 * 2 / np.pi
    ln_sigma, error = fitted(0.82, 9.0, spread=False)
    sigma = np.exp(ln_sigma + error * np.random.default_rng(0).normal(size=(20_000, 1)))
    expected = chi2.sf(39 * variance.data / sigma**2, 39).mean(axis=0)
    assert result["rv_pval"].tolist() == pytest.approx(expected, rel=0.02)
    assert release_in(result) == "DR4"


def test_release_names_an_unmarked_table_and_the_record_keeps_it(kept, fitted):
    table = stars()[NEEDED]
    result = paired.annotate(table, release="dr4", **PAPER)
    assert result["rv_ln_uncert"][0] == pytest.approx(fitted(0.82, 9.0)[0])
    assert paired.annotate(result, **PAPER)["rv_pval"].tolist() == result["rv_pval"].tolist()
    assert release_in(paired.annotate(table, semiamplitude_below=0)) == "DR3"
    with pytest.raises(PairedError, match=r"map that was given is of Gaia DR4.*stars are of DR3"):
        paired.annotate(table, noise_map=fitted)
    with pytest.raises(PairedError, match='"dr3" or "dr4"'):
        paired.annotate(table, release="dr5")


@pytest.mark.parametrize("mark", [{"ref_epoch": [2016.0] * 2}, {"rv_chisq_pvalue": [0.5, 0.0]}])
def test_dr3s_values_are_not_taken_for_dr4s(kept, mark):
    with pytest.raises(PairedError, match=r"from Gaia DR3.*cannot be taken for DR4's"):
        paired.annotate(Table(dict(stars()[NEEDED].columns) | mark), release="dr4", fetch=False)


def test_rows_of_both_releases_are_refused(kept):
    with pytest.raises(PairedError, match="from Gaia DR3"):
        paired.annotate(vstack([stars(), stars(ref_epoch=[2016.0] * 2)]), fetch=False)


def test_the_faint_method_begins_at_11(kept):
    result = paired.annotate(stars(external_apparent_grvs=[10.9, 11.1]), **PAPER)
    assert flagged(result, Flag.FAINT_METHOD).tolist() == [False, True]
    by_colour = paired.annotate(stars(phot_g_mean_mag=[11.5, 12.0]), **PAPER)
    assert flagged(by_colour, Flag.FAINT_METHOD).tolist() == [False, True]


@pytest.mark.parametrize("method", ["all", "paper"])
def test_a_binary_models_values_are_flagged_and_not_scored(kept, method):
    table = stars(radial_velocity_origin=["all_source_rvs", "nss_two_body_orbit"])
    result = paired.annotate(table, method=method, semiamplitude_below=0)
    assert result["rv_pval"].mask.tolist() == [False, True]
    assert result["paired_flags"][1] == Flag.BINARY_MODEL | Flag.NO_VELOCITY


def test_an_unforeseen_origin_is_named_and_can_be_overruled(kept):
    table = stars(radial_velocity_origin=["RVS"] * 2)[[0] * 30]
    with pytest.warns(PairedWarning, match="such as 'RVS'.*--column radial_velocity_origin="):
        assert paired.annotate(table, **PAPER)["rv_pval"].mask.all()
    result = paired.annotate(table, columns={"radial_velocity_origin": None}, **PAPER)
    assert not result["rv_pval"].mask.any()


def test_double_lines_make_a_binary(kept, tmp_path, capsys):
    table = stars(rv_assumed_sb2=["true", "false"], radial_velocity_error=[np.nan, 0.13])
    result = paired.PairedTable(table).with_pvalues()
    assert result["paired_verdict"].tolist() == ["binary", "quiet"]
    assert len(result.binaries()) == 1
    table.write(path := tmp_path / "in.csv")
    assert main(["annotate", str(path), "-o", str(tmp_path / "out.csv"), "--offline"]) == 0
    said = capsys.readouterr().err
    assert "1 quiet" in said
    assert "Gaia DR4's values" in said
    assert "rv_chisq_pvalue" not in said


def test_companions_and_vetting_carry_dr3s_ruwe_over_with_a_flag(kept):
    table = stars(parallax=[10.0] * 2, ruwe=[np.nan, 3.0], period=[5.0] * 2)
    found = paired.companions(table, fetch=False)
    assert flagged(found, Flag.DR3_CALIBRATION).tolist() == [False, True]
    assert found["companion_mass_p50"][1] > 0.1
    assert paired.vet(table, fetch=False)["paired_vetting"][1] != "substellar"


def test_a_sample_needs_its_release_said(kept):
    table = stars(mass=[1.0] * 2)
    with pytest.raises(PairedError, match="--release dr4"):
        paired.completeness(table, fetch=False)
    assert HostsTask.of({**OPTIONS, "release": "dr4"}).gather(table).stars.release.name == "DR4"


def test_a_map_keeps_its_release_and_is_closed_to_older_versions(kept):
    assert NoiseMap.read(kept).release == NoiseMap.default("dr4").release == "DR4"
    with h5py.File(kept) as file:
        assert file.attrs["format_version"] == 3
    mixed = [paired.simulated_sky(100, seed=1, release=release) for release in ("dr3", "dr4")]
    with pytest.raises(PairedError, match="A map is of one release"):
        NoiseMap.fit(mixed)


def test_simulated_epochs_are_those_behind_the_summaries():
    rows, epochs = (paired.simulated_sky(60, seed=3, release="dr4", epochs=e) for e in (0, 1))
    assert 1666 <= epochs["obs_time_rv"].min() < 1750 < 3600 < epochs["obs_time_rv"].max() < 3672
    bright = np.flatnonzero((rows["external_apparent_grvs"] <= 11) & ~rows["rv_assumed_sb2"])
    assert len(bright) > 5
    for row in bright:
        own = np.asarray(epochs["radial_velocity"][epochs["star"] == row])
        assert len(own) == rows["rv_nb_transits"][row]
        error = np.sqrt(np.pi / 2 * own.var(ddof=1) / len(own) + 0.112**2)
        assert rows["radial_velocity_error"][row] == pytest.approx(error, rel=1e-4)
