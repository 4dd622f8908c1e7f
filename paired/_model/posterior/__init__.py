"""The posterior of the semi-amplitude K, without sampling.

An orbit of semi-amplitude K moves a star by an rms amplitude A = K exp(γ). The distribution of γ
depends only on the number of transits and their duration, and the likelihood of A only on the
star's scatter and noise. Both are tabulated, so the posterior's cumulative distribution is one
product of a row (the likelihood at some nodes) with a matrix (the orbits).
"""

from paired._model.posterior.percentiles import semiamplitude

__all__ = ["semiamplitude"]
