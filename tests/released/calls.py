"""Calls that a user of a release could have written. As a script, it pickles their results.

python calls.py STARS RESULTS
"""

import inspect
import pickle
import sys
import warnings
from pathlib import Path

from astropy.table import Table

import paired


def refusal(call):
    try:
        call()
    except paired.PairedError as error:
        return error


def contents(result):
    """All that a result holds, as text, to tell whether its pickle has loaded whole."""
    if hasattr(result, "colnames"):
        columns = [
            (
                c.info.name,
                str(c.dtype),
                str(c.unit),
                c.info.description,
                c.info.meta or None,
                values.tolist(),
            )
            for c, values in zip(result.itercols(), Table(result).itercols(), strict=True)
        ]
        return repr((type(result).__name__, columns, dict(result.meta)))
    if isinstance(result, paired.BinaryFraction):
        return str(result) + repr(result.density.tolist()) + contents(result.by_period)
    return result.checksum if isinstance(result, paired.NoiseMap) else None


def results(path):
    """What each call gives, by the paper's method, which was the only one of release 0.1.0."""
    is_first = paired.__version__ == "0.1.0"
    method = {} if is_first else {"method": "paper"}
    stars = paired.read(path)
    some = stars[:: max(len(stars) // 300, 1)]
    annotated = paired.annotate(stars, fetch=False, **method)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", paired.PairedWarning)
        later = (
            {}
            if is_first
            else {
                "default method": paired.annotate(some, fetch=False),
                "companions": paired.companions(some[:40], fetch=False),
                "vet": paired.vet(some[:40], period=3, fetch=False),
            }
        )
        fraction = paired.binary_fraction(some, **method)
        return later | {
            "annotate": annotated,
            "annotate again": paired.annotate(annotated, spread=False, **method),
            "qtable": paired.PairedQTable(some).annotate(semiamplitude_below=1, **method),
            "steps": some.with_pvalues(**method).with_semiamplitudes(below=0.2),
            "binaries": annotated.binaries(),
            "semiamplitude_limits": paired.semiamplitude_limits(some, **method),
            "companion_limits": paired.companion_limits(some, period=[3, 300], **method),
            "binary_fraction": fraction,
            "comparison": fraction.compare(fraction),
            "simulated_sky": paired.simulated_sky(300, seed=1, **method),
            "completeness": paired.completeness(some, injections=20_000, **method),
            "noise_map": paired.NoiseMap.default(),
            "flags": paired.Flag(768),
            "client": paired.Paired(tap_url="vizier", spread=False),
            "public": {
                (module.__name__, name): value
                for module in (paired, paired.plot)
                for name in module.__all__
                if inspect.isclass(value := getattr(module, name)) or inspect.isfunction(value)
            },
            "method": paired.PairedTable.with_pvalues,
            "bad argument": refusal(lambda: some.binaries(2)),
            "no targets": refusal(paired.PairedTable({"x": [1]}).with_gaia),
            "lost digits": refusal(paired.PairedTable({"source_id": [4.4e18]}).with_gaia),
        }


if __name__ == "__main__":
    found = results(sys.argv[1])
    found["contents"] = {call: contents(result) for call, result in found.items()}
    Path(sys.argv[2]).write_bytes(pickle.dumps(found))
