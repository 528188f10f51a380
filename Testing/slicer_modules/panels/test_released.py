"""Scenes and scripts of earlier releases."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import slicer
from host.driving import cells, legend_of, on_view

from brainshape._slicer.nodes.parts import part_of
from brainshape._slicer.nodes.segmentations import labels_from_node
from brainshape._slicer.nodes.tables import records_of
from brainshape._slicer.nodes.volumes import image_from_node

SIGNATURES = {
    "AttributeMatch": {
        "average": "template collection * method scales threads wait",
        "learnLandmarks": "collection output * image landmarks threads wait",
        "learnScales": "template collection output * threads wait",
        "loadPair": "* wait",
        "match": "image landmarks subject * method model threads wait",
        "register": "fixed moving * method scales excludeFixed excludeMoving threads wait",
        "similarity": "image points index subject * attributes scales threads wait",
    },
    "BrainShapeSearch": {
        "addFiles": "collection inputs labelNames * wait",
        "addNodes": "collection volume labels scanId * wait",
        "edgeMap": "collection query * wait",
        "loadScan": "collection scanId * alignTo wait",
        "mapCohort": "collection * color wait",
        "removeScans": "collection ids * wait",
        "scanIds": "collection *",
        "search": "collection query * k labels region segment where exact wait",
        "thumbnails": "matches *",
    },
    "GeodesicFlow": {
        "addInformation": "collection scanId kind name node coverage * wait",
        "downloadAtlases": "collection * acceptLicence wait",
        "installPackages": "* wait",
        "learnFusion": "collection * threads wait",
        "loadExample": "* wait",
        "loadResults": "cohort scanId * wait",
        "missingPackages": "*",
        "propagate": "collection output * k neighbours fusion quality registration scheduler threads wait",
        "segment": "scan atlases * k fusion quality registration propagated exclude threads wait",
    },
    "GISWarp": {
        "loadTwist": "*",
        "shapes": "shapes * label wait",
        "warp": "source target * kernel ballRas planar align inexactMm time preview into wait",
    },
}


@pytest.mark.parametrize("module", SIGNATURES)
def test_the_logic_takes_the_released_arguments(module):
    for name, released in SIGNATURES[module].items():
        now = inspect.signature(getattr(slicer.util.getModuleLogic(module), name)).parameters.values()
        positional, _, keywords = (part.split() for part in released.partition("*"))
        assert [one.name for one in now if one.kind != one.KEYWORD_ONLY] == positional, name
        assert set(keywords) <= {one.name for one in now if one.default is not one.empty}, name


def test_a_released_scene_opens_with_its_settings_and_results(host):
    """The release's own panels saved it, after jobs on generated brains."""
    slicer.util.loadScene(str(Path(__file__).parents[2] / "stored" / "scene-1.mrb"))
    expected = {
        "GeodesicFlow": {"Collection": "/study/atlases", "Output": "/study/results", "Propagate": True, "AtlasCount": 2}
        | {"Fusion": "majority", "Quality": "fast", "Registration": "affine", "Neighbours": 1, "UsePropagated": True}
        | {"InformationKind": "mask", "InformationName": "lesion", "Scan": "target", "Exclude": "atlas1_labels"},
        "BrainShapeSearch": {"MatchCount": 2, "Filter": "age>=20", "Exact": True, "Query": "target"},
        "AttributeMatch": {"Registration": "affine", "Matching": "affine", "Attributes": "moments", "Resolution": "low"}
        | {"Radius": 4, "Template": "atlas1", "Subject": "target", "Landmarks": "marks"},
        "GISWarp": {"Kernel": "biharmonic", "Align": "rigid", "Inexact": 0.5, "FixedBall": True, "BallRadius": 150}
        | {"Follow": False, "ShowBall": False, "Source": "marks", "Target": "other marks"},
    }
    tables = {
        "GeodesicFlow": ("cohortTable", 4),
        "BrainShapeSearch": ("matchesTable", 2),
        "AttributeMatch": ("matchesTable", 12),
    }
    for module, values in expected.items():
        panel = host.open(module)
        shown = {name: setting.read() for name, setting in panel.settings.items()}
        shown |= {role: box.currentNode().GetName() for role, box in panel.selectors.items() if box.currentNode()}
        assert {name: shown.get(name) for name in values} == values
        if module in tables:
            assert len(cells(getattr(panel.ui, tables[module][0]))) == tables[module][1]
    panel = host.open("GeodesicFlow")
    assert len(cells(panel.ui.volumesTable)) > 10
    for button in (panel.ui.show3DButton, panel.ui.reportButton, panel.ui.editButton):
        host.click(button)
    assert len(host.opened_urls) == 1


def test_a_released_study_opens_with_its_settings_and_results(host):
    """The second release's panel saved it. Only the scratch paths in one of its reports were shortened since."""
    slicer.util.loadScene(str(Path(__file__).parents[2] / "stored" / "scene-2.mrb"))
    panel = host.open("GeodesicFlow")
    expected = {"Task": "study", "Collection": "/study/atlases", "Scans": "/study/scans.csv", "Propagate": False}
    expected |= {"Contrast": "same", "Quality": "fast", "AtlasCount": 3, "Compared": "/study/results", "Test": "age"}
    assert {name: panel.settings[name].read() for name in expected} == expected
    ui = panel.ui
    assert cells(ui.cohortTable)[0] == ["p0", "passed", "0.71", ""]
    assert ui.studyVerdict.text == "Quality check: 5 passed, 0 to look at, 0 failed."
    assert cells(ui.volumesTable)[0] == ["Left white matter", "198.144", "0.87"]
    assert cells(ui.effectsTable)[0] == ["lateral ventricle, left and right", "+1.53", "0.05"]
    # The panel showed 1413.797, but the scene's table holds only the six digits that Slicer wrote: 1.4138e+06.
    assert cells(ui.changesTable)[0] == ["Whole brain (all labels)", "+0.05", "1413.800"]
    assert ui.changeVerdict.text == "Quality check passed."


@pytest.mark.parametrize("saved_again_by", [None, "the release", "us"])
def test_a_released_comparison_still_plots_and_maps(saved_again_by, host, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        if saved_again_by == "the release":  # which took the tables as Slicer's reader gave them
            patch.setattr("brainshape._slicer.nodes.tables.fill_table", lambda *_: None)
        slicer.util.loadScene(str(Path(__file__).parents[2] / "stored" / "scene-2.mrb"))
    if saved_again_by:
        assert slicer.util.saveScene(str(tmp_path / "again.mrb"))
        slicer.mrmlScene.Clear(0)
        slicer.util.loadScene(str(tmp_path / "again.mrb"))
    panel = host.open("GeodesicFlow")
    host.pick(panel.ui.taskTabs, "Compare")
    table = panel.node("Comparison")
    effects = records_of(table)
    assert len(effects) == 36
    for n, effect in enumerate(effects):
        panel.ui.effectsTable.selectRow(n)
        for series in map(part_of(table, "Chart").GetNthPlotSeriesNode, range(2)):
            assert series.GetYColumnName() == effect["name"]
            points = [(row["x"], row[effect["name"]]) for row in records_of(series.GetTableNode())]
            slope = np.polyfit(*zip(*points, strict=True), 1)[0]
            assert slope == pytest.approx(effect["effect"], rel=1e-3, abs=0.01)

    host.click(panel.ui.effectsButton)
    shown = image_from_node(on_view()[0])
    inside = labels_from_node(part_of(table, "Labels"), shown.grid).voxels != 0
    assert on_view()[0] is part_of(table, "Map0") and legend_of(on_view()[0]).GetTitleText() == "% per unit of age"
    assert min(effect["q"] for effect in effects) > 0.05  # so no structure is painted
    assert inside.any() and not shown.voxels[inside].any() and (shown.voxels[~inside] < -100).all()
