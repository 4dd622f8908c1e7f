"""How well a fit recovers the noise of simulated skies: ``python -m tests.noise.recovery``."""

import numpy as np

import paired
from tests.noise.sky import misfit, simulated_sky

STARS = 1_000_000
CASES = [
    *({"binaries": share, "transits": n} for share in (0.2, 0.9) for n in (3, 5, 10, 40, None)),
    {"binaries": 0.2, "spread": 0.2},
    {"binaries": 0.9, "spread": 0.2},
    {"binaries": 0.9, "amplitudes": (5, 50)},
]


def main():
    print("Error in σ, in percent: median, 95th percentile of its size, worst")
    for case in CASES:
        error = 100 * misfit(paired.NoiseMap.fit(simulated_sky(STARS, **case)))
        figures = np.median(error), np.percentile(abs(error), 95), abs(error).max()
        print("{:+5.1f} {:5.1f} {:5.1f}".format(*figures), case, flush=True)


if __name__ == "__main__":
    main()
