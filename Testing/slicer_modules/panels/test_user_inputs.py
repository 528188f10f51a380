"""Scenes as users really have them."""

import numpy as np
import pytest
import slicer
from host.driving import choose, complaints
from support import turn

import brainshape
from brainshape import Grid, Image, Landmarks
from brainshape._core.pointmap import DisplacementField
from brainshape._core.transform import fixed_to_moving
from brainshape._files.transforms.other_programs import read_itk_transform
from brainshape._slicer.nodes.geometry import flipped
from brainshape._slicer.nodes.markups import add_landmarks
from brainshape._slicer.nodes.segmentations import labels_from_node
from brainshape._slicer.nodes.transforms import add_transform
from brainshape._slicer.nodes.volumes import add_image, image_from_node
from brainshape._slicer.runtime.commands import Command

pytestmark = pytest.mark.usefixtures("one_worker")

HOSTILE = "../<b>\"é\" =SUM('x')"
CORNERS_LPS = np.array([(10.0, 10, 10), (10, -10, -10), (-10, 10, -10), (-10, -10, 10), (0, 0, 0)])


def drawn(scan, **boxes):
    """A segmentation with a box for each segment, and those boxes as arrays."""
    node, masks = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "drawn"), []
    node.SetReferenceImageGeometryParameterFromVolumeNode(scan)
    for name, box in boxes.items():
        masks.append(np.zeros(slicer.util.arrayFromVolume(scan).shape, np.uint8))
        masks[-1][box] = 1
        segment_id = node.GetSegmentation().AddEmptySegment("", name)
        slicer.util.updateSegmentBinaryLabelmapFromArray(masks[-1], node, segment_id, scan)
    return node, *(mask > 0 for mask in masks)


def test_a_layered_and_cropped_file_on_a_left_handed_oblique_scan(tmp_path):
    grid = Grid((14, 12, 10), turn((1, 2, 3), 25) @ np.diag([-1.0, 1.5, 2, 1]))
    scan = add_image(Image(np.zeros(grid.shape, np.float32), grid), "scan")
    node, lobe, lesion = drawn(scan, Lobe=np.s_[2:6, 3:8, 2:7], Lesion=np.s_[4:8, 5:9, 5:10])
    node.AddDefaultStorageNode()
    node.GetStorageNode().SetCropToMinimumExtent(True)
    node.GetStorageNode().SetFileName(path := str(tmp_path / "drawn.seg.nrrd"))
    assert node.GetStorageNode().WriteData(node)
    assert b"sizes: 2 8 6 6" in (tmp_path / "drawn.seg.nrrd").read_bytes()
    found = labels_from_node(slicer.util.loadSegmentation(path), grid)
    values = {label.name: value for value, label in found.table.items()}
    np.testing.assert_array_equal(found.voxels, np.where(lesion, values["Lesion"], lobe * values["Lobe"]))


def test_an_unplaced_point_is_dropped_and_named(host, finish):
    panel, names = host.open("GISWarp"), ("a", "b", "c", "d", HOSTILE)
    source, target = (add_landmarks(Landmarks(names, CORNERS_LPS + mm), HOSTILE) for mm in (0, 1))
    target.UnsetNthControlPointPosition(4)
    panel.ui.followCheckBox.checked = False
    panel.run(panel.logic.warp, source, target, preview=True, then=lambda warp: None)
    assert f"Warning: Left out the pairs with an unplaced point: {HOSTILE}." in finish(panel)


def test_a_warp_of_several_fields_loads(tmp_path, monkeypatch):
    monkeypatch.setattr("brainshape._methods.splines.field._ATTEMPTS", {3: ((32, 2),)})
    ends_lps = CORNERS_LPS + np.outer([0, 0, 0, 0, 1], (12, -3, 2))
    brainshape.warp(*(Landmarks(tuple("abcde"), points) for points in (CORNERS_LPS, ends_lps)), tmp_path)
    transform = read_itk_transform(tmp_path / "transform.h5", ".h5")
    assert sum(isinstance(step, DisplacementField) for step in fixed_to_moving(transform).steps) > 1
    back = add_transform(transform, "warp").GetTransformFromParent()
    np.testing.assert_allclose([back.TransformPoint(end) for end in flipped(ends_lps)], flipped(CORNERS_LPS), atol=0.1)


def test_a_lesion_is_excluded_from_labelling(host, finish, load, put_under, collection):
    panel, scan = host.open("GeodesicFlow"), load("target")
    ui = panel.ui
    scan.SetName(HOSTILE)
    ui.scanSelector.setCurrentNode(scan)
    ui.collectionPath.currentPath, ui.countSpinBox.value = str(collection), 1
    choose(panel, "Registration", "affine")
    ui.excludeSelector.setCurrentNode(drawn(scan)[0])
    assert "has no segments" in ui.applyReason.text == complaints(panel)["excludeSelector"]  # that one is folded away
    node, lesion = drawn(scan, Lesion=np.s_[24:29, 28:34, 18:23])
    node.SetAndObserveTransformNodeID(put_under(scan, turn((1, 2, 3), 8, (20, 0, 0))).GetID())
    ui.excludeSelector.setCurrentNode(node)
    assert finish(panel, ui.applyButton).startswith("Found")
    assert "masks from Advanced: drawn" in panel.statusLabel.text
    confidence = slicer.util.arrayFromVolume(panel.node("Confidence"))
    assert (confidence[lesion].max(), np.median(confidence[np.roll(lesion, 8, 2)]) > 0) == (0, True)
    assert panel.node("Segmentation").GetName() == f"{HOSTILE} labels"
    assert HOSTILE not in panel.node("Report").GetText()
    ui.scanSelector.setCurrentNode(load("atlas1"))
    assert panel.node("Exclude") is None


def test_each_scan_gets_its_own_exclusion_and_a_poor_fit_is_shown(host, finish, load, monkeypatch):
    panel, template, sent, start = host.open("AttributeMatch"), load("atlas1"), {}, Command.start
    image = image_from_node(template)
    noise = np.random.default_rng(0).uniform(50, 200, image.grid.shape) * (image.voxels > 0)
    subject = add_image(Image(noise, image.grid), HOSTILE)

    def read_masks(command):
        for option in ("--exclude-fixed", "--exclude-moving"):
            sent[option] = brainshape.read_labels(command._words[command._words.index(option) + 1]).voxels
        start(command)

    monkeypatch.setattr(Command, "start", read_masks)
    ui = panel.ui
    ui.templateSelector.setCurrentNode(template)
    ui.subjectSelector.setCurrentNode(subject)
    node, in_template = drawn(template, Lesion=np.s_[24:29, 28:34, 18:23])
    ui.excludeTemplateSelector.setCurrentNode(node)
    node, in_subject = drawn(subject, Lesion=np.s_[20:23, 20:24, 30:33])
    ui.excludeSubjectSelector.setCurrentNode(node)
    assert "Warning: The scans fit poorly" in finish(panel, ui.registerButton)
    np.testing.assert_array_equal(sent["--exclude-fixed"], in_template)
    np.testing.assert_array_equal(sent["--exclude-moving"], in_subject)
