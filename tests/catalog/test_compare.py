import pytest
from astropy.table import Table
from matplotlib.figure import Figure

from paired import PairedError
from paired.plot import catalog_comparison
from tests.catalog.simulated import brute_pvalue

TRANSITS = 30


@pytest.fixture
def compared(catalog_of):
    """One star for each cause, made to differ by that cause alone, and two that agree."""
    cases = [
        # cause, colour, error, our ln σ and its error, theirs, their floor
        ("spread", 0.8, 0.40, 0.0, 0.25, 0.0, 0.04, 0.113),
        ("giant layer", 2.5, 0.40, 0.6, 0.04, 0.0, 0.04, 0.113),
        ("noise level", 0.8, 0.40, 0.0, 0.04, 0.4, 0.04, 0.113),
        ("error floor", 0.8, 0.116, -2.3, 0.04, -2.3, 0.04, 0.11),
        ("unexplained", 0.8, 0.25, 0.0, 0.04, 0.0, 0.04, 0.113),
        ("", 0.8, 0.25, 0.0, 0.25, 0.0, 0.04, 0.11),
        ("", 0.8, 5.00, 0.0, 0.25, 0.0, 0.04, 0.11),
    ]
    ours, theirs = [], []
    for star, (cause, colour, error, *noises, floor) in enumerate(cases, 1):
        ours.append(
            (
                star,
                colour,
                error,
                TRANSITS,
                *noises[:2],
                brute_pvalue(error, TRANSITS, *noises[:2], 0.113),
            )
        )
        their_p = (
            1e-9 if cause == "unexplained" else brute_pvalue(error, TRANSITS, *noises[2:], floor)
        )
        theirs.append((star, *noises[2:], their_p))
    results = ["rv_ln_uncert", "rv_ln_uncert_err", "rv_pval"]
    gaia = ["source_id", "bp_rp", "radial_velocity_error", "rv_nb_transits"]
    table = Table(rows=[*ours, (99, *ours[0][1:])], names=gaia + results)
    catalog = catalog_of(Table(rows=theirs, names=["source_id", *results]))
    return catalog.compare(table), [case[0] for case in cases]


def test_each_difference_is_put_down_to_its_cause(compared):
    comparison, causes = compared
    assert comparison.stars["catalog_cause"].tolist() == causes
    summary = str(comparison)
    assert "7 of 8 stars" in summary
    assert "1 in both, 1 only ours, 4 only the catalogue's. 28.6%" in summary
    assert all(f"1  {cause}:" in summary for cause in causes if cause)


def test_the_figure_names_the_causes(compared):
    comparison, causes = compared
    ax = Figure().subplots()
    assert catalog_comparison(comparison, ax=ax) is ax
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["same verdict (2)", *(f"{cause} (1)" for cause in causes if cause)]
    with pytest.raises(PairedError, match="quantity must be"):
        catalog_comparison(comparison, quantity="mass")


def test_a_table_with_nothing_to_compare(catalog):
    with pytest.raises(PairedError, match="annotate it first"):
        catalog.compare(Table({"source_id": [1]}))
    comparison = catalog.compare(Table({"source_id": [1], "rv_pval": [0.5]}))
    assert str(comparison) == "0 of 1 stars have both p-values."
