"""How far a star's scatter lies from a single star's, before any integral is taken.

The observed ln(s/σ₀) is the sum of two random terms: the log of a sample scatter over the true σ,
and the error of ln σ₀. The likeliest way to split it between them has a closed form. The signed
root of that split's deviance is nearly a standard normal, so whatever is tabulated against it
varies slowly.
"""

import numpy as np
from scipy.special import wrightomega

from paired._core.arrays import Floats


def signed_root(ln_ratio: Floats, dof: Floats, blur: Floats) -> tuple[Floats, Floats]:
    """The signed root, and ln(s²/σ²) at the likeliest σ.

    `ln_ratio` is ln(s/σ₀), and `blur` is what `blur_of` gives.
    """
    with np.errstate(divide="ignore"):
        total = 2 * ln_ratio + blur
        ln_excess = total - wrightomega(total + np.log(blur))
    return root_at(ln_excess, dof, blur), ln_excess


def blur_of(dof: Floats, ln_sigma_err: Floats) -> Floats:
    """The variance of ln σ over that of the log of a sample scatter."""
    return 2 * dof * ln_sigma_err**2


def root_at(ln_excess: Floats, dof: Floats, blur: Floats) -> Floats:
    """The signed root of a star whose likeliest ln(s²/σ²) is `ln_excess`."""
    excess = np.expm1(ln_excess)
    deviance = dof * (excess - ln_excess + blur / 2 * excess**2)
    return np.copysign(np.sqrt(np.abs(deviance)), ln_excess)


def ln_ratio_at(ln_excess: Floats, blur: Floats) -> Floats:
    """The ln(s/σ₀) of a star whose likeliest ln(s²/σ²) is `ln_excess`."""
    return (ln_excess + blur * np.expm1(ln_excess)) / 2
