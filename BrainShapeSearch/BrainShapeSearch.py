"""Slicer module: collections of scans, and searching them by shape."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import qt
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

from brainshape._slicer.nodes.geometry import Node
from brainshape._slicer.nodes.parts import discard
from brainshape._slicer.nodes.segmentations import check_labels
from brainshape._slicer.nodes.tables import table_from_node
from brainshape._slicer.nodes.volumes import check_volume
from brainshape._slicer.panels.bindings import CHECK, CHOICE, INTEGER, PATH, TEXT
from brainshape._slicer.panels.collection_chooser import CollectionPanel
from brainshape._slicer.panels.logic import Example
from brainshape._slicer.panels.regions import check_region, segment_names
from brainshape._slicer.panels.rows import Rows
from brainshape._slicer.panels.self_test import SelfTest
from brainshape._slicer.panels.views import open_report, show_chart, show_layers
from brainshape._slicer.search.cohort_map import CohortMap
from brainshape._slicer.search.logic import COLLECTION, QUERY, LoadedScan, SearchLogic, scan_rows

_TYPED_CHOICE = "currentText", "editTextChanged(QString)"
_MAP = ("MapChart", "Outliers", "Duplicates", "MapReport")


class BrainShapeSearch(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Find Similar Brains (BrainShape Search)")
        parent.categories = [
            translate("qSlicerAbstractCoreModule", "BrainShape"),
            translate("qSlicerAbstractCoreModule", "Shape Analysis"),
        ]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Keeps brain MRIs in a collection, finds those whose shape is most like a new scan's, and shows outliers. "
            "Choose an empty folder and add scans, or download the public atlases. Label Brains takes its atlases "
            "from the same collections. To try it, press Load example. For research only."
        )
        parent.acknowledgementText = _(
            "The search is the spatial pyramid matching of coded edges by Zhu, Awate, Gerber and Whitaker, MICCAI 2011."
        )


class BrainShapeSearchLogic(SearchLogic):
    """Collections and their search. A collection is the path of its folder.

    Example:
        >>> matches = logic.search(collection, volumeNode, k=5)
        >>> logic.loadScan(collection, matches.GetCellText(0, 0), alignTo=volumeNode)
    """


class BrainShapeSearchWidget(CollectionPanel):
    logicClass, manualHeading = BrainShapeSearchLogic, "Find the brains most like a scan"

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        self.scanRows, self.matchRows = Rows(ui.scansTable), Rows(ui.matchesTable)
        self.outlierRows, self.duplicateRows = Rows(ui.outliersTable), Rows(ui.duplicatesTable)
        self.bind("Label", ui.labelComboBox, _TYPED_CHOICE)
        self.bind("Segment", ui.segmentComboBox, CHOICE)
        self.bind("Filter", ui.filterEdit, TEXT)
        self.bind("Exact", ui.exactCheckBox, CHECK)
        self.bind("Color", ui.colorComboBox, CHOICE)
        self.bind("LabelNames", ui.labelNamesPath, PATH)
        self.bind("MatchCount", ui.countSpinBox, INTEGER)
        self.bindNode("Query", ui.querySelector, pickScan=True)
        self.bindNode("Matches", ui.matchesSelector, outputOf=["Query"])
        self.bindNode("Region", ui.regionSelector)
        self.bindNode("NewScan", ui.newScanSelector)
        self.bindNode("NewLabels", ui.newLabelsSelector)
        self.complaints.sources |= {"where": ui.filterEdit, "label": ui.labelComboBox, "region": ui.regionSelector}
        self.addAction(ui.addFolderButton, self.onAddFolder, self.collectionProblem)
        self.addAction(ui.addFilesButton, self.onAddFiles, self.collectionProblem)
        self.addAction(ui.addNodesButton, self.onAddNodes, self.addNodesProblem, ui.addNodesReason)
        self.addAction(ui.removeButton, self.onRemove, lambda: None if self.scanRows.selected() else _("Select scans."))
        self.addAction(ui.searchButton, self.onSearch, self.searchProblem, ui.searchReason)
        self.addAction(ui.edgesButton, self.onEdges, self.queryProblem, ui.edgesReason)
        self.addAction(ui.mapButton, self.onMap, self.mapProblem, ui.mapReason)
        self.addAction(ui.loadButton, self.onLoad, lambda: None if self.matchRows.selected() else _("Select a match."))
        self.addViewAction(ui.chartButton, show_chart, lambda: self.node("MapChart"))
        self.addViewAction(ui.reportButton, open_report, lambda: self.node("MapReport"))
        for table in (ui.scansTable, ui.matchesTable):
            table.connect("itemSelectionChanged()", self.refresh)
        self._listed: object = None

    def updatePanel(self) -> None:
        super().updatePanel()
        if (catalogue := self.catalogue()) is not self._listed:
            self._listed, self.scanIds = catalogue, list(catalogue.scans)
            header, rows = scan_rows([(s.id, s.labels is not None, s.columns) for s in catalogue.scans.values()])
            self.scanRows.show([_("Scan"), _("Labeled"), *header[2:]], rows)
            self._labelNames = [label.name for value, label in catalogue.label_names.items() if value]
            self._columns = header[2:]
        if not self.collection:
            self.ui.collectionLabel.text = _("Choose a collection of scans, or an empty folder to start one.")
        ui, segments = self.ui, segment_names(self.node("Region"))
        self.offer("Label", self._labelNames)
        self.offer("Segment", segments)
        self.offer("Color", self._columns)
        ui.segmentComboBox.enabled = bool(segments)
        for role, shown, table, titles in (
            ("Outliers", self.outlierRows, ui.outliersTable, (_("Outlier"), _("Typicality"), _("Nearest scan"))),
            ("Duplicates", self.duplicateRows, ui.duplicatesTable, (_("Scan"), _("Likely duplicate"), _("Similarity"))),
        ):
            cells = table_from_node(self.node(role))[1]
            shown.show(titles, cells)
            table.visible = bool(cells)
        matches = self.node("Matches")
        header, rows = table_from_node(matches) if matches and matches.GetAttribute(COLLECTION) else ([], [])
        pngs = self.logic.thumbnails(matches) if rows else []
        self.matchRows.show([_("Scan"), _("Similarity"), _("Labeled"), *header[3:]], rows, pngs)

    def addNodesProblem(self) -> str | None:
        if not self.node("NewScan"):
            return self.collectionProblem() or _("Choose a scan to add.")
        check_volume(self.node("NewScan"))
        return self.inputProblem("NewLabels", check_labels) or self.collectionProblem()

    def searchProblem(self) -> str | None:
        return self.inputProblem("Region", check_region) or self.queryProblem()

    def mapProblem(self) -> str | None:
        return self.collectionProblem() or (None if len(self.catalogue().scans) >= 3 else _("This needs 3 scans."))

    def queryProblem(self) -> str | None:
        return self.inputProblem("Query", check_volume, _("Choose a scan.")) or self.scansProblem()

    def onExample(self) -> None:
        def use(example: Example) -> str:
            self.useCollection(example.collection)
            self.setNode("Query", example.scan)
            show_layers(example.scan, fit=True)
            return _("Loaded a generated brain, and chose a collection of eight others. Press Apply.")

        self.run(self.logic.loadExample, then=use)

    def onAddFolder(self) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(self.parent, _("Add a folder of scans")):
            self._addFiles([folder])

    def onAddFiles(self) -> None:
        if files := qt.QFileDialog.getOpenFileNames(self.parent, _("Add images, or tables of scans")):
            self._addFiles(list(files))

    def _addFiles(self, paths: list[str]) -> None:
        self.run(self.logic.addFiles, self.collection, paths, self.setting("LabelNames"), then=self._added)

    def onAddNodes(self) -> None:
        self.run(self.logic.addNodes, self.collection, self.node("NewScan"), self.node("NewLabels"), then=self._added)

    def _added(self, changes: dict[str, list[str]]) -> str:
        self.useCollection(self.collection)
        counts = {kind: len(ids) for kind, ids in changes.items()}
        return _("{added} added, {updated} updated, {unchanged} unchanged.").format(**counts)

    def onRemove(self) -> None:
        ids = [self.scanIds[row] for row in self.scanRows.selected()]
        shown = ", ".join(ids) if len(ids) <= 10 else _("{count} scans").format(count=len(ids))
        question = _("Delete the collection's copy of {scans}? This cannot be undone.").format(scans=shown)
        if slicer.util.confirmOkCancelDisplay(question):
            done = _("Removed {scans}.").format(scans=shown)
            self.run(self.logic.removeScans, self.collection, ids, then=lambda result: done)

    def onSearch(self) -> None:
        query = self.node("Query")
        options = {
            "labels": _splitAtSemicolons(self.setting("Label")),
            "region": self.node("Region"),
            "where": _splitAtSemicolons(self.setting("Filter")),
        }

        def show(table: Node) -> str:
            self.setOutput("Matches", table, Query=query)
            text = _("Found {count} matches.").format(count=table.GetNumberOfRows())
            return f"{text} {_('The settings under Advanced narrowed the search.')}" if any(options.values()) else text

        self.useCollection(self.collection)
        more = {"k": self.setting("MatchCount"), "segment": self.ui.segmentComboBox.currentText or None}
        more |= {"exact": self.setting("Exact"), "into": self.node("Matches")}
        if self.mayReplace(self.node("Matches")):
            self.run(self.logic.search, self.collection, query, then=show, **options, **more)

    def onMap(self) -> None:
        def show(result: CohortMap) -> str:
            for earlier in filter(None, list(map(self.node, _MAP))):
                discard(earlier)
            self.setNodes(**dict(zip(_MAP, result, strict=True)))
            show_chart(result.chart)
            counts = {"outliers": result.outliers.GetNumberOfRows(), "pairs": result.duplicates.GetNumberOfRows()}
            return _("Outliers: {outliers}. Likely duplicates or rescans: {pairs}.").format(**counts)

        self.useCollection(self.collection)
        self.run(self.logic.mapCohort, self.collection, color=self.ui.colorComboBox.currentText or None, then=show)

    def onEdges(self) -> None:
        query = self.node("Query")
        self.run(self.logic.edgeMap, self.collection, query, then=lambda edges: show_layers(query, labels=edges))

    def onLoad(self) -> None:
        matches = self.node("Matches")
        scanId, query = matches.GetCellText(self.matchRows.selected()[0], 0), matches.GetNodeReference(QUERY)

        def show(scan: LoadedScan) -> str:
            if query is None:
                show_layers(scan.volume, segmentation=scan.segmentation)
                return _("Loaded {name} as it is stored, since the other scan has left the scene.").format(name=scanId)
            show_layers(query, scan.volume, segmentation=scan.segmentation)
            return _("Loaded {name}, aligned to {query}.").format(name=scanId, query=query.GetName())

        self.run(self.logic.loadScan, matches.GetAttribute(COLLECTION), scanId, alignTo=query, then=show)


def _splitAtSemicolons(text: str) -> list[str]:
    """Split a text at semicolons, since names and numbers may hold commas."""
    return [part.strip() for part in text.split(";") if part.strip()]


class BrainShapeSearchTest(SelfTest):
    def runTest(self) -> None:
        self.setUp()
        self.test_aStoredScanFindsItself()

    def test_aStoredScanFindsItself(self) -> None:
        logic = BrainShapeSearchLogic()
        collection = logic.loadExample().collection
        matches = logic.search(collection, logic.loadScan(collection, "atlas3").volume, k=2)
        best, second = table_from_node(matches)[1]
        self.assertEqual(best[0], "atlas3")
        self.assertGreater(best[1], 0.99)
        self.assertLess(second[1], 0.99)
        self.delayDisplay("A stored scan found itself.")
