import numpy as np
import pytest
from scipy.ndimage import map_coordinates, maximum_filter

from brainshape._kernels.warp import pack_corners, row_spans, warp_halfway, widened_spans


def test_row_spans():
    mask = np.array([[[0, 1, 0, 1, 0], [0, 0, 0, 0, 0], [1, 1, 1, 1, 1]]])
    assert row_spans(mask).tolist() == [[[1, 4], [0, 0], [0, 5]]]


@pytest.mark.parametrize("nodes", [(1, 1, 1), (3, 2, 5), (4, 5, 21)])
def test_warp_is_trilinear_through_the_upsampled_field(nodes, random, on_any_threads):
    shape = tuple(2 * n for n in nodes)
    images = [random.integers(0, 256, size, np.uint8) for size in ((7, 9, 37), (2, 3, 2))]
    matrices = np.eye(4)[:3] + random.normal(0, 0.1, (2, 3, 4))
    field = random.normal(0, 2, (3, *nodes)).astype(np.float32)
    ends = np.sort(random.integers(0, shape[2] + 1, (2, *shape[:2], 1)), axis=0)
    wanted = (np.arange(shape[2]) >= ends[0]) & (np.arange(shape[2]) < ends[1])
    wanted[0, 0], wanted[-1, -1] = True, False

    def warp():
        out = np.full((2, *shape), 999, np.float32)
        warp_halfway(tuple(map(pack_corners, images)), matrices, field, row_spans(wanted), out)
        return out

    out, index = on_any_threads(warp), np.indices(shape)
    shift = np.stack([map_coordinates(part, (index - 0.5) / 2, order=1, mode="nearest") for part in field])
    for found, image, matrix, sign in zip(out, images, matrices, (-1, 1), strict=True):
        xyz = np.tensordot(matrix[:, :3], index[::-1] + sign * shift, 1) + matrix[:, 3, None, None, None]
        expected = map_coordinates(image, xyz[::-1], float, order=1, mode="nearest") - 128
        # The kernel stops a thousandth of a voxel short of the last plane.
        np.testing.assert_allclose(found[wanted], expected[wanted], atol=0.3)
        assert (found[-1, -1] == 999).all()


def test_widened_spans_are_those_of_the_dilated_mask(random):
    mask = random.random((9, 11, 14)) < 0.004
    np.testing.assert_array_equal(widened_spans(row_spans(mask), 2, 14), row_spans(maximum_filter(mask, 5)))
