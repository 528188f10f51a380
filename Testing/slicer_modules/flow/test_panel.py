"""GeodesicFlow, as a user drives it."""

import csv
import shutil
from pathlib import Path
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
import slicer
from host.driving import cells, choose, complaints, legend_of, on_view, unfold
from host.pythonqt import unwrap
from support import mean_dice, run_cli, turn

import brainshape
from brainshape._core.grid import apply_matrix
from brainshape._slicer.nodes.geometry import flipped
from brainshape._slicer.nodes.segmentations import labels_from_node
from brainshape._slicer.nodes.tables import table_from_node
from brainshape._slicer.nodes.volumes import image_from_node

pytestmark = pytest.mark.usefixtures("one_worker")


@pytest.mark.parametrize("name", ["left-handed.nii.gz", "oblique.nii.gz", "oblique.nrrd"])
def test_the_logic_gives_the_command_lines_result(name, host, cohort, collection, tmp_path):
    image, path, out = brainshape.read_image(cohort / "target.nii.gz"), tmp_path / name, tmp_path / "out"
    tilt = turn((1, 2, 3), 17) if name.startswith("oblique") else np.diag([-1, 1, 1, 1])
    grid = brainshape.Grid(image.grid.size, tilt @ image.grid.index_to_lps)
    brainshape.write(brainshape.Image(image.voxels, grid), path)
    other = shutil.copytree(collection, tmp_path / "other")  # so that the two share no cached registration
    assert run_cli("segment", other, path, "-o", out, "-k", 2).code == 0

    scan = slicer.util.loadVolume(str(path))
    result = host.open("GeodesicFlow").logic.segment(scan, collection, k=2)
    labels, confidence = labels_from_node(result.segmentation, grid), image_from_node(result.confidence)
    tipped = np.count_nonzero(labels.voxels != brainshape.read_labels(out / "labels.nii.gz").voxels)
    # Only an oblique NIfTI cannot agree exactly. Its axes are stored as float32, and Slicer's reader scales them to
    # pixdim where ours keeps them, so the two grids lie 2e-6 mm apart, and registration amplifies that. Fourteen random
    # changes of the axes' last bit tipped up to 12 of 55,000 labels, and rarely an affine step goes otherwise, which
    # tips over 100.
    exact = name != "oblique.nii.gz"
    assert tipped <= (0 if exact else 250)
    assert confidence.grid.matches(image_from_node(scan).grid)
    if name.startswith("oblique"):
        assert (
            np.abs(image_from_node(scan).grid.corners_lps - brainshape.read_image(path).grid.corners_lps).max() < 1e-5
        )
    # Slicer reverses the slices of a left-handed file.
    voxels = confidence.voxels[:: -1 if name.startswith("left") else 1]
    differences = np.abs(voxels - brainshape.read_image(out / "confidence.nii.gz").voxels)
    assert differences.mean() <= (0 if exact else 2e-3)
    assert labels.table == brainshape.export(collection, "atlas1").labels.table
    header, rows = table_from_node(result.volumes)
    shown, written = [header, *([*map(str, row)] for row in rows)], list(csv.reader((out / "volumes.csv").open()))
    if name != "oblique.nii.gz":
        assert shown == written
        return
    assert shown[0] == written[0] and [row[:2] for row in shown] == [row[:2] for row in written]
    errors = np.abs(np.subtract(*(np.array([row[2:] for row in table[1:]], float) for table in (shown, written))))
    assert (errors <= [tipped * grid.voxel_volume_mm3 + 0.01, 0.002]).all()


def test_apply_save_and_use_the_results(host, finish, load, cohort, collection, tmp_path):
    panel = host.open("GeodesicFlow")
    ui = panel.ui
    assert ui.advancedSection.collapsed
    assert (ui.applyButton.enabled, ui.applyReason.text, ui.reportButton.enabled) == (False, "Choose a scan.", False)
    load("target")
    ui.collectionPath.currentPath = str(tmp_path / "new")
    host.pump()
    assert ui.applyReason.text.startswith("The folder has no labeled scan.")
    assert ui.downloadButton.visible
    ui.collectionPath.currentPath, ui.countSpinBox.value = str(collection), 3
    choose(panel, "Fusion", "gif")
    assert not ui.downloadButton.visible
    host.click(ui.applyButton)
    assert (ui.applyButton.enabled, panel.cancelButton.visible) == (False, True)
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    assert finish(panel) == f"Found {len(np.unique(truth.voxels)) - 1} structures."
    labels, report = labels_from_node(panel.node("Segmentation"), truth.grid), panel.node("Report").GetText()
    assert mean_dice(labels, truth) > 0.75
    assert ">gif<" in report

    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    host.pump()
    assert (ui.fusionComboBox.currentIndex, cells(ui.volumesTable), ui.applyVerdict.visible) == (0, [], False)
    assert ui.collectionPath.currentPath == str(collection)
    load("atlas1")  # so that the saved nodes must take other IDs
    host.pump()
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    host.pump()
    scan, segmentation = slicer.util.getNode("target"), slicer.util.getNode("target labels")
    assert (ui.scanSelector.currentNode(), ui.countSpinBox.value, ui.fusionComboBox.currentIndex) == (scan, 3, 1)
    assert ui.applyVerdict.visible and ui.applyVerdict.text.startswith("Quality check passed. Expected")
    again = labels_from_node(segmentation, truth.grid)
    assert np.array_equal(again.voxels, labels.voxels)
    assert again.table == labels.table
    assert [row[0] for row in cells(ui.volumesTable)] == [label.name for label in labels.table.values()]
    view, row = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSliceNode"), 12
    ui.volumesTable.selectRow(row)
    center_lps = flipped(slicer.util.arrayFromVTKMatrix(view.GetSliceToRAS())[:3, 3])
    i, j, k = np.rint(apply_matrix(labels.grid.lps_to_index, center_lps)).astype(int)
    assert labels.name(labels.voxels[k, j, i]) == cells(ui.volumesTable)[row][0] == "Left thalamus"

    host.click(ui.reportButton)
    assert Path(unquote(urlsplit(host.opened_urls[0]).path)).read_text(encoding="utf-8") == report
    unwrap(ui.viewComboBox).activated.emit(1)
    assert on_view()[1] is slicer.util.getNode("target confidence")
    assert legend_of(on_view()[1]).GetTitleText() == "Confidence"
    assert not segmentation.GetDisplayNode().GetVisibility2D()
    host.click(ui.show3DButton)
    assert segmentation.GetSegmentation().ContainsRepresentation("Closed surface")
    host.click(ui.editButton)
    editor = slicer.util.getModuleWidget("SegmentEditor").editor
    assert segmentation.GetDisplayNode().GetVisibility2D()
    assert (editor.segmentationNode(), editor.sourceVolumeNode()) == (segmentation, scan)


def test_atlases_in_the_scene(host, finish, load, cohort):
    panel = host.open("GeodesicFlow")
    ui = panel.ui
    ui.scanSelector.setCurrentNode(load("target"))
    unfold(panel)
    ui.sceneAtlasesCheckBox.checked = True
    assert ui.applyReason.text.startswith("List at least one atlas") and not ui.addAtlasButton.enabled
    scans = [load(f"atlas{n}") for n in range(1, 5)]
    for scan in scans:
        ui.atlasScanSelector.setCurrentNode(scan)
        ui.atlasLabelsSelector.setCurrentNode(load(f"{scan.GetName()}_labels"))
        host.click(ui.addAtlasButton)
    slicer.mrmlScene.RemoveNode(scans[0])
    host.pump()
    ui.atlasesTable.selectRow(2)
    host.click(ui.dropAtlasButton)
    assert [[ui.atlasesTable.item(row, n).text() for n in range(2)] for row in range(ui.atlasesTable.rowCount)] == [
        ["atlas2", "atlas2_labels"],
        ["atlas3", "atlas3_labels"],
    ]
    scans[2].SetName("atlas2")
    panel.node("Scan").SetName("T1 & more")
    assert finish(panel, ui.applyButton).startswith("Found")
    report = panel.node("Report").GetText()
    assert "T1 &amp; more" in report and ".nrrd" not in report and slicer.app.temporaryPath not in report
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    assert mean_dice(labels_from_node(panel.node("Segmentation"), truth.grid), truth) > 0.7


def test_the_chosen_registration_is_used(host, finish, load, cohort, collection):
    panel, scan = host.open("GeodesicFlow"), cohort / "target.nii.gz"
    ui = panel.ui
    ui.scanSelector.setCurrentNode(load("target"))
    ui.collectionPath.currentPath, ui.countSpinBox.value = str(collection), 1
    choose(panel, "Registration", "affine")
    finish(panel, ui.applyButton)
    expected = brainshape.segment(collection, scan, k=1, registration="affine").labels
    np.testing.assert_array_equal(labels_from_node(panel.node("Segmentation"), expected.grid).voxels, expected.voxels)


def test_volumes_that_hold_no_scan(host, finish, node_ids, collection):
    panel = host.open("GeodesicFlow")
    ui = panel.ui
    ui.collectionPath.currentPath = str(collection)
    volume = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLScalarVolumeNode", "T1: blank/é")
    host.pump()
    assert (ui.applyButton.enabled, ui.applyReason.text) == (False, 'See the message under "Scan".')
    assert "the volume is empty" in complaints(panel)["scanSelector"]
    slicer.util.updateVolumeFromArray(volume, np.zeros((9, 9, 9), np.int16))
    host.pump()
    before = node_ids()
    finish(panel, ui.applyButton)
    assert panel.statusLabel.text == 'Failed. See the message under "Scan".'
    assert complaints(panel)["scanSelector"].startswith("T1: blank/é: the image is empty")
    assert (node_ids(), ui.applyButton.enabled) == (before, True)
    ui.scanSelector.setCurrentNode(None)
    assert (complaints(panel), panel.statusLabel.text, "the image is empty" in ui.logText.plainText) == ({}, "", True)
