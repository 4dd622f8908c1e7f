"""The catalogue's store, on a simulated catalogue of the published size as gzipped FITS."""

import gzip
import os
import sys

import numpy as np
from astropy.io import fits
from astropy.table import Table, vstack

from tests.benchmarks.harness import Figure, run_process
from tests.catalog.simulated import simulated_catalog

ROWS = 30_545_303
TARGETS = 10_000
BLOCK_ROWS = 200_000
FITS_BLOCK = 2880

START = """
import sys, warnings
import numpy as np
from astropy.table import Table
warnings.simplefilter("ignore")
source, targets, answer = sys.argv[1], Table(np.load(sys.argv[2])), sys.argv[3]
"""
CONVERT = "import sys, paired; paired.Catalog(sys.argv[1])"
OURS = f"""{START}
import paired
np.save(answer, paired.Catalog(source).match(targets)["catalog_rv_pval"].filled(-1).data)
"""
JOIN = f"""{START}
from astropy.table import join
np.save(answer, np.ma.filled(join(targets, Table.read(source), "source_id")["rv_pval"].data, -1))
"""
SKY_MATCH = f"""{START}
from astropy.coordinates import SkyCoord
catalog = Table.read(source)
mine, theirs = (SkyCoord(table["ra"], table["dec"], unit="deg") for table in (targets, catalog))
np.save(answer, np.ma.filled(catalog["rv_pval"][mine.match_to_catalog_sky(theirs)[0]].data, -1))
"""


def write_catalog(path, rows):
    """Write it a block at a time, and return targets scattered through it."""
    header = fits.table_to_hdu(simulated_catalog(1)).header
    header["NAXIS2"] = rows
    picks = np.random.default_rng(0).choice(rows, min(TARGETS, rows), replace=False)
    targets = []
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for start in range(0, rows, BLOCK_ROWS):
            block = simulated_catalog(min(BLOCK_ROWS, rows - start), seed=start)
            records = block.as_array()
            file.write(records.astype(records.dtype.newbyteorder(">")).tobytes())
            here = picks[(picks >= start) & (picks < start + len(block))] - start
            targets.append(block["source_id", "ra", "dec"][here])
        file.write(bytes(-file.tell() % FITS_BLOCK))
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

    def run(script):
        paths = [source, folder / "targets.npy", folder / "answer.npy"]
        seconds, gigabytes = run_process([sys.executable, "-c", script, *paths])
        return seconds, gigabytes, np.sort(np.load(paths[-1]))

    for kind, names, rival, script, target in (
        ("ids", ["source_id"], "join", JOIN, 20),
        ("positions", ["ra", "dec"], "match_to_catalog_sky", SKY_MATCH, 5),
    ):
        np.save(folder / "targets.npy", targets[names].as_array())
        forget_pages(store)
        cold, *warm = (run(OURS) for _ in range(4))
        ours = min(seconds for seconds, *_ in warm)
        theirs, gigabytes, expected = run(script)
        np.testing.assert_array_equal(cold[-1], expected)
        yield Figure(
            f"{len(targets):,} {kind} from a fresh process, against Table.read and {rival}",
            theirs / ours,
            at_least=target,
            detail=f"{ours:.2f} s ({cold[0]:.2f} s with the store not in memory) against "
            f"{theirs:.1f} s and {gigabytes:.1f} GB, both on {rows:,} rows",
        )
