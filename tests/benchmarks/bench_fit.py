"""One star's `fit`, as the first of its process: no table of orbits has been worked out yet."""

import math
import subprocess
import sys

from tests.benchmarks.harness import Figure

STAR = {"bp_rp": 0.82, "phot_g_mean_mag": 8.2, "parallax": 20.0}
STARS = {
    "a typical binary": {"radial_velocity_error": 2.0, "rv_nb_transits": 20, "ruwe": 7.0},
    "a star with 250 transits": {"radial_velocity_error": 0.6, "rv_nb_transits": 250, "ruwe": 7.0},
    "one that few orbits fit": {"radial_velocity_error": 0.6, "rv_nb_transits": 250, "ruwe": 300.0},
}
SCRIPT = """
import time
from astropy.table import Table
from paired import fit
star, epochs, start = Table(rows=[{}]), {}, time.process_time()
str(fit(star, velocities=epochs and Table(epochs)))
print(time.process_time() - start)
"""


def series(*days):
    """Of a circular orbit of 130 days, which suits the typical binary."""
    speeds = [10 * math.sin(2 * math.pi * day / 130) for day in days]
    return {"time": days, "radial_velocity": speeds, "radial_velocity_error": [0.05] * len(days)}


def measure(folder, scale):
    typical = STARS["a typical binary"]
    cases = {label: (star, None, 2) for label, star in STARS.items()} | {
        "a binary with 3 velocities": (typical, series(0, 11, 30), 5),
        "a binary with 30 velocities": (typical, series(*(n**1.9 for n in range(30))), 5),
    }
    for label, (star, epochs, most) in cases.items():
        command = [sys.executable, "-c", SCRIPT.format(STAR | star, epochs)]
        seconds = min(float(subprocess.check_output(command)) for _ in range(1 + round(2 * scale)))
        yield Figure(f"Processor time of the first fit, for {label}", seconds, "s", at_most=most)
