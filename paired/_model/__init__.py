"""Arrays in, arrays out: scatter, p-value, Kepler and K. No user's tables, files or network."""

from paired._model.posterior import semiamplitude
from paired._model.tail import log10_pvalue, pvalue

__all__ = ["log10_pvalue", "pvalue", "semiamplitude"]
