"""Slicer module: registering two scans, and matching landmarks between them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import qt
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

import brainshape
from brainshape._slicer.match.logic import RESOLUTIONS, Match, MatchLogic, Registration
from brainshape._slicer.nodes.geometry import Node
from brainshape._slicer.nodes.markups import add_landmarks, check_points, landmarks_from_node
from brainshape._slicer.nodes.segmentations import check_labels
from brainshape._slicer.nodes.tables import table_from_node
from brainshape._slicer.nodes.volumes import add_image, check_volume
from brainshape._slicer.panels.collection_chooser import CollectionPanel
from brainshape._slicer.panels.logic import Example
from brainshape._slicer.panels.panel import CHECK, CHOICE, INTEGER, PATH, Rows
from brainshape._slicer.runtime.jobs import Job, Steps, job_method
from brainshape._workflows.common.choices import ATTRIBUTES, MATCHES, MODEL_MATCHES, REGISTRATIONS


class AttributeMatch(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Attribute Match")
        parent.categories = [translate("qSlicerAbstractCoreModule", "BrainShape")]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Finds corresponding points in two brain MRIs of the same contrast. Register brings the subject onto the "
            "template. Match carries the template's landmarks to the subject, and flags those that it doubts. "
            "To try it, press Load an example. For research only."
        )
        parent.acknowledgementText = _(
            "It builds on the wavelet attribute vectors of Xue, Shen and Davatzikos, and on HAMMER with the learned "
            "best scales of Wu, Qi and Shen."
        )


class AttributeMatchLogic(MatchLogic):
    """Registers scans and matches landmarks.

    Example:
        >>> movingNode.SetAndObserveTransformNodeID(logic.register(fixedNode, movingNode).transform.GetID())
        >>> logic.match(volumeNode, pointListNode, otherVolumeNode).landmarks
    """

    @job_method
    def loadPair(self, job: Job) -> Steps:
        """The `Example`, whose scan is the subject, and another generated brain and its landmarks as the template."""
        example = yield from self.exampleSteps()
        template = add_image(brainshape.read_image(example.cohort / "atlas1.nii.gz"), "GeneratedTemplate")
        landmarks = add_landmarks(brainshape.read_landmarks(example.cohort / "atlas1.mrk.json"), "GeneratedLandmarks")
        return example, template, landmarks


class AttributeMatchWidget(CollectionPanel):
    logicClass = AttributeMatchLogic

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        self.matchRows, self._pointNames = Rows(ui.matchesTable), ()
        self.bindNode("Template", ui.templateSelector, pickScan=True)
        self.bindNode("Subject", ui.subjectSelector)
        self.bindNode("ExcludeTemplate", ui.excludeTemplateSelector)
        self.bindNode("ExcludeSubject", ui.excludeSubjectSelector)
        self.bindNode("Landmarks", ui.landmarksSelector)
        self.bindNode("Points", ui.pointsSelector)
        for name, box, choices in (
            ("Registration", ui.registrationComboBox, REGISTRATIONS),
            ("Matching", ui.matchingComboBox, MATCHES),
            ("Attributes", ui.attributesComboBox, ATTRIBUTES),
            ("Resolution", ui.resolutionComboBox, RESOLUTIONS),
        ):
            box.addItems(list(choices))
            self.bind(name, box, CHOICE)
        self.bind("Model", ui.modelPath, PATH)
        self.bind("Scales", ui.scalesPath, PATH)
        self.bind("Radius", ui.radiusSpinBox, INTEGER)
        self.bind("FromTemplate", ui.fromTemplateCheckBox, CHECK)
        self.bind("TemplateAlone", ui.templateAloneCheckBox, CHECK)
        self.bind("Threads", ui.threadsSpinBox, INTEGER)
        self.addAction(ui.exampleButton, self.onExample, lambda: None)
        self.addAction(ui.registerButton, self.onRegister, self.registerProblem, ui.registerReason)
        self.addAction(ui.beforeButton, self._overlay("Fixed", "Moving"), self.needs("Moving"))
        self.addAction(ui.afterButton, self._overlay("Fixed", "Warped"), self.needs("Warped"))
        self.addAction(ui.jacobianButton, self._overlay("Fixed", "Jacobian"), self.needs("Jacobian"))
        self.addAction(ui.matchButton, self.onMatch, self.matchProblem, ui.matchReason)
        self.addAction(ui.similarityButton, self.onSimilarity, self.similarityProblem, ui.similarityReason)
        self.addAction(ui.learnModelButton, self.onLearnModel, self.learnModelProblem, ui.learnModelReason)
        self.addAction(ui.learnScalesButton, self.onLearnScales, self.learnScalesProblem, ui.learnScalesReason)
        self.addAction(ui.showScalesButton, self.onShowScales, lambda: self.needs(self._scalesRole())())
        self.addAction(ui.averageButton, self.onAverage, lambda: self._volumeProblem("Template") or self.scansProblem())
        ui.matchesTable.connect("itemSelectionChanged()", self.onJump)

    def updatePanel(self) -> None:
        super().updatePanel()
        ui = self.ui
        ui.radiusSpinBox.enabled = self.setting("Registration") == "hammer"
        header, rows = table_from_node(self.node("Reliabilities")) if self.node("Reliabilities") else ([], [])
        self.matchRows.show(header[:3], [row[:3] for row in rows])
        ui.matchesTable.visible = bool(rows)
        names = landmarks_from_node(self.node("Points")).names if self.node("Points") else ()
        if names != self._pointNames:
            # A point that has just been placed is the one that the user means.
            added = names[:-1] == self._pointNames
            chosen = len(names) - 1 if added else min(max(ui.pointComboBox.currentIndex, 0), len(names) - 1)
            self._pointNames = names
            ui.pointComboBox.clear()
            ui.pointComboBox.addItems(list(names))
            ui.pointComboBox.currentIndex = chosen

    def _volumeProblem(self, role: str) -> str | None:
        if not self.node(role):
            return f"Choose a {role.lower()}."
        check_volume(self.node(role))
        return None

    def _pointsProblem(self, role: str) -> str | None:
        if not self.node(role):
            return "Choose a point list that lies on the template."
        check_points(self.node(role))
        return None

    def pairProblem(self) -> str | None:
        return self._volumeProblem("Template") or self._volumeProblem("Subject")

    def registerProblem(self) -> str | None:
        for mask in filter(None, self._exclusions().values()):
            check_labels(mask)
        return self.pairProblem()

    def matchProblem(self) -> str | None:
        if self.setting("Matching") in MODEL_MATCHES and not self._path("Model"):
            return "This method needs a landmark model. Choose or learn one under Models."
        return self.pairProblem() or self._pointsProblem("Landmarks")

    def similarityProblem(self) -> str | None:
        return self.pairProblem() or self._pointsProblem("Points")

    def scansProblem(self) -> str | None:
        return self.collectionProblem() or (None if self.catalogue().scans else "Add scans to the collection first.")

    def learnModelProblem(self) -> str | None:
        own = self.setting("FromTemplate") and (self._volumeProblem("Template") or self._pointsProblem("Landmarks"))
        return own or self.scansProblem()

    def learnScalesProblem(self) -> str | None:
        return self._volumeProblem("Template") or (None if self.setting("TemplateAlone") else self.scansProblem())

    def onExample(self) -> None:
        def use(loaded: tuple[Example, Node, Node]) -> str:
            example, template, landmarks = loaded
            self.useCollection(example.collection)
            self._setNodes(Template=template, Subject=example.scan, Landmarks=landmarks, Points=landmarks)
            slicer.util.setSliceViewerLayers(background=template, fit=True)
            return "Loaded two generated brains, with landmarks on the template. Press Register or Match."

        self.run(self.logic.loadPair, then=use)

    def onRegister(self) -> None:
        fixed, moving = self.node("Template"), self.node("Subject")

        def show(result: Registration) -> str:
            self._setNodes(Fixed=fixed, Moving=moving, Warped=result.warped, Jacobian=result.jacobian)
            self._overlay("Fixed", "Warped")()
            return f"Registered with a fit of {result.fit:.2f}. The transform is {result.transform.GetName()!r}."

        self._start(self.logic.register, fixed, moving, then=show, **self._registration(), **self._exclusions())

    def onMatch(self) -> None:
        landmarks, subject, method = self.node("Landmarks"), self.node("Subject"), self.setting("Matching")

        def show(result: Match) -> str:
            for other in filter(None, (landmarks, self.node("Matched"))):
                other.SetDisplayVisibility(False)
            self._setNodes(Matched=result.landmarks, Reliabilities=result.reliabilities, MatchedScan=subject)
            slicer.util.setSliceViewerLayers(background=subject, foreground=None, fit=True)
            flags = [row[2] for row in table_from_node(result.reliabilities)[1]]
            return f"Matched {len(flags)} landmarks, and flagged {flags.count('yes')}. Select a row to see its point."

        options = {"method": method, "model": self._path("Model") if method in MODEL_MATCHES else None}
        self._start(self.logic.match, self.node("Template"), landmarks, subject, then=show, **options)

    def onJump(self) -> None:
        matched, table, rows = self.node("Matched"), self.node("Reliabilities"), self.matchRows.selected()
        if not (rows and table):
            return
        index = matched.GetControlPointIndexByID(table.GetCellText(rows[0], 3)) if matched else -1
        if index < 0:
            self.showStatus("That point has been deleted.")
            return
        if scan := self.node("MatchedScan"):
            slicer.util.setSliceViewerLayers(background=scan)
        slicer.modules.markups.logic().JumpSlicesToNthPointInMarkup(matched.GetID(), index, True)

    def onSimilarity(self) -> None:
        subject, attributes = self.node("Subject"), self.setting("Attributes")

        def show(similarity: Node) -> str:
            slicer.util.setSliceViewerLayers(background=subject, foreground=similarity, foregroundOpacity=0.5)
            return "The brightest places are the most like the point."

        point = self.node("Points"), self.ui.pointComboBox.currentIndex
        options = {"attributes": attributes, "scales": self._path("Scales") if attributes == "moments" else None}
        self._start(self.logic.similarity, self.node("Template"), *point, subject, then=show, **options)

    def onLearnModel(self) -> None:
        def done(path: Path) -> str:
            self.setSetting("Model", str(path))
            return f"Wrote {path.name}, for the methods {' and '.join(MODEL_MATCHES)}."

        own = {"image": self.node("Template"), "landmarks": self.node("Landmarks")}
        options = own if self.setting("FromTemplate") else {}
        if path := self._askFile("landmark model"):
            self._start(self.logic.learnLandmarks, self.collection, path, then=done, **options)

    def onLearnScales(self) -> None:
        template, collection = self.node("Template"), None if self.setting("TemplateAlone") else self.collection

        def show(maps: dict[str, Node]) -> str:
            self._setNodes(ScalesTemplate=template, **{f"Scales{level.title()}": maps[level] for level in maps})
            self.setSetting("Scales", path)
            self.onShowScales()
            return "Learned the scales. Bright places are best described by a wide neighbourhood."

        if path := self._askFile("scales"):
            self._start(self.logic.learnScales, template, collection, path, then=show)

    def onShowScales(self) -> None:
        self._overlay("ScalesTemplate", self._scalesRole())()

    def onAverage(self) -> None:
        def show(average: Node) -> str:
            slicer.util.setSliceViewerLayers(background=average, foreground=None)
            return "The sharper the average, the better the scans were registered."

        self._start(self.logic.average, self.node("Template"), self.collection, then=show, **self._registration())

    def _registration(self) -> dict[str, Any]:
        method, scales = self.setting("Registration"), self.setting("Radius") or self._path("Scales")
        return {"method": method, "scales": scales if method == "hammer" else None}

    def _exclusions(self) -> dict[str, Node | None]:
        return {"excludeFixed": self.node("ExcludeTemplate"), "excludeMoving": self.node("ExcludeSubject")}

    def _start(self, work: Callable[..., Job], *args: Any, **options: Any) -> None:
        self.run(work, *args, threads=self.setting("Threads"), **options)

    def _path(self, name: str) -> str | None:
        return self.setting(name).strip() or None

    def _askFile(self, what: str) -> str:
        return qt.QFileDialog.getSaveFileName(self.parent, f"Save the {what}", f"{what}.npz")

    def _scalesRole(self) -> str:
        return f"Scales{self.setting('Resolution').title()}"

    def _setNodes(self, **nodes: Node) -> None:
        for role, node in nodes.items():
            self.setNode(role, node)

    def _overlay(self, under: str, over: str) -> Callable[[], None]:
        return lambda: slicer.util.setSliceViewerLayers(
            background=self.node(under), foreground=self.node(over), foregroundOpacity=0.5
        )


class AttributeMatchTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_matchesLieNearTheTruth()

    def test_matchesLieNearTheTruth(self) -> None:
        logic = AttributeMatchLogic()
        example, template, landmarks = logic.loadPair()
        found = landmarks_from_node(logic.match(template, landmarks, example.scan).landmarks)
        truth = brainshape.read_landmarks(example.cohort / "target.mrk.json")
        self.assertLess(np.linalg.norm(found.points_lps - truth.points_lps, axis=1).mean(), 2.0)
        self.delayDisplay("The matched landmarks lie near the true ones.")
