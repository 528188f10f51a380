"""From a loaded head to named segments in 3-D, and what a second Apply does."""

import numpy as np
import pytest
import slicer
from host.driving import choose

import brainshape
from brainshape._slicer.nodes.parts import is_edited, part_of
from brainshape._slicer.nodes.segmentations import add_segmentation, labels_from_node
from brainshape._slicer.nodes.volumes import add_image

pytestmark = pytest.mark.usefixtures("one_worker")


def paint(segmentation, scan):
    """Give the first segment a corner of the image, as Segment Editor would."""
    segment = segmentation.GetSegmentation().GetNthSegmentID(0)
    voxels = slicer.util.arrayFromSegmentBinaryLabelmap(segmentation, segment, scan)
    voxels[:2, :2, :2] = 1
    slicer.util.updateSegmentBinaryLabelmapFromArray(voxels, segmentation, segment, scan)


@pytest.fixture
def panel(host, load, collection):
    """With a quick result."""
    panel = host.open("GeodesicFlow")
    panel.ui.scanSelector.setCurrentNode(load("target"))
    panel.ui.collectionPath.currentPath, panel.ui.countSpinBox.value = str(collection), 1
    host.click(panel.ui.applyButton)
    host.pump_until(lambda: panel.job is None)
    return panel


def test_three_clicks_label_a_head_and_a_mask_overrules_its_outline(host, finish, real_head, real_brains, real_atlases):
    collection, head, brain = real_atlases, real_head[0], real_brains[3][0]
    slicer.app.userSettings().setValue("BrainShape/LastCollection", str(collection))
    slicer.mrmlScene.Clear(0)
    add_image(head, "head")

    host.clicks = 0
    panel = host.open("GeodesicFlow")
    finish(panel, panel.ui.applyButton)
    host.click(panel.ui.show3DButton)
    assert (host.clicks, host.dialogs) == (3, [])
    segmentation = slicer.util.getNode("head labels")
    thalamus = segmentation.GetSegmentation().GetSegmentIdBySegmentName("Left Thalamus Proper")
    assert segmentation.GetClosedSurfaceInternalRepresentation(thalamus).GetNumberOfPoints() > 50
    assert segmentation.GetDisplayVisibility() and panel.ui.show3DButton.checked
    expected = brainshape.segment(collection, head)
    assert f"Intracranial volume: {expected.intracranial_ml:.0f} mL" in panel.ui.applyVerdict.text
    np.testing.assert_array_equal(
        labels_from_node(part_of(segmentation, "Mask"), head.grid).voxels, expected.mask.voxels
    )

    lower = expected.mask.voxels.copy()
    lower[2 * len(lower) // 3 :] = 0
    mask = add_segmentation(brainshape.LabelMap(lower, head.grid), "lower part")
    result = panel.logic.segment(panel.node("Scan"), collection, k=1, mask=mask)
    assert not labels_from_node(result.segmentation, head.grid).voxels[lower == 0].any()
    assert (len(result), result.qc != "pass", 0 < result.expectedDice < 1) == (5, True, True)
    panel.ui.maskSelector.setCurrentNode(mask)
    panel.ui.scanSelector.setCurrentNode(add_image(brain, "another person"))
    assert (panel.node("BrainMask"), panel.node("OutputSegmentation"), panel.ui.applyVerdict.visible) == (
        None,
        None,
        False,
    )


def test_a_rerun_replaces_its_result_and_asks_before_it_undoes_an_edit(
    host, panel, finish, node_ids, collection, cohort
):
    ui, segmentation, count = panel.ui, panel.node("Segmentation"), len(node_ids())
    choose(panel, "Contrast", "other")
    finish(panel, ui.applyButton)
    assert (panel.node("Segmentation"), ui.outputSelector.currentNode(), len(node_ids())) == (segmentation,) * 2 + (
        count,
    )
    expected = brainshape.segment(collection, cohort / "target.nii.gz", k=1, contrast="other").labels
    np.testing.assert_array_equal(labels_from_node(segmentation, expected.grid).voxels, expected.voxels)
    assert panel.node("Confidence").GetName() == "target confidence" and "repainted" in ui.logText.plainText

    paint(segmentation, panel.node("Scan"))
    host.answer(False)
    host.click(ui.applyButton)
    assert panel.job is None and "has been edited" in host.messages("question")[0]
    host.click(ui.addResultButton)
    segmentation.GetSegmentation().GetNthSegment(1).SetName("Too late to be saved")
    assert finish(panel) == "target is now an atlas." and is_edited(segmentation)
    assert brainshape.export(collection, "target").labels.voxels[0, 0, 0] == 1


def test_an_output_outlasts_a_failed_job_and_one_that_is_edited_meanwhile(host, panel, finish, node_ids, cohort):
    segmentation, before = panel.node("Segmentation"), node_ids()
    host.click(panel.ui.applyButton)
    assert not panel.ui.applyVerdict.visible
    assert (finish(panel, panel.cancelButton), node_ids()) == ("Canceled.", before)
    host.click(panel.ui.applyButton)
    paint(segmentation, panel.node("Scan"))
    finish(panel)
    assert panel.node("Segmentation") is not segmentation
    assert labels_from_node(segmentation, brainshape.read_image(cohort / "target.nii.gz").grid).voxels[0, 0, 0] == 1
