"""GeodesicFlow's cohort sections, as a user drives them."""

import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import slicer
from host.driving import cells, choose, complaints, legend_of, on_view, unfold
from support import mean_dice

import brainshape
from brainshape._slicer.nodes.markups import add_landmarks, landmarks_from_node
from brainshape._slicer.nodes.segmentations import labels_from_node
from brainshape._slicer.nodes.volumes import add_image, image_from_node, labels_from_volume_node

pytestmark = pytest.mark.usefixtures("one_worker")


def test_give_propagate_save_and_load(host, finish, load, cohort, collection, tmp_path):
    brainshape.remove(collection, ["atlas2", "atlas3", "atlas4"])
    brainshape.add(collection, cohort / "target.nii.gz")
    panel = host.open("GeodesicFlow")
    ui, output = panel.ui, tmp_path / "my results"
    unfold(panel)
    choose(panel, "Task", "study")
    ui.propagateCheckBox.checked = True
    ui.collectionPath.currentPath = str(collection)
    host.pump()
    assert ui.studyReason.text == "Choose a folder for the results."
    assert ui.giveReason.text == "Select one of the stored scans."

    ui.scansTable.selectRow(0)
    labels, grid = load("atlas1_labels"), brainshape.read_image(cohort / "atlas1.nii.gz").grid
    points = add_landmarks(brainshape.read_landmarks(cohort / "atlas1.mrk.json"), "points")
    level = add_image(brainshape.Image(np.full(grid.shape, 7, np.float32), grid), "level")
    choose(panel, "InformationKind", "landmarks")
    ui.informationSelector.setCurrentNode(level)
    assert "it holds no landmarks" in complaints(panel)["informationSelector"]
    for kind, name, node, coverage in (
        ("landmarks", "", points, None),
        ("mask", "brain", labels, None),
        ("map", "level", level, labels),
    ):
        choose(panel, "InformationKind", kind)
        ui.nameLineEdit.text = name
        ui.informationSelector.setCurrentNode(node)
        ui.coverageSelector.setCurrentNode(coverage)
        assert finish(panel, ui.giveButton).startswith("atlas1 now has")
    assert cells(ui.scansTable) == [["atlas1", "labels, landmarks, brain (mask), level (map)"], ["target", ""]]
    assert panel.catalogue().scans["atlas1"].information["level"].coverage
    host.answer(False)  # do not replace it
    host.click(ui.giveButton)
    assert panel.job is None

    ui.outputPath.currentPath = str(output)
    assert finish(panel, ui.studyButton).startswith("Finished 2 scans.")
    shown = cells(ui.cohortTable)
    assert (shown[0][0], shown[1][:2]) == ("target", ["atlas1", "atlas or corrected"])
    ui.schedulerLineEdit.text = "my-scheduler"
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    assert not any("my-sch" in panel.parameters.GetParameter(name) for name in panel.parameters.GetParameterNames())
    ui.schedulerLineEdit.text = ""
    slicer.mrmlScene.Clear(0)
    host.pump()
    assert cells(ui.cohortTable) == []
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    host.pump()
    assert cells(ui.cohortTable) == shown

    ui.cohortTable.selectRow(0)
    assert finish(panel, ui.loadButton).startswith("Opened target with: labels, brain, landmarks, level.")
    truth, node = brainshape.read_labels(cohort / "target_labels.nii.gz"), slicer.util.getNode
    found = labels_from_node(panel.node("Segmentation"), truth.grid)
    assert mean_dice(found, truth) > 0.65
    assert cells(ui.volumesTable)[0][0] == found.name(1) != "Label 1"
    assert np.mean(labels_from_node(node("target brain"), truth.grid).voxels == (truth.voxels != 0)) > 0.97
    assert abs(np.median(image_from_node(node("target level")).voxels[truth.voxels != 0]) - 7) < 0.01
    true_lps = brainshape.read_landmarks(cohort / "target.mrk.json").points_lps
    assert np.linalg.norm(landmarks_from_node(node("target landmarks")).points_lps - true_lps, axis=1).mean() < 3
    panel.results.view("Steps")
    assert legend_of(on_view()[2]).GetUseColorNamesForLabels()
    steps = labels_from_volume_node(on_view()[2])
    assert steps.name(int(np.median(steps.voxels[truth.voxels != 0]))) == "Direct"
    host.click(ui.cohortReportButton)
    assert Path(unquote(urlsplit(host.opened_urls[0]).path)) == output / "report.html"

    choose(panel, "Task", "scan")
    ui.scanSelector.setCurrentNode(load("atlas2"))
    ui.propagatedCheckBox.checked = True
    finish(panel, ui.applyButton)
    assert ("target (propagated)" in panel.node("Report").GetText(), ui.viewComboBox.count) == (True, 3)
    assert "learning needs 4" in finish(panel, ui.learnButton)
    choose(panel, "Task", "study")
    ui.relabelCheckBox.checked = False
    finish(panel, ui.loadButton)
    host.answer(True)
    assert finish(panel, ui.addResultButton).startswith("target is now an atlas. Press Apply")
    np.testing.assert_array_equal(brainshape.export(collection, "target").labels.voxels, found.voxels)
    shutil.rmtree(output)
    ui.cohortTable.selectRow(0)
    assert "moved or deleted" in finish(panel, ui.loadButton)
