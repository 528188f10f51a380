import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from brainshape._core.grid import Grid, affine_matrix, apply_matrix
from brainshape._methods.validation.phantoms import phantom, random_warp


def volume_ml(subject, word):
    values = [value for value, label in subject.labels.table.items() if word in label.name]
    return np.isin(subject.labels.voxels, values).sum() * subject.labels.grid.voxel_volume_mm3 / 1000


def test_the_seed_decides_the_subject():
    first, again, other = phantom(1, 4), phantom(1, 4), phantom(2, 4)
    assert np.array_equal(first.image.voxels, again.image.voxels)
    assert 2 < np.linalg.norm(first.landmarks.points_lps - other.landmarks.points_lps, axis=1).mean() < 12


@pytest.mark.parametrize(("seed", "spacing_mm"), [(0, 2), (1, 3), (2, 4), (3, 4)])
def test_a_whole_brain_with_every_label(seed, spacing_mm):
    subject = phantom(seed, spacing_mm)
    labels = subject.labels.voxels
    assert set(np.unique(labels)) == {0, *subject.labels.table}
    assert np.array_equal(subject.image.voxels > 0, labels > 0)
    assert np.count_nonzero(labels[1:-1, 1:-1, 1:-1]) == np.count_nonzero(labels)
    assert 1100 < volume_ml(subject, "") < 1900


def test_landmarks_lie_in_their_structures_and_left_is_left():
    subject = phantom(5)
    index = apply_matrix(subject.labels.grid.lps_to_index, subject.landmarks.points_lps).round().astype(int)
    names = map(subject.labels.name, subject.labels.voxels[tuple(index.T[::-1])])
    found = dict(zip(subject.landmarks.names, names, strict=True))
    assert found["Pons"] == "Brain stem"
    for side in ("Left", "Right"):
        assert found[f"{side} frontal horn"] == found[f"{side} ventricular atrium"] == f"{side} lateral ventricle"
        assert found[f"{side} hippocampal head"] == f"{side} hippocampus"
        assert found[f"{side} putamen"] == f"{side} putamen"
    x_lps = dict(zip(subject.landmarks.names, subject.landmarks.points_lps[:, 0], strict=True))
    assert x_lps["Left putamen"] > x_lps["Right putamen"] + 30


def test_atrophy_enlarges_ventricles_and_sulci():
    young, old = phantom(0, 3), phantom(0, 3, atrophy=1)
    assert volume_ml(old, "ventricle") > 3 * volume_ml(young, "ventricle")
    assert volume_ml(old, "CSF") > 1.3 * volume_ml(young, "CSF")


@pytest.mark.parametrize("mean_mm", [0, 2, 5])
def test_a_random_warp_keeps_its_promises_on_an_oblique_grid(mean_mm):
    linear = Rotation.from_rotvec([0.3, 0.5, -0.2]).as_matrix() * [-3, 4, 5]
    grid = Grid((44, 36, 28), affine_matrix(linear, [5, -9, 2]))
    vectors = random_warp(grid, 3, mean_mm).vectors_lps
    assert np.linalg.norm(vectors, axis=-1).mean() == pytest.approx(mean_mm, rel=1e-3)
    assert not any(vectors.take([0, -1], axis).any() for axis in range(3))
    slopes = np.stack(np.gradient(vectors, axis=(2, 1, 0)), axis=-1) @ np.linalg.inv(linear)
    assert np.linalg.det(np.eye(3) + slopes).min() > 0.1


def test_impossible_requests_are_refused():
    with pytest.raises(ValueError, match="would fold"):
        random_warp(Grid((20, 20, 20), np.eye(4)), 0, 15)
    with pytest.raises(ValueError, match="atrophy from 0 to 1"):
        phantom(0, atrophy=2)
