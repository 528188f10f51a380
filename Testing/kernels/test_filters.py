import numpy as np
import pytest
from scipy import ndimage

from brainshape._kernels.filters import box_taps, gaussian_taps, halve, smooth

SHAPES = [(1, 1, 1), (2, 3, 1), (3, 2, 5), (9, 7, 33)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("taps", [box_taps(1), box_taps(2), gaussian_taps(1.3), gaussian_taps(8)])
def test_smoothing_is_scipys_with_edges_repeated(shape, taps, random, on_any_threads):
    expected = volumes = random.random((2, *shape), np.float32)
    for axis in (1, 2, 3):
        expected = ndimage.correlate1d(expected, np.r_[taps[:0:-1], taps], axis, mode="nearest")
    np.testing.assert_allclose(on_any_threads(lambda: smooth(volumes, taps)), expected, atol=1e-5)


@pytest.mark.parametrize("sigma", [0.24, 0.59, 0.8, 3.0])
def test_gaussian_taps_sum_to_one_and_have_their_width(sigma):
    taps = gaussian_taps(sigma)
    assert 2 * taps.sum() - taps[0] == pytest.approx(1, abs=1e-6)
    assert np.sqrt(2 * taps @ np.arange(len(taps)) ** 2) == pytest.approx(sigma, rel=0.05)


@pytest.mark.parametrize("shape", [*SHAPES, (4, 6, 8)])
def test_halving_blurs_and_keeps_every_other_sample(shape, random, on_any_threads):
    volume = random.integers(0, 256, shape, np.uint8)
    blurred = volume.astype(float)
    for axis in range(3):
        blurred = ndimage.correlate1d(blurred, np.array([0, 1, 3, 3, 1]) / 8, axis, mode="nearest")
    np.testing.assert_array_equal(on_any_threads(lambda: halve(volume)), np.floor(blurred[::2, ::2, ::2] + 0.5))
