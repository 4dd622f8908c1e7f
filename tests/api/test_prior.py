"""``prior=`` is never ignored: by any function, in the record, in pieces, or by the command."""

import inspect
import json
import pickle
import re

import dask.dataframe as dd
import numpy as np
import pytest
from astropy.table import Table

import paired
import paired.plot
from paired import Flag, OrbitPrior, PairedTable
from paired._cli.main import main
from tests.inference.experiments import numbers

# One prior and one cadence throughout, so that the tables are worked out once.
PRIOR = OrbitPrior(period=(200, 400), eccentricity=0.8)
RECORD = {"period": [200, 400], "eccentricity": [0.8, 0.8]}
WORDS = ["--prior", "period=200,400", "--prior", "eccentricity=0.8"]


def stars(size=4):
    same = {"rv_nb_transits": 14, "rv_time_duration": 930.0, "bp_rp": 0.82, "parallax": 20.0}
    same |= {"phot_g_mean_mag": 8.2, "ruwe": 4.0, "pl_orbper": 30.0}
    errors = np.geomspace(0.8, 2.5, size)
    return Table(rows=[{"radial_velocity_error": error, **same} for error in errors])


def systems():
    same = {"bp_rp": 0.82, "phot_g_mean_mag": 9.0, "mass": 1.0, "mass_ratio": 0.3, "period": 3.0}
    return Table(rows=[same] * 4)


def drawn_limit(**options):
    ax = paired.plot.period_mass(stars()[0], **options)
    return {"mass": ax.collections[-1].get_paths()[0].vertices[1:9, 1]}


# How each function is called, and a column that the prior must move.
CALLS = {
    "annotate": (lambda **prior: paired.annotate(stars(), **prior), "rv_semiamp_p50"),
    "PairedMixin.with_semiamplitudes": (
        lambda **prior: PairedTable(stars()).with_pvalues().with_semiamplitudes(**prior),
        "rv_semiamp_p50",
    ),
    "PairedMixin.annotate": (
        lambda **prior: PairedTable(stars()).annotate(**prior),
        "rv_semiamp_p50",
    ),
    "semiamplitude": (
        lambda **prior: {"k": paired.semiamplitude(2, 14, 0, 0.2, 930, np.nan, **prior)},
        "k",
    ),
    "companions": (lambda **prior: paired.companions(stars(), **prior), "companion_period_p50"),
    "PairedMixin.companions": (
        lambda **prior: PairedTable(stars()).companions(**prior),
        "companion_period_p50",
    ),
    "fit": (lambda **prior: paired.fit(stars()[0], period=False, **prior).samples, "eccentricity"),
    "vet": (lambda **prior: paired.vet(stars(), **prior), "vetting_mass_max"),
    "PairedMixin.vet": (lambda **prior: PairedTable(stars()).vet(**prior), "vetting_mass_max"),
    "semiamplitude_limits": (
        lambda **prior: paired.semiamplitude_limits(stars(), **prior),
        "rv_semiamp_max",
    ),
    "companion_limits": (
        lambda **prior: paired.companion_limits(stars(), period=5, **prior),
        "companion_mass_max",
    ),
    "completeness": (
        lambda **prior: paired.completeness(stars(), by=[], injections=3000, **prior),
        "recovered",
    ),
    "binary_fraction": (
        lambda **prior: {"share": paired.binary_fraction(stars(), **prior).by_period["share"]},
        "share",
    ),
    "simulate": (lambda **prior: paired.simulate(systems(), seed=0, **prior), "eccentricity"),
    "simulated_sky": (lambda **prior: paired.simulated_sky(99, seed=0, **prior), "period"),
    "period_mass": (drawn_limit, "mass"),
}


def test_every_function_that_takes_a_prior_is_tried():
    def takes_prior(function):
        return inspect.isfunction(function) and "prior" in inspect.signature(function).parameters

    taking = {
        "PairedMixin." * (owner is PairedTable) + name
        for owner in (paired, paired.plot, PairedTable, paired.Paired)
        for name in dir(owner)
        if not name.startswith("_") and takes_prior(getattr(owner, name))
    }
    not_here = {"orbits", "PairedMixin.orbits", "binary_fraction_by"}
    assert taking - not_here == set(CALLS)


@pytest.mark.parametrize("name", CALLS)
def test_the_prior_moves_the_result_and_is_recorded(name):
    call, column = CALLS[name]
    default, own = call(), call(prior=PRIOR)
    before, after = (np.nanmedian(numbers(each[column])) for each in (default, own))
    assert abs(np.log(after / before)) > 0.1
    if isinstance(own, Table):
        steps = json.loads(own.meta["PAIRED"]).values()
        assert RECORD in [step.get("prior") for step in steps if isinstance(step, dict)]
        assert "prior" not in default.meta["PAIRED"]
    same = call(prior=OrbitPrior())
    np.testing.assert_array_equal(numbers(same[column]), numbers(default[column]))


@pytest.mark.parametrize("name", CALLS)
def test_what_is_no_prior_is_refused(name):
    with pytest.raises(paired.PairedError, match=r"prior must be a paired\.OrbitPrior"):
        CALLS[name][0](prior={"period": (1, 10)})


@pytest.mark.parametrize(
    ("changes", "column", "rises"),
    [
        ({"period_distribution": "loguniform"}, "period", False),
        ({"inclination": (0, 20)}, "mass", True),
        ({"mass_ratio": (0.8, 1)}, "mass", True),
        ({"substellar": 0.9}, "mass", False),
        ({"white_dwarf": 0.9}, "mass", True),
        ({"collapsed": 0.8}, "mass", True),
        ({"collapsed": 0.8, "max_mass": 2}, "mass", False),
        ({"triples": 1.0}, "period", True),
    ],
)
def test_each_field_moves_the_table_and_the_samples_alike(changes, column, rises):
    star, name = stars()[:1], f"companion_{column}"
    star["ruwe"] = 2.0
    prior, base = OrbitPrior(**changes), OrbitPrior(**dict(list(changes.items())[:-1]))
    before, after = (
        np.array([row[f"{name}_p{percent}"] for percent in (16, 50, 84)])
        for each in (base, prior)
        for row in paired.companions(star, prior=each, semiamplitude_below=0)
    )
    assert np.log(after / before).mean() * (1 if rises else -1) > 0.03
    samples = np.array(paired.fit(star, period=False, prior=prior).samples[column])
    np.testing.assert_allclose((samples[:, None] < after).mean(0), [0.16, 0.5, 0.84], atol=0.05)


def test_the_papers_method_takes_a_prior_but_keeps_its_pvalues():
    default, own = (paired.annotate(stars(), method="paper", prior=each) for each in (None, PRIOR))
    assert own["rv_pval"].tolist() == default["rv_pval"].tolist()
    assert (own["rv_semiamp_p50"] > 1.2 * default["rv_semiamp_p50"]).all()


@pytest.mark.parametrize("method", ["all", "paper"])
@pytest.mark.parametrize("prior", [PRIOR, OrbitPrior()], ids=["own", "default"])
def test_it_outlasts_a_file_a_pickle_and_new_pvalues(prior, method, tmp_path):
    first = PairedTable(stars()).annotate(prior=prior, method=method)
    first.write(tmp_path / "stars.fits")
    for stored in (paired.read(tmp_path / "stars.fits"), pickle.loads(pickle.dumps(first))):
        again = stored.with_pvalues(method=method)
        np.testing.assert_allclose(again["rv_semiamp_p50"], first["rv_semiamp_p50"], rtol=1e-5)


def test_it_reaches_each_partition():
    lazy = dd.from_pandas(stars().to_pandas(), npartitions=2)
    for name in ("annotate", "companions", "vet", "semiamplitude_limits"):
        call, column = CALLS[name]
        task = pickle.loads(pickle.dumps(getattr(paired, name)(lazy, prior=PRIOR)))
        np.testing.assert_allclose(task.compute()[column], numbers(call(prior=PRIOR)[column]), 1e-6)


@pytest.mark.parametrize("options", [[], ["--chunk-rows", "3"]])
@pytest.mark.parametrize("name", ["annotate", "companions", "vet"])
def test_the_commands_take_it(name, options, tmp_path):
    stars().write(tmp_path / "in.fits")
    words = [name, str(tmp_path / "in.fits"), "-o", str(tmp_path / "out.fits"), "-q"]
    assert main([*words, *WORDS, *options]) == 0
    (call, column), found = CALLS[name], paired.read(tmp_path / "out.fits")
    np.testing.assert_allclose(numbers(found[column]), numbers(call(prior=PRIOR)[column]), 1e-6)
    assert "eccentricity" in found.meta["PAIRED"]


def test_explain_and_completeness_take_it(tmp_path, capsys):
    stars().write(path := str(tmp_path / "in.fits"))
    assert main(["explain", "--table", path, "--row", "0", "--column", "period=", *WORDS]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert re.search(r"at a period of [23]\d\d days \(90% within 2\d\d to [34]\d\d\)", said)
    words = ["completeness", path, "--injections", "3000", "-o", str(tmp_path / "out.fits")]
    assert main([*words, *WORDS]) == 0
    expected = paired.completeness(stars(), injections=3000, prior=PRIOR)
    assert (
        paired.read(tmp_path / "out.fits")["recovered"].tolist() == expected["recovered"].tolist()
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("period", "NAME=VALUE"),
        ("perod=3", "with any of period,"),
        ("period=9,1", "period must be"),
        ("period=long", "period"),
        ("light=dark", "light must be one of"),
    ],
)
def test_the_command_refuses_a_bad_one(given, message, capsys):
    with pytest.raises(SystemExit):
        main(["annotate", "in.csv", "-o", "out.csv", "--prior", given])
    assert message in capsys.readouterr().err


def test_a_prior_that_cannot_explain_the_star_is_not_passed_off_as_a_measurement():
    planets = OrbitPrior(mass_ratio=(0.0001, 0.001))
    for function in (paired.annotate, paired.companions):
        with pytest.warns(paired.PairedWarning, match="No orbit of the prior"):
            function(stars(), prior=planets)
    too_fast = OrbitPrior(period=2, inclination=90, eccentricity=0, mass_ratio=(3, 30))
    assert paired.companions(stars(), prior=too_fast)["paired_flags"][0] & Flag.MASS_UNCONSTRAINED
    with pytest.warns(paired.PairedWarning, match="worth only 0"):
        paired.fit(stars()[0], period=False, prior=too_fast)


def test_a_limit_on_k_does_not_depend_on_the_tilt():
    limits = (
        paired.semiamplitude_limits(stars(), prior=p) for p in (None, OrbitPrior(inclination=0))
    )
    np.testing.assert_array_equal(*(numbers(each["rv_semiamp_max"]) for each in limits))


def test_without_their_light_heavy_companions_need_longer_periods():
    star = stars()[:1]
    star["ruwe"] = 2.0
    blended, dark = (
        paired.companions(star, prior=prior, semiamplitude_below=0)["companion_period_p50"][0]
        for prior in (OrbitPrior(mass_ratio=(0.8, 1), light=each) for each in ("blended", "none"))
    )
    assert dark > 2 * blended
