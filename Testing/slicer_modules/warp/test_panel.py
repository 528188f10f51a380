"""GISWarp, as a user drives it."""

import re
import sys

import numpy as np
import pytest
import slicer
from host.driving import cells, choose, complaints
from support import turn

import brainshape
from brainshape._slicer.nodes.markups import add_landmarks
from brainshape._slicer.nodes.tables import table_from_node
from brainshape._slicer.runtime import follower
from brainshape._slicer.runtime.commands import Command

pytestmark = pytest.mark.usefixtures("one_worker")


@pytest.fixture
def panel(host, finish, monkeypatch):
    """With the example warped."""
    monkeypatch.setitem(sys.modules, "h5py", None)  # Slicer has none
    panel = host.open("GISWarp")
    assert (panel.ui.warpButton.enabled, panel.ui.warpReason.text) == (
        False,
        "Choose or place the points to warp from.",
    )
    host.click(panel.ui.exampleButton)
    assert finish(panel, panel.ui.warpButton).startswith("The warp is ready")
    return panel


@pytest.fixture
def commands(monkeypatch):
    """The words of each command that reaches the worker."""
    sent, start = [], Command.start
    monkeypatch.setattr(Command, "start", lambda self: (sent.append(self._words), start(self)))
    return sent


def points_ras(node):
    return slicer.util.arrayFromMarkupsControlPoints(node, world=True)


def miss_mm(warp, ends_ras=None):
    back = warp.transform.GetTransformFromParent()
    starts = [back.TransformPoint(end) for end in (points_ras(warp.target) if ends_ras is None else ends_ras)]
    return np.linalg.norm(starts - points_ras(warp.source), axis=1).max()


def paths_ras(warp):
    return slicer.util.arrayFromModelPoints(warp.paths).reshape(8, -1, 3)


def settle(host, panel):
    host.pump()
    host.pump_until(lambda: not panel.follower.busy)
    return panel.warp()


def test_warp_move_save_and_slide(host, panel, commands, put_under, tmp_path):
    ui, warp = panel.ui, panel.warp()
    assert miss_mm(warp) < 0.2
    np.testing.assert_allclose(paths_ras(warp)[:, 0], points_ras(warp.source), atol=0.01)
    np.testing.assert_allclose(paths_ras(warp)[:, -1], points_ras(warp.target), atol=0.1)
    assert ui.distanceLabel.text.startswith(f"{warp.distance:.4g} (boundary")
    ahead = [warp.transform.GetTransformToParent().TransformPoint(start) for start in points_ras(warp.source)]
    np.testing.assert_allclose(ahead, points_ras(warp.target), atol=0.2)
    parent = put_under(panel.node("Moved"), turn((0, 0, 1), 0, (1, 0, 0)))
    host.click(ui.moveButton)
    assert (parent.GetParentTransformNode(), ui.moveButton.text) == (warp.transform, "Undo")
    ui.ballCheckBox.checked = False
    assert (warp.ball.GetDisplayVisibility(), warp.paths.GetDisplayVisibility()) == (0, 1)

    assert slicer.util.saveScene(str(tmp_path / "scene.mrb"))
    slicer.mrmlScene.Clear(0)
    host.pump()
    assert ui.distanceLabel.text == "No warp yet"
    slicer.util.loadScene(str(tmp_path / "scene.mrb"))
    loaded = settle(host, panel)
    assert (loaded.distance, commands, miss_mm(loaded) < 0.2) == (warp.distance, [], True)

    ui.followCheckBox.checked, ui.timeSlider.value = False, 0.0
    panel.follower.settle()
    start = settle(host, panel)
    assert (start.transform, start.preview) == (loaded.transform, False)
    assert miss_mm(start, points_ras(start.source)) < 0.01
    host.click(ui.moveButton)
    assert panel.node("Moved").GetParentTransformNode().GetParentTransformNode() is None


def test_a_drag_coalesces_and_ends_exactly(host, panel, commands, node_ids, monkeypatch):
    monkeypatch.setattr(follower, "_REST_MS", 600_000)
    first, before = panel.warp(), node_ids()
    target, (r, a, s) = first.target, points_ras(first.target)[0]
    target.SetNthControlPointSelected(0, False)
    host.pump()
    assert not panel.follower.busy
    with monkeypatch.context() as slow_worker:
        slow_worker.setattr(Command, "poll", lambda self: False)
        for mm in range(1, 9):
            target.SetNthControlPointPosition(0, r, a, s + mm)
            host.pump_until(lambda: commands)
    host.pump_until(lambda: paths_ras(panel.warp())[0, -1, 2] > s + 7.5)
    assert ["--preview" in words for words in commands] == [True, True]
    assert "coarse preview" in panel.ui.distanceLabel.text

    target.InvokeEvent(target.PointEndInteractionEvent)
    exact = settle(host, panel)
    assert (len(commands), exact.preview, node_ids()) == (3, False, before)
    assert (miss_mm(exact) < 0.2, exact.distance > first.distance) == (True, True)

    target.SetNthControlPointPosition(0, r, a, s)
    host.pump()
    slicer.mrmlScene.Clear(0)
    host.pump()
    assert not panel.follower.busy


def test_a_given_ball_and_bad_points(host, panel):
    ui, chosen = panel.ui, panel.warp().ballRas
    assert ui.ballRadiusSpinBox.value == pytest.approx(chosen[3], abs=0.01)
    ui.fixedBallCheckBox.checked = True
    ui.ballRSpinBox.value, ui.ballASpinBox.value, ui.ballSSpinBox.value, ui.ballRadiusSpinBox.value = 5, -3, 2, 60
    warp = settle(host, panel)
    assert warp.ballRas == pytest.approx([5, -3, 2, 60])
    np.testing.assert_allclose(warp.ball.GetPolyData().GetBounds(), (-55, 65, -63, 57, -58, 62), atol=0.5)

    warp.target.SetNthControlPointPosition(5, 90, 0, 0)
    assert settle(host, panel).distance == warp.distance
    assert panel.statusLabel.text.startswith("The warp was not updated.")
    assert "Outer2" in panel.statusLabel.text and not re.search(r"\bball\b", panel.statusLabel.text)
    warp.source.SetAndObserveTransformNodeID(warp.transform.GetID())
    settle(host, panel)
    assert (ui.warpButton.enabled, "lies under the warp" in complaints(panel)["sourceSelector"]) == (False, True)


def test_a_coronal_warp_after_an_alignment(panel, put_under):
    source, target = panel.node("Source"), panel.node("Target")
    put_under(source, turn((1, 0, 0), 90, (7, 0, 0)))
    put_under(target, turn((1, 0, 0), 90, (0, 0, 0)))
    panel.ui.followCheckBox.checked = False
    warp = panel.logic.warp(source, target, planar=True, align="rigid")
    assert miss_mm(warp) < 0.2
    across_mm = np.linalg.norm((slicer.util.arrayFromModelPoints(warp.ball) - warp.ballRas[:3])[:, ::2], axis=1)
    np.testing.assert_allclose(across_mm, warp.ballRas[3], atol=0.01)


def test_the_population_ranks_the_odd_shape_first(host, finish):
    panel = host.open("GISWarp")
    ui = panel.ui
    choose(panel, "Task", "population")
    assert (ui.compareButton.enabled, ui.chartButton.enabled) == (False, False)
    host.click(ui.exampleButton)
    assert finish(panel, ui.compareButton).startswith("Compared 12 shapes")
    first = panel.node("Distances")
    finish(panel, ui.compareButton)
    assert (cells(ui.shapesTable)[0][::3], panel.node("Distances")) == (["twisted", "yes"], first)
    assert len(slicer.util.getNodesByClass("vtkMRMLPlotSeriesNode")) == 1
    series = panel.node("Chart").GetPlotSeriesNode()
    assert {series.GetXColumnName(), series.GetYColumnName()} < set(table_from_node(series.GetTableNode())[0])
    layout = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLayoutNode")
    host.click(ui.chartButton)
    assert slicer.app.applicationLogic().GetSelectionNode().GetActivePlotChartID() == panel.node("Chart").GetID()
    slicer.mrmlScene.RemoveNode(layout)
    host.click(ui.reportButton)
    assert len(host.opened_urls) == 1


def test_the_report_of_shapes_names_their_nodes(host):
    logic, names = host.open("GISWarp").logic, ["ring one", "ring (2)", "Zoë", "ring-4"]
    files = sorted(logic.loadTwist().shapes.iterdir())
    lists = [add_landmarks(brainshape.read_landmarks(file), name) for name, file in zip(names, files, strict=False)]
    population = logic.shapes(lists)
    assert {population.table.GetCellText(n, 0) for n in range(4)} == set(names)
    report = population.report.GetText()
    assert all(name in report for name in names) and slicer.app.temporaryPath not in report
