"""Slicer module: collections of scans, and searching them by shape."""

from __future__ import annotations

import base64
import json
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import qt
import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

import brainshape
from brainshape._files.disk.paths import PathLike
from brainshape._slicer.nodes.geometry import Frame, Node
from brainshape._slicer.nodes.segmentations import add_segmentation, check_labels
from brainshape._slicer.nodes.tables import add_table, table_from_node
from brainshape._slicer.nodes.volumes import add_image, add_label_volume, check_volume, image_from_node
from brainshape._slicer.panels.collection_chooser import CollectionPanel
from brainshape._slicer.panels.logic import Logic
from brainshape._slicer.panels.panel import CHECK, CHOICE, INTEGER, PATH, TEXT, Rows, open_report
from brainshape._slicer.panels.regions import check_region, mask_from_node, segment_names
from brainshape._slicer.panels.stored_scans import absolute, add_arguments, catalogue_of
from brainshape._slicer.runtime.commands import Command
from brainshape._slicer.runtime.jobs import Job, Steps, job_method
from brainshape._slicer.search.cohort_map import CohortMap, add_cohort_map

# A table of matches remembers its search, so that it still works after the scene is saved and loaded.
_COLLECTION, _THUMBNAILS, _QUERY = "BrainShape.Collection", "BrainShape.Thumbnails", "BrainShapeQuery"
_TYPED_CHOICE = "currentText", "editTextChanged(QString)"


class BrainShapeSearch(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("BrainShape Search")
        parent.categories = [translate("qSlicerAbstractCoreModule", "BrainShape")]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Keeps brain MRIs in a collection, and finds those whose shape is most like a new scan's. "
            "Choose an empty folder and add scans, or download the public atlases. Then choose a query and search. "
            "Geodesic Flow labels a scan from the same collections. For research only."
        )
        parent.acknowledgementText = _(
            "The search is the spatial pyramid matching of coded edges by Zhu, Awate, Gerber and Whitaker, MICCAI 2011."
        )


class LoadedScan(NamedTuple):
    volume: Node
    segmentation: Node | None


class BrainShapeSearchLogic(Logic):
    """Collections and their search. A collection is the path of its folder.

    Example:
        >>> matches = logic.search(collection, volumeNode, k=5)
        >>> logic.loadScan(collection, matches.GetCellText(0, 0), alignTo=volumeNode)
    """

    def scanIds(self, collection: PathLike) -> list[str]:
        return list(catalogue_of(collection).scans)

    @job_method
    def addFiles(
        self, job: Job, collection: PathLike, inputs: PathLike | Sequence[PathLike], labelNames: PathLike | None = None
    ) -> Steps:
        """Add images, folders or tables, as `brainshape add` does. Returns the ids added, updated and unchanged."""
        paths = [inputs] if isinstance(inputs, str | os.PathLike) else inputs
        names = ["--label-names", absolute(labelNames)] if labelNames else []
        return (yield Command("add", absolute(collection), *map(absolute, paths), *names))

    @job_method
    def addNodes(
        self, job: Job, collection: PathLike, volume: Node, labels: Node | None = None, scanId: str | None = None
    ) -> Steps:
        """Add a volume, with a segmentation or label map if given. The id is the volume's name by default."""
        check_volume(volume)
        scans = [(scanId or volume.GetName(), volume, labels)]
        arguments = add_arguments(job, scans, catalogue_of(collection).label_names)
        return (yield Command("add", absolute(collection), *arguments))

    @job_method
    def removeScans(self, job: Job, collection: PathLike, ids: str | Sequence[str]) -> Steps:
        yield Command("remove", absolute(collection), "--", *([ids] if isinstance(ids, str) else ids))

    @job_method
    def search(
        self,
        job: Job,
        collection: PathLike,
        query: Node,
        *,
        k: int = 10,
        labels: str | int | Sequence[str | int] = (),
        region: Node | None = None,
        segment: str | None = None,
        where: str | Sequence[str] = (),
        exact: bool = False,
    ) -> Steps:
        """A table of the `k` best matches: id, similarity, whether labelled, and the collection's own columns.

        Args:
            labels: Compare only around these labels of the collection, by name or value.
            region: Compare only in this ROI, label map or segmentation, which lies over the query.
            segment: The name of one segment of `region`; by default all of them count.
            where: Conditions on the columns, such as "age>=60", that a match must all meet.
            exact: Score every scan in full, with no shortlist.
        """
        image = image_from_node(query)
        options: list[object] = [f"--label={label}" for label in _several(labels)]
        options += [f"--where={condition}" for condition in _several(where)] + ["--exact"] * exact
        if region is not None:
            options += ["--mask", job.file(mask_from_node(region, image.grid, segment))]
        folder, file = absolute(collection), job.file(image)
        matches = (yield Command("search", folder, file, "-k", k, "-o", job.folder, *options))["matches"]
        header, rows = _scanRows([(m["id"], m["labelled"], m["columns"]) for m in matches])
        header.insert(1, "similarity")
        for row, match in zip(rows, matches, strict=True):
            row.insert(1, match["similarity"])
        pngs = [(job.folder / f"match{n + 1}.png").read_bytes() for n in range(len(matches))]
        table = add_table(header, rows, f"{query.GetName()} matches")
        table.SetAttribute(_THUMBNAILS, json.dumps([base64.b64encode(png).decode() for png in pngs]))
        table.SetAttribute(_COLLECTION, str(folder))
        table.SetNodeReferenceID(_QUERY, query.GetID())
        return table

    @job_method
    def mapCohort(self, job: Job, collection: PathLike, *, color: str | None = None) -> Steps:
        """A `CohortMap`: a chart of the scans coloured by a column, the outliers, likely duplicates, and a report."""
        folder = absolute(collection)
        result = yield Command("map", folder, "-o", job.folder, *([f"--color={color}"] if color else []))
        return add_cohort_map(result, (job.folder / "report.html").read_text(encoding="utf-8"), folder.name, color)

    def thumbnails(self, matches: Node) -> list[bytes]:
        """A PNG for each row of a search's table."""
        return [base64.b64decode(text) for text in json.loads(matches.GetAttribute(_THUMBNAILS) or "[]")]

    @job_method
    def loadScan(self, job: Job, collection: PathLike, scanId: str, *, alignTo: Node | None = None) -> Steps:
        """A `LoadedScan`: as it was stored, or on a volume's grid after an affine alignment."""
        options, frame, name = [], None, scanId
        if alignTo is not None:
            options = ["--align-to", job.file(image_from_node(alignTo))]
            frame, name = Frame.of(alignTo), f"{scanId} on {alignTo.GetName()}"
        result = yield Command("export", "-o", job.folder, *options, "--", absolute(collection), scanId)
        volume = add_image(brainshape.read_image(job.folder / "image.nii.gz"), name, frame)
        if not result["labelled"]:
            return LoadedScan(volume, None)
        labels = brainshape.read_labels(job.folder / "labels.nii.gz")
        labels = replace(labels, table=catalogue_of(collection).label_names)
        return LoadedScan(volume, add_segmentation(labels, f"{name} labels", frame or Frame.of(volume)))

    @job_method
    def edgeMap(self, job: Job, collection: PathLike, query: Node) -> Steps:
        """A label map volume of the query's edges, each labelled by its code in the collection's codebook."""
        file, frame = job.file(image_from_node(query)), Frame.of(query)
        yield Command("search", absolute(collection), file, "-k", 1, "-o", job.folder)
        edges = brainshape.read_labels(job.folder / "edges.nii.gz")
        codes = {code: brainshape.Label(f"Edge code {code}") for code in range(1, int(edges.voxels.max()) + 1)}
        return add_label_volume(replace(edges, table=codes), f"{query.GetName()} edges", frame)


class BrainShapeSearchWidget(CollectionPanel):
    logicClass = BrainShapeSearchLogic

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
        self.bindNode("Region", ui.regionSelector)
        self.bind("LabelNames", ui.labelNamesPath, PATH)
        self.bind("MatchCount", ui.countSpinBox, INTEGER)
        self.bindNode("Query", ui.querySelector, pickScan=True)
        self.bindNode("NewScan", ui.newScanSelector)
        self.bindNode("NewLabels", ui.newLabelsSelector)
        self.addAction(ui.addFolderButton, self.onAddFolder, self.collectionProblem)
        self.addAction(ui.addFilesButton, self.onAddFiles, self.collectionProblem)
        self.addAction(ui.addNodesButton, self.onAddNodes, self.addNodesProblem, ui.addNodesReason)
        self.addAction(ui.removeButton, self.onRemove, lambda: None if self.scanRows.selected() else "Select scans.")
        self.addAction(ui.searchButton, self.onSearch, self.searchProblem, ui.searchReason)
        self.addAction(ui.edgesButton, self.onEdges, self.queryProblem)
        self.addAction(ui.mapButton, self.onMap, self.mapProblem, ui.mapReason)
        self.addAction(ui.chartButton, self.onChart, self.needs("MapChart"))
        self.addAction(ui.reportButton, lambda: open_report(self.node("MapReport")), self.needs("MapReport"))
        self.addAction(ui.loadButton, self.onLoad, lambda: None if self.matchRows.selected() else "Select a match.")
        for table in (ui.scansTable, ui.matchesTable):
            table.connect("itemSelectionChanged()", self.refresh)
        self._listed: object = None
        self._offered: dict[str, list[str]] = {}

    def updatePanel(self) -> None:
        super().updatePanel()
        if (catalogue := self.catalogue()) is not self._listed:
            self._listed, self.scanIds = catalogue, list(catalogue.scans)
            self.scanRows.show(*_scanRows([(s.id, s.labels is not None, s.columns) for s in catalogue.scans.values()]))
            self._labelNames = [label.name for value, label in catalogue.label_names.items() if value]
            self._columns = list(dict.fromkeys(name for scan in catalogue.scans.values() for name in scan.columns))
        ui, segments = self.ui, segment_names(self.node("Region"))
        self._offer("Label", ui.labelComboBox, self._labelNames)
        self._offer("Segment", ui.segmentComboBox, segments)
        self._offer("Color", ui.colorComboBox, self._columns)
        ui.segmentComboBox.enabled = bool(segments)
        for role, rows, table in (
            ("Outliers", self.outlierRows, ui.outliersTable),
            ("Duplicates", self.duplicateRows, ui.duplicatesTable),
        ):
            header, cells = table_from_node(self.node(role)) if self.node(role) else ([], [])
            rows.show(header, cells)
            table.visible = bool(cells)
        if matches := self.node("Matches"):
            self.matchRows.show(*table_from_node(matches), self.logic.thumbnails(matches))
        else:
            self.matchRows.show([], [])

    def _offer(self, setting: str, box: Any, choices: list[str]) -> None:
        """Fill a combo box, whose first entry is blank."""
        if self._offered.get(setting) != choices:
            self._offered[setting] = choices
            box.clear()
            box.addItems(["", *choices])
            box.currentText = self.setting(setting)

    def addNodesProblem(self) -> str | None:
        if not self.node("NewScan"):
            return "Choose a scan to add."
        check_volume(self.node("NewScan"))
        if labels := self.node("NewLabels"):
            check_labels(labels)
        return self.collectionProblem()

    def searchProblem(self) -> str | None:
        if region := self.node("Region"):
            check_region(region)
        return self.queryProblem()

    def mapProblem(self) -> str | None:
        return self.collectionProblem() or (None if len(self.catalogue().scans) >= 3 else "A map needs 3 scans.")

    def queryProblem(self) -> str | None:
        if not self.node("Query"):
            return "Choose a query."
        check_volume(self.node("Query"))
        return self.collectionProblem() or (None if self.catalogue().scans else "Add scans to the collection first.")

    def onAddFolder(self) -> None:
        if folder := qt.QFileDialog.getExistingDirectory(self.parent, "Add a folder of scans"):
            self._addFiles([folder])

    def onAddFiles(self) -> None:
        if files := qt.QFileDialog.getOpenFileNames(self.parent, "Add images, or tables of scans"):
            self._addFiles(list(files))

    def _addFiles(self, paths: list[str]) -> None:
        self.run(self.logic.addFiles, self.collection, paths, self.setting("LabelNames"), then=self._added)

    def onAddNodes(self) -> None:
        self.run(self.logic.addNodes, self.collection, self.node("NewScan"), self.node("NewLabels"), then=self._added)

    def _added(self, changes: dict[str, list[str]]) -> str:
        self.useCollection(self.collection)
        return ", ".join(f"{len(changes[kind])} {kind}" for kind in ("added", "updated", "unchanged")) + "."

    def onRemove(self) -> None:
        ids = [self.scanIds[row] for row in self.scanRows.selected()]
        shown = ", ".join(ids) if len(ids) <= 10 else f"{len(ids)} scans"
        if slicer.util.confirmOkCancelDisplay(f"Delete the collection's copy of {shown}? This cannot be undone."):
            self.run(self.logic.removeScans, self.collection, ids, then=lambda _: f"Removed {shown}.")

    def onSearch(self) -> None:
        self.useCollection(self.collection)
        self.run(
            self.logic.search,
            self.collection,
            self.node("Query"),
            k=self.setting("MatchCount"),
            labels=_parts(self.setting("Label")),
            region=self.node("Region"),
            segment=self.ui.segmentComboBox.currentText or None,
            where=_parts(self.setting("Filter")),
            exact=self.setting("Exact"),
            then=lambda table: self.setNode("Matches", table),
        )

    def onMap(self) -> None:
        def show(result: CohortMap) -> str:
            for role, node in zip(("MapChart", "Outliers", "Duplicates", "MapReport"), result, strict=True):
                self.setNode(role, node)
            if slicer.app.layoutManager():
                self.onChart()
            outliers, pairs = result.outliers.GetNumberOfRows(), result.duplicates.GetNumberOfRows()
            return f"Outliers: {outliers}. Likely duplicates or rescans: {pairs}."

        self.useCollection(self.collection)
        self.run(self.logic.mapCohort, self.collection, color=self.ui.colorComboBox.currentText or None, then=show)

    def onChart(self) -> None:
        slicer.modules.plots.logic().ShowChartInLayout(self.node("MapChart"))

    def onEdges(self) -> None:
        query = self.node("Query")

        def show(edges: Node) -> None:
            slicer.util.setSliceViewerLayers(background=query, label=edges)

        self.run(self.logic.edgeMap, self.collection, query, then=show)

    def onLoad(self) -> None:
        matches = self.node("Matches")
        scanId, query = matches.GetCellText(self.matchRows.selected()[0], 0), matches.GetNodeReference(_QUERY)

        def show(scan: LoadedScan) -> str:
            if query is None:
                slicer.util.setSliceViewerLayers(background=scan.volume, fit=True)
                return f"Loaded {scanId} as it is stored, since the query has left the scene."
            slicer.util.setSliceViewerLayers(background=query, foreground=scan.volume, foregroundOpacity=0.5)
            return f"Loaded {scanId}, aligned to {query.GetName()}."

        self.run(self.logic.loadScan, matches.GetAttribute(_COLLECTION), scanId, alignTo=query, then=show)


def _several(items: str | int | Sequence[str | int]) -> Sequence[str | int]:
    return [items] if isinstance(items, str | int) else items


def _parts(text: str) -> list[str]:
    """Split at semicolons, since names and numbers may hold commas."""
    return [part.strip() for part in text.split(";") if part.strip()]


def _scanRows(scans: Sequence[tuple[str, bool, dict[str, str]]]) -> tuple[list[str], list[list[Any]]]:
    """A header and rows from each scan's id, whether it is labelled, and its own columns."""
    extra = list(dict.fromkeys(name for *_, columns in scans for name in columns))
    rows = [[id, "yes" if labelled else "no", *(own.get(name, "") for name in extra)] for id, labelled, own in scans]
    return ["id", "labelled", *extra], rows


class BrainShapeSearchTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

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
