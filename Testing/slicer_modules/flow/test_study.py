"""A folder of scans to a table, its comparison, the change between visits, and the loop of corrections."""

import csv
import shutil

import nibabel
import numpy as np
import pytest
import qt
import slicer
from host.driving import cells, choose, complaints, legend_of, on_view
from support import mean_dice

import brainshape
from brainshape._core.grid import affine_matrix
from brainshape._methods.validation.phantoms import phantom
from brainshape._slicer.flow import study_logic
from brainshape._slicer.flow.result_section import show_quality
from brainshape._slicer.nodes.parts import part_of
from brainshape._slicer.nodes.quality import set_quality
from brainshape._slicer.nodes.segmentations import labels_from_node
from brainshape._slicer.nodes.tables import records_of
from brainshape._slicer.nodes.volumes import add_image, image_from_node

pytestmark = pytest.mark.usefixtures("one_worker")


def table_of(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def test_ten_clicks_lead_from_scans_to_effects_on_the_brain(host, finish, node_ids, collection, tmp_path):
    rows = [(f"p{n}", f"p{n}.mgz", 20 + 8 * n, "FMMFFMFMF"[n], "here") for n in range(9)]
    for n, row in enumerate(rows):
        brainshape.write(phantom(20 + n, 4.0, atrophy=0.12 * n).image, tmp_path / "scan.nii")
        nibabel.save(nibabel.load(tmp_path / "scan.nii"), tmp_path / row[1])
    scans, output = table_of(tmp_path / "scans.csv", ("id", "image", "age", "sex", "site"), rows), tmp_path / "out"
    slicer.app.userSettings().setValue("BrainShape/LastCollection", str(collection))
    slicer.mrmlScene.Clear(0)

    host.clicks = 0
    panel = host.open("GeodesicFlow")
    ui = panel.ui
    panel.setSetting("AtlasCount", 2)  # only to be quick
    host.pick(ui.taskTabs, "Study")
    assert ui.studyReason.text == "Choose a folder or a table of scans."
    host.answer(scans, output)
    host.click(ui.scansTableButton)
    host.browse(ui.outputPath)
    assert finish(panel, ui.studyButton).startswith("Finished 9 scans")
    host.pick(ui.taskTabs, "Compare")
    host.pick(ui.testComboBox, "age")
    assert "have q under 0.05" in finish(panel, ui.compareButton)
    host.click(ui.effectsButton)
    assert host.clicks <= 10

    expected = {one.name: one for one in brainshape.compare(output, test="age").regions}
    assert [row[1] for row in cells(ui.effectsTable)] == [
        f"{expected[row[0]].percent:+.2f}" for row in cells(ui.effectsTable)
    ]
    ventricle, table = expected["Left lateral ventricle"], panel.node("Comparison")
    ui.effectsTable.selectRow([row[0] for row in cells(ui.effectsTable)].index(ventricle.name))
    dots, line = (part_of(table, "Chart").GetNthPlotSeriesNode(n) for n in range(2))
    for series in (dots, line):
        points = [(row["x"], row[series.GetYColumnName()]) for row in records_of(series.GetTableNode())]
        assert np.polyfit(*zip(*points, strict=True), 1)[0] == pytest.approx(ventricle.effect)
    effects = image_from_node(on_view()[0])
    labels = labels_from_node(part_of(table, "Labels"), effects.grid).voxels
    assert ventricle.q < 0.05 and legend_of(on_view()[0]).GetTitleText() == "% per unit of age"
    np.testing.assert_allclose(effects.voxels[labels == ventricle.label], ventricle.percent, rtol=1e-5)
    assert not effects.voxels[
        np.isin(labels, [one.label for one in expected.values() if one.q >= 0.05 and one.label])
    ].any()

    count = len(node_ids())
    host.pick(ui.testComboBox, "sex")
    ui.adjustList.item(0).setCheckState(qt.Qt.Checked)
    finish(panel, ui.compareButton)
    first = min(brainshape.compare(output, test="sex", adjust="age").regions, key=lambda one: one.p)
    assert cells(ui.effectsTable)[0][::3] == [first.name, "M against F"]
    assert (panel.node("Comparison"), len(node_ids())) == (table, count)
    assert table.GetName() == "out by sex"
    host.pick(ui.testComboBox, "site")
    finish(panel, ui.compareButton)
    assert "'site'" in complaints(panel)["testComboBox"]

    host.pick(ui.taskTabs, "Study")
    volumes = records_of(part_of(panel.node("Cohort"), "Volumes"))
    assert [(row["id"], row["age"]) for row in volumes] == [(row[0], str(row[2])) for row in rows]
    host.click(ui.volumesButton)
    assert (
        slicer.app.applicationLogic().GetSelectionNode().GetActiveTableID()
        == part_of(panel.node("Cohort"), "Volumes").GetID()
    )
    ids, counts = [row[0] for row in cells(ui.cohortTable)], []
    for scan_id in ids[:3]:
        assert finish(panel, ui.nextButton).startswith(f"Opened {scan_id}.")
        counts.append(len(node_ids()))
    assert len(set(counts)) == 1
    panel.node("Segmentation").GetSegmentation().GetNthSegment(0).SetName("Mine")
    assert f"{ids[2]} stays in the scene" in finish(panel, ui.nextButton)
    ui.cohortTable.selectRow(2)
    assert finish(panel, ui.loadButton) == f"Opened {ids[2]}, with your edits."
    assert panel.node("Segmentation").GetSegmentation().GetNthSegment(0).GetName() == "Mine"
    assert ui.volumesTable.horizontalHeaderItem(1).text() == "mL before your edits"
    finish(panel, ui.nextButton)
    shutil.copy(tmp_path / f"{ids[0]}.mgz", tmp_path / f"{ids[4]}.mgz")
    assert "not the scan that these labels were made for" in finish(panel, ui.nextButton)

    host.pick(ui.taskTabs, "Compare")
    host.pick(ui.testComboBox, "age")
    finish(panel, ui.compareButton)

    def contents():
        ui.effectsTable.selectRow(1)
        host.click(ui.effectsButton)
        tables = {node.GetName(): repr(records_of(node)) for node in slicer.util.getNodesByClass("vtkMRMLTableNode")}
        series = map(part_of(panel.node("Comparison"), "Chart").GetNthPlotSeriesNode, range(2))
        plotted = [(one.GetTableNode().GetName(), one.GetYColumnName()) for one in series]
        return tables, plotted, cells(ui.effectsTable), slicer.util.arrayFromVolume(on_view()[0]).tobytes()

    before = contents()
    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    host.pump()
    assert contents() == before


def test_the_change_between_two_visits(host, finish, load, collection):
    panel, earlier = host.open("GeodesicFlow"), load("target")
    ui, image = panel.ui, image_from_node(earlier)
    smaller = brainshape.Grid(image.grid.size, affine_matrix(0.97 ** (1 / 3), 2) @ image.grid.index_to_lps)
    ui.collectionPath.currentPath = str(collection)
    host.pick(ui.taskTabs, "Change")
    ui.earlierSelector.setCurrentNode(earlier)
    assert ui.changeReason.text == "Choose two scans of one person."
    ui.laterSelector.setCurrentNode(add_image(brainshape.Image(image.voxels, smaller), "Zoë <2>"))
    finish(panel, ui.changeButton)
    expected = brainshape.change(collection, [image, brainshape.Image(image.voxels, smaller)])
    assert {row[0]: float(row[1]) for row in cells(ui.changesTable)} == pytest.approx(
        {one.name: one.change_percent for one in (*expected.regions, *expected.sums)}, abs=0.02
    )
    assert cells(ui.changesTable)[0][0].startswith("Whole brain") and expected.sums[0].change_percent < -1
    inside = expected.labels.voxels != 0
    assert slicer.util.arrayFromVolume(on_view()[1])[inside].mean() == pytest.approx(
        expected.sums[0].change_percent, abs=0.1
    )
    assert ui.changeVerdict.text == "Quality check passed." and legend_of(on_view()[1]).GetTitleText() == "Change (%)"
    report = part_of(panel.node("Change"), "Report").GetText()
    assert "<td>target</td>" in report and "<td>Zoë &lt;2&gt;</td>" in report and ".nrrd" not in report


def test_five_corrected_scans_improve_the_others(host, finish, data, tmp_path):
    """The true labels stand in for a person's corrections."""
    source, collection, output = data / "hippocampus", tmp_path / "atlases", tmp_path / "results"
    listed = {name: list(csv.DictReader((source / f"{name}.csv").open())) for name in ("atlases", "targets")}
    brainshape.add(collection, [(source / row["image"], source / row["labels"]) for row in listed["atlases"][:3]])
    (scans := tmp_path / "scans").mkdir()
    truth = {}
    for row in listed["targets"]:
        shutil.copy(source / row["image"], scans / f"{row['id']}.nii.gz")
        truth[row["id"]] = brainshape.read_labels(source / row["labels"])

    def scores():
        return {i: mean_dice(brainshape.read_labels(output / i / "labels.nii.gz"), true) for i, true in truth.items()}

    panel = host.open("GeodesicFlow")
    ui, corrected = panel.ui, []
    host.pick(ui.taskTabs, "Study")
    ui.collectionPath.currentPath, ui.scansPath.currentPath, ui.outputPath.currentPath = map(
        str, (collection, scans, output)
    )
    finish(panel, ui.studyButton)
    history, worst_first = [scores()], [row[0] for row in cells(ui.cohortTable)]
    for n in range(5):
        corrected.append(worst_first[n])
        ui.relabelCheckBox.checked = n == 4
        assert finish(panel, ui.nextButton).startswith(f"Opened {corrected[-1]}.")
        host.click(ui.editButton)
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        for value in (1, 2):
            voxels = (truth[corrected[-1]].voxels == value).astype(np.uint8)
            segmentation, scan = editor.segmentationNode(), editor.sourceVolumeNode()
            slicer.util.updateSegmentBinaryLabelmapFromArray(voxels, segmentation, f"Label_{value}", scan)
        host.open("GeodesicFlow")
        assert finish(panel, ui.addResultButton).startswith(
            "Finished 20" if n == 4 else f"{corrected[-1]} is now an atlas"
        )
    history.append(scores())

    assert ui.collectionLabel.text == "Scans: 8. With labels: 8."
    assert {row[0] for row in cells(ui.cohortTable) if row[1] == "atlas or corrected"} == set(corrected)
    assert finish(panel, ui.nextButton).startswith(f"Opened {cells(ui.cohortTable)[0][0]}.")
    assert [history[-1][i] for i in corrected] == [1.0] * 5
    dice = [np.mean([score for i, score in one.items() if i not in corrected]) for one in history]
    print(
        "Dice of the other 15, from 3 atlases to 8:",
        np.round(dice, 3),
        "better in",
        sum(history[1][i] > history[0][i] for i in worst_first[5:]),
    )
    assert dice[-1] > dice[0] + 0.01


def test_labels_that_are_approved_as_they_are_stay(host, finish, cohort, collection, tmp_path):
    panel = host.open("GeodesicFlow")
    logic, output = panel.logic, tmp_path / "out"
    study = collection, cohort / "target.nii.gz", output
    labels = logic.loadResults(logic.segmentCohort(*study, k=1), "target").information["labels"]
    before = brainshape.read_labels(output / "target" / "labels.nii.gz").voxels
    assert logic.addAtlas(collection, labels) == "target"
    assert records_of(logic.segmentCohort(*study))[0]["source"] == 1
    np.testing.assert_array_equal(brainshape.read_labels(output / "target" / "labels.nii.gz").voxels, before)


def test_the_contrast_is_offered_for_comparison_where_it_varies(host, tmp_path):
    panel = host.open("GeodesicFlow")
    host.pick(panel.ui.taskTabs, "Compare")
    for contrasts, offered in ((("T1", "T1"), ["age"]), (("T1", "T2"), ["age", "contrast"])):
        (folder := tmp_path / contrasts[1]).mkdir()
        rows = [(f"p{n}", 20 + n, 5000, "pass", contrast) for n, contrast in enumerate(contrasts)]
        table_of(folder / "volumes.csv", ("id", "age", "Stem [35] mm3", "qc", "contrast"), rows)
        panel.ui.comparedPath.currentPath = str(folder)
        host.pump()
        assert [panel.ui.testComboBox.itemText(n) for n in range(1, panel.ui.testComboBox.count)] == offered


def test_a_known_contrast_follows_the_verdict(host):
    label, node = host.open("GeodesicFlow").ui.applyVerdict, slicer.mrmlScene.AddNewNodeByClass("vtkMRMLTableNode")
    for contrast, words in (("FLAIR", " Contrast: FLAIR."), ("unknown", "")):
        show_quality(label, set_quality(node, {"qc": "pass", "contrast": contrast}))
        assert label.text == f"Quality check passed.{words}"


def test_change_takes_the_chosen_contrast(host, finish, coarse, tmp_path, monkeypatch):
    def command(*words):
        given.extend(words)
        raise brainshape.InputError("visits", "this test goes no further", "Stop")

    brainshape.add(tmp_path / "c", [(coarse / "atlas1.nii.gz", coarse / "atlas1_labels.nii.gz")])
    monkeypatch.setattr(study_logic, "Command", command)
    panel, image, given = host.open("GeodesicFlow"), brainshape.read_image(coarse / "target.nii.gz"), []
    panel.ui.collectionPath.currentPath = str(tmp_path / "c")
    host.pick(panel.ui.taskTabs, "Change")
    panel.setNodes(EarlierVisit=add_image(image, "earlier"), LaterVisit=add_image(image, "later"))
    choose(panel, "Contrast", "PD")
    finish(panel, panel.ui.changeButton)
    assert given[given.index("--contrast") + 1] == "PD"
