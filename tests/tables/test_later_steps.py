"""A later step keeps to an earlier one's columns, leaves nothing stale, and spares the user's."""

import numpy as np
import pytest
from astropy.table import Table

import paired
from paired import Flag, PairedWarning
from paired._cli.main import main

stale = lambda: pytest.warns(PairedWarning, match="no longer hold")  # noqa: E731


def hosts(**columns):
    known = {"radial_velocity_error": 6.0, "rv_nb_transits": 20, "bp_rp": 0.82}
    known |= {"phot_g_mean_mag": 9.5, "parallax": 11.0, "rv_time_duration": 900.0}
    return Table({name: [value] * 2 for name, value in known.items()} | columns)


def through_csv(table, folder):
    paired.PairedTable(table).write(folder / "a.csv", overwrite=True)
    return paired.read(folder / "a.csv")


@pytest.mark.parametrize("first", [paired.annotate, paired.semiamplitude_limits])
def test_a_chosen_column_is_remembered_until_another_is_chosen(first):
    result = first(hosts(mine=[0.2, 0.2]), columns={"radial_velocity_error": "mine"})
    for _ in range(2):
        result = paired.companions(result, fetch=False)
        assert result["paired_verdict"][0] == "quiet"
    with stale():
        result = paired.annotate(result, columns={"radial_velocity_error": "radial_velocity_error"})
    assert result["paired_verdict"][0] == "binary"


def test_so_are_periods_and_masses():
    stars = hosts(a=[3.5, 4], b=[0.3, 0.3], period=[9, 9], mass=[1.0, 1.0])
    result = paired.annotate(paired.vet(stars, period="a", mass="b"))
    assert paired.vet(result)["vetting_period"].tolist() == [3.5, 4]
    assert paired.companions(result, fetch=False)["paired_primary_mass"][0] == pytest.approx(0.3)


@pytest.mark.parametrize("kind", ["table", "pandas", "csv"])
def test_a_corrected_star_loses_its_old_results_and_no_other_does(kind, tmp_path):
    result = paired.semiamplitude_limits(paired.vet(hosts(), period=3.5))
    result["radial_velocity_error"][0] = 0.2
    given = {"table": result, "pandas": result.to_pandas(), "csv": through_csv(result, tmp_path)}
    with stale():
        again = paired.annotate(given[kind])
    again = Table.from_pandas(again) if kind == "pandas" else again
    assert again["paired_verdict"].tolist() == ["quiet", "binary"]
    assert again["paired_vetting"].tolist() == [None, "stellar"]
    assert again["rv_semiamp_max"].mask.tolist() == [True, False]
    assert (again["paired_flags"] & Flag.NO_ASTROMETRY != 0).tolist() == [False, True]
    assert result["paired_vetting"][0] == "stellar"


def test_a_step_with_no_row_left_is_dropped_but_not_from_one_chunk(tmp_path):
    result = paired.vet(hosts(), period=3.5)
    result["radial_velocity_error"][0] = 0.2
    result.write(path := tmp_path / "a.ecsv")
    with stale():
        assert paired.annotate(result[:1]).colnames == paired.annotate(hosts()).colnames
    assert main(["annotate", str(path), "-o", str(path), "--overwrite", "--chunk-rows", "1"]) == 0
    assert paired.read(path)["paired_vetting"].tolist() == [None, "stellar"]


def test_other_settings_alone_leave_earlier_results():
    result = paired.annotate(paired.vet(hosts(), period=3.5, spread=False), method="paper")
    assert result["paired_vetting"].tolist() == ["stellar"] * 2


def test_missing_astrometry_is_forgotten_once_it_is_there():
    def both(table):
        return paired.vet(paired.companions(table, fetch=False), period=3.5)

    result = both(hosts())
    assert "no usable ruwe" in result["paired_notes"][0]
    result["ruwe"] = 7.0
    with stale():
        result = both(result)
    assert result["paired_notes"].tolist() == both(hosts(ruwe=[7.0, 7.0]))["paired_notes"].tolist()


@pytest.mark.parametrize("name", ["paired_prob_binary", "companion_mass_narrowing"])
def test_the_users_column_with_a_newer_results_name_is_kept(name, tmp_path):
    def run(table, **options):
        return paired.companions(table, fetch=False, **options)

    table = hosts(**{name: [-1, -2]})
    for _ in range(2):
        with pytest.warns(PairedWarning, match=f"'{name}' is kept.*overwrite_columns=True"):
            table = through_csv(run(table), tmp_path)
        assert table[name].tolist() == [-1, -2]
    ours = run(through_csv(run(table, overwrite_columns=True)[run(hosts()).colnames], tmp_path))
    np.testing.assert_allclose(ours[name], run(hosts())[name])
    with pytest.raises(paired.PairedError, match="columns of its own named paired_pval"):
        run(hosts(paired_pval=[1, 2]))


def test_singles_are_not_chosen_by_the_users_probability():
    stars = paired.PairedTable(hosts(radial_velocity_error=[0.2, 6], paired_prob_binary=[1, 0]))
    assert stars.singles()["radial_velocity_error"].tolist() == [0.2]
