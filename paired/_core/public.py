"""What pickles call our classes and functions: by public names, wherever they are defined."""

import inspect
import sys
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from functools import partial, wraps
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar, cast

_Defined = TypeVar("_Defined")

# Private classes that a pickle may hold, inside a map, as a result or as an error.
_STORED = {
    "Comparison": "paired._results.population",
    "Grid": "paired._noise.grid",
    "InputError": "paired._core.errors",
    "LostDigitsError": "paired._tables.identifiers",
    "NoTargetsError": "paired._archive.identify",
    "OwnNoise": "paired._noise.own",
}


def public(defined: _Defined) -> _Defined:
    """Have a class and its methods, or a function, name the public module that offers it."""
    whole: Any = _naming_misspellings(defined) if inspect.isfunction(defined) else defined
    module = whole.__module__
    # Doctest goes by __module__, and would pass over whatever is not listed here.
    listed = vars(sys.modules[module]).setdefault("__test__", {})
    for each in (whole, *filter(inspect.isfunction, vars(defined).values())):
        if each.__module__ == module and (each is whole or not each.__name__.startswith("_")):
            each.__module__ = _offering(module)
            listed[each.__qualname__] = each
    return cast(_Defined, whole)


def _naming_misspellings(function: Callable[..., Any]) -> Callable[..., Any]:
    """Python says which keyword a function lacks, but before 3.13 not which was meant."""
    code = function.__code__
    known = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    if code.co_flags & inspect.CO_VARKEYWORDS:
        return function

    @wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - known:
            for close in get_close_matches(name, known, n=1):
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}. "
                    f"Did you mean {close!r}?"
                )
        return function(*arguments, **keywords)

    return checked


def _offering(private_module: str) -> str:
    return "paired.plot" if private_module.startswith("paired.plot.") else "paired"


class VanishedModules:
    """Imports a private module that is gone, as pickles of 0.1.0 and 0.2.0 ask for.

    It has the public names. As the last finder, this sees only what no other has found.
    """

    def find_spec(self, name: str, path: Sequence[str] | None, *_: object) -> ModuleSpec | None:
        """A stand-in for any private module of ours."""
        if not name.startswith(("paired._", "paired.plot._")) or _is_from_import():
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        """An ordinary module will do."""

    def exec_module(self, module: ModuleType) -> None:
        """Its names are looked up as they are asked for."""
        vars(module)["__getattr__"] = partial(_successor, module.__name__)


def _is_from_import() -> bool:
    """Whether this is ``from package import name``, where a misspelt name must stay an error."""
    frame = sys._getframe(2)
    while frame.f_code.co_filename.startswith("<frozen importlib") and frame.f_back:
        if frame.f_code.co_name == "_handle_fromlist":
            return True
        frame = frame.f_back
    return False


def _successor(vanished: str, name: str) -> object:
    home = import_module(_STORED.get(name) or _offering(vanished))
    if name.startswith("_") or not (name in _STORED or name in home.__all__):
        raise AttributeError(f"{vanished} does not exist, and {name!r} is no public name.")
    return getattr(home, name)
