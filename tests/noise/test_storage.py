"""A map's file."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import tables
from astropy.table import Table

from paired import NoiseMap, PairedError, annotate

# Written by version 1 of the format and never again: ln σ = bp_rp + G / 10, less 1 for giants.
FORMAT_1 = Path(__file__).parent / "format_1.h5"
# The same in version 2, whose values for one star's own noise are 0.1, 0.2 and so on.
FORMAT_2 = FORMAT_1.with_name("format_2.h5")


@pytest.fixture
def path(tmp_path):
    (copy := tmp_path / "map.h5").write_bytes(FORMAT_1.read_bytes())
    return copy


def test_format_1_opens():
    noise_map = NoiseMap.read(FORMAT_1)
    ln_sigma, error = noise_map(2.5, 11, [100, 0.1])
    assert ln_sigma == pytest.approx([3.6, 2.6])
    assert error == pytest.approx(0.5)
    assert "100 stars of made_up.csv" in str(noise_map)


@pytest.mark.parametrize(("stored", "spin"), [(FORMAT_1, 0.7), (FORMAT_2, 0.6)])
def test_each_format_scores_stars_and_is_written_as_it_was_read(stored, spin, tmp_path):
    noise_map = NoiseMap.read(stored)
    star = {"radial_velocity_error": 1, "rv_nb_transits": 9, "bp_rp": 2.5, "phot_g_mean_mag": 11}
    result = annotate(Table([star | {"parallax": 100, "vbroad": 90}]), noise_map=noise_map)
    rise = spin * np.log(np.hypot(90, 10) / np.hypot(9, 10))
    assert result["paired_ln_uncert"][0] == pytest.approx(3.6 + rise)
    noise_map.write(tmp_path / "again.h5")
    for again in (NoiseMap.read(tmp_path / "again.h5"), pickle.loads(pickle.dumps(noise_map))):
        assert (again.checksum, str(again)) == (noise_map.checksum, str(noise_map))


def test_changed_or_missing_own_noise_is_refused(path):
    path.write_bytes(FORMAT_2.read_bytes())
    with h5py.File(path, "r+") as file:
        file["own_noise"][3] += 1
    with pytest.raises(PairedError, match="checksum"):
        NoiseMap.read(path)
    with h5py.File(path, "r+") as file:
        del file["own_noise"]
    with pytest.raises(PairedError, match="damaged"):
        NoiseMap.read(path)


def test_round_trip(fitted, tmp_path):
    fitted.write(tmp_path / "map.h5")
    again = NoiseMap.read(tmp_path / "map.h5")
    assert (again.checksum, str(again)) == (fitted.checksum, str(fitted))
    with tables.open_file(tmp_path / "map.h5") as file:
        assert file.root._v_attrs.format_version == 2
        assert file.root.stars[0].max() > 100


def test_a_file_is_kept_unless_overwritten(fitted, path):
    with pytest.raises(PairedError, match="overwrite"):
        fitted.write(path)
    assert path.read_bytes() == FORMAT_1.read_bytes()


def test_a_newer_format_is_refused_by_name(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(PairedError, match=r"map\.h5 has format version 4.*Upgrade"):
        NoiseMap.read(path)


@pytest.mark.parametrize("name", ["ln_sigma", "bp_rp", "thin"])
def test_changed_or_missing_values_are_refused(path, name):
    with h5py.File(path, "r+") as file:
        file[name][0] += 1
    with pytest.raises(PairedError, match="checksum"):
        NoiseMap.read(path)
    with h5py.File(path, "r+") as file:
        del file[name]
    with pytest.raises(PairedError, match=r"map\.h5 is damaged"):
        NoiseMap.read(path)


def test_damage_is_refused_or_harmless(path):
    whole, expected = path.read_bytes(), str(NoiseMap.read(path))
    for place in np.random.default_rng(0).integers(len(whole), size=100):
        path.write_bytes(whole[:place])
        with pytest.raises(PairedError, match=r"map\.h5"):
            NoiseMap.read(path)
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :])
        try:
            assert str(NoiseMap.read(path)) == expected
        except PairedError as error:
            assert "map.h5" in str(error)


def test_other_files_are_refused(tmp_path, path):
    h5py.File(path, "w").close()
    (tmp_path / "stars.csv").write_text("bp_rp\n1.0\n")
    for name, message in [
        ("map.h5", "not a noise map"),
        ("stars.csv", "not an HDF5 file"),
        ("absent.h5", "No such file"),
        ("", "directory"),
    ]:
        with pytest.raises(PairedError, match=message):
            NoiseMap.read(tmp_path / name)
