"""An option that several functions share is the same option in each."""

import inspect
import re

import pytest

import paired
from paired._api.pipeline import SHARED_OPTIONS
from paired._cli.main import _build_parser

OF_SCORES = {"semiamplitude_below", "notes"}
ADD_SCORES = [paired.annotate, paired.companions, paired.vet]
FOLLOW_UPS = [
    paired.semiamplitude_limits,
    paired.companion_limits,
    paired.completeness,
    paired.binary_fraction,
    paired.binary_fraction_by,
    paired.plot.period_mass,
]
METHODS = [each for name, each in vars(paired.PairedMixin).items() if not name.startswith("_")]
OTHERS = [paired.simulate, paired.simulated_sky, paired.PairedClass, paired.Catalog.match]
OTHERS += [paired.match_controls]


def parameters(function):
    return inspect.signature(function).parameters


@pytest.mark.parametrize("function", ADD_SCORES + FOLLOW_UPS)
def test_every_question_takes_every_option_and_describes_it(function):
    wanted = SHARED_OPTIONS.keys() - (OF_SCORES if function in FOLLOW_UPS else set())
    assert wanted <= parameters(function).keys()
    headings = re.findall(r"^(\w[\w, ]*)(?: :.*)?$", inspect.getdoc(function), re.M)
    assert parameters(function).keys() <= set(", ".join(headings).split(", "))


@pytest.mark.parametrize("function", ADD_SCORES + FOLLOW_UPS + METHODS + OTHERS)
def test_a_shared_option_has_one_default_and_one_type(function):
    for name, parameter in parameters(function).items():
        assert parameter.kind != parameter.VAR_KEYWORD
        if name in SHARED_OPTIONS:
            assert parameter == SHARED_OPTIONS[name]


@pytest.mark.parametrize("name", ["annotate", "companions", "vet"])
def test_a_mistyped_option_names_the_function(name):
    with pytest.raises(TypeError, match=rf"^{name}\(\) got an unexpected keyword argument 'sprea'"):
        getattr(paired.PairedTable(), name)(sprea=False)


@pytest.mark.parametrize(
    "command", ["annotate", "companions", "vet", "limits", "completeness", "fraction"]
)
def test_the_commands_have_the_functions_defaults(command):
    given = vars(_build_parser(command).parse_args([command, "in.csv", "-o", "out.csv"]))
    shared = given.keys() & SHARED_OPTIONS.keys()
    assert shared >= SHARED_OPTIONS.keys() - OF_SCORES - {"fetch"}
    assert all(given[name] == SHARED_OPTIONS[name].default for name in shared)
