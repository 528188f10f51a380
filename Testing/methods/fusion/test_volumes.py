import numpy as np
import pytest

from brainshape._core.grid import Grid, affine_matrix
from brainshape._core.image import Image, Label, LabelMap
from brainshape._methods.fusion.volumes import LabelVolume, label_volumes

GRID = Grid((4, 1, 1), affine_matrix([-1, 2, 4]))
CONFIDENCE = Image(np.float32([[[0.125, 0.5, 1, 0.25]]]), GRID)


@pytest.mark.parametrize(
    ("low", "high", "dtype"), [(3, 255, np.uint8), (-5, 9, np.int16), (7, 2**31 + 1, np.uint32), (1, 2**62, np.uint64)]
)
def test_volumes_and_mean_confidence(low, high, dtype):
    labels = LabelMap(np.array([[[0, high, high, low]]], dtype), GRID, {high: Label("Named"), 100: Label("Absent")})
    assert label_volumes(labels, CONFIDENCE) == (
        LabelVolume(low, f"Label {low}", pytest.approx(8), 0.25),
        LabelVolume(high, "Named", pytest.approx(16), 0.75),
    )


def test_background_alone_has_no_rows():
    assert label_volumes(LabelMap(np.zeros(GRID.shape, np.uint8), GRID), CONFIDENCE) == ()


def test_confidence_on_another_grid_is_refused():
    with pytest.raises(ValueError, match="grid of the labels"):
        label_volumes(LabelMap(np.ones(GRID.shape, np.uint8), Grid(GRID.size, np.eye(4))), CONFIDENCE)
