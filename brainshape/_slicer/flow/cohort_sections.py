"""The sections of Geodesic Flow's panel that work on a whole collection."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import qt
import slicer

from ..._workflows.common.choices import INFORMATION_KINDS, NEIGHBOURS
from ..panels.collection_chooser import CollectionPanel
from ..panels.panel import CHOICE, INTEGER, PATH, TEXT, Rows
from .information import check_information
from .logic import CohortLogic
from .results import ScanResults, cohort_folders, cohort_rows, existing


class CohortPanel(CollectionPanel):
    """A subclass binds the settings that `fusionOptions` reads, and shows a loaded scan in `showResults`."""

    logic: CohortLogic

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        self.cohortRows, self.scanRows = Rows(ui.cohortTable), Rows(ui.scansTable)
        ui.kindComboBox.addItems(list(INFORMATION_KINDS))
        ui.neighboursSpinBox.value = NEIGHBOURS
        # The scheduler is not bound: a scene from elsewhere must not choose a machine for us to trust.
        self.bind("Output", ui.outputPath, PATH)
        self.bind("Neighbours", ui.neighboursSpinBox, INTEGER)
        self.bind("InformationKind", ui.kindComboBox, CHOICE)
        self.bind("InformationName", ui.nameLineEdit, TEXT)
        self.bindNode("Information", ui.informationSelector)
        self.bindNode("Coverage", ui.coverageSelector)
        self.addAction(ui.propagateButton, self.onPropagate, self.propagateProblem, ui.propagateReason)
        self.addAction(ui.learnButton, self.onLearn, self.learnProblem)
        self.addAction(ui.loadButton, self.onLoad, lambda: None if self.cohortRows.selected() else "Select a scan.")
        self.addAction(ui.cohortReportButton, self.onCohortReport, self.needs("Cohort"))
        self.addAction(ui.giveButton, self.onGive, self.giveProblem, ui.giveReason)
        for table in (ui.cohortTable, ui.scansTable):
            table.connect("itemSelectionChanged()", self.refresh)

    def updatePanel(self) -> None:
        super().updatePanel()
        rows = cohort_rows(cohort) if (cohort := self.node("Cohort")) else []
        header = ["scan", "expected Dice", "indirect", "not reached", "warnings"]
        self.cohortRows.show(header, [_cells(row) for row in rows])
        held = [
            (scan.id, ", ".join(n if n == item.kind else f"{n} ({item.kind})" for n, item in scan.information.items()))
            for scan in self.catalogue().scans.values()
        ]
        self.scanRows.show(["scan", "has"], held)

    def fusionOptions(self) -> dict[str, Any]:
        names = {"k": "AtlasCount", "fusion": "Fusion", "quality": "Quality"}
        names |= {"registration": "Registration", "threads": "Threads"}
        return {option: self.setting(name) for option, name in names.items()}

    def showResults(self, results: ScanResults) -> None:
        raise NotImplementedError

    def cohortProblem(self) -> str | None:
        if self.setting("UseSceneAtlases"):
            return "This needs a collection. Untick Use atlases in the scene."
        return self.collectionProblem()

    def propagateProblem(self) -> str | None:
        if problem := self.cohortProblem():
            return problem
        if not any(scan.information for scan in self.catalogue().scans.values()):
            return "No scan of the collection has labels or anything else to propagate."
        return None if self.setting("Output").strip() else "Choose a folder for the results."

    def learnProblem(self) -> str | None:
        labelled = any(scan.labels for scan in self.catalogue().scans.values())
        return self.cohortProblem() or (None if labelled else "The collection has no labelled scan.")

    def giveProblem(self) -> str | None:
        if problem := self.cohortProblem():
            return problem
        if not self.scanRows.selected():
            return "Select one of the collection's scans."
        if not self.node("Information"):
            return "Choose the node to give it."
        check_information(*self._information())
        return None

    def onPropagate(self) -> None:
        def show(cohort: Any) -> str:
            self.setNode("Cohort", cohort)
            return f"Finished {cohort.GetNumberOfRows()} scans. Inspect those at the top of the table first."

        self.useCollection(self.collection)
        options = {"neighbours": self.setting("Neighbours"), "scheduler": self.ui.schedulerLineEdit.text.strip()}
        output = self.setting("Output").strip()
        self.run(self.logic.propagate, self.collection, output, then=show, **options, **self.fusionOptions())

    def onLearn(self) -> None:
        def show(atlases: int) -> str:
            return f"Learned from {atlases} atlases. The patch fusion uses this until the atlases change."

        self.run(self.logic.learnFusion, self.collection, threads=self.setting("Threads"), then=show)

    def onLoad(self) -> None:
        cohort = self.node("Cohort")
        scanId = cohort_rows(cohort)[self.cohortRows.selected()[0]]["id"]

        def show(results: ScanResults) -> str:
            self.showResults(results)
            slicer.util.setSliceViewerLayers(background=results.scan, foreground=None, label=None, fit=True)
            return f"Loaded {scanId} with: {', '.join(results.information)}."

        self.run(self.logic.loadResults, cohort, scanId, then=show)

    def onCohortReport(self) -> None:
        # Opened where it lies, since it links to each scan's own report.
        report = existing(cohort_folders(self.node("Cohort"))[1] / "report.html")
        qt.QDesktopServices.openUrl(qt.QUrl.fromLocalFile(str(report)))

    def onGive(self) -> None:
        row = self.scanRows.selected()[0]
        scan = list(self.catalogue().scans.values())[row]
        kind, name, *nodes = self._information()
        shown = name or kind

        def show(_: object) -> str:
            self.ui.scansTable.selectRow(row)  # filling the table anew has cleared the selection
            return f"{scan.id} now has {shown!r}. Propagate carries it to the other scans."

        question = f"{scan.id} already has {shown!r}. Replace it? The collection keeps no copy."
        if shown not in scan.information or slicer.util.confirmOkCancelDisplay(question):
            self.run(self.logic.addInformation, self.collection, scan.id, kind, name, *nodes, then=show)

    def _information(self) -> tuple[str, str, Any, Any]:
        kind, name = self.setting("InformationKind"), self.setting("InformationName").strip()
        return kind, name, self.node("Information"), self.node("Coverage")


def _cells(row: Mapping[str, Any]) -> list[object]:
    dice = float(row["expected_dice"])
    expected = "source" if int(row["source"]) else "" if math.isnan(dice) else dice
    return [row["id"], expected, *(f"{float(row[share]):.0%}" for share in ("indirect", "unreached")), row["warnings"]]
