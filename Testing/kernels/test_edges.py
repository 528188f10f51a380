"""The edge kernels against numpy and scipy."""

import numpy as np
import pytest
from scipy import ndimage

from brainshape._core.thread_budget import thread_limit
from brainshape._kernels import edges


@pytest.fixture
def volume() -> np.ndarray:
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(17, 20, 23)), 1.2).astype(np.float32)


@pytest.fixture
def known(volume: np.ndarray) -> np.ndarray:
    return np.random.default_rng(1).random(volume.shape) > 0.03


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("box", [np.s_[:], np.s_[:1], np.s_[:, :1], np.s_[:, :, :1]])
def test_diffusion(volume: np.ndarray, known: np.ndarray, threads: int, box: tuple) -> None:
    volume, known = volume[box], known[box]
    expected = volume.astype(float)
    for _ in range(3):
        gain = np.zeros_like(expected)
        for axis in range(3):
            values, mask = np.moveaxis(expected, axis, 0), np.moveaxis(known, axis, 0)
            step = np.diff(values, axis=0) * (mask[1:] & mask[:-1])
            flow = step / (1 + (step / 0.05) ** 2) / 7
            np.moveaxis(gain, axis, 0)[:-1] += flow
            np.moveaxis(gain, axis, 0)[1:] -= flow
        expected += gain
    with thread_limit(threads):
        np.testing.assert_allclose(edges.diffuse(volume, known, 0.05, 3), expected, atol=1e-6)


def test_crests(volume: np.ndarray, known: np.ndarray) -> None:
    gradient = np.array(np.gradient(np.pad(volume, 1, "edge")))[:, 1:-1, 1:-1, 1:-1]
    slope = np.linalg.norm(gradient, axis=0)
    np.testing.assert_allclose(edges.gradient_magnitude(volume), slope, atol=1e-6)
    ahead, behind = (
        ndimage.map_coordinates(slope, np.indices(volume.shape) + sign * gradient / slope, order=1) for sign in (1, -1)
    )
    crest = (slope > ahead * 1.0001) & (slope > behind * 0.9999) & ndimage.binary_erosion(known)
    expected = crest * ((slope > 0.05).astype(int) + (slope > 0.1))
    assert set(np.unique(expected)) == {0, edges.WEAK, edges.STRONG}
    np.testing.assert_array_equal(edges.mark_maxima(volume, known, 0.05, 0.1), expected)


def test_hysteresis() -> None:
    marks = np.pad(np.random.default_rng(0).choice(3, (15, 18, 21), p=[0.9, 0.095, 0.005]), 1).astype(np.uint8)
    expected = ndimage.binary_propagation(marks == edges.STRONG, np.ones((3, 3, 3)), marks > 0)
    assert (marks == edges.STRONG).sum() < expected.sum() < (marks > 0).sum()
    np.testing.assert_array_equal(edges.hysteresis(marks), np.argwhere(expected)[:, ::-1])


def test_level_sets_of_a_quadratic() -> None:
    random = np.random.default_rng(0)
    hessian = random.normal(size=(3, 3))
    hessian += hessian.T
    points = np.moveaxis(np.indices((9, 10, 11))[::-1], 0, -1) - 4.3
    volume = 0.5 * np.einsum("...i,ij,...j", points, hessian, points)
    indices = random.integers(1, 8, (40, 3)).astype(np.int16)
    for index, found in zip(indices, edges.level_set_shape(volume, indices), strict=True):
        gradient = hessian @ (index - 4.3)
        slope, tangents = np.linalg.norm(gradient), np.linalg.svd(gradient[None])[2][1:]
        curvatures = np.linalg.eigvalsh(-tangents @ hessian @ tangents.T / slope)[::-1]
        np.testing.assert_allclose(found, [*gradient / slope, *curvatures], atol=1e-4)
