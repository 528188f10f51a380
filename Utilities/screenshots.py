"""Draw the panels into docs/pictures, after a job on generated brains. It needs the tests' host."""

import csv
import sys
import tempfile
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "Testing"))


def _propagate(host: Any, panel: Any, output: Path) -> None:
    """Propagate the example's first three atlases to its other brains."""
    import brainshape

    ui, cohort = panel.ui, Path(panel.collection).with_name("cohort")
    rows = [(f"brain{n}", cohort / f"atlas{n}.nii.gz", cohort / f"atlas{n}_labels.nii.gz") for n in range(1, 7)]
    with (output.parent / "study.csv").open("w", newline="") as file:
        csv.writer(file).writerows([("id", "image", "labels"), *rows[:3], *((*row[:2], "") for row in rows[3:])])
    brainshape.add(output.parent / "study", output.parent / "study.csv", label_names=cohort / "names.csv")
    ui.collectionPath.currentPath, ui.outputPath.currentPath = str(output.parent / "study"), str(output)
    ui.cohortSection.collapsed = False
    host.click(ui.propagateButton)
    host.pump_until(lambda: panel.job is None)
    ui.cohortTable.selectRow(0)
    host.click(ui.loadButton)
    host.pump_until(lambda: panel.job is None)
    ui.outputPath.blockSignals(True)


def _match(host: Any) -> None:
    import slicer

    slicer.mrmlScene.Clear(0)
    panel = host.open("AttributeMatch")
    for button in (panel.ui.exampleButton, panel.ui.registerButton, panel.ui.matchButton):
        host.click(button)
        host.pump_until(lambda: panel.job is None)
    panel.ui.similaritySection.collapsed = False
    host.render("AttributeMatch", ROOT / "docs" / "pictures" / "AttributeMatch.png")


def _warp(host: Any) -> None:
    import slicer

    slicer.mrmlScene.Clear(0)
    panel = host.open("GISWarp")
    ui = panel.ui
    ui.populationSection.collapsed = False
    for button in (ui.exampleButton, ui.warpButton, ui.moveButton, ui.compareButton):
        host.click(button)
        host.pump_until(lambda: panel.job is None)
    ui.shapesPath.currentPath = "rings"
    host.render("GISWarp", ROOT / "docs" / "pictures" / "GISWarp.png")


def main() -> None:
    from host.session import Host

    with tempfile.TemporaryDirectory(prefix="Slicer-") as home:
        host = Host(home, [ROOT / name for name in ("AttributeMatch", "BrainShapeSearch", "GeodesicFlow", "GISWarp")])
        flow = host.open("GeodesicFlow")
        flow.onExample()
        host.pump_until(lambda: flow.job is None)
        for name, button in (("BrainShapeSearch", "searchButton"), ("GeodesicFlow", "applyButton")):
            panel = host.open(name)
            host.click(getattr(panel.ui, button))
            host.pump_until(lambda panel=panel: panel.job is None)
            if panel is flow:
                _propagate(host, flow, Path(home, "results"))
            # A temporary folder's path would only distract. The panel is not told.
            panel.ui.collectionPath.blockSignals(True)
            panel.refresh = lambda: None
            host.pump()
            panel.ui.collectionPath.currentPath = "atlases"
            if panel is flow:
                panel.ui.collectionPath.currentPath, panel.ui.outputPath.currentPath = "study", "results"
            host.render(name, ROOT / "docs" / "pictures" / f"{name}.png")
        _match(host)
        _warp(host)
        host.quit()
        if errors := host.messages("error"):
            sys.exit("\n".join(errors))


if __name__ == "__main__":
    main()
