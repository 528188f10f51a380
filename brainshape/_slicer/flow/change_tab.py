"""The tab that measures the change between two visits."""

from __future__ import annotations

from typing import Any

from slicer.i18n import tr as _

from ..nodes.geometry import Node
from ..nodes.parts import part_of
from ..nodes.tables import records_of, table_from_node
from ..nodes.volumes import check_volume
from ..panels.bindings import PATH
from ..panels.rows import Rows
from ..panels.views import jump_to_label, open_report, show_layers, show_table
from .options import LabelingPanel
from .result_section import show_quality
from .study_logic import Change

_VISITS = ("EarlierVisit", "LaterVisit")


class ChangeTab:
    def __init__(self, panel: LabelingPanel) -> None:
        self.panel, ui = panel, panel.ui
        self.rows = Rows(ui.changesTable, lambda: table_from_node(panel.node("Change")))
        panel.bindNode(_VISITS[0], ui.earlierSelector)
        panel.bindNode(_VISITS[1], ui.laterSelector)
        panel.bindNode("Change", ui.changeOutputSelector, outputOf=_VISITS)
        panel.addAction(ui.changeButton, self.onApply, self.problem, ui.changeReason)
        panel.bind("Visits", ui.visitsPath, PATH)
        panel.bind("Rates", ui.ratesPath, PATH)
        panel.addAction(ui.ratesButton, self.onStudy, self.studyProblem, ui.ratesReason)
        panel.addViewAction(ui.changeMapButton, self.onBrain, lambda: self._part("Map"))
        panel.addViewAction(ui.changeReportButton, open_report, lambda: self._part("Report"))
        ui.changesTable.connect("itemSelectionChanged()", self.onJump)

    def update(self) -> None:
        show_quality(self.panel.ui.changeVerdict, self.panel.node("Change") if self.panel.showsVerdicts else None)
        cells = [
            (row["name"], f"{row['change_percent']:+.2f}", f"{row['visit1_mm3'] / 1000:.3f}") for row in self._rows()
        ]
        self.rows.show([_("Structure"), _("Change (%)"), _("Baseline (mL)")], cells)

    def problem(self) -> str | None:
        earlier, later = map(self.panel.node, _VISITS)
        if not (earlier and later) or earlier is later:
            return _("Choose two scans of one person.")
        check_volume(earlier)
        check_volume(later)
        return self.panel.atlasesProblem()

    def onApply(self) -> None:
        panel, visits = self.panel, {role: self.panel.node(role) for role in _VISITS}

        def show(result: Change) -> str:
            panel.setOutput("Change", result.table, **visits)
            show_layers(result.halfway, result.percent, fit=True)
            whole = records_of(result.table)[0]
            return f"{result.table.GetName()}. {whole['name']}: {whole['change_percent']:+.2f}%."

        panel.useCollection(panel.collection)
        options = {"into": panel.node("Change"), "threads": panel.setting("Threads"), "then": show}
        options["contrast"] = panel.setting("Contrast")
        if panel.mayReplace(panel.node("Change")):
            panel.run(panel.logic.change, list(visits.values()), panel.collection, **options)

    def studyProblem(self) -> str | None:
        if not (self.panel.setting("Visits").strip() and self.panel.setting("Rates").strip()):
            return _("Choose everyone's visits, and a folder for the results.")
        return self.panel.atlasesProblem()

    def onStudy(self) -> None:
        panel, paths = self.panel, [self.panel.setting(name).strip() for name in ("Visits", "Rates")]

        def show(table: Node) -> str:
            panel.setNode("RatesTable", table)
            show_table(table)
            return _("Measured {count} people. The results folder has their reports.").format(
                count=table.GetNumberOfRows()
            )

        options = {"contrast": panel.setting("Contrast"), "threads": panel.setting("Threads")}
        panel.run(
            panel.logic.changeCohort, panel.collection, *paths, into=panel.node("RatesTable"), then=show, **options
        )

    def onBrain(self, percent: Node) -> None:
        """Show the map of change over the visits' mean image."""
        show_layers(self._part("Halfway"), percent, fit=True)

    def onJump(self) -> None:
        """Center the slice views on the selected row's structure."""
        if (row := self.rows.current()) is not None and row < len(rows := self._rows()):
            jump_to_label(self._part("Labels"), rows[row]["label"])

    def _part(self, name: str) -> Node | None:
        return part_of(self.panel.node("Change"), name)

    def _rows(self) -> list[dict[str, Any]]:
        return records_of(self.panel.node("Change"), "label", "name", "change_percent", "visit1_mm3")
