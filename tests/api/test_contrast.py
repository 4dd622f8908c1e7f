"""Contrast curves, from a user's table or file to the samples. All the curves are made up."""

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import QTable, Table

import paired
from paired import OrbitPrior, PairedError
from paired._api.fitting import _read_curves
from paired._cli.main import main
from tests.inference.test_agreement import one

ARCSEC, LIMIT = [0.1, 0.5, 2.0], [3.0, 6.0, 7.5]
CURVE = {"separation (arcsec)": ARCSEC, "delta_mag": LIMIT}
SPECKLE = """# objectname: TOI-1
# wavelength: 832nm
# annulus range&center vs. measured relative mag. limit:
0.050000 0.150000 0.100000 3.200000
0.150000 0.850000 0.500000 5.900000
# fit of angular separation vs. relative mag. limit:
0.000000 0.000000
0.010000 0.000000
0.100000 3.000000
0.500000 6.000000
2.000000 7.500000
"""
ADAPTIVE_OPTICS = """Target = TOI1
Date_Obs [UT] = 2024-07-27
Filter = Brgamma
Pixel_Scale [arsec/pix] = 0.025
PI: Someone
arcsec, dmag, dmrms
0.000, 0.000, 0.000
0.100, 3.000, 0.630
0.500, 6.000, 0.410
2.000, 7.500, 0.300
"""


def assert_is_the_curve(curve, wavelength):
    np.testing.assert_allclose([curve.separation, curve.delta_mag], [ARCSEC, LIMIT])
    assert curve.wavelength == pytest.approx(wavelength)


@pytest.mark.parametrize(
    ("table", "band", "wavelength"),
    [
        (CURVE, "Ks", 2150),
        (CURVE, "br-gamma", 2170),
        (CURVE, "i", 760),
        (CURVE, "I", 800),
        (CURVE, 562, 562),
        (CURVE, 2.2 * u.um, 2200),
        (pd.DataFrame(CURVE)[::-1], "832 nm", 832),
        (QTable({"Sep": ([100, 500, 2000] * u.mas), "Contrast": LIMIT * u.mag}), "H", 1650),
        ({"sep_mas": [100, 500, 2000, 3000], "dmag": [*LIMIT, np.nan]}, "J", 1250),
        ({'rho (")': ARCSEC, "ΔKs (mag)": LIMIT, "dmag_err": ARCSEC}, None, 2150),
        (CURVE | {"Filter": ["K", "k", "K-band"]}, "Ks", 2200),
        ({"arcsec": ARCSEC, "contrast_5sigma": LIMIT}, "K", 2200),
        (CURVE | {"wavelength (um)": [1.6] * 3}, None, 1600),
        (Table(CURVE, meta={"FILTER": "J"}), None, 1250),
        (Table(CURVE, meta={"band": "our own"}), "700nm", 700),
    ],
)
def test_a_table_is_read_however_it_is_spelt(table, band, wavelength):
    (curve,) = _read_curves(table, band)
    assert_is_the_curve(curve, wavelength)


@pytest.mark.parametrize(
    ("name", "text", "wavelength"),
    [
        ("speckle.dat", SPECKLE, 832),
        ("TOI1I-ef20200215-562_sensitivity.dat", SPECKLE.replace("wavelength", "camera"), 562),
        ("ao.tbl", ADAPTIVE_OPTICS, 2170),
        ("ao.tbl", ADAPTIVE_OPTICS.replace("\n", "\r\n"), 2170),
        ("own.csv", "# band: H\nsep_arcsec,dmag\n0.1,3\n0.5,6\n2,7.5\n", 1650),
    ],
)
def test_a_file_names_its_own_band(tmp_path, name, text, wavelength):
    (path := tmp_path / name).write_text(text)
    for given in path, str(path), paired.read(path):
        (curve,) = _read_curves(given, None)
        assert_is_the_curve(curve, wavelength)


def test_a_speckle_file_with_no_fit_gives_its_annuli(tmp_path):
    (path := tmp_path / "speckle.dat").write_text(SPECKLE.partition("# fit")[0])
    (curve,) = _read_curves(path, None)
    assert (list(curve.separation), list(curve.delta_mag)) == ([0.1, 0.5], [3.2, 5.9])


@pytest.mark.parametrize(
    ("given", "band"),
    [
        ([CURVE, CURVE], ["562", "832"]),
        ([CURVE, CURVE, CURVE], [562, 832, 832] * u.nm),
        ([Table(CURVE, meta={"band": "562nm"}), CURVE], "832nm"),
        ({"arcsec": ARCSEC, "dmag_562": LIMIT, "dmag_832nm": LIMIT}, None),
        ({"arcsec": ARCSEC * 2, "dmag": LIMIT * 2, "band": [562] * 3 + [832] * 3}, None),
    ],
)
def test_several_curves_each_have_their_band_and_count_once(given, band):
    for curve, wavelength in zip(_read_curves(given, band), (562, 832), strict=True):
        assert_is_the_curve(curve, wavelength)


@pytest.mark.parametrize(
    ("contrast", "band", "message"),
    [
        (CURVE, None, "names no band"),
        (CURVE, "Lp", "'Lp' is not known"),
        (CURVE, "Kp", "Kepler or Kprime"),
        (CURVE, 3.8 * u.um, "400 to 2400 nm"),
        (CURVE | {"band": ["open"] * 3}, None, "'open' is not known"),
        (CURVE | {"band": ["K"] * 3}, "V", "band is K, not V"),
        ([CURVE] * 3, ["J", "K"], "one for each of the 3"),
        ([Table(CURVE, meta={"band": "K"}), CURVE], None, r"contrast\[1\]: .* no band"),
        (None, "K", "give contrast="),
        ({"Sep": ARCSEC, "Contrast": LIMIT}, "K", "'Sep' has no unit"),
        ({"sep (AU)": ARCSEC, "dmag": LIMIT}, "K", "no angle"),
        ({"col1": ARCSEC, "col2": LIMIT}, "K", "no column of separations"),
        ({"arcsec": ARCSEC, "flux": LIMIT}, "K", "no column of magnitude"),
        ({"arcsec": ARCSEC, "contrast": [1e-2, 1e-3, 1e-4]}, "K", "ratio of fluxes"),
        ({"arcsec": ARCSEC, "dmag": [-3, -6, -7]}, "K", "positive magnitude"),
        ({"arcsec": [1, 1, 2], "dmag": LIMIT}, "K", "two limits at 1 arcsec"),
        ({"arcsec": [-1, 1, 2], "dmag": LIMIT}, "K", "negative separation"),
        ({"arcsec": ARCSEC, "dmag": ["3", "six", "7"]}, "K", "point 2"),
        ({"arcsec": [], "dmag": []}, "K", "needs two points"),
        ("absent.dat", "K", "Cannot read absent.dat"),
    ],
)
def test_nothing_is_guessed(contrast, band, message):
    with pytest.raises(PairedError, match=message):
        paired.fit(one(), contrast=contrast, band=band, fetch=False)


def test_a_curve_needs_a_parallax():
    epochs = {"time": [1, 2, 3], "radial_velocity": [1, 5, 9], "radial_velocity_error": [1, 1, 1]}
    for star, more in (
        (one(parallax=np.nan), {}),
        (one(parallax=-1.0), {}),
        (None, {"velocities": epochs}),
    ):
        with pytest.raises(PairedError, match="needs the star's parallax"):
            paired.fit(star, contrast=CURVE, band="K", fetch=False, **more)


# A quiet Sun at 10 pc, whose companions are on wide circles seen face-on: Gaia feels none of them,
# and each is always its semi-major axis away.
NEARBY = {"radial_velocity_error": 0.13, "phot_g_mean_mag": 4.64, "parallax": 100.0, "ruwe": np.nan}
WIDE = OrbitPrior(period=(3e3, 1e6), eccentricity=0, inclination=(0, 1), light="double-lined")
# Masses of dwarfs, and their magnitudes below the Sun in Ks (Pecaut & Mamajek 2013).
MASSES, FAINTER = [0.09, 0.16, 0.37, 0.57, 0.70, 0.88, 1.0], [6.6, 5.1, 3.3, 1.9, 1.2, 0.5, 0]


def would_show(samples, margin):
    """Whether each companion is over a flat limit of 4 magnitudes from 1 to 5 arcseconds."""
    arcsec = np.cbrt((1 + samples["mass"].value) * (samples["period"].value / 365.25) ** 2) / 10
    is_bright = np.interp(samples["mass"], MASSES, FAINTER) < 4 - margin
    return samples["luminous"].value & is_bright & (arcsec > 1) & (arcsec < 5)


def test_a_deep_curve_removes_bright_wide_companions_and_leaves_the_rest():
    star, curve = one(**NEARBY), {"arcsec": [1, 5], "dmag": [4, 4]}
    before = paired.fit(star, mass=1.0, prior=WIDE, fetch=False)
    after = paired.fit(star, mass=1.0, prior=WIDE, fetch=False, contrast=curve, band="Ks")
    old, new = before.samples, after.samples
    assert would_show(old, 1).mean() > 0.2 > 0.01 > would_show(new, 1).mean()
    # What is left is the old samples, less those that would show.
    left = old[~would_show(old, 0)]
    for name in "period", "mass":
        edges = np.percentile(left[name], [20, 40, 60, 80])
        shares = [np.mean(new[name] < edge) for edge in edges]
        np.testing.assert_allclose(shares, [0.2, 0.4, 0.6, 0.8], atol=0.04)
    assert np.mean(~new["luminous"]) == pytest.approx(np.mean(~left["luminous"]), abs=0.025)
    assert np.mean(~new["luminous"]) > 1.25 * np.mean(~old["luminous"])
    (row,) = after.evidence[after.evidence["evidence"] == "the contrast curve"]
    assert row["odds"] == pytest.approx(len(left) / len(old), abs=0.04)
    assert after.prob_companion < before.prob_companion


def test_the_command_takes_curves(tmp_path, capsys):
    one(**NEARBY).write(star := tmp_path / "star.fits")
    (speckle := tmp_path / "speckle.dat").write_text(SPECKLE)
    Table(CURVE).write(own := tmp_path / "own.csv")
    command = f"explain --table {star} --row 0 --offline --contrast {speckle} --contrast {own}"
    assert main(command.split()) != 0
    assert "own.csv: the curve names no band" in capsys.readouterr().err
    assert main([*command.split(), "--band", "K", "-o", str(tmp_path / "out.fits")]) == 0
    assert "The contrast curve" in " ".join(capsys.readouterr().out.split())
    assert '["832nm", "K"]'.replace(" ", "") in paired.read(tmp_path / "out.fits").meta[
        "PAIRED"
    ].replace(" ", "")
