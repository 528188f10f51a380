"""The tab that asks which volumes of a study depend on a column."""

from __future__ import annotations

import functools
import json
from pathlib import Path

import qt
from slicer.i18n import tr as _

from ..._core.errors import InputError
from ..._files.tables.delimited import parse_table, unescaped
from ..._workflows.results.volume_table import VOLUME_HEADING, our_heading
from ..nodes.geometry import Node
from ..nodes.parts import part_of
from ..nodes.tables import table_from_node
from ..panels.bindings import CHOICE, PATH
from ..panels.panel import reason_from
from ..panels.rows import Rows
from ..panels.stored_scans import absolute
from ..panels.views import jump_to_label, open_report, show_chart, show_layers
from ..panels.wording import in_title
from .cohorts import column_title
from .comparisons import FINDING, comparison_rows, map_of_row, plot_row, tested_in
from .options import LabelingPanel
from .study_logic import Comparison


class CompareTab:
    def __init__(self, panel: LabelingPanel) -> None:
        self.panel, ui = panel, panel.ui
        self.rows, self._listed = Rows(ui.effectsTable, lambda: table_from_node(self.table())), list[str]()
        panel.bind("Test", ui.testComboBox, CHOICE)
        panel.bind("Compared", ui.comparedPath, PATH)
        panel.bindNode("Comparison", ui.comparisonSelector)
        panel.addAction(ui.compareButton, self.onApply, self.problem, ui.compareReason)
        panel.addViewAction(ui.plotButton, lambda chart: self.onPlot(), lambda: part_of(self.table(), "Chart"))
        panel.addViewAction(ui.effectsButton, self.onBrain, lambda: part_of(self.table(), "Labels"))
        panel.addViewAction(ui.comparisonReportButton, open_report, lambda: part_of(self.table(), "Report"))
        ui.adjustList.connect("itemChanged(QListWidgetItem*)", self._onChecked)
        ui.effectsTable.connect("itemSelectionChanged()", self.onSelected)

    def table(self) -> Node | None:
        return table if comparison_rows(table := self.panel.node("Comparison")) else None

    def update(self) -> None:
        panel = self.panel
        # volumes.csv may be large, so it is read only for this tab. Without it, the scene's own choice is shown.
        readable = panel.setting("Task") == "compare" and not reason_from(self._folderProblem)
        own, sizes = self._columns() if readable else (list(filter(None, [panel.setting("Test")])), [])
        panel.offer("Test", own)
        self._listAdjustments([name for name in own + sizes if name != panel.setting("Test")], sizes)
        column, groups = tested_in(self.table())
        title = _("Effects of {column}: click a row to plot it").format(column=in_title(column))
        panel.ui.effectsSection.text = title if column else _("Results")
        cells = [
            (row["name"], f"{row['percent']:+.2f}", f"{row['q']:.2g}" + " *" * (row["q"] < FINDING))
            + ((_("{group} against {other}").format(group=row["group"], other=groups[0]),) if groups else ())
            for row in comparison_rows(self.table())
        ]
        header = [_("Structure"), _("Effect (%)") if groups else _("% per unit"), _("q value")]
        self.rows.show(header + [_("Groups")] * bool(groups), cells)

    def problem(self) -> str | None:
        if self.panel.setting("Task") != "compare":
            return None
        if problem := self._folderProblem():
            return problem
        if not (own := self._columns()[0]):
            return _("These scans have no column such as age. Add one to volumes.csv, or label them from a table.")
        return None if self.panel.setting("Test") in own else _("Choose the column whose effect you want.")

    def adjusted(self) -> list[str]:
        """Return the columns that are checked to adjust for, of those that are listed now."""
        stored = json.loads(self.panel.logic.getParameterNode().GetParameter("Adjust") or "[]")
        return [name for name in self._listed if name in stored]

    def onApply(self) -> None:
        panel = self.panel

        def show(result: Comparison) -> str:
            panel.setNode("Comparison", result.table)
            panel.ui.effectsTable.selectRow(0)
            self.onPlot()
            found = [row["q"] < FINDING for row in comparison_rows(result.table)]
            return _("{count} of {total} structures and sums have q under 0.05 (*).").format(
                count=sum(found), total=len(found)
            )

        question = panel.setting("Compared").strip(), panel.setting("Test"), self.adjusted()
        panel.complaints.sources |= dict.fromkeys(map(repr, self.adjusted()), panel.ui.adjustList)
        if panel.mayReplace(into := panel.node("Comparison")):
            panel.run(panel.logic.compare, *question, into=into, then=show)

    def onPlot(self) -> None:
        if chart := plot_row(self.table(), self.rows.current() or 0):
            show_chart(chart)

    def onBrain(self, labels: Node) -> None:
        """Show the selected row's map of effects, centered on its structure."""
        show_layers(map_of_row(self.table(), self.rows.current() or 0), segmentation=labels, fit=True)
        jump_to_label(labels, comparison_rows(self.table())[self.rows.current() or 0]["label"])

    def onSelected(self) -> None:
        if (row := self.rows.current()) is not None and row < len(comparison_rows(table := self.table())):
            plot_row(table, row)
            if (labels := part_of(table, "Labels")) and labels.GetDisplayVisibility():
                self.onBrain(labels)

    def _folderProblem(self) -> str | None:
        if not self.panel.setting("Compared").strip():
            return _("Run a study, or choose the results folder of an earlier one.")
        self._columns()
        return None

    def _columns(self) -> tuple[list[str], list[str]]:
        """Return the columns to test in the chosen folder's volumes.csv, and its column of intracranial volumes."""
        path = absolute(self.panel.setting("Compared").strip()) / "volumes.csv"
        if not path.is_file():
            raise InputError(path.parent, _("it holds no volumes.csv"), _("Choose the results folder of a study"))
        return _columns_in(path, path.stat().st_mtime_ns)

    def _listAdjustments(self, names: list[str], ours: list[str]) -> None:
        """Fill the list of columns to adjust for. Those among `ours` are BrainShape's own, and get plain titles."""
        widget = self.panel.ui.adjustList
        widget.blockSignals(True)
        if names != self._listed:
            self._listed = names
            widget.clear()
            widget.addItems([column_title(name, ours) for name in names])
        checked = self.adjusted()
        for n, name in enumerate(names):
            widget.item(n).setCheckState(qt.Qt.Checked if name in checked else qt.Qt.Unchecked)
        widget.blockSignals(False)

    def _onChecked(self) -> None:
        item = self.panel.ui.adjustList.item
        self.panel.onEdited()
        self.panel.setSetting(
            "Adjust", [name for n, name in enumerate(self._listed) if item(n).checkState() == qt.Qt.Checked]
        )


@functools.lru_cache(2)
def _columns_in(path: Path, version: int) -> tuple[list[str], list[str]]:
    """Return the headings of the columns to test, and that of the intracranial volume if any scan has one.

    `version` is the file's time of change, so that the cache notices an edit.
    """
    # Only the worker can tell a code page. In one, a heading's accented letters are lost until the study is run again.
    table = parse_table(path, path.read_text("utf-8-sig", errors="replace"), {"id": ("id",)}, ["id"])
    if table is None:
        return [], []
    columns = {unescaped(name): n for n, name in enumerate(table.header) if name and n != table.columns["id"]}
    ours = [our_heading(columns, name) for name in ("intracranial_ml", "qc", "expected_dice", "doubtful")]
    has_volume = ours[0] and any(row.cells[columns[ours[0]]] for row in table.rows)
    # Every table has the contrast, but it is something to test or adjust for only where the scans differ in it.
    contrast = our_heading(columns, "contrast")
    if contrast and len({row.cells[columns[contrast]] for row in table.rows}) < 2:
        ours.append(contrast)
    own = [name for name in columns if name not in ours and not VOLUME_HEADING.fullmatch(name)]
    return own, ours[:1] if has_volume else []
