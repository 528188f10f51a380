"""The base of a panel that works on a collection."""

from __future__ import annotations

from pathlib import Path

import slicer

from ..._collection.catalogue import Catalogue
from ..._core.errors import BrainShapeError
from ..._files.disk.paths import PathLike
from ..._workflows.collection.public_atlases import LICENCE
from ..runtime.folders import data_folder, out_of_cache
from .panel import PATH, Panel, reason_from
from .stored_scans import catalogue_of

_LAST_COLLECTION = "BrainShape/LastCollection"


class CollectionPanel(Panel):
    """Its form has `collectionPath`, `collectionLabel` and `downloadButton`."""

    def setupPanel(self) -> None:
        self.bind("Collection", self.ui.collectionPath, PATH)
        self.addAction(self.ui.downloadButton, self.onDownload, lambda: None)

    def updatePanel(self) -> None:
        self.ui.collectionLabel.text = reason_from(self._summary)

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
        slicer.app.userSettings().setValue(_LAST_COLLECTION, str(folder))
        self.setSetting("Collection", str(folder))

    def catalogue(self) -> Catalogue:
        """What the chosen collection holds; nothing if there is none."""
        try:
            return catalogue_of(self.collection) if self.collection else Catalogue()
        except BrainShapeError:
            return Catalogue()

    def collectionProblem(self) -> str | None:
        if not self.collection:
            return "Choose a collection."
        catalogue_of(self.collection)
        return None

    def onDownload(self) -> None:
        # Never into a collection with scans: its labels would get mixed with these.
        is_new = not reason_from(self.collectionProblem) and not self.catalogue().scans
        folder = self.collection if is_new else data_folder() / "atlases"
        if slicer.util.confirmOkCancelDisplay(f"{LICENCE}\n\nAccept this, and download the atlases into {folder}?"):
            self.run(self.logic.downloadAtlases, folder, acceptLicence=True, then=self.useCollection)

    def _summary(self) -> str:
        if not self.collection:
            return "Choose a collection's folder, or an empty folder for a new one."
        scans = catalogue_of(self.collection).scans.values()
        if not scans:
            return "A new collection, with no scans yet."
        return f"Scans: {len(scans)}. With labels: {sum(scan.labels is not None for scan in scans)}."
