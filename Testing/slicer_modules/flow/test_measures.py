"""Percentiles, maps, groups, atlases' slips and rates of change in the panel."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import slicer
from host.driving import cells, choose, complaints, unfold
from host.pythonqt import unwrap

import brainshape
from brainshape._slicer.nodes.volumes import add_image

pytestmark = pytest.mark.usefixtures("one_worker")


@pytest.fixture
def panel(host, load, collection):
    panel = host.open("GeodesicFlow")
    panel.setNode("Scan", load("target"))
    panel.ui.collectionPath.currentPath, panel.ui.countSpinBox.value = str(collection), 1
    unfold(panel)
    return panel


def test_percentiles_and_a_maps_means_are_shown_and_exported(host, panel, finish, cohort, collection, tmp_path):
    image, ui = brainshape.read_image(cohort / "target.nii.gz"), panel.ui
    ui.normsPath.currentPath = str(tmp_path)
    finish(panel, ui.applyButton)
    assert list(complaints(panel)) == ["normsPath"]
    grids = [
        brainshape.Grid(image.grid.size, np.diag([*[1 + n / 100] * 3, 1]) @ image.grid.index_to_lps)
        for n in range(2, 10)
    ]
    larger = [{"id": f"s{n}", "image": replace(image, grid=grid)} for n, grid in enumerate(grids)]
    brainshape.segment_cohort(collection, larger, tmp_path / "norms", k=1, quality="fast")
    ui.normsPath.currentPath = str(tmp_path / "norms")
    panel.setNode("Map", add_image(replace(image, voxels=np.full(image.grid.shape, 7.0)), "PET"))
    ui.studyQualityComboBox.currentText = "Quick"
    assert finish(panel, ui.applyButton).startswith("Found") and panel.setting("Quality") == "fast"
    host.answer(tmp_path / "table.csv")
    unwrap(ui.volumesTable).actions()[0].trigger()
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    shown = cells(ui.volumesTable)
    assert np.median([float(row[3]) for row in shown]) < 15 and {row[4] for row in shown} == {"7"}
    assert header[4:6] == ["percentile", "PET_mean"] and [row[1] for row in rows] == [row[0] for row in shown]
    ui.ageSpinBox.value = 70
    panel.setNode("Scan", panel.node("Map"))
    assert ui.ageSpinBox.value == 0  # it was the other person's


def test_a_group_is_shown_alone_and_an_odd_atlas_is_named(host, panel, finish, cohort, collection):
    labels = brainshape.read_labels(cohort / "atlas1_labels.nii.gz")
    twins = {1: 2, 2: 1, 11: 12, 12: 11}
    voxels = np.vectorize(lambda value: twins.get(value, value))(labels.voxels).astype(labels.voxels.dtype)
    names = {
        11: brainshape.Label("Left nucleus", groups=("deep",)),
        12: brainshape.Label("Right nucleus", groups=("deep",)),
    }
    brainshape.add(
        collection,
        [{"id": "atlas1", "image": cohort / "atlas1.nii.gz", "labels": replace(labels, voxels=voxels)}],
        label_names=names,
    )
    panel.ui.countSpinBox.value = 4
    assert "Atlas 'atlas1'" in finish(panel, panel.ui.applyButton)
    panel.results.view("Group deep")
    assert panel.ui.viewComboBox.currentText == "Only deep"
    assert sorted(panel.node("Segmentation").GetDisplayNode().GetVisibleSegmentIDs()) == ["Label_11", "Label_12"]


def test_change_across_a_study(host, panel, finish, cohort, tmp_path):
    image = brainshape.read_image(cohort / "target.nii.gz")
    brainshape.write(replace(image, voxels=image.voxels + (image.voxels > 0)), tmp_path / "later.nii.gz")
    (tmp_path / "visits.csv").write_text(
        f"id,subject,age,image\na,p,60,{cohort / 'target.nii.gz'}\nb,p,62,later.nii.gz\n"
    )
    choose(panel, "Task", "change")
    panel.ui.visitsPath.currentPath, panel.ui.ratesPath.currentPath = (
        str(tmp_path / "visits.csv"),
        str(tmp_path / "out"),
    )
    assert finish(panel, panel.ui.ratesButton).startswith("Measured 1 ")
    table = slicer.util.getNode("out rates")
    assert table.GetCellText(0, 0) == "p" and abs(float(table.GetCellText(0, 2))) < 0.5
