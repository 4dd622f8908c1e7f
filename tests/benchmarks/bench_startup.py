"""A whole process, against one that only imports what it must."""

import subprocess
import sys

import paired
from tests.benchmarks.harness import Figure, run_process


def compare(label, ours, baseline, at_most):
    """The runs alternate, so that a busy spell weighs on both."""
    commands = ([sys.executable, *ours], [sys.executable, "-c", baseline])
    runs = [[run_process(c, stderr=subprocess.DEVNULL)[0] for c in commands] for _ in range(5)]
    ours, theirs = map(min, zip(*runs, strict=True))
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    return Figure(
        f"{label}, as long as `{baseline}`", ours / theirs, at_most=at_most, detail=detail
    )


def measure(folder, scale):
    paired.simulated_sky(1000, seed=1).write(folder / "stars.csv")
    annotate = ["annotate", folder / "stars.csv", "-o", folder / "result.ecsv", "--overwrite"]
    yield compare(
        "`paired annotate` on 1,000 stars",
        ["-m", "paired", *annotate],
        "import astropy.table, jax",
        3,
    )
    yield compare("`import paired`", ["-c", "import paired"], "import astropy.table", 1.3)
