import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates

from brainshape._kernels.crossing import cross_halfway
from brainshape._kernels.fields import map_vectors
from brainshape._kernels.moments import affine_moments
from brainshape._kernels.sampling import (
    affine_positions,
    carry,
    sample,
    sample_affine,
    sample_labels,
    within,
)
from brainshape._kernels.warp import row_spans

SHAPES = [(1, 4, 1), (2, 2, 2), (3, 9, 2), (7, 5, 11)]


def linear(volume, xyz):
    return map_coordinates(volume.astype(float), xyz[::-1], order=1, mode="nearest")


def near_identity(random):
    return np.eye(4) + np.vstack([random.normal(0, 0.1, (3, 4)), np.zeros(4)])


def positions_around(shape, random):
    return np.stack([random.uniform(-2, n + 1, (5, 3, 7)) for n in shape[::-1]]).astype(np.float32)


def test_affine_positions(random):
    matrix = near_identity(random)
    np.testing.assert_allclose(affine_positions(matrix, (3, 4, 5))[:, 1, 2, 4], (matrix @ [4, 2, 1, 1])[:3], atol=1e-5)


def test_the_field_of_view_ends_half_a_voxel_out():
    positions = np.array([[-0.6, -0.4, 3.4, 3.6, 0], [0, 0, 0, 0, 0], [0, 0, 0, 0, 1.6]])
    assert within(positions, (2, 3, 4)).tolist() == [False, True, True, False, False]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_sampling_is_trilinear(shape, dtype, random, on_any_threads):
    volume, positions = random.uniform(0, 255, shape).astype(dtype), positions_around(shape, random)
    np.testing.assert_allclose(on_any_threads(lambda: sample(volume, positions)), linear(volume, positions), atol=1e-3)
    wanted, matrix = random.random(positions.shape[1:]) < 0.2, near_identity(random)
    found = sample(volume, positions, row_spans(wanted), offset=1)
    np.testing.assert_allclose(found[wanted], linear(volume, positions + 1)[wanted], atol=1e-3)
    assert not found[~wanted.any(axis=2)].any()
    found = on_any_threads(lambda: sample_affine(volume, matrix, (3, 4, 19)))
    np.testing.assert_allclose(found, linear(volume, affine_positions(matrix, (3, 4, 19))), atol=1e-3)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_label_with_most_weight_wins(shape, random, on_any_threads):
    values = np.array([0, 3, 700, 65_535], np.uint16)
    labels, positions = random.choice(values, shape), positions_around(shape, random)
    expected = values[np.argmax([linear(labels == value, positions) for value in values], axis=0)]
    np.testing.assert_array_equal(on_any_threads(lambda: sample_labels(labels, positions)), expected)


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 9, 13)])
def test_crossing_solves_for_the_half_way_point(shape, random, on_any_threads):
    field = gaussian_filter(random.normal(0, 6, (3, 7, 8, 9)), (0, 2, 2, 2))
    field = np.rint(256 * field) / 256
    to_field, from_field = near_identity(random), near_identity(random)
    goal = halfway = affine_positions(to_field, shape)
    for _ in range(60):
        halfway = goal + [linear(part, halfway) for part in field]
    expected = np.tensordot(from_field[:3, :3], 2 * halfway - goal, 1) + from_field[:3, 3, None, None, None]
    arguments, wanted = (
        ((256 * field).astype(np.int16), 1 / 256, to_field, from_field, shape),
        random.random(shape) < 0.2,
    )
    np.testing.assert_allclose(on_any_threads(lambda: cross_halfway(*arguments)), expected, atol=0.01)
    np.testing.assert_allclose(cross_halfway(*arguments, row_spans(wanted))[:, wanted], expected[:, wanted], atol=0.01)


@pytest.mark.parametrize("count", [0, 1, 700])
def test_moments_are_weighted_sums_of_outer_products(count, random):
    volume, matrix = random.random((4, 7, 5, 5), np.float32), near_identity(random).astype(np.float32)
    points, values = random.uniform(-1, 7, (count, 3)).astype(np.float32), random.random(count, np.float32)
    homogeneous = np.vstack([points.T, np.ones(count)])
    value, *gradient, weight = (linear(volume[..., c], matrix[:3] @ homogeneous) for c in range(5))
    rows = np.vstack([*(part * homogeneous for part in gradient), value, values, np.ones(count)])
    found = affine_moments(points, values, matrix, volume)
    np.testing.assert_allclose(found, (rows * weight) @ rows.T, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 2, 2), (5, 6, 37)])
def test_carrying_is_sampling_at_the_interpolated_lattice(shape, random, on_any_threads):
    voxels, labels = random.integers(0, 256, (6, 7, 8), np.uint8), random.integers(0, 400, (6, 7, 8), np.uint16)
    tones, lattice = np.sort(random.random(256)), random.uniform(-1, 8, (4, *(n // 2 + 1 for n in shape)))
    spans = row_spans(wanted := np.indices(shape)[2] >= 2 * random.integers(0, 2, (*shape[:2], 1)))
    image, moved = on_any_threads(lambda: carry(voxels, tones, labels, lattice[:3], lattice[3], spans, shape[2], -3))
    *positions, gain = (map_coordinates(one, np.indices(shape) / 2, order=1) for one in lattice)
    expected = np.interp(sample(voxels, np.array(positions)), np.arange(256), tones) * gain * wanted - 3
    np.testing.assert_allclose(image, expected, atol=1e-4)
    np.testing.assert_array_equal(moved, sample_labels(labels, np.array(positions)) * wanted)


def test_a_field_is_crossed_from_any_points(random):
    field = (gaussian_filter(random.normal(size=(3, 8, 9, 10)), (0, 2, 2, 2)) * 1000).astype(np.int16)
    matrix, shape = np.eye(4) + np.pad(random.normal(0, 0.1, (3, 4)), [(0, 1), (0, 0)]), (5, 6, 11)
    found = cross_halfway(field, 1 / 256, np.eye(4), matrix, shape, starts=affine_positions(matrix, shape))
    np.testing.assert_allclose(found, cross_halfway(field, 1 / 256, matrix, matrix, shape), atol=0.01)


@pytest.mark.parametrize("from_last", [False, True])
@pytest.mark.parametrize("to_last", [False, True])
def test_vectors_are_turned_whichever_axis_holds_them(from_last, to_last, random):
    field, matrix = random.normal(size=(3, 4, 5, 11)), random.normal(size=(4, 4))
    found = map_vectors(matrix, np.moveaxis(field, 0, 3) if from_last else field, to_last, from_last)
    expected = np.einsum("ab,bzyx->azyx", matrix[:3, :3], field)
    np.testing.assert_allclose(np.moveaxis(found, 3, 0) if to_last else found, expected, atol=1e-5)
