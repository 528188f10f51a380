"""The base of Attribute Match's panel: the two scans, and the settings that its tasks share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from slicer.i18n import tr as _

from ..nodes.markups import check_points
from ..nodes.volumes import check_volume
from ..panels.bindings import INTEGER, PATH
from ..panels.collection_chooser import CollectionPanel
from ..panels.wording import registration_words
from ..runtime.jobs import Job

PAIR = ("Template", "Subject")


class PairPanel(CollectionPanel):
    logic: Any

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        self.bindNode("Template", ui.templateSelector, pickScan=True)
        self.bindNode("Subject", ui.subjectSelector)
        self.bindChoice("Registration", ui.registrationComboBox, registration_words(rigid=True))
        self.bind("Model", ui.modelPath, PATH)
        self.bind("Scales", ui.scalesPath, PATH)
        self.bind("Radius", ui.radiusSpinBox, INTEGER)
        self.bind("Threads", ui.threadsSpinBox, INTEGER)

    def updatePanel(self) -> None:
        super().updatePanel()
        self.ui.radiusSpinBox.enabled = self.setting("Registration") == "hammer"

    def volumeProblem(self, role: str) -> str | None:
        missing = _("Choose a fixed scan.") if role == "Template" else _("Choose a moving scan.")
        return self.inputProblem(role, check_volume, missing)

    def pointsProblem(self, role: str) -> str | None:
        return self.inputProblem(role, check_points, _("Choose or place points that lie on the fixed scan."))

    def pairProblem(self) -> str | None:
        return self.volumeProblem("Template") or self.volumeProblem("Subject")

    def registration(self) -> dict[str, Any]:
        """Return the chosen `method` and `scales`, as the logic takes them."""
        method, scales = self.setting("Registration"), self.setting("Radius") or self.path("Scales")
        return {"method": method, "scales": scales if method == "hammer" else None}

    def start(self, work: Callable[..., Job], *args: Any, **options: Any) -> None:
        """Run a method of the logic with the chosen number of threads."""
        self.run(work, *args, threads=self.setting("Threads"), **options)

    def path(self, name: str) -> str | None:
        return self.setting(name).strip() or None
