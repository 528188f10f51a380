import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from brainshape._kernels.distances import depth


@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 4, 21), (20, 23, 17)])
@pytest.mark.parametrize("holes", [0, 0.01, 1])
def test_depth_is_the_distance_to_the_background_or_the_edge(shape, holes, random, on_any_threads):
    mask = random.random(shape) >= holes
    expected = distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1, 1:-1]
    np.testing.assert_allclose(on_any_threads(lambda: depth(mask)), expected, rtol=1e-6)
