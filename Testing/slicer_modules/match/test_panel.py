"""AttributeMatch, as a user drives it."""

import sys

import numpy as np
import pytest
import slicer
from host.driving import choose, complaints, legend_of, on_view, unfold
from support import turn

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._slicer.nodes.geometry import FLIP, filled_matrix, flipped
from brainshape._slicer.nodes.markups import add_landmarks, landmarks_from_node
from brainshape._slicer.nodes.volumes import add_image, image_from_node

pytestmark = pytest.mark.usefixtures("one_worker")


@pytest.fixture
def marks(cohort):
    return lambda name: brainshape.read_landmarks(cohort / f"{name}.mrk.json")


@pytest.fixture
def panel(host, load, marks):
    """With atlas1 and its landmarks as the template, and the target as the subject."""
    panel = host.open("AttributeMatch")
    assert (panel.ui.registerButton.enabled, panel.ui.registerReason.text) == (False, "Choose a fixed scan.")
    panel.ui.templateSelector.setCurrentNode(load("atlas1"))
    panel.ui.subjectSelector.setCurrentNode(load("target"))
    assert panel.ui.matchReason.text.startswith("Choose or place points")
    panel.ui.landmarksSelector.setCurrentNode(add_landmarks(marks("atlas1"), "marks"))
    return panel


def mean_error_mm(node, truth):
    return np.linalg.norm(landmarks_from_node(node).points_lps - truth.points_lps, axis=1).mean()


def test_register_and_match_then_save_and_use_the_results(host, panel, finish, marks, put_under, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)  # Slicer has none
    ui, pose = panel.ui, turn((1, 2, 3), 12, (30, 0, 0))
    parent = put_under(panel.node("Subject"), pose)
    assert finish(panel, ui.registerButton).startswith("Registered")
    assert on_view()[:2] == [panel.node("Template"), panel.node("Warped")]
    choose(panel, "Task", "match")
    assert finish(panel, ui.matchButton).startswith("Found 12 landmarks")
    truth = marks("target")
    posed = brainshape.Landmarks(truth.names, apply_matrix(pose, truth.points_lps))
    assert mean_error_mm(panel.node("Matched"), posed) < 2
    flags = [ui.matchesTable.item(row, 2).text() == "yes" for row in range(12)]
    assert flags == [panel.node("Matched").GetNthControlPointSelected(n) for n in range(12)]

    own = add_landmarks(truth, "own")
    own.SetAndObserveTransformNodeID(parent.GetID())
    assert mean_error_mm(own, marks("atlas1")) > 5
    parent.SetAndObserveTransformNodeID(slicer.util.getNode("target to atlas1").GetID())
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    host.pump()
    assert (ui.matchesTable.rowCount, ui.afterButton.enabled) == (0, False)
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    host.pump()
    assert mean_error_mm(slicer.util.getNode("own"), marks("atlas1")) < 2
    choose(panel, "Task", "register")
    for button, name in ((ui.beforeButton, "target"), (ui.jacobianButton, "target to atlas1 Jacobian")):
        host.click(button)
        assert [node.GetName() for node in on_view()[:2]] == ["atlas1", name]
    assert legend_of(on_view()[1]).GetTitleText() == "Volume ratio"
    assert np.median(slicer.util.arrayFromVolume(panel.node("Jacobian"))) == pytest.approx(1, abs=0.25)

    view, matched = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSliceNode"), panel.node("Matched")
    matched.RemoveNthControlPoint(0)
    ui.matchesTable.selectRow(3)
    assert matched.GetNthControlPointLabel(2) == ui.matchesTable.item(3, 0).text()
    centre_ras = slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, 3]
    np.testing.assert_allclose(flipped(centre_ras), landmarks_from_node(matched).points_lps[2], atol=1e-3)
    ui.matchesTable.selectRow(0)
    assert panel.statusLabel.text == "That point has been deleted."


def test_a_new_point_is_most_like_itself(host, panel, finish, marks):
    ui, point_lps = panel.ui, marks("atlas1").points_lps[4]
    choose(panel, "Task", "similarity")
    ui.subjectSelector.setCurrentNode(panel.node("Template"))
    host.click(ui.placePointsButton)
    points, application = panel.node("Points"), slicer.app.applicationLogic()
    assert application.GetInteractionNode().GetCurrentInteractionMode() == slicer.vtkMRMLInteractionNode.Place
    assert application.GetSelectionNode().GetActivePlaceNodeID() == points.GetID()
    assert "it has no placed point" in complaints(panel)["pointsSelector"]
    for position in ((0, 0, 0), flipped(point_lps)):
        points.AddControlPoint(list(position))
        host.pump()
    finish(panel, ui.similarityButton)
    similarity = image_from_node(on_view()[1])
    peak = np.unravel_index(similarity.voxels.argmax(), similarity.grid.shape)[::-1]
    assert np.linalg.norm(apply_matrix(similarity.grid.index_to_lps, peak) - point_lps) < 4


def test_learn_and_use_the_models(host, panel, finish, marks, collection, tmp_path):
    ui = panel.ui
    unfold(panel)
    choose(panel, "Task", "match")
    choose(panel, "Matching", "shape")
    assert "needs a landmark model" in ui.matchReason.text
    assert (ui.learnModelReason.text, ui.showScalesButton.enabled) == ("Choose a collection.", False)
    ui.collectionPath.currentPath, ui.templateAloneCheckBox.checked = str(collection), True
    host.answer(tmp_path / "model.npz", tmp_path / "scales.npz")
    assert finish(panel, ui.learnModelButton).startswith("Wrote model.npz")
    assert finish(panel, ui.matchButton).startswith("Found")
    assert mean_error_mm(panel.node("Matched"), marks("target")) < 3

    assert finish(panel, ui.learnScalesButton).startswith("Learned the radii")
    choose(panel, "Resolution", "low")
    host.click(ui.showScalesButton)
    assert [node.GetName() for node in on_view()[:2]] == ["atlas1", "atlas1 scales low"]
    choose(panel, "Registration", "affine")
    assert "sharper" in finish(panel, ui.averageButton)
    average, template = (slicer.util.arrayFromVolume(node).ravel() for node in (on_view()[0], panel.node("Template")))
    assert 0.9 < np.corrcoef(average, template)[0, 1] < 0.999

    choose(panel, "Registration", "hammer")
    ui.templateSelector.setCurrentNode(panel.node("Subject"))
    choose(panel, "Task", "register")
    finish(panel, ui.registerButton)
    assert "scales.npz" in complaints(panel)["scalesPath"]


def test_bad_points_are_named_and_leave_no_node(host, panel, finish, node_ids):
    landmarks = panel.node("Landmarks")
    landmarks.SetNthControlPointPosition(3, 900, 0, 0)
    before = node_ids()
    choose(panel, "Task", "match")
    finish(panel, panel.ui.matchButton)
    message = complaints(panel)["landmarksSelector"]
    assert message.startswith("marks: ")
    assert ("Pons" in message, node_ids()) == (True, before)
    landmarks.UnsetNthControlPointPosition(3)
    with pytest.raises(brainshape.InputError, match="no placed point of index 3"):
        panel.logic.similarity(panel.node("Template"), landmarks, 3, panel.node("Subject"))


def test_a_rigid_registration_of_another_contrast_and_its_rerun(host, panel, finish, put_under, node_ids):
    ui, image, pose = panel.ui, image_from_node(panel.node("Template")), turn((1, 2, 3), 9, (4, -3, 2))
    inverted = np.where(image.voxels > 0, 1.2 * image.voxels.max() - image.voxels, 0)
    other = add_image(
        brainshape.Image(inverted, brainshape.Grid(image.grid.size, pose @ image.grid.index_to_lps)), "T2"
    )
    ui.subjectSelector.setCurrentNode(other)
    choose(panel, "Registration", "affine")
    finish(panel, ui.registerButton)
    transform, count = ui.transformSelector.currentNode(), len(node_ids())
    choose(panel, "Registration", "rigid")
    finish(panel, ui.registerButton)
    assert (ui.transformSelector.currentNode(), len(node_ids())) == (transform, count)
    assert panel.node("Warped").GetName() == "T2 to atlas1 warped"
    found = FLIP @ filled_matrix(transform.GetMatrixTransformFromWorld) @ FLIP
    np.testing.assert_allclose(found[:3, :3] @ found[:3, :3].T, np.eye(3), atol=1e-6)
    assert np.abs(apply_matrix(found - pose, 50 * np.eye(3))).max() < 1
    slicer.util.updateTransformMatrixFromArray(transform, np.eye(4))
    host.answer(False)
    host.click(ui.registerButton)
    assert panel.job is None
    other.SetAndObserveTransformNodeID(transform.GetID())
    host.pump()
    assert "T2 lies under it" in complaints(panel)["transformSelector"] and not ui.registerButton.enabled


def test_a_rerun_replaces_the_points_but_asks_before_it_undoes_a_drag(host, panel, finish, node_ids):
    choose(panel, "Task", "match")
    choose(panel, "Matching", "affine")
    finish(panel, panel.ui.matchButton)
    matched, count = panel.node("Matched"), len(node_ids())
    found = landmarks_from_node(matched).points_lps
    matched.SetNthControlPointPosition(0, 1, 2, 3)
    host.answer(False, True)
    host.click(panel.ui.matchButton)
    assert panel.job is None
    finish(panel, panel.ui.matchButton)
    assert (panel.node("Matched"), len(node_ids()), matched.GetDisplayVisibility()) == (matched, count, 1)
    np.testing.assert_allclose(landmarks_from_node(matched).points_lps, found)
    panel.ui.matchesTable.selectRow(5)
    assert "deleted" not in panel.statusLabel.text
