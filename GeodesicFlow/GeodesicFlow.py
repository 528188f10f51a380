"""Slicer module: labeling a scan, or a whole study, from labeled ones."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import slicer
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import ScriptedLoadableModule

# The library lies beside this file when installed, and one folder up in a checkout. It must win over any other copy.
_HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(_HERE if (_HERE / "brainshape").is_dir() else _HERE.parent))

import brainshape
from brainshape._slicer.flow.change_tab import ChangeTab
from brainshape._slicer.flow.cohort_logic import CohortLogic
from brainshape._slicer.flow.compare_tab import CompareTab
from brainshape._slicer.flow.options import LabelingPanel
from brainshape._slicer.flow.result_section import ResultSection
from brainshape._slicer.flow.scan_logic import Result, ScanLogic  # noqa: F401 (scripts take `Result` from here)
from brainshape._slicer.flow.scan_tab import ScanTab
from brainshape._slicer.flow.stored_section import StoredSection
from brainshape._slicer.flow.study_logic import ExampleStudy, StudyLogic
from brainshape._slicer.flow.study_tab import StudyTab
from brainshape._slicer.nodes.segmentations import labels_from_node
from brainshape._slicer.panels.self_test import SelfTest
from brainshape._slicer.panels.views import show_layers
from brainshape._slicer.runtime.jobs import watch_application


class GeodesicFlow(ScriptedLoadableModule):
    def __init__(self, parent: Any) -> None:
        ScriptedLoadableModule.__init__(self, parent)
        parent.title = _("Label Brains (Geodesic Flow)")
        parent.categories = [
            translate("qSlicerAbstractCoreModule", "BrainShape"),
            translate("qSlicerAbstractCoreModule", "Segmentation"),
        ]
        parent.contributors = ["BrainShape contributors"]
        parent.helpText = _(
            "Labels brain MRIs from a few labeled ones, called atlases, and measures their volumes. A scan may be a "
            "whole head, and of another contrast. Label one scan or a study, correct the worst, compare groups, or "
            "measure the change between visits. To try it, press Load example. For research only."
        )
        parent.acknowledgementText = _(
            "Atlases are found by the shape search of Zhu et al., MICCAI 2011. Their fusion builds on the Geodesic "
            "Information Flows of Cardoso et al., IEEE Transactions on Medical Imaging 2015."
        )
        slicer.app.connect("startupCompleted()", registerSampleData)
        slicer.app.connect("startupCompleted()", watch_application)  # a scene may be loaded before any panel opens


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


class GeodesicFlowLogic(ScanLogic, CohortLogic, StudyLogic):
    """Labels a scan or a study, and asks questions of the volumes.

    Example:
        >>> logic.segment(volumeNode, collection).segmentation
        >>> logic.segment(volumeNode, [(atlasVolumeNode, atlasSegmentationNode)])
        >>> logic.loadResults(logic.segmentCohort(collection, scans, folder), scanId).information["labels"]
        >>> logic.compare(folder, "age", ["sex"]).table
    """


class GeodesicFlowWidget(LabelingPanel):
    logicClass, manualHeading = GeodesicFlowLogic, "Label a brain in three clicks"

    def setupPanel(self) -> None:
        super().setupPanel()
        self.results = ResultSection(self)
        self.scanTab, self.studyTab = ScanTab(self, self.results), StudyTab(self, self.results)
        self.sections += [
            self.results,
            self.scanTab,
            self.studyTab,
            CompareTab(self),
            ChangeTab(self),
            StoredSection(self),
        ]

    def onApply(self) -> None:
        self.scanTab.onApply()

    def onExample(self) -> None:
        def use(loaded: ExampleStudy) -> str:
            example, table, later = loaded
            self.useCollection(example.collection)
            settings = {"Scans": str(table), "Output": str(table.parent.with_name("results"))}
            for name, value in (settings | {"UseSceneAtlases": False, "Propagate": False}).items():
                self.setSetting(name, value)
            self.setNodes(Scan=example.scan, EarlierVisit=example.scan, LaterVisit=later, Exclude=None)
            show_layers(example.scan, fit=True)
            return _("Loaded generated brains for each tab. Press Apply.")

        self.run(self.logic.loadStudy, then=use)


class GeodesicFlowTest(SelfTest):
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
