import numpy as np
import pytest
from centroids import derived_landmarks
from scipy import ndimage
from support import turn

from brainshape import Grid, Image, InputError, LabelMap, Landmarks
from brainshape._core.grid import affine_matrix, apply_matrix
from brainshape._methods.validation.simulation import simulate

GRID = Grid((40, 44, 36), turn((1, 2, 3), 25) @ affine_matrix((-3.0, 3.0, 3.5), (9, -4, 2)))
SPOT = (24, 18, 20)


@pytest.fixture(scope="module")
def ball():
    """100 in a ball and -5 around it, with a bright spot."""
    k, j, i = np.indices(GRID.shape)
    spot = 900 * np.exp(-((i - SPOT[0]) ** 2 + (j - SPOT[1]) ** 2 + (k - SPOT[2]) ** 2) / 3)
    return Image(np.where((i - 20) ** 2 + (j - 22) ** 2 + (k - 18) ** 2 < 14**2, 100 + spot, -5), GRID)


def test_the_warp_has_the_mean_and_no_fold_and_the_noise_stays_inside(ball):
    simulation = simulate(ball, 1)
    move, points_lps, voxels = simulation.to_original.move, simulation.anatomy_lps, simulation.image.voxels
    assert np.linalg.norm(move(points_lps) - points_lps, axis=1).mean() == pytest.approx(4, abs=0.3)
    assert np.linalg.det(np.stack([move(points_lps + h) - move(points_lps - h) for h in np.eye(3) / 2], 2)).min() > 0.1
    assert np.mean(voxels == -5) > 0.7
    plain = ndimage.binary_erosion(np.abs(voxels - 100) < 20, iterations=2)
    assert voxels[plain].std() == pytest.approx(0.03 * 105, rel=0.15)
    np.testing.assert_array_equal(simulate(ball, 1).image.voxels, voxels)
    assert np.abs(simulate(ball, 2).to_original.move(points_lps) - move(points_lps)).mean() > 1


def test_landmarks_and_labels_go_where_the_image_goes(ball):
    simulation, spot_lps = simulate(ball, 3), apply_matrix(GRID.index_to_lps, SPOT)
    bright = np.maximum(simulation.image.voxels - 400, 0)
    seen_lps = apply_matrix(GRID.index_to_lps, ndimage.center_of_mass(bright)[::-1])
    moved = simulation.moved(Landmarks(("spot", "unplaced"), [spot_lps, [np.nan] * 3]))
    assert np.linalg.norm(moved.points_lps[0] - seen_lps) < 1 < np.linalg.norm(spot_lps - seen_lps) / 2
    assert list(moved.placed) == [True, False]
    labels = simulation.moved(LabelMap((ball.voxels > 0).astype(np.uint8), GRID))
    assert np.mean(labels.voxels == (simulation.image.voxels > 47)) > 0.995


def test_a_warp_that_would_fold_is_refused(ball, monkeypatch):
    monkeypatch.setattr("brainshape._methods.validation.simulation._SMOOTHNESS_MM", (4.0,))
    with pytest.raises(InputError, match="would fold"):
        simulate(ball, 0, mean_mm=8)


def test_derived_landmarks_are_the_centroids_of_compact_labels():
    voxels = np.zeros(GRID.shape, np.uint8)
    voxels[2:5, 4:7, 6:9], voxels[10, :, 3], voxels[20, 20, 20], voxels[30:35, 30:35, 20:25] = 9, 2, 3, 4
    derived = derived_landmarks(LabelMap(voxels, GRID), 2)
    assert derived.names == ("derived 4", "derived 9")
    np.testing.assert_allclose(derived.points_lps, apply_matrix(GRID.index_to_lps, [(22, 32, 32), (7, 5, 3)]))
