"""The base of a panel that works on a collection."""

from __future__ import annotations

from pathlib import Path

import slicer
from slicer.i18n import tr as _

from ..._collection.catalogue import Catalogue
from ..._core.errors import BrainShapeError
from ..._files.disk.paths import PathLike
from ..._workflows.collection.public_atlases import LICENCE
from ..runtime.folders import data_folder, example_folder, out_of_cache
from .bindings import PATH
from .panel import Panel, reason_from
from .stored_scans import catalogue_of

_LAST_COLLECTION = "BrainShape/LastCollection"


class CollectionPanel(Panel):
    """A panel whose form has the widgets `collectionPath`, `collectionLabel` and `downloadButton`."""

    def setupPanel(self) -> None:
        self.bind("Collection", self.ui.collectionPath, PATH)
        self.addAction(self.ui.downloadButton, self.onDownload, lambda: None)

    def updatePanel(self) -> None:
        self.ui.collectionLabel.text = self._summary()
        self.ui.downloadButton.visible = self._isExample(self.collection) or not self.hasAtlases()

    def refresh(self) -> None:
        # A new scene begins with the collection that any panel used last.
        if not slicer.mrmlScene.IsBatchProcessing():
            parameters, last = self.logic.getParameterNode(), slicer.app.userSettings().value(_LAST_COLLECTION)
            if last and not parameters.GetParameter("Collection"):
                self.setSetting("Collection", last)
        super().refresh()
        chosen = "" if slicer.mrmlScene.IsBatchProcessing() else self.collection
        if chosen and (lasting := out_of_cache(chosen)) != Path(chosen):
            self.useCollection(lasting)

    @property
    def collection(self) -> str:
        return self.setting("Collection").strip()

    def useCollection(self, folder: PathLike) -> None:
        if not self._isExample(folder):  # tomorrow's real scan must not be labeled from generated brains
            slicer.app.userSettings().setValue(_LAST_COLLECTION, str(folder))
        self.setSetting("Collection", str(folder))

    def catalogue(self) -> Catalogue:
        """Return the chosen collection's catalogue, or an empty one if there is none or it cannot be read."""
        try:
            return catalogue_of(self.collection) if self.collection else Catalogue()
        except BrainShapeError:
            return Catalogue()

    def hasAtlases(self) -> bool:
        return any(scan.labels for scan in self.catalogue().scans.values())

    def collectionProblem(self) -> str | None:
        if not self.collection:
            return _("Choose a collection.")
        catalogue_of(self.collection)
        return None

    def scansProblem(self) -> str | None:
        return self.collectionProblem() or (None if self.catalogue().scans else _("Add scans to the collection first."))

    def onDownload(self) -> None:
        # Never into a collection with scans: its labels would get mixed with these.
        is_new = not reason_from(self.collectionProblem) and not self.catalogue().scans
        folder = self.collection if is_new else data_folder() / "atlases"
        question = _("Accept this, and download the atlases into {folder}?").format(folder=folder)
        if slicer.util.confirmOkCancelDisplay(f"{LICENCE}\n\n{question}"):
            self.run(self.logic.downloadAtlases, folder, acceptLicence=True, then=self.useCollection)

    def _isExample(self, folder: PathLike) -> bool:
        return Path(folder).is_relative_to(example_folder())

    def _summary(self) -> str:
        """Describe the chosen collection in one line."""
        if reason_from(self.collectionProblem):
            return _("Build one in Find Similar Brains, or download one.")
        if not (scans := self.catalogue().scans.values()):
            return _("A new collection, with no scans yet.")
        counts = {"count": len(scans), "labeled": sum(scan.labels is not None for scan in scans)}
        if self._isExample(self.collection):
            return _("The example: {count} generated brains, unfit for real scans.").format(**counts)
        return _("Scans: {count}. With labels: {labeled}.").format(**counts)
