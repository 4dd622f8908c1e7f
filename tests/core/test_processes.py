"""What the package does to the process that it runs in."""

import subprocess
import sys
import textwrap

import pytest

ANNOTATE = """
import paired
from astropy.table import Table
def median():
    stars = Table({"e_RV": [4.3], "o_RV": [20], "bp_rp": [0.82], "Gmag": [9.5]})
    return float(paired.annotate(stars)["rv_semiamp_p50"][0])
"""


def run(code, before=""):
    command = [sys.executable, "-c", before + textwrap.dedent(code)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_importing_loads_nothing_heavy():
    code = """
        import sys, paired
        paired.annotate, paired.PairedTable, paired.NoiseMap, paired.Catalog, paired.simulate
        heavy = {"jax", "george", "pyvo", "astroquery", "matplotlib", "pandas", "dask"}
        print(sorted(heavy & set(sys.modules)))
    """
    assert run(code) == "[]"


def test_a_small_table_loads_no_compiler():
    code = """
        import sys
        median()
        print(sorted({"jax", "scipy.ndimage", "scipy.stats"} & set(sys.modules)))
    """
    assert run(code, ANNOTATE) == "[]"


def test_first_use_from_several_threads_at_once():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        with ThreadPoolExecutor(6) as pool:
            print(len({*pool.map(lambda _: median(), range(6)), median()}))
    """
    assert run(code, ANNOTATE) == "1"


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_no_function_loads_jax_and_a_forked_child_works_before_and_after_its_parent():
    code = """
        import multiprocessing, sys
        def everything():
            sky = paired.simulated_sky(40, seed=0, binary_fraction=0.5)
            sky["rv_nb_transits"], sky["rv_time_duration"] = 14, 930.0
            sky.remove_column("rv_visibility_periods_used")
            paired.companions(sky), paired.vet(sky, period=3), paired.semiamplitude_limits(sky)
            paired.companion_limits(sky, period=3), paired.completeness(sky, injections=100)
            paired.binary_fraction(sky), paired.fit(sky[0])
            paired.semiamplitude([2.0] * 20_000, 20, 0, 0.2, 900)
            return median(), "jax" in sys.modules
        def in_child(work):
            with multiprocessing.get_context("fork").Pool(1) as pool:
                return pool.apply_async(work).get(250)
        print(len({(in_child(median), False), everything(), in_child(everything)}))
    """
    assert run(code, ANNOTATE) == "1"


def test_the_suite_refuses_connections_beyond_loopback():
    # Only the event that a connection would raise: no socket is opened.
    with pytest.raises(BaseException, match="tests may reach loopback only"):
        sys.audit("socket.connect", None, ("elsewhere.invalid", 80))
    sys.audit("socket.connect", None, ("127.0.0.1", 80))
