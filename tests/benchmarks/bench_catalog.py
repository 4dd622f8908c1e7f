"""The catalogue's store, on a simulated catalogue of the published size as gzipped FITS."""

import gzip
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from astropy.io import fits
from astropy.table import Table, vstack

from tests.benchmarks.harness import Figure, run_process
from tests.catalog.simulated import simulated_catalog

ROWS = 30_545_303
TARGETS = 10_000
BLOCK_ROWS = 200_000
FITS_BLOCK = 2880

CONVERT = "import sys, paired; paired.Catalog(sys.argv[1])"
OURS = """
import sys
import numpy as np
import paired
from astropy.table import Table
source, targets, answer, *keys = sys.argv[1:]
matched = paired.Catalog(source).match(Table(np.load(targets))[keys])
np.save(answer, matched["catalog_rv_pval"].filled(-1).data)
"""
# The read is most of both rivals' time, so it is done once and counted in each.
RIVALS = """
import sys
from time import perf_counter
import numpy as np
from astropy.coordinates import SkyCoord
from astropy.table import Table, join
source, targets, answer = sys.argv[1], Table(np.load(sys.argv[2])), sys.argv[3]
catalog = Table.read(source)
times = [perf_counter()]
ids = np.ma.filled(join(targets[["source_id"]], catalog, "source_id")["rv_pval"].data, -1)
times.append(perf_counter())
mine, theirs = (SkyCoord(table["ra"], table["dec"], unit="deg") for table in (targets, catalog))
positions = np.ma.filled(catalog["rv_pval"][mine.match_to_catalog_sky(theirs)[0]].data, -1)
times.append(perf_counter())
np.savez(answer, ids=ids, positions=positions, seconds=np.diff(times))
"""


def write_catalog(path, rows):
    """Write it a block at a time, and return targets scattered through it."""
    header = fits.table_to_hdu(simulated_catalog(1)).header
    header["NAXIS2"] = rows
    picks = np.random.default_rng(0).choice(rows, min(TARGETS, rows), replace=False)

    def pack(start):
        block = simulated_catalog(min(BLOCK_ROWS, rows - start), seed=start)
        records = block.as_array()
        content = records.astype(records.dtype.newbyteorder(">")).tobytes()
        here = picks[(picks >= start) & (picks < start + len(block))] - start
        return gzip.compress(content, 1), block["source_id", "ra", "dec"][here]

    # A gzip member for each block, so that two cores can share the compression.
    targets = []
    with path.open("wb") as file, ThreadPoolExecutor(2) as pool:
        file.write(
            gzip.compress((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        )
        for packed, picked in pool.map(pack, range(0, rows, BLOCK_ROWS)):
            file.write(packed)
            targets.append(picked)
        file.write(gzip.compress(bytes(-rows * header["NAXIS1"] % FITS_BLOCK)))
    return Table(vstack(targets))


def forget_pages(path):
    """Drop a file from the operating system's cache, so that it is read from the disk."""
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def measure(folder, scale):
    rows, source = int(ROWS * scale), folder / "catalog.fits.gz"
    write_catalog(tenth := folder / "tenth.fits.gz", rows // 10)
    _, least_gigabytes = run_process([sys.executable, "-c", CONVERT, tenth])
    targets = write_catalog(source, rows)
    seconds, gigabytes = run_process([sys.executable, "-c", CONVERT, source])
    (store,) = folder.rglob("catalog*.store")
    detail = (
        f"{rows:,} simulated rows in {seconds:.0f} s: {source.stat().st_size / 1e9:.2f} GB of "
        f"gzipped FITS to a store of {store.stat().st_size / 1e9:.2f} GB; a tenth of the rows "
        f"took {least_gigabytes:.2f} GB of memory"
    )
    yield Figure("Memory to convert the catalogue", gigabytes, "GB", at_most=2, detail=detail)

    np.save(asked := folder / "targets.npy", targets.as_array())
    both, gigabytes = run_process([sys.executable, "-c", RIVALS, source, asked, folder / "rivals"])
    with np.load(folder / "rivals.npz") as saved:
        expected = dict(saved)
    join_seconds, sky_seconds = expected["seconds"]

    for kind, keys, rival, theirs, target in (
        ("ids", ["source_id"], "join", both - sky_seconds, 20),
        ("positions", ["ra", "dec"], "match_to_catalog_sky", both - join_seconds, 5),
    ):
        forget_pages(store)
        command = [sys.executable, "-c", OURS, source, asked, folder / "ours", *keys]
        cold, *warm = (run_process(command)[0] for _ in range(3))
        found = np.load(folder / "ours.npy")
        np.testing.assert_array_equal(np.sort(found), np.sort(expected[kind]))
        yield Figure(
            f"{len(targets):,} {kind} from a fresh process, against Table.read and {rival}",
            theirs / min(warm),
            at_least=target,
            detail=f"{min(warm):.2f} s ({cold:.2f} s with the store not in memory) against "
            f"{theirs:.1f} s and up to {gigabytes:.1f} GB, both on {rows:,} rows",
        )
