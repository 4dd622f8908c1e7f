"""The best stars of a result of ``paired orbits``, fitted again so that they can be drawn."""

from collections.abc import Iterator
from dataclasses import replace
from heapq import nlargest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.table import Table, vstack

from paired import _files
from paired._api.epoch_fit import EpochFit
from paired._api.orbits import OrbitsTask
from paired._batch.regroup import PLAIN_LAYOUT, chunks_of_epochs, plain_table
from paired._core.flags import Flag
from paired._core.stars import Verdict
from paired._results.scores import has_verdict
from paired._tables.record import read_flags, read_result
from paired._tables.values import cell_text


class _Rank(NamedTuple):
    has_orbit: float
    is_binary: float
    prob_period: float
    ln_bayes_factor: float
    star: str


def best_fits(task: OrbitsTask, paths: list[Path], output: Path, count: int) -> dict[str, EpochFit]:
    """By name, the `count` stars with the surest periods; or quiet ones, if none vary."""
    best = nlargest(count, _ranks(output, count))
    parts: dict[str, list[Table]] = {
        rank.star: [] for rank in best if rank.has_orbit == best[0].has_orbit
    }
    for own, chunk in chunks_of_epochs(task, paths):
        (epochs, first_rows, instruments, _), name = own.open(chunk), own.star_column
        for number, cell in enumerate(chunk[name][first_rows].tolist() if name else [""]):
            if (star := cell_text(cell)) in parts:
                parts[star].append(
                    plain_table(epochs[epochs.star == number], np.array(instruments))
                )
    plain = replace(task, layout=PLAIN_LAYOUT)
    return {star: EpochFit.of(vstack(tables), plain) for star, tables in parts.items()}


def _ranks(output: Path, count: int) -> Iterator[_Rank]:
    """The best of each chunk of the result."""
    for chunk in _files.read_chunks(output):
        sure = read_result(chunk, "orbit_prob_period").round(1)
        evidence = read_result(chunk, "orbit_ln_bayes_factor")
        keys = np.nan_to_num(
            [np.isfinite(sure), has_verdict(chunk, Verdict.BINARY), sure, evidence]
        )
        can_be_fitted = read_flags(chunk) & (Flag.FEW_TRANSITS | Flag.SEARCH_TOO_LARGE) == 0
        rows = np.flatnonzero(can_be_fitted & (read_result(chunk, "epochs_span") > 0))
        name = chunk.colnames[0]
        for row in rows[np.lexsort(keys[::-1, rows])[-count:]]:
            star = "" if name == "paired_pval" else cell_text(chunk[name][row])
            yield _Rank._make([*keys[:, row], star])
