"""The kernels that examine a scan, against scipy."""

import numpy as np
import pytest
from scipy import ndimage

from brainshape._kernels.convolution import convolve
from brainshape._kernels.parts import connected_parts


@pytest.mark.parametrize(("side", "stride", "rectified"), [(3, 1, True), (2, 2, False), (4, 2, False)])
def test_a_convolution_is_scipys(side, stride, rectified, random, on_any_threads):
    features, bias = random.normal(size=(4, 6, 22, 3)).astype(np.float32), random.normal(size=32).astype(np.float32)
    weights = random.normal(size=(side, side, side, 3, 32)).astype(np.float32)
    expected = np.zeros((4, 6, 22, 32)) + bias
    for given, made in np.ndindex(3, 32):
        taps = weights[..., given, made]
        expected[..., made] += ndimage.correlate(features[..., given], taps, mode="constant", origin=side % 2 - 1)
    found = on_any_threads(lambda: convolve(features, weights.reshape(-1, 32), bias, side, stride, rectified))
    np.testing.assert_allclose(found, expected[::stride, ::stride, ::stride].clip(0 if rectified else None), atol=1e-4)
    with pytest.raises(ValueError, match="does not suit"):
        convolve(features[..., :2], weights.reshape(-1, 32), bias, side, stride, rectified)


@pytest.mark.parametrize("share", [0, 0.2, 0.35, 0.6, 1])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 14), (13, 11, 17)])
def test_connected_parts_are_scipys(shape, share, random):
    mask = random.random(shape) < share
    np.testing.assert_equal(connected_parts(mask), ndimage.label(mask))
