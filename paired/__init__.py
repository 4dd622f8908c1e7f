"""Find binary stars from Gaia DR3 radial-velocity errors.

An independent implementation of Chance et al. (arXiv:2206.11275). The names in ``__all__`` and
in `paired.plot` are the public interface; modules that begin with an underscore are not.
"""

import sys
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from paired._core import __version__
from paired._core.errors import PairedError, PairedWarning
from paired._core.flags import Flag
from paired._core.public import VanishedModules
from paired._core.settings import conf

if TYPE_CHECKING:
    from paired import plot as plot
    from paired._api.companions import companions
    from paired._api.controls import MatchedSample, match_controls
    from paired._api.fraction_by import binary_fraction_by
    from paired._api.limits import companion_limits, semiamplitude_limits
    from paired._api.noise_map import NoiseMap
    from paired._api.orbits import orbits
    from paired._api.pipeline import annotate
    from paired._api.population import binary_fraction, completeness
    from paired._api.query import Paired, PairedClass
    from paired._api.simulation import simulate, simulated_sky
    from paired._api.tables import PairedMixin, PairedQTable, PairedTable, read
    from paired._api.vetting import vet
    from paired._catalog import Catalog
    from paired._fit import Posterior, fit
    from paired._inference.semiamplitude import semiamplitude
    from paired._model.prior import OrbitPrior
    from paired._model.tail import pvalue
    from paired._results.population import BinaryFraction

__all__ = [
    "BinaryFraction",
    "Catalog",
    "Flag",
    "MatchedSample",
    "NoiseMap",
    "OrbitPrior",
    "Paired",
    "PairedClass",
    "PairedError",
    "PairedMixin",
    "PairedQTable",
    "PairedTable",
    "PairedWarning",
    "Posterior",
    "__citation__",
    "__version__",
    "annotate",
    "binary_fraction",
    "binary_fraction_by",
    "companion_limits",
    "companions",
    "completeness",
    "conf",
    "fit",
    "match_controls",
    "orbits",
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
    "_api.noise_map": ("NoiseMap",),
    "_fit": ("Posterior", "fit"),
    "_inference.semiamplitude": ("semiamplitude",),
    "_model.prior": ("OrbitPrior",),
    "_model.tail": ("pvalue",),
    "_api.query": ("Paired", "PairedClass"),
    "_api.companions": ("companions",),
    "_api.limits": ("companion_limits", "semiamplitude_limits"),
    "_api.population": ("binary_fraction", "completeness"),
    "_api.fraction_by": ("binary_fraction_by",),
    "_api.controls": ("MatchedSample", "match_controls"),
    "_api.simulation": ("simulate", "simulated_sky"),
    "_api.orbits": ("orbits",),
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


sys.meta_path.append(VanishedModules())
