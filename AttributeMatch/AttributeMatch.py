"""Slicer module: registering two scans, and matching landmarks between them."""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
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

import brainshape
from brainshape._slicer.match.logic import Match, MatchLogic, Registration
from brainshape._slicer.match.models_section import ModelsSection
from brainshape._slicer.match.pair_panel import PAIR, PairPanel
from brainshape._slicer.nodes.geometry import Node
from brainshape._slicer.nodes.markups import add_landmarks, landmarks_from_node
from brainshape._slicer.nodes.outputs import check_output
from brainshape._slicer.nodes.segmentations import check_labels
from brainshape._slicer.nodes.tables import records_of
from brainshape._slicer.nodes.volumes import add_image
from brainshape._slicer.panels.logic import Example
from brainshape._slicer.panels.rows import Rows
from brainshape._slicer.panels.self_test import SelfTest
from brainshape._slicer.panels.views import show_in_two_colors, show_layers
from brainshape._slicer.panels.wording import with_masks
from brainshape._slicer.runtime.jobs import Job, Steps, job_method
from brainshape._workflows.inputs.choices import MODEL_MATCHES


class AttributeMatch(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Register Brains (Attribute Match)")
        parent.categories = [
            translate("qSlicerAbstractCoreModule", "BrainShape"),
            translate("qSlicerAbstractCoreModule", "Registration"),
        ]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Finds corresponding points in two brain MRIs. Register brings the moving scan onto the fixed one. "
            "Carry landmarks finds the fixed scan's landmarks on the moving one, and flags those that it doubts. "
            "To try it, press Load example. For research only."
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
        """Return the `Example`, whose scan is the moving one, and another generated brain and its landmarks."""
        example = yield from self.exampleSteps()
        template = add_image(brainshape.read_image(example.cohort / "atlas1.nii.gz"), "GeneratedTemplate")
        landmarks = add_landmarks(brainshape.read_landmarks(example.cohort / "atlas1.mrk.json"), "GeneratedLandmarks")
        return example, template, landmarks


def _error_bar(row: dict[str, Any]) -> str:
    """Only the default method gives one, and scenes of earlier releases have none."""
    return f"{row['error_mm']:.2g}" if row.get("error_mm", 0) > 0 else ""


class AttributeMatchWidget(PairPanel):
    logicClass, manualHeading = AttributeMatchLogic, "Register brains and carry landmarks"

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        self.matchRows, self._pointNames = Rows(ui.matchesTable), ()
        self.bindNode("ExcludeTemplate", ui.excludeTemplateSelector, maskOf="Template")
        self.bindNode("ExcludeSubject", ui.excludeSubjectSelector, maskOf="Subject")
        self.bindNode("Landmarks", ui.landmarksSelector)
        self.bindNode("Points", ui.pointsSelector)
        self.bindNode("OutputTransform", ui.transformSelector, outputOf=PAIR)
        self.bindNode("OutputPoints", ui.matchedSelector, outputOf=(*PAIR, "Landmarks"))
        self.bindNode("OutputSimilarity", ui.similaritySelector, outputOf=PAIR)
        methods = {
            "refined": _("Registration, then refinement"),
            "registration": _("Registration alone"),
            "affine": _("Affine alignment alone"),
            "direct": _("Wavelet search"),
            "pca": _("A model of each landmark"),
            "shape": _("A model of their arrangement"),
        }
        self.bindChoice("Matching", ui.matchingComboBox, methods)
        self.bindChoice("Attributes", ui.attributesComboBox, {"wavelet": _("Wavelets"), "moments": _("Tissue moments")})
        self.addAction(ui.registerButton, self.onRegister, self.registerProblem, ui.registerReason)
        self.addAction(ui.matchButton, self.onMatch, self.matchProblem, ui.matchReason)
        self.addAction(ui.similarityButton, self.onSimilarity, self.similarityProblem, ui.similarityReason)
        for button, role, show in (
            (ui.beforeButton, "Moving", show_in_two_colors),
            (ui.afterButton, "Warped", show_in_two_colors),
            (ui.jacobianButton, "Jacobian", show_layers),
        ):
            self.addViewAction(button, partial(self._overFixed, show), partial(self.node, role))
        for button, role in ((ui.placeLandmarksButton, "Landmarks"), (ui.placePointsButton, "Points")):
            self.addPlaceAction(button, role, self._showTemplate)
        ui.matchesTable.connect("itemSelectionChanged()", self.onJump)
        self.sections.append(ModelsSection(self))

    def updatePanel(self) -> None:
        super().updatePanel()
        ui = self.ui
        cells = [
            (row["name"], f"{row['reliability']:.2f}", _("yes") * (row["flagged"] == "yes"), _error_bar(row))
            for row in self._matches()
        ]
        self.matchRows.show([_("Landmark"), _("Reliability"), _("Doubtful"), _("± mm")], cells)
        names = landmarks_from_node(self.node("Points")).names if self.node("Points") else ()
        if names != self._pointNames:
            # A point that has just been placed is the one that the user means.
            added = names[:-1] == self._pointNames
            chosen = len(names) - 1 if added else min(max(ui.pointComboBox.currentIndex, 0), len(names) - 1)
            self._pointNames = names
            ui.pointComboBox.clear()
            ui.pointComboBox.addItems(list(names))
            ui.pointComboBox.currentIndex = chosen

    def registerProblem(self) -> str | None:
        masks = [mask for mask in self._exclusions().values() if mask]
        for mask in masks:
            check_labels(mask)
        return self.pairProblem() or self._outputProblem("OutputTransform", *map(self.node, PAIR), *masks)

    def matchProblem(self) -> str | None:
        if self.setting("Matching") in MODEL_MATCHES and not self.path("Model"):
            return _("This method needs a landmark model. Choose or learn one under Advanced.")
        problem = self.pairProblem() or self.pointsProblem("Landmarks")
        return problem or self._outputProblem("OutputPoints", self.node("Landmarks"))

    def similarityProblem(self) -> str | None:
        problem = self.pairProblem() or self.pointsProblem("Points")
        return problem or self._outputProblem("OutputSimilarity", *map(self.node, PAIR))

    def onExample(self) -> None:
        def use(loaded: tuple[Example, Node, Node]) -> str:
            example, template, landmarks = loaded
            self.useCollection(example.collection)
            self.setNodes(Template=template, Subject=example.scan, Landmarks=landmarks, Points=landmarks)
            show_layers(template, fit=True)
            return _("Loaded two generated brains, with landmarks on the fixed one. Press Apply.")

        self.run(self.logic.loadPair, then=use)

    def onRegister(self) -> None:
        fixed, moving = map(self.node, PAIR)

        def show(result: Registration) -> str:
            self.setNodes(Fixed=fixed, Moving=moving, Warped=result.warped, Jacobian=result.jacobian)
            self.setOutput("OutputTransform", result.transform, Template=fixed, Subject=moving)
            show_in_two_colors(fixed, result.warped)
            text = _(
                "Registered. The scans now correlate at {fit:.2f}, where 1 is identical. They are green and magenta, "
                "so gray where they agree."
            ).format(fit=result.fit)
            return with_masks(text, options["excludeFixed"], options["excludeMoving"])

        options = self.registration() | self._exclusions() | {"into": self.node("OutputTransform")}
        if self.mayReplace(options["into"]):
            self.start(self.logic.register, fixed, moving, then=show, **options)

    def onMatch(self) -> None:
        landmarks, subject, method = self.node("Landmarks"), self.node("Subject"), self.setting("Matching")

        def show(result: Match) -> str:
            for node in filter(None, (landmarks, self.node("Matched"), result.landmarks)):
                node.SetDisplayVisibility(node is result.landmarks)
            self.setNodes(Matched=result.landmarks, Reliabilities=result.reliabilities, MatchedScan=subject)
            self.setOutput("OutputPoints", result.landmarks, Subject=subject, Landmarks=landmarks)
            show_layers(subject, fit=True)
            flags = [row["flagged"] == "yes" for row in self._matches()]
            return _("Found {count} landmarks. Doubtful: {doubtful}.").format(count=len(flags), doubtful=sum(flags))

        options = {"method": method, "model": self.path("Model") if method in MODEL_MATCHES else None}
        if self.mayReplace(into := self.node("OutputPoints")):
            self.start(self.logic.match, self.node("Template"), landmarks, subject, into=into, then=show, **options)

    def onJump(self) -> None:
        matched, row = self.node("Matched"), self.matchRows.current()
        if row is None or row >= len(rows := self._matches()):
            return
        index = matched.GetControlPointIndexByID(rows[row]["point id"]) if matched else -1
        if index < 0:
            self.showStatus(_("That point has been deleted."))
            return
        if scan := self.node("MatchedScan"):
            show_layers(scan)
        slicer.modules.markups.logic().JumpSlicesToNthPointInMarkup(matched.GetID(), index, True)

    def onSimilarity(self) -> None:
        subject, attributes = self.node("Subject"), self.setting("Attributes")

        def show(similarity: Node) -> str:
            self.setOutput("OutputSimilarity", similarity, Subject=subject)
            show_layers(subject, similarity)
            return _("The brightest places are the most like the point.")

        point = self.node("Points"), self.ui.pointComboBox.currentIndex
        options = {"attributes": attributes, "scales": self.path("Scales") if attributes == "moments" else None}
        if self.mayReplace(into := self.node("OutputSimilarity")):
            self.start(self.logic.similarity, self.node("Template"), *point, subject, into=into, then=show, **options)

    def _overFixed(self, show: Callable[[Node, Node], None], over: Node) -> None:
        show(self.node("Fixed"), over)

    def _showTemplate(self) -> None:
        if template := self.node("Template"):
            show_layers(template)

    def _outputProblem(self, role: str, *inputs: Node) -> None:
        if output := self.node(role):
            check_output(output, output.GetClassName(), inputs)

    def _exclusions(self) -> dict[str, Node | None]:
        return {"excludeFixed": self.node("ExcludeTemplate"), "excludeMoving": self.node("ExcludeSubject")}

    def _matches(self) -> list[dict[str, Any]]:
        return records_of(self.node("Reliabilities"), "name", "reliability", "flagged", "point id")


class AttributeMatchTest(SelfTest):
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
