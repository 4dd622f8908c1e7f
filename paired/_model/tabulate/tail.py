"""Tabulate what turns the signed root into the exact normal deviate of the averaged tail."""

import numpy as np
from scipy import special

from paired._core.arrays import Floats
from paired._model.deviance import ln_ratio_at, root_at
from paired._model.tabulate.roots import solve_ln_excess
from paired._model.tail import ROOT_SCALE, TABLE_SHAPE, ln_chi2_tail

_STEPS = np.linspace(-14, 14, 281)  # in widths of the integrand about its peak
_LOWEST_ROOT = -9.0  # below this the tail is 1 to the last digit


def build() -> dict[str, np.ndarray]:
    """The table, on the axes of `table_position`. The correction is 0 at their infinite ends."""
    by_dof, by_blur, by_root = (np.linspace(0, 1, nodes) for nodes in TABLE_SHAPE)
    signed = 2 * by_root[1:-1] - 1
    root = np.maximum(ROOT_SCALE * signed / (1 - np.abs(signed)), _LOWEST_ROOT)
    correction = np.zeros(TABLE_SHAPE)
    for i, dof in enumerate(2 / by_dof[1:] ** 2, 1):
        for j, blur in enumerate(np.tan(by_blur[:-1] * np.pi / 2) ** 2):
            correction[i, j, 1:-1] = _normal_deviate(root, dof, blur) - root
    correction[..., 0] = correction[..., 1]
    return {"correction": correction.astype(np.float32)}


def _normal_deviate(root: Floats, dof: Floats, peak_blur: float) -> Floats:
    def blur_at(ln_excess: Floats) -> Floats:
        return peak_blur * np.exp(-np.maximum(ln_excess, 0))

    ln_excess = solve_ln_excess(lambda guess: root_at(guess, dof, blur_at(guess)), root)
    blur = blur_at(ln_excess)
    upper = root >= 0
    integrate = _over_scatter if peak_blur > 1 else _over_noise
    ln_tail = integrate(ln_excess[:, None], blur[:, None], upper[:, None], dof)
    return np.where(upper, -1, 1) * special.ndtri_exp(ln_tail)


def _over_noise(ln_excess: Floats, blur: Floats, upper: np.ndarray, dof: Floats) -> Floats:
    """ln of the smaller tail, as the χ² tail summed over the noise: for a narrow error."""
    sigma_err = np.sqrt(blur / (2 * dof))
    deviate = np.sqrt(blur * dof / 2) * np.expm1(ln_excess) + _STEPS
    chi2 = dof * np.exp(2 * (ln_ratio_at(ln_excess, blur) - sigma_err * deviate))
    with np.errstate(divide="ignore"):
        ln_tail = np.where(upper, ln_chi2_tail(chi2, dof), np.log(special.chdtr(dof, chi2)))
    ln_weight = np.log((_STEPS[1] - _STEPS[0]) / np.sqrt(2 * np.pi)) - deviate**2 / 2
    return special.logsumexp(ln_tail + ln_weight, axis=1)


def _over_scatter(ln_excess: Floats, blur: Floats, upper: np.ndarray, dof: Floats) -> Floats:
    """ln of the smaller tail, as the noise's tail summed over χ²: for a wide error."""
    k = dof / 2
    width = 1.5 / np.sqrt(k * np.exp(np.maximum(ln_excess, 0)))
    excess = ln_excess + width * _STEPS
    ln_density = k * (np.log(k) + excess - np.exp(excess)) - special.gammaln(k)
    deviate = (excess / 2 - ln_ratio_at(ln_excess, blur)) / np.sqrt(blur / (2 * dof))
    ln_tail = special.log_ndtr(np.where(upper, deviate, -deviate))
    return special.logsumexp(ln_tail + ln_density + np.log(width * (_STEPS[1] - _STEPS[0])), axis=1)
