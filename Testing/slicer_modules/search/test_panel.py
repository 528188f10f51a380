"""BrainShapeSearch, as a user drives it."""

import shutil

import numpy as np
import pytest
import slicer
from host.driving import choose, complaint, complaints, unfold
from support import mean_dice, run_cli, turn

import brainshape
from brainshape._slicer.nodes.segmentations import add_segmentation, labels_from_node
from brainshape._slicer.nodes.volumes import image_from_node

pytestmark = pytest.mark.usefixtures("one_worker")


def column(table, number):
    return [table.item(row, number).text() for row in range(table.rowCount)]


def test_build_a_collection(host, finish, load, cohort, tmp_path):
    panel, folder = host.open("BrainShapeSearch"), tmp_path / "my scans é"
    ui = panel.ui
    choose(panel, "Task", "scans")
    assert not ui.addFilesButton.enabled
    ui.collectionPath.currentPath = str(folder)
    assert ui.collectionLabel.text == "A new collection, with no scans yet."
    ui.labelNamesPath.currentPath = str(cohort / "names.csv")
    host.answer([cohort / "atlases.csv"])
    assert finish(panel, ui.addFilesButton) == "4 added, 0 updated, 0 unchanged."

    (tmp_path / "more").mkdir()
    shutil.copy(cohort / "atlas1.nii.gz", tmp_path / "more" / "-copy.nii.gz")
    host.answer(tmp_path / "more")
    assert "Warning: Scans 'atlas1' and '-copy' are the same image." in finish(panel, ui.addFolderButton)

    # Its segments have the collection's names under other values, and one name is new.
    truth, stored = brainshape.read_labels(cohort / "target_labels.nii.gz"), brainshape.export(folder, "atlas1").labels
    last = int(truth.voxels.max())
    table = {value + 1: label for value, label in stored.table.items()} | {
        last + 1: brainshape.Label("=New", (1, 2, 3))
    }
    shifted = brainshape.LabelMap(truth.voxels + (truth.voxels > 0), truth.grid, table)
    ui.newScanSelector.setCurrentNode(load("target"))
    ui.newLabelsSelector.setCurrentNode(add_segmentation(shifted, "drawn"))
    assert finish(panel, ui.addNodesButton).startswith("1 added")
    added = brainshape.export(folder, "target").labels
    np.testing.assert_array_equal(added.voxels, np.where(truth.voxels == last, last + 1, truth.voxels))
    assert added.table == {**stored.table, last + 1: table[last + 1]}

    assert column(ui.scansTable, 0) == ["atlas1", "atlas2", "atlas3", "atlas4", "-copy", "target"]
    assert not ui.removeButton.enabled
    ui.scansTable.selectRow(4)
    host.answer(False, True)
    host.click(ui.removeButton)
    assert panel.job is None
    assert finish(panel, ui.removeButton) == "Removed -copy."
    assert column(ui.scansTable, 0) == [scan.id for scan in brainshape.list_scans(folder)]
    assert ui.collectionLabel.text == "Scans: 5. With labels: 5."


def test_search_save_and_load_a_match(host, finish, load, put_under, cohort, collection, tmp_path):
    panel = host.open("BrainShapeSearch")
    ui = panel.ui
    ui.collectionPath.currentPath, ui.countSpinBox.value = str(collection), 3
    query = load("target")
    host.pump()
    assert ui.querySelector.currentNode() is query
    finish(panel, ui.searchButton)
    matches = run_cli("search", collection, cohort / "target.nii.gz", "-k", 3, "--json").json["matches"]
    expected = [[m["id"], f"{m['similarity']:.3f}", "yes", m["columns"]["age"]] for m in matches]

    put_under(query, turn((1, 0, 1), 20))
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    host.pump()
    assert (ui.matchesTable.rowCount, ui.countSpinBox.value) == (0, 10)
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    host.pump()
    query = slicer.util.getNode("target")
    assert (ui.querySelector.currentNode(), ui.countSpinBox.value) == (query, 3)
    assert np.transpose([column(ui.matchesTable, n) for n in range(4)]).tolist() == expected
    assert not any(ui.matchesTable.item(row, 0).icon().isNull() for row in range(3))

    ui.matchesTable.selectRow(1)
    assert finish(panel, ui.loadButton) == f"Loaded {matches[1]['id']}, aligned to target."
    scan, loaded = image_from_node(query), slicer.util.getNode(f"{matches[1]['id']} on target")
    assert image_from_node(loaded).grid.matches(scan.grid)
    assert np.corrcoef(image_from_node(loaded).voxels.ravel(), scan.voxels.ravel())[0, 1] > 0.9
    labels = labels_from_node(slicer.util.getNode(f"{loaded.GetName()} labels"), scan.grid)
    truth = brainshape.read_labels(cohort / "target_labels.nii.gz")
    assert mean_dice(labels, brainshape.LabelMap(truth.voxels, scan.grid)) > 0.5
    assert labels.table == brainshape.export(collection, "atlas1").labels.table

    unfold(panel)
    finish(panel, ui.edgesButton)
    edges = slicer.util.getNode("target edges")
    assert slicer.mrmlScene.GetFirstNodeByClass("vtkMRMLSliceCompositeNode").GetLabelVolumeID() == edges.GetID()
    assert labels_from_node(edges, scan.grid).name(6) == "Edge code 6"


def test_bad_input_is_explained(host, finish, load, node_ids, collection, tmp_path):
    panel = host.open("BrainShapeSearch")
    ui = panel.ui

    def reason():
        host.pump()
        assert not ui.searchButton.enabled
        return complaint(panel) or ui.searchReason.text

    assert reason() == "Choose a scan."
    scan = load("target")
    assert reason() == "Choose a collection."
    ui.collectionPath.currentPath = str(tmp_path)
    assert "it holds other files and is not a collection" in reason()
    ui.collectionPath.currentPath = str(tmp_path / "new")
    assert reason() == "Add scans to the collection first."
    ui.collectionPath.currentPath = str(collection)

    unfold(panel)
    ui.filterEdit.text = "weight>3"
    finish(panel, ui.searchButton)
    assert "no column 'weight'" in complaints(panel)["filterEdit"]
    choose(panel, "Task", "scans")
    bare = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "bare")
    ui.newScanSelector.setCurrentNode(scan)
    ui.newLabelsSelector.setCurrentNode(bare)
    assert not ui.addNodesButton.enabled
    assert "bare: the segmentation has no segments" in complaints(panel)["newLabelsSelector"]
    bare.GetSegmentation().AddEmptySegment()
    host.pump()
    before = node_ids()
    finish(panel, ui.addNodesButton)
    first = complaints(panel)["newLabelsSelector"]
    (tmp_path / "broken.nii").write_text("no scan")
    host.answer([tmp_path / "broken.nii"])
    second = finish(panel, ui.addFilesButton).removeprefix("Failed. ")
    assert first.startswith("bare: the label map is empty")
    assert second.startswith(str(tmp_path / "broken.nii"))
    assert (node_ids(), ui.scansTable.rowCount, ui.searchButton.enabled) == (before, 4, True)
