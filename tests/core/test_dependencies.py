"""Whatever the project imports is declared, with a floor for ``tox -e oldest`` to test."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
EXTRAS = PROJECT["optional-dependencies"]
FOR_DEVELOPERS = ("test", "benchmarks", "docs", "lint")
DISTRIBUTIONS = {"yaml": "pyyaml", "erfa": "pyerfa", "PIL": "pillow", "mpl_toolkits": "matplotlib"}
OUR_OWN = {"paired", "tests", "loopback_only"}


def with_floors(extras):
    listed = [*PROJECT["dependencies"], *(line for extra in extras for line in EXTRAS[extra])]
    found = (re.match(r"([\w-]+)(\[.*\])?>=\d", line) for line in listed)
    return {match[1].lower().replace("-", "_") for match in found if match}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(
    ("patterns", "extras"),
    [
        (["paired/**/*.py"], [extra for extra in EXTRAS if extra not in FOR_DEVELOPERS]),
        (["tests/**/*.py", "docs/*.py", "*.py"], list(EXTRAS)),
    ],
)
def test_every_imported_package_is_declared_with_a_floor(patterns, extras):
    used = {
        DISTRIBUTIONS.get(name, name): str(path.relative_to(ROOT))
        for pattern in patterns
        for path in ROOT.glob(pattern)
        for name in imported(path)
        if name not in sys.stdlib_module_names and name not in OUR_OWN
    }
    assert "astropy" in used
    assert {name: used[name] for name in used.keys() - with_floors(extras)} == {}
