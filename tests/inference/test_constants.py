"""Every figure that decides a verdict is pinned by a pair of stars, which notice when it moves.

The figures are found in the modules, so a new one that scoring reads fails here until `edges` has
stars for it.
"""

import ast
import inspect
import re
import sys

import numpy as np
import pytest

from paired._inference import evidence, probability, score, verdict
from paired._model import activity, calibration
from paired._noise import own
from tests.inference.edges import EDGES, as_stars, outcomes

STARS = as_stars([star for edge in EDGES for star in edge.stars])
CHANGES = {"zeroed": lambda x: 0 if x else 0.1, "raised": lambda x: 1.5 * x or 0.3}
MODULES = calibration, activity, own, evidence, verdict, probability

DECIDE_NO_VERDICT = {
    "they shape a packaged table, which tests/model holds to its builder": """
        MOST_VISITS VISITS_SHARPNESS OUTLIER_FENCE OUTLIER_RATE CLIPPED_ORBIT_WEIGHT
        GAIN_ERRORS GAIN_SHARES FAINT_BLENDING RESOLUTION NEIGHBOUR_SHARE NEIGHBOUR_LN_SIZE
        NEIGHBOUR_LN_WIDTH RESOLVED_NEIGHBOUR_SHARE RUWE_NOISE_WIDTH JITTER_WIDTH""",
    "they are fitted to real stars, and tested against those": """
        MEAN_TRANSITS TRANSITS_VARIANCE RUWE_BY_MAGNITUDE""",
    "limits and simulations alone use them": "VISIBLE_LIGHT_RATIO _DRAWN",
    "they are the nodes of an interpolation": "_DEVIATES",
    "a faint star has no χ² test": "ALLOWANCES[FAINT_METHOD][1]",
}
EXCUSED = " ".join(DECIDE_NO_VERDICT.values()).split()


def leaves(value, path=()):
    """The way to each number in a constant."""
    if isinstance(value, dict | tuple | np.ndarray):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    elif type(value) in (int, float) or isinstance(value, np.floating):
        yield path


def changed(value, path, change):
    if not path:
        return change(value)
    copy = list(value) if isinstance(value, tuple) else value.copy()
    copy[path[0]] = changed(value[path[0]], path[1:], change)
    return tuple(copy) if isinstance(value, tuple) else copy


def reached_from(module, found):
    """The package's modules that this one uses, directly or not."""
    if module and module.__name__.startswith("paired._") and module not in found:
        found.add(module)
        for value in vars(module).values():
            reached_from(inspect.getmodule(value), found)
    return found


def figures():
    """By name: the object that holds each figure, the attribute, and the way from there."""
    scoring = reached_from(score, set()) - {calibration}
    read = set(re.findall(r"\w+", "".join(map(inspect.getsource, scoring))))
    for module in MODULES:
        nodes = ast.walk(ast.parse(inspect.getsource(module)))
        assigned = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        for name, value in vars(module).items():
            if name in assigned & read:
                for path in leaves(value):
                    keys = "".join(f"[{getattr(key, 'name', key)}]" for key in path)
                    yield name + keys, (module, name, path)
    for place, name in enumerate(own.OwnNoise._fields):
        yield f"OwnNoise.{name}", (own.OwnNoise.__new__, "__defaults__", (place,))


FIGURES = dict(figures())


def broken_edges():
    said = outcomes(STARS)
    pairs = zip(EDGES, said[::2], said[1::2], strict=True)
    return [(edge, first, second) for edge, first, second in pairs if not edge.holds(first, second)]


def is_noticed():
    try:
        return bool(broken_edges())
    except (ZeroDivisionError, IndexError):  # the figure was a divisor
        return True


@pytest.fixture(scope="module", autouse=True)
def each_pair_lies_on_either_side_of_its_edge():
    assert broken_edges() == []


@pytest.mark.parametrize("name", [n for n in FIGURES if not {n, n.split("[")[0]} & {*EXCUSED}])
def test_some_pair_notices_when_a_figure_is_zeroed_and_when_it_is_raised(name):
    holder, attribute, path = FIGURES[name]
    value = getattr(holder, attribute)
    importers = [m for key, m in sys.modules.items() if key.startswith("paired.")]
    holders = {holder, *(m for m in importers if vars(m).get(attribute) is value)}
    for how, change in CHANGES.items():
        with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
            for each in holders:
                patch.setattr(each, attribute, changed(value, path, change))
            assert is_noticed(), f"{name} was {how}. Add to edges.py, or to DECIDE_NO_VERDICT."


def test_no_excuse_outlives_its_figure():
    assert set(EXCUSED) <= {part for name in FIGURES for part in (name, name.split("[")[0])}
