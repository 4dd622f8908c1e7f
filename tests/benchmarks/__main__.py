"""Print every speed and memory figure: ``python -m tests.benchmarks [NAME ...] [--scale F]``.

Each ``bench_NAME.py`` has ``measure(folder, scale)``, which yields `Figure` objects. It works in
`folder`, at `scale` times its full size.
"""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from tests.offline import loopback_only

NAMES = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*"))


def describe(figure):
    line = f"{figure.label}: {figure.value:,.{0 if figure.value >= 100 else 2}f} {figure.unit}"
    for word, target in (("at least", figure.at_least), ("at most", figure.at_most)):
        if target is not None:
            line += f" (target {word} {target:,g}: {'met' if figure.met else 'MISSED'})"
    return f"  {line}\n    {figure.detail}".rstrip()


def run_one(name, scale):
    loopback_only.install()
    print(name, flush=True)
    all_met = True
    with tempfile.TemporaryDirectory() as folder:
        os.environ["XDG_CACHE_HOME"] = folder
        for figure in import_module(f"tests.benchmarks.bench_{name}").measure(Path(folder), scale):
            print(describe(figure), flush=True)
            all_met &= figure.met
    return 0 if all_met else 1


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(NAMES)}")
    parser.add_argument("--scale", type=float, default=1.0, help="share of the full size to run")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(NAMES):
        parser.error(f"no benchmark named {', '.join(unknown)}")
    if len(arguments.names) == 1:
        return run_one(arguments.names[0], arguments.scale)
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    sys.stdout.flush()
    # A process for each, so that one's memory and threads do not weigh on the next.
    command = [sys.executable, "-m", "tests.benchmarks", "--scale", str(arguments.scale)]
    return max(subprocess.call([*command, name]) for name in arguments.names or NAMES)


if __name__ == "__main__":
    sys.exit(main())
