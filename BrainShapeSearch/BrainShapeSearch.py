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
from brainshape._files.paths import PathLike
from brainshape._slicer.collection import absolute, add_arguments, catalogue_of
from brainshape._slicer.collection_panel import CollectionPanel
from brainshape._slicer.geometry import Frame, Node
from brainshape._slicer.jobs import Job, Steps, job_method
from brainshape._slicer.logic import Logic
from brainshape._slicer.panel import INTEGER, PATH, Rows
from brainshape._slicer.segmentations import add_segmentation, check_labels
from brainshape._slicer.steps import Command
from brainshape._slicer.tables import add_table, table_from_node
from brainshape._slicer.volumes import add_image, add_label_volume, check_volume, image_from_node

# A table of matches remembers its search, so that it still works after the scene is saved and loaded.
_COLLECTION, _THUMBNAILS, _QUERY = "BrainShape.Collection", "BrainShape.Thumbnails", "BrainShapeQuery"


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
    def search(self, job: Job, collection: PathLike, query: Node, *, k: int = 10) -> Steps:
        """A table of the `k` best matches: id, similarity, whether labelled, and the collection's own columns."""
        folder, file = absolute(collection), job.file(image_from_node(query))
        matches = (yield Command("search", folder, file, "-k", k, "-o", job.folder))["matches"]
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
        self.addAction(ui.edgesButton, self.onEdges, self.searchProblem)
        self.addAction(ui.loadButton, self.onLoad, lambda: None if self.matchRows.selected() else "Select a match.")
        for table in (ui.scansTable, ui.matchesTable):
            table.connect("itemSelectionChanged()", self.refresh)
        self._listed: object = None

    def updatePanel(self) -> None:
        super().updatePanel()
        if (catalogue := self.catalogue()) is not self._listed:
            self._listed, self.scanIds = catalogue, list(catalogue.scans)
            self.scanRows.show(*_scanRows([(s.id, s.labels is not None, s.columns) for s in catalogue.scans.values()]))
        if matches := self.node("Matches"):
            self.matchRows.show(*table_from_node(matches), self.logic.thumbnails(matches))
        else:
            self.matchRows.show([], [])

    def addNodesProblem(self) -> str | None:
        if not self.node("NewScan"):
            return "Choose a scan to add."
        check_volume(self.node("NewScan"))
        if labels := self.node("NewLabels"):
            check_labels(labels)
        return self.collectionProblem()

    def searchProblem(self) -> str | None:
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
        arguments = self.collection, self.node("Query")
        self.run(self.logic.search, *arguments, k=self.setting("MatchCount"), then=lambda t: self.setNode("Matches", t))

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
