"""Slicer module: landmark warps that cannot fold, and distances between shapes."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

from brainshape._core.errors import BrainShapeError, Cancelled
from brainshape._core.results import rounded
from brainshape._slicer.nodes.geometry import flipped
from brainshape._slicer.nodes.markups import landmarks_from_node
from brainshape._slicer.nodes.tables import table_from_node
from brainshape._slicer.panels.panel import CHECK, CHOICE, PATH, REAL, TEXT, Panel, Rows, open_report, reason_from
from brainshape._slicer.runtime.follower import Follower
from brainshape._slicer.runtime.jobs import Job
from brainshape._slicer.warp.example import Twist, add_twist
from brainshape._slicer.warp.logic import Population, WarpLogic, check_lists
from brainshape._slicer.warp.scene import Warp, lies_under, warp_of
from brainshape._workflows.common.choices import ALIGNMENTS, KERNELS

_BALL = ("BallR", "BallA", "BallS", "BallRadius")
_KERNELS = ("default", *KERNELS)


class GISWarp(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("GIS Warp")
        parent.categories = [translate("qSlicerAbstractCoreModule", "BrainShape")]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Carries one list of points onto another by a warp that does not fold, and measures how far apart the two "
            "shapes are. Drag a point and the warp follows. To try it, press Load an example. For research only."
        )
        parent.acknowledgementText = _("It builds on the geodesic interpolating splines of Twining and Marsland.")


class GISWarpLogic(WarpLogic):
    """Warps one point list onto another, and compares shapes.

    Example:
        >>> warp = logic.warp(sourceNode, targetNode)
        >>> volumeNode.SetAndObserveTransformNodeID(warp.transform.GetID())
    """

    def loadTwist(self) -> Twist:
        return add_twist()


class GISWarpWidget(Panel):
    logicClass = GISWarpLogic

    def setupPanel(self) -> None:
        ui = self.ui
        self.shapeRows, self.follower = Rows(ui.shapesTable), Follower(self._startFollowing, self._onFollowed)
        self._asked: dict[str, Any] | None = None
        self._ballBoxes = ui.ballRSpinBox, ui.ballASpinBox, ui.ballSSpinBox, ui.ballRadiusSpinBox
        self.bindNode("Source", ui.sourceSelector)
        self.bindNode("Target", ui.targetSelector)
        self.bindNode("Moved", ui.movedSelector)
        for name, box, choices in (("Kernel", ui.kernelComboBox, _KERNELS), ("Align", ui.alignComboBox, ALIGNMENTS)):
            box.addItems(list(choices))
            self.bind(name, box, CHOICE)
        for name, box in zip(_BALL, self._ballBoxes, strict=True):
            self.bind(name, box, REAL)
        self.bind("FixedBall", ui.fixedBallCheckBox, CHECK)
        self.bind("Planar", ui.planarCheckBox, CHECK)
        self.bind("Inexact", ui.inexactSpinBox, REAL)
        self.bind("Time", ui.timeSlider, REAL)
        self.bind("Follow", ui.followCheckBox, CHECK)
        self.bind("ShowBall", ui.ballCheckBox, CHECK)
        self.bind("ShowPaths", ui.pathsCheckBox, CHECK)
        self.bind("Shapes", ui.shapesPath, PATH)
        self.bind("Label", ui.labelLineEdit, TEXT)
        self.addAction(ui.exampleButton, self.onExample, lambda: None)
        self.addAction(ui.warpButton, self.onWarp, self.listsProblem, ui.warpReason)
        self.addAction(ui.moveButton, self.onMove, self.moveProblem)
        self.addAction(ui.compareButton, self.onCompare, self.shapesProblem, ui.compareReason)
        self.addAction(ui.chartButton, self.onChart, self.needs("Chart"))
        self.addAction(ui.reportButton, lambda: open_report(self.node("Report")), self.needs("Report"))
        for box in (ui.ballCheckBox, ui.pathsCheckBox):
            box.connect("toggled(bool)", lambda _: self._showModels())
        ui.followCheckBox.connect("toggled(bool)", lambda on: None if on else self.follower.stop())
        self.addObserver(slicer.mrmlScene, slicer.mrmlScene.StartCloseEvent, self._stopFollowing, priority=1.0)

    def cleanup(self) -> None:
        self._stopFollowing()
        super().cleanup()

    def exit(self) -> None:
        """The warp goes on following its points, which are often dragged from the Markups module."""

    def updatePanel(self) -> None:
        ui, warp, moved = self.ui, self.warp(), self.node("Moved")
        self._keepUp(warp)
        for box in self._ballBoxes:
            box.enabled = self.setting("FixedBall")
        ui.distanceLabel.text = _summary(warp)
        ui.moveButton.text = "Release" if warp and moved and lies_under(moved, warp.transform) else "Move"
        header, rows = table_from_node(self.node("Distances")) if self.node("Distances") else ([], [])
        self.shapeRows.show(header, rows)
        ui.shapesTable.visible = bool(rows)

    def warp(self) -> Warp | None:
        """The last warp, if it is of the chosen lists. One of other lists is left as it is."""
        warp, lists = warp_of(self.node("Transform")), (self.node("Source"), self.node("Target"))
        return warp if warp and all(lists) and (warp.source, warp.target) == lists else None

    def listsProblem(self) -> str | None:
        for role in ("Source", "Target"):
            if not self.node(role):
                return f"Choose the {role.lower()} points."
        warp = self.warp()
        check_lists(self.node("Source"), self.node("Target"), warp and warp.transform)
        return None

    def moveProblem(self) -> str | None:
        return None if self.warp() and self.node("Moved") else "There is no warp yet, or nothing to move."

    def shapesProblem(self) -> str | None:
        return None if self.setting("Shapes").strip() else "Choose a folder of landmark files, or a collection."

    def onExample(self) -> None:
        twist = self.logic.loadTwist()
        nodes = {"Source": twist.source, "Target": twist.target, "Moved": twist.volume}
        for role, node in nodes.items():
            self.setNode(role, node)
        self.setSetting("Shapes", str(twist.shapes))
        self.setSetting("Label", "")
        slicer.util.setSliceViewerLayers(background=twist.volume, foreground=None, fit=True)
        self.showStatus("Loaded two rings of points, and chequers to warp. Press Warp, then Move.")

    def onWarp(self) -> None:
        def show(warp: Warp) -> str:
            self.setNode("Transform", warp.transform)
            self._showModels()
            self._noteBall(warp)
            return f"The transform is {warp.transform.GetName()!r}."

        self.follower.stop()
        self._asked = self._request()
        self.run(self.logic.warp, self.node("Source"), self.node("Target"), then=show, **self._options())

    def onMove(self) -> None:
        transform, node = self.warp().transform, self.node("Moved")
        # The warp starts from where the views show the node, so it goes above any parents.
        while node.GetParentTransformNode() not in (None, transform):
            node = node.GetParentTransformNode()
        node.SetAndObserveTransformNodeID(None if node.GetParentTransformNode() else transform.GetID())
        self.refresh()

    def onCompare(self) -> None:
        def show(population: Population) -> str:
            nodes = {"Distances": population.table, "Chart": population.chart, "Report": population.report}
            for role, node in nodes.items():
                self.setNode(role, node)
            return f"Compared {population.table.GetNumberOfRows()} shapes. The farthest from the mean come first."

        self.run(
            self.logic.shapes, self.setting("Shapes").strip(), label=self.setting("Label").strip() or None, then=show
        )

    def onChart(self) -> None:
        slicer.modules.plots.logic().ShowChartInLayout(self.node("Chart"))

    def _options(self) -> dict[str, Any]:
        warp = self.warp()
        return {
            "kernel": self.setting("Kernel") if self.setting("Kernel") in KERNELS else None,
            "ballRas": [self.setting(name) for name in _BALL] if self.setting("FixedBall") else None,
            "planar": self.setting("Planar"),
            "align": self.setting("Align"),
            "inexactMm": self.setting("Inexact"),
            "time": self.setting("Time"),
            "into": warp and warp.transform,
        }

    def _showModels(self) -> None:
        if warp := self.warp():
            for model, name in ((warp.ball, "ShowBall"), (warp.paths, "ShowPaths")):
                if model:
                    model.SetDisplayVisibility(self.setting(name))

    def _noteBall(self, warp: Warp) -> None:
        """Ticking the box then keeps the ball that was chosen."""
        if not self.setting("FixedBall"):
            for name, mm in zip(_BALL, warp.ballRas, strict=True):
                self.setSetting(name, rounded(mm, 2))

    # Following the points

    def _request(self) -> dict[str, Any]:
        """All that the warp depends on. Markups also send events when a point is only hovered over or selected."""
        lists = [landmarks_from_node(self.node(role)) for role in ("Source", "Target")]
        return self._options() | {"into": None, "points": [(m.names, m.points_lps.tobytes()) for m in lists]}

    def _keepUp(self, warp: Warp | None) -> None:
        dragEnded = slicer.vtkMRMLMarkupsNode.PointEndInteractionEvent
        self.watch((), dragEnded, self._onDragEnded)
        if self.job is not None:
            return
        if warp is None or reason_from(self.listsProblem):
            self.follower.stop()
            self._asked = self._asked if warp else None
            return
        self.watch({warp.source, warp.target}, dragEnded, self._onDragEnded)
        request = self._request()
        if self._asked is None:  # as after loading a scene, whose warp stands until something changes
            self._asked = request
        elif request != self._asked and (self.setting("Follow") or request["time"] != self._asked["time"]):
            self._asked = request
            self.follower.changed()

    def _onDragEnded(self, *_: object) -> None:
        self.refresh()
        self.follower.settle()

    def _startFollowing(self, preview: bool) -> Job:
        return self.logic.warp(self.node("Source"), self.node("Target"), preview=preview, wait=False, **self._options())

    def _onFollowed(self, job: Job) -> None:
        if not job.done:
            self.showStatus("Updating the warp. Untick Follow changes to stop.")
        elif job.error is None:
            self.showStatus("\n".join(f"Warning: {warning}" for warning in job.warnings))
            self._noteBall(job.result)
            self.refresh()
        elif isinstance(job.error, Cancelled):
            self.showStatus("")
        else:  # no dialog, which would interrupt the drag
            cause = job.error if isinstance(job.error, BrainShapeError | OSError) else repr(job.error)
            self.showStatus(f"The warp was not updated. {cause}")

    def _stopFollowing(self, *_: object) -> None:
        self.follower.stop()
        self._asked = None


def _summary(warp: Warp | None) -> str:
    if warp is None:
        return "No warp yet"
    notes = ["coarse preview"] * warp.preview + ["did not converge"] * (not warp.converged)
    return ", ".join([f"{warp.distance:.4g}, in a ball of radius {warp.ballRas[3]:.3g} mm", *notes])


class GISWarpTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_theWarpJoinsThePoints()

    def test_theWarpJoinsThePoints(self) -> None:
        logic = GISWarpLogic()
        twist = logic.loadTwist()
        back = logic.warp(twist.source, twist.target).transform.GetTransformFromParent()
        source, target = (flipped(landmarks_from_node(node).points_lps) for node in (twist.source, twist.target))
        self.assertLess(np.abs([back.TransformPoint(point) for point in target] - source).max(), 0.2)
        self.delayDisplay("The warp joins each pair of points.")
