"""Pickles name public modules, and those that name a private one still load once it is gone."""

import inspect
import pickle

import pytest

import paired
import paired.plot
from paired._core.public import _STORED


def pickled_as(module, name):
    return pickle.loads(f"c{module}\n{name}\n.".encode())


@pytest.mark.parametrize("module", [paired, paired.plot])
def test_every_public_class_and_function_names_its_public_module(module):
    for name in module.__all__:
        if inspect.isclass(each := getattr(module, name)) or inspect.isfunction(each):
            assert each.__module__ == module.__name__, f"{name} lacks @public"
            assert pickle.loads(pickle.dumps(each)) is each


def test_any_vanished_module_has_the_public_names_and_the_stored_classes():
    assert pickled_as("paired._gone.for_good", "completeness") is paired.completeness
    assert pickled_as("paired.plot._gone", "completeness") is paired.plot.completeness
    for name in _STORED:
        assert pickled_as("paired._gone", name).__name__ == name


def test_a_misspelt_import_is_still_an_error():
    with pytest.raises(ImportError):
        from paired._model import no_such_name
    with pytest.raises(ImportError):
        from paired._gone import no_such_name  # noqa: F401
    with pytest.raises(ImportError):
        import paired.gone  # noqa: F401
