"""The section that shows one labeled scan, whichever tab it came from, and makes it an atlas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import slicer
from slicer.i18n import tr as _

from ..nodes.geometry import Node
from ..nodes.parts import is_edited, part_of
from ..nodes.quality import quality_of
from ..nodes.segmentations import scan_of
from ..nodes.tables import records_of
from ..panels.bindings import CHECK
from ..panels.rows import Rows
from ..panels.status import show_verdict
from ..panels.views import jump_to_label, open_report, show_layers
from .cohort_logic import CORRECTED
from .cohorts import Study, study_of
from .options import LabelingPanel

_SURFACE = "Closed surface"


class ResultSection:
    """Shows one scan's labels and volumes.

    `onAdded` is called when a study's scan has become an atlas, and may return a line to show.
    """

    def __init__(self, panel: LabelingPanel) -> None:
        self.panel, ui = panel, panel.ui
        self.rows, self._views = Rows(ui.volumesTable), list[str]()
        self.onAdded: Callable[[Study, str], str | None] = lambda study, scan_id: None
        panel.bind("Relabel", ui.relabelCheckBox, CHECK)
        panel.addViewAction(ui.show3DButton, self.onShow3D, self.segmentation)
        panel.addViewAction(ui.editButton, self.onEdit, self.segmentation)
        panel.addViewAction(ui.reportButton, open_report, lambda: panel.node("Report"))
        panel.addAction(ui.addResultButton, self.onAdd, self.addProblem)
        ui.viewComboBox.connect("activated(int)", lambda index: self.view(self._views[index]))
        ui.volumesTable.connect("itemSelectionChanged()", self.onJump)

    def segmentation(self) -> Node | None:
        return self.panel.node("Segmentation")

    def scan(self) -> Node | None:
        """Return the scan that the shown labels were made for, which need not be the one chosen now."""
        return scan_of(self.segmentation()) or self.panel.node("ReviewedScan")

    def update(self) -> None:
        ui, labels, rows = self.panel.ui, self.segmentation(), self._volumes()
        ui.resultsSection.visible = self.panel.setting("Task") in ("scan", "study")
        title = _("Results of {name}").format(name=scan.GetName()) if (scan := self.scan()) else _("Results")
        ui.resultsSection.text = title.replace("&", "&&")  # Qt takes a single one for a shortcut's mark
        ui.show3DButton.checked = bool(labels) and _is_in_3d(labels)
        ui.relabelCheckBox.visible = study_of(labels) is not None
        cells = [(row["name"], f"{row['volume_mm3'] / 1000:.3f}", f"{row['confidence']:.2f}") for row in rows]
        outdated = labels and (is_edited(labels) or labels.GetAttribute(CORRECTED))
        self.rows.show(
            [_("Structure"), _("mL before your edits") if outdated else _("Volume (mL)"), _("Confidence")], cells
        )
        words = {
            "Segmentation": _("The labels"),
            "Confidence": _("Confidence: bright where doubtful"),
            "Mask": _("The brain mask"),
            "Steps": _("Whether labels came via other scans"),
        }
        if (views := [view for view in words if self._viewed(view)] or ["Segmentation"]) != self._views:
            self._views = views
            ui.viewComboBox.clear()
            ui.viewComboBox.addItems([words[view] for view in views])
        ui.viewComboBox.enabled = len(views) > 1

    def show(self, labels: Node, confidence: Node, volumes: Node, report: Node, steps: Node = None) -> None:
        for earlier in filter(None, (self.segmentation(), self._viewed("Mask"))):
            earlier.SetDisplayVisibility(False)
        self.panel.setNodes(Segmentation=labels, Confidence=confidence, Volumes=volumes, Report=report, Steps=steps)
        self.view("Segmentation")

    def view(self, shown: str) -> None:
        """Show one of "Segmentation", "Confidence", "Mask" and "Steps" over the scan."""
        self.panel.ui.viewComboBox.currentIndex = self._views.index(shown) if shown in self._views else 0
        self.panel.showOnly(self.segmentation())
        for view in ("Segmentation", "Mask"):
            if node := self._viewed(view):
                node.SetDisplayVisibility(view in (shown, "Segmentation"))
                node.GetDisplayNode().SetVisibility2D(view == shown)
        confidence, steps = (self._viewed(view) if view == shown else None for view in ("Confidence", "Steps"))
        show_layers(self.scan(), confidence, steps)

    def onShow3D(self, labels: Node) -> None:
        if _is_in_3d(labels):
            labels.RemoveClosedSurfaceRepresentation()
        else:
            with slicer.util.WaitCursor():
                labels.CreateClosedSurfaceRepresentation()
            labels.SetDisplayVisibility(True)
            if slicer.app.layoutManager():
                slicer.util.resetThreeDViews()
        self.panel.refresh()

    def onEdit(self, labels: Node) -> None:
        self.view("Segmentation")
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(labels)
        editor.setSourceVolumeNode(self.scan())

    def onJump(self) -> None:
        if (row := self.rows.current()) is not None and row < len(rows := self._volumes()):
            jump_to_label(self.segmentation(), rows[row]["label"])

    def addProblem(self) -> str | None:
        if not (scan_of(self.segmentation()) and self.panel.node("Volumes")):  # a propagated mask has no volumes
            return _("There are no main labels yet.")
        return None if study_of(self.segmentation()) else self.panel.collectionProblem()

    def onAdd(self) -> None:
        panel, labels = self.panel, self.segmentation()
        study = study_of(labels)

        def added(scan_id: str) -> str:
            advice = self.onAdded(study, scan_id) if study else None
            return " ".join(filter(None, (_("{name} is now an atlas.").format(name=scan_id), advice)))

        question = _("These labels have not been corrected. As an atlas, they pass their mistakes on. Add them anyway?")
        if is_edited(labels) or slicer.util.confirmOkCancelDisplay(question):
            panel.run(panel.logic.addAtlas, study.collection if study else panel.collection, labels, then=added)

    def _viewed(self, view: str) -> Node | None:
        """Return the node that one of the views shows, or None if this result has none."""
        return part_of(self.segmentation(), view) if view == "Mask" else self.panel.node(view)

    def _volumes(self) -> list[dict[str, Any]]:
        return records_of(self.panel.node("Volumes"), "label", "name", "volume_mm3", "confidence")


def show_quality(label: Any, result: Node | None) -> None:
    """Show a result's verdict, figures and contrast in a QLabel, or hide it if there is no verdict."""
    qc, dice, intracranial_ml, contrast = quality_of(result)
    verdicts = {
        "pass": _("Quality check passed."),
        "check": _("Quality check: look at this result before you use it."),
        "fail": _("Quality check failed. Do not use this result."),
    }
    lines = [verdicts.get(qc or "", "")]
    if dice is not None:
        lines.append(_("Expected accuracy (Dice): {dice:.2f}.").format(dice=dice))
    if intracranial_ml is not None:
        lines.append(_("Intracranial volume: {volume:.0f} mL.").format(volume=intracranial_ml))
    if contrast not in (None, "unknown"):
        lines.append(_("Contrast: {contrast}.").format(contrast=contrast))
    show_verdict(label, qc, " ".join(lines))


def _is_in_3d(labels: Node) -> bool:
    return bool(labels.GetSegmentation().ContainsRepresentation(_SURFACE))
