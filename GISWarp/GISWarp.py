"""Slicer module: landmark warps that cannot fold, and distances between shapes."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

from brainshape._core.errors import BrainShapeError, Cancelled
from brainshape._core.results import rounded
from brainshape._slicer.nodes.geometry import flipped, lies_under
from brainshape._slicer.nodes.markups import landmarks_from_node, tell_apart
from brainshape._slicer.nodes.tables import records_of
from brainshape._slicer.panels.bindings import CHECK, PATH, REAL, TEXT
from brainshape._slicer.panels.panel import Panel, as_warnings, reason_from
from brainshape._slicer.panels.rows import Rows
from brainshape._slicer.panels.self_test import SelfTest
from brainshape._slicer.panels.views import open_report, show_chart, show_in_3d, show_layers
from brainshape._slicer.runtime.follower import Follower
from brainshape._slicer.runtime.jobs import Job
from brainshape._slicer.warp.example import Twist, add_twist
from brainshape._slicer.warp.logic import Population, WarpLogic, check_lists
from brainshape._slicer.warp.scene import Warp, warp_of
from brainshape._workflows.inputs.choices import KERNELS

_BALL = ("BallR", "BallA", "BallS", "BallRadius")


class GISWarp(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Warp and Compare Shapes (GIS Warp)")
        parent.categories = [
            translate("qSlicerAbstractCoreModule", "BrainShape"),
            translate("qSlicerAbstractCoreModule", "Registration"),
            translate("qSlicerAbstractCoreModule", "Shape Analysis"),
        ]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Carries one list of points onto another by a warp that does not fold, and measures how far apart the two "
            "shapes are. Drag a point and the warp follows. To try it, press Load example. For research only."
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
    logicClass, manualHeading = GISWarpLogic, "Warp points and find unusual shapes"

    def setupPanel(self) -> None:
        ui = self.ui
        self.shapeRows, self.follower = Rows(ui.shapesTable), Follower(self._startFollowing, self._onFollowed)
        self._lastRequest: dict[str, Any] | None = None
        self._ballBoxes = ui.ballRSpinBox, ui.ballASpinBox, ui.ballSSpinBox, ui.ballRadiusSpinBox
        self.bindNode("Source", ui.sourceSelector)
        self.bindNode("Target", ui.targetSelector)
        self.bindNode("Moved", ui.movedSelector)
        self.bindNode("Transform", ui.transformSelector, outputOf=("Source", "Target"))
        self.bindNode("Distances", ui.distancesSelector)
        kernels = {"default": _("Automatic"), "triharmonic": _("Triharmonic"), "biharmonic": _("Biharmonic")}
        alignments = {"none": _("No"), "rigid": _("By pose"), "similarity": _("By pose and size")}
        self.bindChoice("Kernel", ui.kernelComboBox, kernels)
        self.bindChoice("Align", ui.alignComboBox, alignments | {"affine": _("By pose, size and shear")})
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
        self.bind("Test", ui.testLineEdit, TEXT)
        self.complaints.sources |= {"test": ui.testLineEdit, "label": ui.labelLineEdit, "ball": ui.ballRadiusSpinBox}
        self.addPlaceAction(ui.placeSourceButton, "Source")
        self.addPlaceAction(ui.placeTargetButton, "Target")
        self.addAction(ui.warpButton, self.onWarp, self.listsProblem, ui.warpReason)
        self.addAction(ui.moveButton, self.onMove, self.moveProblem)
        self.addAction(ui.compareButton, self.onCompare, self.shapesProblem, ui.compareReason)
        self.addViewAction(ui.chartButton, show_chart, lambda: self.node("Chart"))
        self.addViewAction(ui.reportButton, open_report, lambda: self.node("Report"))
        for box in (ui.ballCheckBox, ui.pathsCheckBox):
            box.connect("toggled(bool)", lambda on: self._showModels())
        ui.followCheckBox.connect("toggled(bool)", lambda on: None if on else self.follower.stop())
        self.addObserver(slicer.mrmlScene, slicer.mrmlScene.StartCloseEvent, self._stopFollowing, priority=1.0)

    def cleanup(self) -> None:
        self._stopFollowing()
        super().cleanup()

    def exit(self) -> None:
        """Keep watching the points when the user leaves, since they are often dragged from the Markups module."""

    def updatePanel(self) -> None:
        ui, warp, moved = self.ui, self.warp(), self.node("Moved")
        self._updateIfChanged(warp)
        tell_apart(self.node("Source"), self.node("Target"))
        for box in self._ballBoxes:
            box.enabled = self.setting("FixedBall")
        ui.distanceLabel.text = _summary(warp)
        ui.moveButton.text = _("Undo") if warp and moved and lies_under(moved, warp.transform) else _("Warp it")
        cells = [
            (row["id"], row["geodesic"], f"{row['mahalanobis']:.1f}", _("yes") * (row["legal"] == "no"))
            for row in records_of(self.node("Distances"), "id", "geodesic", "mahalanobis", "legal")
        ]
        self.shapeRows.show([_("Shape"), _("Warp distance"), _("Statistical"), _("Unusual")], cells)

    def warp(self) -> Warp | None:
        """Return the last warp, if it is of the chosen point lists."""
        warp, lists = warp_of(self.node("Transform")), (self.node("Source"), self.node("Target"))
        return warp if warp and all(lists) and (warp.source, warp.target) == lists else None

    def listsProblem(self) -> str | None:
        if not self.node("Source"):
            return _("Choose or place the points to warp from.")
        if not self.node("Target"):
            return _("Choose or place the points to warp to.")
        check_lists(self.node("Source"), self.node("Target"), self.node("Transform"))
        return None

    def moveProblem(self) -> str | None:
        return None if self.warp() and self.node("Moved") else _("There is no warp yet, or nothing to move.")

    def shapesProblem(self) -> str | None:
        return (
            None
            if self.setting("Shapes").strip()
            else _("Choose a folder of landmark files, a collection, or a study's results.")
        )

    def onExample(self) -> None:
        twist = self.logic.loadTwist()
        self.setNodes(Source=twist.source, Target=twist.target, Moved=twist.volume)
        self.setSetting("Shapes", str(twist.shapes))
        self.setSetting("Label", "")
        show_layers(twist.volume, fit=True)
        self.showStatus(_("Loaded two rings of points, a checkerboard to deform, and twelve shapes. Press Apply."))

    def onWarp(self) -> None:
        def show(warp: Warp) -> str:
            self.setNode("Transform", warp.transform)
            self._showModels()
            self._noteBall(warp)
            return _("The warp is ready. Drag a point, or deform a volume with it.")

        if not warp_of(self.node("Transform")) and not self.mayReplace(self.node("Transform")):
            return
        self.follower.stop()
        self._lastRequest = self._request()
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
            self.setNodes(Distances=population.table, Chart=population.chart, Report=population.report)
            if population.surface:
                show_in_3d(population.surface)
            text = _("Compared {count} shapes.").format(count=population.table.GetNumberOfRows())
            return text if population.p is None else f"{text} {options['test']}: p = {population.p:.2g}."

        options = {"label": self.setting("Label").strip() or None, "into": self.node("Distances")}
        options["test"] = self.setting("Test").strip() or None
        if self.mayReplace(self.node("Distances")):
            self.run(self.logic.shapes, self.setting("Shapes").strip(), then=show, **options)

    def _options(self) -> dict[str, Any]:
        return {
            "kernel": self.setting("Kernel") if self.setting("Kernel") in KERNELS else None,
            "ballRas": [self.setting(name) for name in _BALL] if self.setting("FixedBall") else None,
            "planar": self.setting("Planar"),
            "align": self.setting("Align"),
            "inexactMm": self.setting("Inexact"),
            "time": self.setting("Time"),
            "into": self.node("Transform"),
        }

    def _showModels(self) -> None:
        if warp := self.warp():
            for model, name in ((warp.ball, "ShowBall"), (warp.paths, "ShowPaths")):
                if model:
                    model.SetDisplayVisibility(self.setting(name))

    def _noteBall(self, warp: Warp) -> None:
        """Show the boundary that was chosen automatically in its controls, so that the user can keep it fixed."""
        if not self.setting("FixedBall"):
            for name, mm in zip(_BALL, warp.ballRas, strict=True):
                self.setSetting(name, rounded(mm, 2))

    # Following the points

    def _request(self) -> dict[str, Any]:
        """Return all that the warp depends on, to tell a real change from a point that is only hovered over."""
        lists = [landmarks_from_node(self.node(role)) for role in ("Source", "Target")]
        return self._options() | {"into": None, "points": [(m.names, m.points_lps.tobytes()) for m in lists]}

    def _updateIfChanged(self, warp: Warp | None) -> None:
        """Have the warp computed again if its points or settings have changed, and it is to follow them."""
        dragEnded = slicer.vtkMRMLMarkupsNode.PointEndInteractionEvent
        self.watch((), dragEnded, self._onDragEnded)
        if self.job is not None:
            return
        if warp is None or reason_from(self.listsProblem):
            self.follower.stop()
            self._lastRequest = self._lastRequest if warp else None
            return
        self.watch({warp.source, warp.target}, dragEnded, self._onDragEnded)
        request = self._request()
        if self._lastRequest is None:  # as after loading a scene, whose warp stands until something changes
            self._lastRequest = request
        elif request != self._lastRequest and (self.setting("Follow") or request["time"] != self._lastRequest["time"]):
            self._lastRequest = request
            self.follower.changed()

    def _onDragEnded(self, *event: object) -> None:
        self.refresh()
        self.follower.settle()

    def _startFollowing(self, preview: bool) -> Job:
        return self.logic.warp(self.node("Source"), self.node("Target"), preview=preview, wait=False, **self._options())

    def _onFollowed(self, job: Job) -> None:
        """Show the progress or the outcome of a job that updates the warp."""
        if not job.done:
            self.showStatus(_("Updating the warp."))
        elif job.error is None:
            self.showStatus("\n".join(as_warnings(job)))
            self._noteBall(job.result)
            self.refresh()
        elif isinstance(job.error, Cancelled):
            self.showStatus("")
        else:
            cause = job.error if isinstance(job.error, BrainShapeError | OSError) else repr(job.error)
            self.showStatus(_("The warp was not updated. {cause}").format(cause=cause), failed=True)

    def _stopFollowing(self, *event: object) -> None:
        self.follower.stop()
        self._lastRequest = None


def _summary(warp: Warp | None) -> str:
    """Describe a warp's distance and boundary in one line."""
    if warp is None:
        return _("No warp yet")
    notes = [_("coarse preview")] * warp.preview + [_("did not converge")] * (not warp.converged)
    words = _("{distance:.4g} (boundary radius {radius:.3g} mm)")
    return ", ".join([words.format(distance=warp.distance, radius=warp.ballRas[3]), *notes])


class GISWarpTest(SelfTest):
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
