"""The paper's map, recovered from a catalogue."""

import numpy as np
import pytest
from astropy.table import Table

from paired import Catalog, NoiseMap, PairedError, PairedWarning, annotate
from paired._catalog.paper_map import recover_noise_map
from paired._cli.main import main
from tests.catalog.simulated import authors_archive, brute_pvalue, simulated_catalog, true_noise

pytestmark = pytest.mark.usefixtures("empty_cache")


@pytest.fixture
def map_of(tmp_path):
    def recover(table):
        table.write(tmp_path / "catalog.fits")
        recover_noise_map(tmp_path / "catalog.fits").write(tmp_path / "map.h5")
        return NoiseMap.read(tmp_path / "map.h5")

    return recover


@pytest.mark.parametrize("source", ["zip", "store"])
def test_the_map_is_recovered_between_the_stars(tmp_path, source):
    (path := tmp_path / "archive.zip").write_bytes(authors_archive(simulated_catalog(10_000)))
    noise_map = recover_noise_map(path if source == "zip" else Catalog(path).path)
    bp_rp, g = np.random.default_rng(1).uniform([0.3, 6], [3, 15], (500, 2)).T
    for parallax in (0.1, 100, None):
        ln_sigma, error = noise_map(bp_rp, g, parallax)
        np.testing.assert_allclose(ln_sigma, true_noise(bp_rp, g), atol=0.003)
        np.testing.assert_allclose(error, 0.04, atol=0.002)


def test_the_commands_map_gives_the_catalogues_pvalues(tmp_path):
    rng, stars = np.random.default_rng(4), simulated_catalog(10_000)
    stars["rv_ln_uncert_err"] = 0.04
    stars.write(source := tmp_path / "catalog.fits")
    assert main(["noise", "fit", "--catalog", str(source), "-o", str(tmp_path / "map.h5")]) == 0

    ours = stars["parallax", "bp_rp", "phot_g_mean_mag"][:100]
    scatter = np.exp(stars["rv_ln_uncert"][:100]) * rng.uniform(0.7, 1.7, 100)
    ours["radial_velocity_error"] = np.sqrt(np.pi / 40 * scatter**2 + 0.113**2)
    ours["rv_nb_transits"] = 20
    published = [
        brute_pvalue(error, 20, ln_sigma, 0.04, 0.113)
        for error, ln_sigma in zip(
            ours["radial_velocity_error"], stars["rv_ln_uncert"][:100], strict=True
        )
    ]
    scored = annotate(ours, fetch=False, noise_map=tmp_path / "map.h5", semiamplitude_below=0)
    np.testing.assert_allclose(scored["rv_pval"].filled(np.nan), published, rtol=0.02)


def test_a_wavy_map_comes_back_for_crowded_and_lonely_stars_alike(map_of):
    rng, stars = np.random.default_rng(2), simulated_catalog(20_000)
    bp_rp = stars["bp_rp"] = rng.lognormal(0.1, 0.45, len(stars))
    g = stars["phot_g_mean_mag"] = 15.5 - rng.gamma(2, 0.9, len(stars))
    stars["rv_ln_uncert"] = true_noise(bp_rp, g) + 0.2 * np.sin(4 * bp_rp) * np.cos(2 * g)
    stars["rv_ln_uncert_err"] = 0.04 + 0.01 * (bp_rp - 1) ** 2
    ln_sigma, error = map_of(stars)(bp_rp, g)
    np.testing.assert_allclose(ln_sigma, stars["rv_ln_uncert"], atol=0.01)
    np.testing.assert_allclose(error, stars["rv_ln_uncert_err"], rtol=0.01)


@pytest.mark.parametrize("count", [1, 4])
def test_the_map_ends_where_the_stars_do(map_of, count):
    stars = simulated_catalog(count + 1)
    stars["rv_ln_uncert"][-1] = np.nan
    noise_map, usable = map_of(stars), stars[:-1]
    ln_sigma, _ = noise_map(usable["bp_rp"], usable["phot_g_mean_mag"])
    np.testing.assert_allclose(ln_sigma, usable["rv_ln_uncert"], atol=0.002)
    assert np.isnan(noise_map(4, 10)).all()


def test_values_that_no_map_explains_are_pointed_out(map_of):
    stars = simulated_catalog(3000)
    stars["rv_ln_uncert"] += np.random.default_rng(3).normal(0, 0.2, len(stars))
    with pytest.warns(PairedWarning, match="may not be its catalogue"):
        map_of(stars)


def test_a_catalogue_without_noise_values_is_refused(map_of, catalog_of, published):
    with pytest.raises(PairedError, match="lacks bp_rp"):
        recover_noise_map(catalog_of(published["source_id", "rv_pval"]).path)
    stars = published[:5].copy()
    stars["bp_rp"] = np.nan
    with pytest.raises(PairedError, match="holds no map"):
        map_of(stars)


def test_four_published_stars_come_back(map_of, real_data):
    stars = Table.read(real_data / "published_noise.csv")
    ln_sigma, error = map_of(stars)(stars["bp_rp"], stars["phot_g_mean_mag"])
    np.testing.assert_allclose(ln_sigma, stars["rv_ln_uncert"], atol=0.002)
    np.testing.assert_allclose(error, stars["rv_ln_uncert_err"], rtol=0.002)
