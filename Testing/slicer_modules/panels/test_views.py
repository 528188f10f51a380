"""What the real views show after each of the panels' actions."""

import numpy as np
import pytest
import slicer
from host import dialogs
from host.driving import cells, choose, legend_of
from host.pythonqt import unwrap
from pydicom.sr.codedict import codes

import brainshape
from brainshape._slicer.flow import results
from brainshape._slicer.nodes import terminology
from brainshape._slicer.nodes.geometry import FLIP
from brainshape._slicer.nodes.parts import own, part_of
from brainshape._slicer.nodes.segmentations import add_segmentation, labels_from_node
from brainshape._slicer.nodes.volumes import add_image, image_from_node

pytestmark = pytest.mark.usefixtures("one_worker")
LEGEND = np.s_[:, 355:]  # which lies beside the brain
MIDDLE = np.s_[:, :345]


def values_on_view(host, volume, view="Red"):
    """A volume's value under each pixel."""
    image = image_from_node(volume)
    matrix = image.grid.lps_to_index @ FLIP
    index = np.rint(host.places_ras(view) @ matrix[:3, :3].T + matrix[:3, 3]).astype(int)
    inside = ((index >= 0) & (index < image.grid.size)).all(axis=-1)
    return np.where(inside, image.voxels[tuple(np.moveaxis(index * inside[..., None], -1, 0)[::-1])], 0)


def colored(pixels):
    return np.ptp(pixels.astype(int), axis=-1) > 25


def assert_in_view(host, volume, channel=1):
    """The scan fills much of every slice view, and is what is drawn there."""
    for view in ("Red", "Green", "Yellow"):
        values, pixels = values_on_view(host, volume, view)[MIDDLE], host.pixels(view)[MIDDLE]
        assert np.mean(values > 0) > 0.15 and np.corrcoef(values.ravel(), pixels[..., channel].ravel())[0, 1] > 0.7


def assert_on_the_brain(host, scan):
    overlay, brain = colored(host.pixels())[MIDDLE], values_on_view(host, scan)[MIDDLE] > 0
    assert overlay[brain].mean() > 0.1 and brain[overlay].mean() > 0.9


def legend_colors(host):
    """The colors at the top and at the bottom of the legend's bar, or None if there is none."""
    pixels = host.pixels()[LEGEND]
    column = pixels[:, colored(pixels).sum(axis=0).argmax()]
    return column[colored(column)][[2, -3]].astype(int) if colored(column).sum() > 40 else None


def show(panel, words):
    box = panel.ui.viewComboBox
    unwrap(box).activated.emit(next(n for n in range(box.count) if words in box.itemText(n)))


@pytest.fixture
def flow(host, load, collection):
    panel = host.open("GeodesicFlow")
    panel.ui.scanSelector.setCurrentNode(load("target"))
    panel.ui.collectionPath.currentPath, panel.ui.countSpinBox.value = str(collection), 2
    return panel


def test_labels_confidence_and_mask(host, flow, finish):
    finish(flow, flow.ui.applyButton)
    scan = flow.node("Scan")
    assert_in_view(host, scan)
    assert_on_the_brain(host, scan)
    show(flow, "Confidence")
    doubtful = values_on_view(host, flow.node("Confidence"))
    red, green, blue = host.pixels()[MIDDLE][((doubtful > 0) & (doubtful < 0.9))[MIDDLE]].mean(axis=0)
    assert red > 150 and green > blue + 30 and legend_colors(host)[:, 0].min() > 240
    show(flow, "mask")
    assert legend_colors(host) is None
    assert_on_the_brain(host, scan)
    flow.ui.volumesTable.selectRow([row[0] for row in cells(flow.ui.volumesTable)].index("Left putamen"))
    assert host.places_ras()[175, 210, 0] < -10


def test_a_click_on_a_row_takes_the_views_back_from_other_results(host, flow, finish, load, collection):
    finish(flow, flow.ui.applyButton)
    host.click(flow.ui.show3DButton)
    flow.ui.volumesTable.selectRow(3)
    before, in_3d = host.pixels(), colored(host.pixels("3D")).mean()
    other = host.open("AttributeMatch")
    other.setNodes(Template=flow.node("Scan"), Subject=load("atlas1"))
    finish(other, other.ui.registerButton)
    other = host.open("GISWarp")
    choose(other, "Task", "population")
    other.ui.shapesPath.currentPath, other.ui.labelLineEdit.text = str(collection), "Left putamen"
    finish(other, other.ui.compareButton)
    assert not flow.node("Segmentation").GetDisplayVisibility()
    host.open("GeodesicFlow")
    for row in (2, 3):
        flow.ui.volumesTable.selectRow(row)
    assert np.array_equal(host.pixels(), before)
    for _ in range(2):
        host.click(flow.ui.show3DButton)
    assert colored(host.pixels("3D")).mean() == pytest.approx(in_3d, rel=0.05)


def test_a_change_has_its_legend_and_no_rim(host, flow, finish, load):
    flow.setNodes(EarlierVisit=flow.node("Scan"), LaterVisit=load("target"))
    choose(flow, "Task", "change")
    finish(flow, flow.ui.changeButton)
    assert_in_view(host, part_of(flow.node("Change"), "Halfway"))
    assert colored(host.pixels())[MIDDLE].sum() == 0  # nothing has changed
    top, bottom = legend_colors(host)
    assert top.argmax() == 0 and bottom.argmax() == 2


def test_a_study_its_plots_and_then_3d(host, flow, finish, cohort, tmp_path):
    rows = [f"s{n},{cohort / f'atlas{n}.nii.gz'},{20 * n}" for n in range(1, 5)]
    (tmp_path / "scans.csv").write_text(
        "\n".join(["id,image,age", *rows, f"{'sub-0_' * 9},{cohort / 'target.nii.gz'},9"])
    )
    flow.ui.scansPath.currentPath, flow.ui.outputPath.currentPath = str(tmp_path / "scans.csv"), str(tmp_path / "out")
    choose(flow, "Task", "study")
    finish(flow, flow.ui.studyButton)
    finish(flow, flow.ui.nextButton)
    assert_in_view(host, flow.node("ReviewedScan"))
    assert_on_the_brain(host, flow.node("ReviewedScan"))
    assert flow.ui.resultsSection.text == "Results of sub-0_sub-0_sub-0_s…"
    choose(flow, "Task", "compare")
    flow.ui.testComboBox.currentText = "age"
    finish(flow, flow.ui.compareButton)
    for row in range(0, flow.ui.effectsTable.rowCount, 4):
        flow.ui.effectsTable.selectRow(row)
        pixels = host.pixels("Plot").astype(int)
        assert (pixels[..., 2] - pixels[..., 0] > 60).sum() > 100  # five blue dots
    host.click(flow.ui.effectsButton)
    pixels = host.pixels()[MIDDLE].astype(int)
    assert pixels.mean() > 30 and (pixels[..., 2] - pixels[..., 0] > 150).mean() < 0.002
    assert legend_colors(host) is not None
    choose(flow, "Task", "study")
    slicer.app.layoutManager().setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpPlotView)
    host.click(flow.ui.show3DButton)
    assert slicer.app.layoutManager().layout == slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView
    assert colored(host.pixels("3D")).mean() > 0.03


def test_a_registration_far_from_the_views_is_shown_in_two_colors(host, finish, load, cohort):
    image = brainshape.read_image(cohort / "atlas1.nii.gz")
    matrix = image.grid.index_to_lps.copy()
    matrix[:3, 3] += 400
    fixed = add_image(brainshape.Image(image.voxels, brainshape.Grid(image.grid.size, matrix)), "far")
    panel = host.open("AttributeMatch")
    panel.setNodes(Template=fixed, Subject=load("target"))
    finish(panel, panel.ui.registerButton)
    assert_in_view(host, fixed, channel=1)
    assert_in_view(host, panel.node("Warped"), channel=0)
    host.click(panel.ui.beforeButton)
    assert host.pixels()[..., 0].max() < 5 and host.pixels()[..., 1].max() > 100  # the moving scan lies elsewhere
    host.click(panel.ui.jacobianButton)
    assert fixed.GetDisplayNode().GetColorNodeID() == "vtkMRMLColorTableNodeGrey" and legend_colors(host) is not None


def test_matched_points_lie_on_their_scan(host, finish, load, cohort):
    panel = host.open("AttributeMatch")
    panel.setNodes(
        Template=load("atlas1"),
        Subject=load("target"),
        Landmarks=slicer.util.loadMarkups(str(cohort / "atlas1.mrk.json")),
    )
    choose(panel, "Task", "match")
    finish(panel, panel.ui.matchButton)
    panel.ui.matchesTable.selectRow(3)
    assert_in_view(host, panel.node("Subject"))
    assert colored(host.pixels())[172:178, 207:213].all() and 0 < float(cells(panel.ui.matchesTable)[3][3]) < 15


def test_each_overlaid_match_replaces_the_last(host, finish, load, collection):
    panel = host.open("BrainShapeSearch")
    panel.ui.collectionPath.currentPath = str(collection)
    panel.setNode("Query", load("target"))
    finish(panel, panel.ui.searchButton)
    shown = []
    for row in (0, 1, 0):
        panel.ui.matchesTable.selectRow(row)
        finish(panel, panel.ui.loadButton)
        shown.append(host.pixels())
    assert np.array_equal(shown[0], shown[2]) and not np.array_equal(shown[0], shown[1])
    assert_on_the_brain(host, panel.node("Query"))


def test_a_warps_lists_differ_in_color_and_a_shape_study_shows_its_surface(host, finish, collection):
    panel = host.open("GISWarp")
    host.click(panel.ui.exampleButton)
    source, target = (panel.node(role).GetDisplayNode() for role in ("Source", "Target"))
    source.SetSelectedColor(target.GetSelectedColor())
    finish(panel, panel.ui.warpButton)
    assert {0, 1} <= set(host.pixels()[colored(host.pixels())].argmax(axis=-1).tolist())
    assert source.GetSelectedColor() != target.GetSelectedColor()
    slicer.mrmlScene.Clear(0)
    host.pump()
    choose(panel, "Task", "population")
    panel.ui.shapesPath.currentPath, panel.ui.labelLineEdit.text = str(collection), "Left putamen"
    panel.ui.testLineEdit.text = "age"
    assert "age: p = " in finish(panel, panel.ui.compareButton)
    assert np.mean(part_of(panel.node("Distances"), "Surface").GetMesh().GetBounds()[:2]) < -10  # on the left, in RAS
    assert colored(host.pixels("3D"))[100:250, 130:290].mean() > 0.05


def test_damage_is_marked_shown_and_can_be_corrected(host, finish, real_brains, real_atlases):
    image, labels = real_brains[3]
    centre = np.argwhere(labels.voxels == 113).mean(axis=0)
    cavity = np.linalg.norm(np.moveaxis(np.indices(image.grid.shape), 0, -1) - centre, axis=-1) < 12
    fluid = np.median(image.voxels[labels.voxels == 52])
    scan = add_image(brainshape.Image(np.where(cavity & (image.voxels > 0), fluid, image.voxels), image.grid), "ill")
    panel = host.open("GeodesicFlow")
    panel.ui.collectionPath.currentPath = str(real_atlases)
    panel.setNode("Scan", scan)
    finish(panel, panel.ui.applyButton)
    names = [row[0] for row in cells(panel.ui.volumesTable)]
    panel.ui.volumesTable.selectRow(next(n for n, name in enumerate(names) if name.startswith("⚠ Left CO")))
    assert "touched by it" in panel.statusLabel.text or "doubtful" in panel.statusLabel.text
    assert host.pixels()[175, 210].argmin() == 1 and values_on_view(host, scan)[175, 210] == pytest.approx(fluid)
    host.click(panel.ui.editButton)
    damage = slicer.util.getModuleWidget("SegmentEditor").editor.segmentationNode()
    assert damage.GetName() == "ill damage" and panel.node("Exclude") is damage
    assert "masks from Advanced: ill damage" in finish(host.open("GeodesicFlow"), panel.ui.applyButton)
    own(
        panel.node("Segmentation"),
        Damage=add_segmentation(brainshape.LabelMap((labels.voxels == 4).view(np.uint8), image.grid), "more"),
    )
    panel.refresh()
    panel.results.view("Damage")
    host.click(panel.ui.editButton)
    first, both = (labels_from_node(one, image.grid).voxels != 0 for one in (damage, panel.node("Exclude")))
    assert both[first].all() and both.sum() > first.sum()
    segment = panel.node("Segmentation").GetSegmentation().GetSegment("Label_48")
    assert "~SCT^5366008^Hippocampus~SCT^7771000^Left~" in segment.GetTerminology()


def test_three_clicks_put_named_segments_on_slicers_sample_head(host, finish, data, real_atlases):
    slicer.app.userSettings().setValue("BrainShape/LastCollection", str(real_atlases))
    slicer.mrmlScene.Clear(0)
    scan, host.clicks = slicer.util.loadVolume(str(data / "heads/mrhead_T1.nii.gz")), 0
    panel = host.open("GeodesicFlow")
    finish(panel, panel.ui.applyButton)
    host.click(panel.ui.show3DButton)
    assert host.clicks == 3 and colored(host.pixels("3D")).mean() > 0.03
    panel.ui.volumesTable.selectRow([row[0] for row in cells(panel.ui.volumesTable)].index("Left Lateral Ventricle"))
    overlay, values = colored(host.pixels()), values_on_view(host, scan)
    assert overlay.mean() > 0.08 and np.mean(values[overlay] > 5) > 0.97
    assert values[173:178, 208:213].mean() < 0.6 * np.median(values[overlay])  # fluid is dark


def test_a_route_that_reaches_nothing_has_words_in_its_legend(host, cohort, tmp_path):
    image = brainshape.read_image(cohort / "target.nii.gz")
    brainshape.write(
        brainshape.LabelMap(np.where(image.voxels > 0, 255, 1).astype(np.uint8), image.grid), tmp_path / "s.nii"
    )
    steps = results._add_steps(tmp_path / "s.nii", "steps", None)
    assert legend_of(steps).GetLabelFormat() == "%s"


def test_the_codes_are_dicoms():
    listed = {
        (code.value, code.meaning.casefold())
        for group in (codes.cid7153, codes.cid244)
        for code in group.concepts.values()
    }
    ours = {
        (value, meaning.casefold()) for value, meaning in (*terminology.TYPES.values(), *terminology.SIDES.values())
    }
    assert ours <= listed


def test_a_report_that_no_browser_opens_says_where_it_is(host, flow, finish, monkeypatch):
    finish(flow, flow.ui.applyButton)
    monkeypatch.setattr(dialogs.QDesktopServices, "openUrl", lambda url: False)
    host.click(flow.ui.reportButton)
    assert "Documents/BrainShape reports/target" in flow.statusLabel.text
