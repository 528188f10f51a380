"""BrainShapeSearch's regions, filter and map."""

import numpy as np
import pytest
import slicer
from host.driving import choose
from support import run_cli, turn

import brainshape
from brainshape._slicer.nodes.segmentations import add_segmentation
from brainshape._slicer.nodes.tables import table_from_node
from brainshape._slicer.panels.regions import mask_from_node

pytestmark = pytest.mark.usefixtures("one_worker")


def test_a_turned_roi_as_a_mask(host, put_under):
    index_to_lps = np.eye(4)
    index_to_lps[:3, 3] = -30
    grid = brainshape.Grid((60, 61, 62), index_to_lps)
    roi = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLMarkupsROINode")
    with pytest.raises(brainshape.InputError, match="no size"):
        mask_from_node(roi, grid)
    roi.SetCenter(5, -3, 2)
    roi.SetSize(30, 16, 10)
    to_world = turn((1, 0, 1), 30)
    put_under(roi, to_world)
    points_lps = np.argwhere(mask_from_node(roi, grid).voxels)[:, ::-1] - 30
    unturned = (points_lps - to_world[:3, 3]) @ to_world[:3, :3]
    np.testing.assert_allclose([unturned.min(0), unturned.max(0)], [(-20, -5, -3), (10, 11, 7)], atol=0.2)
    roi.SetCenter(500, 0, 0)
    with pytest.raises(brainshape.InputError, match="holds no voxel"):
        mask_from_node(roi, grid)


def test_search_by_segment_label_and_column(host, finish, load, cohort, collection, tmp_path):
    panel = host.open("BrainShapeSearch")
    ui = panel.ui
    ui.collectionPath.currentPath = str(collection)
    load("target")
    truth, table = brainshape.read_labels(cohort / "target_labels.nii.gz"), panel.catalogue().label_names
    value = next(value for value, label in table.items() if "ventricle" in label.name.lower())
    brainshape.write(brainshape.LabelMap((truth.voxels == value).astype(np.uint8), truth.grid), tmp_path / "mask.nii")

    def check(*options):
        finish(panel, ui.searchButton)
        matches = run_cli("search", collection, cohort / "target.nii.gz", *options, "--json").json["matches"]
        found = {row[0]: row[1] for row in table_from_node(panel.node("Matches"))[1]}
        assert found == pytest.approx({match["id"]: match["similarity"] for match in matches}, abs=1e-3)
        return sorted(found)

    ui.regionSelector.setCurrentNode(add_segmentation(brainshape.LabelMap(truth.voxels, truth.grid, table), "drawn"))
    ui.segmentComboBox.currentText = table[value].name
    ui.filterEdit.text, ui.exactCheckBox.checked = "age>=40; age<50", True
    assert check("--mask", tmp_path / "mask.nii", "--where", "age>=40", "--where", "age<50") == ["atlas2", "atlas3"]
    ui.regionSelector.setCurrentNode(None)
    ui.filterEdit.text, ui.labelComboBox.currentText = "", table[value].name
    assert len(check("--label", value)) == 4


def test_the_map(host, finish, cohort, collection, tmp_path):
    (tmp_path / "more.csv").write_text(f"id,image\ncopy,{cohort / 'atlas2.nii.gz'}\n")
    brainshape.add(collection, tmp_path / "more.csv")
    panel = host.open("BrainShapeSearch")
    ui = panel.ui
    ui.collectionPath.currentPath = str(collection)
    ui.colorComboBox.currentText = "age"
    choose(panel, "Task", "map")
    assert "Likely duplicates or rescans: 1." in finish(panel, ui.mapButton)
    assert [ui.duplicatesTable.item(0, n).text() for n in range(3)] == ["atlas2", "copy", "1.000"]
    chart = panel.node("MapChart")
    series = [chart.GetNthPlotSeriesNode(n) for n in range(chart.GetNumberOfPlotSeriesNodes())]
    drawn = {one.GetName(): table_from_node(one.GetTableNode())[1] for one in series}
    scans = brainshape.map_cohort(collection).scans
    assert drawn == {scan.columns.get("age", "No value"): [[scan.id, scan.x, scan.y]] for scan in scans}
    host.click(ui.reportButton)
    assert len(host.opened_urls) == 1
