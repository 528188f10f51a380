"""The base of Geodesic Flow's panel: the atlases and the advanced settings, which its tasks share."""

from __future__ import annotations

import itertools
from typing import Any

from slicer.i18n import tr as _

from ..panels.bindings import INTEGER, PATH
from ..panels.collection_chooser import CollectionPanel
from ..panels.wording import registration_words


class LabelingPanel(CollectionPanel):
    logic: Any

    def setupPanel(self) -> None:
        super().setupPanel()
        ui = self.ui
        contrasts = {"auto": _("Detect"), "same": _("The same as the atlases'"), "other": _("Not the atlases'")}
        contrasts |= {"T1": _("T1"), "T2": _("T2"), "FLAIR": _("FLAIR"), "PD": _("Proton density")}
        fusions = {
            "patch": _("Likeness of patches"),
            "gif": _("Geodesic flow, as published"),
            "majority": _("Majority"),
        }
        speeds = {"default": _("Normal"), "fast": _("Quick"), "best": _("Thorough")}
        self.bindChoice("Contrast", ui.contrastComboBox, contrasts)
        self.bindChoice("Fusion", ui.fusionComboBox, fusions)
        self.bindChoice("Quality", ui.qualityComboBox, speeds)
        ui.studyQualityComboBox.addItems(list(speeds.values()))
        for box, twin in itertools.permutations((ui.qualityComboBox, ui.studyQualityComboBox)):
            box.connect("currentIndexChanged(int)", twin.setCurrentIndex)
        self.bind("Norms", ui.normsPath, PATH)
        self.bindChoice("Registration", ui.registrationComboBox, registration_words(rigid=False))
        self.bind("AtlasCount", ui.countSpinBox, INTEGER)
        self.bind("Threads", ui.threadsSpinBox, INTEGER)

    def labelingOptions(self) -> dict[str, Any]:
        names = {"k": "AtlasCount", "fusion": "Fusion", "quality": "Quality", "contrast": "Contrast"}
        names |= {"registration": "Registration", "threads": "Threads"}
        return {option: self.setting(name) for option, name in names.items()}

    def collectionProblem(self) -> str | None:
        return super().collectionProblem() and _("Choose an atlas folder, or download one.")

    def atlasesProblem(self) -> str | None:
        missing = _("The folder has no labeled scan. Download some, or add yours in Find Similar Brains.")
        return self.collectionProblem() or (None if self.hasAtlases() else missing)
