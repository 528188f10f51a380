"""What Slicer's own widgets and scene do to a panel."""

import gc

import pytest
import qt
import SampleData
import slicer
from host.driving import choose
from host.pythonqt import unwrap

import brainshape
from brainshape._slicer.nodes.volumes import image_from_node
from brainshape._slicer.panels.status import time_left


@pytest.fixture
def panel(host, load, collection):
    panel = host.open("GeodesicFlow")
    panel.ui.scanSelector.setCurrentNode(load("target"))
    panel.ui.collectionPath.currentPath = str(collection)
    host.pump()
    return panel


def test_a_cleared_path_is_no_longer_in_force(host, panel, collection):
    panel.ui.outputPath.currentPath = "results"
    panel.ui.outputPath.currentPath = ""
    assert panel.setting("Output") == ""
    panel.useCollection(collection)
    panel.ui.collectionPath.currentPath = ""
    host.pump()
    assert (panel.collection, panel.ui.applyReason.text) == ("", "Choose an atlas folder, or download one.")


def test_an_import_keeps_the_choices(host, panel, load):
    scan, lesion = panel.node("Scan"), load("target_labels")
    panel.ui.excludeSelector.setCurrentNode(lesion)
    slicer.mrmlScene.StartState(slicer.mrmlScene.ImportState)
    load("atlas1")
    slicer.mrmlScene.EndState(slicer.mrmlScene.ImportState)
    host.pump()
    assert (panel.node("Scan"), panel.node("Exclude")) == (scan, lesion)
    assert panel.ui.excludeSelector.currentNode() is lesion


def test_a_deleted_scan_is_not_replaced_by_its_neighbour(host, panel, load):
    load("atlas1")
    host.pump()
    slicer.mrmlScene.RemoveNode(panel.node("Scan"))
    host.pump()
    slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTableNode")
    host.pump()
    assert (panel.node("Scan"), panel.ui.scanSelector.currentNode()) == (None, None)
    assert not panel.ui.applyButton.enabled


@pytest.mark.parametrize("module", ["GeodesicFlow", "Data"])
def test_a_deleted_volume_leaves_memory(host, panel, module):
    slicer.util.selectModule(module)
    deleted = []
    panel.node("Scan").AddObserver("DeleteEvent", lambda *_: deleted.append(True))
    slicer.mrmlScene.RemoveNode(panel.node("Scan"))
    host.pump()
    gc.collect()
    assert deleted


@pytest.mark.parametrize(
    ("module", "button"),
    [("GeodesicFlow", "apply"), ("BrainShapeSearch", "search"), ("AttributeMatch", "register"), ("GISWarp", "warp")],
)
def test_progress_and_cancel_lie_under_the_button_on_a_laptops_screen(
    host, panel, finish, load, module, button, collection
):
    panel.useCollection(collection)
    panel = host.open(module)
    if module == "AttributeMatch":
        panel.ui.subjectSelector.setCurrentNode(load("atlas1"))
    elif module == "GISWarp":
        host.click(panel.ui.exampleButton)
    pressed = getattr(panel.ui, f"{button}Button")
    host.click(pressed)
    host.lay_out(module)
    top, bottom = (
        unwrap(w).mapTo(unwrap(panel.parent), unwrap(qt.QPoint(0, w.height))).y() for w in (pressed, panel.cancelButton)
    )
    assert panel.cancelButton.visible and top < bottom < min(top + 100, 700)
    assert finish(panel, panel.cancelButton) == "Canceled."


def test_closing_the_scene_spares_a_job_that_needs_no_node(host, panel, finish, cohort, collection, tmp_path):
    brainshape.remove(collection, ["atlas3", "atlas4"])
    brainshape.add(collection, cohort / "target.nii.gz")
    doomed = panel.logic.segment(panel.node("Scan"), collection, wait=False)
    panel.ui.propagateCheckBox.checked, panel.ui.outputPath.currentPath = True, str(tmp_path / "out")
    choose(panel, "Task", "study")
    host.click(panel.ui.studyButton)
    slicer.mrmlScene.Clear(0)
    assert isinstance(doomed.error, brainshape.Cancelled)
    host.pump_until(lambda: panel.job.fraction > 0)
    slicer.mrmlScene.Clear(0)
    assert finish(panel).startswith("Finished 3 scans") and (tmp_path / "out" / "volumes.csv").exists()


def test_scripts_can_load_the_sample():
    from brainshape._methods.validation.phantoms import phantom

    node = SampleData.downloadSample("GeneratedBrain")
    assert node.GetName() == "GeneratedBrain"
    assert image_from_node(node).voxels.mean() == pytest.approx(
        phantom(1, 3.0, atrophy=0.15).image.voxels.mean(), rel=0.01
    )


def test_the_time_left_is_guessed_once_the_job_is_under_way():
    cases = (0.5, 2), (0.05, 60), (0.25, 11), (0.25, 100)
    assert [time_left(*case) for case in cases] == ["", "", "about 35 s left", "about 5 min left"]
