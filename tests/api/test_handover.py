"""Starting values for radvel and thejoker: their own velocity curves must be ours."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import paired
from tests.api.test_stored_posterior import STORED
from tests.conftest import switched_on
from tests.inference.test_agreement import one

ROOT = Path(__file__).parents[2]
CASES = {"two_instruments": ("jd", "_A"), "mjd": ("mjd", ""), "no_epochs": ("jd", "")}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """For each case: the posterior, its own prediction, and what the two libraries made of it."""
    python, folder = switched_on("PAIRED_TEST_SAMPLERS"), tmp_path_factory.mktemp("samplers")
    epochs = {"time": 59000 + np.array([3.0, 0, 11, 30]), "radial_velocity": [-31.0, -35, -22, -27]}
    posteriors = {
        "two_instruments": paired.Posterior.read(STORED),
        "mjd": paired.fit(velocities=epochs | {"radial_velocity_error": [0.1] * 4}),
        "no_epochs": paired.fit(one()),
    }
    times = {}
    for name, posterior in posteriors.items():
        times[name] = np.linspace(59000.3, 59400, 60) + 2.4e6 * (CASES[name][0] == "jd")
        posterior.write(folder / f"{name}.fits")
        np.save(folder / f"{name}.npy", times[name])
    cases = [",".join((name, *case)) for name, case in CASES.items()]
    path = os.pathsep.join([str(ROOT), os.environ.get("PYTHONPATH", "")])
    command = [python, Path(__file__).with_name("in_samplers.py"), folder, *cases]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONPATH": path})
    return {
        name: (each, each.predict(times[name]).value, dict(np.load(folder / f"{name}.npz")))
        for name, each in posteriors.items()
    }


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "way", ["per tc secosw sesinw k", "per tp e w k", "thejoker", "thejoker, moved"]
)
def test_their_curves_are_ours_to_a_metre_a_second(results, case, way):
    _, ours, theirs = results[case]
    assert np.ptp(ours[:5], axis=1).max() > 1
    np.testing.assert_allclose(theirs[way], ours[:5], rtol=0, atol=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_radvel_starts_from_a_sample_and_is_told_if_the_period_is_open(results, case):
    posterior, ours, theirs = results[case]
    misses = np.abs(ours - theirs["typical"]).max(axis=1)
    assert misses.min() < 1e-3
    assert theirs["warned"] == (case != "two_instruments")
    if case == "two_instruments":
        assert {"gamma_A", "gamma_B", "jit_A", "jit_B", "secosw1"} <= set(theirs["names"])
        assert theirs["jitter"] == pytest.approx(
            1000 * posterior.samples["jitter"][misses.argmin()]
        )


def test_thejoker_has_every_sample_and_the_reference_time_of_its_data(results):
    posterior, _, theirs = results["mjd"]
    assert (theirs["count"], theirs["t_ref"]) == (len(posterior.samples), 59000)
    assert all(abs(theirs["shift"]) < 1e-8 for _, _, theirs in results.values())


@pytest.mark.parametrize("library", ["radvel", "thejoker"])
def test_a_missing_library_is_named(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(paired.PairedError, match=f"pip install {library}") as caught:
        getattr(paired.Posterior.read(STORED), f"to_{library}")()
    assert isinstance(caught.value, ImportError)


@pytest.mark.parametrize("sample", [-1, 0.5, 10_000])
def test_a_sample_must_exist(sample):
    with pytest.raises(paired.PairedError, match="sample"):
        paired.Posterior.read(STORED).to_radvel(sample)
