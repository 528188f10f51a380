import numpy as np
import pytest
import SimpleITK as sitk
from support import turn

from brainshape import Grid, LabelMap
from brainshape._methods.validation.calibration import Calibration
from brainshape._workflows.evaluation.label_scores import Truth

SPACING_MM = (0.7, 1.0, 2.5)
GRID = Grid((24, 20, 16), turn((1, 2, 3), 25) @ np.diag([*SPACING_MM, 1]))
K, J, I = np.indices(GRID.shape)  # noqa: E741


def scores(result, truth, covered=None):
    result, truth = (LabelMap(voxels.astype(np.int16), GRID) for voxels in (result, truth))
    found = Truth("scan", truth, covered).scores("fusion", result)
    return {s.label: (s.dice, s.mean_surface_mm, s.hausdorff95_mm) for s in found}


@pytest.mark.parametrize(("index", "spacing_mm"), list(zip((I, J, K), SPACING_MM, strict=True)))
def test_parallel_planes(index, spacing_mm):
    assert scores(index < 9, index < 6)[1] == pytest.approx((0.8, 3 * spacing_mm, 3 * spacing_mm))


def test_a_missing_label_and_a_perfect_one():
    assert scores(-3 * (K < 4), -3 * (K < 4) + 7 * (K > 9)) == {-3: (1, 0, 0), 7: (0, None, None)}
    assert scores(0 * K, K < 4) == {1: (0, None, None)}


def test_nothing_beyond_the_coverage_counts_nor_does_its_edge():
    covered = I < 10
    truth = np.where(covered, K < 6, 2 * (J > 5))
    assert scores(K < 9, truth, covered) == {1: pytest.approx((0.8, 7.5, 7.5))}


def test_against_simpleitk():
    def blobs(shift):
        ball = (I - 11 - shift) ** 2 + (J - 9) ** 2 + (2 + shift) * (K - 8) ** 2 < 50
        return ball * (1 + (8 + shift < J)).astype(np.uint8)

    ours = scores(blobs(2), blobs(0))
    for label in (1, 2):
        masks = [sitk.GetImageFromArray(blobs(shift)) == label for shift in (2, 0)]
        for mask in masks:
            mask.SetSpacing(SPACING_MM)
        overlap = sitk.LabelOverlapMeasuresImageFilter()
        overlap.Execute(*masks)
        contours = [sitk.BinaryContour(mask, fullyConnected=False) for mask in masks]
        maps = [sitk.SignedMaurerDistanceMap(c, squaredDistance=False, useImageSpacing=True) for c in contours]
        ways = [
            sitk.GetArrayFromImage(distance).clip(0)[sitk.GetArrayFromImage(contour) != 0]
            for distance, contour in zip(maps, contours[::-1], strict=True)
        ]
        expected = overlap.GetDiceCoefficient(), np.concatenate(ways).mean(), max(np.percentile(w, 95) for w in ways)
        assert ours[label] == pytest.approx(expected, abs=1e-5)


def test_calibration_pools_voxels_and_gaps_do_not_cancel():
    modest = Calibration.of(np.full(10, 0.55), np.arange(10) < 8)
    bold = Calibration.of(np.ones(30), np.arange(30) < 27)
    assert (modest + bold).error == pytest.approx((10 * 0.25 + 30 * 0.1) / 40)
    assert Calibration.of(np.full(5, 0.8), np.arange(5) < 4).error == pytest.approx(0)
