"""A result that has been through CSV, which keeps no record of which columns are ours."""

import pytest
from astropy.table import Table

import paired
from paired import Catalog, PairedError
from paired._tables.record import STEPS, own_columns, read_provenance
from tests.catalog.simulated import simulated_catalog


@pytest.fixture(scope="module")
def functions(tmp_path_factory):
    simulated_catalog(50).write(path := tmp_path_factory.mktemp("catalog") / "catalog.fits")
    return {
        "simulate": lambda table: paired.simulate(table, seed=1),
        "annotate": lambda table: paired.annotate(table, fetch=False),
        "paper": lambda table: paired.annotate(table, method="paper", semiamplitude_below=0),
        "limits": paired.semiamplitude_limits,
        "vet": lambda table: paired.vet(table, period="period", fetch=False),
        "companions": lambda table: paired.companions(table, fetch=False),
        "catalog": Catalog(path).match,
    }


@pytest.fixture(scope="module")
def everything(functions):
    """Two systems after every step."""
    table = Table(simulated_catalog(50)["source_id",][:2])
    given = {"bp_rp": 0.82, "phot_g_mean_mag": 9.0, "parallax": 14.0, "mass": 1.0}
    for name, value in {**given, "mass_ratio": [0.0, 0.3], "period": 30.0, "note": "mine"}.items():
        table[name] = value
    for name, function in functions.items():
        table = table if name == "paper" else function(table)
    return table


@pytest.fixture(scope="module")
def as_csv(everything, tmp_path_factory):
    paired.PairedTable(everything).write(path := tmp_path_factory.mktemp("csv") / "result.csv")
    return paired.read(path)


def test_each_steps_columns_are_known_without_the_record(everything, as_csv):
    assert not read_provenance(as_csv)
    steps = [step for step, part in read_provenance(everything).items() if isinstance(part, dict)]
    assert set(steps) == set(STEPS) - {"gaia", "nss"}
    # The elements that a simulation drew cannot be told from given ones, and stay as given.
    for step in set(steps) - {"simulation"}:
        ours = [set(own_columns(one, step)) - {"paired_flags"} for one in (everything, as_csv)]
        assert ours[0] == ours[1], step


def test_a_second_run_gives_the_columns_that_it_would_with_the_record(
    functions, everything, as_csv
):
    for name, function in functions.items():
        assert function(as_csv).colnames == function(everything).colnames, name


def test_a_new_simulation_keeps_nothing_of_the_old_velocities(functions, as_csv):
    names = functions["simulate"](as_csv).colnames
    assert not [name for name in names if name.startswith(("paired_", "rv_semiamp", "rv_pval"))]
    assert "note" in names


@pytest.mark.parametrize(
    ("function", "name"), [("annotate", "rv_pval"), ("limits", "rv_semiamp_max")]
)
def test_a_users_column_of_the_same_name_is_not_taken_for_ours(functions, as_csv, function, name):
    table = as_csv["radial_velocity_error", "rv_nb_transits", "bp_rp", "phot_g_mean_mag", name]
    with pytest.raises(PairedError, match=f"its own named {name}"):
        functions[function](table)
