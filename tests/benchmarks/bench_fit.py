"""One star's `fit`, as the first of its process: no table of orbits has been worked out yet."""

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
star, start = Table(rows=[{}]), time.process_time()
str(fit(star))
print(time.process_time() - start)
"""


def measure(folder, scale):
    for label, star in STARS.items():
        command = [sys.executable, "-c", SCRIPT.format(STAR | star)]
        seconds = min(float(subprocess.check_output(command)) for _ in range(1 + round(2 * scale)))
        yield Figure(f"Processor time of the first fit, for {label}", seconds, "s", at_most=2)
