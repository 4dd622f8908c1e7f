"""The averaged χ² tail by brute force, to measure the product against."""

import numpy as np
from scipy import special, stats

from tests.reference.semiamplitude import sum_of_squares


def brute_force_log10(error, n, ln_sigma, ln_sigma_err):
    """Good down to about 1e-300."""
    z = np.linspace(-10, 38, 9601)
    chi2 = sum_of_squares(error, n) * np.exp(-2 * (ln_sigma + ln_sigma_err * z))
    with np.errstate(divide="ignore"):
        ln_terms = np.log(special.chdtrc(n - 1, chi2)) + stats.norm.logpdf(z)
    return special.logsumexp(ln_terms, b=z[1] - z[0]) / np.log(10)
