import numpy as np
import pytest
from scipy.ndimage import uniform_filter

from brainshape._kernels.correlation import BORDER, correlation_force
from brainshape._kernels.warp import row_spans

NOISE = 20.0


def force_of(pair, weight):
    force = np.zeros((3, *(n // 2 for n in weight.shape)), np.float32)
    correlation_force(pair, weight, row_spans(weight), NOISE, force)
    return force


def reference(pair, weight):
    a, b = pair.astype(float)
    mean_a, mean_b = uniform_filter(a, 5), uniform_filter(b, 5)
    var_a, var_b = (125 * (uniform_filter(v * v, 5) - m * m + NOISE) for v, m in ((a, mean_a), (b, mean_b)))
    cov = 125 * (uniform_filter(a * b, 5) - mean_a * mean_b)
    gain = np.abs(cov) / (var_a * var_b) * weight * np.pad(np.ones(np.array(a.shape) - 2 * BORDER), BORDER)
    pull_a = gain * (b - mean_b - cov / var_a * (a - mean_a))
    pull_b = gain * (a - mean_a - cov / var_b * (b - mean_b))
    force = 2 * (pull_b * np.array(np.gradient(b)) - pull_a * np.array(np.gradient(a)))[::-1]
    nz, ny, nx = a.shape
    return force.reshape(3, nz // 2, 2, ny // 2, 2, nx // 2, 2).sum(axis=(2, 4, 6))


@pytest.mark.parametrize("shape", [(10, 10, 10), (12, 46, 14), (14, 12, 38)])
@pytest.mark.parametrize("driven", [0.15, 1.0])
def test_force_follows_its_formula(shape, driven, random, on_any_threads):
    pair = (random.normal(0, 30, shape) + random.normal(0, 20, (2, *shape))).astype(np.float32)
    weight = (random.random(shape) < driven).astype(np.uint8)
    np.testing.assert_allclose(on_any_threads(lambda: force_of(pair, weight)), reference(pair, weight), atol=1e-5)


@pytest.mark.parametrize("axis", range(3))
def test_force_points_from_the_first_image_to_the_second(axis):
    places = np.indices((20, 20, 20))[2 - axis]
    pair = (80 * np.sin([places / 2, (places - 0.5) / 2])).astype(np.float32)
    total = force_of(pair, np.ones(places.shape, np.uint8)).sum(axis=(1, 2, 3))
    np.testing.assert_allclose(total / np.linalg.norm(total), np.eye(3)[axis], atol=1e-3)
