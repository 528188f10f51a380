"""Slicer module: labelling a scan, or a whole cohort, from labelled ones."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule, ScriptedLoadableModuleTest

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

import brainshape
from brainshape._collection.catalogue import LABELS
from brainshape._core.results import rounded
from brainshape._files.disk.paths import PathLike
from brainshape._slicer.flow.cohort_sections import CohortPanel
from brainshape._slicer.flow.logic import CohortLogic
from brainshape._slicer.flow.results import ScanResults
from brainshape._slicer.nodes.geometry import Frame, Node
from brainshape._slicer.nodes.segmentations import add_segmentation, check_labels, labels_from_node
from brainshape._slicer.nodes.tables import add_table, add_text
from brainshape._slicer.nodes.volumes import add_confidence, check_volume, image_from_node
from brainshape._slicer.panels.logic import Example
from brainshape._slicer.panels.panel import CHECK, CHOICE, INTEGER, Rows, open_report
from brainshape._slicer.panels.regions import exclusion_arguments
from brainshape._slicer.panels.stored_scans import absolute, add_arguments, label_table
from brainshape._slicer.runtime.commands import Command
from brainshape._slicer.runtime.jobs import Job, Steps, job_method
from brainshape._workflows.common.choices import FUSIONS, QUALITIES, REGISTRATIONS

# The parameter node lists each atlas's labels, and they refer to their scan. So deleting a node cannot mix up pairs.
_ATLASES, _ATLAS_SCAN = "Atlases", "BrainShapeScan"


class GeodesicFlow(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Geodesic Flow")
        parent.categories = [translate("qSlicerAbstractCoreModule", "BrainShape")]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Labels a brain MRI from labelled ones, called atlases. Choose the scan and a collection, or atlases in "
            "the scene, and press Apply. The scan must have the atlases' contrast, and may be a whole head. "
            "Cohort carries labels, masks, maps and landmarks to every scan of a collection. "
            "To try it, load GeneratedBrain from Sample Data. For research only."
        )
        parent.acknowledgementText = _(
            "Atlases are found by the shape search of Zhu et al., MICCAI 2011. Their fusion builds on the Geodesic "
            "Information Flows of Cardoso et al., IEEE Transactions on Medical Imaging 2015."
        )
        slicer.app.connect("startupCompleted()", registerSampleData)


def registerSampleData() -> None:
    import SampleData

    SampleData.SampleDataLogic.registerCustomSampleDataSource(
        category="BrainShape",
        sampleName="GeneratedBrain",
        # The button generates a finer brain, with its atlases. A script's `downloadSample` can only fetch a file.
        uris=(_HERE / "Resources" / "GeneratedBrain.nii.gz").as_uri(),
        fileNames="GeneratedBrain.nii.gz",
        nodeNames="GeneratedBrain",
        thumbnailFileName=str(_HERE / "Resources" / "Icons" / "GeodesicFlow.png"),
        customDownloader=_generateSampleData,
    )


def _generateSampleData(source: object) -> None:
    slicer.util.selectModule("GeodesicFlow")
    slicer.util.getModuleWidget("GeodesicFlow").onExample()


class Result(NamedTuple):
    """A segmentation, a volume from 0 to 1, a table, and a text node that holds the report's HTML."""

    segmentation: Node
    confidence: Node
    volumes: Node
    report: Node
    warnings: list[str]


class GeodesicFlowLogic(CohortLogic):
    """Labels a scan, or a cohort.

    Example:
        >>> logic.segment(volumeNode, collection).segmentation
        >>> logic.segment(volumeNode, [(atlasVolumeNode, atlasSegmentationNode)])
        >>> logic.loadResults(logic.propagate(collection, folder), scanId).steps["labels"]
    """

    @job_method
    def segment(
        self,
        job: Job,
        scan: Node,
        atlases: PathLike | Sequence[tuple[Node, Node]],
        *,
        k: int = 15,
        fusion: str = FUSIONS[0],
        quality: str = "default",
        registration: str = REGISTRATIONS[0],
        propagated: bool = False,
        exclude: Node | None = None,
        threads: int | None = None,
    ) -> Steps:
        """Run `brainshape segment`, and return a `Result` of new nodes on the scan's grid.

        Args:
            scan: A scalar volume.
            atlases: A collection's folder, or pairs of a volume and its segmentation or label map.
            propagated: Also take votes from the collection's scans that `propagate` has labelled.
            exclude: A segmentation or label map of voxels to ignore, such as a lesion's.
        """
        image, frame = image_from_node(scan), Frame.of(scan)
        target, excluding = job.file(image), exclusion_arguments(job, "--exclude", exclude, image.grid)
        del image  # or it would stay in memory throughout the job
        common, output, start = ["--threads", threads] if threads else [], job.folder / "output", 0.0
        if isinstance(atlases, list | tuple):
            collection, start = job.folder / "Atlases in the scene", 0.3
            yield Command("add", collection, *add_arguments(job, _withIds(atlases), {}), *common, span=(0, start))
        else:
            collection = absolute(atlases)
        options = [
            "-o",
            output,
            "-k",
            k,
            "--fusion",
            fusion,
            "--quality",
            quality,
            "--registration",
            registration,
            *common,
            *excluding,
        ]
        options += ["--propagated"] if propagated else []
        volumes = (yield Command("segment", collection, target, *options, span=(start, 1)))["volumes"]
        labels, name = brainshape.read_labels(output / "labels.nii.gz"), scan.GetName()
        rows = [(v["label"], v["name"], rounded(v["volume_mm3"], 2), round(v["confidence"], 3)) for v in volumes]
        return Result(
            add_segmentation(replace(labels, table=label_table(volumes)), f"{name} labels", frame),
            add_confidence(brainshape.read_image(output / "confidence.nii.gz"), f"{name} confidence", frame),
            add_table(("label", "name", "volume_mm3", "confidence"), rows, f"{name} volumes"),
            add_text((output / "report.html").read_text(encoding="utf-8"), f"{name} report"),
            job.warnings,
        )


def _withIds(atlases: Sequence[tuple[Node, Node]]) -> list[tuple[str, Node, Node]]:
    """Nodes may share a name, and a collection's ids may not."""
    if not atlases:
        raise brainshape.InputError("atlases", "there are none", "Give pairs of a volume and its labels")
    for volume, labels in atlases:
        check_volume(volume)
        check_labels(labels)
    names = [volume.GetName() for volume, _ in atlases]
    ids = [name if names.count(name) == 1 else f"{name} ({n})" for n, name in enumerate(names, 1)]
    return [(scanId, *atlas) for scanId, atlas in zip(ids, atlases, strict=True)]


class GeodesicFlowWidget(CohortPanel):
    logicClass = GeodesicFlowLogic

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        self.atlasRows = Rows(ui.atlasesTable)
        ui.fusionComboBox.addItems(list(FUSIONS))
        ui.qualityComboBox.addItems(list(QUALITIES))
        ui.registrationComboBox.addItems(list(REGISTRATIONS))
        self.bindNode("Scan", ui.scanSelector, pickScan=True)
        self.bindNode("Exclude", ui.excludeSelector)
        self.bindNode("NewAtlasScan", ui.atlasScanSelector)
        self.bindNode("NewAtlasLabels", ui.atlasLabelsSelector)
        self.bind("UseSceneAtlases", ui.sceneAtlasesCheckBox, CHECK)
        self.bind("AtlasCount", ui.countSpinBox, INTEGER)
        self.bind("Fusion", ui.fusionComboBox, CHOICE)
        self.bind("Quality", ui.qualityComboBox, CHOICE)
        self.bind("Registration", ui.registrationComboBox, CHOICE)
        self.bind("UsePropagated", ui.propagatedCheckBox, CHECK)
        self.bind("Threads", ui.threadsSpinBox, INTEGER)
        self.addAction(ui.addAtlasButton, self.onAddAtlas, self.addAtlasProblem, ui.addAtlasReason)
        self.addAction(ui.dropAtlasButton, self.onDropAtlas, lambda: None if self.atlasRows.selected() else "Select.")
        self.addAction(ui.applyButton, self.onApply, self.applyProblem, ui.applyReason)
        self.addAction(ui.show3DButton, self.onShow3D, self.needs("Segmentation"))
        self.addAction(ui.editButton, self.onEdit, self.needs("Segmentation"))
        self.addAction(ui.confidenceButton, self.onConfidence, self.needs("Confidence"))
        self.addAction(ui.stepsButton, self.onSteps, self.needs("Steps"))
        self.addAction(ui.reportButton, lambda: open_report(self.node("Report")), self.needs("Report"))
        ui.atlasesTable.connect("itemSelectionChanged()", self.refresh)
        ui.volumesView.setMRMLScene(slicer.mrmlScene)

    def updatePanel(self) -> None:
        super().updatePanel()
        inScene = self.setting("UseSceneAtlases")
        self.ui.sceneAtlasesFrame.visible, self.ui.collectionFrame.visible = inScene, not inScene
        self.ui.propagatedCheckBox.enabled = not inScene
        self.atlasRows.show(["scan", "labels"], [[node.GetName() for node in atlas] for atlas in self.sceneAtlases()])
        if self.ui.volumesView.mrmlTableNode() is not self.node("Volumes"):
            self.ui.volumesView.setMRMLTableNode(self.node("Volumes"))
            self.ui.volumesView.resizeColumnsToContents()

    def sceneAtlases(self) -> list[tuple[Node, Node]]:
        count = self.parameters.GetNumberOfNodeReferences(_ATLASES)
        listed = filter(None, (self.parameters.GetNthNodeReference(_ATLASES, n) for n in range(count)))
        return [(scan, labels) for labels in listed if (scan := labels.GetNodeReference(_ATLAS_SCAN))]

    def _setSceneAtlases(self, atlases: Sequence[tuple[Node, Node]]) -> None:
        self.parameters.RemoveNodeReferenceIDs(_ATLASES)
        for scan, labels in atlases:
            labels.SetNodeReferenceID(_ATLAS_SCAN, scan.GetID())
            self.parameters.AddNodeReferenceID(_ATLASES, labels.GetID())
        self.refresh()

    def addAtlasProblem(self) -> str | None:
        if not (self.node("NewAtlasScan") and self.node("NewAtlasLabels")):
            return "Choose an atlas's scan and its labels."
        check_volume(self.node("NewAtlasScan"))
        check_labels(self.node("NewAtlasLabels"))
        return None

    def applyProblem(self) -> str | None:
        if not self.node("Scan"):
            return "Choose a scan."
        check_volume(self.node("Scan"))
        if exclude := self.node("Exclude"):
            check_labels(exclude)
        if self.setting("UseSceneAtlases"):
            return None if self.sceneAtlases() and _withIds(self.sceneAtlases()) else "Add at least one atlas."
        if problem := self.collectionProblem():
            return problem
        if not any(scan.labels for scan in self.catalogue().scans.values()):
            return (
                "The collection has no labelled scan. Download the public atlases, or add yours in BrainShape Search."
            )
        return None

    def onAddAtlas(self) -> None:
        scan, labels = self.node("NewAtlasScan"), self.node("NewAtlasLabels")
        self._setSceneAtlases([*(atlas for atlas in self.sceneAtlases() if atlas[1] is not labels), (scan, labels)])

    def onDropAtlas(self) -> None:
        leaving = self.atlasRows.selected()
        self._setSceneAtlases([atlas for row, atlas in enumerate(self.sceneAtlases()) if row not in leaving])

    def onExample(self) -> None:
        def use(example: Example) -> str:
            self.useCollection(example.collection)
            self.setSetting("UseSceneAtlases", False)
            self.setNode("Scan", example.scan)
            slicer.util.setSliceViewerLayers(background=example.scan, fit=True)
            return "Loaded a generated brain, and chose a collection of generated atlases. Press Apply."

        self.run(self.logic.loadExample, then=use)

    def onApply(self) -> None:
        scan, inScene = self.node("Scan"), self.setting("UseSceneAtlases")

        def show(result: Result) -> str:
            self._setResults(result.segmentation, result.confidence, result.volumes, result.report, None)
            slicer.util.setSliceViewerLayers(background=scan, foreground=None, label=None)
            return f"Found {result.volumes.GetNumberOfRows()} labels."

        if not inScene:
            self.useCollection(self.collection)
        options = {**self.fusionOptions(), "propagated": self.setting("UsePropagated") and not inScene}
        options["exclude"] = self.node("Exclude")
        self.run(self.logic.segment, scan, self.sceneAtlases() if inScene else self.collection, then=show, **options)

    def showResults(self, results: ScanResults) -> None:
        name = LABELS if LABELS in results.steps else next(iter(results.confidence or results.steps), "")
        segmentation = results.information[name] if name in results.confidence else None
        steps = results.steps.get(name)
        self._setResults(segmentation, results.confidence.get(name), results.volumes, results.report, steps)

    def _setResults(self, *nodes: Node | None) -> None:
        if earlier := self.node("Segmentation"):
            earlier.SetDisplayVisibility(False)
        for role, node in zip(("Segmentation", "Confidence", "Volumes", "Report", "Steps"), nodes, strict=True):
            self.setNode(role, node)

    def onShow3D(self) -> None:
        with slicer.util.WaitCursor():
            self.node("Segmentation").CreateClosedSurfaceRepresentation()
        self.node("Segmentation").SetDisplayVisibility(True)
        if slicer.app.layoutManager():
            slicer.util.resetThreeDViews()

    def onEdit(self) -> None:
        slicer.util.selectModule("SegmentEditor")
        editor = slicer.util.getModuleWidget("SegmentEditor").editor
        editor.setSegmentationNode(self.node("Segmentation"))
        editor.setSourceVolumeNode(self._labelledScan())

    def onConfidence(self) -> None:
        confidence = self.node("Confidence")
        layers = {"foreground": confidence, "foregroundOpacity": 0.6, "label": None}
        slicer.util.setSliceViewerLayers(background=self._labelledScan(), **layers)

    def onSteps(self) -> None:
        slicer.util.setSliceViewerLayers(foreground=None, label=self.node("Steps"), labelOpacity=0.5)

    def _labelledScan(self) -> Node | None:
        """The result's own scan, which need not be the one chosen now."""
        segmentation = self.node("Segmentation")
        role = slicer.vtkMRMLSegmentationNode.GetReferenceImageGeometryReferenceRole()
        return (segmentation and segmentation.GetNodeReference(role)) or self.node("Scan")


class GeodesicFlowTest(ScriptedLoadableModuleTest):
    def setUp(self) -> None:
        slicer.mrmlScene.Clear()

    def runTest(self) -> None:
        self.setUp()
        self.test_labelsAgreeWithTheTruth()

    def test_labelsAgreeWithTheTruth(self) -> None:
        logic = GeodesicFlowLogic()
        example = logic.loadExample()
        result = logic.segment(example.scan, example.collection, k=3)
        truth = brainshape.read_labels(example.cohort / "target_labels.nii.gz")
        found = labels_from_node(result.segmentation, truth.grid).voxels
        self.assertGreater((found == truth.voxels)[(found > 0) | (truth.voxels > 0)].mean(), 0.85)
        self.delayDisplay("The labels agree with the true ones.")
