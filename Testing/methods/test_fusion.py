import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from brainshape import Grid, LabelMap
from brainshape._core.grid import subgrid
from brainshape._methods.fusion import FUSE
from brainshape._methods.fusion.atlas import PreparedLabels, WarpedAtlas, prepare_labels
from brainshape._methods.prepare import PreparedScan
from brainshape._methods.registration.correspondence import affine_correspondence
from brainshape._workflows.choices import FUSIONS

GRID = Grid((17, 15, 13), np.eye(4))
EVERYWHERE = np.ones(GRID.shape, bool)


def texture(seed):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=GRID.shape), 1)
    return np.clip(128 + 40 * noise / noise.std(), 0, 255).astype(np.uint8)


def atlas(voxels, labels, known=EVERYWHERE):
    values, indices = np.unique(np.broadcast_to(labels, GRID.shape), return_inverse=True)
    prepared = PreparedLabels(indices.reshape(GRID.shape).astype(np.uint16), values)
    return WarpedAtlas(voxels.astype(np.float32), prepared, known, affine_correspondence(np.eye(4), 1.0))


def fused(fusion, atlases, mask=EVERYWHERE, grid=GRID):
    labels, confidence = FUSE[fusion](PreparedScan(texture(0), mask, GRID, "target"), iter(atlases)).elected(grid)
    return labels.voxels, confidence.voxels


def test_every_choice_is_a_fusion():
    assert set(FUSIONS) == set(FUSE)


@pytest.mark.parametrize("fusion", FUSIONS)
def test_a_perfect_atlas_gives_its_labels_whatever_their_values(fusion):
    truth = np.broadcast_to(np.repeat([-5, 0, 7, 3_000_000_000], [4, 4, 4, 5]), GRID.shape)
    labels, confidence = fused(fusion, [atlas(texture(0), truth)])
    np.testing.assert_array_equal(labels, truth)
    assert confidence.min() > 0.5 and confidence.max() == 1


def test_majority_counts_the_votes():
    labels, confidence = fused("majority", [atlas(texture(n), label) for n, label in enumerate((1, 2, 2, 2))])
    assert (labels == 2).all() and (confidence == 0.75).all()


@pytest.mark.parametrize("fusion", ["gif", "patch"])
@pytest.mark.parametrize("order", [1, -1])
def test_one_atlas_that_matches_outvotes_two_that_do_not(fusion, order):
    labels, _ = fused(fusion, [atlas(texture(0), 1), atlas(texture(1), 2), atlas(texture(2), 2)][::order])
    assert (labels == 1).mean() > 0.99


def test_the_patch_search_mends_a_shift_of_one_voxel():
    truth = np.broadcast_to(np.repeat([1, 2], [8, 9]), GRID.shape)
    labels, _ = fused("patch", [atlas(np.roll(texture(0), 1, 2), np.roll(truth, 1, 2))])
    np.testing.assert_array_equal(labels[..., 3:-3], truth[..., 3:-3])


@pytest.mark.parametrize("fusion", FUSIONS)
def test_atlases_vote_only_where_they_are_known_and_in_the_foreground(fusion):
    x = np.indices(GRID.shape)[2]
    atlases = [atlas(texture(0), 1, x < 4), atlas(texture(1), 2, (x >= 4) & (x < 8))]
    labels, confidence = fused(fusion, atlases, mask=x < 12)
    assert (labels == np.repeat([1, 2, 0, 0], [4, 4, 4, 5])).all()
    assert (confidence == np.repeat([1, 1, 0, 1], [4, 4, 4, 5])).all()


def test_labels_reach_the_faces_of_a_finer_scan():
    # 69 voxels of a quarter the size, over which the work grid has 17.
    labels, _ = fused("majority", [atlas(texture(0), 4)], grid=subgrid(GRID, [-0.55, 0, 0], (69, 15, 13), [0.25, 1, 1]))
    assert (labels == 4).all()


def test_beyond_the_work_grid_lies_sure_background():
    labels, confidence = fused("majority", [atlas(texture(0), 4)], grid=subgrid(GRID, [-5, 0, 0], (27, 15, 13)))
    assert (labels[..., 5:22] == 4).all() and not labels[..., :4].any() and not labels[..., 23:].any()
    assert (confidence == 1).all()


def test_prepared_labels_keep_their_values():
    voxels = np.random.default_rng(0).choice([-1, 0, 70_000], GRID.shape)
    prepared = prepare_labels(LabelMap(voxels, GRID), subgrid(GRID, [2, 1, 0], (9, 9, 9)))
    np.testing.assert_array_equal(prepared.values[prepared.indices], voxels[:9, 1:10, 2:11])
