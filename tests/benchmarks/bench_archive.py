"""Ids through the local TAP server, against bare pyvo uploads of the same batches."""

import os

import numpy as np
from pyvo.dal import TAPService

import paired
from paired._archive.adql import MAX_ROWS, UPLOAD_NAME
from paired._archive.gaia import Gaia, star_lookup
from tests.benchmarks.harness import Figure, best_seconds
from tests.tap_server import sky


def bare_pyvo(url, ids):
    with Gaia(url) as gaia:
        lookup = star_lookup(gaia.sources, gaia.mirror.usual_columns())
    service, distinct = TAPService(url), np.unique(ids)
    for start in range(0, len(distinct), lookup.upload_size):
        query = lookup.by_upload(distinct[start : start + lookup.upload_size])
        uploads = {UPLOAD_NAME: query.upload}
        service.run_sync(query.adql, maxrec=MAX_ROWS, uploads=uploads).to_table()


def measure(folder, scale):
    if not (url := os.environ.get("PAIRED_TEST_TAP_URL")):
        print("  skipped: set PAIRED_TEST_TAP_URL to what tests/tap_server/serve start prints")
        return
    rng, count = np.random.default_rng(0), min(int(100_000 * scale), sky.FIELD_STARS)
    known = np.array(sky.stars()["source_id"][: count * 90 // 100])
    ids = rng.permutation([*known, *rng.choice(known, count * 8 // 100), *known[: count // 50] + 1])
    client = paired.Paired(tap_url=url)
    paired.annotate(sky.stars()[:count])  # imports and compilation are not the archive's cost

    def first_run():
        client.clear_cache()
        client.query_ids(ids)

    # In turn, so that a busy spell of the machine weighs on both.
    works = (lambda: bare_pyvo(url, ids), first_run)
    bare, first = np.min([[best_seconds(work, 1) for work in works] for _ in range(2)], axis=0)
    cached = best_seconds(lambda: client.query_ids(ids))
    yield Figure(
        f"{len(ids):,} ids fetched and scored, over the time of bare pyvo",
        first / bare,
        at_most=1.5,
        detail=f"{first:.1f} s; pyvo alone {bare:.1f} s",
    )
    yield Figure(
        "a cached rerun, faster than the quicker of those",
        min(first, bare) / cached,
        at_least=10,
        detail=f"{cached:.2f} s",
    )
