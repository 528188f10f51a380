"""The tab that labels one scan, and its list of atlases from the scene."""

from __future__ import annotations

import re
from collections.abc import Sequence

from slicer.i18n import tr as _

from ..nodes.geometry import Node
from ..nodes.outputs import check_output
from ..nodes.segmentations import check_labels, scan_of
from ..nodes.volumes import check_volume
from ..panels.bindings import CHECK, REAL, TEXT
from ..panels.rows import Rows
from ..panels.wording import with_masks
from .options import LabelingPanel
from .result_section import ResultSection, show_quality
from .scan_logic import Result, with_ids

# The parameter node lists each atlas's labels, and they refer to their scan. So deleting a node cannot mix up pairs.
_ATLASES, _ATLAS_SCAN = "Atlases", "BrainShapeScan"


class ScanTab:
    def __init__(self, panel: LabelingPanel, results: ResultSection) -> None:
        self.panel, self.results, ui = panel, results, panel.ui
        self.atlasRows = Rows(ui.atlasesTable)
        panel.bindNode("Scan", ui.scanSelector, pickScan=True)
        panel.bindNode("OutputSegmentation", ui.outputSelector, outputOf=["Scan"])
        panel.bindNode("BrainMask", ui.maskSelector, maskOf="Scan")
        panel.bindNode("Exclude", ui.excludeSelector, maskOf="Scan")
        panel.bindNode("Map", ui.mapSelector, maskOf="Scan")
        panel.bind("Age", ui.ageSpinBox, REAL, about="Scan")
        panel.bind("Sex", ui.sexLineEdit, TEXT, about="Scan")
        panel.bindNode("NewAtlasScan", ui.atlasScanSelector)
        panel.bindNode("NewAtlasLabels", ui.atlasLabelsSelector)
        panel.bind("UseSceneAtlases", ui.sceneAtlasesCheckBox, CHECK)
        panel.bind("UsePropagated", ui.propagatedCheckBox, CHECK)
        panel.addAction(ui.addAtlasButton, self.onAddAtlas, self.addAtlasProblem, ui.addAtlasReason)
        panel.addAction(
            ui.dropAtlasButton, self.onDropAtlas, lambda: None if self.atlasRows.selected() else _("Select.")
        )
        panel.addAction(ui.applyButton, self.onApply, self.problem, ui.applyReason)
        ui.atlasesTable.connect("itemSelectionChanged()", panel.refresh)

    def update(self) -> None:
        panel, ui = self.panel, self.panel.ui
        ui.sceneAtlasesFrame.enabled = in_scene = panel.setting("UseSceneAtlases")
        ui.propagatedCheckBox.enabled = not in_scene
        if in_scene and panel.setting("Task") == "scan":
            ui.collectionLabel.text = _("Not used: the atlases are those from the scene, under Advanced.")
        self.atlasRows.show(
            [_("Scan"), _("Labels")], [[node.GetName() for node in pair] for pair in self.sceneAtlases()]
        )
        result = panel.node("OutputSegmentation")
        show_quality(ui.applyVerdict, result if panel.showsVerdicts and scan_of(result) is panel.node("Scan") else None)

    def sceneAtlases(self) -> list[tuple[Node, Node]]:
        parameters = self.panel.logic.getParameterNode()
        count = parameters.GetNumberOfNodeReferences(_ATLASES)
        listed = filter(None, (parameters.GetNthNodeReference(_ATLASES, n) for n in range(count)))
        return [(scan, labels) for labels in listed if (scan := labels.GetNodeReference(_ATLAS_SCAN))]

    def addAtlasProblem(self) -> str | None:
        scan, labels = self.panel.node("NewAtlasScan"), self.panel.node("NewAtlasLabels")
        if not (scan and labels):
            return _("Choose an atlas's scan and its labels.")
        with_ids([(scan, labels)])
        return None

    def problem(self) -> str | None:
        panel = self.panel
        if problem := panel.inputProblem("Scan", check_volume, _("Choose a scan.")):
            return problem
        masks = [mask for mask in map(panel.node, ("BrainMask", "Exclude")) if mask]
        for mask in masks:
            check_labels(mask)
        if output := panel.node("OutputSegmentation"):
            check_output(output, "vtkMRMLSegmentationNode", masks)
        if panel.setting("UseSceneAtlases"):
            listed = self.sceneAtlases() and with_ids(self.sceneAtlases())
            return None if listed else _("List at least one atlas from the scene, under Advanced.")
        return panel.atlasesProblem()

    def onAddAtlas(self) -> None:
        scan, labels = self.panel.node("NewAtlasScan"), self.panel.node("NewAtlasLabels")
        self._setSceneAtlases([*(atlas for atlas in self.sceneAtlases() if atlas[1] is not labels), (scan, labels)])

    def onDropAtlas(self) -> None:
        leaving = self.atlasRows.selected()
        self._setSceneAtlases([atlas for row, atlas in enumerate(self.sceneAtlases()) if row not in leaving])

    def onApply(self) -> None:
        panel = self.panel
        scan, in_scene, into = panel.node("Scan"), panel.setting("UseSceneAtlases"), panel.node("OutputSegmentation")
        was_in_3d = into and into.GetSegmentation().ContainsRepresentation("Closed surface")

        def show(result: Result) -> str:
            panel.setOutput("OutputSegmentation", result.segmentation, Scan=scan)
            self.results.show(result.segmentation, result.confidence, result.volumes, result.report)
            if was_in_3d:
                result.segmentation.CreateClosedSurfaceRepresentation()
            found = _("Found {count} structures.").format(count=result.volumes.GetNumberOfRows())
            return with_masks(found, options["mask"], options["exclude"])

        if not panel.mayReplace(into):
            return
        if not in_scene:
            panel.useCollection(panel.collection)
        options = panel.labelingOptions() | {"propagated": panel.setting("UsePropagated") and not in_scene}
        options |= {"exclude": panel.node("Exclude"), "mask": panel.node("BrainMask"), "into": into}
        if measured := panel.node("Map"):
            options["maps"] = {re.sub(r"\W+", "_", measured.GetName()).strip("_") or "map": measured}
        if norms := panel.setting("Norms").strip():
            options |= {
                "norms": norms,
                "age": panel.setting("Age") or None,
                "sex": panel.setting("Sex").strip() or None,
            }
        panel.run(
            panel.logic.segment, scan, self.sceneAtlases() if in_scene else panel.collection, then=show, **options
        )

    def _setSceneAtlases(self, atlases: Sequence[tuple[Node, Node]]) -> None:
        parameters = self.panel.logic.getParameterNode()
        parameters.RemoveNodeReferenceIDs(_ATLASES)
        for scan, labels in atlases:
            labels.SetNodeReferenceID(_ATLAS_SCAN, scan.GetID())
            parameters.AddNodeReferenceID(_ATLASES, labels.GetID())
        self.panel.refresh()
