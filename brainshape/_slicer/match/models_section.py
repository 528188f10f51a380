"""The advanced section that learns from a collection."""

from __future__ import annotations

from pathlib import Path

import qt
from slicer.i18n import tr as _

from ..nodes.geometry import Node
from ..panels.bindings import CHECK
from ..panels.views import show_layers
from .pair_panel import PairPanel


class ModelsSection:
    def __init__(self, panel: PairPanel) -> None:
        self.panel, ui = panel, panel.ui
        resolutions = {"high": _("Fine"), "middle": _("Medium"), "low": _("Coarse")}
        panel.bindChoice("Resolution", ui.resolutionComboBox, resolutions)
        panel.bind("FromTemplate", ui.fromTemplateCheckBox, CHECK)
        panel.bind("TemplateAlone", ui.templateAloneCheckBox, CHECK)
        panel.addAction(ui.learnModelButton, self.onLearnModel, self.learnModelProblem, ui.learnModelReason)
        panel.addAction(ui.learnScalesButton, self.onLearnScales, self.learnScalesProblem, ui.learnScalesReason)
        panel.addAction(ui.averageButton, self.onAverage, self.averageProblem, ui.averageReason)
        panel.addViewAction(ui.showScalesButton, self.onShowScales, self._scales)

    def update(self) -> None:
        self.panel.ui.resolutionFrame.enabled = self.panel.node("ScalesTemplate") is not None

    def averageProblem(self) -> str | None:
        if self.panel.setting("Registration") == "rigid":
            return _("An average of several people needs another method than rigid.")
        return self.panel.volumeProblem("Template") or self.panel.scansProblem()

    def learnModelProblem(self) -> str | None:
        panel = self.panel
        own = panel.setting("FromTemplate") and (panel.volumeProblem("Template") or panel.pointsProblem("Landmarks"))
        return own or panel.scansProblem()

    def learnScalesProblem(self) -> str | None:
        panel = self.panel
        return panel.volumeProblem("Template") or (None if panel.setting("TemplateAlone") else panel.scansProblem())

    def onLearnModel(self) -> None:
        panel = self.panel

        def done(path: Path) -> str:
            panel.setSetting("Model", str(path))
            return _("Wrote {name}. Choose to carry landmarks by a model to use it.").format(name=path.name)

        own = {"image": panel.node("Template"), "landmarks": panel.node("Landmarks")}
        options = own if panel.setting("FromTemplate") else {}
        if path := qt.QFileDialog.getSaveFileName(panel.parent, _("Save the landmark model"), "landmarks.npz"):
            panel.start(panel.logic.learnLandmarks, panel.collection, path, then=done, **options)

    def onLearnScales(self) -> None:
        panel = self.panel
        template, collection = panel.node("Template"), None if panel.setting("TemplateAlone") else panel.collection

        def show(maps: dict[str, Node]) -> str:
            panel.setNodes(ScalesTemplate=template, **{f"Scales{level.title()}": maps[level] for level in maps})
            panel.setSetting("Scales", path)
            self.onShowScales(self._scales())
            return _("Learned the radii. Bright places are best described by a wide neighborhood.")

        if path := qt.QFileDialog.getSaveFileName(panel.parent, _("Save the radii"), "scales.npz"):
            panel.start(panel.logic.learnScales, template, collection, path, then=show)

    def onShowScales(self, scales: Node) -> None:
        show_layers(self.panel.node("ScalesTemplate"), scales)

    def onAverage(self) -> None:
        def show(average: Node) -> str:
            show_layers(average)
            return _("The sharper the average, the better the scans were registered.")

        panel = self.panel
        panel.start(panel.logic.average, panel.node("Template"), panel.collection, then=show, **panel.registration())

    def _scales(self) -> Node | None:
        """Return the volume of learned radii at the chosen resolution, if there is one."""
        return self.panel.node(f"Scales{self.panel.setting('Resolution').title()}")
