import numpy as np
from scipy.interpolate import RegularGridInterpolator

from paired._model.grids import interpolate


def test_the_simplex_reads_a_plane_exactly():
    shape, rng = (3, 4, 2, 5, 6), np.random.default_rng(0)
    plane = np.moveaxis(np.indices(shape), 0, -1) @ rng.normal(size=(5, 5))
    points = rng.random((300, 5)) * (np.array(shape) - 1)
    points[:100] = points[:100].round()
    plain = RegularGridInterpolator([np.arange(size) for size in shape], plane)(points)
    ours = interpolate(np.ascontiguousarray(plane, np.float32), list(points.T))
    np.testing.assert_allclose(ours, plain, atol=1e-4)
