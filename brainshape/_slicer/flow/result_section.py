"""The section that shows one labeled scan, whichever tab it came from, and makes it an atlas."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import slicer
from slicer.i18n import tr as _

from ..nodes.geometry import Node
from ..nodes.parts import is_edited, part_of
from ..nodes.quality import quality_of
from ..nodes.segmentations import groups_of, point_in_segment, scan_of
from ..nodes.tables import table_from_node
from ..panels.bindings import CHECK
from ..panels.rows import Rows
from ..panels.status import show_verdict
from ..panels.views import is_on_view, jump_to_label, open_report, show_in_3d, show_layers
from ..panels.wording import in_title
from .cohort_logic import CORRECTED
from .cohorts import Study, study_of
from .options import LabelingPanel
from .results import add_to_damage, volume_rows

_OUTLINES = {"Mask": "BrainMask", "Damage": "Exclude"}  # each with the input that it becomes once it is corrected
_GROUP, _VIEW = "Group ", "SlicesShow"


class ResultSection:
    """Shows one scan's labels and volumes.

    `onAdded` is called when a study's scan has become an atlas, and may return a line to show.
    """

    def __init__(self, panel: LabelingPanel) -> None:
        self.panel, ui = panel, panel.ui
        self.rows, self._views = Rows(ui.volumesTable, self._exported), list[str]()
        self.onAdded: Callable[[Study, str], str | None] = lambda study, scan_id: None
        panel.bind("Relabel", ui.relabelCheckBox, CHECK)
        ui.show3DButton.connect("toggled(bool)", self.onShow3D)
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
        scan = self.scan()
        ui.resultsSection.text = _("Results of {name}").format(name=in_title(scan.GetName())) if scan else _("Results")
        ui.show3DButton.setSegmentationNode(labels)
        ui.relabelCheckBox.visible = study_of(labels) is not None
        outdated = labels and (is_edited(labels) or labels.GetAttribute(CORRECTED))
        more = {"percentile": _("Percentile")} if rows and "percentile" in rows[0] else {}
        more |= {
            key: _("Mean of {name}").format(name=key[:-5]) for row in rows[:1] for key in row if key.endswith("_mean")
        }
        header = [_("Structure"), _("mL before your edits") if outdated else _("Volume (mL)"), _("Confidence")]
        self.rows.show([*header, *more.values()], [_cells(row, list(more)) for row in rows])
        words = {
            "Segmentation": _("The labels"),
            "Confidence": _("Confidence: bright where doubtful"),
            "Mask": _("The brain mask"),
            "Damage": _("The damage that was found"),
            "Steps": _("Whether labels came via other scans"),
        }
        words = {view: text for view, text in words.items() if view == "Segmentation" or self._viewed(view)}
        words |= {_GROUP + group: _("Only {group}").format(group=group) for group in groups_of(labels)}
        if list(words) != self._views:
            self._views = list(words)
            ui.viewComboBox.clear()
            ui.viewComboBox.addItems(list(words.values()))
        ui.viewComboBox.currentIndex, ui.viewComboBox.enabled = self._views.index(self.shown()), len(words) > 1

    def show(self, labels: Node, confidence: Node, volumes: Node, report: Node, steps: Node = None) -> None:
        self.panel.setNodes(Segmentation=labels, Confidence=confidence, Volumes=volumes, Report=report, Steps=steps)
        self.view("Segmentation")

    def shown(self) -> str:
        """Return the view that was last chosen, which is saved with the scene."""
        view = self.panel.logic.getParameterNode().GetParameter(_VIEW)
        return view if view in self._views else "Segmentation"

    def view(self, shown: str) -> None:
        """Show "Segmentation", "Confidence", "Mask", "Damage", "Steps" or one group of labels over the scan."""
        labels, before = self.segmentation(), self.shown()
        self.panel.logic.getParameterNode().SetParameter(_VIEW, shown)
        confidence, steps = (self._viewed(view) if view == shown else None for view in ("Confidence", "Steps"))
        show_layers(self.scan(), confidence, steps, self._viewed(shown) if shown in _OUTLINES else labels)
        if labels:
            labels.GetDisplayNode().SetVisibility2D(not (confidence or steps))
        if labels and any(view.startswith(_GROUP) for view in (shown, before)):  # or the user's own choice stays
            group = groups_of(labels).get(shown.removeprefix(_GROUP))
            with slicer.util.NodeModify(display := labels.GetDisplayNode()):
                for segment in labels.GetSegmentation().GetSegmentIDs():
                    display.SetSegmentVisibility(segment, group is None or segment in group)
        self.panel.refresh()

    def onShow3D(self, checked: bool) -> None:
        """Slicer's button makes the surfaces, but they may be hidden or have no view."""
        if checked and (labels := self.segmentation()):
            self._showLabels()
            show_in_3d(labels)

    def onEdit(self, labels: Node) -> None:
        """Edit the labels, or the outline on view. The next Apply on this scan then takes that outline."""
        if (shown := self.shown()) in _OUTLINES:
            self.panel.setNode("Scan", self.scan())
            if shown == "Damage" and (earlier := self.panel.node("Exclude")) not in (None, self._viewed(shown)):
                add_to_damage(labels, earlier)
            self.panel.setNode(_OUTLINES[shown], self._viewed(shown))
        self.view(shown if shown in _OUTLINES else "Segmentation")
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(self._viewed(self.shown()))
        editor.setSourceVolumeNode(self.scan())

    def onJump(self) -> None:
        """Go to the selected structure. If it is doubtful, say why, and go to any damage that is the reason."""
        if (n := self.rows.current()) is None or n >= len(rows := self._volumes()):
            return
        row, labels = rows[n], self.segmentation()
        if "damage" in row["doubts"] and self._viewed("Damage"):
            self.view("Damage")
            jump_to_label(self._viewed("Damage"), 1, point_in_segment(labels, row["label"]))
        else:
            self._showLabels()
            jump_to_label(labels, row["label"])
        if row["doubts"] and self.panel.job is None:
            self.panel.status.moveBeside(self.panel.ui.addResultButton)
            self.panel.showStatus(" ".join(row["doubts"].values()))

    def _showLabels(self) -> None:
        """Bring back the scan and its labels, if an outline or another result has taken the views."""
        if not (
            is_on_view(self.scan()) and (labels := self.segmentation()) and labels.GetDisplayNode().GetVisibility()
        ):
            self.view("Segmentation" if self.shown() in _OUTLINES else self.shown())

    def _exported(self) -> tuple[list[str], list[list[Any]]]:
        header, rows = table_from_node(self.panel.node("Volumes"))
        return [*header, "doubtful"], [
            [*row, int(bool(own["doubts"]))] for row, own in zip(rows, self._volumes(), strict=True)
        ]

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
        return part_of(self.segmentation(), view) if view in _OUTLINES else self.panel.node(view)

    def _volumes(self) -> list[dict[str, Any]]:
        return volume_rows(self.panel.node("Volumes"))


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


def _cells(row: Mapping[str, Any], more: Sequence[str]) -> list[str]:
    """Return the texts of a structure's row, with a sign if it is doubtful, and those of `more` columns."""
    name = f"\N{WARNING SIGN} {row['name']}" if row["doubts"] else row["name"]
    others = ("" if math.isnan(row[key]) else f"{row[key]:.3g}" for key in more)
    return [name, f"{row['volume_mm3'] / 1000:.3f}", f"{row['confidence']:.2f}", *others]
