"""Arrays from .npz files: NumPy's values, whatever other threads do."""

import ast
import gc
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import paired
from paired._core.npz import array_names, read_array

ARRAYS = {
    "scalar": np.float64(1.5),
    "empty": np.zeros((0, 3), np.int16),
    "cube": np.arange(24, dtype=">f4").reshape(2, 3, 4),
    "fortran": np.arange(6).reshape(2, 3).T,
    "flags": np.array([True, False]),
    "words": np.array(["dr3", "σ"]),
}


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_arrays_come_back(save, tmp_path):
    save(path := tmp_path / "arrays.npz", **ARRAYS)
    assert array_names(path) == list(ARRAYS)
    for name, array in ARRAYS.items():
        np.testing.assert_array_equal(read_array(path, name), array, strict=True)


def test_packaged_tables_are_what_numpy_reads():
    paths = list((Path(paired.__file__).parent / "data").glob("*.npz"))
    assert paths
    for path in paths:
        with np.load(path) as arrays:
            for name in arrays:
                np.testing.assert_array_equal(read_array(path, name), arrays[name], strict=True)


def test_objects_are_refused_and_spoil_no_other_array(tmp_path):
    np.savez(path := tmp_path / "arrays.npz", objects=np.array([{}]), number=2)
    assert read_array(path, "number") == 2
    with pytest.raises(ValueError, match="not a plain array"):
        read_array(path, "objects")


@contextmanager
def another_thread_parsing():
    """Collect garbage at every chance; if that is within ast.parse, let another thread parse."""

    def interrupt(phase, info):
        if sys._getframe(1).f_code is ast.parse.__code__:
            thread = threading.Thread(target=compile, args=("1", "", "eval", ast.PyCF_ONLY_AST))
            thread.start()
            thread.join()

    thresholds = gc.get_threshold()
    gc.callbacks.append(interrupt)
    gc.set_threshold(1, 10**6, 10**6)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        gc.callbacks.remove(interrupt)


def test_while_another_thread_parses_python(tmp_path):
    np.savez(path := tmp_path / "arrays.npz", **ARRAYS)
    with another_thread_parsing():
        assert read_array(path, "cube").sum() == 276
