"""The tab that labels many scans, and steps through them worst first."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _

from ..._collection.catalogue import LABELS
from ..._core.errors import InputError
from ..._workflows.inputs.choices import NEIGHBOURS
from ..nodes.geometry import Node
from ..nodes.parts import discard, is_edited, part_of, parts_of
from ..nodes.segmentations import scan_of
from ..panels.bindings import CHECK, INTEGER, PATH
from ..panels.rows import Rows
from ..panels.status import show_verdict
from ..panels.stored_scans import absolute
from ..panels.views import open_in_browser, show_table
from ..panels.wording import in_panel_words
from .cohort_logic import SCAN_ID
from .cohorts import Study, cohort_rows, existing, study_of
from .options import LabelingPanel
from .result_section import ResultSection
from .results import ScanResults


class StudyTab:
    def __init__(self, panel: LabelingPanel, results: ResultSection) -> None:
        self.panel, self.results, ui = panel, results, panel.ui
        self.rows, results.onAdded = Rows(ui.cohortTable), self.onAdded
        ui.neighboursSpinBox.value = NEIGHBOURS
        # The scheduler is not bound: a scene from elsewhere must not choose a machine for us to trust.
        panel.complaints.sources |= {"scheduler": ui.schedulerLineEdit, "the scans": ui.scansPath}
        panel.bind("Scans", ui.scansPath, PATH)
        panel.bind("Output", ui.outputPath, PATH)
        panel.bind("Propagate", ui.propagateCheckBox, CHECK)
        panel.bind("Neighbours", ui.neighboursSpinBox, INTEGER)
        panel.addAction(ui.scansTableButton, self.onChooseTable, lambda: None)
        panel.addAction(ui.studyButton, self.onApply, self.problem, ui.studyReason)
        panel.addAction(
            ui.nextButton, lambda: self.open(self._next()), lambda: None if self._next() else _("None is left.")
        )
        panel.addAction(ui.loadButton, self.onLoad, lambda: None if self.rows.selected() else _("Select a scan."))
        panel.addViewAction(ui.volumesButton, show_table, lambda: part_of(self.cohort(), "Volumes"))
        panel.addViewAction(ui.cohortReportButton, self.onReport, self.cohort)
        ui.cohortTable.connect("itemSelectionChanged()", panel.refresh)

    def cohort(self) -> Node | None:
        return self.panel.node("Cohort")

    def update(self) -> None:
        panel, ui, rows = self.panel, self.panel.ui, cohort_rows(self.cohort())
        if not panel.hasSetting("Propagate"):  # a new scene, or one of the first release, which could only propagate
            ui.propagateCheckBox.checked = bool(panel.setting("Output"))
            panel.setSetting("Propagate", ui.propagateCheckBox.checked)
        ui.scansPathField.enabled = not panel.setting("Propagate")
        self.rows.show([_("Scan"), _("Quality"), _("Expected Dice"), _("Remarks")], [_cells(row) for row in rows])
        counts = Counter(row.get("qc") for row in rows if not row["source"])
        worst = next((qc for qc in ("fail", "check", "pass") if counts[qc] and panel.showsVerdicts), None)
        words = _("Quality check: {passed} passed, {doubtful} to look at, {failed} failed.")
        show_verdict(
            ui.studyVerdict, worst, words.format(passed=counts["pass"], doubtful=counts["check"], failed=counts["fail"])
        )

    def problem(self) -> str | None:
        panel, scans = self.panel, self.panel.setting("Scans").strip()
        if panel.setting("Propagate"):
            if not any(scan.information for scan in panel.catalogue().scans.values()):
                return panel.atlasesProblem()
        elif not scans:
            return _("Choose a folder or a table of scans.")
        elif not absolute(scans).exists():
            raise InputError(absolute(scans), _("there is no such folder or file"), _("Check the path"))
        elif problem := panel.atlasesProblem():
            return problem
        return None if panel.setting("Output").strip() else _("Choose a folder for the results.")

    def onChooseTable(self) -> None:
        tables = _("Tables of scans") + " (*.csv *.tsv *.xlsx *.txt)"
        if path := qt.QFileDialog.getOpenFileName(self.panel.parent, _("Choose a table of scans"), "", tables):
            self.panel.setSetting("Scans", path)

    def onApply(self) -> None:
        panel = self.panel
        inputs = [] if panel.setting("Propagate") else [panel.setting("Scans").strip()]
        panel.useCollection(panel.collection)
        self._run(Study(absolute(panel.collection), absolute(panel.setting("Output").strip()), inputs))

    def onAdded(self, study: Study, scan_id: str) -> str | None:
        """Mark the scan's row as an atlas. Then relabel the others, or return a line that says how to."""
        if (cohort := self.cohort()) and study_of(cohort) == study:
            for n, row in enumerate(cohort_rows(cohort)):
                if row["id"] == scan_id:
                    cohort.SetCellText(n, cohort.GetColumnIndex("source"), "1")
        if self.panel.setting("Relabel"):
            self._run(study)
            return None
        return _("Press Apply to relabel the other scans, and to update the table of volumes.")

    def onLoad(self) -> None:
        self.open(cohort_rows(self.cohort())[self.rows.selected()[0]]["id"])

    def open(self, scan_id: str | None) -> None:
        """Show one of the study's scans. If its unsaved corrections are still in the scene, those are shown."""

        def loaded(results: ScanResults) -> str:
            name = LABELS if LABELS in results.information else next(iter(results.confidence or results.steps), "")
            labels = results.information[name] if name in results.confidence else None
            parts = results.confidence.get(name), results.volumes, results.report, results.steps.get(name)
            words = _("Opened {name}.") if list(results.information) == [LABELS] else _("Opened {name} with: {parts}.")
            opened = words.format(name=scan_id, parts=", ".join(results.information))
            return f"{opened} {self._show(scan_id, results.scan, labels, *parts)}".strip()

        for labels in slicer.util.getNodesByClass("vtkMRMLSegmentationNode"):
            is_its = labels.GetAttribute(SCAN_ID) == scan_id and study_of(labels) == study_of(self.cohort())
            if is_its and scan_of(labels) and is_edited(labels):
                parts = (part_of(labels, name) for name in ("Confidence", "Volumes", "Report", "Steps"))
                left = self._show(scan_id, scan_of(labels), labels, *parts)
                self.panel.showStatus(f"{_('Opened {name}, with your edits.').format(name=scan_id)} {left}".strip())
                return
        self.panel.run(self.panel.logic.loadResults, self.cohort(), scan_id, then=loaded)

    def _show(self, scan_id: str | None, scan: Node, *results: Node) -> str:
        """Show a scan with its results in place of the one before. Returns a line if that one had to stay open."""
        earlier = self.panel.node("ReviewedScan")
        scan.SetAttribute(SCAN_ID, scan_id)
        self.panel.setNode("ReviewedScan", scan)
        self.results.show(*results)
        if scan_id in (ids := [row["id"] for row in cohort_rows(self.cohort())]):
            self.panel.ui.cohortTable.selectRow(ids.index(scan_id))
        return "" if earlier is scan else self._close(earlier)

    def onReport(self, cohort: Node) -> None:
        # Opened where it lies, since it links to each scan's own report.
        if study := study_of(cohort):
            open_in_browser(existing(study.output / "report.html"))

    def _close(self, scan: Node | None) -> str:
        """Remove a reviewed scan and its results to free memory. If it has unsaved edits, return a line saying so."""
        if scan and any(map(is_edited, parts_of(scan).values())):
            return _("{name} stays in the scene, since your edits to it are not saved.").format(name=scan.GetName())
        if scan:
            discard(scan, self.panel.chosenNodes())
        return ""

    def _next(self) -> str | None:
        """Return the id of the next scan in the table that is no atlas. After the last comes the first."""
        rows, scan = cohort_rows(self.cohort()), self.panel.node("ReviewedScan")
        now = next((n for n, row in enumerate(rows) if scan and row["id"] == scan.GetAttribute(SCAN_ID)), -1)
        return next((row["id"] for row in rows[now + 1 :] + rows[: max(now, 0)] if not row["source"]), None)

    def _run(self, study: Study) -> None:
        panel = self.panel

        def show(cohort: Node) -> str:
            if earlier := self.cohort():
                discard(earlier)
            if scan := panel.node("ReviewedScan"):
                scan.RemoveAttribute(SCAN_ID)  # the review starts again from the worst
            panel.setNode("Cohort", cohort)
            panel.setSetting("Compared", str(study.output))
            return _("Finished {count} scans. Open the next scan to see the worst.").format(
                count=cohort.GetNumberOfRows()
            )

        options = panel.labelingOptions() | {"scheduler": panel.ui.schedulerLineEdit.text.strip(), "then": show}
        panel.status.moveBeside(panel.ui.studyButton if panel.setting("Task") == "study" else panel.ui.addResultButton)
        if study.inputs:
            panel.run(
                panel.logic.segmentCohort,
                study.collection,
                study.inputs,
                study.output,
                norms=panel.setting("Norms").strip() or None,
                **options,
            )
        else:
            panel.run(
                panel.logic.propagate, study.collection, study.output, neighbours=panel.setting("Neighbours"), **options
            )


def _cells(row: Mapping[str, Any]) -> list[object]:
    """Return the texts of a scan's row in the panel: its id, its verdict, its expected Dice and its remarks."""
    if row["source"]:
        return [row["id"], _("atlas or corrected"), "", in_panel_words(row["warnings"])]
    verdicts = {"pass": _("passed"), "check": _("look at it"), "fail": _("failed")}
    shares = {"unreached": _("{share:.0%} was not reached."), "indirect": _("{share:.0%} came via other scans.")}
    remarks = [row["warnings"], *(words.format(share=row[key]) for key, words in shares.items() if row[key] >= 0.005)]
    dice = "" if math.isnan(row["expected_dice"]) else f"{row['expected_dice']:.2f}"
    return [row["id"], verdicts.get(row.get("qc", ""), ""), dice, in_panel_words(" ".join(remarks).strip())]
