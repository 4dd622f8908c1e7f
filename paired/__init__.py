"""Find binary stars from Gaia DR3 radial-velocity errors.

An independent implementation of Chance et al. (arXiv:2206.11275). The names in ``__all__`` and
in `paired.plot` are the public interface; modules that begin with an underscore are not.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from paired._core import __version__
from paired._core.errors import PairedError, PairedWarning
from paired._core.flags import Flag
from paired._core.settings import conf

if TYPE_CHECKING:
    from paired import plot as plot
    from paired._api.companions import companions
    from paired._api.limits import companion_limits, semiamplitude_limits
    from paired._api.pipeline import annotate
    from paired._api.population import binary_fraction, completeness
    from paired._api.query import Paired, PairedClass
    from paired._api.simulation import simulate, simulated_sky
    from paired._api.tables import PairedMixin, PairedQTable, PairedTable, read
    from paired._api.vetting import vet
    from paired._catalog import Catalog
    from paired._model import pvalue, semiamplitude
    from paired._noise import NoiseMap
    from paired._results.population import BinaryFraction

__all__ = [
    "BinaryFraction",
    "Catalog",
    "Flag",
    "NoiseMap",
    "Paired",
    "PairedClass",
    "PairedError",
    "PairedMixin",
    "PairedQTable",
    "PairedTable",
    "PairedWarning",
    "__citation__",
    "__version__",
    "annotate",
    "binary_fraction",
    "companion_limits",
    "companions",
    "completeness",
    "conf",
    "pvalue",
    "read",
    "semiamplitude",
    "semiamplitude_limits",
    "simulate",
    "simulated_sky",
    "vet",
]

__citation__ = __bibtex__ = Path(__file__).with_name("CITATION").read_text(encoding="utf-8")

# Loaded on first use, so that importing the package stays quick.
_LAZY_NAMES = {
    "_catalog": ("Catalog",),
    "_model": ("pvalue", "semiamplitude"),
    "_noise": ("NoiseMap",),
    "_api.query": ("Paired", "PairedClass"),
    "_api.companions": ("companions",),
    "_api.limits": ("companion_limits", "semiamplitude_limits"),
    "_api.population": ("binary_fraction", "completeness"),
    "_api.simulation": ("simulate", "simulated_sky"),
    "_api.vetting": ("vet",),
    "_results.population": ("BinaryFraction",),
    "_api.tables": ("PairedMixin", "PairedQTable", "PairedTable", "read"),
    "_api.pipeline": ("annotate",),
}


def _load(name: str) -> object:
    if name == "plot":
        return import_module("paired.plot")
    for module, names in _LAZY_NAMES.items():
        if name in names:
            return getattr(import_module(f"paired.{module}"), name)
    raise AttributeError(f"module 'paired' has no attribute {name!r}")


if not TYPE_CHECKING:  # or a type checker would let any misspelt name pass
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "plot"]


# A pickle names the private module of each class and function in it. These are the modules of
# earlier releases that are gone, each with where its public names are now.
_MOVED = {
    "_api.way": "_api.pipeline",
    "_columns": "_tables",
    "_columns.identifiers": "_tables.identifiers",
    "_core.config": "_core.settings",
    "_model.posterior.percentiles": "_model.posterior",
    "_query": "_api.query",
    "_simulation.forward": "_api.simulation",
    "_simulation.fraction": "_api.population",
    "_simulation.fraction_result": "_results.population",
    "_simulation.injection": "_api.population",
    "_simulation.limits": "_api.limits",
    "_simulation.sky": "_api.simulation",
    "_table": "_api",
    "_table.annotation": "_api.pipeline",
    "_table.classes": "_api.tables",
    "_table.mixin": "_api.tables",
    "plot._catalog": "plot._comparisons",
    "plot._completeness": "plot._sensitivity",
    "plot._hr_diagram": "plot._scores",
    "plot._limits": "plot._sensitivity",
    "plot._pvalue_histogram": "plot._scores",
    "plot._validation": "plot._comparisons",
}


class _MovedModules:
    """Imports a module that is gone as a copy of the names of its successor."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, inner = name.partition(".")
        if package == "paired" and inner in _MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        successor = import_module(f"paired.{_MOVED[module.__name__.partition('.')[2]]}")
        vars(module).update({**vars(successor), **vars(module)})


sys.meta_path.append(_MovedModules())
