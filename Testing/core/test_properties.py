"""What holds for any grid and any chain of transforms."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from strategies import QUICK, grids, point_maps, seeds

from brainshape._core.grid import Grid, affine_matrix, apply_matrix, cropped, index_map
from brainshape._core.image import Image, LabelMap
from brainshape._core.itk import to_itk
from brainshape._core.nibabel_sitk import foreign_grid
from brainshape._core.resample import resample


@QUICK
@given(grids(), grids())
def test_indices_map_as_in_itk(first, second):
    one, other = (to_itk(np.zeros(grid.shape), grid) for grid in (first, second))
    expected = other.TransformPhysicalPointToContinuousIndex(one.TransformIndexToPhysicalPoint((1, 0, 2)))
    np.testing.assert_allclose(apply_matrix(index_map(first, second), [1, 0, 2]), expected, atol=1e-6)
    assert cropped(first, np.s_[1:3, 0:2, 2:3]).matches(foreign_grid(one[2:3, 0:2, 1:3]))
    assert first.contains(first.corners_lps).all() and not first.contains(apply_matrix(first.index_to_lps, [-1, 0, 0]))


@QUICK
@given(grids(), st.permutations(range(3)), st.sampled_from([Image, LabelMap]), seeds)
def test_resampling_to_another_axis_order_only_moves_voxels(grid, order, kind, seed):
    voxels = np.random.default_rng(seed).integers(0, 70000, grid.shape, np.int32)
    size = np.array(grid.size)[order]
    flip = affine_matrix([-1, 1, 1], [size[0] - 1, 0, 0])
    other = Grid(size, grid.index_to_lps @ affine_matrix(np.eye(3)[:, order]) @ flip)
    expected = voxels.T.transpose(order)[::-1].T
    np.testing.assert_allclose(resample(kind(voxels, grid), other).voxels, expected, atol=0.01)


@QUICK
@given(point_maps(), seeds)
def test_points_move_as_in_itk_and_back(chain, seed):
    points = np.random.default_rng(seed).uniform(-10, 10, (5, 3))
    moved = chain.move(points)
    np.testing.assert_allclose(moved, [chain.itk.TransformPoint(point) for point in points.tolist()], atol=1e-6)
    np.testing.assert_allclose(chain.move_back(moved), points, atol=5e-3)
