"""What a benchmark reports, and how it times and weighs its work."""

import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass

# A child's peak memory starts from its parent's, so a small process does the launching.
_LAUNCHER = """
import os, sys, time
start = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as report:
    print(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e9, file=report)
sys.exit(status != 0)
"""


@dataclass
class Figure:
    """One measured figure, with its target if it has one."""

    label: str
    value: float
    unit: str = "times"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self):
        too_low = self.at_least is not None and self.value < self.at_least
        return not (too_low or (self.at_most is not None and self.value > self.at_most))


def best_seconds(work, repeats=3):
    """The shortest of several runs: the one least disturbed by the rest of the machine."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run_process(command, **options):
    """Seconds and peak resident gigabytes of a fresh process."""
    with tempfile.NamedTemporaryFile("r") as report:
        launcher = [sys.executable, "-S", "-c", _LAUNCHER, report.name]
        subprocess.run([*launcher, *map(str, command)], check=True, **options)
        return tuple(map(float, report.read().split()))
