"""A posterior's samples in the terms of radvel and of thejoker, neither of which is required."""

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import QTable, Table

from paired._core.errors import InputError, PairedError


class MissingLibraryError(PairedError, ImportError):
    """An optional library is needed."""


def _library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise MissingLibraryError(
            f"to_{name} needs {name}, which cannot be imported ({error}). Run: pip install {name}"
        ) from error


def radvel_parameters(samples: Table, row: int, basis: str) -> Any:
    """One sample. radvel has m/s and radians, and its ω is the star's, as ours is."""
    radvel, sample = _library("radvel"), QTable(samples[[row]])[0]
    if basis not in radvel.basis.BASIS_NAMES:
        raise InputError(f"basis must be one of {radvel.basis.BASIS_NAMES}, not {basis!r}.")

    def speed(name: str) -> float:
        return float(sample[name].to_value(u.m / u.s)) if name in sample.colnames else 0.0

    values = {
        "per1": sample["period"].to_value(u.d),
        "tp1": sample["time_periastron"].to_value(u.d),
        "e1": sample["eccentricity"],
        "w1": sample["omega"].to_value(u.rad),
        "k1": speed("semiamp"),
    }
    parameters = radvel.Parameters(1, basis="per tp e w k")
    for name, value in values.items():
        parameters[name] = radvel.Parameter(value=float(value))
    parameters = parameters.basis.to_any_basis(parameters, basis)
    for name in "dvdt", "curv":
        parameters[name] = radvel.Parameter(value=0.0, vary=False)
    for name in [name for name in sample.colnames if name.startswith("gamma_")] or ["gamma"]:
        parameters[name] = radvel.Parameter(value=speed(name))
        parameters[name.replace("gamma", "jit", 1)] = radvel.Parameter(value=speed("jitter"))
    return parameters


def joker_samples(samples: Table, reference: float, time_format: str) -> Any:
    """All the samples. thejoker's mean anomaly is 2π (t - `reference`) / P - M0."""
    from astropy.time import Time

    thejoker, ours = _library("thejoker"), QTable(samples)
    cycles = ((ours["time_periastron"] - reference * u.d) / ours["period"]).to_value(u.one)
    zero = np.zeros(len(ours)) * (u.km / u.s)
    columns = {
        "P": ours["period"],
        "e": np.asarray(ours["eccentricity"]) * u.one,
        "omega": ours["omega"].to(u.rad),
        "M0": 2 * np.pi * (cycles % 1) * u.rad,
        "s": ours.columns.get("jitter", zero),
        "K": ours["semiamp"],
        "v0": ours.columns.get("gamma", zero),
    }
    # It takes bare numbers for TCB, so on that scale the times stay as they were given.
    theirs = thejoker.JokerSamples(t_ref=Time(reference, format=time_format, scale="tcb"))
    for name, values in columns.items():
        theirs[name] = values
    return theirs
