"""The advanced sections that change the collection: attaching information to its scans, and learning from them."""

from __future__ import annotations

from typing import Any

import slicer
from slicer.i18n import tr as _

from ..panels.bindings import TEXT
from ..panels.rows import Rows
from .information import check_information
from .options import LabelingPanel


class StoredSection:
    def __init__(self, panel: LabelingPanel) -> None:
        self.panel, ui = panel, panel.ui
        self.rows = Rows(ui.scansTable)
        kinds = {"labels": _("Labels"), "mask": _("Mask"), "map": _("Map of numbers")}
        kinds |= {"probability": _("Probability map"), "landmarks": _("Landmarks")}
        panel.bindChoice("InformationKind", ui.kindComboBox, kinds)
        panel.bind("InformationName", ui.nameLineEdit, TEXT)
        panel.complaints.sources["name"] = ui.nameLineEdit
        panel.bindNode("Information", ui.informationSelector)
        panel.bindNode("Coverage", ui.coverageSelector)
        panel.addAction(ui.learnButton, self.onLearn, panel.atlasesProblem, ui.learnReason)
        panel.addAction(ui.giveButton, self.onGive, self.giveProblem, ui.giveReason)
        ui.scansTable.connect("itemSelectionChanged()", panel.refresh)

    def update(self) -> None:
        held = [
            (scan.id, ", ".join(n if n == item.kind else f"{n} ({item.kind})" for n, item in scan.information.items()))
            for scan in self.panel.catalogue().scans.values()
        ]
        self.rows.show([_("Scan"), _("Has")], held)

    def giveProblem(self) -> str | None:
        if problem := self.panel.collectionProblem():
            return problem
        if not self.rows.selected():
            return _("Select one of the stored scans.")
        if not self.panel.node("Information"):
            return _("Choose what to attach to it.")
        check_information(*self._information())
        return None

    def onLearn(self) -> None:
        def show(count: int) -> str:
            return _("Learned from {count} atlases. This is used until the atlases change.").format(count=count)

        panel = self.panel
        panel.run(panel.logic.learnFusion, panel.collection, threads=panel.setting("Threads"), then=show)

    def onGive(self) -> None:
        panel, row = self.panel, self.rows.selected()[0]
        scan = list(panel.catalogue().scans.values())[row]
        kind, name, *nodes = self._information()
        words = {"scan": scan.id, "name": repr(name or kind)}

        def show(result: None) -> str:
            panel.ui.scansTable.selectRow(row)  # filling the table anew has cleared the selection
            return _("{scan} now has {name}. A study of the stored scans carries it to the others.").format(**words)

        question = _("{scan} already has {name}. Replace it? The collection keeps no copy.").format(**words)
        if (name or kind) not in scan.information or slicer.util.confirmOkCancelDisplay(question):
            panel.run(panel.logic.addInformation, panel.collection, scan.id, kind, name, *nodes, then=show)

    def _information(self) -> tuple[str, str, Any, Any]:
        panel = self.panel
        kind, name = panel.setting("InformationKind"), panel.setting("InformationName").strip()
        return kind, name, panel.node("Information"), panel.node("Coverage")
