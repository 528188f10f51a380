"""The histogram kernels against numpy."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from brainshape._kernels.histograms import intersections, soft_histograms


def test_soft_histograms() -> None:
    random = np.random.default_rng(0)
    points, centres, bins = random.normal(size=(500, 5)), random.normal(size=(4, 5)), random.integers(9, size=500)
    distances = cdist(centres, points)
    memberships = 1 / ((distances[:, None] / distances) ** 2).sum(axis=1)
    expected = [np.bincount(bins, shares, 11) for shares in memberships]
    np.testing.assert_allclose(soft_histograms(points, centres, bins, 11), expected, rtol=1e-5)


def test_a_point_on_a_centre_belongs_to_it_alone() -> None:
    np.testing.assert_allclose(soft_histograms(np.eye(3), np.eye(3), np.arange(3), 3), np.eye(3), atol=1e-9)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("bins", [1, 77, 32768])
def test_intersections(dtype: type, bins: int) -> None:
    full = np.iinfo(dtype).max
    rows = np.random.default_rng(0).integers(full, size=(7, 3 * bins + 9), dtype=dtype, endpoint=True)
    rows[0, 5 : 5 + bins] = full
    stored = rows[:, 5:-4].reshape(7, 3, bins)
    shared, totals = intersections(stored[0], rows, np.arange(len(rows))[::-1], 5)
    np.testing.assert_array_equal(shared[::-1], np.minimum(stored, stored[0]).sum(axis=2))
    np.testing.assert_array_equal(totals[::-1], stored.sum(axis=2))


def test_short_rows_are_refused() -> None:
    with pytest.raises(ValueError, match="do not hold"):
        intersections(np.zeros((2, 8), np.uint8), np.zeros((3, 16), np.uint8), np.arange(3), 1)
